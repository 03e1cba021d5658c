"""The state of one call: its settings, and the checks that it has put off."""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from . import _precision
from ._backend import AnyArray, is_host, is_traced, usual_settings
from ._policy import running

T = TypeVar("T")
Index = tuple[int, ...]
Explain = Callable[[Index], Exception]
"""Makes the error for the element at an index."""

_DEFAULT_SCRATCH = 2.0**32  # bytes


class Call(NamedTuple):
    name: Hashable  # calls that share it count as one loop
    arguments: Any
    scratch: float  # the bytes that a kernel may use on an accelerator
    checks: list[tuple[Array, Explain]]  # that a device has yet to report
    beyond_float32: list[Exception]  # for concrete input that only the host can work on


_CURRENT: ContextVar[Call | None] = ContextVar("binomjax_call", default=None)


def call_name() -> Hashable:
    call = _CURRENT.get()
    return call and call.name


def scratch_bytes() -> float:
    call = _CURRENT.get()
    return call.scratch if call else math.inf


def is_beyond_float32() -> bool:
    """Whether this call has input that JAX's type cannot hold."""
    call = _CURRENT.get()
    return bool(call and call.beyond_float32)


@contextmanager
def call_settings(
    name: Hashable, arguments: Any = (), *, device: Any = None, scratch: float = _DEFAULT_SCRATCH
) -> Iterator[Call]:
    """The precision, settings and checks of one call. `entry` applies them, and so does `sweep`.

    Args:
        device: Where to run large work on NumPy values, in place of JAX's default device.
        scratch: The bytes that a kernel may use on an accelerator.
    """
    call = Call(name, arguments, scratch, checks=[], beyond_float32=[])
    token = _CURRENT.set(call)
    precision = _precision.in_force(_precision.of_a_call())
    place = nullcontext() if device is None else jax.default_device(device)
    try:
        with np.errstate(all="ignore"), usual_settings(), precision, place:
            yield call
            if call.checks:
                _wait_for(None)
    finally:
        _CURRENT.reset(token)


@contextmanager
def on_the_host() -> Iterator[None]:
    """For work whose results JAX never gets: a table, a figure, or a step of a search.

    Within this block everything runs on the CPU in float64, and public calls give NumPy arrays.
    Small work then starts no backend.
    """
    precision = _precision.in_force(_precision.of_our_own_work())
    with usual_settings(), precision, running(host_only=True, host_work=math.inf):
        yield


def refuse(bad: AnyArray, error: Explain, value: Any = None) -> Any:
    """Raise `error(index)` for the first element that is `bad`, and otherwise give `value` back.

    Traced elements cannot be seen, so the value becomes NaN there. Checks on a device are put off
    to the end of the call, so that they share one wait.
    """
    if not isinstance(bad, Tracer):
        call = _CURRENT.get()
        if call and isinstance(bad, Array):
            call.checks.append((bad, error))
        elif bad.any():
            raise error(_first(bad))
    if value is None or is_host(bad):
        return value
    # Work goes on before a check that was put off can raise, so it too must get NaN.
    return jnp.where(bad, np.nan, value)


def refuse_in_a_trace(bad: AnyArray, error: Explain, value: Any) -> Any:
    """`refuse`, for input that float32 cannot hold.

    A call whose arguments are all concrete can still be answered, since the host has float64. It
    then stays there, and `entry` raises the error only if JAX comes to do part of the work.
    """
    call = _CURRENT.get()
    if not (call and is_host(bad) and bad.any()) or is_traced(call.arguments):
        return refuse(bad, error, value)
    call.beyond_float32.append(error(_first(bad)))
    return value


def fetched(summary: T) -> T:
    """A few numbers from a device, as NumPy's. The checks that were put off share this wait."""
    return summary if is_host(summary) else _wait_for(summary)


def _wait_for(summary: T) -> T:
    """Fetch `summary`, and raise for the first of the checks that were put off and have failed."""
    call = _CURRENT.get()
    checks = call.checks if call else []
    summary, failed = jax.device_get((summary, [bad.any() for bad, _ in checks]))
    for (bad, error), has_failed in zip(checks, failed, strict=True):
        if has_failed:
            raise error(_first(bad))
    checks.clear()
    return summary


def _fetch(value: AnyArray) -> np.ndarray:
    """The whole array, even if other processes hold parts of it."""
    if isinstance(value, Array) and not value.is_fully_addressable:
        from jax.experimental import multihost_utils

        return multihost_utils.process_allgather(value, tiled=True)
    return np.asarray(value)


def element(value: AnyArray, index: Index) -> float | None:
    """One number of any array, for the wording of an error, or None if it is traced."""
    return None if isinstance(value, Tracer) else _fetch(value)[index].item()


def _first(bad: AnyArray) -> Index:
    """The index of the first true element."""
    flat_index = int(_fetch(bad).argmax())
    return tuple(int(i) for i in np.unravel_index(flat_index, bad.shape))
