"""Four ways for the scan to learn where the accepted run ends, from the quickest to the slowest.

Each has `next`, which runs inside the scan, and a function that sets it up for a stretch of n.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from ..._core._outcomes import Outcomes
from ..._core._prob import Prob
from ..._execution import AnyArray, launch, xp
from ..._intervals._method import Method
from ...special._binomial import pmf
from ...special._elementary import critical_value
from .._runs import Run, by_table, comparable, farthest_odds, run_of, search_is_cheaper
from .._table import Table
from ._scan import State, one_more

TABLE_ENTRIES = 2**20


class Grid(NamedTuple):
    """A row of proportions, and `nulls` that are rows too or are scalars."""

    method: Method
    alpha: AnyArray
    at: Prob
    nulls: tuple[Prob, ...]

    def columns(self, index: Any) -> "Grid":
        nulls = tuple(null.take(index) if null.p.ndim else null for null in self.nulls)
        return self._replace(at=self.at.take(index), nulls=nulls)


class Plan(NamedTuple):
    """What the scan of one stretch of n needs."""

    ends: Any
    run: Callable[[AnyArray, AnyArray], Run]  # at some of the n and columns, without the scan
    given: Callable[[np.ndarray, slice], Any] = lambda steps, columns: None
    memory: Callable[[AnyArray, AnyArray], Any] = lambda n, k: None  # to start with


def _searched(grid: Grid) -> Callable[[AnyArray, AnyArray], Run]:
    return lambda n, j: run_of(grid.method, n, grid.alpha, *grid.columns(j).nulls)


def _reach(grid: Grid, ns: np.ndarray) -> tuple[Prob, AnyArray]:
    """For each side, the highest limit that counts, and whether every limit does."""
    odds = farthest_odds(grid.method.tolerance(), grid.nulls[0], ns[-1], xp.sides(1))
    one_sided = np.array([[grid.method.alternative == side] for side in ("less", "greater")])
    return Prob.from_odds(odds), one_sided | (odds == math.inf)


class _Inverse(NamedTuple):
    outcome_at: Callable[..., Array]
    at: Prob
    z: Array
    every: Array  # 1 where every outcome is reached

    def next(self, state: State, n: Array, _: None) -> tuple[Array, None]:
        x = self.outcome_at(n, self.at, self.z)
        doubt = 1.5e-8 + 32 * xp.eps(x) * (x + self.z**2)  # bounds the error of x
        least, most = (xp.clip(xp.floor(end), -1, n) for end in (x - doubt, x + doubt))
        return xp.no_fuse(xp.where(self.every > 0, n, (least + most) / 2)), None


def by_inverse(grid: Grid, ns: np.ndarray) -> Plan:
    """From a closed form for the real x whose lower limit is p."""
    method: Any = grid.method
    (at, every), z = _reach(grid, ns), critical_value(method.tail(grid.alpha))
    return Plan(_Inverse(method.outcome_at, at, z, every), _searched(grid))


class _BetaTail(NamedTuple):
    shift_a: Array
    shift_b: Array
    lean: Array
    at: Prob
    tail: Array  # -1 where every outcome is reached

    def next(self, state: State, n: Array, _: None) -> tuple[Array, Any]:
        below, mass = state.memory
        a, b = (state.k + 1) + self.shift_a, ((n - 1) - state.k) + self.shift_b
        surplus = below + self.lean * (a - b) * mass - self.tail
        # In doubt the end moves. One more failure raises the tail by more than the doubt, so it is
        # right again as soon as it has stayed.
        doubt = 1e-11 * self.tail + 1e-14
        end = xp.no_fuse(state.k + xp.where(surplus > doubt, 1, xp.where(surplus > -doubt, 0.5, 0)))
        change, mass = one_more(a, b, mass, end > state.k, self.at)
        return end, (below + change, mass)


def by_beta_tail(grid: Grid, ns: np.ndarray) -> Plan:
    """A limit is at or below p if the method's beta tail at p is at least the level's.

    That tail obeys the scan's own recurrence, so no limit is solved. These limits are interlaced,
    so an end moves by 0 or 1.
    """
    method: Any = grid.method
    shift_a, shift_b, lean = np.array(method.beta_tail, float)
    at, every = _reach(grid, ns)

    def memory(n: AnyArray, k: AnyArray) -> tuple[Array, Array]:
        if n == 0:  # where shift_a is 0, and shift_b is 0 or 1
            return at.p * shift_b, at.p * at.q**shift_b
        a, b = (k + 1) + shift_a, (n - k) + shift_b
        mass = launch(pmf, a, a + b, at) / (a + b)
        tail = launch(method.tail_at, k + 1, n - k, at, *method.formula.params).p
        return tail - lean * (a - b) * mass, mass

    tail = xp.where(every, -1, method.tail(grid.alpha))
    return Plan(_BetaTail(shift_a, shift_b, lean, at, tail), _searched(grid), memory=memory)


class _LookUp(NamedTuple):
    keys: Array  # of the lower limits, and from `TABLE_ENTRIES` on the negatives of the upper ones
    sure: Array  # a key up to this is reached at every n of the stretch,
    possible: Array  # and one above this at none

    def next(self, state: State, _: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        (start, n), failures = row, xp.sides(1)
        origin, step = xp.where(failures, start + n + TABLE_ENTRIES, start), 1 - 2 * failures

        def key(x: Array) -> Array:
            found = xp.take_clipped(self.keys, xp.as_index(origin + step * x))
            return xp.no_fuse(xp.where(x < 0, -math.inf, xp.where(x > n, math.nan, found)))

        ahead = key(state.k + 1)
        moves = ahead <= self.sure
        other = key(xp.where(moves, state.k + 2, state.k))
        stays = ~(ahead <= self.possible) & (other <= self.sure)
        move = xp.where(moves, xp.where(other <= self.possible, 0.5, 1), xp.where(stays, 0, -0.5))
        return xp.no_fuse(state.k + move + 0 * start), None


def by_look_up(grid: Grid, ns: np.ndarray) -> Plan:
    """From the table of all the limits, of which the scan reads two for each end."""
    method, (null,) = grid.method, grid.nulls
    table = Table.of(method, Outcomes.of(ns), grid.alpha)
    unusable = table.missing()
    if not method.is_monotone_at(grid.alpha):
        unusable = unusable | table.any_in_row(table.falls())
    starts = np.where(unusable, math.nan, table.outcomes.starts)
    keys = xp.empty((2, TABLE_ENTRIES), float)  # the scan reads the rest only to discard it
    keys[0, : table.keys.low.size] = table.keys.low
    np.negative(table.keys.high, out=keys[1, : table.keys.low.size])
    nears = (method.tolerance().around(null, n) for n in (ns[-1], ns[0]))
    ends = _LookUp(keys.ravel(), *(xp.stack([near.high, -near.low]) for near in nears))

    def run(n: AnyArray, j: AnyArray) -> Run:
        row = ns.searchsorted(n)
        return by_table(
            table, row, n + 0 * starts[row], *comparable(method, table, n, null.take(j))
        )

    return Plan(ends, run, lambda steps, _: (starts[_next(ns, steps)], ns[_next(ns, steps)]))


def _next(ns: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Between the n that are wanted, the scan heads for the ends of the next one."""
    return ns.searchsorted(steps).clip(max=ns.size - 1)


class _Found(NamedTuple):
    def next(self, state: State, n: Array, ends: Array) -> tuple[Array, None]:
        return ends, None


def found_first(grid: Grid, ns: np.ndarray) -> Plan:
    """All the runs are found beforehand, which for a single null is one for each n."""
    before, last = np.broadcast_arrays(*run_of(grid.method, ns[:, None], grid.alpha, *grid.nulls))
    ends = np.stack([last, (ns[:, None] - 1) - before], 1)

    def given(steps: np.ndarray, columns: slice) -> np.ndarray:
        own = ends[_next(ns, steps), :, columns if ends.shape[2] > 1 else slice(1)]
        return own if ends.shape[2] == 1 else padded(own, columns.stop - columns.start)

    def run(n: AnyArray, j: AnyArray) -> Run:
        place = ns.searchsorted(n), j * (ends.shape[2] > 1)
        return Run(before[place], last[place])

    return Plan(_Found(), run, given)


def padded(values: np.ndarray, width: int) -> np.ndarray:
    """With the last column repeated, up to this width."""
    tile = xp.empty((*values.shape[:-1], width), float)
    tile[..., : values.shape[-1]], tile[..., values.shape[-1] :] = values, values[..., -1:]
    return tile


def quickest(grid: Grid, ns: np.ndarray) -> Callable[[Grid, np.ndarray], Plan]:
    method, (null, *others) = grid.method, grid.nulls
    if others or not null.p.ndim:
        return found_first
    if method.lower and (tail := method.tail(grid.alpha)) < 0.5:
        if method.exact_inverse:
            return by_inverse
        if method.beta_tail and tail >= 1e-6:  # a smaller one drowns in the rounding errors
            return by_beta_tail
    if 32 * ns[-1] > TABLE_ENTRIES or search_is_cheaper(method, ns[:, None], grid.alpha, null):
        return found_first
    return by_look_up
