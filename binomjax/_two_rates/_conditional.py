"""Tests of the odds ratio given x1 + x2, under which x1 is noncentral hypergeometric.

`weight` is the share of the observed table in its own tail: 1 for Fisher's test, ½ for mid-p.
"""

from functools import partial
from typing import Any

import numpy as np
from jax import Array

from .._core._roots import implicit, newton_step, solve
from .._execution import xp
from ..special._elementary import critical_value
from ._contrasts import Contrast
from ._counts import Counts

_UNROLLED = 4


def ratio_sums(counts: Counts, t: Array, *, moments: bool = False) -> tuple[Array, Array]:
    """The probabilities of the tables k steps above this one, over its own, summed.

    The second result is their sum with the weights k, if `moments`. Where the observed table is so
    far out that its probability would underflow, a sum stops short, at a size beside which the
    others vanish.
    """
    # A step adds one to two opposite cells, and takes one from the other two.
    gain, gain_too = counts.x1, counts.y2
    lose, lose_too = counts.y1, counts.x2
    eps, huge = xp.eps(t), 1 / xp.tiny(t)
    odds = xp.minimum(t, huge)

    def unfinished(state: tuple[Any, ...]) -> Array:
        return (state[1] > 0).any()

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        k, term, total, moment = state
        for _ in range(_UNROLLED):
            left = (lose - k) * (lose_too - k)  # once this is 0, so is every later term
            k = k + 1
            term = term * (left / ((gain + k) * (gain_too + k))) * odds
            total = total + term
            moment = moment + k * term if moments else moment
        total = xp.where(total < huge, total, huge)  # an overflow leaves infinity or NaN
        return k, xp.where((term * k > eps / 4 * total) & (total < huge), term, 0), total, moment

    zero = xp.zeros_like(odds)
    _, _, total, moment = xp.while_loop(
        unfinished, advance, (np.zeros((), t.dtype), zero + 1, zero, zero)
    )
    return total, moment


def _sums(counts: Counts, t: Array, *, moments: bool = False) -> tuple[Array, Array]:
    """`ratio_sums` of the tables above this one, and on a new first axis of those below."""
    *cells, t = xp.broadcast_arrays(*counts, t)
    counts = Counts(*cells)
    both = Counts(*map(xp.pair, counts, counts.swapped()))
    return ratio_sums(both, xp.pair(t, 1 / t), moments=moments)


def _tail(weight: float, t: Array, *counts: Array) -> Array:
    (above, below), _ = _sums(Counts(*counts), t)
    return xp.where(below * xp.tiny(t) >= 1, 0, (weight + above) / (1 + above + below))


def _pvalue_jvp(weight: float, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """In log t, the slope is the covariance of x1 with being in the tail. It is 0 past overflow."""
    t, *counts = primals
    (above, below), (up, down) = _sums(Counts(*counts), t, moments=True)
    total = 1 + above + below
    slope = up / total * ((below + (1 - weight)) / total) + down / total * (
        (above + weight) / total
    )
    return _pvalue(weight, *primals), xp.where(up + down < np.inf, slope / t, 0) * tangents[0]


_pvalue = xp.custom_jvp(_pvalue_jvp, static=(0,))(_tail)


def pvalue(weight: float, _: Contrast, counts: Counts, t: Array) -> Array:
    return _pvalue(weight, *xp.broadcast_arrays(t, *counts))


def _residual(weight: float, u: Array, tail: Array, *counts: Array) -> Array:
    return _tail(weight, xp.exp(u), *counts) - tail


def lower(weight: float, contrast: Contrast, counts: Counts, tail: Array) -> Array:
    pinned = contrast.is_pinned(counts)
    counts = counts.avoiding(pinned)
    # With no table above this one, a mid-p value never passes ½.
    endless = ((counts.y1 == 0) | (counts.x2 == 0)) & (tail >= weight)
    tail = xp.where(endless, 0.25, tail)
    fixed, goal = xp.stop_gradient((counts, tail))

    def step(u: Array) -> tuple[Array, Array]:
        """Newton's step on the logit of the p-value, in u = log t."""
        (above, below), (up, down) = _sums(fixed, xp.exp(u), moments=True)
        above, below = above + weight, below + (1 - weight)
        value, slope = xp.log(above / below * ((1 - goal) / goal)), up / above + down / below
        return newton_step(u, value, xp.where(slope < xp.abs(value) + 1e30, slope, 0), 1 / slope)

    cells = [cell + 0.5 for cell in (fixed.x1, fixed.y1, fixed.x2, fixed.y2)]
    centre = xp.log(cells[0] / cells[1] * (cells[3] / cells[2]))
    guess = centre - critical_value(goal) * xp.sqrt(sum(1 / cell for cell in cells))
    u = solve(step, guess, centre - 45, centre + 45, xp.ones_like(guess) > 0)
    limit = xp.exp(implicit(partial(_residual, weight), u, tail, *counts))
    return xp.where(pinned, 0, xp.where(endless, np.inf, limit))
