"""Coverage and the confidence coefficient against n."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import confidence_coefficient, coverage
from .._execution import float64
from .._types import Alternative, ArrayLike, MethodLike
from . import _drawing as draw
from ._settings import describe, read_how, read_ns, read_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _against_n(
    ax: Axes, ns: np.ndarray, values: Any, how: dict[str, Any], label: str, style: dict[str, Any]
) -> Axes:
    marker, width = ("o", 1) if ns.size <= 150 else ("none", 0.6)
    draw.trace(ax, ns, values, style, label=label, marker=marker, markersize=2.5, linewidth=width)
    draw.whole_ticks(ax.xaxis)
    draw.nominal(ax, how)
    return draw.legend(ax)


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
    return _against_n(ax, ns, values, how, describe(how, f"p = {p:.12g}"), style)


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
    return _against_n(ax, ns, values, how, describe(how), style)
