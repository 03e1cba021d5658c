"""Where an end of the accepted run is after one more trial, in five ways.

Each is a `Tracker`, and holds only numbers for each column and side, so that related methods share
one compiled scan. An outcome is reached if its lower limit is at or below the null, and an end is
the last outcome that is. The limits of some methods are interlaced: their ends move by 0 or 1, so
only the next outcome need be asked.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from ..._core._prob import OddsRange, Prob, Slack, Tolerance
from ..._execution import AnyArray, launch, xp
from ..._intervals._method import Method, Surplus
from ...special._beta import near_tail
from ...special._elementary import critical_value
from .._runs import Run
from ._scan import State, Tracker, one_more

LEAST_BETA_TAIL = 1e-6
"""A smaller tail of the level drowns in the rounding errors of `BetaTail`."""


class Null(NamedTuple):
    """The null and the level, as the trackers of a formula need them for each side."""

    at: Prob  # the highest limit that can have been returned as the null
    slack: Slack  # and how much higher still a limit may be, in logit p
    is_open: AnyArray  # whether every outcome is reached
    tail: AnyArray

    @staticmethod
    def of(method: Method, tolerance: Tolerance, alpha: AnyArray, null: Prob) -> "Null":
        below, above = tolerance.roundings(null, 1)
        at = Prob.pair(above, below.mirrored())
        unbounded = np.array([method.alternative == side for side in ("less", "greater")])
        is_open = unbounded.reshape(2, *[1] * null.p.ndim) | (at.q == 0)
        return Null(at, _narrowed(tolerance).slack(null), is_open, method.tail(alpha))


def _narrowed(tolerance: Tolerance) -> Tolerance:
    """Without the two units that are for forming odds, which these trackers never do.

    In float32 each unit puts some cells on the wrong side of a limit. The two stay while npq is
    small, where the trackers' own errors are as large.
    """
    offset = tolerance.offset if tolerance.near_ends else 32.0
    near_ends = tolerance.near_ends + 2 * offset
    return tolerance._replace(base=tolerance.base - 2, near_ends=near_ends, offset=offset)


class Inverse(NamedTuple):
    """From a closed form for the real x whose lower limit is the null."""

    outcome_at: Callable[..., Array]
    at: Prob
    is_open: Array
    z: Array  # NaN where that form does not hold

    @staticmethod
    def of(method: Method, null: Null) -> "Inverse":
        z = critical_value(xp.where(null.tail < 0.5, null.tail, math.nan))
        return Inverse(method.outcome_at, null.at, null.is_open, z)

    def next(self, state: State, n: Array, _: None) -> tuple[Array, None]:
        x = self.outcome_at(n, self.at, self.z)
        # This bounds the error of x, and the tolerance at a limit as a distance in x.
        least_doubt, units = (1.5e-8, 48) if xp.is_double(x) else (1e-4, 12)
        doubt = least_doubt + units * xp.eps(x) * (x + self.z**2)
        least = xp.clip(xp.floor(x - doubt), -1, n)
        most = xp.clip(xp.floor(x + doubt), -1, n)
        end = xp.where(least == most, most, most - 0.5)
        return xp.no_fuse(xp.where(self.is_open, n, end)), None


class BySurplus(NamedTuple):
    """From the method's test of the next outcome, for interlaced limits. It is never in doubt."""

    surplus_at: Callable[..., Surplus]
    at: Prob
    slack: Slack
    is_open: Array
    z: Array  # NaN where the test does not hold

    @staticmethod
    def of(method: Method, null: Null) -> "BySurplus":
        assert method.surplus_at is not None
        z = critical_value(xp.where(null.tail < 0.5, null.tail, math.nan))
        return BySurplus(method.surplus_at, null.at, null.slack, null.is_open, z)

    def next(self, state: State, n: Array, _: None) -> tuple[Array, None]:
        x = state.k + 1
        value, slope = self.surplus_at(x, n - x, self.at, self.z)
        surplus = value + slope * self.slack.at(n)
        move = xp.where(self.is_open | (surplus >= 0), 1, xp.where(surplus < 0, 0, 0.5))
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
    near = near_tail(a, xp.where(b == 0, 1, b), inside)
    tail = xp.where(near.is_lower, near.value(), 1 - near.value())
    # For b = 0 the mass is p^a / a, and the density of the stand-in is a p^a q.
    mass = xp.exp(near.log_density) / (a * xp.where(b == 0, a * inside.q, b))
    return xp.where(is_edge | (b == 0), 0, tail), xp.where(is_edge, 0, mass)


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
        # No limit is as close to 1 as this, where the mass could underflow.
        is_open = null.is_open | (null.at.q < 1e-20)
        level = xp.where(is_open, -1, xp.where(serves, null.tail, math.nan))
        return BetaTail(shift_a, shift_b, lean, null.at, null.slack, level)

    def memory(self, n: AnyArray, k: Array) -> _Carried:
        """At the start of a scan, where the end is k."""
        a, b = (k + 1) + self.shift_a, (n - k) + self.shift_b
        return _Carried(*launch(_tail_and_mass, a, b, self.at), self._doubt(b))

    def memory_of_nothing(self) -> _Carried:
        """For no trials, where `shift_a` is 0 and `shift_b` is 0 or 1."""
        p, q = self.at
        return _Carried(p * self.shift_b, p * q**self.shift_b, self._doubt(self.shift_b))

    def _doubt(self, first_b: Array) -> Array:
        if xp.is_double(self.at.p):
            return 1e-11 * self.level + 1e-14
        # In a short float32 scan the errors are within the slack, unless the tail falls from near
        # 1. It does while x = n is reached. For a whole b, `next` has a closed form there.
        return xp.where((first_b > 0) & (first_b < 1), 16 * xp.eps(first_b), xp.zeros_like(first_b))

    def next(self, state: State, n: Array, _: None) -> tuple[Array, _Carried]:
        tail, mass, doubt = state.memory
        a, b = (state.k + 1) + self.shift_a, ((n - 1) - state.k) + self.shift_b
        slack = 0  # in float64 the doubt is wider
        if not xp.is_double(tail):
            all_successes = mass / xp.maximum(self.at.q, 1e-20)
            tail = xp.where(b == 0, 0, xp.where(b == 1, all_successes, tail))
            slope = mass * (a * b + self.lean * (a - b) * (a * self.at.q - b * self.at.p))
            slack = slope * self.slack.at(n)
        surplus = tail + self.lean * (a - b) * mass - self.level + slack
        # In doubt the end moves. One more failure raises the tail by more than the doubt, so it is
        # right again as soon as it has stayed.
        move = xp.where(surplus >= doubt, 1, xp.where(surplus < -doubt, 0, 0.5))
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
        if tolerance is None:
            return LookUp(keys, xp.stack([null.p, -null.p]), None)
        below, above = tolerance.roundings(null, 1)
        return LookUp(keys, xp.stack([above.odds(), -xp.abs(below.odds())]), tolerance.slack(null))

    def next(self, state: State, _: Array, row: Row) -> tuple[Array, None]:
        threshold = self.threshold
        if self.slack is not None:
            slack = self.slack.at(row.n)
            threshold = threshold * xp.pair(1 + slack, 1 - slack)

        def is_reached(x: Array) -> Array:
            low = xp.take_clipped(self.keys.low, row.start + xp.as_index(x[0]))
            high = xp.take_clipped(self.keys.high, row.start + xp.as_index(row.n - x[1]))
            key = xp.pair(xp.no_fuse(low), -xp.no_fuse(high))
            return (x < 0) | ((x <= row.n) & (key <= threshold))

        moves = is_reached(state.k + 1)
        # If the end moves it may have jumped, and if not it may have fallen.
        other = is_reached(xp.where(moves, state.k + 2, state.k))
        move = xp.where(moves, xp.where(other, 0.5, 1), xp.where(other, 0, -0.5))
        return xp.no_fuse(state.k + move + 0 * row.n), None


class Told(NamedTuple):
    """For runs that have all been found beforehand."""

    def next(self, state: State, _: Array, row: tuple[Run, Any]) -> tuple[Array, None]:
        run, n = row
        return xp.pair(run.last, (n - 1) - run.before), None


def first_memory(tracker: Tracker, n: AnyArray, k: Array) -> _Carried | None:
    """What a tracker carries at the start of a scan, where the ends after n trials are k."""
    if not isinstance(tracker, BetaTail):
        return None
    return tracker.memory_of_nothing() if xp.surely(n == 0) else tracker.memory(n, k)
