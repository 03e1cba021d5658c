"""When a proportion counts as being on a limit.

A proportion is the number that it is, and the tolerance allows only for the error of the computed
limit. The one exception: where limits are returned in float32, a limit that rounds to p is on it,
unless p is 0 or 1. There the outcome is certain, so a rounding would turn coverage 0 into 1.
"""

from __future__ import annotations

from typing import NamedTuple

from jax import Array

from ._execution import Checked, xp
from ._prob import Prob

FLOAT32_COUNT = 2**24


class Bracket(NamedTuple):
    """The least and the greatest odds that count as equal to a proportion."""

    below: Array
    above: Array

    @staticmethod
    def around(odds: Array, eps: Checked) -> Bracket:
        """For a limit among others of its own table, which were computed with this `eps`."""
        return Bracket(odds, odds).widened(eps * (16 + 4 * _size_of_logit(odds)))

    def widened(self, relative: Array) -> Bracket:
        relative = xp.minimum(relative, 0.75)
        return Bracket(self.below / (1 + relative), self.above / (1 - relative))

    def mirrored(self) -> Bracket:
        return Bracket(1 / self.above, 1 / self.below)


def _size_of_logit(odds: Array) -> Array:
    return xp.minimum(xp.abs(xp.log(odds)), 1000)


class Tolerance(NamedTuple):
    """A bound on the relative error in the odds of a family's limits, in units of eps.

    It is `base + per_logit |logit p| + near_ends / (npq + offset)`. Each family has the largest
    error that was measured in float32, and two units for the rounding of p and its odds.
    """

    base: float
    per_logit: float = 0.0
    near_ends: float = 0.0
    offset: float = 2.0
    # Arrays, so that one compiled kernel serves both of JAX's precisions.
    eps: Checked = None  # of the type that the limits were computed in
    returns_float32: Checked = None  # 1 if `interval` rounds them to float32, and otherwise 0

    def bracket(self, at: Prob, n: Array) -> Bracket:
        """The odds of the limits from n trials that count as equal to this proportion."""
        p, q = xp.stop_gradient(at)
        # Above ½ a returned limit has lost digits of its complement, which the base does not cover.
        down = up = xp.where((p > 0.5) & (q > 0) & (1 - p == q), xp.eps(p) / 4, xp.zeros_like(p))
        if xp.is_double(p):
            rounded = (self.returns_float32 > 0) & (n <= FLOAT32_COUNT) & (q > 0)
            down, up = [down + xp.where(rounded, more, 0) for more in xp.float32_rounding(p)]
        below = xp.abs(xp.maximum(p - down, 0) / (q + down))
        above = (p + up) / xp.maximum(q - up, 0)
        return Bracket(below, above).widened(self.relative(Prob(p, q), n))

    def relative(self, at: Prob, n: Array) -> Array:
        units = self.base
        if self.per_logit:
            units = units + self.per_logit * _size_of_logit(xp.abs(at.odds()))
        if self.near_ends:
            units = units + self.near_ends / (n * (at.p * at.q) + self.offset)
        # Float64's series stop a few units short of its precision.
        return xp.maximum(self.eps, (3 if xp.is_double(at.p) else 1) * xp.eps(at.p)) * units


SCORE = Tolerance(5.0)
DIFFERENCE = Tolerance(5.0, near_ends=12.0, offset=1e-3)
"""A difference loses its digits as it nears 0 or 1."""
ANGLE = Tolerance(7.0, near_ends=4.0, offset=1e-3)
LOGARITHM = Tolerance(5.0, 1.0, 50.0)
"""A limit that is found as a logit has the absolute error of that."""
TAIL = Tolerance(5.0, 1.0, 850.0)
"""At the first few counts, a binomial tail can be the complement of one near 1."""
TWO_TAILS = Tolerance(24.0, 1.0, 400.0)
"""The sum of two tails is flat near its least, where its root magnifies any error."""
