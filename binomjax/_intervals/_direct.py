"""The Direct method (Comas 2017): quantiles of the fitted binomial, made continuous by a cubic.

F is the distribution function of Binomial(n, x/n). Between k - 1 and k it is interpolated by the
cubic through the four nearest counts, and the limits are its two quantiles, divided by n.

The method is not symmetric. For the upper limit, where `mirrored`, x and y have changed places.
They are changed back here, and only the result is mirrored.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from .._core._prob import CANCELLING, Prob
from .._core._roots import implicit, last_true, newton_step, solve
from .._execution import xp
from ..special._binomial import above, pmf
from ..special._density import excess
from ..special._elementary import critical_value
from ._method import Method

_SMALL_STEP = 1e-3  # of a count


class _Cubic(NamedTuple):
    """The polynomial between k - 1 and k, by its values and second differences at those two."""

    start: Array
    stop: Array
    left: Array
    right: Array

    def at(self, s: Array) -> Array:
        """Everett's form of the Lagrange polynomial, at k - 1 + s."""
        start, stop, left, right = self
        return start * (1 - s) + stop * s + s * (s - 1) * (left * (2 - s) + right * (1 + s)) / 6

    def slope_at(self, s: Array) -> Array:
        start, stop, left, right = self
        curved = right * (3 * s * s - 1) - left * (3 * (1 - s) ** 2 - 1)
        return stop - start + curved / 6

    def backwards(self) -> "_Cubic":
        """The same polynomial, with s measured down from k."""
        return _Cubic(self.stop, self.start, self.right, self.left)


def _choose(condition: Array, first: tuple, second: tuple) -> _Cubic:
    return _Cubic(*(xp.where(condition, a, b) for a, b in zip(first, second, strict=True)))


def _fitted_cdf(x: Array, y: Array, mirrored: Array) -> Callable[[Array], Array]:
    """k -> F(k). For the upper limit it gives F(k) - 1, which keeps its digits where F nears 1."""
    n = x + y
    fit = Prob(x / n, y / n).mirrored_where(mirrored)

    def cdf(k: Array) -> Array:
        beyond, up_to = above(k, n, fit)
        return xp.where(mirrored, -beyond, up_to)

    return cdf


def _cubic_below(cdf: Callable[[Array], Array], k: Array, n: Array) -> _Cubic:
    """Through the counts from k - 2 to k + 1, leaving out any that is not within 0..n."""
    offsets = np.arange(-2.0, 2.0).reshape(4, *[1] * k.ndim)
    before, start, stop, after = cdf(k + offsets)
    left = xp.where(k >= 2, (stop - start) - (start - before), 0)
    right = xp.where(k < n, (after - stop) - (stop - start), 0)
    # Three counts give a parabola, whose second difference is the same at both ends.
    return _Cubic(start, stop, xp.where(k >= 2, left, right), xp.where(k < n, right, left))


def _residual(s: Array, target: Array, *cubic: Array) -> Array:
    return _Cubic(*cubic).at(s) - target


def _crossing(cubic: _Cubic, tail: Array, active: Array) -> Array:
    """The s in [0, 1] at which the cubic rises through `tail`."""
    fixed, target = xp.stop_gradient((cubic, tail))

    def step(s: Array) -> tuple[Array, Array]:
        return newton_step(s, fixed.at(s) - target, fixed.slope_at(s), _SMALL_STEP)

    on_the_chord = (target - fixed.start) / (fixed.stop - fixed.start)
    zero = xp.zeros_like(fixed.start)
    s = solve(step, on_the_chord, zero, zero + 1, active)
    # `solve` bounds only the absolute error, so a small root takes one more step.
    move, _ = step(s)
    s = xp.where(active & (s < _SMALL_STEP), s + move, s)
    return implicit(_residual, s, tail, *cubic)


def lower_limit(x: Array, y: Array, tail: Array, mirrored: Array) -> Prob:
    n = x + y
    cdf = _fitted_cdf(x, y, mirrored)

    # Find the counts k - 1 and k between which F crosses the target, starting from Wald's limit.
    fixed_tail = xp.stop_gradient(tail)
    target = xp.where(mirrored, -fixed_tail, fixed_tail)
    margin = critical_value(fixed_tail) * xp.sqrt(x * y / n)
    guess = xp.where(mirrored, y + margin, x - margin)
    last_below = last_true(lambda k: cdf(k) < target, guess, xp.full_like(n, -1), n - 1)
    k = xp.maximum(last_below + 1, 1)
    crosses = last_below >= 0  # otherwise F(0) reaches the target, and the quantile is 0

    straight_line = 0, 1, 0, 0
    cubic = _choose(crosses, _cubic_below(cdf, k, n), straight_line)
    # An upper limit is measured down from k, so that one close to 1 keeps its complement.
    reflected = -cubic.stop, -cubic.start, -cubic.right, -cubic.left
    s = _crossing(_choose(mirrored, reflected, cubic), tail, crosses)

    counts_passed = xp.where(mirrored, n - k, k - 1)
    counts_ahead = xp.where(mirrored, k - 1, n - k)
    limit = Prob.from_estimates((counts_passed + s) / n, (counts_ahead + (1 - s)) / n)
    zero = xp.zeros_like(n)
    return limit.replaced(last_below < 0, Prob.of(xp.where(mirrored, zero + 1, zero)))


def pvalue(x: Array, y: Array, at: Prob, mirrored: Array) -> Array:
    """The interpolated F at np, or where `mirrored` its complement."""
    n = x + y
    null = at.mirrored_where(mirrored)
    fit = Prob(x / n, y / n)

    # The k with k - 1 < np <= k. The product is rounded, so the exact k - np corrects it.
    fixed_null = xp.stop_gradient(null)
    k = xp.ceil(n * fixed_null.p)
    k = xp.clip(k - xp.floor(excess(k, n - k, fixed_null)), 1, n)

    # x/n is rounded, which at large n shifts the distribution by a fraction of an outcome.
    rounded_cdf = _fitted_cdf(x, y, mirrored)
    shift = xp.where(mirrored, -excess(x, y, fit), excess(x, y, fit))

    def cdf(k: Array) -> Array:
        return rounded_cdf(k) - shift * pmf(k, n - 1, fit.mirrored_where(mirrored))

    cubic = _cubic_below(cdf, k, n)
    from_start = cubic.at(-excess(k - 1, n - (k - 1), null))  # np - (k - 1)
    from_stop = cubic.backwards().at(excess(k, n - k, null))  # k - np
    tail = xp.clip(xp.where(mirrored, -from_stop, from_start), 0, 1)
    certain = ((y == 0) & (at.q == 0)) | ((x == 0) & (at.p == 0))  # no other outcome is possible
    return xp.where(certain, 1, tail)


METHODS = (
    # No fall of its limits is known, but nothing rules one out, so it is not declared monotone.
    Method(
        "direct",
        lower_limit,
        pvalue,
        aliases=("comas",),
        symmetric=False,
        error=CANCELLING._replace(base=6.0, near_ends=250.0),
        cost=1,
    ),
)
