"""The named methods, their aliases, and the reading of `method` and `alternative`."""

import difflib
from dataclasses import replace
from functools import partial
from typing import Any

from .. import _inputs as inputs
from .._execution import Checked, xp
from .._tolerance import ANGLE, DIFFERENCE, LOGARITHM, SCORE, TWO_TAILS, Tolerance
from . import _direct, _inverted, _normal, _quantiles, _transformed, _two_tailed
from ._blyth_still_casella import BlythStillCasella
from ._formula import Formula
from ._method import ALTERNATIVES, Definition, Method
from ._user import UserFunction

_solved = partial(Definition, effort=1, interlaced=True)


def _closed(
    name: str, lower: Any, outcome_at: Any, pvalue: Any, tolerance: Tolerance, **options: Any
) -> Definition:
    """A closed form with an exact inverse. Its three functions all take the `options`."""
    lower, outcome_at, pvalue = (f and partial(f, **options) for f in (lower, outcome_at, pvalue))
    return Definition(
        name, lower, pvalue, outcome_at=outcome_at, exact_inverse=True, tolerance=tolerance
    )


_scaled = partial(Definition, monotone=False, tolerance=LOGARITHM)


def _beta(name: str, a: float, b: float, *, pinned: bool) -> Definition:
    return _solved(
        name,
        _quantiles.posterior_quantile,
        tail_at=_quantiles.posterior_tail,
        outcome_at=_quantiles.posterior_outcome,
        beta_tail=(a, b, 0),
        constants=(a, b, pinned),
    )


_CLOPPER_PEARSON = replace(
    _beta("clopper_pearson", 0, 1, pinned=True), pvalue=_quantiles.tail_pvalue
)


def _exact(name: str, ordering: _two_tailed.Ordering) -> Definition:
    return Definition(
        name,
        partial(_two_tailed.lower_limit, ordering),
        two_sided_pvalue=partial(_two_tailed.two_sided_pvalue, ordering),
        one_sided=replace(_CLOPPER_PEARSON, name=name, fractional=False),
        tolerance=TWO_TAILS,
        jumps=True,
        effort=2,
        fractional=False,
        max_n=1e9,
    )


_ANYTIME = Definition(
    "anytime",
    _inverted.anytime,
    _inverted.anytime_pvalue,
    tail_at=_inverted.anytime_tail,
    constants=(1,),
    tolerance=LOGARITHM,
    effort=1,
)

_WALD = _normal.wald, _normal.wald_outcome, _normal.wald_pvalue, DIFFERENCE
_WILSON = _normal.wilson, _normal.score_outcome, _normal.score_pvalue, SCORE
_ARCSINE = _transformed.arcsine, _transformed.arcsine_outcome, _transformed.arcsine_pvalue, ANGLE

_FORMULAS = (
    _closed("wald", *_WALD),
    _closed("wald_cc", *_WALD, correction=0.5),
    replace(_closed("wilson", *_WILSON), interlaced=True),
    replace(_closed("wilson_cc", _normal.wilson_cc, *_WILSON[1:], correction=0.5), interlaced=True),
    _closed(
        "agresti_coull", _normal.agresti_coull, _normal.agresti_coull_outcome, None, DIFFERENCE
    ),
    _closed("plus_four", _normal.wald, _normal.wald_outcome, None, DIFFERENCE, added=2),
    _CLOPPER_PEARSON,
    _solved(
        "mid_p",
        _inverted.mid_p,
        _inverted.mid_pvalue,
        tail_at=_inverted.mid_p_tail,
        beta_tail=(0, 0, 0.5),
        fractional=False,
    ),
    _solved(
        "likelihood_ratio",
        _inverted.likelihood_ratio,
        _inverted.likelihood_ratio_pvalue,
        tolerance=LOGARITHM,
    ),
    _beta("jeffreys", 0.5, 0.5, pinned=False),
    _beta("jeffreys_pinned", 0.5, 0.5, pinned=True),
    _beta("flat", 1, 1, pinned=True),
    _exact("sterne", _two_tailed.by_probability),
    _exact("blaker", _two_tailed.by_smaller_tail),
    _exact("exact_likelihood_ratio", _two_tailed.by_likelihood_ratio),
    _exact("exact_score", _two_tailed.by_score),
    Definition(
        "direct",
        _direct.lower_limit,
        _direct.pvalue,
        symmetric=False,
        monotone=False,
        tolerance=DIFFERENCE._replace(near_ends=200.0),
        effort=1,
        fractional=False,
    ),
    Definition("modified_wilson", _quantiles.modified_wilson, effort=1, tolerance=LOGARITHM),
    Definition("modified_jeffreys", _quantiles.modified_jeffreys, effort=1),
    _scaled("logit", _transformed.logit, _transformed.logit_pvalue),
    _scaled(
        "probit",
        _transformed.probit,
        _transformed.probit_pvalue,
        tolerance=Tolerance(8.0, 4.0, 150.0),
    ),
    _scaled("cloglog", _transformed.cloglog, _transformed.cloglog_pvalue, symmetric=False),
    _closed("arcsine", *_ARCSINE),
    _closed("anscombe", *_ARCSINE, added=3 / 8),
)

_NAMED: dict[str, Method] = {definition.name: Formula(definition) for definition in _FORMULAS}
_NAMED["blyth_still_casella"] = BlythStillCasella(
    Definition(
        "blyth_still_casella",
        one_sided=replace(
            _CLOPPER_PEARSON, name="blyth_still_casella", pvalue=None, fractional=False
        ),
        fractional=False,
        tolerance=TWO_TAILS,
        max_n=10_000,
    )
)
_NAMED["anytime"] = Formula(
    replace(
        _ANYTIME,
        two_sided_pvalue=_inverted.anytime_two_sided_pvalue,
        one_sided=_ANYTIME,
        constants=(2,),
    )
)
_NAMED["scas"] = Formula(
    _closed("scas", _normal.scas, _normal.scas_outcome, _normal.scas_pvalue, ANGLE)
)

METHODS: tuple[str, ...] = tuple(_NAMED)
"""The names of the built-in methods."""

ALIASES = {
    "wald": ("normal", "asymptotic"),
    "wilson": ("score",),
    "wilson_cc": ("prop_test", "score_cc"),
    "agresti_coull": ("ac",),
    "plus_four": ("plus4", "add4", "add_four"),
    "clopper_pearson": ("beta", "exact", "cp"),
    "likelihood_ratio": ("lrt", "lr", "lik", "likelihood"),
    "sterne": ("minlike", "binom_test"),
    "exact_likelihood_ratio": ("exact_lr", "exact_lrt"),
    "direct": ("comas",),
    "blyth_still_casella": ("bsc",),
    "anytime": ("robbins",),
}


def _key(name: str) -> str:
    """Without separators, so that 'wilsoncc' and 'midp' need no entry of their own."""
    return inputs.canonical(name).replace("_", "")


_SPELLINGS = {_key(alias): name for name in METHODS for alias in (name, *ALIASES.get(name, ()))}


def read_method(method: Any, alternative: Any = "two-sided") -> Method:
    alternative = inputs.read_choice("alternative", alternative, ALTERNATIVES)
    if isinstance(method, Method):
        return method.sided(alternative)
    if isinstance(method, str):
        if name := (method if method in _NAMED else _SPELLINGS.get(_key(method))):
            return _NAMED[name].sided(alternative)
        close = dict.fromkeys(
            map(_SPELLINGS.get, difflib.get_close_matches(_key(method), _SPELLINGS))
        )
        hint = f"did you mean {' or '.join(map(repr, close))}?" if close else None
        raise ValueError(
            f"unknown method {method!r}; {hint or 'choose from ' + ', '.join(METHODS)}"
        )
    if callable(method):
        name = getattr(method, "__name__", type(method).__name__)
        definition = Definition(name, symmetric=False, monotone=False, tolerance=DIFFERENCE)
        return UserFunction(definition, alternative, function=method)
    raise TypeError(f"method = {method!r}: method must be a name or a function f(x, n, alpha)")


def read_how(method: Any, confidence_level: Any, alternative: Any) -> tuple[Method, Checked]:
    """The three arguments that every analysis shares, as a method and α."""
    method, alpha = read_method(method, alternative), inputs.read_alpha(confidence_level)
    if isinstance(method, UserFunction) and method.alternative != "two-sided":
        rule = "a function gets twice a one-sided α, so the level must be at least 0.5"
        alpha = alpha + 0 * inputs.require("confidence_level", 1 - alpha, alpha > 0.5, rule)
    if isinstance(method, Formula) and method.params:  # a missing one makes every result missing
        alpha = alpha + 0 * xp.stop_gradient(sum(method.params))
    return method, alpha
