"""The public edge for the shortest intervals at one n."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._types import ArrayLike, Pair
from .._coverage._extremes import INFIMUM, extremes
from .._coverage._means import posterior_mass, predictive, prior_mean
from .._execution import AnyArray, concrete, entry, launch, on_the_host, result_dtype
from .._intervals._fixed import FixedIntervals, optimized
from .._intervals._method import Interval
from ._calibrate import CRITERIA
from ._level_sets import shortest_on_average
from ._rounding import rounded_outward
from ._shortest_path import shortest_valid

MAX_TRIALS = {"minimum": 2_000, "mean": 100_000}

_ANY_ALPHA = 0.5  # a fixed table has the same limits at every level
_CHECK_ROUNDING = 1e-12  # of the coverage by which the result is checked


class OptimizedIntervals(NamedTuple):
    """The result of `optimize_interval`.

    Attributes:
        low: The lower limit for each x in 0..n.
        high: The upper limit for each x.
        coefficient: Their exact minimum coverage.
        mean_length: Their mean length under the prior.
        lower_bound: A bound on the mean length of any intervals that meet the criterion.
        method: The table of those limits, a value for `method=` at this n and this level.
        mean_coverage: Their mean coverage under the prior.
    """

    low: Array
    high: Array
    coefficient: Array
    mean_length: Array
    lower_bound: Array
    method: FixedIntervals
    mean_coverage: Array


def _has_gap(table: Interval) -> bool:
    """Whether some p lies in no interval. The limits need not be monotone."""
    order = np.argsort(table.low)
    # Taken from left to right, each interval must start within the reach of those before it.
    reached = np.append(0, np.maximum.accumulate(table.high[order]))
    starts = np.append(table.low[order], 1)
    return bool((starts > reached).any())


def _coefficient(table: Interval, n: int) -> float:
    if _has_gap(table):
        return 0.0
    trials = np.asarray(float(n))
    every_p = inputs.read_range((0, 1))
    (infimum,) = extremes((INFIMUM,), optimized(*table), trials, np.asarray(_ANY_ALPHA), every_p)
    return float(infimum.value)


def _mean_coverage(table: Interval, n: int, a: float, b: float) -> float:
    arguments = map(np.asarray, (float(n), _ANY_ALPHA, a, b))
    return float(prior_mean(posterior_mass, optimized(*table).table, *arguments))


def _single(name: str, value: AnyArray) -> float:
    if concrete(value) is None:
        raise TypeError(f"optimize_interval does not run under jit, vmap or grad: {name} is traced")
    value = inputs.require_scalar(name, value)
    return float(inputs.require(name, value, np.isnan(value), f"{name} must not be missing"))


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

    Args:
        n: The number of trials: a single one, at most 2,000, or 100,000 for "mean".
        confidence_level: The coverage to reach, a single number.
        criterion: "minimum" or "mean".
        prior: The shapes (a, b) of a beta distribution for p.

    Returns:
        `OptimizedIntervals`, with the limits, their exact behaviour and a value for `method=`.

    Example:
        >>> best = optimize_interval(30, prior=(1, 20))
        >>> print(f"{best.mean_length:.4f} {best.lower_bound:.4f} {best.coefficient:.4f}")
        0.1505 0.1501 0.9500
    """
    found = _search(n, confidence_level, criterion, prior)
    # The method keeps its limits in NumPy, so it is made from the results and is not one of them.
    with on_the_host():
        alpha = float(inputs.read_alpha(confidence_level))
    return found._replace(method=optimized(found.low, found.high, alpha))


@entry
def _search(n: Any, confidence_level: Any, criterion: str, prior: Any) -> OptimizedIntervals:
    criterion = inputs.read_choice("criterion", criterion, CRITERIA)
    context = f"optimize_interval with criterion {criterion!r}"
    n = int(_single("n", inputs.read_trials(n, MAX_TRIALS[criterion], context)))
    if n == 0:
        raise ValueError("n = 0: optimize_interval needs at least one trial")
    alpha = _single("confidence_level", inputs.read_alpha(confidence_level))
    a, b = (_single("prior", shape) for shape in inputs.read_prior(prior))
    dtype = result_dtype()

    with on_the_host():
        # The prior-predictive probability of each outcome, which weights its length in the mean.
        weights = np.asarray(launch(predictive, np.arange(n + 1), *np.array([n, a, b])))
        if criterion == "minimum":
            low, high, bound = shortest_valid(n, alpha, weights)
        else:
            low, high, bound = shortest_on_average(n, alpha, weights, (a, b))
        # The limits are checked as they will be returned.
        table = rounded_outward(low, high, dtype)
        coefficient = _coefficient(table, n)
        mean_coverage = _mean_coverage(table, n, a, b)

    reached = coefficient if criterion == "minimum" else mean_coverage
    if not reached >= 1 - alpha - _CHECK_ROUNDING:
        raise RuntimeError(
            f"the intervals found have {criterion} coverage {reached}, below the level"
        )

    def as_result(value: Any) -> Any:
        return np.asarray(value, dtype)

    mean_length = weights @ (table.high - table.low)
    return OptimizedIntervals(
        low=as_result(table.low),
        high=as_result(table.high),
        coefficient=as_result(coefficient),
        mean_length=as_result(mean_length),
        lower_bound=as_result(min(bound, mean_length)),
        method=None,  # pyright: ignore[reportArgumentType]
        mean_coverage=as_result(mean_coverage),
    )
