"""Closed-form limits from a normal approximation: Wald, Wilson and their relatives.

Like every method, each gives its lower limit for x successes and y failures with `tail`
probability beyond it, and its p-value against the alternative that the proportion is greater.
"""

from jax import Array

from .._execution import xp
from .._prob import Prob
from ..special._density import excess
from ..special._elementary import critical_value


def root(value: Array) -> Array:
    """The square root, with derivative 0 instead of infinity at 0."""
    return xp.where(value > 0, xp.sqrt(xp.where(value > 0, value, 1)), 0)


def normal_pvalue(distance: Array, spread: Array) -> Array:
    """P(Z >= distance / spread). With no spread, any positive distance is decisive."""
    pvalue = xp.ndtr(-distance / xp.where(spread > 0, spread, 1))
    return xp.where(spread > 0, pvalue, xp.as_float(distance <= 0, pvalue))


def _wald(x: Array, y: Array, z: Array, correction: float = 0) -> Prob:
    n = x + y
    margin = xp.kept(z * root(x * y / n) + correction)
    return Prob.from_estimates((x - margin) / n, (y + margin) / n)


def wald(x: Array, y: Array, tail: Array) -> Prob:
    return _wald(x, y, critical_value(tail))


def wald_cc(x: Array, y: Array, tail: Array) -> Prob:
    return _wald(x, y, critical_value(tail), 0.5)


def agresti_coull(x: Array, y: Array, tail: Array) -> Prob:
    z = critical_value(tail)
    return _wald(x + z * z / 2, y + z * z / 2, z)


def plus_four(x: Array, y: Array, tail: Array) -> Prob:
    return wald(x + 2, y + 2, tail)


def wilson(x: Array, y: Array, tail: Array) -> Prob:
    """A root of (x - np)² = z² npq. The smaller root comes from the product of the two."""
    z, n = critical_value(tail), x + y
    flip = z < 0
    x, y, z = xp.where(flip, y, x), xp.where(flip, x, y), xp.where(flip, -z, z)
    square = z * z
    speck = xp.tiny(n) ** 0.5  # avoids 0/0 at z = 0 more cheaply than a mask
    margin = z * (z / 2 + xp.sqrt(x * y * (1 / n) + (square / 4 + speck))) + speck
    small = x <= y + xp.abs(2 * margin - square)  # whether the limit is below ½
    top = xp.where(small, x * x, y + margin)
    bottom = xp.where(small, n * (x + margin), n + square)
    return Prob.of(top * (1 / bottom)).mirrored_where(small == flip)


def wilson_cc(x: Array, y: Array, tail: Array) -> Prob:
    pinned = x <= 0.5
    return wilson(xp.where(pinned, 1, x - 0.5), y + 0.5, tail).replaced(pinned, 0)


def scas(x: Array, y: Array, tail: Array) -> Prob:
    """Laud (2017). With x and y each less (z² - 1)/6, it is a quadratic in the root of the odds."""
    z = critical_value(tail)
    shift, spread = (z * z - 1) / 6, z * xp.sqrt(x + y)
    pinned = (x == 0) | (x <= shift)
    x, y = xp.where(pinned, 1, x - shift), xp.where(pinned, 1, y - shift)
    total = xp.abs(spread) + root(spread * spread + 4 * x * y)
    top, bottom = xp.where(z > 0, 2 * x, total), xp.where(z > 0, total, xp.maximum(2 * y, 0))
    whole = top * top + bottom * bottom
    limit = Prob.from_estimates(top * top / whole, bottom * bottom / whole)
    return limit.replaced(whole == 0, 1).replaced(pinned, 0)


def wald_pvalue(x: Array, y: Array, at: Prob, correction: float = 0) -> Array:
    return normal_pvalue(excess(x, y, at) - correction, root(x * y / (x + y)))


def score_pvalue(x: Array, y: Array, at: Prob, correction: float = 0) -> Array:
    return normal_pvalue(excess(x, y, at) - correction, root((x + y) * at.p * at.q))


def scas_pvalue(x: Array, y: Array, at: Prob) -> Array:
    """The equation of `scas`, solved for z."""
    skew, variance = (at.q - at.p) / 6, (x + y) * at.p * at.q
    distance = excess(x, y, at) + skew
    spread = (root(variance) + root(variance + 4 * skew * distance)) / 2
    return xp.where((x == 0) | (at.q == 0), 1, normal_pvalue(distance, spread))
