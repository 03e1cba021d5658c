"""The nominal level at which a method's true coverage reaches a target."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._prob import Prob
from .._core._types import Alternative, ArrayLike, MethodLike, Pair
from .._coverage._extremes import INFIMUM, extremes
from .._coverage._means import posterior_mass, prior_mean
from .._coverage._table import NotMonotoneError, read_concrete_trials
from .._coverage._unordered import MAX_TRIALS
from .._execution import AnyArray, entry, is_transformed, result_dtype, xp
from .._intervals._method import Method
from .._intervals._registry import read_method
from ._rounding import narrowest, narrowest_table, widest_range

CRITERIA = ("minimum", "mean")

_LOWEST_LEVEL = 1e-6
_LEAST_ROUNDING = 2.0**-46  # of a binomial sum in float64, by whichever library checks it
_SURVEY = 64  # levels in the first round, where coverage may fall as the level rises


class _Bracket(NamedTuple):
    """Two levels, the coverage at each, and the most that has been seen at any level."""

    low: Array
    high: Array
    at_low: Array
    at_high: Array
    best: Array


def _logit(level: AnyArray) -> Array:
    return xp.log(level / (1 - level))


def _levels(low: AnyArray, high: AnyArray, target: AnyArray, points: int) -> Array:
    """Levels above `low` and up to `high`, even in asinh of the logit's distance from the target's.

    So they crowd around the target, and are nearly even in logit once the bracket is narrow.
    """
    shares = np.arange(1, points + 1, dtype=low.dtype).reshape(-1, *[1] * low.ndim) / points
    centre = _logit(target)
    ends = [2 * (_logit(end) - centre) for end in (low, high)]
    start, stop = (xp.where(u < 0, -1, 1) * xp.log(xp.abs(u) + xp.sqrt(u * u + 1)) for u in ends)
    grown = xp.exp(start + (stop - start) * shares)
    levels = xp.clip(1 / (1 + xp.exp(-centre - (grown - 1 / grown) / 4)), low, high)
    if levels.dtype != result_dtype():  # only a level that can be returned is worth trying
        levels = xp.as_float(levels.astype(result_dtype()), levels)
    return xp.where((shares == 1) | xp.isnan(levels), high, levels)


def _narrow(bracket: _Bracket, levels: Array, values: Array, goal: AnyArray) -> _Bracket:
    """The first step between levels that reaches the goal, or else the two around the best."""
    # A level that has reached the goal keeps its value. Beside a jump, NumPy and the kernel that
    # takes over from it can disagree, and the bracket would be lost.
    is_known = (levels == bracket.high) & (bracket.at_high >= goal)
    values = xp.where(is_known, bracket.at_high, values)
    reached, scores = values >= goal, xp.where(xp.isnan(values), -1, values)
    peak, last = len(levels) - 1 - scores[::-1].argmax(0), len(levels) - 1
    below = xp.where(reached.any(0), reached.argmax(0), peak)
    top = xp.where(reached.any(0), below, xp.minimum(peak + 1, last)) + 1
    levels = xp.concatenate([bracket.low[None], levels])
    values = xp.concatenate([bracket.at_low[None], values])
    ends = (xp.take_along_axis(v, i[None], 0)[0] for v in (levels, values) for i in (below, top))
    return _Bracket(*ends, xp.maximum(bracket.best, scores.max(0)))  # pyright: ignore[reportCallIssue]


def _search(
    measure: Callable[[Array], Array],
    bracket: _Bracket,
    target: AnyArray,
    goal: AnyArray,
    points: tuple[int, int],
    peaked: bool,
) -> _Bracket:
    """`points` are the levels tried in the first round, and in each later one."""
    eps = float(np.finfo(result_dtype()).eps)
    rounds = math.ceil(math.log(256 / eps, points[1]))

    def step(bracket: _Bracket, count: int) -> _Bracket:
        levels = _levels(bracket.low, bracket.high, target, count)
        values = inputs.no_derivative("the arguments of calibrate", measure(levels))
        return _narrow(bracket, levels, values, goal)

    def unfinished(state: tuple[Any, _Bracket]) -> Array:
        done, (low, high, _, at_high, best) = state
        hopeful = (at_high >= goal) | (done == 0) | (peaked & (best > 0) & (done < rounds // 2))
        return (done < rounds) & (hopeful & (high - low > max(eps / 2, 2e-15) * high)).any()

    state = (np.int32(0), bracket)
    if points[0] != points[1]:
        state = (np.int32(1), step(bracket, points[0]))
    return xp.while_loop(unfinished, lambda s: (s[0] + 1, step(s[1], points[1])), state)[1]


def _least_coverage(
    method: Method, n: np.ndarray, alpha: AnyArray, span: tuple[Prob, Prob]
) -> Array:
    first, last = widest_range(method, n, *span)
    # A symmetric table halves the work. It costs nothing where the range comes as close to 1,
    # where limits are the coarsest, as it does to 0.
    mirrored = method.is_symmetric and xp.surely(last.q <= 2 * first.p)
    tabulate = partial(narrowest_table, mirrored=mirrored)
    how = {"strict": False, "tabulate": tabulate, "keeps_symmetry": mirrored}
    return extremes((INFIMUM,), method, n, alpha, (first, last), **how)[0].value


def _explain(
    method: Method, n: AnyArray, target: AnyArray, found: _Bracket, failed: AnyArray
) -> None:
    index = tuple(map(int, np.argwhere(failed)[0]))
    _, level, below, above, best = (np.asarray(part)[index] for part in found)
    where = f"method {method.name} at {inputs.describe('n', n, index)}"
    if np.isnan(below + above):
        trials = np.broadcast_to(n, failed.shape)[index]
        limits = method.interval(np.arange(trials + 1), np.asarray(trials), np.asarray(1 - level))
        if trials <= MAX_TRIALS or np.isnan(limits).any():
            raise ValueError(f"{where} gives NaN limits at levels near {level:.6g}")
        raise NotMonotoneError(
            f"{where} is not monotone in x at levels near {level:.6g}. Then n must be at most "
            f"{MAX_TRIALS:,} to calibrate the minimum coverage; criterion='mean' has no such limit"
        )
    hint = "; some p lies in no interval, so narrow p_range or use criterion='mean'"
    raise ValueError(
        f"{inputs.describe('target', target, index)} cannot be reached: {where} gives at most "
        f"{best:.6g}, at any level tried{hint if best == 0 else ''}"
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
        method: A name in `METHODS`, `bayes(...)`, or a function `f(x, n, alpha) -> (low, high)`.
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
    n, wanted, *parts = inputs.aligned(n=n, target=target, **pairs)
    n = read_concrete_trials(n, method, "calibrate")
    wanted = inputs.no_derivative("target", inputs.read_level("target", wanted))
    span, shapes = inputs.read_range(parts[:2]), inputs.read_prior(parts[2:])
    ends = [end.p for end in span]
    if criterion == "minimum" and not _is(shapes, (1, 1)):
        raise ValueError("prior applies only with criterion='mean'")
    if criterion == "mean" and not _is(ends, (0, 1)):
        raise ValueError("p_range applies only with criterion='minimum'")
    used = ends if criterion == "minimum" else shapes
    label = "p_range" if criterion == "minimum" else "prior"
    shape = inputs.broadcast_shape(n=n, target=wanted, **{f"{label}[{i}]": used[i] for i in (0, 1)})

    def measure(level: AnyArray) -> Array:
        """The least that coverage could be, however the limits at this level are computed."""
        if criterion == "mean":
            return prior_mean(posterior_mass, partial(narrowest, method), n, 1 - level, *shapes)
        return _least_coverage(method, n, 1 - level, span)

    traced = is_transformed(method, wanted, used)
    eps = float(np.finfo(result_dtype()).eps)
    highest = 1 - max(1e-12, 8 * eps if traced else eps)
    lowest = _LOWEST_LEVEL if method.alternative == "two-sided" or method.interlaced else 0.5
    peaked = not method.monotone
    small = np.nansum(np.broadcast_to(n, shape)) <= 4096
    first = _SURVEY if peaked and small else 16 if peaked or small else 4
    points = first, first if traced else 16 if small and not peaked else 4
    # The target is still to be met when coverage is computed in the type of the result.
    summing = 1 if criterion == "minimum" else 2 + np.sqrt(n)
    rounding = max(eps, _LEAST_ROUNDING) * (summing + (1 - wanted) * (2 + np.sqrt(n) / 8))
    goal = xp.minimum(wanted + rounding, 1)
    zero = xp.broadcast_to(xp.zeros_like(goal), shape)
    start = _Bracket(zero + lowest, zero + highest, zero, zero, zero)
    found = _search(measure, start, wanted, goal, points, peaked)

    missing = ~(n > 0) | xp.isnan(goal + used[0] + used[1])
    failed = ~missing & (~(found.at_high >= wanted) | xp.isnan(found.at_low))
    if not is_transformed(failed, method, wanted, used) and failed.any():
        _explain(method, n, wanted, found, np.asarray(failed))
    return xp.where(missing | failed, math.nan, found.high)


def _is(pair: Any, default: tuple[int, int]) -> bool:
    return all(xp.surely(v == d) for v, d in zip(pair, default, strict=True))
