"""Limits found by inverting a one-tailed test: mid-p, the likelihood ratio and its mixture.

Each root is solved for in u = logit p, with gradients stopped. `implicit` then gives it the
derivatives that its equation implies.
"""

import math
from dataclasses import replace

from jax import Array

from .._core._prob import LOGARITHM, OddsRange, Prob
from .._core._roots import implicit, newton_step, solve
from .._execution import xp
from ..special._beta import near_tail
from ..special._binomial import above, log_pmf, pmf
from ..special._density import deviance, effective_size, excess, log_peak, signed_root
from ..special._elementary import critical_value, log
from ..special._inverse import cube_root_guess
from ._method import Method, Surplus
from ._transformed import all_successes


def _logit_spread(x: Array, y: Array) -> Array:
    """About the standard error of logit p, which is the length over which these equations bend."""
    return 1 / xp.sqrt(1 + effective_size(x, y))


def mid_pvalue(x: Array, y: Array, at: Prob) -> Array:
    """P(X > x) + P(X = x)/2 (Lancaster 1961)."""
    return above(x - 1, x + y, at).p - pmf(x, x + y, at) / 2


def mid_p_tail(x: Array, y: Array, at: Prob) -> Prob:
    at_least = above(x - 1, x + y, at)
    half_mass = pmf(x, x + y, at) / 2
    tail = Prob(at_least.p - half_mass, at_least.q + half_mass)
    # The limit is 0 at x = 0, and at most 1.
    return tail.replaced((x == 0) | (at.q == 0), 1)


def _mid_p_logit(x: Array, y: Array, tail: Array, active: Array) -> Array:
    """For 0 < x < n, by Newton's method on the logarithm of the mid-p value."""
    n = x + y
    log_tail = xp.log(tail)

    def step(u: Array) -> tuple[Array, Array]:
        at = Prob.from_logit(u)
        near = near_tail(x, y + 1, at)
        # `whole` is P(X >= x) and `half` is P(X = x)/2, each over the beta density in u.
        log_at_least, whole = near.lower()  # the first is log P(X >= x) itself
        half = 1 / (2 * x * at.q)
        value = log_at_least + xp.log1p(-half / whole) - log_tail
        slope = (1 - half * (near.excess + at.p)) / (whole - half)
        return newton_step(u, value, slope, _logit_spread(x, y))

    guess = cube_root_guess(x + 0.5, y + 0.5, -critical_value(tail))  # near Jeffreys' limit
    # The mid-p value is below P(X > 0) <= np, and above P(X = n) >= 1 - nq.
    least = log_tail - xp.log(n) - 1
    most = xp.log(n / (1 - tail)) + 1
    return solve(step, guess, least, most, active)


def mid_p(x: Array, y: Array, tail: Array) -> Prob:
    def residual(u: Array, x: Array, y: Array, tail: Array) -> Array:
        return mid_pvalue(x, y, Prob.from_logit(u)) - tail

    inside = (x > 0) & (y > 0)
    successes, failures = xp.where(inside, x, 1), xp.where(inside, y, 1)
    equation = successes, failures, tail
    u = xp.where(inside, _mid_p_logit(*xp.stop_gradient(equation), inside), 0)
    limit = Prob.from_logit(implicit(residual, u, *equation))
    at_end = all_successes(x + y, xp.minimum(2 * tail, 1))  # where the equation is pⁿ/2 = tail
    return limit.replaced(y == 0, at_end).replaced(x == 0, 0)


def _signed_root(x: Array, y: Array, at: Prob) -> Array:
    """The root of the likelihood ratio statistic, which is positive where p is above x/n."""
    lam = excess(x, y, at)
    return signed_root(x, y, lam, deviance(x, y, at, lam))


def _never_zero(x: Array, y: Array) -> tuple[Array, Array]:
    """The counts, with a speck in place of 0, so that x log x takes its limit there."""
    speck = xp.eps(x) ** 2
    return xp.maximum(x, speck), xp.maximum(y, speck)


def likelihood_ratio_pvalue(x: Array, y: Array, at: Prob) -> Array:
    inside = at.replaced((at.p == 0) | (at.q == 0), 0.5)
    pvalue = xp.ndtr(_signed_root(*_never_zero(x, y), inside))
    pvalue = xp.where(at.p == 0, 0, pvalue)
    certain = ((x == 0) & (at.p == 0)) | (at.q == 0)  # that X is at least x
    return xp.where(certain, 1, pvalue)


def likelihood_ratio_surplus(x: Array, y: Array, at: Prob, z: Array) -> Surplus:
    """z²/2 less the deviance, each with its sign, so that no limit need be solved."""
    lam = excess(x, y, at)
    depth = deviance(*_never_zero(x, y), at, lam)
    surplus = z * xp.abs(z) / 2 - xp.where(lam > 0, depth, -depth)
    # At p = 0 and 1 the deviance is infinite or 0, which its logarithm does not show.
    surplus = xp.where(at.q == 0, math.inf, surplus)
    surplus = xp.where((at.p == 0) & (x > 0), -math.inf, surplus)
    return Surplus(surplus, xp.abs(lam))


def _root_and_slope(u: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """The signed root of the deviance at logit u. Far out, the deviance is linear in u."""
    far = -math.log(xp.tiny(u)) / 2  # well short of where p or q underflows
    near = xp.clip(u, -far, far)
    at = Prob.from_logit(near)
    lam = excess(x, y, at)
    depth = deviance(x, y, at, lam) + xp.where(u < 0, -x, y) * (u - near)
    w = signed_root(x, y, lam, depth)
    # w²/2 has the slope -λ. At p = x/n, where both vanish, -λ/w tends to √(xy/n).
    slope = xp.where(w == 0, xp.sqrt(effective_size(x, y)), -lam / xp.where(w == 0, 1, w))
    return w, slope


def _likelihood_residual(u: Array, x: Array, y: Array, z: Array) -> Array:
    w, _ = _root_and_slope(u, x, y)
    return w + z


def _likelihood_logit(x: Array, y: Array, z: Array, active: Array) -> Array:
    """For 0 < x < n, by Newton's method on the signed root, which is nearly straight."""
    n = x + y
    centre = xp.log(x / y)
    # The deviance is convex in u, so its two asymptotes bracket the root.
    lower = centre - (z * z / 2 + n * xp.log1p(x / y)) / x
    upper = centre + (z * z / 2 + n * xp.log1p(y / x)) / y
    guess = xp.where(z > 0, cube_root_guess(x + 1 / 3, y + 1 / 3, -z), centre)

    def step(u: Array) -> tuple[Array, Array]:
        w, slope = _root_and_slope(u, x, y)
        return newton_step(u, w + z, slope, _logit_spread(x, y))

    return solve(step, guess, lower - 0.5, upper + 0.5, active)


def _at_signed_root(x: Array, y: Array, z: Array) -> Prob:
    """The p at which the signed root is -z."""
    inside = (x > 0) & (y > 0)
    successes, failures = xp.where(inside, x, 1), xp.where(inside, y, 1)
    equation = successes, failures, z
    u = xp.where(inside, _likelihood_logit(*xp.stop_gradient(equation), inside), 0)
    limit = Prob.from_logit(implicit(_likelihood_residual, u, *equation))

    # At x = n the equation is -n log p = z²/2, and at x = 0 it is the same in q. Each has a root
    # for only one sign of z, and for the other the limit is x/n itself.
    at_end = Prob.from_log(-z * z / (2 * (x + y)))
    limit = limit.replaced(y == 0, at_end.replaced(z < 0, 1))
    return limit.replaced(x == 0, at_end.mirrored().replaced(z >= 0, 0))


def likelihood_ratio(x: Array, y: Array, tail: Array) -> Prob:
    """Where twice the log likelihood has fallen by z² from its peak (Wilks 1938)."""
    return _at_signed_root(x, y, critical_value(tail))


def _log_peak_ratio(x: Array, y: Array) -> Array:
    """log((n + 1) P(X = x)) at p = x/n: the greatest likelihood over its mean for a uniform p."""
    inside = (x > 0) & (y > 0)
    a, b = xp.where(inside, x, 1), xp.where(inside, y, 1)
    return xp.log1p(x + y) + xp.where(inside, log_peak(a, b) - log(effective_size(a, b)), 0)


def anytime(x: Array, y: Array, tail: Array, tails: Array) -> Prob:
    """Robbins' (1970) set, where the likelihood exceeds α times its mean. α is `tails` × `tail`."""
    # That is a likelihood ratio interval, with a z that depends on the outcome.
    fall = _log_peak_ratio(x, y) - xp.log(tails * tail)
    return _at_signed_root(x, y, xp.sqrt(2 * fall))


def _over_mean(x: Array, n: Array, at: Prob) -> Array:
    """The likelihood over its mean, (n + 1) P(X = x). The probability alone can underflow."""
    return xp.exp(xp.log1p(n) + log_pmf(x, n, at))


def anytime_tail(x: Array, y: Array, at: Prob, tails: Array) -> Prob:
    tail = Prob.of(anytime_pvalue(x, y, at) / tails)
    return tail.replaced(excess(x, y, at) <= 0, 1)  # no level puts the lower limit above x/n


def anytime_pvalue(x: Array, y: Array, at: Prob) -> Array:
    return xp.where(excess(x, y, at) > 0, xp.minimum(_over_mean(x, x + y, at), 1), 1)


def anytime_two_sided_pvalue(x: Array, n: Array, null: Prob, _: OddsRange) -> Array:
    return _over_mean(x, n, null)


# One-sided or two-sided, it is the same set at the same α. The constant, `tails`, undoes the
# halving of a two-sided α.
_ONE_SIDED_ANYTIME = Method(
    "anytime",
    anytime,
    anytime_pvalue,
    constants=(1,),
    monotone=True,
    fractional=True,
    guarantees=True,
    error=LOGARITHM,
    cost=1,
    tail_at=anytime_tail,
)

METHODS = (
    Method(
        "mid_p",
        mid_p,
        mid_pvalue,
        monotone=True,
        interlaced=True,
        cost=1,
        tail_at=mid_p_tail,
        beta_tail=(0, 0, 0.5),
    ),
    Method(
        "likelihood_ratio",
        likelihood_ratio,
        likelihood_ratio_pvalue,
        aliases=("lrt", "lr", "lik", "likelihood"),
        monotone=True,
        interlaced=True,
        fractional=True,
        error=LOGARITHM,
        cost=1,
        surplus_at=likelihood_ratio_surplus,
    ),
    replace(
        _ONE_SIDED_ANYTIME,
        two_sided_pvalue=anytime_two_sided_pvalue,
        constants=(2,),
        aliases=("robbins",),
        one_sided=_ONE_SIDED_ANYTIME,
    ),
)
