"""The probability of runs on a grid of n and p, by Pascal's rule. It exists only for speed.

One more trial changes a tail by a single term, if its end stays or moves up by one. So each end of
a run is followed down a stretch of rows from directly computed tails, which bounds the rounding
error. Where an end gets away, or a result is a small difference, it is computed directly.
"""

import itertools
import math

import numpy as np
from jax import Array

from .._execution import Checked, aligned_empty, each_whole, elementwise, is_grid, xp
from .._prob import Prob
from ..special._binomial import pmf
from ._run_tails import run_tails

_STRETCH = 64
_LANES = 4096  # stretches times columns in one tile


def _walk(ends: Array, first: Array, at: Prob, start: Array, mass: Array, *, within: bool) -> Array:
    """Results for n from `first` on, which begin with `start`.

    `ends` has the shape (rows, 2, stretches, columns).
    For each end the state holds a count k, P(X = k + 1) in n + 1 trials, and how far P(X > k) has
    moved from where it started. The most that both have moved sets the size of the errors.
    """
    over_p, over_q = 1 / at.p, 1 / at.q

    def step(state: tuple[Array, ...], i: Array) -> tuple[tuple[Array, ...], Array]:
        (k, mass, moved, travel), n = state, first + xp.as_float(i, first)
        here, ahead = (xp.as_float(ends[xp.minimum(j, _STRETCH - 1)], first) for j in (i, i + 1))
        down, up = (mass * (count * (1 / (n + 1))) for count in (k + 1, k - n))
        term = xp.where(
            here == k - 1, down * over_p, xp.where(here == k + 1, up * over_q, math.nan)
        )
        change = moved + xp.where(here == k, 0, term)
        value = start + (change[0] - change[1] if within else change[1] - change[0])
        travel = xp.maximum(travel, xp.abs(change[0]) + xp.abs(change[1]))
        sound = value > 1e-3 * (start + travel) + 1e-100
        value = xp.where(sound, xp.minimum(value, 1), math.nan)
        moves = ahead > k
        mass = mass * xp.where(moves, at.p, at.q) * (n + 2) / xp.where(moves, k + 2, n + 1 - k)
        state = xp.where(moves, k + 1, k), mass, moved + xp.where(moves, up, down), travel
        return state, xp.where(here[0] >= here[1], 0 if within else 1, value)

    state = xp.as_float(ends[0], first), mass, xp.zeros_like(mass), xp.zeros_like(start)
    return xp.scan(step, state, np.arange(_STRETCH))[1]


def _directly(before: Checked, last: Checked, n: Checked, at: Prob, within: bool) -> Array:
    below, inside, beyond = run_tails(before, last, n, at)
    if within:
        return inside
    return xp.where(before >= last, 1 + 0 * inside, xp.minimum(below + beyond, 1))


def _stretches(n: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first n of each stretch, the row that each of its steps aims for, and each row's step."""
    distinct, rows, index = np.unique(n, return_index=True, return_inverse=True)
    numbers, stretch = np.unique((distinct - distinct[0]) // _STRETCH, return_inverse=True)
    first = distinct[distinct.searchsorted(distinct[0] + numbers * _STRETCH)]
    ahead = distinct.searchsorted(first[:, None] + np.arange(_STRETCH)).clip(max=distinct.size - 1)
    step = (stretch * _STRETCH + distinct - first[stretch]).astype(int)
    return first, rows[ahead], step[index]


def _on_grid(
    before: np.ndarray, last: np.ndarray, n: np.ndarray, at: Prob, within: bool
) -> Checked:
    first, aims, step = _stretches(n)
    if first.size * _STRETCH > 6 * n.size:
        return _directly(before, last, n[:, None], at, within)
    starts = np.stack([before[aims[:, 0]], last[aims[:, 0]]])
    # These two stand for the whole grid, in the choice of whether to compile.
    below, inside, beyond = run_tails(starts[0], starts[1], first[:, None], at, effort=16)
    mass = elementwise(pmf, starts + 1, first[:, None] + 1, at, effort=16)
    start = np.where(starts[0] > starts[1], np.nan, inside if within else below + beyond)
    width = 1024 if at.p.size > 512 else 256
    height, result = _LANES // width, aligned_empty(before.shape, np.float64)
    corners = list(itertools.product(range(0, first.size, height), range(0, at.p.size, width)))

    def arguments(top: int, left: int) -> tuple[Checked, ...]:
        own = np.minimum(np.arange(top, top + height), first.size - 1)
        columns = np.minimum(np.arange(left, left + width), at.p.size - 1)
        ends, used = (
            aligned_empty((_STRETCH, 2, height, width), np.int32),
            min(width, at.p.size - left),
        )
        ends[..., used:] = 0
        for side, values in enumerate((before, last)):
            ends[:, side, :, :used] = values[aims[own].T, left : left + used]
        place = own[:, None], columns
        return ends, first[own, None], at.take(columns), start[place], mass[:, *place]

    tiles = each_whole(
        _walk, itertools.starmap(arguments, corners), within=within, lanes=_LANES, effort=16
    )
    for (top, left), tile in zip(corners, tiles, strict=True):
        rows = np.flatnonzero(step // (height * _STRETCH) == top // height)
        place = step[rows] % _STRETCH, step[rows] // _STRETCH - top
        result[rows, left : left + width] = tile[*place, : at.p.size - left]

    i, j = np.divmod(np.flatnonzero(np.isnan(result)), at.p.size)
    if i.size:
        result[i, j] = _directly(before[i, j], last[i, j], n[i], at.take(j), within)
    return result


def _probability(before: Checked, last: Checked, n: Checked, at: Prob, within: bool) -> Array:
    shape = n.size, at.p.size
    if not is_grid(n, at, before, last) or math.prod(shape) < 2**15 or min(shape) < 32:
        return _directly(before, last, n, at, within)
    fits = np.broadcast_shapes(before.shape, last.shape, shape) == shape
    if not (fits and 1 <= n.min() <= n.max() < 2**31) or np.isnan(before.sum() + last.sum()):
        return _directly(before, last, n, at, within)
    before, last = (np.broadcast_to(end, shape) for end in (before, last))
    return _on_grid(before, last, n.ravel().astype(float), Prob(at.p.ravel(), at.q.ravel()), within)


def inside(before: Checked, last: Checked, n: Checked, at: Prob) -> Array:
    """P(before < X <= last)."""
    return _probability(before, last, n, at, True)


def outside(before: Checked, last: Checked, n: Checked, at: Prob) -> Array:
    """Its complement, to full relative precision."""
    return _probability(before, last, n, at, False)
