"""The mean of a statistic over X ~ Binomial(n, p), and the choice of the route to it.

| route    | for                                                  | does                          |
| -------- | ---------------------------------------------------- | ----------------------------- |
| `scan`   | an event about nulls, on a large grid on the CPU     | updates two tails with each n |
| `search` | such an event, a monotone formula, and few points    | finds the run, and two tails  |
| `table`  | a concrete n                                         | two tails, or a sum           |
| `each`   | a traced n, or a level for each point on a device    | a sum, limit by limit         |
"""

import math
from functools import partial
from typing import Any, Literal

import jax
import numpy as np
from jax import Array

from .._core._outcomes import Outcomes, per_point
from .._core._prob import Prob
from .._execution import AnyArray, concrete, on_device, runs_on_cpu, xp
from .._intervals._method import Method
from ._expectation import from_table, without_table
from ._runs import by_table, comparable, odds_around, run_of, search_is_cheaper
from ._statistics import LENGTH, Statistic
from ._table import Table
from .fast import _bernstein
from .fast._ends import Grid
from .fast._grid import on_grid

_FEWEST_SCANNED = 2**15  # cells


def _is_grid(n: AnyArray, at: Prob) -> bool:
    """Whether n is one column and p one row."""
    return n.shape[1:] == (1,) and at.p.ndim > 0 and at.p.shape[:-1] in ((), (1,))


def route(
    statistic: Statistic, method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *extras: Any
) -> Literal["scan", "search", "table", "each"]:
    shapes = [leaf.shape for leaf in jax.tree.leaves((at, extras))]
    if statistic.from_tails:
        cells, fit = n.size * at.p.size, not alpha.ndim and set(shapes) <= {(), at.p.shape}
        if fit and cells >= _FEWEST_SCANNED and _is_grid(n, at):
            # No array on the way is more than twice the result, or than the longest table.
            largest = 2 * cells if xp.surely(~(n > cells)) else math.inf
            if runs_on_cpu(
                n, alpha, at, extras, elements=largest, user_function=bool(method.function)
            ):
                return "scan"
        if search_is_cheaper(method, n, alpha, *extras):
            return "search"
    own_levels = alpha.ndim and np.broadcast_shapes(n.shape, alpha.shape, *shapes) == alpha.shape
    no_table = concrete(n) is None or (own_levels and on_device(alpha) is not None)
    return "each" if no_table and method.is_pointwise else "table"


def average(
    statistic: Statistic, method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *extras: Any
) -> Any:
    """The exact mean of the statistic, for X ~ Binomial(n, at). The arguments broadcast."""
    match route(statistic, method, n, alpha, at, *extras):
        case "scan":
            at, *nulls = jax.tree.map(lambda v: v.ravel() if v.ndim else v, (at, *extras))

            def directly(n: AnyArray, at: Prob, *nulls: Prob) -> Any:
                # With one more axis it is no grid, and takes another route.
                result = average(statistic, method, n[None, None], alpha, at, *nulls)
                return jax.tree.map(lambda values: values[0, 0], result)

            return on_grid(statistic, Grid(method, alpha, at, tuple(nulls)), n.ravel(), directly)
        case "search":
            return statistic.of_run(run_of(method, n, alpha, *extras), n, at)
        case "table":
            evaluate = partial(_by_table, statistic, method, method.is_monotone_at(alpha))
            return per_point(evaluate, f"method {method.name}", n, alpha, at, *extras)
        case "each":
            if statistic.from_tails:
                eps = float(np.finfo(xp.float_dtype()).eps)
                extras = tuple(odds_around(method, eps, n, null) for null in extras)
            return without_table(statistic, method, n, alpha, at, *extras)


def _by_table(
    statistic: Statistic,
    method: Method,
    monotone: bool,
    outcomes: Outcomes,
    alpha: AnyArray,
    row: Array,
    n: Array,
    at: Prob,
    *extras: Any,
) -> Any:
    if not statistic.from_tails:
        columns = statistic.columns(method.table(outcomes, alpha))
        on_a_grid = statistic is LENGTH and _is_grid(n, at) and runs_on_cpu(columns, n, at)
        if on_a_grid and _bernstein.suits(outcomes, columns, n, at):
            return _bernstein.expected_values(outcomes, columns, row, n, at)
        return from_table(statistic, outcomes, columns, row, n, at, *extras)

    table = Table.of(method, outcomes, alpha)
    keys, *nulls = comparable(method, table, n, *extras)

    def from_run() -> Any:
        return statistic.of_run(by_table(table, row, n, keys, *nulls), n, at)

    def from_sum() -> Any:
        return from_table(statistic, outcomes, keys, row, n, at, *nulls)

    return from_run() if monotone else xp.cond(table.falls().any(), from_sum, from_run)
