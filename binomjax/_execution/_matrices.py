"""Kernels that work on a matrix as a whole, as dense JAX.

Such a kernel carries work from one row to the next, but each result depends on its own arguments
alone. So the matrix can be cut anywhere, and each device takes its part with no communication.

| the arrays are                       | cut by       | into                                  |
| ------------------------------------ | ------------ | ------------------------------------- |
| sharded in a known way               | `_on_shards` | each device's shard, and then parts   |
| traced, or split in some other way   | `_in_parts`  | parts side by side, under a `vmap`    |
| concrete, and on one device          | `_in_tiles`  | tiles, one after another              |
"""

import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import NamedSharding

from . import _dense, _sharding
from ._arithmetic import require_sound_float32
from ._backend import broadcast_shapes, is_transformed
from ._job import SPREAD, Job, Program
from ._policy import note_way
from ._precision import result_dtype, with_floats_as

T = TypeVar("T")

_LOWEST_TILE = 64  # rows, so that a tile of a wide matrix has some to carry work along

_PART_AXES: ContextVar[tuple[str, ...]] = ContextVar("binomjax_part_axes", default=())
"""The names of the `vmap`s over parts that enclose the kernel now being traced."""


class _Kernel(NamedTuple):
    """All that is static."""

    program: Program
    row_axes: tuple[int, ...]  # of the result. The others are its columns.


def most_in_any_part(count: Array) -> Array:
    """The greatest `count` among the parts of the matrix, for the length of a kernel's loop.

    A loop whose length differs from part to part would copy its whole state in every round.
    """
    axes = _PART_AXES.get()
    return lax.pmax(count, axes) if axes else count


def _shape_of(program: Program, arrays: Sequence[Array]) -> tuple[int, ...]:
    return broadcast_shapes(*(array.shape for array in program.having(SPREAD, arrays)))


def _with_rank(rank: int, array: Array) -> Array:
    """With leading axes of length 1. A scalar stays a scalar."""
    return jnp.expand_dims(array, range(rank - array.ndim)) if array.ndim else array


def _column_axes(kernel: _Kernel, shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(axis for axis in range(len(shape)) if axis not in kernel.row_axes)


def _as_matrix(kernel: _Kernel, shape: tuple[int, ...], array: Array) -> Array:
    """A row, a column, or a whole matrix, according to the axes that the array varies along."""
    if not array.ndim:
        return array
    array = _with_rank(len(shape), array)
    column_axes = _column_axes(kernel, shape)

    def lengths(axes: tuple[int, ...]) -> list[int]:
        """Axes that merge into one side are either all broadcast, or all of length 1."""
        varies = any(array.shape[axis] > 1 for axis in axes)
        return [shape[axis] if varies else 1 for axis in axes]

    row_lengths = lengths(kernel.row_axes)
    column_lengths = lengths(column_axes)
    ordered = array.transpose(*kernel.row_axes, *column_axes)
    ordered = jnp.broadcast_to(ordered, row_lengths + column_lengths)
    return ordered.reshape(math.prod(row_lengths), math.prod(column_lengths))


def _from_matrix(kernel: _Kernel, shape: tuple[int, ...], matrix: Array) -> Array:
    """The inverse of `_as_matrix`, for a whole matrix."""
    order = kernel.row_axes + _column_axes(kernel, shape)
    ordered = matrix.reshape([shape[axis] for axis in order])
    return jnp.moveaxis(ordered, tuple(range(len(order))), order)


def _whole(kernel: _Kernel, *arrays: Array) -> Any:
    """The kernel on these arrays as one matrix."""
    program = kernel.program
    shape = _shape_of(program, arrays)
    matrices = program.on(SPREAD, partial(_as_matrix, kernel, shape), arrays)
    results = program(*_sharding.varying_alike(matrices))
    return jax.tree.map(partial(_from_matrix, kernel, shape), results)


def _along_parts(
    f: Callable[..., Any], program: Program, axis: int, parts: int, *arrays: Array
) -> Any:
    """`f` on so many equal parts of an axis, side by side."""
    cut = []
    in_axes = []
    for array, is_spread in zip(arrays, program.are_spread(), strict=True):
        if is_spread and array.ndim > 0 and array.shape[axis] > 1:
            cut.append(array.reshape(*array.shape[:axis], parts, -1, *array.shape[axis + 1 :]))
            in_axes.append(axis)
        else:  # every part gets all of it
            cut.append(array)
            in_axes.append(None)

    name = f"binomjax_parts_{axis}"
    mapped = jax.vmap(f, in_axes, out_axes=axis, axis_name=name)
    token = _PART_AXES.set((*_PART_AXES.get(), name))
    try:
        results = mapped(*cut)
    finally:
        _PART_AXES.reset(token)
    return jax.tree.map(lambda result: lax.collapse(result, axis, axis + 2), results)


@partial(jax.jit, static_argnums=(0, 1))
def _in_parts(kernel: _Kernel, devices: int, *arrays: Array) -> Any:
    """For arrays that the compiler may split among so many devices, along axes that only it knows.

    Each axis is cut wherever it could be split. No part then spans devices, so nothing is gathered.
    """
    program = kernel.program
    shape = _shape_of(program, arrays)
    f = partial(_whole, kernel)
    for axis, size in enumerate(shape):
        parts = math.gcd(size, devices)  # the parts of any even split divide both numbers
        if parts > 1:
            f = partial(_along_parts, f, program, axis, parts)
    return f(*program.on(SPREAD, partial(_with_rank, len(shape)), arrays))


def _on_shards(kernel: _Kernel, sharding: NamedSharding, *arrays: Array) -> Any:
    def on_one_shard(*arrays: Array) -> Any:
        return _in_parts(kernel, _sharding.devices_for(arrays), *arrays)

    return _sharding.on_shards(on_one_shard, sharding, arrays, kernel.program.are_spread())


_jitted_on_shards = jax.jit(_on_shards, static_argnums=(0, 1))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _tile(
    kernel: _Kernel, shape: tuple[int, ...], size: tuple[int, int], corner: Any, spread: list[Array]
) -> list[Array]:
    """The arguments of one tile. Past the edges of the matrix they are NaN."""

    def cut(array: Array) -> Array:
        matrix = _as_matrix(kernel, shape, array)
        for axis, length in enumerate(matrix.shape):
            if length > 1:
                index = corner[axis] + jnp.arange(size[axis])
                matrix = jnp.take(matrix, index, axis, mode="fill", fill_value=math.nan)
        return matrix

    return [cut(array) for array in spread]


@partial(jax.jit, static_argnums=(0, 1, 2))
def _joined(kernel: _Kernel, shape: tuple[int, ...], size: tuple[int, int], tiles: list) -> Any:
    """`tiles` has a list of results for each row of tiles."""
    rows, columns = size

    def side_by_side(row: list) -> Any:
        return jax.tree.map(lambda *each: jnp.concatenate(each, axis=1), *row)

    def stacked(*bands: Array) -> Array:
        return _from_matrix(kernel, shape, jnp.concatenate(bands)[:rows, :columns])

    return jax.tree.map(stacked, *map(side_by_side, tiles))


def _in_tiles(kernel: _Kernel, arrays: list[Any], shape: tuple[int, ...]) -> Any:
    """Eagerly on one device, in bounded scratch memory. Tiles have few sizes, to compile less."""
    program = kernel.program
    rows = math.prod(shape[axis] for axis in kernel.row_axes)
    columns = math.prod(shape) // rows
    cells = _dense.widest_chunk(cost=1)
    width = min(_dense.power_of_four(columns), max(cells // _LOWEST_TILE, 1))
    height = min(_dense.power_of_four(rows), cells // width)
    spread = [jnp.asarray(array) for array in program.having(SPREAD, arrays)]
    on_a_tile = _Kernel(program, row_axes=(0,))  # which is a matrix already

    def evaluate(top: int, left: int) -> Any:
        tile = _tile(kernel, shape, (height, width), (top, left), spread)
        devices = 1
        results = _in_parts(on_a_tile, devices, *program.with_spread(tile, arrays))
        # Rounded at once, so that the whole matrix is never held in float64.
        return with_floats_as(result_dtype(), results)

    tiles = [
        [evaluate(top, left) for left in range(0, columns, width)] for top in range(0, rows, height)
    ]
    return _joined(kernel, shape, (rows, columns), tiles)


def launch_on_matrix(
    f: Callable[..., T],
    row_axes: tuple[int, ...],
    *args: Any,
    table: Any = None,
    **shared: Any,
) -> T:
    """Like `launch`, but the arrays in `args` are not broadcast, and always go to JAX.

    Each arrives as a scalar, a row, a column or a matrix. The results are matrices, and come back
    with the arguments' broadcast shape. Rows and columns of NaN may be added. The results must
    be those of the public call, since they may be rounded to its type.

    Args:
        row_axes: Those axes of the broadcast shape that become the rows.
    """
    require_sound_float32()
    note_way("dense")
    job = Job.of(f, args, table, shared)
    transformed = is_transformed(job.arrays)
    program, arrays = _dense.prepared(_dense.with_round_tables(job))
    kernel = _Kernel(program, row_axes)
    sharding = _sharding.of_result(program.having(SPREAD, arrays), arrays, job.shape)
    if sharding is not None:
        on_shards = _on_shards if transformed else _jitted_on_shards
        return on_shards(kernel, sharding, *arrays)
    if transformed or _sharding.is_split(arrays):
        return _in_parts(kernel, _sharding.devices_for(arrays), *arrays)
    return _in_tiles(kernel, arrays, job.shape)
