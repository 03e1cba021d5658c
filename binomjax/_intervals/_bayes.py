"""Credible intervals under any beta prior, with equal tails or of highest density."""

import math

import jax.numpy as jnp
from jax import Array, lax

from .._prob import Prob
from .._roots import implicit, newton, solve
from ..special._density import deviance, effective_size, excess
from ..special._inverse import beta_quantile, beta_quantile_logit


def _posterior(x: Array, y: Array, mirrored: Array, a: Array, b: Array) -> tuple[Array, Array]:
    return x + jnp.where(mirrored, b, a), y + jnp.where(mirrored, a, b)


def equal_tails(x: Array, y: Array, tail: Array, mirrored: Array, a: Array, b: Array) -> Prob:
    return beta_quantile(*_posterior(x, y, mirrored, a, b), tail)


def _density_gap(split: Array, a: Array, b: Array, alpha: Array) -> Array:
    """log density at the lower limit less that at the upper, if logit `split` shares out α."""
    first, second = jnp.stack([a, b]), jnp.stack([b, a])
    u = beta_quantile_logit(first, second, alpha * jnp.stack(Prob.from_logit(split)))
    # Where p would underflow, the log density is linear in its logit.
    near = jnp.maximum(u, math.log(jnp.finfo(u.dtype).tiny) / 2)
    at = Prob.from_logit(near)
    depth = deviance(first - 1, second - 1, at, excess(first - 1, second - 1, at))
    depth += (first - 1) * (near - u)
    return depth[1] - depth[0]


def highest_density(x: Array, y: Array, tail: Array, mirrored: Array, a: Array, b: Array) -> Prob:
    """The shortest interval. If the density has no interior mode, it starts at 0 or ends at 1."""
    a, b = _posterior(x, y, mirrored, a, b)
    peaked = (a > 1) & (b > 1)
    args = jnp.where(peaked, a, 2), jnp.where(peaked, b, 2), 2 * tail
    fixed = lax.stop_gradient(args)
    reach = -math.log(jnp.finfo(a.dtype).tiny) - 40
    # A shift of the split moves the limits by only 1/√h as much, so it can be that much coarser.
    step = newton(lambda split: _density_gap(split, *fixed), 1 + effective_size(*fixed[:2]) ** 0.5)
    zero = jnp.zeros_like(fixed[0])
    split = solve(step, zero, zero - reach, zero + reach, peaked)
    at_zero = jnp.where(peaked, split < 1 - reach, a <= b)
    split = jnp.where(jnp.abs(split) < reach - 1, implicit(_density_gap, split, *args), split)
    share = jnp.where(peaked & ~at_zero, Prob.from_logit(split).p, 1)
    return beta_quantile(a, b, 2 * tail * share).replaced(at_zero, 0)
