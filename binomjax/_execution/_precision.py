"""The one decision of precision. It is made before a call starts, and holds on every device.

| what                             | JAX works in | results are |
| -------------------------------- | ------------ | ----------- |
| a plain call                     | float64      | JAX's type  |
| a call under `jit`, `vmap`, ...  | JAX's type   | JAX's type  |
| the library's work for itself    | float64      | float64     |
| a user's function, within either | JAX's type   |             |

"JAX's type" is the one that the user has set. NumPy's work is always in float64.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from ._backend import float_dtype, is_host, is_traced, transforming
from ._bits import to_float32, to_float64
from ._policy import policy
from ._versions import enable_x64

T = TypeVar("T")

FLOAT64 = np.dtype(np.float64)


class Precision(NamedTuple):
    work: np.dtype  # of the arrays that JAX holds
    results: np.dtype  # of the public call that is being made
    users: np.dtype  # JAX's type in the user's own code


_IN_FORCE: ContextVar[Precision | None] = ContextVar("binomjax_precision", default=None)
"""None in the user's code, where JAX's setting is all there is."""


def users_dtype() -> np.dtype:
    precision = _IN_FORCE.get()
    return precision.users if precision else float_dtype()


def result_dtype() -> np.dtype:
    """JAX's float type as the caller has it, whatever the work is done in."""
    precision = _IN_FORCE.get()
    return precision.results if precision else float_dtype()


def of_a_call() -> Precision:
    callers = float_dtype()
    # A trace goes on after the call, as a backward pass does, and then under the caller's setting.
    keeps_its_type = transforming() or policy().as_if_traced
    work = callers if keeps_its_type else FLOAT64
    outer = _IN_FORCE.get()
    return Precision(work, results=callers, users=outer.users if outer else callers)


def of_our_own_work() -> Precision:
    """A public call that is made within it finds float64 set, and so is not rounded."""
    outer = _IN_FORCE.get()
    if outer:
        return outer._replace(work=FLOAT64)
    return Precision(FLOAT64, results=FLOAT64, users=float_dtype())


@contextmanager
def in_force(precision: Precision | None) -> Iterator[None]:
    """Within this block, and in this thread only, JAX is set to the type of the work.

    None is for a user's function. JAX caches what that closes over in the type that it first
    meets it in, so it must never run under our setting.
    """
    work = precision.work if precision else users_dtype()
    token = _IN_FORCE.set(precision)
    try:
        with enable_x64(work == FLOAT64):
            yield
    finally:
        _IN_FORCE.reset(token)


def converted(values: jax.Array, dtype: np.dtype) -> jax.Array:
    """A JAX array in this float type. In a plain call its values are those that NumPy gives."""
    if values.dtype == dtype:
        return values
    if is_traced(values):  # work on the bits would have no derivative
        return values.astype(dtype)
    if values.dtype == FLOAT64:
        return to_float32(values)
    return to_float64(values) if values.dtype == np.float32 else values.astype(dtype)


def with_floats_as(dtype: np.dtype, tree: T) -> T:
    """The floats that JAX holds, `converted`. NumPy's stay in float64."""

    def convert(leaf: Any) -> Any:
        return converted(leaf, dtype) if not is_host(leaf) and leaf.dtype.kind == "f" else leaf

    return jax.tree.map(convert, tree)
