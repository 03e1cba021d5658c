"""Loops, branches and rules of differentiation: Python for NumPy values, `lax` for JAX's."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import _xla_cpu
from ._backend import concrete, is_host, is_traced, size_of, usual_settings
from ._dense import to_device
from ._sharding import varying_alike

P = ParamSpec("P")
T = TypeVar("T")

_TERMS = 8  # of a continued fraction, in one block
_STEPS_A_KERNEL = 8  # of a short scan; more spare few launches, and take longer to compile


def jit(f: Callable[P, T]) -> Callable[P, T]:
    """Trace `f` once for each kind of JAX arguments. Flags and keyword arguments are static."""

    @partial(jax.jit, static_argnums=(0, 1, 2))
    def jitted(_: bool, flags: tuple, static: tuple, *args: Any) -> T:
        given = zip(flags, varying_alike(args), strict=True)
        return f(*(arg if flag is None else flag for flag, arg in given), **dict(static))  # pyright: ignore[reportCallIssue]

    @wraps(f)
    def either(*args: P.args, **static: P.kwargs) -> T:
        if is_host(*args):
            return f(*args, **static)
        flags = tuple(arg if type(arg) is bool else None for arg in args)
        arrays = jax.tree.map(to_device, [None if type(arg) is bool else arg for arg in args])
        return jitted(_xla_cpu.in_cpu_only(), flags, tuple(static.items()), *arrays)

    return either


def no_fuse(value: Array) -> Array:
    """`value`, computed and rounded by itself: a compiler may not rearrange or repeat it."""
    return value if is_host(value) else _xla_cpu.no_fuse(value)


def jit_isolated(f: Callable[P, T]) -> Callable[P, T]:
    """`jit`, for a step so long that nothing of its caller's should be merged into its loops."""
    inner = jit(f)

    @wraps(f)
    def either(*args: P.args, **kwargs: P.kwargs) -> T:
        if is_host(*args):
            return f(*args, **kwargs)
        return _xla_cpu.if_cpu(partial(_xla_cpu.isolated, inner), inner, *varying_alike(args))

    return jit(either)


def no_derivative(value: Any, message: str) -> Any:
    """`value`, but differentiating through it raises `TypeError` instead of giving 0."""
    if not is_traced(value):
        return value

    def refuse(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        raise TypeError(message)

    guarded = jax.custom_jvp(lambda v: v)
    guarded.defjvp(refuse)
    return guarded(value)


def stop_gradient(tree: T) -> T:
    if is_host(tree):
        return tree
    return jax.tree.map(lambda leaf: leaf if is_host(leaf) else lax.stop_gradient(leaf), tree)


def custom_jvp(
    jvp: Callable[..., Any], *, static: tuple[int, ...] = (), symbolic_zeros: bool = False
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`jax.custom_jvp` with this function. NumPy values have no derivatives, and pass it by."""

    def decorate(f: Callable[P, T]) -> Callable[P, T]:
        custom = jax.custom_jvp(f, nondiff_argnums=static)
        custom.defjvp(usual_settings()(jvp), symbolic_zeros=symbolic_zeros)

        @wraps(f)
        def either(*args: P.args, **kwargs: P.kwargs) -> T:
            if is_host(*args):
                return f(*args, **kwargs)
            moving = iter(varying_alike([a for i, a in enumerate(args) if i not in static]))
            return custom(*(a if i in static else next(moving) for i, a in enumerate(args)))

        return either

    return decorate


def cond(condition: Array, yes: Callable[[], T], no: Callable[[], T]) -> T:
    known = concrete(condition)
    if known is not None:
        return yes() if known else no()
    return lax.cond(
        condition, lambda: varying_alike(yes(), condition), lambda: varying_alike(no(), condition)
    )


def while_loop(unfinished: Callable[[T], Array], body: Callable[[T], T], state: T) -> T:
    while is_host(state):
        if not unfinished(state):
            return state
        state = body(state)
    return lax.while_loop(unfinished, lambda s: varying_alike(body(s)), varying_alike(state))


def fori_loop(start: int, stop: Any, body: Callable[[Any, T], T], state: T) -> T:
    """As in `lax`. An `int` for `stop` allows reverse mode."""
    while is_host(stop, state):  # until the body brings in a traced value, if it closes over one
        if start >= stop:
            return state
        start, state = start + 1, body(np.int64(start), state)
    return lax.fori_loop(start, stop, lambda i, s: varying_alike(body(i, s)), varying_alike(state))


def scan(step: Callable[[T, Any], tuple[T, Any]], state: T, inputs: Any) -> tuple[T, Any]:
    if not is_host(state, inputs):
        return lax.scan(lambda s, x: varying_alike(step(s, x)), *varying_alike((state, inputs)))
    leaves, structure = jax.tree.flatten(inputs)
    outputs = []
    for row in zip(*leaves, strict=True):
        state, output = step(state, structure.unflatten(row))
        outputs.append(output)
    return state, jax.tree.map(lambda *each: np.stack(each), *outputs)


def short_scan(step: Callable[[T, Any], tuple[T, Any]], state: T, inputs: Any) -> tuple[T, Any]:
    """`scan` for a few dozen cheap steps on JAX arrays.

    An accelerator takes several steps in each kernel, so that the state stays in its registers.
    """

    def unrolled(steps: int, state: T, inputs: Any) -> tuple[T, Any]:
        return lax.scan(lambda s, x: varying_alike(step(s, x)), state, inputs, unroll=steps)

    on_cpu, elsewhere = partial(unrolled, 1), partial(unrolled, _STEPS_A_KERNEL)
    return _xla_cpu.if_cpu(on_cpu, elsewhere, *varying_alike((state, inputs)))


def _subset(needed: np.ndarray, args: Any) -> Any:
    def pick(leaf: Any) -> Any:
        return np.broadcast_to(leaf, needed.shape)[needed] if leaf.ndim else leaf

    return jax.tree.map(pick, args)


def where_needed(
    needed: Array, f: Callable[..., Array], default: Array, *args: Any, slow: Array | None = None
) -> Array:
    """`where(needed, f(needed, *args), default)`, skipping elements where that saves time.

    If `f` iterates, `slow` marks the needed elements that will take longest. Then there is no
    reverse-mode derivative.
    """
    if is_host(needed, default, *args):
        if not needed.any():
            return default
        if needed.size < 256 or needed.all():
            return np.where(needed, f(needed, *args), default)  # pyright: ignore[reportReturnType]
        result = np.array(np.broadcast_to(default, needed.shape))
        result[needed] = f(*_subset(needed, (needed, *args)))  # pyright: ignore[reportArgumentType]
        return result  # pyright: ignore[reportReturnType]

    def plain(needed: Array, _: Array | None, default: Array, *args: Any) -> Array:
        return jnp.where(needed, f(needed, *args), default)

    if slow is None or size_of(needed.shape) <= 2 * _xla_cpu.SPARSE_BLOCK:
        return plain(needed, slow, default, *args)
    return _xla_cpu.if_alone(partial(_xla_cpu.compacted, f), plain, needed, slow, default, *args)


def continued_fraction(
    terms: Callable[..., tuple[Array, Array]], depth: Array, deepest: int, *args: Any
) -> Array:
    """a(1)/(b(1) + a(2)/(b(2) + ...)) for (a, b) = `terms(m, *args)`, from term `depth` back.

    Each depth is a multiple of 8, and at most `deepest`.
    """
    if is_host(depth, *args):
        ms = np.arange(float(depth.max(initial=0)), 0, -1)
        if depth.size <= 512:  # for few elements, NumPy's cost is the number of its calls
            pairs = zip(*terms(ms.reshape(-1, *[1] * depth.ndim), *args), strict=True)
        else:
            pairs = (terms(m, *args) for m in ms)
        rest: Any = np.zeros(depth.shape)
        for m, (numerator, denominator) in zip(ms, pairs, strict=True):
            rest = numerator / (denominator + rest)
            if m % _TERMS == 1:
                rest = np.where(m < depth, rest, 0)
        return rest
    rest = jnp.zeros_like(depth)
    for top in range(deepest, 0, -_TERMS):
        rest = _fraction_block(jnp.asarray(top, depth.dtype), rest, depth, args, terms=terms)
    return rest


@jit
def _fraction_block(top: Array, rest: Array, depth: Array, args: tuple, *, terms: Any) -> Array:
    """Terms share a division where they cannot overflow, since each would wait for the last."""
    shared = _TERMS if rest.dtype == jnp.float64 else 1
    for first in range(0, _TERMS, shared):
        below = 1
        for k in range(first, first + shared):
            numerator, denominator = terms(top - k, *args)
            rest, below = numerator * below, denominator * below + rest
        rest = rest / below
    return jnp.where(top <= depth, rest, 0)


def skipping_missing(f: Callable[..., T], missing: Any, args: tuple, stand_ins: tuple) -> T:
    """`f(*args)`, and NaN where `missing` or an argument is NaN.

    Those elements run on the stand-ins, so they neither hold up a loop nor spoil a gradient.
    Scalar arguments stay scalars.
    """
    np_: Any = np if is_host(missing, args) else jnp
    missing = np_.asarray(missing)
    for leaf in jax.tree.leaves(args):
        missing = missing | np_.isnan(leaf)
    if np_ is np and not missing.any():
        return f(*args)

    def replace(leaf: Array, stand_in: float) -> Array:
        return np_.where(
            missing if leaf.shape == missing.shape else np_.isnan(leaf), stand_in, leaf
        )

    safe = [
        jax.tree.map(lambda leaf, stand_in=stand_in: replace(leaf, stand_in), argument)
        for argument, stand_in in zip(args, stand_ins, strict=True)
    ]
    return jax.tree.map(lambda result: np_.where(missing, np.nan, result), f(*safe))
