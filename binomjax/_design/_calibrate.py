"""The nominal level at which a method's true coverage reaches a target."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from .. import _inputs as inputs
from .._coverage._extremes import INFIMUM, extremes
from .._coverage._means import posterior_mass, prior_mean
from .._coverage._table import NotMonotoneError, read_concrete_trials
from .._execution import entry, is_traced, result_dtype, staging, xp
from .._intervals._registry import read_method

CRITERIA = ("minimum", "mean")

_LOWEST_LEVEL = 1e-6


def _narrow(measure: Callable[[Any], Any], goal: Any, points: int, state: tuple) -> tuple:
    """Cut the bracket of levels to its first part, even in logit, whose top reaches the goal.

    The state is the bracket and the coverage at both of its ends.
    """
    low, high, at_low, _ = state
    start, stop = xp.log(low / (1 - low)), xp.log(high / (1 - high))
    shares = np.arange(1, points + 1, dtype=low.dtype).reshape(-1, *[1] * low.ndim) / points
    levels = xp.clip(1 / (1 + xp.exp(-(start + (stop - start) * shares))), low, high)
    levels = xp.where(shares == 1, high, levels)
    values = inputs.no_derivative("the arguments of calibrate", measure(levels))
    reached = (values >= goal) | (shares == 1)
    first = reached.argmax(0)[None]
    levels, values = xp.concatenate([low[None], levels]), xp.concatenate([at_low[None], values])
    return tuple(xp.take_along_axis(v, first + k, 0)[0] for v in (levels, values) for k in (0, 1))


def _explain(n: np.ndarray, target: Any, state: tuple, failed: np.ndarray, name: str) -> None:
    index = tuple(map(int, np.argwhere(failed)[0]))
    _, level, below, best = (np.asarray(part)[index] for part in state)
    where = f"method {name} at {inputs.describe('n', n, index)}"
    if np.isnan(below) or np.isnan(best):
        raise NotMonotoneError(
            f"{where} is not monotone in x at levels near {level:.6g}, so its minimum coverage "
            "cannot be calibrated; criterion='mean' can"
        )
    hint = "; some p lies in no interval, so narrow p_range or use criterion='mean'"
    raise ValueError(
        f"{inputs.describe('target', target, index)} cannot be reached: {where} gives "
        f"{best:.6g} at the highest level, 1 - {1 - level:.0e}{hint if best == 0 else ''}"
    )


@entry
def calibrate(
    n: Any,
    *,
    method: Any = "wilson",
    target: Any = 0.95,
    criterion: str = "minimum",
    p_range: Any = (0, 1),
    prior: Any = (1, 1),
    alternative: str = "two-sided",
) -> Array:
    """The least nominal level at which the method's true coverage reaches `target`.

    Coverage is the minimum over `p_range`, or with `criterion="mean"` the mean under `prior`.
    The level is rounded up, so the target is met. If the method's intervals are not nested in the
    level, a lower level may meet it too. A target out of reach raises `ValueError`, or gives NaN
    under `jit`. Not differentiable.

    >>> level = calibrate(20, method="agresti_coull")
    >>> print(f"{level:.4f}")
    0.9629
    """
    rule = read_method(method, alternative)
    criterion = inputs.read_choice("criterion", criterion, CRITERIA)
    n = read_concrete_trials(n, rule, "calibrate")
    target = inputs.no_derivative("target", inputs.read_level("target", target))
    span, shapes = inputs.read_range(p_range), inputs.read_prior(prior)
    ends = [end.p for end in span]
    if criterion == "minimum" and not _is(shapes, (1, 1)):
        raise ValueError("prior applies only with criterion='mean'")
    if criterion == "mean" and not _is(ends, (0, 1)):
        raise ValueError("p_range applies only with criterion='minimum'")
    used = ends if criterion == "minimum" else shapes
    label = "p_range" if criterion == "minimum" else "prior"
    shape = inputs.broadcast_shape(n=n, target=target, **{f"{label}[{i}]": used[i] for i in (0, 1)})

    def measure(level: Any) -> Array:
        if criterion == "minimum":
            return extremes((INFIMUM,), rule, n, 1 - level, span, strict=False)[0].value
        return prior_mean(posterior_mass, rule, n, 1 - level, *shapes)

    dtype = result_dtype()
    eps, highest = float(np.finfo(dtype).eps), 1 - (1e-12 if dtype == np.float64 else 1e-6)
    any_level = rule.alternative == "two-sided" or rule.definition.interlaced
    points = 16 if np.nansum(np.broadcast_to(n, shape)) <= 4096 else 4
    rounds = math.ceil(math.log(42 / (64 * eps), points))  # the logits span 42
    goal = target + 4 * eps
    state = tuple(
        np.full(shape, float(v)) for v in (_LOWEST_LEVEL if any_level else 0.5, highest, 0, 0)
    )
    state = xp.repeat(rounds, lambda _, s: _narrow(measure, goal, points, s), state)
    _, level, below, best = state
    missing = ~(n > 0) | xp.isnan(goal + used[0] + used[1])
    failed = ~missing & (~(best >= goal - 4 * eps) | xp.isnan(below))
    if not (is_traced(failed) or staging()) and failed.any():
        _explain(n, target, state, np.asarray(failed), rule.definition.name)
    # Coverage jumps with the level, so step clear of the rounding errors of the limits.
    margin = (1 - level) * (64 * eps * (4 + np.sqrt(n))) + eps
    return xp.where(missing | failed, math.nan, level + margin)


def _is(pair: Any, default: tuple[int, int]) -> bool:
    return not is_traced(pair) and all((v == d).all() for v, d in zip(pair, default, strict=True))
