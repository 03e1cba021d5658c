"""The Direct method (Comas 2017): quantiles of the fitted binomial, made continuous by a cubic."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from .._prob import Prob
from .._roots import implicit, last_true, newton, solve
from ..special._binomial import at_least
from ._normal import critical_value


def _fitted_tail(x: Array, y: Array, mirrored: Array) -> Callable[[Array], Array]:
    """k -> F(k) under Binomial(n, x/n). For the upper limit it gives F(k) - 1, which is exact."""
    n = x + y
    fit = Prob(x / n, y / n).mirrored_where(mirrored)

    def cdf(k: Array) -> Array:
        above, up_to = at_least(k + 1, n, fit)
        return jnp.where(mirrored, -above, up_to)

    return cdf


def _cubic(cdf: Callable[[Array], Array], k: Array, n: Array) -> tuple[Array, ...]:
    """The values at k - 1 and k, and the second differences there, from the nodes within 0..n."""
    before, start, stop, after = cdf(jnp.stack([k - 2, k - 1, k, k + 1]))
    left = jnp.where(k >= 2, (stop - start) - (start - before), 0)
    right = jnp.where(k < n, (after - stop) - (stop - start), 0)
    return start, stop, jnp.where(k >= 2, left, right), jnp.where(k < n, right, left)


def _interpolate(s: Array, start: Array, stop: Array, left: Array, right: Array) -> Array:
    """Everett's form of the Lagrange polynomial, at k - 1 + s."""
    return start * (1 - s) + stop * s + s * (s - 1) * (left * (2 - s) + right * (1 + s)) / 6


def _residual(s: Array, target: Array, *cubic: Array) -> Array:
    return _interpolate(s, *cubic) - target


def lower_limit(x: Array, y: Array, tail: Array, mirrored: Array) -> Prob:
    n, cdf = x + y, _fitted_tail(x, y, mirrored)
    target, z = jnp.where(mirrored, -tail, tail), critical_value(lax.stop_gradient(tail))
    fixed, margin = lax.stop_gradient(target), z * jnp.sqrt(x * y / n)
    guess = jnp.where(mirrored, y + margin, x - margin)
    below = last_true(lambda k: cdf(k) < fixed, guess, jnp.full_like(n, -1), n - 1)
    k, inside = jnp.maximum(below + 1, 1), below >= 0
    cubic = [jnp.where(inside, v, c) for v, c in zip(_cubic(cdf, k, n), (0, 1, 0, 0), strict=True)]
    zero, step = jnp.zeros_like(n), newton(lambda s: _residual(s, fixed, *cubic), 1e-3)
    s = solve(step, (fixed - cubic[0]) / (cubic[1] - cubic[0]), zero, zero + 1, inside)
    s = implicit(_residual, s, target, *cubic)
    limit = Prob.from_estimates((k - 1 + s) / n, (n - k + (1 - s)) / n)
    return limit.replaced(below < 0, 0).mirrored_where(mirrored)


def pvalue(x: Array, y: Array, at: Prob, mirrored: Array) -> Array:
    n = x + y
    position = n * jnp.where(mirrored, at.q, at.p)
    k = jnp.clip(jnp.ceil(lax.stop_gradient(position)), 1, n)
    value = _interpolate(position - (k - 1), *_cubic(_fitted_tail(x, y, mirrored), k, n))
    return jnp.clip(jnp.where(mirrored, -value, value), 0, 1)
