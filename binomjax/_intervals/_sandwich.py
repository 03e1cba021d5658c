"""The variance of a mean over clusters, and how far that estimate can be trusted.

Clusters lie along the first axis. One of size 0 counts for nothing.
"""

from typing import NamedTuple

from jax import Array

from .._execution import AnyArray, launch, xp
from ..special._student import normal_over_student
from ._restricted import quotient

_ROUNDINGS_OF_A_SIZE = 16  # in units of eps


class Design(NamedTuple):
    """What the sizes of the clusters decide, whatever the outcomes."""

    sizes: Array
    whole: Array  # their sum
    kish: Array  # whole²/Σ sizes²: the n, if all outcomes within a cluster are the same
    leverage: Array  # 1/(whole - size), for each cluster
    freedom: Array  # Bell and McCaffrey's degrees, or 0 where a variance cannot be estimated

    @staticmethod
    @xp.jit
    def of(sizes: Array) -> "Design":
        whole = sizes.sum(0)
        eps = xp.eps(sizes)
        divisor = xp.where(whole > 0, whole, 1)
        leverage = 1 / (divisor * (1 + eps) - sizes)  # finite even for a single cluster

        squares = sizes * sizes
        kish = whole * quotient(whole, squares.sum(0))
        inflated = squares * leverage
        cross_terms = inflated.sum(0) ** 2 - xp.sum_of_products(inflated, inflated)
        inverse = quotient(1, kish) + xp.maximum(cross_terms, 0) / (divisor * divisor)
        has_several = kish > 1 + _ROUNDINGS_OF_A_SIZE * eps
        freedom = xp.where(has_several, xp.maximum(quotient(1, inverse), 1), 0)
        return Design(sizes, whole, kish, leverage, freedom)

    def residuals(self, totals: Array, mean: Array) -> Array:
        return totals - mean * self.sizes

    def variance(self, residuals: Array) -> Array:
        """Of the mean: the estimate CR2 of Bell and McCaffrey (2002)."""
        return quotient(xp.sum_of_products(self.leverage * residuals, residuals), self.whole)


class PooledFreedom(NamedTuple):
    """Terms whose sums over strata give Satterthwaite's (1946) degrees of freedom."""

    variance: Array
    square_over_freedom: Array

    @staticmethod
    def of(outcome_variance: Array, kish: Array, freedom: Array) -> "PooledFreedom":
        """A stratum weighs by the most variance that it could have, and not by what luck shows."""
        variance = xp.where(freedom > 0, quotient(outcome_variance, kish), 0)
        return PooledFreedom(variance, quotient(variance * variance, freedom))

    def degrees(self) -> Array:
        return quotient(self.variance * self.variance, self.square_over_freedom)


def trials_for(binomial_variance: Array, variance: Array, most: Array) -> Array:
    """How many independent trials give a mean this variance, up to `most`."""
    is_below = variance * most > binomial_variance
    return xp.where(is_below, binomial_variance / xp.where(is_below, variance, 1), most)


def shrinkage(freedom: AnyArray, tail: AnyArray) -> Array:
    """(z/t)²: the factor on n that makes a normal interval as long as Student's."""
    return launch(normal_over_student, xp.maximum(freedom, 1), tail=tail, cost=2)
