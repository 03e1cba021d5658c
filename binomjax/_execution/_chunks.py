"""Concrete work on the CPU: compiled in float64, in chunks, so that no new shape compiles."""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from ._cpu import apart, own_chunk
from ._job import COUNT, SCALAR, SPREAD, TABLE, Job, Program
from ._values import Checked, aligned_empty, default_device, float64, float_dtype, is_accelerator

CHUNK = 2**16


def _width(size: int) -> int:
    """A large job has one size of chunk. A long loop of small calls gets one to suit it."""
    for width, calls in ((4, 1), (256, 4), (4096, 4)):
        if size <= calls * width:
            return min(width, CHUNK)
    return CHUNK


def bucket(size: int) -> int:
    """A padded length: one of a few, or within a quarter of `size` once that is large."""
    if size <= 2**20:
        return next(fixed for fixed in (2**8, 2**12, 2**16, 2**20) if size <= fixed)
    step = 1 << (size.bit_length() - 3)
    return -(-size // step) * step


def executable(job: Job) -> Hashable:
    tables = tuple(bucket(array.size) for array in job.program.having(TABLE, job.arrays))
    return job.program, _width(math.prod(job.shape)), tables


def _is_ready() -> bool:
    """Whether the caller's settings lack only float64."""
    return (
        jax.config.jax_default_device is None  # pyright: ignore[reportAttributeAccessIssue]
        and jax.default_backend() == "cpu"
        and jax.sharding.get_abstract_mesh().empty
    )


@contextmanager
def _on_the_cpu() -> Iterator[None]:
    """Float64 on one CPU device, whatever device or mesh the caller has set."""
    device, mesh = nullcontext(), nullcontext()
    if is_accelerator(default_device()):
        try:
            device = jax.default_device(jax.local_devices(backend="cpu")[0])
        except RuntimeError:  # JAX was started without that backend, so the accelerator serves
            device = nullcontext()
    if not jax.sharding.get_abstract_mesh().empty:
        mesh = jax.set_mesh(jax.sharding.Mesh(np.empty((), object), ()))
    with float64(), device, mesh:
        yield


def _fill(out: np.ndarray, values: np.ndarray, start: int) -> None:
    """Copy in elements from `start` on, in C order. Only that part of a broadcast is built."""
    if values.ndim == 1:
        out[:] = values[start : start + out.size]
        return
    width = values[0].size
    row, offset = divmod(start, width)
    head = min(-offset % width, out.size)
    if head:
        _fill(out[:head], values[row], offset)
        row += 1
    count, tail = divmod(out.size - head, width)
    out[head : out.size - tail].reshape(count, *values.shape[1:])[...] = values[row : row + count]
    if tail:
        _fill(out[-tail:], values[row + count], 0)


def _packed(spread: list[Checked], scalars: list[Checked], start: int, width: int) -> np.ndarray:
    """One buffer for all of a chunk's arguments, since each transfer costs as much as a scalar."""
    buffer = aligned_empty((len(spread) * width + len(scalars),), np.float64)
    for i, values in enumerate(spread):
        out = buffer[i * width : (i + 1) * width]
        if values.ndim:
            used = min(width, values.size - start)
            _fill(out[:used], values, start)
            out[used:] = out[used - 1]
        else:
            out[:] = values
    buffer[len(spread) * width :] = scalars
    return buffer


def _unpacked(program: Program, width: int, buffer: Any, tables: list[Any]) -> list[Any]:
    spread, scalar, table = 0, program.roles.count(SPREAD) * width, iter(tables)
    arrays = []
    for role in program.roles:
        if role == SPREAD:
            arrays.append(buffer[spread : spread + width])
            spread += width
        elif role == TABLE:
            arrays.append(next(table))
        else:
            arrays.append(buffer[scalar].astype(np.int32) if role == COUNT else buffer[scalar])
            scalar += 1
    return arrays


@partial(jax.jit, static_argnums=(0, 1))
def _kernel(program: Program, width: int, buffer: Array, tables: list[Array]) -> Any:
    with own_chunk():
        return apart(program, *_unpacked(program, width, buffer, tables))


def _in_chunks(job: Job, width: int, call: Callable[[np.ndarray], Any]) -> Any:
    program, arrays, shape = job
    size = math.prod(shape)
    spread = [
        array if array.shape in (shape, ()) else np.broadcast_to(array, shape)
        for array in program.having(SPREAD, arrays)
    ]
    scalars = [a for a, role in zip(arrays, program.roles, strict=True) if role in (SCALAR, COUNT)]
    ready, structure = jax.tree_util.tree_flatten(call(_packed(spread, scalars, 0, width)))
    if size <= width:
        parts = (np.asarray(part, np.float64)[:size].reshape(shape) for part in ready)
        return structure.unflatten(parts)
    results = [aligned_empty((size,), np.float64) for _ in ready]
    for start in range(0, size, width):
        pending = None
        if start + width < size:  # the device works on the next chunk during the copy
            pending = call(_packed(spread, scalars, start + width, width))
        for result, part in zip(results, ready, strict=True):
            result[start : start + width] = np.asarray(part)[: size - start]
        ready = jax.tree_util.tree_leaves(pending)
    return structure.unflatten(result.reshape(shape) for result in results)


def lengthened(values: np.ndarray) -> np.ndarray:
    result = aligned_empty((bucket(values.size),), values.dtype)
    result[: values.size], result[values.size :] = values, 0
    return result


def run(job: Job) -> Any:
    width = _width(math.prod(job.shape))
    with _on_the_cpu():
        tables = [jax.device_put(lengthened(t)) for t in job.program.having(TABLE, job.arrays)]
        return _in_chunks(job, width, lambda buffer: _kernel(job.program, width, buffer, tables))


def scalar_kernel(program: Program) -> Callable[[list[Any], np.dtype], Any]:
    """For single numbers: a function of those and of the type to round its results to."""

    def rounded(dtype: Any, numbers: Array) -> Any:
        with own_chunk():
            return jax.tree_util.tree_map(lambda leaf: leaf.astype(dtype), program(*numbers))

    kernels = {np.dtype(t): jax.jit(partial(rounded, t)) for t in (np.float32, np.float64)}

    def call(numbers: list[Any], dtype: np.dtype) -> Any:
        with float64() if _is_ready() else _on_the_cpu():
            return kernels[dtype](np.array(numbers, np.float64))

    return call


@partial(jax.jit, static_argnums=0)
def _whole_kernel(program: Program, *arrays: Array) -> Any:
    with own_chunk():
        return program(*arrays)


def start_whole(job: Job) -> Any:
    with _on_the_cpu():
        return _whole_kernel(job.program, *job.arrays)


def run_uncached(job: Job) -> Any:
    """Each JAX operation compiles by itself, once a shape, so these chunks have few sizes too."""
    size, dtype = math.prod(job.shape), float_dtype()
    width = 8 * CHUNK if size > 4 * CHUNK else max(_width(size), 256)

    def call(buffer: np.ndarray) -> Any:
        arrays = _unpacked(job.program, width, buffer.astype(dtype, copy=False), [])
        return job.program(*map(jax.device_put, arrays))

    return _in_chunks(job, width, call)
