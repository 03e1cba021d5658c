"""A method for two rates, and the named ones. Arguments here are already checked."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._execution import AnyArray, launch, run_user_function, xp
from .._intervals._method import Interval
from . import _conditional, _exact, _normal
from ._contrasts import DIFFERENCE, ODDS_RATIO, PAIRED, RATIO, Contrast
from ._counts import Counts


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
    aliases: tuple[str, ...] = ()
    contrast: Contrast = DIFFERENCE
    alternative: str = "two-sided"

    max_n: float = 1e12
    beyond_max_n: str = ""  # what to use instead
    fractional: bool = True  # it accepts real counts
    cost: float = 1  # of a limit, beside a score limit; 0 for a closed form
    # Limits rise with x1. From this z on they may fall, within z²/2 counts of a row's ends.
    falls_from: float = math.inf
    is_exact: bool = False  # it works through all tables, in NumPy

    def tail(self, alpha: AnyArray) -> AnyArray:
        two_sided = self.alternative == "two-sided"
        return alpha / 2 if two_sided else xp.minimum(alpha, 1 - xp.eps(alpha))

    def interval(self, counts: Counts, alpha: AnyArray, *, final: bool = False) -> Interval:
        if self.function:
            return run_user_function(self.limits, counts, alpha=alpha)
        return self._launch(_interval, counts, alpha=alpha, final=final)

    def pvalue(self, counts: Counts, t: AnyArray) -> Array:
        return self._launch(_pvalue, counts, t, final=True)

    def _launch(self, kernel: Callable[..., Any], *args: Any, final: bool, **shared: Any) -> Any:
        needs = "numpy" if self.is_exact else None
        how = {"cost": max(self.cost, 1), "needs": needs, "final": final}
        return launch(kernel, *args, method=self, **how, **shared)

    # The rest run inside a kernel.

    def sides(self, ndim: int) -> Any:
        """Where the groups are swapped: nowhere, everywhere, or on the second of two halves."""
        if self.alternative == "two-sided":
            return xp.sides(ndim)
        return np.bool_(self.alternative == "less")

    def limits(self, counts: Counts, alpha: Array) -> Interval:
        limits = self._from_function if self.function else self._from_formula
        missing = (counts.n1 == 0) | (counts.n2 == 0)
        return _skipping_missing(limits, missing, counts, alpha, 0.25)

    def lower_limit(self, counts: Counts, tail: Array) -> Array:
        assert self.lower is not None
        low = self.lower(self.contrast, counts, tail)
        if self.contrast.is_ratio:
            return xp.where(self.contrast.is_pinned(counts), 0, low)
        return xp.where(low < -1, -1, xp.where(low > 1, 1, low))

    def is_above(self, counts: Counts, t: Array, tail: Array) -> Array:
        """Whether the lower limit is. Where that is a root, its test is quicker to ask."""
        if not self.cost:
            return self.lower_limit(counts, tail) > t
        assert self.greater is not None
        contrast, rounding = self.contrast, (512 if xp.is_double(t) else 16) * xp.eps(t)
        inside = (t > contrast.least) & (t < contrast.most)
        pvalue = self.greater(contrast, counts, xp.where(inside, t, contrast.neutral))
        above = xp.where(inside, pvalue < tail * (1 - rounding), t <= contrast.least)
        pinned = contrast.is_pinned(counts) & (contrast.is_ratio | (tail <= 0.5))
        return above & ~pinned

    def _from_formula(self, counts: Counts, alpha: Array) -> Interval:
        upper = self.sides(counts.x1.ndim)
        limit = self.lower_limit(counts.swapped_where(upper), self.tail(alpha))
        limit = self.contrast.mirrored(limit, upper)
        if self.alternative != "two-sided":
            return self._one_sided(limit, limit)
        low, high = limit  # at a low level they may have been rounded past each other
        return Interval(low, xp.where(high < low, low, high))

    def _one_sided(self, low: Array, high: Array) -> Interval:
        return Interval(
            xp.full_like(low, self.contrast.least) if self.alternative == "less" else low,
            xp.full_like(high, self.contrast.most) if self.alternative == "greater" else high,
        )

    def _from_function(self, counts: Counts, alpha: Array) -> Interval:
        def call(counts: Counts, alpha: Array) -> Interval:
            assert self.function is not None
            given = (counts.x1, counts.x2, counts.n1) if self.contrast.is_paired else counts
            result = self.function(*given, alpha if self.alternative == "two-sided" else 2 * alpha)
            try:
                low, high = (jnp.asarray(end).astype(alpha.dtype).reshape(()) for end in result)
            except (TypeError, ValueError):
                message = f"method {self.name} must return a pair (low, high) of numbers"
                raise TypeError(message) from None
            return self._one_sided(low, high)

        mapped = call
        for _ in range(counts.x1.ndim):
            mapped = jax.vmap(mapped, (0, 0 if alpha.ndim else None))
        return mapped(counts, alpha)


def _skipping_missing(
    f: Callable[..., Any], missing: Array, counts: Counts, value: Array, stand_in: float
) -> Any:
    def on_counts(*args: Array) -> Any:
        return f(Counts(*args[:4]), args[4])

    return xp.skipping_missing(on_counts, missing, (*counts, value), (1, 2, 1, 2, stand_in))


def _interval(counts: Counts, *, alpha: Array, method: Comparison) -> Interval:
    return method.limits(counts, alpha)


def _pvalue(counts: Counts, t: Array, *, method: Comparison) -> Array:
    def test(counts: Counts, t: Array) -> Array:
        assert method.greater is not None
        contrast, less = method.contrast, method.sides(t.ndim)
        tails = method.greater(contrast, counts.swapped_where(less), contrast.mirrored(t, less))
        return xp.minimum(2 * tails.min(0), 1) if method.alternative == "two-sided" else tails

    missing = (counts.n1 == 0) | (counts.n2 == 0)
    return _skipping_missing(test, missing, counts, t, method.contrast.neutral)


def _normal_method(name: str, limit: Any, statistic: Any, **known: Any) -> Comparison:
    lower, greater = partial(_normal.lower, limit), partial(_normal.pvalue, statistic)
    return Comparison(name, lower=lower, greater=greater, **known)


def _wald(name: str, contrasts: tuple, added: float) -> Comparison:
    lower = partial(_normal.wald_lower, added=added)
    greater = partial(_normal.pvalue, partial(_normal.wald, added=added))
    return Comparison(name, contrasts, lower, greater, cost=0, falls_from=0)


def _given_margins(name: str, weight: float, aliases: tuple[str, ...] = ()) -> Comparison:
    lower, greater = partial(_conditional.lower, weight), partial(_conditional.pvalue, weight)
    instead = "two_sample.fisher gives Fisher's p-value for groups of up to 1e10"
    known = {"max_n": 1e7, "beyond_max_n": instead, "fractional": False, "cost": 8}
    return Comparison(name, (ODDS_RATIO,), lower, greater, aliases=aliases, **known)


_INDEPENDENT = DIFFERENCE, RATIO, ODDS_RATIO
# The odds ratio's score limits begin to fall near z = 5.
_score = partial(_normal_method, contrasts=_INDEPENDENT, falls_from=4)

METHODS = (
    _score(
        "miettinen_nurminen",
        _normal.miettinen_nurminen_limit,
        _normal.miettinen_nurminen,
        aliases=("mn",),
    ),
    _score(
        "score",
        _normal.score_limit,
        _normal.score,
        aliases=("mee", "koopman", "farrington_manning"),
    ),
    _normal_method(
        "tango", _normal.score_limit, _normal.score, contrasts=(PAIRED,), aliases=("score",)
    ),
    _wald("wald", (*_INDEPENDENT, PAIRED), 0),
    _wald("agresti_caffo", (DIFFERENCE,), 1),
    _wald("bonett_price", (PAIRED,), 1),
    _normal_method(
        "newcombe", _normal.newcombe_limit, _normal.newcombe, contrasts=(DIFFERENCE,), cost=0
    ),
    Comparison(
        "exact",
        (DIFFERENCE, RATIO, PAIRED),
        _exact.lower,
        _exact.pvalue,
        aliases=("chan_zhang",),
        max_n=_exact.MAX_N,
        beyond_max_n="leave method out for the score interval, or for an exact p-value call "
        "two_sample.fisher(x1, n1, x2, n2) or paired.mcnemar(only1, only2)",
        fractional=False,
        is_exact=True,
    ),
    _given_margins("conditional", 1, ("cornfield",)),
    _given_margins("mid_p", 0.5),
)
