"""Methods given by a formula for their lower limit, and the kernels that evaluate them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._blocks import apart, blockwise, skipping_missing
from .._dispatch import Checked, as_float, elementwise, float_dtype, is_traced, namespace, on_host
from .._layout import Layout, Rows, distinct_pairs
from .._prob import Prob
from ._method import Interval, Limits, Method

T = TypeVar("T")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Formula(Method):
    """A method computed element by element inside `jit`. Its parameters can be traced."""

    params: tuple[Array, ...] = ()

    def __repr__(self) -> str:
        return f"<binomjax method {self.definition.name}>"

    def __call__(self, x: Any, n: Any, alpha: Any) -> Interval:
        return self.interval(*(jnp.asarray(value, float) for value in (x, n, alpha)))

    def sided(self, alternative: str) -> Formula:
        if alternative == self.alternative:
            return self
        return Formula(self.definition.one_sided or self.definition, alternative, self.params)

    def tail(self, alpha: Checked) -> Checked:
        return alpha / 2 if self.alternative == "two-sided" else alpha

    def _rule(self) -> _Rule:
        definition = self.definition
        assert definition.lower is not None
        constants = tuple(map(as_float, definition.constants))
        return _Rule(definition.lower, definition.symmetric, (*constants, *self.params))

    def limit(self, x: Array, n: Array, alpha: Array, upper: Array) -> Prob:
        """Inside `jit`: the lower limit, or the upper one where `upper`."""
        limit = self._rule().limit(x, n, self.tail(alpha), upper)
        if self.alternative == "greater":
            return limit.replaced(upper, 1)
        return limit.replaced(~upper, 0) if self.alternative == "less" else limit

    def _sides(
        self, kernel: Callable[..., T], x: Checked, n: Checked, alpha: Checked, *sides: int
    ) -> T:
        """Lower (0) and upper (1) limits on a new first axis, from one executable for all uses."""
        ndim = max(x.ndim, n.ndim, alpha.ndim)
        upper = np.reshape(np.array(sides, float), (-1, *[1] * ndim))
        return elementwise(kernel, self._rule(), x, n, upper, shared=(self.tail(alpha),))

    def limits(self, x: Checked, n: Checked, alpha: Checked) -> Limits:
        sides = {"two-sided": (0, 1), "greater": (0,), "less": (1,)}[self.alternative]
        found = self._sides(_limit, x, n, alpha, *sides)
        first, last = (on_host(lambda _, v, i=i: v[i], found) for i in (0, -1))
        if self.alternative == "two-sided":
            return Limits(first, last)
        zero, one = (on_host(lambda _, v, c=c: 0 * v + c, first.p) for c in (0, 1))  # keeps NaN
        if self.alternative == "greater":
            return Limits(first, Prob(one, zero))
        return Limits(Prob(zero, one), first)

    def interval(self, x: Checked, n: Checked, alpha: Checked) -> Interval:
        x, definition = _without_specks(x), self.definition
        if self.alternative != "two-sided":
            return Interval(*(end.p for end in self.limits(x, n, alpha)))
        if not (x.ndim or n.ndim or alpha.ndim or is_traced(x, n, alpha, self.params)):
            numbers = [x, n, self.tail(alpha), *definition.constants, *self.params]
            return _single(definition.lower, definition.symmetric, np.array(numbers, float_dtype()))
        if definition.monotone and not definition.iterative and max(x.size, n.size) > 2**14:
            return elementwise(_interval, self._rule(), x, n, shared=(self.tail(alpha),))
        if self.symmetric and not alpha.ndim and (repeats := distinct_pairs(x, n)) is not None:
            outcomes, trials, (own, mirrored) = repeats
            p, q = self._sides(_limit, outcomes, trials, alpha, 0)
            return Interval(
                on_host(lambda _, v: v[0][own], p), on_host(lambda _, v: v[0][mirrored], q)
            )
        both = self._sides(lambda *args: _limit(*args).p, x, n, alpha, 0, 1)
        return Interval(*(on_host(lambda _, v, i=i: v[i], both) for i in (0, 1)))

    def table(self, rows: Rows) -> Limits:
        _, layout, alpha = rows
        if not self.symmetric:
            return self.limits(layout.x, layout.n, layout.spread(alpha))
        low = self._sides(_limit, layout.x, layout.n, layout.spread(alpha), 0)
        return with_mirror_image(layout, low)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Rule:
    """All that compiled code needs of a formula, so that related methods share an executable."""

    lower: Callable[..., Prob] = field(metadata={"static": True})
    symmetric: bool = field(metadata={"static": True})
    params: tuple[Array, ...]

    def limit(self, x: Array, n: Array, tail: Array, upper: Array) -> Prob:
        """Coverage at an endpoint depends on its last bit, so the arithmetic is fenced off from
        its surroundings, which would change where XLA fuses a product with a sum."""
        x, n, upper = jnp.broadcast_arrays(x, n, upper)
        return apart(_Rule.unfenced, self, x, n, tail, upper)

    def unfenced(self, x: Array, n: Array, tail: Array, upper: Array) -> Prob:
        eps = float(jnp.finfo(x.dtype).eps)
        x, y = jnp.where(upper, n - x, x), jnp.where(upper, x, n - x)
        extra = self.params if self.symmetric else (upper, *self.params)
        return self.lower(x, y, jnp.minimum(tail, 1 - eps), *extra).mirrored_where(upper)


def _without_specks(x: Checked) -> Checked:
    """A weight so small that its reciprocal could overflow counts as 0. Its derivative stays."""
    if x.dtype.kind == "i":
        return x
    specks = namespace(x).where(x < float(np.finfo(float_dtype()).eps) ** 2, x, 0)
    return x - (lax.stop_gradient(specks) if is_traced(x) else specks)


def both_sides(ndim: int) -> Array:
    """`upper` for a new leading axis that holds the lower and then the upper limit."""
    return jnp.array([False, True]).reshape(2, *[1] * ndim)


@jax.jit
def with_mirror_image(layout: Layout, low: Prob) -> Limits:
    low = Prob(low.p.ravel(), low.q.ravel())
    return Limits(low, low.take(layout.mirror()).mirrored())


def _guarded(f: Callable[..., Any], x: Array, n: Array, tail: Array, *rest: Array) -> Any:
    def block(x: Array, n: Array, tail: Array, *rest: Array) -> Any:
        empty = n < float(jnp.finfo(n.dtype).eps) ** 2
        return skipping_missing(lambda *args: f(*args, *rest), empty, (x, n, tail), (1, 2, 0.25))

    return blockwise(block, x, n, tail, *rest)


@jax.jit
def _limit(rule: _Rule, x: Array, n: Array, upper: Array, tail: Array) -> Prob:
    return _guarded(rule.limit, x, n, tail, upper > 0)


@jax.jit
def _interval(rule: _Rule, x: Array, n: Array, tail: Array) -> Interval:
    """Both limits in one call, where stacking them on the host would cost more than the work."""

    def both(x: Array, n: Array, tail: Array) -> Interval:
        sides = (rule.unfenced(x, n, tail, jnp.asarray(upper)).p for upper in (False, True))
        return Interval(*sides)

    return _guarded(lambda *args: apart(both, *args), x, n, tail)


@partial(jax.jit, static_argnums=(0, 1))
def _single(lower: Callable[..., Prob], symmetric: bool, numbers: Array) -> Interval:
    """One interval. Its numbers come as one array, since each transfer costs as much as the work.

    It is widened to a vector, because XLA rounds a loop of two differently from that of a table.
    """
    x, n, tail, *params = numbers
    limits = _guarded(_Rule(lower, symmetric, tuple(params)).limit, x, n, tail, jnp.arange(16) > 0)
    return Interval(limits.p[0], limits.p[1])
