"""Matching labelled arguments, so that broadcasting by position pairs the right elements.

pandas, xarray and polars are never imported: a value can be of their types only if they are loaded.
Axes are counted from the last, as -1, -2, ..., since that is how broadcasting lines them up.

`align` is the way in. Each argument becomes a `_Labelled`, is turned to lie along the right axes
(`_axis_for`, `_is_transposed`), and is then reordered along each of them (`_matched`).
"""

import sys
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ._indexes import ABSENT, find_all, find_some, first_difference, have_same_labels, mismatch

_TYPES = (
    ("pandas", "Series"),
    ("pandas", "DataFrame"),
    ("xarray", "DataArray"),
    ("polars", "Series"),  # these have no labels, but a Series is a column of a frame
    ("polars", "DataFrame"),
)


@lru_cache(maxsize=256)
def library_of(kind: type) -> str | None:
    """Which of pandas, xarray and polars this type is from, if any."""
    for library, name in _TYPES:
        if issubclass(kind, getattr(sys.modules.get(library), name, ())):
            return library
    return None


class _Labelled(NamedTuple):
    value: Any
    axes: list[Any]  # a pandas index for each axis, or None
    is_series: bool = False  # and so free to run along any axis of the others

    def indexes(self) -> dict[int, Any]:
        """The index of each axis that has one."""
        numbered = enumerate(self.axes, start=-len(self.axes))
        return {axis: index for axis, index in numbered if index is not None}

    def taken(self, positions: np.ndarray, axis: int) -> "_Labelled":
        if np.array_equal(positions, np.arange(self.value.shape[axis])):
            return self
        from_the_first = len(self.axes) + axis  # pandas takes no negative axis
        return self._replace(value=self.value.take(positions, axis=from_the_first))

    def taken_with_gaps(self, positions: np.ndarray, axis: int) -> "_Labelled":
        """`taken`, with a masked value wherever a label is absent."""
        values = np.asarray(self.value).take(positions, axis)
        later_axes = -1 - axis
        gaps = (positions == ABSENT).reshape(-1, *[1] * later_axes)
        return self._replace(value=np.ma.array(values, mask=np.broadcast_to(gaps, values.shape)))

    def along(self, axis: int) -> "_Labelled":
        """A Series, with axes of length 1 after its own so that it runs along this one."""
        if axis == -1:
            return self
        later_axes = -1 - axis
        values = np.asarray(self.value).reshape(-1, *[1] * later_axes)
        return _Labelled(values, self.axes + [None] * later_axes)


def _matched(
    name: str,
    own: _Labelled,
    axis: int,
    earlier: tuple[str, Any],
    *,
    pick: bool = False,
    allow_gaps: bool = False,
) -> _Labelled:
    """`own` in the order of an earlier argument's labels on this axis.

    `earlier` is that argument's name and those labels.
    """
    labels = own.axes[axis]
    other, wanted = earlier
    positions = find_all(wanted, labels)
    # A single label may be meant to broadcast, and so does not pick from many.
    may_pick = pick or len(wanted) != 1 or len(labels) == 1
    if positions is not None and may_pick:
        return own.taken(positions, axis)
    if allow_gaps and (positions := find_some(wanted, labels)) is not None:
        return own.taken_with_gaps(positions, axis)
    raise mismatch(name, labels, other, wanted)


def _axis_for(name: str, series: _Labelled, other: str, grid: _Labelled) -> int:
    """The axis of `grid` that a Series runs along: that with its labels, and else the last.

    The grid has two axes or more, and is the argument that is called `other`.
    """
    (labels,) = series.axes
    size = series.value.shape[0]
    indexes = grid.indexes()
    if labels is None or not indexes:
        fitting = [axis for axis in (-2, -1) if grid.value.shape[axis] == size]
    else:
        fitting = [axis for axis, index in indexes.items() if have_same_labels(index, labels)]
        if not fitting:
            return _axis_for_partial_match(name, labels, other, grid)
        same_name = [axis for axis in fitting if indexes[axis].names == labels.names]
        if len(same_name) == 1:
            return same_name[0]
    if len(fitting) > 1 and size > 1:
        raise ValueError(
            f"{name} fits several axes of {other}. Give its index the name of one, or pass "
            f"{name}.to_numpy() for a value a column, or that with [:, None] for a value a row"
        )
    return fitting[-1] if fitting else -1


def _axis_for_partial_match(name: str, labels: Any, other: str, grid: _Labelled) -> int:
    """`_axis_for`, where no axis has just the `labels` of the Series.

    An earlier axis whose labels overlap them is taken only if the last axis cannot be meant.
    """
    indexes = grid.indexes()
    overlapping = [axis for axis, own in indexes.items() if axis != -1 and _overlap(own, labels)]
    columns = grid.value.shape[-1]
    if columns == 1:
        # A column against a Series gives every pair, which may be meant if they share no label.
        for axis, rows in indexes.items():
            if axis in overlapping or _share_text(rows, labels):
                raise ValueError(
                    f"the labels of {name} and {other} match only in part: "
                    f"{first_difference(name, labels, other, rows)}. For each row of {other} with "
                    f"each value of {name}, pass {name}.to_numpy()"
                )
    elif overlapping and columns != len(labels) and not _overlap(grid.axes[-1], labels):
        return overlapping[-1]
    return -1


def _share_text(first: Any, second: Any) -> bool:
    """Whether two indexes have a label that prints alike, as 1 and '1' do."""
    return not set(map(str, first)).isdisjoint(map(str, second))


def _overlap(first: Any, second: Any) -> bool:
    """Whether the labels of either index can be picked from the other."""
    if first is None:
        return False
    return find_all(first, second) is not None or find_all(second, first) is not None


def _is_transposed(frame: _Labelled, grid: _Labelled) -> bool:
    """Whether a frame has the labels of the grid's last two axes, but only once it is turned."""

    def matches(indexes: list[Any]) -> bool:
        pairs = zip(indexes, grid.axes[-2:], strict=True)
        return all(a is not None and b is not None and have_same_labels(a, b) for a, b in pairs)

    return matches(frame.axes[::-1]) and not matches(frame.axes)


def _dimensions(arrays: dict[str, Any], *, allow_gaps: bool) -> list[Any]:
    """The dimensions of the DataArrays, in the order in which they first appear.

    With `allow_gaps`, one that has labels may differ in size.
    """
    owners: dict[Any, str] = {}  # for each dimension, the first argument that has it
    for name, array in arrays.items():
        for dim, size in array.sizes.items():
            if size == 1 and dim not in array.coords:  # as `keepdims` leaves it, for broadcasting
                continue
            owner = owners.setdefault(dim, name)
            may_differ = allow_gaps and dim in array.coords and dim in arrays[owner].coords
            if size != arrays[owner].sizes[dim] and not may_differ:
                raise ValueError(
                    f"the arguments do not broadcast together: dimension {dim!r} has size "
                    f"{arrays[owner].sizes[dim]} in {owner} and {size} in {name}"
                )
    return list(dict.fromkeys(dim for array in arrays.values() for dim in array.dims))


def _read(name: str, value: Any, dims: list[Any]) -> _Labelled:
    """A DataArray gets one axis for each of `dims`. A list of Series is matched and stacked."""
    library = library_of(type(value))
    if library == "xarray":
        own_dims = [dim for dim in dims if dim in value.dims]
        values = value.variable.transpose(*own_dims).values
        indexes = {dim: value[dim].to_index() for dim in value.dims if dim in value.coords}
        shape = [value.sizes.get(dim, 1) for dim in dims]
        return _Labelled(values.reshape(shape), [indexes.get(dim) for dim in dims])
    if library == "polars":
        ndim = len(value.shape)
        return _Labelled(value, [None] * ndim, is_series=ndim == 1)
    if library == "pandas":
        # The name of a single column says what it holds, and is no label to match.
        is_one_column = value.shape[1:] == (1,)
        axes = [value.index, None] if is_one_column else value.axes
        return _Labelled(value, axes, is_series=value.ndim == 1)
    rows = align({f"{name}[{i}]": row for i, row in enumerate(value)}).values()
    return _Labelled(np.stack([np.asarray(row) for row in rows]), [None, value[0].index])


def unnested(value: Any) -> Any:
    """A polars Series of arrays or lists as nested lists, since its `shape` hides their axes."""
    if library_of(type(value)) != "polars" or len(value.shape) > 1 or not value.dtype.is_nested():
        return value
    array = value.to_numpy()
    return array if array.ndim > 1 else value.to_list()  # lists of any length come as objects


def is_list_of_series(value: Any) -> bool:
    if type(value) not in (list, tuple) or not value:
        return False
    return all(library_of(type(row)) == "pandas" and row.ndim == 1 for row in value)


def _labelled_names(arguments: dict[str, Any]) -> list[str]:
    return [
        name
        for name, value in arguments.items()
        if library_of(type(value)) or is_list_of_series(value)
    ]


def align(
    arguments: dict[str, Any], along: int | None = None, pick: bool = False, may_lack: str = ""
) -> dict[str, Any]:
    """The arguments, with the labelled ones arranged so that they broadcast by position.

    DataArrays become arrays with one axis for each dimension name, in the order in which the names
    first appear. The first labelled argument with several axes is the grid, and a Series runs along
    the axis of it that has its labels. Then each axis takes the labels, in their order, of the
    first argument that has labels there. Labels that cannot be matched are an error. Nothing is
    changed in place.

    Args:
        along: The axis for every Series, counted from the last, if the caller knows it.
        pick: Whether a single label picks its own from many, instead of broadcasting.
        may_lack: An argument that is masked where it lacks a label `along` that axis, or along
            any if that is None, provided that the labels are unique and that it has some of them.
    """
    names = _labelled_names(arguments)
    if not names:
        return arguments
    first = names[0]
    if len(names) == 1 and not is_list_of_series(arguments[first]):  # nothing to match it with
        return arguments | {first: unnested(arguments[first])}
    aligned, _ = align_with_labels(arguments, along, pick, may_lack)
    return aligned


def align_with_labels(
    arguments: dict[str, Any], along: int | None = None, pick: bool = False, may_lack: str = ""
) -> tuple[dict[str, Any], dict[int, Any]]:
    """`align`, and the labels of each axis that has any, counted from the last."""
    aligned = {name: unnested(value) for name, value in arguments.items()}
    names = _labelled_names(aligned)
    data_arrays = {
        name: aligned[name] for name in names if library_of(type(aligned[name])) == "xarray"
    }
    dims = _dimensions(data_arrays, allow_gaps=bool(may_lack))
    given = {name: _read(name, aligned[name], dims) for name in names}
    grid_name = next((name for name, own in given.items() if len(own.axes) > 1), None)

    first: dict[int, tuple[str, Any]] = {}  # for each axis, the first argument to label it, and how
    for name, own in given.items():
        if grid_name is not None:
            grid = given[grid_name]
            is_data_array = name in data_arrays
            if own.is_series or (is_data_array and len(dims) == 1):
                own = own.along(along or _axis_for(name, own, grid_name, grid))
            elif not is_data_array and _is_transposed(own, grid):
                own = _Labelled(own.value.T, own.axes[::-1])
        for axis in own.indexes():
            # Without a grid there is only one axis, whatever `along` calls it.
            allow_gaps = name == may_lack and (along in (None, axis) or grid_name is None)
            if axis in first:
                own = _matched(name, own, axis, first[axis], pick=pick, allow_gaps=allow_gaps)
            else:
                first[axis] = name, own.axes[axis]
        aligned[name] = own.value
    return aligned, {axis: labels for axis, (_, labels) in first.items()}


def to_grid(name: str, value: Any, rows: Any, columns: Any) -> Any:
    """`value`, arranged to broadcast against a matrix whose axes are the Series among these."""
    axes = [v.index if library_of(type(v)) == "pandas" else None for v in (rows, columns)]
    if library_of(type(value)) != "pandas" or not any(axis is not None for axis in axes):
        return value
    own = _read(name, value, [])
    grid = _Labelled(np.broadcast_to(0, (np.size(rows), np.size(columns))), axes)
    if own.is_series:
        own = own.along(_axis_for(name, own, "the matrix", grid))
    axis_names = "ns", "ps"
    for axis in own.indexes():
        if axes[axis] is not None:
            own = _matched(name, own, axis, earlier=(axis_names[axis], axes[axis]))
    return own.value
