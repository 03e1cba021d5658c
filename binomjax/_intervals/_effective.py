"""Effective counts, for outcomes that are weighted, clustered or fractional.

Korn and Graubard (1998) take the n at which a binomial rate would have the variance that the data
show. A missing outcome has no weight. Unless an axis is given, the cases lie along the first.
"""

from typing import NamedTuple

from jax import Array

from .._execution import AnyArray, xp
from ._clusters import Clusters
from ._restricted import quotient
from ._sandwich import Design, trials_for

_FAR_EXPONENT = 64  # half of the greatest that float32 has
_ROUNDINGS_OF_A_SQUARE = 4  # in units of eps


def cases_first(values: AnyArray, shape: tuple[int, ...], position: int | None) -> Array:
    """With the axis at `position` moved to the front, or with no position all axes as one."""
    values = xp.broadcast_to(values, shape)
    return values.reshape(-1) if position is None else xp.moveaxis(values, position, 0)


def _kish_size(weights: Array, axis: int | None) -> Array:
    """(Σw)²/Σw² (Kish 1965)."""
    total = weights.sum(axis)
    return total * quotient(total, (weights * weights).sum(axis))


def scaled(weights: Array, axis: int | None) -> Array:
    """With the largest as 1, so that no square overflows. Only their ratios matter."""

    def largest(weights: Array) -> Array:
        return xp.stop_gradient(weights).max(axis, keepdims=True, initial=0)

    # XLA divides by way of the reciprocal, and reads that or a weight as 0 if it is subnormal.
    # So weights at either end of the type's range first move towards the middle.
    size = largest(weights)
    far = 2.0**_FAR_EXPONENT
    moved = xp.where(size > far, weights / far, xp.times_power_of_two(weights, _FAR_EXPONENT))
    weights = xp.where((size > far) | (size < 1 / far), moved, weights)
    return quotient(weights, largest(weights))


def weighted_counts(outcomes: Array, weights: Array, axis: int | None) -> tuple[Array, Array]:
    """x and Kish's n, along any axis or all. Nothing is reshaped, which a sharding may forbid."""
    weights = scaled(weights, axis)
    successes = weights * outcomes
    won = successes.sum(axis)
    lost = (weights - successes).sum(axis)
    rate = quotient(won, won + lost)  # in this form, rounding cannot take it above 1
    n = _kish_size(weights, axis)
    return rate * n, n


@xp.jit
def _variance_by_one_correlation(
    design: Design, residuals: Array, squared_weights: Array, outcome_variance: Array
) -> Array:
    """Of the mean, if all clusters had the covariance that an analysis of variance finds.

    The sandwich rests on the largest clusters, and is much too small when they happen to hold no
    rare outcome. This estimate hears the small ones too. For equal sizes the two are the same.
    """
    sizes, whole = design.sizes, design.whole
    # The weight of the pairs of outcomes within each cluster, which must be 0 for a single one.
    pairs = sizes * sizes - squared_weights
    pairs = xp.where(pairs > _ROUNDINGS_OF_A_SQUARE * xp.eps(pairs) * squared_weights, pairs, 0)

    # Σ residual²/size has the mean Σ factor × (variance × squared weights + covariance × pairs).
    factor = quotient(1 - quotient(sizes, whole), sizes)
    between = quotient(residuals * residuals, sizes).sum(0)
    if_independent = outcome_variance * (factor * squared_weights).sum(0)
    covariance = quotient(between - if_independent, (factor * pairs).sum(0))
    of_the_total = outcome_variance * squared_weights.sum(0) + covariance * pairs.sum(0)
    return quotient(of_the_total, whole * whole)


class EffectiveRate(NamedTuple):
    """All that the outcomes say of a rate, before a level is chosen."""

    rate: Array
    binomial_variance: Array  # rate × (1 - rate)
    variance: Array  # of the rate
    freedom: Array  # of that variance
    least: Array  # n, as each cluster is worth one outcome even if all within it are the same
    most: Array

    @staticmethod
    def of(
        outcomes: Array, weights: Array, clusters: Clusters, *, scores: bool, weighted: bool
    ) -> "EffectiveRate":
        """For outcomes in [0, 1] and weights that are `kept`. Unless `weighted`, each is 0 or 1."""
        if weighted:
            weights = scaled(weights, 0)
        totals = clusters.totals(weights * outcomes)
        sizes = clusters.totals(weights)
        squared_weights = clusters.totals(weights * weights) if weighted else sizes

        won = totals.sum(0)
        lost = xp.maximum(sizes - totals, 0).sum(0)
        rate = quotient(won, won + lost)
        binomial_variance = rate * quotient(lost, won + lost)

        design = Design.of(sizes)
        residuals = design.residuals(totals, rate)
        outcome_variance = binomial_variance
        if scores:
            outcome_variance = quotient((weights * (outcomes - rate) ** 2).sum(0), design.whole)
        modelled = _variance_by_one_correlation(
            design, residuals, squared_weights, outcome_variance
        )
        variance = xp.maximum(design.variance(residuals), modelled)

        # Outcomes of 0 and 1 are worth no more in clusters than they would be apart. Scores can be,
        # but those that agree by chance must not pass for endless data.
        apart = design.whole * quotient(design.whole, squared_weights.sum(0))
        most = apart * apart if scores else apart
        return EffectiveRate(rate, binomial_variance, variance, design.freedom, design.kish, most)

    @xp.jit
    def counts(self, shrinkage: Array) -> tuple[Array, Array]:
        """x and n, given the `shrinkage` for a level."""
        least = self.least
        n = trials_for(self.binomial_variance * shrinkage, self.variance, self.most)
        n = xp.where((self.freedom > 0) & (self.binomial_variance > 0) & (n > least), n, least)

        # A few rare outcomes say little of how they cluster. So 1/n moves towards 1/least, by the
        # chance that twice as many clusters would show none.
        doubt = xp.maximum(self.rate, 1 - self.rate) ** (2 * least)
        n = n / (1 + doubt * quotient(n - least, least))
        return self.rate * n, n
