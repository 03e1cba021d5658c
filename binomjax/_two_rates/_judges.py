"""How `by_outcomes` learns whether an interval is too high or too low, at the least cost.

| judge              | what it consults                       | when                            |
| ------------------ | -------------------------------------- | ------------------------------- |
| `_from_limits`     | the limits of all outcomes, in a table | the table is small for the job  |
| `_from_staircases` | where each row starts to be too high   | `exact`, at few contrasts       |
| `_from_function`   | a user's function, at each outcome     | it cannot have a table          |

Points that have the same sizes and level share their part of a table. Such a distinct setting is a
"case": a row (n1, n2, α) of an array, which for staircases goes on with the two bounds.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._execution import AnyArray, gathered, is_host, numpy_between_kernels, on_device, xp
from ._counts import Counts
from ._exact_region import too_high
from ._method import Comparison
from ._rows import Bounds, Study

# The most intervals to find beforehand.
_SMALL_TABLE = 2**10  # for any job
_TABLE = 2**20  # for a job that has as many rows to sum
_FUNCTION_TABLE = 2**21  # for a user's function, which is otherwise called for every point
_EXACT_TABLE = 101**2  # for each case of the exact method: 100 a group

_LIMITS_PER_STAIRCASE = 20  # that the exact method finds in the time that it takes for one


class Judge(NamedTuple):
    """`ask(counts, given, table)` says whether an interval is too high, and whether too low.

    Each answer is 1 or 0, or NaN if a limit is.
    """

    ask: Callable[..., tuple[Array, Array]]
    given: Any  # what it needs to know of each point
    table: Any  # what all the points share; None for a user's function


class _Settings(NamedTuple):
    """What a point's intervals depend on."""

    n1: AnyArray
    n2: AnyArray
    alpha: AnyArray


def choose_judge(
    method: Comparison, study: Study, alpha: AnyArray, bounds: Bounds, rows: float
) -> Judge | None:
    """For a job of so many `rows` in all. None if two tails for each row serve it better.

    For a grid of proportions, a table of limits is two to ten times as fast as tails are, and it
    compiles in a quarter of the time.
    """
    given = xp.stop_gradient(_Settings(study.n1, study.n2, alpha))
    if method.is_exact:
        return _judge_for_exact(method, _numbers_of(given), bounds)

    # Settings that stay on a device are too many to table, and reading them would be a wait.
    on_host = all(on_device(setting) is None for setting in given)
    settings = _numbers_of(given) if on_host else None
    if settings is not None:
        cases, _ = _distinct(*settings)
        most = _FUNCTION_TABLE if method.function else min(max(rows, _SMALL_TABLE), _TABLE)
        if 0 < _table_lengths(cases).sum() <= most:
            return _judge_by_limits(method, settings, bounds)
    if method.function:  # its limits need not rise, so tails will not do
        return Judge(partial(_from_function, method), given=(given.alpha, bounds), table=None)
    return None


def _judge_for_exact(method: Comparison, settings: _Settings | None, bounds: Bounds) -> Judge:
    """Two staircases for each contrast that is asked about, or all limits if that is quicker."""
    if settings is None:
        raise TypeError("method exact needs concrete sizes and a concrete level")
    cases, _ = _distinct(*settings)
    lengths = _table_lengths(cases)
    table_fits = lengths.max(initial=0) <= _EXACT_TABLE
    known_bounds = _numbers_of(bounds)
    if known_bounds is None and not table_fits:
        raise TypeError(
            "with a traced contrast, method exact needs all its intervals, and finds those for "
            "at most 100 a group or 100 pairs; call this outside jit and vmap"
        )

    asked, case_of_point = _distinct(*settings, *(known_bounds or ()))
    if not len(asked):  # every point has a missing value
        return Judge(_from_staircases, np.full(case_of_point.shape, np.nan), table=np.zeros(1))
    table_is_quicker = table_fits and lengths.sum() < _LIMITS_PER_STAIRCASE * len(asked)
    if known_bounds is None or table_is_quicker:
        return _judge_by_limits(method, settings, bounds)
    start = _starts(_staircase_lengths(asked), case_of_point, settings.alpha, *known_bounds)
    return Judge(_from_staircases, given=start, table=_staircases(method, asked))


def _judge_by_limits(method: Comparison, settings: _Settings, bounds: Bounds) -> Judge:
    cases, case_of_point = _distinct(*settings)
    start = _starts(_table_lengths(cases), case_of_point, settings.alpha)
    return Judge(_from_limits, given=(start, bounds), table=limit_tables(method, cases))


# Cases


def _numbers_of(tree: Any) -> Any:
    """The tree in NumPy, or None if a leaf is unknown. Values under `grad` alone are known."""
    known = gathered(xp.stop_gradient(tree))
    if not is_host(known):
        return None
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), known)


def _distinct(n1: AnyArray, n2: AnyArray, *others: AnyArray) -> tuple[np.ndarray, np.ndarray]:
    """The cases among values that broadcast, and the number of each point's case.

    A point with a missing value or an empty group makes no case, and gets the number 0.
    """
    stacked = np.stack(np.broadcast_arrays(n1, n2, *others), -1)
    points = stacked.reshape(-1, stacked.shape[-1])
    sizes = points[:, :2]
    usable = ~np.isnan(points).any(1) & (sizes > 0).all(1)
    cases, found = np.unique(points[usable], axis=0, return_inverse=True)
    case_of_point = np.zeros(len(points), int)
    case_of_point[usable] = found.ravel()
    return cases, case_of_point.reshape(stacked.shape[:-1])


def _starts(lengths: np.ndarray, case_of_point: np.ndarray, *values: AnyArray) -> AnyArray:
    """Where each point's part of a table begins, or NaN if one of its values is missing."""
    case_starts = lengths.cumsum() - lengths
    start = case_starts[case_of_point]
    for value in values:
        start = xp.where(xp.isnan(value), np.nan, start)
    return start


# Limits


def _table_lengths(cases: np.ndarray) -> np.ndarray:
    n1, n2, _ = cases.T
    return (n1 + 1) * (n2 + 1)


@numpy_between_kernels()
def limit_tables(method: Comparison, cases: np.ndarray) -> Any:
    """The limits of every outcome of each (n1, n2, α), end to end, with x1 running fastest."""
    lengths = _table_lengths(cases).astype(int)
    case_starts = lengths.cumsum() - lengths
    n1, n2, alpha = cases.repeat(lengths, 0).T
    x2, x1 = np.divmod(np.arange(n1.size) - case_starts.repeat(lengths), n1 + 1)
    if method.contrast.is_paired:  # x1 + x2 > n cannot occur, so repeat the row's last outcome
        x1 = np.minimum(x1, n1 - x2)

    _, _, alphas = cases.T
    if (alphas == alphas[0]).all():  # a scalar needs only one critical value
        alpha = alphas[0]
    return xp.stop_gradient(method.interval(Counts(x1, n1, x2, n2), alpha))


def _verdicts(low: Array, high: Array, bounds: Bounds) -> tuple[Array, Array]:
    """Too high and too low, as a `Judge` gives them."""
    zero_or_nan = xp.where(xp.isnan(low) | xp.isnan(high), np.nan, xp.zeros_like(low))
    return zero_or_nan + (low > bounds.above), zero_or_nan + (high < bounds.below)


def _from_limits(counts: Counts, given: Any, table: Any) -> tuple[Array, Array]:
    start, bounds = given
    index = xp.as_index(start + counts.x2 * (counts.n1 + 1) + counts.x1)
    # A missing point runs on stand-ins, whose index may lie outside the table.
    low, high = (xp.take_clipped(column, index) for column in table)
    return _verdicts(low, high, bounds)


def _from_function(method: Comparison, counts: Counts, given: Any, _: None) -> tuple[Array, Array]:
    alpha, bounds = given
    limits = method.limits(counts, xp.broadcast_to(alpha, counts.x1.shape))
    low, high = xp.stop_gradient(limits)
    return _verdicts(low, high, bounds)


# Staircases


def _staircase_lengths(cases: np.ndarray) -> np.ndarray:
    n1, n2, *_ = cases.T
    return n1 + n2 + 2


def _staircases(method: Comparison, cases: np.ndarray) -> np.ndarray:
    """Two for each case, end to end.

    The first has the least x1 that is too high, for each x2. The second has the least x2 that is
    too low, for each x1.
    """
    contrast = method.contrast
    parts = []
    for n1, n2, alpha, above, below in cases:
        tail = float(method.tail(alpha))
        parts.append(too_high(contrast, int(n1), int(n2), float(above), tail))
        # An interval is too low if that of the swapped groups is too high for the mirrored bound.
        mirrored = float(contrast.mirrored(below))
        parts.append(too_high(contrast, int(n2), int(n1), mirrored, tail))
    return np.concatenate(parts)


def _from_staircases(counts: Counts, start: Any, table: Array) -> tuple[Array, Array]:
    second_start = start + (counts.n2 + 1)
    least_x1 = xp.take_clipped(table, xp.as_index(start + counts.x2))
    least_x2 = xp.take_clipped(table, xp.as_index(second_start + counts.x1))
    return xp.as_float(counts.x1 >= least_x1, start), xp.as_float(counts.x2 >= least_x2, start)
