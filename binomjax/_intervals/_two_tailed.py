"""The four two-tailed exact methods: one algorithm, four orderings of the outcomes.

For x < m, an ordering gives the tie t(m): the p at which x and m are equally extreme. Between
t(m) and t(m + 1) the p-value of x is P(X <= x) + P(X > m), which is U-shaped in p (Wang 2007,
Lemma 1), and its value at the ties falls with m. So the upper limit is the last tie with a
p-value above α, or the one crossing that follows it. Gaps before that tie do not matter.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from .._prob import Prob
from .._roots import implicit, last_true, newton_step, parabolic_step, solve
from ..special._beta import near_tail
from ..special._binomial import equal_mass_logit, outside, outside_with_slopes
from ..special._density import effective_size
from ..special._inverse import cube_root_guess
from ._normal import critical_value

Ordering = Callable[[Array, Array, Array], Prob]


def by_probability(x: Array, m: Array, n: Array) -> Prob:
    return Prob.from_logit(equal_mass_logit(x, m, n))


def by_score(x: Array, m: Array, n: Array) -> Prob:
    return Prob((x + m) / (2 * n), ((n - x) + (n - m)) / (2 * n))


def by_likelihood_ratio(x: Array, m: Array, n: Array) -> Prob:
    def part(count: Array) -> Array:
        return count * jnp.log1p((m - x) / jnp.maximum(count, 1))

    return Prob.from_logit(jnp.log(m / (n - x)) + (part(x) - part(n - m)) / (m - x))


def by_smaller_tail(x: Array, m: Array, n: Array) -> Prob:
    """Blaker's tie, the root of P(X >= m) = P(X <= x)."""
    a, b = jnp.stack([m, n - x]), jnp.stack([n - m + 1, x + 1])
    scale = lax.rsqrt(1 + effective_size(m, n - x))

    def step(u: Array) -> tuple[Array, Array]:
        log_tail, ratio = near_tail(a, b, Prob.from_logit(jnp.stack([u, -u]))).lower()
        return newton_step(u, log_tail[0] - log_tail[1], 1 / ratio[0] + 1 / ratio[1], scale)

    guess, reach = jnp.log((x + m) / ((n - x) + (n - m))), jnp.log(n) + 1
    return Prob.from_logit(solve(step, guess, -reach, reach, m > x))


def _tie(ordering: Ordering, x: Array, m: Array, n: Array) -> Prob:
    """t(m), computed in one orientation only.

    The same tie is often both high(x) and low(m). Were they to differ by a rounding error, the
    sliver between them would lose two outcomes and the coefficient would fall below its level.
    """
    flip = x > n - m
    tie = ordering(jnp.where(flip, n - m, x), jnp.where(flip, n - x, m), n)
    return tie.mirrored_where(flip).replaced(x == n - m, 0.5)


def miss_residual(u: Array, m0: Array, m1: Array, n: Array, alpha: Array) -> Array:
    """α less the probability of an outcome outside m0..m1."""
    return alpha - outside(m0, m1, n, Prob.from_logit(u))


def last_crossing(
    m0: Array, m1: Array, n: Array, alpha: Array, start: Array, stop: Array, rising: bool
) -> Array:
    """The logit in [start, stop] at which P(X outside m0..m1) crosses α.

    It is `start` if the probability is already across: above α if `rising`, else not above.
    """
    scale, sign = jnp.minimum(stop - start, 1) / (1 + jnp.log(n)), 1 if rising else -1

    def step(u: Array) -> tuple[Array, Array]:
        miss, slope, bend = outside_with_slopes(m0, m1, n, Prob.from_logit(u))
        miss = jnp.maximum(miss, jnp.finfo(miss.dtype).tiny)
        value = sign * jnp.log(miss / alpha)
        value = jnp.where(u <= start, jnp.minimum(value, 0), value)
        slope, bend = slope / miss, bend / miss - (slope / miss) ** 2
        return parabolic_step(u, value, sign * slope, sign * bend, scale)

    return jnp.clip(solve(step, start, start, stop, stop > start), start, stop)


def _upper_limit(ordering: Ordering, x: Array, n: Array, alpha: Array) -> Prob:
    level = lax.stop_gradient(alpha)
    # A p-value of exactly α, as at p = ½ with α = 2^-k, must not be lost to rounding.
    threshold = level * (1 - 16 * float(jnp.finfo(x.dtype).eps))

    def accepted(m: Array) -> Array:
        return outside(x + 1, m - 1, n, _tie(ordering, x, m, n)) > threshold

    rough = Prob.from_logit(cube_root_guess(n - x + 0.5, x + 0.5, -critical_value(level / 2))).q
    m = last_true(accepted, 2 * n * rough - x, x + 1, n)
    ties = _tie(
        ordering, jnp.stack([x, x]), jnp.stack([m, jnp.minimum(m + 1, n)]), jnp.stack([n, n])
    )
    (start, stop), tie = ties.logit(), ties.take(0)
    stop = jnp.where(m < n, stop, jnp.log(n / level) + 1)
    u = last_crossing(x + 1, m, n, level, start, stop, rising=False)
    at_tie = u <= start
    # At a tie the root is not used, and a one-tailed equation keeps its derivative finite.
    limit = Prob.from_logit(implicit(miss_residual, u, x + 1, jnp.where(at_tie, n, m), n, alpha))
    return limit.replaced(at_tie | limit.below(tie), tie)


def lower_limit(ordering: Ordering, x: Array, y: Array, tail: Array) -> Prob:
    n = x + y
    limit = _upper_limit(ordering, jnp.minimum(y, n - 1), n, 2 * tail)
    return limit.mirrored().replaced(x == 0, 0)


def two_sided_pvalue(ordering: Ordering, x: Array, n: Array, null: Prob) -> Array:
    """The probability of the outcomes at least as extreme as x."""
    eps = float(jnp.finfo(x.dtype).eps)
    x, n, at = (
        jnp.stack([x, n - x]),
        jnp.stack([n, n]),
        Prob(jnp.stack(null), jnp.stack(null[::-1])),
    )

    def less_extreme(m: Array) -> Array:
        """Past the tie as `interval` would return it, by more than its rounding error."""
        tie = _tie(ordering, jnp.minimum(x, m - 1), m, n)
        past = jnp.stack([null.p - tie.p[0], tie.q[1] - null.p])
        if ordering is by_score:  # a correctly rounded ratio
            return past > 0
        return past > eps * (8 * tie.p * tie.q * (1 + jnp.abs(tie.logit())) + null.p / 2)

    m = last_true(less_extreme, 2 * n * at.p - x, x, n)
    pvalue = jnp.where(m == x, 1, outside(x + 1, m, n, at))
    return jnp.where(m[0] == x[0], pvalue[1], pvalue[0])
