"""The infimum and supremum of coverage, by the theorems of Wang (2007).

Between neighbouring endpoints, coverage is the probability of one run of outcomes, which has a
single peak in p. So its infimum is a one-sided limit at an endpoint, and its supremum is a peak
or such a limit.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .. import _inputs as inputs
from .._blocks import apart, blockwise
from .._intervals._registry import read_how
from .._layout import Rows, per_row
from .._prob import Prob
from ..special._binomial import between
from ._peak import peak
from ._table import Table, count_below, read_concrete_trials, require_monotone, surely_monotone


class Extremum(NamedTuple):
    """An extreme of coverage and the smallest p at which it is reached or approached."""

    value: Array
    p: Array


class _Candidates(NamedTuple):
    """Points of a row, each with a run of outcomes m0..m1 that is accepted next to it."""

    row: Array
    at: Prob
    m0: Array
    m1: Array


def _joined(*parts: Any) -> Any:
    """Concatenated by plain copies, which are far quicker than a concatenation inside a loop."""
    return apart(partial(jax.tree.map, lambda *leaves: jnp.concatenate(leaves)), *parts)


def _beside(
    table: Table, row: Array, at: Prob, left: Array | bool, right: Array | bool
) -> _Candidates:
    """The run just left of `at`, just right of it, or with neither flag exactly on it."""
    start, n = table.row(row)
    m0 = count_below(table.high, start, n, at, right)
    return _Candidates(row, at, m0, count_below(table.low, start, n, at, ~jnp.asarray(left)) - 1)


def _values(table: Table, candidates: _Candidates) -> Array:
    row, at, m0, m1 = lax.stop_gradient(candidates)
    return blockwise(between, m0, m1, table.layout.trials[row], at.replaced(jnp.isnan(at.p), 0.5))


@jax.custom_jvp
def _known(value: Array, m0: Array, m1: Array, n: Array, at: Prob) -> Array:
    """`value`, which is P(m0 <= X <= m1), with its derivative in p."""
    return value


@_known.defjvp
def _known_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    _, m0, m1, n, at = primals
    return _known(*primals), jax.jvp(partial(between, m0, m1, n), (at,), (tangents[-1],))[1]


def _least(table: Table, candidates: _Candidates, scores: Array) -> tuple[_Candidates, Array]:
    """For each row, the candidate with the least score, and of equals the leftmost."""
    row, at = candidates[:2]
    least = partial(jax.ops.segment_min, segment_ids=row, num_segments=table.layout.trials.size)
    # Mirror images, and the many dips of an exact method to its level, differ only by rounding.
    tolerance = 1e-12 if scores.dtype == jnp.float64 else 2e-6
    best = least(scores)
    tied = scores <= (best + tolerance * jnp.abs(best))[row]
    p = jnp.where(tied, lax.stop_gradient(at.p), jnp.inf)
    index = jnp.where(p == least(p)[row], jnp.arange(row.size, dtype=jnp.int32), row.size - 1)
    index = least(index)
    return jax.tree.map(lambda leaf: leaf[index], candidates), best


def _extremum(table: Table, winners: _Candidates, value: Array) -> Extremum:
    _, at, m0, m1 = winners
    return Extremum(_known(value, m0, m1, table.layout.trials, at), at.p)


def _infimum(table: Table, first: Prob, last: Prob, symmetric: bool) -> Extremum:
    """Coverage is lowest just left of a lower limit, just right of an upper one, or at an end."""
    x, n, row, trials, starts = table.layout
    rows, wide = jnp.arange(trials.size, dtype=jnp.int32), first.below(last)
    no = jnp.zeros_like(wide)
    ends = _beside(
        table, _joined(rows, rows), _joined(first, last), _joined(no, wide), _joined(wide, no)
    )

    def count(limits: Prob, at: Prob, inclusive: bool) -> Array:
        return blockwise(partial(count_below, limits, inclusive=inclusive), starts[row], n, at)

    lows = _Candidates(row, table.low, count(table.high, table.low, False), x - 1)
    if symmetric:
        highs = _Candidates(row, table.low.mirrored(), n - lows.m1, n - lows.m0)
    else:
        highs = _Candidates(row, table.high, x + 1, count(table.low, table.high, True) - 1)
    values = _values(table, _joined(ends, lows) if symmetric else _joined(ends, lows, highs))
    at_ends, at_lows = values[: 2 * rows.size], values[2 * rows.size :][: x.size]

    def score(part: _Candidates, values: Array) -> Array:
        inside = first.take(row).below(part.at) & part.at.below(last.take(row))
        return jnp.where(inside, values, jnp.inf)

    finalists = _joined(
        (ends, at_ends),
        _least(table, lows, score(lows, at_lows)),
        _least(table, highs, score(highs, values[-x.size :])),
    )
    return _extremum(table, *_least(table, *finalists))


def piece_peak(m0: Array, m1: Array, n: Array, left: Prob, right: Prob) -> Prob:
    """Where coverage is highest on a piece: r(m0, m1), or the nearer end if that lies outside."""
    top = peak(m0, m1, n)
    return top.replaced(right.below(top), right).replaced(~left.below(top), left)


def _supremum(table: Table, first: Prob, last: Prob, symmetric: bool) -> Extremum:
    """Each piece starts at an endpoint, or at the start of the range."""
    _, _, row, trials, _ = table.layout
    rows, wide = jnp.arange(trials.size, dtype=jnp.int32), first.below(last)
    row, left = _joined(rows, row, row), _joined(first, table.low, table.high)

    def highest(row: Array, left: Prob) -> _Candidates:
        _, _, m0, m1 = _beside(table, row, left, False, wide[row])
        (start, n), right = table.row(row), last.take(row)
        for x, side in ((m1 + 1, 0), (m0, 1)):
            end = table.at(start, jnp.minimum(x, n))[side]
            right = right.replaced((x <= n) & end.below(right), end)
        return _Candidates(row, piece_peak(m0, m1, n, left, right), m0, m1)

    candidates = blockwise(highest, row, left)
    inside = first.take(row).below(left) & left.below(last.take(row))
    valid = inside | (jnp.arange(row.size) < trials.size)
    scores = jnp.where(valid, -_values(table, candidates), jnp.inf)
    winners, best = _least(table, candidates, scores)
    return _extremum(table, winners, -best)


def _aligned(table: Table, end: Prob) -> Prob:
    """An end of the range that equals a limit as returned takes that limit's finer complement."""
    row, count = table.layout.row, table.layout.trials.size
    low, high = (jnp.where(limit.p == end.p[row], limit.q, -1) for limit in (table.low, table.high))
    q = jax.ops.segment_max(lax.stop_gradient(jnp.maximum(low, high)), row, count, True)
    return Prob(end.p, jnp.where((q > 0) & (end.p < 1), q, end.q))


@partial(jax.jit, static_argnums=(0, 1))
def _kernel(
    find: Callable[..., Extremum],
    symmetric: bool,
    ordered: bool,
    table: Table,
    first: Prob,
    last: Prob,
) -> Extremum:
    bad = table.unusable(ordered) | jnp.isnan(first.p + last.p)
    ends, whole = (first, last), jnp.all((first.p == 0) & (last.p == 1))
    ends = lax.cond(whole, lambda: ends, lambda: (_aligned(table, first), _aligned(table, last)))
    result = find(table.clipped(), *ends, symmetric)
    return Extremum(*(jnp.where(bad, jnp.nan, part) for part in result))


_SEARCHES = {"confidence_coefficient": _infimum, "max_coverage": _supremum}


def extremum(user: str, n: Any, p_range: Any, *how: Any, strict: bool = True) -> Extremum:
    """Either public function, by name. Unless `strict`, a row that is not monotone gives NaN."""
    method, alpha = read_how(*how)
    n, (first, last) = read_concrete_trials(n, method, user), inputs.read_range(p_range)
    inputs.broadcast_shape(
        n=n, confidence_level=alpha, **{"p_range[0]": first.p, "p_range[1]": last.p}
    )
    ordered = surely_monotone(method, alpha)

    def evaluate(rows: Rows, first: Prob, last: Prob) -> Extremum:
        table = Table.of(method, rows)
        if strict and not ordered:
            require_monotone(method, rows, table, user)
        return _kernel(_SEARCHES[user], method.symmetric, ordered, table, first, last)

    return per_row(evaluate, n, alpha, first, last)


def confidence_coefficient(
    n: Any,
    *,
    p_range: Any = (0, 1),
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
) -> Extremum:
    """The infimum of coverage over `p_range`, exactly, and the smallest p that gives it.

    The infimum is a one-sided limit at p, so `coverage` at p itself can be higher. It is 0 if
    some p lies in no interval. A method that is not monotone in x raises `NotMonotoneError`, or
    gives NaN under `jit`. Differentiable in the level and in a method's parameters.

    >>> value, p = confidence_coefficient(5)
    >>> print(f"{value:.4f} at {p:.4f}")
    0.8315 at 0.0362
    """
    return extremum("confidence_coefficient", n, p_range, method, confidence_level, alternative)


def max_coverage(
    n: Any,
    *,
    p_range: Any = (0, 1),
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
) -> Extremum:
    """The supremum of coverage over the pieces within `p_range`, and the smallest p that gives it.

    On the whole range it is 1, at p = 0, for most methods. A single point where one interval ends
    as another begins is not a piece and does not count.

    >>> value, p = max_coverage(20, p_range=(0.1, 0.9))
    >>> print(f"{value:.4f} at {p:.4f}")
    0.9813 at 0.1455
    """
    return extremum("max_coverage", n, p_range, method, confidence_level, alternative)
