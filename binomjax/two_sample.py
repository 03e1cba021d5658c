"""Comparing the proportions of two independent groups: x1 successes of n1, and x2 of n2.

Group 1 comes first in every contrast: p1 - p2, p1/p2, odds1/odds2. If both sets of results are on
the same cases, use `binomjax.paired`. The default method holds its level on average, and "exact"
guarantees it.
"""

from __future__ import annotations

from typing import NamedTuple

from jax import Array

from ._core._inputs import DEFAULT_LEVEL
from ._core._types import Alternative, ArrayLike, MethodLike, Pair
from ._execution import entry
from ._intervals._method import Interval
from ._planning._size_for_power import SampleSize
from ._two_rates import _api
from ._two_rates._arguments import CONTRASTS, names_for, read_contrast, read_method

__all__ = [
    "METHODS",
    "Coefficient",
    "confidence_coefficient",
    "coverage",
    "fisher",
    "interval",
    "power",
    "pvalue",
    "sample_size_for_power",
]

METHODS: tuple[str, ...] = names_for(*CONTRASTS.values())
"""The names of the built-in methods. Some are defined for only one or two of the contrasts."""


class Coefficient(NamedTuple):
    """The least coverage over both proportions.

    Attributes:
        value: The infimum.
        p1: With `p2`, a point at which it is approached.
        p2: The proportion of group 2 there.
    """

    value: Array
    p1: Array
    p2: Array


@entry
def interval(
    x1: ArrayLike,
    n1: ArrayLike,
    x2: ArrayLike,
    n2: ArrayLike,
    *,
    contrast: str = "difference",
    method: MethodLike = "miettinen_nurminen",
    confidence_level: ArrayLike = DEFAULT_LEVEL,
    alpha: ArrayLike = None,
    alternative: Alternative = "two-sided",
) -> Interval:
    """A confidence interval for the difference, ratio or odds ratio of two proportions.

    The closed-form and score methods take fractional counts and n up to 1e12, work under `jit` and
    `vmap`, and are differentiable in the level. Missing values and an empty group give NaN.

    Args:
        x1: The successes in group 1.
        n1: Its number of trials.
        x2: The successes in group 2.
        n2: Its number of trials.
        contrast: "difference" for p1 - p2, "ratio" for p1/p2, or "odds_ratio".
        method: A name in `METHODS`, or a function `f(x1, n1, x2, n2, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alpha: In its place, 1 - `confidence_level`, which then keeps all its digits.
        alternative: "two-sided", "greater" for a lower limit alone, or "less" for an upper one.

    Returns:
        An `Interval(low, high)` of arrays with the broadcast shape. A ratio's can reach infinity.

    Example:
        >>> print("%.4f to %.4f" % interval(56, 70, 48, 80))
        0.0528 to 0.3382
        >>> print("%.3f to %.3f" % interval(24, 73, 53, 65, contrast="ratio"))
        0.280 to 0.560

    References:
        Miettinen and Nurminen (1985), Comparative analysis of two rates, Statistics in Medicine 4,
        213-226, for the default. Fagerland, Lydersen and Laake (2015), Recommended confidence
        intervals for two independent binomial proportions, Statistical Methods in Medical
        Research 24, 224-254, compare the methods.
    """
    comparison = read_method(method, read_contrast(contrast), alternative)
    return _api.interval(comparison, confidence_level, alpha, x1=x1, n1=n1, x2=x2, n2=n2)


@entry
def pvalue(
    x1: ArrayLike,
    n1: ArrayLike,
    x2: ArrayLike,
    n2: ArrayLike,
    null: ArrayLike = None,
    *,
    contrast: str = "difference",
    method: MethodLike = "miettinen_nurminen",
    alternative: Alternative = "two-sided",
) -> Array:
    """The p-value, for the contrast `null`, of the test that the method's interval inverts.

    It is at most α for every null outside the interval at level 1 - α. Two-sided, it is twice the
    smaller one-sided value. For Fisher's test as R and SciPy give it, see `fisher`.

    Args:
        x1: The successes in group 1.
        n1: Its number of trials.
        x2: The successes in group 2.
        n2: Its number of trials.
        null: The contrast under the null hypothesis. By default there is no difference.
        contrast: "difference" for p1 - p2, "ratio" for p1/p2, or "odds_ratio".
        method: A name in `METHODS`.
        alternative: "two-sided", "greater" or "less": where the true contrast may lie instead.

    Returns:
        P-values, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{pvalue(185, 400, 12, 40, method='exact', alternative='greater'):.7f}")
        0.0834156
    """
    comparison = read_method(method, read_contrast(contrast), alternative)
    return _api.pvalue(comparison, null, x1=x1, n1=n1, x2=x2, n2=n2)


@entry
def fisher(
    x1: ArrayLike,
    n1: ArrayLike,
    x2: ArrayLike,
    n2: ArrayLike,
    *,
    alternative: Alternative = "two-sided",
) -> Array:
    """The p-value of Fisher's exact test that the two proportions are equal.

    Two-sided, it is the probability of the 2×2 tables with these margins that are no more likely
    than this one, as in R's `fisher.test` and SciPy's `fisher_exact`. It works under `jit` and
    `vmap`. Missing values and an empty group give NaN.

    Args:
        x1: The successes in group 1, a whole number.
        n1: Its number of trials, at most 1e10.
        x2: The successes in group 2.
        n2: Its number of trials.
        alternative: "two-sided", "greater" for p1 > p2, or "less".

    Returns:
        P-values, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{fisher(2, 33, 136, 15668):.7f}")
        0.0339027
    """
    return _api.fisher(alternative, x1=x1, n1=n1, x2=x2, n2=n2)


@entry
def coverage(
    n1: ArrayLike,
    n2: ArrayLike,
    p1: ArrayLike,
    p2: ArrayLike,
    *,
    contrast: str = "difference",
    method: MethodLike = "miettinen_nurminen",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """The exact probability that the interval holds the true contrast. Differentiable in p1 and p2.

    Args:
        n1: The number of trials in group 1.
        n2: That in group 2.
        p1: The true proportion in group 1.
        p2: That in group 2.
        contrast: "difference" for p1 - p2, "ratio" for p1/p2, or "odds_ratio".
        method: A name in `METHODS`, or a function `f(x1, n1, x2, n2, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for a lower limit alone, or "less" for an upper one.

    Returns:
        Probabilities, with the broadcast shape of the arguments; NaN where a ratio is 0/0.

    Example:
        >>> print(f"{coverage(10, 10, 0.3, 0.1):.6f}")
        0.966471
    """
    comparison = read_method(method, read_contrast(contrast), alternative)
    return _api.coverage(comparison, n1=n1, n2=n2, p1=p1, p2=p2, confidence_level=confidence_level)


@entry
def power(
    n1: ArrayLike,
    n2: ArrayLike,
    p1: ArrayLike,
    p2: ArrayLike,
    *,
    null: ArrayLike = None,
    within: Pair | None = None,
    contrast: str = "difference",
    method: MethodLike = "miettinen_nurminen",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """The exact probability that the interval excludes `null`. Differentiable in p1 and p2.

    One-sided, with a null on the worse side of no difference, that is the power to show
    non-inferiority. With `within=(a, b)` instead, it is the power to show equivalence.

    Args:
        n1: The number of trials in group 1.
        n2: That in group 2.
        p1: The true proportion in group 1.
        p2: That in group 2.
        null: A value of the contrast for the interval to exclude.
        within: Instead of `null`, a range (a, b) for the interval to lie strictly inside.
        contrast: "difference" for p1 - p2, "ratio" for p1/p2, or "odds_ratio".
        method: A name in `METHODS`, or a function `f(x1, n1, x2, n2, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for a lower limit alone, or "less" for an upper one.

    Returns:
        Probabilities, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{power(43, 43, 0.6, 0.3, null=0):.5f}")
        0.79959
    """
    comparison = read_method(method, read_contrast(contrast), alternative)
    return _api.power(
        comparison, null, within, n1=n1, n2=n2, p1=p1, p2=p2, confidence_level=confidence_level
    )


@entry
def sample_size_for_power(
    p1: ArrayLike,
    p2: ArrayLike,
    *,
    null: ArrayLike = None,
    within: Pair | None = None,
    power: ArrayLike = 0.8,
    allocation: ArrayLike = 1,
    max_n: int | None = None,
    contrast: str = "difference",
    method: MethodLike = "miettinen_nurminen",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> SampleSize:
    """The least n1 at which the exact power reaches `power`, and the least from which it stays.

    Group 2 has ⌈allocation × n1⌉ trials. Power is a sawtooth in n1, so both answers rest on a
    stretch of sizes that is longer than any tooth. It does not run under `jit`.

    Args:
        p1: The true proportion in group 1.
        p2: That in group 2.
        null: A value of the contrast for the interval to exclude.
        within: Instead of `null`, a range (a, b) for the interval to lie strictly inside.
        power: The power to reach.
        allocation: The size of group 2, relative to group 1.
        max_n: The greatest n1 to consider. If `stable` would exceed it, this raises `ValueError`.
        contrast: "difference" for p1 - p2, "ratio" for p1/p2, or "odds_ratio".
        method: A name in `METHODS`, or a function `f(x1, n1, x2, n2, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for a lower limit alone, or "less" for an upper one.

    Returns:
        A `SampleSize(first, stable)` of integer arrays, or of floats if one is missing.

    Example:
        >>> print(*sample_size_for_power(0.6, 0.3, null=0))
        41 44
    """
    comparison = read_method(method, read_contrast(contrast), alternative)
    return _api.sample_size(
        comparison,
        null,
        within,
        max_n,
        p1=p1,
        p2=p2,
        power=power,
        allocation=allocation,
        confidence_level=confidence_level,
    )


@entry
def confidence_coefficient(
    n1: ArrayLike,
    n2: ArrayLike,
    *,
    contrast: str = "difference",
    method: MethodLike = "miettinen_nurminen",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Coefficient:
    """The infimum, over both proportions, of the coverage of the interval for their difference.

    A bound puts the value within 1e-6 of the infimum. It does not run under `jit`.

    Args:
        n1: The number of trials in group 1, at most 100.
        n2: That in group 2, at most 100.
        contrast: Only "difference".
        method: A name in `METHODS`, or a function `f(x1, n1, x2, n2, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for a lower limit alone, or "less" for an upper one.

    Returns:
        A `Coefficient(value, p1, p2)`, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{confidence_coefficient(10, 10, method='agresti_caffo').value:.4f}")
        0.9032
    """
    comparison = read_method(method, read_contrast(contrast), alternative)
    value, p1, p2 = _api.coefficient(comparison, n1=n1, n2=n2, confidence_level=confidence_level)
    return Coefficient(value, p1, p2)
