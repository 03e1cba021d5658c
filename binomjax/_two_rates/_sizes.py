"""The size at which a study of two rates has enough power."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from .._core._prob import Prob
from .._execution import AnyArray
from .._planning._search import Search
from ._arguments import read_method
from ._chance import chance, largest_n
from ._counts import Counts
from ._method import Comparison
from ._rows import Event, Study

MAX_SIZE = 1e7

_FEW, _MOST_WITH_FEW = 16, 10_000  # rare outcomes; and the sizes that are tried for having so few
_SAMPLES = 48
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fall in step with no period


def second_size(n1: AnyArray, allocation: float) -> AnyArray:
    """⌈allocation × n1⌉, where a product that is whole but for rounding, as 1.1 × 10 is, stays."""
    narrow = np.float32(allocation) == allocation and (1024 * allocation) % 1
    return np.ceil(allocation * n1 * (1 - (2.0**-24 if narrow else 2.0**-51)))


def size_limit(method: Comparison) -> float:
    return min(largest_n(method), MAX_SIZE)


@dataclass
class PowerGoal:
    """A `Goal` for the search over n1."""

    event: Event
    method: Comparison
    alpha: AnyArray
    p1: Prob
    p2: Prob
    nulls: tuple[AnyArray, AnyArray]
    allocation: float
    target: float
    _teeth: dict[int, float] = field(default_factory=dict)
    has_drift = False

    @property
    def limit(self) -> int:
        return int(size_limit(self.method) / max(self.allocation, 1))

    @property
    def onset(self) -> float:
        """The size from which power follows its trend.

        With few rare outcomes, Wald's interval is so short that power starts high and then falls.
        """
        if not (self.method.function or self.method.falls_from == 0):
            return 0
        first, second = (float(min(at)) for at in (self.p1, self.p2))
        rates = [rate for rate in (first, second * self.allocation) if rate > 0]
        return _FEW / min(rates, default=1)

    @property
    def few_counts(self) -> float:
        return min(self.onset, _MOST_WITH_FEW)

    def power(self, ns: np.ndarray) -> np.ndarray:
        study = Study(ns, self.p1, second_size(ns, self.allocation), self.p2)
        found = np.asarray(chance(self.event, self.method, study, self.alpha, *self.nulls), float)
        if np.isnan(found).any():
            n = ns[np.isnan(found)][0]
            raise ValueError(f"method {self.method.name} gives NaN limits at a size of {n:.0f}")
        return found

    def measure(self, ns: np.ndarray) -> np.ndarray:
        return np.stack([self.power(ns) - self.target, np.zeros(ns.size)])

    def drift(self, a: np.ndarray, b: np.ndarray, at_a: np.ndarray, at_b: np.ndarray) -> Any:
        """While n2 stands still, power moves by its trend, and by teeth as high as a mass of x1."""
        if self.method.function:
            return math.inf
        is_still = second_size(a, self.allocation) == second_size(b, self.allocation)
        variance = a * (float(self.p1.p * self.p1.q) or 1)  # a certain x1 has no teeth
        return np.where(is_still, np.abs(at_b[0] - at_a[0]) + 1 / np.sqrt(variance), math.inf)

    def rests_on_points(self, n: int) -> bool:
        """Whether the target is met at n only because some intervals have no length.

        Those belong to the corners, where each group is all successes or all failures. There the
        score interval decides in their place.
        """
        contrast = self.method.contrast
        n1 = np.float64(n)
        n2 = second_size(n, self.allocation)
        x1 = np.array([0, n1, 0, n1])
        x2 = np.array([0, 0, n2, n2])
        if contrast.is_paired:  # no pair differs, or all differ in one way, or in the other
            x1, x2 = x1[:3], x2[:3]
            masses = np.array([self.p1.q - self.p2.p, self.p1.p, self.p2.p]) ** n
        else:
            masses = np.where(x1, *self.p1) ** n1 * np.where(x2, *self.p2) ** n2
        corners = Counts(x1, n1, x2, n2)
        low, high = np.array(self.method.interval(corners, self.alpha))
        if (low < high).all():
            return False
        score = read_method("score", contrast, self.method.alternative)
        fair_low, fair_high = np.array(score.interval(corners, self.alpha))
        a, b = self.nulls
        unearned = self.event(low > a, high < b) & ~self.event(fair_low > a, fair_high < b)
        lost = masses[(low >= high) & unearned].sum()
        return bool(lost > 0 and self.power(np.array([n1]))[0] - lost < self.target)

    def teeth(self, n: int) -> float:
        """Half as many trials again as the trend takes to outweigh the teeth that a sample shows.

        Teeth are as high as one step of the counts where all rows take that step together, and
        otherwise far lower. Such a step outweighs the trend for about n/σ trials.
        """
        near = [length for at, length in self._teeth.items() if abs(at - n) <= n / 8]
        if near:
            return near[0]
        (p1, q1), (p2, q2), paired = self.p1, self.p2, self.method.contrast.is_paired
        spread = p1 + p2 if paired else min(p1 * q1, self.allocation * p2 * q2)
        radius = n * min(0.5, 3 / math.sqrt(n * float(spread) + 1))
        if radius <= _SAMPLES / 2:
            return radius
        offsets = 2 * (_GOLDEN * np.arange(_SAMPLES) % 1) - 1
        ns = np.unique(np.round(n + radius * offsets).clip(1, self.limit))
        z = np.array([NormalDist().inv_cdf(p) for p in self.power(ns).clip(1e-12, 1 - 1e-12)])
        trend = np.polynomial.Polynomial.fit(ns, z, 3)
        slope = (trend(ns[-1]) - trend(ns[0])) / (ns[-1] - ns[0])
        self._teeth[n] = min(1.5 * np.ptp(z - trend(ns)) / slope, n) if slope > 0 else radius
        return self._teeth[n]


def first_and_stable(
    goal: PowerGoal, most: int, report: Callable[[float], None]
) -> tuple[int, int] | None:
    # A tooth lasts for several trials of the smaller group, however many of the other that takes.
    step = max(1 / goal.allocation, 1)
    search = Search(goal, report, goal.limit, unknown=bool(goal.method.function), step=step)
    # The exact method's cost grows as n², so it tries one size at a time and probes less far.
    points, times = (1, 2) if goal.method.is_exact else (7, 8)
    first = search.first(1, min(most, goal.limit), points)
    stable = first and search.stable(first, min(most, goal.limit), points, goal.onset, times)
    return (first, stable) if first and stable else None
