"""A method for two rates, and the named ones. Arguments here are already checked."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from .._execution import AnyArray, launch, result_dtype, run_user_function, xp
from .._intervals._method import STAND_IN_ALPHA, Interval
from .._intervals._returned import outward_for_float32
from .._intervals._user import call_on_each, open_end
from . import _conditional, _exact, _normal
from ._contrasts import DIFFERENCE, ODDS_RATIO, PAIRED, RATIO, Contrast
from ._counts import Counts

# A p-value within so many units of rounding of the tail counts as equal to it.
_ROUNDING_FLOAT64 = 512
_ROUNDING_FLOAT32 = 16


@dataclass(frozen=True)
class Comparison:
    """A method, with the contrast and the alternative that it is used for."""

    name: str
    contrasts: tuple[Contrast, ...]  # those that it is defined for
    # lower(contrast, counts, tail): the lower limit, with `tail` beyond it.
    # greater(contrast, counts, t): the p-value against a greater contrast than t.
    lower: Callable[..., Array] | None = None
    greater: Callable[..., Array] | None = None
    function: Callable[..., Any] | None = None  # a user's, in place of both
    statistic: _normal.Formula | None = None  # if `greater` is the normal tail above one
    aliases: tuple[str, ...] = ()
    contrast: Contrast = DIFFERENCE
    alternative: str = "two-sided"

    max_n: float = 1e12
    beyond_max_n: str = ""  # what to use instead
    fractional: bool = False  # it accepts real counts
    cost: float = 1  # of a limit, beside a score limit; 0 for a closed form
    # Coverage trusts that limits rise with x1, except within z²/2 counts of a row's ends once z has
    # reached this. The default trusts least, and infinity says that they always rise.
    falls_from: float = 0
    is_exact: bool = False  # it works through all outcomes, in NumPy
    guarantees: bool = False  # its level, so its limits are returned rounded outwards

    def tail(self, alpha: AnyArray) -> AnyArray:
        """The probability beyond one limit. It stays below 1, where z would be infinite."""
        if self.alternative == "two-sided":
            return alpha / 2
        return xp.minimum(alpha, 1 - xp.eps(alpha))

    def interval(self, counts: Counts, alpha: AnyArray, *, final: bool = False) -> Interval:
        """The true limits, or if `final` those that a user gets."""
        if self.function:
            return run_user_function(self.limits, counts, alpha=alpha)
        if final and self.guarantees:
            narrows = np.float64(result_dtype() == np.float32)
            return self._launch(_outward, counts, alpha=alpha, to_float32=narrows, final=True)
        return self._launch(_interval, counts, alpha=alpha, final=final)

    def pvalue(self, counts: Counts, t: AnyArray) -> Array:
        return self._launch(_pvalue, counts, t, final=True)

    def _launch(self, kernel: Callable[..., Any], *args: Any, final: bool, **shared: Any) -> Any:
        return launch(
            kernel,
            *args,
            method=self,
            cost=max(self.cost, 1),
            needs="numpy" if self.is_exact else None,
            final=final,
            **shared,
        )

    # The rest run inside a kernel.

    def sides(self, ndim: int) -> Any:
        """Where the groups are swapped: nowhere, everywhere, or on the second of two halves."""
        if self.alternative == "two-sided":
            return xp.sides(ndim)
        return np.bool_(self.alternative == "less")

    def limits(self, counts: Counts, alpha: Array) -> Interval:
        limits = self._from_function if self.function else self._from_formula
        return _skipping_missing(limits, counts, alpha, stand_in=STAND_IN_ALPHA)

    def lower_limit(self, counts: Counts, tail: Array) -> Array:
        """The formula's limit, kept within the range of the contrast."""
        assert self.lower is not None
        low = self.lower(self.contrast, counts, tail)
        if self.contrast.is_ratio:
            return xp.where(self.contrast.is_pinned(counts), 0, low)
        return xp.where(low < -1, -1, xp.where(low > 1, 1, low))

    def is_above(self, counts: Counts, t: Array, tail: Array) -> Array:
        """Whether the lower limit is above t. If that is a root, its test is quicker to ask."""
        if not self.cost:
            return self.lower_limit(counts, tail) > t
        assert self.greater is not None
        contrast = self.contrast

        # The test needs a t inside the range. At an end, the answer is known without it.
        inside = (t > contrast.least) & (t < contrast.most)
        pvalue = self.greater(contrast, counts, xp.where(inside, t, contrast.neutral))
        units = _ROUNDING_FLOAT64 if xp.is_double(t) else _ROUNDING_FLOAT32
        rejects = pvalue < tail * (1 - units * xp.eps(t))
        above = xp.where(inside, rejects, t <= contrast.least)

        # At a one-sided level below ½, a difference's limit can be above even an estimate of -1.
        pinned = contrast.is_pinned(counts) & (contrast.is_ratio | (tail <= 0.5))
        return above & ~pinned

    def _from_formula(self, counts: Counts, alpha: Array) -> Interval:
        contrast = self.contrast
        upper = self.sides(counts.x1.ndim)
        limit = self.lower_limit(counts.swapped_where(upper), self.tail(alpha))
        limit = contrast.mirrored(limit, upper)
        if self.alternative != "two-sided":
            return open_end(
                limit, limit, self.alternative, least=contrast.least, most=contrast.most
            )
        low, high = limit  # at a low level they may have been rounded past each other
        return Interval(low, xp.where(high < low, low, high))

    def _from_function(self, counts: Counts, alpha: Array) -> Interval:
        assert self.function is not None
        only1_only2_n = counts.x1, counts.x2, counts.n1
        return call_on_each(
            self.function,
            only1_only2_n if self.contrast.is_paired else counts,
            alpha,
            name=self.name,
            alternative=self.alternative,
            least=self.contrast.least,
            most=self.contrast.most,
        )


def _skipping_missing(
    f: Callable[[Counts, Array], Any], counts: Counts, value: Array, *, stand_in: float
) -> Any:
    """`f(counts, value)`, and NaN where a group is empty or anything is missing."""

    def on_arrays(x1: Array, n1: Array, x2: Array, n2: Array, value: Array) -> Any:
        return f(Counts(x1, n1, x2, n2), value)

    empty = (counts.n1 == 0) | (counts.n2 == 0)
    harmless = Counts(x1=1, n1=2, x2=1, n2=2)
    return xp.skipping_missing(on_arrays, empty, (*counts, value), (*harmless, stand_in))


def _interval(counts: Counts, *, alpha: Array, method: Comparison) -> Interval:
    return method.limits(counts, alpha)


def _outward(counts: Counts, *, alpha: Array, method: Comparison, to_float32: Array) -> Interval:
    """Limits that hold the true ones. Those of the exact method err outwards already."""
    low, high = method.limits(counts, alpha)
    if not method.is_exact:
        low = low * (1 - _conditional.error(xp.stop_gradient(low)))
        high = high * (1 + _conditional.error(xp.stop_gradient(high)))
    return Interval(*outward_for_float32(low, high, to_float32 > 0))


def _pvalue(counts: Counts, t: Array, *, method: Comparison) -> Array:
    contrast = method.contrast

    def test(counts: Counts, t: Array) -> Array:
        assert method.greater is not None
        # The test against a smaller contrast is that against a greater, with the groups swapped.
        less = method.sides(t.ndim)
        tails = method.greater(contrast, counts.swapped_where(less), contrast.mirrored(t, less))
        if method.alternative == "two-sided":
            return xp.minimum(2 * tails.min(0), 1)
        return tails

    return _skipping_missing(test, counts, t, stand_in=contrast.neutral)


def _normal_method(
    name: str, contrasts: tuple[Contrast, ...], limit: Any, statistic: Any, **known: Any
) -> Comparison:
    """From a statistic that is about standard normal, and the limit at which that is z."""
    lower = partial(_normal.lower, limit)
    greater = partial(_normal.pvalue, statistic)
    return Comparison(
        name, contrasts, lower, greater, statistic=statistic, fractional=True, **known
    )


def _wald(name: str, contrasts: tuple[Contrast, ...], *, added: float) -> Comparison:
    """Wald's method, once each group has `added` more successes and as many more failures."""
    lower = partial(_normal.wald_lower, added=added)
    statistic = partial(_normal.wald, added=added)
    greater = partial(_normal.pvalue, statistic)
    return Comparison(name, contrasts, lower, greater, statistic=statistic, fractional=True, cost=0)


def _given_margins(name: str, *, weight: float, aliases: tuple[str, ...] = ()) -> Comparison:
    """Given the total of successes. The observed outcome has this `weight` in its own tail."""
    return Comparison(
        name,
        (ODDS_RATIO,),
        partial(_conditional.lower, weight),
        partial(_conditional.pvalue, weight),
        aliases=aliases,
        max_n=1e7,
        beyond_max_n="two_sample.fisher gives Fisher's p-value for groups of up to 1e10",
        cost=8,
        guarantees=weight == 1,
        falls_from=_NEVER,
    )


_INDEPENDENT = DIFFERENCE, RATIO, ODDS_RATIO

_NEVER = math.inf
_SCORE_FALLS_FROM = 4  # the odds ratio's score limits begin to fall near z = 5

METHODS = (
    _normal_method(
        "miettinen_nurminen",  # Miettinen and Nurminen (1985)
        _INDEPENDENT,
        _normal.miettinen_nurminen_limit,
        _normal.miettinen_nurminen,
        aliases=("mn",),
        falls_from=_SCORE_FALLS_FROM,
    ),
    _normal_method(
        "score",  # Mee (1984) for the difference, and Koopman (1984) for the ratio
        _INDEPENDENT,
        _normal.score_limit,
        _normal.score,
        aliases=("mee", "koopman", "farrington_manning"),
        falls_from=_SCORE_FALLS_FROM,
    ),
    _normal_method(
        "tango",  # Tango (1998)
        (PAIRED,),
        _normal.score_limit,
        _normal.score,
        aliases=("score",),
        falls_from=_NEVER,
    ),
    # On the log scale for the ratio (Katz et al. 1978) and the odds ratio (Woolf 1955).
    _wald("wald", (*_INDEPENDENT, PAIRED), added=0),
    _wald("agresti_caffo", (DIFFERENCE,), added=1),  # Agresti and Caffo (2000)
    _wald("bonett_price", (PAIRED,), added=1),  # Bonett and Price (2012)
    _normal_method(
        "newcombe",  # method 10 of Newcombe (1998), from the two Wilson intervals
        (DIFFERENCE,),
        _normal.newcombe_limit,
        _normal.newcombe,
        cost=0,
        falls_from=_NEVER,
    ),
    Comparison(
        "exact",  # Chan and Zhang (1999)
        (DIFFERENCE, RATIO, PAIRED),
        _exact.lower,
        _exact.pvalue,
        aliases=("chan_zhang",),
        max_n=_exact.MAX_N,
        beyond_max_n="leave method out for the score interval, or for an exact p-value call "
        "two_sample.fisher(x1, n1, x2, n2) or paired.mcnemar(only1, only2)",
        falls_from=_NEVER,
        is_exact=True,
        guarantees=True,
    ),
    _given_margins("conditional", weight=1, aliases=("cornfield",)),  # Cornfield (1956)
    _given_margins("mid_p", weight=0.5),  # the same with Lancaster's (1961) mid-p value
)
