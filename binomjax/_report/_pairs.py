"""The counts of each pair of models, over the cases that both have and over all strata."""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import numpy as np

from .._execution import xp
from .._intervals._restricted import quotient
from .._intervals._sandwich import PooledFreedom
from .._two_rates._effective import EffectivePairs
from . import _moments
from ._results import Results, Stratum

_ADDED_PAIRS = 4  # so that the disagreement credited to a tiny stratum does not outweigh all else


class Pairs(NamedTuple):
    cases: np.ndarray  # that both models have; a cluster counts once
    effective: EffectivePairs


def _plain_pairs(stratum: Stratum, first: np.ndarray, second: np.ndarray) -> Pairs:
    """All pairs at once, as matrix products. Sums of zeros and ones are exact in float64."""
    present = stratum.present.astype(float)
    failed = present - stratum.values
    only: Any = stratum.values @ failed.T  # cases that the row's model passes, and not the column's
    n: Any = (present @ present.T)[first, second]
    independent = EffectivePairs(
        gains=only[first, second],
        losses=only[second, first],
        whole=n,
        n=n,
        freedom=xp.zeros_like(n),  # no variance is estimated
        least=n,
    )
    return Pairs(n.astype(int), independent)


def _in_one_stratum(results: Results, stratum: Stratum, first: Any, second: Any) -> Pairs:
    if results.is_plain:
        return _plain_pairs(stratum, first, second)
    if stratum.clusters.order is None:
        cases, moments = _moments.of_scores(stratum, first, second)
    else:
        cases, moments = _moments.of_clusters(stratum, first, second, scores=results.scores)
    return Pairs(cases, EffectivePairs.of(moments, scores=results.scores))


class _MeanSize(NamedTuple):
    """Terms for the n of a mean over H strata, which is H times a harmonic mean of theirs.

    Where the rates are equal a stratum's variance is differing/n, so `differing` is its weight.
    Each is credited with one more disagreement, since a small one that shows none must still count.
    """

    weight: Any
    weight_over_n: Any

    @staticmethod
    def of(differing: Any, n: Any) -> "_MeanSize":
        weight = differing + 1 / (n + _ADDED_PAIRS)
        return _MeanSize(weight, quotient(weight, n))


class _Terms(NamedTuple):
    """One stratum's part of each sum that a mean of differences needs."""

    cases: Any
    is_empty: Any
    gains: Any  # as a share of the stratum
    losses: Any
    n: _MeanSize
    freedom: PooledFreedom
    least: _MeanSize

    @staticmethod
    def of(stratum: Pairs) -> "_Terms":
        pairs = stratum.effective
        gains = quotient(pairs.gains, pairs.whole)
        losses = quotient(pairs.losses, pairs.whole)
        differing = gains + losses
        return _Terms(
            cases=stratum.cases,
            is_empty=stratum.cases == 0,
            gains=gains,
            losses=losses,
            n=_MeanSize.of(differing, pairs.n),
            freedom=PooledFreedom.of(differing, pairs.least, pairs.freedom),
            least=_MeanSize.of(differing, pairs.least),
        )


def count_pairs(results: Results, first: np.ndarray, second: np.ndarray) -> Pairs:
    """For these places among the models. Each stratum counts equally."""
    by_stratum = (_in_one_stratum(results, each, first, second) for each in results.strata)
    if len(results.strata) == 1:
        return next(by_stratum)

    # Summing as they come keeps only one stratum in memory.
    sums = reduce(partial(jax.tree.map, np.add), map(_Terms.of, by_stratum))
    strata: Any = np.where(sums.is_empty, 0, len(results.strata))
    mean = EffectivePairs(
        gains=sums.gains,
        losses=sums.losses,
        whole=strata,
        n=strata * quotient(*sums.n),
        freedom=sums.freedom.degrees(),
        least=strata * quotient(*sums.least),
    )
    return Pairs(sums.cases, mean)
