"""Tables of all n + 1 outcomes, for many n at once, laid end to end in one padded array."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._dispatch import Checked, as_float, bucket, is_traced, namespace, on_host, padded, staging

T = TypeVar("T")

_GROUP = 2**21  # entries in one table, unless a single n needs more


class Layout(NamedTuple):
    """Where each outcome sits. The last row is a dummy that owns the padding."""

    x: Array  # for each entry: its outcome,
    n: Array  # its number of trials,
    row: Array  # and its row
    trials: Array  # for each row: its number of trials,
    starts: Array  # and its first entry

    def mirror(self) -> Array:
        """For each entry, the entry of outcome n - x."""
        return self.starts[self.row] + (self.n - self.x).astype(jnp.int32)

    def spread(self, values: Checked) -> Checked:
        """One value a row as one value an entry. A scalar stays a scalar."""
        if not values.ndim:
            return values
        xp = namespace(values, self.row)
        return xp.asarray(values)[xp.asarray(self.row)]


@partial(jax.jit, static_argnums=1)
def _lay_out(trials: Array, size: int) -> Layout:
    trials = lax.optimization_barrier(trials)  # folding the sums below as constants is slow
    lengths = trials.astype(jnp.int32) + 1
    starts = jnp.cumsum(lengths, dtype=jnp.int32) - lengths
    row = jnp.cumsum(jnp.zeros(size, jnp.int32).at[starts[1:]].set(1), dtype=jnp.int32)
    x = (jnp.arange(size, dtype=jnp.int32) - starts[row]).astype(trials.dtype)
    return Layout(jnp.minimum(x, trials[row]), trials[row], row, trials, starts)


class Rows(NamedTuple):
    """One table's worth of (n, α) settings, padded with dummy rows of n = 1."""

    trials: np.ndarray  # of the real rows
    layout: Layout
    alpha: Checked  # a scalar, or one value a row

    @staticmethod
    def of(trials: np.ndarray, alpha: Checked) -> Rows:
        count = 2 if trials.size == 1 else bucket(trials.size + 1)
        count = trials.size + 1 if staging() else count
        every = np.concatenate([trials, np.ones(count - trials.size)])
        size = int(every.sum()) + count
        layout = _lay_out(as_float(every), size if staging() else bucket(size))
        return Rows(trials, layout, padded(alpha, count))

    def pad(self, values: Any) -> Any:
        """A pytree with a scalar or one value a real row, as one value for every row."""
        count = self.layout.trials.size
        return jax.tree.map(lambda leaf: padded(leaf if leaf.ndim else leaf[None], count), values)


def concrete_trials(n: Checked, user: str) -> np.ndarray:
    if is_traced(n):
        raise TypeError(
            f"{user} needs a table of all n + 1 intervals, so n must be concrete: under jit or "
            "vmap, close over n or mark it static, and pass many n as one array"
        )
    return np.asarray(n, np.float64)


def _flat(values: Any, shape: tuple[int, ...], index: Any) -> Any:
    """Pytree leaves broadcast, flattened and indexed. Scalars stay scalars."""

    def select(leaf: Checked) -> Checked:
        return namespace(leaf).broadcast_to(leaf, shape).reshape(-1)[index] if leaf.ndim else leaf

    return jax.tree.map(select, values)


def _groups(trials: np.ndarray) -> Iterator[slice]:
    ends, start = np.cumsum(trials + 1), 0
    while start < trials.size:
        limit = ends[start] - trials[start] + _GROUP
        stop = max(start + 1, int(np.searchsorted(ends, limit)))
        yield slice(start, stop)
        start = stop


def _usable(n: np.ndarray) -> np.ndarray:
    """Missing rows are computed as n = 1, and masked afterwards. An empty batch gets one."""
    return np.where(n > 0, n, 1.0) if n.size else np.ones(1)


def per_row(evaluate: Callable[..., T], n: np.ndarray, alpha: Checked, *extras: Any) -> T:
    """`evaluate(rows, *extras)`, which gives one result a row, over broadcast arguments."""
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves((n, alpha, extras))))
    n = np.broadcast_to(n, shape)
    if not n.size:
        alpha, extras = jax.tree.map(lambda _: np.asarray(0.5), (alpha, extras))
    trials, parts, counts = _usable(n.ravel()), [], []
    for group in _groups(trials):
        rows = Rows.of(trials[group], _flat(alpha, shape, group))
        parts.append(evaluate(rows, *rows.pad(_flat(extras, shape, group))))
        counts.append(min(rows.trials.size, n.size))

    def join(xp: Any, *pieces: Any) -> Any:
        whole = xp.concatenate([piece[:count] for piece, count in zip(pieces, counts, strict=True)])
        return xp.where(n > 0, whole.reshape(shape), np.nan)

    return on_host(join, *parts)


def per_point(evaluate: Callable[..., T], n: np.ndarray, alpha: Checked, *points: Any) -> T:
    """`evaluate(rows, row, *points)`, where `row` says which row of the table each point uses.

    Each distinct (n, α) gets one row. Missing rows get the index NaN.
    """
    row_shape = np.broadcast_shapes(n.shape, alpha.shape)
    n = np.broadcast_to(n, row_shape)
    trials, alphas = _usable(n.ravel()), _flat(alpha, row_shape, slice(None))
    if not n.size:
        row, alphas = np.zeros(0), np.asarray(0.5)
    elif alpha.ndim and is_traced(alpha):
        row = np.arange(trials.size)
    else:
        keys = trials + 1j * np.nan_to_num(alphas) if alpha.ndim else trials
        _, first, row = np.unique(keys, return_index=True, return_inverse=True)
        trials, alphas = trials[first], alphas[first] if alpha.ndim else alphas
    row = np.where(n > 0, row.reshape(row_shape), np.nan)

    groups = list(_groups(trials))
    if len(groups) == 1:
        return evaluate(Rows.of(trials, alphas), row, *points)
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves((row, points))))
    row, parts, places = np.broadcast_to(row, shape).ravel(), [], []
    for group in groups:
        mine = (row >= group.start) & (row < group.stop)
        place = np.flatnonzero(mine | np.isnan(row) if group.start == 0 else mine)
        rows = Rows.of(trials[group], alphas[group] if alpha.ndim else alphas)
        parts.append(evaluate(rows, row[place] - group.start, *_flat(points, shape, place)))
        places.append(place)
    order = np.empty(math.prod(shape), int)
    order[np.concatenate(places)] = np.arange(order.size)
    return on_host(lambda xp, *pieces: xp.concatenate(pieces)[order].reshape(shape), *parts)


def distinct_pairs(x: Checked, n: Checked) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The distinct lower limits that many whole (x, n) and their mirror images need.

    Gives their x and n, and the index of each limit among them, if a bitmap can find them.
    """
    if namespace(x, n) is not np or np.broadcast(x, n).size <= 2**12 or staging():
        return None
    if not n.max() - n.min() <= 4 * math.sqrt(np.broadcast(x, n).size):  # NaN fails this too
        return None
    if any(v.dtype.kind == "f" and (np.floor(v) != v).any() for v in (x, n)):
        return None
    x, n = np.broadcast_arrays(x.astype(np.int64, copy=False), n.astype(np.int64, copy=False))
    least, most = int(n.min()), int(n.max())
    span = (most - least + 1) * (most + 1)
    if span > 16 * x.size:
        return None
    start = (n - least) * (most + 1)
    keys, seen = np.stack([start + x, start + n - x]), np.zeros(span, bool)
    seen[keys] = True
    row, outcome = np.divmod(np.flatnonzero(seen), most + 1)
    return outcome, row + least, (np.cumsum(seen) - 1)[keys]
