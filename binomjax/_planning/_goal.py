"""The goals of a search for one rate's n: a probability, or an expected length.

Each is a `Goal`, where the purpose of every member is given. In both, the mean at p of some value
of the interval is to be at least a target. For a length, the value and the target are negated.
"""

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
from .._intervals._method import Limits, Method
from ..special._elementary import critical_value
from ._points import rests_on_points
from ._search import Measures, Report, Search
from ._window import Value, means_beside
from ._worst_length import CENTRAL_FROM, likely_worst_p, peaks_centrally

FEW_COUNTS = 16  # with fewer rare outcomes expected, a probability follows no trend in n

_TIE = 1e-12  # a mean this close to its target, relatively, may be on either side by rounding
_RARE = 0.01  # up to this rate, the count of the rarer outcome is nearly Poisson
_POISSON_MARGIN = 1.01  # on a bound that is derived for a Poisson count

# The error to allow for outcomes that lie between two samples, a standard deviation apart.
_HIDDEN_CHANCE = 0.5  # together they have a probability of about 0.4 at most
_HIDDEN_LENGTH = 0.01  # over n


@dataclass(frozen=True, kw_only=True)
class ChanceGoal:
    """At p, an event is to have at least the probability `target`: a power, or an assurance."""

    method: Method
    alpha: AnyArray
    p: float
    target: float
    # Whether an interval is in the event, and then in each of its parts: the events that it is made
    # from. As n grows, a count of the rarer outcome only ever enters, or only ever leaves, a part.
    value: Value
    exactly: Callable[[np.ndarray], Any]  # the probability as the public function computes it
    quickly: Callable[[np.ndarray], Any] | None  # the means of `value`, if they need no window
    rate: float  # the most that p or a null lies from the end of [0, 1] that is nearer to p
    teeth: Callable[[int], float]

    @property
    def few_counts(self) -> float:
        return FEW_COUNTS / self.rate if self.rate else math.inf

    @property
    def has_drift(self) -> bool:
        return self.rate <= _RARE

    def measure(self, ns: np.ndarray) -> Measures:
        if self.quickly:
            means = np.array(self.quickly(ns))
            error = np.zeros(ns.size)
        else:
            means, error = means_beside(
                self.target, self.value, self.method, self.alpha, ns, self.p, hidden=_HIDDEN_CHANCE
            )
        surplus = _surplus(self.method, ns, means[0], self.target, self.exactly)
        return Measures(surplus, error, parts=means[1:])

    def drift(self, a: np.ndarray, b: np.ndarray, at_a: Measures, at_b: Measures) -> Any:
        """From a to b, counts enter or leave the event, and each count's probability changes.

        The second is bounded through the angle arcsin √P of a fixed set of counts. For a Poisson
        count, that angle moves no further than the square root of the mean does.
        """
        if not self.has_drift:
            return math.inf
        rarer = min(self.p, 1 - self.p)
        angle = _POISSON_MARGIN * math.sqrt(rarer) * (np.sqrt(b) - np.sqrt(a))

        def change_of_fixed_set(chance: np.ndarray, error: np.ndarray) -> np.ndarray:
            """sin²(θ + angle) - sin²θ is at most angle × (angle + 2 sin θ)."""
            smaller = np.abs(np.minimum(chance, 1 - chance))  # a complement changes by as much
            return angle * (angle + 2 * np.sqrt(smaller + error))

        # Counts cross into or out of a part in one direction only. So their probability is the
        # change in the part's, give or take what a fixed set's would have changed by.
        error = at_a.error + at_b.error
        change_of_parts = np.abs(at_b.parts - at_a.parts) + error
        crossed = (change_of_parts + change_of_fixed_set(at_b.parts, error)).sum(0)
        chance_at_a = at_a.surplus + self.target
        return crossed + change_of_fixed_set(chance_at_a, crossed)

    def rests_on_points(self, n: int) -> bool:
        return rests_on_points(self.value, self.method, self.alpha, n, self.p, self.target)


def teeth_of_length(method: Method, n: int) -> float:
    """An exact method's limits move in steps that outweigh the trend for √n/2 trials."""
    return 0 if method.interlaced else 2 * math.sqrt(n)


def _minus_length(limits: Limits, _: np.ndarray) -> np.ndarray:
    return -np.asarray(LENGTH.columns(limits))


@dataclass(frozen=True)
class LengthGoal:
    """The expected length is to be at most `width` at each of `ps`."""

    method: Method
    alpha: AnyArray
    width: float
    ps: tuple[float, ...]
    worst_case: bool  # if so, and the worst p moves with n, a guess at it replaces the first p

    few_counts = 0
    has_drift = False  # `drift` settles only blocks that are far shorter than a stretch

    @property
    def _has_central_teeth(self) -> bool:
        """Whether lengths are a sawtooth that keeps close to a curve whose peak is at ½."""
        return self.method.jumps and peaks_centrally(self.method)

    def teeth(self, n: int) -> float:
        return teeth_of_length(self.method, n)

    def measure(self, ns: np.ndarray) -> Measures:
        """For each n, at the p that gives the least surplus."""
        ps = [np.full(ns.size, p) for p in self.ps]
        if self.worst_case and self._has_central_teeth:
            large = ns >= CENTRAL_FROM
            ps[0][large] = likely_worst_p(self.method, self.alpha, ns[large])

        at_each_p = [self._measure_at(ns, p) for p in ps]
        surpluses = np.array([at.surplus for at in at_each_p])
        errors = np.array([at.error for at in at_each_p])
        worst = surpluses.argmin(0)
        each_n = np.arange(ns.size)
        return Measures.without_parts(surpluses[worst, each_n], errors[worst, each_n])

    def _measure_at(self, ns: np.ndarray, p: np.ndarray) -> Measures:
        """With one p for each n."""

        def exactly(tied: np.ndarray) -> Any:
            their_p: AnyArray = p[np.isin(ns, tied)]
            return -average(LENGTH, self.method, tied, self.alpha, Prob.of(their_p))

        target = -self.width
        means, error = means_beside(
            target, _minus_length, self.method, self.alpha, ns, p, hidden=_HIDDEN_LENGTH / ns
        )
        surplus = _surplus(self.method, ns, means[0], target, exactly)
        return Measures.without_parts(surplus, error)

    def drift(self, a: np.ndarray, b: np.ndarray, at_a: Measures, at_b: Measures) -> Any:
        """A tooth is at least 2√n/z long, and at most three times as steep as the trend.

        Neither is proved. A block of an eighth of that length holds at most one jump, which then
        shows in the difference between its ends.
        """
        if not self._has_central_teeth:
            return math.inf
        eighth_of_a_tooth = np.sqrt(a) / (4 * critical_value(self.alpha / 2))
        is_short = (a >= CENTRAL_FROM) & (b - a <= eighth_of_a_tooth)

        jump = np.abs(at_b.surplus - at_a.surplus) + at_a.error + at_b.error
        # The trend is a multiple of 1/√n, so it falls by length/2n a trial. Allow four times that.
        length = self.width - at_a.surplus
        slide = 2 * (b - a) * length / a
        return np.where(is_short, jump + slide, math.inf)

    def rests_on_points(self, n: int) -> bool:
        return rests_on_points(_minus_length, self.method, self.alpha, n, self.ps[0], -self.width)


def search_for(goal: ChanceGoal | LengthGoal, report: Report) -> Search:
    method = goal.method
    return Search(goal, report, table_limit(method), users_function=bool(method.function))


def require_limits(method: Method, ns: np.ndarray, values: np.ndarray) -> None:
    """Refuse a value that is NaN, which a search would take for a failure."""
    missing = np.isnan(values)
    if missing.any():
        raise ValueError(f"method {method.name} gives NaN limits at n = {ns[missing][0]:.0f}")


def _surplus(
    method: Method,
    ns: np.ndarray,
    means: np.ndarray,
    target: float,
    exactly: Callable[[np.ndarray], Any],
) -> np.ndarray:
    """The means less the target. A tie is settled as it will be when the caller checks it."""
    require_limits(method, ns, means)
    tied = np.abs(means - target) <= _TIE * abs(target)
    if tied.any():
        means[tied] = exactly(ns[tied])
    return means - target
