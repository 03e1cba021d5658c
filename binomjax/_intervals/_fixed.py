"""A table of n + 1 intervals as a method."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import _inputs as inputs
from .._core._outcomes import Outcomes, look_up
from .._core._prob import Prob
from .._core._types import ArrayLike
from .._execution import AnyArray, concrete, gathered, is_host, xp
from ._method import Interval, Limits, Method, register

MAX_TRIALS = 10**7

_FLOAT32_EPS = 2.0**-23

OPTIMIZED = "optimized"
"""The name of a table from `optimize_interval`."""


@dataclass(frozen=True, eq=False, repr=False)
class FixedIntervals(Method):
    """What `from_limits` returns. `low` and `high` have a limit for each x."""

    low: AnyArray = None
    high: AnyArray = None
    own_alpha: float | None = None  # if it is known to have been made for one level

    def __repr__(self) -> str:
        return f"<binomjax method {self.name} for n = {self.own_n}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # NumPy arrays keep their digits, whatever precision JAX has when they are loaded.
        limits = gathered((self.low, self.high))
        return from_limits, limits, {"name": self.name, "own_alpha": self.own_alpha}

    @property
    def own_n(self) -> int:
        return np.shape(self.low)[-1] - 1

    def require_trials(self, name: str, n: AnyArray) -> AnyArray:
        origin = "were optimized" if self.name == OPTIMIZED else "are"
        reason = f"these intervals {origin} for n = {self.own_n}"
        return inputs.require(name, n, (n > 0) & (n != self.own_n), reason)

    def require_level(self, name: str, alpha: AnyArray) -> AnyArray:
        if self.own_alpha is None:
            return alpha
        # A level may have passed through float32, which keeps α itself to more places.
        rounding = _FLOAT32_EPS * (self.own_alpha if name == "alpha" else 0.5)
        differs = xp.abs(alpha - self.own_alpha) > rounding
        reason = (
            f"these intervals were optimized for confidence_level = {1 - self.own_alpha:.12g}. "
            "Pass that, or optimize again, or use guaranteed(method), which takes any level"
        )
        checked = inputs.require(name, alpha if name == "alpha" else 1 - alpha, differs, reason)
        return xp.nan_where_nan(alpha, xp.stop_gradient(checked))

    def as_compared(self, null: Prob) -> Prob:
        """A p that was typed as a limit was is rounded as that limit is, and so stays on it."""
        given = [concrete(xp.stop_gradient(limits)) for limits in (self.low, self.high)]
        if xp.users_dtype() == np.float64 or not is_host(null) or any(g is None for g in given):
            return null
        given = np.concatenate(given)  # pyright: ignore[reportCallIssue, reportArgumentType]
        p = np.asarray(null.p)
        rounded = p.astype(np.float32)
        is_typed = np.array(np.isin(rounded, given.astype(np.float32)) & (p > 0) & (p < 1))
        # A limit that came as float32 was typed with the digits that it prints with.
        as_printed = rounded[is_typed].astype(str).astype(float)
        is_typed[is_typed] = np.isin(p[is_typed], given) | (p[is_typed] == as_printed)
        return Prob.of(np.where(is_typed, rounded, p))

    def as_returned(self) -> Interval:
        """The limits in JAX's precision, since an analysis is of the numbers that a user gets."""

        def rounded(limit: AnyArray) -> AnyArray:
            limit = inputs.read_real("a limit", gathered(limit))
            if is_host(limit):
                return limit.astype(xp.users_dtype()).astype(float)
            return limit

        return Interval(rounded(self.low), rounded(self.high))


register(FixedIntervals, "low", "high")


def _looked_up(method: FixedIntervals, x: AnyArray, n: AnyArray, alpha: AnyArray) -> Interval:
    """NaN at any other n, and where the level is missing. Otherwise the level has no effect."""
    present = (n == method.own_n) & ~xp.isnan(alpha)
    starts = np.zeros(1, int)  # the table has a single row
    row = np.zeros(())
    return look_up(starts, method.as_returned(), row, xp.where(present, x, math.nan))


def _intervals(method: FixedIntervals, x: AnyArray, n: AnyArray, alpha: AnyArray) -> Interval:
    return _looked_up(method, x, method.require_trials("n", n), alpha)


def _tabulate(method: FixedIntervals, outcomes: Outcomes, alpha: AnyArray) -> Limits:
    """Another n has been refused by now, unless it stands in for one that is missing."""
    low, high = _looked_up(method, outcomes.x, outcomes.n, outcomes.spread(alpha))
    return Limits(Prob.of(low), Prob.of(high))


def _read_limits(name: str, value: Any) -> AnyArray:
    limits = inputs.read_real(name, value)
    if limits.ndim != 1 or limits.size < 2:
        raise ValueError(
            f"{name} must hold the limits for x = 0..n, in one dimension and with n at least 1, "
            f"but has shape {limits.shape}"
        )
    if limits.size > MAX_TRIALS + 1:
        raise ValueError(f"{name} has {limits.size:,} limits: n must be at most {MAX_TRIALS:,}")
    limits = inputs.require(name, limits, xp.isnan(limits), "a limit must not be missing")
    if is_host(limits):  # a copy, so that the method does not change with the caller's array
        limits = np.array(limits)
    return limits


def from_limits(low: ArrayLike, high: ArrayLike) -> FixedIntervals:
    """A table of two-sided intervals for x = 0..n, as a value for `method=`.

    It serves that n alone, and is the same at any level. The limits are taken as they come, in
    JAX's precision: they need not be in order or lie in [0, 1], and `guaranteed` makes them valid.
    They may be traced, and gradients reach them.

    Args:
        low: The n + 1 lower limits, in the order of x. n is at most 1e7.
        high: The n + 1 upper limits.

    Returns:
        A method, which keeps the limits as `low` and `high`. It is a pytree of those, and pickles.

    Example:
        >>> from binomjax import confidence_coefficient
        >>> table = from_limits([0, 0.1, 0.4], [0.6, 0.9, 1])
        >>> print("%.2f at p = %.1f" % confidence_coefficient(2, method=table))
        0.81 at p = 0.1
    """
    low, high = inputs.aligned(low=low, high=high)
    lows, highs = _read_limits("low", low), _read_limits("high", high)
    if lows.size != highs.size:
        raise ValueError(
            f"low has {lows.size} limits and high has {highs.size}: each must have n + 1"
        )
    return FixedIntervals(
        "from_limits",
        intervals=_intervals,  # pyright: ignore[reportArgumentType]
        tabulate=_tabulate,
        symmetric=False,
        error=None,
        low=lows,
        high=highs,
    )


def optimized(low: AnyArray, high: AnyArray, alpha: float | None = None) -> FixedIntervals:
    return replace(from_limits(low, high), name=OPTIMIZED, own_alpha=alpha)
