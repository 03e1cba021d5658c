"""A user's function as a method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._blocks import skipping_missing
from .._dispatch import Checked, elementwise
from .._layout import Rows
from .._prob import Prob
from ._method import Interval, Limits, Method


@dataclass(frozen=True, eq=False)
class UserFunction(Method):
    """A user's `f(x, n, alpha) -> (low, high)`, mapped over scalars.

    It is called afresh each time, outside any `jit` of ours. A cached trace would go stale when
    a notebook rebinds a variable that the function reads.
    """

    function: Callable[..., Any] = field(kw_only=True)

    def __call__(self, x: Array, n: Array, alpha: Array) -> Interval:
        result = self.function(x, n, alpha if self.alternative == "two-sided" else 2 * alpha)
        try:
            low, high = (jnp.asarray(limit).astype(x.dtype).reshape(()) for limit in result)
        except (TypeError, ValueError):
            name = self.definition.name
            raise TypeError(f"method {name} must return a pair (low, high) of numbers") from None
        return Interval(
            jnp.zeros_like(low) if self.alternative == "less" else low,
            jnp.ones_like(high) if self.alternative == "greater" else high,
        )

    def interval(self, x: Checked, n: Checked, alpha: Checked) -> Interval:
        return elementwise(UserFunction._mapped, self, x, n, shared=(alpha,))

    def _mapped(self, x: Array, n: Array, alpha: Array) -> Interval:
        x, n, alpha = map(jnp.asarray, (x, n, alpha))
        call = self.__call__
        for _ in range(x.ndim):
            call = jax.vmap(call, (0, 0, 0 if alpha.ndim else None))
        return skipping_missing(call, n == 0, (x, n, alpha), (0, 1, 0.25))

    def table(self, rows: Rows) -> Limits:
        _, layout, alpha = rows
        return _with_complements(self.interval(layout.x, layout.n, layout.spread(alpha)))


@jax.jit
def _with_complements(interval: Interval) -> Limits:
    return Limits(Prob.of(interval.low), Prob.of(interval.high))
