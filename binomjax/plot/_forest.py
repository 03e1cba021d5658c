"""The rows of a table from `binomjax.report`, one under the other."""

from __future__ import annotations

import textwrap
from collections import Counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import _drawing as draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_ROWS = 2_000

_LINE = 72  # characters of a name before it wraps
_FEWEST_ROWS = 4  # that a new figure has room for
_ROWS_FOR_ONE_SCALE = 25  # with more, the scale at the bottom is far from the first rows

_ROOM = 0.6  # that the bars of one row share, where rows are 1 apart
_KEPT = "binomjax_table"  # the attribute of a table's dots that has its `_Drawn`

# In points.
_NOTE = 50  # the width of "no results"
_DIGIT = 5.5

# In inches.
_ROW = 0.22  # the height of a row whose name has one line
_BAR = 0.15  # the height that a row needs for each table
_MARGIN = 0.9  # the further height of a figure
_BARS = 5.5  # the width of a figure without the names
_CHARACTER = 0.07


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


class _Row(NamedTuple):
    """What rows of different tables must share, to be drawn together."""

    levels: tuple[str, ...]  # of its label, as text
    repeat: int  # how often its table has had that label before


class _Drawn(NamedTuple):
    """A table on an Axes. Its dots keep this, so that a later table can make room beside it."""

    estimate: str
    level_names: list[Any]
    rows: list[_Row]
    limits: np.ndarray  # a row of low and high for each
    dots: Any
    bars: Any
    notes: list[Any]  # on the rows that have no results
    ranks: Any  # the axis that shows them, or None
    owns_figure: bool


def _text(label: Any) -> str:
    return ", ".join(map(_text, label)) if isinstance(label, tuple) else str(label)


def _rows(index: Any, level_names: list[Any]) -> list[_Row]:
    """With the levels in this order, if those are their names."""
    if len(set(index.names)) == index.nlevels > 1 and set(index.names) == set(level_names):
        index = index.reorder_levels(level_names)
    seen: Counter[tuple[str, ...]] = Counter()
    rows = []
    for label in index:
        levels = tuple(map(_text, label if index.nlevels > 1 else [label]))
        rows.append(_Row(levels, seen[levels]))
        seen[levels] += 1
    return rows


def _names(rows: list[_Row], estimate: str) -> tuple[list[str], str]:
    """Of each row, and of the horizontal axis."""
    labels = [row.levels for row in rows]
    has_pairs = estimate == "difference" and all(len(label) == 2 for label in labels)
    if not has_pairs:
        return [", ".join(label) for label in labels], estimate
    firsts, seconds = zip(*labels, strict=True)
    if len(set(seconds)) == 1 and len(rows) > 1:  # one baseline, which the axis can name
        return list(firsts), f"difference from {seconds[0]}"
    fits_one_line = max(map(len, firsts)) + max(map(len, seconds)) + len(" − ") <= _LINE
    gap = " " if fits_one_line else "\n"
    return [f"{a}{gap}− {b}" for a, b in labels], estimate


def _wrapped(name: str) -> str:
    return "\n".join(textwrap.fill(line, _LINE) for line in name.splitlines())


def _figure_size(names: list[str], tables: int) -> tuple[float, float]:
    lines = [name.splitlines() or [""] for name in names]
    widest = max(len(line) for name in lines for line in name)
    tallest = max(len(name) for name in lines)
    row_height = _ROW * (1 + 0.6 * (tallest - 1))  # a further line needs no further spacing
    height = max(row_height, _BAR * tables) * max(len(names), _FEWEST_ROWS)
    return _BARS + _CHARACTER * widest, _MARGIN + height


def _drawn_on(ax: Axes | None) -> list[_Drawn]:
    return [vars(line)[_KEPT] for line in (ax.lines if ax else ()) if _KEPT in vars(line)]


def _rank_axis(ax: Axes, table: Any, places: np.ndarray) -> Any:
    if "best_rank" not in table or "worst_rank" not in table:
        return None
    ranges = zip(table["best_rank"], table["worst_rank"], strict=True)
    texts = [f"{best}" if best == worst else f"{best}–{worst}" for best, worst in ranges]
    right = ax.secondary_yaxis("right")
    right.set_yticks(places, texts)
    right.tick_params(length=0, labelsize="small")
    return right


def _note(ax: Axes, place: int, earlier_tables: int) -> Any:
    return ax.annotate(
        "no results",
        (0.01, place),
        xycoords=ax.get_yaxis_transform(),  # x as a share of the Axes, and y as a row
        xytext=(_NOTE * earlier_tables, 0),
        textcoords="offset points",
        color="0.4",
        fontsize="small",
        va="center",
    )


def _side_by_side(drawn: list[_Drawn], place_of: dict[_Row, int]) -> None:
    """Share the room of each row among the tables. With several, each one's text has its colour."""
    for i, each in enumerate(drawn):
        offset = _ROOM * ((i + 0.5) / len(drawn) - 0.5)
        heights = np.array([place_of[row] for row in each.rows]) + offset
        each.dots.set_ydata(heights)
        each.bars.set_segments(np.stack(np.broadcast_arrays(each.limits, heights[:, None]), -1))
        if len(drawn) > 1:
            for note in each.notes:
                note.set_color(each.dots.get_color())
            if each.ranks:
                each.ranks.tick_params(labelcolor=each.dots.get_color())

    # The ranks stand in columns, with one title beyond the last.
    columns = [each.ranks for each in drawn if each.ranks]
    outward = 0.0
    for right in columns:
        right.spines["right"].set(position=("outward", outward), visible=False)
        right.set_ylabel("possible ranks" if right is columns[-1] else "")
        widest = max(len(text.get_text()) for text in right.get_yticklabels())
        outward += _DIGIT * (widest + 2)


def _label_axes(ax: Axes, names: list[str], xlabel: str) -> None:
    # A name is shown as it is, though it may have dollar signs. Matplotlib's own wrapping would
    # read those as a formula.
    ax.set_xlabel(_wrapped(xlabel), parse_math=False)
    ax.set_yticks(range(len(names)), names, fontsize="small", parse_math=False)
    ax.set_ylim(len(names) - 0.4, -0.6)  # reversed, to put the first row at the top
    ax.set_axisbelow(True)
    ax.grid(color="0.92")
    if len(names) > _ROWS_FOR_ONE_SCALE:
        ax.tick_params(top=True, labeltop=True)


def forest(table: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """A dot for each row's estimate and a bar for its interval, with the first row at the top.

    A leaderboard has each model's possible ranks on the right, and differences have a line at 0.
    A new figure is sized to fit the rows and their names. On an Axes that has other tables, rows
    are matched by label and stand side by side, and new ones go below.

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
    earlier = _drawn_on(ax)
    if earlier and earlier[0].estimate != estimate:
        raise ValueError(
            f"ax shows a {earlier[0].estimate} for each row, so it cannot take a {estimate}"
        )
    level_names = earlier[0].level_names if earlier else list(table.index.names)
    rows = _rows(table.index, level_names)
    all_rows = list(dict.fromkeys([row for each in earlier for row in each.rows] + rows))
    if len(all_rows) > MAX_ROWS:
        raise ValueError(f"ax can show {MAX_ROWS:,} rows, but these would make {len(all_rows):,}")
    place_of = {row: place for place, row in enumerate(all_rows)}
    places = np.array([place_of[row] for row in rows])
    names, xlabel = _names(all_rows, estimate)
    names = [_wrapped(name) for name in names]
    values = table[[estimate, "low", "high"]].to_numpy(float, na_value=np.nan, copy=True)
    centre, low, high = values.T

    owns_figure = ax is None or any(each.owns_figure for each in earlier)
    size = _figure_size(names, tables=len(earlier) + 1)
    ax = draw.axes(ax, "", "", size)
    if owns_figure:
        figure: Any = ax.figure
        figure.set_size_inches(np.maximum(size, figure.get_size_inches()))
    dots = draw.trace(
        ax, centre, places, style, linestyle="none", marker="o", markersize=4, gid="estimates"
    )
    drawn = vars(dots)[_KEPT] = _Drawn(
        estimate,
        level_names,
        rows,
        limits=values[:, 1:],
        dots=dots,
        bars=ax.hlines(places, low, high, color=dots.get_color(), linewidth=1.4, gid="intervals"),
        notes=[_note(ax, place, len(earlier)) for place in places[np.isnan(centre)]],
        ranks=_rank_axis(ax, table, places),
        owns_figure=owns_figure,
    )
    _side_by_side([*earlier, drawn], place_of)
    if estimate == "difference" and not earlier:
        ax.axvline(0, color="0.25", linestyle="--", linewidth=0.9, gid="level")
    _label_axes(ax, names, xlabel)
    # Inside, it could hide a bar. It goes above the Axes, and above the scale if one is there.
    gap = 2.5 if len(names) > _ROWS_FOR_ONE_SCALE else 0.3  # in units of its font size
    return draw.legend(ax, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=gap, ncols=3)
