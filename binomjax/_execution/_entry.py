"""What makes a function public: its results are rounded once, and go where its input was."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax import Array
from jax.core import Tracer

from ._backend import aligned_empty, gathered, is_host, transforming
from ._call import call_settings
from ._policy import policy
from ._precision import converted, result_dtype

P = ParamSpec("P")
T = TypeVar("T")

_INT32_END = 2**31  # the first whole number that int32 does not hold


class Unrounded(np.ndarray):
    """Counts beside a NaN that float32 cannot hold. `entry` delivers them as NumPy's float64."""


def _first_committed(arguments: tuple) -> Array | None:
    """The first argument that has been put on a device of this process, or on several."""
    for argument in arguments:
        if type(argument) in (int, float, str):
            continue
        is_pair = type(argument) is tuple and len(argument) == 2  # such as a prior or a range
        for value in argument if is_pair else (argument,):
            # Every JAX array has an `aval`, and asking for that is quicker than `isinstance`.
            if not hasattr(value, "aval") or isinstance(value, Tracer):
                continue
            if isinstance(value, Array) and value.committed and value.is_fully_addressable:
                return value
    return None


def _only_device(array: Array | None) -> Any:
    return next(iter(array.devices())) if array is not None and len(array.devices()) == 1 else None


def _from_numpy(dtype: np.dtype, model: Array | None, leaf: Any) -> Any:
    if leaf.dtype.kind == "i" and dtype == np.float32:  # x64 is off, so integers are int32
        if leaf.max(initial=0) >= _INT32_END:
            return leaf
        leaf = leaf.astype(np.int32)
    if leaf.dtype.kind == "f" and leaf.dtype != dtype:
        narrow = aligned_empty(leaf.shape, dtype)
        narrow[...] = leaf
        leaf = narrow
    if model is not None and model.shape == leaf.shape and not transforming():
        return jax.device_put(leaf, model.sharding)
    return jax.device_put(leaf, _only_device(model))


def _deliver(dtype: np.dtype, model: Array | None, leaf: Any) -> Any:
    """A numeric result as a JAX array of the caller's type, where the `model` is."""
    if isinstance(leaf, Unrounded):
        return np.asarray(leaf)
    if isinstance(leaf, np.ndarray | np.generic):
        return _from_numpy(dtype, model, leaf)

    # It is already JAX's, or else it is no array and has no type to change.
    own_type = getattr(leaf, "dtype", dtype)
    if own_type != dtype and own_type.kind == "f":
        leaf = converted(leaf, dtype)
    elif own_type.kind == "i" and own_type != np.int32 and dtype == np.float32:
        leaf = leaf.astype(np.int32)
    device = _only_device(model)
    if device is not None and isinstance(leaf, Array) and not isinstance(leaf, Tracer):
        return leaf if leaf.committed else jax.device_put(leaf, device)
    return leaf


def entry(f: Callable[P, T]) -> Callable[P, T]:
    """Make `f` a public function, whose results are rounded once and become JAX arrays."""

    @wraps(f)
    def public(*args: P.args, **kwargs: P.kwargs) -> T:
        method = kwargs.get("method")
        method_name = method if type(method) is str else None
        arguments = (*args, *kwargs.values())
        model = _first_committed(arguments)
        with call_settings((f, method_name), arguments, device=_only_device(model)) as call:
            result = f(*args, **kwargs)
            # A user's function can close over traced values that no argument shows.
            if call.beyond_float32 and not is_host(result):
                raise call.beyond_float32[0]
            if policy().host_only and not transforming():
                return gathered(result)
            return jax.tree.map(partial(_deliver, result_dtype(), model), result)

    return public
