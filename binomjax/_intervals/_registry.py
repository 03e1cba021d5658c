"""The named methods of every family, and the reading of `method` and `alternative`."""

import difflib
import reprlib
from typing import Any

from .._core import _inputs as inputs
from .._execution import AnyArray, xp
from . import (
    _blyth_still_casella,
    _direct,
    _inverted,
    _normal,
    _quantiles,
    _transformed,
    _two_tailed,
)
from ._method import ALTERNATIVES, Method
from ._user import from_function

_FAMILIES = _normal, _quantiles, _inverted, _two_tailed, _direct, _transformed, _blyth_still_casella
_NAMED = {method.name: method for family in _FAMILIES for method in family.METHODS}

# Programs can rely on this order. A method that is not listed comes after it.
_ORDER = """
    wald wald_cc wilson wilson_cc agresti_coull plus_four clopper_pearson mid_p likelihood_ratio
    jeffreys jeffreys_pinned flat sterne blaker exact_likelihood_ratio exact_score direct
    modified_wilson modified_jeffreys logit probit cloglog arcsine anscombe blyth_still_casella
    anytime scas
"""

METHODS: tuple[str, ...] = tuple(dict.fromkeys([*_ORDER.split(), *_NAMED]))
"""The names of the built-in methods."""


def spelling(name: str) -> str:
    """Without separators, so that 'wilsoncc' and 'midp' need no alias."""
    return inputs.canonical(name).replace("_", "")


_SPELLINGS = {spelling(alias): name for name in METHODS for alias in (name, *_NAMED[name].aliases)}


# Tests of two rates that people may try as a method, and what to call in their place.
_CALLS_FOR_TESTS = {
    "fisher": "for its p-value call two_sample.fisher(x1, n1, x2, n2), and for an interval "
    "two_sample.interval(x1, n1, x2, n2, contrast='odds_ratio', method='conditional')",
    "barnard": "call two_sample.pvalue(x1, n1, x2, n2, method='exact'), which is that test if it "
    "is one-sided, or two_sample.interval with the same method",
    "mcnemar": "call paired.mcnemar(only1, only2) for the exact test, or "
    "paired.pvalue(only1, only2, n) for the χ² one, which paired.interval inverts",
}


def refuse_a_test(name: str) -> None:
    """Give the right call for a test of two rates that people look for by its name."""
    for test, call in _CALLS_FOR_TESTS.items():
        if spelling(name).startswith(test):
            raise ValueError(f"method = {name!r} is a test of two rates, not a method: {call}")


def _named(name: str) -> Method:
    """The method with this name or alias, however it is spelt."""
    if name in _NAMED:
        return _NAMED[name]
    spelt = spelling(name)
    if spelt in _SPELLINGS:
        return _NAMED[_SPELLINGS[spelt]]

    refuse_a_test(name)
    # Several close spellings may be aliases of one method, which is then suggested once.
    close_spellings = difflib.get_close_matches(spelt, _SPELLINGS)
    close_names = dict.fromkeys(_SPELLINGS[each] for each in close_spellings)
    if close_names:
        hint = f"did you mean {' or '.join(map(repr, close_names))}?"
    else:
        hint = f"choose from {', '.join(METHODS)}"
    raise ValueError(f"unknown method {name!r}; {hint}")


def read_method(method: Any, alternative: Any = "two-sided") -> Method:
    alternative = inputs.read_choice("alternative", alternative, ALTERNATIVES)
    if isinstance(method, Method):
        return method.sided(alternative)
    if isinstance(method, str):
        return _named(method).sided(alternative)
    if callable(method):
        return from_function(method).sided(alternative)
    raise TypeError(
        f"method = {reprlib.repr(method)}: method must be a name or a function f(x, n, alpha); "
        "for arrays of limits, pass method=from_limits(low, high)"
    )


def read_alpha_for(name: str, value: Any, function: Any, alternative: str) -> AnyArray:
    """α from the argument of this name. `function` is the user's, or None for any other method."""
    alpha = inputs.read_as_alpha(name, value)
    if function and alternative != "two-sided":
        reason = "a function gets twice a one-sided α, so the level must be at least 0.5"
        shown = alpha if name == "alpha" else 1 - alpha
        checked = inputs.require(name, shown, alpha > 0.5, reason)
        # A traced level cannot be refused, and comes back as NaN.
        alpha = xp.where(xp.isnan(checked), checked, alpha)
    return alpha


def read_how(
    method: Any, level: Any, alternative: Any, name: str = "confidence_level"
) -> tuple[Method, AnyArray]:
    """The three arguments that every analysis shares, as a method and α. `name` may be "alpha"."""
    method = read_method(method, alternative)
    alpha = read_alpha_for(name, level, method.function, method.alternative)
    may_be_the_default = type(level) is float and level == inputs.DEFAULT_LEVEL
    if not may_be_the_default:  # with no level given, a method may have its own
        alpha = method.require_level(name, alpha)
    if method.params:  # a missing one makes every result missing
        alpha = xp.nan_where_nan(alpha, xp.stop_gradient(sum(method.params)))
    return method, alpha
