"""Coverage, the confidence coefficient and power against n."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _inputs as inputs
from .. import confidence_coefficient, coverage, power
from .._design._power import question
from .._execution import float64
from .._types import Alternative, ArrayLike, MethodLike, Pair
from . import _drawing as draw
from ._settings import describe, percent, read_how, read_ns, read_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _against_n(ax: Axes, ns: np.ndarray, values: Any, label: str, style: dict[str, Any]) -> None:
    marker, width = ("o", 1) if ns.size <= 150 else ("none", 0.6)
    draw.trace(ax, ns, values, style, label=label, marker=marker, markersize=2.5, linewidth=width)
    draw.whole_ticks(ax.xaxis)


def coverage_by_n(
    ns: ArrayLike,
    p: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Coverage at one proportion p, against the number of trials.

    >>> coverage_by_n(range(10, 101), 0.2).get_legend_handles_labels()[1]
    ['wilson, p = 0.2', 'nominal 95%']
    """
    with float64():
        how, ns = read_how(method, confidence_level, alternative), read_ns(ns)
        p = read_number("p", p)
        values = coverage(ns, p, **how)
    ax = draw.axes(ax, draw.N_LABEL, "coverage")
    _against_n(ax, ns, values, describe(how, f"p = {p:.12g}"), style)
    draw.nominal(ax, how)
    return draw.legend(ax)


def coefficient_by_n(
    ns: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The confidence coefficient, the infimum of coverage over p, against the number of trials.

    >>> coefficient_by_n(range(5, 21)).get_ylabel()
    'confidence coefficient'
    """
    with float64():
        how, ns = read_how(method, confidence_level, alternative), read_ns(ns)
        values = confidence_coefficient(ns, **how).value
    ax = draw.axes(ax, draw.N_LABEL, "confidence coefficient")
    _against_n(ax, ns, values, describe(how), style)
    draw.nominal(ax, how)
    return draw.legend(ax)


def power_by_n(
    ns: ArrayLike,
    p: ArrayLike,
    *,
    null: ArrayLike = None,
    within: Pair | None = None,
    target: ArrayLike = 0.8,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Exact power against the number of trials, with a dashed line at `target` unless it is None.

    >>> power_by_n(range(10, 81), 0.4, null=0.2).get_legend_handles_labels()[1]
    ['wilson, p = 0.4, null 0.2', 'target 80%']
    """
    with float64():
        how, ns = read_how(method, confidence_level, alternative), read_ns(ns)
        p, marks = read_number("p", p), [read_number(*m) for m in question(null, within).items()]
        goal = (
            None if target is None else inputs.read_level("target", read_number("target", target))
        )
        values = power(ns, p, null=null, within=within, **how)
    asked = ("null {:.12g}" if within is None else "within {:.12g} to {:.12g}").format(*marks)
    ax = draw.axes(ax, draw.N_LABEL, "power")
    _against_n(ax, ns, values, describe(how, f"p = {p:.12g}", asked), style)
    if goal is not None:
        draw.reference(ax, float(goal), f"target {percent(float(goal))}")
    return draw.legend(ax)
