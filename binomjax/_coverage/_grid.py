"""Seeing a call as settings × rows × columns, whatever the order of its axes.

The fast routes take a column of n, a row of points and one level. So a large call is put into that
form if it can be: n varies along the axes of the rows, the points along those of the columns, and
each level, if the levels have axes of their own, is a setting with a matrix to itself.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._core._prob import Prob
from .._execution import AnyArray, is_host, runs_on_cpu, xp

_FEWEST_CELLS = 2**12  # of one matrix. No fast route takes fewer.
_FEWEST_CELLS_A_SETTING = 2**15  # if there are several, since each is a call of its own
_MOST_TRACED_SETTINGS = 8  # each adds to the program


def _repeats_along(axis: int, array: np.ndarray) -> bool:
    along = np.moveaxis(array, axis, 0)

    def is_the_first(values: np.ndarray) -> bool:
        return bool(((values == along[0]) | (np.isnan(along[0]) & np.isnan(values))).all())

    # The second slice settles most cases at once.
    return len(along) > 1 and is_the_first(along[1]) and is_the_first(along)


def _without_repeats(value: AnyArray | Prob) -> Any:
    """A concrete value loses each axis that it is constant along, as those of a meshgrid are."""
    if not is_host(value):
        return value
    parts, structure = jax.tree.flatten(value)  # a p and its complement must keep one shape
    for axis in range(parts[0].ndim):
        if all(_repeats_along(axis, part) for part in parts):
            parts = [part.take([0], axis) for part in parts]
    return structure.unflatten(part.reshape(()) if part.size == 1 else part for part in parts)


def _is_prob(value: Any) -> bool:
    return isinstance(value, Prob)


def _axes_of(tree: Any, rank: int) -> list[int]:
    """Those along which any of its arrays varies."""
    shapes = [leaf.shape for leaf in jax.tree.leaves(tree)]
    shape = xp.broadcast_shapes((1,) * rank, *shapes)
    return [axis for axis, size in enumerate(shape) if size > 1]


def _in_a_row(points: Any, shape: tuple[int, ...]) -> Any:
    """Each array as a vector, in the order of the points of this shape. Scalars stay scalars."""

    def flat(leaf: AnyArray) -> AnyArray:
        if not leaf.ndim:
            return leaf
        whole = leaf if leaf.size == math.prod(shape) else xp.broadcast_to(leaf, shape)
        return whole.reshape(-1)

    return jax.tree.map(flat, points)


def as_matrices(mean: Callable[..., Any], n: AnyArray, alpha: AnyArray, *points: Any) -> Any:
    """`mean(n, alpha, *points)`, for a `mean` that broadcasts and is quickest on matrices."""
    given = n, alpha, points
    shape = xp.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(given)))
    is_symbolic = not all(isinstance(size, int) for size in shape)  # under `jax.export`
    if len(shape) < 2 or is_symbolic or math.prod(shape) < _FEWEST_CELLS or not is_host(n):
        return mean(n, alpha, *points)

    own_n, own_alpha, own_points = jax.tree.map(_without_repeats, given, is_leaf=_is_prob)
    settings = _axes_of(own_alpha, len(shape))
    rows = _axes_of(own_n, len(shape))
    columns = _axes_of(own_points, len(shape))
    order = settings + rows + columns
    sizes = [math.prod(shape[axis] for axis in axes) for axes in (settings, rows, columns)]
    if len(set(order)) < len(order) or not _is_worth_it(own_alpha, own_points, columns, *sizes):
        return mean(n, alpha, *points)

    column = own_n.reshape(-1, 1)
    row = _in_a_row(own_points, tuple(size if i in columns else 1 for i, size in enumerate(shape)))
    levels = list(own_alpha.ravel()) if settings else [own_alpha.reshape(())]
    matrices = [mean(column, level, *row) for level in levels]

    def in_the_callers_order(*matrices: AnyArray) -> AnyArray:
        joined = xp.stack(matrices) if settings else matrices[0]
        by_axis = joined.reshape([shape[axis] for axis in order]).transpose(np.argsort(order))
        varying = by_axis.reshape([size if i in order else 1 for i, size in enumerate(shape)])
        return varying if varying.shape == shape else xp.broadcast_to(varying, shape)

    return jax.tree.map(in_the_callers_order, *matrices)


def _is_worth_it(
    alpha: AnyArray, points: Any, column_axes: list[int], settings: int, rows: int, columns: int
) -> bool:
    if rows == 1 or columns == 1:
        return False
    # Merging several axes could gather an array that is split among devices.
    if len(column_axes) > 1 and not is_host(points):
        return False
    if settings == 1:
        return True
    is_on_the_host = runs_on_cpu(points, work=0, elements=settings * rows * columns)
    few_enough = is_on_the_host or settings <= _MOST_TRACED_SETTINGS
    return is_host(alpha) and few_enough and rows * columns >= _FEWEST_CELLS_A_SETTING
