"""Letting an elementwise kernel see the whole of a `vmap`.

JAX would batch each of its operations, which hides the size from the CPU's scheduling, runs both
branches of every conditional, and makes every temporary as large as the batch. This makes
`jit(vmap(interval))` for a million Clopper-Pearson intervals eight times as fast.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
from jax import Array
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from ._job import SPREAD, TABLE, Program


@cache
def _batchable(apply: Callable[..., Any], program: Program) -> Callable[..., Any]:
    kernel = custom_vmap(partial(apply, program))

    @kernel.def_vmap
    def batch(size: int, batched: list[bool], *arrays: Array) -> tuple[Any, Any]:
        every = list(zip(arrays, batched, program.roles, strict=True))
        if any(is_batched and role == TABLE for _, is_batched, role in every):
            axes = [0 if is_batched else None for is_batched in batched]
            result = jax.vmap(partial(apply, program), axes)(*arrays)
        else:
            rank = max(a.ndim - is_batched for a, is_batched, role in every if role != TABLE)
            wider = (
                a.reshape(size, *[1] * (rank + 1 - a.ndim), *a.shape[1:]) if is_batched else a
                for a, is_batched, _ in every
            )
            roles = tuple(SPREAD if is_batched else role for _, is_batched, role in every)
            result = _batchable(apply, program._replace(roles=roles))(*wider)
        return result, jax.tree.map(lambda _: True, result)

    return kernel


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def seeing_batches(apply: Callable[..., Any], program: Program, *arrays: Array) -> Any:
    """`apply(program, *arrays)`. A derivative takes the plain way, which has a reverse mode."""
    return _batchable(apply, program)(*arrays)


@partial(seeing_batches.defjvp, symbolic_zeros=True)
def _jvp(apply: Callable[..., Any], program: Program, arrays: tuple, tangents: tuple) -> Any:
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

    def f(*values: Array) -> Any:
        given = dict(zip(moving, values, strict=True))
        return apply(program, *(given.get(i, array) for i, array in enumerate(arrays)))

    return jax.jvp(f, [arrays[i] for i in moving], [tangents[i] for i in moving])
