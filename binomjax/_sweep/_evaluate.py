"""Computing one chunk, tile by tile."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .._coverage._extremes import extremum
from .._coverage._means import mean_coverage, mean_length
from .._coverage._pointwise import coverage_matrix, expected_length
from .._intervals._method import Method
from ._devices import on_devices
from ._plan import Chunk, needs_table, tiles
from ._settings import POINTWISE, Settings


def _on_one_device(
    settings: Settings, variable: str, method: Method, level: float, n: np.ndarray, p: np.ndarray
) -> Any:
    how = {"method": method, "confidence_level": level, "alternative": settings.alternative}
    if variable == "coverage":
        return coverage_matrix(n, p, **how)
    if variable == "expected_length":
        return expected_length(n[:, None], p, **how)
    if variable == "coefficient":
        user = "confidence_coefficient"
        return extremum(user, n, settings.p_range, *how.values(), strict=False).value
    mean = mean_coverage if variable == "mean_coverage" else mean_length
    return mean(n, prior=settings.prior, **how)


def evaluate(settings: Settings, chunk: Chunk, devices: Sequence[Any], room: float) -> np.ndarray:
    variable, method = chunk.variable, settings.methods[chunk.place[0]]
    level, n = settings.levels[chunk.place[1]], settings.n[chunk.extent[0]]
    # A variable without p is handled as a single column.
    p = settings.p[chunk.extent[1]] if variable in POINTWISE else np.zeros(1)
    values = np.full((n.size, p.size), np.nan, settings.dtype)
    rows, columns = np.flatnonzero(n > 0), np.flatnonzero(~np.isnan(p))
    if not rows.size or not columns.size or np.isnan(level):
        return values.reshape(chunk.shape)

    tabled = needs_table(variable, method, np.asarray(1 - level))
    for down, across in tiles(n[rows], columns.size, tabled, room):
        i, j = rows[down], columns[across]
        job = settings, variable, method, level, n[i], p[j]
        with jax.default_device(devices[0]):
            tile = on_devices(devices, *job) if len(devices) > 1 else _on_one_device(*job)
        values[np.ix_(i, j)] = np.asarray(tile).reshape(i.size, j.size)
    return values.reshape(chunk.shape)
