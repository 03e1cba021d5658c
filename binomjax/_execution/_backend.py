"""Telling NumPy values, device arrays and tracers apart, and the precision that JAX is set to."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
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


_USERS_X64: ContextVar[bool | None] = ContextVar("binomjax_users_x64", default=None)


@contextmanager
def float64() -> Iterator[None]:
    """Within this block, and in this thread only, JAX's x64 mode is on."""
    users = _USERS_X64.get()
    token = _USERS_X64.set(float_dtype() == np.float64 if users is None else users)
    try:
        with _versions.enable_x64(True):
            yield
    finally:
        _USERS_X64.reset(token)


def users_dtype() -> np.dtype:
    """JAX's float type outside every `float64` block."""
    users = _USERS_X64.get()
    return float_dtype() if users is None else np.dtype(np.float64 if users else np.float32)


def float64_is_ours() -> bool:
    """Whether only a `float64` block has turned x64 on. An accelerator need not have that type."""
    return _USERS_X64.get() is False


@contextmanager
def users_precision() -> Iterator[None]:
    """JAX caches what a user's code closes over in the precision that it first meets it in."""
    wide, token = users_dtype() == np.float64, _USERS_X64.set(None)
    try:
        with _versions.enable_x64(wide):
            yield
    finally:
        _USERS_X64.reset(token)


# The kernels broadcast and mix types as NumPy does, pass through NaN and infinity on their way,
# take NumPy arguments and are jitted, whatever the caller asks of their own code.
_USUAL: tuple[tuple[str, tuple[Any, ...], Any], ...] = (
    ("jax_numpy_rank_promotion", ("allow",), jax.numpy_rank_promotion),
    ("jax_numpy_dtype_promotion", ("standard",), jax.numpy_dtype_promotion),
    ("jax_debug_nans", (False,), jax.debug_nans),
    ("jax_debug_infs", (False,), jax.debug_infs),
    ("jax_disable_jit", (False,), jax.disable_jit),
    ("jax_transfer_guard_host_to_device", ("allow", None), jax.transfer_guard_host_to_device),
    ("jax_transfer_guard_device_to_host", ("allow", None), jax.transfer_guard_device_to_host),
    ("jax_transfer_guard_device_to_device", ("allow", None), jax.transfer_guard_device_to_device),
)


@contextmanager
def usual_settings() -> Iterator[None]:
    with ExitStack() as stack:
        for name, usual, setting in _USUAL:
            if getattr(jax.config, name) not in usual:
                stack.enter_context(setting(usual[0]))
        yield


def size_of(shape: tuple[Any, ...]) -> int:
    """The number of elements, counting a dimension that is symbolic under `jax.export` as 1."""
    size = math.prod(shape)
    return size if isinstance(size, int) else math.prod(d for d in shape if isinstance(d, int))


def broadcast_shapes(*shapes: tuple[Any, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes)
    except TypeError:  # a symbolic dimension
        return jax.numpy.broadcast_shapes(*shapes)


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


@contextmanager
def outside_transformations() -> Iterator[None]:
    """Within this block work on concrete values is done at once, whatever the trace or mesh."""
    with ExitStack() as stack:
        stack.enter_context(jax.core.eval_context())
        if not jax.sharding.get_abstract_mesh().empty:
            none = jax.sharding.Mesh(np.empty((), object), ())
            try:
                stack.enter_context(jax.set_mesh(none))
            except ValueError:  # under a named axis, where every device then repeats the work
                stack.enter_context(jax.sharding.use_abstract_mesh(none.abstract_mesh))
        yield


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


def runs_on_cpu(
    *trees: Any, elements: float = 0, user_function: bool = False, device: Any = None
) -> bool:
    """Whether work on these, with results of up to so many `elements`, gives NumPy arrays."""
    if not is_host(trees):
        return False
    if is_accelerator(device or default_device()) and not float64_is_ours():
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
