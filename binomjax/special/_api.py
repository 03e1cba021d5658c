"""The public edge of `binomjax.special`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .. import _inputs as inputs
from .._blocks import blockwise, skipping_missing
from .._dispatch import elementwise
from .._prob import Prob
from ._beta import beta_tails
from ._binomial import at_least, pmf
from ._inverse import beta_quantile

MAX_TRIALS = 1e15


@partial(jax.jit, static_argnums=0)
def _kernel(f: Callable[..., Any], first: Array, second: Array, at: Prob) -> Any:
    def block(*args: Any) -> Any:
        return skipping_missing(f, jnp.asarray(False), args, (1, 1, 0.5))

    return blockwise(block, first, second, at)


def _beta(f: Callable[..., Any], a: Any, b: Any, name: str, value: Any) -> Any:
    a, b = inputs.read_shape("a", a), inputs.read_shape("b", b)
    at = inputs.read_probability(name, value)
    inputs.broadcast_shape(a=a, b=b, **{name: at.p})
    return elementwise(_kernel, f, a, b, at)


def _binomial(f: Callable[..., Any], k: Any, n: Any, p: Any) -> Any:
    context = "the binomial distribution"
    k = inputs.require_whole("k", inputs.read("k", k), context)
    n, at = inputs.read_trials(n, MAX_TRIALS, context), inputs.read_probability("p", p)
    inputs.broadcast_shape(k=k, n=n, p=at.p)
    return elementwise(_kernel, f, k, n, at)


def _tails(a: Array, b: Array, at: Prob) -> Prob:
    return beta_tails(a, b, at, tiny_shapes=True)


def _quantile(a: Array, b: Array, t: Prob) -> Array:
    edge, upper = (t.p == 0) | (t.q == 0), t.p > t.q
    tail = jnp.where(edge, 0.5, jnp.where(upper, t.q, t.p))
    root = beta_quantile(jnp.where(upper, b, a), jnp.where(upper, a, b), tail, tiny_shapes=True)
    # At the ends the slope is the reciprocal of the density there.
    own, other = jnp.where(upper, b, a), jnp.where(upper, a, b)
    slope = jax.lax.stop_gradient(jnp.where(own < 1, 0, jnp.where(own == 1, 1 / other, jnp.inf)))
    return jnp.where(
        edge, _with_slope(t.p, jnp.where(edge, slope, 0)), jnp.where(upper, *root[::-1])
    )


@jax.custom_jvp
def _with_slope(value: Array, slope: Array) -> Array:
    return value


_with_slope.defjvps(lambda tangent, _, value, slope: tangent * slope, None)


def _above(k: Array, n: Array, at: Prob) -> Prob:
    # k + 1 rounds back to k at the largest count that the type can hold.
    return at_least(jnp.where(k >= n, jnp.inf, k + 1), n, at)


def betainc(a: Any, b: Any, x: Any) -> Array:
    """The regularised incomplete beta function I_x(a, b), the CDF of Beta(a, b).

    Differentiable in all three arguments.

    >>> print(f"{betainc(1e9, 1e9, 0.5):.12f}")
    0.500000000000
    """
    return _beta(_tails, a, b, "x", x).p


def betaincc(a: Any, b: Any, x: Any) -> Array:
    """The complement 1 - I_x(a, b), to full relative precision however small it is.

    >>> print(f"{betaincc(1, 100, 0.9):.6e}")
    1.000000e-100
    """
    return _beta(_tails, a, b, "x", x).q


def betaincinv(a: Any, b: Any, y: Any) -> Array:
    """The x at which I_x(a, b) = y, the quantile function of Beta(a, b).

    Differentiable in all three arguments.

    >>> print(f"{betaincinv(1000, 10**9 - 999, 0.025):.9e}")
    9.389730466e-07
    """
    return _beta(_quantile, a, b, "y", y)


def binom_pmf(k: Any, n: Any, p: Any) -> Array:
    """P(X = k) for X ~ Binomial(n, p), and 0 for k outside 0..n. Differentiable in p.

    >>> print(f"{binom_pmf(2, 4, 0.5):.6f}")
    0.375000
    """
    return _binomial(pmf, k, n, p)


def binom_cdf(k: Any, n: Any, p: Any) -> Array:
    """P(X <= k) for X ~ Binomial(n, p). Differentiable in p.

    >>> print(f"{binom_cdf(2, 4, 0.5):.6f}")
    0.687500
    """
    return _binomial(_above, k, n, p).q


def binom_sf(k: Any, n: Any, p: Any) -> Array:
    """P(X > k) for X ~ Binomial(n, p), computed directly. Differentiable in p.

    >>> print(f"{binom_sf(99, 100, 0.1):.6e}")
    1.000000e-100
    """
    return _binomial(_above, k, n, p).p
