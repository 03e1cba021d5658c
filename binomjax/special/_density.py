"""The beta density in logit p, p^a q^b / B(a, b), in Loader's (2000) saddle-point form.

Its logarithm is `log_peak(a, b) - deviance(...)`. Neither term is a difference of large numbers,
so the relative error does not grow with a and b.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._blocks import once
from .._prob import Prob
from ._elementary import log, log_deficit, split, stirling_remainder


def effective_size(a: Array, b: Array) -> Array:
    """h = ab/(a + b): the variance of logit p is about 1/h."""
    return a * (b / (a + b))


def stirling_correction(a: Array, b: Array) -> Array:
    return once(stirling_remainder(a) + stirling_remainder(b) - stirling_remainder(a + b))


def log_peak(a: Array, b: Array) -> Array:
    """The log density at its mode, p = a/(a + b)."""
    return once(log(effective_size(a, b) / (2 * math.pi)) / 2 - stirling_correction(a, b))


def excess(a: Array, b: Array, at: Prob) -> Array:
    """λ = a - (a + b) p, with the rounding errors of the sum and the product recovered."""
    flip = at.p > at.q
    shape, p = jnp.where(flip, b, a), jnp.where(flip, at.q, at.p)
    # `once` stops XLA from reassociating the sum when a or b holds a constant.
    total = once(a + b)
    lost = lax.stop_gradient(jnp.minimum(a, b) - (total - jnp.maximum(a, b)))
    (total_high, total_low), (p_high, p_low) = split(total), split(p)
    value = shape - total_high * p_high - total_high * p_low - total_low * p_high
    value = value - total_low * p_low - lost * p
    return once(jnp.where(flip, -value, value))


def deviance(a: Array, b: Array, at: Prob, lam: Array) -> Array:
    """a log(p0/p) + b log(q0/q), with p0 = a/(a + b) and `lam` the `excess`."""
    total = a + b
    successes = a * log_deficit(-lam / a, at.p * (total / a))
    return once(successes + b * log_deficit(lam / b, at.q * (total / b)))


@jax.jit
def log_density(a: Array, b: Array, at: Prob) -> Array:
    """log(p^a q^b / B(a, b)) for 0 < p < 1."""
    return log_peak(a, b) - deviance(a, b, at, excess(a, b, at))


def signed_root(deviance: Array, lam: Array, h: Array) -> Array:
    """√(2 deviance), positive above the mode, with the right slope at the mode too."""
    central = deviance < float(jnp.finfo(deviance.dtype).eps) ** 2
    root = jnp.sqrt(2 * jnp.where(central, 1, deviance))
    return jnp.where(central, -lam / jnp.sqrt(h), jnp.where(lam > 0, -root, root))
