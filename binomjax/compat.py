"""Stand-ins for statsmodels' `proportion_confint` and SciPy's `binomtest`.

They compute in float64 whatever JAX's setting, and return NumPy or pandas values, so they do not
work under `jit`. Unlike the originals, they refuse impossible counts and levels.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from . import interval, pvalue
from ._core import _inputs as inputs
from ._core._types import Alternative, ArrayLike
from ._execution import on_the_host
from ._intervals._binomtest import two_sided_pvalue
from ._intervals._method import Method
from ._intervals._registry import read_method

__all__ = ["BinomTestResult", "ConfidenceInterval", "binomtest", "proportion_confint"]

# statsmodels names the limit that is computed, and SciPy the alternative hypothesis.
_STATSMODELS_SIDES = {"two-sided": "two-sided", "larger": "less", "smaller": "greater"}
_SCIPY_SIDES = ("two-sided", "less", "greater")

# Weights summed in two orders can leave x a rounding above n. So much above, x counts as n.
_ROUNDING = 2.0**-46  # relative to n,
_MOST_ROUNDING = 0.2  # and never a whole count


def _read_name(method: str, alternative: str) -> Method:
    if not isinstance(method, str):
        raise TypeError(f"method = {method!r}: method must be a name")
    return read_method(method, alternative)


def _read_counts(
    method: Method, x: ArrayLike, n: ArrayLike, names: tuple[str, str]
) -> tuple[np.ndarray, np.ndarray]:
    """Successes and trials without their labels, with errors that use the caller's `names`."""
    x_name, n_name = names
    context = f"method {method.name}"
    whole = not method.fractional
    trials = np.asarray(inputs.read_trials(n, method.max_n, context, whole=whole, name=n_name))
    count = np.asarray(inputs.read_trials(x, method.max_n, context, whole=whole, name=x_name))
    inputs.broadcast_shape(**{x_name: count, n_name: trials})
    excess = count - trials
    if (excess > 0).any():
        rounding = np.minimum(_ROUNDING * trials, _MOST_ROUNDING)
        count = np.where((excess > 0) & (excess <= rounding), trials, count)
    return np.asarray(inputs.require_at_most(x_name, count, n_name, trials)), trials


def _to_numpy(value: Any) -> Any:
    """A writable float64 array, or a NumPy scalar."""
    return np.array(value, np.float64)[()]


def _labelled_like(count: Any, values: Any) -> Any:
    pandas = sys.modules.get("pandas")  # if it is not loaded, `count` is none of its types
    if pandas is None or not isinstance(count, pandas.Series | pandas.DataFrame):
        return values if values.ndim else float(values)
    if values.shape != count.shape:
        raise ValueError(
            f"the result has shape {values.shape}, so it cannot take the labels of count, which "
            f"has shape {count.shape}; pass count.to_numpy()"
        )
    if isinstance(count, pandas.Series):
        return pandas.Series(values, index=count.index)
    return pandas.DataFrame(values, index=count.index, columns=count.columns)


def _statsmodels_method(method: str, alternative: str) -> Method:
    alternative = inputs.read_choice("alternative", alternative, tuple(_STATSMODELS_SIDES))
    side = _STATSMODELS_SIDES[alternative]
    try:
        return _read_name(method, side)
    except ValueError as error:
        if method.startswith("jeff"):  # statsmodels takes any such spelling
            return read_method("jeffreys", side)
        raise NotImplementedError(str(error)) from None  # as statsmodels does


def proportion_confint(
    count: ArrayLike,
    nobs: ArrayLike,
    alpha: ArrayLike = 0.05,
    method: str = "normal",
    alternative: Literal["two-sided", "larger", "smaller"] | str = "two-sided",
) -> tuple[Any, Any]:
    """The limits at level 1 - `alpha` for `count` successes in `nobs` trials, as in statsmodels.

    Scalars give floats and arrays give NumPy arrays. A pandas `count` gives pandas results with
    its labels. The arguments are paired by position, whatever their labels.

    Args:
        count: The number of successes.
        nobs: The number of trials.
        alpha: One less the confidence level.
        method: "normal", "agresti_coull", "beta", "wilson", "jeffreys", "binom_test", or any name
            in `binomjax.METHODS`.
        alternative: "two-sided", "larger" for [0, high] or "smaller" for [low, 1].

    Returns:
        `(low, high)`.

    Example:
        >>> low, high = proportion_confint(73, 76, method="wilson")
        >>> print(f"{low:.7f} {high:.7f}")
        0.8902521 0.9864854
    """
    chosen = _statsmodels_method(method, alternative)
    with on_the_host():
        x, n = _read_counts(chosen, count, nobs, ("count", "nobs"))
        alpha = inputs.read_level("alpha", alpha)
        inputs.broadcast_shape(count=x, nobs=n, alpha=alpha)
        low, high = map(_to_numpy, chosen.interval(x, n, alpha))
    return _labelled_like(count, low), _labelled_like(count, high)


class ConfidenceInterval(NamedTuple):
    """The limits that `BinomTestResult.proportion_ci` returns, as NumPy values."""

    low: Any
    high: Any


@dataclass(eq=False, repr=False)
class BinomTestResult:
    """What `binomtest` returns: its arguments, `statistic`, `pvalue` and `proportion_ci`."""

    k: Any
    n: Any
    p: Any
    alternative: Alternative

    @property
    def statistic(self) -> Any:
        """The observed proportion, k/n."""
        return _to_numpy(self.k / self.n)

    proportion_estimate = statistic  # SciPy has both names

    @cached_property
    def pvalue(self) -> Any:
        """Computed when first read, so that a caller who wants only the interval does not wait."""
        k, n, p = (np.asarray(value, np.float64) for value in (self.k, self.n, self.p))
        with on_the_host():
            if self.alternative == "two-sided":
                return _to_numpy(two_sided_pvalue(k, n, p))
            return _to_numpy(pvalue(k, n, p, method="exact", alternative=self.alternative))

    def proportion_ci(
        self, confidence_level: ArrayLike = 0.95, method: str = "exact"
    ) -> ConfidenceInterval:
        """The interval for the proportion, one-sided if the test is.

        `method` is "exact" (Clopper-Pearson), "wilson", "wilsoncc", or any name in
        `binomjax.METHODS`. "sterne" is the one that inverts the two-sided test.

        Args:
            confidence_level: The nominal level, strictly between 0 and 1.
            method: The name of a method.

        Returns:
            A `ConfidenceInterval(low, high)`.
        """
        chosen = _read_name(method, self.alternative)
        with on_the_host():
            k, n = _read_counts(chosen, self.k, self.n, ("k", "n"))
            level = inputs.read_level("confidence_level", confidence_level)
            inputs.broadcast_shape(k=k, confidence_level=level)
            limits = interval(
                k, n, method=method, confidence_level=level, alternative=self.alternative
            )
        return ConfidenceInterval(*map(_to_numpy, limits))

    def __repr__(self) -> str:
        return (
            f"BinomTestResult(k={self.k}, n={self.n}, alternative={self.alternative!r}, "
            f"statistic={self.statistic}, pvalue={self.pvalue})"
        )


def binomtest(
    k: ArrayLike, n: ArrayLike, p: ArrayLike = 0.5, alternative: Alternative = "two-sided"
) -> BinomTestResult:
    """The exact test that k successes in n trials came from proportion p, as in SciPy.

    `k`, `n` and `p` broadcast by position. The two-sided p-value is the probability of the outcomes
    that are no more likely than k, to within a relative 1e-7. Where an argument is missing or
    n = 0, every number in the result is NaN.

    Args:
        k: The number of successes.
        n: The number of trials.
        p: The proportion under the null hypothesis.
        alternative: "two-sided", "greater" or "less": where the true proportion may lie instead.

    Returns:
        A `BinomTestResult`.

    Example:
        >>> result = binomtest(7, 50, 0.1)
        >>> low, high = result.proportion_ci(method="wilson")
        >>> print(f"{result.statistic} {low:.4f} {high:.4f}")
        0.14 0.0695 0.2619
    """
    alternative = inputs.read_choice("alternative", alternative, _SCIPY_SIDES)
    limit = read_method("exact").max_n
    with on_the_host():
        n = inputs.read_trials(n, limit, "binomtest")
        k = inputs.read_trials(k, limit, "binomtest", name="k")
        p = inputs.read_probability("p", p).p
        inputs.broadcast_shape(k=k, n=n, p=p)
        k = inputs.require_at_most("k", k, "n", n)
    given = np.array(np.broadcast_arrays(*map(np.asarray, (k, n, p))), np.float64)
    _, trials, _ = given
    missing = np.isnan(given).any(axis=0) | (trials == 0)
    successes, trials, null = np.where(missing, np.nan, given)
    if not missing.ndim and not missing:  # single counts are Python's integers, as in SciPy
        successes = int(successes)
        trials = int(trials)
    return BinomTestResult(successes, trials, null, alternative)
