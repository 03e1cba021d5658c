"""Finding the n that meet a goal by trying them, where no theorem says which do."""

import math
from collections.abc import Callable

import numpy as np

from .. import _inputs as inputs
from .._execution import Checked, result_dtype
from .._intervals._method import Method
from .._intervals._user import UserFunction

Met = Callable[[np.ndarray], np.ndarray]

_BATCH = 32
_ALL_OF_A_FUNCTION = 1000  # nothing is known of a user's function, so every n up to here is tried
_HORIZON, _PROBE_RATIO = 8, 1.2


class Scan:
    """A search among n = 1..limit.

    What is measured follows a trend, with teeth on it. `teeth(n)` is several times the number of
    trials that the trend needs to outweigh a tooth. A stretch is that long, and 32 longer.
    """

    def __init__(self, met: Met, method: Method, limit: int, teeth: Callable[[int], float]) -> None:
        self._met, self._teeth, self.limit = met, teeth, limit
        self._all_up_to = _ALL_OF_A_FUNCTION if isinstance(method, UserFunction) else _BATCH
        self._known: dict[int, bool] = {}

    def met(self, ns: np.ndarray) -> np.ndarray:
        wanted = ns.astype(int).tolist()
        if new := [n for n in wanted if n not in self._known]:
            self._known.update(zip(new, self._met(np.array(new, float)).tolist(), strict=True))
        return np.array([self._known[n] for n in wanted], bool)

    def stretch(self, n: int) -> int:
        return _BATCH + math.ceil(min(self._teeth(n), n + _ALL_OF_A_FUNCTION))

    def _earliest(self, start: int, stop: int) -> int | None:
        size = _BATCH
        while start <= stop:
            found = np.flatnonzero(self.met(np.arange(start, min(start + size, stop + 1))))
            if found.size:
                return start + int(found[0])
            start, size = start + size, 2 * size
        return None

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
        """The least n in start..most that meets the goal, trying `points` n at a time.

        Past the first few n, bisection finds one crossing. The n below it are then tried until a
        whole stretch has failed.
        """
        tried = min(max(self._all_up_to, start), most)
        found = self._earliest(start, tried)
        if found is not None or tried >= most:
            return found
        found = self._crossing(tried, min(most + self.stretch(most), self.limit), points)
        while found is not None:
            earlier = self._earliest(max(tried + 1, found - self.stretch(found)), found - 1)
            if earlier is None:
                return found if found <= most else None
            found = earlier
        return None

    def later_failure(self, n: int, scale: float, also: Met | None = None) -> int | None:
        """An n above this one that fails, or None if a whole stretch passes and so do the probes.

        They go on to 8 times n, or 8 times the `scale` at which the trend is sure to have set in.
        `also` is a costlier test, for the stretch alone.
        """
        end = max(n + self.stretch(n), self._all_up_to)
        horizon = max(end, _HORIZON * max(n, min(scale, self.limit)))
        probes = np.geomspace(end, horizon, 2 + int(math.log(horizon / end, _PROBE_RATIO)))
        near = np.arange(n + 1.0, end + 1)
        checks = [(near, self.met), (probes.round(), self.met), (near[: self.stretch(n)], also)]
        for ns, met in checks:
            ns = np.unique(np.minimum(ns, self.limit))
            if met is not None and (failed := ns[~met(ns)]).size:
                return int(failed[-1])
        return None


def read_most(max_n: object, limit: float, context: str) -> int | None:
    if max_n is None:
        return None
    most = inputs.require_scalar("max_n", inputs.read_trials(max_n, limit, context, name="max_n"))
    return int(inputs.require("max_n", most, ~(most >= 1), "max_n must be at least 1"))


def as_sizes(sizes: np.ndarray) -> Checked:
    """Integers, unless one is missing."""
    if not np.isnan(sizes).any():
        return sizes.astype(int)
    if (sizes.astype(result_dtype()) != sizes)[sizes > 0].any():
        raise ValueError(
            "a missing argument makes the sizes floats, and float32 cannot hold one above 2**24; "
            f"leave it out, or {inputs.ENABLE_X64}"
        )
    return sizes
