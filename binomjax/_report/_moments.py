"""The `Moments` of many pairs of models in one stratum, in bounded memory.

They equal those that `paired.counts` finds. There are thousands of pairs, so what pairs share is
done once, which makes a board of 100 models two to five times as fast.
"""

import importlib
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from .._intervals._restricted import quotient
from .._two_rates._effective import Moments, Totals
from ._results import Stratum, blocks


def _blocks(first: np.ndarray, second: np.ndarray, width: int) -> Iterator[tuple[Any, Any]]:
    return ((first[pairs], second[pairs]) for pairs in blocks(first.size, width))


def _gains_and_losses(stratum: Stratum, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    outcomes = np.where(stratum.present, stratum.values, np.nan)
    by_block = []
    for one, other in _blocks(first, second, outcomes.shape[1]):
        differences = outcomes[one] - outcomes[other]
        # These two take the 0 in place of a NaN.
        by_block.append([np.fmax(differences, 0).sum(1), -np.fmin(differences, 0).sum(1)])
    return np.concatenate(by_block, axis=1)


def of_scores(stratum: Stratum, first: np.ndarray, second: np.ndarray) -> tuple[Any, Moments]:
    """The cases and the moments, where each cluster is one score. Most are matrix products."""
    values, present, _ = stratum
    flags = present.astype(float)
    means = quotient(values.sum(1), flags.sum(1))  # pyright: ignore[reportArgumentType]
    centred = (values - means[:, None]) * flags  # so that the sums of squares do not cancel

    # Each has a row for one model, and is over the cases that the column's model has too.
    whole = flags @ flags.T
    totals: Any = values @ flags.T
    sums = centred @ flags.T
    squares = (centred * centred) @ flags.T - quotient(sums * sums, whole)
    products = centred @ centred.T - quotient(sums * sums.T, whole)

    n: Any = whole[first, second]

    def variance(sum_of_squares: Any) -> Any:
        return quotient(sum_of_squares.clip(min=0), n * (n - 1))

    gains, losses = _gains_and_losses(stratum, first, second)
    return n.astype(int), Moments(
        whole=n,
        kish=n,
        freedom=(n - 1).clip(min=0),
        gains=gains,
        losses=losses,
        first_total=totals[first, second],
        second_total=totals[second, first],
        first_variance=variance(squares[first, second]),
        second_variance=variance(squares[second, first]),
        variance=variance((squares + squares.T - 2 * products)[first, second]),
    )


def _cluster_sums(stratum: Stratum) -> Callable[[np.ndarray], Any]:
    """A function from rows of outcomes to rows of totals. `reduceat` is slow for small clusters."""
    sparse = importlib.import_module("scipy.sparse")  # slow to import, and only clusters need it
    starts = stratum.clusters.starts
    cases = stratum.values.shape[1]

    @cache
    def matrix(rows: int) -> Any:
        size = rows * cases
        bounds = np.append(starts + cases * np.arange(rows)[:, None], size)
        shape = rows * starts.size, size
        return sparse.csr_array((np.ones(size), np.arange(size), bounds), shape)

    return lambda rows: (matrix(len(rows)) @ rows.ravel()).reshape(len(rows), starts.size)


def _totals(stratum: Stratum, first: np.ndarray, second: np.ndarray) -> Iterator[Totals]:
    values, present, _ = stratum
    flags = present.astype(float)
    sums = _cluster_sums(stratum)

    if present.all():  # so a model's totals are the same in all its pairs
        totals = sums(values)
        sizes = sums(flags)
        for one, other in _blocks(first, second, totals.shape[1]):
            yield Totals(totals[one].T, totals[other].T, sizes[one].T)
        return

    for one, other in _blocks(first, second, values.shape[1]):
        has_one = flags[one]
        has_other = flags[other]
        yield Totals(
            first=sums(values[one] * has_other).T,
            second=sums(values[other] * has_one).T,
            sizes=sums(has_one * has_other).T,
        )


def of_clusters(
    stratum: Stratum, first: np.ndarray, second: np.ndarray, *, scores: bool
) -> tuple[Any, Moments]:
    """The cases and the moments."""
    by_block = []
    for totals in _totals(stratum, first, second):
        cases = (totals.sizes > 0).sum(0)
        by_block.append([cases, *Moments.of(totals, rounded=scores)])
    cases, *moments = np.concatenate(by_block, axis=1)
    return cases.astype(int), Moments(*moments)
