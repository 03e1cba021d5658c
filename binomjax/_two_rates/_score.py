"""The score statistic Z(t) of each contrast, which falls as t grows and rises with x1.

Z is the distance of the data from the contrast t, over its standard error at the restricted
estimates: the most likely p1 and p2 that have that contrast. h1 and h2 are the observed rates,
y1 and y2 the failures, and q1 and q2 the complements of p1 and p2.

Each function takes a t that is not negative, or for a ratio at most 1; swapping the groups gives
the rest. The restricted estimates are roots of quadratics, which keep their relative precision.
"""

import math

from jax import Array

from .._execution import AnyArray, xp
from .._intervals._normal import root
from .._intervals._restricted import quotient
from ._counts import Counts

# For the restricted estimates of a difference. Each step squares the error.
_STEPS_IN_FLOAT64 = 4
_STEPS_IN_FLOAT32 = 3


def positive_root(a: AnyArray, b: Array, c: Array) -> Array:
    """The greater root of a x² + b x = c, for a >= 0 and c >= 0.

    Of the formula's two forms, this takes the one that adds |b| to the square root.
    """
    total = root(b * b + 4 * a * c) + xp.where(b > 0, b, -b)
    top = xp.where(b > 0, 2 * c, total)
    bottom = xp.where(b > 0, total, 2 * a)
    return quotient(top, bottom)


def standardised(distance: Array, variance: Array) -> Array:
    """distance/√variance. With no variance, any distance is decisive."""
    zero_or_nan = 0 * distance  # a missing distance stays missing
    decisive = xp.where(distance > 0, math.inf, xp.where(distance < 0, -math.inf, zero_or_nan))
    varies = variance > 0
    return xp.where(varies, distance / xp.sqrt(xp.where(varies, variance, 1)), decisive)


def _difference_excess(counts: Counts, t: Array) -> Array:
    """h1 - h2 - t. Near 1, the distances of both from 1 have the more digits."""
    shortfall = counts.y1 / counts.n1 + counts.x2 / counts.n2  # of h1 - h2 from 1
    return xp.where(t > 0.5, (1 - t) - shortfall, counts.difference() - t)


def difference(counts: Counts, t: Array) -> Array:
    """p2 and q1 share 1 - t, and the likelihood is greatest where

        x2/p2 + x1/(t + p2) = y1/q1 + y2/(t + q1).

    The cubic's formula loses half its digits beside a zero cell, so this solves for the smaller
    share instead.
    """
    x1, n1, x2, n2 = counts
    y1, y2 = counts.y1, counts.y2
    room = 1 - t
    # This compares the equation's two sides at equal shares.
    p2_is_larger = (x2 - y1) * (1 + t) + (x1 - y2) * room > 0
    # Exchanging the groups, and successes with failures, keeps t and exchanges the shares.
    ordered = counts.replaced(p2_is_larger, Counts(y2, n2, y1, n1))
    p2 = _smaller_share(ordered, t, room)
    variance = (t + p2) * (room - p2) / ordered.n1 + p2 * (1 - p2) / ordered.n2
    return standardised(_difference_excess(counts, t), variance)


def _smaller_share(counts: Counts, t: Array, room: Array) -> Array:
    """The p2 that solves the equation of `difference`, given that it is at most q1.

    The reciprocal of the right side is then nearly linear. Each step puts its tangent in its place,
    which leaves a quadratic.
    """
    x1, n1, x2, n2 = counts
    y1, y2 = counts.y1, counts.y2
    successes = x1 + x2
    failures = y1 + y2
    p2 = room * (successes / (n1 + n2)) / (1 + t)  # which is the root at t = 0
    for _ in range(_STEPS_IN_FLOAT64 if xp.is_double(t) else _STEPS_IN_FLOAT32):
        q1 = room - p2
        # The reciprocal is q1 (t + q1)/(y1 t + failures q1). Its tangent is intercept - slope p2.
        inverse = quotient(1, y1 * t + failures * q1)
        height = q1 * (t + q1) * inverse
        slope = (t + 2 * q1 - failures * height) * inverse
        intercept = height + slope * p2
        # p2 (t + p2) = (x2 t + successes p2)(intercept - slope p2)
        linear = t + x2 * t * slope - successes * intercept
        p2 = positive_root(1 + successes * slope, linear, x2 * t * intercept)
        # The root is at most half the room. A step that overshoots must leave q1 positive.
        p2 = xp.minimum(p2, 0.75 * room)
    return p2


def ratio_excess(counts: Counts, t: Array) -> Array:
    """h1 - t h2, from the failures where those are fewer."""
    x1, n1, x2, n2 = counts
    first = x1 / n1
    second = t * (x2 / n2)
    by_failures = (1 - t) - counts.y1 / n1 + t * (counts.y2 / n2)
    # For a large t, the terms of that form would cancel in their turn.
    use_failures = (first + second > 1) & (t < 2)
    return xp.where(use_failures, by_failures, first - second)


def ratio(counts: Counts, t: Array) -> Array:
    """p1 = t p2. Either of p2 and q2 may be tiny, so each comes from a quadratic of its own."""
    x1, n1, x2, n2 = counts
    y1, y2 = counts.y1, counts.y2
    room = 1 - t
    # leading q2² + linear q2 = room y2. The quadratic in p2 has the same discriminant.
    leading = t * (n1 + n2)
    linear = room * (n2 + x1) - t * (y1 + y2)
    spread = root(linear * linear + 4 * leading * room * y2)
    p2 = 2 * (x1 + x2) / (n2 + x1 + t * (n1 + x2) + spread)
    q2 = positive_root(leading, linear, room * y2)
    q1 = room + t * q2
    variance = t * p2 * (q1 / n1 + t * q2 / n2)  # p1 q1/n1 + t² p2 q2/n2
    return standardised(ratio_excess(counts, t), variance)


def odds_ratio(counts: Counts, t: Array) -> Array:
    """Pearson's statistic against the fitted cells, which have these margins and the odds ratio t.

    Any of the four may be tiny, and so may x1 less its fit. So none is found from another by
    subtraction: each solves a quadratic of its own, and all those have one discriminant.
    """
    x1, n1, x2, n2 = counts
    y1, y2 = counts.y1, counts.y2
    room = 1 - t
    successes = x1 + x2
    failures = y1 + y2
    linear = (y2 - x1) + t * (n1 + successes)
    spread = root(linear * linear + 4 * room * t * n1 * successes)
    excess = quotient(2 * (x1 * y2 - t * y1 * x2), x1 + y2 + t * (y1 + x2) + spread)

    fitted_x1 = positive_root(room, linear, t * n1 * successes)
    fitted_y2 = positive_root(room, (x1 - y2) + t * (n2 + failures), t * n2 * failures)
    fitted_y1 = quotient(2 * n1 * failures, room * n1 + failures + t * successes + spread)
    fitted_x2 = quotient(2 * n2 * successes, room * n2 + successes + t * failures + spread)

    # The variance is 1/Σ(1/cell). Scaled by the least cell, no reciprocal overflows.
    least = xp.minimum(xp.minimum(fitted_x1, fitted_y2), xp.minimum(fitted_y1, fitted_x2))
    cells = fitted_x1, fitted_y2, fitted_y1, fitted_x2
    variance = quotient(least, sum(quotient(least, cell) for cell in cells))
    return standardised(excess, variance)


def paired(counts: Counts, t: Array) -> Array:
    """Tango (1998). The restricted p_only2 solves 2n p² + linear p = only2 t (1 - t)."""
    only1, n, only2, _ = counts
    room = 1 - t
    weight = 2 * n - only1 + only2
    # Two forms of one number. Near t = 1, the first does not cancel.
    linear = xp.where(t > 0.5, 2 * (n - only1) - weight * room, weight * t - (only1 + only2))
    p_only2 = positive_root(2 * n, linear, only2 * t * room)
    variance = (2 * p_only2 + t * room) / n
    return standardised(_difference_excess(counts, t), variance)
