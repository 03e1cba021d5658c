"""A proportion that is compared with limits, and the tolerance within which it is on one.

NumPy, compiled code and a GPU round a limit differently. So no comparison rests on a last bit:
a p counts as equal to every limit whose odds lie within its `Bracket`.
"""

from __future__ import annotations

from typing import NamedTuple

from jax import Array

from ._execution import Checked, grain, xp
from ._prob import Prob

# The tolerance on the odds, in units of eps. docs/conventions.md states it.
_BASE = 8
_PER_LOGIT = 4  # a limit that is found as a logit has the absolute error of that
_TAIL = 64  # an error in a tail, or in α, moves a limit by that error over √(npq),
_COMPLEMENT = 640  # and at the first few counts, a tail can be the complement of one near 1
_FEWEST = 2.0**-10  # an absolute error counts down to this value of npq


class Slack(NamedTuple):
    """What a family of limits adds to the tolerance, in units of eps."""

    relative: float = 0.0
    absolute: float = 0.0  # over n


NO_SLACK = Slack()
DIFFERENCE = Slack(absolute=64.0)
"""For a limit that is a difference, and so loses its digits as it nears 0 or 1."""
SENSITIVE = Slack(relative=64.0)
"""For a limit that magnifies rounding at any n, as a root of the sum of two tails does."""


class Bracket(NamedTuple):
    """The least and the greatest odds that count as equal to a proportion."""

    below: Array
    above: Array

    @staticmethod
    def around(odds: Array, eps: Checked, units: Checked = 8, relative: Checked = 0) -> Bracket:
        """`units` of eps and a `relative` error are added. The default suits one table's limits."""
        logit = xp.minimum(xp.abs(xp.log(odds)), 1000)
        tolerance = xp.minimum(eps * (_BASE + _PER_LOGIT * logit + units) + relative, 0.75)
        return Bracket(odds / (1 + tolerance), odds / (1 - tolerance))

    def mirrored(self) -> Bracket:
        return Bracket(1 / self.above, 1 / self.below)


class Proportion(NamedTuple):
    """p, its complement, and the eps of the type in which p may have been returned as a limit."""

    p: Array
    q: Array
    grain: Array

    @staticmethod
    def of(p: Checked) -> Proportion:
        """A p so small that a device might read it as 0 is raised to one that it cannot."""
        least = 4 * xp.tiny(p)
        p = xp.where(xp.is_subnormal(p) | ((p > 0) & (p < least)), least, p)
        return Proportion(p, 1 - p, grain(p))

    @property
    def at(self) -> Prob:
        return Prob(self.p, self.q)

    def bracket(self, n: Array, slack: Slack, eps: Checked = 0) -> Bracket:
        """For limits from n trials, computed in the type of p or in a coarser one with `eps`."""
        p, q, grain = xp.stop_gradient(self)
        variance = n * (p * q)
        units = slack.relative + _TAIL / xp.sqrt(1 + variance) + _COMPLEMENT / (2 + variance)
        if slack.absolute:
            units = units + slack.absolute / (variance + _FEWEST)
        # Above ½, a returned limit has lost the digits of its complement.
        rounding = xp.where(p > 0.5, grain / (4 * q), 0)
        eps = xp.maximum(xp.maximum(grain, eps), xp.eps(p))
        return Bracket.around(xp.abs(p / q), eps, units, rounding)
