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
from ._settings import EVENTS, POINTWISE, Settings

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
_CHUNK_ITEM_BYTES = 8

_UNITS = {
    "b": 1,
    "kb": 1000,
    "mb": 1000**2,
    "gb": 1000**3,
    "tb": 1000**4,
    "kib": 1024,
    "mib": 1024**2,
    "gib": 1024**3,
    "tib": 1024**4,
}
_UNIT_NAMES = "B", "kB", "MB", "GB", "TB"


class Chunk(NamedTuple):
    """A block of one variable, for one method and level."""

    variable: str
    place: tuple[int, ...]  # in the grid of chunks: by method, level, n and perhaps p
    extent: tuple[slice, ...]  # along n, and along p if the variable has that dimension

    @property
    def region(self) -> tuple[Any, ...]:
        """Its index into the whole array of the variable."""
        return (*self.place[:2], *self.extent)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.extent)


def needs_table(variable: str, method: Method, alpha: np.ndarray) -> bool:
    """Whether all n + 1 intervals are needed, and not just the few that a search visits."""
    searchable = method.lower and method.is_monotone_at(alpha)
    return variable not in EVENTS or not searchable


def _longest_table(settings: Settings, variable: str) -> int:
    if any(needs_table(variable, method, 1 - settings.levels) for method in settings.methods):
        return int(np.nan_to_num(settings.n).max()) + 1
    return 1


def chunk_shape(settings: Settings, variable: str) -> tuple[int, ...]:
    entries = _longest_table(settings, variable)
    width = settings.p.size if variable in POINTWISE else 1
    points = min(_POINTS, _TERMS // math.isqrt(entries))

    wanted_rows = max(_ROWS, points // width)
    rows_whose_tables_fit = max(1, _ENTRIES // entries)
    rows = min(settings.n.size, wanted_rows, rows_whose_tables_fit)
    if variable not in POINTWISE:
        return 1, 1, rows
    columns = min(width, points // rows)
    return 1, 1, rows, columns


def _chunk(variable: str, grid: list[range], starts: tuple[int, ...]) -> Chunk:
    """The one that begins at `starts`. For each dimension, `grid` has the starts of all chunks."""
    axes = list(zip(starts, grid, strict=True))
    place = tuple(start // axis.step for start, axis in axes)
    extent = tuple(slice(start, min(start + axis.step, axis.stop)) for start, axis in axes[2:])
    return Chunk(variable, place, extent)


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
    return [
        _chunk(variable, grid, starts)
        for variable, grid in grids.items()
        for starts in itertools.product(*grid)
    ]


def in_units(size: float) -> str:
    thousands = int(math.log10(max(size, 1))) // 3
    power = min(thousands, len(_UNIT_NAMES) - 1)
    return f"{size / 1000**power:,.1f} {_UNIT_NAMES[power]}"


def _bytes_in(text: str) -> float:
    """Of text such as "500MB", or 0 if it is not a number and a unit."""
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([a-z]+)\s*", text.lower())
    if not match:
        return 0
    number, unit = match.groups()
    return float(number) * _UNITS.get(unit, 0)


def read_memory(value: Any) -> float:
    size = _bytes_in(value) if isinstance(value, str) else value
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


def _too_little_memory(memory: float, *, work: float, result: float) -> ValueError:
    """For a sweep that needs these bytes for its smallest tile and for its result."""
    installed = _installed_memory()
    limit = min(memory, installed)
    remedies = []
    if result and work <= limit:
        remedies.append("pass store= to write the result to disk")
    if result + work <= installed:
        remedies.append("raise memory=")
    source = "the budget is" if limit == memory else "this machine has"
    share = f" ({in_units(result)} of it for the result)" if result else ""
    return ValueError(
        f"this sweep needs {in_units(result + work)} of memory{share}, but {source} "
        f"{in_units(limit)}; {' or '.join(remedies) or 'make it smaller'}"
    )


def room_for_tiles(
    settings: Settings, memory: float, *, stored: bool, devices: int, hosts: int
) -> float:
    """The bytes of the budget that are left for a tile. Raises if the smallest does not fit."""
    largest_chunk = max(math.prod(chunk_shape(settings, name)) for name in settings.variables)
    table = _ENTRY_BYTES * max(_longest_table(settings, name) for name in settings.variables)
    result = 0 if stored else result_bytes(settings)

    # Each further host sends a chunk, which can be padded to twice its size.
    copies = _CHUNK_COPIES + 2 * (hosts - 1)
    # Devices hold tables of one size, so each further device can add the longest as padding.
    padding = (devices - 1) * table
    held = copies * largest_chunk * _CHUNK_ITEM_BYTES + padding

    smallest_tile = table + min(settings.p.size + 1, _FEWEST_COLUMNS) * _POINT_BYTES
    most_scratch = _SCRATCH_BYTES * devices
    work = held + smallest_tile + min(_SCRATCH_SHARE * smallest_tile, most_scratch)
    limit = min(memory, _installed_memory())
    if result + work > limit:
        raise _too_little_memory(memory, work=work, result=result)

    # The rest is for a tile and its scratch, which is a multiple of the tile up to its cap.
    left = limit - result - held
    return max(left / (1 + _SCRATCH_SHARE), left - most_scratch)


def scratch_for(room: float) -> float:
    """The bytes that `room_for_tiles` has set aside on each device, beside this room."""
    return min(_SCRATCH_SHARE * room, _SCRATCH_BYTES)


def tiles(
    n: np.ndarray, width: int, tabled: bool, room: float, cost: float = 0
) -> Iterator[tuple[slice, slice]]:
    """Rows and columns that cover an n by `width` block, each pair within `room` bytes.

    With the `cost` of a limit, that includes the scratch memory of a dense search.
    """
    point_bytes = _POINT_BYTES + int(_DENSE_BYTES * cost)
    table_bytes = (n + 1) * _ENTRY_BYTES * tabled
    # As many columns as fit beside the longest table, and then as many rows as fit at that width.
    columns_that_fit = int(room - table_bytes.max()) // point_bytes
    columns = max(min(width, columns_that_fit), 1)
    bytes_through_row = np.cumsum(table_bytes + columns * point_bytes)

    start = 0
    while start < n.size:
        bytes_before = bytes_through_row[start - 1] if start else 0
        stop = int(np.searchsorted(bytes_through_row, room + bytes_before, side="right"))
        stop = max(stop, start + 1)
        for left in range(0, width, columns):
            yield slice(start, stop), slice(left, left + columns)
        start = stop
