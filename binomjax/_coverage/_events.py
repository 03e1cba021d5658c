"""The ways in which an interval can stand to given proportions, which are called marks.

Where limits never fall as x grows, such an event is a run of outcomes or the tails beside it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from .._execution import Checked, xp
from .._intervals._formula import Formula
from .._intervals._method import Method
from .._layout import Layout, Row, concrete_trials, per_point
from .._prob import Prob
from .._tolerance import Bracket
from ._accepted import Run, by_search, by_table, comparable, search_is_cheaper
from ._expectation import ALL_BUT_EPS, ALL_BUT_UNDERFLOW
from ._run_tails import Tails, run_tails
from ._table import Keys, Table, surely_monotone


class Noncoverage(NamedTuple):
    """The probabilities that the whole interval lies above p, and that it lies below."""

    too_high: Array
    too_low: Array


class Event(NamedTuple):
    """Two forms of one event, or of a tuple of events."""

    holds: Any  # a function of an interval's `Keys` and a `Bracket` for each mark, or a tuple
    pick: Callable[[Tails], Any]  # its probability, as a sum of the parts that its run makes
    if_empty: float | None  # its probability where the run has no outcome, if that is fixed
    reach: float = ALL_BUT_UNDERFLOW
    is_power: bool = False  # the marks are not the true proportion

    def probability(self, run: Run, n: Checked, at: Prob) -> Any:
        value = self.pick(run_tails(*run, n, at))
        if self.if_empty != 1:
            return value
        return xp.where(run.before >= run.last, 1 + 0 * value, xp.minimum(value, 1))


def holds(keys: Keys, p: Bracket) -> Array:
    return (keys.low <= p.above) & (p.below <= keys.high)


def is_too_high(keys: Keys, p: Bracket) -> Array:
    return keys.low > p.above


def is_too_low(keys: Keys, p: Bracket) -> Array:
    return keys.high < p.below


def _excludes(keys: Keys, null: Bracket) -> Array:
    return is_too_high(keys, null) | is_too_low(keys, null)


def _lies_within(keys: Keys, a: Bracket, b: Bracket) -> Array:
    return is_too_high(keys, a) & is_too_low(keys, b)


def _inside(tails: Tails) -> Array:
    return tails.inside


COVERS = Event(holds, _inside, 0.0, ALL_BUT_EPS)
MISSES = Event(
    Noncoverage(is_too_high, is_too_low),  # pyright: ignore[reportArgumentType]
    lambda tails: Noncoverage(tails.beyond, tails.below),
    None,
)
EXCLUDES = Event(_excludes, lambda tails: tails.below + tails.beyond, 1.0, is_power=True)
LIES_WITHIN = Event(_lies_within, _inside, 0.0, is_power=True)


def joined(first: Run, second: Run | None = None) -> Run:
    """The run that one mark accepts, or the outcomes between the runs that two marks accept."""
    return first if second is None else Run(first.last, second.before + 0 * second.last)


def run_in_table(method: Method, table: Table, row: Row, *marks: Prob) -> Run:
    keys, brackets = comparable(method, table, row.n, *marks)
    return joined(*(by_table(table, keys, row, bracket) for bracket in brackets))


def run_of(method: Method, n: Checked, alpha: Checked, *marks: Prob) -> Run:
    """The `joined` run of the marks. It is NaN at an n whose limits fall somewhere."""
    if search_is_cheaper(method, n, alpha, *marks):
        assert isinstance(method, Formula)
        return joined(*(by_search(method, n, alpha, mark) for mark in marks))

    def evaluate(layout: Layout, level: Checked, row: Row, *marks: Prob) -> Run:
        table = Table.of(method, layout, level)
        if not surely_monotone(method, alpha):
            falls = xp.take(table.any_in_row(table.falls()), xp.as_index(row.number))
            row = row._replace(n=xp.where(falls, math.nan, row.n))
        return run_in_table(method, table, row, *marks)

    user = f"method {method.definition.name}"
    return per_point(evaluate, concrete_trials(n, user), alpha, *marks, model=n)
