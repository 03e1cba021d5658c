"""The mean of some value of the interval, for many concrete n, from the likely outcomes alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core._prob import Prob
from .._core._warnings import warn
from .._execution import AnyArray, launch
from .._intervals._method import Limits, Method
from .._intervals._registry import read_method
from ..special._binomial import pmf, reach
from ..special._elementary import critical_value

Value = Callable[[Limits, np.ndarray], Any]
"""Of intervals and their n: an array, or several on a first axis."""

_OUTCOMES = 2**18  # computed at a time


def _mean(
    value: Value,
    method: Method,
    alpha: AnyArray,
    ns: np.ndarray,
    p: AnyArray,
    spacing: AnyArray = 1,
) -> tuple[np.ndarray, np.ndarray]:
    """From every `spacing`-th outcome: the means, and the mean size of the second differences.

    The outcomes that are left out carry 1e-15, or 1e-8 if they are spaced.
    """
    ns, p, spacing = np.broadcast_arrays(ns, p, spacing)
    margin = reach(np.where(spacing > 1, 0.5, 1) * ns * p * (1 - p))
    centre = np.floor(ns * p)
    before, after = (np.minimum(margin, room) // spacing for room in (centre, ns - centre))
    sizes = (before + after + 1).astype(int)

    def part(rows: np.ndarray) -> np.ndarray:
        row, starts = rows.repeat(sizes[rows]), np.cumsum(sizes[rows]) - sizes[rows]
        place = np.arange(row.size) - starts.repeat(sizes[rows])
        x, n = centre[row] + spacing[row] * (place - before[row]), ns[row]
        values = np.atleast_2d(np.asarray(value(method.limits(x, n, alpha), n), float))
        weight = np.asarray(launch(pmf, x, n, Prob.of(p[row]), cost=0.25), float)
        bends = np.abs(np.diff(values[0], 2, prepend=0, append=0))
        bends[(place == 0) | (place == sizes[row] - 1)] = 0
        sums = np.add.reduceat(np.vstack([values, bends]) * weight, starts, 1)
        return sums / np.add.reduceat(weight, starts)

    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _OUTCOMES)) + 1
    means = np.hstack([part(rows) for rows in np.split(np.arange(ns.size), cuts)])
    return means[:-1], means[-1]


def mean_beside(
    target: float,
    value: Value,
    method: Method,
    alpha: AnyArray,
    ns: np.ndarray,
    p: AnyArray,
    hidden: AnyArray,
) -> tuple[np.ndarray, np.ndarray]:
    """The means, just exact enough to tell on which side of `target` the first lies, and its error.

    A formula's value changes little from one outcome to the next, and its jumps show as second
    differences. So outcomes are sampled, ever more closely. `hidden` is the error to allow for
    what lies wholly between two samples that are a standard deviation apart.
    """
    ns, p, hidden = np.broadcast_arrays(ns, p, hidden)
    deviation = np.sqrt(ns * p * (1 - p))
    spacing = deviation // (2 * max(float(critical_value(alpha / 2)), 2))
    spacing = np.where(bool(method.lower) & (spacing >= 4), spacing, 1)
    means, errors, rows = None, np.zeros(ns.size), np.arange(ns.size)
    while means is None or rows.size:
        found, bends = _mean(value, method, alpha, ns[rows], p[rows], spacing[rows])
        means = found if means is None else means
        means[:, rows], sampled = found, spacing[rows] > 1
        errors[rows] = np.where(sampled, bends + (hidden * spacing / deviation)[rows], 0)
        rows = rows[sampled & (np.abs(found[0] - target) <= errors[rows])]
        spacing = np.maximum(spacing // 8, 1)
    return means, errors


def without_points(value: Value, method: Method, alpha: AnyArray, n: int, p: float) -> Any:
    """The mean value, and the same with Clopper-Pearson's interval for each one of no length."""
    exact = read_method("clopper_pearson", method.alternative)
    x = np.arange(n + 1.0)
    x = x[np.abs(x - n * p) <= reach(n * p * (1 - p))]
    ns, limits = np.full(x.size, float(n)), method.limits(x, np.float64(n), alpha)
    point, widened = np.asarray(limits.high.minus(limits.low)) <= 0, np.array(limits)
    widened[..., point] = exact.limits(x[point], ns[point], alpha)
    weight = launch(pmf, x, ns, Prob.of(np.float64(p)), cost=0.25)  # pyright: ignore[reportArgumentType]
    both = limits, Limits(Prob(*widened[0]), Prob(*widened[1]))
    return [np.atleast_2d(value(each, ns))[0] @ weight for each in both]


def can_be_a_point(method: Method) -> bool:
    return not (method.interlaced or (method.monotone and method.cost))


def require_limits(method: Method, ns: np.ndarray, values: np.ndarray) -> None:
    if np.isnan(values).any():
        n = ns[np.isnan(values)][0]
        raise ValueError(f"method {method.name} gives NaN limits at n = {n:.0f}")


def warn_of_points(name: str, n: int, advice: str) -> None:
    warn(
        f"method {name} meets the target at n = {n} only because some of its "
        f"intervals have no length; {advice}"
    )
