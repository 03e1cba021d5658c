"""The public edge for intervals and p-values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._prob import Prob, Tolerance
from .._core._types import Alternative, ArrayLike, MethodLike
from .._execution import AnyArray, entry, launch, numpy_alone, on_device, staging, xp
from . import _bayes
from ._method import Interval, Method, register
from ._registry import METHODS, read_how, read_method
from ._tabulated import from_table, has_small_table


def _is_whole_under_jit(method: Method, x: ArrayLike) -> bool:
    """Whether x is traced by `jit`, and is whole by its type or by the method's demand."""
    array = on_device(x)
    if array is None or not staging():
        return False
    return array.dtype.kind in "biu" or not method.fractional


@entry
def interval(
    x: ArrayLike,
    n: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = inputs.DEFAULT_LEVEL,
    alpha: ArrayLike = None,
    alternative: Alternative = "two-sided",
) -> Interval:
    """A confidence interval for a proportion, from x successes in n trials.

    `x`, `n` and `confidence_level` broadcast. Missing values and n = 0 give NaN. The limits of a
    method that guarantees its level, such as "clopper_pearson" or "blaker", are rounded outwards.

    Args:
        x: The number of successes. Most methods also take a fractional one.
        n: The number of trials.
        method: A name in `METHODS`, a `Method` from `bayes`, `from_limits` or `guaranteed`, or a
            function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alpha: In its place, 1 - `confidence_level`, which then keeps all its digits.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].

    Returns:
        An `Interval(low, high)` of arrays with the broadcast shape.

    Example:
        >>> low, high = interval(73, 76)
        >>> print(f"{low:.7f} {high:.7f}")
        0.8902521 0.9864854

    References:
        Wilson (1927), Probable inference, the law of succession, and statistical inference, Journal
        of the American Statistical Association 22, 209-212, for the default. Brown, Cai and
        DasGupta (2001), Interval estimation for a binomial proportion, Statistical Science 16,
        101-133, compare the common methods.
    """
    ((name, level),) = inputs.level_or_alpha(confidence_level, alpha).items()
    x, n, level = inputs.aligned(x=x, n=n, **{name: level})
    method, alpha = read_how(method, level, alternative, name)
    if confidence_level is not inputs.DEFAULT_LEVEL:  # a 0.95 that `read_how` has let pass
        alpha = method.require_level(name, alpha)
    looks_up = _is_whole_under_jit(method, x)  # asked first, since reading x may change its type
    x, n = method.read_counts(x, n)
    inputs.broadcast_shape(x=x, n=n, **{name: alpha})
    if looks_up and has_small_table(method, n, alpha):
        # A jitted evaluation step then compiles no solver, and gives the limits of an eager call.
        with numpy_alone():
            return from_table(method, x, n, alpha)
    return method.interval(x, n, alpha)


@dataclass(frozen=True, eq=False, repr=False)
class Credible(Method):
    """What `bayes` returns. Its `params` are the shapes of the prior."""

    def __reduce__(self) -> tuple[Any, ...]:
        # The shapes are put in afterwards, as they are. A pytree of this form may hold a gradient
        # or a batch of priors, which `bayes` would refuse.
        remake = partial(bayes, hpd=self.lower is _bayes.highest_density)
        return remake, (1, 1), {"params": self.params, "alternative": self.alternative}


register(Credible)

_EQUAL_TAILS = Credible(
    "bayes",
    _bayes.equal_tails,
    symmetric=False,
    monotone=True,
    interlaced=True,
    fractional=True,
    cost=1,
)
_HIGHEST_DENSITY = Credible(
    "bayes_hpd",
    _bayes.highest_density,
    one_sided=_EQUAL_TAILS,
    symmetric=False,
    fractional=True,
    cost=4,
)


def bayes(a: ArrayLike, b: ArrayLike, *, hpd: bool = False) -> Method:
    """The credible interval under a Beta(a, b) prior, as a value for `method=`.

    It has equal tails, or with `hpd` it is the shortest interval. The limits are not pinned at
    x = 0 and x = n, and they are differentiable in a and b.

    Args:
        a: The prior's first shape, a single positive number.
        b: Its second shape.
        hpd: Whether to give the interval of highest posterior density.

    Returns:
        A method, which is also a function of `(x, n, alpha)`.

    Example:
        >>> low, high = interval(0, 25, method=bayes(1, 1, hpd=True))
        >>> print(f"{low:.4f} {high:.4f}")
        0.0000 0.1088
    """
    a = inputs.require_scalar("a", inputs.read_shape("a", a, narrow=False))
    b = inputs.require_scalar("b", inputs.read_shape("b", b, narrow=False))
    return replace(_HIGHEST_DENSITY if hpd else _EQUAL_TAILS, params=(a, b))


def _pvalue(
    x: Array, n: Array, null: Prob, *, method: Method, tolerance: Tolerance | None
) -> Array:
    def one_tail(x: Array, n: Array, null: Prob, mirrored: AnyArray) -> Array:
        """Against a greater proportion, or where `mirrored` against a smaller one."""
        assert method.pvalue is not None
        successes = xp.where(mirrored, n - x, x)
        failures = xp.where(mirrored, x, n - x)
        extra = () if method.symmetric else (mirrored,)
        return method.pvalue(successes, failures, null.mirrored_where(mirrored), *extra)

    def test(x: Array, n: Array, null: Prob) -> Array:
        if method.alternative != "two-sided":
            return one_tail(x, n, null, mirrored=np.bool_(method.alternative == "less"))
        if method.two_sided_pvalue is not None:
            assert tolerance is not None
            ties = tolerance.around(null, n)
            return xp.minimum(method.two_sided_pvalue(x, n, null, ties), 1)
        both_tails = one_tail(x, n, null, mirrored=xp.sides(x.ndim))
        return xp.minimum(2 * both_tails.min(0), 1)

    return xp.skipping_missing(test, n == 0, (x, n, null), stand_ins=(1, 2, 0.5))


def _inverts_a_test(method: Method) -> bool:
    return bool(method.pvalue or method.two_sided_pvalue)


@entry
def pvalue(
    x: ArrayLike,
    n: ArrayLike,
    p: ArrayLike = 0.5,
    *,
    method: MethodLike = "wilson",
    alternative: Alternative = "two-sided",
) -> Array:
    """The p-value, for the null proportion p, of the test that the method's interval inverts.

    It is at most α for every p outside the interval at level 1 - α. Methods that invert no test
    (the Bayesian and adjusted ones, Blyth-Still-Casella, a function) raise `ValueError`.

    Args:
        x: The number of successes, which may be fractional where `interval` allows that.
        n: The number of trials.
        p: The proportion under the null hypothesis.
        method: The name of a method that inverts a test.
        alternative: "two-sided", "greater" or "less": where the true proportion may lie instead.

    Returns:
        P-values, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{pvalue(3, 15, 0.1, method='sterne'):.6f}")
        0.184061
    """
    x, n, p = inputs.aligned(x=x, n=n, p=p)
    method = read_method(method, alternative)
    context = f"method {method.name}"
    if not _inverts_a_test(method):
        names = ", ".join(name for name in METHODS if _inverts_a_test(read_method(name)))
        raise ValueError(
            f"{context} does not invert a test, so it has no p-value; these do: {names}"
        )
    whole = not method.fractional
    n = inputs.read_trials(n, method.max_n, f"the p-value of {context}", whole=whole)
    n = inputs.no_derivative("the count n", n)
    x = inputs.read_successes(x, n, context if whole else None)
    at = inputs.read_exact_probability("p", p)
    inputs.broadcast_shape(x=x, n=n, p=at.p)
    return pvalue_of(method, x, n, at, final=True)


def pvalue_of(method: Method, x: AnyArray, n: AnyArray, at: Prob, *, final: bool) -> Array:
    """For checked arguments. `final` is as for `launch`."""
    return launch(
        _pvalue,
        x,
        n,
        at,
        method=method,
        # Only a two-tailed test asks whether the null is on a tie between outcomes.
        tolerance=method.tolerance() if method.two_sided_pvalue else None,
        cost=max(method.cost, 1),
        needs=inputs.library_for(at),
        final=final,
    )
