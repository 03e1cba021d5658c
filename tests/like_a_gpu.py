"""A pytest plugin that takes a GPU's branches of the code, and makes float32 a/b into a·(1/b)."""

import jax
import numpy as np
from jax import lax
from jax.interpreters import mlir


def _divide(context, a, b):
    (result,) = context.avals_out

    def spread(a, b):
        return [lax.broadcast_in_dim(v, result.shape, tuple(range(v.ndim))) for v in (a, b)]

    hlo = jax.extend.mlir.dialects.stablehlo
    a, b = mlir.lower_fun(spread)(context.replace(avals_out=[result] * 2), a, b)
    if result.dtype != np.float32:
        return [hlo.divide(a, b)]
    (one,) = mlir.lower_fun(lambda b: [lax.full_like(b, 1)])(context.replace(avals_in=[result]), b)
    return [hlo.multiply(a, hlo.divide(one, b))]


def pytest_configure():
    import jax.extend.mlir.dialects.stablehlo

    mlir.register_lowering(lax.div_p, _divide, platform="cpu")
    values = np.arange(1, 200, dtype=np.float32)
    quotients = np.asarray(jax.jit(lax.div)(values, values))
    assert 0 < np.abs(quotients - 1).max() < 2e-7, "division is not emulated"

    from binomjax._execution import _xla_cpu

    real = _xla_cpu.if_cpu

    def if_cpu(scheduled, plain, *args):
        return real(scheduled, plain, *args) if _xla_cpu.in_cpu_only() else plain(*args)

    _xla_cpu.if_cpu = if_cpu
