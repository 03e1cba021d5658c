"""Tests of the odds ratio t given x1 + x2, under which x1 is noncentral hypergeometric.

Probabilities are taken relative to that of the observed outcome, which is then 1. If the outcomes
with a greater x1 add up to `above`, and those with a smaller one to `below`, the p-value is

    (weight + above)/(1 + above + below).

`weight` is the share of the observed outcome in its own tail: 1 for Fisher's test, ½ for mid-p.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from .._core._roots import implicit, newton_step, solve
from .._execution import xp
from ..special._elementary import critical_value
from ._contrasts import Contrast
from ._counts import Counts

_UNROLLED = 4  # terms between two tests of whether a sum is finished
_LOG_REACH = 45  # a limit is sought within this of the estimate, in log t
_OVERFLOWED_SLOPE = 1e30
_UNITS_OF_ERROR = 16


class Sums(NamedTuple):
    """Over the outcomes that are k = 1, 2, ... steps from the observed one."""

    total: Array  # of their probabilities, each over that of the observed one
    moment: Array  # the same with the weights k, or 0 if that was not asked for


class _Partial(NamedTuple):
    k: Any
    term: Array  # the k-th, or 0 once the sum is finished
    total: Array
    moment: Array


def sums_above(counts: Counts, t: Array, *, moments: bool = False) -> Sums:
    """For the outcomes with these margins and a greater x1.

    Where the observed outcome is so far out that its probability would underflow, a sum stops
    short, at a size beside which the others vanish.
    """
    # A step adds one to x1 and to y2, and takes one from y1 and from x2.
    x1, x2 = counts.x1, counts.x2
    y1, y2 = counts.y1, counts.y2
    eps = xp.eps(t)
    huge = 1 / xp.tiny(t)
    odds = xp.minimum(t, huge)

    def unfinished(state: _Partial) -> Array:
        return (state.term > 0).any()

    def advance(state: _Partial) -> _Partial:
        k, term, total, moment = state
        for _ in range(_UNROLLED):
            falling = (y1 - k) * (x2 - k)  # once this is 0, so is every later term
            k = k + 1
            rising = (x1 + k) * (y2 + k)
            term = term * (falling / rising) * odds
            total = total + term
            if moments:
                moment = moment + k * term
        total = xp.where(total < huge, total, huge)  # an overflow leaves infinity or NaN
        # Terms that have become this small fall so fast that the rest add less than k of them.
        rest_matters = term * k > eps / 4 * total
        return _Partial(k, xp.where(rest_matters & (total < huge), term, 0), total, moment)

    zero = xp.zeros_like(odds)
    start = _Partial(k=np.zeros((), t.dtype), term=zero + 1, total=zero, moment=zero)
    end = xp.while_loop(unfinished, advance, start)
    return Sums(end.total, end.moment)


def _sums_each_way(counts: Counts, t: Array, *, moments: bool = False) -> Sums:
    """For the outcomes above this one, and then those below, on a new first axis.

    Those below are the ones above for the swapped groups, whose odds ratio is 1/t.
    """
    *columns, t = xp.broadcast_arrays(*counts, t)
    counts = Counts(*columns)
    return sums_above(Counts.pair(counts, counts.swapped()), xp.pair(t, 1 / t), moments=moments)


def _tail(weight: float, t: Array, *counts: Array) -> Array:
    above, below = _sums_each_way(Counts(*counts), t).total
    stopped_short = below * xp.tiny(t) >= 1
    return xp.where(stopped_short, 0, (weight + above) / (1 + above + below))


def _pvalue_jvp(weight: float, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """In log t, the slope is the covariance of x1 with being in the tail. It is 0 past overflow."""
    t, *counts = primals
    sums = _sums_each_way(Counts(*counts), t, moments=True)
    above, below = sums.total
    moment_above, moment_below = sums.moment
    total = 1 + above + below
    in_tail = (above + weight) / total
    outside_tail = (below + (1 - weight)) / total
    # Both terms are positive, so the slope keeps its digits where the p-value is near 0 or 1.
    covariance = moment_above / total * outside_tail + moment_below / total * in_tail
    slope = xp.where(moment_above + moment_below < np.inf, covariance / t, 0)
    return _pvalue(weight, *primals), slope * tangents[0]


_pvalue = xp.custom_jvp(_pvalue_jvp, static=(0,))(_tail)


def pvalue(weight: float, _: Contrast, counts: Counts, t: Array) -> Array:
    return _pvalue(weight, *xp.broadcast_arrays(t, *counts))


def lower(weight: float, contrast: Contrast, counts: Counts, tail: Array) -> Array:
    """The t at which the p-value is `tail`."""
    pinned = contrast.is_pinned(counts)
    counts = counts.avoiding(pinned)
    # With no outcome above this one, a mid-p value never passes ½.
    none_above = (counts.y1 == 0) | (counts.x2 == 0)
    never_reached = none_above & (tail >= weight)
    tail = xp.where(never_reached, 0.25, tail)  # any tail that has a root
    log_t = _solve_for_log_t(weight, *xp.stop_gradient((counts, tail)))
    limit = xp.exp(implicit(partial(_residual, weight), log_t, tail, *counts))
    return xp.where(pinned, 0, xp.where(never_reached, np.inf, limit))


def error(limit: Array) -> Array:
    """A bound on the relative error of a limit, which is found as a logarithm."""
    inside = (limit > 0) & (limit < np.inf)
    return xp.eps(limit) * (_UNITS_OF_ERROR + 2 * xp.abs(xp.log(xp.where(inside, limit, 1))))


def _residual(weight: float, log_t: Array, tail: Array, *counts: Array) -> Array:
    return _tail(weight, xp.exp(log_t), *counts) - tail


def _solve_for_log_t(weight: float, counts: Counts, tail: Array) -> Array:
    def step(log_t: Array) -> tuple[Array, Array]:
        """Newton's step on the logit of the p-value."""
        sums = _sums_each_way(counts, xp.exp(log_t), moments=True)
        above, below = sums.total
        moment_above, moment_below = sums.moment
        in_tail = above + weight
        outside_tail = below + (1 - weight)
        excess = xp.log(in_tail / outside_tail * ((1 - tail) / tail))
        slope = moment_above / in_tail + moment_below / outside_tail
        # An overflowed slope would pass for convergence. With a slope of 0, `solve` bisects.
        is_usable = slope < xp.abs(excess) + _OVERFLOWED_SLOPE
        return newton_step(log_t, excess, xp.where(is_usable, slope, 0), scale=1 / slope)

    # The guess is Wald's limit, with ½ added to each cell.
    x1, y1, x2, y2 = (cell + 0.5 for cell in (counts.x1, counts.y1, counts.x2, counts.y2))
    estimate = xp.log(x1 / y1 * (y2 / x2))
    standard_error = xp.sqrt(1 / x1 + 1 / y1 + 1 / x2 + 1 / y2)
    guess = estimate - critical_value(tail) * standard_error
    everywhere = xp.ones_like(guess) > 0
    return solve(step, guess, estimate - _LOG_REACH, estimate + _LOG_REACH, active=everywhere)
