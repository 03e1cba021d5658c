"""Scheduling elementwise work inside `jit`: once, in blocks, or only where it is needed.

Arguments are pytrees whose leaves are scalars or arrays of one shape.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

T = TypeVar("T")

BLOCK = 2**17
SPARSE_BLOCK = 2**13


def once(value: Array) -> Array:
    """`value` unchanged, but computed a single time.

    On CPU, XLA copies a chain of cheap operations into each fused loop that uses it, however long
    the chain. It never copies a division, and before JAX 0.12 it ignores `optimization_barrier`.
    """
    one = lax.full_like(value, 1)
    return lax.div(value, lax.select(lax.ne(value, value), lax.neg(one), one))


def apart(f: Callable[..., T], *args: Any) -> T:
    """`f(*args)`, in loops of its own: XLA does not vectorise a loop that also slices or updates.

    Nor are constants among the arguments folded into it.
    """
    f = jax.jit(f)  # traced once for both branches

    def never(*args: Any) -> T:
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), f.eval_shape(*args))

    return lax.cond(lax.optimization_barrier(jnp.asarray(True)), f, never, *args)


def _on_arrays(f: Callable[[Array], Array], args: Any) -> Any:
    return jax.tree.map(lambda leaf: f(leaf) if jnp.ndim(leaf) else leaf, args)


def blockwise(f: Callable[..., T], *args: Any) -> T:
    """`f(*args)`, with temporaries the size of one block. Arguments broadcast."""
    shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(args)))
    size = math.prod(shape)
    if size <= 2 * BLOCK:
        return f(*_on_arrays(lambda leaf: jnp.broadcast_to(leaf, shape), args))
    count = -(-size // BLOCK)
    block = -(-size // (count * 64)) * 64
    flat = _on_arrays(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), args)

    def evaluate(start: Array | int) -> T:
        return f(*_on_arrays(lambda leaf: lax.dynamic_slice_in_dim(leaf, start, block), flat))

    def fill(i: Array, out: T) -> T:
        start = jnp.minimum(i * block, size - block)  # the last block overlaps its neighbour
        update = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(update, out, apart(partial(evaluate, start)))

    empty = jax.tree.map(lambda leaf: jnp.zeros(size, leaf.dtype), jax.eval_shape(evaluate, 0))
    return jax.tree.map(lambda leaf: leaf.reshape(shape), lax.fori_loop(0, count, fill, empty))


def where_needed(
    needed: Array, slow: Array, f: Callable[..., Array], default: Array, *args: Any
) -> Array:
    """`where(needed, f(needed, *args), default)`, paying only for the elements that need `f`.

    Those are gathered into dense blocks. A loop inside `f` runs as long as its slowest element,
    so the `slow` ones, a subset of the needed, share blocks. Not for reverse-mode derivatives.
    """
    size = needed.size
    if size <= 2 * SPARSE_BLOCK:
        return jnp.where(needed, apart(f, needed, *args), default)
    flat = _on_arrays(jnp.ravel, args)
    rank, slow_rank = (jnp.cumsum(mask.ravel(), dtype=jnp.int32) for mask in (needed, slow))
    slot = jnp.where(slow.ravel(), slow_rank, slow_rank[-1] + rank - slow_rank) - 1
    slot = jnp.where(needed.ravel(), slot, size + SPARSE_BLOCK)
    queue = jnp.full(size + SPARSE_BLOCK, size, jnp.int32)
    queue = queue.at[slot].set(jnp.arange(size, dtype=jnp.int32), mode="drop")

    def fill(i: Array, out: Array) -> Array:
        index = lax.dynamic_slice_in_dim(queue, i * SPARSE_BLOCK, SPARSE_BLOCK)
        part = _on_arrays(lambda leaf: leaf.at[index].get(mode="clip"), flat)
        return out.at[index].set(apart(f, index < size, *part), mode="drop")

    count = (rank[-1] + SPARSE_BLOCK - 1) // SPARSE_BLOCK
    return lax.fori_loop(jnp.int32(0), count, fill, default.ravel()).reshape(needed.shape)


def skipping_missing(f: Callable[..., T], missing: Array, args: tuple, stand_ins: tuple) -> T:
    """`f(*args)`, and NaN where `missing` or an argument is NaN.

    Those elements run on the stand-ins, so they neither hold up a loop nor spoil a gradient.
    Scalar arguments stay scalars.
    """
    for leaf in jax.tree.leaves(args):
        missing |= jnp.isnan(leaf)

    def replace(leaf: Array, stand_in: float) -> Array:
        return jnp.where(
            missing if leaf.shape == missing.shape else jnp.isnan(leaf), stand_in, leaf
        )

    safe = [
        jax.tree.map(lambda leaf, stand_in=stand_in: replace(leaf, stand_in), argument)
        for argument, stand_in in zip(args, stand_ins, strict=True)
    ]
    return jax.tree.map(lambda result: jnp.where(missing, jnp.nan, result), f(*safe))
