"""The greatest probability of a set of tables over the proportions that have one contrast.

Those proportions lie on a line, along which the probability is a polynomial of degree N, the number
of trials. At the fraction sin²(θ/2) of the line it is a series in cos kθ. For a complex θ its size
is at most cosh(Im θ)^N, so the k-th coefficient is at most 2 exp(-k²/2N). A few times √N values
therefore fix the whole curve, and the series bounds it between any two points. All is NumPy.
"""

import math
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._execution import AnyArray
from ._contrasts import Contrast

_BLOCK = 2**17  # numbers in one temporary array
_SPLIT = 16
_SHIFT = 345.0  # of logarithms, so that C(1000, 500) and its cofactors all stay in range


@lru_cache(maxsize=64)
def _binomial_terms(n: int) -> np.ndarray:
    """The columns x, n - x and log C(n, x), which multiply log p, log q and 1."""
    ways = accumulate(range(n), lambda count, x: count * (n - x) // (x + 1), initial=1)
    x = np.arange(n + 1.0)
    return np.stack([x, n - x, [math.log(count) for count in ways]], 1)


@lru_cache(maxsize=4)
def _pascal(n: int) -> np.ndarray:
    """C(d, c) at [c, d], shifted twice."""
    triangle = np.zeros((n + 1, n + 1))
    triangle[0] = math.exp(-2 * _SHIFT)
    for c in range(1, n + 1):
        triangle[c, 1:] = triangle[c - 1, :-1].cumsum()
    return triangle


def _log(p: np.ndarray) -> np.ndarray:
    return np.maximum(np.log(p), -1e4)


def _log_masses(n: int, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    return _binomial_terms(n) @ np.stack([_log(p), _log(q), np.ones_like(p)], -2)


class Peak(NamedTuple):
    value: np.ndarray
    angle: np.ndarray


class Lines(NamedTuple):
    """For one size of study. A set of tables is a boolean array with the axes x2 and x1."""

    contrast: Contrast
    n1: int
    n2: int

    def point(self, t: AnyArray, angle: AnyArray) -> tuple[np.ndarray, ...]:
        """p1, p2 and then their complements, or for pairs the chance of agreeing."""
        u, v = np.sin(angle / 2) ** 2, np.sin((np.pi - angle) / 2) ** 2
        if self.contrast.is_ratio:
            a, b = np.minimum(t, 1), np.minimum(1 / t, 1)
            return a * u, b * u, (1 - a) + a * v, (1 - b) + b * v
        up, down, room = np.maximum(t, 0), np.maximum(-t, 0), 1 - np.abs(t)
        if self.contrast.is_paired:
            return up + room * u / 2, down + room * u / 2, room * v
        return up + room * u, down + room * u, down + room * v, up + room * v

    def degree(self, error: float) -> int:
        """Of the series that is within `error` of the probability."""
        trials = self.n1 if self.contrast.is_paired else self.n1 + self.n2
        needed = math.sqrt(2 * trials * math.log(4 * math.sqrt(trials) / error))
        return 4 * math.ceil(min(needed, trials) / 4)

    def block(self, error: float) -> int:
        """How many sets to work on at a time."""
        side = max(self.n1, self.n2) + 1
        return max(_BLOCK // (side * max(self.degree(error), min(self.n1, self.n2))), 1)

    def values(self, sets: np.ndarray, t: np.ndarray, error: float) -> np.ndarray:
        """The probability of each set along its line, at equal steps of the angle from 0 to π."""
        point = self.point(t[:, None], np.linspace(0, np.pi, self.degree(error) + 1))
        if self.contrast.is_paired:
            rows, matrix, columns = self._by_discordant(sets, t, *point)
        else:
            least = math.log(error) - 30  # subnormal numbers are slow
            logs = _log_masses(self.n1, *point[0::2]), _log_masses(self.n2, *point[1::2])
            columns, rows = (np.exp(np.maximum(v, least, out=v), out=v) for v in logs)
            matrix = sets.astype(float)
        return np.einsum("brk,brk->bk", rows, matrix @ columns)

    def _by_discordant(
        self, sets: np.ndarray, t: np.ndarray, p1: np.ndarray, p2: np.ndarray, rest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With d pairs that differ, and c of the rarer kind, the mass is f(d) C(d, c) g(c)."""
        n, major, minor = self.n1, np.maximum(p1, p2), np.minimum(p1, p2)
        # Rows that are one longer, read at the old length, move each entry from x1 to x1 + x2.
        longer = np.zeros((t.size, n + 1, n + 2), bool)
        longer[..., :-1] = np.where(t[:, None, None] < 0, sets.swapaxes(1, 2), sets)
        skewed = longer.reshape(t.size, -1)[:, : (n + 1) ** 2].reshape(sets.shape)
        powers = np.arange(n + 1.0)[:, None] * (_log(minor) - _log(major))[:, None]
        f, g = np.exp(_log_masses(n, major, rest) + _SHIFT), np.exp(powers + _SHIFT)
        return f, (skewed * _pascal(n)).swapaxes(1, 2), g


def peak(values: np.ndarray, error: AnyArray, level: AnyArray = None) -> Peak:
    """The maximum, within `error`, of the series through each row of `Lines.values`.

    A stretch is split until its ends and a bound on its curvature show that it holds nothing
    greater. With a `level`, the result need only lie on the right side of that.
    """
    count, degree = values.shape[0], values.shape[1] - 1
    spectrum = np.fft.rfft(np.hstack([values, values[:, -2:0:-1]])).real
    spectrum[:, -1] /= 2
    k = np.arange(degree + 1.0)
    series = spectrum * np.where(k == 0, 0.5, 1) / degree
    fourth = np.abs(series) @ k**4  # no fourth derivative is greater

    height, bend = 4 * np.fft.irfft([spectrum, spectrum * k * k], 8 * degree)[..., : 4 * degree + 1]
    row, start, step = np.arange(count), np.zeros(count), np.pi / (4 * degree)
    best, angle = np.full(count, -np.inf), np.zeros(count)
    while True:
        top = height.max(1)
        np.maximum.at(best, row, top)
        won = top == best[row]
        angle[row[won]] = (start + step * height.argmax(1))[won]

        sag = step * step / 8
        most_bend = np.maximum(bend[:, 1:], bend[:, :-1]) + sag * fourth[row, None]
        bound = np.maximum(height[:, 1:], height[:, :-1]) + sag * most_bend
        wanted = best + error
        if level is not None:
            wanted = np.where(best > level, np.inf, np.maximum(wanted, level))
        stretch, place = np.nonzero(bound > wanted[row, None])
        if not stretch.size:
            return Peak(best, np.minimum(angle, np.pi))

        row, start, step = row[stretch], start[stretch] + step * place, step / _SPLIT
        terms = series[row] * np.exp(1j * np.outer(start, k))
        turns = np.exp(1j * step * np.outer(k, np.arange(_SPLIT + 1)))
        height, bend = (terms @ turns).real, (terms @ (turns * (k * k)[:, None])).real
