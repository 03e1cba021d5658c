"""Fisher's exact test. Given the margins, x1 is hypergeometric, with a single mode.

The groups are swapped if x1 lies below its mean. Each tail is then the probability of its first
outcome, times a sum of ratios that only fall.
"""

from typing import Any

import numpy as np
from jax import Array

from .._core._prob import Prob
from .._core._roots import last_true
from .._execution import AnyArray, is_host, launch, xp
from ..special._density import log_density
from ._conditional import sums_above
from ._counts import Counts
from ._groups import in_groups

MAX_N = 1e10

_TERMS_A_DEVIATION = 8  # a tail that starts at the mode needs so many for each standard deviation
_TERMS_A_BODY = 16  # so many terms are about the work that `launch` counts as 1

# For work in float32.
_NEAR = 1 / 8  # of the least cell: up to so many steps, three terms of a series are enough
_FITS_INT32 = 2.0**30  # with room for the error of a sum of products up to 2⁴⁹
_UNITS_OF_A_TIE = 16

_STAND_IN = (1, 2, 1, 2)  # for counts that are missing


def fisher(counts: Counts, alternative: str) -> Array:
    """The p-value. On the host, the sizes say how long the sums are, and so how to run them."""
    if not is_host(counts):
        return launch(_pvalue, counts, alternative=alternative)

    def on_host(counts: Counts, terms: AnyArray) -> Array:
        cost = terms.max(initial=0) / _TERMS_A_BODY
        return launch(_pvalue, counts, alternative=alternative, cost=cost)

    terms = _most_terms(counts)
    return in_groups(on_host, terms, counts, terms)


def _most_terms(counts: Counts) -> AnyArray:
    """In a tail. The variance of x1 is below that of either group at the pooled rate."""
    rate = (counts.x1 + counts.x2) / (counts.n1 + counts.n2)
    variance = np.minimum(counts.n1, counts.n2) * rate * (1 - rate)
    return _TERMS_A_DEVIATION * np.sqrt(np.nan_to_num(variance)) + _TERMS_A_BODY


def _pvalue(counts: Counts, *, alternative: str) -> Array:
    def test(*columns: Array) -> Array:
        counts = Counts(*columns)
        # With no successes, or no failures, the margins allow no other outcome.
        is_certain = (counts.x1 + counts.x2 == 0) | (counts.y1 + counts.y2 == 0)
        is_low = _is_below_the_mean(counts)
        counts = counts.avoiding(is_certain).swapped_where(is_low)
        if alternative == "two-sided":
            pvalue = _two_sided(counts)
        else:
            pvalue = _one_sided(counts, wants_upper=is_low if alternative == "less" else ~is_low)
        return xp.where(is_certain, 1, xp.minimum(pvalue, 1))

    is_empty = (counts.n1 == 0) | (counts.n2 == 0)
    return xp.skipping_missing(test, is_empty, tuple(counts), _STAND_IN)


def _one_sided(counts: Counts, wants_upper: Array) -> Array:
    """P(X1 >= x1) where the upper tail is wanted, and P(X1 <= x1) elsewhere."""
    mass = xp.exp(_log_mass(counts))
    beyond = mass * _above(counts)
    return xp.where(wants_upper, mass + beyond, 1 - beyond)


def _two_sided(counts: Counts) -> Array:
    """The probability of the outcomes that are no more likely than this one.

    Those are the tail from this one up, and the tail below the likelier ones, if there is any.
    """
    most_steps = xp.minimum(counts.x1, counts.y2)
    likelier = _count_likelier(counts, most_steps)
    has_lower_tail = likelier < most_steps
    lower_start = _fewer(counts, xp.minimum(likelier + 1, most_steps))
    # Where there is none, any outcome will do whose sum is short.
    lower_start = lower_start.replaced(~has_lower_tail, counts.swapped())

    # A lower tail is the upper tail of the swapped groups, so one sum serves both.
    starts = Counts.pair(counts, lower_start.swapped())
    upper_tail, lower_tail = xp.exp(_log_mass(starts)) * (1 + _above(starts))
    is_the_mode = likelier == 0
    return xp.where(is_the_mode, 1, upper_tail + xp.where(has_lower_tail, lower_tail, 0))


def _count_likelier(counts: Counts, most_steps: Array) -> Array:
    """How many outcomes are more likely than this one. They are the ones just below it."""
    observed = _log_mass(counts)
    # Masses within rounding of each other are a tie. A logarithm's error grows with its size.
    multiple = 16 if xp.is_double(observed) else 4
    rounding = multiple * xp.eps(observed) * (8 - observed)

    def is_more_likely(steps: Array) -> Array:
        by_masses = _log_mass(_fewer(counts, steps)) > observed + rounding
        if xp.is_double(observed):
            return by_masses
        # In float32, the masses of large counts are closer together than that rounding.
        least_cell = xp.minimum(xp.minimum(counts.x1, counts.y2), xp.minimum(counts.y1, counts.x2))
        is_near = steps <= _NEAR * least_cell
        return xp.where(is_near, _is_more_likely_nearby(counts, steps), by_masses)

    # If the masses were symmetric, the likelier ones would reach as far below the mean.
    above_mean = counts.difference() * (counts.n1 * counts.n2 / (counts.n1 + counts.n2))
    return last_true(is_more_likely, 2 * above_mean, xp.zeros_like(most_steps), most_steps)


def _is_below_the_mean(counts: Counts) -> Array:
    if xp.is_double(counts.x1):
        return counts.difference() < 0
    return _whole_sum((counts.x1, counts.y2), (-counts.y1, counts.x2)) < 0


def _whole_sum(*products: tuple[Array, Array]) -> Array:
    """The sum of these products of whole float32 numbers, which is exact if they nearly cancel.

    Int32 wraps around, so it gives the right sum wherever float32 shows that to be small.
    """
    rough: Any = sum(a * b for a, b in products)
    wrapped: Any = sum(a.astype(np.int32) * b.astype(np.int32) for a, b in products)
    return xp.where(xp.abs(rough) < _FITS_INT32, xp.as_float(wrapped, rough), rough)


def _is_more_likely_nearby(counts: Counts, steps: Array) -> Array:
    """Whether the outcome with k fewer successes is, from the ratio of the two masses.

    That has k factors from each cell. About their middle one c, their mean logarithm is
    log c - (k² - 1)/24c² - (k² - 1)(3k² - 7)/960c⁴, and so on.
    """
    x1, y1, x2, y2 = counts.x1, counts.y1, counts.x2, counts.y2
    half = (steps - 1) / 2
    middles = x1 - half, y2 - half, y1 + 1 + half, x2 + 1 + half  # two above the line, two below

    def shortfall(middle: Array) -> Array:
        spread = (steps - 1) / middle * ((steps + 1) / middle)
        squared = (steps / middle) ** 2
        return spread * (1 / 24 + (3 * squared - 7 / middle**2) / 960 + squared**2 / 2688)

    # Twice the product of the first two middles less that of the others, in whole numbers.
    one = xp.ones_like(steps)
    twice_excess = _whole_sum(
        (2 * x1, y2),
        (-2 * y1, x2),
        (-(steps + 1), y1),
        (-(steps + 1), x2),
        (1 - steps, x1),
        (1 - steps, y2),
        (-2 * one, steps),
    )
    of_middles = xp.log1p(twice_excess / (2 * middles[2] * middles[3]))
    above = shortfall(middles[0]) + shortfall(middles[1])
    below = shortfall(middles[2]) + shortfall(middles[3])
    rounding = _UNITS_OF_A_TIE * xp.eps(steps) * (above + below)
    return of_middles - (above - below) > rounding


def _fewer(counts: Counts, steps: Array) -> Counts:
    """The outcome with the same margins, and so many fewer successes in group 1."""
    return counts._replace(x1=counts.x1 - steps, x2=counts.x2 + steps)


def _log_mass(counts: Counts) -> Array:
    """Of an outcome, given margins that are not 0: two binomial masses over that of their sum.

    That holds at any p. At the pooled rate none of the three is needlessly small (Loader 2000).
    """
    successes = counts.x1 + counts.x2
    failures = counts.y1 + counts.y2
    total = successes + failures
    pooled = Prob.from_estimates(successes / total, failures / total)
    xs = xp.stack([counts.x1, counts.x2, successes])
    ys = xp.stack([counts.y1, counts.y2, failures])
    first, second, both = log_density(xs + 1, ys + 1, pooled)
    # A binomial mass is that density over pq(n + 1).
    scale = pooled.p * (counts.n1 + 1) * (pooled.q * (counts.n2 + 1) / (total + 1))
    return (first + second) - both - xp.log(scale)


def _above(counts: Counts) -> Array:
    """The probability of the outcomes with a greater x1, over that of this one."""
    return sums_above(counts, xp.ones_like(counts.x1)).total
