"""The shortest monotone intervals whose coverage never falls below the level.

As p grows, the accepted run of outcomes m0..m1 moves up, and mean length is the integral over p of
the run's prior-predictive mass. Dynamic programming on a grid of p picks the sequence of runs.
Each run holds the level on one range of p, whose ends are then solved for exactly, and the best
switch points within those ranges are a small isotonic problem.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jax import Array

from .._core._prob import Prob
from .._coverage._peak import peak
from .._execution import launch, xp
from .._intervals._two_tailed import last_crossing
from ..special._binomial import outside
from ..special._inverse import beta_quantile_logit

_NEGLIGIBLE = 1e-9  # of prior-predictive mass


def _first_valid(m0: Array, m1: Array, n: Array, alpha: Array) -> Prob:
    """The least p at which P(m0 <= X <= m1) reaches 1 - α; its peak if it never does."""
    reach = xp.log(n / (alpha * (1 - alpha))) + 2 + xp.zeros_like(m0)
    top = xp.clip(peak(m0, m1, n).logit(), -reach, reach)
    ever = (m0 > 0) & (outside(m0 - 1, m1, n, Prob.from_logit(top)) <= alpha)
    # The lower tail alone must have fallen to α.
    start = -beta_quantile_logit(n - m0 + 1, xp.maximum(m0, 1), alpha) - 1e-9
    start = xp.where(ever, xp.clip(start, -reach, top), top)
    u = last_crossing(m0 - 1, m1, n, alpha, start, top, rising=False)
    return Prob.from_logit(u).replaced(m0 == 0, 0)


def _valid_ranges(runs: np.ndarray, n: int, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """For each run (m0, m1), the range of p on which it holds the level."""
    distinct, index = np.unique(runs, axis=0, return_inverse=True)
    both = np.stack([distinct, n - distinct[:, ::-1]])
    ends = launch(_first_valid, both[..., 0], both[..., 1], np.asarray(n), alpha=np.asarray(alpha))
    return np.asarray(ends.p)[0, index.ravel()], np.asarray(ends.q)[1, index.ravel()]


class _Cell(NamedTuple):
    """The runs worth considering between two grid points, as a matrix over (m0, m1)."""

    m0: np.ndarray
    m1: np.ndarray
    certain: np.ndarray  # holds the level throughout the cell
    possible: np.ndarray  # may hold it somewhere; the widest runs stand for all wider ones


def _tails(n: int, grid: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """P(X < x) and P(X > x) for every x, at each grid point. Good to 1e-11, relative."""
    x = np.arange(n + 1)
    log_factorial = np.array([math.lgamma(k + 1) for k in range(n + 1)])
    log_choose = log_factorial[-1] - log_factorial - log_factorial[::-1]
    padded = np.zeros(n + 3)
    for p in grid:
        if 0 < p < 1:
            exponent = log_choose + x * math.log(p / (1 - p)) + n * math.log1p(-p)
            np.exp(np.maximum(exponent, -600), out=padded[1:-1])
        else:
            padded[1:-1] = x == n * p
        yield padded[:-2].cumsum(), padded[:1:-1].cumsum()[::-1]


def _cells(n: int, alpha: float, grid: np.ndarray) -> Iterator[_Cell]:
    safe, loose = alpha * (1 - 1e-9), alpha * (1 + 1e-9)
    tails, first = _tails(n, grid), 0
    below_left, above_left = next(tails)
    for p, (below_right, above_right) in zip(grid[1:], tails, strict=True):
        # Four deviations beyond a one-sided bound, a longer run gains next to nothing.
        depth = int(4 * math.sqrt(n * p * (1 - p))) + 6
        last, least = (
            np.count_nonzero(below_right <= loose) - 1,
            np.count_nonzero(above_left > loose),
        )
        first = max(first, last - depth)
        m0, m1 = np.arange(first, last + 1), np.arange(least, min(n, least + depth) + 1)
        # A run's probability has one peak, so it is least at an end of the cell.
        certain = below_left[m0, None] <= safe - above_left[m1]
        certain &= below_right[m0, None] <= safe - above_right[m1]
        below, above = below_right[m0], above_left[m1]
        below[0] = above[-1] = 0
        yield _Cell(m0, m1, certain, below[:, None] <= loose - above)
        below_left, above_left = below_right, above_right


def _masses(cumulative: np.ndarray, cell: _Cell) -> np.ndarray:
    return cumulative[cell.m1 + 1] - cumulative[cell.m0, None]


def _cheapest_path(n: int, alpha: float, weights: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The runs from (0, 0) to (n, n), one outcome added or dropped at a time."""
    cumulative, moves = np.append(0, weights.cumsum()), []
    best, first, least = np.zeros((1, 1)), 0, 0
    for cell, width in zip(_cells(n, alpha, grid), np.diff(grid), strict=True):
        before = best.take(cell.m0 - first, 0, mode="clip").take(cell.m1 - least, 1, mode="clip")
        total = np.where(cell.certain, before + width * _masses(cumulative, cell), np.inf)
        down = np.minimum.accumulate(total, 0)
        best, first, least = np.minimum.accumulate(down, 1), cell.m0[0], cell.m1[0]
        # 0 where this run is the cheapest to come from, 1 to lower m0, 2 to lower m1
        moves.append((first, least, (total != best).view(np.int8) + (down != best)))

    visited = [(n, n)]
    for first, least, move in reversed(moves):
        m0, m1 = visited[-1]
        j, k = min(m0 - first, move.shape[0] - 1), min(m1 - least, move.shape[1] - 1)
        while move[j, k]:
            j, k = (j - 1, k) if move[j, k] == 1 else (j, k - 1)
        visited.append((first + j, least + k))
    path = [(0, 0)]
    for m0, m1 in reversed(visited):  # adding before dropping passes through valid runs only
        path += [(path[-1][0], m) for m in range(path[-1][1] + 1, m1 + 1)]
        path += [(m, m1) for m in range(path[-1][0] + 1, m0 + 1)]
    return np.array(path)


def _lower_bound(n: int, alpha: float, weights: np.ndarray, grid: np.ndarray) -> float:
    """The integral over p of the least mass of any run that holds the level there.

    The grid only finds the runs that contend in each cell. Their ranges are exact.
    """
    cumulative, contenders = np.append(0, weights.cumsum()), []
    for i, cell in enumerate(_cells(n, alpha, grid)):
        mass = _masses(cumulative, cell)
        to_beat = mass[cell.certain].min()
        # The run of all outcomes is valid everywhere, and carries the cell's fallback mass.
        contenders.append([[i], [0], [n], [to_beat if to_beat > _NEGLIGIBLE else 0]])
        if to_beat > _NEGLIGIBLE:
            j, k = np.nonzero(cell.possible & (mass < to_beat))
            m0 = np.where(j == 0, 0, cell.m0[j])
            m1 = np.maximum(m0, np.where(k == cell.m1.size - 1, n, cell.m1[k]))
            contenders.append([np.full(j.size, i), m0, m1, np.maximum(mass[j, k], 0)])
    index, m0, m1, mass = np.concatenate(contenders, axis=1)
    index = index.astype(int)
    ranges = np.clip(_valid_ranges(np.stack([m0, m1], 1), n, alpha), grid[index], grid[index + 1])
    breaks = np.unique(ranges)
    first, after = np.searchsorted(breaks, ranges)
    least = np.ones(breaks.size - 1)
    for offset in range((after - first).max()):
        inside = first + offset < after
        np.minimum.at(least, first[inside] + offset, mass[inside])
    return float(least @ np.diff(breaks))


def _isotonic(slopes: np.ndarray, earliest: np.ndarray, latest: np.ndarray) -> np.ndarray:
    """Minimise Σ slope · t over non-decreasing t within bounds, by pooling adjacent violators."""
    pools: list[tuple[float, int, float, float, float]] = []  # t, size, slope, earliest, latest
    for slope, start, stop in zip(slopes, earliest, latest, strict=True):
        size = 1
        while pools and pools[-1][0] > (start if slope > 0 else stop):
            _, count, more, other_start, other_stop = pools.pop()
            size, slope = size + count, slope + more
            start, stop = max(start, other_start), min(stop, other_stop)
        pools.append((start if slope > 0 else stop, size, slope, start, stop))
    return np.repeat([pool[0] for pool in pools], [pool[1] for pool in pools])


def shortest_valid(
    n: int, alpha: float, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Lower limits, upper limits and a lower bound on Σ weight · length."""
    costs = weights + _NEGLIGIBLE / n  # keeps even unlikely outcomes' intervals short
    grid = np.sin(np.linspace(0, math.pi / 2, 8 * n + 1025)) ** 2
    path = _cheapest_path(n, alpha, costs, grid)

    # An even grid misses runs that only just overlap. So search again, among the ends of the
    # ranges of the runs near that path, which is where the best switch points lie.
    shifts = np.mgrid[-2:3, -2:3].reshape(2, -1).T
    near = np.clip(path[:, None] + shifts, 0, n).reshape(-1, 2)
    ends = _valid_ranges(near[near[:, 0] <= near[:, 1]], n, alpha * (1 - 3e-9))
    path = _cheapest_path(n, alpha, costs, np.unique(np.concatenate([*ends, grid[::4]])))

    start, stop = _valid_ranges(path, n, alpha * (1 - 1e-11))
    adds = np.diff(path[:, 1]) > 0
    slopes = np.where(adds, -costs[path[1:, 1]], costs[path[:-1, 0]])
    switches = _isotonic(slopes, start[1:], stop[:-1])
    low, high = np.append(0, switches[adds]), np.append(switches[~adds], 1)
    return low, high, _lower_bound(n, alpha, weights, grid)
