"""The array namespace that the mathematics is written in.

Each function is NumPy's for NumPy values and JAX's as soon as one argument is a JAX array. Code
over it must not change an array in place, as `+=` would.
"""

import importlib
from collections.abc import Callable
from functools import partial
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import Array

from ._backend import aligned_empty, broadcast_shapes, float_dtype, is_host, size_of
from ._bits import (
    exponent_and_fraction,
    float32_below,
    float32_rounding,
    is_subnormal,
    leading_half,
    raise_tiny,
    times_power_of_two,
)
from ._flow import (
    cond,
    continued_fraction,
    custom_jvp,
    fori_loop,
    jit,
    jit_isolated,
    no_derivative,
    no_fuse,
    scan,
    short_scan,
    skipping_missing,
    stop_gradient,
    where_needed,
    while_loop,
)
from ._precision import converted, users_dtype
from ._segments import count_below, row_any, row_min, row_sum

__all__ = [
    "broadcast_shapes",
    "cond",
    "continued_fraction",
    "converted",
    "count_below",
    "custom_jvp",
    "exponent_and_fraction",
    "float32_below",
    "float32_rounding",
    "float_dtype",
    "fori_loop",
    "is_subnormal",
    "jit",
    "jit_isolated",
    "leading_half",
    "no_derivative",
    "no_fuse",
    "raise_tiny",
    "row_any",
    "row_min",
    "row_sum",
    "scan",
    "short_scan",
    "size_of",
    "skipping_missing",
    "stop_gradient",
    "times_power_of_two",
    "users_dtype",
    "where_needed",
    "while_loop",
]

empty = aligned_empty


def either(for_numpy: Callable[..., Any], for_jax: Callable[..., Any]) -> Callable[..., Any]:
    """One function from two that give the same result."""

    def call(*args: Any, **kwargs: Any) -> Any:
        return (for_numpy if is_host(*args) else for_jax)(*args, **kwargs)

    return call


def _named(name: str) -> Callable[..., Any]:
    """The function that NumPy and `jax.numpy` both have by this name."""
    return either(getattr(np, name), getattr(jnp, name))


def _special(name: str) -> Callable[..., Any]:
    """SciPy comes with JAX. It is slow to import, so that waits until it is needed."""

    def from_scipy(v: Any) -> Any:
        return getattr(importlib.import_module("scipy.special"), name)(v)

    return either(from_scipy, getattr(jax.scipy.special, name))


abs = _named("abs")
arcsin = _named("arcsin")
arctan2 = _named("arctan2")
argsort = _named("argsort")
broadcast_arrays = _named("broadcast_arrays")
broadcast_to = _named("broadcast_to")
ceil = _named("ceil")
concatenate = _named("concatenate")
cos = _named("cos")
exp = _named("exp")
expm1 = _named("expm1")
floor = _named("floor")
full_like = _named("full_like")
isnan = _named("isnan")
lexsort = _named("lexsort")
log = _named("log")
log1p = _named("log1p")
maximum = _named("maximum")
minimum = _named("minimum")
moveaxis = _named("moveaxis")
ones_like = _named("ones_like")
pad = _named("pad")
rint = _named("rint")
roll = _named("roll")
sin = _named("sin")
sqrt = _named("sqrt")
stack = _named("stack")
take_along_axis = _named("take_along_axis")
where = _named("where")
zeros_like = _named("zeros_like")

digamma = _special("digamma")
expit = _special("expit")
ndtr = _special("ndtr")
_ndtri = _special("ndtri")


def ndtri(v: Array) -> Any:
    """The normal quantile. Most calls need just one, for which SciPy is not worth importing."""
    if is_host(v) and not np.ndim(v) and 0 < v < 1:
        return np.float64(NormalDist().inv_cdf(float(v)))
    return _ndtri(v)


clip = either(lambda v, low, high: np.minimum(np.maximum(v, low), high), jnp.clip)
cummax = either(np.maximum.accumulate, jax.lax.cummax)
irfft = either(np.fft.irfft, jnp.fft.irfft)
rfft = either(np.fft.rfft, jnp.fft.rfft)
take = either(lambda values, index: values[index], lambda values, index: jnp.asarray(values)[index])
# A GPU rounds the factors of a matrix product coarsely, unless it is told not to.
matmul = either(np.matmul, partial(jnp.matmul, precision="highest"))
inner_products = either(  # along the last axis. Over a grid they are one matrix product.
    partial(np.einsum, "...i,...i->..."), partial(jnp.einsum, "...i,...i->...", precision="highest")
)
# Along the first axis.
sum_of_products = either(partial(np.einsum, "i...,i...->..."), lambda a, b: (a * b).sum(0))
take_clipped = either(partial(np.take, mode="clip"), partial(jnp.take, mode="clip"))


def as_float(value: Array, like: Array) -> Array:
    """Flags or counts in the float type of `like`."""
    return value.astype(like.dtype)


def as_index(value: Array) -> Array:
    return value.astype(np.intp if is_host(value) else np.int32)


def eps(*values: Array) -> float:
    """The spacing at 1 of the coarsest type among the values."""
    return max(float(np.finfo(value.dtype).eps) for value in values)


def tiny(value: Array) -> float:
    """The least normal number of this value's type."""
    return float(np.finfo(value.dtype).tiny)


def is_double(value: Array) -> bool:
    return value.dtype == np.float64


def sides(ndim: int) -> Any:
    """False and then True, on a new first axis."""
    return np.array([False, True]).reshape(2, *[1] * ndim)


def pair(first: Any, second: Any) -> Array:
    """Two values on a new first axis. Unlike a stack, this fuses with the work that follows."""
    is_second = sides(max(np.ndim(first), np.ndim(second)))
    return where(is_second, second, first)


def for_comparison(tree: Any, like: Array) -> Any:
    """Values that compare with each other as these do, even once they have the type of `like`.

    NumPy values that are bound for float32 are replaced by their ranks, which it holds exactly.
    """
    if is_double(like) or not is_host(tree):
        return tree
    leaves, structure = jax.tree.flatten(tree)
    distinct = np.unique(np.concatenate([np.ravel(leaf) for leaf in leaves]))
    ranks = [np.where(np.isnan(leaf), np.nan, distinct.searchsorted(leaf)) for leaf in leaves]
    return structure.unflatten(ranks)


def put(values: Array, index: Any, new: Array) -> Array:
    """A copy of `values` with `new` at `index`."""
    if not is_host(values, index, new):
        return jnp.asarray(values).at[index].set(new)
    result: Any = np.array(values)
    result[index] = new
    return result


def surely(flags: Array) -> bool:
    """Whether all are true, as far as can be seen at once. A shortcut may rest on that."""
    return is_host(flags) and bool(flags.all())


def is_unreadable(value: Array) -> Array:
    """Subnormal and on a device, which may read such a number as 0."""
    return is_subnormal(value) & (not is_host(value))


def positions(values: Array) -> Array:
    """0, 1, 2, ... for each element of a one-dimensional array."""
    library: Any = np if is_host(values) else jnp
    return library.arange(values.size)


def standing_for(value: Array, other: Array) -> Array:
    """`other`, with the derivative of the finite `value`."""
    if is_host(value):
        return other
    return stop_gradient(other) + (value - stop_gradient(value))


def nan_where_nan(value: Any, source: Any) -> Any:
    """`value`, broadcast against `source`, and NaN where that is NaN or infinite."""
    return value + 0 * source
