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
from ._call import scratch_bytes
from ._compiled import ChunkResults, in_chunks, lengthened
from ._job import SCALAR, SPREAD, TABLE, Job, Program
from ._policy import policy
from ._precision import with_floats_as

_LEAST_CHUNK = 256

# As compiled for an A100, a beta quantile or two tails need up to 64 numbers an element.
_SCRATCH_NUMBERS = 64
_MOST_SCRATCH_COST = 4  # a kernel is allowed that many for each unit of its cost, up to this

_LARGEST_FOLDED = 64  # elements of a constant that the compiler is allowed to see


def to_device(value: AnyArray) -> Any:
    """In JAX's precision. A number too small for that stays distinct from 0."""
    if not is_host(value):
        return value
    value = np.asarray(value)
    if value.dtype.kind == "f":
        dtype = float_dtype()
        with np.errstate(all="ignore"):
            value = raise_tiny(value.astype(float, copy=False), dtype).astype(dtype)
    if value.size > _LARGEST_FOLDED and staging():
        # XLA would fold a kernel's first steps on a large constant, with a very slow interpreter.
        return lax.optimization_barrier(jnp.asarray(value))
    return value


def prepared(job: Job) -> tuple[Program, list[Any]]:
    """The program with its counts static, and its arrays in JAX's precision."""
    program, arrays = job.program.with_counts_fixed(job.arrays)
    arrays = program.on(SPREAD, lambda a: a.astype(float) if is_host(a) else a, arrays)
    arrays = with_floats_as(float_dtype(), arrays)  # a method's parameters may be of another type
    return program, [to_device(array) for array in arrays]


def with_round_tables(job: Job) -> Job:
    """So that outside `jit` a table of another length compiles nothing."""
    if staging():
        return job
    arrays = job.program.on(TABLE, lambda a: lengthened(a) if is_host(a) else a, job.arrays)
    return job._replace(arrays=arrays)


def _over_grid(kernel: Callable[..., Any], spread: Sequence[Array]) -> Any:
    """A matrix as a `vmap` of the kernel for one point, over the rows and over the columns."""
    shapes = [(1, 1, *array.shape)[-2:] for array in spread]  # each as (rows, columns)
    for axis in (1, 0):  # the inner `vmap` first
        kernel = jax.vmap(kernel, [0 if shape[axis] > 1 else None for shape in shapes])
    return kernel(*map(jnp.squeeze, spread))


def _apply(program: Program, *arrays: Array) -> Any:
    """An elementwise kernel on whole arrays. The CPU takes a large one block by block."""
    arrays = _sharding.varying_alike(arrays)
    kernel = program.given(arrays)
    spread = program.having(SPREAD, arrays)
    shape = jnp.broadcast_shapes(*(array.shape for array in spread))

    def plain(*spread: Array) -> Any:
        is_matrix = len(shape) == 2 and min(shape) > 1
        if is_matrix and all(array.shape != shape for array in spread):  # a column against a row
            return _over_grid(kernel, spread)
        return kernel(*jnp.broadcast_arrays(*spread))

    if size_of(shape) <= 2 * _xla_cpu.BLOCK:
        return kernel(*jnp.broadcast_arrays(*spread))
    return _xla_cpu.if_alone(partial(_xla_cpu.blockwise, kernel), plain, *spread)


_plain = jax.jit(_apply, static_argnums=0)


def _on_shards(program: Program, sharding: NamedSharding, *arrays: Array) -> Any:
    return _sharding.on_shards(partial(_plain, program), sharding, arrays, program.are_spread())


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


def power_of_four(size: int) -> int:
    """The least power of 4 that is at least `size`."""
    bits = (size - 1).bit_length()
    return 4 ** math.ceil(bits / 2)


def widest_chunk(cost: float) -> int:
    """The greatest power of 4 that fits the call's scratch memory, within a chunk's bounds."""
    numbers = _SCRATCH_NUMBERS * min(max(cost, 1), _MOST_SCRATCH_COST)
    fitting = scratch_bytes() / (numbers * float_dtype().itemsize)
    allowed = max(min(fitting, policy().most_chunk), _LEAST_CHUNK)
    return 4 ** int(math.log(allowed, 4) + 1e-9)  # the logarithm of a power may fall just short


def chunk_width(size: int, cost: float) -> int:
    """One chunk for all the elements, if they fit. Widths are powers of 4, so that few compile."""
    return min(max(power_of_four(size), _LEAST_CHUNK), widest_chunk(cost))


def _in_chunks(program: Program, arrays: list[Any], shape: tuple[int, ...], cost: float) -> Any:
    """On one device. A new shape compiles only the cutting and the joining, and nothing waits."""
    size = math.prod(shape)
    width = chunk_width(size, cost)
    spread = [jnp.asarray(array) for array in program.having(SPREAD, arrays)]
    parts = []
    for start in range(0, size, width):
        chunk = program.with_spread(_cut(shape, width, start, spread), arrays)
        parts.append(_plain(program, *chunk))
    return _assemble(shape, parts)


def run(job: Job, cost: float = 1) -> Any:
    """The job's results as JAX arrays, which stay where they were computed."""
    if not job.program.elementwise:
        program, arrays = prepared(job)
        return _sharding.within_their_mesh(partial(_kernel_of_arrays, program), *arrays)

    program, arrays = prepared(with_round_tables(job))
    traced = is_traced(arrays)
    sharding = _sharding.of_result(program.having(SPREAD, arrays), arrays, job.shape)
    if sharding is not None:
        on_shards = _on_shards if traced else _jitted_on_shards
        return on_shards(program, sharding, *arrays)
    if traced and _xla_cpu.is_alone():
        return _batching.seeing_batches(_plain, program, *arrays)
    # Chunks are only for eager work on one device.
    if traced or staging() or not math.prod(job.shape) or _sharding.is_split(arrays):
        return _plain(program, *arrays)
    return _in_chunks(program, arrays, job.shape, cost)


def run_and_fetch(job: Job, cost: float) -> Any:
    """From NumPy and back to it. The host cuts and joins, so a new shape compiles nothing."""
    if not job.program.elementwise:
        return jax.device_get(run(job))
    program, arrays = job.program.with_counts_fixed(job.arrays)
    # What all chunks share is made ready once.
    arrays = program.on(TABLE, lambda table: jnp.asarray(to_device(lengthened(table))), arrays)
    arrays = program.on(SCALAR, to_device, arrays)

    def call(spread: list[np.ndarray]) -> ChunkResults:
        chunk = program.with_spread(map(to_device, spread), arrays)
        return jax.tree.flatten(_plain(program, *chunk))

    results = in_chunks(job, chunk_width(math.prod(job.shape), cost), call)
    return jax.tree.map(lambda leaf: leaf.astype(float_dtype(), copy=False), results)


@partial(jax.jit, static_argnums=0)
def _kernel_of_arrays(program: Program, *arrays: Array) -> Any:
    return program(*_sharding.varying_alike(arrays))


def run_uncached(job: Job) -> Any:
    """`run` for a user's function, whose trace must not outlive the call."""
    program, arrays = prepared(job)
    arrays = [jnp.asarray(array) for array in arrays]

    def apply(*arrays: Array) -> Any:
        arrays = _sharding.varying_alike(arrays)
        kernel = program.given(arrays)
        return kernel(*jnp.broadcast_arrays(*program.having(SPREAD, arrays)))

    sharding = _sharding.of_result(program.having(SPREAD, arrays), arrays, job.shape)
    if sharding is None:
        return apply(*arrays)

    @jax.jit  # a new function in each call, so no later call finds its trace
    def on_shards(*arrays: Array) -> Any:
        return _sharding.on_shards(apply, sharding, arrays, program.are_spread())

    return on_shards(*arrays)
