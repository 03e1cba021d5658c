"""The public edge of `binomjax.special`."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from jax import Array

from .._core import _inputs as inputs
from .._core._prob import Prob
from .._core._types import ArrayLike
from .._execution import AnyArray, entry, launch, xp
from ._beta import beta_tails
from ._binomial import above, log_above, log_pmf, pmf
from ._inverse import beta_quantile

MAX_TRIALS = 1e15


def _kernel(first: Array, second: Array, at: Prob, *, of: Callable[..., Any]) -> Any:
    return xp.skipping_missing(of, False, (first, second, at), (1, 1, 0.5))


def _evaluate(f: Callable[..., Any], first: AnyArray, second: AnyArray, at: Prob) -> Any:
    return launch(_kernel, first, second, at, of=f, needs=inputs.library_for(at), final=True)


def _read_beta(a: Any, b: Any, name: str, value: Any) -> tuple[AnyArray, AnyArray, Prob]:
    a, b, value = inputs.aligned(a=a, b=b, **{name: value})
    a, b = inputs.read_shape("a", a, zero=True), inputs.read_shape("b", b, zero=True)
    at = inputs.read_exact_probability(name, value)
    inputs.broadcast_shape(a=a, b=b, **{name: at.p})
    return inputs.require("a", a, (a == 0) & (b == 0), "a and b must not both be 0"), b, at


def _read_binomial(
    k: Any, n: Any, p: Any, *, exact: bool = False
) -> tuple[AnyArray, AnyArray, Prob]:
    context, (k, n, p) = "the binomial distribution", inputs.aligned(k=k, n=n, p=p)
    n = inputs.read_trials(n, MAX_TRIALS, context)
    at = (inputs.read_exact_probability if exact else inputs.read_probability)("p", p)
    k = inputs.read_outcome("k", k, n, context)
    inputs.broadcast_shape(k=k, n=n, p=at.p)
    return k, n, at


def _tails(a: Array, b: Array, at: Prob) -> Prob:
    """With a shape of 0, all the mass is at one end."""
    tails = beta_tails(xp.where(a == 0, 1, a), xp.where(b == 0, 1, b), at, tiny_shapes=True)
    whole = xp.as_float(xp.where(a == 0, at.p > 0, at.q == 0), a)
    return tails.replaced((a == 0) | (b == 0), Prob.of(whole))


def _quantile(a: Array, b: Array, t: Prob) -> Array:
    edge, upper, lumped = (t.p == 0) | (t.q == 0), t.p > t.q, (a == 0) | (b == 0)
    tail = xp.where(edge, 0.5, xp.where(upper, t.q, t.p))
    own, other = (xp.where(lumped, 1, xp.where(upper, *shapes)) for shapes in ((b, a), (a, b)))
    root = beta_quantile(own, other, tail, tiny_shapes=True).mirrored_where(upper)
    # At the ends the slope is the reciprocal of the density there.
    slope = xp.stop_gradient(xp.where(own < 1, 0, xp.where(own == 1, 1 / other, math.inf)))
    at_edge = _with_slope(t.p, xp.where(edge, slope, 0))
    return xp.where(edge, at_edge, root.replaced(lumped, Prob.of(xp.as_float(b == 0, a))).p)


@xp.custom_jvp(lambda values, tangents: (values[0], tangents[0] * values[1]))
def _with_slope(value: Array, slope: Array) -> Array:
    return value


@entry
def betainc(a: ArrayLike, b: ArrayLike, x: ArrayLike) -> Array:
    """The regularised incomplete beta function I_x(a, b), the CDF of Beta(a, b).

    Differentiable in all three arguments.

    Args:
        a: The first shape.
        b: The second shape.
        x: A point in [0, 1].

    Returns:
        Probabilities, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{betainc(1e9, 1e9, 0.5):.12f}")
        0.500000000000

    References:
        DiDonato and Morris (1992) for the continued fraction, and Temme (1982) for large shapes.
    """
    return _evaluate(_tails, *_read_beta(a, b, "x", x)).p


@entry
def betaincc(a: ArrayLike, b: ArrayLike, x: ArrayLike) -> Array:
    """The complement 1 - I_x(a, b), to full relative precision however small it is.

    Args:
        a: The first shape.
        b: The second shape.
        x: A point in [0, 1].

    Returns:
        Probabilities, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{betaincc(1, 100, 0.9):.6e}")
        1.000000e-100

    References:
        DiDonato and Morris (1992) for the continued fraction, and Temme (1982) for large shapes.
    """
    return _evaluate(_tails, *_read_beta(a, b, "x", x)).q


@entry
def betaincinv(a: ArrayLike, b: ArrayLike, y: ArrayLike) -> Array:
    """The x at which I_x(a, b) = y, the quantile function of Beta(a, b).

    Differentiable in all three arguments.

    Args:
        a: The first shape.
        b: The second shape.
        y: A probability.

    Returns:
        Points in [0, 1], with the broadcast shape of the arguments.

    Example:
        >>> print(f"{betaincinv(1000, 10**9 - 999, 0.025):.9e}")
        9.389730466e-07
    """
    return _evaluate(_quantile, *_read_beta(a, b, "y", y))


@entry
def betainccinv(a: ArrayLike, b: ArrayLike, y: ArrayLike) -> Array:
    """The x at which 1 - I_x(a, b) = y, to full precision however small y is.

    Differentiable in all three arguments.

    Args:
        a: The first shape.
        b: The second shape.
        y: A probability.

    Returns:
        Points in [0, 1], with the broadcast shape of the arguments.

    Example:
        >>> print(f"{betainccinv(1, 100, 1e-100):.6f}")
        0.900000
    """
    a, b, tail = _read_beta(a, b, "y", y)
    return _evaluate(_quantile, a, b, tail.mirrored())


@entry
def binom_pmf(k: ArrayLike, n: ArrayLike, p: ArrayLike) -> Array:
    """P(X = k) for X ~ Binomial(n, p), and 0 for k outside 0..n. Differentiable in p.

    Args:
        k: A whole number, which may lie outside 0..n.
        n: The number of trials.
        p: The probability of a success.

    Returns:
        Probabilities, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{binom_pmf(2, 4, 0.5):.6f}")
        0.375000

    References:
        Loader (2000), for the saddle-point form of the probabilities.
    """
    return _evaluate(pmf, *_read_binomial(k, n, p))


@entry
def binom_cdf(k: ArrayLike, n: ArrayLike, p: ArrayLike) -> Array:
    """P(X <= k) for X ~ Binomial(n, p). Differentiable in p.

    Args:
        k: A whole number, which may lie outside 0..n.
        n: The number of trials.
        p: The probability of a success.

    Returns:
        Probabilities, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{binom_cdf(2, 4, 0.5):.6f}")
        0.687500
    """
    return _evaluate(above, *_read_binomial(k, n, p)).q


@entry
def binom_sf(k: ArrayLike, n: ArrayLike, p: ArrayLike) -> Array:
    """P(X > k) for X ~ Binomial(n, p), computed directly. Differentiable in p.

    Args:
        k: A whole number, which may lie outside 0..n.
        n: The number of trials.
        p: The probability of a success.

    Returns:
        Probabilities, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{binom_sf(99, 100, 0.1):.6e}")
        1.000000e-100
    """
    return _evaluate(above, *_read_binomial(k, n, p)).p


@entry
def binom_logpmf(k: ArrayLike, n: ArrayLike, p: ArrayLike) -> Array:
    """log P(X = k), finite wherever k is possible. Differentiable in p.

    Args:
        k: A whole number, which may lie outside 0..n.
        n: The number of trials.
        p: The probability of a success.

    Returns:
        Logarithms, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{binom_logpmf(1000, 1000, 0.1):.3f}")
        -2302.585

    References:
        Loader (2000), for the saddle-point form of the probabilities.
    """
    return _evaluate(log_pmf, *_read_binomial(k, n, p, exact=True))


@entry
def binom_logcdf(k: ArrayLike, n: ArrayLike, p: ArrayLike) -> Array:
    """log P(X <= k), finite where the probability underflows. Differentiable in p.

    Args:
        k: A whole number, which may lie outside 0..n.
        n: The number of trials.
        p: The probability of a success.

    Returns:
        Logarithms, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{binom_logcdf(0, 1000, 0.9):.3f}")
        -2302.585
    """
    count, trials, at = _read_binomial(k, n, p, exact=True)
    return _evaluate(log_above, (trials - 1.0) - count, trials, at.mirrored())


@entry
def binom_logsf(k: ArrayLike, n: ArrayLike, p: ArrayLike) -> Array:
    """log P(X > k), finite where the probability underflows. Differentiable in p.

    Args:
        k: A whole number, which may lie outside 0..n.
        n: The number of trials.
        p: The probability of a success.

    Returns:
        Logarithms, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{binom_logsf(999, 1000, 0.1):.3f}")
        -2302.585
    """
    return _evaluate(log_above, *_read_binomial(k, n, p, exact=True))
