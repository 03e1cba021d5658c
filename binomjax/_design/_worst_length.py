"""The greatest expected length over p."""

import math
from typing import Any

import numpy as np
from jax import Array

from .._coverage._expectation import from_table
from .._coverage._pointwise import LENGTH
from .._execution import Checked, xp
from .._intervals._method import Method
from .._layout import Layout, Row
from .._prob import Prob


def worst_length(method: Method, rows: Layout, alpha: Checked) -> tuple[Array, Array]:
    """For each row, the greatest expected length over p, and where it is reached.

    In the angle arcsin √p, expected length is smooth on the scale 1/(2√n). A grid 2.5 times as
    fine finds every peak, and the highest few are then narrowed down.
    """
    columns = LENGTH.columns(method.table(rows, alpha))
    row = Row(np.arange(rows.trials.size)[:, None, None], rows.trials[:, None, None])

    def lengths(angle: Any) -> Any:
        return from_table(LENGTH, rows, columns, row, Prob(xp.sin(angle) ** 2, xp.cos(angle) ** 2))

    grid = np.linspace(0, math.pi / 2, 8 * math.ceil(math.sqrt(rows.trials.max())) + 9)
    values = lengths(grid[None, None])[:, 0]
    around = xp.pad(values, ((0, 0), (1, 1)), mode="reflect")
    peaks = xp.where((values >= around[:, :-2]) & (values >= around[:, 2:]), values, -1)
    angle = xp.take(grid, xp.argsort(-peaks, axis=1)[:, :8])
    for spacing in grid[1] / 4.0 ** np.arange(1, 8):
        angles = xp.clip(angle[..., None] + spacing * np.arange(-4, 5), 0, math.pi / 2)
        values = lengths(angles)
        angle = xp.take_along_axis(angles, values.argmax(-1)[..., None], -1)[..., 0]
    best = values.max(-1).argmax(-1)[:, None]
    return values.max((1, 2)), xp.sin(xp.take_along_axis(angle, best, 1)[:, 0]) ** 2
