"""Coverage over n and p, and the painting that all heat maps share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import coverage_matrix
from .._core._extras import import_extra
from .._core._types import Alternative, ArrayLike, MethodLike
from .._execution import on_the_host
from . import _drawing as draw
from ._settings import describe, percent, read_keywords, read_ns, read_ps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_colors = import_extra("matplotlib.colors", "plot")

_DEFAULT_COLUMNS = 500


def _cell_edges(centres: np.ndarray, lone_width: float) -> np.ndarray:
    """Halfway between neighbours. The first and the last cell reach as far outwards as inwards."""
    steps = np.diff(centres) if centres.size > 1 else np.array([lone_width])
    step_before = np.append(steps[0], np.diff(centres))
    last_edge = centres[-1] + steps[-1] / 2
    return np.append(centres - step_before / 2, last_edge)


def proportion_edges(centres: np.ndarray) -> np.ndarray:
    return _cell_edges(centres, lone_width=0.01).clip(0, 1)


def _remove_earlier_maps(ax: Axes) -> None:
    earlier = [mesh for mesh in ax.collections if mesh.get_gid() == "heatmap"]
    for mesh in earlier:
        if mesh.colorbar is not None:
            mesh.colorbar.remove()
        mesh.remove()


def paint(
    ax: Axes,
    edges: tuple[np.ndarray, np.ndarray],
    values: np.ndarray,
    level: float,
    title: str,
    colorbar: bool,
    style: dict[str, Any],
) -> None:
    """Coverage in the cells between the edges of the columns and of the rows."""
    _remove_earlier_maps(ax)
    # The level is white, and the scale reaches as far below it as above.
    lowest = style.pop("vmin", max(2 * level - 1, 0))
    highest = style.pop("vmax", 1)
    scale = _colors.TwoSlopeNorm(level, lowest, highest)
    # Without `rasterized`, a PDF or an SVG would have a shape for every cell.
    style = {"cmap": "RdBu", "norm": scale, "rasterized": True} | style
    columns, rows = edges
    mesh = ax.pcolormesh(columns, rows, values, gid="heatmap", **style)
    ax.set(title=title, xlim=columns[[0, -1]], ylim=rows[[0, -1]])
    if colorbar:
        label = f"coverage (nominal {percent(level)})"
        ax.figure.colorbar(mesh, ax=ax, label=label, extend="min")


def coverage_heatmap(
    ns: ArrayLike,
    ps: ArrayLike | None = None,
    *,
    colorbar: bool = True,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Coverage for every n in `ns` and p in `ps`: red below the nominal level and blue above.

    The colours run from 1 - 2α to 1, so maps at one level share a scale. `ps` defaults to 500
    evenly spaced proportions. Maps cannot overlap, so a second on one Axes replaces the first.

    Args:
        ns: The numbers of trials, in one dimension.
        ps: The true proportions, in one dimension.
        colorbar: Whether to draw the scale.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].
        ax: The Matplotlib Axes to draw on. By default a new figure is opened.
        **style: Passed to Matplotlib's `pcolormesh`, as `cmap` and `vmin` are.

    Returns:
        The Axes.

    Example:
        >>> coverage_heatmap(range(1, 21), method="wald").get_title()
        'wald'
    """
    with on_the_host():
        how = read_keywords(method, confidence_level, alternative)
        ns = read_ns(ns)
        ps = read_ps("ps", ps, _DEFAULT_COLUMNS)
        values = np.asarray(coverage_matrix(ns, ps, **how))

    ax = draw.axes(ax, draw.P_LABEL, draw.N_LABEL)
    edges = proportion_edges(ps), _cell_edges(ns, lone_width=1).clip(0)
    paint(ax, edges, values, how["confidence_level"], describe(how), colorbar, style)
    draw.whole_ticks(ax.yaxis)
    return ax
