"""Choosing, in each row, the extreme of several candidates."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._core._outcomes import Outcomes
from .._core._prob import OddsRange, Prob
from .._execution import xp
from .._intervals._method import Method
from ._runs import range_around
from ._table import Table

# Mirror images, and the many dips of an exact method to its level, differ only by rounding.
# Scores that are this close, relatively, count as equal.
_DOUBLE_TIE = 1e-12
_SINGLE_TIE = 2e-6


class Extremum(NamedTuple):
    """An extreme of coverage over p.

    Attributes:
        value: The infimum or the supremum.
        p: The smallest p at which it is reached or approached.
    """

    value: Array
    p: Array


class Range(NamedTuple):
    """For each row, the ends of the range of p and the keys that count as equal to them."""

    first: Prob
    last: Prob
    start: OddsRange
    stop: OddsRange

    @staticmethod
    def of(method: Method, table: Table, first: Prob, last: Prob) -> "Range":
        # With no `merging`, the limits are their own keys and have no tolerance.
        tolerance = None if table.merging is None else method.tolerance(xp.eps(table.keys.low))
        start = range_around(tolerance, table.outcomes.trials, method.as_compared(first))
        stop = range_around(tolerance, table.outcomes.trials, method.as_compared(last))
        return Range(first, last, start, stop)

    def is_wide(self) -> Array:
        """Whether its ends count as different points."""
        return self.start.high < self.stop.low

    def strictly_holds(self, odds: Array, row: Array) -> Array:
        """Whether a key lies inside the range of its row, and counts as neither end."""
        return (xp.take(self.start.high, row) < odds) & (odds < xp.take(self.stop.low, row))


class Finalist(NamedTuple):
    """For each row, the best point of some kind. The least score wins."""

    score: Array
    p: Array
    details: Any  # a pytree of whatever else the caller needs to know of the winner


@xp.jit
def least(scores: Array, p: Array, row: Array, starts: Array) -> tuple[Array, Array]:
    """For each row, the entry with the least score, of equals the leftmost, and that score."""
    scores, p = xp.stop_gradient((scores, p))
    tie = _DOUBLE_TIE if xp.is_double(scores) else _SINGLE_TIE
    best = xp.row_min(xp.where(xp.isnan(scores), math.inf, scores), row, starts)
    is_tied = scores <= (best + tie * xp.abs(best))[row]
    p = xp.where(is_tied, p, math.inf)
    is_leftmost = p == xp.row_min(p, row, starts)[row]
    # The others get the last entry of all, which can be indexed if a row has no winner.
    index = xp.where(is_leftmost, xp.positions(row), row.size - 1)
    return xp.row_min(index, row, starts), best


def winners(outcomes: Outcomes, scores: Array, p: Array, details: Any) -> Finalist:
    """Each row's `least` entry."""
    index, best = least(scores, p, outcomes.row, outcomes.starts)
    p, details = jax.tree.map(lambda leaf: xp.take(leaf, index), (p, details))
    return Finalist(best, p, details)


def overall(finalists: list[Finalist]) -> Finalist:
    """The best of a few finalists, in each row."""
    # They are laid out as a table is, with a row of one entry for each finalist.
    entries = jax.tree.map(lambda *each: xp.stack(each, 1).ravel(), *finalists)
    rows = finalists[0].score.size
    layout = Outcomes.of(np.full(rows, len(finalists) - 1))
    return winners(layout, entries.score, entries.p, entries.details)
