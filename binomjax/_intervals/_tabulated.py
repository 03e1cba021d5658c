"""Intervals that are looked up in a table of all the outcomes."""

import numpy as np

from .._core._outcomes import Outcomes
from .._execution import AnyArray, is_host
from ._method import Interval, Limits, Method

SMALL_TABLE = 2**16
"""NumPy finds this many intervals of any method in less time than its formula takes to compile."""


def from_table(method: Method, x: AnyArray, n: AnyArray, alpha: AnyArray) -> Interval:
    """For whole counts, and a concrete n."""

    def as_returned(limits: Limits, outcomes: Outcomes) -> Interval:
        if method.has_given_limits:
            return Interval(limits.low.p, limits.high.p)
        return Interval(*method.rounding().of(limits, outcomes.x, outcomes.n))

    return method.looked_up(x, n, alpha, as_returned)


def has_small_table(method: Method, n: AnyArray, alpha: AnyArray) -> bool:
    """Whether all the intervals of a formula can be found while tracing, and so in float64."""
    if not (method.lower and is_host(n, alpha, method.params)):
        return False
    if np.broadcast(n, alpha).size > SMALL_TABLE or (np.floor(n) < n).any():
        return False
    # A complex number pairs the two, so that each distinct n and α counts once.
    distinct = np.unique(np.nan_to_num(n + 1j * alpha))
    entries = (np.real(distinct) + 1).sum()
    return entries <= SMALL_TABLE
