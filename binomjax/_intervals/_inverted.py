"""Limits found by inverting a one-tailed test: mid-p and the likelihood ratio."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr

from .._prob import Prob
from .._roots import implicit, newton, newton_step, solve
from ..special._beta import near_tail
from ..special._binomial import at_least, pmf
from ..special._density import deviance, effective_size, excess, signed_root
from ..special._inverse import cube_root_guess
from ._normal import critical_value
from ._transformed import all_successes


def mid_pvalue(x: Array, y: Array, at: Prob) -> Array:
    return at_least(x, x + y, at).p - pmf(x, x + y, at) / 2


def _mid_p_logit(x: Array, y: Array, tail: Array, active: Array) -> Array:
    n, log_tail = x + y, jnp.log(tail)

    def step(u: Array) -> tuple[Array, Array]:
        at = Prob.from_logit(u)
        near = near_tail(x, y + 1, at)
        log_whole, ratio = near.lower()
        half = 1 / (2 * x * at.q)  # P(X = x)/2 over the density
        slope = (1 - half * (near.excess + at.p)) / (ratio - half)
        value = log_whole + jnp.log1p(-half / ratio) - log_tail
        return newton_step(u, value, slope, lax.rsqrt(1 + effective_size(x, y)))

    guess = cube_root_guess(x + 0.5, y + 0.5, -critical_value(tail))
    return solve(step, guess, log_tail - jnp.log(n) - 1, jnp.log(n / (1 - tail)) + 1, active)


def mid_p(x: Array, y: Array, tail: Array) -> Prob:
    def residual(u: Array, x: Array, y: Array, tail: Array) -> Array:
        return mid_pvalue(x, y, Prob.from_logit(u)) - tail

    inside = (x > 0) & (y > 0)
    args = jnp.where(inside, x, 1), jnp.where(inside, y, 1), tail
    u = jnp.where(inside, _mid_p_logit(*lax.stop_gradient(args), inside), 0)
    limit = Prob.from_logit(implicit(residual, u, *args))
    at_end = all_successes(x + y, jnp.minimum(2 * tail, 1))
    return limit.replaced(y == 0, at_end).replaced(x == 0, 0)


def _signed_root(x: Array, y: Array, at: Prob) -> Array:
    lam = excess(x, y, at)
    return signed_root(deviance(x, y, at, lam), lam, effective_size(x, y))


def likelihood_ratio_pvalue(x: Array, y: Array, at: Prob) -> Array:
    nothing = float(jnp.finfo(x.dtype).eps) ** 2  # stands in for 0 in x log x
    pvalue = ndtr(_signed_root(jnp.maximum(x, nothing), jnp.maximum(y, nothing), at))
    certain = ((x == 0) & (at.p == 0)) | (at.q == 0)
    return jnp.where(certain, 1, jnp.where(at.p == 0, 0, pvalue))


def _likelihood_residual(u: Array, x: Array, y: Array, z: Array) -> Array:
    """The signed root of the deviance, plus z. Far out, the deviance is linear in u."""
    far = -math.log(jnp.finfo(u.dtype).tiny) / 2
    near = jnp.clip(u, -far, far)
    at = Prob.from_logit(near)
    lam = excess(x, y, at)
    depth = deviance(x, y, at, lam) + jnp.where(u < 0, -x, y) * (u - near)
    return signed_root(depth, lam, effective_size(x, y)) + z


def _likelihood_logit(x: Array, y: Array, z: Array, active: Array) -> Array:
    # The deviance is convex in u, so its two asymptotes bracket the root.
    n, centre = x + y, jnp.log(x / y)
    lower = centre - (z * z / 2 + n * jnp.log1p(x / y)) / x
    upper = centre + (z * z / 2 + n * jnp.log1p(y / x)) / y
    guess = jnp.where(z > 0, cube_root_guess(x + 1 / 3, y + 1 / 3, -z), centre)
    step = newton(lambda u: _likelihood_residual(u, x, y, z), lax.rsqrt(1 + effective_size(x, y)))
    return solve(step, guess, lower - 0.5, upper + 0.5, active)


def likelihood_ratio(x: Array, y: Array, tail: Array) -> Prob:
    z, inside = critical_value(tail), (x > 0) & (y > 0)
    args = jnp.where(inside, x, 1), jnp.where(inside, y, 1), z
    u = jnp.where(inside, _likelihood_logit(*lax.stop_gradient(args), inside), 0)
    limit = Prob.from_logit(implicit(_likelihood_residual, u, *args))
    at_end = Prob.from_log(-z * z / (2 * (x + y)))
    limit = limit.replaced(y == 0, at_end.replaced(z < 0, 1))
    return limit.replaced(x == 0, at_end.mirrored().replaced(z >= 0, 0))
