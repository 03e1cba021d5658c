"""The four two-tailed exact methods: one algorithm, four orderings of the outcomes.

For x < m, an ordering gives the tie t(m): the p at which x and m are equally extreme. Between
t(m) and t(m + 1) the p-value of x is P(X <= x) + P(X > m), which is U-shaped in p (Wang 2007,
Lemma 1), and its value at the ties falls with m. So the upper limit is the last tie with a
p-value above α, or the one crossing that follows it. Gaps before that tie do not matter.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from jax import Array

from .._core._prob import TAIL, TWO_TAILS, OddsRange, Prob
from .._core._roots import implicit, last_true, parabolic_step, solve
from .._execution import xp
from ..special._beta import near_tail
from ..special._binomial import above, equal_mass_logit, outside, outside_with_slopes
from ..special._density import effective_size
from ..special._elementary import critical_value
from ..special._inverse import beta_quantile_logit, cube_root_guess
from ._method import Method
from ._quantiles import CLOPPER_PEARSON

Ordering = Callable[[Array, Array, Array], Prob]
"""Of x < m and n: the tie."""


def by_probability(x: Array, m: Array, n: Array) -> Prob:
    """Sterne (1954): the less likely outcome is the more extreme."""
    return Prob.from_logit(equal_mass_logit(x, m, n))


def by_score(x: Array, m: Array, n: Array) -> Prob:
    """The outcome farther from np is the more extreme (Hirji 2006), so np ties them halfway."""
    return Prob.from_estimates((x + m) / (2 * n), ((n - x) + (n - m)) / (2 * n))


def by_likelihood_ratio(x: Array, m: Array, n: Array) -> Prob:
    """The outcome with the smaller likelihood ratio is the more extreme (Fleiss et al. 2003).

    With H(k) = k log k + (n - k) log(n - k), the tie's logit is (H(m) - H(x))/(m - x). The large
    terms of that difference are cancelled here.
    """

    def growth(count: Array) -> Array:
        return count * xp.log1p((m - x) / xp.maximum(count, 1))

    return Prob.from_logit(xp.log(m / (n - x)) + (growth(x) - growth(n - m)) / (m - x))


def by_smaller_tail(x: Array, m: Array, n: Array) -> Prob:
    """Blaker (2000): the tie is the root of P(X >= m) = P(X <= x)."""
    # Side by side, those are the lower tails of two beta distributions, at p and at q.
    a, b = xp.pair(m, n - x), xp.pair(n - m + 1, x + 1)
    scale = 1 / xp.sqrt(1 + effective_size(m, n - x))

    def step(u: Array) -> tuple[Array, Array]:
        near = near_tail(a, b, Prob.from_logit(xp.pair(u, -u)))
        log_tail, tail_over_density = near.lower()
        slope = 1 / tail_over_density
        bend = slope * (near.excess - slope)
        value = log_tail[0] - log_tail[1]
        return parabolic_step(u, value, slope[0] + slope[1], bend[0] - bend[1], scale)

    halfway = xp.log((x + m) / ((n - x) + (n - m)))
    reach = xp.log(n) + 1
    return Prob.from_logit(solve(step, halfway, -reach, reach, active=m > x))


def _tie(ordering: Ordering, x: Array, m: Array, n: Array) -> Prob:
    """t(m), computed in one orientation only.

    The same tie is often both high(x) and low(m), and then both are the same number.
    """
    flip = x > n - m
    tie = ordering(xp.where(flip, n - m, x), xp.where(flip, n - x, m), n)
    return tie.mirrored_where(flip).replaced(x == n - m, 0.5)


def miss_residual(u: Array, before: Array, last: Array, n: Array, alpha: Array) -> Array:
    """α less the probability of an outcome up to `before` or above `last`."""
    return alpha - outside(before, last, n, Prob.from_logit(u))


def last_crossing(
    before: Array, last: Array, n: Array, alpha: Array, start: Array, stop: Array, rising: bool
) -> Array:
    """The logit in [start, stop] at which P(X <= before or X > last) crosses α.

    It is `start` if the probability is already across: above α if `rising`, else not above.
    """
    scale = xp.minimum(stop - start, 1) / (1 + xp.log(n))
    sign = 1 if rising else -1  # the solver wants a function that rises

    def step(u: Array) -> tuple[Array, Array]:
        miss, slope, bend = outside_with_slopes(before, last, n, Prob.from_logit(u))
        miss = xp.maximum(miss, xp.tiny(miss))
        value = sign * xp.log(miss / alpha)
        # If it is already across at the start, a value of 0 ends the search there.
        value = xp.where(u <= start, xp.minimum(value, 0), value)
        log_slope = slope / miss
        log_bend = bend / miss - log_slope**2
        return parabolic_step(u, value, sign * log_slope, sign * log_bend, scale)

    return xp.clip(solve(step, start, start, stop, active=stop > start), start, stop)


def allowance(alpha: Array) -> Array:
    """A p-value of exactly α, as at p = ½ with α = 2^-k, must not be lost to rounding."""
    return alpha * (16 * xp.eps(alpha) * (1 - xp.log(alpha)))


def safely_below(alpha: Array) -> Array:
    """The α to solve for. Where a p-value is flat, its error in float32 moves a root a long way."""
    return alpha if xp.is_double(alpha) else alpha - allowance(alpha) / 2


class _LastTie(NamedTuple):
    """The last tie of x whose p-value is above α."""

    m: Array  # the other outcome
    tie: Prob
    beyond: Array  # a logit that is not below the upper limit


def _last_tie(ordering: Ordering, x: Array, n: Array, alpha: Array) -> _LastTie:
    threshold = alpha - allowance(alpha)

    def accepted(m: Array) -> Array:
        return outside(x, m - 1, n, _tie(ordering, x, m, n)) > threshold

    # The limit is near Jeffreys', and m is about as far above the mean there as x is below it.
    mirrored_logit = cube_root_guess(n - x + 0.5, x + 0.5, -critical_value(alpha / 2))
    rough_limit = Prob.from_logit(mirrored_logit).q
    m = last_true(accepted, 2 * n * rough_limit - x, x + 1, n)

    this_and_next = xp.pair(m, xp.minimum(m + 1, n))
    ties = _tie(ordering, xp.pair(x, x), this_and_next, xp.pair(n, n))
    # After the tie with n, the p-value is P(X <= x), which is at most nq.
    beyond = xp.where(m < n, ties.logit()[1], xp.log(n / alpha) + 1)
    return _LastTie(m, ties.take(0), beyond)


def _last_blaker_tie(x: Array, n: Array, alpha: Array) -> _LastTie:
    """`_last_tie` with a single tie solved.

    The p-value at a tie is twice either tail. So it exceeds α for the ties below Clopper-Pearson's
    upper limit, which are those of the m with P(X >= m) > α/2 at that limit.
    """
    clopper_pearson = -beta_quantile_logit(n - x, x + 1, alpha / 2)
    if not xp.is_double(n):  # a tie that was missed would leave the limit far too low
        units = TAIL.base + TAIL.per_logit * xp.abs(clopper_pearson)
        clopper_pearson = clopper_pearson + units * xp.eps(n)
    at = Prob.from_logit(clopper_pearson)
    threshold = (alpha - allowance(alpha)) / 2

    def accepted(m: Array) -> Array:
        return above(m - 1, n, at).p > threshold

    z = critical_value(alpha / 2)
    # Cornish and Fisher's quantile of X.
    guess = n * at.p + z * xp.sqrt(n * at.p * at.q) + (z * z - 1) * (at.q - at.p) / 6 + 1
    m = last_true(accepted, guess, x + 1, n)
    return _LastTie(m, _tie(by_smaller_tail, x, m, n), clopper_pearson)


def _upper_limit(ordering: Ordering, x: Array, n: Array, alpha: Array) -> Prob:
    """For x < n."""
    fixed_alpha = xp.stop_gradient(alpha)
    if ordering is by_smaller_tail:
        m, tie, beyond = _last_blaker_tie(x, n, fixed_alpha)
    else:
        m, tie, beyond = _last_tie(ordering, x, n, fixed_alpha)

    start = tie.logit()
    u = last_crossing(x, m, n, safely_below(fixed_alpha), start, beyond, rising=False)
    at_tie = u <= start  # the p-value drops past α at the tie itself
    # At a tie the root is not used, and a one-tailed equation keeps its derivative finite.
    limit = Prob.from_logit(implicit(miss_residual, u, x, xp.where(at_tie, n, m), n, alpha))
    return limit.replaced(at_tie | limit.below(tie), tie)


def lower_limit(ordering: Ordering, x: Array, y: Array, tail: Array) -> Prob:
    """The mirror image of the upper limit for the failures."""
    n = x + y
    limit = _upper_limit(ordering, xp.minimum(y, n - 1), n, 2 * tail)
    return limit.mirrored().replaced(x == 0, 0)


def two_sided_pvalue(ordering: Ordering, x: Array, n: Array, null: Prob, ties: OddsRange) -> Array:
    """The probability of the outcomes at least as extreme as x.

    A tie whose odds are within `ties` counts as being at the null.
    """
    # The less extreme outcomes lie on one side of x. Those below it are searched for as those
    # above n - x in the mirror image, side by side with those above.
    x = xp.pair(x, n - x)
    n = xp.pair(n, n)
    at = Prob.pair(null, null.mirrored())
    least_odds = xp.pair(ties.low, ties.mirrored().low)

    def less_extreme(m: Array) -> Array:
        return _tie(ordering, xp.minimum(x, m - 1), m, n).odds() < least_odds

    across_the_mean = 2 * n * at.p - x
    m = last_true(less_extreme, across_the_mean, x, n)
    pvalue = xp.where(m == x, 1, outside(x, m, n, at))
    none_above = m[0] == x[0]
    return xp.where(none_above, pvalue[1], pvalue[0])


def _exact(name: str, ordering: Ordering, *, aliases: tuple[str, ...] = ()) -> Method:
    return Method(
        name,
        partial(lower_limit, ordering),
        two_sided_pvalue=partial(two_sided_pvalue, ordering),
        aliases=aliases,
        # In one tail, every ordering ranks the outcomes by x.
        one_sided=replace(CLOPPER_PEARSON, name=name, fractional=False),
        monotone=True,
        jumps=True,
        shares_endpoints=True,
        guarantees=True,
        max_n=1e9,
        error=TWO_TAILS,
        cost=2,
    )


METHODS = (
    _exact("sterne", by_probability, aliases=("minlike", "binom_test")),
    _exact("blaker", by_smaller_tail),
    _exact("exact_likelihood_ratio", by_likelihood_ratio, aliases=("exact_lr", "exact_lrt")),
    _exact("exact_score", by_score),
)
