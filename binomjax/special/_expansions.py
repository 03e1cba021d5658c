"""Three expansions of a beta tail, each for the region where it converges in fixed time."""

import math

import numpy as np
from jax import Array

from .._core._prob import Prob
from .._execution import xp
from ._density import effective_size
from ._elementary import mills_ratio, polynomial
from ._tables import TEMME

TINY_SHAPE = 0.25


def fraction_is_lower(a: Array, b: Array, lam: Array) -> Array:
    """Whether the continued fraction converges faster for the lower tail than for the upper."""
    return lam * (a + b + 5) >= 2.5 * (a - b)


def _fraction_terms(
    m: Array, a: Array, b: Array, at: Prob, lam: Array, scale: Array
) -> tuple[Array, Array]:
    """BFRAC's terms, each multiplied through by (a + 2m - 1)(a + 2m + 1)/(a + 1)²."""
    before, after = (a + (2 * m - 1)) * scale, (a + (2 * m + 1)) * scale
    earlier = xp.where(m > 1, (a + (2 * m - 3)) * scale, 1)
    shared, shifted = m * ((b - m) * at.p * scale) * after, a + (m - 1)
    numerator = shared * earlier * (shifted * scale) * ((shifted + b) * at.p)
    return numerator, shared + before * (m * after + (a + m) * scale * (lam + (1 + m) + m * at.q))


def fraction(a: Array, b: Array, at: Prob, lam: Array, wanted: Array | bool = True) -> Array:
    """The lower tail over the density in logit p (DiDonato and Morris 1992, BFRAC).

    Evaluated backward from a depth that gives full precision on the side that
    `fraction_is_lower` picks, if h < 45 or the point is √(h/5.5 - 6.5) standard deviations out.
    """
    h, scale = effective_size(a, b), 1 / (a + 1)
    if xp.is_double(a):
        deepest, depth = 40, xp.where(h < 2.5, 40, xp.where((h > 25) & (lam**2 < 2 * h), 32, 24))
    else:
        deepest, depth = 16, 16
    depth = xp.where(wanted, depth, xp.zeros_like(lam))
    rest = xp.continued_fraction(_fraction_terms, depth, deepest, a, b, at, lam, scale)
    return 1 / (a * scale * (lam + 1) + rest)


def temme_applies(h: Array, deviance: Array) -> Array:
    """Large shapes, with |η| < 0.7: a fifth of the expansion's radius of convergence."""
    return (h >= 20) & (deviance < 0.245 * h)


def temme(a: Array, b: Array, w: Array, correction: Array) -> Array:
    """The lower tail over the density in logit p, at the signed root w <= 0 (Temme 1982).

    With du/dη = Σ f_k η^k, integration by parts turns each power of η into a polynomial g_k.
    `correction` is the `stirling_correction` of a and b.
    """
    variance = 1 / effective_size(a, b)
    spread = xp.sqrt(variance)
    eta, skew = w * spread, (b - a) / (a + b)
    square = skew * skew
    older, old, power = xp.zeros_like(eta), xp.zeros_like(eta), xp.ones_like(eta)
    sums = [xp.zeros_like(eta), xp.zeros_like(eta)]  # terms odd, and even, in the skew
    for k, row in enumerate(TEMME if xp.is_double(a) else TEMME[:8]):
        older, old, power = old, power + k * variance * older, power * eta
        sums[k % 2] = sums[k % 2] + polynomial(row, square) * old
    normal = mills_ratio(-w) * spread * xp.exp(correction)
    return normal - variance * (skew * sums[0] + sums[1])


def log_scaled_beta(a: Array, b: Array) -> Array:
    """log(a B(a, b)) for a <= TINY_SHAPE, with an error in proportion to a.

    Differences of log Γ are integrals of the digamma function, taken by Gauss-Legendre.
    """
    nodes, weights = np.polynomial.legendre.leggauss(6)
    shift = a[..., None] * ((nodes + 1) / 2).astype(a.dtype) + 1
    gaps = (xp.digamma(shift) - xp.digamma(b[..., None] + shift)) * (weights / 2).astype(a.dtype)
    return a * gaps.sum(-1) + xp.log1p(a / b)


@xp.jit
def tiny_shape_upper(a: Array, b: Array, p: Array) -> Array:
    """The upper tail for a <= TINY_SHAPE and small p, where the lower one is too close to 1."""

    def add_term(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        term, total = state
        k = xp.as_float(k + 1, a)
        term = term * ((k - b) * p / k)
        return term, total + term / (a + k)

    count = math.ceil(1.1 * np.finfo(a.dtype).nmant)  # terms shrink by p <= 0.53 in the end
    _, total = xp.fori_loop(0, count, add_term, (xp.ones_like(p), xp.zeros_like(p)))
    return -xp.expm1(a * xp.log(p) - log_scaled_beta(a, b) + xp.log1p(a * total))
