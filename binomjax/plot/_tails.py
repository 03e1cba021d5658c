"""The two ways to miss, against p."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import noncoverage
from .._core._types import Alternative, ArrayLike, MethodLike, Pair
from .._execution import on_the_host
from . import _drawing as draw
from ._outline import arcs_of
from ._settings import MAX_TRIALS, describe, percent, read_keywords, read_n, read_p_range

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DECIMALS = 14  # a label is rounded to these, since it comes from a difference such as 1 - level


class _Tail(NamedTuple):
    name: str
    sign: int  # 1 to draw it upwards
    probability: np.ndarray


def _tails_to_show(alternative: str, too_high: np.ndarray, too_low: np.ndarray) -> list[_Tail]:
    """An interval that reaches 1 is never too low, and one that reaches 0 is never too high."""
    tails = []
    if alternative != "less":
        tails.append(_Tail("too high", 1, too_high))
    if alternative != "greater":
        tails.append(_Tail("too low", -1, too_low))
    return tails


def _unsigned(height: float, _position: Any) -> str:
    """The label of a tick. Both tails are probabilities, whichever way they are drawn."""
    return f"{abs(round(height, _DECIMALS)):.6g}"


def noncoverage_curve(
    n: ArrayLike,
    *,
    p_range: Pair = (0, 1),
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The probability that the interval is too high, drawn upwards, and too low, drawn downwards.

    Nothing is drawn across a jump. Dashed lines mark each tail's share of α. n is at most 100,000.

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
        >>> noncoverage_curve(20).get_legend_handles_labels()[1]
        ['wilson, n = 20', 'nominal 2.5%']
    """
    with on_the_host():
        how = read_keywords(method, confidence_level, alternative)
        n = read_n(n, MAX_TRIALS)
        first, last = read_p_range(p_range)
        p, (too_high, too_low) = arcs_of(noncoverage, n, first, last, how)

    tails = _tails_to_show(how["alternative"], too_high, too_low)
    ylabel = f"P({tails[0].name})" if len(tails) == 1 else "← P(too low)      P(too high) →"
    ax = draw.axes(ax, draw.P_LABEL, ylabel)
    share = (1 - how["confidence_level"]) / len(tails)
    label = describe(how, f"n = {n}")
    width = draw.arc_width(n * (last - first))
    for name, sign, probability in tails:
        line = draw.trace(ax, p, sign * probability, style, label=label, gid=name, linewidth=width)
        draw.stripe_shared_arcs(ax, line, name, no_miss=0)
        draw.reference(ax, sign * share, f"nominal {percent(round(share, _DECIMALS))}")
        # The second tail has the first one's colour, and no entry in the legend. Matplotlib refuses
        # `color` beside its alias `c`.
        style = {key: value for key, value in style.items() if key != "c"}
        style |= {"color": line.get_color(), "label": "_the other tail"}
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=1)
    ax.yaxis.set_major_formatter(_unsigned)
    return draw.legend(ax)
