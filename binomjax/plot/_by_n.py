"""Coverage, the confidence coefficient and power against n."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import confidence_coefficient, coverage, power
from .._core import _inputs as inputs
from .._core._types import Alternative, ArrayLike, MethodLike, Pair
from .._execution import on_the_host
from .._planning._power import question
from . import _drawing as draw
from ._settings import describe, percent, read_keywords, read_ns, read_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKERS = 150  # more would run together


def _against_n(ax: Axes, ns: np.ndarray, values: Any, label: str, style: dict[str, Any]) -> None:
    is_sparse = ns.size <= _MOST_MARKERS
    marker = "o" if is_sparse else "none"
    width = 1 if is_sparse else 0.6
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

    Args:
        ns: The numbers of trials, in one dimension.
        p: The true proportion.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].
        ax: The Matplotlib Axes to draw on. By default a new figure is opened.
        **style: Passed to Matplotlib, as `color` and `label` are.

    Returns:
        The Axes.

    Example:
        >>> coverage_by_n(range(10, 101), 0.2).get_legend_handles_labels()[1]
        ['wilson, p = 0.2', 'nominal 95%']
    """
    with on_the_host():
        how = read_keywords(method, confidence_level, alternative)
        ns = read_ns(ns)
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

    Args:
        ns: The numbers of trials, in one dimension.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].
        ax: The Matplotlib Axes to draw on. By default a new figure is opened.
        **style: Passed to Matplotlib, as `color` and `label` are.

    Returns:
        The Axes.

    Example:
        >>> coefficient_by_n(range(5, 21)).get_ylabel()
        'confidence coefficient'
    """
    with on_the_host():
        how = read_keywords(method, confidence_level, alternative)
        ns = read_ns(ns)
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

    Args:
        ns: The numbers of trials, in one dimension.
        p: The true proportion.
        null: A proportion for the interval to exclude.
        within: Instead of `null`, a range (a, b) for the interval to lie strictly inside.
        target: The power to mark, or `None`.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].
        ax: The Matplotlib Axes to draw on. By default a new figure is opened.
        **style: Passed to Matplotlib, as `color` and `label` are.

    Returns:
        The Axes.

    Example:
        >>> power_by_n(range(10, 81), 0.4, null=0.2).get_legend_handles_labels()[1]
        ['wilson, p = 0.4, null 0.2', 'target 80%']
    """
    with on_the_host():
        how = read_keywords(method, confidence_level, alternative)
        ns = read_ns(ns)
        p = read_number("p", p)
        nulls = [read_number(name, value) for name, value in question(null, within).items()]
        goal = None
        if target is not None:
            goal = float(inputs.read_level("target", read_number("target", target)))
        values = power(ns, p, null=null, within=within, **how)

    wording = "null {:.12g}" if within is None else "within {:.12g} to {:.12g}"
    label = describe(how, f"p = {p:.12g}", wording.format(*nulls))
    ax = draw.axes(ax, draw.N_LABEL, "power")
    _against_n(ax, ns, values, label, style)
    if goal is not None:
        draw.reference(ax, goal, f"target {percent(goal)}")
    return draw.legend(ax)
