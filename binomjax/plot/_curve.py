"""Coverage against p."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._core._types import Alternative, ArrayLike, MethodLike, Pair
from .._execution import on_the_host
from . import _drawing as draw
from ._outline import outline
from ._settings import MAX_TRIALS, describe, read_keywords, read_n, read_p_range

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTER = 7  # the marker whose tip rests on the point, so that it hides no short arc
_LARGE_POINTER = 5  # sizes, in points
_SMALL_POINTER = 2.8
_ROOM_FOR_POINTERS = 30  # large ones fit while n times the width of the range is at most this


def _fade_crowded_peaks(ax: Axes) -> None:
    """Several curves have their peaks in the same places, where the triangles would pile up."""
    marks = [line for line in ax.lines if line.get_gid() == "peaks"]
    if len(marks) > 1:
        for each in marks:
            each.set(markersize=_SMALL_POINTER, markeredgewidth=0, alpha=0.5)


def _label(n: int, infimum: float, how: dict[str, Any]) -> str:
    # At least three significant digits of α, or an infimum at a high level would read as 1.
    alpha = 1 - how["confidence_level"]
    digits = max(4, draw.decimals_for(alpha))
    return f"{describe(how, f'n = {n}')}: infimum {infimum:.{digits}f}"


def coverage_curve(
    n: ArrayLike,
    *,
    p_range: Pair = (0, 1),
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Exact coverage against p, one arc for each piece, with nothing drawn across the jumps.

    A ring marks the infimum over `p_range`, and triangles the peaks inside their pieces, if the
    method is monotone in x. An arc that an earlier curve on the Axes shares is striped in both
    colours. n is at most 100,000.

    Args:
        n: The number of trials.
        p_range: The range of p to draw.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].
        ax: The Matplotlib Axes to draw on. By default a new figure is opened.
        **style: Passed to Matplotlib, as `color` and `label` are.

    Returns:
        The Axes.

    Example:
        >>> coverage_curve(5).get_legend_handles_labels()[1]
        ['wilson, n = 5: infimum 0.8315', 'nominal 95%']
    """
    with on_the_host():
        how = read_keywords(method, confidence_level, alternative)
        n = read_n(n, MAX_TRIALS)
        first, last = read_p_range(p_range)
        curve = outline(n, first, last, how)

    ax = draw.axes(ax, draw.P_LABEL, "coverage")
    where, infimum = curve.infimum
    crowding = n * (last - first)
    line = draw.trace(
        ax,
        curve.p,
        curve.coverage,
        style,
        label=_label(n, infimum, how),
        gid="arcs",
        linewidth=draw.arc_width(crowding),
        solid_capstyle="round",  # an arc too short to see is still a dot
    )
    draw.stripe_shared_arcs(ax, line, "arcs", no_miss=1)

    size = _LARGE_POINTER if crowding <= _ROOM_FOR_POINTERS else _SMALL_POINTER
    behind = line.get_zorder() - 0.1
    draw.mark(ax, line, *curve.peaks, "peaks", marker=_POINTER, markersize=size, zorder=behind)
    _fade_crowded_peaks(ax)
    draw.mark(
        ax, line, [where], [infimum], "infimum", marker="o", markersize=9, markerfacecolor="none"
    )
    draw.nominal(ax, how)
    return draw.legend(ax)
