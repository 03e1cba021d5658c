"""The table of all n + 1 intervals that the analyses work on, and searches in it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .. import _inputs as inputs
from .._dispatch import Checked, float_dtype, is_traced
from .._intervals._method import Limits, Method
from .._layout import Layout, Rows, concrete_trials
from .._prob import Prob

MAX_TABLE = 1e7
MAX_TABLE_FLOAT32 = 1e6


class NotMonotoneError(ValueError):
    """A method's limits fall somewhere as x grows, so Wang's theorems do not apply to it."""


class Table(NamedTuple):
    layout: Layout
    low: Prob
    high: Prob

    @staticmethod
    def of(method: Method, rows: Rows) -> "Table":
        return Table(rows.layout, *method.table(rows))

    def row(self, index: Array) -> tuple[Array, Array]:
        """A row's first entry and its n."""
        index = index.astype(jnp.int32)
        return self.layout.starts[index], self.layout.trials[index]

    def at(self, start: Array, x: Array) -> Limits:
        index = start + x.astype(jnp.int32)
        return Limits(self.low.take(index), self.high.take(index))

    def clipped(self) -> "Table":
        """Limits beyond [0, 1] cover the same proportions as the ends do."""
        low, high = (end.replaced(end.p < 0, 0).replaced(end.q < 0, 1) for end in self[1:])
        return Table(self.layout, low, high)

    def per_row_any(self, flags: Array) -> Array:
        count = self.layout.trials.size
        return jax.ops.segment_max(flags, self.layout.row, count, indices_are_sorted=True)

    def falls(self) -> Array:
        """For each entry, whether a limit is below that of the outcome before."""
        _, low, high = self.clipped()
        before = [Prob(jnp.roll(end.p, 1), jnp.roll(end.q, 1)) for end in (low, high)]
        return (self.layout.x > 0) & (low.below(before[0]) | high.below(before[1]))

    def unusable(self, ordered: Array | bool) -> Array:
        """For each row, whether Wang's theorems cannot be applied. `ordered` is taken on trust."""
        bad = jnp.isnan(self.low.p) | jnp.isnan(self.high.p)
        return self.per_row_any(lax.cond(ordered, lambda: bad, lambda: bad | self.falls()))


def table_limit(method: Method) -> float:
    limit = MAX_TABLE if float_dtype() == np.float64 else MAX_TABLE_FLOAT32
    return min(limit, method.definition.max_n)


def read_table_trials(n: Any, method: Method, user: str, name: str = "n") -> Checked:
    """n for a function that works through all n + 1 outcomes."""
    limit = min(MAX_TABLE, method.definition.max_n)
    n = inputs.read_trials(n, limit, f"{user} with method {method.definition.name}", name=name)
    if float_dtype() == np.float32:
        rule = f"float32 cannot resolve {user} above n = {MAX_TABLE_FLOAT32:,.0f}; "
        n = inputs.require(name, n, n > MAX_TABLE_FLOAT32, rule + inputs.ENABLE_X64)
    return n


def read_concrete_trials(n: Any, method: Method, user: str) -> np.ndarray:
    return concrete_trials(read_table_trials(n, method, user), user)


def surely_monotone(method: Method, alpha: Checked) -> bool:
    """Whether order can be taken on trust: not for a one-sided level that may be below ½."""
    if method.alternative == "two-sided" or method.definition.interlaced:
        return method.definition.monotone
    return method.definition.monotone and not is_traced(alpha) and not (alpha > 0.5).any()


_falls = jax.jit(Table.falls)


def require_monotone(method: Method, rows: Rows, table: Table, user: str) -> None:
    """Raise if a limit falls. A traced table cannot be read, and gives NaN instead."""
    falls = _falls(lax.stop_gradient(table) if is_traced(table) else table)
    if is_traced(falls):
        return
    entries = np.flatnonzero(np.asarray(falls) & (np.asarray(table.layout.row) < rows.trials.size))
    if entries.size:
        x, n = (int(np.asarray(column)[entries[0]]) for column in table.layout[:2])
        raise NotMonotoneError(
            f"method {method.definition.name} is not monotone at n = {n}: a limit falls from "
            f"x = {x - 1} to x = {x}. {user} needs limits that never decrease in x; coverage, "
            "mean_coverage and the lengths do not"
        )


def count_below(limits: Prob, start: Array, n: Array, at: Prob, inclusive: Array | bool) -> Array:
    """How many of a row's ordered limits lie below `at`, or at it too where `inclusive`."""
    limits, n, at = lax.stop_gradient((limits, n, at))
    size = n.astype(jnp.int32) + 1

    def refine(state: tuple[Array, Array]) -> tuple[Array, Array]:
        count, stride = state
        limit = limits.take(start + jnp.minimum(count + stride, size) - 1)
        below = jnp.where(inclusive, ~at.below(limit), limit.below(at))
        return jnp.where(below, jnp.minimum(count + stride, size), count), stride >> 1

    shape = jnp.broadcast_shapes(start.shape, at.p.shape)
    stride = jnp.int32(1) << (31 - lax.clz(jnp.max(size, initial=1)))
    count, _ = lax.while_loop(
        lambda state: state[1] > 0, refine, (jnp.zeros(shape, jnp.int32), stride)
    )
    return count.astype(n.dtype)
