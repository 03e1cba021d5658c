"""Sizes that meet their target only because some intervals are points, with no length.

Wald's interval for x = 0 is [0, 0]. So one trial meets any width, and a few may seem to have power.
"""

from typing import Any

import numpy as np

from .._core._prob import Prob
from .._core._warnings import warn
from .._execution import AnyArray
from .._intervals._method import Limits, Method
from .._intervals._registry import read_method
from ..special._binomial import reach
from ._window import Value, masses

_NEGLIGIBLE = 1e-6  # of the target: points that add no more than this to a mean get no warning


def can_be_a_point(method: Method) -> bool:
    """Interlaced limits, and monotone ones that are solved for, are taken never to meet."""
    is_solved_for = method.cost > 0
    return not (method.interlaced or (method.monotone and is_solved_for))


def _widened(
    limits: Limits, x: np.ndarray, ns: np.ndarray, alpha: AnyArray, alternative: str
) -> Limits:
    """With Clopper-Pearson's interval in place of each that has no length."""
    is_point = np.asarray(limits.high.minus(limits.low)) <= 0
    exact = read_method("clopper_pearson", alternative)
    widened = np.array(limits)  # its axes: low or high, p or q, and the outcome
    widened[..., is_point] = exact.limits(x[is_point], ns[is_point], alpha)
    low, high = widened
    return Limits(Prob(*low), Prob(*high))


def rests_on_points(
    value: Value, method: Method, alpha: AnyArray, n: int, p: float, target: float
) -> bool:
    """Whether the mean of `value` would fall below `target` if the points were widened."""
    if not can_be_a_point(method):
        return False
    x = np.arange(n + 1.0)
    x = x[np.abs(x - n * p) <= reach(n * p * (1 - p))]
    ns = np.full(x.size, float(n))
    limits = method.limits(x, np.float64(n), alpha)
    weight = masses(x, ns, np.float64(p))

    def mean(limits: Limits) -> Any:
        first_value = np.atleast_2d(value(limits, ns))[0]
        return first_value @ weight

    as_given = mean(limits)
    widened = mean(_widened(limits, x, ns, alpha, method.alternative))
    return bool(widened < min(target, as_given - _NEGLIGIBLE * abs(target)))


def warn_of_points(name: str, n: int, advice: str) -> None:
    warn(
        f"method {name} meets the target at n = {n} only because some of its "
        f"intervals have no length; {advice}"
    )
