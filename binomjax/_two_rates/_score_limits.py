"""The t at which each score statistic is z > 0, with no cubic and no search over t.

The restricted estimates are explicit in the Lagrange multiplier λ of their constraint. Z² is then a
sum of convex, rising functions of λ, and the least λ at which one of them alone is z² lies within a
factor of four above the root. A zero cell needs no case of its own: its term is 0, and its bound
is where the estimate reaches the boundary.

So each contrast gives its terms, `_multiplier` solves for λ, and the contrast turns λ into t.
h1 and h2 are the observed rates, and p1 and p2 the restricted estimates.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

from jax import Array

from .._core._roots import implicit, solve
from .._execution import AnyArray, xp
from .._intervals._restricted import Group, newton_step_on_score
from ._counts import Counts


class _Cell(NamedTuple):
    """The term weight λ²/(count + sign λ), for a cell whose count λ raises or lowers."""

    weight: AnyArray
    count: AnyArray
    sign: int

    def value_and_slope(self, lam: Array) -> tuple[Array, Array]:
        # A cell that λ has emptied keeps a rounding's worth, so that the term stays finite.
        moved = xp.maximum(self.count + self.sign * lam, xp.eps(lam) * lam)
        share = lam / moved
        value = self.weight * lam * share
        slope = self.weight * share * (2 - self.sign * share)
        return value, slope

    def inverse_bound(self, z: Array) -> Array:
        """1/λ where this term alone is z², from weight λ² = z² (count + sign λ)."""
        total = z + xp.sqrt(z * z + 4 * self.weight * self.count)
        if self.sign > 0:
            return 2 * self.weight / (z * total)
        return total / (2 * z * self.count)


_Terms = Callable[[Counts], tuple[Group | _Cell, ...]]


# The multiplier


def _square(terms: _Terms, counts: Counts, lam: Array) -> tuple[AnyArray, AnyArray]:
    """Z² and its slope."""
    values, slopes = zip(*(term.value_and_slope(lam) for term in terms(counts)), strict=True)
    return sum(values), sum(slopes)


def _bound(terms: _Terms, counts: Counts, z: Array) -> Array:
    """The least λ at which one term alone is z². The inverse is 0 for a term that never is."""
    return 1 / reduce(xp.maximum, (term.inverse_bound(z) for term in terms(counts)))


def _residual(terms: _Terms, lam: Array, at_bound: Array, z: Array, *columns: Array) -> Array:
    """The equation that λ solves, from which it has its derivatives."""
    counts = Counts(*columns)
    square, slope = _square(terms, counts, lam)
    # With no slope, λ has been rounded to just short of a boundary.
    is_the_bound = (at_bound > 0) | (slope == 0)
    return xp.where(is_the_bound, lam - _bound(terms, counts, z), square - z * z)


def _multiplier(terms: _Terms, counts: Counts, z: Array) -> Array:
    """The λ at which Z is z, or at which an estimate reaches its boundary before that."""
    fixed, goal = xp.stop_gradient((counts, z))
    bound = _bound(terms, fixed, goal)

    def step(share: Array) -> tuple[Array, Array]:
        square, slope = _square(terms, fixed, share * bound)
        return newton_step_on_score(share, square, slope * bound, goal)

    square_at_bound, _ = _square(terms, fixed, bound)
    at_bound = square_at_bound <= goal * goal
    # The root is at least a quarter of the bound, so a fifth lies safely below it.
    one = xp.ones_like(bound)
    lam = bound * solve(step, guess=one, lower=one / 5, upper=one, active=~at_bound)
    return implicit(partial(_residual, terms), lam, xp.as_float(at_bound, lam), z, *counts)


# The contrasts


def _difference_terms(counts: Counts) -> tuple[Group, Group]:
    """p1 drops below h1. That p2 rises above h2 is a drop in the rate of failures."""
    return Group(counts.x1, counts.y1, counts.n1), Group(counts.y2, counts.x2, counts.n2)


def difference(counts: Counts, z: Array) -> Array:
    """Z² = λ (h1 - h2 - t)."""
    lam = _multiplier(_difference_terms, counts, z)
    return counts.difference() - z * z / lam


def _ratio_terms(counts: Counts) -> tuple[_Cell, _Cell]:
    return (
        _Cell(weight=counts.y1 / counts.n1, count=counts.x1, sign=-1),
        _Cell(weight=counts.y2 / counts.n2, count=counts.x2, sign=1),
    )


def ratio(counts: Counts, z: Array) -> Array:
    """p1 = (x1 - λ)/(n1 - λ) and p2 = (x2 + λ)/(n2 + λ)."""
    x1, n1, x2, n2 = counts
    lam = _multiplier(_ratio_terms, counts, z)
    _, second_term = _ratio_terms(counts)
    second_part, _ = second_term.value_and_slope(lam)
    first_part = z * z - second_part
    # The odds against success in group 1 are y1/(x1 - λ), and also n1 first_part/λ². Each has a
    # subtraction, and the one that cancels less is used: as λ nears x1, that is the second.
    use_part = (x1 - lam) * z * z <= x1 * first_part
    top = xp.where(use_part, n1 * first_part, counts.y1)
    bottom = xp.where(use_part, lam * lam, x1 - lam)
    odds_against = top / bottom
    return (n2 + lam) / ((x2 + lam) * (1 + odds_against))


def _odds_ratio_terms(counts: Counts) -> tuple[_Cell, ...]:
    return (
        _Cell(weight=1, count=counts.x1, sign=-1),
        _Cell(weight=1, count=counts.y1, sign=1),
        _Cell(weight=1, count=counts.x2, sign=1),
        _Cell(weight=1, count=counts.y2, sign=-1),
    )


def odds_ratio(counts: Counts, z: Array) -> Array:
    """λ moves each cell, and keeps the margins. The limit is the odds ratio of the moved cells."""
    lam = _multiplier(_odds_ratio_terms, counts, z)
    odds1 = xp.maximum(counts.x1 - lam, 0) / (counts.y1 + lam)
    odds_against2 = xp.maximum(counts.y2 - lam, 0) / (counts.x2 + lam)
    return odds1 * odds_against2


def _paired_terms(counts: Counts) -> tuple[_Cell, _Cell]:
    only1, n, only2, _ = counts
    return (
        _Cell(weight=only1 * ((n - only1 + only2) / n), count=1, sign=1),
        _Cell(weight=only2 * ((n - only2 + only1) / n), count=1, sign=-1),
    )


def paired(counts: Counts, z: Array) -> Array:
    """Z² = n λ (observed - t)/(1 + λ t).

    The estimates of the three cells are as only1/(1 + λ) : only2/(1 - λ) : the pairs that agree.
    """
    only1, n, only2, _ = counts
    lam = _multiplier(_paired_terms, counts, z)
    observed = (only1 - only2) / n
    return observed - z * z * (1 / lam + observed) / (n + z * z)
