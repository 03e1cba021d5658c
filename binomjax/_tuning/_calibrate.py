"""The nominal level at which a method's true coverage reaches a target."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._prob import Prob
from .._core._types import Alternative, ArrayLike, MethodLike, Pair
from .._coverage._extremes import INFIMUM, extremes, refuse_falls_near_the_ends
from .._coverage._means import posterior_mass, prior_mean
from .._coverage._table import NotMonotoneError, read_concrete_trials
from .._coverage._unordered import MAX_TRIALS
from .._execution import AnyArray, entry, gathered, is_transformed, result_dtype, xp
from .._intervals._method import Method
from .._intervals._registry import read_method
from ._level_search import Bracket, Schedule, search
from ._rounding import narrowest, narrowest_table, widest_range

CRITERIA = ("minimum", "mean")

_LOWEST_LEVEL = 1e-6
_LEAST_ALPHA = 1e-12
_LEAST_ROUNDING = 2.0**-46  # of a binomial sum in float64, by whichever library checks it
_SMALL_TABLES = 4096  # the most that the n of a small call add up to


def _eps() -> float:
    return float(np.finfo(result_dtype()).eps)


def _is_default(pair: Any, default: tuple[int, int]) -> bool:
    return all(xp.surely(given == usual) for given, usual in zip(pair, default, strict=True))


def _least_coverage(
    method: Method, n: np.ndarray, alpha: AnyArray, span: tuple[Prob, Prob]
) -> Array:
    first, last = widest_range(method, n, *span)
    # A symmetric table halves the work. It costs nothing where the range comes as close to 1,
    # where limits are the coarsest, as it does to 0.
    mirrored = method.is_symmetric and xp.surely(last.q <= 2 * first.p)
    (infimum,) = extremes(
        (INFIMUM,),
        method,
        n,
        alpha,
        (first, last),
        strict=False,  # a level that cannot be judged is NaN, and the search goes on
        tabulate=partial(narrowest_table, mirrored=mirrored),
        keeps_symmetry=mirrored,
    )
    return infimum.value


def _goal(target: AnyArray, n: np.ndarray, criterion: str) -> Array:
    """So far above the target that it is still met by a coverage in the type of the result."""
    # In roundings. The mean is a sum over all outcomes, and the minimum is a single coverage.
    of_sum = 1 if criterion == "minimum" else 2 + np.sqrt(n)
    # The tails have a relative error, and they come to 1 - target.
    of_tails = (1 - target) * (2 + np.sqrt(n) / 8)
    rounding = max(_eps(), _LEAST_ROUNDING) * (of_sum + of_tails)
    return xp.minimum(target + rounding, 1)


def _all_levels(method: Method, goal: Array, shape: tuple[int, ...], *, traced: bool) -> Bracket:
    """The bracket to start from, in which no coverage has been measured."""
    # Below ½, the limits of most one-sided methods need not be in order.
    has_low_levels = method.alternative == "two-sided" or method.interlaced
    lowest = _LOWEST_LEVEL if has_low_levels else 0.5
    least_alpha = 8 * _eps() if traced else _eps()
    highest = 1 - max(_LEAST_ALPHA, least_alpha)
    zero = xp.broadcast_to(xp.zeros_like(goal), shape)
    return Bracket(low=zero + lowest, high=zero + highest, at_low=zero, at_high=zero, best=zero)


def _failure(
    method: Method, n: AnyArray, target: AnyArray, found: Bracket, failed: np.ndarray
) -> ValueError:
    """Why the first search that failed did so."""
    index = tuple(map(int, np.argwhere(failed)[0]))
    bracket = Bracket(*(np.asarray(part)[index] for part in found))
    level = bracket.high
    where = f"method {method.name} at {inputs.describe('n', n, index)}"

    if np.isnan(bracket.at_low + bracket.at_high):
        # Either a limit is NaN, or the limits fall and are too many for an exact minimum.
        trials = np.broadcast_to(n, failed.shape)[index]
        limits = method.interval(np.arange(trials + 1), np.asarray(trials), np.asarray(1 - level))
        if trials <= MAX_TRIALS or np.isnan(limits).any():
            return ValueError(f"{where} gives NaN limits at levels near {level:.6g}")
        return NotMonotoneError(
            f"{where} is not monotone in x at levels near {level:.6g}. Then n must be at most "
            f"{MAX_TRIALS:,} to calibrate the minimum coverage; criterion='mean' has no such limit"
        )

    hint = ""
    if bracket.best == 0:
        hint = "; some p lies in no interval, so narrow p_range or use criterion='mean'"
    return ValueError(
        f"{inputs.describe('target', target, index)} cannot be reached: {where} gives at most "
        f"{bracket.best:.6g}, at any level tried{hint}"
    )


@entry
def calibrate(
    n: ArrayLike,
    *,
    method: MethodLike = "wilson",
    target: ArrayLike = 0.95,
    criterion: str = "minimum",
    p_range: Pair = (0, 1),
    prior: Pair = (1, 1),
    alternative: Alternative = "two-sided",
) -> Array:
    """The least nominal level at which the method's true coverage reaches `target`.

    Coverage is the minimum over `p_range`, or with `criterion="mean"` the mean under `prior`.
    The level leaves room for the rounding of the limits, so the target is met both eagerly and
    under `jit`. If the method's intervals are not nested in the level, a lower level may meet it
    too. A target out of reach raises `ValueError`, or gives NaN under `jit`. n is limited as for
    `confidence_coefficient`. Not differentiable.

    Args:
        n: The number of trials.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
        target: The true coverage to reach.
        criterion: "minimum" or "mean".
        p_range: The range of p for the minimum.
        prior: The shapes (a, b) of the beta distribution of p for the mean.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].

    Returns:
        Nominal levels, with the broadcast shape of the arguments.

    Example:
        >>> level = calibrate(20, method="agresti_coull")
        >>> print(f"{level:.4f}")
        0.9629
    """
    method = read_method(method, alternative)
    criterion = inputs.read_choice("criterion", criterion, CRITERIA)
    pairs = inputs.split_pair("p_range", p_range) | inputs.split_pair("prior", prior)
    n, wanted, first, last, a, b = inputs.aligned(n=n, target=target, **pairs)
    n = read_concrete_trials(n, method, "calibrate")
    wanted = inputs.no_derivative("target", inputs.read_level("target", wanted))
    given = wanted, inputs.read_range([first, last]), inputs.read_prior([a, b])
    wanted, span, shapes = gathered(given)  # the search works on whole tables
    ends = [end.p for end in span]

    # Each criterion uses one of the two pairs, and would silently ignore the other.
    if criterion == "minimum":
        if not _is_default(shapes, (1, 1)):
            raise ValueError("prior applies only with criterion='mean'")
        label, used = "p_range", ends
    else:
        if not _is_default(ends, (0, 1)):
            raise ValueError("p_range applies only with criterion='minimum'")
        label, used = "prior", shapes
    shape = inputs.broadcast_shape(n=n, target=wanted, **inputs.split_pair(label, tuple(used)))
    if criterion == "minimum":
        refuse_falls_near_the_ends(method, n, 1 - wanted)

    def measure(level: AnyArray) -> Array:
        """The least that coverage could be, however the limits at this level are computed."""
        if criterion == "mean":
            return prior_mean(posterior_mass, partial(narrowest, method), n, 1 - level, *shapes)
        return _least_coverage(method, n, 1 - level, span)

    traced = is_transformed(method, wanted, used)
    small = np.nansum(np.broadcast_to(n, shape)) <= _SMALL_TABLES
    schedule = Schedule.of(peaked=not method.monotone, small=small, traced=traced)
    goal = _goal(wanted, n, criterion)
    start = _all_levels(method, goal, shape, traced=traced)
    found = search(measure, start, wanted, goal, schedule)

    missing = ~(n > 0) | xp.isnan(goal + used[0] + used[1])
    falls_short = ~(found.at_high >= wanted)
    # If the coverage just below is unknown, this level may not be the least.
    failed = ~missing & (falls_short | xp.isnan(found.at_low))
    if not is_transformed(failed, method, wanted, used) and failed.any():
        raise _failure(method, n, wanted, found, np.asarray(failed))
    return xp.where(missing | failed, math.nan, found.high)
