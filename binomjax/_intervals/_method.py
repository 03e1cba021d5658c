"""What every analysis needs from an interval method, and the two usual ways to supply it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._blocks import blockwise, skipping_missing
from .._dispatch import Checked, elementwise
from .._layout import Layout, Rows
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
        return self.interval(jnp.asarray(x), jnp.asarray(n), jnp.asarray(alpha))

    def sided(self, alternative: str) -> Formula:
        if alternative == self.alternative:
            return self
        return Formula(self.definition.one_sided or self.definition, alternative, self.params)

    def tail(self, alpha: Array) -> Array:
        alpha = jnp.minimum(alpha, 1 - float(jnp.finfo(alpha.dtype).eps))
        return alpha / 2 if self.alternative == "two-sided" else alpha

    def limit(self, x: Array, n: Array, alpha: Array, upper: Array | bool) -> Prob:
        """The lower limit, or the upper one where `upper`.

        Coverage at an endpoint depends on its last bit, so the arithmetic is fenced off from
        whatever XLA might otherwise fold into it from the caller.
        """
        x, n = jnp.broadcast_arrays(x, n, upper)[:2]
        x, n, alpha, params = lax.optimization_barrier((x, n, alpha, self.params))
        if upper is (self.alternative == "greater") and self.alternative != "two-sided":
            return Prob.of(jnp.full_like(x, upper))
        assert self.definition.lower is not None
        nothing = float(jnp.finfo(x.dtype).eps) ** 2
        counts = (jnp.where(count < nothing, 0 * count, count) for count in (x, n - x))
        x, y = Prob(*counts).mirrored_where(jnp.asarray(upper))
        extra = params if self.definition.symmetric else (jnp.asarray(upper), *params)
        limit = self.definition.lower(x, y, self.tail(alpha), *extra).mirrored_where(
            jnp.asarray(upper)
        )
        if self.alternative == "greater":
            return limit.replaced(jnp.asarray(upper), 1)
        return limit.replaced(~jnp.asarray(upper), 0) if self.alternative == "less" else limit

    def limits(self, x: Array, n: Array, alpha: Array) -> Limits:
        if self.definition.iterative and self.alternative == "two-sided":
            both = self.limit(x, n, alpha, both_sides(x.ndim))  # one solver to compile, not two
            return Limits(both.take(0), both.take(1))
        return Limits(self.limit(x, n, alpha, False), self.limit(x, n, alpha, True))

    def interval(self, x: Checked, n: Checked, alpha: Checked) -> Interval:
        return elementwise(_interval, self, x, n, shared=(alpha,))

    def table(self, rows: Rows) -> Limits:
        _, layout, alpha = rows
        kernel = _lower if self.symmetric else _limits
        result = elementwise(kernel, self, layout.x, layout.n, shared=(layout.spread(alpha),))
        return result if isinstance(result, Limits) else with_mirror_image(layout, result)


def both_sides(ndim: int) -> Array:
    """`upper` for a new leading axis that holds the lower and then the upper limit."""
    return jnp.array([False, True]).reshape(2, *[1] * ndim)


@jax.jit
def with_mirror_image(layout: Layout, low: Prob) -> Limits:
    return Limits(low, low.take(layout.mirror()).mirrored())


def _guarded(f: Callable[..., Any], x: Array, n: Array, alpha: Array) -> Any:
    def block(x: Array, n: Array, alpha: Array) -> Any:
        empty = n < float(jnp.finfo(n.dtype).eps) ** 2
        return skipping_missing(f, empty, (x, n, alpha), (1, 2, 0.5))

    return blockwise(block, x, n, alpha)


@jax.jit
def _interval(method: Formula, x: Array, n: Array, alpha: Array) -> Interval:
    return _guarded(lambda *args: Interval(*(end.p for end in method.limits(*args))), x, n, alpha)


@jax.jit
def _limits(method: Formula, x: Array, n: Array, alpha: Array) -> Limits:
    return _guarded(method.limits, x, n, alpha)


@jax.jit
def _lower(method: Formula, x: Array, n: Array, alpha: Array) -> Prob:
    return _guarded(partial(method.limit, upper=False), x, n, alpha)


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
