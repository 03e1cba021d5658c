"""Telling NumPy values, device arrays and tracers apart, and the settings that JAX has."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.core
import numpy as np
from jax import Array
from jax.core import Tracer

from . import _versions

T = TypeVar("T")

AnyArray: TypeAlias = Any
"""A NumPy array or a JAX array. No type that a checker knows has the operators of both."""

_PLAIN = frozenset({np.ndarray, np.float64, np.int64, np.bool_, float, int, bool, str, type(None)})
"""`is_host` runs before every operation of `xp`, so it knows the common types by a look-up."""

_ALIGNMENT = 64  # bytes
_LEAST_ALIGNED = 4096  # elements

with jax.core.eval_context():
    _UNTRANSFORMED = _versions.trace_state()


def float_dtype() -> np.dtype:
    """JAX's float type, here and now."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


class _Setting(NamedTuple):
    name: str  # in `jax.config`
    usual: tuple[Any, ...]  # the values that will do. The first replaces any other.
    set_to: Any  # JAX's context manager for it


_UNGUARDED = "allow", None

# The kernels broadcast and mix types as NumPy does, pass through NaN and infinity on their way,
# take NumPy arguments and are jitted, whatever the caller asks of their own code.
_SETTINGS = (
    _Setting("jax_numpy_rank_promotion", ("allow",), jax.numpy_rank_promotion),
    _Setting("jax_numpy_dtype_promotion", ("standard",), jax.numpy_dtype_promotion),
    _Setting("jax_debug_nans", (False,), jax.debug_nans),
    _Setting("jax_debug_infs", (False,), jax.debug_infs),
    _Setting("jax_disable_jit", (False,), jax.disable_jit),
    _Setting("jax_transfer_guard_host_to_device", _UNGUARDED, jax.transfer_guard_host_to_device),
    _Setting("jax_transfer_guard_device_to_host", _UNGUARDED, jax.transfer_guard_device_to_host),
    _Setting(
        "jax_transfer_guard_device_to_device", _UNGUARDED, jax.transfer_guard_device_to_device
    ),
)


@contextmanager
def usual_settings() -> Iterator[None]:
    """Within this block, JAX's settings are those that the kernels are written for."""
    unusual = [each for each in _SETTINGS if getattr(jax.config, each.name) not in each.usual]
    if not unusual:  # an empty stack would be a twentieth of a scalar call
        yield
        return
    with ExitStack() as stack:
        for setting in unusual:
            stack.enter_context(setting.set_to(setting.usual[0]))
        yield


def divided_up(size: int, part: int) -> int:
    """size/part, rounded up."""
    return -(-size // part)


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
            no_mesh = jax.sharding.Mesh(np.empty((), object), ())
            try:
                stack.enter_context(jax.set_mesh(no_mesh))
            except ValueError:  # under a named axis, where every device then repeats the work
                stack.enter_context(jax.sharding.use_abstract_mesh(no_mesh.abstract_mesh))
        yield


def staging() -> bool:
    """Whether we are inside `jit`, where even concrete arguments give traced results."""
    return transforming() and isinstance(jax.device_put(np.int8(0)), Tracer)


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    if isinstance(chosen, jax.Device):
        return chosen
    return jax.local_devices(backend=chosen)[0]  # the name of a platform, or None


def is_transformed(*trees: Any) -> bool:
    """Whether results from these would be traced: one of them is, or we are inside `jit`."""
    return is_traced(trees) or staging()


def concrete(value: AnyArray) -> np.ndarray | None:
    """The numbers themselves, or None if they are traced or partly held by another process."""
    if isinstance(value, Tracer):
        return None
    if isinstance(value, Array) and not (value.is_fully_addressable or value.is_fully_replicated):
        return None
    return np.asarray(value)


def gathered(tree: T) -> T:
    """Each array whose numbers are known as NumPy's, for work that does not follow its data."""

    def gather(leaf: Any) -> Any:
        known = concrete(leaf) if isinstance(leaf, Array) else None
        return leaf if known is None else known

    return jax.tree.map(gather, tree)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> AnyArray:
    """An array on a 64-byte boundary, which the CPU backend takes over without a copy."""
    size = math.prod(shape)
    if size < _LEAST_ALIGNED:
        return np.empty(shape, dtype)
    length = size * np.dtype(dtype).itemsize
    raw = np.empty(length + _ALIGNMENT, np.uint8)
    offset = -raw.ctypes.data % _ALIGNMENT  # from its address to the next boundary
    return raw[offset : offset + length].view(dtype).reshape(shape)
