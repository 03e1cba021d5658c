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
from .._intervals._method import STAND_IN_ALPHA, Limits, Method
from .._intervals._returned import LAST_FLOAT32_BELOW_1, Rounding
from ..special._binomial import both_above, difference, pmf
from ..special._elementary import critical_value
from ._table import MAX_TABLE, Table, not_monotone

_EXACT_TABLE = 2**19
"""Up to this much work, a float32 null gets a table in float64, though a search may be quicker."""

_SMALL_TABLE = 256  # entries; no search is quicker than a table of so few
_MOST_SIZES = 2**20  # beyond this many n, a search is chosen without finding the distinct ones

# What the search for one run costs, in entries of a table, by what each of its probes computes.
_COST_BY_CLOSED_FORM = 0
_COST_BY_TAIL = 1.5
_COST_BY_SOLVED_LIMIT = 6

_STAND_INS = (0, 1, 1, 0.5)  # for the `before`, `last`, n and p of a missing point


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
        entering, leaving = self.masses(n - 1, at)
        # An empty run has no slope, but must stay NaN where the point is missing.
        is_empty = self.before >= self.last
        zero_or_nan = 0 * entering
        inside = xp.where(is_empty, zero_or_nan, entering - leaving)
        trials = xp.where(xp.isnan(n), 0, n)  # or a missing one would spoil second derivatives
        return Tails(below=-trials * entering, inside=trials * inside, beyond=trials * leaving)

    def masses(self, n: AnyArray, at: Prob) -> tuple[Array, Array]:
        """P(X = before) and P(X = last)."""
        return launch(_masses, self, n, at)


def _masses(run: Run, n: Array, at: Prob) -> tuple[Array, Array]:
    def masses(before: Array, last: Array, n: Array, at: Prob) -> tuple[Array, Array]:
        both = pmf(xp.pair(before, last), n, at)  # side by side, so that it compiles once
        return both[0], both[1]

    return xp.skipping_missing(masses, missing=False, args=(*run, n, at), stand_ins=_STAND_INS)


def _tails(run: Run, n: Array, at: Prob) -> Tails:
    def tails(before: Array, last: Array, n: Array, at: Prob) -> Tails:
        above = both_above(before, last, n, at)  # P(X > before) and P(X > last)
        return Tails(
            below=above.q[0],
            inside=xp.where(before >= last, 0, difference(above)),
            beyond=above.p[1],
        )

    return xp.skipping_missing(tails, missing=False, args=(*run, n, at), stand_ins=_STAND_INS)


def joined(first: Run, second: Run | None = None) -> Run:
    """The run that one null accepts, or the outcomes between the runs that two nulls accept."""
    if second is None:
        return first
    # A table marks a missing run in its `last` alone.
    return Run(before=first.last, last=xp.nan_where_nan(second.before, second.last))


def run_of(
    method: Method, n: AnyArray, alpha: AnyArray, *nulls: Prob, needs_order: str = ""
) -> Run:
    """The `joined` run of the nulls.

    At an n whose limits fall somewhere it is NaN, or an error if `needs_order` gives a reason.
    """
    nulls = tuple(map(method.as_compared, nulls))
    if search_is_cheaper(method, n, alpha, *nulls):
        return joined(*(by_search(method, n, alpha, null) for null in nulls))

    def evaluate(outcomes: Outcomes, level: AnyArray, row: Array, n: Array, *nulls: Prob) -> Run:
        table = Table.of(method, outcomes, level)
        if not method.is_monotone_at(alpha):
            falls = table.falls()
            if needs_order:
                refuse(falls, lambda index: not_monotone(method, outcomes, index[0], needs_order))
            row_falls = xp.take(table.any_in_row(falls), xp.as_index(row))
            n = xp.where(row_falls, math.nan, n)
        keys, *near_nulls = comparable(method, table, n, *nulls)
        return Index.of(table, keys).joined_run(row, n, near_nulls)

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
        return _is_the_only_way(n, alpha)

    # A table needs every n in view and within its limit, and a level on a device a row a point.
    has_own_levels = alpha.ndim and on_device(alpha) is not None
    if has_own_levels or n.size > _MOST_SIZES or not xp.surely(~(n > MAX_TABLE)):
        return True

    entries = _table_entries(n, alpha)
    has_coarse_null = xp.eps(*(null.p for null in nulls)) > xp.eps(alpha)
    if has_coarse_null and entries * max(method.cost, 1) <= _EXACT_TABLE:
        return False

    shape = np.broadcast_shapes(n.shape, alpha.shape, *(null.p.shape for null in nulls))
    cost_of_searches = 0 if scanned else _cost_of_a_search(method) * math.prod(shape)
    return bool(entries > max(_SMALL_TABLE, cost_of_searches))


def _is_the_only_way(n: AnyArray, alpha: AnyArray) -> bool:
    """Whether to search, though the limits may be out of order at this level.

    A traced level may yet be in order. Where there can be no table, the search tells.
    """
    known_n = concrete(n)
    is_level_traced = concrete(xp.stop_gradient(alpha)) is None
    return is_level_traced and (known_n is None or bool((known_n > MAX_TABLE).any()))


def _table_entries(n: AnyArray, alpha: AnyArray) -> float:
    """With one level, each distinct n has a row. With several, each pair is taken to have one."""
    sizes = n if alpha.ndim else np.unique(n)
    size_of_each_row, _ = np.broadcast_arrays(sizes, np.empty(alpha.shape))
    return np.nansum(size_of_each_row + 1.0)


def _cost_of_a_search(method: Method) -> float:
    """In entries of a table."""
    if not method.cost or method.surplus_at:
        return _COST_BY_CLOSED_FORM
    if method.tail_at:
        return _COST_BY_TAIL
    return _COST_BY_SOLVED_LIMIT


def _farthest_odds(tolerance: Tolerance, null: Prob, n: AnyArray, failures: AnyArray) -> Array:
    """The odds of the highest lower limit that is at or below `null`, or the same for failures."""
    near = tolerance.around(null, n)
    return xp.where(failures, near.mirrored().high, near.high)


def _search(n: Array, null: Prob, *, alpha: Array, method: Method, tolerance: Tolerance) -> Run:
    """The last x whose lower limit has been reached, and the same for the failures."""

    def search(n: Array, null: Prob, alpha: Array) -> Run:
        two_sided = method.alternative == "two-sided"
        tail = method.tail(alpha)
        # An upper limit is the mirror image of the failures' lower limit, so one search serves
        # for both. Two sides are searched together, on a new first axis.
        failures = xp.sides(n.ndim) if two_sided else np.bool_(method.alternative == "less")
        odds = xp.no_fuse(_farthest_odds(tolerance, null, n, failures))
        at = Prob.from_odds(odds)
        z = critical_value(tail)

        def is_reached(x: Array) -> Array:
            """Whether the lower limit of x is at or below the null, by the cheapest test of it."""
            if method.cost and method.surplus_at:
                return method.surplus_at(x, n - x, at, z).value >= 0
            if method.tail_at is None:
                return method.lower_limit(x, n - x, alpha, failures).odds() <= odds
            beyond = method.tail_at(x, n - x, at, *method.params)
            # Above ½ the complements are the more exact.
            return xp.where(tail > 0.5, beyond.q <= 1 - tail, beyond.p >= tail)

        guess = xp.no_fuse(method.outcome_at(n, at, z, *method.params))
        # `last_true` is quickest if its guess is right or one too high, so it is rounded to the
        # nearest. It gives -1 where no outcome is reached.
        last = last_true(is_reached, guess + 0.5, xp.full_like(guess, -1), n)
        if two_sided:
            return Run(before=(n - last[1]) - 1, last=last[0])
        if failures:
            return Run(before=(n - last) - 1, last=n)
        return Run(before=xp.full_like(n, -1), last=last)

    method, n, null, alpha = xp.stop_gradient((method, n, null, alpha))
    stand_ins = (2, 0.5, STAND_IN_ALPHA)
    return xp.skipping_missing(search, n == 0, (n, null, alpha), stand_ins)


def by_search(
    method: Method, n: AnyArray, alpha: AnyArray, null: Prob, tolerance: Tolerance | None = None
) -> Run:
    """The run of one null, with no table.

    Give the `tolerance` where this may be traced after the public call has returned.
    """
    if not method.is_monotone_at(alpha):  # it is traced, and order is not known below ½
        alpha = xp.where(alpha > 0.5, math.nan, alpha)
    return launch(
        _search,
        n,
        null,
        alpha=alpha,
        method=method.formula,
        tolerance=tolerance or method.tolerance(),
        cost=max(method.cost, 1),
    )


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
    if method.error is None:  # the limits are exact numbers
        return OddsRange.exact(ends), None
    eps = xp.eps(limits.low.p)
    has_coarse_null = xp.eps(*(null.p for null in nulls)) > eps
    if has_coarse_null:
        return _as_returned_in_float32(method, ends), None
    if isinstance(limits, Table) and limits.merging is not None:  # its keys are odds already
        return limits.keys, method.tolerance(eps)
    return OddsRange.unclipped(ends), method.tolerance(eps)


def _as_returned_in_float32(method: Method, limits: Limits) -> OddsRange:
    """Float32 cannot form the odds of its p exactly, so p itself meets the rounded limits."""
    low, high = limits.low.p, limits.high.p
    if method.guarantees:
        low, high = Rounding(method.error, to_float32=np.float64(1)).outward(*limits, n=np.ones(()))
    # A limit that only rounds to 0 or 1 does not hold those.
    high = xp.where(limits.high.q > 0, xp.minimum(high, LAST_FLOAT32_BELOW_1), high)
    low = xp.raise_tiny(low, np.float32)
    return OddsRange(low.astype(np.float32), high.astype(np.float32))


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
        """The run in these rows, for a null on the scale of the keys."""
        return launch(_count, row, n, null, table=self)

    def joined_run(self, row: AnyArray, n: AnyArray, nulls: list[OddsRange]) -> Run:
        """The `joined` run of one or two such nulls."""
        return joined(*(self.run(row, n, null) for null in nulls))


def _count(row: Array, n: Array, null: OddsRange, *, table: Index) -> Run:
    start = table.starts[xp.as_index(row)]
    size = table.sizes[xp.as_index(row)]
    # How many intervals end below the null, and how many begin at or below it.
    ended = xp.count_below(table.keys.high, start, size, null.low, inclusive=False)
    begun = xp.count_below(table.keys.low, start, size, null.high, inclusive=True)
    missing = (size == 0) | xp.isnan(n) | xp.isnan(null.high)
    return Run(before=ended - 1, last=xp.where(missing, math.nan, begun - 1))
