"""Choosing, in each row, the extreme of several candidates."""

import math
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from .._core._outcomes import Outcomes
from .._core._prob import OddsRange, Prob
from .._execution import xp
from .._intervals._method import Method
from ._runs import range_around
from ._table import Table

T = TypeVar("T")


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
        tolerance = None if table.merging is None else method.tolerance(xp.eps(table.keys.low))
        start, stop = (range_around(tolerance, table.outcomes.trials, end) for end in (first, last))
        return Range(first, last, start, stop)

    def is_wide(self) -> Array:
        return self.start.high < self.stop.low

    def strictly_holds(self, odds: Array, row: Array) -> Array:
        return (xp.take(self.start.high, row) < odds) & (odds < xp.take(self.stop.low, row))


@xp.jit
def least(scores: Array, p: Array, row: Array, starts: Array) -> tuple[Array, Array]:
    """For each row, the entry with the least score, of equals the leftmost, and that score."""
    scores, p = xp.stop_gradient((scores, p))
    # Mirror images, and the many dips of an exact method to its level, differ only by rounding.
    tolerance = 1e-12 if xp.is_double(scores) else 2e-6
    best = xp.row_min(xp.where(xp.isnan(scores), math.inf, scores), row, starts)
    p = xp.where(scores <= (best + tolerance * xp.abs(best))[row], p, math.inf)
    index = xp.where(p == xp.row_min(p, row, starts)[row], xp.positions(row), row.size - 1)
    return xp.row_min(index, row, starts), best


def winners(outcomes: Outcomes, scores: Array, p: Array, values: T) -> tuple[Array, Array, T]:
    """The score, p and values of each row's `least` entry."""
    index, best = least(scores, p, outcomes.row, outcomes.starts)
    return best, *jax.tree.map(lambda leaf: xp.take(leaf, index), (p, values))


def overall(*finalists: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
    """The same among a few sets of `winners`."""
    scores, p, values = jax.tree.map(lambda *each: xp.stack(each, 1).ravel(), *finalists)
    outcomes = Outcomes.of(np.full(finalists[0][0].size, len(finalists) - 1))
    return winners(outcomes, scores, p, values)
