"""Methods given by a formula for their lower limit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jax import Array

from .. import _inputs as inputs
from .._execution import Checked, elementwise, entry, finally_elementwise, xp
from .._layout import Layout
from .._prob import Prob
from .._types import ArrayLike
from ._method import Interval, Limits, Method
from ._repeats import without_repeats


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Rule:
    """All that a kernel needs of a formula, so that related methods share an executable."""

    lower: Callable[..., Prob] = field(metadata={"static": True})
    symmetric: bool = field(metadata={"static": True})
    alternative: str = field(metadata={"static": True})
    iterative: bool = field(metadata={"static": True})
    params: tuple[Array, ...]

    def tail(self, alpha: Array) -> Array:
        return (
            alpha / 2 if self.alternative == "two-sided" else xp.minimum(alpha, 1 - xp.eps(alpha))
        )

    def lower_limit(self, x: Array, y: Array, alpha: Array, mirrored: Any) -> Prob:
        extra = self.params if self.symmetric else (mirrored, *self.params)
        return self.lower(x, y, self.tail(alpha), *extra)

    def limit(self, x: Array, n: Array, alpha: Array, upper: Any) -> Prob:
        """The lower limit, or where `upper` the mirror image of that of the failures."""
        x, y = xp.where(upper, n - x, x), xp.where(upper, x, n - x)
        return self.lower_limit(x, y, alpha, upper).mirrored_where(upper)

    def limits(self, x: Array, n: Array, alpha: Array) -> Limits:
        if self.alternative == "two-sided" and not self.iterative:
            return Limits(*(self.limit(x, n, alpha, np.bool_(upper)) for upper in (False, True)))
        if self.alternative == "two-sided":  # side by side, so that the solver compiles once
            both = self.limit(x, n, alpha, xp.sides(x.ndim))
            return Limits(both.take(0), both.take(1))
        bound = self.limit(x, n, alpha, np.bool_(self.alternative == "less"))
        zero = Prob.of(xp.zeros_like(bound.p))
        return Limits(zero, bound) if self.alternative == "less" else Limits(bound, zero.mirrored())


def _limits(x: Array, n: Array, *, alpha: Array, rule: Rule) -> Limits:
    # A weight so small that its reciprocal could overflow counts as 0. Its derivative stays.
    speck = xp.eps(x) ** 2
    x = x - xp.stop_gradient(xp.where(x < speck, x, 0))

    def ordered(x: Array, n: Array, alpha: Array) -> Limits:
        """Limits that meet, as they can at a low level, may have been rounded past each other."""
        low, high = rule.limits(x, n, alpha)
        return Limits(low, high.replaced(high.p < low.p, low))

    return xp.skipping_missing(ordered, n < speck, (x, n, alpha), (1, 2, 0.25))


def _interval(x: Array, n: Array, *, alpha: Array, rule: Rule) -> Interval:
    """Without the complements, which for a closed form would double the time."""
    return Interval(*(end.p for end in _limits(x, n, alpha=alpha, rule=rule)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Formula(Method):
    """A method computed element by element. Its parameters can be traced."""

    params: tuple[Array, ...] = ()

    def __repr__(self) -> str:
        return f"<binomjax method {self.definition.name}>"

    @entry
    def __call__(self, x: ArrayLike, n: ArrayLike, alpha: ArrayLike) -> Interval:
        return self.interval(*map(inputs.read_real, ("x", "n", "alpha"), (x, n, alpha)))

    def sided(self, alternative: str) -> Formula:
        if alternative == self.alternative:
            return self
        return Formula(self.definition.one_sided or self.definition, alternative, self.params)

    @cached_property
    def rule(self) -> Rule:
        definition = self.definition
        assert definition.lower is not None
        params: Checked = (*map(np.float64, definition.constants), *self.params)
        return Rule(
            definition.lower, definition.symmetric, self.alternative, definition.effort > 0, params
        )

    @property
    def effort(self) -> float:
        return max(self.definition.effort, 1)

    def limits(self, x: Checked, n: Checked, alpha: Checked) -> Limits:
        return elementwise(_limits, x, n, alpha=alpha, rule=self.rule, effort=self.effort)

    def interval(self, x: Checked, n: Checked, alpha: Checked) -> Interval:
        if not (self.definition.effort and (x.ndim or n.ndim or alpha.ndim)):
            how = {"alpha": alpha, "rule": self.rule, "effort": self.effort}
            return finally_elementwise(_interval, x, n, **how)
        solve, found = partial(self.limits, alpha=alpha), None
        if not alpha.ndim:
            found = without_repeats(solve, x, n, alpha, self.params, symmetric=self.symmetric)
        return found or Interval(*(end.p for end in solve(x, n)))

    def table(self, layout: Layout, alpha: Checked) -> Limits:
        if not self.symmetric:
            return super().table(layout, alpha)
        half = Layout.of(layout.trials // 2)
        low, high = self.limits(half.x, half.spread(layout.trials), half.spread(alpha))
        return _completed(layout, half.starts, low, high)


@xp.jit
def _completed(layout: Layout, starts: Array, low: Prob, high: Prob) -> Limits:
    """The second half of a row holds the mirror images of the first half's upper limits."""
    index = layout.spread(starts) + xp.as_index(xp.minimum(layout.x, layout.n - layout.x))
    both = Prob(xp.concatenate([low.p, high.q]), xp.concatenate([low.q, high.p]))
    return with_mirror_image(layout, both.take(index + low.p.size * (2 * layout.x > layout.n)))


def with_mirror_image(layout: Layout, low: Prob) -> Limits:
    return Limits(low, low.take(layout.mirror()).mirrored())
