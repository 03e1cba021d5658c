"""The probability of runs on a grid of n and p, by Pascal's rule. It exists only for speed.

One more trial changes a tail by a single term, if its end stays or moves up by one. So each end of
a run is followed down a stretch of rows from directly computed tails, which bounds the rounding
error. Where an end gets away, or a result is a small difference, it is computed directly.
"""

import math

import numpy as np
from jax import Array

from .._execution import Checked, elementwise, is_grid, whole, xp
from .._prob import Prob
from ..special._binomial import difference, pmf
from ._run_tails import run_tails

_STRETCH = 64
_LANES = 4096  # stretches times columns in one tile

_State = tuple[Array, Array, Array, Array, Array]


def _walk(ends: Array, first: Array, at: Prob, tails: Prob, mass: Array, *, within: bool) -> Array:
    """Results for n from `first` on. `ends` has the shape (rows, 2, stretches, columns).

    The state holds a count k for each end, P(X > k) and P(X <= k) in n trials, P(X = k + 1) in
    n + 1 trials, and the size of the changes so far.
    """
    over_p, over_q = 1 / at.p, 1 / at.q

    def step(state: _State, row: tuple[Array, Array]) -> tuple[_State, Array]:
        (k, above, up_to, mass, changes), (target, n) = state, row
        # From n - 1 trials to n.
        moves = target > k
        change = mass * xp.where(moves, k - (n - 1), k + 1) * (1 / n)
        mass = mass * xp.where(moves, at.p, at.q) * (n + 1) / xp.where(moves, k + 2, n - k)
        k, above, up_to = xp.where(moves, k + 1, k), above + change, up_to - change
        changes = changes + xp.abs(change)
        return (k, above, up_to, mass, changes), result(k, above, up_to, mass, changes, target, n)

    def result(k: Array, above: Array, up_to: Array, mass: Array, *rest: Array) -> Array:
        changes, target, n = rest
        term = mass * (1 / (n + 1)) * xp.where(target < k, (k + 1) * over_p, (k - n) * over_q)
        term = xp.where(target == k, 0, xp.where(xp.abs(target - k) == 1, term, math.nan))
        tails, error = Prob(above + term, up_to - term), changes + xp.abs(term)
        value = difference(tails) if within else tails.q[0] + tails.p[1]
        value = xp.where(
            value > 1e-3 * (error[0] + error[1]) + 1e-100, xp.minimum(value, 1), math.nan
        )
        return xp.where(target[0] >= target[1], 0 if within else 1, value)

    state = (ends[0], *tails, mass, xp.zeros_like(mass))
    trials = first + np.arange(1.0, _STRETCH).reshape(-1, 1, 1)
    rest = xp.scan(step, state, (ends[1:], trials))[1]
    return xp.concatenate([result(*state, ends[0], first)[None], rest])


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
    below, inside, beyond = run_tails(*starts, first[:, None], at)
    # Each complement is a sum, so it keeps its precision too. An empty run has no such sums.
    inside = np.where(starts[0] > starts[1], np.nan, inside)
    tails = np.stack([inside + beyond, beyond]), np.stack([below, below + inside])
    mass = elementwise(pmf, starts + 1, first[:, None] + 1, at)

    width = 1024 if at.p.size > 512 else 256
    height, result = _LANES // width, np.empty(before.shape)
    for top in range(0, first.size, height):
        own = np.minimum(np.arange(top, top + height), first.size - 1)
        rows = np.flatnonzero(step // (height * _STRETCH) == top // height)
        for left in range(0, at.p.size, width):
            used = min(width, at.p.size - left)
            columns = np.minimum(np.arange(left, left + width), at.p.size - 1)
            ends = np.zeros((_STRETCH, 2, height, width), np.int32)
            for side, values in enumerate((before, last)):
                ends[:, side, :, :used] = values[aims[own].T, left : left + used]
            state = [part[:, own[:, None], columns] for part in (*tails, mass)]
            args = ends, first[own, None], at.take(columns), Prob(*state[:2]), state[2]
            tile = whole(_tile, *args, within=within, lanes=_LANES, effort=8)
            place = step[rows] % _STRETCH, step[rows] // _STRETCH - top
            result[rows, left : left + used] = tile[*place, :used]

    i, j = np.divmod(np.flatnonzero(np.isnan(result)), at.p.size)
    if i.size:
        result[i, j] = _directly(before[i, j], last[i, j], n[i], at.take(j), within)
    return result


def _tile(ends: Array, first: Array, *rest: Checked, within: bool) -> Array:
    return _walk(xp.as_float(ends, first), first, *rest, within=within)


def _probability(before: Checked, last: Checked, n: Checked, at: Prob, within: bool) -> Array:
    shape = n.size, at.p.size
    if not is_grid(n, at, before, last) or math.prod(shape) < 2**15 or min(shape) < 32:
        return _directly(before, last, n, at, within)
    fits = np.broadcast_shapes(before.shape, last.shape, shape) == shape
    if not (fits and 1 <= n.min() <= n.max() < 2**31) or np.isnan(before.sum() + last.sum()):
        return _directly(before, last, n, at, within)
    ends = (np.broadcast_to(end, shape) for end in (before, last))
    return _on_grid(*ends, n.ravel().astype(float), Prob(at.p.ravel(), at.q.ravel()), within)


def inside(before: Checked, last: Checked, n: Checked, at: Prob) -> Array:
    """P(before < X <= last)."""
    return _probability(before, last, n, at, True)


def outside(before: Checked, last: Checked, n: Checked, at: Prob) -> Array:
    """Its complement, to full relative precision."""
    return _probability(before, last, n, at, False)
