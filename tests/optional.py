"""Packages that a machine with a GPU may lack. A test that comes to use a missing one is skipped.

Use them inside tests only. At the top of a file, as in a list of cases, they skip the whole file.
"""

import pytest

NAMES = "filelock", "tqdm", "xarray", "zarr"
"""Those that the library imports itself, for sweeps."""


class _Optional:
    def __init__(self, name):
        self._name = name

    def __getattr__(self, attribute):
        if attribute.startswith("_"):  # pytest looks for its own marks on every global
            raise AttributeError(attribute)
        return getattr(pytest.importorskip(self._name), attribute)


def require_stores():
    """For a test that would not see the library's own error for a missing extra."""
    for name in NAMES:
        pytest.importorskip(name)


def skipped(name):
    """The exception with which pytest skips a test for want of this package."""
    with pytest.raises(pytest.skip.Exception) as raised:
        pytest.skip(f"{name} is not installed")
    return raised.value


filelock, nbclient, nbformat = map(_Optional, ("filelock", "nbclient", "nbformat"))
pl, xr, zarr = map(_Optional, ("polars", "xarray", "zarr"))
