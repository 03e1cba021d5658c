"""The functions of an interval that are averaged over the outcomes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from .._core._prob import OddsRange, Prob
from .._execution import AnyArray, result_dtype, xp
from .._intervals._method import Limits
from ._runs import Run, Tails

# By Hoeffding's bound, outcomes more than r √n from the mean have probability below exp(-2r²).
# That is under 1e-16 for the first of these, and under the least normal float64 for the second.
ALL_BUT_EPS = 4.3
ALL_BUT_UNDERFLOW = 19.0


class Statistic(NamedTuple):
    """`value(columns(limits), *extras)`, which is true or false for an event.

    An event about one or two nulls has them for its extras, and gets them and the limits as odds.
    Where limits never fall as x grows, it is a run of outcomes or the tails beside one.
    """

    value: Any  # a function, or a tuple of functions for several statistics at once
    columns: Callable[[Limits], Any] = OddsRange.unclipped  # the part that a table can hold
    reach: float = ALL_BUT_EPS  # the outcomes within this many √n of the mean matter
    is_event: bool = True
    from_tails: Callable[[Tails], Any] | None = None  # the mean, for an event about nulls,
    if_empty: float | None = None  # and that where the run has no outcome, if it is fixed

    def of_run(self, run: Run, n: AnyArray, at: Prob) -> Any:
        """The probability of an event about nulls, from their `joined` run."""
        return self.of_tails(run, run.tails(n, at))

    def of_tails(self, run: Run, tails: Tails) -> Any:
        """`of_run`, for tails that are at hand."""
        assert self.from_tails is not None
        value = self.from_tails(tails)
        if self.if_empty != 1:
            return value  # the tails of an empty run have exactly 0 inside already
        # Only rounding passes 1, so the derivative is kept. `minimum` would halve it at 1.
        excess = xp.stop_gradient(xp.maximum(value - 1, 0))
        is_empty = run.before >= run.last
        return xp.where(is_empty, xp.nan_where_nan(1, value), value - excess)

    def slope_of_run(self, run: Run, n: AnyArray, at: Prob) -> Any:
        """The derivative of `of_run` in p."""
        assert self.from_tails is not None
        slope = self.from_tails(run.slopes(n, at))
        if self.if_empty != 1:
            return slope
        is_empty = run.before >= run.last
        zero_or_nan = 0 * slope  # a missing point stays missing
        return xp.where(is_empty, zero_or_nan, slope)


class Noncoverage(NamedTuple):
    """The two ways in which an interval can miss p.

    Attributes:
        too_high: The probability that the whole interval lies above p.
        too_low: The probability that it lies below p.
    """

    too_high: Array
    too_low: Array


def holds(interval: OddsRange, null: OddsRange) -> Array:
    return (interval.low <= null.high) & (null.low <= interval.high)


def is_too_high(interval: OddsRange, null: OddsRange) -> Array:
    return interval.low > null.high


def is_too_low(interval: OddsRange, null: OddsRange) -> Array:
    return interval.high < null.low


def _misses(interval: OddsRange, null: OddsRange) -> Array:
    return is_too_high(interval, null) | is_too_low(interval, null)


def _lies_between(interval: OddsRange, lower: OddsRange, upper: OddsRange) -> Array:
    return is_too_high(interval, lower) & is_too_low(interval, upper)


def _inside(tails: Tails) -> Array:
    return tails.inside


def _outside(tails: Tails) -> Array:
    return tails.below + tails.beyond


def _each_side(tails: Tails) -> Noncoverage:
    """The outcomes beyond the run have intervals that lie above the null."""
    return Noncoverage(too_high=tails.beyond, too_low=tails.below)


COVERS = Statistic(holds, from_tails=_inside, if_empty=0.0)

# These three can be tiny, and need the far outcomes to keep their relative precision.
MISSES = Statistic(
    Noncoverage._make([is_too_high, is_too_low]),
    reach=ALL_BUT_UNDERFLOW,
    from_tails=_each_side,
)
EXCLUDES = Statistic(_misses, reach=ALL_BUT_UNDERFLOW, from_tails=_outside, if_empty=1.0)
LIES_WITHIN = Statistic(_lies_between, reach=ALL_BUT_UNDERFLOW, from_tails=_inside, if_empty=0.0)


def _length(limits: Limits) -> Array:
    return limits.high.minus(limits.low)


LENGTH = Statistic(value=lambda length: length, columns=_length, is_event=False)


def _least_length(limits: Limits) -> Array:
    """The length, less the error that it may have been computed with."""
    low, high = xp.stop_gradient(limits)
    length = high.minus(low)
    if xp.is_double(length):
        # The error of a limit is relative to its distance from 0 or 1, and then it is rounded.
        from_nearer_end = xp.abs(xp.minimum(high.p, low.q))
        return length - xp.eps(length) * (16 * from_nearer_end + xp.abs(high.p))
    # Neighbouring lengths near x = n/2 differ by less than that, so any allowance would be a bias.
    return length * (1 - 2 * xp.eps(length))


def longest_within(width: AnyArray) -> AnyArray:
    """`width`, or with results in float32 the longest length that rounds to it."""
    if result_dtype() == np.float64 or not xp.is_double(width):
        return width
    _, above = xp.float32_rounding(width)
    return width + above


IS_SHORT = Statistic(value=lambda length, longest: length <= longest, columns=_least_length)


def _softly_holds(limits: Limits, at: Prob, temperature: Array) -> Array:
    """Each comparison becomes a logistic curve, unless its limit is at an end of [0, 1]."""
    low, high = limits
    above_low = xp.where(low.p <= 0, 1, xp.expit(at.minus(low) / temperature))
    below_high = xp.where(high.q <= 0, 1, xp.expit(high.minus(at) / temperature))
    return above_low * below_high


SOFTLY_COVERS = Statistic(_softly_holds, columns=lambda limits: limits, is_event=False)
