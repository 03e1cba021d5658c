"""The library's root finder, its integer search, and its one rule for differentiating roots.

All three work element by element on arrays. An element that has finished is left alone, so its
result does not depend on the rest of the batch.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .._execution import xp

MAX_STEPS = 200

Step = Callable[[Array], tuple[Array, Array]]


def solve(step: Step, guess: Array, lower: Array, upper: Array, active: Array) -> Array:
    """Find a root in [lower, upper] by Newton-like steps, safeguarded by bisection.

    `step(u)` returns a move towards the root, and whether that move leaves no error worth
    another. Its sign must be right; its size need not be. Inactive elements return `guess`,
    and elements that do not converge return NaN. Differentiate the result with `implicit`.
    """
    eps = xp.eps(guess)

    def unfinished(state: tuple[Array, ...]) -> Array:
        *_, active, count = state
        return active.any() & (count < MAX_STEPS)

    def iterate(state: tuple[Array, ...]) -> tuple[Array, ...]:
        u, lower, upper, last_move, active, count = state
        move, settled = step(u)
        lower, upper = xp.where(move > 0, u, lower), xp.where(move < 0, u, upper)
        stalling = (count > 3) & (xp.abs(move) > last_move / 2)
        trusted = (u + move >= lower) & (u + move <= upper) & ~stalling
        new = xp.where(trusted | settled | xp.isnan(move), u + move, (lower + upper) / 2)
        finished = settled | ~(upper - lower > 2 * eps * (1 + xp.abs(new)))
        u, last_move = xp.where(active, new, u), xp.abs(new - u)
        return u, lower, upper, last_move, active & ~finished, count + 1

    guess, lower, upper, active = xp.broadcast_arrays(guess, lower, upper, active)
    start = xp.where(active, xp.clip(guess, lower, upper), guess)
    state: tuple[Any, ...] = (start, lower, upper, upper - lower, active, np.int32(0))
    u, *_, active, _ = xp.while_loop(unfinished, iterate, state)
    return xp.where(active, math.nan, u)


def newton_step(u: Array, value: Array, slope: Array, scale: Array | float) -> tuple[Array, Array]:
    """Newton's step for a function that rises through its root and bends over length `scale`."""
    eps = xp.eps(u)
    move = xp.where(value == 0, 0, -value / xp.where(slope > 0, slope, 0))
    negligible = xp.abs(move) <= 2 * eps * (1 + xp.abs(u))
    return move, negligible | (move * move < eps * scale / 64)


def parabolic_step(
    u: Array, value: Array, slope: Array, bend: Array, scale: Array | float
) -> tuple[Array, Array]:
    """`newton_step`, taken to third order with the second derivative `bend` where that helps."""
    move, settled = newton_step(u, value, slope, scale)
    square = 1 + 2 * move * bend / slope
    usable = (square > 0.01) & (square < 100)
    move = xp.where(usable, 2 * move / (1 + xp.sqrt(square)), move)
    small = xp.abs(move) ** 3 < xp.eps(u) * scale * scale / 64
    return move, settled | (usable & small)


def _implicit_jvp(
    residual: Callable[..., Array], primals: tuple[Array, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    root, params = implicit(residual, *primals), primals[1:]
    _, slope = jax.jvp(lambda u: residual(u, *params), (root,), (xp.ones_like(root),))
    change = xp.zeros_like(root)
    for i, tangent in enumerate(tangents[1:], start=1):
        if not isinstance(tangent, SymbolicZero):
            change = change + partial_derivative(residual, (root, *params), i) * tangent
    return root, -change / slope


@xp.custom_jvp(_implicit_jvp, static=(0,), symbolic_zeros=True)
def implicit(residual: Callable[..., Array], root: Array, *params: Array) -> Array:
    """Give `root` the derivatives, of any order, that `residual(root, *params) = 0` implies."""
    return root


def partial_derivative(f: Callable[..., Array], args: tuple[Any, ...], i: int) -> Array:
    """The derivative of an elementwise function in its i-th argument, in forward mode."""
    _, derivative = jax.jvp(
        lambda value: f(*args[:i], value, *args[i + 1 :]), (args[i],), (xp.ones_like(args[i]),)
    )
    return derivative


def last_true(holds: Callable[[Array], Array], guess: Array, first: Array, last: Array) -> Array:
    """The last whole number in [first, last] at which `holds`, which is taken to hold at `first`.

    Gallops away from `guess`, then bisects: two evaluations if the guess is right or one too
    high, and O(log error) otherwise. `holds` is only ever asked about (first, last], or `last`.
    No number above `last` is formed, since that may be the largest count that the type holds.
    """

    def unfinished(state: tuple[Array, ...]) -> Array:
        least, most, _, stride = state
        return (least < most).any() & (stride < 2.0**100)

    def iterate(state: tuple[Array, ...]) -> tuple[Array, ...]:
        least, most, probe, stride = state
        searching, passed = least < most, holds(probe)
        least = xp.where(searching & passed, probe, least)
        most = xp.where(searching & ~passed, probe - 1, most)
        reach = xp.minimum(xp.ceil((most - least) / 2), xp.maximum(stride, 1))
        probe = xp.where(passed, least + reach, most - (reach - 1))
        return least, most, xp.clip(probe, first + 1, last), stride * 2

    guess, first, last = xp.stop_gradient(tuple(xp.broadcast_arrays(guess, first, last)))
    probe = xp.minimum(xp.where(guess > first + 1, xp.floor(guess), first + 1), last)
    state: tuple[Any, ...] = (first, last, probe, np.full((), 0.5, guess.dtype))
    least, most, *_ = xp.while_loop(unfinished, iterate, state)
    return xp.where(least < most, math.nan, least)
