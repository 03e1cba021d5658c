"""The greatest expected length over p."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from .._core._outcomes import Outcomes
from .._core._prob import Prob
from .._coverage._expectation import from_table
from .._coverage._statistics import ALL_BUT_EPS, LENGTH
from .._execution import AnyArray, xp
from .._intervals._method import Method
from ..special._elementary import critical_value

CENTRAL_FROM = 1024
_WIGGLE = 2  # over n: lengths keep this close to a smooth curve


def _highest(lengths: Callable[[Any], Any], grid: np.ndarray) -> tuple[Array, Array]:
    """For each row of `lengths(angles)`, its greatest value over the grid's range, and the p there.

    In the angle arcsin √p, expected length is smooth on the scale 1/(2√n). A grid 2.5 times as
    fine finds every peak, and the highest few are then narrowed down.
    """
    values = lengths(grid[None, None])[:, 0]
    around = xp.pad(values, ((0, 0), (1, 1)), mode="reflect")
    peaks = xp.where((values >= around[:, :-2]) & (values >= around[:, 2:]), values, -1)
    angle = xp.take(grid, xp.argsort(-peaks, axis=1)[:, :8])
    for spacing in (grid[1] - grid[0]) / 4.0 ** np.arange(1, 8):
        angles = xp.clip(angle[..., None] + spacing * np.arange(-4, 5), grid[0], grid[-1])
        values = lengths(angles)
        angle = xp.take_along_axis(angles, values.argmax(-1)[..., None], -1)[..., 0]
    best = values.max(-1).argmax(-1)[:, None]
    return values.max((1, 2)), xp.sin(xp.take_along_axis(angle, best, 1)[:, 0]) ** 2


def worst_length(method: Method, rows: Outcomes, alpha: AnyArray) -> tuple[Array, Array]:
    """For each row, the greatest expected length over p, and where it is reached."""
    columns = LENGTH.columns(method.table(rows, alpha))
    row, n = np.arange(rows.trials.size)[:, None, None], rows.trials[:, None, None]

    def lengths(angle: Any) -> Any:
        return from_table(
            LENGTH, rows, columns, row, n, Prob(xp.sin(angle) ** 2, xp.cos(angle) ** 2)
        )

    points = 8 * math.ceil(math.sqrt(rows.trials.max())) + 9
    return _highest(lengths, np.linspace(0, math.pi / 2, points))


def peaks_centrally(method: Method) -> bool:
    """Whether, from n = `CENTRAL_FROM`, its lengths keep close to a multiple of √(p(1 - p)/n)."""
    return bool(method.lower) and method.is_symmetric and method.monotone


def _central_lengths(method: Method, alpha: AnyArray, x: Any, n: Any) -> np.ndarray:
    return np.asarray(LENGTH.columns(method.limits(np.clip(x, 0, n), n, alpha)))


def _central_reach(alpha: AnyArray, n: Any) -> Any:
    """How far from ½ the worst p can be. The smooth curve has fallen by 2 z reach²/√n there."""
    return np.minimum(np.sqrt(_WIGGLE / (critical_value(alpha / 2) * np.sqrt(n))), 0.5)


def worst_central_length(method: Method, alpha: AnyArray, n: float) -> tuple[float, float]:
    """`worst_length` for one n of a method that `peaks_centrally`, from the central outcomes.

    It makes a search for a width of 0.002 five times as fast.
    """
    least, reach = 0.5 - _central_reach(alpha, n), math.ceil(ALL_BUT_EPS * math.sqrt(n))
    x = np.arange(max(math.floor(n * least) - reach - 1, 0), n // 2 + 1)
    half = _central_lengths(method, alpha, x, np.float64(n))
    table, offsets = np.r_[half, half[::-1][int(n + 1) % 2 :]], np.arange(-reach, reach + 1)
    k = x[0] + np.arange(table.size)
    log_choose = np.r_[0, np.log((n - k[:-1]) / (k[:-1] + 1)).cumsum()]

    def length(angle: float) -> float:
        index = int(n * math.sin(angle) ** 2 - x[0]) + offsets
        index = index[(index >= 0) & (index < table.size)]
        logs = log_choose[index] + 2 * math.log(max(math.tan(angle), 1e-150)) * (index - index[0])
        weights = np.exp(logs - logs.max())
        return weights @ table[index] / weights.sum()

    first = math.asin(math.sqrt(least))
    grid = np.linspace(first, math.pi / 4, 9 + math.ceil(5 * math.sqrt(n) * (math.pi / 4 - first)))
    (value,), (p,) = _highest(np.vectorize(length), grid)
    return float(value), float(p)


def likely_worst_p(method: Method, alpha: AnyArray, ns: np.ndarray) -> np.ndarray:
    """A guess at where `worst_central_length` is reached, from four outcomes a deviation."""
    if not ns.size:
        return ns
    n, weights = ns[:, None], np.exp(-((np.arange(-16, 17) / 4) ** 2) / 2)
    # Teeth are far lower than their bound, and this guess need not be sure.
    count = math.ceil(4 * math.sqrt(n.max()) * _central_reach(alpha, n.max()))
    x = np.round(n / 2 - np.sqrt(n) / 8 * np.arange(-16, count + 17))
    lengths = _central_lengths(method, alpha, x, n)
    smoothed = np.lib.stride_tricks.sliding_window_view(lengths, weights.size, 1) @ weights
    return np.maximum(0.5 - smoothed.argmax(1) / (8 * np.sqrt(ns)), 0)
