"""The public edge for the extremes over p of coverage and of its two tails."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._outcomes import Outcomes, per_row
from .._core._prob import Prob
from .._core._types import Alternative, ArrayLike, MethodLike, Pair
from .._execution import AnyArray, concrete, entry, refuse, xp
from .._intervals._method import Method
from .._intervals._registry import read_how
from . import _unordered, _wang
from ._candidates import Extremum, Range
from ._statistics import holds
from ._table import Table, Tabulate, not_monotone, read_concrete_trials

_NEAR_AN_END = 64  # outcomes


class Extreme(NamedTuple):
    """An extreme over p: found by a theorem where limits are monotone, and else from its event."""

    monotone: Callable[[Table, Range], Extremum]
    holds: Callable[..., Array]  # the event, of an interval and a null
    sign: int  # 1 for the infimum, and -1 for the supremum


INFIMUM = Extreme(_wang.infimum, holds, sign=1)
SUPREMUM = Extreme(_wang.supremum, holds, sign=-1)
# The same result as `INFIMUM` for a symmetric table, in half the work.
_SYMMETRIC_INFIMUM = Extreme(partial(_wang.infimum, symmetric=True), holds, sign=1)


def _missing_where(flags: Array, found: Extremum) -> Extremum:
    return Extremum(xp.where(flags, math.nan, found.value), xp.where(flags, math.nan, found.p))


def _where_limits_fall(extreme: Extreme, table: Table, span: Range, found: Extremum) -> Extremum:
    """`found`, corrected in the rows that are not monotone, or NaN if those are too long."""
    falls = table.any_in_row(table.falls())
    found = _missing_where(falls, found)

    # If the limits are traced, any row may turn out to fall.
    is_short = table.outcomes.trials <= _unordered.MAX_TRIALS
    known_falls = concrete(falls)
    rows = np.flatnonzero(is_short if known_falls is None else is_short & known_falls)
    if not rows.size:
        return found

    def in_rows_that_fall(old: Array, new: Array) -> Array:
        return xp.where(falls, xp.put(old, rows, new), old)

    def corrected() -> Extremum:
        exact = _unordered.extreme(table, span, rows, extreme.holds, extreme.sign)
        return jax.tree.map(in_rows_that_fall, found, exact)

    return xp.cond(falls.any(), corrected, lambda: found)


def _refuse_falls(method: Method, outcomes: Outcomes, falls: AnyArray) -> None:
    why = f"Then n must be at most {_unordered.MAX_TRIALS:,} for an exact extreme over p"
    refuse(falls, lambda index: not_monotone(method, outcomes, index[0], why))


def _refuse_long_rows_that_fall(method: Method, table: Table) -> None:
    outcomes = table.outcomes
    if outcomes.trials.max() > _unordered.MAX_TRIALS:
        _refuse_falls(method, outcomes, table.falls() & (outcomes.n > _unordered.MAX_TRIALS))


def refuse_falls_near_the_ends(method: Method, n: np.ndarray, alpha: AnyArray) -> None:
    """Limits mostly fall beside x = 0 or x = n, if at all. That needs no table of a long row."""
    known = concrete(xp.stop_gradient(alpha))
    is_long = n > _unordered.MAX_TRIALS
    if known is None or not (is_long.any() and method.is_pointwise) or method.is_monotone_at(known):
        return
    n, known, is_long = np.broadcast_arrays(n, known, is_long)
    # These stand as the two short rows of a table, for each long n.
    ends = Outcomes.of(np.full(2 * is_long.sum(), _NEAR_AN_END))
    trials, alphas = (ends.spread(values[is_long].repeat(2)) for values in (n, known))
    x = np.where(ends.row % 2, trials - _NEAR_AN_END + ends.x, ends.x)
    falls = Table.with_limits(method, ends, method.limits(x, trials, alphas)).falls()
    _refuse_falls(method, ends._replace(x=x, n=trials), falls)


def extremes(
    wanted: tuple[Extreme, ...],
    method: Method,
    n: np.ndarray,
    alpha: AnyArray,
    ends: tuple[Prob, Prob],
    *,
    strict: bool = True,
    tabulate: Tabulate = Table.of,
    keeps_symmetry: bool = True,
) -> tuple[Extremum, ...]:
    """Each extreme that is wanted, for broadcast arguments.

    Args:
        ends: The least and the greatest p.
        strict: Whether a row that is not monotone and is too long to bound is refused, or is NaN.
        tabulate: What gives the table of limits.
        keeps_symmetry: Whether `tabulate` gives a symmetric table for a symmetric method.
    """
    ordered = method.is_monotone_at(alpha)
    if method.is_symmetric and keeps_symmetry:
        wanted = tuple(_SYMMETRIC_INFIMUM if each is INFIMUM else each for each in wanted)

    def evaluate(
        outcomes: Outcomes, alpha: AnyArray, first: Prob, last: Prob
    ) -> tuple[Extremum, ...]:
        table = tabulate(method, outcomes, alpha)
        if strict and not ordered:
            _refuse_long_rows_that_fall(method, table)
        missing = table.missing() | xp.isnan(first.p + last.p)
        span = Range.of(method, table, first, last)

        def find(extreme: Extreme) -> Extremum:
            found = extreme.monotone(table, span)
            if not ordered:
                found = _where_limits_fall(extreme, table, span, found)
            return _missing_where(missing, found)

        return tuple(find(extreme) for extreme in wanted)

    return per_row(evaluate, n, alpha, *ends)


def read_and_find(
    wanted: tuple[Extreme, ...],
    user: str,
    n: Any,
    p_range: Any,
    method: Any,
    confidence_level: Any,
    alternative: Any,
) -> tuple[Extremum, ...]:
    """`extremes`, from the unchecked arguments of the public function that is named `user`."""
    given_ends = inputs.split_pair("p_range", p_range)
    n, *p_range, level = inputs.aligned(n=n, **given_ends, confidence_level=confidence_level)
    method, alpha = read_how(method, level, alternative)
    n = read_concrete_trials(n, method, user)
    first, last = inputs.read_range(p_range)
    named_ends = {"p_range[0]": first.p, "p_range[1]": last.p}
    inputs.broadcast_shape(n=n, confidence_level=alpha, **named_ends)
    refuse_falls_near_the_ends(method, n, alpha)
    return extremes(wanted, method, n, alpha, (first, last))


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
    within 1e-9, for n up to 100,000. Differentiable in the level and in a method's parameters,
    except where two limits cross. It jumps there, so use `coverage_shortfall` in a loss.

    Args:
        n: The number of trials, at most 1e7. It must not be traced.
        p_range: The least and the greatest proportion to consider.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].

    Returns:
        An `Extremum(value, p)` of arrays with the broadcast shape.

    Example:
        >>> value, p = confidence_coefficient(5)
        >>> print(f"{value:.4f} at {p:.4f}")
        0.8315 at 0.0362

    References:
        Wang (2007), Exact confidence coefficients of confidence intervals for a binomial
        proportion, Theorem 1, with one-sided limits at each endpoint.
    """
    (infimum,) = read_and_find(
        (INFIMUM,), "confidence_coefficient", n, p_range, method, confidence_level, alternative
    )
    return infimum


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

    Args:
        n: The number of trials, at most 1e7. It must not be traced.
        p_range: The least and the greatest proportion to consider.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].

    Returns:
        An `Extremum(value, p)` of arrays with the broadcast shape.

    Example:
        >>> value, p = max_coverage(20, p_range=(0.1, 0.9))
        >>> print(f"{value:.4f} at {p:.4f}")
        0.9813 at 0.1455

    References:
        Wang (2007), Exact confidence coefficients of confidence intervals for a binomial
        proportion, Theorem 2.
    """
    (supremum,) = read_and_find(
        (SUPREMUM,), "max_coverage", n, p_range, method, confidence_level, alternative
    )
    return supremum
