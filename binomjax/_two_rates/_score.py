"""The score statistic Z(t) of each contrast, which falls as t grows and rises with x1.

Each function takes a t that is not negative, or for a ratio at most 1; swapping the groups gives
the rest. The restricted estimates are roots of quadratics, which keep their relative precision.
"""

import math

from jax import Array

from .._execution import AnyArray, xp
from .._intervals._normal import root
from ._counts import Counts


def quotient(top: AnyArray, bottom: AnyArray) -> Array:
    """top/bottom for a `bottom` that is 0 only where `top` is, and there 0."""
    return top / xp.where(bottom > 0, bottom, 1)


def positive_root(a: AnyArray, b: Array, c: Array) -> Array:
    """The greater root of a x² + b x = c, for a >= 0 and c >= 0."""
    total = root(b * b + 4 * a * c) + xp.where(b > 0, b, -b)
    return quotient(xp.where(b > 0, 2 * c, total), xp.where(b > 0, total, 2 * a))


def standardised(distance: Array, variance: Array) -> Array:
    """distance/√variance. With no variance, any distance is decisive."""
    certain = xp.where(distance > 0, math.inf, xp.where(distance < 0, -math.inf, 0 * distance))
    return xp.where(variance > 0, distance / xp.sqrt(xp.where(variance > 0, variance, 1)), certain)


def _excess(counts: Counts, t: Array) -> Array:
    shortfall = counts.y1 / counts.n1 + counts.x2 / counts.n2  # of the difference from 1
    return xp.where(t > 0.5, (1 - t) - shortfall, counts.difference() - t)


def difference(counts: Counts, t: Array) -> Array:
    """p2 and q1 share 1 - t, and the likelihood is greatest where

        x2/p2 + x1/(t + p2) = y1/q1 + y2/(t + q1).

    The cubic's formula loses half its digits beside a zero cell, so this solves for the smaller
    share instead. The reciprocal of the other side is then nearly linear, and a quadratic is left.
    """
    x1, n1, x2, n2 = counts
    room, y1, y2 = 1 - t, counts.y1, counts.y2
    # Exchanging the groups, and successes with failures, keeps t and exchanges the shares.
    flip = (x2 - y1) * (1 + t) + (x1 - y2) * room > 0
    x1, n1, x2, n2 = counts.replaced(flip, Counts(y2, n2, y1, n1))
    y1, y2 = n1 - x1, n2 - x2
    successes, failures = x1 + x2, y1 + y2
    p = room * (successes / (n1 + n2)) / (1 + t)
    for _ in range(4 if xp.is_double(t) else 3):  # each squares the error
        q = room - p
        inverse = quotient(1, y1 * t + failures * q)
        height = q * (t + q) * inverse
        slope = (t + 2 * q - failures * height) * inverse
        start = height + slope * p
        linear = t + x2 * t * slope - successes * start
        p = xp.minimum(positive_root(1 + successes * slope, linear, x2 * t * start), 0.75 * room)
    return standardised(_excess(counts, t), (t + p) * (room - p) / n1 + p * (1 - p) / n2)


def ratio_excess(counts: Counts, t: Array) -> Array:
    """h1 - t h2, from the failures where those are fewer."""
    x1, n1, x2, n2 = counts
    first, second = x1 / n1, t * (x2 / n2)
    by_failures = (1 - t) - counts.y1 / n1 + t * (counts.y2 / n2)
    return xp.where((first + second > 1) & (t < 2), by_failures, first - second)


def ratio(counts: Counts, t: Array) -> Array:
    x1, n1, x2, n2 = counts
    y1, y2, room = counts.y1, counts.y2, 1 - t
    linear, square = room * (n2 + x1) - t * (y1 + y2), t * (n1 + n2)
    spread = root(linear * linear + 4 * square * room * y2)
    p = 2 * (x1 + x2) / (n2 + x1 + t * (n1 + x2) + spread)
    q = positive_root(square, linear, room * y2)
    return standardised(ratio_excess(counts, t), t * p * ((room + t * q) / n1 + t * q / n2))


def odds_ratio(counts: Counts, t: Array) -> Array:
    """Pearson's statistic against the table that has these margins and the odds ratio t."""
    x1, n1, x2, n2 = counts
    y1, y2, room = counts.y1, counts.y2, 1 - t
    successes, failures = x1 + x2, y1 + y2
    linear = (y2 - x1) + t * (n1 + successes)
    spread = root(linear * linear + 4 * room * t * n1 * successes)
    excess = quotient(2 * (x1 * y2 - t * y1 * x2), x1 + y2 + t * (y1 + x2) + spread)
    cells = (
        positive_root(room, linear, t * n1 * successes),
        positive_root(room, (x1 - y2) + t * (n2 + failures), t * n2 * failures),
        quotient(2 * n1 * failures, room * n1 + failures + t * successes + spread),
        quotient(2 * n2 * successes, room * n2 + successes + t * failures + spread),
    )
    least = xp.minimum(xp.minimum(cells[0], cells[1]), xp.minimum(cells[2], cells[3]))
    return standardised(excess, quotient(least, sum(quotient(least, cell) for cell in cells)))


def paired(counts: Counts, t: Array) -> Array:
    """Tango (1998)."""
    b, n, c, _ = counts
    room, weight = 1 - t, 2 * n - b + c
    linear = xp.where(t > 0.5, 2 * (n - b) - weight * room, weight * t - (b + c))
    p_only2 = positive_root(2 * n, linear, c * t * room)
    return standardised(_excess(counts, t), (2 * p_only2 + t * room) / n)
