"""Elementary pieces of the incomplete beta function, free of cancellation."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

from .._execution import xp
from ._tables import MILLS, STIRLING


def polynomial(coefficients: Sequence[Any], x: Array) -> Any:
    """Sum of coefficients[k] x^k. Long ones split in two, which halves the dependency chain."""
    if len(coefficients) > 7:
        square = x * x
        return polynomial(coefficients[::2], square) + x * polynomial(coefficients[1::2], square)
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _small_deficit(f: Array) -> Array:
    """f - log(1 + f) for f in [-0.3, 0.42], from the series of atanh."""
    r = f * (1 / (2 + f))  # XLA would end its fused loop at a bare quotient that is reused
    series = [2 / (2 * k + 3) for k in range(10 if xp.is_double(f) else 5)]
    return r * (f - r * r * polynomial(series, r * r))


@xp.jit
def _vectorised_log(v: Array) -> Array:
    e, m = xp.exponent_and_fraction(v)
    return e * math.log(2) + ((m - 1) - _small_deficit(m - 1))


log = xp.either(lambda v: np.log(xp.clip(v, 5e-324, 1e308)), _vectorised_log)
"""The logarithm, kept finite.

A compiler's own is a library call that stops a loop from vectorising, which makes every tail and
quantile 1.3 to 1.5 times as slow.
"""


@xp.jit
def log_deficit(t: Array, one_plus_t: Array) -> Array:
    """t - log(1 + t), given both t and 1 + t to full relative precision."""
    e, m = xp.exponent_and_fraction(one_plus_t)
    f = xp.where(e == 0, t, m - 1)
    return xp.where(e == 0, 0, t - f - e * math.log(2)) + _small_deficit(f)


@xp.jit
def stirling_remainder(a: Array) -> Array:
    """log Γ(a) - (a - ½) log a + a - ½ log 2π, for a > 0."""
    small = a < 1
    r = xp.minimum(1 / xp.where(small, a + 1, a), 2)  # the minimum only helps XLA to fuse
    remainder = r * polynomial(STIRLING[0], r) / polynomial(STIRLING[1], r)
    return remainder + xp.where(small, (a + 0.5) * log(1 + 1 / a) - 1, 0)


@xp.jit
def critical_value(tail: Array) -> Array:
    """The z that has `tail` of the normal distribution above it."""
    return -xp.ndtri(tail)


def mills_ratio(w: Array) -> Array:
    """The normal tail beyond w >= 0 over the density at w."""
    near = xp.where(w > 1000, 1000, w)  # the eleventh power must fit in float32
    decay = 1000 / xp.where(w > 1000, w, 1000)
    return decay * polynomial(MILLS[0], near) / polynomial(MILLS[1], near)


def split(v: Array) -> tuple[Array, Array]:
    """Two halves of the significand, short enough for their products to be exact (Dekker 1971)."""
    high = xp.leading_half(v)
    return high, v - high
