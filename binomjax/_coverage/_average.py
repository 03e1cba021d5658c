"""The mean of a statistic over X ~ Binomial(n, p), and the choice of the route to it.

| route     | for                                               | does                          |
| --------- | ------------------------------------------------- | ----------------------------- |
| `tiles`   | an event about nulls, on a large grid on the CPU  | updates two tails with each n |
| `search`  | such an event, a monotone formula, and few points | finds the run, and two tails  |
| `tracked` | the same as dense JAX, if a scan can follow the   | `search`, but a scan needs it |
|           | runs by the method's formula                      | in only a few rows            |
| `table`   | a concrete n                                      | two tails, a product or a sum |
| `each`    | a traced n, or a level for each point on a device | a sum, limit by limit         |

As dense JAX, `search`, `tracked` and `table` update their two tails with each n too, if the points
prove to be a matrix. `fast/_traced.py` decides that, since under `vmap` it shows only later.
"""

import math
from functools import partial, reduce
from typing import Any, Literal

import jax
import numpy as np
from jax import Array

from .._core._outcomes import Outcomes, per_point
from .._core._prob import OddsRange, Prob
from .._execution import (
    AnyArray,
    concrete,
    is_host,
    no_accelerator,
    on_device,
    runs_as_dense_jax,
    runs_on_cpu,
    xp,
)
from .._intervals._method import Method
from ._expectation import from_table, value_of, without_table
from ._grid import as_matrices
from ._runs import Index, keys_for, odds_around, range_around, run_of, search_is_cheaper
from ._statistics import LENGTH, Statistic
from ._table import Table
from .fast import _product
from .fast._ends import Found, Searched, Tabled, has_formula_tracker
from .fast._plan import Grid
from .fast._tiles import in_tiles
from .fast._traced import FEWEST_CELLS, chance, may_be_scanned, row_axes


def _is_grid(n: AnyArray, at: Prob) -> bool:
    """Whether n is one column and p one row."""
    return n.shape[1:] == (1,) and at.p.ndim > 0 and at.p.shape[:-1] in ((), (1,))


def _suits_tiles(method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *nulls: Prob) -> bool:
    """Whether this is a large grid at one level, for NumPy arrays on the CPU."""
    cells = xp.size_of(n.shape + at.p.shape)
    if cells < FEWEST_CELLS or alpha.ndim or not _is_grid(n, at):
        return False
    # Each null must be a scalar, or a row as p is.
    if any(null.p.shape not in ((), at.p.shape) for null in nulls):
        return False
    # No array on the way is more than twice the result, or than the longest table.
    largest = 2 * cells if xp.surely(~(n > cells)) else math.inf
    # A user's limits may be traced, though no argument here is.
    given = method.has_given_limits
    return runs_on_cpu(n, alpha, at, nulls, work=cells, elements=largest, user_function=given)


def _suits_blocks(n: AnyArray, *others: Any) -> bool:
    """Whether this is work for dense JAX that could be scanned."""
    return may_be_scanned(n) and runs_as_dense_jax(n, *others)


def _has_a_null_for_each_p(at: Prob, nulls: tuple[Prob, ...]) -> bool:
    """If not, there are few runs to find, or NumPy finds them in float64 while tracing."""
    null, *others = nulls
    if others or null.p.shape != at.p.shape:
        return False
    return is_host(at) or not is_host(null)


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
        return is_host(n, at) and _product.suits(n.ravel(), at)
    return _suits_tiles(method, n, alpha, at, at)


def _can_have_no_table(method: Method, n: AnyArray, alpha: AnyArray, *points: Any) -> bool:
    """Whether n is traced, or a level on a device would take a row of its own for every point."""
    if concrete(n) is None:
        return True
    if method.function and concrete(alpha) is not None:
        return False  # only with a table does its float32 stay out of the comparisons and the sums
    shapes = [leaf.shape for leaf in jax.tree.leaves(points)]
    own_levels = alpha.ndim and np.broadcast_shapes(n.shape, alpha.shape, *shapes) == alpha.shape
    return bool(own_levels and on_device(alpha) is not None)


def route(
    statistic: Statistic, method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *extras: Any
) -> Literal["tiles", "search", "tracked", "table", "each"]:
    if statistic.from_tails:  # an event, whose extras are its nulls
        if _suits_tiles(method, n, alpha, at, *extras):
            return "tiles"
        tracked = _is_tracked(method, n, alpha, at, *extras)
        scanned = tracked and row_axes(n, per_column=(alpha, at)) is not None
        if search_is_cheaper(method, n, alpha, *extras, scanned=scanned):
            return "tracked" if tracked else "search"
    if _can_have_no_table(method, n, alpha, at, extras) and method.is_pointwise:
        return "each"
    return "table"  # which refuses a traced n


def average(
    statistic: Statistic, method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *extras: Any
) -> Any:
    """The exact mean of the statistic, for X ~ Binomial(n, at). The arguments broadcast."""
    if statistic.from_tails:
        extras = tuple(map(method.as_compared, extras))
    return as_matrices(partial(_by_route, statistic, method), n, alpha, at, *extras)


def _by_route(
    statistic: Statistic, method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *extras: Any
) -> Any:
    match route(statistic, method, n, alpha, at, *extras):
        case "tiles":
            return _by_tiles(statistic, method, n, alpha, at, *extras)
        case "search":
            return _by_search(statistic, method, n, alpha, at, *extras)
        case "tracked":
            (null,) = extras
            return chance(statistic, n, at, Searched(method, method.tolerance(), alpha, null))
        case "table":
            if statistic.from_tails:
                monotone = method.is_monotone_at(alpha)
                evaluate = partial(_event_by_table, statistic, method, monotone=monotone)
            else:
                evaluate = partial(_sum_by_table, statistic, method)
            return per_point(evaluate, f"method {method.name}", n, alpha, at, *extras)
        case "each":
            if statistic.from_tails:
                # The tolerance is that of the type which the limits will be computed in.
                dtype = xp.users_dtype() if method.function else xp.float_dtype()
                eps = float(np.finfo(dtype).eps)
                extras = tuple(odds_around(method, eps, n, null) for null in extras)
            return without_table(statistic, method, n, alpha, at, *extras)


def _by_tiles(
    event: Statistic, method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *nulls: Prob
) -> Any:
    def directly(n: AnyArray, at: Prob, *nulls: Prob) -> Any:
        # With more axes it is no grid, and takes another route.
        result = _by_route(event, method, n[None, None], alpha, at, *nulls)
        return jax.tree.map(lambda values: values[0, 0], result)

    def as_row(values: AnyArray) -> AnyArray:
        return values.reshape(1, -1) if values.ndim else values

    at, nulls = jax.tree.map(as_row, (at, nulls))
    with no_accelerator():  # a padded tile can be more work than the whole grid
        return in_tiles(Grid(event, method, alpha, at, nulls, directly), n.ravel())


def _by_search(
    event: Statistic, method: Method, n: AnyArray, alpha: AnyArray, at: Prob, *nulls: Prob
) -> Any:
    run = run_of(method, n, alpha, *nulls)
    if _suits_blocks(n, at, run):
        return chance(event, n, at, Found(run))
    return event.of_run(run, n, at)


def _sum_by_table(
    statistic: Statistic,
    method: Method,
    outcomes: Outcomes,
    alpha: AnyArray,
    row: Array,
    n: Array,
    at: Prob,
    *extras: Any,
) -> Any:
    """For `per_point`: the mean of a statistic that no run gives, such as the length."""
    columns = statistic.columns(method.table(outcomes, alpha))
    is_one_table = not any(leaf.ndim for leaf in jax.tree.leaves(extras))  # for every p
    is_matrix = is_host(row, n) and _is_grid(n, at) and at.p.ndim == 1
    if is_one_table and is_matrix and _product.suits(outcomes.trials, at, (columns, extras)):
        values = value_of(statistic, columns, extras)
        # A missing width leaves every value missing.
        values = reduce(xp.nan_where_nan, xp.stop_gradient(extras), values)
        return _product.means(outcomes, values, row, n, at, is_event=statistic.is_event)
    return from_table(statistic, outcomes, columns, row, n, at, *extras)


def _event_by_table(
    event: Statistic,
    method: Method,
    outcomes: Outcomes,
    alpha: AnyArray,
    row: Array,
    n: Array,
    at: Prob,
    *nulls: Prob,
    monotone: bool,
) -> Any:
    """For `per_point`: two tails if the limits are in order, and otherwise a sum."""
    table = Table.of(method, outcomes, alpha)
    keys, tolerance = keys_for(method, table, *nulls)

    def near_nulls() -> list[OddsRange]:
        """A function, since a scan does without these, which have a value for every point."""
        return [range_around(tolerance, n, null) for null in nulls]

    def from_run() -> Any:
        index = Index.of(table, keys)
        # Keys that JAX holds make this work for dense JAX, whatever the points are.
        may_scan = _suits_blocks(n, at, nulls) if is_host(keys) else may_be_scanned(n)
        if may_scan and _has_a_null_for_each_p(at, nulls):
            return chance(event, n, at, Tabled(row, nulls[0], tolerance, index))
        run = index.joined_run(row, n, near_nulls())
        if may_scan:
            return chance(event, n, at, Found(run))
        return event.of_run(run, n, at)

    def from_sum() -> Any:
        return from_table(event, outcomes, keys, row, n, at, *near_nulls())

    if monotone:
        return from_run()
    falls = table.falls().any()
    if concrete(falls) is None:
        # Reverse mode would fill the sum's record of every step, even where that is not taken.
        return xp.cond(falls, jax.checkpoint(from_sum), from_run)
    return from_sum() if falls else from_run()
