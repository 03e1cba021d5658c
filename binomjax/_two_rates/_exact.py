"""The exact unconditional test and its limits (Chan and Zhang 1999), in NumPy.

P(t) is the supremum, over the proportions with contrast t, of the chance of a score statistic as
large as the observed one. The statistic rises with x1, so those tables form a staircase: in each
row x2, the x1 from some first one on. It falls with x2, so the chance of a staircase rises with t.

P jumps as tables change rank. So the limit is approached from outside, over stretches of t on each
of which one staircase holds all that occur, and has too little chance even at the stretch's end.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._core._roots import last_true, solve
from .._execution import AnyArray
from ._contrasts import DIFFERENCE, Contrast
from ._counts import Counts
from ._lines import Lines, peak

MAX_N = 1000

_RELATIVE = 1e-12  # the error of a supremum
_TIE = 1e-11  # statistics this close are equal but for rounding
_NARROWEST = 1e-11  # stretch of t, or of log t for a ratio
_ENTRIES = 2**15  # of the staircases that are worked on together


def _remote(tail: AnyArray) -> AnyArray:
    """A statistic beyond this is rejected. P nears 1/Z² for a single count, and is below 2/Z²."""
    return 2 / np.sqrt(tail)


def _with_ties(z: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(z), z, z - _TIE * (1 + np.abs(z)))


class _Study(NamedTuple):
    """A place `s` stands for the contrast t = s, or t = exp(s) for a ratio."""

    contrast: Contrast
    n1: int
    n2: int

    def t(self, s: AnyArray) -> AnyArray:
        return np.exp(s) if self.contrast.is_ratio else s

    def place(self, t: AnyArray) -> AnyArray:
        return np.log(np.clip(t, 1e-100, 1e100)) if self.contrast.is_ratio else t

    def clipped(self, s: AnyArray, start: AnyArray) -> AnyArray:
        """No stretch passes over 0, where many tables tie, or past a difference of ±1."""
        s = np.where(s * start < 0, 0, s)
        return s if self.contrast.is_ratio else np.clip(s, -1, 1)

    @property
    def rows(self) -> np.ndarray:
        return np.arange(self.n2 + 1.0)

    @property
    def last(self) -> np.ndarray:
        """The greatest x1 in each row."""
        return self.n1 - self.rows * self.contrast.is_paired

    def score(self, x1: AnyArray, x2: AnyArray, s: AnyArray) -> AnyArray:
        n1, n2 = np.float64(self.n1), np.float64(self.n2)
        return self.contrast.score(Counts(x1, n1, x2, n2), self.t(s))

    def corners(self, stairs: np.ndarray, s: np.ndarray) -> np.ndarray:
        """The statistic of the first table of each row, or infinity if the row has none."""
        z = self.score(np.minimum(stairs, self.last), self.rows, s[..., None])
        return np.where(stairs > self.last, np.inf, z)

    def staircase(self, z: np.ndarray, s: np.ndarray, guess: AnyArray = None) -> np.ndarray:
        """The tables whose statistic is at least z."""
        least, s, rows = _with_ties(z)[..., None], s[..., None], self.rows
        guess = self.last / 2 if guess is None else guess - 1
        first: AnyArray = np.full((*z.shape, 1), -1.0)
        last: AnyArray = self.last
        return (
            np.asarray(last_true(lambda x1: self.score(x1, rows, s) < least, guess, first, last))
            + 1
        )

    def supremum(
        self, stairs: np.ndarray, s: np.ndarray, size: np.ndarray, *, roughly: bool = False
    ) -> np.ndarray:
        """Precise relative to `size`, or if `roughly` only on the right side of it."""
        lines, error = Lines(*self), _RELATIVE * size
        finest, x1 = float(error.min()), np.arange(self.n1 + 1.0)
        parts = (slice(i, i + lines.block(finest)) for i in range(0, s.size, lines.block(finest)))
        values = [lines.values(x1 >= stairs[at, :, None], self.t(s[at]), finest) for at in parts]
        return peak(np.vstack(values), error, size if roughly else None).value

    def enclosing(self, z: np.ndarray, ends: np.ndarray, guess: AnyArray) -> np.ndarray:
        """The tables that reach the observed statistic anywhere between two `ends`, and a few more.

        Every statistic falls with t, so it is enough to lower the observed one by its own fall.
        Over a short stretch all fall nearly in a line, and the square of that allows for the bend.
        """
        fall = np.abs(z[0] - z[1])
        lowered = np.where(fall < np.inf, z - np.minimum(fall, fall * fall), -np.inf)
        return self.staircase(lowered, ends, guess).min(0)


def _pvalues(study: _Study, x1: np.ndarray, x2: np.ndarray, t: np.ndarray) -> np.ndarray:
    s = study.place(t)
    stairs = study.staircase(study.score(x1, x2, s), s)
    found, size, again = np.empty(s.size), np.full(s.size, 0.01), np.arange(s.size)
    while again.size:  # a small probability needs a longer series
        found[again] = study.supremum(stairs[again], s[again], size[again])
        again = np.flatnonzero((found < size) & (size > 1e-290))
        size[again] = np.where(found > 1e-10 * size, found / 2, np.maximum(size**3, 1e-290))[again]
    return np.where(found < 1e-300, 0, np.minimum(found, 1))


def _crossing(study: _Study, stairs: np.ndarray, ends: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """Where the supremum for a fixed staircase passes `tail`, by secants."""

    def excess(s: np.ndarray) -> np.ndarray:
        return np.log(study.supremum(stairs, s, tail) / tail)

    previous = [ends[1], excess(ends[1])]

    def step(s: AnyArray) -> tuple[AnyArray, AnyArray]:
        value = excess(s)
        slope = (value - previous[1]) / (s - previous[0])
        previous[:] = s, value
        settled = np.abs(value) < 10 * _RELATIVE
        return np.where(slope > 0, -value / slope, np.where(settled, 0, -np.sign(value))), settled

    start, stop, active = ends[0], ends[1], np.ones(tail.size, bool)
    return np.asarray(solve(step, start, start, stop, active))  # pyright: ignore[reportArgumentType]


def _limits(study: _Study, x1: np.ndarray, x2: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """All before `place` is rejected. A stretch that passes is doubled, and any other halved."""
    counts = Counts(x1, np.float64(study.n1), x2, np.float64(study.n2))
    far = _remote(tail)
    place, near = (study.place(study.contrast.score_limit(counts, z)) for z in (far, far**0.5))
    place = study.clipped(place, place)
    step, passed = np.maximum(near - place, _NARROWEST) / 2, np.ones(tail.size, bool)
    stairs = np.tile(study.last / 2, (tail.size, 1))
    active, smooth = np.arange(tail.size), np.zeros(tail.size, bool)
    while (i := active).size:
        ends = np.stack([place[i], study.clipped(place[i] + step[i], place[i])])
        z, width = study.score(x1[i], x2[i], ends), ends[1] - ends[0]
        stairs[i] = study.enclosing(z, ends, stairs[i])
        passes = study.supremum(stairs[i], ends[1], tail[i], roughly=True) <= tail[i]
        # If no table changes rank on a stretch that fails, the limit is a plain root there.
        least = study.corners(stairs[i[~passes]], ends[:, ~passes]).min(-1)
        smooth[i[~passes]] = (least >= _with_ties(z[:, ~passes])).all(0)
        place[i] = np.where(passes, ends[1], ends[0])
        resized = np.where(passes, np.where(passed[i], 2, 1) * step[i], width / 2)
        step[i], passed[i] = np.where(smooth[i], width, resized), passes
        active = i[np.where(passes, width > 0, ~smooth[i] & (width > _NARROWEST))]
    if smooth.any():
        ends = np.stack([place, place + step])[:, smooth]
        place[smooth] = _crossing(study, stairs[smooth], ends, tail[smooth]) - _NARROWEST / 100
    return study.t(place)


def _by_size(
    solver: Callable[..., np.ndarray], contrast: Contrast, counts: Counts, value: AnyArray
) -> np.ndarray:
    """`solver(study, x1, x2, value)`, once for each distinct table and value."""
    if contrast is DIFFERENCE:  # which is the same with the groups and the outcomes exchanged
        x1, n1, x2, n2 = counts
        other = (n2 > n1) | ((n2 == n1) & (x1 + x2 > n1))
        counts = counts.replaced(other, Counts(n2 - x2, n2, n1 - x1, n1))
    columns = np.stack(np.broadcast_arrays(counts.n1, counts.n2, counts.x1, counts.x2, value), -1)
    cases, index = np.unique(columns.reshape(-1, 5), axis=0, return_inverse=True)
    results, start = np.empty(len(cases)), 0
    for (n1, n2), count in zip(*np.unique(cases[:, :2], axis=0, return_counts=True), strict=True):
        study, stop, most = _Study(contrast, int(n1), int(n2)), start + count, _ENTRIES // (n2 + 1)
        for part in np.array_split(np.arange(start, stop), int(-(-count // most))):
            results[part] = solver(study, *cases[part, 2:].T)
        start = stop
    return results[index].reshape(columns.shape[:-1])


def pvalue(contrast: Contrast, counts: Counts, t: AnyArray) -> AnyArray:
    return _by_size(_pvalues, contrast, counts, t)


def lower(contrast: Contrast, counts: Counts, tail: AnyArray) -> AnyArray:
    *columns, tail = np.broadcast_arrays(*counts, tail)
    free = ~np.asarray(contrast.is_pinned(Counts(*columns)))
    limits = np.full(tail.shape, contrast.least)
    limits[free] = _by_size(_limits, contrast, Counts(*(v[free] for v in columns)), tail[free])
    return limits


def _last_accepted(
    study: _Study, levels: np.ndarray, s: np.ndarray, tail: np.ndarray, near: AnyArray
) -> float:
    """Of some rising values of the statistic, the last with P > tail at one place, or -infinity."""

    def accepted(index: AnyArray) -> AnyArray:
        stairs = study.staircase(levels[index.astype(int)], s, near)
        return study.supremum(stairs, s, tail, roughly=True) > tail

    first, last = np.array([[-1.0], [levels.size - 1]])
    index = int(last_true(accepted, first, first, last)[0])
    return levels[index] if index >= 0 else -np.inf


def _rejected(study: _Study, s: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """The staircase of the tables with P <= tail at one place."""
    x1 = np.arange(study.n1 + 1.0)
    z = study.score(np.minimum(x1, study.last[:, None]), study.rows[:, None], s)
    levels = np.unique(z)

    def at_least(index: int) -> np.ndarray:
        return np.minimum((z < _with_ties(levels[index])).sum(1), study.last + 1)

    accepted, rejected = 0, levels.size
    while rejected - accepted > 1:
        middle = (accepted + rejected) // 2
        if study.supremum(at_least(middle)[None], s, tail, roughly=True) > tail:
            accepted = middle
        else:
            rejected = middle
    return at_least(rejected) if rejected < levels.size else study.last + 1


@lru_cache(maxsize=1024)
def too_high(contrast: Contrast, n1: int, n2: int, t: float, alpha: float) -> np.ndarray:
    """The staircase of the tables whose lower limit is above t, without finding any limit.

    They are rejected at t and at all before it. The least statistic among them has the greatest
    P, so they can all go outwards together, and shed any that is accepted on the way.
    """
    study, tail = _Study(contrast, n1, n2), np.array([alpha])
    if t >= contrast.most:
        return study.last + 1
    # A limit that is returned can lie that much outside the true one.
    place = np.array([study.place(t) + 2 * _NARROWEST])
    place = study.clipped(place, place)
    stairs = near = np.maximum(_rejected(study, place, tail), contrast.is_ratio)
    step, passed = 1 / (n1 + n2), True
    while study.t(place) > contrast.least:
        ends = np.stack([study.clipped(place - step, place), place])
        corners, width = study.corners(stairs, ends), float((ends[1] - ends[0])[0])
        if corners[1].min() >= _remote(alpha):
            break
        near = study.enclosing(corners.min(-1), ends, near)
        if study.supremum(near, place, tail, roughly=True) <= tail:
            place, step, passed = ends[0], step * (2 if passed else 1), True
            continue
        levels = np.unique(corners[0])
        accepted = _last_accepted(study, levels, ends[0], tail, near)
        if width <= _NARROWEST:
            accepted = max(accepted, levels[0])
        if accepted > -np.inf:
            stairs = stairs + (_with_ties(corners[0, 0]) <= accepted)
        else:
            step, passed = width / 2, False
    return stairs
