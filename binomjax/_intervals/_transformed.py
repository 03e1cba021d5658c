"""Wald limits on a transformed scale: logit, probit, complementary log-log and arcsine."""

import math
from collections.abc import Callable

import numpy as np
from jax import Array

from .._core._prob import ANGLE, LOGARITHM, Prob, Tolerance
from .._execution import xp
from ..special._density import excess
from ..special._elementary import critical_value
from ._method import Method
from ._normal import closed_form, normal_pvalue, root

_NODES, _WEIGHTS = (part.tolist() for part in np.polynomial.legendre.leggauss(6))


def all_successes(n: Array, tail: Array) -> Prob:
    """The Clopper-Pearson lower limit at x = n, the n-th root of `tail`."""
    return Prob.from_log(xp.log(tail) / n)


def _limit(interior: Callable[..., Prob], x: Array, y: Array, tail: Array) -> Prob:
    """These scales are infinite at x = 0 and x = n, where Clopper-Pearson stands in."""
    limit = interior(xp.where(x > 0, x, 1), xp.where(y > 0, y, 1), critical_value(tail))
    return limit.replaced(y == 0, all_successes(x + y, tail)).replaced(x == 0, 0)


def _pvalue(
    scale: Callable[..., Array],
    close: Callable[..., Array],
    error: Callable[..., Array],
    x: Array,
    y: Array,
    at: Prob,
) -> Array:
    """Near x/n the distance on the scale cancels, and `close(p, x/n - p, distance)` mends it."""
    n, inside = x + y, at.replaced((at.p == 0) | (at.q == 0), 0.5)
    a, b = xp.where(x > 0, x, 1), xp.where(y > 0, y, 1)
    distance, gap = scale(Prob(a / (a + b), b / (a + b))) - scale(inside), excess(a, b, inside)
    near = xp.abs(gap) < (a + b) * (inside.p * inside.q) / 4
    args = inside.replaced(~near, 0.5), *(xp.where(near, v, 0) for v in (gap / (a + b), distance))
    pvalue = normal_pvalue(xp.where(near, close(*args), distance), error(a, b))
    pvalue = xp.where(y == 0, xp.exp(n * inside.log()), pvalue)
    return xp.where((x == 0) | (at.q == 0), 1, xp.where(at.p == 0, 0, pvalue))


def _logit_error(x: Array, y: Array) -> Array:
    return xp.sqrt(1 / x + 1 / y)


def logit(x: Array, y: Array, tail: Array) -> Prob:
    return _limit(
        lambda x, y, z: Prob.from_logit(xp.log(x / y) - z * _logit_error(x, y)), x, y, tail
    )


def logit_pvalue(x: Array, y: Array, at: Prob) -> Array:
    def close(at: Prob, gap: Array, _: Array) -> Array:
        return xp.log1p(gap / at.p) - xp.log1p(-gap / at.q)

    return _pvalue(Prob.logit, close, _logit_error, x, y, at)


def _probit(at: Prob) -> Array:
    w = xp.ndtri(xp.where(at.p > at.q, at.q, at.p))
    return xp.where(at.p > at.q, -w, w)


def _probit_error(x: Array, y: Array) -> Array:
    n = x + y
    w = _probit(Prob(x / n, y / n))
    return xp.sqrt(2 * math.pi * x * y / n) / n * xp.exp(w * w / 2)


def probit(x: Array, y: Array, tail: Array) -> Prob:
    def interior(x: Array, y: Array, z: Array) -> Prob:
        w = _probit(Prob(x / (x + y), y / (x + y))) - z * _probit_error(x, y)
        return Prob.from_estimates(xp.ndtr(w), xp.ndtr(-w))

    return _limit(interior, x, y, tail)


def probit_pvalue(x: Array, y: Array, at: Prob) -> Array:
    def close(at: Prob, gap: Array, rough: Array) -> Array:
        """One Newton step on the integral of the normal density, by Gauss's rule."""
        w = _probit(at)

        def density(s: Array) -> Array:
            return xp.exp(-((w + s) ** 2) / 2) / math.sqrt(2 * math.pi)

        terms = (c * density(rough * (1 + t) / 2) for t, c in zip(_NODES, _WEIGHTS, strict=True))
        return rough + (gap - rough / 2 * sum(terms)) / density(rough)

    return _pvalue(_probit, close, _probit_error, x, y, at)


def _cloglog_error(x: Array, y: Array, mirrored: Array) -> Array:
    odds = xp.where(mirrored, x / y, y / x)
    return xp.sqrt(odds / (x + y)) / xp.log1p(odds)


def cloglog(x: Array, y: Array, tail: Array, mirrored: Array) -> Prob:
    def interior(x: Array, y: Array, z: Array) -> Prob:
        hazard = xp.log1p(xp.where(mirrored, x / y, y / x))
        shift = xp.where(mirrored, -z, z) * _cloglog_error(x, y, mirrored)
        return Prob.from_log(-hazard * xp.exp(xp.minimum(shift, 60))).mirrored_where(mirrored)

    return _limit(interior, x, y, tail)


def cloglog_pvalue(x: Array, y: Array, at: Prob, mirrored: Array) -> Array:
    def scale(at: Prob) -> Array:
        value = xp.log(-at.mirrored_where(mirrored).log())
        return xp.where(mirrored, value, -value)

    def close(at: Prob, gap: Array, _: Array) -> Array:
        own, sign = at.mirrored_where(mirrored), xp.as_float(xp.where(mirrored, -1, 1), gap)
        return -sign * xp.log1p(xp.log1p(sign * gap / own.p) / own.log())

    return _pvalue(scale, close, lambda x, y: _cloglog_error(x, y, mirrored), x, y, at)


def _angle(x: Array, y: Array) -> Array:
    return xp.arctan2(root(x), root(y))


def arcsine(x: Array, y: Array, tail: Array, added: float = 0) -> Prob:
    margin = critical_value(tail) / (2 * xp.sqrt(x + y))
    angles = _angle(x + added, y + added) - margin, _angle(y + added, x + added) + margin
    return Prob.from_estimates(*(xp.sin(xp.clip(a, 0, math.pi / 2)) ** 2 for a in angles))


def arcsine_outcome(n: Array, at: Prob, z: Array, *, added: float = 0) -> Array:
    """The real x whose lower limit is p. Past a right angle, every outcome has been reached."""
    margin, sine, cosine = z / (2 * xp.sqrt(n)), xp.sqrt(at.p), xp.sqrt(at.q)
    s = xp.no_fuse(xp.sin(xp.minimum(margin, math.pi / 2)))
    c = xp.sqrt(1 - s * s)
    return xp.where(
        cosine * c > sine * s, (n + 2 * added) * (sine * c + cosine * s) ** 2 - added, n + 0.5
    )


def arcsine_pvalue(x: Array, y: Array, at: Prob, added: float = 0) -> Array:
    a, b = x + added, y + added
    # The sine of the difference of the angles, as a quotient in which nothing cancels.
    cross = root(a) * root(at.q) + root(b) * root(at.p)
    sine = excess(a, b, at) / xp.where(cross > 0, cross, 1)
    distance = xp.arctan2(sine, root(a) * root(at.p) + root(b) * root(at.q))
    return normal_pvalue(distance, 0.5 / xp.sqrt(x + y))


_ARCSINE = arcsine, arcsine_outcome, arcsine_pvalue

METHODS = (
    Method("logit", logit, logit_pvalue, monotone=False, error=LOGARITHM),
    Method("probit", probit, probit_pvalue, monotone=False, error=Tolerance(8.0, 4.0, 150.0)),
    Method("cloglog", cloglog, cloglog_pvalue, symmetric=False, monotone=False, error=LOGARITHM),
    closed_form("arcsine", _ARCSINE, error=ANGLE),
    closed_form("anscombe", _ARCSINE, {"added": 3 / 8}, error=ANGLE),
)
