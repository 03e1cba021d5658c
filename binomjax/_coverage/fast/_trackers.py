"""Where an end of the accepted run is after one more trial, in five ways.

Each is a `Tracker`, and holds only numbers for each column and side, so that related methods share
one compiled scan. An outcome is reached if its lower limit is at or below the null, and an end is
the last outcome that is. The limits of some methods are interlaced: their ends move by 0 or 1, so
only the next outcome need be asked.

A new end goes through `xp.no_fuse`, since much of the step reads it, and a compiler would otherwise
be free to repeat the tracker's work for each reader.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from ..._core._prob import OddsRange, Prob, Slack, Tolerance
from ..._execution import AnyArray, launch, xp
from ..._intervals._method import Method, Surplus
from ...special._beta import near_tail
from ...special._elementary import critical_value
from .._runs import Run
from ._scan import FAILURES, IN_DOUBT, SUCCESSES, State, Tracker, one_more

LEAST_BETA_TAIL = 1e-6
"""A smaller tail of the level drowns in the rounding errors of `BetaTail`."""

_LEAST_Q = 1e-20
"""No limit of a beta tail is as close to 1 as this, where its mass could underflow."""

_UNITS_FOR_ODDS = 2  # of a tolerance, that allow for the rounding of p and its odds
_SMALL_NPQ = 32.0  # up to about here, a tracker's own errors are as large as those units


class Null(NamedTuple):
    """The null and the level, as the trackers of a formula need them for each side."""

    at: Prob  # the highest limit that can have been returned as the null
    slack: Slack  # and how much higher still a limit may be, in logit p
    is_open: AnyArray  # whether every outcome is reached
    tail: AnyArray

    @staticmethod
    def of(method: Method, tolerance: Tolerance, alpha: AnyArray, null: Prob) -> "Null":
        # The rounding is the same for every n that is scanned, so any of them will do.
        below, above = tolerance.roundings(null, n=1)
        at = Prob.pair(above, below.mirrored())
        # The lower limits of "less" are all 0, and so are those of the failures for "greater".
        has_no_limit = np.array([method.alternative == "less", method.alternative == "greater"])
        is_open = has_no_limit.reshape(2, *[1] * null.p.ndim) | (at.q == 0)
        slack = _narrowed(tolerance).slack(null)
        return Null(at, slack, is_open, method.tail(alpha))

    def z(self) -> Array:
        """The critical value, or NaN unless it is positive, as the closed forms need it to be."""
        return critical_value(xp.where(self.tail < 0.5, self.tail, math.nan))


def _narrowed(tolerance: Tolerance) -> Tolerance:
    """Without the two units that are for forming odds, which these trackers never do.

    In float32 each unit puts some cells on the wrong side of a limit. The two stay while npq is
    small, where the trackers' own errors are as large. For the same reason, a matrix does not allow
    for the widening of limits that were computed in float32.
    """
    offset = tolerance.offset if tolerance.near_ends else _SMALL_NPQ
    # The units move to the term near_ends/(npq + offset), which gives them all back at npq = 0.
    return tolerance._replace(
        base=tolerance.base - _UNITS_FOR_ODDS,
        near_ends=tolerance.near_ends + _UNITS_FOR_ODDS * offset,
        offset=offset,
        outward=False,
    )


def _move(is_reached: Array, is_not_reached: Array) -> Array:
    """How far an end moves, from what is sure about the next outcome. NaN makes neither sure."""
    return xp.where(is_reached, 1, xp.where(is_not_reached, 0, IN_DOUBT))


class _Doubt(NamedTuple):
    """A bound on the error of a real outcome x, and on the tolerance at a limit, in counts."""

    least: float
    units: int  # of rounding, in x + z²


_DOUBLE_DOUBT = _Doubt(least=1.5e-8, units=48)
_SINGLE_DOUBT = _Doubt(least=1e-4, units=12)


class Inverse(NamedTuple):
    """From a closed form for the real x whose lower limit is the null."""

    outcome_at: Callable[..., Array]
    at: Prob
    is_open: Array
    z: Array  # NaN where that form does not hold

    @staticmethod
    def of(method: Method, null: Null) -> "Inverse":
        return Inverse(method.outcome_at, null.at, null.is_open, null.z())

    @staticmethod
    def is_never_in_doubt(method: Method) -> bool:
        return False

    def next(self, state: State, n: Array, _: None) -> tuple[Array, None]:
        x = self.outcome_at(n, self.at, self.z)
        bound = _DOUBLE_DOUBT if xp.is_double(x) else _SINGLE_DOUBT
        doubt = bound.least + bound.units * xp.eps(x) * (x + self.z**2)
        # The end is the floor of x, which is sure unless a whole number lies within the doubt.
        least = xp.clip(xp.floor(x - doubt), -1, n)
        most = xp.clip(xp.floor(x + doubt), -1, n)
        end = xp.where(least == most, most, most - IN_DOUBT)
        return xp.no_fuse(xp.where(self.is_open, n, end)), None


class BySurplus(NamedTuple):
    """From the method's test of the next outcome, for interlaced limits."""

    surplus_at: Callable[..., Surplus]
    at: Prob
    slack: Slack
    is_open: Array
    z: Array  # NaN where the test does not hold

    @staticmethod
    def of(method: Method, null: Null) -> "BySurplus":
        assert method.surplus_at is not None
        return BySurplus(method.surplus_at, null.at, null.slack, null.is_open, null.z())

    @staticmethod
    def is_never_in_doubt(method: Method) -> bool:
        return True

    def next(self, state: State, n: Array, _: None) -> tuple[Array, None]:
        x = state.k + 1
        value, slope = self.surplus_at(x, n - x, self.at, self.z)
        # To first order, this is the surplus at the highest p that still counts as the null.
        surplus = value + slope * self.slack.at(n)
        move = _move(is_reached=self.is_open | (surplus >= 0), is_not_reached=surplus < 0)
        return xp.no_fuse(state.k + move), None


class _Carried(NamedTuple):
    """I_p(a, b) for the next outcome and its mass, as in `State`, with a bound on its error."""

    tail: Array
    mass: Array
    doubt: Array


def _tail_and_mass(a: Array, b: Array, at: Prob) -> tuple[Array, Array]:
    """I_p(a, b) and its mass, for a > 0 and b >= 0. Nothing reads them where q is 0."""
    is_edge = (at.p == 0) | (at.q == 0)
    inside = at.replaced(is_edge, 0.5)
    near = near_tail(a, xp.where(b == 0, 1, b), inside)  # b = 1 stands in for 0
    tail = xp.where(near.is_lower, near.value(), 1 - near.value())
    # The mass is the density p^a q^b / B(a, b) over ab. For b = 0 it is p^a / a, and the density
    # of the stand-in is a p^a q.
    mass = xp.exp(near.log_density) / (a * xp.where(b == 0, a * inside.q, b))
    tail = xp.where(is_edge | (b == 0), 0, tail)
    return tail, xp.where(is_edge, 0, mass)


class BetaTail(NamedTuple):
    """For interlaced limits that are reached once a beta tail at the null is the level's.

    That tail obeys the scan's own recurrence, so it is carried along and no limit is solved.
    """

    shift_a: Array  # these three are the method's `beta_tail`
    shift_b: Array
    lean: Array
    at: Prob
    slack: Slack
    level: Array  # its tail; -1 where every outcome is reached, and NaN where this does not serve

    @staticmethod
    def of(method: Method, null: Null) -> "BetaTail":
        shift_a, shift_b, lean = np.array(method.beta_tail, null.at.p.dtype)
        serves = (null.tail >= LEAST_BETA_TAIL) & (null.tail < 0.5)
        is_open = null.is_open | (null.at.q < _LEAST_Q)
        level = xp.where(is_open, -1, xp.where(serves, null.tail, math.nan))
        return BetaTail(shift_a, shift_b, lean, null.at, null.slack, level)

    @staticmethod
    def is_never_in_doubt(method: Method) -> bool:
        """Whether `_doubt` is 0 wherever a scan in JAX's type starts."""
        assert method.beta_tail is not None
        _, shift_b, _ = method.beta_tail
        return xp.float_dtype() == np.float32 and shift_b % 1 == 0

    def memory(self, n: AnyArray, k: Array) -> _Carried:
        """At the start of a scan, where the end is k."""
        a = (k + 1) + self.shift_a
        b = (n - k) + self.shift_b
        tail, mass = launch(_tail_and_mass, a, b, self.at)
        return _Carried(tail, mass, self._doubt(b))

    def memory_of_nothing(self) -> _Carried:
        """For no trials, where `shift_a` is 0 and `shift_b` is 0 or 1."""
        p, q = self.at
        b = self.shift_b  # and a is 1
        return _Carried(tail=p * b, mass=p * q**b, doubt=self._doubt(b))

    def _doubt(self, first_b: Array) -> Array:
        """A bound on the error of the carried tail, throughout a scan that starts at this b."""
        if xp.is_double(self.at.p):
            return 1e-11 * self.level + 1e-14
        # In a short float32 scan the errors are within the slack, unless the tail falls from near
        # 1. It does while x = n is reached. For a whole b, `next` has a closed form there.
        has_no_closed_form = (first_b > 0) & (first_b < 1)
        return xp.where(has_no_closed_form, 16 * xp.eps(first_b), xp.zeros_like(first_b))

    def _exact_at_the_top(self, tail: Array, mass: Array, b: Array) -> Array:
        """The tail, from its closed forms where it has them: I_p(a, 0) = 0, and I_p(a, 1) = p^a."""
        all_successes = mass / xp.maximum(self.at.q, _LEAST_Q)
        return xp.where(b == 0, 0, xp.where(b == 1, all_successes, tail))

    def _slope(self, a: Array, b: Array, mass: Array) -> Array:
        """That of the surplus in logit p: ab mass for the tail, and (aq - bp) mass for the mass."""
        return mass * (a * b + self.lean * (a - b) * (a * self.at.q - b * self.at.p))

    def next(self, state: State, n: Array, _: None) -> tuple[Array, _Carried]:
        tail, mass, doubt = state.memory
        # The next outcome has k + 1 successes, and the rest of the n trials are its failures.
        a = (state.k + 1) + self.shift_a
        b = ((n - 1) - state.k) + self.shift_b
        if xp.is_double(tail):
            slack = 0  # the doubt is wider
        else:
            tail = self._exact_at_the_top(tail, mass, b)
            slack = self._slope(a, b, mass) * self.slack.at(n)
        surplus = tail + self.lean * (a - b) * mass - self.level + slack
        # In doubt the end moves. One more failure raises the tail by more than the doubt, so it is
        # right again as soon as it has stayed.
        move = _move(is_reached=surplus >= doubt, is_not_reached=surplus < -doubt)
        end = xp.no_fuse(state.k + move)
        change, mass = one_more(a, b, mass, end > state.k, self.at)
        return end, _Carried(tail + change, mass, doubt)


class Row(NamedTuple):
    """Where the limits for n trials are in a table."""

    start: AnyArray
    n: AnyArray  # NaN if they cannot be used


class LookUp(NamedTuple):
    """From a table of all the limits, of which it reads two for each end.

    For the failures the upper limits are read backwards, and with their sign turned.
    """

    keys: OddsRange
    threshold: Array  # a key up to this is reached,
    slack: Slack | None  # and one this much higher

    @staticmethod
    def of(keys: OddsRange, tolerance: Tolerance | None, null: Prob) -> "LookUp":
        if tolerance is None:  # the keys are the limits themselves
            return LookUp(keys, threshold=xp.stack([null.p, -null.p]), slack=None)
        below, above = tolerance.roundings(null, n=1)
        threshold = xp.stack([above.odds(), -xp.abs(below.odds())])
        return LookUp(keys, threshold, tolerance.slack(null))

    def next(self, state: State, _: Array, row: Row) -> tuple[Array, None]:
        threshold = self.threshold
        if self.slack is not None:
            slack = self.slack.at(row.n)
            # The failures' threshold is negative, so it rises by shrinking.
            threshold = threshold * xp.pair(1 + slack, 1 - slack)

        def is_reached(x: Array) -> Array:
            low = xp.take_clipped(self.keys.low, row.start + xp.as_index(x[SUCCESSES]))
            high = xp.take_clipped(self.keys.high, row.start + xp.as_index(row.n - x[FAILURES]))
            key = xp.pair(xp.no_fuse(low), -xp.no_fuse(high))
            # Outside 0..n the key is that of another row, and is ignored.
            return (x < 0) | ((x <= row.n) & (key <= threshold))

        moves = is_reached(state.k + 1)
        # If the end moves it may have jumped, which k + 2 tells. If not it may have fallen below k.
        other_is_reached = is_reached(xp.where(moves, state.k + 2, state.k))
        if_it_moves = xp.where(other_is_reached, IN_DOUBT, 1)
        if_it_stays = xp.where(other_is_reached, 0, -IN_DOUBT)
        end = state.k + xp.where(moves, if_it_moves, if_it_stays)
        return xp.no_fuse(xp.nan_where_nan(end, row.n)), None


class KnownRun(NamedTuple):
    """The run at some n, for `Told`."""

    run: Run
    n: AnyArray


class Told(NamedTuple):
    """For runs that have all been found beforehand."""

    def next(self, state: State, _: Array, known: KnownRun) -> tuple[Array, None]:
        run, n = known
        return xp.pair(run.last, (n - 1) - run.before), None


def first_memory(tracker: Tracker, n: AnyArray, k: Array) -> _Carried | None:
    """What a tracker carries at the start of a scan, where the ends after n trials are k."""
    if not isinstance(tracker, BetaTail):
        return None
    if xp.surely(n == 0):
        return tracker.memory_of_nothing()
    return tracker.memory(n, k)
