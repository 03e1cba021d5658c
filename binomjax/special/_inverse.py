"""Beta quantiles: a series where the shapes are large, the shared solver elsewhere."""

import math
from functools import partial

import jax
from jax import Array

from .._core._prob import Prob
from .._core._roots import implicit, solve
from .._execution import xp
from . import _density as density
from . import _expansions as expansions
from ._beta import beta_tails, far_tail, fraction_tail
from ._elementary import critical_value, log, log_deficit, polynomial
from ._tables import QUANTILE

_ONE_STEP = 0.3  # above this quality, one step finishes what the series began


@xp.jit
def _series(a: Array, b: Array, z: Array) -> Array:
    """The logit of the quantile from its Cornish-Fisher expansion in powers of h^(-1/2)."""
    variance, skew = 1 / density.effective_size(a, b), (b - a) / (a + b)
    z_squared, skew_squared = z * z, skew * skew
    terms = [
        polynomial([polynomial(row, z_squared) for row in order], skew_squared)
        for order in (QUANTILE if xp.is_double(a) else QUANTILE[:7])
    ]
    even, odd = polynomial(terms[::2], variance), polynomial(terms[1::2], variance)
    return log(a / b) + (z * xp.sqrt(variance) * even + skew * variance * odd)


def _series_quality(a: Array, b: Array, z: Array) -> Array:
    """A number Q for which the error of the float64 series is about (18 Q)^-7."""
    return density.effective_size(a, b) / (6.5 + z * z)


def cube_root_guess(a: Array, b: Array, z: Array) -> Array:
    """Paulson's (1942) approximate logit of the quantile at z <= 0; very low where it fails."""
    c, e = 1 / (9 * xp.maximum(a, 0.2)), 1 / (9 * xp.maximum(b, 0.2))
    gap = xp.maximum((1 - c) ** 2 - z * z * c, 0)
    root = gap / ((1 - c) * (1 - e) - z * xp.sqrt(gap * e + (1 - e) ** 2 * c))
    return log(a / b) + 3 * log(root)


def _log_scaled_beta(a: Array, b: Array, log_peak: Array, tiny_shapes: bool) -> Array:
    """log(a B(a, b))."""

    def log1p(t: Array) -> Array:
        return xp.where(t < 1, t - log_deficit(t, 1 + t), log(1 + t))

    value = log(a) - a * log1p(b / a) - b * log1p(a / b) - log_peak
    if tiny_shapes:
        return xp.where(a < expansions.TINY_SHAPE, expansions.log_scaled_beta(a, b), value)
    return value


def _high_order_step(
    gap: Array, ratio: Array, lam: Array, total: Array, at: Prob
) -> tuple[Array, Array]:
    """Move in u = logit p so that the log of the lower tail changes by `gap`, to fourth order.

    With R the tail over the density, du/d(log tail) = R and dR/du = 1 - R λ, so every higher
    derivative is a polynomial in quantities already at hand. Each is scaled by Newton's move.
    """
    move = gap * ratio
    curvature = total * at.p * at.q * move * move  # -dλ/du
    slope = lam * move
    first = gap - slope
    second = curvature - slope * first
    third = curvature * ((at.q - at.p) * move + 2 * first) - slope * second
    factor = 1 + first / 2 + (first**2 + second) / 6
    factor = factor + (first**3 + 4 * first * second + third) / 24
    size = xp.abs(gap) + xp.abs(slope) + xp.sqrt(curvature) + xp.abs(move)
    eps = xp.eps(gap)
    return xp.no_fuse(
        xp.where(size < 1.5, move * xp.clip(factor, 0.3, 3), move)
    ), size < 2 * eps**0.2


def _iterate(
    active: Array, a: Array, b: Array, t: Array, z: Array, series: Array, tiny_shapes: bool
) -> Array:
    """Solve for the logit of the quantile at t <= ½."""
    log_peak, log_t = density.log_peak(a, b), xp.log(t)
    close = _series_quality(a, b, z) > _ONE_STEP
    near_series = series, series - 1, series + 1, active

    def from_power_laws() -> tuple[Array, ...]:
        """Each tail lies below its power law, which brackets the root and is exact far out."""
        lower = (log_t + _log_scaled_beta(a, b, log_peak, tiny_shapes)) / a
        upper = -(xp.log1p(-t) + _log_scaled_beta(b, a, log_peak, tiny_shapes)) / b
        far = log(1 + a + b) - math.log(xp.eps(a))
        guess = xp.maximum(lower, cube_root_guess(a, b, z))
        guess = xp.where(lower < -far, lower, xp.where(upper > far, upper, guess))
        start = guess, lower - 0.5, upper + 0.5, active & (lower >= -far) & (upper <= far)
        return jax.tree.map(partial(xp.where, close), near_series, start)

    def step(u: Array) -> tuple[Array, Array]:
        at = Prob.from_logit(u)
        near = fraction_tail(a, b, at, log_peak)
        log_tail, ratio = near.lower()
        if tiny_shapes:
            tail = far_tail(a, b, at, near)
            log_tail = xp.where(near.is_lower, log_tail, log(tail))
            ratio = xp.where(near.is_lower, ratio, tail * xp.exp(-near.log_density))
        return _high_order_step(xp.no_fuse(log_t - log_tail), ratio, near.excess, a + b, at)

    return solve(step, *xp.cond((active & ~close).any(), from_power_laws, lambda: near_series))


def _residual(tiny_shapes: bool, u: Array, a: Array, b: Array, t: Array) -> Array:
    return beta_tails(a, b, Prob.from_logit(u), tiny_shapes=tiny_shapes).p - t


@xp.jit
def beta_quantile_logit(a: Array, b: Array, t: Array, *, tiny_shapes: bool = False) -> Array:
    """logit p for I_p(a, b) = t, with 0 < t < 1. A scalar t is much cheaper than an array."""
    a, b, _ = xp.broadcast_arrays(a, b, t)
    t = xp.broadcast_to(t, a.shape) if t.ndim else t
    flip = t > 0.5
    first, second, tail = xp.stop_gradient(
        (xp.where(flip, b, a), xp.where(flip, a, b), xp.where(flip, 1 - t, t))
    )
    z = -critical_value(tail)
    series, quality = _series(first, second, z), _series_quality(first, second, z)
    u = xp.where_needed(
        quality <= (5.5 if xp.is_double(a) else 2),  # beyond this the series is exact to 1e-14
        partial(_iterate, tiny_shapes=tiny_shapes),
        series,
        *(first, second, tail, z, series),
        slow=quality <= _ONE_STEP,
    )
    u = xp.no_fuse(xp.where(flip, -u, u))
    # A quantile that underflows has derivative 0, and a harmless stand-in keeps that finite.
    lost = xp.abs(u) > -math.log(xp.tiny(u)) - 1
    safe = (xp.where(lost, c, v) for c, v in zip((0, 1, 1, 0.5), (u, a, b, t), strict=True))
    return xp.where(lost, u, implicit(partial(_residual, tiny_shapes), *safe))


def beta_quantile(a: Array, b: Array, t: Array, *, tiny_shapes: bool = False) -> Prob:
    return Prob.from_logit(beta_quantile_logit(a, b, t, tiny_shapes=tiny_shapes))
