"""The chance of an event as weights × table × weights, where all points share the table.

That is power for two groups of one size, at one level, against one null or range. On a grid of
proportions it is hundreds of times as fast as a sum for each point.
"""

import math

import numpy as np
from jax import Array

from .._core._prob import Prob
from .._execution import AnyArray, is_host, launch, xp
from ..special._binomial import pmf
from ._counts import Counts
from ._judges import Judge
from ._rows import Event, Study

_MOST_OUTCOMES = 2**21
_MOST_WEIGHTS = 2**24


def suits(study: Study, alpha: AnyArray, *bounds: AnyArray) -> bool:
    """Whether the points differ in their proportions alone, and everything fits in memory."""
    shared = study.n1, study.n2, alpha, *bounds
    if not is_host(shared) or any(value.ndim or np.isnan(value) for value in shared):
        return False
    proportions = study.p1.p.size + study.p2.p.size
    if not isinstance(proportions, int):  # symbolic, under `jax.export`
        return False
    smaller, larger = sorted((study.n1, study.n2))
    weights_fit = proportions * (larger + 1) <= _MOST_WEIGHTS
    table_fits = (smaller + 1) * (larger + 1) <= _MOST_OUTCOMES
    return smaller > 0 and weights_fit and table_fits


def table_of(event: Event, study: Study, judge: Judge) -> np.ndarray | None:
    """Whether the event occurs, with a row for each x1. None unless every answer is known."""
    if judge.table is None or not is_host(judge.table, judge.given):
        return None
    x1, x2 = np.indices((int(study.n1) + 1, int(study.n2) + 1), float)
    too_high, too_low = judge.ask(Counts(x1, study.n1, x2, study.n2), judge.given, judge.table)
    if np.isnan(too_high + too_low).any():  # only the sums tell at which points that matters
        return None
    return 1.0 * event(too_high > 0, too_low > 0)


def _weights(n: AnyArray, at: Prob) -> Array:
    """P(X = x), on a new last axis. A missing proportion gets a stand-in, to spoil no gradient."""
    at = at.replaced(xp.isnan(at.p), 0.5)
    return launch(pmf, np.arange(n + 1.0), n, Prob(at.p[..., None], at.q[..., None]))


def _product(first: Array, table: Array, second: Array) -> Array:
    return xp.inner_products(xp.matmul(first, table), second)


def by_product(table: np.ndarray, study: Study) -> Array:
    n1, p1, n2, p2 = study
    first = _weights(n1, p1)
    second = _weights(n2, p2)
    needs = "numpy" if is_host(first, second) else None  # which compiles nothing for a new shape
    total = launch(_product, first, table, second, lanes=first.size + second.size, needs=needs)
    return xp.where(xp.isnan(p1.p) | xp.isnan(p2.p), math.nan, total)
