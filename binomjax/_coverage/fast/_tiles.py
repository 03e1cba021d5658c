"""A concrete matrix on the CPU as a few long scans, in bounded memory.

The short scans of `_blocks` would not do here. For 1,000 by 1,000 their first rows take 50 ms in
NumPy or 3 s to compile, where all of a long scan takes 10 ms after 0.3 s. In float64 it keeps its
precision, and it runs on tiles of a fixed shape, so that a new size compiles nothing.

The columns are taken in bands, and the distinct n of a band in stretches that lie close together.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._core._outcomes import Outcomes
from ..._core._prob import FLOAT32_COUNT, OddsRange, Prob
from ..._execution import AnyArray, launch, result_dtype, xp
from ..._intervals._method import Method
from .._runs import Index, keys_for, run_of, search_is_cheaper
from .._statistics import EXCLUDES, LIES_WITHIN, Statistic
from .._table import Table
from ._ends import Ends, Found, Searched, Tabled, at_cells, has_formula_tracker
from ._scan import Output, State, Tracker, scan, start, start_from_nothing
from ._traced import FEWEST_ROWS
from ._trackers import BetaTail, LookUp, first_memory

_HEIGHT = 256  # of a tile
_BAND = 2**14  # columns at a time
_CELLS = 2**20  # that are computed directly at a time
_TABLE_ENTRIES = 2**20  # in the table of one stretch
_STEPS_A_CELL = 16  # of a scan, that cost as much as one cell does directly
_STEPS_A_START = 64  # that are taken from no trials, to spare the search and tails of a first row


class Grid(NamedTuple):
    """An event, a row of proportions, and `nulls` that are rows too or are scalars."""

    event: Statistic
    method: Method
    alpha: AnyArray
    at: Prob
    nulls: tuple[Prob, ...]
    directly: Callable[..., Any]  # of n, at and the nulls: whatever the scan does not give

    @property
    def columns(self) -> int:
        return self.at.p.size

    @property
    def tile_width(self) -> int:
        return 1024 if self.columns > 512 else 256

    def band(self, columns: slice) -> "Grid":
        at, nulls = jax.tree.map(lambda v: v[:, columns] if v.ndim else v, (self.at, self.nulls))
        return self._replace(at=at, nulls=nulls)


class _Patch(NamedTuple):
    """Some results, and their places among the n of a stretch and among the columns."""

    rows: Any
    columns: Any
    values: list[np.ndarray]


def _searched(grid: Grid, ns: np.ndarray) -> Ends:
    return Searched(grid.method, grid.method.tolerance(), grid.alpha, grid.nulls[0])


def _tabled(grid: Grid, ns: np.ndarray) -> Ends:
    method = grid.method
    table = Table.of(method, Outcomes.of(ns), grid.alpha)
    keys, tolerance = keys_for(method, table, grid.nulls[0])
    index = Index.of(table, keys)
    if not method.is_monotone_at(grid.alpha):
        index = index._replace(sizes=np.where(table.any_in_row(table.falls()), 0, index.sizes))
    return Tabled(np.arange(ns.size)[:, None], grid.nulls[0], tolerance, index)


def _found(grid: Grid, ns: np.ndarray) -> Ends:
    return Found(run_of(grid.method, ns[:, None], grid.alpha, *grid.nulls))


_Source = Callable[[Grid, np.ndarray], Ends]


def _quickest_source(grid: Grid, ns: np.ndarray) -> _Source:
    """Of the runs at these rising n."""
    null, *others = grid.nulls
    if others or not null.p.ndim:
        return _found
    if has_formula_tracker(grid.method, grid.alpha):
        return _searched
    too_long = 2 * FEWEST_ROWS * ns[-1] > _TABLE_ENTRIES
    if too_long or search_is_cheaper(grid.method, ns[:, None], grid.alpha, null):
        return _found
    return _tabled


def _longest_stretch(grid: Grid) -> int:
    """The trials between fresh starts, which bound the rounding error."""
    one_tail = len(grid.nulls) > 1 or grid.method.alternative != "two-sided"
    falls_steeply = grid.event in (EXCLUDES, LIES_WITHIN) and one_tail  # and soon loses its digits
    return _HEIGHT if falls_steeply else 2048


def _stretches(grid: Grid, ns: np.ndarray, source: _Source) -> Iterator[slice]:
    """The groups of these rising n for which a scan is quicker than two tails for each cell."""
    # Each of these numbers the n by group, and a stretch lies within one group of each.
    groupings = [(ns - 1) // _longest_stretch(grid)]
    if source is _tabled:
        room = _TABLE_ENTRIES - (ns[-1] + 1)  # the last row of a group can cross its line
        groupings.append(np.cumsum(ns + 1) // room)
    if source is _found and any(null.p.ndim for null in grid.nulls):  # a run for every cell
        groupings.append(np.arange(ns.size) * grid.columns // (4 * _CELLS))
    widest_gap = _STEPS_A_CELL * min(grid.columns, grid.tile_width) // grid.tile_width
    apart = (np.diff(ns) > widest_gap) | np.diff(groupings).any(0)
    for first, stop in itertools.pairwise([0, *(np.flatnonzero(apart) + 1), ns.size]):
        if stop - first >= FEWEST_ROWS:
            yield slice(first, stop)


class _Start(NamedTuple):
    """Where a scan begins, and all that it reads on its way."""

    n: AnyArray
    state: State
    value: Any  # the event's probability there
    tracker: Tracker
    at: Prob  # for the two sides
    given: Any  # to the tracker, at each n of the stretch


def _with_fixed_size(tracker: Tracker) -> Tracker:
    """So that a table of another length compiles nothing."""
    if not isinstance(tracker, LookUp):
        return tracker
    keys = xp.empty((2, _TABLE_ENTRIES), float)  # the scan reads the rest only to discard it
    for padded, own in zip(keys, tracker.keys, strict=True):
        padded[: own.size] = own
    return tracker._replace(keys=OddsRange(*keys))


def _begin(grid: Grid, ns: np.ndarray, ends: Ends) -> tuple[_Start, list[np.ndarray]]:
    """The start of a stretch, and the results at its first n if the scan is not to give them."""
    tracker = _with_fixed_size(ends.tracker())
    # A prior with weight of its own need not accept x = 0 of no trials.
    has_prior = isinstance(tracker, BetaTail) and tracker.shift_a > 0
    if ns[0] <= _STEPS_A_START and not has_prior:
        n, first_row = np.float64(0), []
        state, value = start_from_nothing(grid.event, grid.at)
    else:
        n = ns[0]
        run = at_cells(ends, 0, np.arange(grid.columns)[None]).run(n)
        tails = run.tails(n, grid.at)
        first_row = jax.tree.leaves(grid.event.of_tails(run, tails))
        state, value = start(grid.event, run, tails, n, grid.at)
    state = state._replace(memory=first_memory(tracker, n, state.k))
    both = Prob.pair(grid.at, grid.at.mirrored())
    return _Start(n, state, value, tracker, both, ends.per_row(ns[:, None])), first_row


def _in_columns(begun: _Start, left: int, width: int) -> _Start:
    """Each array that has columns, at `width` of them. Past the end, the last is repeated."""

    def cut(leaf: Any) -> Any:
        if np.ndim(leaf) < 2 or leaf.shape[-1] == 1:
            return leaf
        return leaf.take(np.arange(left, left + width), -1, mode="clip")

    return jax.tree.map(cut, begun)


def _down_the_tiles(grid: Grid, ns: np.ndarray, begun: _Start, left: int) -> Iterator[_Patch]:
    """One column of tiles, each of which goes on from the last."""
    own = _in_columns(begun, left, grid.tile_width)
    width = min(grid.tile_width, grid.columns - left)
    how = {"output": Output(grid.event), "lanes": _HEIGHT * grid.tile_width}
    state = own.state
    for top in np.arange(own.n + 1, ns[-1] + 1, _HEIGHT):
        steps = top + np.arange(_HEIGHT)
        # Between the n that are wanted, the scan heads for the ends of the next one.
        ahead = ns.searchsorted(steps).clip(max=ns.size - 1)
        given = jax.tree.map(lambda values, ahead=ahead: values[ahead, None], own.given)
        rows = steps[:, None, None], given
        state, tile = launch(scan, state, rows, own.tracker, own.at, own.value, **how)

        wanted = slice(*ns.searchsorted([top, top + _HEIGHT]))
        taken = (ns[wanted] - top).astype(int)
        if taken.size and taken[-1] < taken.size:  # they have no gaps, so nothing need be copied
            taken = slice(taken.size)
        values = [part[taken, 0, :width] for part in jax.tree.leaves(tile)]
        yield _Patch(wanted, slice(left, left + width), values)


def _lost_cells(patch: _Patch) -> np.ndarray:
    """Their rows, and their columns."""
    is_lost = functools.reduce(np.logical_or, map(np.isnan, patch.values))
    rows, columns = np.divmod(np.flatnonzero(is_lost), is_lost.shape[1])
    return np.stack([patch.rows.start + rows, patch.columns.start + columns])


def _scanned(grid: Grid, ns: np.ndarray, source: _Source) -> Iterator[_Patch]:
    """A whole stretch of rising n. A later patch mends an earlier one."""
    ends = source(grid, ns)
    begun, first_row = _begin(grid, ns, ends)
    if first_row:
        patch = _Patch(slice(0, 1), slice(0, grid.columns), first_row)
        yield patch
        yield from _mended(grid, ns, ends, *_lost_cells(patch))
    for left in range(0, grid.columns, grid.tile_width):
        lost = []
        for patch in _down_the_tiles(grid, ns, begun, left):
            yield patch
            lost.append(_lost_cells(patch))
        yield from _mended(grid, ns, ends, *np.concatenate(lost, 1))


def _mended(
    grid: Grid, ns: np.ndarray, ends: Ends, rows: np.ndarray, columns: np.ndarray
) -> Iterator[_Patch]:
    """These cells, computed directly."""
    if not rows.size:
        return
    own_ends, at = at_cells((ends, grid.at), rows, columns)
    run = own_ends.run(ns[rows])
    yield _Patch(rows, columns, jax.tree.leaves(grid.event.of_run(run, ns[rows], at)))
    no_run = np.broadcast_to(np.isnan(run.before + run.last), rows.shape)
    if no_run.any():  # the limits fall at these n, or a null is missing
        rows, columns = rows[no_run], columns[no_run]
        at, nulls = at_cells((grid.at, grid.nulls), rows, columns)
        yield _Patch(rows, columns, jax.tree.leaves(grid.directly(ns[rows], at, *nulls)))


def _fill_band(grid: Grid, n: np.ndarray, results: list[np.ndarray]) -> None:
    def write(rows: Any, columns: Any, values: list[np.ndarray]) -> None:
        for result, value in zip(results, values, strict=True):
            result[rows, columns] = value

    distinct, first_row, which = np.unique(n, return_index=True, return_inverse=True)
    is_scanned = np.zeros(distinct.size, bool)
    # Above 2**24, another rule tells whether p is on a limit.
    fit = np.flatnonzero((distinct >= 1) & (distinct <= FLOAT32_COUNT))
    if fit.size:
        source = _quickest_source(grid, distinct[fit])
        for stretch in _stretches(grid, distinct[fit], source):
            own = fit[stretch]
            for patch in _scanned(grid, distinct[own], source):
                write(first_row[own][patch.rows], patch.columns, patch.values)
            is_scanned[own] = True

    others, height = first_row[~is_scanned], max(_CELLS // grid.columns, 1)
    for top in range(0, others.size, height):
        rows = others[top : top + height]
        write(
            rows, slice(None), jax.tree.leaves(grid.directly(n[rows, None], grid.at, *grid.nulls))
        )
    for repeat in np.flatnonzero(first_row[which] != np.arange(n.size)):
        write(repeat, slice(None), [result[first_row[which[repeat]]] for result in results])


def in_tiles(grid: Grid, n: np.ndarray) -> Any:
    """The event's probability, with a row for each n."""
    kinds = jax.tree.structure(grid.event.value)
    results = [xp.empty((n.size, grid.columns), result_dtype()) for _ in range(kinds.num_leaves)]
    for left in range(0, grid.columns, _BAND):
        band = slice(left, left + _BAND)
        _fill_band(grid.band(band), n.astype(float), [result[:, band] for result in results])
    missing = np.isnan(grid.at.p + sum(null.p for null in grid.nulls))
    for result in results:  # a scan from no trials never asks whether a null is missing
        result[:, np.flatnonzero(missing)] = math.nan
    return kinds.unflatten(results)
