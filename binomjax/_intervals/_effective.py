"""Effective counts, for outcomes that are weighted, clustered or fractional.

Korn and Graubard (1998) take the n at which a binomial rate would have the variance that the data
show. A missing outcome has no weight. Unless an axis is given, the cases lie along the first.
"""

from typing import NamedTuple

from jax import Array

from .._execution import AnyArray, xp
from ._clusters import Clusters

_FAR_EXPONENT = 64  # half of the greatest that float32 has


def cases_first(values: AnyArray, shape: tuple[int, ...], position: int | None) -> Array:
    """With the axis at `position` moved to the front, or with no position all axes as one."""
    values = xp.broadcast_to(values, shape)
    return values.reshape(-1) if position is None else xp.moveaxis(values, position, 0)


def _ratio(numerator: Array, denominator: Array) -> Array:
    """For a numerator that is 0 where the denominator is, as it is with nothing to count."""
    return numerator / xp.where(denominator > 0, denominator, 1)


def kish_size(weights: Array, axis: int | None = 0) -> Array:
    """(Σw)²/Σw² (Kish 1965)."""
    total = weights.sum(axis)
    return total * _ratio(total, (weights * weights).sum(axis))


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
    return _ratio(weights, largest(weights))


def weighted_counts(outcomes: Array, weights: Array, axis: int | None) -> tuple[Array, Array]:
    """x and Kish's n, along any axis or all. Nothing is reshaped, which a sharding may forbid."""
    weights = scaled(weights, axis)
    successes = weights * outcomes
    won = successes.sum(axis)
    lost = (weights - successes).sum(axis)
    rate = _ratio(won, won + lost)  # in this form, rounding cannot take it above 1
    n = kish_size(weights, axis)
    return rate * n, n


def _effective_size(binomial_variance: Array, totals: Array, sizes: Array) -> Array:
    """The variance of one independent outcome, over that which the clusters show for the mean."""
    # The sandwich estimate of the mean's variance, from each cluster's total and size.
    count = xp.as_float((sizes > 0).sum(0), totals)
    whole = sizes.sum(0)
    mean = _ratio(totals.sum(0), whole)
    residuals = totals - mean * sizes
    squares = _ratio((residuals * residuals).sum(0), whole * whole)
    variance = _ratio(count, count - 1) * squares

    least = kish_size(sizes)  # each cluster is worth one outcome, if all within it are the same
    most = least * least  # clusters that agree by chance must not pass for endless data
    n = xp.where(variance * most > binomial_variance, _ratio(binomial_variance, variance), most)
    can_be_estimated = (binomial_variance > 0) & (count > 1)
    return xp.where(can_be_estimated & (n > least), n, least)


def effective_counts(
    outcomes: Array, weights: Array, clusters: Clusters, *, scores: bool
) -> tuple[Array, Array]:
    """x and n, for outcomes in [0, 1] and weights that are `kept`."""
    weights = scaled(weights, 0)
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
    """The only1, only2 and n of independent pairs whose difference would be as precise."""
    totals, sizes = differences
    whole = sizes.sum(0)
    # Within a cluster, wins and losses cancel. What is left counts for the first or the second.
    gains = xp.maximum(totals, 0)
    first = _ratio(gains.sum(0), whole)
    second = _ratio((gains - totals).sum(0), whole)
    differing = first + second
    # That of one pair, first + second - (first - second)², in a form that does not cancel.
    variance = differing * (1 - differing) + 4 * first * second
    n = _effective_size(variance, totals, sizes)
    return first * n, second * n, n
