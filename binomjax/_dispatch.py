"""Calling jitted kernels from Python without compiling for every new shape.

Concrete arguments are flattened and padded to one of a few sizes, in chunks if they are long, and
the results are cut back on the host, where slicing compiles nothing. Traced arguments, and large
arrays that live on an accelerator or on several devices, go to the kernel as they are.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

T = TypeVar("T")
Checked: TypeAlias = Any
"""An argument that has passed the checks in `_inputs`: a NumPy array or a JAX array."""

SMALLEST = 256
_CPU_CHUNK = 2**16
_ACCELERATOR_CHUNK = 2**22


def float_dtype() -> np.dtype:
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(values))


def staging() -> bool:
    """Whether we are inside `jit`, where even concrete arguments give traced results."""
    return isinstance(jax.device_put(np.int8(0)), Tracer)


def stays_on_device(value: Any) -> bool:
    if isinstance(value, Tracer):
        return True
    if not isinstance(value, Array) or (value.size <= _CPU_CHUNK and value.is_fully_addressable):
        return False
    devices = value.devices()
    return len(devices) > 1 or next(iter(devices)).platform != "cpu"


def namespace(*values: Any) -> Any:
    """NumPy where it can do the work, since each JAX operation compiles once per shape."""
    return jnp if any(map(stays_on_device, jax.tree.leaves(values))) else np


def bucket(size: int) -> int:
    """A table's padded size: one of four, or within a quarter of `size` once that is large."""
    for fixed in (SMALLEST, 8 * SMALLEST, 64 * SMALLEST, _CPU_CHUNK):
        if size <= fixed:
            return fixed
    step = 1 << (size.bit_length() - 3)
    return -(-size // step) * step


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array on a 64-byte boundary, which the CPU backend takes over without a copy."""
    length = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(length + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + length].view(dtype).reshape(shape)


def as_float(value: Checked) -> Any:
    """In the working precision, without compiling anything for a host array."""
    return (jnp if stays_on_device(value) else np).asarray(value, float_dtype())


def padded(values: Checked, size: int, dtype: Any = None) -> Any:
    """A 1-D array lengthened by repeating its last element. A scalar stays as it is."""
    dtype = dtype or float_dtype()
    if stays_on_device(values):
        values = values.astype(dtype)
        return jnp.pad(values, (0, size - values.size), mode="edge") if values.ndim else values
    values = np.asarray(values)
    if not values.ndim:
        return values.astype(dtype)
    result = aligned_empty((size,), dtype)
    result[: values.size] = values
    result[values.size :] = values[-1]
    return result


def on_host(f: Callable[..., Any], *trees: Any) -> Any:
    """Apply `f(xp, *leaves)` across pytrees, in NumPy unless something is traced."""
    if is_traced(trees):
        return jax.tree.map(lambda *leaves: f(jnp, *leaves), *trees)
    result = jax.tree.map(lambda *leaves: np.asarray(f(np, *map(np.asarray, leaves))), *trees)
    return jax.device_put(result)


def elementwise(kernel: Callable[..., T], fixed: Any, *arrays: Any, shared: Any = ()) -> T:
    """Call `kernel(fixed, *arrays, *shared)`, whose results have the broadcast shape.

    `arrays` and `shared` are pytrees of checked values, and reach the kernel as floats of one
    shape, except that scalars in `shared` stay scalars. `fixed` is passed as it is.
    """
    leaves, structure = jax.tree.flatten((*arrays, *shared))
    shapes = [leaf.shape for leaf in leaves if leaf.ndim]
    if not shapes:
        return kernel(fixed, *structure.unflatten(map(as_float, leaves)))

    shape = np.broadcast_shapes(*shapes)
    size, spread = math.prod(shape), len(jax.tree.leaves(arrays))
    direct = not size or is_traced(fixed) or namespace(leaves) is jnp or staging()
    xp = jnp if direct else np
    leaves = [
        xp.broadcast_to(as_float(leaf) if direct else leaf, shape)
        if leaf.ndim or i < spread
        else leaf
        for i, leaf in enumerate(leaves)
    ]
    if direct:
        return kernel(fixed, *structure.unflatten(map(as_float, leaves)))

    def call(start: int, chunk: int) -> T:
        return kernel(fixed, *structure.unflatten(_piece(leaf, start, chunk) for leaf in leaves))

    largest = _CPU_CHUNK if jax.default_backend() == "cpu" else _ACCELERATOR_CHUNK
    chunk = SMALLEST
    while size > 4 * chunk and chunk < largest:  # a few more calls cost less than a compilation
        chunk = min(16 * chunk, largest)
    return _in_chunks(call, shape, chunk)


def _piece(values: Checked, start: int, size: int) -> np.ndarray:
    """`size` elements from `start` in C order, padded. Only that part of a broadcast is built."""
    if not values.ndim:
        return as_float(values)
    while values.ndim > 1:
        width = values[0].size
        first, last = start // width, (min(start + size, values.size) - 1) // width
        if width > size and last > first:  # the piece straddles two long rows
            head = (first + 1) * width - start
            parts = _piece(values[first], width - head, head), _piece(values[last], 0, size - head)
            return padded(np.concatenate(parts), size)
        values = values[first] if first == last else values[first : last + 1].reshape(-1)
        start -= first * width
    return padded(values[start : start + size], size)


def _in_chunks(call: Callable[[int, int], T], shape: tuple[int, ...], chunk: int) -> T:
    size = math.prod(shape)
    pending = call(0, chunk)
    if shape == (chunk,):
        return pending
    if is_traced(pending):  # the kernel closes over a traced value
        parts = [pending, *(call(start, chunk) for start in range(chunk, size, chunk))]
        return jax.tree.map(lambda *each: jnp.concatenate(each)[:size].reshape(shape), *parts)
    if size <= chunk:
        return on_host(lambda _, part: part[:size].reshape(shape), pending)
    parts, structure = jax.tree.flatten(pending)
    results = [aligned_empty((size,), part.dtype) for part in parts]
    for start in range(0, size, chunk):
        ready = jax.tree.leaves(pending)
        if start + chunk < size:  # the device works on the next chunk during the copy
            pending = call(start + chunk, chunk)
        for result, part in zip(results, ready, strict=True):
            result[start : start + chunk] = np.asarray(part)[: size - start]
    return structure.unflatten(jax.device_put([result.reshape(shape) for result in results]))
