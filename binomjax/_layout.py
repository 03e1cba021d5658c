"""Tables of all n + 1 outcomes, for many n at once, laid end to end in one array."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from ._execution import Checked, concrete, is_host, like, xp

T = TypeVar("T")

_GROUP = 2**21  # entries in one table, unless a single n needs more
_DEVICE_GROUP = 2**26  # for points on devices, which would have to be gathered into groups


class Layout(NamedTuple):
    """Where each outcome sits."""

    x: Checked  # for each entry: its outcome,
    n: Checked  # its number of trials,
    row: Checked  # and its row
    trials: Checked  # for each row: its number of trials,
    starts: Checked  # and its first entry

    @staticmethod
    def of(trials: np.ndarray) -> Layout:
        lengths = trials.astype(np.intp) + 1
        starts = np.cumsum(lengths) - lengths
        x = np.arange(float(lengths.sum())) - starts.astype(float).repeat(lengths)
        row = np.arange(trials.size).repeat(lengths)
        return Layout(x, trials.astype(float).repeat(lengths), row, trials.astype(float), starts)

    def mirror(self) -> Checked:
        """For each entry, the entry of outcome n - x."""
        return self.spread(self.starts) + xp.as_index(self.n - self.x)

    def spread(self, values: Checked) -> Checked:
        """One value a row as one value an entry. A scalar stays a scalar."""
        return xp.take(values, self.row) if values.ndim else values


class Row(NamedTuple):
    """For each point, the row of a table that it uses."""

    number: Checked
    n: Checked  # NaN for a missing point


def concrete_trials(n: Checked, user: str) -> np.ndarray:
    known = concrete(n)
    if known is None:
        raise TypeError(
            f"{user} needs a table of all n + 1 intervals, so n must be concrete: under jit or "
            "vmap, close over n or mark it static, and pass many n as one array"
        )
    return known.astype(np.float64)


def _flat(values: Any, shape: tuple[int, ...], index: Any) -> Any:
    """Pytree leaves broadcast, flattened and indexed. Scalars stay scalars."""

    def select(leaf: Checked) -> Checked:
        return xp.broadcast_to(leaf, shape).reshape(-1)[index] if leaf.ndim else leaf

    return jax.tree.map(select, values)


def _groups(trials: np.ndarray, most: int) -> Iterator[slice]:
    ends, start = np.cumsum(trials + 1), 0
    while start < trials.size:
        limit = ends[start] - trials[start] + most
        stop = max(start + 1, int(np.searchsorted(ends, limit)))
        yield slice(start, stop)
        start = stop


def _usable(n: np.ndarray) -> np.ndarray:
    """Missing rows are computed as the least n present, and masked afterwards."""
    present = n[n > 0]
    return np.where(n > 0, n, present.min() if present.size else 1) if n.size else np.ones(1)


def per_row(evaluate: Callable[..., T], n: np.ndarray, alpha: Checked, *extras: Any) -> T:
    """`evaluate(layout, alpha, *extras)`, which gives one result a row, over broadcast arguments.

    The extras arrive with one value a row, and `alpha` so or as a scalar.
    """
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves((n, alpha, extras))))
    n = np.broadcast_to(n, shape)
    if not n.size:
        alpha, extras = jax.tree.map(lambda _: np.asarray(0.5), (alpha, extras))
    trials, parts = _usable(n.ravel()), []
    for group in _groups(trials, _GROUP):
        own = trials[group]
        each = jax.tree.map(
            lambda v, s=own.shape: xp.broadcast_to(v, s), _flat(extras, shape, group)
        )
        parts.append(evaluate(Layout.of(own), _flat(alpha, shape, group), *each))

    def join(*pieces: Any) -> Any:
        return xp.where(n > 0, xp.concatenate(pieces)[: n.size].reshape(shape), np.nan)

    return jax.tree.map(join, *parts)


def per_point(
    evaluate: Callable[..., T], n: np.ndarray, alpha: Checked, *points: Any, model: Checked = None
) -> T:
    """`evaluate(layout, alpha, row, *points)`, where `row` is the `Row` of each point.

    Each distinct (n, α) gets one row. `model` is the array that n was read from, if it has devices.
    """
    row_shape = np.broadcast_shapes(n.shape, alpha.shape)
    n, known = np.broadcast_to(n, row_shape), concrete(alpha) if alpha.ndim else None
    trials = _usable(n.ravel())
    alphas = _flat(alpha if known is None else known, row_shape, slice(None))
    if not n.size:
        row, alphas = np.zeros(0, int), np.asarray(0.5)
    elif alpha.ndim and known is None:
        row = np.arange(trials.size)
    else:
        keys = trials + 1j * np.nan_to_num(alphas) if alpha.ndim else trials
        _, first, row = np.unique(keys, return_index=True, return_inverse=True)
        trials, alphas = trials[first], alphas[first] if alpha.ndim else alphas

    def on(group: slice, row: np.ndarray, present: np.ndarray, points: Any) -> T:
        layout = Layout.of(trials[group])
        own = Row(like(row, model), like(np.where(present, layout.trials[row], np.nan), model))
        return evaluate(layout, alphas[group] if alphas.ndim else alphas, own, *points)

    most = _GROUP if is_host(model, points) else _DEVICE_GROUP
    row, groups = row.reshape(row_shape), list(_groups(trials, most))
    if len(groups) == 1:
        return on(groups[0], row, n > 0, points)
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves((row, points))))
    if row.ndim == len(shape) and row.size == len(row) and _shared_by_rows(points, shape):
        # Each group keeps the form of a grid, which the CPU has quicker ways with.
        places = [np.flatnonzero((row >= g.start) & (row < g.stop)) for g in groups]
        parts = [
            on(g, row[place] - g.start, n[place] > 0, points)
            for g, place in zip(groups, places, strict=True)
        ]
    else:
        row, present = (np.broadcast_to(v, shape).ravel() for v in (row, n > 0))
        places = [np.flatnonzero((row >= g.start) & (row < g.stop)) for g in groups]
        parts = [
            on(g, row[place] - g.start, present[place], _flat(points, shape, place))
            for g, place in zip(groups, places, strict=True)
        ]
    order = np.empty(row.size, int)
    order[np.concatenate(places)] = np.arange(row.size)
    return jax.tree.map(lambda *pieces: xp.concatenate(pieces)[order].reshape(shape), *parts)


def _shared_by_rows(points: Any, shape: tuple[int, ...]) -> bool:
    return all(p.ndim < len(shape) or p.shape[0] == 1 for p in jax.tree.leaves(points))
