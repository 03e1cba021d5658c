"""What XLA's CPU compiler needs to make fast loops. An accelerator gets plain, dense code."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._backend import default_device, divided_up
from ._placement import is_accelerator
from ._sharding import varying_alike

T = TypeVar("T")

BLOCK = 2**16  # the most elements in a block of `blockwise`
SPARSE_BLOCK = 2**13  # the elements in a block of `compacted`
_BLOCK_MULTIPLE = 64  # so that a block is a whole number of vectors

_CPU_ONLY: ContextVar[bool] = ContextVar("binomjax_cpu_only", default=False)


@contextmanager
def cpu_only() -> Iterator[None]:
    """While a program of our own is traced, which will run on one CPU device and nowhere else."""
    token = _CPU_ONLY.set(True)
    try:
        yield
    finally:
        _CPU_ONLY.reset(token)


def in_cpu_only() -> bool:
    """Whether we are within `cpu_only`. A cached trace must be keyed by this."""
    return _CPU_ONLY.get()


def no_fuse(value: Array) -> Array:
    """`value` unchanged, but computed and rounded by itself, a single time.

    On CPU, XLA copies a chain of cheap operations into each fused loop that uses it, however long
    the chain. It never copies a division, and before JAX 0.12 it ignores `optimization_barrier`.
    This nearly halves the time of the scan behind a coverage matrix.
    """
    one = lax.full_like(value, 1)
    # The divisor is 1 for every number, but depends on the value, so XLA cannot remove it.
    is_nan = lax.ne(value, value)
    return lax.div(value, lax.select(is_nan, lax.neg(one), one))


def isolated(f: Callable[..., T], *args: Any) -> T:
    """`f(*args)`, in loops of its own: XLA does not vectorise one that also slices or updates.

    A conditional is a boundary that it does not fuse across. This makes a coverage matrix under
    `jit` three times as fast.
    """
    jitted = jax.jit(lambda *args: f(*args))  # traced once for both branches

    def never(*args: Any) -> T:
        result_types = jitted.eval_shape(*args)
        zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), result_types)
        return varying_alike(zeros, args)

    always = lax.optimization_barrier(jnp.asarray(True))  # hidden, so the conditional is kept
    return lax.cond(always, jitted, never, *args)


def if_cpu(scheduled: Callable[..., T], plain: Callable[..., T], *args: Any) -> T:
    """One of two equivalent functions, chosen when the program is lowered."""
    if _CPU_ONLY.get():
        return scheduled(*args)
    return lax.platform_dependent(*args, cpu=scheduled, default=plain)


def is_alone() -> bool:
    """Whether a trace can meet no sharded array, and is likely to run on the CPU."""
    one_cpu = jax.device_count() == 1 and not is_accelerator(default_device())
    return one_cpu and jax.sharding.get_abstract_mesh().empty


def if_alone(scheduled: Callable[..., T], plain: Callable[..., T], *args: Any) -> T:
    """`if_cpu` for scheduling that moves elements about, which would gather a sharded array."""
    if _CPU_ONLY.get():
        return scheduled(*args)
    return if_cpu(scheduled, plain, *args) if is_alone() else plain(*args)


def blockwise(f: Callable[..., T], *args: Array) -> T:
    """`f(*args)`, with temporaries the size of one block. Arguments broadcast.

    This bounds the memory of a million intervals under `jit`, and makes them 1.7 times as fast.
    """
    shape = jnp.broadcast_shapes(*(array.shape for array in args))
    size = math.prod(shape)
    # As few blocks as will do, and then of equal length.
    count = divided_up(size, BLOCK)
    block = divided_up(size, count * _BLOCK_MULTIPLE) * _BLOCK_MULTIPLE
    flat = [jnp.broadcast_to(array, shape).ravel() for array in args]

    @jax.jit  # traced once, for its types and for the loop
    def evaluate(start: Array | int) -> T:
        return isolated(f, *(lax.dynamic_slice_in_dim(array, start, block) for array in flat))

    def fill(i: Array, out: T) -> T:
        start = jnp.minimum(i * block, size - block)  # the last block overlaps its neighbour
        update = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(update, out, evaluate(start))

    result_types = evaluate.eval_shape(jnp.zeros((), int))
    empty = jax.tree.map(lambda leaf: jnp.zeros(size, leaf.dtype), result_types)
    filled = lax.fori_loop(0, count, fill, empty)
    return jax.tree.map(lambda leaf: leaf.reshape(shape), filled)


def compacted(
    f: Callable[..., Array], needed: Array, slow: Array, default: Array, *args: Any
) -> Array:
    """`where(needed, f(needed, *args), default)`, from dense blocks of the needed elements.

    A loop inside `f` runs as long as its slowest element, so the `slow` ones share blocks. This
    makes a million Clopper-Pearson intervals 2.3 times as fast.
    """
    size = needed.size
    flat = jax.tree.map(lambda leaf: leaf.ravel() if leaf.ndim else leaf, args)

    # The queue lists the indices of the slow elements, and then those of the other needed ones.
    # The rest of it holds `size`, which is out of range, so that results there are dropped.
    needed_so_far = jnp.cumsum(needed.ravel(), dtype=jnp.int32)
    slow_so_far = jnp.cumsum(slow.ravel(), dtype=jnp.int32)
    after_the_slow = slow_so_far[-1] + needed_so_far - slow_so_far
    slot = jnp.where(slow.ravel(), slow_so_far, after_the_slow) - 1
    queue_length = size + SPARSE_BLOCK  # with room for a whole last block
    slot = jnp.where(needed.ravel(), slot, queue_length)
    queue = jnp.full(queue_length, size, jnp.int32)
    queue = queue.at[slot].set(jnp.arange(size, dtype=jnp.int32), mode="drop")

    def fill(i: Array, out: Array) -> Array:
        index = lax.dynamic_slice_in_dim(queue, i * SPARSE_BLOCK, SPARSE_BLOCK)
        part = jax.tree.map(lambda a: a.at[index].get(mode="clip") if a.ndim else a, flat)
        return out.at[index].set(isolated(f, index < size, *part), mode="drop")

    blocks = (needed_so_far[-1] + SPARSE_BLOCK - 1) // SPARSE_BLOCK
    return lax.fori_loop(jnp.int32(0), blocks, fill, default.ravel()).reshape(needed.shape)
