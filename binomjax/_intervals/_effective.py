"""Effective counts, for outcomes that are weighted, clustered or fractional.

Korn and Graubard (1998) take the n at which a binomial rate would have the variance that the data
show. A missing outcome has no weight. Unless an axis is given, the cases lie along the first.
"""

from typing import NamedTuple

from jax import Array

from .._execution import AnyArray, xp
from ._clusters import Clusters


def cases_first(values: AnyArray, shape: tuple[int, ...], position: int | None) -> Array:
    values = xp.broadcast_to(values, shape)
    return values.reshape(-1) if position is None else xp.moveaxis(values, position, 0)


def _ratio(numerator: Array, denominator: Array) -> Array:
    """For a numerator that is 0 where the denominator is, as it is with nothing to count."""
    return numerator / xp.where(denominator > 0, denominator, 1)


def kish_size(weights: Array, axis: int | None = 0) -> Array:
    total = weights.sum(axis)
    return total * _ratio(total, (weights * weights).sum(axis))


def _scaled(weights: Array, axis: int | None) -> Array:
    """So that no square overflows."""
    return _ratio(weights, xp.stop_gradient(weights).max(axis, keepdims=True, initial=0))


def weighted_counts(outcomes: Array, weights: Array, axis: int | None) -> tuple[Array, Array]:
    """x and Kish's n, along any axis or all. Nothing is reshaped, which a sharding may forbid."""
    weights = _scaled(weights, axis)
    successes = weights * outcomes
    won = successes.sum(axis)
    lost = (weights - successes).sum(axis)
    n = kish_size(weights, axis)
    return _ratio(won, won + lost) * n, n


def _effective_size(binomial_variance: Array, totals: Array, sizes: Array) -> Array:
    """The variance of one independent outcome, over that which the clusters show for the mean."""
    count = xp.as_float((sizes > 0).sum(0), totals)
    whole = sizes.sum(0)
    residuals = totals - _ratio(totals.sum(0), whole) * sizes
    squares = _ratio((residuals * residuals).sum(0), whole * whole)
    variance = _ratio(count, count - 1) * squares

    # Clusters that agree by chance must not pass for endless data.
    least = kish_size(sizes)
    most = least * least
    n = xp.where(variance * most > binomial_variance, _ratio(binomial_variance, variance), most)
    return xp.where((binomial_variance > 0) & (count > 1) & (n > least), n, least)


def effective_counts(
    outcomes: Array, weights: Array, clusters: Clusters, *, scores: bool
) -> tuple[Array, Array]:
    """x and n, for outcomes in [0, 1] and weights that are `kept`."""
    weights = _scaled(weights, 0)
    successes = weights * outcomes
    won = successes.sum(0)
    lost = (weights - successes).sum(0)
    rate = _ratio(won, won + lost)

    variance = rate * _ratio(lost, won + lost)
    n = _effective_size(variance, clusters.totals(successes), clusters.totals(weights))
    if not scores:  # outcomes of 0 and 1 are worth no more in clusters than they would be apart
        apart = kish_size(weights)
        n = xp.where(n < apart, n, apart)
    return rate * n, n


class Differences(NamedTuple):
    """For each cluster, over the pairs that have both outcomes."""

    totals: Array  # of the first outcome less the second
    sizes: Array

    @staticmethod
    def of(first: Array, second: Array, clusters: Clusters) -> "Differences":
        """From outcomes that are `kept`, and are NaN where they are missing."""
        difference = first - second
        present = ~xp.isnan(difference)
        difference = xp.where(present, difference, 0)
        sizes = clusters.totals(xp.as_float(present, difference))
        totals = clusters.totals(difference)
        if clusters.order is not None:
            # Scores that cancel must leave 0, whatever their order, since n jumps there.
            rounding = 4 * xp.eps(totals) * sizes
            totals = xp.where(xp.abs(totals) > rounding, totals, 0)
        return Differences(totals, sizes)


def effective_pairs(differences: Differences) -> tuple[Array, Array, Array]:
    """only1, only2 and n."""
    totals, sizes = differences
    whole = sizes.sum(0)
    gains = xp.maximum(totals, 0)
    first = _ratio(gains.sum(0), whole)
    second = _ratio((gains - totals).sum(0), whole)
    differing = first + second
    variance = differing * (1 - differing) + 4 * first * second  # b + c - (b - c)², not cancelling
    n = _effective_size(variance, totals, sizes)
    return first * n, second * n, n
