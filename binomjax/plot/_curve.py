"""Coverage against p."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _inputs as inputs
from .._execution import float64
from .._types import Alternative, ArrayLike, MethodLike, Pair
from . import _drawing as draw
from ._outline import outline
from ._settings import MAX_TRIALS, describe, read_how, read_n, read_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_POINTER = 7  # the marker whose tip rests on the point, so that it hides no short arc
_SAME_ARC = 1e-3  # of the probability of a miss: too close to tell apart on the page
_DASH = 2.5  # in line widths


def _stripe_shared_arcs(ax: Axes, line: Line2D, earlier: list[Line2D]) -> None:
    """Where `line` hides an earlier curve, put dashes in that curve's colour on top."""
    p, value = np.asarray(line.get_xydata()).T
    for i, other in enumerate(earlier):
        points = np.asarray(other.get_xydata())
        beneath = np.interp(p, *points[~np.isnan(points[:, 0])].T, left=np.nan, right=np.nan)
        shared = np.abs(beneath - value) <= _SAME_ARC * (1 - value)
        if (shared[1:] & shared[:-1]).any():
            turn = (-_DASH * i, (_DASH, _DASH * len(earlier)))  # no two curves' dashes overlap
            style = {"linestyle": turn, "linewidth": line.get_linewidth()}
            draw.mark(ax, other, p, np.where(shared, value, np.nan), "shared", **style)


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

    >>> coverage_curve(5).get_legend_handles_labels()[1]
    ['wilson, n = 5: infimum 0.8315', 'nominal 95%']
    """
    with float64():
        how, n = read_how(method, confidence_level, alternative), read_n(n, MAX_TRIALS)
        ends = inputs.read_range(p_range)
        first, last = (read_number("each end of p_range", end.p) for end in ends)
        if last - first <= 64 * np.finfo(np.float64).eps * last:
            raise ValueError(f"p_range = {p_range!r}: p_range is too narrow to draw")
        curve = outline(n, first, last, how)

    ax = draw.axes(ax, draw.P_LABEL, "coverage")
    p, value = curve.infimum
    digits = max(4, 2 - int(np.floor(np.log10(1 - how["confidence_level"]))))
    label = f"{describe(how, f'n = {n}')}: infimum {value:.{digits}f}"
    width = 1.4 if n * (last - first) <= 200 else 0.8
    earlier = [line for line in ax.lines if line.get_gid() == "arcs"]
    defaults = {"label": label, "gid": "arcs", "linewidth": width, "solid_capstyle": "round"}
    line = draw.trace(ax, curve.p, curve.coverage, style, **defaults)
    _stripe_shared_arcs(ax, line, earlier)
    size = 5 if n * (last - first) <= 50 else 2.8
    draw.mark(ax, line, *curve.peaks, "peaks", marker=_POINTER, markersize=size)
    draw.mark(ax, line, [p], [value], "infimum", marker="o", markersize=9, markerfacecolor="none")
    draw.nominal(ax, how)
    return draw.legend(ax)
