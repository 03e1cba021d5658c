"""Confidence intervals for a binomial proportion, and their exact behaviour, in JAX.

Start with `interval`, `coverage` and `confidence_coefficient`; `METHODS` has the names that
`method=` takes. To plan a study, see `power`, `sample_size_for_power` and `sample_size`. To
learn an interval, train on `coverage_shortfall` and pass the result to `guaranteed`. The modules
`two_sample` and `paired` compare two rates, and `report` makes a leaderboard of a data frame.

An `ArrayLike` is a number, nested sequences, or NumPy, JAX, pandas, polars or xarray data. Such
arguments broadcast, and a missing value gives NaN. A `Pair` is two of them.
"""

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING

from jax import export as _export

from . import _old_pickles, special  # noqa: F401
from ._core._extras import is_installed as _is_installed
from ._core._public import publish as _publish
from ._coverage._candidates import Extremum
from ._coverage._extremes import confidence_coefficient, max_coverage
from ._coverage._means import mean_coverage, mean_length
from ._coverage._peak import coverage_peak
from ._coverage._pieces import Pieces, coverage_pieces
from ._coverage._pointwise import coverage, coverage_matrix, expected_length, smooth_coverage
from ._coverage._sequential import sequential_coverage
from ._coverage._statistics import Noncoverage
from ._coverage._table import NotMonotoneError
from ._coverage._tails import max_noncoverage, noncoverage
from ._intervals._api import bayes, interval, pvalue
from ._intervals._counts import counts
from ._intervals._fixed import from_limits
from ._intervals._method import Interval, Method
from ._intervals._pass_at_k import pass_at_k
from ._intervals._registry import METHODS
from ._intervals._stratified import stratified_interval
from ._planning._demonstration import demonstration_size
from ._planning._power import AcceptedCounts, accepted_counts, assurance, power
from ._planning._sample_size import sample_size
from ._planning._size_for_power import SampleSize, sample_size_for_power
from ._sweep._api import sweep
from ._sweep._result import _Pinned
from ._tuning._calibrate import calibrate
from ._tuning._guaranteed import guaranteed
from ._tuning._optimize import OptimizedIntervals, optimize_interval
from ._tuning._shortfall import coverage_shortfall

__version__ = "0.10.0"

__all__ = [
    "METHODS",
    "AcceptedCounts",
    "Extremum",
    "Interval",
    "Method",
    "Noncoverage",
    "NotMonotoneError",
    "OptimizedIntervals",
    "Pieces",
    "SampleSize",
    "accepted_counts",
    "assurance",
    "bayes",
    "calibrate",
    "confidence_coefficient",
    "counts",
    "coverage",
    "coverage_matrix",
    "coverage_peak",
    "coverage_pieces",
    "coverage_shortfall",
    "demonstration_size",
    "expected_length",
    "from_limits",
    "guaranteed",
    "interval",
    "max_coverage",
    "max_noncoverage",
    "mean_coverage",
    "mean_length",
    "noncoverage",
    "optimize_interval",
    "pass_at_k",
    "power",
    "pvalue",
    "sample_size",
    "sample_size_for_power",
    "sequential_coverage",
    "smooth_coverage",
    "special",
    "stratified_interval",
    "sweep",
]

_publish(__name__)
_Pinned.__module__ = __name__  # a pickle of a sweep's lazy result names it, so it must stay here

# `jax.export` can serialize a function only if it knows the named tuples that it returns.
for _result in (AcceptedCounts, Extremum, Interval, Noncoverage, Pieces):
    with suppress(ValueError):  # already known, if the package has been reloaded
        _export.register_namedtuple_serialization(
            _result, serialized_name=f"binomjax.{_result.__name__}"
        )


# These load on first use, so that importing the rest does not wait for them. Each has beside it
# the optional package that it needs. They are not in `__all__`, or `import *` would need those too.
_LAZY_MODULES = {
    "compat": None,
    "paired": None,
    "plot": "matplotlib",
    "report": "pandas",
    "two_sample": None,
}

if TYPE_CHECKING:
    from . import compat as compat
    from . import paired as paired
    from . import plot as plot
    from . import report as report
    from . import two_sample as two_sample
else:  # a type checker that saw `__getattr__` would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name in _LAZY_MODULES:
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    """`help` fetches every name in this list, so it leaves out a module that could not load."""
    loadable = [name for name, needs in _LAZY_MODULES.items() if not needs or _is_installed(needs)]
    dunders = [name for name in globals() if name.startswith("__")]
    return [*__all__, *loadable, *dunders]
