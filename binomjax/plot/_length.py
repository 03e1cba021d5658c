"""Expected length against p."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .. import expected_length as length_at
from .._core._types import Alternative, ArrayLike, MethodLike
from .._execution import on_the_host
from . import _drawing as draw
from ._outline import spaced
from ._settings import describe, read_keywords, read_n

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 255  # the curve is smooth, and an odd number has one at ½


def expected_length(
    n: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The expected length of the interval against p.

    Args:
        n: The number of trials.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].
        ax: The Matplotlib Axes to draw on. By default a new figure is opened.
        **style: Passed to Matplotlib, as `color` and `label` are.

    Returns:
        The Axes.

    Example:
        >>> expected_length(20).get_legend_handles_labels()[1]
        ['wilson, n = 20']
    """
    with on_the_host():
        how = read_keywords(method, confidence_level, alternative)
        n = read_n(n)
        ps = spaced(0, 1, _POINTS)
        values = length_at(n, ps, **how)
    ax = draw.axes(ax, draw.P_LABEL, "expected length")
    draw.trace(ax, ps, values, style, label=describe(how, f"n = {n}"))
    return draw.legend(ax)
