"""How `by_tables` learns whether an interval is too high or too low, at the least cost."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._execution import AnyArray, concrete, numpy_between_kernels, on_device, xp
from . import _exact
from ._counts import Counts
from ._method import Comparison
from ._rows import Bounds, Study

# The most limits to find beforehand: for any job, for a large one, and for the two dearest kinds.
_SMALL_TABLE, _TABLE, _FUNCTION_TABLE, _EXACT_TABLE = 2**10, 2**20, 2**21, 101**2
_LIMITS_PER_STAIRCASE = 20  # that the exact method finds in the time that it takes for one


class Judge(NamedTuple):
    """`ask(counts, given, table)`, where `given` is for each point and `table` for them all."""

    ask: Callable[..., tuple[Array, Array]]
    given: Any
    table: Any


def _numbers_of(tree: Any) -> Any:
    """The values that `grad` alone is looking at, or None if one is unknown."""
    leaves, structure = jax.tree.flatten(xp.stop_gradient(tree))
    known = [concrete(leaf) for leaf in leaves]
    if any(leaf is None for leaf in known):
        return None
    return structure.unflatten(np.asarray(leaf, float) for leaf in known)


def _distinct(*values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of broadcast values, and which each element has. Missing ones have any."""
    columns = np.stack(np.broadcast_arrays(*values), -1)
    rows = columns.reshape(-1, len(values))
    usable = ~np.isnan(rows).any(1) & (rows[:, :2] > 0).all(1)
    cases, found = np.unique(rows[usable], axis=0, return_inverse=True)
    index = np.zeros(len(rows), int)
    index[usable] = found.ravel()
    return cases, index.reshape(columns.shape[:-1])


def _lengths(cases: np.ndarray) -> np.ndarray:
    return (cases[:, 0] + 1) * (cases[:, 1] + 1)


@numpy_between_kernels()
def limit_tables(method: Comparison, cases: np.ndarray) -> Any:
    """The limits of every table of each (n1, n2, α), end to end, with x1 running fastest."""
    lengths = _lengths(cases).astype(int)
    n1, n2, alpha = cases.repeat(lengths, 0).T
    x2, x1 = np.divmod(np.arange(n1.size) - (lengths.cumsum() - lengths).repeat(lengths), n1 + 1)
    if method.contrast.is_paired:
        x1 = np.minimum(x1, n1 - x2)
    one = (cases[:, 2] == cases[0, 2]).all()
    return xp.stop_gradient(method.interval(Counts(x1, n1, x2, n2), alpha[0] if one else alpha))


def _verdicts(limits: Any, bounds: Bounds) -> tuple[Array, Array]:
    low, high = limits
    missing = xp.where(xp.isnan(low) | xp.isnan(high), np.nan, xp.zeros_like(low))
    return missing + (low > bounds.above), missing + (high < bounds.below)


def _from_limits(counts: Counts, given: Any, table: Any) -> tuple[Array, Array]:
    start, bounds = given
    index = xp.as_index(start + counts.x2 * (counts.n1 + 1) + counts.x1)
    return _verdicts([xp.take_clipped(column, index) for column in table], bounds)


def _from_staircases(counts: Counts, start: Any, table: Array) -> tuple[Array, Array]:
    """Each case has the staircase of the tables that are too high, and then of the too low."""
    least_x1 = xp.take_clipped(table, xp.as_index(start + counts.x2))
    least_x2 = xp.take_clipped(table, xp.as_index(start + (counts.n2 + 1) + counts.x1))
    return xp.as_float(counts.x1 >= least_x1, start), xp.as_float(counts.x2 >= least_x2, start)


def _from_function(method: Comparison, counts: Counts, given: Any, _: None) -> tuple[Array, Array]:
    alpha, bounds = given
    limits = method.limits(counts, xp.broadcast_to(alpha, counts.x1.shape))
    return _verdicts(xp.stop_gradient(limits), bounds)


def _staircases(method: Comparison, cases: np.ndarray) -> np.ndarray:
    contrast, parts = method.contrast, []
    for n1, n2, alpha, above, below in cases:
        tail, mirrored = float(method.tail(alpha)), float(contrast.mirrored(below))
        parts.append(_exact.too_high(contrast, int(n1), int(n2), float(above), tail))
        parts.append(_exact.too_high(contrast, int(n2), int(n1), mirrored, tail))
    return np.concatenate(parts)


def _starts(lengths: np.ndarray, index: np.ndarray, *values: AnyArray) -> AnyArray:
    """Where each element's part of a table begins, or NaN if one of its values is missing."""
    start = (lengths.cumsum() - lengths)[index]
    for value in values:
        start = xp.where(xp.isnan(value), np.nan, start)
    return start


def _by_limits(method: Comparison, settings: Any, bounds: Bounds) -> Judge:
    cases, index = _distinct(*settings)
    start = _starts(_lengths(cases), index, settings[2])
    return Judge(_from_limits, (start, bounds), limit_tables(method, cases))


def _for_exact(method: Comparison, settings: Any, bounds: Bounds) -> Judge:
    """Two staircases for each contrast that is asked about, or all limits if that is quicker."""
    if settings is None:
        raise TypeError("method exact needs concrete sizes and a concrete level")
    lengths, contrasts = _lengths(_distinct(*settings)[0]), _numbers_of(bounds)
    fits = lengths.max(initial=0) <= _EXACT_TABLE
    if contrasts is None and not fits:
        raise TypeError(
            "with a traced contrast, method exact needs all its intervals, and finds those for "
            "at most 100 a group or 100 pairs; call this outside jit and vmap"
        )
    asked, index = _distinct(*settings, *(contrasts or ()))
    if not len(asked):  # every point has a missing value
        return Judge(_from_staircases, np.full(index.shape, np.nan), np.zeros(1))
    if contrasts is None or (fits and lengths.sum() < _LIMITS_PER_STAIRCASE * len(asked)):
        return _by_limits(method, settings, bounds)
    start = _starts(asked[:, 0] + asked[:, 1] + 2, index, settings[2], *contrasts)
    return Judge(_from_staircases, start, _staircases(method, asked))


def choose_judge(
    method: Comparison, study: Study, alpha: AnyArray, bounds: Bounds, rows: float
) -> Judge | None:
    """For a job of so many `rows` in all. None if two tails for each row serve it better.

    For a grid of proportions, a table of limits is two to ten times as fast as tails are, and it
    compiles in a quarter of the time.
    """
    given = xp.stop_gradient((study.n1, study.n2, alpha))
    if method.is_exact:
        return _for_exact(method, _numbers_of(given), bounds)
    # Settings that stay on a device are too many to table, and reading them would be a wait.
    on_host = all(on_device(setting) is None for setting in given)
    settings = _numbers_of(given) if on_host else None
    entries = 0 if settings is None else _lengths(_distinct(*settings)[0]).sum()
    most = _FUNCTION_TABLE if method.function else min(max(rows, _SMALL_TABLE), _TABLE)
    if 0 < entries <= most:
        return _by_limits(method, settings, bounds)
    if method.function:
        return Judge(partial(_from_function, method), (xp.stop_gradient(alpha), bounds), None)
    return None
