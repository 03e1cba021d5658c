"""Finding the n that meet a goal by trying them, where no theorem says which do."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .._core import _inputs as inputs

_BATCH = 32
_ALL_OF_A_FUNCTION = 1000  # nothing is known of a user's function, so every n up to here is tried
_PROBE_RATIO = 1.2
_PARTS = 8


class Goal(Protocol):
    """What a study of n trials is to achieve.

    `measure` has a column for each n. Its first row is the surplus over the target, its second the
    error of that, and any others serve `drift`, which bounds the surplus between two measured n.
    """

    @property
    def few_counts(self) -> float: ...
    @property
    def has_drift(self) -> bool: ...
    def teeth(self, n: int, /) -> float: ...
    def measure(self, ns: np.ndarray) -> np.ndarray: ...
    def drift(self, a: np.ndarray, b: np.ndarray, at_a: np.ndarray, at_b: np.ndarray) -> Any: ...


class Search:
    """A search among n = 1..limit.

    Past the first few counts, what is measured follows a trend, with teeth on it. The goal's
    `teeth(n)` is several times the number of trials that the trend needs to outweigh a tooth. A
    stretch is that long, and longer by 32 times the `step`: the n that it takes for every group to
    gain a trial. If the method is `unknown`, more n are tried one by one.
    """

    def __init__(
        self,
        goal: Goal,
        report: Callable[[float], None],
        limit: float,
        *,
        unknown: bool = False,
        step: float = 1,
    ) -> None:
        self.goal, self._report, self.limit, self._unknown = goal, report, int(limit), unknown
        self._step = step
        self._all_up_to = _ALL_OF_A_FUNCTION if self._unknown else _BATCH
        self._measured: dict[int, np.ndarray] = {}

    def _measure(self, ns: np.ndarray) -> np.ndarray:
        wanted = ns.astype(int).tolist()
        if new := sorted({n for n in wanted if n not in self._measured}):
            self._report(new[-1])
            self._measured.update(zip(new, self.goal.measure(np.array(new, float)).T, strict=True))
        return np.array([self._measured[n] for n in wanted]).T

    def met(self, ns: np.ndarray) -> np.ndarray:
        return self._measure(ns)[0] >= 0 if ns.size else np.zeros(0, bool)

    def stretch(self, n: int) -> int:
        most = self.limit if self.goal.has_drift else n + _ALL_OF_A_FUNCTION
        return math.ceil(_BATCH * self._step + min(self.goal.teeth(n), most))

    def _each(self, start: int, stop: int) -> int | None:
        """The least n in start..stop that meets the goal, from trying them all."""
        size = _BATCH
        while start <= stop:
            found = np.flatnonzero(self.met(np.arange(start, min(start + size, stop + 1))))
            if found.size:
                return start + int(found[0])
            start, size = start + size, 2 * size
        return None

    def _outermost(self, start: int, stop: int, met: bool) -> int | None:
        """In start..stop, the least n that meets the goal, or the greatest that fails it.

        Blocks of n are split until the goal's drift cannot cross the target within them.
        """
        a, b, found = np.array([float(start)]), np.array([float(stop)]), math.inf
        sign = 1 if met else -1  # so that what is sought is the least of sign × n
        while a.size and start <= stop:
            edges = np.round(a[:, None] + (b - a)[:, None] * np.linspace(0, 1, _PARTS + 1))
            a, b, edges = edges[:, :-1].ravel(), edges[:, 1:].ravel(), edges.ravel()
            found = (sign * edges)[self.met(edges) == met].min(initial=found)
            at_a, at_b = self._measure(a), self._measure(b)
            settled = np.abs(at_a[0]) > at_a[1] + self.goal.drift(a, b, at_a, at_b)
            settled &= ((at_a[0] >= 0) != met) & ((at_b[0] >= 0) != met)
            matters = ~settled & (b - a > 1) & (np.minimum(sign * a, sign * b) < found)
            a, b = a[matters], b[matters]
        return None if found == math.inf else int(sign * found)

    def _crossing(self, bad: int, stop: int, points: int) -> int | None:
        """Some n above `bad` that meets the goal, while the one before it does not."""
        good, stride = None, _BATCH
        while good is None or good - bad > 1:
            if good is not None:
                ns = np.linspace(bad, good, points + 2)[1:-1].round().clip(bad + 1, good - 1)
            elif bad >= stop:
                return None
            else:
                ns = np.minimum(bad + stride * 2.0 ** np.arange(min(points, 4)), stop)
                stride = 4 * int(ns[-1] - bad)
            ns = np.unique(ns)
            before = int(np.append(self.met(ns), True).argmax())
            bad = int(ns[before - 1]) if before else bad
            good = int(ns[before]) if before < ns.size else good
        return good

    def first(self, start: int, most: int, points: int = 1) -> int | None:
        """The least n in start..most that meets the goal, bisecting with `points` n at a time.

        Past the first few n, bisection finds one crossing. The n with few counts are then examined,
        and those below the crossing until a whole stretch has failed.
        """
        tried = min(max(self._all_up_to, start), most)
        found = self._each(start, tried)
        if found is not None or tried >= most:
            return found
        found = self._crossing(tried, most, points)
        if found is None and most < self.limit:  # a tooth before `most` may still reach the goal
            found = self._crossing(most, min(most + self.stretch(most), self.limit), points)
        few = int(min(self.goal.few_counts, most, found or most))
        if early := self._outermost(tried + 1, few, True):
            found = early
        while found is not None:
            back = max(tried + 1, found - self.stretch(found))
            earlier = self._outermost(max(back, few + 1), found - 1, True)
            if self._unknown and not earlier:
                earlier = self._each(max(back, found - _ALL_OF_A_FUNCTION), found - 1)
            if earlier is None:
                return found if found <= most else None
            found = earlier
        return None

    def later_failure(self, n: int, scale: float, times: float = 8) -> int | None:
        """An n above this one that fails, or None if all pass that are examined.

        Those are the n with few counts, a whole stretch, and probes up to so many `times` n, or
        that times the `scale` at which the trend is sure to have set in.
        """
        end = int(min(max(n + self.stretch(n), self._all_up_to, self.goal.few_counts), self.limit))
        horizon = min(max(end, times * max(n, scale)), self.limit)
        ns = np.geomspace(end, horizon, 2 + int(math.log(horizon / end, _PROBE_RATIO))).round()
        if (failed := ns[~self.met(ns)]).size:
            return int(failed[-1])
        failure = self._outermost(n + 1, end, False)
        if self._unknown and not failure:
            ns = np.arange(n + 1.0, min(n + _ALL_OF_A_FUNCTION, end) + 1)
            failure = int(ns[~self.met(ns)].max(initial=0))
        return failure or None

    def stable(
        self, first: int, most: int, points: int, scale: float, times: float = 8
    ) -> int | None:
        """The least n from `first` on that has no `later_failure`."""
        n = first
        while n is not None and (failure := self.later_failure(n, scale, times)):
            n = self.first(failure + 1, most, points)
        return n


def read_most(max_n: object, limit: float, context: str) -> int | None:
    if max_n is None:
        return None
    most = inputs.require_scalar("max_n", inputs.read_trials(max_n, limit, context, name="max_n"))
    return int(inputs.require("max_n", most, ~(most >= 1), "max_n must be at least 1"))
