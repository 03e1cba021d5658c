"""The one sum over the outcomes at a fixed p, with the limits from a table or without one."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from .._core._outcomes import Outcomes
from .._core._prob import Prob
from .._execution import AnyArray, concrete, launch, run_user_function, xp
from .._intervals import _user
from .._intervals._method import Limits, Method
from ._statistics import ALL_BUT_EPS, Statistic


def steps_for(largest: float, reach: float = ALL_BUT_EPS) -> int:
    """Rounded up to three bits, since under a trace each count compiles anew."""
    steps = math.ceil(min(largest, reach * math.sqrt(largest) + 2)) + 1
    spare = max(steps.bit_length() - 3, 0)
    return -(-steps >> spare) << spare


def expectation(
    value_at: Callable[[Array], Array], n: Array, at: Prob, steps: Any, lead: tuple[int, ...] = ()
) -> Array:
    """E[value_at(X)], over `steps` outcomes each way from the mode. Values may have `lead` axes.

    Weights come from the ratio of neighbouring probabilities and are normalised at the end.
    They are rational in p, so automatic derivatives of any order are right, at 0 and 1 too.
    """
    mode = xp.minimum(xp.floor((n + 1) * xp.stop_gradient(at.p)), n)
    # The two directions share an axis. Going down, count failures instead of successes.
    odds = xp.pair(at.p / xp.where(mode < n, at.q, 1), at.q / xp.where(mode > 0, at.p, 1))
    origin, room, down = xp.pair(mode, n - mode), xp.pair(n - mode, mode), xp.sides(n.ndim)

    def add(i: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        weight, total, mass = state
        k = xp.as_float(i, n)
        share = weight * xp.where(k == 0, 0.5, 1)  # both directions start at the mode
        value = value_at(xp.clip(mode + xp.where(down, -k, k), 0, n))
        # Past the last outcome every factor must be 0, or reverse mode overflows in their product.
        weight = weight * odds * (xp.maximum(room - k, 0) / (origin + (k + 1)))
        return weight, total + share * value, mass + share

    zero = xp.zeros_like(odds)
    state = zero + 1, xp.broadcast_to(zero, lead + zero.shape), zero
    _, total, mass = xp.fori_loop(0, steps, add, state)
    return total.sum(len(lead)) / mass.sum(0)


def _value(statistic: Statistic, columns: Any, at: Prob, extras: tuple) -> Array:
    """As a number, which for an event is NaN if a limit is."""
    value = statistic.value(columns, *extras)
    if not statistic.is_event:
        return value
    return xp.where(xp.isnan(sum(jax.tree.leaves(columns))), math.nan, xp.as_float(value, at.p))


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
            return _value(statistic, jax.tree.map(lambda c: c[index], columns), at, extras)

        return expectation(value_at, n, at, steps)

    stand_ins = (0, 0, 0.5, *[0.5] * len(extras))
    return xp.skipping_missing(mean, False, (row, n, at, *extras), stand_ins)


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
    how = {"table": (outcomes.starts, columns), "steps": steps, "cost": steps / 64}
    return _each(
        statistic, lambda one: launch(_from_table, row, n, at, *extras, statistic=one, **how)
    )


def _limits_of(method: Method, x: Array, n: Array, alpha: Array) -> Limits:
    if not method.function:
        return method.both_limits(x, n, alpha)
    x, n, spread = xp.broadcast_arrays(x, n, alpha)
    return Limits(*map(Prob.of, _user.kernel(method, x, n, spread if alpha.ndim else alpha)))


def _without_table(
    n: Array, at: Prob, *extras: Any, alpha: Array, statistic: Statistic, method: Method, steps: Any
) -> Array:
    def mean(n: Array, alpha: Array, at: Prob, *extras: Any) -> Array:
        def value_at(x: Array) -> Array:
            return _value(statistic, statistic.columns(_limits_of(method, x, n, alpha)), at, extras)

        largest = n.max(initial=1)
        needed = xp.as_index(xp.minimum(largest, statistic.reach * xp.sqrt(largest) + 3) + 1)
        return expectation(value_at, n, at, needed if steps is None else steps)

    stand_ins = (1, 0.25, 0.5, *[0.5] * len(extras))
    return xp.skipping_missing(mean, n == 0, (n, alpha, at, *extras), stand_ins)


def without_table(
    statistic: Statistic, method: Method, n: AnyArray, alpha: AnyArray, *points: Any
) -> Any:
    """Each interval is computed where it is needed. For a traced n that rules out reverse mode."""
    known = concrete(n)
    steps = None if known is None else steps_for(np.nanmax(known, initial=1), statistic.reach)

    def mean(one: Statistic) -> Array:
        how = {"statistic": one, "steps": steps}
        if method.function:
            kernel = partial(_without_table, method=method, **how)
            return run_user_function(kernel, n, *points, alpha=alpha)
        return launch(_without_table, n, *points, alpha=alpha, method=method.formula, **how)

    return _each(statistic, mean)
