"""Expected values on a grid of n and p, as matrix products, which is ten times as fast as sums.

An expectation over Binomial(n, p) is a polynomial in Bernstein form, whose coefficients are the
values at the outcomes. Neighbouring n are raised to one degree, and then share their basis.
"""

import importlib

import numpy as np

from ..._core._outcomes import Outcomes
from ..._core._prob import Prob
from ..._execution import AnyArray
from ...special._binomial import reach

_STRETCH = 48
_COLUMNS = 128
_LARGEST = 2**14  # beyond this, the basis loses digits that the plain sum keeps


def _raised(outcomes: Outcomes, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The coefficients of rows with rising n, all at the degree of the last."""
    trials = outcomes.trials[rows].astype(int)
    result = np.zeros((rows.size, trials[-1] + 1))
    for out, start, n in zip(result, outcomes.starts[rows], trials, strict=True):
        out[: n + 1] = values[start : start + n + 1]
    k = np.arange(1.0, trials[-1] + 1)
    for n in range(trials[0], trials[-1]):
        part = result[: trials.searchsorted(n, "right"), : n + 2]
        change = part[:, :-1] - part[:, 1:]
        change *= k[: n + 1] / (n + 1)
        part[:, 1:] += change
    return result


def _evaluated(coefficients: np.ndarray, at: Prob) -> np.ndarray:
    """The polynomials at rising p, from the outcomes that carry the probability."""
    n = coefficients.shape[1] - 1
    k, result = np.arange(n + 1.0), np.empty((coefficients.shape[0], at.p.size))
    log_factorial = importlib.import_module("scipy.special").gammaln(k + 1)
    left = np.stack([k, n - k, log_factorial[-1] - log_factorial - log_factorial[::-1]], 1)
    logs = [np.maximum(side.log(), -1e4) for side in (at, at.mirrored())]
    right, margin = np.stack([*logs, np.ones(at.p.size)]), reach(n * at.p * at.q)
    least, most = n * at.p - margin, n * at.p + margin
    for start in range(0, at.p.size, _COLUMNS):
        columns = slice(start, start + _COLUMNS)
        band = slice(max(int(least[columns].min()), 0), int(most[columns].max()) + 1)
        basis = left[band] @ right[:, columns]
        np.exp(np.maximum(basis, -650, out=basis), out=basis)  # subnormal numbers are slow
        result[:, columns] = coefficients[:, band] @ basis / basis.sum(0)
    result[:, at.p == 0], result[:, at.q == 0] = coefficients[:, :1], coefficients[:, -1:]
    return result


def suits(n: AnyArray, at: Prob) -> bool:
    """For a column of n against a row of p. The values must be finite too."""
    large = n.size * at.p.size >= 2**12 and at.p.size >= 16
    return large and not (n > _LARGEST).any() and bool(np.isfinite(at.p.sum()))


def expected_values(
    outcomes: Outcomes, values: AnyArray, row: AnyArray, n: AnyArray, at: Prob
) -> AnyArray:
    """E[values[X]] for a column of rows of the outcomes, which have these n, against a row of p."""
    columns, rows = np.argsort(at.p.ravel()), np.argsort(outcomes.trials, kind="stable")
    rising, trials = Prob(at.p.ravel()[columns], at.q.ravel()[columns]), outcomes.trials[rows]
    result, start = np.empty((rows.size, columns.size)), 0
    while start < rows.size:
        stop = trials.searchsorted(trials[start] + _STRETCH)
        result[rows[start:stop]] = _evaluated(_raised(outcomes, values, rows[start:stop]), rising)
        start = stop
    if (np.diff(columns) < 0).any():
        result = result[:, np.argsort(columns)]
    result = result[row[:, 0]]
    result[np.isnan(n[:, 0])] = np.nan
    return result
