"""Operations on the bits of a float, which each backend spells in its own way."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._backend import is_host

# The lower halves of significands of 53 and 24 bits.
_LOW_BITS_FLOAT64 = 27
_LOW_BITS_FLOAT32 = 12

# Float32 has 29 bits fewer, so this step in a float64's pattern is half of float32's last place.
_HALF_A_FLOAT32_PLACE = 1 << 28
_LEAST_FLOAT32 = 2.0**-149  # and the spacing of all that are subnormal


def _pattern(v: Array) -> Any:
    """The bits as an integer. Among positive floats, a step of 1 in it leads to the next."""
    integer = np.int64 if v.dtype == np.float64 else np.int32
    if is_host(v):
        return np.asarray(v).view(integer)
    return lax.bitcast_convert_type(lax.stop_gradient(v), integer)


def leading_half(v: Array) -> Array:
    """`v` with the lower half of its significand cleared. It has no derivative."""
    low_bits = _LOW_BITS_FLOAT64 if v.dtype == np.float64 else _LOW_BITS_FLOAT32
    pattern = _pattern(v) & -(1 << low_bits)
    return pattern.view(v.dtype) if is_host(v) else lax.bitcast_convert_type(pattern, v.dtype)


def is_subnormal(v: Array) -> Array:
    """Positive and below the normal range. XLA's CPU code would read such a number as 0."""
    pattern = _pattern(v)
    least_normal = 1 << np.finfo(v.dtype).nmant
    return (pattern > 0) & (pattern < least_normal)


def raise_tiny(v: Any, dtype: Any = None) -> Array:
    """A positive number so small that a device might read it as 0 becomes one that it cannot."""
    library: Any = np if is_host(v) else jnp
    least = 4 * float(np.finfo(dtype or v.dtype).tiny)
    too_small = is_subnormal(v) | ((v > 0) & (v < least))
    return library.where(too_small, least, v)


def times_power_of_two(v: Array, exponent: int) -> Array:
    """v × 2^exponent, also for a positive subnormal v. The product must not be subnormal itself."""
    product = v * 2.0**exponent
    if is_host(v):
        return product
    least = float(np.finfo(v.dtype).smallest_subnormal)  # which a subnormal's bits count
    return jnp.where(
        is_subnormal(v), _pattern(v).astype(v.dtype) * (least * 2.0**exponent), product
    )


@jax.jit
def to_float64(v: Array) -> Array:
    """Float32 as float64. A subnormal number keeps its value, which XLA's CPU code would flush."""
    size = jnp.abs(v)
    small = _pattern(size).astype(np.float64) * _LEAST_FLOAT32  # a subnormal's bits count those
    small = jnp.where(jnp.signbit(v), -small, small)
    return jnp.where(is_subnormal(size), small, v.astype(np.float64))


@jax.jit
def to_float32(v: Array) -> Array:
    """Float64 rounded to float32. A positive result may be subnormal, as it may be in NumPy."""
    is_small = (v > 0) & (v < np.finfo(np.float32).tiny)
    multiple = jnp.rint(v / _LEAST_FLOAT32).astype(np.int32)
    pattern = jnp.where(is_small, multiple, _pattern(v.astype(np.float32)))
    return lax.bitcast_convert_type(pattern, np.float32)


def float32_rounding(v: Array) -> tuple[Array, Array]:
    """How far below and above a float64 `v` >= 0 the numbers reach that round to it in float32.

    Both are 0 unless `v` > 0 and float32 holds it. They differ at a power of two.
    """
    library: Any = np if is_host(v) else jnp
    pattern = _pattern(abs(v))
    extra_bits = pattern & (2 * _HALF_A_FLOAT32_PLACE - 1)
    is_float32 = (extra_bits == 0) & (v >= _LEAST_FLOAT32)
    lowest = (pattern - _HALF_A_FLOAT32_PLACE).view(v.dtype)
    highest = (pattern + _HALF_A_FLOAT32_PLACE).view(v.dtype)
    down = library.maximum(v - lowest, _LEAST_FLOAT32 / 2)
    up = library.maximum(highest - v, _LEAST_FLOAT32 / 2)
    return library.where(is_float32, down, 0), library.where(is_float32, up, 0)


def float32_below(v: Array) -> Array:
    """The greatest float32 that is at most this float64, still as a float64. It has no derivative.

    It is never subnormal, since a device may read such a number as 0.
    """
    library: Any = np if is_host(v) else jnp
    extra_bits = 2 * _HALF_A_FLOAT32_PLACE - 1
    # Clearing those bits rounds towards 0. A negative number first gets them added.
    pattern = (_pattern(v) + library.where(v < 0, extra_bits, 0)) & ~extra_bits
    least_normal = float(np.finfo(np.float32).tiny)
    below_tiny = library.where(v < 0, -least_normal, 0)
    return library.where(abs(v) < least_normal, below_tiny, pattern.view(v.dtype))


def exponent_and_fraction(v: Array) -> tuple[Array, Array]:
    """Write a positive number as 2^e m with m in [0.71, 1.42]; return e and m.

    That e is the usual binary exponent of √2 v. The clip keeps √2 v and 2^-e in range.
    """
    info = np.finfo(v.dtype)
    if is_host(v):
        v = np.minimum(np.maximum(v, info.smallest_subnormal), info.max / 8)  # pyright: ignore
        exponent: Any = np.frexp(v * math.sqrt(2))[1] - 1  # `frexp` has its fraction in [½, 1)
        return exponent.astype(v.dtype), np.ldexp(v, -exponent)  # pyright: ignore[reportReturnType]
    v = jnp.clip(v, info.tiny, info.max / 8)
    bias = info.maxexp - 1
    biased_exponent = _pattern(v * math.sqrt(2)) >> info.nmant
    # 2^-e, written as its bits: bias - e in the exponent's field, and nothing else.
    scale = lax.bitcast_convert_type((2 * bias - biased_exponent) << info.nmant, v.dtype)
    return (biased_exponent.astype(jnp.int32) - bias).astype(v.dtype), v * scale
