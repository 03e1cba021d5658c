"""The counts of each model in each stratum."""

from typing import Any, NamedTuple

import numpy as np

from .._intervals._effective import EffectiveRate
from .._intervals._restricted import quotient
from .._intervals._sandwich import PooledFreedom, shrinkage
from ._results import Results, Stratum, blocks


class Rates(NamedTuple):
    cases: np.ndarray  # for each model, those that have a result; a cluster counts once
    x: Any  # a row for each model, and a column for each stratum
    n: Any

    def mean(self) -> np.ndarray:
        """Over the strata."""
        return (self.x / np.where(self.n > 0, self.n, np.nan)).mean(1)

    def effective_n(self) -> np.ndarray:
        """Kish's size, for cases that weigh 1/n in each stratum."""
        strata = self.n.shape[1]
        size = strata * quotient(strata, quotient(1, self.n).sum(1))
        return np.where((self.n > 0).all(1), size, 0)


def _rates_in(stratum: Stratum, scores: bool) -> np.ndarray:
    """A row of the cases, and then one for each field of `EffectiveRate`."""
    values, present, clusters = stratum
    by_block = []
    for models in blocks(len(values), width=values.shape[1]):
        weights: Any = present[models].T.astype(float)
        cases = np.count_nonzero(clusters.totals(weights), axis=0)
        outcomes: Any = values[models].T
        rate = EffectiveRate.of(outcomes, weights, clusters, scores=scores, weighted=False)
        by_block.append([cases, *rate])
    return np.concatenate(by_block, axis=1)


def count_models(results: Results, tail: float) -> Rates:
    """Effective counts are for an interval with `tail` beyond each limit."""
    if results.is_plain:
        x = np.transpose([stratum.values.sum(1) for stratum in results.strata])
        n = np.transpose([stratum.present.sum(1) for stratum in results.strata])
        return Rates(n.sum(1), x, n)

    by_stratum = [_rates_in(stratum, results.scores) for stratum in results.strata]
    cases, *fields = np.stack(by_stratum, axis=1)
    rates = EffectiveRate(*fields)
    terms = PooledFreedom.of(rates.binomial_variance, rates.least, rates.freedom)
    freedom = PooledFreedom._make(term.sum(0) for term in terms).degrees()
    x, n = rates.counts(shrinkage(freedom, np.float64(tail)))
    return Rates(cases.sum(0).astype(int), x.T, n.T)
