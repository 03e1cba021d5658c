"""Credible intervals under any beta prior, with equal tails or of highest density."""

import math

from jax import Array

from .._core._prob import Prob
from .._core._roots import implicit, newton_step, solve
from .._execution import xp
from ..special._density import deviance, effective_size, excess, log_density
from ..special._inverse import beta_quantile, beta_quantile_logit
from ._method import Method


def _posterior(x: Array, y: Array, mirrored: Array, a: Array, b: Array) -> tuple[Array, Array]:
    return x + xp.where(mirrored, b, a), y + xp.where(mirrored, a, b)


def equal_tails(x: Array, y: Array, tail: Array, mirrored: Array, a: Array, b: Array) -> Prob:
    return beta_quantile(*_posterior(x, y, mirrored, a, b), tail, tiny_shapes=True)


def _gap_and_slope(split: Array, a: Array, b: Array, alpha: Array) -> tuple[Array, Array]:
    """log density at the lower limit less that at the upper, if logit `split` shares out α."""
    first, second, share = xp.pair(a, b), xp.pair(b, a), Prob.from_logit(split)
    tail = alpha * xp.pair(*share)
    u = beta_quantile_logit(first, second, tail)
    # Where p would underflow, the log density is linear in its logit.
    near = xp.maximum(u, math.log(xp.tiny(u)) / 2)
    at = Prob.from_logit(near)
    lam = excess(first - 1, second - 1, at)
    depth = deviance(first - 1, second - 1, at, lam) + (first - 1) * (near - u)
    # A logit moves with the log of its tail at the rate of the tail over the density.
    rate = xp.exp(xp.log(tail) - log_density(first, second, at) + first * (near - u))
    slope = lam * rate * xp.pair(share.q, share.p)
    return depth[1] - depth[0], slope[0] + slope[1]


def _density_gap(split: Array, a: Array, b: Array, alpha: Array) -> Array:
    return _gap_and_slope(split, a, b, alpha)[0]


def highest_density(x: Array, y: Array, tail: Array, mirrored: Array, a: Array, b: Array) -> Prob:
    """The shortest interval. If the density has no interior mode, it starts at 0 or ends at 1."""
    a, b = _posterior(x, y, mirrored, a, b)
    peaked = (a > 1) & (b > 1)
    args = xp.where(peaked, a, 2), xp.where(peaked, b, 2), 2 * tail
    fixed = xp.stop_gradient(args)
    reach = -math.log(xp.tiny(a)) - 40

    def step(split: Array) -> tuple[Array, Array]:
        # The limits move only 1/√h as far as the split, so it can be that much coarser.
        scale = 1 + effective_size(*fixed[:2]) ** 0.5
        return newton_step(split, *_gap_and_slope(split, *fixed), scale)

    zero = xp.zeros_like(fixed[0])
    split = solve(step, zero, zero - reach, zero + reach, peaked)
    at_zero = xp.where(peaked, split < 1 - reach, a <= b)
    split = xp.where(xp.abs(split) < reach - 1, implicit(_density_gap, split, *args), split)
    share = xp.where(peaked & ~at_zero, Prob.from_logit(split).p, 1)
    return beta_quantile(a, b, 2 * tail * share, tiny_shapes=True).replaced(at_zero, 0)


EQUAL_TAILS = Method("bayes", equal_tails, symmetric=False, interlaced=True, cost=1)
HIGHEST_DENSITY = Method(
    "bayes_hpd", highest_density, one_sided=EQUAL_TAILS, symmetric=False, monotone=False, cost=4
)
