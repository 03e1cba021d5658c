"""Concrete work on the CPU: compiled in float64, in chunks, so that no new shape compiles."""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._backend import (
    AnyArray,
    aligned_empty,
    default_device,
    divided_up,
    float_dtype,
    outside_transformations,
    usual_settings,
)
from ._job import COUNT, SCALAR, SPREAD, TABLE, Job, Program
from ._placement import has_a_cpu, is_accelerator
from ._policy import policy
from ._versions import enable_x64, jit_for_the_cpu
from ._xla_cpu import cpu_only

CHUNK = 2**16

# Narrower chunks for small jobs, each with the most calls that it may take.
_NARROW_WIDTHS = (4, 1), (256, 4), (4096, 4)
_COSTLY = 2  # from this cost on, a kernel has narrower chunks, since its padding is dear

_TABLE_LENGTHS = 2**8, 2**12, 2**16, 2**20

# For a user's function, in which every operation is a call of its own.
_UNCACHED_CHUNK = 8 * CHUNK
_LEAST_UNCACHED_CHUNK = 256

ChunkResults = tuple[Any, Any]
"""The leaves of a kernel's results for one chunk, and the structure that they make up."""


def _width(size: int, cost: float = 1) -> int:
    """A large job has one size of chunk. A long loop of small calls gets one to suit it."""
    widest = CHUNK if cost < _COSTLY else CHUNK // 4
    narrow = (width for width, calls in _NARROW_WIDTHS if size <= calls * width)
    return min(max(next(narrow, widest), policy().least_chunk), policy().most_chunk)


def bucket(size: int) -> int:
    """A padded length: one of a few, or within a quarter of `size` once that is large."""
    for length in _TABLE_LENGTHS:
        if max(size, policy().least_table) <= length:
            return length
    step = 1 << (size.bit_length() - 3)  # rounds up to three significant bits
    return divided_up(size, step) * step


def executable(job: Job, cost: float) -> Hashable:
    """A key that two jobs share if one compilation serves both."""
    if not job.program.elementwise:
        return job.program, tuple(map(np.shape, job.arrays))
    tables = tuple(bucket(array.size) for array in job.program.having(TABLE, job.arrays))
    return job.program, _width(math.prod(job.shape), cost), tables


def _cpu_as_default() -> AbstractContextManager[Any]:
    """In place of an accelerator, unless JAX has nothing else."""
    if is_accelerator(default_device()) and has_a_cpu():
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    return nullcontext()


@contextmanager
def _on_the_cpu() -> Iterator[None]:
    """Float64 on one CPU device, at once, whatever trace, device or mesh the caller is in."""
    with ExitStack() as stack:
        stack.enter_context(outside_transformations())
        stack.enter_context(enable_x64(True))
        stack.enter_context(usual_settings())
        stack.enter_context(_cpu_as_default())
        yield


def _fill(out: np.ndarray, values: np.ndarray, start: int) -> None:
    """Copy in elements from `start` on, in C order. Only that part of a broadcast is built."""
    if values.ndim == 1:
        out[:] = values[start : start + out.size]
        return
    # The elements are the end of one row (the head), some whole rows, and the start of another.
    row_size = values[0].size
    row, offset = divmod(start, row_size)
    head = min(-offset % row_size, out.size)
    if head:
        _fill(out[:head], values[row], offset)
        row += 1
    count, tail = divmod(out.size - head, row_size)
    whole_rows = out[head : out.size - tail].reshape(count, *values.shape[1:])
    whole_rows[...] = values[row : row + count]
    if tail:
        _fill(out[-tail:], values[row + count], 0)


def _chunk_of(values: AnyArray, start: int, width: int) -> np.ndarray:
    """`width` elements from `start` on, as floats. Past the end, the last one is repeated."""
    out = aligned_empty((width,), np.float64)
    if values.ndim:
        used = min(width, values.size - start)
        _fill(out[:used], values, start)
        out[used:] = out[used - 1]
    else:
        out[:] = values
    return out


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Structure:
    """Lets a jitted function return the structure of a pytree, as a static value."""

    of_results: Any


@jit_for_the_cpu
def _kernel(program: Program, spread: list[Array], scalars: Array, tables: list[Array]) -> Any:
    """The results come stacked, since XLA would otherwise make a pass over the data for each."""
    numbers = iter(scalars)  # the scalars and the counts, in one array of floats
    sources = {SPREAD: iter(spread), TABLE: iter(tables), SCALAR: numbers}
    arrays = [
        next(numbers).astype(np.int32) if role == COUNT else next(sources[role])
        for role in program.roles
    ]
    with cpu_only():
        results, structure = jax.tree.flatten(program(*arrays))
    return jnp.stack(results), _Structure(structure)


def in_chunks(
    job: Job, width: int, call: Callable[[list[np.ndarray]], ChunkResults], dtype: Any = np.float64
) -> Any:
    """The job's results in NumPy, from a `call` that takes one chunk of each spread array."""
    program, arrays, shape = job
    size = math.prod(shape)
    spread = [
        array if array.shape in (shape, ()) else np.broadcast_to(array, shape)
        for array in program.having(SPREAD, arrays)
    ]
    ready, structure = call([_chunk_of(array, 0, width) for array in spread])
    if size <= width:
        parts = (np.asarray(part, dtype)[:size].reshape(shape) for part in _to_numpy(ready))
        return structure.unflatten(parts)

    results = [aligned_empty((size,), dtype) for _ in range(len(ready))]
    for start in range(0, size, width):
        stop = start + width
        pending = None
        if stop < size:  # the device works on the next chunk during the copy
            pending, _ = call([_chunk_of(array, stop, width) for array in spread])
        for result, part in zip(results, _to_numpy(ready), strict=True):
            result[start:stop] = part[: size - start]
        ready = pending
    return structure.unflatten(result.reshape(shape) for result in results)


def _to_numpy(leaves: Any) -> Any:
    return jax.tree_util.tree_map(np.asarray, leaves)


def lengthened(values: np.ndarray) -> np.ndarray:
    """A table, padded with zeros to the length of its `bucket`."""
    result = aligned_empty((bucket(values.size),), values.dtype)
    result[: values.size] = values
    result[values.size :] = 0
    return result


def run(job: Job, cost: float, dtype: Any) -> Any:
    """The results of an elementwise job are rounded to `dtype` as they are joined."""
    program, arrays, shape = job
    if not program.elementwise:
        with _on_the_cpu():
            return _to_numpy(_kernel_of_arrays(program, *arrays))
    scalars = [a for a, role in zip(arrays, program.roles, strict=True) if role in (SCALAR, COUNT)]
    with _on_the_cpu():
        tables = [jax.device_put(lengthened(t)) for t in program.having(TABLE, arrays)]

        def call(spread: list[np.ndarray]) -> ChunkResults:
            stacked, structure = _kernel(program, spread, np.array(scalars, float), tables)
            return stacked, structure.of_results

        return in_chunks(job, _width(math.prod(shape), cost), call, dtype)


def scalar_kernel(program: Program) -> Callable[[list[Any], np.dtype], Any]:
    """For single numbers in a plain call: a function of those and of the type of its results.

    It runs on the CPU, since a solver's loops would make an accelerator wait for the host in each
    round. Its results are left on the default device.
    """

    def rounded(dtype: np.dtype, numbers: Array) -> Any:
        with cpu_only():
            return jax.tree_util.tree_map(lambda leaf: leaf.astype(dtype), program(*numbers))

    def stacked(dtype: np.dtype, numbers: Array) -> tuple[Array, _Structure]:
        leaves, structure = jax.tree.flatten(rounded(dtype, numbers))
        return jnp.stack(leaves), _Structure(structure)

    @cache
    def compiled(f: Callable[..., Any], dtype: np.dtype) -> Callable[..., Any]:
        return jax.jit(partial(f, dtype))

    def call(numbers: list[Any], dtype: np.dtype) -> Any:
        given = np.array(numbers, np.float64)
        if not is_accelerator(default_device()):
            return compiled(rounded, dtype)(given)
        with _cpu_as_default():
            values, structure = compiled(stacked, dtype)(given)
        leaves = np.asarray(values) if policy().host_only else _unstacked(values)
        return structure.of_results.unflatten(leaves)

    return call


@jax.jit
def _unstacked(values: Array) -> list[Array]:
    """One transfer and one dispatch, which take less time than `device_put` of a single value."""
    return list(values)


@jit_for_the_cpu
def _kernel_of_arrays(program: Program, *arrays: Array) -> Any:
    with cpu_only():
        return program(*arrays)


def run_uncached(job: Job) -> Any:
    """Each JAX operation compiles by itself, once a shape, so these chunks have few sizes too."""
    size = math.prod(job.shape)
    dtype = float_dtype()
    is_large = size > _UNCACHED_CHUNK // 2
    width = _UNCACHED_CHUNK if is_large else max(_width(size), _LEAST_UNCACHED_CHUNK)

    def call(spread: list[np.ndarray]) -> ChunkResults:
        chunk = job.program.with_spread(spread, job.arrays)
        on_device = [jax.device_put(np.asarray(array, dtype)) for array in chunk]
        return jax.tree.flatten(job.program(*on_device))

    with _cpu_as_default():
        return in_chunks(job, width, call)
