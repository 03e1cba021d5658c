"""All n + 1 outcomes, for many n at once, laid end to end in one array.

Each n has a row, and each of its outcomes an entry. For n = 2 and n = 1:

    x     0 1 2 0 1        trials  2 1
    n     2 2 2 1 1        starts  0 3
    row   0 0 0 1 1

To bound memory, rows are worked on in groups. `per_row` is for a result that belongs to a whole
row, such as a minimum over p. `per_point` is for one at given points, many of which share a row.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from .._execution import (
    AnyArray,
    concrete,
    gathered,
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
        return Outcomes(
            x=np.arange(float(lengths.sum())) - starts.astype(float).repeat(lengths),
            n=trials.astype(float).repeat(lengths),
            row=np.arange(trials.size).repeat(lengths),
            trials=trials.astype(float),
            starts=starts,
        )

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

    return xp.skipping_missing(entries, missing=False, args=(row, x), stand_ins=(0, 0))


def look_up(starts: AnyArray, columns: T, row: AnyArray, x: AnyArray) -> T:
    """The entries of outcome x in this row of a table, or NaN where x is missing."""
    return launch(_entries, row, x, table=(starts, columns), cost=0.25, computes=False)


def concrete_trials(n: AnyArray, user: str) -> np.ndarray:
    """n as NumPy's floats. If it is traced, the error says that `user` needs it."""
    known = concrete(n)
    if known is None:
        raise TypeError(
            f"{user} needs a table of all n + 1 intervals, so n must be concrete: under jit or "
            "vmap, close over n or mark it static, and pass many n as one array. If n comes from "
            "counts, pass the outcomes as booleans, whose number is known"
        )
    return known.astype(np.float64)


def flat_points(values: Any, shape: tuple[int, ...], index: Any) -> Any:
    """Pytree leaves broadcast, flattened and indexed. Scalars stay scalars."""

    def select(leaf: AnyArray) -> AnyArray:
        return xp.broadcast_to(leaf, shape).reshape(-1)[index] if leaf.ndim else leaf

    return jax.tree.map(select, values)


def _groups(trials: np.ndarray, most: int) -> Iterator[slice]:
    """Consecutive rows with up to `most` entries in all, or one row that has more."""
    ends = np.cumsum(trials + 1)
    start = 0
    while start < trials.size:
        first_entry = ends[start] - (trials[start] + 1)
        fitting = int(np.searchsorted(ends, first_entry + most, side="right"))
        stop = max(start + 1, fitting)
        yield slice(start, stop)
        start = stop


def _usable(n: np.ndarray) -> np.ndarray:
    """Missing rows are computed as the least n present, and masked afterwards.

    Empty input gets one row, since only an evaluation shows what structure the results have.
    """
    if not n.size:
        return np.ones(1)
    present = n[n > 0]
    stand_in = present.min() if present.size else 1
    return np.where(n > 0, n, stand_in)


@numpy_between_kernels()
def per_row(evaluate: Callable[..., T], n: np.ndarray, alpha: AnyArray, *extras: Any) -> T:
    """`evaluate(outcomes, alpha, *extras)`, which gives one result a row, over broadcast arguments.

    The extras arrive with one value a row. So does `alpha`, unless it is a scalar.
    """
    alpha, extras = gathered((alpha, extras))  # a table is built whole, whatever their sharding
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves((n, alpha, extras))))
    n = np.broadcast_to(n, shape)
    if not n.size:  # stand-ins for the one row that `_usable` makes
        alpha, extras = jax.tree.map(lambda _: np.asarray(0.5), (alpha, extras))
    trials = _usable(n.ravel())

    def on_group(group: slice) -> T:
        own_trials = trials[group]
        own_extras = flat_points(extras, shape, group)
        own_extras = jax.tree.map(lambda leaf: xp.broadcast_to(leaf, own_trials.shape), own_extras)
        return evaluate(Outcomes.of(own_trials), flat_points(alpha, shape, group), *own_extras)

    def join(*pieces: Any) -> Any:
        joined = xp.concatenate(pieces)[: n.size].reshape(shape)
        return xp.where(n > 0, joined, np.nan)

    parts = [on_group(group) for group in _groups(trials, _GROUP)]
    return jax.tree.map(join, *parts)


def _distinct_rows(n: np.ndarray, alpha: AnyArray) -> tuple[np.ndarray, AnyArray, np.ndarray]:
    """The n and the α of each row, and the row of each element of `n`.

    `n` has been broadcast against `alpha`. A scalar α stays a scalar.
    """
    trials = _usable(n.ravel())
    if not n.size:
        return trials, np.asarray(0.5), np.zeros(n.shape, int)
    if not alpha.ndim:
        _, first, row = np.unique(trials, return_index=True, return_inverse=True)
        return trials[first], alpha, row.reshape(n.shape)

    known = concrete(alpha)
    if known is None:  # traced levels cannot be compared, so each element gets a row
        return trials, flat_points(alpha, n.shape, slice(None)), np.arange(n.size).reshape(n.shape)
    alphas = flat_points(known, n.shape, slice(None))
    pairs = trials + 1j * np.nan_to_num(alphas)  # complex numbers sort by n, and then by α
    _, first, row = np.unique(pairs, return_index=True, return_inverse=True)
    return trials[first], alphas[first], row.reshape(n.shape)


def per_point(
    evaluate: Callable[..., T], user: str, given: AnyArray, alpha: AnyArray, *points: Any
) -> T:
    """`evaluate(outcomes, alpha, row, n, *points)`, for points that each have the `given` n.

    Each distinct (n, α) gets one row of the outcomes. A missing point has NaN for its n.
    `user` is what an error names, if n is traced.
    """
    n = concrete_trials(given, user)
    n = np.broadcast_to(n, np.broadcast_shapes(n.shape, alpha.shape))
    trials, alphas, row = _distinct_rows(n, alpha)
    present = n > 0
    model = given if given.shape == n.shape else alpha  # whose sharding the results should have

    def on_group(group: slice, row: np.ndarray, present: np.ndarray, points: Any) -> T:
        """`row` counts from the start of the group."""
        outcomes = Outcomes.of(trials[group])
        own_alphas = alphas[group] if alphas.ndim else alphas
        own_n = np.where(present, outcomes.trials[row], np.nan)
        return evaluate(
            outcomes, own_alphas, sharded_like(row, model), sharded_like(own_n, model), *points
        )

    most = _GROUP if runs_on_cpu(given, points) else _DEVICE_GROUP
    groups = list(_groups(trials, most))
    if len(groups) == 1:
        return on_group(groups[0], row, present, points)

    # Each group takes the points whose rows it has. A column of n against a row of points stays
    # so, which expected lengths need in order to be matrix products. Anything else is flattened.
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves((row, points))))
    is_column = row.ndim == len(shape) and row.size == len(row)
    keeps_shape = is_column and _shared_by_rows(points, shape)
    if not keeps_shape:
        row = np.broadcast_to(row, shape).ravel()
        present = np.broadcast_to(present, shape).ravel()

    parts = []
    places = []
    for group in groups:
        place = np.flatnonzero((row >= group.start) & (row < group.stop))
        own_points = points if keeps_shape else flat_points(points, shape, place)
        parts.append(on_group(group, row[place] - group.start, present[place], own_points))
        places.append(place)

    order = np.empty(row.size, int)  # where each place has ended up among the parts
    order[np.concatenate(places)] = np.arange(row.size)
    return jax.tree.map(lambda *pieces: xp.concatenate(pieces)[order].reshape(shape), *parts)


def _shared_by_rows(points: Any, shape: tuple[int, ...]) -> bool:
    """Whether no point varies along the first axis."""
    return all(leaf.ndim < len(shape) or leaf.shape[0] == 1 for leaf in jax.tree.leaves(points))
