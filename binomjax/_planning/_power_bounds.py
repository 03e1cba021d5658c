"""A proof of which n reach a power, for methods whose limits are interlaced.

Such a limit never rises with another failure and never falls with another success. So each end
k(n) of the run of outcomes accepted at a proportion grows by 0 or 1 with each trial, and for every
n from a to b

    P(X_a > k(b)) <= P(X_n > k(n)) <= P(X_b > k(a)),

and likewise for the failures. Power is made of two such tails. A block of n whose bounds lie on one
side of the target is settled at once. The others are split, down to single n.
"""

import numpy as np

from .._core._prob import FLOAT32_COUNT, Prob
from .._coverage._runs import by_search
from .._coverage._table import MAX_SEARCH
from .._execution import AnyArray, launch
from .._intervals._method import Method
from ..special._binomial import above
from ._power import power_at

_PARTS = 4
_ROUNDING = 1e-12
_MOST_BLOCKS = 2**21


def _bounds(
    method: Method, a: np.ndarray, b: np.ndarray, alpha: AnyArray, at: Prob, *nulls: Prob
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that power can be at any n from a to b."""
    ns = np.stack([a, b])
    runs = [by_search(method, ns, alpha, null) for null in nulls]
    # Power is P(X > gains) - P(X > loses), and 1 more if a null is to be excluded.
    ends = np.array([runs[0].last, runs[-1].before])
    if at.p > 0.5:  # the rarer kind of outcome gives the closer bounds
        ends, at = (ns - 1 - ends)[::-1], at.mirrored()
    gains, loses = np.asarray(launch(above, ends[:, ::-1], ns, at).p)
    least, most = gains - loses[::-1] + (len(nulls) == 1)
    return least, most


def first_and_stable(
    method: Method, target: float, alpha: AnyArray, at: Prob, *nulls: Prob
) -> tuple[float, float]:
    """The least n that reaches the power, and the least from which every n up to 1e12 does."""
    # No block spans the n above which a limit that rounds to a proportion is no longer on it.
    edges = np.unique(np.r_[1:33, FLOAT32_COUNT + 1, np.geomspace(32, MAX_SEARCH + 1, 128).round()])
    a, b = edges[:-1], edges[1:] - 1
    first, last_short = np.inf, 0.0
    while a.size:
        if a.size > _MOST_BLOCKS:
            raise ValueError(f"the power stays too close to {target} for too many n to settle them")
        single = a == b
        reached, short = np.zeros((2, a.size), bool)
        if single.any():
            reached[single] = np.asarray(power_at(method, a[single], alpha, at, *nulls)) >= target
            short[single] = ~reached[single]
        if not single.all():
            least, most = _bounds(method, a[~single], b[~single], alpha, at, *nulls)
            reached[~single], short[~single] = least > target + _ROUNDING, most < target - _ROUNDING
        first, last_short = a[reached].min(initial=first), b[short].max(initial=last_short)
        matters = ~(reached | short) & ((a < first) | (b > last_short))
        a, b = a[matters, None], b[matters, None]
        edges = a + np.floor((b + 1 - a) * np.arange(_PARTS + 1) / _PARTS)
        a, b = edges[:, :-1], edges[:, 1:] - 1
        a, b = a[a <= b], b[a <= b]
    return first, last_short + 1
