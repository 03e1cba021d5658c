"""Assertions that cannot pass on NaN or on nothing.

NumPy's and pandas' own take NaN to equal NaN, and accept two empty arrays. A test that compares the
library with itself, as under `jit` and without it, would then pass if it returned only NaN.

Where some NaN is expected, pass `equal_nan=True`. Where only NaN is, use `np.isnan(...).all()`.
"""

import numpy as np
from numpy import testing


def _assert_compared(values, equal_nan):
    __tracebackhide__ = True
    values = np.asarray(values)
    is_nan = values != values  # unlike `np.isnan`, this takes text and objects
    if values.size == 0:
        raise AssertionError("nothing was compared")
    if is_nan.all():
        raise AssertionError("only NaN was compared")
    if is_nan.any() and not equal_nan:
        raise AssertionError(f"{is_nan.sum()} of {values.size} values are NaN on both sides")


def assert_allclose(actual, desired, rtol=1e-7, atol=0, *, equal_nan=False, **options):
    __tracebackhide__ = True
    testing.assert_allclose(actual, desired, rtol, atol, **options)
    _assert_compared(actual, equal_nan)


def assert_array_equal(actual, desired, *, equal_nan=False, **options):
    __tracebackhide__ = True
    testing.assert_array_equal(actual, desired, **options)
    _assert_compared(actual, equal_nan)


def assert_between(actual, least, most, *, atol):
    """Each value lies between its bounds, or within `atol` of one."""
    __tracebackhide__ = True
    assert_allclose(actual, np.clip(actual, least, most), rtol=0, atol=atol)


def assert_frame_equal(actual, desired, **options):
    __tracebackhide__ = True
    import pandas.testing  # here, since most tests and child processes have no use for pandas

    pandas.testing.assert_frame_equal(actual, desired, **options)
    _assert_compared(actual, equal_nan=False)


def calls_of(module, name, monkeypatch):
    """A list that grows with each call, since right values do not show which route gave them."""
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(None) or real(*a, **k))
    return calls
