"""The methods that rest on a normal approximation: score, Wald and Newcombe's.

Each has a statistic of `(contrast, counts, t)`, and the limit at which that is some z > 0.
`lower` and `pvalue` make of those the two functions that a `Comparison` takes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from .._core._roots import implicit, newton_step, solve
from .._execution import xp
from .._intervals._normal import root
from .._intervals._restricted import Group, positive_z, quotient
from ..special._elementary import critical_value
from ._contrasts import ODDS_RATIO, RATIO, Contrast
from ._counts import Counts
from ._score import ratio_excess, standardised

Formula = Callable[[Contrast, Counts, Array], Array]

_GREATEST_Z = 40  # the normal tail beyond this is 0 in float64


def lower(limit: Formula, contrast: Contrast, counts: Counts, tail: Array) -> Array:
    """The lower limit. At a one-sided level below ½, it is what would otherwise be the upper."""
    z, flip = positive_z(tail)
    counts = counts.swapped_where(flip)
    pinned = contrast.is_pinned(counts)
    found = limit(contrast, counts.avoiding(pinned), z)
    return contrast.mirrored(xp.where(pinned, contrast.least, found), flip)


def pvalue(statistic: Formula, contrast: Contrast, counts: Counts, t: Array) -> Array:
    """The normal tail above the statistic."""
    z = statistic(contrast, counts, t)
    infinite = xp.abs(z) == math.inf
    finite_z = xp.where(infinite, 0, z)  # so that derivatives stay finite
    return xp.where(infinite, xp.as_float(z < 0, z), xp.ndtr(-finite_z))


# The score methods


def score(contrast: Contrast, counts: Counts, t: Array) -> Array:
    return contrast.score(counts, t)


def score_limit(contrast: Contrast, counts: Counts, z: Array) -> Array:
    return contrast.score_limit(counts, z)


def _shrinkage(counts: Counts) -> Array:
    """Of the statistic, as Miettinen and Nurminen (1985) multiply the variance by N/(N - 1)."""
    square = 1 - 1 / (counts.n1 + counts.n2)
    return xp.sqrt(xp.maximum(square, xp.eps(counts.n1)))  # fractional sizes can have N <= 1


def miettinen_nurminen(contrast: Contrast, counts: Counts, t: Array) -> Array:
    z = contrast.score(counts, t)
    return z * xp.where(xp.abs(z) == math.inf, 1, _shrinkage(counts))


def miettinen_nurminen_limit(contrast: Contrast, counts: Counts, z: Array) -> Array:
    return contrast.score_limit(counts, z / _shrinkage(counts))


# Wald's method, and those that first add to each count


class _Estimate(NamedTuple):
    value: Array
    variance: Array  # for a ratio, that of its logarithm
    is_finite: Array  # whether the variance is. If not, the other two are only stand-ins


def _estimate(contrast: Contrast, counts: Counts, added: float) -> _Estimate:
    """With so many successes, and as many failures, `added` to each group."""
    x1, n1, x2, n2 = counts
    counts = Counts(x1 + added, n1 + 2 * added, x2 + added, n2 + 2 * added)
    if contrast.is_paired:
        return _paired_estimate(counts)
    if contrast is RATIO:
        return _ratio_estimate(counts)
    if contrast is ODDS_RATIO:
        return _odds_ratio_estimate(counts)
    return _difference_estimate(counts)


def _difference_estimate(counts: Counts) -> _Estimate:
    x1, n1, x2, n2 = counts
    variance1 = (x1 / n1) * (counts.y1 / n1) / n1
    variance2 = (x2 / n2) * (counts.y2 / n2) / n2
    return _Estimate(counts.difference(), variance1 + variance2, is_finite=n1 > 0)


def _paired_estimate(counts: Counts) -> _Estimate:
    only1, n, only2, _ = counts
    b, c = only1 / n, only2 / n
    agreeing = (n - only1 - only2) / n
    # That is b + c - (b - c)², as a sum in which nothing cancels.
    variance_of_a_pair = (b + c) * agreeing + 4 * b * c
    return _Estimate((only1 - only2) / n, variance_of_a_pair / n, is_finite=n > 0)


def _ratio_estimate(counts: Counts) -> _Estimate:
    """The variance is 1/x - 1/n, summed over the groups."""
    (x1, n1, x2, n2), is_finite = _positive_or_ones(*counts)
    variance = counts.y1 / counts.n1 / x1 + counts.y2 / counts.n2 / x2
    return _Estimate((x1 / n1) / (x2 / n2), variance, is_finite)


def _odds_ratio_estimate(counts: Counts) -> _Estimate:
    """The variance is 1/x + 1/y, summed over the groups."""
    (x1, y1, x2, y2), is_finite = _positive_or_ones(counts.x1, counts.y1, counts.x2, counts.y2)
    variance = counts.n1 / y1 / x1 + counts.n2 / y2 / x2
    return _Estimate((x1 / y1) / (x2 / y2), variance, is_finite)


def _positive_or_ones(a: Array, b: Array, c: Array, d: Array) -> tuple[list[Array], Array]:
    """Four divisors, with ones in their place unless all are positive; and whether they are."""
    all_positive = (a > 0) & (b > 0) & (c > 0) & (d > 0)
    return [xp.where(all_positive, count, 1) for count in (a, b, c, d)], all_positive


def wald(contrast: Contrast, counts: Counts, t: Array, added: float = 0) -> Array:
    estimate, variance, is_finite = _estimate(contrast, counts, added)
    distance = xp.log(estimate / t) if contrast.is_ratio else estimate - t
    if contrast is RATIO:
        # For two rates near 1 the standard error can be as small as the rounding of that logarithm.
        # So a short distance is found again, as log(1 + (h1 - t h2)/(t h2)).
        near = is_finite & (xp.abs(distance) < 0.5)
        expected = xp.where(near, t * (counts.x2 / counts.n2), 1)
        relative_excess = xp.where(near, ratio_excess(counts, t) / expected, 0)
        distance = xp.where(near, xp.log1p(relative_excess), distance)
    return xp.where(is_finite, standardised(distance, variance), 0)


def wald_lower(contrast: Contrast, counts: Counts, tail: Array, added: float = 0) -> Array:
    """This holds for a z of either sign, so it has no need of `lower`."""
    estimate, variance, is_finite = _estimate(contrast, counts, added)
    margin = xp.no_fuse(critical_value(tail) * root(variance))
    limit = estimate * xp.exp(-margin) if contrast.is_ratio else estimate - margin
    return xp.where(is_finite, limit, contrast.least)


# Newcombe's method


def _newcombe_margin(counts: Counts, z: Array) -> Array:
    """It joins how far Wilson's limits lie below h1 and above h2, which is a drop in 1 - h2."""
    first = Group(counts.x1, counts.y1, counts.n1).wilson_drop(z)
    second = Group(counts.y2, counts.x2, counts.n2).wilson_drop(z)
    return root(first * first + second * second)


def newcombe_limit(_: Contrast, counts: Counts, z: Array) -> Array:
    return counts.difference() - _newcombe_margin(counts, z)


def newcombe(_: Contrast, counts: Counts, t: Array) -> Array:
    """The z whose limit is t. It is infinite beyond the limits that Wilson's of 0 and 1 give."""
    distance = counts.difference() - t
    flip = distance < 0
    z = _z_for_margin(counts.swapped_where(flip), xp.where(flip, -distance, distance))
    return xp.where(flip, -z, z)


def _z_for_margin(counts: Counts, margin: Array) -> Array:
    """The inverse of `_newcombe_margin`."""
    fixed, goal = xp.stop_gradient((counts, margin))
    least_z = xp.full_like(goal, xp.eps(goal))
    greatest_z = xp.full_like(goal, _GREATEST_Z)
    least_margin = _newcombe_margin(fixed, least_z)
    greatest_margin = _newcombe_margin(fixed, greatest_z)
    has_root = (goal > least_margin) & (goal < greatest_margin)

    def step(log_z: Array) -> tuple[Array, Array]:
        """Newton's step on the logarithms of z and of the margin."""
        z = xp.exp(log_z)
        square1, power1 = _squared_drop_and_power(fixed.x1, fixed.n1, z)
        square2, power2 = _squared_drop_and_power(fixed.y2, fixed.n2, z)
        square = square1 + square2
        log_excess = xp.log(square / (goal * goal)) / 2
        slope = (square1 * power1 + square2 * power2) / square
        return newton_step(log_z, log_excess, slope, scale=0.01)

    log_z = solve(step, xp.zeros_like(goal), xp.log(least_z), xp.log(greatest_z), has_root)
    # Where there is no root the margin can be 0 at any z, which would spoil the derivatives.
    z = implicit(_newcombe_residual, xp.exp(log_z), margin, *counts.avoiding(~has_root))
    in_proportion = least_z * quotient(margin, least_margin)
    outside = xp.where(goal <= least_margin, in_proportion, math.inf)
    return xp.where(has_root, z, outside)


def _squared_drop_and_power(x: Array, n: Array, z: Array) -> tuple[Array, Array]:
    """The square of `wilson_drop`, and d log drop/d log z.

    The second comes from differentiating drop² (n + z²) = 2 lean drop + z² h (1 - h).
    """
    drop = Group(x, n - x, n).wilson_drop(z)
    lean = z * z * (2 * x - n) / (2 * n)
    return drop * drop, quotient(n * drop, drop * (n + z * z) - lean)


def _newcombe_residual(z: Array, margin: Array, *counts: Array) -> Array:
    return _newcombe_margin(Counts(*counts), z) - margin
