"""Kernels that work on a matrix as a whole, as dense JAX.

Such a kernel carries work from one row to the next, but each result depends on its own arguments
alone. So the matrix can be cut anywhere, and each device takes its part with no communication.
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
from ._backend import broadcast_shapes, is_transformed
from ._job import SPREAD, Job, Program

T = TypeVar("T")

_LOWEST_TILE = 64  # rows, so that a tile of a wide matrix has some to carry work along

_PART_AXES: ContextVar[tuple[str, ...]] = ContextVar("binomjax_part_axes", default=())


class _Kernel(NamedTuple):
    """All that is static."""

    program: Program
    row_axes: tuple[int, ...]  # of the result. The others are its columns.


def most_in_any_part(count: Array) -> Array:
    """For the length of a kernel's loop.

    A loop whose length differs from part to part would copy its whole state in every round.
    """
    axes = _PART_AXES.get()
    return lax.pmax(count, axes) if axes else count


def _shape_of(program: Program, arrays: Sequence[Array]) -> tuple[int, ...]:
    return broadcast_shapes(*(array.shape for array in program.having(SPREAD, arrays)))


def _with_rank(rank: int, array: Array) -> Array:
    return jnp.expand_dims(array, range(rank - array.ndim)) if array.ndim else array


def _column_axes(kernel: _Kernel, shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(axis for axis in range(len(shape)) if axis not in kernel.row_axes)


def _as_matrix(kernel: _Kernel, shape: tuple[int, ...], array: Array) -> Array:
    """A row, a column, or a whole matrix, according to the axes that the array varies along."""
    if not array.ndim:
        return array
    array, column_axes = _with_rank(len(shape), array), _column_axes(kernel, shape)
    sides = []
    for axes in (kernel.row_axes, column_axes):
        varies = any(array.shape[axis] > 1 for axis in axes)
        sides.append([shape[axis] if varies else 1 for axis in axes])
    rows, columns = sides
    ordered = jnp.broadcast_to(array.transpose(*kernel.row_axes, *column_axes), rows + columns)
    return ordered.reshape(math.prod(rows), math.prod(columns))


def _from_matrix(kernel: _Kernel, shape: tuple[int, ...], matrix: Array) -> Array:
    order = kernel.row_axes + _column_axes(kernel, shape)
    ordered = matrix.reshape([shape[axis] for axis in order])
    return jnp.moveaxis(ordered, tuple(range(len(order))), order)


def _whole(kernel: _Kernel, *arrays: Array) -> Any:
    program, shape = kernel.program, _shape_of(kernel.program, arrays)
    matrices = program.on(SPREAD, partial(_as_matrix, kernel, shape), arrays)
    results = program(*_sharding.varying_alike(matrices))
    return jax.tree.map(partial(_from_matrix, kernel, shape), results)


def _along_parts(
    f: Callable[..., Any], program: Program, axis: int, parts: int, *arrays: Array
) -> Any:
    """`f` on so many equal parts of an axis, side by side."""
    is_cut = [
        role == SPREAD and array.ndim > 0 and array.shape[axis] > 1
        for array, role in zip(arrays, program.roles, strict=True)
    ]
    cut = [
        array.reshape(*array.shape[:axis], parts, -1, *array.shape[axis + 1 :]) if cuts else array
        for array, cuts in zip(arrays, is_cut, strict=True)
    ]
    name = f"binomjax_parts_{axis}"
    mapped = jax.vmap(f, [axis if cuts else None for cuts in is_cut], axis, axis_name=name)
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
    program, shape = kernel.program, _shape_of(kernel.program, arrays)
    f = partial(_whole, kernel)
    for axis, size in enumerate(shape):
        if (parts := math.gcd(size, devices)) > 1:
            f = partial(_along_parts, f, program, axis, parts)
    return f(*program.on(SPREAD, partial(_with_rank, len(shape)), arrays))


def _on_shards(kernel: _Kernel, sharding: NamedSharding, *arrays: Array) -> Any:
    def on_one_shard(*arrays: Array) -> Any:
        return _in_parts(kernel, _sharding.devices_for(arrays), *arrays)

    spread = [role == SPREAD for role in kernel.program.roles]
    return _sharding.on_shards(on_one_shard, sharding, arrays, spread)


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
        return jax.tree.map(lambda *each: jnp.concatenate(each, 1), *row)

    def stacked(*bands: Array) -> Array:
        return _from_matrix(kernel, shape, jnp.concatenate(bands)[:rows, :columns])

    return jax.tree.map(stacked, *map(side_by_side, tiles))


def _power_of_four(size: int) -> int:
    return 4 ** math.ceil(math.log(size, 4) - 1e-9)


def _in_tiles(kernel: _Kernel, arrays: list[Any], shape: tuple[int, ...]) -> Any:
    """Eagerly on one device, in bounded scratch memory. Tiles have few sizes, to compile less."""
    program = kernel.program
    rows = math.prod(shape[axis] for axis in kernel.row_axes)
    columns = math.prod(shape) // rows
    cells = _dense.chunk_width(math.inf, cost=1)
    width = min(_power_of_four(columns), max(cells // _LOWEST_TILE, 1))
    height = min(_power_of_four(rows), cells // width)
    spread = [jnp.asarray(array) for array in program.having(SPREAD, arrays)]

    def evaluate(top: int, left: int) -> Any:
        pieces = iter(_tile(kernel, shape, (height, width), (top, left), spread))
        own = program.on(SPREAD, lambda _: next(pieces), arrays)
        return _in_parts(_Kernel(program, (0,)), 1, *own)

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
    with the arguments' broadcast shape. Rows and columns of NaN may be added.

    Args:
        row_axes: Those axes of the broadcast shape that become the rows.
    """
    job = Job.of(f, args, table, shared)
    transformed = is_transformed(job.arrays)
    program, arrays = _dense.prepared(_dense.with_round_tables(job))
    kernel = _Kernel(program, row_axes)
    sharding = _sharding.of_result(program.having(SPREAD, arrays), arrays, job.shape)
    if sharding is not None:
        return (_on_shards if transformed else _jitted_on_shards)(kernel, sharding, *arrays)
    if transformed or _sharding.is_split(arrays):
        return _in_parts(kernel, _sharding.devices_for(arrays), *arrays)
    return _in_tiles(kernel, arrays, job.shape)
