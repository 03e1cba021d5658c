"""The exact probability of an event about the interval, and the choice of a route to it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from .._core._prob import FLOAT32_COUNT
from .._coverage._expectation import steps_for
from .._execution import (
    AnyArray,
    concrete,
    launch,
    numpy_between_kernels,
    result_dtype,
    run_user_function,
    xp,
)
from ..special._binomial import reach
from ..special._elementary import critical_value
from . import _exact
from ._contrasts import Contrast
from ._counts import Counts
from ._method import Comparison
from ._rows import Bounds, Event, Study, by_tables, by_tails

MAX_N = 1e9
MAX_N_OF_A_FUNCTION = 1e6
MAX_EXACT_TABLE = 101**2

_ELEMENTS = 2**20  # rows of all points together, that are worked on side by side
_TRACED_LANES = 32  # where the number of rows is not known
_SMALL_TABLE, _TABLE, _FUNCTION_TABLE = 2**10, 2**17, 2**21
_LIMITS_PER_STAIRCASE = 20  # that the exact method finds in the time that it takes for one


def largest_n(method: Comparison) -> float:
    return min(method.max_n, MAX_N_OF_A_FUNCTION if method.function else MAX_N)


def _numbers(tree: Any) -> Any:
    """The values that `grad` alone is looking at, or None if one is unknown."""
    leaves, structure = jax.tree.flatten(xp.stop_gradient(tree))
    known = [concrete(leaf) for leaf in leaves]
    if any(leaf is None for leaf in known):
        return None
    return structure.unflatten(np.asarray(leaf, float) for leaf in known)


def _bounds(method: Comparison, study: Study, a: AnyArray, b: AnyArray) -> Bounds:
    """A limit within its rounding of a null is on it. A one-sided interval never passes one."""

    def allowance(t: AnyArray, upwards: bool) -> AnyArray:
        coarsest = float(np.finfo(xp.users_dtype()).eps) if method.function else 0
        size = xp.where(t == math.inf, 0, xp.abs(t))
        error = (16 if method.contrast.is_ratio else 2) * xp.eps(t) * size + coarsest * size
        if not (xp.is_double(t) and result_dtype() == np.float32):
            return error
        down, up = xp.float32_rounding(size)
        returned = xp.maximum(study.n1, study.n2) <= FLOAT32_COUNT
        return error + xp.where(returned, xp.where((t < 0) == upwards, down, up), 0)

    a, b = xp.stop_gradient((a, b))
    above, below = a + allowance(a, True), b - allowance(b, False)
    if method.alternative == "less":
        above = xp.where(xp.isnan(a), a, method.contrast.most)
    if method.alternative == "greater":
        below = xp.where(xp.isnan(b), b, method.contrast.least)
    return Bounds(above, below)


def _flip(contrast: Contrast, study: Study) -> AnyArray:
    """Whether group 1 gives the rows. They are then fewer, and for pairs p2 is at most ½."""
    n1, p1, n2, p2 = xp.stop_gradient(study)
    return p1.p < p2.p if contrast.is_paired else n1 * (p1.p * p1.q) < n2 * (p2.p * p2.q)


def _extent(study: Study) -> tuple[int, int] | None:
    """The most rows that a point needs, and the most steps from a row's mode. None if unknown."""
    sizes, ps = _numbers((study.n1, study.n2)), _numbers((study.p1, study.p2))
    if sizes is None:
        return None
    shares = (0.25, 0.25) if ps is None else (p.p * p.q for p in ps)
    first, second = (np.nan_to_num(n * share) for n, share in zip(sizes, shares, strict=True))
    largest = float(np.nanmax(np.maximum(*sizes), initial=1))
    few, many = (np.max(pick(first, second), initial=0) for pick in (np.minimum, np.maximum))
    rows = int(min(2 * float(reach(few)), largest)) + 1
    return rows, steps_for(min(float(reach(many)) + 1, largest), math.inf)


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


def _judge(
    method: Comparison, study: Study, alpha: AnyArray, bounds: Bounds, work: float
) -> tuple[Callable[..., Any], Any, Any] | None:
    """How to judge every likely table, with what it is given and its table; or None for tails.

    A table of limits serves many points ten times as fast as tails do, and compiles sooner.
    """
    fixed = _numbers((study.n1, study.n2, alpha))
    if method.is_exact and fixed is None:
        raise TypeError("method exact needs concrete sizes and a concrete level")
    cases, index = _distinct(*fixed) if fixed else (np.zeros((0, 3)), np.zeros((), int))
    entries, known = _lengths(cases).sum(), _numbers(bounds)
    if method.is_exact and entries:
        small = _lengths(cases).max() <= MAX_EXACT_TABLE
        if known is not None:
            asked, place = _distinct(*fixed, *known)
            if len(asked) and not (small and entries < _LIMITS_PER_STAIRCASE * len(asked)):
                start = _starts(asked[:, 0] + asked[:, 1] + 2, place, alpha, *known)
                return _from_staircases, start, _staircases(method, asked)
            if not len(asked):
                return _from_staircases, np.full(place.shape, np.nan), np.zeros(1)
        elif not small:
            raise TypeError(
                "with a traced contrast, method exact needs all its intervals, and finds those for "
                "at most 100 a group or 100 pairs; call this outside jit and vmap"
            )
    elif method.is_exact:
        return _from_staircases, np.full(index.shape, np.nan), np.zeros(1)
    elif method.function and not 0 < entries <= _FUNCTION_TABLE:
        return partial(_from_function, method), (xp.stop_gradient(alpha), bounds), None
    elif not (method.function or 0 < entries <= min(max(work, _SMALL_TABLE), _TABLE)):
        return None
    start = _starts(_lengths(cases), index, xp.stop_gradient(alpha))
    return _from_limits, (start, bounds), limit_tables(method, cases)


def _ends(method: Comparison, tail: AnyArray) -> int:
    """At how many counts from each end of a row the limits may fall."""
    known = _numbers(tail)
    least = xp.eps(tail) / 4 if known is None else np.fmin(np.fmin(known, 1 - known), 0.5)
    z = float(critical_value(np.min(least, initial=0.5)))
    return int(z * z / 2) + 1 if z >= method.falls_from else 0


def chance(
    event: Event, method: Comparison, study: Study, alpha: AnyArray, a: AnyArray, b: AnyArray
) -> Array:
    """The probability of `event(low > a, high < b)`."""
    contrast, bounds = method.contrast, _bounds(method, study, a, b)
    shapes = (leaf.shape for leaf in jax.tree.leaves((study, alpha, bounds)))
    points, extent = math.prod(xp.broadcast_shapes(*shapes)), _extent(study)
    rows, steps = extent or (_TRACED_LANES, None)
    turns = -(-rows // max(_ELEMENTS // max(points, 1), 1))
    lanes = -(-rows // turns)
    how = {"event": event, "stride": np.float64(lanes), "turns": extent and turns}
    lane, flip = np.arange(float(lanes)), _flip(contrast, study)
    turned = study.swapped_where(flip)

    def by_lane(*trees: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[..., None] if leaf.ndim else leaf, trees)

    work = points * rows if _numbers(study) else math.inf
    if found := _judge(method, study, alpha, bounds, work):
        judge, given, table = found
        args = by_lane(turned, xp.where(flip, 1.0, 0.0), given)
        how |= {"judge": judge, "contrast": contrast, "steps": steps}
        if table is None:
            parts = run_user_function(partial(by_tables, **how), lane, *args)
        else:
            parts = launch(
                by_tables, lane, *args, table=table, cost=turns * (steps or 1) / 16, **how
            )
    else:
        mirrored = Bounds(contrast.mirrored(bounds.below), contrast.mirrored(bounds.above))
        bounds = Bounds(*map(partial(xp.where, flip), mirrored, bounds))
        *args, tail = by_lane(turned, bounds, method.tail(alpha))
        how |= {
            "tail": tail,
            "method": replace(method, alternative="two-sided"),
            "ends": _ends(method, tail),
        }
        parts = launch(by_tails, lane, *args, cost=turns * max(method.cost, 1) / 4, **how)
    total = parts.sum(-1)
    return total + xp.stop_gradient(xp.clip(total, 0, 1) - total)
