"""Limits that are beta quantiles: Clopper-Pearson, Jeffreys and their modifications."""

import jax.numpy as jnp
from jax import Array

from .._prob import Prob
from ..special._binomial import at_least
from ..special._inverse import beta_quantile, beta_quantile_logit
from ._normal import wilson
from ._transformed import all_successes


def posterior_quantile(x: Array, y: Array, tail: Array, a: Array, b: Array, pinned: Array) -> Prob:
    """The quantile of Beta(x + a, y + b), or 0 at x = 0 if `pinned`."""
    zero = (x == 0) & (pinned > 0)
    # The stand-in shapes are large, so that they need no iteration.
    shapes = jnp.where(zero, 1e6, x + a), jnp.where(zero, 1e6, y + b)
    return beta_quantile(*shapes, tail).replaced(zero, 0)


def tail_pvalue(x: Array, y: Array, at: Prob) -> Array:
    return at_least(x, x + y, at).p


def modified_jeffreys(x: Array, y: Array, tail: Array) -> Prob:
    """Brown, Cai and DasGupta (2001). At n = 1, where the rules clash, the one for x = n wins."""
    jeffreys = beta_quantile(x + 0.5, y + 0.5, tail)
    return jeffreys.replaced(x <= 1, 0).replaced(y == 0, all_successes(x + y, tail))


def modified_wilson(x: Array, y: Array, tail: Array) -> Prob:
    """Brown, Cai and DasGupta (2001): a Poisson bound for the first few counts.

    Their χ² quantile is the limit of a beta quantile as the second shape grows. It is capped at
    x/n, which it passes only at levels below one half, so that the limits stay ordered.
    """
    n, large = x + y, 2.0**60 if x.dtype == jnp.float64 else 2.0**30
    few = (x > 0) & (x <= jnp.where(n > 50, 3, 2))
    shapes = jnp.where(few, x, 1e6), jnp.full_like(x, large)
    mean = large * jnp.exp(beta_quantile_logit(*shapes, jnp.minimum(2 * tail, 0.9)))
    return wilson(x, y, tail).replaced(few, Prob.of(jnp.minimum(mean, x) / n))
