"""Which input stays on the host, and which belongs to a device or to a trace."""

import math
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from ._backend import default_device, float_dtype, is_host, is_traced, staging, transforming
from ._call import is_beyond_float32
from ._policy import SMALL_ARRAY, policy

_LARGEST_CONSTANT = 2**22
"""Under `jit`, a concrete result of more elements is not computed while tracing."""

_PLATFORMS_WITH_FLOAT64 = "cpu", "gpu"  # a TPU imitates it, with the range of float32


def is_accelerator(device: Any) -> bool:
    return policy().platform_of(device) != "cpu"


def _has_the_type(device: Any) -> bool:
    """Whether it has the type that JAX now works in."""
    return float_dtype() == np.float32 or policy().platform_of(device) in _PLATFORMS_WITH_FLOAT64


def can_accelerate(device: Any) -> bool:
    return is_accelerator(device) and _has_the_type(device)


def has_a_cpu() -> bool:
    """JAX has no CPU backend if `JAX_PLATFORMS` names only an accelerator."""
    if not is_accelerator(default_device()):
        return True
    try:
        return bool(jax.local_devices(backend="cpu"))
    except RuntimeError:
        return False


def leaves_the_host(work: float, elements: float = 0) -> bool:
    """Whether JAX takes this much work on NumPy input, with results of so many `elements`.

    Large work goes to an accelerator. Under a transformation that would be in JAX's type, so there
    the host does it, whatever the device, unless the results are too many for a constant.
    """
    if policy().host_work == math.inf or is_beyond_float32():
        return False
    if transforming():
        return elements > _LARGEST_CONSTANT and staging()
    return work > policy().host_work and can_accelerate(default_device())


def runs_on_cpu(
    *trees: Any, work: float = math.inf, elements: float = 0, user_function: bool = False
) -> bool:
    """Whether work on these gives NumPy arrays. The numbers are as for `leaves_the_host`."""
    if not is_host(trees):
        return False
    if user_function and transforming():  # it may close over traced values
        return False
    return not leaves_the_host(work, elements)


def _stays_on_its_devices(array: Array) -> bool:
    devices = array.sharding.device_set
    device = next(iter(devices))
    if array.is_fully_addressable or array.is_fully_replicated:
        if policy().host_only:
            return False
        if len(devices) > 1:
            return _has_the_type(device)
        return array.size > policy().host_array and can_accelerate(device)
    if not _has_the_type(device):
        raise ValueError(
            f"a plain call works in float64, which a {device.device_kind} lacks, and the host "
            "cannot take over an array that spans processes; make the call under jax.jit"
        )
    return True


def on_device(value: Any) -> Array | None:
    """An argument as a JAX array if it is traced, sharded, or large and on an accelerator.

    Anything else is for NumPy to read, and gives None.
    """
    if isinstance(value, list | tuple) and transforming() and is_traced(value):
        return jnp.asarray(value)
    if not isinstance(value, Array):
        return None
    return value if isinstance(value, Tracer) or _stays_on_its_devices(value) else None


def as_constant(traced: Array, value: Any) -> Array:
    """An array whose elements are all known to be `value`, as a concrete one where that is safe."""
    if not all(isinstance(size, int) for size in (value, *traced.shape)):  # under `jax.export`
        return traced
    meshes = jax.sharding.get_abstract_mesh(), jax.typeof(traced).sharding.mesh
    if not all(mesh.empty for mesh in meshes) or traced.size > SMALL_ARRAY:
        return traced
    with jax.core.eval_context():
        return jax.device_put(np.full(traced.shape, value, traced.dtype))
