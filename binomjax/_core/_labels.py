"""Matching labelled arguments, so that broadcasting by position pairs the right elements.

Neither pandas nor xarray is imported: a value can be of their types only if they are loaded.
"""

import sys
from functools import lru_cache
from typing import Any

import numpy as np

_LABELLED_TYPES = (("pandas", "Series"), ("pandas", "DataFrame"), ("xarray", "DataArray"))


@lru_cache(maxsize=256)
def _library(kind: type) -> str | None:
    """The library that gives values of this type their labels, if one does."""
    for library, name in _LABELLED_TYPES:
        if issubclass(kind, getattr(sys.modules.get(library), name, ())):
            return library
    return None


def _permutation(wanted: Any, given: Any) -> np.ndarray | None:
    """The positions in one pandas index of the labels of another, or None if their labels differ.

    A repeated label is matched occurrence by occurrence, and a missing label with a missing one.
    """
    if len(wanted) != len(given):
        return None
    if wanted.nlevels != given.nlevels:
        wanted, given = (
            index.to_flat_index() if index.nlevels > 1 else index for index in (wanted, given)
        )
    names = list(wanted.names)
    if len(set(names)) == wanted.nlevels > 1 and set(names) == set(given.names):
        given = given.reorder_levels([given.names.index(name) for name in names])
    if wanted.equals(given):
        return np.arange(len(given))
    levels = [
        wanted.get_level_values(i).append(given.get_level_values(i)) for i in range(wanted.nlevels)
    ]
    try:
        ours, theirs = np.hsplit(np.array([level.factorize()[0] for level in levels]), 2)
    except TypeError:  # labels that cannot be hashed, such as lists
        return None
    our_order, their_order = np.lexsort(ours), np.lexsort(theirs)
    if not np.array_equal(ours[:, our_order], theirs[:, their_order]):
        return None
    positions = np.empty_like(their_order)
    positions[our_order] = their_order
    return positions


def _reordered(value: Any, axis: int, labels: Any, earlier: list[Any]) -> Any:
    """`value` in the order of the `earlier` index that has its labels. New labels join the list."""
    for wanted in earlier:
        positions = _permutation(wanted, labels)
        if positions is not None:
            in_order = (np.diff(positions) > 0).all()
            return value if in_order else value.take(positions, axis=value.ndim + axis)
    earlier.append(labels)
    return value


def _dimensions(arrays: dict[str, Any]) -> list[Any]:
    """The dimensions of the DataArrays, in the order in which they first appear."""
    owners: dict[Any, str] = {}
    for name, array in arrays.items():
        for dim, size in array.sizes.items():
            if size == 1 and dim not in array.coords:  # as `keepdims` leaves it, for broadcasting
                continue
            owner = owners.setdefault(dim, name)
            if size != arrays[owner].sizes[dim]:
                raise ValueError(
                    f"the arguments do not broadcast together: dimension {dim!r} has size "
                    f"{arrays[owner].sizes[dim]} in {owner} and {size} in {name}"
                )
    return list(dict.fromkeys(dim for array in arrays.values() for dim in array.dims))


def _laid_out(array: Any, dims: list[Any]) -> tuple[np.ndarray, list[Any]]:
    """A DataArray's values with one axis for each of `dims`, and the labels of each axis."""
    values = array.variable.transpose(*(dim for dim in dims if dim in array.dims)).values
    indexes = {dim: array[dim].to_index() for dim in array.dims if dim in array.coords}
    return values.reshape([array.sizes.get(dim, 1) for dim in dims]), [*map(indexes.get, dims)]


def align(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments, with the labelled ones arranged so that they broadcast by position.

    DataArrays become arrays with one axis for each dimension name, in the order in which the names
    first appear. Then axes meet from the last backwards, as in NumPy, so a Series meets the columns
    of a DataFrame. An axis that has the labels of one that it meets in an earlier argument takes
    that one's order. Other labels go by position, and nothing is changed in place.
    """
    labelled = {}
    for name, value in arguments.items():
        if library := _library(type(value)):
            labelled[name] = library
    if len(labelled) < 2:
        return arguments

    dims = _dimensions({name: arguments[name] for name in labelled if labelled[name] == "xarray"})
    aligned, earlier = dict(arguments), {}
    for name, library in labelled.items():
        value = arguments[name]
        value, indexes = _laid_out(value, dims) if library == "xarray" else (value, value.axes)
        for axis, labels in enumerate(indexes, -len(indexes)):
            if labels is not None:
                value = _reordered(value, axis, labels, earlier.setdefault(axis, []))
        aligned[name] = value
    return aligned
