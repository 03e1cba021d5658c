"""Counts and p-values for pairs whose variance is estimated, which agree with each other."""

from typing import Any

import numpy as np

from .. import paired
from .._execution import xp
from .._intervals._sandwich import shrinkage
from .._two_rates._arguments import read_method
from .._two_rates._contrasts import PAIRED
from .._two_rates._counts import Counts
from .._two_rates._effective import EffectivePairs
from .._two_rates._normal import Formula
from ..special._elementary import critical_value
from ..special._student import student_tail

_MOST_ROUNDS = 100
_CLOSE = 1e-11


def counts_for(pairs: EffectivePairs, tail: float) -> tuple[Any, Any, Any]:
    """only1, only2 and n, for an interval with `tail` beyond each limit."""
    if not pairs.freedom.any():
        return pairs.counts_of(pairs.least)
    return pairs.counts(shrinkage(pairs.freedom, np.float64(tail)))


def _students_statistic(pairs: EffectivePairs, statistic: Formula) -> Any:
    """The t at whose level the method's normal statistic, for the shrunk n, is just critical.

    Shrinking n by s shrinks Tango's and Wald's statistics by √s, so for them the first round finds
    t. A method that adds to the counts takes a few more.
    """
    no_difference = xp.zeros_like(pairs.n)

    def restored(shrunk_by: Any) -> Any:
        only1, only2, n = pairs.counts_of(pairs.n * shrunk_by)
        counts = Counts(only1, n, only2, n)
        return statistic(PAIRED, counts, no_difference) / np.sqrt(shrunk_by)

    t = restored(1)
    for _ in range(_MOST_ROUNDS):
        z = critical_value(student_tail(abs(t), pairs.freedom.clip(min=1)))
        shrunk_by = np.fmax(np.fmin((z / t) ** 2, 1), pairs.least / pairs.n)
        last, t = t, restored(shrunk_by)
        if np.allclose(t, last, rtol=_CLOSE, atol=_CLOSE, equal_nan=True):
            break
    return t


def pvalues_of(pairs: EffectivePairs, method: Any, alternative: Any) -> np.ndarray:
    """The least α at which the interval from `counts_for` excludes 0.

    That interval takes the larger of two n: the estimate, shrunk for Student's t, and the least.
    """
    at_least = pairs.counts_of(pairs.least)
    normal = np.array(paired.pvalue(*at_least, method=method, alternative=alternative))
    comparison = read_method(method, PAIRED, alternative)
    is_estimated = pairs.n > pairs.least
    if not (comparison.statistic and is_estimated.any()):
        return normal

    two_sided = comparison.alternative == "two-sided"
    with np.errstate(all="ignore"):
        t = _students_statistic(pairs, comparison.statistic)
        t = -t if comparison.alternative == "less" else t
        t = abs(t) if two_sided else t
        student = (2 if two_sided else 1) * student_tail(t, pairs.freedom.clip(min=1))
    # A larger n takes the statistic further from 0, on whichever side it is.
    further = np.where(t > 0, np.minimum(normal, student), np.maximum(normal, student))
    return np.where(is_estimated, further, normal)
