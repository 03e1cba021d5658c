"""The public edge for turning any method into one that holds its level."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from .._core import _inputs as inputs
from .._core._outcomes import Outcomes
from .._core._prob import Prob
from .._core._types import MethodLike
from .._execution import AnyArray, concrete, is_traced, on_the_host, outside_transformations, xp
from .._intervals._fixed import FixedIntervals
from .._intervals._method import Interval, Limits, Method, register
from .._intervals._quantiles import CLOPPER_PEARSON
from .._intervals._registry import METHODS, read_method
from .._intervals._tabulated import from_table
from ._exact_test import exact_intervals
from ._rounding import rounded_outward

MAX_TRIALS = 100_000

_SPARE_LIMIT = 2.0**-46  # relative; more than the error of a root, or of a formula's limit
_ANY_ALPHA = 0.05  # stands in for a missing level, whose limits become NaN afterwards

_NEEDS_NUMBERS = (
    "guaranteed needs concrete limits and a concrete level, and has no derivative; "
    "train on coverage_shortfall, and guarantee the result outside jit, vmap and grad"
)


@dataclass(frozen=True, eq=False, repr=False)
class Guaranteed(Method):
    """What `guaranteed` returns."""

    ranking: Any = None  # the two-sided `Method` whose limits rank the outcomes

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as a call of `guaranteed`, with the argument that a user would give it."""
        ranking = self.ranking
        if ranking.function:
            return guaranteed, (ranking.function,)
        if ranking.name in METHODS:
            return guaranteed, (ranking.name,)
        return guaranteed, (ranking,)

    def sided(self, alternative: str) -> Method:
        return self if alternative == self.alternative else replace(self, alternative=alternative)

    def require_trials(self, name: str, n: AnyArray) -> AnyArray:
        return self.ranking.require_trials(name, n)


register(Guaranteed)


def _never_falling(outcomes: Outcomes, limits: Interval) -> Interval:
    """The shortest intervals that hold these, and whose limits never fall."""
    lows = np.split(limits.low, outcomes.starts[1:])
    highs = np.split(limits.high, outcomes.starts[1:])
    # A lower limit drops to the least one after it. An upper one rises to the greatest before it.
    low = np.concatenate([np.minimum.accumulate(row[::-1])[::-1] for row in lows])
    high = np.concatenate([np.maximum.accumulate(row) for row in highs])
    return Interval(low, high)  # pyright: ignore[reportArgumentType]


def _given_limits(ranking: Method, outcomes: Outcomes, alpha: np.ndarray) -> Interval:
    """Clipped and in order, as NumPy arrays."""
    try:
        limits = np.array([end.p for end in ranking.table(outcomes, alpha)], float)
    except (jax.errors.UnexpectedTracerError, jax.errors.TracerArrayConversionError) as error:
        raise TypeError(_NEEDS_NUMBERS) from error
    is_missing = np.isnan(limits).any(0)
    # A fixed table has no NaN at its own n. Any other n here only stands in for a missing n.
    if is_missing.any() and not isinstance(ranking, FixedIntervals):
        entry = is_missing.argmax()
        raise ValueError(
            f"method {ranking.name} gives a limit of NaN at x = {outcomes.x[entry]:.0f} and "
            f"n = {outcomes.n[entry]:.0f}, so it cannot be guaranteed"
        )
    low, high = np.nan_to_num(limits).clip(0, 1)
    return _never_falling(outcomes, Interval(low, high))


def _exact_limits(method: Guaranteed, outcomes: Outcomes, alpha: np.ndarray) -> Interval:
    # More than the relative error of two tails, here or in SciPy, whose error grows with n.
    spare = (1024 + outcomes.n) * np.finfo(float).eps
    strict_alpha = outcomes.spread(alpha) * (1 - spare)
    if method.alternative == "two-sided":
        given = _given_limits(method.ranking, outcomes, alpha)
        return exact_intervals(outcomes, given, strict_alpha)
    # With one tail, every monotone ranking orders the outcomes by x, as Clopper-Pearson's does.
    bound = CLOPPER_PEARSON.sided(method.alternative).limits(outcomes.x, outcomes.n, strict_alpha)
    return Interval(*(np.asarray(end.p) for end in bound))  # pyright: ignore[reportArgumentType]


def _widened(exact: Interval) -> Interval:
    """Past all rounding errors, to numbers that JAX's type holds. A limit of 0 or 1 stays."""
    low, high = exact
    low = low - _SPARE_LIMIT * np.minimum(low, 1 - low)
    high = high + _SPARE_LIMIT * np.minimum(high, 1 - high)
    return rounded_outward(low, high, xp.users_dtype())


def _tabulate(method: Guaranteed, outcomes: Outcomes, alpha: AnyArray) -> Limits:
    level = concrete(alpha)
    if level is None:
        raise TypeError(_NEEDS_NUMBERS)
    is_missing = np.isnan(level)
    level = np.where(is_missing, _ANY_ALPHA, level).astype(float)
    # The work is done at once and in float64, so that it is the same on every way to run.
    with outside_transformations(), on_the_host():
        exact = _exact_limits(method, outcomes, level)
    limits = _never_falling(outcomes, _widened(exact))  # roots may be out of order by a rounding
    low, high = (np.where(outcomes.spread(is_missing), np.nan, end) for end in limits)
    return Limits(Prob.of(low), Prob.of(high))


def _intervals(method: Guaranteed, x: AnyArray, n: AnyArray, alpha: AnyArray) -> Interval:
    n = inputs.read_trials(n, method.max_n, f"method {method.name}")
    return from_table(method, x, method.require_trials("n", n), alpha)


def guaranteed(method: MethodLike) -> Method:
    """A method that holds its level at every p, and ranks the outcomes as `method` does.

    Its intervals invert the exact two-tailed test in which an outcome is the more extreme, the
    farther p is from the interval that `method` gives it. So they are wider where `method` falls
    short of the level, and narrower where it has coverage to spare. They never fall as x grows, and
    are rounded outwards. One-sided, they are Clopper-Pearson's bound.

    It takes the n and levels that `method` takes, up to n = 100,000. They and the limits must be
    concrete, though x and p may be traced. It has no derivative.

    Args:
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.

    Returns:
        A value for `method=`. It pickles if `method` does.

    Example:
        >>> from binomjax import confidence_coefficient, interval
        >>> print("%.6f to %.6f" % interval(7, 20, method=guaranteed("wilson")))
        0.171158 to 0.575564
        >>> print(f"{confidence_coefficient(20, method=guaranteed('wilson')).value:.4f}")
        0.9500
    """
    ranking = read_method(method)
    if is_traced(ranking):
        raise TypeError(_NEEDS_NUMBERS)
    return Guaranteed(
        f"guaranteed({ranking.name})",
        intervals=_intervals,  # pyright: ignore[reportArgumentType]
        tabulate=_tabulate,  # pyright: ignore[reportArgumentType]
        symmetric=False,
        monotone=True,  # by `_never_falling`
        fractional=False,
        max_n=min(ranking.max_n, MAX_TRIALS),
        error=None,
        ranking=ranking,
    )
