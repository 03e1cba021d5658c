"""The exact probability of an event about the interval, and the choice of a route to it."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._core._prob import FLOAT32_COUNT
from .._coverage._expectation import steps_for
from .._execution import (
    AnyArray,
    fetched,
    is_host,
    is_traced,
    launch,
    result_dtype,
    run_user_function,
    xp,
)
from ..special._binomial import reach
from ..special._elementary import critical_value
from ._contrasts import Contrast
from ._groups import in_groups
from ._judges import choose_judge
from ._method import Comparison
from ._rows import Bounds, Event, Study, by_tables, by_tails

MAX_N = 1e9
MAX_N_OF_A_FUNCTION = 1e6

_ELEMENTS = 2**20  # rows of all points together, that are worked on side by side
_TRACED_LANES = 32  # where the number of rows is not known


def largest_n(method: Comparison) -> float:
    return min(method.max_n, MAX_N_OF_A_FUNCTION if method.function else MAX_N)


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


class _Extremes(NamedTuple):
    """What sizes the sum, over all the points. Each is None if it is traced."""

    largest_n: AnyArray | None
    smaller_variance: AnyArray | None  # of the two counts, which sets the number of rows
    larger_variance: AnyArray | None  # which sets the length of a row
    least_tail: AnyArray | None  # or complement of one


def _greatest(values: AnyArray, least: float) -> AnyArray:
    return xp.where(xp.isnan(values), least, values).max(initial=least)


def _extremes(study: Study, tail: AnyArray) -> _Extremes:
    """Only these few numbers are read from a device. Values under `grad` alone are known."""
    (n1, p1, n2, p2), tail = xp.stop_gradient((study, tail))
    least_tail = None if is_traced(tail) else -_greatest(-xp.minimum(tail, 1 - tail), -0.5)
    if is_traced(n1, n2):
        return fetched(_Extremes(None, None, None, least_tail))
    shares = (0.25, 0.25) if is_traced(p1, p2) else (p1.p * p1.q, p2.p * p2.q)
    first, second = n1 * shares[0], n2 * shares[1]
    largest_n = _greatest(xp.maximum(n1, n2), 1)
    smaller = _greatest(xp.minimum(first, second), 0)
    larger = _greatest(xp.maximum(first, second), 0)
    return fetched(_Extremes(largest_n, smaller, larger, least_tail))


def _extent(extremes: _Extremes) -> tuple[int, int] | None:
    """The most rows that a point needs, and the most steps from a row's mode. None if unknown."""
    if extremes.largest_n is None:
        return None
    largest = float(extremes.largest_n)
    rows = int(min(2 * float(reach(extremes.smaller_variance)), largest)) + 1
    steps = min(float(reach(extremes.larger_variance)) + 1, largest)
    return rows, steps_for(steps, math.inf)


def _ends(method: Comparison, extremes: _Extremes, tail: AnyArray) -> int | None:
    """At how many counts from each end of a row the limits may fall."""
    least: AnyArray = (
        xp.eps(tail) / 4 if extremes.least_tail is None else float(extremes.least_tail)
    )
    z = float(critical_value(least))
    return int(z * z / 2) + 1 if z >= method.falls_from else None


def chance(
    event: Event, method: Comparison, study: Study, alpha: AnyArray, a: AnyArray, b: AnyArray
) -> Array:
    """The probability of `event(low > a, high < b)`."""
    together = partial(_side_by_side, event, method)
    if not is_host(study, alpha, a, b):
        return together(study, alpha, a, b)
    n1, p1, n2, p2 = study
    variance = np.minimum(n1 * (p1.p * p1.q), n2 * (p2.p * p2.q))
    rows = np.minimum(2 * reach(variance), np.maximum(n1, n2)) + 1
    return in_groups(together, np.nan_to_num(rows, nan=1), study, alpha, a, b)


def _side_by_side(
    event: Event, method: Comparison, study: Study, alpha: AnyArray, a: AnyArray, b: AnyArray
) -> Array:
    """A point's rows lie in lanes, on a new last axis.

    Where memory would not hold them all, each lane takes several in turn.
    """
    contrast, bounds = method.contrast, _bounds(method, study, a, b)
    shapes = (leaf.shape for leaf in jax.tree.leaves((study, alpha, bounds)))
    points = math.prod(xp.broadcast_shapes(*shapes))
    extremes = _extremes(study, method.tail(alpha))
    extent = _extent(extremes)
    rows, steps = extent or (_TRACED_LANES, None)
    turns = -(-rows // max(_ELEMENTS // max(points, 1), 1))
    lanes = -(-rows // turns)
    how = {"event": event, "stride": np.float64(lanes), "turns": extent and turns}
    lane, flip = np.arange(float(lanes)), _flip(contrast, study)
    turned = study.swapped_where(flip)

    def by_lane(*trees: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[..., None] if leaf.ndim else leaf, trees)

    all_rows = math.inf if is_traced(xp.stop_gradient(study)) else points * rows
    if found := choose_judge(method, study, alpha, bounds, all_rows):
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
            "ends": _ends(method, extremes, tail),
        }
        parts = launch(by_tails, lane, *args, cost=turns * max(method.cost, 1) / 4, **how)
    total = parts.sum(-1)
    return total + xp.stop_gradient(xp.clip(total, 0, 1) - total)
