"""A method: its limits, its test, and what is known of it. Arguments here are already checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._outcomes import Outcomes, look_up, per_point
from .._core._prob import TAIL, Prob, Tolerance
from .._core._types import ArrayLike
from .._execution import AnyArray, concrete, entry, launch, numpy_between_kernels, result_dtype, xp
from ._repeats import without_repeats
from ._returned import Rounding

T = TypeVar("T")

ALTERNATIVES = ("two-sided", "less", "greater")

STAND_IN_ALPHA = 0.25
"""Missing elements are computed at this harmless α, and then set to NaN."""


class Interval(NamedTuple):
    """The limits of a confidence interval.

    Attributes:
        low: The lower limit, which is 0 for the alternative "less".
        high: The upper limit, which is 1 for the alternative "greater".
    """

    low: Array
    high: Array


class Limits(NamedTuple):
    """An interval with the complements of its limits."""

    low: Prob
    high: Prob


class Surplus(NamedTuple):
    """How far p is above a lower limit, on any scale, and the slope of that in logit p."""

    value: Array
    slope: Array


def skewed_outcome(n: Array, at: Prob, z: Array, *_: Array) -> Array:
    """Cornish and Fisher's quantile of X, which is near the x whose lower limit is p."""
    return n * at.p + z * xp.sqrt(n * (at.p * at.q)) + (z * z - 1) / 6 * (at.q - at.p)


@dataclass(frozen=True, eq=False, repr=False)
class Method:
    """An interval method for one rate, as a value for `method=`.

    `bayes`, `from_limits` and `guaranteed` return one, and `optimize_interval` has one as the
    `method` of its result. Calling it, as `method(x, n, alpha)`, gives its two-sided `Interval` at
    the level 1 - `alpha`.

    It is a pytree, so it can be an argument of a function under `jit`, `vmap` or `grad`. Its leaves
    are the shapes given to `bayes`, or the limits of a table. It can be copied and pickled, except
    that `guaranteed(f)` pickles only if the function `f` does.

    The class is public for annotations and `isinstance`. Its constructor, its fields and its other
    methods are internal, and may change, except the `low` and `high` of a table. For a method of
    your own, pass a function `f(x, n, alpha)` or use `from_limits`.

    Example:
        >>> from binomjax import Method, bayes
        >>> uniform = bayes(1, 1)
        >>> isinstance(uniform, Method)
        True
        >>> print("%.4f to %.4f" % uniform(3, 10, 0.05))
        0.1093 to 0.6097
    """

    name: str

    # Most methods are a formula.
    # lower(x, y, tail): the lower limit for x successes and y failures, with `tail` beyond it.
    # pvalue(x, y, p): the test against a greater proportion.
    # The upper limit and the other test are their mirror images. A formula that is not symmetric
    # takes `mirrored` as its fourth argument, which is true where it is asked for those.
    lower: Callable[..., Prob] | None = None
    pvalue: Callable[..., Array] | None = None
    two_sided_pvalue: Callable[..., Array] | None = None  # if not twice the smaller tail
    constants: tuple[float, ...] = ()  # further arguments of `lower`,
    params: tuple[AnyArray, ...] = ()  # and after them any that a user chooses, which can be traced
    aliases: tuple[str, ...] = ()
    alternative: str = "two-sided"
    one_sided: Method | None = None  # if not this method with all of α in one tail

    # For a method with no formula: intervals(method, x, n, alpha), and if it is quicker,
    # tabulate(method, outcomes, alpha). A user's method also keeps the user's function.
    intervals: Callable[..., Interval] | None = None
    tabulate: Callable[..., Limits] | None = None
    function: Callable[..., Any] | None = None

    # high(x) = 1 - low(n - x). A formula that takes no `mirrored` cannot be otherwise, which is why
    # this is the default. A method with no formula must say which it is.
    symmetric: bool = True

    # What is known of it. Shortcuts trust these, so none is assumed, and the tests check them.
    monotone: bool = False  # limits never fall as x grows
    interlaced: bool = False  # nor rise with another failure, nor fall with another success
    jumps: bool = False  # limits sit on ties between outcomes, so lengths are a sawtooth in n
    shares_endpoints: bool = False  # by construction, some lower limits are upper limits too
    fractional: bool = False  # it accepts real x and n
    guarantees: bool = False  # its level, at every p, so its limits are returned rounded outwards

    max_n: float = 1e15
    error: Tolerance | None = TAIL  # of its computed limits; None for a table of exact numbers
    cost: float = 0  # of a limit, in beta quantiles; 0 for a closed form

    # These only change how quickly coverage is found.
    outcome_at: Callable[..., Array] = skewed_outcome  # of n, p, z: the real x whose limit is p
    exact_inverse: bool = False  # whether that is exact, for z > 0
    tail_at: Callable[..., Prob] | None = None  # of x, y, p: the `tail` whose limit is p
    # If that is I_p(x + a, y + b) + lean (x - y) P(X = x)/n, then a, b and lean.
    beta_tail: tuple[float, float, float] | None = None
    surplus_at: Callable[..., Surplus] | None = None  # of x, y, p, z; for interlaced limits only

    def __repr__(self) -> str:
        return f"<binomjax method {self.name}>"

    @entry
    def __call__(self, x: ArrayLike, n: ArrayLike, alpha: ArrayLike) -> Interval:
        x, n, alpha = inputs.aligned(x=x, n=n, alpha=alpha)
        x, n = self.read_counts(x, n)
        alpha = self.require_level("alpha", inputs.read_level("alpha", alpha))
        inputs.broadcast_shape(x=x, n=n, alpha=alpha)
        return self.interval(x, n, alpha)

    def read_counts(self, x: ArrayLike, n: ArrayLike) -> tuple[AnyArray, AnyArray]:
        context = f"method {self.name}"
        whole = not self.fractional
        n = inputs.read_trials(n, self.max_n, context, whole=whole)
        return inputs.read_successes(x, n, context, whole=whole), n

    def sided(self, alternative: str) -> Method:
        """The method that gives this one's intervals for that alternative."""
        if alternative == self.alternative:
            return self
        if not (self.is_pointwise or self.one_sided):
            raise ValueError(f"alternative = {alternative!r}: {self.name} intervals are two-sided")
        return replace(self.one_sided or self, alternative=alternative, params=self.params)

    @property
    def is_pointwise(self) -> bool:
        """Whether it gives the interval of one outcome without those of the others."""
        return bool(self.lower or self.function)

    @property
    def has_given_limits(self) -> bool:
        """Whether its limits are the numbers that they are, and not roundings of a definition."""
        return self.function is not None or self.error is None

    def require_trials(self, name: str, n: AnyArray) -> AnyArray:
        """n, which a method that serves only some sizes may refuse."""
        return n

    def require_level(self, name: str, alpha: AnyArray) -> AnyArray:
        """α, which a method that was made for one level may refuse. `name` is the argument's."""
        return alpha

    def as_compared(self, null: Prob) -> Prob:
        """The proportion that stands for this one, when it is compared with the limits."""
        return null

    @property
    def is_symmetric(self) -> bool:
        return self.symmetric and self.alternative == "two-sided"

    def is_monotone_at(self, alpha: AnyArray) -> bool:
        """Whether order can be taken on trust: not for a one-sided level that may be below ½."""
        if self.alternative == "two-sided" or self.interlaced:
            return self.monotone
        known = concrete(xp.stop_gradient(alpha))
        return self.monotone and known is not None and not (known > 0.5).any()

    def tolerance(self, eps: float = 0) -> Tolerance:
        """For this call. Give the `eps` of limits that are coarser than the proportion."""
        assert self.error is not None
        returns_float32 = np.float64(result_dtype() == np.float32)
        return self.error._replace(
            outward=self.guarantees, eps=np.float64(eps), returns_float32=returns_float32
        )

    def rounding(self) -> Rounding:
        """For this call. It is not for limits that are given, which are returned as they are."""
        return Rounding.for_this_call(self.error if self.guarantees else None)

    def interval(self, x: AnyArray, n: AnyArray, alpha: AnyArray) -> Interval:
        """The limits alone, as a user gets them."""
        if self.intervals:
            return self.intervals(self, x, n, alpha)
        rounding = self.rounding()
        is_scalar = not (x.ndim or n.ndim or alpha.ndim)
        if self.cost and not (is_scalar or alpha.ndim):
            found = without_repeats(
                partial(self.limits, alpha=alpha),
                x,
                n,
                alpha,
                self.params,
                symmetric=self.is_symmetric,
                rounding=rounding,
            )
            if found is not None:
                return Interval(*found)
        return launch(
            _interval,
            x,
            n,
            alpha=alpha,
            method=self.formula,
            rounding=rounding,
            cost=max(self.cost, 1),
            final=True,
        )

    def limits(self, x: AnyArray, n: AnyArray, alpha: AnyArray) -> Limits:
        """The limits with their complements, as the analyses need them."""
        if self.lower:
            return launch(_limits, x, n, alpha=alpha, method=self.formula, cost=max(self.cost, 1))
        if self.guarantees:  # `interval` would round them outwards
            return self.looked_up(x, n, alpha, columns=lambda limits, _: limits)
        low, high = self.interval(x, n, alpha)
        return Limits(Prob.of(low), Prob.of(high))

    def looked_up(
        self, x: AnyArray, n: AnyArray, alpha: AnyArray, columns: Callable[[Limits, Outcomes], T]
    ) -> T:
        """For whole counts and a concrete n, the entries of some `columns` of the table."""

        def evaluate(outcomes: Outcomes, alpha: AnyArray, row: Array, n: Array, x: Array) -> T:
            table = columns(self.table(outcomes, alpha), outcomes)
            return look_up(outcomes.starts, table, row, xp.nan_where_nan(x, n))

        return per_point(evaluate, f"method {self.name}", n, alpha, x)

    @numpy_between_kernels()
    def table(self, outcomes: Outcomes, alpha: AnyArray) -> Limits:
        """The limits of every outcome. `alpha` is a scalar, or has one value a row."""
        if self.tabulate:
            return self.tabulate(self, outcomes, alpha)
        if not self.is_symmetric:
            return self.limits(outcomes.x, outcomes.n, outcomes.spread(alpha))
        half = Outcomes.of(outcomes.trials // 2)  # x = 0..n/2 for each n
        low, high = self.limits(half.x, half.spread(outcomes.trials), half.spread(alpha))
        return _from_first_half(outcomes, half.starts, low, high)

    @cached_property
    def formula(self) -> Method:
        """No more than a kernel needs, so that related methods share one compiled kernel."""
        return Method(
            "formula",
            self.lower,
            params=(*map(np.float64, self.constants), *self.params),
            alternative=self.alternative,
            symmetric=self.symmetric,
            # No kernel reads these two. Copying them would keep related methods from sharing one.
            monotone=True,
            fractional=True,
            cost=self.cost,
            outcome_at=self.outcome_at,
            tail_at=self.tail_at,
            surplus_at=self.surplus_at,
        )

    # The rest run inside a kernel, on a `formula`.

    def tail(self, alpha: Array) -> Array:
        """The probability beyond one limit. It stays below 1, where z would be infinite."""
        if self.alternative == "two-sided":
            return alpha / 2
        return xp.minimum(alpha, 1 - xp.eps(alpha))

    def lower_limit(self, x: Array, y: Array, alpha: Array, mirrored: Any) -> Prob:
        assert self.lower is not None
        extra = self.params if self.symmetric else (mirrored, *self.params)
        return self.lower(x, y, self.tail(alpha), *extra)

    def both_limits(self, x: Array, n: Array, alpha: Array) -> Limits:
        def limit(upper: Any) -> Prob:
            """The lower limit, or where `upper` the mirror image of that of the failures."""
            successes = xp.where(upper, n - x, x)
            failures = xp.where(upper, x, n - x)
            return self.lower_limit(successes, failures, alpha, upper).mirrored_where(upper)

        if self.alternative == "two-sided" and not self.cost:
            return Limits(limit(upper=np.False_), limit(upper=np.True_))
        if self.alternative == "two-sided":  # side by side, so that the solver compiles once
            both = limit(upper=xp.sides(x.ndim))
            return Limits(both.take(0), both.take(1))

        bound = limit(upper=np.bool_(self.alternative == "less"))
        zero = Prob.of(xp.zeros_like(bound.p))
        if self.alternative == "less":
            return Limits(zero, bound)
        return Limits(bound, zero.mirrored())


def register(kind: type[Method], *arrays: str) -> None:
    """Make a class of methods a pytree, whose leaves are its `params` and these other fields."""
    leaves = ["params", *arrays]
    static = [field.name for field in fields(kind) if field.name not in leaves]
    jax.tree_util.register_dataclass(kind, leaves, static)


register(Method)


def _limits(x: Array, n: Array, *, alpha: Array, method: Method) -> Limits:
    # A weight so small that its reciprocal could overflow counts as 0. Its derivative stays.
    speck = xp.eps(x) ** 2
    x = x - xp.stop_gradient(xp.where(x < speck, x, 0))

    def ordered(x: Array, n: Array, alpha: Array) -> Limits:
        """Limits that meet, as they can at a low level, may have been rounded past each other."""
        low, high = method.both_limits(x, n, alpha)
        return Limits(low, high.replaced(high.p < low.p, low))

    return xp.skipping_missing(ordered, n < speck, (x, n, alpha), stand_ins=(1, 2, STAND_IN_ALPHA))


def _interval(x: Array, n: Array, *, alpha: Array, method: Method, rounding: Rounding) -> Interval:
    """Without the complements, which for a closed form would double the time."""
    return Interval(*rounding.of(_limits(x, n, alpha=alpha, method=method), x, n))


@xp.jit
def _from_first_half(outcomes: Outcomes, starts: Array, low: Prob, high: Prob) -> Limits:
    """A symmetric method's table, from the limits for x <= n/2, whose rows begin at `starts`."""
    x, n = outcomes.x, outcomes.n
    # Beyond n/2, the lower limit of x is the mirror image of the upper limit of n - x. Those images
    # are put after the lower limits, so that one look-up serves both halves.
    candidates = Prob(xp.concatenate([low.p, high.q]), xp.concatenate([low.q, high.p]))
    index = outcomes.spread(starts) + xp.as_index(xp.minimum(x, n - x))
    in_second_half = 2 * x > n
    return with_mirror_image(outcomes, candidates.take(index + low.p.size * in_second_half))


def with_mirror_image(outcomes: Outcomes, low: Prob) -> Limits:
    """A symmetric method's table, from all its lower limits."""
    return Limits(low, low.take(outcomes.mirror()).mirrored())
