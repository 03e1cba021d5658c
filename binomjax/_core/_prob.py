"""A probability with its complement, and how it compares with a limit.

A proportion is the number that it is, and the tolerance allows only for the error of the computed
limit. The one exception: a limit that `interval` returns as p is on it, unless p is 0 or 1. There
the outcome is certain, so a rounding would turn coverage 0 into 1.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from jax import Array

from .._execution import AnyArray, xp

FLOAT32_COUNT = 2**24
"""Float32 holds every whole number up to this."""

_FLOAT32_EPS = 2.0**-23
_WIDEST_TOLERANCE = 0.75  # relative. At 1, the upper end of a widened range would be infinite.
_ODDS_OF_ONE = 2.0**64  # beyond those of any other float64
_MOST_NEAR_ENDS = 100  # units of a widening. No limit was found to err inwards by more than 62.
_LARGEST_LOGIT = 1000  # beyond that of any float64, except 0 and 1


class Prob(NamedTuple):
    """A probability `p` and `q` = 1 - p. The smaller of the two is the more exact."""

    p: Array
    q: Array

    @staticmethod
    def of(p: AnyArray) -> Prob:
        return Prob(p, 1 - p)

    @staticmethod
    def from_logit(u: Array) -> Prob:
        """Opposite logits give exactly mirrored results."""
        odds = xp.exp(xp.where(u > 0, -u, u))  # at most 1, so it cannot overflow
        small = odds / (1 + odds)
        return Prob.of(small).mirrored_where(u > 0)

    @staticmethod
    def from_odds(odds: Array) -> Prob:
        """Odds of 0 and of infinity give 0 and 1."""
        return Prob(1 / (1 + 1 / odds), 1 / (1 + odds))

    @staticmethod
    def pair(first: Prob, second: Prob) -> Prob:
        return Prob(xp.pair(first.p, second.p), xp.pair(first.q, second.q))

    @staticmethod
    def from_log(log_p: Array) -> Prob:
        return Prob.from_estimates(xp.exp(log_p), -xp.expm1(log_p))

    @staticmethod
    def from_estimates(p: Array, q: Array) -> Prob:
        """Trust the smaller of two separately computed values, clipped at 0."""
        small = xp.where(p > q, q, p)
        return Prob.of(xp.where(small < 0, 0, small)).mirrored_where(p > q)

    def mirrored(self) -> Prob:
        return Prob(self.q, self.p)

    def mirrored_where(self, condition: Array) -> Prob:
        return self.replaced(condition, self.mirrored())

    def replaced(self, condition: AnyArray, other: Prob | float) -> Prob:
        """Take `other` where the condition holds."""
        p, q = other if isinstance(other, Prob) else (other, 1 - other)
        return Prob(xp.where(condition, p, self.p), xp.where(condition, q, self.q))

    def take(self, index: Any) -> Prob:
        return Prob(xp.take(self.p, index), xp.take(self.q, index))

    def below(self, other: Prob) -> Array:
        """Strictly less than `other`. The complement separates values that round alike."""
        return (self.p < other.p) | ((self.p == other.p) & (self.q > other.q))

    def minus(self, other: Prob) -> Array:
        """The difference in p. Near 1 it is taken between the complements, which hold more."""
        return xp.where(other.p > 0.5, other.q - self.q, self.p - other.p)

    def log(self) -> Array:
        """log p, from the smaller of p and q."""
        large = self.p > self.q
        small = xp.where(large, self.q, self.p)
        return xp.where(large, xp.log1p(-small), xp.log(xp.where(large, 1, small)))

    def clipped(self) -> Prob:
        return self.replaced(self.p < 0, 0).replaced(self.q < 0, 1)

    def odds(self) -> Array:
        """One number that orders probabilities as finely near 1 as near 0."""
        return self.p / self.q

    def logit(self) -> Array:
        return xp.log(self.odds())


class OddsRange(NamedTuple):
    """The odds of an interval's two limits, or the least and greatest that count as one proportion.

    The interval holds the proportion if the two ranges overlap.
    """

    low: AnyArray
    high: AnyArray

    @staticmethod
    @xp.jit
    def of(limits: tuple[Prob, Prob]) -> OddsRange:
        """A limit past 0 or 1 counts as 0 or 1."""
        low, high = xp.stop_gradient(limits)
        return OddsRange(_clipped_odds(low), _clipped_odds(high))

    @staticmethod
    @xp.jit
    def unclipped(limits: tuple[Prob, Prob]) -> OddsRange:
        """`of`, but an interval that lies wholly beyond 0 or 1 does not hold that end.

        Infinite odds are kept for those beyond 1. So compare them with a null by `UNCLIPPED`.
        """
        low, high = xp.stop_gradient(limits)
        up_to_1 = xp.minimum(_clipped_odds(low), _ODDS_OF_ONE)
        return OddsRange(
            xp.where(low.q < 0, math.inf, up_to_1), xp.where(high.p < 0, -1, _clipped_odds(high))
        )

    @staticmethod
    @xp.jit
    def exact(limits: tuple[Prob, Prob]) -> OddsRange:
        """The limits themselves in place of their odds, which can round two numbers to one.

        All that lie beyond the same end of [0, 1] get one key, so that no fall is seen among them.
        """
        low, high = (xp.raise_tiny(end.p) for end in xp.stop_gradient(limits))
        low = xp.where(low > 1, 2, xp.maximum(low, 0))
        high = xp.where(high < 0, -1, xp.minimum(high, 1))
        return OddsRange(low, high)

    def widened(self, relative: Array) -> OddsRange:
        """The odds that are within this fraction of themselves from the range."""
        relative = xp.minimum(relative, _WIDEST_TOLERANCE)
        return OddsRange(self.low / (1 + relative), self.high / (1 - relative))

    def mirrored(self) -> OddsRange:
        return OddsRange(1 / self.high, 1 / self.low)


def _clipped_odds(limit: Prob) -> Array:
    # A complement of -0.0 would give odds of minus infinity.
    return xp.abs(xp.maximum(limit.p, 0) / xp.maximum(limit.q, 0))


def size_of_logit(odds: Array) -> Array:
    """|logit p|, kept finite at p = 0 and 1."""
    return xp.minimum(xp.abs(xp.log(odds)), _LARGEST_LOGIT)


def unit_of_error(value: Array) -> float:
    """For work in this value's type. Float64's series stop a few units short of its precision."""
    return (3 if xp.is_double(value) else 1) * xp.eps(value)


class Slack(NamedTuple):
    """A `Tolerance` at some proportions, as `steady + near_ends / (npq + offset)` for any n."""

    steady: AnyArray
    near_ends: AnyArray | None  # None if the family has no such term
    pq: AnyArray
    offset: float

    def at(self, n: AnyArray) -> Array:
        """The relative distance in odds within which a limit from n trials is on the proportion."""
        if self.near_ends is None:
            return self.steady
        return self.steady + self.near_ends / (n * self.pq + self.offset)


class Tolerance(NamedTuple):
    """A bound on the relative error in the odds of a family's limits, in units of eps.

    It is `base + per_logit |logit p| + near_ends / (npq + offset)`. Each family has room for the
    largest error that was measured in float32 with a GPU's rough arithmetic, and for the rounding
    of p and its odds.
    """

    base: float
    per_logit: float = 0.0
    near_ends: float = 0.0
    offset: float = 2.0
    # Arrays, so that one compiled kernel serves both of JAX's precisions.
    eps: AnyArray = None  # of the type that the limits were computed in
    returns_float32: AnyArray = None  # 1 if `interval` rounds them to float32, and otherwise 0
    # Pickles up to 0.7 hold the fields above by position, so new ones go here.
    least_q: float = 0.0  # that p = 1 is taken to have, to give it finite odds
    outward: bool = False  # whether `interval` widens the limits, and rounds them outwards

    def around(self, at: Prob, n: Array) -> OddsRange:
        """The odds of the limits from n trials that count as equal to this proportion."""
        at = xp.stop_gradient(at)
        below, above = self.roundings(at, n)
        rounding_to_it = OddsRange(xp.abs(below.odds()), above.odds())
        return rounding_to_it.widened(self.slack(at).at(n))

    def roundings(self, at: Prob, n: AnyArray) -> tuple[Prob, Prob]:
        """The least and the greatest limit that `interval` may have returned as this proportion."""
        p, q = at
        # Above ½ a returned limit has lost digits of its complement, which the base does not cover.
        # A q that is not 1 - p was formed before p was rounded, and so has kept them.
        has_lost_digits = (p > 0.5) & (q > 0) & (1 - p == q)
        half_a_place = xp.eps(p) / 4  # numbers between ½ and 1 are eps/2 apart
        down = up = xp.where(has_lost_digits, half_a_place, xp.zeros_like(p))
        if xp.is_double(p):
            rounded = (self.returns_float32 > 0) & (n <= FLOAT32_COUNT) & (q > 0)
            float32_down, float32_up = xp.float32_rounding(p)
            down = down + xp.where(rounded, float32_down, 0)
            up = up + xp.where(rounded, float32_up, 0)
        if self.outward:  # a limit moves by up to a whole place
            down, up = 2 * down, 2 * up
        least = Prob(xp.maximum(p - down, 0), q + down)
        greatest = Prob(p + up, xp.maximum(q - up, self.least_q))
        return least, greatest

    def slack(self, at: Prob) -> Slack:
        # The coarser of two types sets the unit: that of the limits, and that of this comparison.
        unit = xp.maximum(self.eps, unit_of_error(at.p))
        if self.outward:  # in float32, a returned limit is as far off again by its `widening`
            unit = xp.where(unit < _FLOAT32_EPS, unit, 2 * unit)
        units = self.base
        if self.per_logit:
            units = units + self.per_logit * size_of_logit(xp.abs(at.odds()))
        near_ends = unit * self.near_ends if self.near_ends else None
        return Slack(unit * units, near_ends, at.p * at.q, self.offset)

    def widening(self, limit: Prob, n: AnyArray) -> Array:
        """The distance in p by which a limit moves outwards, to be sure of passing the true one."""
        pq = limit.p * limit.q
        # This is within 2 of |logit p| and never below it. A logarithm costs a tenth of the job.
        exponent, _ = xp.exponent_and_fraction(pq)
        units = self.base + self.per_logit * math.log(2) * (0.5 - exponent)
        if not xp.is_double(pq):  # in float64, this term stands for less than 1e-14 of coverage
            units = units + xp.minimum(self.near_ends / (n * pq + self.offset), _MOST_NEAR_ENDS)
        return xp.eps(pq) * units * pq


SCORE = Tolerance(5.0)
CANCELLING = Tolerance(5.0, near_ends=22.0, offset=1e-3)
"""A difference loses its digits as it nears 0 or 1."""
UNCLIPPED = CANCELLING._replace(least_q=1 / _ODDS_OF_ONE)
"""For a user's function, whose limits may lie beyond 1."""
ANGLE = Tolerance(9.0, near_ends=6.0, offset=1e-3)
LOGARITHM = Tolerance(7.0, per_logit=1.5, near_ends=60.0)
"""A limit that is found as a logit has the absolute error of that."""
TAIL = Tolerance(6.0, per_logit=1.0, near_ends=1700.0)
"""At the first few counts, a binomial tail can be the complement of one near 1."""
TWO_TAILS = Tolerance(24.0, per_logit=1.0, near_ends=600.0)
"""The sum of two tails is flat near its least, where its root magnifies any error."""
