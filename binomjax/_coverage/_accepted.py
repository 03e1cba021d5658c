"""The run of outcomes whose intervals hold p, for limits that never fall as x grows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from .._execution import Checked, concrete, elementwise, is_host, xp
from .._intervals._formula import Formula, Rule
from .._intervals._method import Definition, Method
from .._layout import Row
from .._prob import Prob
from .._proportion import Bracket, Proportion, Slack
from .._roots import last_true
from ..special._elementary import critical_value
from ._guesses import Guess, guess_for
from ._table import MAX_TABLE, Keys, Table, surely_monotone


class Run(NamedTuple):
    """The outcomes with before < x <= last: the papers' m0 is `before` + 1, and m1 is `last`."""

    before: Array
    last: Array


def _search(
    n: Array,
    mark: Proportion,
    *,
    alpha: Array,
    rule: Rule,
    guess: Guess,
    tail_at: Callable[..., Prob] | None,
    slack: Slack,
) -> Run:
    """The last x whose lower limit has been reached, and the same for the failures."""

    def search(n: Array, mark: Proportion, alpha: Array) -> Run:
        two_sided, tail = rule.alternative == "two-sided", rule.tail(alpha)
        upper = xp.sides(n.ndim) if two_sided else np.bool_(rule.alternative == "less")
        bracket = mark.bracket(n, slack)
        odds = xp.kept(xp.where(upper, bracket.mirrored().above, bracket.above))
        at, z = Prob.from_odds(odds), critical_value(tail)

        def reached(x: Array) -> Array:
            if tail_at is None:
                return rule.lower_limit(x, n - x, alpha, upper).odds() <= odds
            beyond = tail_at(x, n - x, at, *rule.params)
            return xp.where(tail > 0.5, beyond.q <= 1 - tail, beyond.p >= tail)

        x = xp.kept(guess.of(n, at, z, *rule.params))
        least, most = xp.full_like(x, -1), n
        if guess.exact:
            doubt = xp.eps(x) ** 0.5 + 32 * xp.eps(x) * (x + z * z)
            sure = (z > 0) & (at.p > 0) & (at.q > 0)
            least = xp.where(sure, xp.clip(xp.floor(x - doubt), -1, n), least)
            most = xp.where(sure, xp.clip(xp.floor(x + doubt), -1, n), most)
        last = last_true(reached, x + 0.5, least, most)
        if two_sided:
            return Run((n - last[1]) - 1, last[0])
        return Run((n - last) - 1, n) if upper else Run(xp.full_like(n, -1), last)

    rule, n, mark, alpha = xp.stop_gradient((rule, n, mark, alpha))
    return xp.skipping_missing(search, n == 0, (n, mark, alpha), (2, 0.5, 0.25))


def by_search(method: Formula, n: Checked, alpha: Checked, mark: Proportion) -> Run:
    definition = method.definition
    if not surely_monotone(method, alpha):  # it is traced, and order is not known below ½
        alpha = xp.where(alpha > 0.5, math.nan, alpha)
    return elementwise(
        _search,
        n,
        mark,
        alpha=alpha,
        rule=method.rule,
        guess=guess_for(definition),
        tail_at=definition.tail_at,
        slack=definition.slack,
        effort=method.effort,
    )


def _bracket(n: Array, mark: Proportion, *, eps: Array, slack: Slack) -> Bracket:
    return mark.bracket(n, slack, eps)


def bracket_for(method: Method, keys: Checked, n: Checked, mark: Proportion) -> Bracket:
    """For comparing with limits of this method that have the type of `keys`."""
    eps, slack = np.float64(xp.eps(keys)), method.definition.slack
    return elementwise(_bracket, n, mark, eps=eps, slack=slack)


def _look_up(row: Row, bracket: Bracket, *, table: tuple[Keys, Array, Array]) -> Run:
    keys, starts, sizes = table
    number = xp.compact(row.number)
    start, size = starts[xp.as_index(number)], sizes[xp.as_index(number)]
    before = xp.count_below(keys.high, start, size, bracket.below, inclusive=False)
    last = xp.count_below(keys.low, start, size, bracket.above, inclusive=True)
    missing = (size == 0) | xp.isnan(xp.compact(row.n)) | xp.isnan(xp.compact(bracket.above))
    return Run(before - 1, xp.where(missing, math.nan, last - 1))


def by_table(table: Table, row: Row, bracket: Bracket) -> Run:
    sizes = xp.where(table.missing(), 0, xp.as_index(table.layout.trials) + 1)
    columns = table.keys, table.layout.starts, sizes
    return elementwise(_look_up, row, bracket, table=columns, compiled=False)


def _search_cost(definition: Definition) -> float:
    """The search for one point, in entries of a table."""
    if guess_for(definition).exact:
        return 0
    if definition.tail_at:
        return 1.5
    return 6 if definition.effort else 1


def search_is_cheaper(method: Method, n: Checked, alpha: Checked, points: int) -> bool:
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
    return bool(entries > max(256, _search_cost(method.definition) * points))
