"""The goals of a search for one rate's n: a probability, or an expected length."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core._prob import Prob
from .._coverage._average import average
from .._coverage._statistics import LENGTH
from .._coverage._table import table_limit
from .._execution import AnyArray
from .._intervals._method import Method
from ..special._elementary import critical_value
from ._search import Search
from ._window import Value, can_be_a_point, mean_beside, require_limits, without_points
from ._worst_length import CENTRAL_FROM, likely_worst_p, peaks_centrally

_TIE = 1e-12
_RARE = 0.01
_FEW = 16


@dataclass(frozen=True)
class ChanceGoal:
    """At p, an event is to have at least the probability `target`."""

    method: Method
    alpha: AnyArray
    p: float
    target: float
    # Whether an interval is in the event, and then in each of the events that it is made from.
    # As n grows, a count of the rarer outcome only ever enters, or only ever leaves, each of those.
    value: Value
    exactly: Callable[[np.ndarray], Any]  # the probability as the public function computes it
    quickly: Callable[[np.ndarray], Any] | None  # the means of `value`, if they need no window
    rate: float  # the most that p or a null lies from the end of [0, 1] that is nearer to p
    teeth: Callable[[int], float]

    @property
    def few_counts(self) -> float:
        """Up to this n the counts are too few to follow a trend."""
        return _FEW / self.rate if self.rate else math.inf

    @property
    def has_drift(self) -> bool:
        return self.rate <= _RARE

    def measure(self, ns: np.ndarray) -> np.ndarray:
        if self.quickly:
            means, errors = np.array(self.quickly(ns)), np.zeros(ns.size)
        else:
            how = self.value, self.method, self.alpha
            means, errors = mean_beside(self.target, *how, ns, self.p, hidden=0.5)
        surplus = _surplus(self.method, ns, means[0], self.target, self.exactly)
        return np.vstack([surplus, errors, means[1:]])

    def drift(self, a: np.ndarray, b: np.ndarray, at_a: np.ndarray, at_b: np.ndarray) -> Any:
        """Outcomes change sides, and the probability of a fixed set of them changes.

        For the second, its angle arcsin √P moves by at most as much as the root of the mean count.
        """
        if not self.has_drift:
            return math.inf
        angle = 1.01 * math.sqrt(min(self.p, 1 - self.p)) * (np.sqrt(b) - np.sqrt(a))

        def moved(chance: np.ndarray, error: np.ndarray) -> np.ndarray:
            return angle * (angle + 2 * np.sqrt(np.abs(np.minimum(chance, 1 - chance)) + error))

        errors = at_a[1] + at_b[1]
        jumps = (np.abs(at_b[2:] - at_a[2:]) + errors + moved(at_b[2:], errors)).sum(0)
        return jumps + moved(at_a[0] + self.target, jumps)

    def rests_on_points(self, n: int) -> bool:
        """Whether the goal is met at n only because some intervals have no length."""
        return _rests_on_points(self.value, self.method, self.alpha, n, self.p, self.target)


def _less_length(limits: Any, _: Any) -> np.ndarray:
    return -np.asarray(LENGTH.columns(limits))


@dataclass(frozen=True)
class LengthGoal:
    """The expected length is to be at most `width` at each of `ps`."""

    method: Method
    alpha: AnyArray
    width: float
    ps: tuple[float, ...]
    worst_case: bool  # and then at a guess for the worst p too, where that moves with n
    few_counts = 0
    has_drift = False  # over a whole stretch

    def teeth(self, n: int) -> float:
        """An exact method's limits move in steps that outweigh the trend for √n/2 trials."""
        return 0 if self.method.interlaced else 2 * math.sqrt(n)

    def measure(self, ns: np.ndarray) -> np.ndarray:
        ps = [np.full(ns.size, p) for p in self.ps]
        if self.worst_case and self.method.jumps and peaks_centrally(self.method):
            large = ns >= CENTRAL_FROM
            ps[0][large] = likely_worst_p(self.method, self.alpha, ns[large])
        measures = np.array([self._at(ns, p) for p in ps])
        return np.take_along_axis(measures, measures[:, :1].argmin(0)[None], 0)[0]

    def _at(self, ns: np.ndarray, p: np.ndarray) -> np.ndarray:
        def exactly(close: np.ndarray) -> Any:
            at: AnyArray = p[np.isin(ns, close)]
            return -average(LENGTH, self.method, close, self.alpha, Prob.of(at))

        how = _less_length, self.method, self.alpha
        means, errors = mean_beside(-self.width, *how, ns, p, hidden=0.01 / ns)
        return np.array([_surplus(self.method, ns, means[0], -self.width, exactly), errors])

    def drift(self, a: np.ndarray, b: np.ndarray, at_a: np.ndarray, at_b: np.ndarray) -> Any:
        """A tooth is at least 2√n/z long, and at most three times as steep as the trend."""
        if not (self.method.jumps and peaks_centrally(self.method)):
            return math.inf
        short = (a >= CENTRAL_FROM) & (b - a <= np.sqrt(a) / (4 * critical_value(self.alpha / 2)))
        jump = np.abs(at_b[0] - at_a[0]) + at_a[1] + at_b[1]
        return np.where(short, jump + 2 * (b - a) * (self.width - at_a[0]) / a, math.inf)

    def rests_on_points(self, n: int) -> bool:
        return _rests_on_points(_less_length, self.method, self.alpha, n, self.ps[0], -self.width)


def search_for(goal: ChanceGoal | LengthGoal, report: Callable[[float], None]) -> Search:
    return Search(goal, report, table_limit(goal.method), unknown=bool(goal.method.function))


def _surplus(
    method: Method, ns: np.ndarray, means: np.ndarray, target: float, exactly: Callable[..., Any]
) -> np.ndarray:
    """A tie is settled as it will be when the caller checks the answer."""
    require_limits(method, ns, means)
    close = np.abs(means - target) <= _TIE * abs(target)
    if close.any():
        means[close] = exactly(ns[close])
    return means - target


def _rests_on_points(
    value: Value, method: Method, alpha: AnyArray, n: int, p: float, target: float
) -> bool:
    if not can_be_a_point(method):
        return False
    given, widened = without_points(value, method, alpha, n, p)
    return bool(widened < min(target, given - 1e-6 * abs(target)))
