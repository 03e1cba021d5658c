"""The interval of each outcome."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import interval
from .._core._types import Alternative, ArrayLike, MethodLike
from .._execution import on_the_host
from . import _drawing as draw
from ._settings import MAX_TRIALS, describe, read_keywords, read_n

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 60  # beyond this n, the bars of two methods no longer fit side by side
_MOST_WIDE_CAPS = 30  # beyond this n, the caps of the bars are narrower
_ROOM = 0.6  # that the bars of one x share, where outcomes are 1 apart


def _side_by_side(ax: Axes) -> None:
    """Share the room at each x among all the sets of bars on the Axes."""
    sets = [line for line in ax.lines if line.get_gid() == "bars"]
    for i, line in enumerate(sets):
        x = np.asarray(line.get_xdata()).round()  # without the offset from an earlier call
        offset = _ROOM * ((i + 0.5) / len(sets) - 0.5)
        line.set_xdata(x + offset)


def _bars(ax: Axes, low: np.ndarray, high: np.ndarray, label: str, style: dict[str, Any]) -> None:
    n = low.size - 1
    # One line draws them all. It has three points for each x, and NaN lifts the pen.
    x = np.arange(n + 1).repeat(3)
    ends = np.column_stack([low, high, np.full(n + 1, np.nan)]).ravel()
    # The marker caps each bar, and keeps an interval of no width in sight.
    size = 5 if n <= _MOST_WIDE_CAPS else 3
    draw.trace(ax, x, ends, style, label=label, gid="bars", marker="_", markersize=size)
    _side_by_side(ax)


def _band(ax: Axes, low: np.ndarray, high: np.ndarray, label: str, style: dict[str, Any]) -> None:
    x = np.arange(low.size)
    # Both edges are one line, so that they have one colour and one entry in the legend.
    edges = np.r_[x, np.nan, x], np.r_[low, np.nan, high]
    line = draw.trace(ax, *edges, style, label=label, linewidth=1)
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0)


def intervals(
    n: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The interval for each outcome x = 0..n: as bars up to n = 60, and as a band to 100,000.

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
        >>> intervals(10).get_xlabel()
        'successes $x$'
    """
    with on_the_host():
        how = read_keywords(method, confidence_level, alternative)
        n = read_n(n, MAX_TRIALS)
        low, high = map(np.asarray, interval(np.arange(n + 1), n, **how))

    ax = draw.axes(ax, "successes $x$", "interval for $p$")
    label = describe(how, f"n = {n}")
    if n <= _MOST_BARS:
        _bars(ax, low, high, label, style)
    else:
        _band(ax, low, high, label, style)
    draw.whole_ticks(ax.xaxis)
    return draw.legend(ax)
