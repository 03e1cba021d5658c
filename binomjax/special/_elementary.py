"""Elementary pieces of the incomplete beta function, free of cancellation."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._tables import MILLS, STIRLING


def is_double(value: Array) -> bool:
    return value.dtype == jnp.float64


def polynomial(coefficients: Sequence[Any], x: Array) -> Any:
    """Sum of coefficients[k] x^k. Long ones split in two, which halves the dependency chain."""
    if len(coefficients) > 7:
        square = x * x
        return polynomial(coefficients[::2], square) + x * polynomial(coefficients[1::2], square)
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = lax.add(lax.mul(total, x), coefficient)
    return total


def _reduce(v: Array) -> tuple[Array, Array]:
    """Write a positive number as 2^e m with m in [0.71, 1.42]; return e and m."""
    info = jnp.finfo(v.dtype)
    integer, bias = (jnp.int64 if is_double(v) else jnp.int32), info.maxexp - 1
    v = jnp.clip(v, info.tiny, info.max / 8)
    field = lax.bitcast_convert_type(lax.stop_gradient(v) * math.sqrt(2), integer) >> info.nmant
    scale = lax.bitcast_convert_type((2 * bias - field) << info.nmant, v.dtype)
    return (field.astype(jnp.int32) - bias).astype(v.dtype), v * scale


def _small_deficit(f: Array) -> Array:
    """f - log(1 + f) for f in [-0.3, 0.42], from the series of atanh."""
    r = f * (1 / (2 + f))  # XLA would end its fused loop at a bare quotient that is reused
    series = [2 / (2 * k + 3) for k in range(10 if is_double(f) else 5)]
    return r * (f - r * r * polynomial(series, r * r))


@jax.jit
def log(v: Array) -> Array:
    """The logarithm of a positive, finite number.

    XLA's own is a scalar library call on CPU, which stops a whole fused loop from vectorising.
    """
    e, m = _reduce(v)
    return e * math.log(2) + ((m - 1) - _small_deficit(m - 1))


@jax.jit
def log_deficit(t: Array, one_plus_t: Array) -> Array:
    """t - log(1 + t), given both t and 1 + t to full relative precision."""
    e, m = _reduce(one_plus_t)
    f = jnp.where(e == 0, t, m - 1)
    return jnp.where(e == 0, 0, t - f - e * math.log(2)) + _small_deficit(f)


@jax.jit
def stirling_remainder(a: Array) -> Array:
    """log Γ(a) - (a - ½) log a + a - ½ log 2π, for a > 0."""
    small = a < 1
    r = jnp.minimum(1 / jnp.where(small, a + 1, a), 2)  # the minimum only helps XLA to fuse
    remainder = r * polynomial(STIRLING[0], r) / polynomial(STIRLING[1], r)
    return remainder + jnp.where(small, (a + 0.5) * log(1 + 1 / a) - 1, 0)


def mills_ratio(w: Array) -> Array:
    """The normal tail beyond w >= 0 over the density at w."""
    near = jnp.where(w > 1000, 1000, w)  # the eleventh power must fit in float32
    decay = 1000 / jnp.where(w > 1000, w, 1000)
    return decay * polynomial(MILLS[0], near) / polynomial(MILLS[1], near)


def split(v: Array) -> tuple[Array, Array]:
    """Two halves of the significand, short enough for their products to be exact (Dekker 1971)."""
    integer, bits = (jnp.int64, 27) if is_double(v) else (jnp.int32, 12)
    pattern = lax.bitcast_convert_type(lax.stop_gradient(v), integer)
    high = lax.bitcast_convert_type(pattern & -(1 << bits), v.dtype)
    return high, v - high
