"""Telling NumPy values, device arrays and tracers apart, and the precision that JAX is set to."""

import math
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import jax
import jax.core
import numpy as np
from jax import Array
from jax.core import Tracer

from . import _versions

AnyArray: TypeAlias = Any
"""A NumPy array or a JAX array. No type that a checker knows has the operators of both."""

_LARGEST_CONSTANT = 2**22
"""Under `jit`, a concrete result of more elements is not computed while tracing."""

_PLAIN = frozenset({np.ndarray, np.float64, np.int64, np.bool_, float, int, bool, str, type(None)})

with jax.core.eval_context():
    _UNTRANSFORMED = _versions.trace_state()


def float_dtype() -> np.dtype:
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def float64() -> AbstractContextManager[Any]:
    """Within this block, and in this thread only, JAX's x64 mode is on."""
    return _versions.enable_x64(True)


def is_host(*trees: Any) -> bool:
    """Whether nothing in these pytrees belongs to JAX."""
    for tree in trees:
        if type(tree) not in _PLAIN:
            for leaf in jax.tree_util.tree_leaves(tree):
                if type(leaf) not in _PLAIN and isinstance(leaf, Array):
                    return False
    return True


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree_util.tree_leaves(trees))


def transforming() -> bool:
    """Whether we are inside `jit`, `vmap`, `grad` or the like."""
    return _versions.trace_state() != _UNTRANSFORMED


def staging() -> bool:
    """Whether we are inside `jit`, where even concrete arguments give traced results."""
    return transforming() and isinstance(jax.device_put(np.int8(0)), Tracer)


def is_accelerator(device: Any) -> bool:
    return device.platform != "cpu"


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def is_transformed(*trees: Any) -> bool:
    """Whether results from these would be traced: one of them is, or we are inside `jit`."""
    return is_traced(trees) or staging()


def runs_on_cpu(*trees: Any, elements: float = 0, user_function: bool = False) -> bool:
    """Whether work on these, with results of up to so many `elements`, gives NumPy arrays."""
    if not is_host(trees) or is_accelerator(default_device()):
        return False
    if user_function:
        return not transforming()
    return elements <= _LARGEST_CONSTANT or not staging()


def concrete(value: AnyArray) -> np.ndarray | None:
    """The numbers themselves, or None if they are traced or partly held by another process."""
    if isinstance(value, Tracer):
        return None
    if isinstance(value, Array) and not (value.is_fully_addressable or value.is_fully_replicated):
        return None
    return np.asarray(value)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> AnyArray:
    """An array on a 64-byte boundary, which the CPU backend takes over without a copy."""
    size = math.prod(shape)
    if size < 4096:
        return np.empty(shape, dtype)
    length = size * np.dtype(dtype).itemsize
    raw = np.empty(length + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + length].view(dtype).reshape(shape)
