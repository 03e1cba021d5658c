"""Coverage over the two proportions of a comparison."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import paired, two_sample
from .._core._types import Alternative, ArrayLike, MethodLike
from .._execution import on_the_host
from .._two_rates._arguments import read_contrast, read_method
from .._two_rates._contrasts import PAIRED
from . import _drawing as draw
from ._heatmap import paint, proportion_edges
from ._settings import describe, read_level, read_n, read_ps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS = 100  # along an axis, by default


def two_sample_heatmap(
    n1: ArrayLike,
    n2: ArrayLike,
    p1: ArrayLike | None = None,
    p2: ArrayLike | None = None,
    *,
    colorbar: bool = True,
    contrast: str = "difference",
    method: MethodLike = "miettinen_nurminen",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """`two_sample.coverage` for every p1 and p2, in the colours of `coverage_heatmap`.

    Args:
        n1: The number of trials in group 1.
        n2: That in group 2.
        p1: The true proportions of group 1, across. By default 100 that are evenly spaced.
        p2: Those of group 2, upwards.
        colorbar: Whether to draw the scale.
        contrast: "difference" for p1 - p2, "ratio" for p1/p2, or "odds_ratio".
        method: A name in `two_sample.METHODS`, or a function `f(x1, n1, x2, n2, alpha)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for a lower limit alone, or "less" for an upper one.
        ax: The Matplotlib Axes to draw on. By default a new figure is opened.
        **style: Passed to Matplotlib's `pcolormesh`, as `cmap` and `vmin` are.

    Returns:
        The Axes.

    Example:
        >>> two_sample_heatmap(10, 15, [0.1, 0.5], [0.2, 0.4], method="wald").get_title()
        'wald, difference, n1 = 10, n2 = 15'
    """
    with on_the_host():
        chosen = read_method(method, read_contrast(contrast), alternative)
        contrast = chosen.contrast.name
        level = read_level(confidence_level)
        how = {"method": method, "confidence_level": level, "alternative": chosen.alternative}
        n1 = read_n(n1, name="n1")
        n2 = read_n(n2, name="n2")
        columns = read_ps("p1", p1, _CELLS)
        rows = read_ps("p2", p2, _CELLS)
        values = two_sample.coverage(n1, n2, columns, rows[:, None], contrast=contrast, **how)

    ax = draw.axes(ax, "true proportion $p_1$", "true proportion $p_2$")
    details = contrast.replace("_", " "), f"n1 = {n1:,}", f"n2 = {n2:,}"
    title = describe(how, *details, name=chosen.name)
    edges = proportion_edges(columns), proportion_edges(rows)
    paint(ax, edges, np.asarray(values), level, title, colorbar, style)
    return ax


def paired_heatmap(
    n: ArrayLike,
    p_only1: ArrayLike | None = None,
    p_only2: ArrayLike | None = None,
    *,
    colorbar: bool = True,
    method: MethodLike = "tango",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """`paired.coverage` for every p_only1 and p_only2, in the colours of `coverage_heatmap`.

    A cell is grey where the two add up to more than 1.

    Args:
        n: The number of pairs.
        p_only1: The probabilities that only the first succeeds, across. By default 100 that are
            evenly spaced.
        p_only2: Those that only the second does, upwards.
        colorbar: Whether to draw the scale.
        method: A name in `paired.METHODS`, or a function `f(only1, only2, n, alpha)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for a lower limit alone, or "less" for an upper one.
        ax: The Matplotlib Axes to draw on. By default a new figure is opened.
        **style: Passed to Matplotlib's `pcolormesh`, as `cmap` and `vmin` are.

    Returns:
        The Axes.

    Example:
        >>> paired_heatmap(20, [0.1, 0.5], [0.2, 0.6]).get_title()
        'tango, 20 pairs'
    """
    with on_the_host():
        chosen = read_method(method, PAIRED, alternative)
        level = read_level(confidence_level)
        how = {"method": method, "confidence_level": level, "alternative": chosen.alternative}
        n = read_n(n)
        columns = read_ps("p_only1", p_only1, _CELLS)
        rows = read_ps("p_only2", p_only2, _CELLS)
        first, second = np.meshgrid(columns, rows)
        possible = first + second <= 1
        values = np.full(first.shape, np.nan)
        values[possible] = paired.coverage(n, first[possible], second[possible], **how)

    ax = draw.axes(ax, "P(only the first succeeds)", "P(only the second succeeds)")
    ax.set_facecolor("0.75")  # white would read as the nominal level
    title = describe(how, f"{n:,} pairs", name=chosen.name)
    edges = proportion_edges(columns), proportion_edges(rows)
    paint(ax, edges, values, level, title, colorbar, style)
    return ax
