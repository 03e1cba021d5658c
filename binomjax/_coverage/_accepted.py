"""Coverage of a monotone method: the run of outcomes m0..m1 whose intervals hold p, and two tails.

Proportions are compared with the limits as `interval` returns them, so that a p exactly on an
endpoint is covered.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._blocks import blockwise, skipping_missing
from .._dispatch import Checked, elementwise, is_traced
from .._intervals._formula import Formula, both_sides
from .._intervals._method import Method
from .._intervals._normal import critical_value
from .._layout import Rows, concrete_trials, per_point
from .._prob import Prob
from .._roots import last_true
from ..special._binomial import between
from ._table import MAX_TABLE, Table, count_below


def is_passed(limit: Array, p: Array, upper: Array) -> Array:
    """Whether p has reached a lower limit, or gone beyond an upper one."""
    return jnp.where(upper, limit < p, limit <= p)


@jax.jit
def _by_search(method: Formula, n: Array, p: Array, alpha: Array) -> tuple[Array, Array, Array]:
    def search(n: Array, p: Array, alpha: Array) -> tuple[Array, Array, Array]:
        upper, z = both_sides(n.ndim), critical_value(method.tail(alpha))
        guess = n * p + jnp.where(upper, -z, z) * jnp.sqrt(n * p * (1 - p))
        if method.alternative != "two-sided":
            free = upper == (method.alternative == "greater")
            guess = jnp.where(free, jnp.where(upper, -1, n), guess)
        last = last_true(
            lambda x: is_passed(method.limit(x, n, alpha, upper).p, p, upper),
            guess,
            jnp.full_like(n, -1),
            n,
        )
        if method.alternative != "two-sided" and not method.definition.interlaced:
            last = jnp.where(alpha > 0.5, jnp.nan, last)  # order is not guaranteed there
        return last[1] + 1, last[0], n

    method, n, p, alpha = lax.stop_gradient((method, n, p, alpha))
    return blockwise(lambda *a: skipping_missing(search, a[0] == 0, a, (2, 0.5, 0.25)), n, p, alpha)


@jax.jit
def _by_table(table: Table, row: Array, p: Array) -> tuple[Array, Array, Array]:
    def search(row: Array, p: Array) -> tuple[Array, Array, Array]:
        start, n = table.row(row)
        low, high, at = (Prob(v, -v) for v in (table.low.p, table.high.p, p))
        m0, after = count_below(high, start, n, at, False), count_below(low, start, n, at, True)
        return m0, after - 1, jnp.where(unusable[row.astype(jnp.int32)], jnp.nan, n)

    table, p = lax.stop_gradient((table, p))
    unusable = jnp.isnan(table.low.p + table.high.p)[table.layout.starts + 1]
    return blockwise(lambda *a: skipping_missing(search, jnp.asarray(False), a, (0, 0.5)), row, p)


def table_is_cheaper(n: Checked, alpha: Checked, points: int) -> bool:
    """A table costs one limit an outcome; a search costs about six a point."""
    if is_traced(n) or (n > MAX_TABLE).any() or n.size > 2**20:
        return False
    distinct = n if alpha.ndim else np.unique(n)
    entries = np.nansum(np.broadcast_arrays(distinct, np.empty(alpha.shape))[0] + 1.0)
    return bool(entries <= max(4096, 3 * points))


def accepted_run(
    method: Method, n: Checked, alpha: Checked, p: Checked
) -> tuple[Array, Array, Array]:
    """m0, m1 and n, broadcast. Missing elements are NaN."""
    points = np.prod(np.broadcast_shapes(n.shape, alpha.shape, p.shape))
    if isinstance(method, Formula) and not table_is_cheaper(n, alpha, int(points)):
        return elementwise(_by_search, method, n, p, shared=(alpha,))

    def evaluate(rows: Rows, row: np.ndarray, p: Checked) -> tuple[Array, Array, Array]:
        return elementwise(_by_table, Table.of(method, rows), row, p)

    return per_point(evaluate, concrete_trials(n, f"method {method.definition.name}"), alpha, p)


@jax.jit
def _run_probability(_: None, m0: Array, m1: Array, n: Array, at: Prob) -> Array:
    def block(*args: Any) -> Array:
        return skipping_missing(between, jnp.asarray(False), args, (0, 1, 1, 0.5))

    return blockwise(block, m0, m1, n, at)


def monotone_coverage(method: Method, n: Checked, alpha: Checked, at: Prob) -> Array:
    return elementwise(_run_probability, None, *accepted_run(method, n, alpha, at.p), at)
