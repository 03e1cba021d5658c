"""Closed-form limits from a normal approximation: Wald, Wilson and their relatives.

Like every method, each gives its lower limit for x successes and y failures with `tail`
probability beyond it, and its p-value against the alternative that the proportion is greater.
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from .._blocks import once
from .._prob import Prob
from ..special._density import excess


def critical_value(tail: Array) -> Array:
    return once(-ndtri(tail))


def root(value: Array) -> Array:
    """The square root, with derivative 0 instead of infinity at 0."""
    return jnp.where(value > 0, jnp.sqrt(jnp.where(value > 0, value, 1)), 0)


def normal_pvalue(distance: Array, spread: Array) -> Array:
    """P(Z >= distance / spread). With no spread, any positive distance is decisive."""
    pvalue = ndtr(-distance / jnp.where(spread > 0, spread, 1))
    return jnp.where(spread > 0, pvalue, (distance <= 0).astype(pvalue.dtype))


def _wald(x: Array, y: Array, z: Array, correction: float = 0) -> Prob:
    n = x + y
    margin = once(z * root(x * y / n) + correction)
    return Prob.from_estimates((x - margin) / n, (y + margin) / n)


def wald(x: Array, y: Array, tail: Array) -> Prob:
    return _wald(x, y, critical_value(tail))


def wald_cc(x: Array, y: Array, tail: Array) -> Prob:
    return _wald(x, y, critical_value(tail), 0.5)


def agresti_coull(x: Array, y: Array, tail: Array) -> Prob:
    z = critical_value(tail)
    return _wald(x + z * z / 2, y + z * z / 2, z)


def plus_four(x: Array, y: Array, tail: Array) -> Prob:
    return wald(x + 2, y + 2, tail)


def wilson(x: Array, y: Array, tail: Array) -> Prob:
    """A root of (x - np)² = z² npq. The smaller root comes from the product of the two."""
    z, n = critical_value(tail), x + y
    flip = z < 0
    x, y, z = jnp.where(flip, y, x), jnp.where(flip, x, y), jnp.where(flip, -z, z)
    # Rounded by itself, so that a scalar and an array of levels agree to the last bit.
    square = once(z * z)
    speck = float(jnp.finfo(n.dtype).tiny) ** 0.5  # avoids 0/0 at z = 0 more cheaply than a mask
    margin = z * (z / 2 + jnp.sqrt(x * y * (1 / n) + (square / 4 + speck))) + speck
    small = x <= y + jnp.abs(2 * margin - square)  # whether the limit is below ½
    top = jnp.where(small, x * x, y + margin)
    bottom = jnp.where(small, n * (x + margin), n + square)
    return Prob.of(top * (1 / bottom)).mirrored_where(small == flip)


def wilson_cc(x: Array, y: Array, tail: Array) -> Prob:
    pinned = x <= 0.5
    return wilson(jnp.where(pinned, 1, x - 0.5), y + 0.5, tail).replaced(pinned, 0)


def wald_pvalue(x: Array, y: Array, at: Prob, correction: float = 0) -> Array:
    return normal_pvalue(excess(x, y, at) - correction, root(x * y / (x + y)))


def score_pvalue(x: Array, y: Array, at: Prob, correction: float = 0) -> Array:
    return normal_pvalue(excess(x, y, at) - correction, root((x + y) * at.p * at.q))
