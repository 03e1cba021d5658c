"""A rate's most likely value under a linear constraint, as a function of the Lagrange multiplier.

Score limits for a difference of two rates, and for a weighted sum of many, are built on this.
"""

from typing import NamedTuple

from jax import Array

from .._execution import AnyArray, xp
from ..special._elementary import critical_value
from ._normal import root


def quotient(top: AnyArray, bottom: AnyArray) -> Array:
    """top/bottom for a `bottom` that is 0 only where `top` is, and there 0."""
    return top / xp.where(bottom > 0, bottom, 1)


def positive_z(tail: Array) -> tuple[Array, Array]:
    """The size of the critical value, and whether it is negative, as it is for a tail above ½."""
    z = critical_value(tail)
    is_negative = z < 0
    z = xp.where(is_negative, -z, z)
    # The formulas divide by z, so it is raised to eps, in a way that keeps its slope.
    return z + xp.stop_gradient(xp.maximum(xp.eps(z) - z, 0)), is_negative


class Group(NamedTuple):
    """x successes and y failures of n. The estimate p lies below h = x/n by λ p (1 - p)/n.

    The group's part of the squared score statistic is λ (h - p).
    """

    x: Array
    y: Array
    n: Array

    def _drop_and_spread(self, lam: Array) -> tuple[Array, Array]:
        h = self.x / self.n
        k = self.y / self.n
        m = lam / self.n
        # The drop h - p solves m drop² + linear drop = m h k. Take the form that does not cancel.
        linear = 1 + m * (k - h)
        spread = root(linear * linear + 4 * m * m * h * k)
        top = xp.where(linear > 0, 2 * m * h * k, spread - linear)
        bottom = xp.where(linear > 0, spread + linear, 2 * m)
        return quotient(top, bottom), spread

    def value_and_slope(self, lam: Array) -> tuple[Array, Array]:
        """Of the group's part."""
        drop, spread = self._drop_and_spread(lam)
        return lam * drop, drop + quotient(drop, spread)

    def estimate(self, lam: Array) -> Array:
        """p, with its relative precision where it is far below h."""
        _, spread = self._drop_and_spread(lam)
        return 2 * self.x / (self.n + lam + self.n * spread)

    def wilson_drop(self, z: Array) -> Array:
        """How far Wilson's lower limit lies below x/n, to full relative precision.

        It is z (√(variance + z²/4) + lean)/(n + z²). For a negative lean that sum would cancel, so
        there the fraction is rationalised.
        """
        x, y, n = self
        variance = x * (y / n)
        lean = z * (x - y) / (2 * n)
        total = xp.sqrt(variance + z * z / 4) + xp.where(lean > 0, lean, -lean)
        return z * xp.where(lean > 0, total / (n + z * z), variance / (n * total))

    def inverse_bound(self, z: Array) -> Array:
        """1/λ where this part alone is z². The estimate is then Wilson's limit."""
        return self.wilson_drop(z) / (z * z)


def newton_step_on_score(
    share: Array, square: AnyArray, slope: AnyArray, goal: Array
) -> tuple[Array, Array]:
    """A step for `solve` towards Z = `goal`, from Z² and its slope. Z is nearly linear in λ."""
    eps = xp.eps(share)
    value = xp.sqrt(square)
    move = xp.where(slope > 0, 2 * value * (goal - value) / slope, 1)
    # The step squares the relative error, so from well below √eps it leaves none.
    is_close = (value - goal) ** 2 < eps / 256 * square
    is_negligible = xp.abs(move) < eps * share
    return move, is_close | is_negligible
