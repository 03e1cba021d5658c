"""The two ways in which an interval can miss p: at a point, and at their worst."""

from __future__ import annotations

import math

from jax import Array

from .._core import _inputs as inputs
from .._core._prob import Prob
from .._core._types import Alternative, ArrayLike, MethodLike, Pair
from .._execution import entry, xp
from .._intervals._registry import read_how
from ._average import average
from ._candidates import Extremum, Range, winners
from ._extremes import Extreme, read_and_find
from ._runs import Run
from ._statistics import MISSES, Noncoverage, is_too_high, is_too_low
from ._table import Table, read_event_trials


def _worst(table: Table, scores: Array, counts: Array, at: Prob, run: Run, side: int) -> Extremum:
    best, p, (run, at) = winners(
        table.outcomes, xp.where(counts, -scores, math.inf), at.p, (run, at)
    )
    value = MISSES.of_run(run, table.outcomes.trials, at.replaced(best == math.inf, 0.5))[side]
    return Extremum(xp.where(best == math.inf, 0, value), p)


def _most_too_high(table: Table, span: Range) -> Extremum:
    """P(low > p) rises with p, and drops at each lower limit."""
    x, n, row, _, _ = table.outcomes
    past = table.keys.low >= xp.take(span.stop.low, row)
    at, run = table.low.clipped().replaced(past, span.last.take(row)), Run(x - 1, x - 1)
    scores = MISSES.of_run(run, n, xp.stop_gradient(at)).too_high
    return _worst(table, scores, table.keys.low > xp.take(span.start.high, row), at, run, 0)


def _most_too_low(table: Table, span: Range) -> Extremum:
    """P(high < p) jumps at each upper limit, and falls with p."""
    x, n, row, _, _ = table.outcomes
    early = table.keys.high <= xp.take(span.start.high, row)
    at, run = table.high.clipped().replaced(early, span.first.take(row)), Run(x, x)
    scores = MISSES.of_run(run, n, xp.stop_gradient(at)).too_low
    return _worst(table, scores, table.keys.high < xp.take(span.stop.low, row), at, run, 1)


_WORST = Extreme(_most_too_high, is_too_high, -1), Extreme(_most_too_low, is_too_low, -1)


@entry
def noncoverage(
    n: ArrayLike,
    p: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Noncoverage:
    """P(low(X) > p) and P(high(X) < p), each to full relative precision.

    With `coverage` they add up to 1, and n has the same limit. Differentiable in p.

    Args:
        n: The number of trials.
        p: The true proportion.
        method: A name in `METHODS`, `bayes(...)`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].

    Returns:
        A `Noncoverage(too_high, too_low)` of arrays with the broadcast shape.

    Example:
        >>> too_high, too_low = noncoverage(20, 0.1, method="wald")
        >>> print(f"{too_high:.4f} {too_low:.4f}")
        0.0024 0.1216
    """
    n, p, confidence_level = inputs.aligned(n=n, p=p, confidence_level=confidence_level)
    method, alpha = read_how(method, confidence_level, alternative)
    trials, at = read_event_trials(n, method, alpha, "noncoverage"), inputs.read_proportion("p", p)
    inputs.broadcast_shape(n=trials, p=at.p, confidence_level=alpha)
    return average(MISSES, method, trials, alpha, at, at)


@entry
def max_noncoverage(
    n: ArrayLike,
    *,
    p_range: Pair = (0, 1),
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Noncoverage:
    """The supremum over `p_range` of each part of `noncoverage`, exactly.

    n is limited as for `confidence_coefficient`, and the derivatives are the same.

    Args:
        n: The number of trials.
        p_range: The least and the greatest proportion to consider.
        method: A name in `METHODS`, `bayes(...)`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].

    Returns:
        A `Noncoverage(too_high, too_low)` of suprema, with the broadcast shape.

    Example:
        >>> print("%.4f %.4f" % max_noncoverage(20, method="clopper_pearson"))
        0.0250 0.0250
    """
    how = method, confidence_level, alternative
    found = read_and_find(_WORST, "max_noncoverage", n, p_range, *how)
    return Noncoverage(*(extreme.value for extreme in found))
