"""Keeping a guarantee through rounding: limits are moved out to give one, and in to check one.

docs/algorithms.md gives the amounts, under "The room for rounding".
"""

import jax
import numpy as np
from jax import Array

from .._core._outcomes import Outcomes
from .._core._prob import Prob
from .._coverage._table import Table
from .._execution import AnyArray, result_dtype, xp
from .._intervals._method import Interval, Limits, Method


def rounded_outward(low: AnyArray, high: AnyArray, dtype: np.dtype) -> Interval:
    """One unit in the last place of `dtype` wider, so that rounding costs no coverage."""
    low = np.nextafter(low.astype(dtype), dtype.type(0))
    high = np.nextafter(high.astype(dtype), dtype.type(1))
    high = np.maximum(high, np.finfo(dtype).tiny)  # XLA would flush a subnormal limit to 0
    return Interval(low.astype(float), high.astype(float))


def _eps() -> float:
    """Of the coarsest type that a caller's limits can be computed in."""
    return float(np.finfo(result_dtype()).eps)


def _larger_alpha(method: Method, outcomes: Outcomes, alpha: AnyArray) -> AnyArray:
    """For each row, an α that is larger by more than rounding can move a jump of the limits."""
    relative = 64 * _eps() * (4 + np.sqrt(outcomes.trials))
    # For a one-sided bound, a user's function is called with 2α, which must not exceed 1.
    is_doubled = method.function and method.alternative != "two-sided"
    largest = 0.5 if is_doubled else 1
    return xp.minimum(alpha + relative * alpha * (1 - alpha), largest)


def _before_any_jump(method: Method, outcomes: Outcomes, alpha: AnyArray) -> Limits:
    """The limits at α. One that may have just jumped outwards is taken as it was before."""
    can_jump = method.function or method.shares_endpoints
    if not can_jump:
        return method.table(outcomes, alpha)
    larger_alpha = _larger_alpha(method, outcomes, alpha)
    if method.lower:  # these intervals are nested in the level
        return method.table(outcomes, larger_alpha)

    # The others may not be, so each limit is the inner one of the two. That takes one table with
    # each row twice, since a call costs a function more than its rows do.
    twice = Outcomes.of(np.tile(outcomes.trials, 2))
    both = method.table(twice, xp.pair(larger_alpha, alpha).ravel())
    size = outcomes.x.size
    before = jax.tree.map(lambda column: column[:size], both)
    low, high = jax.tree.map(lambda column: column[size:], both)
    return Limits(
        low.replaced(low.below(before.low), before.low),
        high.replaced(before.high.below(high), before.high),
    )


def _uncertainty(method: Method, limit: Prob, n: AnyArray, *, mirrored: bool) -> Array:
    """How far in p another computation of a limit can lie from this one. At 0 or 1 it is exact."""
    limit = limit.clipped()
    # A relative error in the odds moves p by pq times as much, and both computations have one.
    error = method.tolerance(_eps())._replace(outward=False)  # a widening costs no coverage
    in_odds = error.slack(limit).at(n)
    of_computations = 2 * in_odds * limit.p * limit.q

    # A limit is returned as p, which near 1 is coarse. A function even computes it so.
    if mirrored:
        limit = limit.mirrored_where(limit.p < limit.q)
    last_places = 2 if method.function else 0.25
    of_returning = xp.minimum(last_places * _eps() * limit.p, limit.q)
    return of_computations + of_returning


def _kept_below_1(high: Prob) -> Array:
    """How far the upper limit for x = n falls, since it is returned as 1 only if it is that."""
    return xp.where(high.q > 0, _eps() / 2 - high.q, 0)


def _moved(at: Prob, distance: Array) -> Prob:
    return Prob(at.p + distance, at.q - distance)


def _moved_inward(method: Method, limits: Limits, outcomes: Outcomes, *, mirrored: bool) -> Limits:
    if method.error is None:  # a table of exact numbers
        return limits
    low, high = limits
    x, n = outcomes.x, outcomes.n
    up = _uncertainty(method, low, n, mirrored=mirrored)
    down = _uncertainty(method, high, n, mirrored=mirrored)
    if not method.function:
        down = xp.where(x == n, xp.maximum(down, _kept_below_1(high)), down)
        if mirrored:
            up = xp.where(x == 0, xp.maximum(up, _kept_below_1(low.mirrored())), up)
    return Limits(_moved(low, up), _moved(high, -down))


def narrowest(method: Method, outcomes: Outcomes, alpha: AnyArray) -> Limits:
    """Intervals that lie inside those which `interval` returns, on any way to run."""
    limits = _before_any_jump(method, outcomes, alpha)
    return _moved_inward(method, limits, outcomes, mirrored=False)


def narrowest_table(method: Method, outcomes: Outcomes, alpha: AnyArray, mirrored: bool) -> Table:
    """If `mirrored`, limits near 0 move as far as those near 1, which keeps a table symmetric."""
    limits = _before_any_jump(method, outcomes, alpha)
    moved = _moved_inward(method, limits, outcomes, mirrored=mirrored)
    if not method.shares_endpoints:
        return Table.with_limits(method, outcomes, moved)
    # A shared endpoint rounds alike for both of its intervals, so no gap can open there. The keys,
    # which decide the gaps, are therefore those of the limits as they were.
    unmoved = Table.with_limits(method, outcomes, limits)
    return unmoved._replace(low=moved.low, high=moved.high)


def widest_range(method: Method, n: AnyArray, first: Prob, last: Prob) -> tuple[Prob, Prob]:
    """Where `narrowest_table` keeps the keys, the ends of the range move past any limit on them."""
    if not method.shares_endpoints:
        return first, last
    down = _uncertainty(method, first, n, mirrored=False)
    up = _uncertainty(method, last, n, mirrored=False)
    return _moved(first, -down).clipped(), _moved(last, up).clipped()
