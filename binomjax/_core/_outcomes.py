"""Tables of all n + 1 outcomes, for many n at once, laid end to end in one array."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from .._execution import (
    AnyArray,
    concrete,
    launch,
    numpy_between_kernels,
    runs_on_cpu,
    sharded_like,
    xp,
)

T = TypeVar("T")

_GROUP = 2**21  # entries in one table, unless a single n needs more
_DEVICE_GROUP = 2**26  # for points on devices, which would have to be gathered into groups


class Outcomes(NamedTuple):
    """Where each outcome sits."""

    x: AnyArray  # for each entry: its outcome,
    n: AnyArray  # its number of trials,
    row: AnyArray  # and its row
    trials: AnyArray  # for each row: its number of trials,
    starts: AnyArray  # and its first entry

    @staticmethod
    def of(trials: np.ndarray) -> Outcomes:
        lengths = trials.astype(np.intp) + 1
        starts = np.cumsum(lengths) - lengths
        x = np.arange(float(lengths.sum())) - starts.astype(float).repeat(lengths)
        row = np.arange(trials.size).repeat(lengths)
        return Outcomes(x, trials.astype(float).repeat(lengths), row, trials.astype(float), starts)

    def mirror(self) -> AnyArray:
        """For each entry, the entry of outcome n - x."""
        return self.spread(self.starts) + xp.as_index(self.n - self.x)

    def spread(self, values: AnyArray) -> AnyArray:
        """One value a row as one value an entry. A scalar stays a scalar."""
        return xp.take(values, self.row) if values.ndim else values


def _entries(row: Array, x: Array, *, table: tuple[Array, Any]) -> Any:
    starts, columns = table

    def entries(row: Array, x: Array) -> Any:
        index = starts[xp.as_index(row)] + xp.as_index(x)
        return jax.tree.map(lambda column: column[index], columns)

    return xp.skipping_missing(entries, False, (row, x), (0, 0))


def look_up(starts: AnyArray, columns: T, row: AnyArray, x: AnyArray) -> T:
    """The entries of outcome x in this row of a table, or NaN where x is missing."""
    return launch(_entries, row, x, table=(starts, columns), cost=0.25)


def concrete_trials(n: AnyArray, user: str) -> np.ndarray:
    known = concrete(n)
    if known is None:
        raise TypeError(
            f"{user} needs a table of all n + 1 intervals, so n must be concrete: under jit or "
            "vmap, close over n or mark it static, and pass many n as one array"
        )
    return known.astype(np.float64)


def _flat(values: Any, shape: tuple[int, ...], index: Any) -> Any:
    """Pytree leaves broadcast, flattened and indexed. Scalars stay scalars."""

    def select(leaf: AnyArray) -> AnyArray:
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


@numpy_between_kernels()
def per_row(evaluate: Callable[..., T], n: np.ndarray, alpha: AnyArray, *extras: Any) -> T:
    """`evaluate(outcomes, alpha, *extras)`, which gives one result a row, over broadcast arguments.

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
        parts.append(evaluate(Outcomes.of(own), _flat(alpha, shape, group), *each))

    def join(*pieces: Any) -> Any:
        return xp.where(n > 0, xp.concatenate(pieces)[: n.size].reshape(shape), np.nan)

    return jax.tree.map(join, *parts)


def per_point(
    evaluate: Callable[..., T], user: str, given: AnyArray, alpha: AnyArray, *points: Any
) -> T:
    """`evaluate(outcomes, alpha, row, n, *points)`, for points that each have the `given` n.

    Each distinct (n, α) gets one row of the outcomes. A missing point has NaN for its n.
    """
    n = concrete_trials(given, user)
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
        outcomes = Outcomes.of(trials[group])
        own = (
            sharded_like(v, given) for v in (row, np.where(present, outcomes.trials[row], np.nan))
        )
        return evaluate(outcomes, alphas[group] if alphas.ndim else alphas, *own, *points)

    most = _GROUP if runs_on_cpu(given, points) else _DEVICE_GROUP
    row, groups = row.reshape(row_shape), list(_groups(trials, most))
    if len(groups) == 1:
        return on(groups[0], row, n > 0, points)
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves((row, points))))
    if row.ndim == len(shape) and row.size == len(row) and _shared_by_rows(points, shape):
        # Each group stays a column of n against a row of points, which expected lengths need
        # in order to be matrix products.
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
