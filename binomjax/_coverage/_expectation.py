"""The one expectation over the outcomes at a fixed p, for any function of the interval."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._execution import Checked, concrete, elementwise, foreign, is_host, xp
from .._intervals._formula import Formula, Rule
from .._intervals._method import Limits, Method
from .._intervals._user import UserFunction
from .._layout import Layout, Row, concrete_trials, per_point
from .._prob import Prob

# By Hoeffding's bound, outcomes more than r √n from the mean have probability below exp(-2r²).
ALL_BUT_EPS = 4.3
ALL_BUT_UNDERFLOW = 19.0


class Term(NamedTuple):
    """The quantity to average: `value(columns(limits), p, *extras, **options)`."""

    columns: Callable[[Limits], Any]  # the part that does not depend on p, which a table holds
    value: Callable[..., Array]
    options: dict[str, Any] | None = None
    reach: float = ALL_BUT_EPS
    compares: bool = False  # the columns and the extras are only compared with each other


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
    origin, down = xp.pair(mode, n - mode), xp.sides(n.ndim)

    def add(i: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        weight, total, mass = state
        k = xp.as_float(i, n)
        share = weight * xp.where(k == 0, 0.5, 1)  # both directions start at the mode
        value = value_at(xp.clip(mode + xp.where(down, -k, k), 0, n))
        weight = weight * odds * ((n - k - origin) / (origin + (k + 1)))
        return weight, total + share * value, mass + share

    zero = xp.zeros_like(odds)
    state = zero + 1, xp.broadcast_to(zero, lead + zero.shape), zero
    _, total, mass = xp.repeat(steps, add, state)
    return total.sum(len(lead)) / mass.sum(0)


def _from_table(
    row: Row, at: Prob, *extras: Any, table: tuple[Array, Any], value: Any, options: Any, steps: int
) -> Array:
    starts, columns = table

    def average(row: Row, at: Prob, *extras: Any) -> Array:
        start = starts[xp.as_index(row.number)]

        def value_at(x: Array) -> Array:
            index = start + xp.as_index(x)
            return value(jax.tree.map(lambda c: c[index], columns), at, *extras, **(options or {}))

        return expectation(value_at, row.n, at, steps)

    return xp.skipping_missing(average, False, (row, at, *extras), (0, 0.5, *[1] * len(extras)))


def from_table(term: Term, layout: Layout, columns: Any, row: Row, at: Prob, *extras: Any) -> Array:
    if term.compares:
        columns, extras = xp.for_comparison((columns, extras), at.p)
    steps = steps_for(layout.trials.max(), term.reach)
    how = {"value": term.value, "options": term.options, "steps": steps, "effort": steps / 64}
    return elementwise(_from_table, row, at, *extras, table=(layout.starts, columns), **how)


def _function_limits(method: UserFunction, x: Array, n: Array, alpha: Array) -> Limits:
    x, n, alpha = (
        xp.broadcast_arrays(x, n, alpha) if alpha.ndim else (*xp.broadcast_arrays(x, n), alpha)
    )
    return Limits(*map(Prob.of, method.mapped(x, n, alpha=alpha)))


def _without_table(
    n: Array, at: Prob, *extras: Any, alpha: Array, term: Term, limits: Any, source: Any, steps: Any
) -> Array:
    def average(n: Array, alpha: Array, at: Prob, *extras: Any) -> Array:
        def value_at(x: Array) -> Array:
            columns = term.columns(limits(source, x, n, alpha))
            return term.value(columns, at, *extras, **(term.options or {}))

        largest = n.max(initial=1)
        needed = xp.as_index(xp.minimum(largest, term.reach * xp.sqrt(largest) + 3) + 1)
        return expectation(value_at, n, at, needed if steps is None else steps)

    stand_ins = (1, 0.25, 0.5, *[1] * len(extras))
    return xp.skipping_missing(average, n == 0, (n, alpha, at, *extras), stand_ins)


def needs_no_table(method: Method) -> bool:
    return isinstance(method, Formula | UserFunction)


def table_cannot_serve(method: Method, n: Checked, alpha: Checked, points: Any) -> bool:
    """n is not known, or each point has a level of its own that should stay where it is."""
    shapes = [leaf.shape for leaf in jax.tree.leaves(points)]
    own_levels = alpha.ndim and np.broadcast_shapes(n.shape, alpha.shape, *shapes) == alpha.shape
    return needs_no_table(method) and (concrete(n) is None or (own_levels and not is_host(alpha)))


def without_table(term: Term, method: Method, n: Checked, alpha: Checked, *points: Any) -> Array:
    """Each interval is computed where it is needed. For a traced n that rules out reverse mode."""
    known = concrete(n)
    steps = None if known is None else steps_for(np.nanmax(known, initial=1), term.reach)
    if isinstance(method, Formula):
        how = {"limits": Rule.limits, "source": method.rule, "steps": steps}
        return elementwise(_without_table, n, *points, alpha=alpha, term=term, **how)
    how = {"limits": _function_limits, "source": method, "steps": steps}
    return foreign(partial(_without_table, term=term, **how), n, *points, alpha=alpha)


def average_over_outcomes(
    term: Term,
    method: Method,
    n: Checked,
    alpha: Checked,
    *points: Any,
    quicker: Callable[..., Array | None] | None = None,
) -> Array:
    """E[term] for any method. `quicker` may give the result from the table, or else None."""
    if table_cannot_serve(method, n, alpha, points):
        return without_table(term, method, n, alpha, *points)

    def evaluate(layout: Layout, alpha: Checked, row: Row, *points: Any) -> Array:
        columns = term.columns(method.table(layout, alpha))
        result = quicker(layout, columns, row, *points) if quicker else None
        return from_table(term, layout, columns, row, *points) if result is None else result

    user = f"method {method.definition.name}"
    return per_point(evaluate, concrete_trials(n, user), alpha, *points, model=n)
