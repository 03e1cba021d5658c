"""Wald limits on a transformed scale: logit, probit, complementary log-log and arcsine.

Each standard error is that of the delta method. Brown, Cai and DasGupta (2001) give the logit and
arcsine intervals. The first three scales, and their limits at x = 0 and x = n, follow Dorai-Raj's
R package binom.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from jax import Array

from .._core._prob import ANGLE, LOGARITHM, Prob, Tolerance
from .._execution import xp
from ..special._density import excess
from ..special._elementary import critical_value, mills_ratio
from ._method import Method
from ._normal import closed_form, normal_pvalue, root

# Gauss's six-point rule on [-1, 1], as Python floats so that they take the type of the work.
_NODES, _WEIGHTS = (part.tolist() for part in np.polynomial.legendre.leggauss(6))

_LARGEST_EXPONENT = 60  # float32 holds e to this power, and the limit has long since reached 0
_RIGHT_ANGLE = math.pi / 2


def all_successes(n: Array, tail: Array) -> Prob:
    """The Clopper-Pearson lower limit at x = n, the n-th root of `tail`."""
    return Prob.from_log(xp.log(tail) / n)


def _limit(interior: Callable[..., Prob], x: Array, y: Array, tail: Array) -> Prob:
    """`interior(x, y, z)`, or Clopper-Pearson at x = 0 and x = n, where the scale is infinite."""
    limit = interior(xp.where(x > 0, x, 1), xp.where(y > 0, y, 1), critical_value(tail))
    return limit.replaced(y == 0, all_successes(x + y, tail)).replaced(x == 0, 0)


def _pvalue(
    x: Array,
    y: Array,
    at: Prob,
    *,
    scale: Callable[[Prob], Array],
    standard_error: Callable[[Array, Array], Array],
    short_distance: Callable[[Prob, Array, Array], Array],
) -> Array:
    """Wald's test on a scale, and Clopper-Pearson's at x = 0 and x = n.

    The distance scale(x/n) - scale(p) cancels where p is near x/n. There it is taken from
    `short_distance(p, x/n - p, the rough distance)`.
    """
    null = at.replaced((at.p == 0) | (at.q == 0), 0.5)
    successes, failures = xp.where(x > 0, x, 1), xp.where(y > 0, y, 1)
    trials = successes + failures
    rough = scale(Prob(successes / trials, failures / trials)) - scale(null)

    extra_successes = excess(successes, failures, null)
    near = xp.abs(extra_successes) < trials * (null.p * null.q) / 4
    refined = short_distance(
        null.replaced(~near, 0.5),
        xp.where(near, extra_successes / trials, 0),
        xp.where(near, rough, 0),
    )
    pvalue = normal_pvalue(xp.where(near, refined, rough), standard_error(successes, failures))

    pvalue = xp.where(y == 0, xp.exp((x + y) * null.log()), pvalue)  # P(X = n)
    pvalue = xp.where(at.p == 0, 0, pvalue)
    return xp.where((x == 0) | (at.q == 0), 1, pvalue)


def _logit_error(x: Array, y: Array) -> Array:
    return xp.sqrt(1 / x + 1 / y)


def logit(x: Array, y: Array, tail: Array) -> Prob:
    def interior(x: Array, y: Array, z: Array) -> Prob:
        return Prob.from_logit(xp.log(x / y) - z * _logit_error(x, y))

    return _limit(interior, x, y, tail)


def logit_pvalue(x: Array, y: Array, at: Prob) -> Array:
    def short_distance(at: Prob, gap: Array, _: Array) -> Array:
        return xp.log1p(gap / at.p) - xp.log1p(-gap / at.q)

    return _pvalue(
        x, y, at, scale=Prob.logit, standard_error=_logit_error, short_distance=short_distance
    )


def _probit(at: Prob) -> Array:
    """From the smaller of p and q, which is the more exact."""
    w = xp.ndtri(xp.where(at.p > at.q, at.q, at.p))
    return xp.where(at.p > at.q, -w, w)


def _probit_error(x: Array, y: Array) -> Array:
    """The standard error of x/n, over the normal density at its probit."""
    n = x + y
    fewer = xp.where(x > y, y, x)
    # The density is the tail over Mills's ratio. exp(-w²/2) would multiply w's error by w².
    w = -xp.ndtri(fewer / n)
    return xp.sqrt(x * y / n) / fewer * mills_ratio(w)


def probit(x: Array, y: Array, tail: Array) -> Prob:
    def interior(x: Array, y: Array, z: Array) -> Prob:
        n = x + y
        w = _probit(Prob(x / n, y / n)) - z * _probit_error(x, y)
        return Prob.from_estimates(xp.ndtr(w), xp.ndtr(-w))

    return _limit(interior, x, y, tail)


def probit_pvalue(x: Array, y: Array, at: Prob) -> Array:
    def short_distance(at: Prob, gap: Array, rough: Array) -> Array:
        """One Newton step towards the distance over which the normal density adds up to `gap`."""
        w = _probit(at)

        def density(s: Array) -> Array:
            return xp.exp(-((w + s) ** 2) / 2) / math.sqrt(2 * math.pi)

        rule = zip(_NODES, _WEIGHTS, strict=True)
        terms = (weight * density(rough * (1 + node) / 2) for node, weight in rule)
        integral = rough / 2 * sum(terms)
        return rough + (gap - integral) / density(rough)

    return _pvalue(
        x, y, at, scale=_probit, standard_error=_probit_error, short_distance=short_distance
    )


def _cloglog_error(x: Array, y: Array, mirrored: Array) -> Array:
    odds_against = xp.where(mirrored, x / y, y / x)
    return xp.sqrt(odds_against / (x + y)) / xp.log1p(odds_against)


def cloglog(x: Array, y: Array, tail: Array, mirrored: Array) -> Prob:
    """On the scale log(-log p), which is not symmetric.

    So where `mirrored`, x and y are changed back, and the upper limit is found and then mirrored.
    """

    def interior(x: Array, y: Array, z: Array) -> Prob:
        hazard = xp.log1p(xp.where(mirrored, x / y, y / x))  # -log of the observed rate
        shift = xp.where(mirrored, -z, z) * _cloglog_error(x, y, mirrored)
        limit = Prob.from_log(-hazard * xp.exp(xp.minimum(shift, _LARGEST_EXPONENT)))
        return limit.mirrored_where(mirrored)

    return _limit(interior, x, y, tail)


def cloglog_pvalue(x: Array, y: Array, at: Prob, mirrored: Array) -> Array:
    def scale(at: Prob) -> Array:
        """With the sign that makes it rise with `at`."""
        value = xp.log(-at.mirrored_where(mirrored).log())
        return xp.where(mirrored, value, -value)

    def short_distance(at: Prob, gap: Array, _: Array) -> Array:
        unmirrored = at.mirrored_where(mirrored)
        sign = xp.as_float(xp.where(mirrored, -1, 1), gap)
        return -sign * xp.log1p(xp.log1p(sign * gap / unmirrored.p) / unmirrored.log())

    error = partial(_cloglog_error, mirrored=mirrored)
    return _pvalue(x, y, at, scale=scale, standard_error=error, short_distance=short_distance)


def _angle(x: Array, y: Array) -> Array:
    """arcsin √(x/(x + y)), whose standard error is 1/(2√n) at any p."""
    return xp.arctan2(root(x), root(y))


def _sine_squared(angle: Array) -> Array:
    return xp.sin(xp.clip(angle, 0, _RIGHT_ANGLE)) ** 2


def arcsine(x: Array, y: Array, tail: Array, added: float = 0) -> Prob:
    margin = critical_value(tail) / (2 * xp.sqrt(x + y))
    angle = _angle(x + added, y + added) - margin
    complement = _angle(y + added, x + added) + margin
    return Prob.from_estimates(_sine_squared(angle), _sine_squared(complement))


def arcsine_outcome(n: Array, at: Prob, z: Array, *, added: float = 0) -> Array:
    """The real x whose lower limit is p. Past a right angle, every outcome has been reached.

    Its angle is that of p plus the margin. The addition formulas need no arcsine of p.
    """
    margin = z / (2 * xp.sqrt(n))
    sine, cosine = xp.sqrt(at.p), xp.sqrt(at.q)
    margin_sine = xp.no_fuse(xp.sin(xp.minimum(margin, _RIGHT_ANGLE)))
    margin_cosine = xp.sqrt(1 - margin_sine * margin_sine)
    is_acute = cosine * margin_cosine > sine * margin_sine
    x = (n + 2 * added) * (sine * margin_cosine + cosine * margin_sine) ** 2 - added
    return xp.where(is_acute, x, n + 0.5)


def arcsine_pvalue(x: Array, y: Array, at: Prob, added: float = 0) -> Array:
    a, b = x + added, y + added
    # The sine and cosine of the difference of the angles, each times √(a + b). The sine is written
    # as a quotient in which nothing cancels.
    cross = root(a) * root(at.q) + root(b) * root(at.p)
    sine = excess(a, b, at) / xp.where(cross > 0, cross, 1)
    cosine = root(a) * root(at.p) + root(b) * root(at.q)
    return normal_pvalue(xp.arctan2(sine, cosine), 0.5 / xp.sqrt(x + y))


METHODS = (
    # At high levels, the limits of these three can fall as x grows.
    Method("logit", logit, logit_pvalue, fractional=True, error=LOGARITHM),
    Method(
        "probit",
        probit,
        probit_pvalue,
        fractional=True,
        error=Tolerance(base=10.0, per_logit=6.0, near_ends=200.0),
    ),
    Method("cloglog", cloglog, cloglog_pvalue, symmetric=False, fractional=True, error=LOGARITHM),
    closed_form("arcsine", arcsine, arcsine_outcome, arcsine_pvalue, error=ANGLE),
    closed_form(
        "anscombe",  # Anscombe (1948), whose ⅜ makes the variance of the angle more nearly constant
        arcsine,
        arcsine_outcome,
        arcsine_pvalue,
        options={"added": 3 / 8},
        error=ANGLE,
    ),
)
