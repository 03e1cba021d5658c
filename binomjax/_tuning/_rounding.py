"""Keeping a guarantee through rounding: limits are moved out to give one, and in to check one."""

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
    high = np.maximum(np.nextafter(high.astype(dtype), dtype.type(1)), np.finfo(dtype).tiny)
    return Interval(low.astype(float), high.astype(float))


def _eps() -> float:
    """Of the coarsest type that a caller's limits can be computed in."""
    return float(np.finfo(result_dtype()).eps)


def _lower_level(method: Method, outcomes: Outcomes, alpha: AnyArray) -> AnyArray:
    """For each row, an α that is larger by more than rounding can move a jump of the limits."""
    relative = 64 * _eps() * (4 + np.sqrt(outcomes.trials))
    largest = 0.5 if method.function and method.alternative != "two-sided" else 1
    return xp.minimum(alpha + relative * alpha * (1 - alpha), largest)


def _before_any_jump(method: Method, outcomes: Outcomes, alpha: AnyArray) -> Limits:
    """The limits at α. One that may have just jumped outwards is taken as it was before."""
    if not (method.function or method.shares_endpoints):
        return method.table(outcomes, alpha)
    lower_level = _lower_level(method, outcomes, alpha)
    if method.lower:  # these intervals are nested in the level
        return method.table(outcomes, lower_level)
    # One table with each row twice, since a call costs a function more than its rows do.
    twice = Outcomes.of(np.tile(outcomes.trials, 2))
    both = method.table(twice, xp.pair(lower_level, alpha).ravel())
    before = jax.tree.map(lambda column: column[: outcomes.x.size], both)
    low, high = jax.tree.map(lambda column: column[outcomes.x.size :], both)
    return Limits(
        low.replaced(low.below(before.low), before.low),
        high.replaced(before.high.below(high), before.high),
    )


def _uncertainty(method: Method, limit: Prob, n: AnyArray, mirrored: bool) -> Array:
    """How far in p another computation of a limit can lie from this one. At 0 or 1 it is exact."""
    limit = limit.clipped()
    in_odds = method.tolerance(_eps()).slack(limit).at(n)
    of_either_computation = 2 * in_odds * limit.p * limit.q
    # A limit is returned as p, which near 1 is coarse. A function even computes it so.
    p, q = limit.mirrored_where(limit.p < limit.q) if mirrored else limit
    last_places = (2 if method.function else 0.25) * _eps() * p
    return of_either_computation + xp.minimum(last_places, q)


def _moved(at: Prob, distance: Array) -> Prob:
    return Prob(at.p + distance, at.q - distance)


def _moved_inward(method: Method, limits: Limits, n: AnyArray, mirrored: bool) -> Limits:
    if method.error is None:
        return limits
    low, high = limits
    up, down = (_uncertainty(method, limit, n, mirrored) for limit in limits)
    return Limits(_moved(low, up), _moved(high, -down))


def narrowest(method: Method, outcomes: Outcomes, alpha: AnyArray) -> Limits:
    """Intervals that lie inside those which `interval` returns, on any way to run."""
    limits = _before_any_jump(method, outcomes, alpha)
    return _moved_inward(method, limits, outcomes.n, mirrored=False)


def narrowest_table(method: Method, outcomes: Outcomes, alpha: AnyArray, mirrored: bool) -> Table:
    """If `mirrored`, limits near 0 move as far as those near 1, which keeps a table symmetric."""
    limits = _before_any_jump(method, outcomes, alpha)
    moved = _moved_inward(method, limits, outcomes.n, mirrored)
    if not method.shares_endpoints:
        return Table.with_limits(method, outcomes, moved)
    # A shared endpoint rounds alike for both of its intervals, so no gap can open there.
    return Table.with_limits(method, outcomes, limits)._replace(low=moved.low, high=moved.high)


def widest_range(method: Method, n: AnyArray, first: Prob, last: Prob) -> tuple[Prob, Prob]:
    """Where `narrowest_table` keeps the keys, the ends of the range move past any limit on them."""
    if not method.shares_endpoints:
        return first, last
    down, up = (_uncertainty(method, end, n, mirrored=False) for end in (first, last))
    return _moved(first, -down).clipped(), _moved(last, up).clipped()
