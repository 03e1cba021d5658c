"""The table of all n + 1 intervals that the analyses work on, and searches in it."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from .. import _inputs as inputs
from .._execution import Checked, concrete, xp
from .._intervals._method import Limits, Method
from .._layout import Layout, concrete_trials
from .._prob import Prob
from .._tolerance import Bracket

MAX_TABLE = 1e7
MAX_TABLE_FLOAT32 = 1e6


class NotMonotoneError(ValueError):
    """A method's limits fall somewhere as x grows, so Wang's theorems do not apply to it."""


class Keys(NamedTuple):
    """The odds of the limits, by which they are compared. Past 0 or 1 counts as 0 or 1."""

    low: Array
    high: Array

    @staticmethod
    @xp.jit
    def of(limits: Limits) -> "Keys":
        ends = xp.stop_gradient(limits)
        return Keys(*(xp.abs(xp.maximum(end.p, 0) / xp.maximum(end.q, 0)) for end in ends))


class Table(NamedTuple):
    layout: Layout
    low: Prob
    high: Prob
    keys: Keys

    @staticmethod
    def of(method: Method, layout: Layout, alpha: Checked) -> "Table":
        limits = method.table(layout, alpha)
        return Table(layout, *limits, Keys.of(limits))

    def rank(self, keys: Array, row: Checked, odds: Array, *, inclusive: bool) -> Array:
        """How many of a row's ordered keys lie below `odds`, or at it too if `inclusive`."""
        start, size = (xp.take(v, row) for v in (self.layout.starts, self.layout.trials + 1))
        return xp.count_below(keys, start, xp.as_index(size), odds, inclusive=inclusive)

    def around(self, odds: Array) -> Bracket:
        """Limits within this count as the same endpoint."""
        return Bracket.around(odds, xp.eps(self.keys.low))

    def any_in_row(self, flags: Array) -> Array:
        return xp.row_any(flags, self.layout.row, self.layout.starts)

    @xp.jit
    def falls(self) -> Array:
        """For each entry, whether a limit is below that of the outcome before, beyond rounding."""
        low, high = (keys < xp.roll(keys, 1) * (1 - 16 * xp.eps(keys)) for keys in self.keys)
        return (self.layout.x > 0) & (low | high)

    @xp.jit
    def missing(self) -> Array:
        """For each row, whether it has a limit that is NaN."""
        return self.any_in_row(xp.isnan(self.keys.low + self.keys.high))


def table_limit(method: Method) -> float:
    return min(MAX_TABLE, method.definition.max_n)


def read_table_trials(n: Any, method: Method, user: str, name: str = "n") -> Checked:
    """n for a function that works through all n + 1 outcomes."""
    context = f"{user} with method {method.definition.name}"
    n = inputs.read_trials(n, table_limit(method), context, name=name)
    reason = f"float32 cannot resolve {user} above n = {MAX_TABLE_FLOAT32:,.0f}"
    return inputs.require_in_float32(name, n, lambda: n > MAX_TABLE_FLOAT32, reason)


def read_concrete_trials(n: Any, method: Method, user: str, name: str = "n") -> np.ndarray:
    return concrete_trials(read_table_trials(n, method, user, name), user)


def surely_monotone(method: Method, alpha: Checked) -> bool:
    """Whether order can be taken on trust: not for a one-sided level that may be below ½."""
    if method.alternative == "two-sided" or method.definition.interlaced:
        return method.definition.monotone
    known = concrete(xp.stop_gradient(alpha))
    return method.definition.monotone and known is not None and not (known > 0.5).any()


def not_monotone(method: Method, layout: Layout, entry: int, why: str) -> NotMonotoneError:
    x, n = int(layout.x[entry]), int(layout.n[entry])
    return NotMonotoneError(
        f"method {method.definition.name} is not monotone at n = {n}: a limit falls from "
        f"x = {x - 1} to x = {x}. {why}"
    )
