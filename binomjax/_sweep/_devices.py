"""Computing one tile on several devices with `jax.shard_map`.

Each device takes a share of the n, builds the table for those, and runs the single-device kernels
on it, with no communication. The n are data and the shares are padded to a few sizes, so the
compiled programs serve many tiles.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._coverage import _accepted as accepted
from .._coverage import _expectation as expectation
from .._coverage import _extremes as extremes
from .._coverage import _means as means
from .._coverage._table import Table, surely_monotone
from .._dispatch import as_float, bucket, padded
from .._intervals._formula import Formula
from .._intervals._method import Method
from .._layout import Rows, _lay_out
from .._prob import Prob
from ._plan import needs_table
from ._settings import POINTWISE, Settings

_SPLIT = PartitionSpec("devices")


@partial(jax.jit, static_argnums=(0, 1, 2))
def _mapped(mesh: Mesh, kernel: Callable[..., Any], static: tuple, common: tuple, own: Any) -> Any:
    def on_device(common: tuple, own: tuple) -> Any:
        result = kernel(*static, *common, *jax.tree.map(lambda leaf: leaf[0], own))
        return jax.tree.map(lambda leaf: leaf[None], result)

    # The kernels' loops start from constants, which the check of varying axes would refuse.
    specs = PartitionSpec(), _SPLIT
    return jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)(
        common, own
    )


def _run(
    mesh: Mesh, kernel: Callable[..., Any], *own: Any, static: Any = (), common: Any = ()
) -> Any:
    """`kernel(*static, *common, *own)` on each device. Leaves of `own` have a row a device."""
    return _mapped(mesh, kernel, static, common, jax.device_put(own, NamedSharding(mesh, _SPLIT)))


def _stacked(shares: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *shares)


def _table(size: int, method: Formula, alpha: Array, trials: Any) -> Table:
    return Table.of(method, Rows(trials, _lay_out(trials, size), alpha))


def _tables(mesh: Mesh, method: Method, alpha: np.ndarray, shares: list[np.ndarray]) -> Table:
    """A table for each device's n, padded as `Rows` pads them, and all of one shape."""
    count = bucket(max(n.size for n in shares) + 1)
    trials = [np.concatenate([n, np.ones(count - n.size)]) for n in shares]
    size = bucket(int(max(n.sum() for n in trials)) + count)
    if isinstance(method, Formula):
        common = method, as_float(alpha)
        return _run(mesh, _table, as_float(np.stack(trials)), static=(size,), common=common)
    # Compiling a user's function could move the last bit of a limit, and with it the coverage.
    layouts = (_lay_out(as_float(every), size) for every in trials)
    rows = (Rows(n, layout, as_float(alpha)) for n, layout in zip(shares, layouts, strict=True))
    return _stacked([Table.of(method, each) for each in rows])


def _searched_coverage(method: Formula, alpha: Array, n: Array, at: Prob) -> Array:
    return accepted.monotone_coverage(method, n, alpha, at)


def _tabled_coverage(table: Table, row: Array, at: Prob) -> Array:
    return accepted._run_probability(None, *accepted._by_table(table, row, at.p), at)


def _average(term: expectation.Term, largest: int, table: Table, row: Any, at: Prob) -> Array:
    rows = Rows(np.array([largest]), table.layout, None)  # sets how far the sums reach
    return expectation.from_table(term, rows, table, row, at)


def _pointwise(
    mesh: Mesh, variable: str, method: Method, alpha: np.ndarray, n: np.ndarray, p: np.ndarray
) -> np.ndarray:
    # With fewer n than devices, those with the same n divide the p between them.
    down = min(mesh.size, n.size)
    across = min(mesh.size // down, p.size)
    shares = [
        (slice(d % down, None, down), slice(d // down % across, None, across))
        for d in range(mesh.size)
    ]
    size = bucket(n[::down].size * p[::across].size)

    def points(per_row: np.ndarray, per_column: np.ndarray) -> tuple[Any, Prob]:
        at = Prob.of(np.tile(per_column, per_row.size))  # pyright: ignore[reportArgumentType]
        flat = np.repeat(per_row, per_column.size), at
        return jax.tree.map(lambda leaf: padded(leaf, size), flat)

    if not needs_table(variable, method, alpha) and not accepted.table_is_cheaper(
        n, alpha, n.size * p.size
    ):
        own = _stacked([points(n[i], p[j]) for i, j in shares])
        flat = _run(mesh, _searched_coverage, *own, common=(method, as_float(alpha)))
    else:
        table = _tables(mesh, method, alpha, [n[i] for i, _ in shares])
        own = _stacked([points(np.arange(n[i].size), p[j]) for i, j in shares])
        if variable == "coverage" and surely_monotone(method, alpha):
            flat = _run(mesh, _tabled_coverage, table, *own)
        else:
            term = expectation.covers if variable == "coverage" else expectation.length
            flat = _run(mesh, _average, table, *own, static=(term, bucket(int(n.max()))))

    values = np.empty((n.size, p.size), flat.dtype)
    for share, part in zip(shares, np.asarray(flat), strict=True):
        values[share] = part[: values[share].size].reshape(values[share].shape)
    return values


def _per_n(
    mesh: Mesh, settings: Settings, variable: str, method: Method, alpha: np.ndarray, n: np.ndarray
) -> np.ndarray:
    shares = [slice(d % n.size, None, mesh.size) for d in range(mesh.size)]
    table = _tables(mesh, method, alpha, [n[share] for share in shares])

    def each_row(value: float) -> Any:
        return as_float(np.full(table.layout.trials.shape, value))

    if variable == "coefficient":
        ends = (Prob(each_row(end), each_row(1 - end)) for end in settings.p_range)
        static = extremes._infimum, method.symmetric, surely_monotone(method, alpha)
        flat = _run(mesh, extremes._kernel, table, *ends, static=static).value
    else:
        term = means.posterior_mass if variable == "mean_coverage" else means._length
        flat = _run(mesh, means._mean, table, *map(each_row, settings.prior), static=(term,))

    values = np.empty(n.size, flat.dtype)
    for share, part in zip(shares, np.asarray(flat), strict=True):
        values[share] = part[: values[share].size]
    return values


def on_devices(
    devices: Sequence[Any],
    settings: Settings,
    variable: str,
    method: Method,
    level: float,
    n: np.ndarray,
    p: np.ndarray,
) -> np.ndarray:
    """One variable at n > 0 and p that are not missing, on devices of this process."""
    mesh, alpha = Mesh(np.array(devices), ("devices",)), np.asarray(1 - level)
    if variable in POINTWISE:
        return _pointwise(mesh, variable, method, alpha, n, p)
    return _per_n(mesh, settings, variable, method, alpha, n)
