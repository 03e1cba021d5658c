"""The public edge for intervals and p-values."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .. import _inputs as inputs
from .._blocks import blockwise, skipping_missing
from .._dispatch import as_float, elementwise
from .._prob import Prob
from . import _bayes
from ._formula import Formula, both_sides
from ._method import Definition, Interval
from ._registry import METHODS, read_how, read_method

_EQUAL_TAILS = Definition(
    "bayes", _bayes.equal_tails, symmetric=False, interlaced=True, iterative=True
)
_HIGHEST_DENSITY = Definition(
    "bayes_hpd",
    _bayes.highest_density,
    one_sided=_EQUAL_TAILS,
    symmetric=False,
    monotone=False,
    iterative=True,
)


def interval(
    x: Any,
    n: Any,
    *,
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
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
    rule, alpha = read_how(method, confidence_level, alternative)
    definition = rule.definition
    context, whole = f"method {definition.name}", not definition.fractional
    n = inputs.read_trials(n, definition.max_n, context, whole=whole)
    x = inputs.read_successes(x, n, context, whole=whole)
    inputs.broadcast_shape(x=x, n=n, confidence_level=alpha)
    return rule.interval(x, n, alpha)


def bayes(a: Any, b: Any, *, hpd: bool = False) -> Formula:
    """The credible interval under a Beta(a, b) prior, as a value for `method=`.

    It has equal tails, or with `hpd` it is the shortest interval. The limits are not pinned at
    x = 0 and x = n, and they are differentiable in a and b.

    >>> low, high = interval(0, 25, method=bayes(1, 1, hpd=True))
    >>> print(f"{low:.4f} {high:.4f}")
    0.0000 0.1088
    """
    prior = (inputs.require_scalar(k, inputs.read_shape(k, v)) for k, v in (("a", a), ("b", b)))
    return Formula(_HIGHEST_DENSITY if hpd else _EQUAL_TAILS, params=tuple(map(as_float, prior)))


@jax.jit
def _pvalue(method: Formula, x: Array, n: Array, null: Prob) -> Array:
    definition = method.definition

    def tail(x: Array, n: Array, null: Prob, mirrored: Array) -> Array:
        assert definition.pvalue is not None
        counts, at = Prob(x, n - x).mirrored_where(mirrored), null.mirrored_where(mirrored)
        return definition.pvalue(*counts, at, *(() if definition.symmetric else (mirrored,)))

    def test(x: Array, n: Array, null: Prob) -> Array:
        if method.alternative != "two-sided":
            return tail(x, n, null, jnp.asarray(method.alternative == "less"))
        if definition.two_sided_pvalue is not None:
            return jnp.minimum(definition.two_sided_pvalue(x, n, null), 1)
        return jnp.minimum(2 * tail(x, n, null, both_sides(x.ndim)).min(0), 1)

    return blockwise(
        lambda *args: skipping_missing(test, args[1] == 0, args, (1, 2, 0.5)), x, n, null
    )


def _inverts_a_test(definition: Definition) -> bool:
    return bool(definition.pvalue or definition.two_sided_pvalue)


def pvalue(
    x: Any, n: Any, p: Any = 0.5, *, method: Any = "wilson", alternative: str = "two-sided"
) -> Array:
    """The p-value, for the null proportion p, of the test that the method's interval inverts.

    It is at most α for every p outside the interval at level 1 - α. Methods that invert no test
    (the Bayesian and adjusted ones, Blyth-Still-Casella, a function) raise `ValueError`.

    >>> print(f"{pvalue(3, 15, 0.1, method='sterne'):.6f}")
    0.184061
    """
    rule = read_method(method, alternative)
    context = f"method {rule.definition.name}"
    if not _inverts_a_test(rule.definition):
        names = ", ".join(name for name in METHODS if _inverts_a_test(read_method(name).definition))
        raise ValueError(
            f"{context} does not invert a test, so it has no p-value; these do: {names}"
        )
    n = inputs.read_trials(n, rule.definition.max_n, f"the p-value of {context}")
    x, null = inputs.read_successes(x, n, "a p-value"), inputs.read_probability("p", p)
    inputs.broadcast_shape(x=x, n=n, p=null.p)
    return elementwise(_pvalue, rule, x, n, null)
