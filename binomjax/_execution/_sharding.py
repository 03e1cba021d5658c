"""Arrays on a mesh: each device runs a kernel on its own part, with no communication."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from . import _versions
from ._backend import AnyArray, divided_up, float_dtype

T = TypeVar("T")


def varying_alike(tree: T, *others: Any) -> T:
    """Inside `shard_map`, every leaf marked as varying along the axes that any of them does.

    A loop's state, and the branches of a conditional, must agree in that.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    leaves = [leaf for leaf in jax.tree.leaves((tree, others)) if isinstance(leaf, Tracer)]
    axes = frozenset().union(*map(_versions.varying_axes, leaves))

    def mark(leaf: Any) -> Any:
        missing = axes - _versions.varying_axes(leaf)
        return _versions.vary(leaf, tuple(sorted(missing))) if missing else leaf

    return jax.tree.map(mark, tree)


def is_split(arrays: Sequence[Any]) -> bool:
    """Whether one of these concrete arrays is on several devices."""
    return any(isinstance(a, Array) and len(a.sharding.device_set) > 1 for a in arrays)


def devices_for(arrays: Sequence[Any]) -> int:
    """The number of devices that the compiler may split these arrays among."""
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(a).sharding.mesh for a in arrays)]
    for mesh in meshes:
        if not mesh.empty:  # `shard_map` has already split them along its manual axes
            return mesh.size // math.prod(mesh.shape[axis] for axis in mesh.manual_axes)
    return jax.device_count()  # `jit` can be given shardings that its tracers do not show


def _known(value: Any) -> NamedSharding | None:
    """How an array is laid out on a mesh, if that can be seen.

    Under a trace, only an Explicit mesh shows in an array's type.
    """
    if isinstance(value, Tracer):
        sharding = jax.typeof(value).sharding
        mesh = sharding.mesh
        return sharding if mesh.explicit_axes and not mesh.manual_axes else None
    if isinstance(value, Array) and isinstance(value.sharding, NamedSharding):
        return value.sharding if value.sharding.mesh.size > 1 else None
    return None


def _mesh_axes(entry: Any) -> set[str]:
    """An entry of a `PartitionSpec` is None, the name of a mesh axis, or a tuple of names."""
    return set(entry) if isinstance(entry, tuple) else {entry} - {None}


def of_result(
    spread: Sequence[Any], arrays: Sequence[Any], shape: tuple[int, ...]
) -> NamedSharding | None:
    """Each axis is split as it is in the first argument that splits it, where that is known."""
    meshes = [sharding.mesh for sharding in map(_known, arrays) if sharding is not None]
    if not meshes:
        return None
    mesh = meshes[0]
    if any(isinstance(array, Tracer) for array in arrays) and not mesh.explicit_axes:
        return None  # a traced argument may be split in a way that only the compiler knows

    spec = [None] * len(shape)
    used: set[str] = set()  # a mesh axis can split only one axis of the result
    for array in spread:
        sharding = _known(array)
        if sharding is None:
            continue
        first_axis = len(shape) - array.ndim  # as it broadcasts
        for axis, entry in enumerate(sharding.spec, first_axis):
            if entry is not None and spec[axis] is None and used.isdisjoint(_mesh_axes(entry)):
                spec[axis] = entry
                used |= _mesh_axes(entry)
    if not used and not mesh.explicit_axes:
        return None
    return NamedSharding(mesh, PartitionSpec(*spec))


def on_shards(
    f: Callable[..., Any], sharding: NamedSharding, arrays: Sequence[Array], spread: Sequence[bool]
) -> Any:
    """`f` on each device's part of the arrays that are `spread`, and on the whole of the rest."""
    mesh = sharding.mesh
    entries = tuple(sharding.spec)

    def spec(array: Array, is_spread: bool) -> PartitionSpec:
        """An array is split as the result is, except along the axes where it broadcasts."""
        if not is_spread:
            return PartitionSpec()
        own = zip(entries[len(entries) - array.ndim :], array.shape, strict=False)
        return PartitionSpec(*(entry if size > 1 else None for entry, size in own))

    specs = tuple(map(spec, arrays, spread))
    with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
        if not any(entries):
            # Nothing is split here, though an enclosing `vmap` may run along a sharded axis.
            # The compiler is left to lay that out.
            auto = jax.sharding.auto_axes(f, axes=mesh.explicit_axes, out_sharding=sharding.spec)
            return auto(*arrays)
        if mesh.explicit_axes:
            arrays = list(map(jax.sharding.reshard, arrays, specs))
        axes = set(mesh.explicit_axes or mesh.axis_names)
        on_each = jax.shard_map(
            f, mesh=mesh, in_specs=specs, out_specs=sharding.spec, axis_names=axes, check_vma=False
        )
        return on_each(*arrays)


def regrouped(f: Callable[[AnyArray], AnyArray], values: AnyArray) -> AnyArray:
    """`f(values)`, which gathers or scatters along the first axis.

    An Explicit mesh must be told the layout of such a result. The other axes keep theirs.
    """
    sharding = _known(values)
    if sharding is None or not sharding.mesh.explicit_axes:
        return f(values)
    mesh = sharding.mesh
    layout = NamedSharding(mesh, PartitionSpec(None, *tuple(sharding.spec)[1:]))
    with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
        laid_out = jax.sharding.auto_axes(f, axes=mesh.explicit_axes, out_sharding=layout)
        return jax.jit(laid_out)(values)


def within_their_mesh(f: Callable[..., T], *arrays: Any) -> T:
    """`f(*arrays)`, where reverse mode too knows the Explicit mesh that one of them is on.

    Without that, the transpose of a matrix product cannot sum over an axis that is split.
    """
    meshes = [sharding.mesh for sharding in map(_known, arrays) if sharding is not None]
    if not (meshes and meshes[0].explicit_axes):
        return f(*arrays)
    with jax.sharding.use_abstract_mesh(meshes[0].abstract_mesh):
        return f(*arrays)


def sharded_like(values: np.ndarray, model: AnyArray) -> AnyArray:
    """NumPy values that were derived from `model`, back on its devices."""
    if not isinstance(model, Array) or isinstance(model, Tracer) or model.shape != values.shape:
        return values
    return jax.device_put(values.astype(float_dtype()), model.sharding)


def shard(values: np.ndarray, devices: Sequence[Any]) -> Array:
    """Split along the first axis, which is padded to a round length with missing rows."""
    rows = values.shape[0]
    rows_each = divided_up(rows, len(devices))
    padded_each = 1 << (rows_each - 1).bit_length()  # a power of two, so that few lengths compile
    extra = padded_each * len(devices) - rows
    padding = np.full((extra, *values.shape[1:]), np.nan)
    padded = np.concatenate([values, padding]).astype(float_dtype())
    sharding = NamedSharding(Mesh(np.array(devices), ("devices",)), PartitionSpec("devices"))
    return jax.device_put(padded, sharding)
