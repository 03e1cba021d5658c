"""From limits with their complements to the two numbers that a user gets.

Most limits are rounded to the nearest number. Those of a method that guarantees its level are moved
outwards, so that the guarantee holds for the numbers themselves. `Tolerance.roundings` is the
converse: it tells the analyses which limits can have been returned as a given p.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array

from .._core._prob import Prob, Tolerance
from .._execution import AnyArray, result_dtype, xp

LAST_FLOAT32_BELOW_1 = 1 - 2.0**-24
_LEAST_FLOAT32 = 2.0**-124  # that no device reads as 0, as `xp.raise_tiny` gives it

_FEW_TRIALS = 1000
"""Up to here a float64 result is left as it is, so that limits which coincide are still equal. That
costs less coverage than a sum in float64 can show."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rounding:
    """How a method's limits are returned."""

    outward_by: Tolerance | None = field(metadata={"static": True})  # their error, if guaranteed
    to_float32: AnyArray  # 1 or 0. It is an array, so that one kernel serves both precisions

    @staticmethod
    def for_this_call(outward_by: Tolerance | None) -> "Rounding":
        return Rounding(outward_by, np.float64(result_dtype() == np.float32))

    def of(self, limits: tuple[Prob, Prob], x: AnyArray, n: AnyArray) -> tuple[Array, Array]:
        """The limits for x of n, still in the type of the work. They keep their derivatives."""
        low, high = limits
        fixed, x, n = xp.stop_gradient((limits, x, n))
        if self.outward_by is None:
            lowest, highest = self._off_the_ends(*fixed, x, n)
        else:
            lowest, highest = self.outward(*fixed, n)
        return xp.standing_for(low.p, lowest), xp.standing_for(high.p, highest)

    def _off_the_ends(self, low: Prob, high: Prob, x: Array, n: Array) -> tuple[Array, Array]:
        """So that no rounding changes what an interval says of p = 0 and p = 1.

        Those give x = 0 and x = n for certain, so coverage there would jump between 0 and 1. After
        a failure the upper limit may still round to 1, so that it stays above the lower.
        """
        last = 1 - xp.eps(low.p) / 2
        lowest, highest = low.p, high.p
        if xp.is_double(low.p):
            narrows = self.to_float32 > 0
            last = xp.where(narrows, LAST_FLOAT32_BELOW_1, last)
            least = xp.where(narrows & (x == 0), _LEAST_FLOAT32, 0)
            lowest = xp.where((lowest > 0) & (lowest < 1), xp.clip(lowest, least, last), lowest)
            highest = xp.where(highest > 0, xp.maximum(highest, least), highest)
        excludes_1 = (x == n) & (high.q > 0) & (lowest < 1)
        return lowest, xp.where(excludes_1, xp.minimum(highest, last), highest)

    def outward(self, low: Prob, high: Prob, n: AnyArray) -> tuple[Array, Array]:
        """Limits of 0 and 1 stay. From float64 to float32, the result is the same for any n."""
        assert self.outward_by is not None
        lowest = _moved(low, -self.outward_by.widening(low, n), xp.ceil)
        highest = _moved(high, self.outward_by.widening(high, n), xp.floor)
        if not xp.is_double(low.p):
            return lowest, highest
        narrows = self.to_float32 > 0
        moves = narrows | (n > _FEW_TRIALS)
        lowest = xp.where(moves, lowest, low.p)
        highest = xp.where(moves, highest, high.p)
        return outward_for_float32(lowest, highest, narrows)


def _moved(limit: Prob, distance: Array, to_whole: Any) -> Array:
    """The limit plus `distance`. Near 1, where p is coarse, `to_whole` rounds its complement."""
    place = xp.eps(limit.p) / 2  # the spacing of the numbers between ½ and 1
    places_below_1 = to_whole((limit.q - distance) / place)
    return xp.where(limit.p > 0.5, 1 - places_below_1 * place, limit.p + distance)


def outward_for_float32(low: Array, high: Array, wanted: Any) -> tuple[Array, Array]:
    """Where `wanted`, the closest limits around these that float32 holds. They may be negative."""
    if not xp.is_double(low):
        return low, high
    below = xp.float32_below(low)
    above = 0 - xp.float32_below(0 - high)  # a plain minus would turn 0 into -0
    return xp.where(wanted, below, low), xp.where(wanted, above, high)
