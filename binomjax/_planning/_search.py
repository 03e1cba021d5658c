"""Finding the n that meet a goal by trying them, where no theorem says which do.

Past the first few counts, a power or a length follows a trend in n, with teeth on it. So near the
trend's crossing of the target, some n meet the goal and later ones fail it. A *stretch* is a range
of n so long that over it the trend outweighs any tooth. If a whole stretch fails, the n below it
are taken to fail. If a whole stretch passes, the n above it are taken to pass. This is a check and
not a proof: docs/algorithms.md says what it can miss.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._core import _inputs as inputs

_ALWAYS_TRIED = 32  # every n up to here is tried
_TRIED_FOR_A_FUNCTION = 1000  # and as many as this for a user's function, of which nothing is known
_FIRST_BATCH = 32  # of n that are tried in order. Each later batch is twice the last
_FIRST_STRIDE = 32  # of the gallop towards a crossing
_MOST_STRIDES = 4  # that are measured at once
_LEAST_STRETCH = 32  # in steps
_TEETH_BEYOND_N = 1000  # with no drift, teeth add at most n plus this many to a stretch
_PARTS = 8  # into which a block of n is split
_PROBE_RATIO = 1.2  # of one probe beyond a stretch to the one before it
_PROBE_REACH = 8  # probes go on to this many times the answer

Report = Callable[[float], None]
"""It is told of the greatest n in each batch, to show progress."""


class Measures(NamedTuple):
    """How several n stand against a goal. Each array has those n on its last axis."""

    surplus: np.ndarray  # over the target: the goal is met where this is not negative
    error: np.ndarray  # of the surplus, which need only be exact enough to have the right sign
    parts: np.ndarray  # a row for each further quantity that the goal's `drift` needs

    @staticmethod
    def without_parts(surplus: np.ndarray, error: np.ndarray) -> "Measures":
        return Measures(surplus, error, np.empty((0, surplus.size)))

    @property
    def met(self) -> np.ndarray:
        return self.surplus >= 0


class Goal(Protocol):
    """What a study of n trials is to achieve."""

    @property
    def few_counts(self) -> float:
        """Up to this n the counts are too few to follow a trend, so every n is examined."""
        ...

    @property
    def has_drift(self) -> bool:
        """Whether `drift` can settle long blocks of n, which makes a long stretch affordable."""
        ...

    def teeth(self, n: int, /) -> float:
        """Safely more trials than the trend needs to outweigh a tooth near n."""
        ...

    def measure(self, ns: np.ndarray) -> Measures:
        """At these n, which are distinct and ascending."""
        ...

    def drift(self, a: np.ndarray, b: np.ndarray, at_a: Measures, at_b: Measures) -> Any:
        """How far the surplus can move from its value at a, at any n up to b. It may be ∞."""
        ...

    def rests_on_points(self, n: int) -> bool:
        """Whether the goal is met at n only because some intervals have no length."""
        ...


class Search:
    """A search among n = 1..limit, which measures each n at most once.

    `step` is the n that it takes for every group to gain a trial. For a `users_function` the
    goal's `drift` is not trusted near an answer, and more n are tried one by one.
    """

    def __init__(
        self,
        goal: Goal,
        report: Report,
        limit: float,
        *,
        users_function: bool = False,
        step: float = 1,
    ) -> None:
        self.goal = goal
        self.limit = int(limit)
        self._report = report
        self._users_function = users_function
        self._step = step
        self._always_tried = _TRIED_FOR_A_FUNCTION if users_function else _ALWAYS_TRIED
        self._measured: dict[int, np.ndarray] = {}  # for each n, its `Measures` end to end

    def first(self, start: int, most: int, points: int = 1) -> int | None:
        """The least n in start..most that meets the goal. Bisection tries `points` n at a time."""
        tried = min(max(self._always_tried, start), most)
        found = self._first_by_trying_all(start, tried)
        if found is not None or tried >= most:
            return found

        found = self._crossing(tried, most, points)
        if found is None and most < self.limit:
            # A tooth before `most` may still reach the goal, if there is a crossing soon after.
            soon_after = min(most + self.stretch(most), self.limit)
            found = self._crossing(most, soon_after, points)

        # With few counts there is no trend, so the goal may be met far below any crossing.
        few = int(min(self.goal.few_counts, most, found or most))
        found = self._outermost(tried + 1, few, met=True) or found
        if found is None:
            return None

        while earlier := self._met_in_stretch_below(found, tried, few):
            found = earlier
        return found if found <= most else None

    def stable(
        self, first: int, most: int, points: int, scale: float, reach: float = _PROBE_REACH
    ) -> int | None:
        """The least n from `first` on that has no `later_failure`."""
        n = first
        while n is not None and (failure := self.later_failure(n, scale, reach)):
            n = self.first(failure + 1, most, points)
        return n

    def later_failure(self, n: int, scale: float, reach: float = _PROBE_REACH) -> int | None:
        """An n above this one that fails, or None if all pass that are examined.

        Those are the n with few counts, a whole stretch, and sparse probes. The probes go on to
        `reach` times n, or that times the `scale` at which the trend is sure to have set in.
        """
        end = max(n + self.stretch(n), self._always_tried, self.goal.few_counts)
        end = int(min(end, self.limit))

        # The probes come first: a failure among them makes the stretch irrelevant.
        if failure := self.last_failure(_probes(end, reach * max(n, scale), self.limit)):
            return failure

        failure = self._outermost(n + 1, end, met=False)
        if failure is None and self._users_function:
            last = min(n + _TRIED_FOR_A_FUNCTION, end)
            return self.last_failure(np.arange(n + 1.0, last + 1))
        return failure

    def last_failure(self, ns: np.ndarray) -> int | None:
        """The greatest of these n that fails the goal, from trying them all."""
        failed = ns[~self._met(ns)]
        return int(failed.max()) if failed.size else None

    def stretch(self, n: int) -> int:
        """The length of a stretch near n."""
        affordable = self.limit if self.goal.has_drift else n + _TEETH_BEYOND_N
        teeth = min(self.goal.teeth(n), affordable)
        return math.ceil(_LEAST_STRETCH * self._step + teeth)

    def _measure(self, ns: np.ndarray) -> Measures:
        wanted = ns.astype(int).tolist()
        new = sorted({n for n in wanted if n not in self._measured})
        if new:
            self._report(new[-1])
            measures = self.goal.measure(np.array(new, float))
            self._measured.update(zip(new, np.vstack(measures).T, strict=True))
        rows = np.array([self._measured[n] for n in wanted]).T
        return Measures(surplus=rows[0], error=rows[1], parts=rows[2:])

    def _met(self, ns: np.ndarray) -> np.ndarray:
        return self._measure(ns).met if ns.size else np.zeros(0, bool)

    def _first_by_trying_all(self, start: int, stop: int) -> int | None:
        """The least n in start..stop that meets the goal."""
        batch = _FIRST_BATCH
        while start <= stop:
            ns = np.arange(start, min(start + batch, stop + 1))
            passed = ns[self._met(ns)]
            if passed.size:
                return int(passed[0])
            start += batch
            batch *= 2
        return None

    def _crossing(self, bad: int, stop: int, points: int) -> int | None:
        """Some n in (bad, stop] that meets the goal, while the one before it does not.

        This gallops and then bisects, as `last_true` does. But it measures several n in one call,
        which for a quick goal costs little more than one.
        """
        good = math.inf
        stride = _FIRST_STRIDE
        while good == math.inf:
            if bad >= stop:
                return None
            strides = stride * 2.0 ** np.arange(min(points, _MOST_STRIDES))
            ns = np.minimum(bad + strides, stop)
            stride = 4 * int(ns[-1] - bad)
            bad, good = self._narrowed(bad, good, ns)

        while good - bad > 1:
            between = np.linspace(bad, good, points + 2)[1:-1]
            ns = between.round().clip(bad + 1, good - 1)
            bad, good = self._narrowed(bad, good, ns)
        return int(good)

    def _narrowed(self, bad: int, good: float, ns: np.ndarray) -> tuple[int, float]:
        """The bracket around the first of `ns` that meets the goal. They lie within it."""
        ns = np.unique(ns)
        for n, is_met in zip(ns, self._met(ns), strict=True):
            if is_met:
                return bad, int(n)
            bad = int(n)
        return bad, good

    def _met_in_stretch_below(self, n: int, tried: int, few: int) -> int | None:
        """The least n that meets the goal in the stretch below this one.

        Those up to `tried` have failed one by one, and those up to `few` have failed as blocks.
        """
        start = max(tried + 1, n - self.stretch(n))
        found = self._outermost(max(start, few + 1), n - 1, met=True)
        if found is None and self._users_function:
            return self._first_by_trying_all(max(start, n - _TRIED_FOR_A_FUNCTION), n - 1)
        return found

    def _outermost(self, start: int, stop: int, *, met: bool) -> int | None:
        """In start..stop, the least n that meets the goal if `met`, or the greatest that fails it.

        The range is split into blocks of n, from a to b, whose ends are measured. A block is split
        again until it is settled: the goal's drift cannot take the surplus through 0 within it.
        With no bound on the drift, that tries every n.
        """
        if start > stop:
            return None
        sign = 1 if met else -1  # so that what is sought is the least of sign × n
        best = math.inf
        a = np.array([float(start)])
        b = np.array([float(stop)])
        while a.size:
            edges = np.round(a[:, None] + (b - a)[:, None] * np.linspace(0, 1, _PARTS + 1))
            ns = edges.ravel()
            sought = ns[self._met(ns) == met]
            best = (sign * sought).min(initial=best)

            a = edges[:, :-1].ravel()
            b = edges[:, 1:].ravel()
            at_a = self._measure(a)
            at_b = self._measure(b)
            drift = self.goal.drift(a, b, at_a, at_b)
            keeps_its_sign = np.abs(at_a.surplus) > at_a.error + drift
            settled = keeps_its_sign & (at_a.met != met) & (at_b.met != met)

            has_inside = b - a > 1
            could_improve = np.minimum(sign * a, sign * b) < best
            to_split = ~settled & has_inside & could_improve
            a, b = a[to_split], b[to_split]
        return None if best == math.inf else int(sign * best)


def _probes(first: float, last: float, limit: float) -> np.ndarray:
    last = min(max(first, last), limit)
    count = 2 + int(math.log(last / first, _PROBE_RATIO))
    return np.geomspace(first, last, count).round()


def sizes_that_confirm(n: int, teeth: float, limit: float) -> np.ndarray:
    """The sizes above n that `later_failure` examines, for work that must try them all at once."""
    stretch = math.ceil(_LEAST_STRETCH + min(teeth, n + _TEETH_BEYOND_N))
    end = min(n + stretch, limit)
    sizes = np.union1d(np.arange(n + 1.0, end + 1), _probes(end, _PROBE_REACH * n, limit))
    return sizes[sizes > n]


def read_most(max_n: object, limit: float, context: str) -> int | None:
    """The caller's `max_n`, if there is one. `context` names whatever sets the `limit`."""
    if max_n is None:
        return None
    most = inputs.read_trials(max_n, limit, context, name="max_n")
    most = inputs.require_scalar("max_n", most)
    too_small = ~(most >= 1)  # or missing
    return int(inputs.require("max_n", most, too_small, "max_n must be at least 1"))
