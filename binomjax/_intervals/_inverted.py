"""Limits found by inverting a one-tailed test: mid-p, the likelihood ratio and its mixture."""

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


def mid_pvalue(x: Array, y: Array, at: Prob) -> Array:
    return above(x - 1, x + y, at).p - pmf(x, x + y, at) / 2


def mid_p_tail(x: Array, y: Array, at: Prob) -> Prob:
    tails, half = above(x - 1, x + y, at), pmf(x, x + y, at) / 2
    # The limit is 0 at x = 0, and at most 1.
    return Prob(tails.p - half, tails.q + half).replaced((x == 0) | (at.q == 0), 1)


def _mid_p_logit(x: Array, y: Array, tail: Array, active: Array) -> Array:
    n, log_tail = x + y, xp.log(tail)

    def step(u: Array) -> tuple[Array, Array]:
        at = Prob.from_logit(u)
        near = near_tail(x, y + 1, at)
        log_whole, ratio = near.lower()
        half = 1 / (2 * x * at.q)  # P(X = x)/2 over the density
        slope = (1 - half * (near.excess + at.p)) / (ratio - half)
        value = log_whole + xp.log1p(-half / ratio) - log_tail
        return newton_step(u, value, slope, 1 / xp.sqrt(1 + effective_size(x, y)))

    guess = cube_root_guess(x + 0.5, y + 0.5, -critical_value(tail))
    return solve(step, guess, log_tail - xp.log(n) - 1, xp.log(n / (1 - tail)) + 1, active)


def mid_p(x: Array, y: Array, tail: Array) -> Prob:
    def residual(u: Array, x: Array, y: Array, tail: Array) -> Array:
        return mid_pvalue(x, y, Prob.from_logit(u)) - tail

    inside = (x > 0) & (y > 0)
    args = xp.where(inside, x, 1), xp.where(inside, y, 1), tail
    u = xp.where(inside, _mid_p_logit(*xp.stop_gradient(args), inside), 0)
    limit = Prob.from_logit(implicit(residual, u, *args))
    at_end = all_successes(x + y, xp.minimum(2 * tail, 1))
    return limit.replaced(y == 0, at_end).replaced(x == 0, 0)


def _signed_root(x: Array, y: Array, at: Prob) -> Array:
    lam = excess(x, y, at)
    return signed_root(x, y, lam, deviance(x, y, at, lam))


def likelihood_ratio_pvalue(x: Array, y: Array, at: Prob) -> Array:
    nothing = xp.eps(x) ** 2  # stands in for 0 in x log x
    inside = at.replaced((at.p == 0) | (at.q == 0), 0.5)
    pvalue = xp.ndtr(_signed_root(xp.maximum(x, nothing), xp.maximum(y, nothing), inside))
    certain = ((x == 0) & (at.p == 0)) | (at.q == 0)
    return xp.where(certain, 1, xp.where(at.p == 0, 0, pvalue))


def likelihood_ratio_surplus(x: Array, y: Array, at: Prob, z: Array) -> Surplus:
    """z²/2 less the deviance, each with its sign, so that no limit need be solved."""
    lam, nothing = excess(x, y, at), xp.eps(x) ** 2  # that stands in for 0 in x log x
    depth = deviance(xp.maximum(x, nothing), xp.maximum(y, nothing), at, lam)
    surplus = z * xp.abs(z) / 2 - xp.where(lam > 0, depth, -depth)
    # At p = 0 and 1 the deviance is infinite or 0, which its logarithm does not show.
    surplus = xp.where((at.p == 0) & (x > 0), -math.inf, xp.where(at.q == 0, math.inf, surplus))
    return Surplus(surplus, xp.abs(lam))


def _root_and_slope(u: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """The signed root of the deviance at logit u. Far out, the deviance is linear in u."""
    far = -math.log(xp.tiny(u)) / 2
    near = xp.clip(u, -far, far)
    at = Prob.from_logit(near)
    lam = excess(x, y, at)
    depth = deviance(x, y, at, lam) + xp.where(u < 0, -x, y) * (u - near)
    w = signed_root(x, y, lam, depth)
    return w, xp.where(w == 0, xp.sqrt(effective_size(x, y)), -lam / xp.where(w == 0, 1, w))


def _likelihood_residual(u: Array, x: Array, y: Array, z: Array) -> Array:
    return _root_and_slope(u, x, y)[0] + z


def _likelihood_logit(x: Array, y: Array, z: Array, active: Array) -> Array:
    # The deviance is convex in u, so its two asymptotes bracket the root.
    n, centre = x + y, xp.log(x / y)
    lower = centre - (z * z / 2 + n * xp.log1p(x / y)) / x
    upper = centre + (z * z / 2 + n * xp.log1p(y / x)) / y
    guess = xp.where(z > 0, cube_root_guess(x + 1 / 3, y + 1 / 3, -z), centre)

    def step(u: Array) -> tuple[Array, Array]:
        w, slope = _root_and_slope(u, x, y)
        return newton_step(u, w + z, slope, 1 / xp.sqrt(1 + effective_size(x, y)))

    return solve(step, guess, lower - 0.5, upper + 0.5, active)


def _at_signed_root(x: Array, y: Array, z: Array) -> Prob:
    inside = (x > 0) & (y > 0)
    args = xp.where(inside, x, 1), xp.where(inside, y, 1), z
    u = xp.where(inside, _likelihood_logit(*xp.stop_gradient(args), inside), 0)
    limit = Prob.from_logit(implicit(_likelihood_residual, u, *args))
    at_end = Prob.from_log(-z * z / (2 * (x + y)))
    limit = limit.replaced(y == 0, at_end.replaced(z < 0, 1))
    return limit.replaced(x == 0, at_end.mirrored().replaced(z >= 0, 0))


def likelihood_ratio(x: Array, y: Array, tail: Array) -> Prob:
    return _at_signed_root(x, y, critical_value(tail))


def _log_peak_ratio(x: Array, y: Array) -> Array:
    """log((n + 1) P(X = x)) at p = x/n: the greatest likelihood over its mean for a uniform p."""
    inside = (x > 0) & (y > 0)
    a, b = xp.where(inside, x, 1), xp.where(inside, y, 1)
    return xp.log1p(x + y) + xp.where(inside, log_peak(a, b) - log(effective_size(a, b)), 0)


def anytime(x: Array, y: Array, tail: Array, tails: Array) -> Prob:
    """Robbins' (1970) set, where the likelihood exceeds α times its mean. α is `tails` × `tail`."""
    return _at_signed_root(x, y, xp.sqrt(2 * (_log_peak_ratio(x, y) - xp.log(tails * tail))))


def _over_mean(x: Array, n: Array, at: Prob) -> Array:
    """(n + 1) P(X = x), in logs because the probability alone can underflow."""
    return xp.exp(xp.log1p(n) + log_pmf(x, n, at))


def anytime_tail(x: Array, y: Array, at: Prob, tails: Array) -> Prob:
    return Prob.of(anytime_pvalue(x, y, at) / tails).replaced(excess(x, y, at) <= 0, 1)


def anytime_pvalue(x: Array, y: Array, at: Prob) -> Array:
    return xp.where(excess(x, y, at) > 0, xp.minimum(_over_mean(x, x + y, at), 1), 1)


def anytime_two_sided_pvalue(x: Array, n: Array, null: Prob, _: OddsRange) -> Array:
    return _over_mean(x, n, null)


_ONE_SIDED_ANYTIME = Method(
    "anytime",
    anytime,
    anytime_pvalue,
    constants=(1,),
    error=LOGARITHM,
    cost=1,
    tail_at=anytime_tail,
)

METHODS = (
    Method(
        "mid_p",
        mid_p,
        mid_pvalue,
        interlaced=True,
        fractional=False,
        cost=1,
        tail_at=mid_p_tail,
        beta_tail=(0, 0, 0.5),
    ),
    Method(
        "likelihood_ratio",
        likelihood_ratio,
        likelihood_ratio_pvalue,
        aliases=("lrt", "lr", "lik", "likelihood"),
        interlaced=True,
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
