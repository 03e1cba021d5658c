"""The methods that rest on a normal approximation: score, Wald and Newcombe's.

Each has a statistic of `(contrast, counts, t)`, and the limit at which that is some z > 0.
"""

import math
from collections.abc import Callable

from jax import Array

from .._core._roots import implicit, newton_step, solve
from .._execution import xp
from .._intervals._normal import root
from ..special._elementary import critical_value
from ._contrasts import ODDS_RATIO, RATIO, Contrast
from ._counts import Counts
from ._score import quotient, ratio_excess, standardised
from ._score_limits import wilson_drop

Formula = Callable[[Contrast, Counts, Array], Array]


def lower(limit: Formula, contrast: Contrast, counts: Counts, tail: Array) -> Array:
    """At a one-sided level below ½, this is what would otherwise be the upper limit."""
    z = critical_value(tail)
    flip = z < 0
    z, counts = xp.where(flip, -z, z), counts.swapped_where(flip)
    z = z + xp.stop_gradient(xp.maximum(xp.eps(z) - z, 0))  # the formulas divide by it
    pinned = contrast.is_pinned(counts)
    found = limit(contrast, counts.avoiding(pinned), z)
    return contrast.mirrored(xp.where(pinned, contrast.least, found), flip)


def pvalue(statistic: Formula, contrast: Contrast, counts: Counts, t: Array) -> Array:
    z = statistic(contrast, counts, t)
    infinite = xp.abs(z) == math.inf
    return xp.where(infinite, xp.as_float(z < 0, z), xp.ndtr(-xp.where(infinite, 0, z)))


def score(contrast: Contrast, counts: Counts, t: Array) -> Array:
    return contrast.score(counts, t)


def score_limit(contrast: Contrast, counts: Counts, z: Array) -> Array:
    return contrast.score_limit(counts, z)


def _shrinkage(counts: Counts) -> Array:
    """Miettinen and Nurminen (1985) multiply the variance by N/(N - 1)."""
    return xp.sqrt(xp.maximum(1 - 1 / (counts.n1 + counts.n2), xp.eps(counts.n1)))


def miettinen_nurminen(contrast: Contrast, counts: Counts, t: Array) -> Array:
    z = contrast.score(counts, t)
    return z * xp.where(xp.abs(z) == math.inf, 1, _shrinkage(counts))


def miettinen_nurminen_limit(contrast: Contrast, counts: Counts, z: Array) -> Array:
    return contrast.score_limit(counts, z / _shrinkage(counts))


def _estimate(contrast: Contrast, counts: Counts, added: float) -> tuple[Array, Array, Array]:
    """The estimate, its variance (that of its logarithm for a ratio), and where that is finite."""
    x1, n1, x2, n2 = counts
    x1, n1, x2, n2 = counts = Counts(x1 + added, n1 + 2 * added, x2 + added, n2 + 2 * added)
    y1, y2 = counts.y1, counts.y2
    if contrast.is_paired:
        b, c = x1 / n1, x2 / n1
        return (x1 - x2) / n1, ((b + c) * ((y1 - x2) / n1) + 4 * b * c) / n1, n1 > 0
    if not contrast.is_ratio:
        variance = (x1 / n1) * (y1 / n1) / n1 + (x2 / n2) * (y2 / n2) / n2
        return counts.difference(), variance, n1 > 0
    cells = (x1, x2, y1, y2) if contrast is ODDS_RATIO else (x1, x2, n1, n2)
    finite = (cells[0] > 0) & (cells[1] > 0) & (cells[2] > 0) & (cells[3] > 0)
    x1, x2, of1, of2 = (xp.where(finite, cell, 1) for cell in cells)
    parts = (n1 / of1, n2 / of2) if contrast is ODDS_RATIO else (y1 / n1, y2 / n2)
    return (x1 / of1) / (x2 / of2), parts[0] / x1 + parts[1] / x2, finite


def wald(contrast: Contrast, counts: Counts, t: Array, added: float = 0) -> Array:
    estimate, variance, finite = _estimate(contrast, counts, added)
    distance = xp.log(estimate / t) if contrast.is_ratio else estimate - t
    if contrast is RATIO:  # of two rates near 1, whose variance can be as small as its rounding
        near = finite & (xp.abs(distance) < 0.5)
        share = ratio_excess(counts, t) / xp.where(near, t * (counts.x2 / counts.n2), 1)
        distance = xp.where(near, xp.log1p(xp.where(near, share, 0)), distance)
    return xp.where(finite, standardised(distance, variance), 0)


def wald_lower(contrast: Contrast, counts: Counts, tail: Array, added: float = 0) -> Array:
    estimate, variance, finite = _estimate(contrast, counts, added)
    margin = xp.no_fuse(critical_value(tail) * root(variance))
    limit = estimate * xp.exp(-margin) if contrast.is_ratio else estimate - margin
    return xp.where(finite, limit, contrast.least)


def _drops(counts: Counts, z: Array) -> tuple[Array, Array]:
    return wilson_drop(counts.x1, counts.n1, z), wilson_drop(counts.y2, counts.n2, z)


def _newcombe_margin(counts: Counts, z: Array) -> Array:
    first, second = _drops(counts, z)
    return root(first * first + second * second)


def newcombe_limit(_: Contrast, counts: Counts, z: Array) -> Array:
    return counts.difference() - _newcombe_margin(counts, z)


def _newcombe_residual(z: Array, distance: Array, *counts: Array) -> Array:
    return _newcombe_margin(Counts(*counts), z) - distance


def newcombe(_: Contrast, counts: Counts, t: Array) -> Array:
    """The z whose limit is t. It is infinite beyond the limits that Wilson's of 0 and 1 give."""
    distance = counts.difference() - t
    flip = distance < 0
    counts, distance = counts.swapped_where(flip), xp.where(flip, -distance, distance)
    fixed, goal = xp.stop_gradient((counts, distance))
    least, most = xp.full_like(goal, xp.eps(goal)), xp.full_like(goal, 40)
    near, far = (_newcombe_margin(fixed, z) for z in (least, most))
    active = (goal > near) & (goal < far)

    def step(u: Array) -> tuple[Array, Array]:
        """Newton's step on the logarithms of z and of the margin."""
        z, square, slope = xp.exp(u), xp.zeros_like(u), xp.zeros_like(u)
        for drop, x, n in zip(_drops(fixed, z), (fixed.x1, fixed.y2), fixed[1::2], strict=True):
            lean = z * z * (2 * x - n) / (2 * n)  # in drop² (n + z²) = 2 lean drop + z² hk
            rate = quotient(n * drop, drop * (n + z * z) - lean)
            square, slope = square + drop * drop, slope + drop * drop * rate
        return newton_step(u, xp.log(square / (goal * goal)) / 2, slope / square, 0.01)

    z = xp.exp(solve(step, xp.zeros_like(goal), xp.log(least), xp.log(most), active))
    z = implicit(_newcombe_residual, z, distance, *counts.avoiding(~active))  # a margin can be 0
    z = xp.where(active, z, xp.where(goal <= near, least * quotient(distance, near), math.inf))
    return xp.where(flip, -z, z)
