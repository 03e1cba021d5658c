"""The rows of a table from `binomjax.report`, one under the other."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _drawing as draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_ROWS = 2_000

_LINE = 72  # characters of a name before it wraps
_ROW, _MARGIN, _BARS, _CHARACTER = 0.22, 0.9, 5.5, 0.07  # inches


def _estimate_of(table: Any) -> str:
    """The name of the column that has the estimates."""
    columns = list(getattr(table, "columns", ())) if hasattr(table, "iloc") else []
    estimates = [name for name in ("difference", "rate") if name in columns]
    if not (estimates and "low" in columns and "high" in columns):
        raise TypeError(
            "table must be a pandas DataFrame with the columns low, high, and rate or difference, "
            "as the functions of binomjax.report return"
        )
    if not 0 < len(table) <= MAX_ROWS:
        raise ValueError(f"table must have from 1 to {MAX_ROWS:,} rows, but has {len(table):,}")
    return estimates[0]


def _text(label: Any) -> str:
    return ", ".join(map(_text, label)) if isinstance(label, tuple) else str(label)


def _names(table: Any, estimate: str) -> tuple[list[str], str]:
    """Of each row, and of the horizontal axis."""
    if estimate == "rate" or table.index.nlevels != 2:
        return [_text(label) for label in table.index], estimate
    firsts, seconds = ([_text(pair[i]) for pair in table.index] for i in (0, 1))
    if len(set(seconds)) == 1 and len(table) > 1:
        return firsts, f"difference from {seconds[0]}"
    gap = " " if max(map(len, firsts)) + max(map(len, seconds)) < _LINE - 2 else "\n"
    return [f"{a}{gap}− {b}" for a, b in zip(firsts, seconds, strict=True)], estimate


def _wrapped(name: str) -> str:
    return "\n".join(textwrap.fill(line, _LINE) for line in name.splitlines())


def _figure_size(names: list[str]) -> tuple[float, float]:
    lines = [name.splitlines() or [""] for name in names]
    widest = max(len(line) for name in lines for line in name)
    tallest = max(len(name) for name in lines)
    height = _ROW * (1 + 0.6 * (tallest - 1)) * max(len(names), 4)
    return _BARS + _CHARACTER * widest, _MARGIN + height


def _show_ranks(ax: Axes, table: Any) -> None:
    ranges = zip(table["best_rank"], table["worst_rank"], strict=True)
    texts = [f"{best}" if best == worst else f"{best}–{worst}" for best, worst in ranges]
    right = ax.secondary_yaxis("right")
    right.set_yticks(np.arange(len(table)), texts, fontsize="small")
    right.tick_params(length=0)
    right.set_ylabel("possible ranks")


def forest(table: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """A dot for each row's estimate and a bar for its interval, with the first row at the top.

    A leaderboard has each model's possible ranks on the right, and differences have a line at 0.
    A new figure is sized to fit the rows and their names.

    Args:
        table: What `report.intervals`, `report.leaderboard` or `report.differences` returns, or
            any of its rows in any order, up to 2,000.
        ax: The Matplotlib Axes to draw on. By default a new figure is opened.
        **style: Passed to Matplotlib, as `color` and `label` are.

    Returns:
        The Axes.

    Example:
        >>> from binomjax import report
        >>> forest(report.intervals({"maths": 412, "code": 19}, [500, 20])).get_xlabel()
        'rate'
    """
    estimate = _estimate_of(table)
    names, xlabel = _names(table, estimate)
    names = [_wrapped(name) for name in names]
    centre, low, high = table[[estimate, "low", "high"]].to_numpy(float, na_value=np.nan).T
    rows = np.arange(len(table))

    ax = draw.axes(ax, "", "", _figure_size(names))
    defaults = {"linestyle": "none", "marker": "o", "markersize": 4, "gid": "estimates"}
    dots = draw.trace(ax, centre, rows, style, **defaults)
    ax.hlines(rows, low, high, color=dots.get_color(), linewidth=1.4, gid="intervals")
    for row in rows[np.isnan(centre)]:
        place = {"transform": ax.get_yaxis_transform(), "va": "center"}
        ax.text(0.01, row, "no results", color="0.4", fontsize="small", **place)
    if estimate == "difference":
        ax.axvline(0, color="0.25", linestyle="--", linewidth=0.9, gid="level")
    if "best_rank" in table and "worst_rank" in table:
        _show_ranks(ax, table)

    # A name is shown as it is, though it may have dollar signs.
    ax.set_xlabel(xlabel, parse_math=False, wrap=True)
    ax.set_yticks(rows, names, fontsize="small", parse_math=False)
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.set_axisbelow(True)
    ax.grid(color="0.92")
    if len(table) > 25:  # the scale is then far from the first rows
        ax.tick_params(top=True, labeltop=True)
    return draw.legend(ax)
