"""Refusing a device whose float32 is too rough for the precision that is promised.

JAX's page on accuracy allows some TPUs, such as the v5e, errors of hundreds of units in a quotient
and thousands in a logarithm. Limits are then wrong in the second digit. A device's name is no safe
guide, so its arithmetic is measured, once.
"""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ._backend import default_device, float_dtype, outside_transformations, usual_settings

# The greatest relative errors that are accepted, in units of float32's eps. They are well above
# JAX's bounds for CPUs, GPUs and the TPU v6e, with which the promised precision holds.
_ALLOWED = {"divide": 16, "sqrt": 16, "log": 16, "log1p": 16, "exp": 128, "expm1": 128}

_SAMPLE = np.geomspace(0.01, 9, 256, dtype=np.float32)  # without 1, whose logarithm is 0


def _each_operation(library: Any, values: Any) -> Any:
    """In the order of `_ALLOWED`."""
    _, *functions = (getattr(library, name) for name in _ALLOWED)
    return library.stack([3 / values, *(f(values) for f in functions)])


@cache
def _faults(device: Any) -> str:
    """The operations whose errors on this device are too large, in words."""
    with outside_transformations(), usual_settings(), jax.default_device(device):
        got = np.asarray(jax.jit(_each_operation, static_argnums=0)(jnp, _SAMPLE))
    true = _each_operation(np, _SAMPLE.astype(np.float64))
    errors = np.abs(got / true - 1).max(axis=1) / np.finfo(np.float32).eps
    measured = zip(_ALLOWED.items(), errors, strict=True)
    return ", ".join(f"{name} by {error:,.0f}" for (name, most), error in measured if error > most)


def require_sound_float32() -> None:
    """Call it before JAX is given a kernel that computes in its type."""
    if float_dtype() != np.float32:
        return
    device = default_device()
    if faults := _faults(device):
        raise RuntimeError(
            f"float32 on this device ({device.device_kind}) is too rough for binomjax: in units of "
            f"eps it errs in {faults}. Make the call outside jit, vmap and grad, where it works in "
            "float64, or trace and run it under jax.default_device(jax.devices('cpu')[0])"
        )
