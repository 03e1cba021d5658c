"""Cutting a sweep into chunks, which are saved, and chunks into tiles, which fit in memory.

Chunks depend on the settings alone, so a run can resume with any budget on any devices.
"""

import itertools
import math
import numbers
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._intervals._method import Method
from ._settings import POINTWISE, Settings

MAX_CHUNKS = 10**6

# These bound a chunk, and so the work that a kill can cost. They are part of the store format.
_POINTS = 2**20
_ROWS = 1024  # the fewest, where there are so many and their tables fit
_ENTRIES = 2**22  # intervals in its tables
_TERMS = 2**26  # points times √n, since a sum over outcomes has some multiple of √n terms

# Bytes in use at the peak, as measured on CPU in float64, which covers float32.
_POINT_BYTES = 160
_ENTRY_BYTES = 480
_DENSE_BYTES = 1000  # for each point and each beta quantile in a limit, as compiled for a GPU
_FEWEST_COLUMNS = 256  # of a tile
_SCRATCH_SHARE = 2  # a kernel's temporaries, relative to its tile,
_SCRATCH_BYTES = 2e8  # up to this much a device, since it works on a large tile in blocks
_CHUNK_COPIES = 4  # the chunk itself, and the buffers that send, compress and write it

_UNITS = {"b": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", 1)
    for suffix, base in (("b", 1000), ("ib", 1024))
}


class Chunk(NamedTuple):
    """A block of one variable, for one method and level."""

    variable: str
    place: tuple[int, ...]  # in the grid of chunks
    extent: tuple[slice, ...]  # along n, and along p if the variable has that dimension

    @property
    def region(self) -> tuple[Any, ...]:
        return (*self.place[:2], *self.extent)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.extent)


def needs_table(variable: str, method: Method, alpha: np.ndarray) -> bool:
    """Whether all n + 1 intervals are needed, and not just the few that a search visits."""
    searchable = method.lower and method.is_monotone_at(alpha)
    return variable != "coverage" or not searchable


def _longest_table(settings: Settings, variable: str) -> int:
    if any(needs_table(variable, method, 1 - settings.levels) for method in settings.methods):
        return int(np.nan_to_num(settings.n).max()) + 1
    return 1


def chunk_shape(settings: Settings, variable: str) -> tuple[int, ...]:
    entries = _longest_table(settings, variable)
    width = settings.p.size if variable in POINTWISE else 1
    points = min(_POINTS, _TERMS // math.isqrt(entries))
    rows = min(settings.n.size, max(_ROWS, points // width), max(1, _ENTRIES // entries))
    return (1, 1, rows, min(width, points // rows))[: len(settings.shape(variable))]


def chunks(settings: Settings) -> list[Chunk]:
    """Every chunk, in the order of work. Neighbours cost about the same, so hosts keep in step."""
    grids = {}
    for variable in settings.variables:
        sides = zip(settings.shape(variable), chunk_shape(settings, variable), strict=True)
        grids[variable] = [range(0, size, step) for size, step in sides]
    count = sum(math.prod(map(len, grid)) for grid in grids.values())
    if count > MAX_CHUNKS:
        raise ValueError(
            f"this sweep has {count:,} chunks, and the limit is {MAX_CHUNKS:,}; "
            "take fewer or smaller n, or fewer p, levels, methods or variables"
        )

    def chunk(variable: str, starts: tuple[int, ...]) -> Chunk:
        axes = list(zip(starts, grids[variable], strict=True))
        extent = (slice(start, min(start + axis.step, axis.stop)) for start, axis in axes[2:])
        return Chunk(variable, tuple(start // axis.step for start, axis in axes), tuple(extent))

    return [
        chunk(name, starts) for name, grid in grids.items() for starts in itertools.product(*grid)
    ]


def in_units(size: float) -> str:
    power = min(4, int(math.log10(max(size, 1))) // 3)
    return f"{size / 1000**power:,.1f} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def read_memory(value: Any) -> float:
    size = value
    if isinstance(value, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([a-z]+)\s*", value.lower())
        size = float(match[1]) * _UNITS.get(match[2], 0) if match else 0
    if isinstance(size, numbers.Real) and 0 < float(size) < math.inf:
        return float(size)
    raise ValueError(
        f"memory = {value!r}: memory must be a positive number of bytes, or text such as '500MB'"
    )


def result_bytes(settings: Settings) -> int:
    values = sum(math.prod(settings.shape(variable)) for variable in settings.variables)
    return values * settings.dtype.itemsize


def _installed_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return math.inf


def room_for_tiles(
    settings: Settings, memory: float, *, stored: bool, devices: int, hosts: int
) -> float:
    """The bytes of the budget that are left for a tile. Raises if the smallest does not fit."""
    largest = max(math.prod(chunk_shape(settings, name)) for name in settings.variables)
    table = _ENTRY_BYTES * max(_longest_table(settings, name) for name in settings.variables)
    result = 0 if stored else result_bytes(settings)
    # Devices hold tables of one size, so each further device can add the longest as padding.
    held = (_CHUNK_COPIES + 2 * (hosts - 1)) * largest * 8 + (devices - 1) * table
    tile, scratch = (
        table + min(settings.p.size + 1, _FEWEST_COLUMNS) * _POINT_BYTES,
        _SCRATCH_BYTES * devices,
    )
    least = held + tile + min(_SCRATCH_SHARE * tile, scratch)
    limit = min(memory, _installed_memory())
    if result + least <= limit:
        left = limit - result - held
        return max(left / (1 + _SCRATCH_SHARE), left - scratch)

    source = "the budget is" if limit == memory else "this machine has"
    remedies = ["pass store= to write the result to disk"] if result and least <= limit else []
    remedies += ["raise memory="] if result + least <= _installed_memory() else []
    share = f" ({in_units(result)} of it for the result)" if result else ""
    raise ValueError(
        f"this sweep needs {in_units(result + least)} of memory{share}, but {source} "
        f"{in_units(limit)}; {' or '.join(remedies) or 'make it smaller'}"
    )


def scratch_for(room: float) -> float:
    """The bytes that `room_for_tiles` has set aside on each device, beside this room."""
    return min(_SCRATCH_SHARE * room, _SCRATCH_BYTES)


def tiles(
    n: np.ndarray, width: int, tabled: bool, room: float, cost: float = 0
) -> Iterator[tuple[slice, slice]]:
    """Rows and columns that cover an n by `width` block, each pair within `room` bytes.

    With the `cost` of a limit, that includes the scratch memory of a dense search.
    """
    point = _POINT_BYTES + int(_DENSE_BYTES * cost)
    tables = (n + 1) * _ENTRY_BYTES * tabled
    step = max(min(width, int(room - tables.max()) // point), 1)
    ends, start = np.cumsum(tables + step * point), 0
    while start < n.size:
        stop = int(np.searchsorted(ends, room + (ends[start - 1] if start else 0), side="right"))
        stop = max(stop, start + 1)
        for left in range(0, width, step):
            yield slice(start, stop), slice(left, left + step)
        start = stop
