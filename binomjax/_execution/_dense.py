"""Traced and device-resident work: plain JAX that follows its data."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import NamedSharding

from . import _batching, _sharding, _xla_cpu
from ._backend import AnyArray, float_dtype, is_host, is_traced, size_of, staging
from ._bits import raise_tiny
from ._compiled import in_chunks, lengthened
from ._entry import scratch_bytes
from ._job import SCALAR, SPREAD, TABLE, Job, Program

ACCELERATOR_CHUNK = 2**22


def to_device(value: AnyArray) -> Any:
    """In JAX's precision. A number too small for that stays distinct from 0."""
    if not is_host(value):
        return value
    value, dtype = np.asarray(value), float_dtype()
    if value.dtype.kind == "f":
        with np.errstate(all="ignore"):
            value = raise_tiny(value.astype(float, copy=False), dtype).astype(dtype)
    # XLA would fold a kernel's first steps on a large constant, with a very slow interpreter.
    return lax.optimization_barrier(jnp.asarray(value)) if value.size > 64 and staging() else value


def prepared(job: Job) -> tuple[Program, list[Any]]:
    program, arrays = job.program.with_counts_fixed(job.arrays)
    arrays = program.on(SPREAD, lambda a: a.astype(float) if is_host(a) else a, arrays)
    return program, [to_device(array) for array in arrays]


def with_round_tables(job: Job) -> Job:
    """So that outside `jit` a table of another length compiles nothing."""
    if staging():
        return job
    arrays = job.program.on(TABLE, lambda a: lengthened(a) if is_host(a) else a, job.arrays)
    return job._replace(arrays=arrays)


def _over_grid(kernel: Callable[..., Any], spread: Sequence[Array]) -> Any:
    """A matrix as a `vmap` of the kernel for one point, over the rows and over the columns."""
    sizes = [(1, 1, *array.shape)[-2:] for array in spread]
    for axis in (1, 0):
        kernel = jax.vmap(kernel, [0 if size[axis] > 1 else None for size in sizes])
    return kernel(*map(jnp.squeeze, spread))


def _apply(program: Program, *arrays: Array) -> Any:
    arrays = _sharding.varying_alike(arrays)
    kernel, spread = program.given(arrays), program.having(SPREAD, arrays)
    shape = jnp.broadcast_shapes(*(array.shape for array in spread))

    def plain(*spread: Array) -> Any:
        if len(shape) == 2 and min(shape) > 1 and all(a.shape != shape for a in spread):
            return _over_grid(kernel, spread)
        return kernel(*jnp.broadcast_arrays(*spread))

    if size_of(shape) <= 2 * _xla_cpu.BLOCK:
        return kernel(*jnp.broadcast_arrays(*spread))
    return _xla_cpu.if_alone(partial(_xla_cpu.blockwise, kernel), plain, *spread)


_plain = jax.jit(_apply, static_argnums=0)


def _on_shards(program: Program, sharding: NamedSharding, *arrays: Array) -> Any:
    spread = [role == SPREAD for role in program.roles]
    return _sharding.on_shards(partial(_plain, program), sharding, arrays, spread)


_jitted_on_shards = jax.jit(_on_shards, static_argnums=(0, 1))


@partial(jax.jit, static_argnums=(0, 1))
def _cut(shape: tuple[int, ...], width: int, start: Array, spread: list[Array]) -> list[Array]:
    """`width` elements of each broadcast array. Past the end, the last one is repeated."""
    index = jnp.minimum(start + jnp.arange(width), math.prod(shape) - 1)
    return [jnp.broadcast_to(array, shape).ravel()[index] for array in spread]


@partial(jax.jit, static_argnums=0)
def _assemble(shape: tuple[int, ...], parts: list[Any]) -> Any:
    size = math.prod(shape)
    return jax.tree.map(lambda *each: jnp.concatenate(each)[:size].reshape(shape), *parts)


def chunk_width(size: float, cost: float) -> int:
    """A power of 4, within the call's scratch memory."""
    # As compiled for an A100, a beta quantile or two tails need up to 64 numbers an element.
    fits = scratch_bytes() / (64 * float_dtype().itemsize * min(max(cost, 1), 4))
    most = 4 ** int(math.log(max(min(fits, ACCELERATOR_CHUNK), 256), 4) + 1e-9)
    return most if size >= most else max(256, 4 ** math.ceil(math.log(size, 4)))


def _in_chunks(program: Program, arrays: list[Any], shape: tuple[int, ...], cost: float) -> Any:
    """On one device. A new shape compiles only the cutting and the joining, and nothing waits."""
    size, parts = math.prod(shape), []
    width = chunk_width(size, cost)
    spread = [jnp.asarray(array) for array in program.having(SPREAD, arrays)]
    for start in range(0, size, width):
        pieces = iter(_cut(shape, width, start, spread))
        chunk = program.on(SPREAD, lambda _, pieces=pieces: next(pieces), arrays)
        parts.append(_plain(program, *chunk))
    return _assemble(shape, parts)


def run(job: Job, cost: float = 1) -> Any:
    if not job.program.elementwise:
        program, arrays = prepared(job)
        return _kernel_of_arrays(program, *arrays)
    program, arrays = prepared(with_round_tables(job))
    sharding = _sharding.of_result(program.having(SPREAD, arrays), arrays, job.shape)
    if sharding is not None:
        return (_on_shards if is_traced(arrays) else _jitted_on_shards)(program, sharding, *arrays)
    if is_traced(arrays) and _xla_cpu.is_alone():
        return _batching.seeing_batches(_plain, program, *arrays)
    if is_traced(arrays) or staging() or not math.prod(job.shape) or _sharding.is_split(arrays):
        return _plain(program, *arrays)
    return _in_chunks(program, arrays, job.shape, cost)


def run_and_fetch(job: Job, cost: float) -> Any:
    """From NumPy and back to it. The host cuts and joins, so a new shape compiles nothing."""
    if not job.program.elementwise:
        return jax.device_get(run(job))
    program, arrays = job.program.with_counts_fixed(job.arrays)
    tables = program.on(TABLE, lambda a: jnp.asarray(to_device(lengthened(a))), arrays)
    whole = program.on(SCALAR, to_device, tables)

    def call(spread: list[np.ndarray]) -> tuple[Any, Any]:
        parts = iter(spread)
        chunk = program.on(SPREAD, lambda _: to_device(next(parts)), whole)
        return jax.tree.flatten(_plain(program, *chunk))

    results = in_chunks(job, chunk_width(math.prod(job.shape), cost), call)
    return jax.tree.map(lambda leaf: leaf.astype(float_dtype(), copy=False), results)


@partial(jax.jit, static_argnums=0)
def _kernel_of_arrays(program: Program, *arrays: Array) -> Any:
    return program(*_sharding.varying_alike(arrays))


def run_uncached(job: Job) -> Any:
    program, arrays = prepared(job)
    arrays = [jnp.asarray(array) for array in arrays]
    arrays = [a.astype(float_dtype()) if a.dtype == np.float64 else a for a in arrays]

    def apply(*arrays: Array) -> Any:
        arrays = _sharding.varying_alike(arrays)
        return program.given(arrays)(*jnp.broadcast_arrays(*program.having(SPREAD, arrays)))

    sharding = _sharding.of_result(program.having(SPREAD, arrays), arrays, job.shape)
    if sharding is None:
        return apply(*arrays)
    spread = [role == SPREAD for role in program.roles]
    return jax.jit(lambda *arrays: _sharding.on_shards(apply, sharding, arrays, spread))(*arrays)
