"""The mean of a statistic over X ~ Binomial(n, p), and the choice of the route to it.

| route    | for                                                  | does                          |
| -------- | ---------------------------------------------------- | ----------------------------- |
| `tiles`  | an event about nulls, on a large grid on the CPU     | updates two tails with each n |
| `search` | such an event, a monotone formula, and few points    | finds the run, and two tails  |
| `table`  | a concrete n                                         | two tails, or a sum           |
| `each`   | a traced n, or a level for each point on a device    | a sum, limit by limit         |

As dense JAX, `search` and `table` update their two tails with each n too, if the points prove to
be a matrix. `fast/_traced.py` decides that, since under `vmap` it shows only later.
"""

import math
from functools import partial
from typing import Any, Literal

import jax
import numpy as np
from jax import Array

from .._core._outcomes import Outcomes, per_point
from .._core._prob import OddsRange, Prob
from .._execution import AnyArray, concrete, is_host, on_device, runs_as_dense_jax, runs_on_cpu, xp
from .._intervals._method import Method
from ._expectation import from_table, without_table
from ._runs import Index, joined, keys_for, odds_around, range_around, run_of, search_is_cheaper
from ._statistics import LENGTH, Statistic
from ._table import Table
from .fast import _bernstein
from .fast._ends import Found, Searched, Tabled, has_formula_tracker
from .fast._tiles import Grid, in_tiles
from .fast._traced import FEWEST_CELLS, chance, may_be_scanned, row_axes


def _is_grid(n: AnyArray, at: Prob) -> bool:
    """Whether n is one column and p one row."""
    return n.shape[1:] == (1,) and at.p.ndim > 0 and at.p.shape[:-1] in ((), (1,))


def _suits_tiles(method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *nulls: Prob) -> bool:
    cells = xp.size_of(n.shape + at.p.shape)
    if cells < FEWEST_CELLS or alpha.ndim or not _is_grid(n, at):
        return False
    if any(null.p.shape not in ((), at.p.shape) for null in nulls):
        return False
    # No array on the way is more than twice the result, or than the longest table.
    largest = 2 * cells if xp.surely(~(n > cells)) else math.inf
    is_users = method.has_given_limits  # and so may be traced, though no argument here is
    return runs_on_cpu(n, alpha, at, nulls, elements=largest, user_function=is_users)


def _suits_blocks(n: AnyArray, *others: Any) -> bool:
    """Whether this is work for dense JAX that could be scanned."""
    return may_be_scanned(n) and runs_as_dense_jax(n, *others)


def _has_a_null_for_each_p(at: Prob, nulls: tuple[Prob, ...]) -> bool:
    """If not, there are few runs to find, or NumPy finds them in float64 while tracing."""
    null, *others = nulls
    return not others and null.p.shape == at.p.shape and (is_host(at) or not is_host(null))


def _is_tracked(method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *nulls: Prob) -> bool:
    """Whether short scans would follow the runs by the method's formula."""
    if not (_has_a_null_for_each_p(at, nulls) and _suits_blocks(n, alpha, at, nulls)):
        return False
    return has_formula_tracker(method, alpha)


def has_shortcut_on_cpu(
    statistic: Statistic, method: Method, n: AnyArray, alpha: AnyArray, at: Prob
) -> bool:
    """Whether a grid of coverages or lengths takes a route that one CPU device has to itself."""
    if statistic is LENGTH:
        return runs_on_cpu(n, at) and _bernstein.suits(n, at)
    return _suits_tiles(method, n, alpha, at, at)


def route(
    statistic: Statistic, method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *extras: Any
) -> Literal["tiles", "search", "table", "each"]:
    if statistic.from_tails:
        if _suits_tiles(method, n, alpha, at, *extras):
            return "tiles"
        tracked = _is_tracked(method, n, alpha, at, *extras)
        scanned = tracked and row_axes(n, (alpha, at)) is not None
        if search_is_cheaper(method, n, alpha, *extras, scanned=scanned):
            return "search"
    shapes = [leaf.shape for leaf in jax.tree.leaves((at, extras))]
    own_levels = alpha.ndim and np.broadcast_shapes(n.shape, alpha.shape, *shapes) == alpha.shape
    no_table = concrete(n) is None or (own_levels and on_device(alpha) is not None)
    return "each" if no_table and method.is_pointwise else "table"


def average(
    statistic: Statistic, method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *extras: Any
) -> Any:
    """The exact mean of the statistic, for X ~ Binomial(n, at). The arguments broadcast."""
    match route(statistic, method, n, alpha, at, *extras):
        case "tiles":
            return _by_tiles(statistic, method, n, alpha, at, *extras)
        case "search":
            return _by_search(statistic, method, n, alpha, at, *extras)
        case "table":
            evaluate = partial(_by_table, statistic, method, method.is_monotone_at(alpha))
            return per_point(evaluate, f"method {method.name}", n, alpha, at, *extras)
        case "each":
            if statistic.from_tails:
                eps = float(np.finfo(xp.float_dtype()).eps)
                extras = tuple(odds_around(method, eps, n, null) for null in extras)
            return without_table(statistic, method, n, alpha, at, *extras)


def _by_tiles(
    event: Statistic, method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *nulls: Prob
) -> Any:
    def directly(n: AnyArray, at: Prob, *nulls: Prob) -> Any:
        # With more axes it is no grid, and takes another route.
        result = average(event, method, n[None, None], alpha, at, *nulls)
        return jax.tree.map(lambda values: values[0, 0], result)

    at, nulls = jax.tree.map(lambda v: v.reshape(1, -1) if v.ndim else v, (at, nulls))
    return in_tiles(Grid(event, method, alpha, at, nulls, directly), n.ravel())


def _by_search(
    event: Statistic, method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *nulls: Prob
) -> Any:
    if _is_tracked(method, n, alpha, at, *nulls):
        return chance(event, n, at, Searched(method, method.tolerance(), alpha, nulls[0]))
    run = run_of(method, n, alpha, *nulls)
    if _suits_blocks(n, at, run):
        return chance(event, n, at, Found(run))
    return event.of_run(run, n, at)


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
        if on_a_grid and _bernstein.suits(n, at) and np.isfinite(columns.sum()):
            return _bernstein.expected_values(outcomes, columns, row, n, at)
        return from_table(statistic, outcomes, columns, row, n, at, *extras)

    table = Table.of(method, outcomes, alpha)
    keys, tolerance = keys_for(method, table, *extras)

    def near_nulls() -> list[OddsRange]:
        return [range_around(tolerance, n, null) for null in extras]

    def from_run() -> Any:
        index = Index.of(table, keys)
        may_scan = _suits_blocks(n, at, extras) if is_host(keys) else may_be_scanned(n)
        if may_scan and _has_a_null_for_each_p(at, extras):
            return chance(statistic, n, at, Tabled(row, extras[0], tolerance, index))
        run = joined(*(index.run(row, n, null) for null in near_nulls()))
        return chance(statistic, n, at, Found(run)) if may_scan else statistic.of_run(run, n, at)

    def from_sum() -> Any:
        return from_table(statistic, outcomes, keys, row, n, at, *near_nulls())

    return from_run() if monotone else xp.cond(table.falls().any(), from_sum, from_run)
