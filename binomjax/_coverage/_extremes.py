"""The public edge for the extremes over p of coverage and of its two tails."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .. import _inputs as inputs
from .._execution import Checked, concrete, entry, refuse, xp
from .._intervals._method import Method
from .._intervals._registry import read_how
from .._layout import Layout, per_row
from .._prob import Prob
from .._types import Alternative, ArrayLike, MethodLike, Pair
from . import _unordered, _wang
from ._accepted import bracket_for
from ._candidates import Extremum, Range
from ._events import holds
from ._table import Table, not_monotone, read_concrete_trials, surely_monotone


class Search(NamedTuple):
    """The search for an extreme: by a theorem where limits are monotone, and else by its event."""

    monotone: Callable[[Table, Range, bool], Extremum]
    holds: Callable[..., Array]
    sign: int  # 1 for the infimum, and -1 for the supremum


INFIMUM = Search(_wang.infimum, holds, 1)
SUPREMUM = Search(_wang.supremum, holds, -1)


def _where_limits_fall(search: Search, table: Table, span: Range, found: Extremum) -> Extremum:
    """`found`, corrected in the rows that are not monotone, or NaN if those are too long."""
    falls = table.any_in_row(table.falls())
    known, wanted = concrete(falls), table.layout.trials <= _unordered.MAX_TRIALS
    rows = np.flatnonzero(wanted if known is None else wanted & known)
    found = Extremum(*(xp.where(falls, math.nan, part) for part in found))
    if not rows.size:
        return found

    def corrected() -> Extremum:
        exact = _unordered.extreme(table, span, rows, search.holds, search.sign)
        parts = zip(found, exact, strict=True)
        return Extremum(*(xp.where(falls, xp.put(old, rows, new), old) for old, new in parts))

    return xp.cond(falls.any(), corrected, lambda: found)


def extremes(
    searches: tuple[Search, ...],
    method: Method,
    n: np.ndarray,
    alpha: Checked,
    ends: tuple[Prob, Prob],
    *,
    strict: bool = True,
) -> tuple[Extremum, ...]:
    """Unless `strict`, a row that is not monotone and is too long to bound gives NaN."""
    ordered = surely_monotone(method, alpha)

    def evaluate(layout: Layout, alpha: Checked, *ends: Prob) -> tuple[Extremum, ...]:
        table = Table.of(method, layout, alpha)
        if strict and not ordered and layout.trials.max() > _unordered.MAX_TRIALS:
            why = f"Then n must be at most {_unordered.MAX_TRIALS:,} for an exact extreme over p"
            too_long = table.falls() & (layout.n > _unordered.MAX_TRIALS)
            refuse(too_long, lambda index: not_monotone(method, layout, index[0], why))
        missing = table.missing() | xp.isnan(ends[0].p + ends[1].p)
        tolerance = method.tolerance(xp.eps(table.keys.low))
        start, stop = (bracket_for(layout.trials, end, tolerance) for end in ends)
        span = Range(ends[0], ends[1], start, stop)

        def find(search: Search) -> Extremum:
            found = search.monotone(table, span, method.symmetric)
            found = found if ordered else _where_limits_fall(search, table, span, found)
            return jax.tree.map(lambda part: xp.where(missing, math.nan, part), found)

        return tuple(map(find, searches))

    return per_row(evaluate, n, alpha, *ends)


def read_and_find(
    searches: tuple[Search, ...],
    user: str,
    n: Any,
    p_range: Any,
    method: Any,
    level: Any,
    side: Any,
) -> tuple[Extremum, ...]:
    n, *p_range, level = inputs.aligned(n=n, **inputs.split_pair("p_range", p_range), level=level)
    method, alpha = read_how(method, level, side)
    n, (first, last) = read_concrete_trials(n, method, user), inputs.read_range(p_range)
    inputs.broadcast_shape(
        n=n, confidence_level=alpha, **{"p_range[0]": first.p, "p_range[1]": last.p}
    )
    return extremes(searches, method, n, alpha, (first, last))


@entry
def confidence_coefficient(
    n: ArrayLike,
    *,
    p_range: Pair = (0, 1),
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Extremum:
    """The infimum of coverage over `p_range`, exactly, and the smallest p that gives it.

    The infimum is a one-sided limit at p, so `coverage` at p itself can be higher. It is 0 if
    some p lies in no interval. Where the limits are not monotone in x, the infimum is found to
    within 1e-9, for n up to 100,000. Differentiable in the level and in a method's parameters.

    >>> value, p = confidence_coefficient(5)
    >>> print(f"{value:.4f} at {p:.4f}")
    0.8315 at 0.0362
    """
    how = method, confidence_level, alternative
    return read_and_find((INFIMUM,), "confidence_coefficient", n, p_range, *how)[0]


@entry
def max_coverage(
    n: ArrayLike,
    *,
    p_range: Pair = (0, 1),
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Extremum:
    """The supremum of coverage over the pieces within `p_range`, and the smallest p that gives it.

    On the whole range it is 1, at p = 0, for most methods. A single point where one interval ends
    as another begins is not a piece and does not count.

    >>> value, p = max_coverage(20, p_range=(0.1, 0.9))
    >>> print(f"{value:.4f} at {p:.4f}")
    0.9813 at 0.1455
    """
    how = method, confidence_level, alternative
    return read_and_find((SUPREMUM,), "max_coverage", n, p_range, *how)[0]
