"""The rows of a table: from columns that have labels of their own, or from labelled arguments."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core._indexes import joined, levels_of
from .._core._labels import align_with_labels, library_of, unnested
from . import pd


def frame_of(name: str, columns: Mapping[Any, Any]) -> Any:
    """Series are matched by label, and other columns follow the first. `name` is the argument's."""
    names = {key: f"{name}[{key!r}]" for key in columns}
    indexes = {names[key]: c.index for key, c in columns.items() if isinstance(c, pd.Series)}
    if not indexes:
        return pd.DataFrame(columns)
    rows, places = joined(indexes)

    def placed(name: str, column: Any) -> Any:
        if name in places:
            return column.set_axis(places[name]).reindex(range(len(rows)))
        if np.ndim(column):
            require_first_has_all(name, columns, rows)
        return column

    by_position = {key: placed(names[key], column) for key, column in columns.items()}
    return pd.DataFrame(by_position).set_axis(rows)


def require_first_has_all(name: str, columns: Mapping[Any, Any], rows: Any) -> None:
    """For a column with no labels, which follows the first of the `columns` that has them."""
    labelled = ((key, c) for key, c in columns.items() if isinstance(c, pd.Series))
    key, first = next(labelled, (None, rows))
    if len(first) < len(rows):
        (label,) = rows[len(first) :][:1].tolist()
        raise ValueError(
            f"{name} has no labels, so it follows the rows of {key!r}, but those lack the label "
            f"{label!r}. Pass {name} as a Series"
        )


def _with_labels(name: str, value: Any) -> Any:
    """A mapping has its keys for labels."""
    if not isinstance(value, Mapping):
        return unnested(value)
    items = {key: pd.Series(v) if isinstance(v, Mapping) else v for key, v in value.items()}
    has_columns = any(np.ndim(item) for item in items.values())
    return frame_of(name, items) if has_columns else pd.Series(value)


def _column_names(value: Any) -> Any:
    """Those that take no part in matching: of a polars frame, or of a frame's only column."""
    is_frame = library_of(type(value)) in ("pandas", "polars") and len(value.shape) == 2
    return pd.Index(value.columns) if is_frame else None


def matched(arguments: dict[str, Any]) -> tuple[dict[str, Any], dict[int, list[Any]]]:
    """The arguments, aligned, and for each axis from the last the indexes that may label it."""
    arguments = {name: _with_labels(name, value) for name, value in arguments.items()}
    aligned, labels = align_with_labels(arguments)
    indexes = {axis: [index] for axis, index in labels.items()}
    for names in map(_column_names, arguments.values()):
        if names is not None:
            indexes.setdefault(-1, []).append(names)
    return aligned, indexes


def flat_index(shape: tuple[int, ...], indexes: dict[int, list[Any]]) -> Any:
    """With the last axis running fastest. An axis that has no labels is numbered."""
    axes = []
    for axis, size in enumerate(shape, start=-len(shape)):
        # An index of another length is that of an argument which is broadcast along this axis.
        fitting = (index for index in indexes.get(axis, ()) if len(index) == size)
        axes.append(next(fitting, pd.RangeIndex(size)))
    if not axes:  # single numbers make one row
        return pd.RangeIndex(1)
    if len(axes) == 1:
        return axes[0]

    places = np.indices(shape).reshape(len(shape), -1)  # for each axis, that of every row
    levels = []
    for index, place in zip(axes, places, strict=True):
        levels += [level.take(place) for level in levels_of(index)]
    names = [name for index in axes for name in index.names]
    return pd.MultiIndex.from_arrays(levels, names=names)
