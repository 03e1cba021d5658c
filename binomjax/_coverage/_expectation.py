"""Expectations over the outcomes at a fixed p: length, smooth coverage, and general coverage."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._blocks import blockwise, skipping_missing
from .._dispatch import SMALLEST, Checked, as_float, elementwise, is_traced
from .._intervals._formula import Formula, both_sides
from .._intervals._method import Limits, Method
from .._intervals._user import UserFunction
from .._layout import Rows, concrete_trials, per_point
from .._prob import Prob
from ._table import Table

Term = Callable[..., Array]
"""`term(limits, p, *extras)`: the quantity to average, for the interval of one outcome."""

# By Hoeffding's bound, outcomes more than 4.3 √n from the mean have probability below 1e-16.
_REACH = 4.3


def length(limits: Limits, at: Prob) -> Array:
    return limits.high.minus(limits.low)


def covers(limits: Limits, at: Prob) -> Array:
    low, high = limits.low.p, limits.high.p
    return jnp.where(
        jnp.isnan(low + high), jnp.nan, ((low <= at.p) & (at.p <= high)).astype(low.dtype)
    )


def softly_covers(limits: Limits, at: Prob, temperature: Array) -> Array:
    """Each comparison becomes a logistic curve, unless its limit is at an end of [0, 1]."""
    low, high = limits
    above = jnp.where(low.p <= 0, 1, jax.nn.sigmoid(at.minus(low) / temperature))
    return above * jnp.where(high.q <= 0, 1, jax.nn.sigmoid(high.minus(at) / temperature))


def expectation(value_at: Callable[[Array], Array], n: Array, at: Prob, steps: Any) -> Array:
    """E[value_at(X)], over `steps` outcomes on each side of the mode.

    Weights come from the ratio of neighbouring probabilities and are normalised at the end.
    They are rational in p, so automatic derivatives of any order are right, at 0 and 1 too.
    """
    mode = jnp.minimum(jnp.floor((n + 1) * lax.stop_gradient(at.p)), n)
    # The two directions share a leading axis. Going down, count failures instead of successes.
    odds = jnp.stack([at.p / jnp.where(mode < n, at.q, 1), at.q / jnp.where(mode > 0, at.p, 1)])
    origin, sign = (
        jnp.stack([mode, n - mode]),
        jnp.array([1, -1], n.dtype).reshape(2, *[1] * n.ndim),
    )

    def add(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        weight, total, mass = state
        k = jnp.asarray(k, n.dtype)
        share = jnp.where(k == 0, weight / 2, weight)  # both directions start at the mode
        total += share * value_at(jnp.clip(mode + sign * k, 0, n))
        return weight * odds * ((n - origin - k) / (origin + k + 1)), total, mass + share

    zero = jnp.zeros_like(odds)
    _, total, mass = lax.fori_loop(0, steps + 1, add, (zero + 1, zero, zero))
    return total.sum(0) / mass.sum(0)


@partial(jax.jit, static_argnums=(0, 1))
def _from_table(
    term: Term, steps: int, table: Table, row: Array, at: Prob, *extras: Array
) -> Array:
    def average(row: Array, at: Prob, *extras: Array) -> Array:
        start, n = table.row(row)
        return expectation(lambda x: term(table.at(start, x), at, *extras), n, at, steps)

    def block(*args: Any) -> Array:
        return skipping_missing(average, jnp.asarray(False), args, (0, 0.5, *[1] * len(extras)))

    return blockwise(block, row, at, *extras)


def from_table(term: Term, rows: Rows, table: Table, row: np.ndarray, *points: Any) -> Array:
    largest = max(SMALLEST, 4 ** math.ceil(math.log2(rows.trials.max()) / 2))  # few distinct values
    steps = math.ceil(_REACH * math.sqrt(largest)) + 2
    return elementwise(partial(_from_table, term, steps), table, row, *points)


def _without_table(
    term: Term, method: Method, n: Array, alpha: Array, at: Prob, *extras: Array
) -> Array:
    """For a traced n: each interval is computed where it is needed. Forward mode only."""

    def average(n: Array, alpha: Array, at: Prob, *extras: Array) -> Array:
        def value_at(x: Array) -> Array:
            if isinstance(method, Formula):
                both = method.limit(x, n, alpha, both_sides(x.ndim))
                return term(Limits(both.take(0), both.take(1)), at, *extras)
            return term(Limits(*map(Prob.of, method.interval(x, n, alpha))), at, *extras)

        largest = jnp.max(n, initial=1)
        steps = jnp.minimum(largest, _REACH * jnp.sqrt(largest) + 3).astype(int)
        return expectation(value_at, n, at, steps)

    stand_ins = (1, 0.25, 0.5, *[1] * len(extras))
    return skipping_missing(average, n == 0, (n, alpha, at, *extras), stand_ins)


def average_over_outcomes(
    term: Term, method: Method, n: Checked, alpha: Checked, at: Prob, *extras: Checked
) -> Array:
    """E[term] for any method, monotone or not."""
    if is_traced(n) and isinstance(method, Formula | UserFunction):
        leaves, structure = jax.tree.flatten((n, alpha, at, *extras))
        args = structure.unflatten(jnp.broadcast_arrays(*map(as_float, leaves)))
        return _without_table(term, method, *args)

    def evaluate(rows: Rows, row: np.ndarray, *points: Any) -> Array:
        return from_table(term, rows, Table.of(method, rows), row, *points)

    return per_point(
        evaluate, concrete_trials(n, f"method {method.definition.name}"), alpha, at, *extras
    )
