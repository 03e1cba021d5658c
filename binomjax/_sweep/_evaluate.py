"""Computing one chunk, tile by tile."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._execution import call_settings, is_accelerator, outside_transformations, runs_on_cpu
from ._devices import on_devices
from ._plan import Chunk, needs_table, scratch_for, tiles
from ._settings import POINTWISE, Settings


def evaluate(settings: Settings, chunk: Chunk, devices: Sequence[Any], room: float) -> np.ndarray:
    """The chunk's values, which are NaN wherever n is 0 or an argument is missing."""
    variable = chunk.variable
    method_index, level_index = chunk.place[:2]
    method = settings.methods[method_index]
    level = settings.levels[level_index]
    n = settings.n[chunk.extent[0]]
    # A variable without p is handled as a single column.
    p = settings.p[chunk.extent[1]] if variable in POINTWISE else np.zeros(1)

    values = np.full((n.size, p.size), np.nan, settings.dtype)
    rows = np.flatnonzero(n > 0)
    columns = np.flatnonzero(~np.isnan(p))
    if not rows.size or not columns.size or np.isnan(level):
        return values.reshape(chunk.shape)

    tabled = needs_table(variable, method, np.asarray(1 - level))
    as_one_call = call_settings("sweep", device=devices[0], scratch=scratch_for(room))
    with outside_transformations(), as_one_call:
        on_cpu = runs_on_cpu()
        if on_cpu and is_accelerator(devices[0]):  # it has no float64, so the host works
            devices = devices[:1]
        # Sharded work on accelerators is not cut into chunks, so there a tile bounds its scratch.
        shards_on_accelerators = not on_cpu and len(devices) > 1
        cost = max(method.cost, 1) if shards_on_accelerators else 0
        for down, across in tiles(n[rows], columns.size, tabled, room, cost):
            i = rows[down]
            j = columns[across]
            tile = on_devices(devices, settings, variable, method, level, n[i], p[j])
            values[np.ix_(i, j)] = tile.reshape(i.size, j.size)
    return values.reshape(chunk.shape)
