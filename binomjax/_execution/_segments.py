"""Reductions and searches within the rows of a ragged table, which lie end to end."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._backend import is_host
from ._dense import to_device
from ._flow import jit, while_loop

_RUN = 32


def row_min(values: Array, row: Array, starts: Array) -> Array:
    if is_host(values):
        return np.minimum.reduceat(values, starts)  # pyright: ignore[reportReturnType]
    return jax.ops.segment_min(values, row, starts.size, indices_are_sorted=True)


def row_any(flags: Array, row: Array, starts: Array) -> Array:
    return ~row_min(~flags, row, starts)


def row_sum(values: Array, row: Array, starts: Array) -> Array:
    if is_host(values):
        return np.add.reduceat(values, starts)  # pyright: ignore[reportReturnType]
    # Sums of sums over short runs keep the rounding error of a long row small.
    row = jnp.asarray(to_device(row))
    while row.size > starts.size + 2 * _RUN and row.size > 2 * starts.size:
        run, runs = row + jnp.arange(row.size) // _RUN, starts.size + row.size // _RUN
        values = jax.ops.segment_sum(values, run, runs, indices_are_sorted=True)
        row = lax.cummax(jnp.zeros_like(row, shape=runs).at[run].set(row))
    return jax.ops.segment_sum(values, row, starts.size, indices_are_sorted=True)


@jit
def count_below(keys: Array, start: Array, size: Array, at: Array, *, inclusive: bool) -> Array:
    """How many of the `size` ordered keys from `start` lie below `at`, or at it if `inclusive`."""
    np_: Any = np if is_host(keys) else jnp
    if np_ is jnp:
        keys, at = lax.stop_gradient((keys, at))

    def refine(state: tuple[Array, Array]) -> tuple[Array, Array]:
        count, stride = state
        probe = np_.minimum(count + stride, size)
        key = keys[start + probe - 1]
        return np_.where(key <= at if inclusive else key < at, probe, count), stride >> 1

    longest = np_.max(size, initial=1).astype(np.float32)
    stride = np_.left_shift(1, np_.frexp(longest)[1] - 1).astype(size.dtype)
    zero = np_.zeros_like(np_.broadcast_arrays(at, start, size)[0], size.dtype)
    return while_loop(lambda state: state[1] > 0, refine, (zero, stride))[0].astype(at.dtype)
