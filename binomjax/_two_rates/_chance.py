"""The exact probability of an event about the interval: coverage, or power.

This file prepares the sum that `_rows` describes, for each point (a study, a level and two bounds).
It allows for the rounding of limits, picks the group that gives the rows, sizes the loops, and
launches `by_outcomes` if `choose_judge` offers a judge, and `by_tails` if not. Points that
share one table of events need none of that, and go to `by_product`.
"""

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
from . import _by_product, _conditional
from ._by_outcomes import by_outcomes
from ._by_tails import by_tails
from ._contrasts import Contrast
from ._groups import in_groups
from ._judges import Judge, choose_judge
from ._method import Comparison
from ._rows import Bounds, Event, Study

MAX_N = 1e9
MAX_N_OF_A_FUNCTION = 1e6

_ELEMENTS = 2**20  # rows of all points together, that are worked on side by side
_TRACED_LANES = 32  # where the number of rows is not known

# A limit that is within so many eps of a bound, relative to the bound's size, is on it.
_EPS_OF_A_DIFFERENCE = 2
_EPS_OF_A_RATIO = 16

# In the units of `launch`, which weighs the work against the time to compile it.
_COST_OF_AN_OUTCOME = 1 / 16
_COST_OF_TWO_TAILS = 1 / 4


class _Extremes(NamedTuple):
    """What sizes the sum, over all the points. Each is None if it is traced."""

    largest_n: AnyArray | None
    smaller_variance: AnyArray | None  # of the two counts, which sets the number of rows
    larger_variance: AnyArray | None  # which sets the length of a row
    least_tail: AnyArray | None  # or complement of one


class _Layout(NamedTuple):
    """The lengths of the axes and loops, which all the points share."""

    rows: int  # the most that a point needs
    lanes: int
    turns: int  # the rows that a lane takes, one after another
    steps: int | None  # from a row's mode to its last likely x1
    is_known: bool  # if not, the sizes are traced, and the kernel counts its own turns and steps

    @property
    def fixed_turns(self) -> int | None:
        return self.turns if self.is_known else None

    @property
    def lane(self) -> np.ndarray:
        return np.arange(float(self.lanes))

    @property
    def stride(self) -> np.float64:
        return np.float64(self.lanes)


def largest_n(method: Comparison) -> float:
    """The largest group for which `chance` sums."""
    return min(method.max_n, MAX_N_OF_A_FUNCTION if method.function else MAX_N)


def chance(
    event: Event, method: Comparison, study: Study, alpha: AnyArray, a: AnyArray, b: AnyArray
) -> Array:
    """The probability of `event(low > a, high < b)`."""
    if not method.contrast.is_paired and _by_product.suits(study, alpha, a, b):
        bounds = _bounds(method, study, a, b)
        points = math.prod(xp.broadcast_shapes(study.p1.p.shape, study.p2.p.shape))
        rows = _all_rows(study, points, min(study.n1, study.n2) + 1)
        judge = choose_judge(method, study, alpha, bounds, rows)
        table = judge and _by_product.table_of(event, study, judge)
        if table is not None:
            return _within_0_and_1(_by_product.by_product(table, study))

    together = partial(_side_by_side, event, method)
    if not is_host(study, alpha, a, b):
        return together(study, alpha, a, b)
    # Every point of a batch gets the rows of its largest, so unlike points are summed apart.
    variance = np.minimum(*study.variances())
    rows = _likely_width(variance, np.maximum(study.n1, study.n2)) + 1
    return in_groups(together, np.nan_to_num(rows, nan=1), study, alpha, a, b)


def _side_by_side(
    event: Event, method: Comparison, study: Study, alpha: AnyArray, a: AnyArray, b: AnyArray
) -> Array:
    """`chance` in one kernel, with each point's rows in lanes on a new last axis."""
    bounds = _bounds(method, study, a, b)
    shapes = (leaf.shape for leaf in jax.tree.leaves((study, alpha, bounds)))
    points = math.prod(xp.broadcast_shapes(*shapes))
    tail = method.tail(alpha)
    extremes = _extremes(study, tail)
    layout = _layout(extremes, points)

    judge = choose_judge(method, study, alpha, bounds, _all_rows(study, points, layout.rows))
    if judge is None:
        ends = _ends(method, extremes, tail)
        by_lane = _launch_by_tails(event, method, study, bounds, tail, ends, layout)
    else:
        by_lane = _launch_by_outcomes(event, method.contrast, study, judge, layout)

    return _within_0_and_1(by_lane.sum(-1))


def _all_rows(study: Study, points: int, rows: float) -> float:
    """A trace hides how many points `vmap` adds, and how often the compiled program will run."""
    return math.inf if is_traced(xp.stop_gradient(study)) else points * rows


def _within_0_and_1(total: Array) -> Array:
    """Rounding may take a sum outside. A plain clip would lose its slope there."""
    return total + xp.stop_gradient(xp.clip(total, 0, 1) - total)


def _launch_by_outcomes(
    event: Event, contrast: Contrast, study: Study, judge: Judge, layout: _Layout
) -> Array:
    flip = _group_1_gives_the_rows(contrast, study)
    flip_as_float = xp.where(flip, 1.0, 0.0)  # a kernel's arrays are floats
    args = _with_lane_axis(study.swapped_where(flip), flip_as_float, judge.given)
    shared = {
        "ask": judge.ask,
        "event": event,
        "contrast": contrast,
        "stride": layout.stride,
        "turns": layout.fixed_turns,
        "steps": layout.steps,
    }
    if judge.table is None:  # it asks a user's function
        return run_user_function(partial(by_outcomes, **shared), layout.lane, *args)
    cost = layout.turns * (layout.steps or 1) * _COST_OF_AN_OUTCOME
    return launch(by_outcomes, layout.lane, *args, table=judge.table, cost=cost, **shared)


def _launch_by_tails(
    event: Event,
    method: Comparison,
    study: Study,
    bounds: Bounds,
    tail: AnyArray,
    ends: int | None,
    layout: _Layout,
) -> Array:
    contrast = method.contrast
    flip = _group_1_gives_the_rows(contrast, study)
    # Swapping the groups mirrors the interval, so the bounds are mirrored and change places.
    bounds = Bounds(
        above=xp.where(flip, contrast.mirrored(bounds.below), bounds.above),
        below=xp.where(flip, contrast.mirrored(bounds.above), bounds.below),
    )
    study, bounds, tail = _with_lane_axis(study.swapped_where(flip), bounds, tail)
    return launch(
        by_tails,
        layout.lane,
        study,
        bounds,
        tail=tail,
        # The alternative is already in the tail and the bounds, so all three share one kernel.
        method=replace(method, alternative="two-sided"),
        event=event,
        stride=layout.stride,
        turns=layout.fixed_turns,
        ends=ends,
        cost=layout.turns * max(method.cost, 1) * _COST_OF_TWO_TAILS,
    )


def _group_1_gives_the_rows(contrast: Contrast, study: Study) -> AnyArray:
    """Where to swap the groups, so that x2 is the count that varies less and the rows are fewer.

    For pairs that also makes p2 at most ½, and `Contrast.x1_given_x2` divides by 1 - p2.
    """
    study = xp.stop_gradient(study)
    if contrast.is_paired:
        return study.p1.p < study.p2.p
    variance1, variance2 = study.variances()
    return variance1 < variance2


def _with_lane_axis(*trees: Any) -> Any:
    """Scalars stay scalars."""
    return jax.tree.map(lambda leaf: leaf[..., None] if leaf.ndim else leaf, trees)


# The bounds


def _bounds(method: Comparison, study: Study, a: AnyArray, b: AnyArray) -> Bounds:
    """a and b, moved so that a limit which is within rounding of one does not pass it."""
    a, b = xp.stop_gradient((a, b))
    above = a + _allowance(method, study, a, upwards=True)
    below = b - _allowance(method, study, b, upwards=False)
    # A one-sided interval has no limit on its other side, so there it gets a bound that none pass.
    if method.alternative == "less":
        above = xp.where(xp.isnan(a), a, method.contrast.most)
    if method.alternative == "greater":
        below = xp.where(xp.isnan(b), b, method.contrast.least)
    return Bounds(above, below)


def _allowance(method: Comparison, study: Study, t: AnyArray, *, upwards: bool) -> AnyArray:
    """How far above t, or below it, a computed limit may lie and still be on t."""
    size = xp.where(t == math.inf, 0, xp.abs(t))
    multiple = _EPS_OF_A_RATIO if method.contrast.is_ratio else _EPS_OF_A_DIFFERENCE
    users_eps = float(np.finfo(xp.users_dtype()).eps) if method.function else 0
    error = multiple * xp.eps(t) * size + users_eps * size
    if method.guarantees and not method.is_exact:  # a returned limit has been widened by this
        error = error + _conditional.error(t) * size
    if not (xp.is_double(t) and result_dtype() == np.float32):
        return error

    # The work is in float64, but `interval` returns float32: a limit that rounds to t is on it.
    towards_zero, away_from_zero = xp.float32_rounding(size)
    rounding = xp.where((t < 0) == upwards, towards_zero, away_from_zero)
    if method.guarantees:  # its limits move outwards, by up to a whole place
        rounding = 2 * rounding
    fits_float32 = xp.maximum(study.n1, study.n2) <= FLOAT32_COUNT
    return error + xp.where(fits_float32, rounding, 0)


# The size of the sum


def _greatest(values: AnyArray, least: float) -> AnyArray:
    """The maximum of `least` and the values that are not missing."""
    return xp.where(xp.isnan(values), least, values).max(initial=least)


def _extremes(study: Study, tail: AnyArray) -> _Extremes:
    """Only these few numbers are read from a device. Values under `grad` alone are known."""
    study, tail = xp.stop_gradient((study, tail))
    least_tail = None
    if not is_traced(tail):
        smaller_side = xp.minimum(tail, 1 - tail)
        least_tail = -_greatest(-smaller_side, -0.5)
    if is_traced(study.n1, study.n2):
        return fetched(_Extremes(None, None, None, least_tail))

    if is_traced(study.p1, study.p2):  # take the worst case, p = ½
        variances = study.n1 * 0.25, study.n2 * 0.25
    else:
        variances = study.variances()
    extremes = _Extremes(
        largest_n=_greatest(xp.maximum(study.n1, study.n2), 1),
        smaller_variance=_greatest(xp.minimum(*variances), 0),
        larger_variance=_greatest(xp.maximum(*variances), 0),
        least_tail=least_tail,
    )
    return fetched(extremes)


def _likely_width(variance: AnyArray, n: AnyArray) -> AnyArray:
    """The most by which two likely values of a binomial count can differ."""
    return np.minimum(2 * reach(variance), n)


def _layout(extremes: _Extremes, points: int) -> _Layout:
    """Each row has a lane to itself if memory allows. If not, each lane takes several in turn."""
    if extremes.largest_n is None:
        rows = _TRACED_LANES
        steps = None
    else:
        largest = float(extremes.largest_n)
        rows = int(_likely_width(extremes.smaller_variance, largest)) + 1
        from_the_mode = float(reach(extremes.larger_variance)) + 1  # which is within 1 of the mean
        steps = steps_for(min(from_the_mode, largest), math.inf)
    most_lanes = max(_ELEMENTS // max(points, 1), 1)
    turns = math.ceil(rows / most_lanes)
    lanes = math.ceil(rows / turns)
    return _Layout(rows, lanes, turns, steps, is_known=extremes.largest_n is not None)


def _ends(method: Comparison, extremes: _Extremes, tail: AnyArray) -> int | None:
    """At how many counts from each end of a row the limits may fall. None if they never do."""
    # For a traced level, take the worst case: the tail of the greatest level below 1.
    least_tail: AnyArray = (
        xp.eps(tail) / 4 if extremes.least_tail is None else float(extremes.least_tail)
    )
    z = float(critical_value(least_tail))
    if z >= method.falls_from:
        return int(z * z / 2) + 1
    return None
