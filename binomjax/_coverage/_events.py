"""The probability that the interval stands in some relation to given proportions.

Where limits never fall as x grows, such an event is a run of outcomes or its complement, and
costs two tails. Otherwise it is a sum over the outcomes.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .. import _inputs as inputs
from .._execution import Checked, concrete, float_dtype, xp
from .._intervals._formula import Formula
from .._intervals._method import Method
from .._layout import Layout, Row, concrete_trials, per_point
from .._prob import Prob
from .._proportion import Bracket, Proportion
from . import _expectation as expectation
from ._accepted import bracket_for, by_search, by_table, search_is_cheaper
from ._table import Keys, Table, read_table_trials, surely_monotone

MAX_SEARCH = 1e12


class Event(NamedTuple):
    """Two forms of one event, which refers to one or more proportions."""

    holds: Any  # a function of an interval's `Keys` and a `Bracket` for each, or a tuple of those
    from_runs: Callable[..., Any]  # of n, the true p, and a `Run` for each
    reach: float = expectation.ALL_BUT_EPS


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
    event: Event, method: Method, n: Checked, alpha: Checked, at: Prob, *marks: Proportion
) -> Any:
    """P(event) for X ~ Binomial(n, at), where the event refers to the proportions `marks`."""
    shapes = (leaf.shape for leaf in jax.tree.leaves((n, alpha, marks)))
    if search_is_cheaper(method, n, alpha, math.prod(np.broadcast_shapes(*shapes))):
        assert isinstance(method, Formula)
        return event.from_runs(n, at, *(by_search(method, n, alpha, mark) for mark in marks))

    def summed(average: Callable[..., Array], *args: Any) -> Any:
        def one(holds: Callable[..., Array]) -> Array:
            return average(
                expectation.Term(Keys.of, _indicator, {"holds": holds}, event.reach), *args
            )

        return jax.tree.map(one, event.holds)

    if expectation.table_cannot_serve(method, n, alpha, (at, marks)):
        brackets = (bracket_for(method, np.zeros((), float_dtype()), n, mark) for mark in marks)
        return summed(expectation.without_table, method, n, alpha, at, *brackets)

    def evaluate(layout: Layout, level: Checked, row: Row, at: Prob, *marks: Proportion) -> Any:
        table = Table.of(method, layout, level)
        brackets = [bracket_for(method, table.keys.low, row.n, mark) for mark in marks]

        def from_runs() -> Any:
            return event.from_runs(row.n, at, *(by_table(table, row, each) for each in brackets))

        def from_sum() -> Any:
            return summed(expectation.from_table, layout, table.keys, row, at, *brackets)

        if surely_monotone(method, alpha):
            return from_runs()
        return xp.cond(table.falls().any(), from_sum, from_runs)

    user = f"method {method.definition.name}"
    return per_point(evaluate, concrete_trials(n, user), alpha, at, *marks, model=n)
