"""One call of a public function: its settings, its checks, and the delivery of its results."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np
from jax import Array
from jax.core import Tracer

from ._values import (
    Checked,
    aligned_empty,
    float64,
    float_dtype,
    is_accelerator,
    is_traced,
    transforming,
)

P = ParamSpec("P")
T = TypeVar("T")
Index = tuple[int, ...]


class Float32Limit(ValueError):
    """Float32 cannot answer. `entry` then runs a concrete call again, in float64."""


class _Call(NamedTuple):
    name: Hashable  # calls that share it count as one loop
    dtype: np.dtype  # of the results
    checks: list[tuple[Array, Callable[[Index], Exception]]]  # that a device has yet to report


_CURRENT: ContextVar[_Call | None] = ContextVar("binomjax_call", default=None)


def call_name() -> Hashable:
    call = _CURRENT.get()
    return call and call.name


def result_dtype() -> np.dtype:
    """JAX's float type as the caller has it, whatever the work is done in."""
    call = _CURRENT.get()
    return call.dtype if call else float_dtype()


def refuse(bad: Checked, error: Callable[[Index], Exception]) -> None:
    """Raise `error(index)` for the first element that is `bad`. Traced ones cannot be seen.

    Checks on a device are put off to the end of the call, so that they share one wait.
    """
    if isinstance(bad, Tracer):
        return
    call = _CURRENT.get()
    if call and isinstance(bad, Array):
        call.checks.append((bad, error))
    elif bad.any():
        raise error(_first(bad))


def gathered(value: Checked) -> np.ndarray:
    """The whole of any concrete array, for the wording of an error."""
    if isinstance(value, Array) and not value.is_fully_addressable:
        from jax.experimental import multihost_utils

        return multihost_utils.process_allgather(value, tiled=True)
    return np.asarray(value)


def _first(bad: Checked) -> Index:
    return tuple(map(int, np.unravel_index(int(gathered(bad).argmax()), bad.shape)))


@contextmanager
def usual_promotion() -> Iterator[None]:
    """The formulas broadcast and mix types as NumPy does, whatever the caller asks of their own."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def _promotion_is_usual() -> bool:
    config: Any = jax.config
    return (
        config.jax_numpy_rank_promotion == "allow"
        and config.jax_numpy_dtype_promotion == "standard"
    )


@np.errstate(all="ignore")
def _attempt(f: Callable[..., T], call: _Call, args: tuple, kwargs: dict[str, Any]) -> T:
    token = _CURRENT.set(call)
    try:
        result = (f if _promotion_is_usual() else usual_promotion()(f))(*args, **kwargs)
    finally:
        _CURRENT.reset(token)
    if call.checks:
        failed = jax.device_get([bad.any() for bad, _ in call.checks])
        for (bad, error), has_failed in zip(call.checks, failed, strict=True):
            if has_failed:
                raise error(_first(bad))
    return result


@contextmanager
def internal_call(name: Hashable, device: Any, *, wide: bool) -> Iterator[None]:
    """The settings of an `entry`, for an edge that reads and stores the results itself.

    The work is in float64 if `wide`, and always on a CPU.
    """
    token = _CURRENT.set(_Call(name, result_dtype(), []))
    try:
        precision = float64() if wide or not is_accelerator(device) else nullcontext()
        with np.errstate(all="ignore"), usual_promotion(), precision:
            yield
    finally:
        _CURRENT.reset(token)


def _home(arguments: tuple) -> Any:
    """The device of the first argument that is committed to a single one."""
    for argument in arguments:
        if type(argument) in (int, float, str):
            continue
        for value in argument if type(argument) is tuple and len(argument) == 2 else (argument,):
            if not hasattr(value, "aval") or isinstance(value, Tracer):
                continue
            if isinstance(value, Array) and value.committed and len(value.devices()) == 1:
                return next(iter(value.devices()))
    return None


def _deliver(leaf: Any, dtype: np.dtype, device: Any) -> Any:
    if isinstance(leaf, np.ndarray | np.generic):
        if leaf.dtype.kind == "f" and leaf.dtype != dtype:
            rounded = aligned_empty(leaf.shape, dtype)
            with np.errstate(all="ignore"):
                rounded[...] = leaf
            leaf = rounded
        return jax.device_put(leaf, device)
    if getattr(leaf, "dtype", dtype) != dtype and leaf.dtype.kind == "f":
        leaf = leaf.astype(dtype)
    if device is not None and isinstance(leaf, Array) and not isinstance(leaf, Tracer):
        return leaf if leaf.committed else jax.device_put(leaf, device)
    return leaf


def entry(f: Callable[P, T]) -> Callable[P, T]:
    """Make `f` a public function, whose NumPy results are rounded once and become JAX arrays."""

    @wraps(f)
    def public(*args: P.args, **kwargs: P.kwargs) -> T:
        method, dtype = kwargs.get("method"), float_dtype()
        name = f, method if type(method) is str else None
        try:
            result = _attempt(f, _Call(name, dtype, []), args, kwargs)
        except Float32Limit:
            # A user's function can close over traced values that no argument shows.
            hidden = transforming() and callable(method) and not hasattr(method, "definition")
            if hidden or is_traced(args, kwargs):
                raise
            with float64():
                result = _attempt(f, _Call(name, dtype, []), args, kwargs)
        device = _home((*args, *kwargs.values()))
        return jax.tree_util.tree_map(lambda leaf: _deliver(leaf, dtype, device), result)

    return public
