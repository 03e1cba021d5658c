"""Effective counts of pairs, for outcomes that are clustered or fractional.

They are the only1, only2 and n of independent pairs whose difference would be as precise. The cases
lie along the first axis.
"""

from typing import NamedTuple

from jax import Array

from .._execution import xp
from .._intervals._normal import root
from .._intervals._restricted import quotient
from .._intervals._sandwich import Design, trials_for

_ROUNDINGS_OF_A_TOTAL = 4  # in units of eps
_ROUNDING_OF_A_SCORE = 2.0**-23  # relative. It may have been held in float32.


class Totals(NamedTuple):
    """For each cluster, over the pairs that have both outcomes."""

    first: Array
    second: Array
    sizes: Array


class Moments(NamedTuple):
    """All that is needed of the clusters. Each variance is that of a mean."""

    whole: Array  # the number of pairs
    kish: Array
    freedom: Array
    # Within a cluster, wins and losses cancel. What is left counts for the first or the second.
    gains: Array
    losses: Array
    first_total: Array
    second_total: Array
    first_variance: Array
    second_variance: Array
    variance: Array  # of the difference

    @staticmethod
    @xp.jit
    def of(totals: Totals, *, rounded: bool) -> "Moments":
        """The totals are `rounded` if they are sums of scores."""
        design = Design.of(totals.sizes)
        differences = totals.first - totals.second
        if rounded:
            # Scores that cancel must leave 0, whatever their order, since n jumps there.
            rounding = _ROUNDINGS_OF_A_TOTAL * xp.eps(differences) * totals.sizes
            differences = differences * (xp.abs(differences) > rounding)
        gains = xp.maximum(differences, 0)

        first_total = totals.first.sum(0)
        second_total = totals.second.sum(0)
        first = design.residuals(totals.first, quotient(first_total, design.whole))
        second = design.residuals(totals.second, quotient(second_total, design.whole))
        return Moments(
            whole=design.whole,
            kish=design.kish,
            freedom=design.freedom,
            gains=gains.sum(0),
            losses=(gains - differences).sum(0),
            first_total=first_total,
            second_total=second_total,
            first_variance=design.variance(first),
            second_variance=design.variance(second),
            variance=design.variance(first - second),
        )


def _variance_if_equal(moments: Moments) -> Array:
    """Of the difference, if each model kept its dispersion and both had the rate between theirs.

    A model that never failed shows no variance, but would have some at that rate.
    """
    whole = moments.whole

    def binomial_variance(total: Array) -> Array:
        return quotient(total, whole) * quotient(whole - total, whole)

    common = binomial_variance((moments.first_total + moments.second_total) / 2)

    def errors(total: Array, variance: Array) -> tuple[Array, Array]:
        """A model's standard error as it is seen, and at the common rate."""
        own = binomial_variance(total)
        dispersion = xp.where(own > 0, quotient(variance, own), quotient(1, moments.kish))
        return xp.where(own > 0, root(variance), 0), root(dispersion * common)

    first_seen, first = errors(moments.first_total, moments.first_variance)
    second_seen, second = errors(moments.second_total, moments.second_variance)

    # This is 2 (1 - correlation), in a form that does not cancel for models that nearly agree.
    both_seen = first_seen * second_seen
    unshared = quotient(moments.variance - (first_seen - second_seen) ** 2, both_seen)
    unshared = xp.where(both_seen > 0, xp.clip(unshared, 0, 4), 2)
    return (first - second) ** 2 + first * second * unshared


class EffectivePairs(NamedTuple):
    """All that the outcomes say of a difference, before a level is chosen."""

    gains: Array  # of the first over the second, out of the whole
    losses: Array
    whole: Array
    n: Array  # if its variance were known, and not estimated
    freedom: Array  # of that variance
    least: Array  # n, as each cluster is worth one pair even if all within it are the same

    @staticmethod
    @xp.jit
    def of(moments: Moments, *, scores: bool) -> "EffectivePairs":
        whole, least = moments.whole, moments.kish
        first = quotient(moments.gains, whole)
        second = quotient(moments.losses, whole)
        differing = first + second
        # That of one pair, first + second - (first - second)², in a form that does not cancel.
        pair_variance = differing * (1 - differing) + 4 * first * second

        # A cluster that holds nearly all the pairs hides its own effect, so it is as if alone.
        apart = whole * xp.clip(least - 1, 0, 1)
        n = trials_for(pair_variance, moments.variance, most=apart * apart if scores else apart)
        # Where the rates are equal, the variance of one pair is `differing`.
        n = trials_for(differing, _variance_if_equal(moments), most=n)
        can_be_estimated = (moments.freedom > 0) & (pair_variance > 0)
        if scores:  # which are no evidence if they differ by rounding alone
            rounding = _ROUNDING_OF_A_SCORE * (moments.first_total + moments.second_total)
            can_be_estimated = can_be_estimated & (moments.gains + moments.losses > rounding)
        n = xp.where(can_be_estimated & (n > least), n, least)
        return EffectivePairs(moments.gains, moments.losses, whole, n, moments.freedom, least)

    def counts_of(self, n: Array) -> tuple[Array, Array, Array]:
        """only1, only2 and n, for so many pairs."""
        scale = quotient(n, self.whole)
        return self.gains * scale, self.losses * scale, n

    def counts(self, shrinkage: Array) -> tuple[Array, Array, Array]:
        """only1, only2 and n, given the `shrinkage` for a level."""
        n = self.n * shrinkage
        return self.counts_of(xp.where(n > self.least, n, self.least))
