"""What every analysis needs from an interval method, and the two usual ways to supply it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._blocks import apart, blockwise, skipping_missing
from .._dispatch import Checked, as_float, elementwise, float_dtype, is_traced, namespace, on_host
from .._layout import Layout, Rows, distinct_pairs
from .._prob import Prob

ALTERNATIVES = ("two-sided", "less", "greater")


class Interval(NamedTuple):
    """The limits of a confidence interval."""

    low: Array
    high: Array


class Limits(NamedTuple):
    """An interval with the complements of its limits."""

    low: Prob
    high: Prob


@dataclass(frozen=True, eq=False)
class Definition:
    """A method's formulas and the properties that shortcuts may rely on.

    `lower(x, y, tail)` is the lower limit for x successes and y failures, and `pvalue(x, y, p)`
    tests against a greater proportion. The upper limit and the other test are their mirror
    images. A method that is not symmetric is also told, elementwise, whether it is mirrored.
    """

    name: str
    lower: Callable[..., Prob] | None = None
    pvalue: Callable[..., Array] | None = None
    two_sided_pvalue: Callable[..., Array] | None = None  # if not twice the smaller tail
    one_sided: Definition | None = None  # if not this method with all of α in one tail
    constants: tuple[float, ...] = ()  # further arguments of `lower`
    symmetric: bool = True  # high(x) = 1 - low(n - x)
    monotone: bool = True  # limits never fall as x grows
    interlaced: bool = False  # nor rise with another failure, nor fall with another success
    iterative: bool = False  # costly to compile and run
    fractional: bool = True  # accepts real x and n
    max_n: float = 1e12


@dataclass(frozen=True, eq=False)
class Method:
    """A definition together with the alternative. Arguments of its methods are already checked."""

    definition: Definition = field(metadata={"static": True})
    alternative: str = field(default="two-sided", metadata={"static": True})

    @property
    def symmetric(self) -> bool:
        return self.definition.symmetric and self.alternative == "two-sided"

    def sided(self, alternative: str) -> Method:
        return replace(self, alternative=alternative)

    def interval(self, x: Checked, n: Checked, alpha: Checked) -> Interval:
        raise NotImplementedError

    def table(self, rows: Rows) -> Limits:
        """The limits at every entry of the rows' layout."""
        raise NotImplementedError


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

    def _sides(self, x: Checked, n: Checked, alpha: Checked, sides: tuple[int, ...]) -> Prob:
        """Lower (0) and upper (1) limits on a new first axis, from one kernel for all uses."""
        ndim = max(x.ndim, n.ndim, alpha.ndim)
        upper = np.reshape(sides, (-1, *[1] * ndim))
        return elementwise(_limit, self._rule(), x, n, upper, shared=(self.tail(alpha),))

    def limits(self, x: Checked, n: Checked, alpha: Checked) -> Limits:
        sides = {"two-sided": (0, 1), "greater": (0,), "less": (1,)}[self.alternative]
        found = self._sides(x, n, alpha, sides)
        first, last = (on_host(lambda _, v, i=i: v[i], found) for i in (0, -1))
        if self.alternative == "two-sided":
            return Limits(first, last)
        zero, one = (on_host(lambda _, v, c=c: 0 * v + c, first.p) for c in (0, 1))  # keeps NaN
        if self.alternative == "greater":
            return Limits(first, Prob(one, zero))
        return Limits(Prob(zero, one), first)

    def interval(self, x: Checked, n: Checked, alpha: Checked) -> Interval:
        x = _without_specks(x)
        rule, tail, size = self._rule(), self.tail(alpha), max(x.size, n.size)
        if self.alternative == "two-sided":
            if not (x.ndim or n.ndim or alpha.ndim or is_traced(rule, x, n, alpha)):
                return _single(rule, as_float(x), as_float(n), as_float(tail))
            if self.definition.monotone and not self.definition.iterative and size > 2**14:
                return elementwise(_interval, rule, x, n, shared=(tail,), whole=True)
        if self.symmetric and not alpha.ndim and (repeats := distinct_pairs(x, n)) is not None:
            outcomes, trials, (own, mirrored) = repeats
            p, q = self._sides(outcomes, trials, alpha, (0,))
            return Interval(
                on_host(lambda _, v: v[0][own], p), on_host(lambda _, v: v[0][mirrored], q)
            )
        return Interval(*(end.p for end in self.limits(x, n, alpha)))

    def table(self, rows: Rows) -> Limits:
        _, layout, alpha = rows
        if not self.symmetric:
            return self.limits(layout.x, layout.n, layout.spread(alpha))
        low = self._sides(layout.x, layout.n, layout.spread(alpha), (0,))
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


@jax.jit
def _single(rule: _Rule, x: Array, n: Array, tail: Array) -> Interval:
    """Widened to a vector, since XLA rounds a loop of two differently from that of a table."""
    limits = _guarded(rule.limit, x, n, tail, jnp.arange(16) > 0).p
    return Interval(limits[0], limits[1])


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
