"""The run of outcomes whose intervals hold p, for limits that never fall as x grows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from .._execution import Checked, concrete, elementwise, is_host, xp
from .._intervals._formula import Formula, Rule
from .._intervals._method import Definition, Limits, Method
from .._layout import Row
from .._prob import Prob
from .._roots import last_true
from .._tolerance import Bracket, Tolerance
from ..special._elementary import critical_value
from ._table import MAX_TABLE, Keys, Table, surely_monotone

_EXACT_TABLE = 2**19
"""Up to this much work, a float32 p gets a table in float64, though a search might be quicker."""


class Run(NamedTuple):
    """The outcomes with before < x <= last: the papers' m0 is `before` + 1, and m1 is `last`."""

    before: Array
    last: Array


def farthest_odds(tolerance: Tolerance, mark: Prob, n: Checked, failures: Checked) -> Array:
    """The odds of the highest lower limit that is at or below `mark`, or the same for failures."""
    bracket = tolerance.bracket(mark, n)
    return xp.where(failures, bracket.mirrored().above, bracket.above)


def end_between(x: Array, n: Array, z: Array) -> tuple[Array, Array]:
    """The least and the most that the last outcome up to a computed real `x` can be."""
    doubt = xp.eps(x) ** 0.5 + 32 * xp.eps(x) * (x + z * z)
    return xp.clip(xp.floor(x - doubt), -1, n), xp.clip(xp.floor(x + doubt), -1, n)


def _search(
    n: Array,
    mark: Prob,
    *,
    alpha: Array,
    rule: Rule,
    outcome_at: Callable[..., Array],
    exact: bool,
    tail_at: Callable[..., Prob] | None,
    tolerance: Tolerance,
) -> Run:
    """The last x whose lower limit has been reached, and the same for the failures."""

    def search(n: Array, mark: Prob, alpha: Array) -> Run:
        two_sided, tail = rule.alternative == "two-sided", rule.tail(alpha)
        upper = xp.sides(n.ndim) if two_sided else np.bool_(rule.alternative == "less")
        odds = xp.kept(farthest_odds(tolerance, mark, n, upper))
        at, z = Prob.from_odds(odds), critical_value(tail)

        def reached(x: Array) -> Array:
            if tail_at is None:
                return rule.lower_limit(x, n - x, alpha, upper).odds() <= odds
            beyond = tail_at(x, n - x, at, *rule.params)
            return xp.where(tail > 0.5, beyond.q <= 1 - tail, beyond.p >= tail)

        x = xp.kept(outcome_at(n, at, z, *rule.params))
        least, most = xp.full_like(x, -1), n
        if exact:
            sure = (z > 0) & (at.p > 0) & (at.q > 0)
            first, last = end_between(x, n, z)
            least, most = xp.where(sure, first, least), xp.where(sure, last, most)
        last = last_true(reached, x + 0.5, least, most)
        if two_sided:
            return Run((n - last[1]) - 1, last[0])
        return Run((n - last) - 1, n) if upper else Run(xp.full_like(n, -1), last)

    rule, n, mark, alpha = xp.stop_gradient((rule, n, mark, alpha))
    return xp.skipping_missing(search, n == 0, (n, mark, alpha), (2, 0.5, 0.25))


def by_search(method: Formula, n: Checked, alpha: Checked, mark: Prob) -> Run:
    definition = method.definition
    if not surely_monotone(method, alpha):  # it is traced, and order is not known below ½
        alpha = xp.where(alpha > 0.5, math.nan, alpha)
    return elementwise(
        _search,
        n,
        mark,
        alpha=alpha,
        rule=method.rule,
        outcome_at=definition.outcome_at,
        exact=definition.exact_inverse,
        tail_at=definition.tail_at,
        tolerance=method.tolerance(),
        effort=method.effort,
    )


def _bracket(n: Array, mark: Prob, *, tolerance: Tolerance) -> Bracket:
    return tolerance.bracket(mark, n)


def bracket_for(n: Checked, mark: Prob, tolerance: Tolerance) -> Bracket:
    return elementwise(_bracket, n, mark, tolerance=tolerance)


def comparable(
    method: Method, limits: Limits | Table, n: Checked, *marks: Prob
) -> tuple[Keys, list[Bracket]]:
    """Limits from n trials and proportions, as numbers on one scale."""
    eps = xp.eps(limits.low.p)
    if xp.eps(*(mark.p for mark in marks)) > eps:
        # Float32 cannot form the odds of its p exactly, so p meets the limits as they are returned.
        low, high = (xp.clip(end.p, 0, 1) for end in (limits.low, limits.high))
        # A limit that only rounds to 0 or 1 does not hold those.
        high = xp.where(limits.high.q > 0, xp.minimum(high, 1 - 2.0**-24), high)
        keys = Keys(xp.raise_tiny(low, np.float32).astype(np.float32), high.astype(np.float32))
        return keys, [Bracket(mark.p, mark.p) for mark in xp.stop_gradient(marks)]
    keys = limits.keys if isinstance(limits, Table) else Keys.of(limits)
    return keys, [bracket_for(n, mark, method.tolerance(eps)) for mark in marks]


def _look_up(row: Row, bracket: Bracket, *, table: tuple[Keys, Array, Array]) -> Run:
    keys, starts, sizes = table
    number = xp.compact(row.number)
    start, size = starts[xp.as_index(number)], sizes[xp.as_index(number)]
    before = xp.count_below(keys.high, start, size, bracket.below, inclusive=False)
    last = xp.count_below(keys.low, start, size, bracket.above, inclusive=True)
    missing = (size == 0) | xp.isnan(xp.compact(row.n)) | xp.isnan(xp.compact(bracket.above))
    return Run(before - 1, xp.where(missing, math.nan, last - 1))


def by_table(table: Table, keys: Keys, row: Row, bracket: Bracket) -> Run:
    sizes = xp.where(table.missing(), 0, xp.as_index(table.layout.trials) + 1)
    columns = keys, table.layout.starts, sizes
    return elementwise(_look_up, row, bracket, table=columns, compiled=False)


def _search_cost(definition: Definition) -> float:
    """The search for one point, in entries of a table."""
    if definition.exact_inverse:
        return 0
    if definition.tail_at:
        return 1.5
    return 6 if definition.effort else 1


def search_is_cheaper(method: Method, n: Checked, alpha: Checked, *marks: Prob) -> bool:
    """Whether to search among a monotone formula's limits instead of tabulating them all."""
    if not (isinstance(method, Formula) and method.definition.monotone):
        return False
    if not surely_monotone(method, alpha):
        # A traced level may yet be in order. Where there can be no table, the search tells.
        known, level = concrete(n), concrete(xp.stop_gradient(alpha))
        return level is None and (known is None or bool((known > MAX_TABLE).any()))
    if not is_host(n, alpha if alpha.ndim else None) or n.size > 2**20 or (n > MAX_TABLE).any():
        return True
    distinct = n if alpha.ndim else np.unique(n)
    entries = np.nansum(np.broadcast_arrays(distinct, np.empty(alpha.shape))[0] + 1.0)
    narrow = not all(xp.is_double(mark.p) for mark in marks)
    if narrow and is_host(alpha, method.params) and entries * method.effort <= _EXACT_TABLE:
        return False
    points = math.prod(np.broadcast_shapes(n.shape, alpha.shape, *(mark.p.shape for mark in marks)))
    return bool(entries > max(256, _search_cost(method.definition) * points))
