"""Printing rows, as a table or as JSON."""

import json
import math
from collections.abc import Sequence
from typing import Any

Row = dict[str, Any]


def _cell(value: str | float | None, column: str) -> str:
    if value is None or isinstance(value, str):
        return value or "n/a"
    if isinstance(value, int):
        return str(value)
    if (
        column in ("low", "high", "power", "size") and 0 < min(value, 1 - value) < 5e-5
    ):  # would print as 0 or 1
        return f"{value:.4e}" if value < 0.5 else f"{value:.{3 - int(math.log10(1 - value))}f}"
    return f"{value:.4f}"


def print_table(rows: Sequence[Row], columns: Sequence[str]) -> None:
    lines = [list(columns), *([_cell(row[key], key) for key in columns] for row in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *cells in lines:
        print(name.ljust(first), *map(str.rjust, cells, widths), sep="  ")


def print_json(rows: Row | Sequence[Row]) -> None:
    print(json.dumps(rows, indent=2))
