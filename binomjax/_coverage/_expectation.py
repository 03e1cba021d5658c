"""The one sum over the outcomes at a fixed p, with the limits from a table or without one."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._core._outcomes import Outcomes
from .._core._prob import Prob
from .._execution import AnyArray, concrete, launch, run_user_function, xp
from .._intervals import _user
from .._intervals._method import STAND_IN_ALPHA, Limits, Method
from ._statistics import ALL_BUT_EPS, Statistic

STEPS_PER_COST = 64
"""So many steps of the sum count as one unit of the `cost` that `launch` is told."""

_LEADING_BITS = 3


class _Sums(NamedTuple):
    """The state of the sum, with an axis for its two directions."""

    weight: Array  # of the next outcome: its probability over that of the mode
    total: Array  # of the weighted values so far,
    mass: Array  # and of their weights


def steps_for(largest: float, reach: float = ALL_BUT_EPS) -> int:
    """The steps from the mode that cover `reach` √n outcomes, for any n up to the `largest`.

    They are rounded up to three bits, since under a trace each count compiles anew.
    """
    farthest = min(largest, reach * math.sqrt(largest) + 2)  # the mode is not quite the mean
    steps = math.ceil(farthest) + 1
    unit = 2 ** max(steps.bit_length() - _LEADING_BITS, 0)
    return (steps + unit - 1) // unit * unit


def expectation(
    value_at: Callable[[Array], Array], n: Array, at: Prob, steps: Any, lead: tuple[int, ...] = ()
) -> Array:
    """E[value_at(X)], over `steps` outcomes each way from the mode. Values may have `lead` axes.

    Weights come from the ratio of neighbouring probabilities and are normalised at the end.
    They are rational in p, so automatic derivatives of any order are right, at 0 and 1 too.
    """
    mode = xp.minimum(xp.floor((n + 1) * xp.stop_gradient(at.p)), n)
    # The two directions share an axis. Going down, count failures instead of successes.
    odds_up = at.p / xp.where(mode < n, at.q, 1)  # with no outcomes left, q may be 0
    odds_down = at.q / xp.where(mode > 0, at.p, 1)
    odds = xp.pair(odds_up, odds_down)
    origin = xp.pair(mode, n - mode)
    room = xp.pair(n - mode, mode)
    is_down = xp.sides(n.ndim)

    def add(i: Array, sums: _Sums) -> _Sums:
        k = xp.as_float(i, n)
        share = sums.weight * xp.where(k == 0, 0.5, 1)  # both directions start at the mode
        x = xp.clip(mode + xp.where(is_down, -k, k), 0, n)
        value = value_at(x)
        # P(X = x + 1)/P(X = x) is the odds times (n - x)/(x + 1). Past the last outcome every
        # factor must be 0, or reverse mode overflows in their product.
        weight = sums.weight * odds * (xp.maximum(room - k, 0) / (origin + (k + 1)))
        return _Sums(weight, total=sums.total + share * value, mass=sums.mass + share)

    zero = xp.zeros_like(odds)
    sums = _Sums(weight=zero + 1, total=xp.broadcast_to(zero, lead + zero.shape), mass=zero)
    sums = xp.fori_loop(0, steps, add, sums)
    return sums.total.sum(len(lead)) / sums.mass.sum(0)


def value_of(statistic: Statistic, columns: Any, extras: tuple) -> Array:
    """As a number, which for an event is NaN if a limit is."""
    value = statistic.value(columns, *extras)
    if not statistic.is_event:
        return value
    is_missing = xp.isnan(sum(jax.tree.leaves(columns)))
    return xp.where(is_missing, math.nan, 1.0 * value)


def _each(statistic: Statistic, mean: Callable[[Statistic], Array]) -> Any:
    """The mean of one statistic, or of each of several."""
    return jax.tree.map(lambda value: mean(statistic._replace(value=value)), statistic.value)


def _from_table(
    row: Array, n: Array, at: Prob, *extras: Any, table: Any, statistic: Statistic, steps: int
) -> Array:
    starts, columns = table

    def mean(row: Array, n: Array, at: Prob, *extras: Any) -> Array:
        start = starts[xp.as_index(row)]

        def value_at(x: Array) -> Array:
            index = start + xp.as_index(x)
            entry = jax.tree.map(lambda column: column[index], columns)
            return xp.as_float(value_of(statistic, entry, extras), x)

        return expectation(value_at, n, at, steps)

    stand_ins = (0, 0, 0.5, *[0.5] * len(extras))
    return xp.skipping_missing(mean, missing=False, args=(row, n, at, *extras), stand_ins=stand_ins)


def from_table(
    statistic: Statistic,
    outcomes: Outcomes,
    columns: Any,
    row: AnyArray,
    n: AnyArray,
    at: Prob,
    *extras: Any,
) -> Any:
    """The mean at points that use these rows of the outcomes, whose `columns` are given."""
    if statistic.is_event:
        columns, extras = xp.for_comparison((columns, extras), at.p)
    steps = steps_for(outcomes.trials.max(), statistic.reach)

    def mean(one: Statistic) -> Array:
        return launch(
            _from_table,
            row,
            n,
            at,
            *extras,
            table=(outcomes.starts, columns),
            statistic=one,
            steps=steps,
            cost=steps / STEPS_PER_COST,
        )

    return _each(statistic, mean)


def _limits_of(method: Method, x: Array, n: Array, alpha: Array) -> Limits:
    """Inside a kernel, from a formula or from a user's function."""
    if not method.function:
        return method.both_limits(x, n, alpha)
    x, n, alpha_of_each = xp.broadcast_arrays(x, n, alpha)
    # A single level reaches the user's function as a scalar.
    low, high = _user.kernel(method, x, n, alpha_of_each if alpha.ndim else alpha)
    return Limits(Prob.of(low), Prob.of(high))


def _without_table(
    n: Array, at: Prob, *extras: Any, alpha: Array, statistic: Statistic, method: Method, steps: Any
) -> Array:
    def mean(n: Array, alpha: Array, at: Prob, *extras: Any) -> Array:
        def value_at(x: Array) -> Array:
            limits = _limits_of(method, x, n, alpha)
            return xp.as_float(value_of(statistic, statistic.columns(limits), extras), x)

        # The counterpart of `steps_for` for a traced n. It allows 1 more, since it rounds down.
        largest = n.max(initial=1)
        farthest = xp.minimum(largest, statistic.reach * xp.sqrt(largest) + 3)
        needed = xp.as_index(farthest + 1)
        return expectation(value_at, n, at, needed if steps is None else steps)

    stand_ins = (1, STAND_IN_ALPHA, 0.5, *[0.5] * len(extras))
    return xp.skipping_missing(mean, n == 0, (n, alpha, at, *extras), stand_ins)


def without_table(
    statistic: Statistic, method: Method, n: AnyArray, alpha: AnyArray, *points: Any
) -> Any:
    """Each interval is computed where it is needed. For a traced n that rules out reverse mode."""
    known = concrete(n)
    steps = None if known is None else steps_for(np.nanmax(known, initial=1), statistic.reach)

    def mean(one: Statistic) -> Array:
        if method.function:
            kernel = partial(_without_table, statistic=one, method=method, steps=steps)
            return run_user_function(kernel, n, *points, alpha=alpha)
        return launch(
            _without_table,
            n,
            *points,
            alpha=alpha,
            statistic=one,
            method=method.formula,
            steps=steps,
        )

    return _each(statistic, mean)
