"""Matplotlib figures of intervals and their coverage. They need the `plot` extra.

Each function draws on `ax`, or on a new figure, and returns the Axes. `method`,
`confidence_level` and `alternative` are those of `binomjax.interval`, with a single level. Further
keywords, such as `color` and `label`, go to Matplotlib. To compare, draw twice on one Axes:

>>> ax = coverage_curve(20, method="wilson")
>>> ax = coverage_curve(20, method="agresti_coull", ax=ax)
>>> ax.figure.savefig("coverage.png")
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from . import _inputs as inputs
from ._coverage import _pointwise
from ._coverage._extremes import confidence_coefficient, extremum
from ._coverage._pieces import coverage_pieces
from ._coverage._table import NotMonotoneError
from ._dispatch import float_dtype
from ._extras import require
from ._intervals._api import interval, pvalue
from ._intervals._registry import read_method
from .special import binom_cdf

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_cbook = require("matplotlib.cbook", "plot")
_colors = require("matplotlib.colors", "plot")
_ticker = require("matplotlib.ticker", "plot")

__all__ = [
    "coefficient_by_n",
    "coverage_by_n",
    "coverage_curve",
    "coverage_heatmap",
    "expected_length",
    "intervals",
    "pvalue_function",
]

MAX_TRIALS = 100_000
"""The largest n for figures that draw every piece or every interval."""

_GRID = 2048  # points that give the arcs their shape, besides the ends and the peak of each
_P_LABEL = "true proportion $p$"
_N_LABEL = "trials $n$"
_POINTER = 7  # the marker whose tip rests on the point, so that it hides no short arc
_MOST_BARS = 60  # beyond this n, the bars of two methods no longer fit side by side


def _read_number(name: str, value: Any) -> float:
    number = float(inputs.require_scalar(name, inputs.read(name, value)))
    if np.isnan(number):
        raise ValueError(f"{name} is missing, so there is nothing to draw")
    return number


def _read_how(method: Any, confidence_level: Any, alternative: str) -> dict[str, Any]:
    level = _read_number("confidence_level", confidence_level)
    inputs.read_level("confidence_level", level)
    alternative = read_method(method, alternative).alternative
    return {"method": method, "confidence_level": level, "alternative": alternative}


def _read_n(value: Any, limit: float = np.inf) -> int:
    n = inputs.read_trials(_read_number("n", value), limit, "this figure")
    return int(inputs.require("n", n, n < 1, "there must be at least one trial"))


def _read_axis(name: str, values: Any) -> np.ndarray:
    """The positions along an axis, in order and without repeats."""
    array = np.asarray(inputs.read(name, values))
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a sequence of numbers, but has shape {array.shape}")
    return np.unique(inputs.require(name, array, np.isnan(array), "a missing value has no place"))


def _read_ns(values: Any) -> np.ndarray:
    inputs.read_trials(values, np.inf, "a figure", name="ns")
    return _read_axis("ns", values)


def _percent(level: float) -> str:
    return f"{100 * level:.12g}%"


def _describe(how: dict[str, Any], *details: str) -> str:
    """The method's name, then whatever tells this curve from another of the same method."""
    level, alternative = how["confidence_level"], how["alternative"]
    name = read_method(how["method"]).definition.name
    words = [name.lstrip("_"), *details]  # a legend skips labels that begin with an underscore
    words += [_percent(level)] if level != 0.95 else []
    words += [alternative] if alternative != "two-sided" else []
    return ", ".join(words)


class _Outline(NamedTuple):
    """A coverage curve, ready to draw."""

    p: np.ndarray  # NaN between pieces, where Matplotlib lifts the pen
    coverage: np.ndarray
    peaks: tuple[np.ndarray, np.ndarray]  # p and coverage, as for `lowest`
    lowest: tuple[float, float]
    exact: bool  # whether `lowest` is the infimum by Wang's theorem


def _spaced(first: float, last: float, count: int) -> np.ndarray:
    """Points that crowd towards the ends, where curves in p bend most."""
    return np.interp(np.cos(np.linspace(np.pi, 0, count)), (-1, 1), (first, last))


def _arcs(
    piece: np.ndarray, p: np.ndarray, value: np.ndarray, keep: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points to keep, piece by piece from left to right, with NaN between the pieces."""
    order = np.flatnonzero(keep)[np.lexsort((p[keep], piece[keep]))]
    jumps = np.flatnonzero(np.diff(piece[order])) + 1
    return np.insert(p[order], jumps, np.nan), np.insert(value[order], jumps, np.nan)


def _require_limits(limits: np.ndarray, n: int, how: dict[str, Any]) -> None:
    if np.isnan(limits).any():
        raise ValueError(f"method {_describe(how)} gives a limit of NaN at n = {n}")


def _outline_from_pieces(n: int, first: float, last: float, how: dict[str, Any]) -> _Outline:
    every = jax.device_get(coverage_pieces(n, **how))
    _require_limits(every.left, n, how)
    shown = (every.left < every.right) & (every.left < last) & (every.right > first)
    pieces = jax.tree.map(lambda column: column[shown], every)
    grid = _spaced(first, last, _GRID)
    home = np.searchsorted(pieces.left[1:], grid)
    # P(m0 <= X <= m1) does not depend on the method, so one compilation serves them all.
    up_to, below = np.asarray(binom_cdf(np.stack([pieces.m1, pieces.m0 - 1])[:, home], n, grid))
    piece = np.r_[np.tile(np.arange(pieces.left.size), 3), home]
    p = np.r_[pieces.left, pieces.peak, pieces.right, grid]
    value = np.r_[pieces.left_coverage, pieces.peak_coverage, pieces.right_coverage, up_to - below]
    inside = (pieces.left.clip(first) < pieces.peak) & (pieces.peak < pieces.right.clip(max=last))
    least, where = confidence_coefficient(n, p_range=(first, last), **how)
    return _Outline(
        *_arcs(piece, p, value.clip(0), (first <= p) & (p <= last)),
        peaks=(pieces.peak[inside], pieces.peak_coverage[inside]),
        lowest=(float(where), float(least)),
        exact=True,
    )


def _outline_from_endpoints(n: int, first: float, last: float, how: dict[str, Any]) -> _Outline:
    """For any method: coverage jumps only at an endpoint, and is smooth between them."""
    limits = np.concatenate(interval(np.arange(n + 1), n, **how))
    _require_limits(limits, n, how)
    ends = np.unique(np.r_[first, limits.astype(np.float64).clip(first, last), last])
    # Stay a few roundings inside each piece, so that no point falls on the far side of a jump.
    precision = np.finfo(limits.dtype)
    margin = 8 * float(precision.eps) * ends + float(precision.eps) ** 2
    left, right = (ends + margin)[:-1], (ends - margin)[1:]
    left, right = left[left < right], right[left < right]
    grid = _spaced(first, last, _GRID)
    home = np.searchsorted(left[1:], grid)
    piece = np.r_[np.tile(np.arange(left.size), 2), home]
    p = np.r_[left, right, grid.clip(left[home], right[home])]
    value = np.asarray(_pointwise.coverage(n, p, **how), np.float64)
    # Of two mirror images, which differ only by rounding, take the one on the left.
    where = p[value <= value.min() + 100 * precision.eps].min()
    return _Outline(
        *_arcs(piece, p, value, np.isfinite(value)),
        peaks=(np.empty(0), np.empty(0)),
        lowest=(float(where), float(value.min())),
        exact=False,
    )


def _outline(n: int, first: float, last: float, how: dict[str, Any]) -> _Outline:
    try:
        return _outline_from_pieces(n, first, last, how)
    except NotMonotoneError:
        return _outline_from_endpoints(n, first, last, how)


def _coefficients(ns: np.ndarray, how: dict[str, Any]) -> np.ndarray:
    found = extremum("confidence_coefficient", ns, (0, 1), *how.values(), strict=False)
    values = np.array(found.value)
    for i in np.flatnonzero(np.isnan(values) & (ns > 0)):
        values[i] = _outline_from_endpoints(_read_n(ns[i], MAX_TRIALS), 0, 1, how).lowest[1]
    return values


def _axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        _, new = require("matplotlib.pyplot", "plot").subplots(figsize=(7, 4), layout="constrained")
        return _axes(new, xlabel, ylabel)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def _line(ax: Axes, x: Any, y: Any, style: dict[str, Any], **defaults: Any) -> Line2D:
    (line,) = ax.plot(np.asarray(x), np.asarray(y), **style)
    given = _cbook.normalize_kwargs(style, line)
    line.set(**{key: value for key, value in defaults.items() if key not in given})
    return line


def _mark(ax: Axes, line: Line2D, x: Any, y: Any, gid: str, **style: Any) -> None:
    """Points that belong to `line`, in its colour and with no legend entry of their own."""
    ax.plot(x, y, **{"linestyle": "none", "color": line.get_color(), "gid": gid, **style})


def _reference(ax: Axes, height: float, label: str) -> None:
    if all(line.get_label() != label for line in ax.lines):
        ax.axhline(height, color="0.25", linestyle="--", linewidth=0.9, label=label, gid="level")


def _nominal(ax: Axes, how: dict[str, Any]) -> None:
    _reference(ax, how["confidence_level"], f"nominal {_percent(how['confidence_level'])}")


def _legend(ax: Axes) -> Axes:
    handles, _ = ax.get_legend_handles_labels()
    handles.sort(key=lambda handle: handle.get_gid() == "level")
    if handles:
        ax.legend(handles=handles, loc="best", fontsize="small", framealpha=0.9)
    return ax


def _whole_ticks(axis: Any) -> None:
    locator = axis.get_major_locator()
    if isinstance(locator, _ticker.MaxNLocator):
        locator.set_params(integer=True)


def _against_n(
    ax: Axes, ns: np.ndarray, values: Any, how: dict[str, Any], label: str, style: dict[str, Any]
) -> Axes:
    marker, width = ("o", 1) if ns.size <= 150 else ("none", 0.6)
    _line(ax, ns, values, style, label=label, marker=marker, markersize=2.5, linewidth=width)
    _whole_ticks(ax.xaxis)
    _nominal(ax, how)
    return _legend(ax)


def _taper(ax: Axes, width: float) -> None:
    """Methods often share an arc, so each curve is made wider than those drawn on top of it."""
    curves = [line for line in ax.lines if line.get_gid() == "arcs"]
    factors = np.linspace(1, min(1.2 * len(curves), 4), len(curves))
    for line, factor in zip(reversed(curves), factors, strict=True):
        line.set_linewidth(width * factor)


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
    how, n = _read_how(method, confidence_level, alternative), _read_n(n, MAX_TRIALS)
    first, last = (_read_number("each end of p_range", end.p) for end in inputs.read_range(p_range))
    if last - first <= 64 * float(np.finfo(float_dtype()).eps) * last:
        raise ValueError(f"p_range = {p_range!r}: p_range is too narrow to draw in {float_dtype()}")
    curve = _outline(n, first, last, how)

    ax = _axes(ax, _P_LABEL, "coverage")
    p, value = curve.lowest
    digits = max(4, 2 - int(np.floor(np.log10(1 - how["confidence_level"]))))
    worst = f"{'infimum' if curve.exact else 'lowest'} {value:.{digits}f}"
    label = f"{_describe(how, f'n = {n}')}: {worst}"
    width = 1.4 if n * (last - first) <= 200 else 0.8
    line = _line(ax, curve.p, curve.coverage, style, label=label, solid_capstyle="round")
    if not style.keys() & {"linewidth", "lw"}:
        line.set_gid("arcs")
        _taper(ax, width)
    _mark(ax, line, *curve.peaks, "peaks", marker=_POINTER, markersize=3.5 * width)
    _mark(ax, line, [p], [value], "infimum", marker="o", markersize=9, markerfacecolor="none")
    _nominal(ax, how)
    return _legend(ax)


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
    how, ns = _read_how(method, confidence_level, alternative), _read_ns(ns)
    ps = (np.arange(500) + 0.5) / 500 if ps is None else inputs.read_probability("ps", ps).p
    ps = _read_axis("ps", ps)
    values = np.asarray(_pointwise.coverage_matrix(ns, ps, **how))

    ax = _axes(ax, _P_LABEL, _N_LABEL)
    for earlier in [mesh for mesh in ax.collections if mesh.get_gid() == "heatmap"]:
        if earlier.colorbar is not None:
            earlier.colorbar.remove()
        earlier.remove()
    level = how["confidence_level"]
    ends = style.pop("vmin", max(2 * level - 1, 0)), style.pop("vmax", 1)
    style = {"cmap": "RdBu", "norm": _colors.TwoSlopeNorm(level, *ends), "rasterized": True} | style
    columns, rows = _cell_edges(ps, 0.01).clip(0, 1), _cell_edges(ns, 1).clip(0)
    mesh = ax.pcolormesh(columns, rows, values, gid="heatmap", **style)
    ax.set(title=_describe(how), xlim=columns[[0, -1]], ylim=rows[[0, -1]])
    _whole_ticks(ax.yaxis)
    if colorbar:
        label = f"coverage (nominal {_percent(level)})"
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
        _read_how(method, confidence_level, alternative),
        _read_ns(ns),
        _read_number("p", p),
    )
    values = _pointwise.coverage(ns, p, **how)
    ax = _axes(ax, _N_LABEL, "coverage")
    return _against_n(ax, ns, values, how, _describe(how, f"p = {p:.12g}"), style)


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
    how, ns = _read_how(method, confidence_level, alternative), _read_ns(ns)
    values = _coefficients(ns, how)
    ax = _axes(ax, _N_LABEL, "confidence coefficient")
    return _against_n(ax, ns, values, how, _describe(how), style)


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
    how, n = _read_how(method, confidence_level, alternative), _read_n(n)
    ps = _spaced(0, 1, 255)
    values = _pointwise.expected_length(n, ps, **how)
    ax = _axes(ax, _P_LABEL, "expected length")
    _line(ax, ps, values, style, label=_describe(how, f"n = {n}"))
    return _legend(ax)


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
    how, n = _read_how(method, confidence_level, alternative), _read_n(n, MAX_TRIALS)
    x, gap = np.arange(n + 1), np.full(n + 1, np.nan)
    low, high = map(np.asarray, interval(x, n, **how))
    ax, label = _axes(ax, "successes $x$", "interval for $p$"), _describe(how, f"n = {n}")
    if n <= _MOST_BARS:
        # The marker caps each bar, and keeps an interval of no width in sight.
        ends = np.column_stack([low, high, gap]).ravel()
        size = 5 if n <= 30 else 3
        _line(ax, x.repeat(3), ends, style, label=label, gid="bars", marker="_", markersize=size)
        _side_by_side(ax)
    else:
        edges = np.r_[x, np.nan, x], np.r_[low, np.nan, high]
        line = _line(ax, *edges, style, label=label, linewidth=1)
        ax.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    _whole_ticks(ax.xaxis)
    return _legend(ax)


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
    how, x, n = _read_how(method, confidence_level, alternative), _read_number("x", x), _read_n(n)
    alpha = 1 - how["confidence_level"]
    low, high = map(float, interval(x, n, **how))
    # Nearly all of the curve's rise and fall lies within a much wider Wilson interval.
    start, stop = map(float, interval(x, n, confidence_level=1 - max(alpha / 200, 1e-15)))
    whole = np.linspace(min(start, low), max(stop, high), 200)
    ps = np.unique(np.r_[np.linspace(start, stop, 800), whole, low, high, x / n])
    values = pvalue(x, n, ps, method=method, alternative=alternative)

    ax = _axes(ax, "null proportion $p$", "p-value")
    digits = 2 - int(np.floor(np.log10(max(stop - start, 1e-12))))
    label = f"{_describe(how, f'{x:.0f}/{n}')}: [{low:.{digits}f}, {high:.{digits}f}]"
    line = _line(ax, ps, values, style, label=label)
    _mark(ax, line, [low, high], [alpha, alpha], "interval", marker="o", markersize=5)
    _reference(ax, alpha, f"α = {alpha:.5g}")
    return _legend(ax)
