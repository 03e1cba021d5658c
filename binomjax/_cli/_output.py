"""Printing rows, as a table or as JSON."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

Row = dict[str, Any]

STRICT = "strict"
"""The value of `args.json` for `--strict-json`."""


def _cell(value: str | float | None, column: str) -> str:
    if value is None or isinstance(value, str):
        return value or "n/a"
    if isinstance(value, int):
        return str(value)
    gap = min(abs(value), abs(1 - abs(value)))
    if column in ("low", "high", "power", "size", "pvalue") and 0 < gap < 5e-5:  # not 0 or ±1
        return f"{value:.4e}" if abs(value) < 0.5 else f"{value:.{3 - int(math.log10(gap))}f}"
    return f"{value:.4f}"


def print_table(rows: Sequence[Row], columns: Sequence[str]) -> None:
    lines = [list(columns), *([_cell(row[key], key) for key in columns] for row in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *cells in lines:
        print(name.ljust(first), *map(str.rjust, cells, widths), sep="  ")


def print_json(rows: Row | Sequence[Row], style: bool | str) -> None:
    """JSON has no infinity. Most readers take a number this large for one, but some refuse it."""
    text = json.dumps(rows, indent=2)
    if style == STRICT:
        print(re.sub(r": (-?Infinity|NaN)", ": null", text))
    else:
        print(text.replace(": Infinity", ": 1e999"))
