"""The probability of an event, and the choice of the route to it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from .. import _inputs as inputs
from .._execution import Checked, concrete, float_dtype, is_grid, xp
from .._intervals._method import Method
from .._layout import Layout, Row, concrete_trials, per_point
from .._prob import Prob
from .._tolerance import Bracket
from . import _expectation as expectation
from ._accepted import bracket_for, by_table, comparable, search_is_cheaper
from ._events import Event, joined, run_of
from ._table import Keys, Table, read_table_trials, surely_monotone
from .fast._ends import Grid
from .fast._grid import FEWEST_CELLS, on_grid

MAX_SEARCH = 1e12


def _indicator(keys: Keys, at: Prob, *brackets: Bracket, holds: Callable[..., Array]) -> Array:
    value = xp.as_float(holds(keys, *brackets), at.p)
    return xp.where(xp.isnan(keys.low + keys.high), math.nan, value)


def read_event_trials(
    n: Any, method: Method, alpha: Checked, user: str, name: str = "n"
) -> Checked:
    """A traced level is taken on trust here; the search gives NaN if it is out of order."""
    traced = concrete(xp.stop_gradient(alpha)) is None
    if method.definition.monotone if traced else surely_monotone(method, alpha):
        limit, context = min(MAX_SEARCH, method.definition.max_n), method.definition.name
        return inputs.read_trials(n, limit, f"{user} with method {context}", name=name)
    return read_table_trials(n, method, user, name=name)


def probability(
    event: Event, method: Method, n: Checked, alpha: Checked, at: Prob, *marks: Prob
) -> Any:
    """P(event) for X ~ Binomial(n, at), where the event refers to the proportions `marks`."""

    def directly(n: Checked, at: Prob, *marks: Prob) -> Any:
        return _at_each_point(event, method, n, alpha, at, *marks)

    fits = not alpha.ndim and all(mark.p.shape in ((), at.p.shape) for mark in marks)
    if not (fits and n.size * at.p.size >= FEWEST_CELLS and is_grid(n, at, marks, alpha)):
        return directly(n, at, *marks)
    at, *flat = jax.tree.map(lambda v: v.ravel() if v.ndim else v, (at, *marks))
    return on_grid(event, Grid(method, alpha, at, tuple(flat)), n.ravel(), directly)


def _at_each_point(
    event: Event, method: Method, n: Checked, alpha: Checked, at: Prob, *marks: Prob
) -> Any:
    """Two tails where the limits are monotone, and otherwise a sum over the outcomes."""
    if search_is_cheaper(method, n, alpha, *marks):
        return event.probability(run_of(method, n, alpha, *marks), n, at)

    def summed(average: Callable[..., Array], *args: Any) -> Any:
        term = partial(expectation.Term, Keys.of, _indicator, reach=event.reach, compares=True)
        return jax.tree.map(lambda holds: average(term({"holds": holds}), *args), event.holds)

    if expectation.table_cannot_serve(method, n, alpha, (at, marks)):
        tolerance = method.tolerance(float(np.finfo(float_dtype()).eps))
        brackets = (bracket_for(n, mark, tolerance) for mark in marks)
        return summed(expectation.without_table, method, n, alpha, at, *brackets)

    def evaluate(layout: Layout, level: Checked, row: Row, at: Prob, *marks: Prob) -> Any:
        table = Table.of(method, layout, level)
        keys, brackets = comparable(method, table, row.n, *marks)

        def from_runs() -> Any:
            run = joined(*(by_table(table, keys, row, bracket) for bracket in brackets))
            return event.probability(run, row.n, at)

        def from_sum() -> Any:
            return summed(expectation.from_table, layout, keys, row, at, *brackets)

        if surely_monotone(method, alpha):
            return from_runs()
        return xp.cond(table.falls().any(), from_sum, from_runs)

    user = f"method {method.definition.name}"
    return per_point(evaluate, concrete_trials(n, user), alpha, at, *marks, model=n)
