"""Operations on the bits of a float, which each backend spells in its own way."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._backend import is_host


def _pattern(v: Array) -> Any:
    integer = np.int64 if v.dtype == np.float64 else np.int32
    if is_host(v):
        return np.asarray(v).view(integer)
    return lax.bitcast_convert_type(lax.stop_gradient(v), integer)


def leading_half(v: Array) -> Array:
    """`v` with the lower half of its significand cleared. It has no derivative."""
    pattern = _pattern(v) & -(1 << (27 if v.dtype == np.float64 else 12))
    return pattern.view(v.dtype) if is_host(v) else lax.bitcast_convert_type(pattern, v.dtype)


def is_subnormal(v: Array) -> Array:
    """Positive and below the normal range. XLA's CPU code would read such a number as 0."""
    pattern = _pattern(v)
    return (pattern > 0) & (pattern < 1 << np.finfo(v.dtype).nmant)


def raise_tiny(v: Any, dtype: Any = None) -> Array:
    """A positive number so small that a device might read it as 0 becomes one that it cannot."""
    least, np_ = 4 * float(np.finfo(dtype or v.dtype).tiny), np if is_host(v) else jnp
    return np_.where(is_subnormal(v) | ((v > 0) & (v < least)), least, v)  # pyright: ignore[reportReturnType]


def float32_rounding(v: Array) -> tuple[Array, Array]:
    """How far below and above a float64 `v` >= 0 the numbers reach that round to it in float32.

    Both are 0 unless `v` > 0 and float32 holds it. With 29 bits fewer, bit 28 is half a last place.
    """
    pattern, half, np_ = _pattern(abs(v)), 1 << 28, np if is_host(v) else jnp
    held = (pattern & (2 * half - 1) == 0) & (v >= 2.0**-149)
    down, up = ((pattern + step).view(v.dtype) for step in (-half, half))
    return tuple(np_.where(held, np_.maximum(d, 2.0**-150), 0) for d in (v - down, up - v))  # pyright: ignore[reportReturnType]


def exponent_and_fraction(v: Array) -> tuple[Array, Array]:
    """Write a positive number as 2^e m with m in [0.71, 1.42]; return e and m."""
    info = np.finfo(v.dtype)
    if is_host(v):
        v = np.minimum(np.maximum(v, info.smallest_subnormal), info.max / 8)  # pyright: ignore
        e: Any = np.frexp(v * math.sqrt(2))[1] - 1
        return e.astype(v.dtype), np.ldexp(v, -e)  # pyright: ignore[reportReturnType]
    v, bias = jnp.clip(v, info.tiny, info.max / 8), info.maxexp - 1
    field = _pattern(v * math.sqrt(2)) >> info.nmant
    scale = lax.bitcast_convert_type((2 * bias - field) << info.nmant, v.dtype)
    return (field.astype(jnp.int32) - bias).astype(v.dtype), v * scale
