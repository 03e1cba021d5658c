"""The public edge for the shortest intervals at one n."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jax import Array

from .. import _inputs as inputs
from .._coverage._extremes import INFIMUM, extremes
from .._coverage._means import posterior_mass, predictive, prior_mean
from .._execution import Checked, concrete, elementwise, entry, float64, result_dtype, xp
from .._intervals._method import Definition, Interval, Limits, Method
from .._layout import Layout
from .._types import ArrayLike, Pair
from ._calibrate import CRITERIA
from ._level_sets import shortest_on_average
from ._shortest_path import shortest_valid

MAX_TRIALS = {"minimum": 2_000, "mean": 100_000}

_OPTIMIZED = Definition("optimized", symmetric=False, monotone=False, fractional=False)


def _look_up(x: Array, n: Array, *, table: Interval) -> Interval:
    def entry(x: Array, n: Array) -> Interval:
        return Interval(*(column[xp.as_index(x)] for column in table))

    return xp.skipping_missing(entry, n == 0, (x, n), (0, 1))


@dataclass(frozen=True, eq=False, repr=False)
class FixedIntervals(Method):
    """The intervals of one n, which stay as they are whatever level is asked for."""

    low: np.ndarray = field(kw_only=True)
    high: np.ndarray = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<binomjax method optimized for n = {self.low.size - 1}>"

    @entry
    def __call__(self, x: ArrayLike, n: ArrayLike, alpha: ArrayLike = None) -> Interval:
        return self.interval(inputs.read("x", x), inputs.read("n", n), alpha)

    def sided(self, alternative: str) -> Method:
        if alternative != "two-sided":
            raise ValueError(f"alternative = {alternative!r}: optimized intervals are two-sided")
        return self

    def interval(self, x: Checked, n: Checked, alpha: Checked) -> Interval:
        own = self.low.size - 1
        rule = f"these intervals were optimized for n = {own}"
        n = inputs.require("n", n, (n > 0) & (n != own), rule)
        table = Interval(self.low.astype(float), self.high.astype(float))  # pyright: ignore[reportArgumentType]
        return elementwise(_look_up, x, n, table=table, compiled=False)

    def table(self, layout: Layout, alpha: Checked) -> Limits:
        self.interval(np.zeros(()), layout.trials.squeeze(), alpha)  # refuses by n, not by entry
        return super().table(layout, alpha)


class OptimizedIntervals(NamedTuple):
    """The result of `optimize_interval`."""

    low: Array  # one limit for each x in 0..n
    high: Array
    coefficient: Array  # exact minimum coverage
    mean_length: Array
    lower_bound: Array  # on the mean length of any intervals that meet the criterion
    method: FixedIntervals  # usable as `method=` at this n
    mean_coverage: Array


def _rounded_outward(low: np.ndarray, high: np.ndarray, dtype: np.dtype) -> FixedIntervals:
    """One unit in the last place wider, so that rounding costs no coverage."""
    low, high = low.astype(dtype), high.astype(dtype)
    low = np.nextafter(low, dtype.type(0))
    high = np.maximum(np.nextafter(high, dtype.type(1)), np.finfo(dtype).tiny)
    return FixedIntervals(_OPTIMIZED, low=low, high=high)


def _coefficient(method: FixedIntervals, n: int) -> float:
    order = np.argsort(method.low)
    reached = np.append(0, np.maximum.accumulate(method.high[order]))
    if (np.append(method.low[order], 1) > reached).any():
        return 0.0  # some p lies in no interval, whether or not the limits are monotone
    how = method, np.asarray(float(n)), np.asarray(0.5), inputs.read_range((0, 1))
    return float(extremes((INFIMUM,), *how)[0].value)


def _single(name: str, value: Checked) -> float:
    if concrete(value) is None:
        raise TypeError(f"optimize_interval does not run under jit, vmap or grad: {name} is traced")
    value = inputs.require_scalar(name, value)
    return float(inputs.require(name, value, np.isnan(value), f"{name} must not be missing"))


@entry
def optimize_interval(
    n: ArrayLike,
    *,
    confidence_level: ArrayLike = 0.95,
    criterion: str = "minimum",
    prior: Pair = (1, 1),
) -> OptimizedIntervals:
    """The intervals for x = 0..n with the least mean length under p ~ Beta(prior).

    With `criterion="minimum"`, coverage is at least the level at every p: the prior changes only
    the lengths, never that guarantee. It must be chosen before seeing the data. With "mean",
    coverage holds only on average over the prior. Either way, the limits that are returned have
    passed an exact check of their coverage. The search runs in float64.

    >>> best = optimize_interval(30, prior=(1, 20))
    >>> print(f"{best.mean_length:.4f} {best.lower_bound:.4f} {best.coefficient:.4f}")
    0.1505 0.1501 0.9500
    """
    criterion = inputs.read_choice("criterion", criterion, CRITERIA)
    context = f"optimize_interval with criterion {criterion!r}"
    n = int(_single("n", inputs.read_trials(n, MAX_TRIALS[criterion], context)))
    if n == 0:
        raise ValueError("n = 0: optimize_interval needs at least one trial")
    alpha = _single("confidence_level", inputs.read_alpha(confidence_level))
    a, b = (_single("prior", shape) for shape in inputs.read_prior(prior))
    dtype = result_dtype()

    with float64():
        weights = np.asarray(elementwise(predictive, np.arange(n + 1), *np.array([n, a, b])))
        if criterion == "minimum":
            low, high, bound = shortest_valid(n, alpha, weights)
        else:
            low, high, bound = shortest_on_average(n, alpha, weights, (a, b))
        method = _rounded_outward(low, high, dtype)
        coefficient = _coefficient(method, n)
        average = float(prior_mean(posterior_mass, method, *map(np.asarray, (float(n), 0.5, a, b))))

    reached = coefficient if criterion == "minimum" else average
    if not reached >= 1 - alpha - 1e-12:
        raise RuntimeError(
            f"the intervals found have {criterion} coverage {reached}, below the level"
        )
    length = weights @ (method.high.astype(float) - method.low)
    values = method.low, method.high, coefficient, length, min(bound, length), average
    *leading, average = (np.asarray(value, dtype) for value in values)
    return OptimizedIntervals(*leading, method, average)  # pyright: ignore[reportCallIssue]
