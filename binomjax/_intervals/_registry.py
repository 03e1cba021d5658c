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


def read_method(method: Any, alternative: Any = "two-sided") -> Method:
    alternative = inputs.read_choice("alternative", alternative, ALTERNATIVES)
    if isinstance(method, Method):
        return method.sided(alternative)
    if isinstance(method, str):
        if name := (method if method in _NAMED else _SPELLINGS.get(spelling(method))):
            return _NAMED[name].sided(alternative)
        close = dict.fromkeys(
            map(_SPELLINGS.get, difflib.get_close_matches(spelling(method), _SPELLINGS))
        )
        hint = f"did you mean {' or '.join(map(repr, close))}?" if close else None
        raise ValueError(
            f"unknown method {method!r}; {hint or 'choose from ' + ', '.join(METHODS)}"
        )
    if callable(method):
        return from_function(method).sided(alternative)
    raise TypeError(
        f"method = {reprlib.repr(method)}: method must be a name or a function f(x, n, alpha); "
        "for arrays of limits, pass method=from_limits(low, high)"
    )


def read_alpha_for(confidence_level: Any, function: Any, alternative: str) -> AnyArray:
    """α, for a method that is a user's `function` or has None for that."""
    alpha = inputs.read_alpha(confidence_level)
    if function and alternative != "two-sided":
        reason = "a function gets twice a one-sided α, so the level must be at least 0.5"
        alpha = alpha + 0 * inputs.require("confidence_level", 1 - alpha, alpha > 0.5, reason)
    return alpha


def read_how(method: Any, confidence_level: Any, alternative: Any) -> tuple[Method, AnyArray]:
    """The three arguments that every analysis shares, as a method and α."""
    method = read_method(method, alternative)
    alpha = read_alpha_for(confidence_level, method.function, method.alternative)
    if method.params:  # a missing one makes every result missing
        alpha = alpha + 0 * xp.stop_gradient(sum(method.params))
    return method, alpha
