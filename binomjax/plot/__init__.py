"""Matplotlib figures of intervals and their coverage. They need the `plot` extra.

Each function draws on `ax`, or on a new figure, and returns the Axes. `method`,
`confidence_level` and `alternative` are those of `binomjax.interval`, with a single level. Further
keywords, such as `color` and `label`, go to Matplotlib. To compare, draw twice on one Axes:

>>> ax = coverage_curve(20, method="wilson")
>>> ax = coverage_curve(20, method="agresti_coull", ax=ax)
>>> ax.figure.savefig("coverage.png")
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _inputs as inputs
from .._coverage import _pointwise
from .._dispatch import float_dtype
from .._extras import require
from .._intervals._api import interval, pvalue
from . import _drawing as draw
from ._outline import coefficients, outline, spaced
from ._settings import (
    MAX_TRIALS,
    describe,
    percent,
    read_axis,
    read_how,
    read_n,
    read_ns,
    read_number,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_colors = require("matplotlib.colors", "plot")

__all__ = [
    "coefficient_by_n",
    "coverage_by_n",
    "coverage_curve",
    "coverage_heatmap",
    "expected_length",
    "intervals",
    "pvalue_function",
]

_P_LABEL = "true proportion $p$"
_N_LABEL = "trials $n$"
_POINTER = 7  # the marker whose tip rests on the point, so that it hides no short arc
_MOST_BARS = 60  # beyond this n, the bars of two methods no longer fit side by side


def coverage_curve(
    n: Any,
    *,
    p_range: Any = (0, 1),
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Exact coverage against p, one arc for each piece, with nothing drawn across the jumps.

    A ring marks the infimum over `p_range`, and triangles the peaks inside their pieces.
    If the method is not monotone in x, the ring is on the lowest point drawn, and no peak is
    marked. n is at most 100,000.

    >>> coverage_curve(5).get_legend_handles_labels()[1]
    ['wilson, n = 5: infimum 0.8315', 'nominal 95%']
    """
    how, n = read_how(method, confidence_level, alternative), read_n(n, MAX_TRIALS)
    first, last = (read_number("each end of p_range", end.p) for end in inputs.read_range(p_range))
    if last - first <= 64 * float(np.finfo(float_dtype()).eps) * last:
        raise ValueError(f"p_range = {p_range!r}: p_range is too narrow to draw in {float_dtype()}")
    curve = outline(n, first, last, how)

    ax = draw.axes(ax, _P_LABEL, "coverage")
    p, value = curve.lowest
    digits = max(4, 2 - int(np.floor(np.log10(1 - how["confidence_level"]))))
    worst = f"{'infimum' if curve.exact else 'lowest'} {value:.{digits}f}"
    label = f"{describe(how, f'n = {n}')}: {worst}"
    width = 1.4 if n * (last - first) <= 200 else 0.8
    line = draw.trace(ax, curve.p, curve.coverage, style, label=label, solid_capstyle="round")
    if not style.keys() & {"linewidth", "lw"}:
        line.set_gid("arcs")
        draw.taper(ax, width)
    draw.mark(ax, line, *curve.peaks, "peaks", marker=_POINTER, markersize=3.5 * width)
    draw.mark(ax, line, [p], [value], "infimum", marker="o", markersize=9, markerfacecolor="none")
    draw.nominal(ax, how)
    return draw.legend(ax)


def _cell_edges(centres: np.ndarray, lone_width: float) -> np.ndarray:
    steps = np.diff(centres) if centres.size > 1 else np.array([lone_width])
    return np.append(
        centres - np.append(steps[0], np.diff(centres)) / 2, centres[-1] + steps[-1] / 2
    )


def coverage_heatmap(
    ns: Any,
    ps: Any = None,
    *,
    colorbar: bool = True,
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Coverage for every n in `ns` and p in `ps`: red below the nominal level and blue above.

    The colours run from 1 - 2α to 1, so maps at one level share a scale. `ps` defaults to 500
    evenly spaced proportions. Maps cannot overlap, so a second on one Axes replaces the first.

    >>> coverage_heatmap(range(1, 21), method="wald").get_title()
    'wald'
    """
    how, ns = read_how(method, confidence_level, alternative), read_ns(ns)
    ps = (np.arange(500) + 0.5) / 500 if ps is None else inputs.read_probability("ps", ps).p
    ps = read_axis("ps", ps)
    values = np.asarray(_pointwise.coverage_matrix(ns, ps, **how))

    ax = draw.axes(ax, _P_LABEL, _N_LABEL)
    for earlier in [mesh for mesh in ax.collections if mesh.get_gid() == "heatmap"]:
        if earlier.colorbar is not None:
            earlier.colorbar.remove()
        earlier.remove()
    level = how["confidence_level"]
    ends = style.pop("vmin", max(2 * level - 1, 0)), style.pop("vmax", 1)
    style = {"cmap": "RdBu", "norm": _colors.TwoSlopeNorm(level, *ends), "rasterized": True} | style
    columns, rows = _cell_edges(ps, 0.01).clip(0, 1), _cell_edges(ns, 1).clip(0)
    mesh = ax.pcolormesh(columns, rows, values, gid="heatmap", **style)
    ax.set(title=describe(how), xlim=columns[[0, -1]], ylim=rows[[0, -1]])
    draw.whole_ticks(ax.yaxis)
    if colorbar:
        label = f"coverage (nominal {percent(level)})"
        ax.figure.colorbar(mesh, ax=ax, label=label, extend="min")
    return ax


def coverage_by_n(
    ns: Any,
    p: Any,
    *,
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Coverage at one proportion p, against the number of trials.

    >>> coverage_by_n(range(10, 101), 0.2).get_legend_handles_labels()[1]
    ['wilson, p = 0.2', 'nominal 95%']
    """
    how, ns, p = (
        read_how(method, confidence_level, alternative),
        read_ns(ns),
        read_number("p", p),
    )
    values = _pointwise.coverage(ns, p, **how)
    ax = draw.axes(ax, _N_LABEL, "coverage")
    return draw.against_n(ax, ns, values, how, describe(how, f"p = {p:.12g}"), style)


def coefficient_by_n(
    ns: Any,
    *,
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The confidence coefficient, the infimum of coverage over p, against the number of trials.

    At an n where the method is not monotone in x, this is the lowest point of `coverage_curve`.

    >>> coefficient_by_n(range(5, 21)).get_ylabel()
    'confidence coefficient'
    """
    how, ns = read_how(method, confidence_level, alternative), read_ns(ns)
    values = coefficients(ns, how)
    ax = draw.axes(ax, _N_LABEL, "confidence coefficient")
    return draw.against_n(ax, ns, values, how, describe(how), style)


def expected_length(
    n: Any,
    *,
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The expected length of the interval against p.

    >>> expected_length(20).get_legend_handles_labels()[1]
    ['wilson, n = 20']
    """
    how, n = read_how(method, confidence_level, alternative), read_n(n)
    ps = spaced(0, 1, 255)
    values = _pointwise.expected_length(n, ps, **how)
    ax = draw.axes(ax, _P_LABEL, "expected length")
    draw.trace(ax, ps, values, style, label=describe(how, f"n = {n}"))
    return draw.legend(ax)


def _side_by_side(ax: Axes) -> None:
    """Share the room at each x among all the sets of bars on the Axes."""
    sets = [line for line in ax.lines if line.get_gid() == "bars"]
    for i, line in enumerate(sets):
        line.set_xdata(np.asarray(line.get_xdata()).round() + 0.6 * ((i + 0.5) / len(sets) - 0.5))


def intervals(
    n: Any,
    *,
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The interval for each outcome x = 0..n: as bars up to n = 60, and as a band to 100,000.

    >>> intervals(10).get_xlabel()
    'successes $x$'
    """
    how, n = read_how(method, confidence_level, alternative), read_n(n, MAX_TRIALS)
    x, gap = np.arange(n + 1), np.full(n + 1, np.nan)
    low, high = map(np.asarray, interval(x, n, **how))
    ax, label = draw.axes(ax, "successes $x$", "interval for $p$"), describe(how, f"n = {n}")
    if n <= _MOST_BARS:
        # The marker caps each bar, and keeps an interval of no width in sight.
        ends = np.column_stack([low, high, gap]).ravel()
        size = 5 if n <= 30 else 3
        draw.trace(
            ax, x.repeat(3), ends, style, label=label, gid="bars", marker="_", markersize=size
        )
        _side_by_side(ax)
    else:
        edges = np.r_[x, np.nan, x], np.r_[low, np.nan, high]
        line = draw.trace(ax, *edges, style, label=label, linewidth=1)
        ax.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    draw.whole_ticks(ax.xaxis)
    return draw.legend(ax)


def pvalue_function(
    x: Any,
    n: Any,
    *,
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The p-value of x successes in n trials against the null proportion.

    The interval is marked at height α, where the curve crosses it.

    >>> pvalue_function(19, 20).get_legend_handles_labels()[1]
    ['wilson, 19/20: [0.764, 0.991]', 'α = 0.05']
    """
    how, x, n = read_how(method, confidence_level, alternative), read_number("x", x), read_n(n)
    alpha = 1 - how["confidence_level"]
    low, high = map(float, interval(x, n, **how))
    # Nearly all of the curve's rise and fall lies within a much wider Wilson interval.
    start, stop = map(float, interval(x, n, confidence_level=1 - max(alpha / 200, 1e-15)))
    whole = np.linspace(min(start, low), max(stop, high), 200)
    ps = np.unique(np.r_[np.linspace(start, stop, 800), whole, low, high, x / n])
    values = pvalue(x, n, ps, method=method, alternative=alternative)

    ax = draw.axes(ax, "null proportion $p$", "p-value")
    digits = 2 - int(np.floor(np.log10(max(stop - start, 1e-12))))
    label = f"{describe(how, f'{x:.0f}/{n}')}: [{low:.{digits}f}, {high:.{digits}f}]"
    line = draw.trace(ax, ps, values, style, label=label)
    draw.mark(ax, line, [low, high], [alpha, alpha], "interval", marker="o", markersize=5)
    draw.reference(ax, alpha, f"α = {alpha:.5g}")
    return draw.legend(ax)
