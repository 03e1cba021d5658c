"""A user's function as a method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._execution import Checked, concrete, foreign, xp
from .._layout import Layout
from .._prob import Prob
from ._method import Interval, Limits, Method


@dataclass(frozen=True, eq=False)
class UserFunction(Method):
    """A user's `f(x, n, alpha) -> (low, high)`, mapped over scalars and called afresh each time."""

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

    def _each(self, x: Array, n: Array, alpha: Array) -> Interval:
        call = self.__call__
        for _ in range(x.ndim):
            call = jax.vmap(call, (0, 0, 0 if alpha.ndim else None))
        return call(x, n, alpha)

    def mapped(self, x: Array, n: Array, *, alpha: Array) -> Interval:
        """The kernel, for JAX arrays of one shape."""
        return xp.skipping_missing(self._each, n == 0, (x, n, alpha), (0, 1, 0.25))

    def interval(self, x: Checked, n: Checked, alpha: Checked) -> Interval:
        return foreign(self.mapped, x, n, alpha=alpha)

    def table(self, layout: Layout, alpha: Checked) -> Limits:
        known = concrete(alpha)
        if known is None or np.isnan(known).any() or not layout.trials.all():
            return super().table(layout, alpha)
        # Nothing is missing, and masks would cost as much as a typical function does.
        limits = foreign(self._each, layout.x, layout.n, alpha=layout.spread(alpha))
        return Limits(*map(Prob.of, limits))

    def in_own_precision(self, x: Checked, n: Checked, alpha: Checked) -> Interval:
        """In JAX's precision and not in float64. These bits identify the function in a store."""
        return foreign(self.mapped, x, n, alpha=alpha, widen=False)
