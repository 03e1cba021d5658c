"""The p-value against the null proportion."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import interval, pvalue
from .._core._types import Alternative, ArrayLike, MethodLike
from .._execution import on_the_host
from . import _drawing as draw
from ._settings import describe, read_keywords, read_n, read_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLOSE_POINTS = 800  # where the curve rises and falls
_FAR_POINTS = 200  # out to the method's own limits, which may lie at 0 or 1


def pvalue_function(
    x: ArrayLike,
    n: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The p-value of x successes in n trials against the null proportion.

    The interval is marked at height α, where the curve crosses it.

    Args:
        x: The number of successes.
        n: The number of trials.
        method: The name of a method that inverts a test.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].
        ax: The Matplotlib Axes to draw on. By default a new figure is opened.
        **style: Passed to Matplotlib, as `color` and `label` are.

    Returns:
        The Axes.

    Example:
        >>> pvalue_function(19, 20).get_legend_handles_labels()[1]
        ['wilson, 19/20: [0.764, 0.991]', 'α = 0.05']
    """
    with on_the_host():
        how = read_keywords(method, confidence_level, alternative)
        x = read_number("x", x)
        n = read_n(n)
        alpha = 1 - how["confidence_level"]
        low, high = map(float, interval(x, n, **how))
        # Nearly all of the curve's rise and fall lies within a much wider Wilson interval.
        much_higher_level = 1 - max(alpha / 200, 1e-15)
        start, stop = map(float, interval(x, n, confidence_level=much_higher_level))
        close = np.linspace(start, stop, _CLOSE_POINTS)
        far = np.linspace(min(start, low), max(stop, high), _FAR_POINTS)
        ps = np.unique(np.r_[close, far, low, high, x / n])  # with the crossings and the estimate
        values = pvalue(x, n, ps, method=method, alternative=alternative)

    ax = draw.axes(ax, "null proportion $p$", "p-value")
    digits = draw.decimals_for(max(stop - start, 1e-12))
    label = f"{describe(how, f'{x:.0f}/{n}')}: [{low:.{digits}f}, {high:.{digits}f}]"
    line = draw.trace(ax, ps, values, style, label=label)
    draw.mark(ax, line, [low, high], [alpha, alpha], "interval", marker="o", markersize=5)
    draw.reference(ax, alpha, f"α = {alpha:.5g}")
    return draw.legend(ax)
