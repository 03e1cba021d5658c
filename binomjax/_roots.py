"""The library's root finder, its integer search, and its one rule for differentiating roots.

All three work element by element on arrays. An element that has finished is left alone, so its
result does not depend on the rest of the batch.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

MAX_STEPS = 200

Step = Callable[[Array], tuple[Array, Array]]


def solve(step: Step, guess: Array, lower: Array, upper: Array, active: Array) -> Array:
    """Find a root in [lower, upper] by Newton-like steps, safeguarded by bisection.

    `step(u)` returns a move towards the root, and whether that move leaves no error worth
    another. Its sign must be right; its size need not be. Inactive elements return `guess`,
    and elements that do not converge return NaN. Differentiate the result with `implicit`.
    """
    eps = float(jnp.finfo(guess.dtype).eps)

    def unfinished(state: tuple[Array, ...]) -> Array:
        *_, active, count = state
        return jnp.any(active) & (count < MAX_STEPS)

    def iterate(state: tuple[Array, ...]) -> tuple[Array, ...]:
        u, lower, upper, last_move, active, count = state
        move, settled = step(u)
        lower, upper = jnp.where(move > 0, u, lower), jnp.where(move < 0, u, upper)
        stalling = (count > 3) & (jnp.abs(move) > last_move / 2)
        trusted = (u + move >= lower) & (u + move <= upper) & ~stalling
        new = jnp.where(trusted | settled | jnp.isnan(move), u + move, (lower + upper) / 2)
        finished = settled | ~(upper - lower > 2 * eps * (1 + jnp.abs(new)))
        u, last_move = jnp.where(active, new, u), jnp.abs(new - u)
        return u, lower, upper, last_move, active & ~finished, count + 1

    guess, lower, upper, active = jnp.broadcast_arrays(guess, lower, upper, active)
    start = jnp.where(active, jnp.clip(guess, lower, upper), guess)
    state = (start, lower, upper, upper - lower, active, jnp.int32(0))
    u, *_, active, _ = lax.while_loop(unfinished, iterate, state)
    return jnp.where(active, jnp.nan, u)


def newton_step(u: Array, value: Array, slope: Array, scale: Array | float) -> tuple[Array, Array]:
    """Newton's step for a function that rises through its root and bends over length `scale`."""
    eps = float(jnp.finfo(u.dtype).eps)
    move = jnp.where(value == 0, 0, -value / jnp.where(slope > 0, slope, 0))
    negligible = jnp.abs(move) <= 2 * eps * (1 + jnp.abs(u))
    return move, negligible | (move * move < eps * scale / 64)


def parabolic_step(
    u: Array, value: Array, slope: Array, bend: Array, scale: Array | float
) -> tuple[Array, Array]:
    """`newton_step`, taken to third order with the second derivative `bend` where that helps."""
    move, settled = newton_step(u, value, slope, scale)
    square = 1 + 2 * move * bend / slope
    usable = (square > 0.01) & (square < 100)
    move = jnp.where(usable, 2 * move / (1 + jnp.sqrt(square)), move)
    small = jnp.abs(move) ** 3 < float(jnp.finfo(u.dtype).eps) * scale * scale / 64
    return move, settled | (usable & small)


def newton(f: Callable[[Array], Array], scale: Array | float) -> Step:
    """Newton's step for `solve`, with the slope of `f` from automatic differentiation."""
    return lambda u: newton_step(u, *jax.jvp(f, (u,), (jnp.ones_like(u),)), scale=scale)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit(residual: Callable[..., Array], root: Array, *params: Array) -> Array:
    """Give `root` the derivatives, of any order, that `residual(root, *params) = 0` implies."""
    return root


@partial(implicit.defjvp, symbolic_zeros=True)
def _implicit_jvp(
    residual: Callable[..., Array], primals: tuple[Array, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    root, params = implicit(residual, *primals), primals[1:]
    _, slope = jax.jvp(lambda u: residual(u, *params), (root,), (jnp.ones_like(root),))
    change = jnp.zeros_like(root)
    for i, tangent in enumerate(tangents[1:], start=1):
        if not isinstance(tangent, SymbolicZero):
            change += partial_derivative(residual, (root, *params), i) * tangent
    return root, -change / slope


def partial_derivative(f: Callable[..., Array], args: tuple[Any, ...], i: int) -> Array:
    """The derivative of an elementwise function in its i-th argument, in forward mode."""
    _, derivative = jax.jvp(
        lambda value: f(*args[:i], value, *args[i + 1 :]), (args[i],), (jnp.ones_like(args[i]),)
    )
    return derivative


def last_true(holds: Callable[[Array], Array], guess: Array, first: Array, last: Array) -> Array:
    """The last whole number in [first, last] at which `holds`, which is taken to hold at `first`.

    Gallops away from `guess`, then bisects: two evaluations if the guess is right, and
    O(log error) otherwise. `holds` is only ever asked about (first, last], or `last`.
    """

    def unfinished(state: tuple[Array, ...]) -> Array:
        good, bad, _, stride = state
        return jnp.any(bad - good > 1) & (stride < 2.0**100)

    def iterate(state: tuple[Array, ...]) -> tuple[Array, ...]:
        good, bad, probe, stride = state
        searching, passed = bad - good > 1, holds(probe)
        good = jnp.where(searching & passed, probe, good)
        bad = jnp.where(searching & ~passed, probe, bad)
        reach = jnp.clip(jnp.floor((bad - good) / 2), 1, stride)
        probe = jnp.minimum(jnp.where(passed, good + reach, bad - reach), last)
        return good, bad, jnp.maximum(probe, jnp.minimum(first + 1, last)), stride * 2

    guess, first, last = lax.stop_gradient(tuple(jnp.broadcast_arrays(guess, first, last)))
    probe = jnp.clip(jnp.floor(jnp.nan_to_num(guess)), first + 1, last)
    state = (first, last + 1, probe, jnp.ones((), guess.dtype))
    good, bad, *_ = lax.while_loop(unfinished, iterate, state)
    return jnp.where(bad - good > 1, jnp.nan, good)
