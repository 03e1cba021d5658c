"""The four two-tailed exact methods: one algorithm, four orderings of the outcomes.

For x < m, an ordering gives the tie t(m): the p at which x and m are equally extreme. Between
t(m) and t(m + 1) the p-value of x is P(X <= x) + P(X > m), which is U-shaped in p (Wang 2007,
Lemma 1), and its value at the ties falls with m. So the upper limit is the last tie with a
p-value above α, or the one crossing that follows it. Gaps before that tie do not matter.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from jax import Array

from .._core._prob import TWO_TAILS, OddsRange, Prob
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


def by_probability(x: Array, m: Array, n: Array) -> Prob:
    return Prob.from_logit(equal_mass_logit(x, m, n))


def by_score(x: Array, m: Array, n: Array) -> Prob:
    return Prob.from_estimates((x + m) / (2 * n), ((n - x) + (n - m)) / (2 * n))


def by_likelihood_ratio(x: Array, m: Array, n: Array) -> Prob:
    def part(count: Array) -> Array:
        return count * xp.log1p((m - x) / xp.maximum(count, 1))

    return Prob.from_logit(xp.log(m / (n - x)) + (part(x) - part(n - m)) / (m - x))


def by_smaller_tail(x: Array, m: Array, n: Array) -> Prob:
    """Blaker's tie, the root of P(X >= m) = P(X <= x)."""
    a, b = xp.pair(m, n - x), xp.pair(n - m + 1, x + 1)
    scale = 1 / xp.sqrt(1 + effective_size(m, n - x))

    def step(u: Array) -> tuple[Array, Array]:
        near = near_tail(a, b, Prob.from_logit(xp.pair(u, -u)))
        log_tail, ratio = near.lower()
        slope = 1 / ratio
        bend = slope * (near.excess - slope)
        value = log_tail[0] - log_tail[1]
        return parabolic_step(u, value, slope[0] + slope[1], bend[0] - bend[1], scale)

    guess, reach = xp.log((x + m) / ((n - x) + (n - m))), xp.log(n) + 1
    return Prob.from_logit(solve(step, guess, -reach, reach, m > x))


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
    scale, sign = xp.minimum(stop - start, 1) / (1 + xp.log(n)), 1 if rising else -1

    def step(u: Array) -> tuple[Array, Array]:
        miss, slope, bend = outside_with_slopes(before, last, n, Prob.from_logit(u))
        miss = xp.maximum(miss, xp.tiny(miss))
        value = sign * xp.log(miss / alpha)
        value = xp.where(u <= start, xp.minimum(value, 0), value)
        slope, bend = slope / miss, bend / miss - (slope / miss) ** 2
        return parabolic_step(u, value, sign * slope, sign * bend, scale)

    return xp.clip(solve(step, start, start, stop, stop > start), start, stop)


def allowance(alpha: Array) -> Array:
    """A p-value of exactly α, as at p = ½ with α = 2^-k, must not be lost to rounding."""
    return alpha * (16 * xp.eps(alpha) * (1 - xp.log(alpha)))


def _last_tie(ordering: Ordering, x: Array, n: Array, alpha: Array) -> tuple[Array, Prob, Array]:
    """The last m whose tie has a p-value above α, that tie, and a logit beyond the limit."""
    threshold = alpha - allowance(alpha)

    def accepted(m: Array) -> Array:
        return outside(x, m - 1, n, _tie(ordering, x, m, n)) > threshold

    rough = Prob.from_logit(cube_root_guess(n - x + 0.5, x + 0.5, -critical_value(alpha / 2))).q
    m = last_true(accepted, 2 * n * rough - x, x + 1, n)
    ties = _tie(ordering, xp.pair(x, x), xp.pair(m, xp.minimum(m + 1, n)), xp.pair(n, n))
    return m, ties.take(0), xp.where(m < n, ties.logit()[1], xp.log(n / alpha) + 1)


def _last_blaker_tie(x: Array, n: Array, alpha: Array) -> tuple[Array, Prob, Array]:
    """`_last_tie` with a single tie solved.

    The p-value at a tie is twice either tail. So it exceeds α for the ties below Clopper-Pearson's
    upper limit, which are those of the m with P(X >= m) > α/2 at that limit.
    """
    stop, z = -beta_quantile_logit(n - x, x + 1, alpha / 2), critical_value(alpha / 2)
    at, threshold = Prob.from_logit(stop), (alpha - allowance(alpha)) / 2
    guess = n * at.p + z * xp.sqrt(n * at.p * at.q) + (z * z - 1) * (at.q - at.p) / 6 + 1
    m = last_true(lambda m: above(m - 1, n, at).p > threshold, guess, x + 1, n)
    return m, _tie(by_smaller_tail, x, m, n), stop


def _upper_limit(ordering: Ordering, x: Array, n: Array, alpha: Array) -> Prob:
    level = xp.stop_gradient(alpha)
    find = _last_blaker_tie if ordering is by_smaller_tail else partial(_last_tie, ordering)
    m, tie, stop = find(x, n, level)
    start = tie.logit()
    u = last_crossing(x, m, n, level, start, stop, rising=False)
    at_tie = u <= start
    # At a tie the root is not used, and a one-tailed equation keeps its derivative finite.
    limit = Prob.from_logit(implicit(miss_residual, u, x, xp.where(at_tie, n, m), n, alpha))
    return limit.replaced(at_tie | limit.below(tie), tie)


def lower_limit(ordering: Ordering, x: Array, y: Array, tail: Array) -> Prob:
    n = x + y
    limit = _upper_limit(ordering, xp.minimum(y, n - 1), n, 2 * tail)
    return limit.mirrored().replaced(x == 0, 0)


def two_sided_pvalue(ordering: Ordering, x: Array, n: Array, null: Prob, ties: OddsRange) -> Array:
    """The probability of the outcomes at least as extreme as x. Both sides of x are tried."""
    x, n, at = xp.pair(x, n - x), xp.pair(n, n), Prob.pair(null, null.mirrored())
    below = xp.pair(ties.low, ties.mirrored().low)

    def less_extreme(m: Array) -> Array:
        return _tie(ordering, xp.minimum(x, m - 1), m, n).odds() < below

    m = last_true(less_extreme, 2 * n * at.p - x, x, n)
    pvalue = xp.where(m == x, 1, outside(x, m, n, at))
    return xp.where(m[0] == x[0], pvalue[1], pvalue[0])


def _exact(name: str, ordering: Ordering, *aliases: str) -> Method:
    return Method(
        name,
        partial(lower_limit, ordering),
        two_sided_pvalue=partial(two_sided_pvalue, ordering),
        aliases=aliases,
        one_sided=replace(CLOPPER_PEARSON, name=name, fractional=False),
        jumps=True,
        shares_endpoints=True,
        fractional=False,
        max_n=1e9,
        error=TWO_TAILS,
        cost=2,
    )


METHODS = (
    _exact("sterne", by_probability, "minlike", "binom_test"),
    _exact("blaker", by_smaller_tail),
    _exact("exact_likelihood_ratio", by_likelihood_ratio, "exact_lr", "exact_lrt"),
    _exact("exact_score", by_score),
)
