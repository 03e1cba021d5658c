"""The two ways to miss, against p."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .. import noncoverage
from .._core._types import Alternative, ArrayLike, MethodLike, Pair
from .._execution import float64
from . import _drawing as draw
from ._outline import arcs_of
from ._settings import MAX_TRIALS, describe, percent, read_how, read_n, read_p_range

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        method: A name in `METHODS`, `bayes(...)`, or a function `f(x, n, alpha) -> (low, high)`.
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
    with float64():
        how, n = read_how(method, confidence_level, alternative), read_n(n, MAX_TRIALS)
        first, last = read_p_range(p_range)
        p, (too_high, too_low) = arcs_of(noncoverage, n, first, last, how)

    # An interval that reaches 1 is never too low, and one that reaches 0 is never too high.
    sides = {"greater": ("too high", 1, too_high), "less": ("too low", -1, too_low)}
    shown = [tail for side, tail in sides.items() if how["alternative"] in (side, "two-sided")]
    title = f"P({shown[0][0]})" if len(shown) == 1 else "← P(too low)      P(too high) →"
    ax, share = draw.axes(ax, draw.P_LABEL, title), (1 - how["confidence_level"]) / len(shown)
    label, width = describe(how, f"n = {n}"), 1.4 if n * (last - first) <= 200 else 0.8
    for name, sign, tail in shown:
        line = draw.trace(ax, p, sign * tail, style, label=label, gid=name, linewidth=width)
        draw.stripe_shared_arcs(ax, line, name, no_miss=0)
        draw.reference(ax, sign * share, f"nominal {percent(round(share, 14))}")
        style = {key: value for key, value in style.items() if key != "c"}
        style |= {"color": line.get_color(), "label": "_the other tail"}
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=1)
    ax.yaxis.set_major_formatter(lambda height, _: f"{abs(round(height, 14)):.6g}")
    return draw.legend(ax)
