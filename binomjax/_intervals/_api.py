"""The public edge for intervals and p-values."""

import numpy as np
from jax import Array

from .. import _inputs as inputs
from .._execution import Checked, entry, finally_elementwise, xp
from .._prob import Prob
from .._tolerance import Tolerance
from .._types import Alternative, ArrayLike, MethodLike
from . import _bayes
from ._formula import Formula
from ._method import Definition, Interval
from ._registry import METHODS, read_how, read_method

_EQUAL_TAILS = Definition("bayes", _bayes.equal_tails, symmetric=False, interlaced=True, effort=1)
_HIGHEST_DENSITY = Definition(
    "bayes_hpd",
    _bayes.highest_density,
    one_sided=_EQUAL_TAILS,
    symmetric=False,
    monotone=False,
    effort=4,
)


@entry
def interval(
    x: ArrayLike,
    n: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Interval:
    """A confidence interval for a proportion, from x successes in n trials.

    `x`, `n` and `confidence_level` broadcast. Missing values and n = 0 give NaN.

    Args:
        method: a name in `METHODS`, or a function `f(x, n, alpha) -> (low, high)` written in
            `jax.numpy`.
        alternative: "two-sided", "greater" for [L, 1] or "less" for [0, U].

    >>> low, high = interval(73, 76)
    >>> print(f"{low:.7f} {high:.7f}")
    0.8902521 0.9864854
    """
    x, n, confidence_level = inputs.aligned(x=x, n=n, confidence_level=confidence_level)
    rule, alpha = read_how(method, confidence_level, alternative)
    definition = rule.definition
    context, whole = f"method {definition.name}", not definition.fractional
    n = inputs.read_trials(n, definition.max_n, context, whole=whole)
    x = inputs.read_successes(x, n, context, whole=whole)
    inputs.broadcast_shape(x=x, n=n, confidence_level=alpha)
    return rule.interval(x, n, alpha)


def bayes(a: ArrayLike, b: ArrayLike, *, hpd: bool = False) -> Formula:
    """The credible interval under a Beta(a, b) prior, as a value for `method=`.

    It has equal tails, or with `hpd` it is the shortest interval. The limits are not pinned at
    x = 0 and x = n, and they are differentiable in a and b.

    >>> low, high = interval(0, 25, method=bayes(1, 1, hpd=True))
    >>> print(f"{low:.4f} {high:.4f}")
    0.0000 0.1088
    """
    shapes = (inputs.read_shape(name, value, narrow=False) for name, value in (("a", a), ("b", b)))
    prior = map(inputs.require_scalar, "ab", shapes)
    return Formula(_HIGHEST_DENSITY if hpd else _EQUAL_TAILS, params=tuple(prior))


def _pvalue(
    x: Array, n: Array, null: Prob, *, method: Formula, tolerance: Tolerance | None
) -> Array:
    definition = method.definition

    def tail(x: Array, n: Array, null: Prob, mirrored: Checked) -> Array:
        assert definition.pvalue is not None
        x, y = xp.where(mirrored, n - x, x), xp.where(mirrored, x, n - x)
        extra = () if definition.symmetric else (mirrored,)
        return definition.pvalue(x, y, null.mirrored_where(mirrored), *extra)

    def test(x: Array, n: Array, null: Prob) -> Array:
        if method.alternative != "two-sided":
            return tail(x, n, null, np.bool_(method.alternative == "less"))
        if definition.two_sided_pvalue is not None:
            assert tolerance is not None
            ties = tolerance.bracket(null, n)
            return xp.minimum(definition.two_sided_pvalue(x, n, null, ties), 1)
        return xp.minimum(2 * tail(x, n, null, xp.sides(x.ndim)).min(0), 1)

    return xp.skipping_missing(test, n == 0, (x, n, null), (1, 2, 0.5))


def _inverts_a_test(definition: Definition) -> bool:
    return bool(definition.pvalue or definition.two_sided_pvalue)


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

    >>> print(f"{pvalue(3, 15, 0.1, method='sterne'):.6f}")
    0.184061
    """
    x, n, p = inputs.aligned(x=x, n=n, p=p)
    rule = read_method(method, alternative)
    context = f"method {rule.definition.name}"
    if not _inverts_a_test(rule.definition):
        names = ", ".join(name for name in METHODS if _inverts_a_test(read_method(name).definition))
        raise ValueError(
            f"{context} does not invert a test, so it has no p-value; these do: {names}"
        )
    assert isinstance(rule, Formula)
    n = inputs.read_trials(n, rule.definition.max_n, f"the p-value of {context}")
    x, at = inputs.read_successes(x, n, "a p-value"), inputs.read_exact_probability("p", p)
    inputs.broadcast_shape(x=x, n=n, p=at.p)
    tolerance = rule.tolerance() if rule.definition.two_sided_pvalue else None
    effort = inputs.effort_at(at, rule.effort)
    return finally_elementwise(_pvalue, x, n, at, method=rule, tolerance=tolerance, effort=effort)
