"""The axis that a function sums along, and the arguments that run along it."""

from typing import Any

import numpy as np

from .._core import _inputs as inputs
from .._core._labels import is_list_of_series, library_of, unnested
from .._execution import AnyArray


def _position(name: str, axis: Any, dims: tuple, ndim: int) -> int | None:
    """The axis as a negative number, which broadcasting leaves true. `dims` are the axes' names."""
    if axis is None:
        return None
    if isinstance(axis, str) and axis in dims:
        return dims.index(axis) - len(dims)
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
        names = f", one of {', '.join(map(repr, dims))}" if dims else ""
        raise TypeError(f"axis = {axis!r}: axis must be an integer{names} or None")
    if not -ndim <= axis < ndim:
        raise ValueError(f"axis = {axis}: there is no such axis, as {name} has {ndim} dimensions")
    return int(axis) % ndim - ndim


def with_dimensions(name: str, values: Any) -> tuple[Any, int]:
    """The values, read unless they have labels, and their number of axes."""
    values = unnested(values)
    if not (library_of(type(values)) or is_list_of_series(values)):
        values = inputs.read(name, values)
    return values, 2 if is_list_of_series(values) else len(values.shape)


def read_axis(name: str, values: Any, ndim: int, axis: Any, *companions: Any) -> int | None:
    """The axis as counted from the last, once the values broadcast with their companions."""
    dims = tuple(getattr(values, "dims", ()))
    companion_dims = tuple(dim for each in companions for dim in getattr(each, "dims", ()))
    if dims and companion_dims:  # they broadcast by name, and a number means an axis of the values
        if isinstance(axis, int) and -ndim <= axis < ndim:
            axis = dims[axis]
        dims = tuple(dict.fromkeys(dims + companion_dims))
    elif library_of(type(values)) == "pandas":
        dims = ("index", "columns")[:ndim]
        if axis == "rows":  # pandas takes either name
            axis = "index"
    return _position(name, axis, dims, max(ndim, len(dims)))


def along_axis(weights: AnyArray, shape: tuple[int, ...], position: int | None) -> AnyArray:
    """A vector of weights, laid along that axis of values with this shape."""
    if weights.ndim != 1:
        return weights
    if position is not None:
        later_axes = -1 - position
        return weights.reshape(-1, *[1] * later_axes)
    if len(shape) == 2 and shape[0] == weights.size != shape[1]:
        return weights[:, None]  # they can only be a weight for each row
    return weights
