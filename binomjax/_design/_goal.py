"""What a study of n trials is to achieve, judged for many concrete n at once."""

import inspect
import math
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._execution import Checked, elementwise
from .._intervals._formula import Formula
from .._intervals._method import Limits, Method
from .._intervals._registry import read_method
from .._prob import Prob
from ..special._binomial import pmf

_OUTCOMES = 2**19  # computed at a time
_TIE = 1e-12


def probability(p: float) -> Prob:
    value: Checked = np.asarray(p)
    return Prob.of(value)


@dataclass(frozen=True)
class Goal:
    """The mean at p of some value of the interval is to be at least `target`."""

    method: Method
    alpha: Checked
    p: float
    target: float
    value: Callable[[Limits, np.ndarray], Any]  # of intervals and their n
    mean: Callable[[np.ndarray], Any]  # for each n, as the public function computes it
    needs_table: bool = True  # whether `mean` would compute all n + 1 intervals
    sample_error: Callable[[np.ndarray], Any] | None = None  # of a mean over a few outcomes

    @property
    def at(self) -> Prob:
        return probability(self.p)

    def met(self, ns: np.ndarray) -> np.ndarray:
        means = self._means(ns) if self.needs_table else np.asarray(self.mean(ns))
        require_limits(self.method, ns, means)
        return means >= self.target

    def _means(self, ns: np.ndarray) -> np.ndarray:
        """Each only as exactly as it takes to tell on which side of the target it lies."""
        means, close = np.zeros(ns.size), np.ones(ns.size, bool)
        spacing = math.sqrt(ns.min() * self.at.p * self.at.q) // 4
        if self.sample_error and isinstance(self.method, Formula) and spacing >= 16:
            means = self._likely_mean(self.method, ns, int(spacing))
            close = np.abs(means - self.target) <= self.sample_error(ns)
        if close.any():
            means[close] = self._likely_mean(self.method, ns[close])
        # A tie is settled as it will be when the caller checks the answer.
        close = np.abs(means - self.target) <= _TIE * abs(self.target)
        if close.any():
            means[close] = self.mean(ns[close])
        return means

    def rests_on_points(self, n: int) -> bool:
        """Whether the goal is met at n only because some intervals have no length."""
        definition = self.method.definition
        if definition.interlaced or (
            definition.monotone and definition.effort
        ):  # their limits never meet
            return False
        widened = _Widened(self.method.definition, self.method.alternative, given=self.method)
        ours, theirs = (self._likely_mean(m, np.array([float(n)])) for m in (widened, self.method))
        return bool(ours[0] < min(self.target, theirs[0] - 1e-6 * abs(self.target)))

    def _likely_mean(self, method: Method, ns: np.ndarray, spacing: int = 1) -> np.ndarray:
        """From the outcomes that carry all but 1e-15 of the probability, by Bernstein's bound."""
        at = self.at
        reach = min(ns.max(), math.ceil(8.5 * math.sqrt(ns.max() * at.p * at.q)) + 25)

        def mean(n: np.ndarray) -> np.ndarray:
            x = np.floor(n * self.p) + np.arange(-reach, reach + 1, spacing)
            possible = (x >= 0) & (x <= n)
            row, x, n = np.nonzero(possible)[0], x[possible], np.broadcast_to(n, x.shape)[possible]
            value = np.asarray(self.value(method.limits(x, n, self.alpha), n), float)
            weight = np.asarray(elementwise(pmf, x, n, at, effort=0.25), float)
            return np.bincount(row, weight * value) / np.bincount(row, weight)

        parts = np.array_split(ns[:, None], min(ns.size, math.ceil(ns.size * reach / _OUTCOMES)))
        return np.concatenate([mean(part) for part in parts])


@dataclass(frozen=True, eq=False)
class _Widened(Method):
    """A method with Clopper-Pearson's interval wherever its own has no length."""

    given: Method = field(kw_only=True)

    def limits(self, x: Checked, n: Checked, alpha: Checked) -> Limits:
        limits = self.given.limits(x, n, alpha)
        point = np.asarray(limits.high.minus(limits.low)) <= 0
        if not point.any():
            return limits
        exact = read_method("clopper_pearson", self.alternative).limits(x[point], n[point], alpha)
        both = np.array(limits)
        both[..., point] = exact
        return Limits(Prob(*both[0]), Prob(*both[1]))


def require_limits(method: Method, ns: np.ndarray, values: np.ndarray) -> None:
    if np.isnan(values).any():
        n = ns[np.isnan(values)][0]
        raise ValueError(f"method {method.definition.name} gives NaN limits at n = {n:.0f}")


def warn_of_points(method: Method, n: int, advice: str) -> None:
    """The warning points at the code that called the library."""
    stack = traceback.walk_stack(inspect.currentframe())
    modules = [frame.f_globals.get("__name__", "") for frame, _ in stack]
    ours = max(i for i, name in enumerate(modules) if name.startswith("binomjax."))
    warnings.warn(
        f"method {method.definition.name} meets the target at n = {n} only because some of its "
        f"intervals have no length; {advice}",
        stacklevel=ours + 2,
    )
