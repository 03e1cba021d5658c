"""Matching labelled arguments, so that broadcasting by position pairs the right elements.

No library of tables is imported: a value can be of their types only if they are loaded.
"""

import sys
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ._warnings import warn

_TYPES = (
    ("pandas", "Series"),
    ("pandas", "DataFrame"),
    ("xarray", "DataArray"),
    ("polars", "Series"),  # these have no labels, but a Series is a column of a frame
    ("polars", "DataFrame"),
)


@lru_cache(maxsize=256)
def library_of(kind: type) -> str | None:
    """The library of tables that this type is from, if any."""
    for library, name in _TYPES:
        if issubclass(kind, getattr(sys.modules.get(library), name, ())):
            return library
    return None


class _Labelled(NamedTuple):
    value: Any
    axes: list[Any]  # a pandas index for each axis, or None
    is_series: bool = False  # and so free to run along any axis of the others

    def taken(self, positions: np.ndarray, axis: int) -> "_Labelled":
        if np.array_equal(positions, np.arange(self.value.shape[axis])):
            return self
        return self._replace(value=self.value.take(positions, axis=len(self.axes) + axis))

    def with_gaps(self, places: np.ndarray, axis: int) -> "_Labelled":
        """`taken`, with a masked value at each place of -1."""
        values = np.asarray(self.value).take(places, axis)
        gaps = (places < 0).reshape(-1, *[1] * (-1 - axis))
        return self._replace(value=np.ma.array(values, mask=np.broadcast_to(gaps, values.shape)))

    def along(self, axis: int) -> "_Labelled":
        if axis == -1:
            return self
        extra = -1 - axis
        return _Labelled(
            np.asarray(self.value).reshape(-1, *[1] * extra), self.axes + [None] * extra
        )


def levels_of(index: Any) -> list[Any]:
    """The values of each level of a pandas index, by position, though a name may be a number."""
    unnamed = index.set_names([None] * index.nlevels)
    return [unnamed.get_level_values(level) for level in range(index.nlevels)]


def _with_levels_of(wanted: Any, given: Any) -> Any:
    """`wanted` with the levels that `given` has, in its order: by name, or else by position."""
    names, own = list(given.names), list(wanted.names)
    shared = [name for name in names if name is not None and own.count(name) == 1]
    if wanted.nlevels == 1 or len(set(shared)) < len(shared):
        return wanted
    if len(shared) < len(names) and len(own) != len(names):
        return wanted
    rest = (level for level, name in enumerate(own) if name not in shared)
    order = [own.index(name) if name in shared else next(rest) for name in names]
    if order == list(range(wanted.nlevels)):
        return wanted
    every = levels_of(wanted)
    levels = [every[level] for level in order]
    return type(wanted).from_arrays(levels) if len(levels) > 1 else levels[0]


def _places(wanted: Any, given: Any) -> np.ndarray | None:
    """Where the labels of one pandas index are in another, with -1 for one that is not there.

    It is None if one is there twice. Equal indexes always match, and so do two missing labels.
    """
    wanted = _with_levels_of(wanted, given)
    if wanted.nlevels != given.nlevels:
        wanted, given = (i.to_flat_index() if i.nlevels > 1 else i for i in (wanted, given))
    if wanted.equals(given) or not len(wanted):
        return np.arange(len(wanted))
    both = [
        given.get_level_values(i).append(wanted.get_level_values(i)) for i in range(given.nlevels)
    ]
    try:
        codes = np.array([level.factorize()[0] for level in both])
    except TypeError:  # labels that cannot be hashed, such as lists
        return None
    _, first, key = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    theirs, ours = np.split(key.ravel(), [len(given)])
    times_given = np.bincount(theirs, minlength=first.size)[ours]
    return None if (times_given > 1).any() else np.where(times_given == 1, first[ours], -1)


def _positions(wanted: Any, given: Any) -> np.ndarray | None:
    """`_places`, or None unless each label is there."""
    places = _places(wanted, given)
    return None if places is None or (places < 0).any() else places


def _partial_match(wanted: Any, given: Any) -> np.ndarray | None:
    """`_places`, or None unless the labels are unique and some are shared."""
    places = _places(wanted, given)
    if places is None or not (places >= 0).any():
        return None
    return places if wanted.is_unique and given.is_unique else None


def have_same_labels(first: Any, second: Any) -> bool:
    return len(first) == len(second) and _positions(first, second) is not None


def _matched(
    name: str, own: _Labelled, axis: int, earlier: dict[str, Any], pick: bool, gaps: bool = False
) -> _Labelled:
    """`own` in the order of an `earlier` argument's labels on this axis. New labels join those."""
    labels = own.axes[axis]
    for wanted in earlier.values():
        positions = _positions(wanted, labels)
        # A single label may be meant to broadcast, and so does not pick from many.
        if positions is not None and (pick or len(wanted) != 1 or len(labels) == 1):
            return own.taken(positions, axis)
        if gaps and (places := _partial_match(wanted, labels)) is not None:
            return own.with_gaps(places, axis)
    for other, wanted in list(earlier.items())[:1]:
        differ = f"the labels of {name} do not match those of {other}"
        sample = f"({list(labels[:4])} against {list(wanted[:4])})"
        cause = "some are missing" if labels.is_unique else "some are missing or repeated"
        if len(wanted) != len(labels) and 1 not in (len(wanted), len(labels)):
            raise ValueError(
                f"the arguments do not broadcast together: {differ} {sample}, as {cause}, and "
                f"there are {len(labels)} against {len(wanted)}"
            )
        warn(f"{differ} {sample}, so they are paired by position; use .to_numpy() if that is meant")
    earlier[name] = labels
    return own


def _axis_for(name: str, series: _Labelled, other: str, table: _Labelled) -> int:
    """The axis of a table that a Series runs along: that with its labels, and else the last."""
    (labels,), size = series.axes, series.value.shape[0]
    axes = dict(enumerate(table.axes, -len(table.axes)))
    sizes = dict(enumerate(table.value.shape, -len(table.axes)))
    if labels is None or not any(own is not None for own in table.axes):
        fits = [axis for axis in (-2, -1) if sizes[axis] == size]
        named = []
    else:
        known = {axis: own for axis, own in axes.items() if own is not None}
        fits = [axis for axis, own in known.items() if have_same_labels(own, labels)]
        named = [axis for axis in fits if known[axis].names == labels.names]
        partly = [axis for axis, own in known.items() if _overlap(own, labels) and axis != -1]
        if not fits and sizes[-1] == 1:
            if partly or any(set(map(str, own)) & set(map(str, labels)) for own in known.values()):
                warn(f"the labels of {name} and {other} match only in part, so each row meets each")
        elif partly and not fits and sizes[-1] != size and not _overlap(axes[-1], labels):
            return partly[-1]
    if len(fits) > 1 and len(named) != 1 and size > 1:
        warn(f"{name} fits several axes of {other} and goes along the last; name or reshape them")
    return (named if len(named) == 1 else fits or [-1])[-1]


def _overlap(first: Any, second: Any) -> bool:
    """Whether the labels of either index can be picked from the other."""
    if first is None:
        return False
    return _positions(first, second) is not None or _positions(second, first) is not None


def _is_transposed(frame: _Labelled, table: _Labelled) -> bool:
    def same(pairs: Any) -> int:
        return sum(a is not None and b is not None and have_same_labels(a, b) for a, b in pairs)

    straight, crossed = (zip(frame.axes[::s], table.axes[-2:], strict=True) for s in (1, -1))
    return same(crossed) == 2 and same(straight) < 2


def _dimensions(arrays: dict[str, Any], gaps: bool) -> list[Any]:
    """The dimensions of the DataArrays, in the order in which they first appear.

    With `gaps`, one that has labels may differ in size.
    """
    owners: dict[Any, str] = {}
    for name, array in arrays.items():
        for dim, size in array.sizes.items():
            if size == 1 and dim not in array.coords:  # as `keepdims` leaves it, for broadcasting
                continue
            owner = owners.setdefault(dim, name)
            may_differ = gaps and dim in array.coords and dim in arrays[owner].coords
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
        values = value.variable.transpose(*(dim for dim in dims if dim in value.dims)).values
        indexes = {dim: value[dim].to_index() for dim in value.dims if dim in value.coords}
        shape = [value.sizes.get(dim, 1) for dim in dims]
        return _Labelled(values.reshape(shape), [*map(indexes.get, dims)])
    if library == "polars":
        return _Labelled(value, [None] * len(value.shape), len(value.shape) == 1)
    if library == "pandas":
        # The name of a single column says what it holds, and is no label to match.
        axes = [value.index, None] if value.shape[1:] == (1,) else value.axes
        return _Labelled(value, axes, value.ndim == 1)
    rows = align({f"{name}[{i}]": row for i, row in enumerate(value)}).values()
    return _Labelled(np.stack([np.asarray(row) for row in rows]), [None, value[0].index])


def unnested(value: Any) -> Any:
    """A polars Series of arrays or lists as nested lists, since its `shape` hides their axes."""
    if library_of(type(value)) != "polars" or len(value.shape) > 1 or not value.dtype.is_nested():
        return value
    array = value.to_numpy()
    return array if array.ndim > 1 else value.to_list()


def is_list_of_series(value: Any) -> bool:
    if type(value) not in (list, tuple) or not value:
        return False
    return all(library_of(type(row)) == "pandas" and row.ndim == 1 for row in value)


def _labelled_names(arguments: dict[str, Any]) -> list[str]:
    return [k for k, v in arguments.items() if library_of(type(v)) or is_list_of_series(v)]


def align(
    arguments: dict[str, Any], along: int | None = None, pick: bool = False, may_lack: str = ""
) -> dict[str, Any]:
    """The arguments, with the labelled ones arranged so that they broadcast by position.

    DataArrays become arrays with one axis for each dimension name, in the order in which the names
    first appear. A Series runs along the axis of the first table that has its labels. Then each
    axis takes the labels, in their order, of the first argument that has labels there. Those that
    cannot be matched go by position, with a warning. Nothing is changed in place.

    Args:
        along: The axis for every Series, counted from the last, if the caller knows it.
        pick: Whether a single label picks its own from many, instead of broadcasting.
        may_lack: An argument that is masked where it lacks a label `along` that axis, or along
            any if that is None, provided that the labels are unique and that it has some of them.
    """
    names = _labelled_names(arguments)
    if not names:
        return arguments
    if len(names) == 1 and not is_list_of_series(arguments[names[0]]):
        return arguments | {names[0]: unnested(arguments[names[0]])}
    return align_with_labels(arguments, along, pick, may_lack)[0]


def align_with_labels(
    arguments: dict[str, Any], along: int | None = None, pick: bool = False, may_lack: str = ""
) -> tuple[dict[str, Any], dict[int, list[Any]]]:
    """`align`, and for each axis from the last the indexes that it met, in order of precedence."""
    aligned = {name: unnested(value) for name, value in arguments.items()}
    names = _labelled_names(aligned)
    arrays = {k: aligned[k] for k in names if library_of(type(aligned[k])) == "xarray"}
    dims = _dimensions(arrays, gaps=bool(may_lack))
    given = {name: _read(name, aligned[name], dims) for name in names}
    first = next(((name, own) for name, own in given.items() if len(own.axes) > 1), None)
    earlier: dict[int, dict[str, Any]] = {}
    for name, own in given.items():
        is_series = own.is_series or (name in arrays and len(dims) == 1)
        if is_series and first:
            own = own.along(along or _axis_for(name, own, *first))
        elif first and name not in arrays and _is_transposed(own, first[1]):
            own = _Labelled(own.value.T, own.axes[::-1])
        for axis, labels in enumerate(own.axes, -len(own.axes)):
            if labels is not None:
                gaps = name == may_lack and (along in (None, axis) or not first)
                own = _matched(name, own, axis, earlier.setdefault(axis, {}), pick, gaps)
        aligned[name] = own.value
    return aligned, {axis: list(indexes.values()) for axis, indexes in earlier.items()}


def to_grid(name: str, value: Any, rows: Any, columns: Any) -> Any:
    """`value`, arranged to broadcast against a matrix whose axes are the Series among these."""
    axes = [v.index if library_of(type(v)) == "pandas" else None for v in (rows, columns)]
    if library_of(type(value)) != "pandas" or not any(axis is not None for axis in axes):
        return value
    own = _read(name, value, [])
    grid = _Labelled(np.broadcast_to(0, (np.size(rows), np.size(columns))), axes)
    own = own.along(_axis_for(name, own, "the matrix", grid)) if own.is_series else own
    for axis, labels in enumerate(own.axes, -len(own.axes)):
        if labels is not None and axes[axis] is not None:
            own = _matched(name, own, axis, {("ns", "ps")[axis]: axes[axis]}, False)
    return own.value
