"""Making this process's CPU compute in float32 as roughly as an accelerator may.

An accelerator's quotient is a·(1/b), and its reciprocals, roots and elementary functions are not
correctly rounded. Here each is computed in float64, and moved by an error that looks random but
depends only on its argument. A lowering rule cannot be taken back, so use a process of its own.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import mlir

from binomjax._execution._versions import enable_x64

# The greatest errors, in units in the last place, from the page on accuracy in JAX's manual.
GPU = {"div": 1, "sqrt": 1, "exp": 2, "expm1": 1.5, "log": 1, "log1p": 1, "sin": 1.5, "cos": 2}
TPU_V5E = {"div": 198, "sqrt": 3, "exp": 116, "expm1": 1772, "log": 4030, "log1p": 4034}

_EXACT = {
    "div": stablehlo.divide,
    "sqrt": stablehlo.sqrt,
    "exp": stablehlo.exponential,
    "expm1": stablehlo.exponential_minus_one,
    "log": stablehlo.log,
    "log1p": stablehlo.log_plus_one,
    "sin": stablehlo.sine,
    "cos": stablehlo.cosine,
}


def _noise(value):
    """In [-1, 1), and 0 for 0 and the powers of two, at which a device is exact."""
    fraction = lax.bitcast_convert_type(value, jnp.uint32) << np.uint32(9)
    mixed = (fraction ^ (fraction >> np.uint32(13))) * np.uint32(2654435761)
    return lax.bitcast_convert_type(mixed, jnp.int32).astype(jnp.float64) * 2.0**-31


def _roughly(f, units, value):
    error = _noise(value) * ((units - 0.5) * 2.0**-24)  # the rounding adds the last half unit
    return (f(value.astype(jnp.float64)) * (1 + error)).astype(jnp.float32)


def _lower(name, units, context, *operands, **_):
    (result,) = context.avals_out

    def spread(*values):  # a scalar may stand beside an array
        return [lax.broadcast_in_dim(v, result.shape, tuple(range(v.ndim))) for v in values]

    def rough(*values):
        if name != "div":
            return _roughly(getattr(lax, name), units, *values)
        numerator, denominator = values
        return numerator * _roughly(lambda wide: 1 / wide, units, denominator)

    with enable_x64(True):
        if result.dtype == np.float32:
            return mlir.lower_fun(rough, multiple_results=False)(context, *operands)
        if name == "div":
            operands = mlir.lower_fun(spread)(context.replace(avals_out=[result] * 2), *operands)
    return [_EXACT[name](*operands)]


def roughen(profile):
    for name, units in profile.items():
        primitive = getattr(lax, f"{name}_p")
        mlir.register_lowering(primitive, partial(_lower, name, units), platform="cpu")

    values = np.linspace(1.01, 3, 2000, dtype=np.float32)
    for name, units in profile.items():
        f, true = ((lambda v: 1 / v) if name == "div" else getattr(xp, name) for xp in (jnp, np))
        got, want = np.asarray(jax.jit(f)(values)), true(values.astype(float))
        worst = np.abs((got - want) / np.spacing(got)).max()
        assert 0.75 * units < worst <= units, f"{name} errs by {worst} units, and not by {units}"
