"""Fisher's exact test. Given the margins, x1 is hypergeometric, with a single mode.

The groups are swapped until x1 lies at or above its mean. Each tail is then the probability of its
first table, times a sum of ratios that only fall.
"""

import numpy as np
from jax import Array

from .._core._prob import Prob
from .._core._roots import last_true
from .._execution import AnyArray, is_host, launch, xp
from ..special._density import log_density
from ._conditional import ratio_sums
from ._counts import Counts
from ._groups import in_groups

MAX_N = 1e10

_TERMS_A_DEVIATION = 8  # a tail that starts at the mode needs so many for each standard deviation
_TERMS_A_BODY = 16  # so many terms are about the work that `launch` counts as 1


def _fewer(counts: Counts, steps: Array) -> Counts:
    """The table with the same margins, and so many fewer successes in group 1."""
    return counts._replace(x1=counts.x1 - steps, x2=counts.x2 + steps)


def _log_mass(counts: Counts) -> Array:
    """Of a table, given margins that are not 0: two binomial masses over that of their sum.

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
    """The probability of the tables with a greater x1, over that of this one."""
    return ratio_sums(counts, xp.ones_like(counts.x1))[0]


def _two_sided(counts: Counts) -> Array:
    """The probability of the tables that are no more likely than this one."""
    observed = _log_mass(counts)
    rounding = (16 if xp.is_double(observed) else 4) * xp.eps(observed) * (8 - observed)
    room = xp.minimum(counts.x1, counts.y2)

    def is_more_likely(steps: Array) -> Array:
        return _log_mass(_fewer(counts, steps)) > observed + rounding

    above_mean = counts.difference() * (counts.n1 * counts.n2 / (counts.n1 + counts.n2))
    likelier = last_true(is_more_likely, 2 * above_mean, xp.zeros_like(room), room)
    has_other_tail = likelier < room
    other = _fewer(counts, xp.minimum(likelier + 1, room))
    other = other.replaced(~has_other_tail, counts.swapped())  # any table whose sum is short
    starts = Counts(*map(xp.pair, counts, other.swapped()))
    tails = xp.exp(_log_mass(starts)) * (1 + _above(starts))
    return xp.where(likelier == 0, 1, tails[0] + xp.where(has_other_tail, tails[1], 0))


def _one_sided(counts: Counts, towards_tail: Array) -> Array:
    mass = xp.exp(_log_mass(counts))
    beyond = mass * _above(counts)
    return xp.where(towards_tail, mass + beyond, 1 - beyond)


def _pvalue(counts: Counts, *, alternative: str) -> Array:
    def test(*columns: Array) -> Array:
        counts = Counts(*columns)
        is_only_table = (counts.x1 + counts.x2 == 0) | (counts.y1 + counts.y2 == 0)
        is_low = counts.difference() < 0
        counts = counts.avoiding(is_only_table).swapped_where(is_low)
        if alternative == "two-sided":
            pvalue = _two_sided(counts)
        else:
            pvalue = _one_sided(counts, is_low if alternative == "less" else ~is_low)
        return xp.where(is_only_table, 1, xp.minimum(pvalue, 1))

    is_empty = (counts.n1 == 0) | (counts.n2 == 0)
    return xp.skipping_missing(test, is_empty, tuple(counts), (1, 2, 1, 2))


def _most_terms(counts: Counts) -> AnyArray:
    """In a tail. The variance of x1 is below that of either group at the pooled rate."""
    rate = (counts.x1 + counts.x2) / (counts.n1 + counts.n2)
    variance = np.minimum(counts.n1, counts.n2) * rate * (1 - rate)
    return _TERMS_A_DEVIATION * np.sqrt(np.nan_to_num(variance)) + _TERMS_A_BODY


def fisher(counts: Counts, alternative: str) -> Array:
    if not is_host(counts):
        return launch(_pvalue, counts, alternative=alternative)

    def on_host(counts: Counts) -> Array:
        cost = _most_terms(counts).max(initial=0) / _TERMS_A_BODY
        return launch(_pvalue, counts, alternative=alternative, cost=cost)

    return in_groups(on_host, _most_terms(counts), counts)
