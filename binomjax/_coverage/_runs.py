"""The run of outcomes whose intervals hold a proportion, for limits that never fall as x grows.

The proportion is called the null, as in the test that the interval inverts. For coverage it is p.
"""

import math
from typing import NamedTuple

import numpy as np
from jax import Array

from .._core._outcomes import Outcomes, per_point
from .._core._prob import OddsRange, Prob, Tolerance
from .._core._roots import last_true
from .._execution import AnyArray, concrete, launch, on_device, refuse, xp
from .._intervals._method import Limits, Method
from ..special._binomial import both_above, difference, pmf
from ..special._elementary import critical_value
from ._table import MAX_TABLE, Table, not_monotone

_EXACT_TABLE = 2**19
"""Up to this much work, a float32 null gets a table in float64, though a search may be quicker."""


class Tails(NamedTuple):
    """The three parts into which a run cuts the outcomes, each to full relative precision."""

    below: Array
    inside: Array
    beyond: Array


class Run(NamedTuple):
    """The outcomes with before < x <= last: the papers' m0 is `before` + 1, and m1 is `last`."""

    before: AnyArray
    last: AnyArray

    def tails(self, n: AnyArray, at: Prob) -> Tails:
        """Every analysis takes its tails from here, so that they are compiled once."""
        return launch(_tails, self, n, at)

    def slopes(self, n: AnyArray, at: Prob) -> Tails:
        """The derivatives of `tails` in p. That of P(X > k) is n P(Y = k), in n - 1 trials."""
        first, second = self.masses(n - 1, at)
        inside = xp.where(self.before >= self.last, 0 * first, first - second)
        trials = xp.where(xp.isnan(n), 0, n)  # or a missing one would spoil second derivatives
        return Tails(-trials * first, trials * inside, trials * second)

    def masses(self, n: AnyArray, at: Prob) -> tuple[Array, Array]:
        """P(X = before) and P(X = last)."""
        return launch(_masses, self, n, at)


def _masses(run: Run, n: Array, at: Prob) -> tuple[Array, Array]:
    def masses(before: Array, last: Array, n: Array, at: Prob) -> tuple[Array, Array]:
        both = pmf(xp.pair(before, last), n, at)
        return both[0], both[1]

    return xp.skipping_missing(masses, False, (*run, n, at), (0, 1, 1, 0.5))


def _tails(run: Run, n: Array, at: Prob) -> Tails:
    def tails(before: Array, last: Array, n: Array, at: Prob) -> Tails:
        both = both_above(before, last, n, at)
        return Tails(both.q[0], xp.where(before >= last, 0, difference(both)), both.p[1])

    return xp.skipping_missing(tails, False, (*run, n, at), (0, 1, 1, 0.5))


def joined(first: Run, second: Run | None = None) -> Run:
    """The run that one null accepts, or the outcomes between the runs that two nulls accept."""
    return first if second is None else Run(first.last, second.before + 0 * second.last)


def run_of(
    method: Method, n: AnyArray, alpha: AnyArray, *nulls: Prob, needs_order: str = ""
) -> Run:
    """The `joined` run of the nulls.

    At an n whose limits fall somewhere it is NaN, or an error if `needs_order` gives a reason.
    """
    if search_is_cheaper(method, n, alpha, *nulls):
        return joined(*(by_search(method, n, alpha, null) for null in nulls))

    def evaluate(outcomes: Outcomes, level: AnyArray, row: Array, n: Array, *nulls: Prob) -> Run:
        table = Table.of(method, outcomes, level)
        if not method.is_monotone_at(alpha):
            falls = table.falls()
            if needs_order:
                refuse(falls, lambda index: not_monotone(method, outcomes, index[0], needs_order))
            n = xp.where(xp.take(table.any_in_row(falls), xp.as_index(row)), math.nan, n)
        return by_table(table, row, n, *comparable(method, table, n, *nulls))

    return per_point(evaluate, f"method {method.name}", n, alpha, *nulls)


def search_is_cheaper(
    method: Method, n: AnyArray, alpha: AnyArray, *nulls: Prob, scanned: bool = False
) -> bool:
    """Whether to search among a monotone formula's limits instead of tabulating them all.

    Where the points are `scanned`, few of them need a search.
    """
    if not (method.lower and method.monotone):
        return False
    if not method.is_monotone_at(alpha):
        # A traced level may yet be in order. Where there can be no table, the search tells.
        known, level = concrete(n), concrete(xp.stop_gradient(alpha))
        return level is None and (known is None or bool((known > MAX_TABLE).any()))
    own_levels = alpha.ndim and on_device(alpha) is not None
    if own_levels or n.size > 2**20 or not xp.surely(~(n > MAX_TABLE)):
        return True
    distinct = n if alpha.ndim else np.unique(n)
    entries = np.nansum(np.broadcast_arrays(distinct, np.empty(alpha.shape))[0] + 1.0)
    coarse_null = xp.eps(*(null.p for null in nulls)) > xp.eps(alpha)
    if coarse_null and entries * max(method.cost, 1) <= _EXACT_TABLE:
        return False
    points = math.prod(np.broadcast_shapes(n.shape, alpha.shape, *(null.p.shape for null in nulls)))
    return bool(entries > max(256, 0 if scanned else _cost_of_a_search(method) * points))


def _cost_of_a_search(method: Method) -> float:
    """In entries of a table."""
    if not method.cost or method.surplus_at:
        return 0  # each probe is a closed form
    if method.tail_at:
        return 1.5  # each is a tail
    return 6  # each is a limit


def _farthest_odds(tolerance: Tolerance, null: Prob, n: AnyArray, failures: AnyArray) -> Array:
    """The odds of the highest lower limit that is at or below `null`, or the same for failures."""
    near = tolerance.around(null, n)
    return xp.where(failures, near.mirrored().high, near.high)


def _search(n: Array, null: Prob, *, alpha: Array, method: Method, tolerance: Tolerance) -> Run:
    """The last x whose lower limit has been reached, and the same for the failures."""

    def search(n: Array, null: Prob, alpha: Array) -> Run:
        two_sided, tail = method.alternative == "two-sided", method.tail(alpha)
        upper = xp.sides(n.ndim) if two_sided else np.bool_(method.alternative == "less")
        odds = xp.no_fuse(_farthest_odds(tolerance, null, n, upper))
        at, z = Prob.from_odds(odds), critical_value(tail)

        def reached(x: Array) -> Array:
            if method.cost and method.surplus_at:
                return method.surplus_at(x, n - x, at, z).value >= 0
            if method.tail_at is None:
                return method.lower_limit(x, n - x, alpha, upper).odds() <= odds
            beyond = method.tail_at(x, n - x, at, *method.params)
            return xp.where(tail > 0.5, beyond.q <= 1 - tail, beyond.p >= tail)

        guess = xp.no_fuse(method.outcome_at(n, at, z, *method.params))
        last = last_true(reached, guess + 0.5, xp.full_like(guess, -1), n)
        if two_sided:
            return Run((n - last[1]) - 1, last[0])
        return Run((n - last) - 1, n) if upper else Run(xp.full_like(n, -1), last)

    method, n, null, alpha = xp.stop_gradient((method, n, null, alpha))
    return xp.skipping_missing(search, n == 0, (n, null, alpha), (2, 0.5, 0.25))


def by_search(
    method: Method, n: AnyArray, alpha: AnyArray, null: Prob, tolerance: Tolerance | None = None
) -> Run:
    """Give the `tolerance` where this may be traced after the public call has returned."""
    if not method.is_monotone_at(alpha):  # it is traced, and order is not known below ½
        alpha = xp.where(alpha > 0.5, math.nan, alpha)
    tolerance = tolerance or method.tolerance()
    how = {"method": method.formula, "tolerance": tolerance, "cost": max(method.cost, 1)}
    return launch(_search, n, null, alpha=alpha, **how)


def _around(n: Array, null: Prob, *, tolerance: Tolerance) -> OddsRange:
    return tolerance.around(null, n)


def odds_around(method: Method, eps: float, n: AnyArray, null: Prob) -> OddsRange:
    """The odds of the limits from n trials, computed with this `eps`, that `null` is on."""
    return range_around(method.tolerance(eps), n, null)


def range_around(tolerance: Tolerance | None, n: AnyArray, null: Prob) -> OddsRange:
    """The keys of the limits from n trials that `null` is on. With no tolerance, p is its key."""
    if tolerance is None:
        p = xp.stop_gradient(null.p)
        return OddsRange(p, p)
    return launch(_around, n, null, tolerance=tolerance)


def keys_for(
    method: Method, limits: Limits | Table, *nulls: Prob
) -> tuple[OddsRange, Tolerance | None]:
    """The limits as keys that these nulls can be compared with, and the tolerance for that."""
    ends = Limits(limits.low, limits.high)
    if method.error is None:
        return OddsRange.exact(ends), None
    eps = xp.eps(limits.low.p)
    if xp.eps(*(null.p for null in nulls)) <= eps:
        if isinstance(limits, Table) and limits.merging is not None:  # its keys are odds already
            return limits.keys, method.tolerance(eps)
        return OddsRange.of(ends), method.tolerance(eps)
    # Float32 cannot form the odds of its p exactly, so p itself meets the limits as they are
    # returned. A limit that only rounds to 0 or 1 does not hold those.
    low, high = (xp.clip(end.p, 0, 1) for end in (limits.low, limits.high))
    high = xp.where(limits.high.q > 0, xp.minimum(high, 1 - 2.0**-24), high)
    low = xp.raise_tiny(low, np.float32)
    return OddsRange(low.astype(np.float32), high.astype(np.float32)), None


def comparable(
    method: Method, limits: Limits | Table, n: AnyArray, *nulls: Prob
) -> list[OddsRange]:
    """The limits from n trials and then each null, as ranges on one scale."""
    keys, tolerance = keys_for(method, limits, *nulls)
    return [keys, *(range_around(tolerance, n, null) for null in nulls)]


class Index(NamedTuple):
    """What a search in the rows of a table reads."""

    keys: OddsRange
    starts: AnyArray
    sizes: AnyArray  # 0 for a row that cannot be searched

    @staticmethod
    def of(table: Table, keys: OddsRange) -> "Index":
        sizes = xp.where(table.missing(), 0, xp.as_index(table.outcomes.trials) + 1)
        return Index(keys, table.outcomes.starts, sizes)

    def run(self, row: AnyArray, n: AnyArray, null: OddsRange) -> Run:
        return launch(_count, row, n, null, table=self)


def _count(row: Array, n: Array, null: OddsRange, *, table: Index) -> Run:
    start, size = table.starts[xp.as_index(row)], table.sizes[xp.as_index(row)]
    before = xp.count_below(table.keys.high, start, size, null.low, inclusive=False)
    last = xp.count_below(table.keys.low, start, size, null.high, inclusive=True)
    missing = (size == 0) | xp.isnan(n) | xp.isnan(null.high)
    return Run(before - 1, xp.where(missing, math.nan, last - 1))


def by_table(table: Table, row: AnyArray, n: AnyArray, keys: OddsRange, *nulls: OddsRange) -> Run:
    """The `joined` run in these rows of the table, from what `comparable` gives."""
    index = Index.of(table, keys)
    return joined(*(index.run(row, n, null) for null in nulls))
