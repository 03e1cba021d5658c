"""Axes, lines and legends in the style that the figures share.

A figure may be drawn on an Axes that has others. It finds their parts by their `gid`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core._extras import import_extra
from ._settings import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_cbook = import_extra("matplotlib.cbook", "plot")
_ticker = import_extra("matplotlib.ticker", "plot")

P_LABEL = "true proportion $p$"
N_LABEL = "trials $n$"

_SAME_ARC = 1e-3  # of the probability of a miss: too close to tell apart on the page
_DASH = 2.5  # in line widths
_ROOM_FOR_THICK_ARCS = 200  # the most `crowding`


def axes(ax: Axes | None, xlabel: str, ylabel: str, size: tuple[float, float] = (7, 4)) -> Axes:
    if ax is None:
        # Imported only here, since drawing on a given Axes does not need pyplot.
        pyplot = import_extra("matplotlib.pyplot", "plot")
        _, new = pyplot.subplots(figsize=size, layout="constrained")
        return axes(new, xlabel, ylabel)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def arc_width(crowding: float) -> float:
    """`crowding` is n times the width of the range of p, about half the number of arcs."""
    return 1.4 if crowding <= _ROOM_FOR_THICK_ARCS else 0.8


def decimals_for(value: float) -> int:
    """The decimal places that show three significant digits of a positive number."""
    return 2 - int(np.floor(np.log10(value)))


def trace(ax: Axes, x: Any, y: Any, style: dict[str, Any], **defaults: Any) -> Line2D:
    """A line in the user's `style`, with `defaults` for whatever that leaves open."""
    (line,) = ax.plot(np.asarray(x), np.asarray(y), **style)
    given = _cbook.normalize_kwargs(style, line)  # so that `lw` counts as `linewidth`
    line.set(**{key: value for key, value in defaults.items() if key not in given})
    return line


def mark(ax: Axes, line: Line2D, x: Any, y: Any, gid: str, **style: Any) -> None:
    """Points that belong to `line`, in its colour and with no legend entry of their own."""
    defaults = {"linestyle": "none", "color": line.get_color(), "gid": gid}
    ax.plot(x, y, **(defaults | style))


def stripe_shared_arcs(ax: Axes, line: Line2D, kind: str, no_miss: float) -> None:
    """Where `line` hides an earlier curve of its `kind`, put dashes in that one's colour on top.

    `no_miss` is the height that stands for an interval that never misses.
    """
    earlier = [other for other in ax.lines if other.get_gid() == kind and other != line]
    p, value = np.asarray(line.get_xydata()).T
    for i, other in enumerate(earlier):
        other_p, other_value = np.asarray(other.get_xydata()).T
        is_drawn = ~np.isnan(other_p)
        beneath = np.interp(p, other_p[is_drawn], other_value[is_drawn], left=np.nan, right=np.nan)
        is_shared = np.abs(beneath - value) <= _SAME_ARC * np.abs(no_miss - value)
        # Curves that only cross share single points, and an arc takes two in a row.
        if (is_shared[1:] & is_shared[:-1]).any():
            # The earlier curves take turns, so that no two have their dashes in one place.
            offset = -_DASH * i
            dash_and_gap = _DASH, _DASH * len(earlier)
            mark(
                ax,
                other,
                p,
                np.where(is_shared, value, np.nan),
                "shared",
                linestyle=(offset, dash_and_gap),
                linewidth=line.get_linewidth(),
            )


def reference(ax: Axes, height: float, label: str) -> None:
    """A dashed level. Levels with one label share an entry in the legend."""
    levels = [line for line in ax.lines if line.get_gid() == "level"]
    if any(np.asarray(line.get_ydata())[0] == height for line in levels):
        return
    if any(line.get_label() == label for line in ax.lines):
        label = "_" + label  # which a legend skips
    ax.axhline(height, color="0.25", linestyle="--", linewidth=0.9, label=label, gid="level")


def nominal(ax: Axes, how: dict[str, Any]) -> None:
    level = how["confidence_level"]
    reference(ax, level, f"nominal {percent(level)}")


def legend(ax: Axes, loc: Any = "best", **placing: Any) -> Axes:
    handles, _ = ax.get_legend_handles_labels()
    handles.sort(key=lambda handle: handle.get_gid() == "level")  # the curves first
    if handles:
        ax.legend(handles=handles, loc=loc, fontsize="small", framealpha=0.9, **placing)
    return ax


def whole_ticks(axis: Any) -> None:
    locator = axis.get_major_locator()
    if isinstance(locator, _ticker.MaxNLocator):
        locator.set_params(integer=True)
