"""Comparing two rates on the same n cases, such as two models on one test set.

Only the pairs that disagree say which is better: the difference of the rates is (only1 - only2)/n.
The method "exact" is an unconditional test, and not McNemar's exact test: that is `mcnemar`.
For separate groups, use `binomjax.two_sample`. The default method holds its level on average, and
"exact" guarantees it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from jax import Array

from ._core._inputs import DEFAULT_LEVEL
from ._core._types import Alternative, ArrayLike, MethodLike, Pair
from ._execution import entry
from ._intervals._method import Interval
from ._planning._size_for_power import SampleSize
from ._two_rates import _api
from ._two_rates._arguments import names_for, read_method
from ._two_rates._contrasts import PAIRED
from ._two_rates._pairs import count_pairs

__all__ = [
    "METHODS",
    "Coefficient",
    "confidence_coefficient",
    "counts",
    "coverage",
    "interval",
    "mcnemar",
    "power",
    "pvalue",
    "sample_size_for_power",
]

METHODS: tuple[str, ...] = names_for(PAIRED)
"""The names of the built-in methods."""


class Coefficient(NamedTuple):
    """The least coverage over both probabilities of disagreeing.

    Attributes:
        value: The infimum.
        p_only1: With `p_only2`, a point at which it is approached.
        p_only2: The probability there that only the second succeeds.
    """

    value: Array
    p_only1: Array
    p_only2: Array


@entry
def counts(
    first: ArrayLike,
    second: ArrayLike,
    *,
    clusters: Any = None,
    scores: bool = False,
    axis: int | str | None = -1,
    confidence_level: ArrayLike = 0.95,
) -> tuple[Array, Array, Array]:
    """The counts that the other functions take, from two sets of 0/1 outcomes on the same cases.

    A pair is skipped if either outcome is missing. Labelled outcomes are matched by label, and
    a case that only one of them has is skipped. With `clusters` or `scores` the counts are
    effective ones, as for `binomjax.counts`, and an interval's level is approximate.

    Args:
        first: Zeros and ones, or booleans. NaN, None and masked values are missing.
        second: The other's outcomes, as many along `axis`. The other axes broadcast.
        clusters: A label of any kind for each position along `axis`, such as the question that a
            sample answers. Pairs with one label may be correlated. It must not be traced.
        scores: Whether an outcome can be any number in [0, 1], such as a question's pass rate.
        axis: The axis of the cases: its number or name, or `None` for all.
        confidence_level: With `clusters` or `scores`, the level of the interval or test that will
            take the counts, a single number. n allows for how well few clusters show a variance.

    Returns:
        `(only1, only2, n)`, each with `axis` removed.

    Example:
        >>> print(*counts([1, 1, 1, 0, None, 1], [1, 0, 0, 1, 1, True]))
        2 1 5
    """
    return count_pairs(first, second, axis, clusters, scores, confidence_level)


@entry
def interval(
    only1: ArrayLike,
    only2: ArrayLike,
    n: ArrayLike,
    *,
    method: MethodLike = "tango",
    confidence_level: ArrayLike = DEFAULT_LEVEL,
    alpha: ArrayLike = None,
    alternative: Alternative = "two-sided",
) -> Interval:
    """A confidence interval for the first rate less the second, from n pairs.

    All methods but "exact" take fractional counts and n up to 1e12, work under `jit` and `vmap`,
    and are differentiable in the level. Missing values and n = 0 give NaN.

    Args:
        only1: The pairs in which only the first succeeds.
        only2: Those in which only the second does.
        n: The number of pairs, with those that agree.
        method: A name in `METHODS`, or a function `f(only1, only2, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alpha: In its place, 1 - `confidence_level`, which then keeps all its digits.
        alternative: "two-sided", "greater" for a lower limit alone, or "less" for an upper one.

    Returns:
        An `Interval(low, high)` of arrays with the broadcast shape.

    Example:
        >>> print("%.4f to %.4f" % interval(6, 16, 161))
        -0.1240 to -0.0054

    References:
        Tango (1998), Equivalence test and confidence interval for the difference in proportions for
        the paired-sample design, Statistics in Medicine 17, 891-908, for the default. Fagerland,
        Lydersen and Laake (2014), Recommended tests and confidence intervals for paired binomial
        proportions, Statistics in Medicine 33, 2850-2875, compare the methods.
    """
    comparison = read_method(method, PAIRED, alternative)
    return _api.interval(comparison, confidence_level, alpha, only1=only1, only2=only2, n=n)


@entry
def pvalue(
    only1: ArrayLike,
    only2: ArrayLike,
    n: ArrayLike,
    null: ArrayLike = 0,
    *,
    method: MethodLike = "tango",
    alternative: Alternative = "two-sided",
) -> Array:
    """The p-value, for the difference `null`, of the test that the method's interval inverts.

    The default is McNemar's χ² test. The method "exact" is an unconditional test, and not McNemar's
    exact one: for that and his mid-p test, see `mcnemar`.

    Args:
        only1: The pairs in which only the first succeeds.
        only2: Those in which only the second does.
        n: The number of pairs, with those that agree.
        null: The difference under the null hypothesis.
        method: A name in `METHODS`.
        alternative: "two-sided", "greater" or "less": where the true difference may lie instead.

    Returns:
        P-values, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{pvalue(6, 16, 161):.4f}")
        0.0330
    """
    comparison = read_method(method, PAIRED, alternative)
    return _api.pvalue(comparison, null, only1=only1, only2=only2, n=n)


@entry
def mcnemar(
    only1: ArrayLike,
    only2: ArrayLike,
    *,
    mid_p: bool = False,
    alternative: Alternative = "two-sided",
) -> Array:
    """The p-value of McNemar's exact test that the two rates are equal.

    It is the binomial test of `only1` among the pairs that disagree, and is 1 if there are none. It
    works under `jit` and `vmap`.

    Args:
        only1: The pairs in which only the first succeeds, a whole number of at most 5e14.
        only2: Those in which only the second does.
        mid_p: Whether the observed count has only half its probability in a tail.
        alternative: "two-sided", "greater" for a first rate that is the higher, or "less".

    Returns:
        P-values, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{mcnemar(6, 16):.7f}")
        0.0524788
    """
    return _api.mcnemar(mid_p, alternative, only1=only1, only2=only2)


@entry
def coverage(
    n: ArrayLike,
    p_only1: ArrayLike,
    p_only2: ArrayLike,
    *,
    method: MethodLike = "tango",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """The exact probability that the interval holds p_only1 - p_only2. Differentiable in both.

    Args:
        n: The number of pairs.
        p_only1: The true probability that only the first succeeds.
        p_only2: That only the second does. The two add up to at most 1.
        method: A name in `METHODS`, or a function `f(only1, only2, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for a lower limit alone, or "less" for an upper one.

    Returns:
        Probabilities, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{coverage(20, 0.2, 0.1):.6f}")
        0.956721
    """
    comparison = read_method(method, PAIRED, alternative)
    return _api.coverage(
        comparison, n=n, p_only1=p_only1, p_only2=p_only2, confidence_level=confidence_level
    )


@entry
def power(
    n: ArrayLike,
    p_only1: ArrayLike,
    p_only2: ArrayLike,
    *,
    null: ArrayLike = None,
    within: Pair | None = None,
    method: MethodLike = "tango",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """The exact probability that the interval excludes `null`. Differentiable in the proportions.

    One-sided, with a null on the worse side of 0, that is the power to show non-inferiority. With
    `within=(a, b)` instead, it is the power to show equivalence.

    Args:
        n: The number of pairs.
        p_only1: The true probability that only the first succeeds.
        p_only2: That only the second does. The two add up to at most 1.
        null: A difference for the interval to exclude.
        within: Instead of `null`, a range (a, b) for the interval to lie strictly inside.
        method: A name in `METHODS`, or a function `f(only1, only2, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for a lower limit alone, or "less" for an upper one.

    Returns:
        Probabilities, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{power(1319, 0.06, 0.04, null=0):.6f}")
        0.633594
    """
    comparison = read_method(method, PAIRED, alternative)
    return _api.power(
        comparison,
        null,
        within,
        n=n,
        p_only1=p_only1,
        p_only2=p_only2,
        confidence_level=confidence_level,
    )


@entry
def sample_size_for_power(
    p_only1: ArrayLike,
    p_only2: ArrayLike,
    *,
    null: ArrayLike = None,
    within: Pair | None = None,
    power: ArrayLike = 0.8,
    max_n: int | None = None,
    method: MethodLike = "tango",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> SampleSize:
    """The least n at which the exact power reaches `power`, and the least from which it stays.

    Power is a sawtooth in n, so both answers rest on a stretch of sizes that is longer than any
    tooth. It does not run under `jit`.

    Args:
        p_only1: The true probability that only the first succeeds.
        p_only2: That only the second does. The two add up to at most 1.
        null: A difference for the interval to exclude.
        within: Instead of `null`, a range (a, b) for the interval to lie strictly inside.
        power: The power to reach.
        max_n: The greatest n to consider. If `stable` would exceed it, this raises `ValueError`.
        method: A name in `METHODS`, or a function `f(only1, only2, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for a lower limit alone, or "less" for an upper one.

    Returns:
        A `SampleSize(first, stable)` of integer arrays, or of floats if one is missing.

    Example:
        >>> print(*sample_size_for_power(0.2, 0.05, null=0))
        79 79
    """
    comparison = read_method(method, PAIRED, alternative)
    return _api.sample_size(
        comparison,
        null,
        within,
        max_n,
        p_only1=p_only1,
        p_only2=p_only2,
        power=power,
        confidence_level=confidence_level,
    )


@entry
def confidence_coefficient(
    n: ArrayLike,
    *,
    method: MethodLike = "tango",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Coefficient:
    """The infimum of the interval's coverage, over both probabilities of disagreeing.

    A bound puts the value within 1e-6 of the infimum. It does not run under `jit`.

    Args:
        n: The number of pairs, at most 100.
        method: A name in `METHODS`, or a function `f(only1, only2, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for a lower limit alone, or "less" for an upper one.

    Returns:
        A `Coefficient(value, p_only1, p_only2)`, with the broadcast shape of the arguments.

    Example:
        >>> print(f"{confidence_coefficient(20).value:.4f}")
        0.8366
    """
    comparison = read_method(method, PAIRED, alternative)
    value, p_only1, p_only2 = _api.coefficient(comparison, n=n, confidence_level=confidence_level)
    return Coefficient(value, p_only1, p_only2)
