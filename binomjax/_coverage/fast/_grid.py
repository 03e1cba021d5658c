"""An event's probability for a column of n against a row of p, on the CPU, in bounded memory.

Where the n lie close together they are scanned, which makes a coverage matrix about ten times as
fast as two tails for each cell would be. The scan runs on tiles of a fixed shape, so that a new
size compiles nothing.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from ..._core._prob import FLOAT32_COUNT, Prob
from ..._execution import AnyArray, launch, result_dtype, xp
from ...special._binomial import pmf
from .._runs import Tails
from .._statistics import COVERS, EXCLUDES, LIES_WITHIN, Statistic
from . import _ends
from ._ends import Grid, Plan
from ._scan import State, scan

_HEIGHT = 256  # of a tile
_BAND = 2**14  # columns at a time
_CELLS = 2**20  # that are computed directly at a time


def _width(grid: Grid) -> int:
    return 1024 if grid.at.p.size > 512 else 256


def _longest_stretch(event: Statistic, grid: Grid) -> int:
    """The trials between fresh starts, which bound the rounding error."""
    one_tail = len(grid.nulls) > 1 or grid.method.alternative != "two-sided"
    falls_steeply = event in (EXCLUDES, LIES_WITHIN) and one_tail  # and so soon loses its digits
    return _HEIGHT if falls_steeply else 2048


def _stretches(event: Statistic, grid: Grid, ns: np.ndarray, ends: Any) -> Iterator[slice]:
    """The groups of these rising n for which a scan is quicker than two tails for each cell."""
    columns, width = grid.at.p.size, _width(grid)
    blocks = [(ns - 1) // _longest_stretch(event, grid)]
    if ends is _ends.by_look_up:  # with room for a row that crosses the line, and one to start from
        blocks.append(np.cumsum(ns + 1) // (_ends.TABLE_ENTRIES - 2 * (ns[-1] + 1)))
    if ends is _ends.found_first and any(null.p.ndim for null in grid.nulls):
        blocks.append(np.arange(ns.size) * columns // (4 * _CELLS))
    apart = (np.diff(ns) > 16 * min(columns, width) // width) | np.diff(blocks).any(0)
    for start, stop in itertools.pairwise([0, *(np.flatnonzero(apart) + 1), ns.size]):
        if stop - start >= 16:
            yield slice(start, stop)


def _sides(at: Prob) -> Prob:
    return Prob(xp.stack(at), xp.stack(at[::-1]))


def _start(event: Statistic, grid: Grid, plan: Plan, n: AnyArray) -> tuple[State, Any]:
    """The state after n trials, and the event's probability there."""
    at, from_tails = _sides(grid.at), event.from_tails
    assert from_tails is not None
    zero = xp.zeros_like(at.p)
    travel = None if event is COVERS else zero  # coverage is seldom small, and this saves a fifth
    if n == 0:  # the one outcome is taken to be accepted
        start = from_tails(Tails(zero[0], zero[0] + 1, zero[0]))
        return State(zero, at.p, zero, travel, plan.memory(n, zero)), start
    run = plan.run(n, np.arange(grid.at.p.size))
    k = zero + xp.stack([run.last, (n - 1) - run.before])
    mass = launch(pmf, k + 1, n + 1, at) / (n + 1)
    below, inside, beyond = run.tails(n, grid.at)
    # A run that ends before it begins has a negative probability, which the scan adds to.
    inside = xp.where(run.before > run.last, math.nan, inside)
    return State(k, mass, zero, travel, plan.memory(n, k)), from_tails(Tails(below, inside, beyond))


def _scanned(
    event: Statistic, grid: Grid, ns: np.ndarray, ends: Any, directly: Callable[..., Any]
) -> Iterator[tuple[Any, Any, list[np.ndarray]]]:
    """Places among these rising n and among the columns, with the probabilities there."""
    origin = ns[0] - 1 if ns[0] > 64 else np.float64(0)
    if ends is _ends.by_beta_tail and (grid.method.beta_tail or (0,))[0]:
        origin = max(origin, np.float64(1))  # such a prior need not accept x = 0 of no trials
    plan = ends(grid, np.union1d(ns, [origin]) if origin else ns)
    state, start = _start(event, grid, plan, origin)
    if ns[0] == origin:
        yield 0, slice(None), jax.tree.leaves(start)
    tops, columns, width = np.arange(origin + 1, ns[-1] + 1, _HEIGHT), grid.at.p.size, _width(grid)

    for left in range(0, columns, width):
        own, missed = slice(left, left + width), []
        current, *settings = jax.tree.map(
            lambda v, own=own: _ends.padded(v[..., own], width) if _is_row(v, columns) else v,
            (state, plan.ends, _sides(grid.at), start),
        )
        how = {"from_tails": event.from_tails, "if_empty": event.if_empty, "lanes": _HEIGHT * width}
        for top in tops:
            steps = top + np.arange(_HEIGHT)
            current, tile = launch(scan, current, (steps, plan.given(steps, own)), *settings, **how)
            wanted = slice(*ns.searchsorted([top, top + _HEIGHT]))
            step = (ns[wanted] - top).astype(int)
            step = slice(step.size) if step.size and step[-1] < step.size else step
            parts = [part[step] for part in jax.tree.leaves(tile)]
            yield wanted, own, [part[:, : columns - left] for part in parts]
            lost = np.flatnonzero(functools.reduce(np.logical_or, map(np.isnan, parts)))
            missed.append(wanted.start * width + lost[lost % width < columns - left])

        i, j = np.divmod(np.concatenate(missed), width)
        if i.size:
            j = j + left
            run = plan.run(ns[i], j)
            yield i, j, jax.tree.leaves(event.of_run(run, ns[i], grid.at.take(j)))
            i, j = (index[np.isnan(run.before + run.last)] for index in (i, j))
        if i.size:  # the limits fall at these n
            part = grid.columns(j)
            yield i, j, jax.tree.leaves(directly(ns[i], part.at, *part.nulls))


def _is_row(leaf: Any, columns: int) -> bool:
    return np.shape(leaf)[-1:] == (columns,)


def _fill_band(
    event: Statistic,
    grid: Grid,
    n: np.ndarray,
    results: list[np.ndarray],
    directly: Callable[..., Any],
) -> None:
    def write(rows: Any, columns: Any, values: list[np.ndarray]) -> None:
        for result, value in zip(results, values, strict=True):
            result[rows, columns] = value

    distinct, rows, index = np.unique(n, return_index=True, return_inverse=True)
    left = np.ones(distinct.size, bool)
    # Above this n, a different rule tells whether p is on a limit.
    fit = np.flatnonzero((distinct >= 1) & (distinct <= FLOAT32_COUNT))
    ends = _ends.quickest(grid, distinct[fit]) if fit.size else None
    for stretch in _stretches(event, grid, distinct[fit], ends) if ends else ():
        own = fit[stretch]
        for i, j, values in _scanned(event, grid, distinct[own], ends, directly):
            write(rows[own][i], j, values)
        left[own] = False

    others, height = rows[left], max(_CELLS // grid.at.p.size, 1)
    for top in range(0, others.size, height):
        block = others[top : top + height]
        write(block, slice(None), jax.tree.leaves(directly(n[block, None], grid.at, *grid.nulls)))
    for row in np.flatnonzero(rows[index] != np.arange(n.size)):
        write(row, slice(None), [result[rows[index[row]]] for result in results])


def on_grid(event: Statistic, grid: Grid, n: np.ndarray, directly: Callable[..., Any]) -> Any:
    """A row for each n. `directly(n, at, *nulls)` gives whatever the scan does not."""
    kinds, shape = jax.tree.structure(event.value), (n.size, grid.at.p.size)
    results = [xp.empty(shape, result_dtype()) for _ in range(kinds.num_leaves)]
    for left in range(0, shape[1], _BAND):
        band = slice(left, left + _BAND)
        parts = [result[:, band] for result in results]
        _fill_band(event, grid.columns(band), n.astype(float), parts, directly)
    missing = np.isnan(grid.at.p + sum(null.p for null in grid.nulls))
    for result in results:  # the scan's comparisons take NaN for an answer
        result[:, np.flatnonzero(missing)] = math.nan
    return kinds.unflatten(results)
