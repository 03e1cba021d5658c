"""Three expansions of a beta tail, each for the region where it converges in fixed time."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import digamma

from .._prob import Prob
from ._density import effective_size
from ._elementary import is_double, mills_ratio, polynomial
from ._tables import TEMME

TINY_SHAPE = 0.25
_UNROLL = 8


def fraction_is_lower(a: Array, b: Array, lam: Array) -> Array:
    """Whether the continued fraction converges faster for the lower tail than for the upper."""
    return lam * (a + b + 5) >= 2.5 * (a - b)


def fraction(a: Array, b: Array, at: Prob, lam: Array, wanted: Array | bool = True) -> Array:
    """The lower tail over the density in logit p (DiDonato and Morris 1992, BFRAC).

    Evaluated backward from a depth that gives full precision on the side that
    `fraction_is_lower` picks, if h < 45 or the point is √(h/5.5 - 6.5) standard deviations out.
    """
    p, q = at
    h = effective_size(a, b)
    if is_double(a):
        deepest, depth = 40, jnp.where(h < 2.5, 40, jnp.where((h > 25) & (lam**2 < 2 * h), 32, 24))
    else:
        deepest, depth = 16, jnp.full(h.shape, 16)
    depth = jnp.where(wanted, depth, 0).astype(a.dtype)
    batch_depth = jnp.max(depth, initial=0)

    def terms(top: Array, start: Array) -> Array:
        rest, after = start, 1 / (a + (2 * top + 1))
        for k in range(_UNROLL):
            m = top - k
            before = 1 / (a + (2 * m - 1))
            shared = m * ((b - m) * p * before)
            shifted = a + (m - 1)
            numerator = shared * (shifted * before) * ((shifted + b) * p)
            denominator = m + shared + (a + m) * after * (lam + (1 + m) + m * q)
            rest, after = numerator / (denominator + rest), before
        return jnp.where(top <= depth, rest, 0)

    def block(i: Array, rest: Array) -> Array:
        top = jnp.asarray(deepest - _UNROLL * i, a.dtype)
        return lax.cond(top <= batch_depth, terms, lambda _, rest: rest, top, rest)

    rest = lax.fori_loop(0, deepest // _UNROLL, block, jnp.zeros_like(lam))
    return 1 / (a / (a + 1) * (lam + 1) + rest)


def temme_applies(h: Array, deviance: Array) -> Array:
    """Large shapes, with |η| < 0.7: a fifth of the expansion's radius of convergence."""
    return (h >= 20) & (deviance < 0.245 * h)


def temme(a: Array, b: Array, w: Array, correction: Array) -> Array:
    """The lower tail over the density in logit p, at the signed root w <= 0 (Temme 1982).

    With du/dη = Σ f_k η^k, integration by parts turns each power of η into a polynomial g_k.
    `correction` is the `stirling_correction` of a and b.
    """
    variance = 1 / effective_size(a, b)
    spread = jnp.sqrt(variance)
    eta, skew = w * spread, (b - a) / (a + b)
    square = skew * skew
    older, old, power = jnp.zeros_like(eta), jnp.zeros_like(eta), jnp.ones_like(eta)
    sums = [jnp.zeros_like(eta), jnp.zeros_like(eta)]  # terms odd, and even, in the skew
    for k, row in enumerate(TEMME if is_double(a) else TEMME[:8]):
        older, old, power = old, power + k * variance * older, power * eta
        sums[k % 2] += polynomial(row, square) * old
    normal = mills_ratio(-w) * spread * jnp.exp(correction)
    return normal - variance * (skew * sums[0] + sums[1])


def log_scaled_beta(a: Array, b: Array) -> Array:
    """log(a B(a, b)) for a <= TINY_SHAPE, with an error in proportion to a.

    Differences of log Γ are integrals of the digamma function, taken by Gauss-Legendre.
    """
    nodes, weights = np.polynomial.legendre.leggauss(6)
    shift = a[..., None] * jnp.asarray((nodes + 1) / 2, a.dtype) + 1
    gaps = (digamma(shift) - digamma(b[..., None] + shift)) * jnp.asarray(weights / 2, a.dtype)
    # Added in order, since a reduction rounds differently in a large batch.
    return a * sum(jnp.unstack(gaps, axis=-1)) + jnp.log1p(a / b)


@jax.jit
def tiny_shape_upper(a: Array, b: Array, p: Array) -> Array:
    """The upper tail for a <= TINY_SHAPE and small p, where the lower one is too close to 1."""

    def add_term(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        term, total = state
        k = jnp.asarray(k, a.dtype)
        term *= (k - b) * p / k
        return term, total + term / (a + k)

    count = math.ceil(1.1 * jnp.finfo(a.dtype).nmant)  # terms shrink by p <= 0.53 in the end
    _, total = lax.fori_loop(1, count, add_term, (jnp.ones_like(p), jnp.zeros_like(p)))
    return -jnp.expm1(a * jnp.log(p) - log_scaled_beta(a, b) + jnp.log1p(a * total))
