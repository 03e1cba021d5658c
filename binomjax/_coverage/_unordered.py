"""The extreme over p of an event's probability, for limits in any order, to within 1e-9.

Between neighbouring endpoints the event is a fixed set S of outcomes, so its probability is a
polynomial in Bernstein form with coefficients 0 and 1, and can have an extreme anywhere inside.

In the angle θ = arcsin √p, it is f = |Πψ|², where ψ holds the roots of the binomial probabilities
and Π keeps those of S. The r-th derivative of ψ has the squared norm E[(2B - n)^2r] for
B ~ Binomial(n, ½), which is at most (2r - 1)!! n^r. By Leibniz's rule with |Π - ½| = ½, then,
|f⁗| <= 34.74 n² for every S. So on a part of a piece that is h wide, the cubic through the values
and slopes at its ends is within 34.74 n² h⁴/384 of f. Pieces are cut until that is 4e-10, the
extreme of each cubic is solved for, and f is evaluated at the best of them.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._core._outcomes import Outcomes
from .._core._prob import OddsRange, Prob
from .._execution import launch, xp
from ._candidates import Extremum, Range, least
from ._expectation import expectation, steps_for
from ._table import Table

MAX_TRIALS = 100_000

_WIDEST = (384 * 4e-10 / 34.74) ** 0.25  # h √n


class _Parts(NamedTuple):
    """The pieces of some rows, cut short."""

    places: Outcomes  # an entry for each part
    left: Prob
    right: Prob
    interior: OddsRange  # as a null: an interval holds that if it holds the whole part


def cuts_for(trials: np.ndarray, widest: float) -> tuple[Outcomes, Prob]:
    """For each n, points from 0 to 1 whose angles arcsin √p are at most `widest`/√n apart."""
    cuts = Outcomes.of(np.ceil(math.pi / 2 * np.sqrt(trials) / widest))
    sines = (np.sin(math.pi / 2 * (k / cuts.n)) ** 2 for k in (cuts.x, cuts.n - cuts.x))
    return cuts, Prob.from_estimates(*sines)


def _parts(table: Table, span: Range, rows: np.ndarray) -> _Parts:
    """Those outside the range shrink to one of its ends."""
    own = Outcomes.of(table.outcomes.trials[rows])
    entries = table.outcomes.starts[rows][own.row] + own.x.astype(int)
    cuts, at_cuts = cuts_for(own.trials, _WIDEST)
    points = table.low.take(entries), table.high.take(entries), at_cuts
    at = jax.tree.map(lambda *each: xp.concatenate(each), *points).clipped()
    row = rows[np.concatenate([own.row, own.row, cuts.row])]
    # The table's own keys, since the same odds can round differently if they are formed again.
    of_limits = [xp.take(keys, entries) for keys in table.keys]
    keys = xp.concatenate([*of_limits, table.key_of(at_cuts)])
    order = xp.lexsort((keys, row))
    at = at.replaced(keys >= xp.take(span.stop.low, row), span.last.take(row))
    at = at.replaced(keys <= xp.take(span.start.high, row), span.first.take(row))

    places = Outcomes.of(2 * own.trials + cuts.trials + 1)
    first_point = np.arange(places.x.size) + places.row
    left, right = xp.take(order, first_point), xp.take(order, first_point + 1)
    # A limit that counts as being on an end of a part does not cut it.
    start, stop = (xp.take(end, rows[places.row]) for end in (span.start.high, span.stop.low))
    after_left = xp.maximum(table.around(xp.take(keys, left)).high, start)
    before_right = xp.minimum(table.around(xp.take(keys, right)).low, stop)
    is_wide = xp.take(span.is_wide(), rows[places.row])
    interior = OddsRange(  # a range of one point is the null itself
        low=xp.where(is_wide, before_right, stop),
        high=xp.where(is_wide, after_left, start),
    )
    return _Parts(places, at.take(left), at.take(right), interior)


def _average(
    n: Array, at: Prob, weigh: Callable[[Array, Array], Array], *part: Any, lead: tuple = ()
) -> Array:
    """E[weigh(X is in S, X)], for the S of a part."""
    start, interior, keys, holds, steps = part

    def value_at(x: Array) -> Array:
        index = start + xp.as_index(x)
        return weigh(xp.as_float(holds(OddsRange(*(k[index] for k in keys)), interior), x), x)

    return expectation(value_at, n, at, steps, lead)


def _least_on_part(
    number: Array, n: Array, left: Prob, right: Prob, interior: OddsRange, *, table: Any, **how: Any
) -> tuple[Array, Array, Array]:
    """The least value of the cubic for `sign` × f, and its angle from the left and right ends."""
    (keys, starts), ends, n = table, Prob.pair(left, right), xp.pair(n, n)
    part = starts[xp.as_index(number)], interior, keys, how["holds"], how["steps"]
    mean = n * xp.minimum(ends.p, ends.q)

    def weigh(member: Array, x: Array) -> Array:
        return xp.pair(member, member * xp.where(ends.p > ends.q, mean - (n - x), x - mean))

    value, score = _average(n, ends, weigh, *part, lead=(2,)) * how["sign"]
    spread = xp.sqrt(ends.p * ends.q)
    cross = xp.sqrt(right.p * left.q) + xp.sqrt(left.p * right.q)
    width = xp.arcsin(right.minus(left) / xp.where(cross > 0, cross, 1))
    (f0, f1), (d0, d1) = value, width * 2 * score / xp.where(spread > 0, spread, 1)
    square, cube = 3 * (f1 - f0) - 2 * d0 - d1, d0 + d1 - 2 * (f1 - f0)
    root = xp.sqrt(square * square - 3 * cube * d0)
    t = xp.where(square > 0, -d0 / (square + root), (root - square) / (3 * cube))
    dip = xp.where((t > 0) & (t < 1), f0 + t * (d0 + t * (square + t * cube)), math.inf)
    at_end = xp.minimum(f0, f1) <= dip + 4 * xp.eps(dip)
    t = xp.where(at_end, xp.as_float(f1 < f0 - 4 * xp.eps(dip), t), t)
    return xp.where(at_end, xp.minimum(f0, f1), dip), t * width, (1 - t) * width


def _value(
    number: Array, n: Array, at: Prob, interior: OddsRange, *, table: Any, **how: Any
) -> Array:
    keys, starts = table
    part = starts[xp.as_index(number)], interior, keys, how["holds"], how["steps"]
    return _average(n, at, lambda member, _: member, *part)


def _turned(at: Prob, angle: Array) -> Prob:
    sin, cos, a, b = xp.sin(angle), xp.cos(angle), xp.sqrt(at.p), xp.sqrt(at.q)
    return Prob.from_estimates((a * cos + b * sin) ** 2, (b * cos - a * sin) ** 2)


def extreme(
    table: Table,
    span: Range,
    rows: np.ndarray,
    holds: Callable[[OddsRange, OddsRange], Array],
    sign: int,
) -> Extremum:
    """For these rows, the infimum (`sign` 1) or supremum (-1) of P(`holds`) over the range."""
    parts, left, right, interior = _parts(table, span, rows)
    row, still = rows[parts.row], xp.stop_gradient((left, right))
    n, steps = table.outcomes.trials[row], steps_for(table.outcomes.trials[rows].max())
    how = {"table": (table.keys, table.outcomes.starts), "holds": holds, "steps": steps}
    scores, from_left, from_right = launch(
        _least_on_part, row, n, *still, interior, sign=np.float64(sign), cost=steps / 64, **how
    )
    # Endpoints that count as equal have no piece between them.
    counts = (interior.high < interior.low) | ~xp.take(span.is_wide(), row)
    inner = _turned(still[0], from_left)
    index, _ = least(xp.where(counts, scores, math.inf), inner.p, parts.row, parts.starts)
    best = inner.replaced(from_right == 0, right).replaced(from_left == 0, left).take(index)
    interior = jax.tree.map(lambda odds: xp.take(odds, index), interior)
    value = launch(_value, rows, table.outcomes.trials[rows], best, interior, cost=0.25, **how)
    return Extremum(value, best.p)
