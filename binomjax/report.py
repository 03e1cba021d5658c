"""From a frame of results to tables with error bars. It needs the `report` extra, which is pandas.

Each function returns a pandas DataFrame, in float64 whatever JAX is set to, and `plot.forest` draws
any of them. `results` has a row for each case and a column for each model. A long table of runs
becomes one by `pivot`.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from . import interval, paired, stratified_interval
from ._core import _inputs as inputs
from ._core._types import Alternative, ArrayLike, MethodLike
from ._execution import numpy_alone, on_the_host
from ._intervals._method import ALTERNATIVES
from ._intervals._registry import read_method
from ._report import _labels, pd
from ._report._multiple import Ranks, holm, possible_ranks
from ._report._pairs import count_pairs
from ._report._rates import count_models
from ._report._results import Results, read_results
from ._report._student import counts_for, pvalues_of

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["differences", "intervals", "leaderboard"]

_RATE_DECIMALS = 12  # rates that agree to so many are equal, whatever order they were summed in


def _share(part: Any, whole: Any) -> np.ndarray:
    """NaN where there is no whole, without NumPy's warning."""
    return part / np.where(whole > 0, whole, np.nan)


def _single_alpha(user: str, confidence_level: Any, alpha: Any) -> float:
    inputs.require_untransformed(f"report.{user}", confidence_level, alpha)
    ((name, value),) = inputs.level_or_alpha(confidence_level, alpha).items()
    found = inputs.require_scalar(name, inputs.read_as_alpha(name, value))
    return float(inputs.require(name, found, np.isnan(found), f"{name} must not be missing"))


def intervals(
    x: ArrayLike,
    n: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = inputs.DEFAULT_LEVEL,
    alpha: ArrayLike = None,
    alternative: Alternative = "two-sided",
) -> DataFrame:
    """`binomjax.interval` as a table that keeps the labels of the counts.

    Args:
        x: The successes: a Series, a frame, a mapping or an array.
        n: The trials. Labels are matched with those of `x`.
        method: Any method of `binomjax.interval`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alpha: In its place, 1 - `confidence_level`.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].

    Returns:
        The columns `x`, `n`, `rate`, `low` and `high`, with a row for each label, or for each pair
        of labels of a frame.

    Example:
        >>> print(intervals({"maths": 412, "code": 19}, {"code": 20, "maths": 500}).round(3))
                 x    n   rate    low   high
        maths  412  500  0.824  0.788  0.855
        code    19   20  0.950  0.764  0.991
    """
    level = inputs.level_or_alpha(confidence_level, alpha)
    inputs.require_untransformed("report.intervals", x, n, level, instead="interval")
    with on_the_host():
        given, indexes = _labels.matched({"x": x, "n": n, **level})
        # As arrays, since they are aligned already.
        numbers = {name: np.asarray(inputs.read(name, value)) for name, value in given.items()}
        limits = interval(**numbers, method=method, alternative=alternative)
    low, high = np.array(limits)
    successes = np.broadcast_to(numbers["x"], low.shape).flatten()
    trials = np.broadcast_to(numbers["n"], low.shape).flatten()
    columns = {
        "x": successes,
        "n": trials,
        "rate": _share(successes, trials),
        "low": low.ravel(),
        "high": high.ravel(),
    }
    return pd.DataFrame(columns, _labels.flat_index(low.shape, indexes))


@contextmanager
def _without_jax() -> Iterator[None]:
    """Compiling would start JAX's backend, which takes most of a GPU's memory from the models."""
    with on_the_host(), numpy_alone():
        yield


def _tail(alpha: float, alternative: str) -> float:
    """The probability beyond one limit."""
    alternative = inputs.read_choice("alternative", alternative, ALTERNATIVES)
    return alpha / 2 if alternative == "two-sided" else alpha


def _ranks(results: Results, alpha: float) -> Ranks:
    first, second = np.triu_indices(results.models.size, 1)
    pairs = count_pairs(results, first, second).effective
    differ = holm(pvalues_of(pairs, "tango", "two-sided")) <= alpha
    first_wins = pairs.gains > pairs.losses
    winners = np.where(first_wins, first, second)[differ]
    losers = np.where(first_wins, second, first)[differ]
    return possible_ranks(results.models.size, winners, losers)


def leaderboard(
    results: Any,
    *,
    clusters: Any = None,
    strata: Any = None,
    scores: bool = False,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = inputs.DEFAULT_LEVEL,
    alpha: ArrayLike = None,
    alternative: Alternative = "two-sided",
) -> DataFrame:
    """Each model's rate with its interval, and the ranks that it could hold.

    A model is better than another if Tango's two-sided test says so, on the cases that both have,
    after Holm's adjustment over all the pairs. So the ranges of rank hold together, at about the
    level. Each interval holds by itself.

    Args:
        results: A pandas or polars frame, or a mapping of columns, of 0, 1 or missing values.
        clusters: For rows that may be correlated, such as the samples of one question: a label for
            each row, or the name of a column or index level that has those.
        strata: Labels as for `clusters`, such as each question's subject. Each stratum then counts
            equally, which is the macro-average. A cluster must lie within one stratum.
        scores: Whether a result can be any number in [0, 1], such as a question's pass rate.
        method: Any method of `binomjax.interval`, for the intervals alone. With `strata` it must
            be Wilson's, whose place `stratified_interval` takes.
        confidence_level: The nominal level, a single number.
        alpha: In its place, 1 - `confidence_level`.
        alternative: "two-sided", "greater" or "less", for the intervals alone.

    Returns:
        A row for each model, the best first, with the columns `cases`, `rate`, `low`, `high`,
        `best_rank` and `worst_rank`. With `clusters`, `strata` or `scores` there is also
        `effective_n`, the number of independent cases that would be as precise. In `cases` a
        cluster counts once. A model with no results, or none in some stratum, has NaN and is last.

    Example:
        >>> results = {"new": [1] * 18 + [0] * 2, "old": [1] * 7 + [0] * 13}
        >>> print(leaderboard(results).round(3))
               cases  rate    low   high  best_rank  worst_rank
        model
        new       20  0.90  0.699  0.972          1           1
        old       20  0.35  0.181  0.567          2           2
    """
    alpha = _single_alpha("leaderboard", confidence_level, alpha)
    if strata is not None and read_method(method) != read_method("wilson"):
        raise ValueError(
            f"method = {method!r}: a macro-average has only the score interval, so leave method out"
        )
    with _without_jax():
        given = read_results(results, scores, clusters=clusters, strata=strata)
        rates = count_models(given, _tail(alpha, alternative))
        cases, x, n = rates
        level = {"alpha": alpha, "alternative": alternative}
        if strata is None:
            low, high = np.array(interval(x[:, 0], n[:, 0], method=method, **level))
        else:
            low, high = np.array(stratified_interval(x, n, **level))
        ranks = _ranks(given, alpha)
    rate = rates.mean()
    columns = {
        "cases": cases,
        "rate": rate,
        "low": low,
        "high": high,
        "best_rank": ranks.best,
        "worst_rank": ranks.worst,
    }
    if strata is not None or not given.is_plain:
        columns["effective_n"] = rates.effective_n()
    table = pd.DataFrame(columns, given.models.rename(given.models.name or "model"))
    # Equal rates go by name, so that the order of the rows or the columns changes nothing.
    names = np.array([str(model) for model in given.models])
    best_first = np.lexsort((names, -rate.round(_RATE_DECIMALS)))
    return table.iloc[best_first]


def _pairs(models: Any, baseline: Hashable) -> tuple[np.ndarray, np.ndarray]:
    """The places of the first and the second model of each row."""
    if baseline is None:
        first, second = np.triu_indices(models.size, 1)
        return first, second
    is_baseline = np.array([model == baseline for model in models])
    if not is_baseline.any():
        raise ValueError(f"baseline = {baseline!r}: baseline must be one of {list(models)}")
    others = np.flatnonzero(~is_baseline)
    return others, np.full_like(others, is_baseline.argmax())


def differences(
    results: Any,
    *,
    baseline: Hashable = None,
    simultaneous: bool = False,
    clusters: Any = None,
    strata: Any = None,
    scores: bool = False,
    method: MethodLike = "tango",
    confidence_level: ArrayLike = inputs.DEFAULT_LEVEL,
    alpha: ArrayLike = None,
    alternative: Alternative = "two-sided",
) -> DataFrame:
    """The difference of the rates for each pair of models, on the cases that both have.

    Args:
        results: A pandas or polars frame, or a mapping of columns, of 0, 1 or missing values.
        baseline: A model to compare each of the others with, in place of all the pairs.
        simultaneous: Whether the intervals are to hold together, by Bonferroni's adjustment.
        clusters: For rows that may be correlated, such as the samples of one question: a label for
            each row, or the name of a column or index level that has those.
        strata: Labels as for `clusters`, such as each question's subject. Each stratum then counts
            equally, which is the macro-average. A cluster must lie within one stratum.
        scores: Whether a result can be any number in [0, 1], such as a question's pass rate.
        method: A name in `paired.METHODS`.
        confidence_level: The nominal level, a single number.
        alpha: In its place, 1 - `confidence_level`.
        alternative: "two-sided", "greater" for a first rate that is the higher, or "less".

    Returns:
        A row for each `(first, second)`, with the columns `cases`, `difference` (first less
        second), `low`, `high`, `pvalue` and `adjusted_pvalue`, which is Holm's over the rows. With
        `clusters`, `strata` or `scores` there is also `effective_n`. A pair with no case in common,
        or none in some stratum, has NaN, and takes no part in either adjustment.

    Example:
        >>> results = {"new": [1] * 18 + [0] * 2, "old": [1] * 7 + [0] * 13}
        >>> print(differences(results)[["cases", "difference", "low", "high"]].round(3))
                      cases  difference    low   high
        first second
        new   old        20        0.55  0.3  0.742
    """
    alpha = _single_alpha("differences", confidence_level, alpha)
    with _without_jax():
        given = read_results(results, scores, clusters=clusters, strata=strata)
        first, second = _pairs(given.models, baseline)
        cases, pairs = count_pairs(given, first, second)
        pvalues = pvalues_of(pairs, method, alternative)
        if simultaneous:
            comparisons = max(np.count_nonzero(~np.isnan(pvalues)), 1)
            alpha = alpha / comparisons
        only1, only2, n = counts_for(pairs, _tail(alpha, alternative))
        low, high = np.array(
            paired.interval(only1, only2, n, method=method, alpha=alpha, alternative=alternative)
        )
    columns = {
        "cases": cases,
        "difference": _share(pairs.gains - pairs.losses, pairs.whole),
        "low": low,
        "high": high,
        "pvalue": pvalues,
        "adjusted_pvalue": holm(pvalues),
    }
    if strata is not None or not given.is_plain:
        columns["effective_n"] = n
    rows = given.models.take(first), given.models.take(second)
    return pd.DataFrame(columns, pd.MultiIndex.from_arrays(rows, names=["first", "second"]))
