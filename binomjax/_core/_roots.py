"""The library's root finder, its integer search, and its one rule for differentiating roots.

All three work element by element on arrays. An element that has finished is left alone, so its
result does not depend on the rest of the batch.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .._execution import xp

MAX_STEPS = 200

_FREE_STEPS = 4  # after these, a move must be at most half of the one before it
_SAFETY = 64  # a move is the last if the error that it leaves is this many times below eps
_LONGEST_STRIDE = 2.0**100  # ends an integer search that cannot close, before float32 overflows

Step = Callable[[Array], tuple[Array, Array]]


class _Solving(NamedTuple):
    """The state of `solve`."""

    u: Array
    lower: Array  # the root is known to lie between these two
    upper: Array
    last_move: Array  # its size
    active: Array
    steps: Any  # one count for all elements


def solve(step: Step, guess: Array, lower: Array, upper: Array, active: Array) -> Array:
    """Find a root in [lower, upper] by Newton-like steps, safeguarded by bisection.

    `step(u)` returns a move towards the root, and whether that move leaves no error worth
    another. Its sign must be right; its size need not be. Inactive elements return `guess`,
    and elements that do not converge return NaN. Differentiate the result with `implicit`.
    """
    eps = xp.eps(guess)

    def unfinished(state: _Solving) -> Array:
        return state.active.any() & (state.steps < MAX_STEPS)

    def iterate(state: _Solving) -> _Solving:
        u = state.u
        move, settled = step(u)
        # The sign of the move says on which side of the root u lies.
        lower = xp.where(move > 0, u, state.lower)
        upper = xp.where(move < 0, u, state.upper)

        moved = u + move
        stalling = (state.steps >= _FREE_STEPS) & (xp.abs(move) > state.last_move / 2)
        trusted = (moved >= lower) & (moved <= upper) & ~stalling
        # A move of NaN is taken, so that the element ends at once with NaN as its result.
        new = xp.where(trusted | settled | xp.isnan(move), moved, (lower + upper) / 2)
        has_room = upper - lower > 2 * eps * (1 + xp.abs(new))  # false for NaN
        finished = settled | ~has_room
        return _Solving(
            u=xp.where(state.active, new, u),
            lower=lower,
            upper=upper,
            last_move=xp.abs(new - u),
            active=state.active & ~finished,
            steps=state.steps + 1,
        )

    guess, lower, upper, active = xp.broadcast_arrays(guess, lower, upper, active)
    start = xp.where(active, xp.clip(guess, lower, upper), guess)
    state = _Solving(start, lower, upper, last_move=upper - lower, active=active, steps=np.int32(0))
    state = xp.while_loop(unfinished, iterate, state)
    return xp.where(state.active, math.nan, state.u)


def newton_step(u: Array, value: Array, slope: Array, scale: Array | float) -> tuple[Array, Array]:
    """Newton's step for a function that rises through its root and bends over length `scale`."""
    eps = xp.eps(u)
    # A slope that is not positive gives an infinite move of the right sign, so `solve` bisects.
    move = xp.where(value == 0, 0, -value / xp.where(slope > 0, slope, 0))
    negligible = xp.abs(move) <= 2 * eps * (1 + xp.abs(u))
    # The error after the move is about move²/scale.
    return move, negligible | (move * move < eps * scale / _SAFETY)


def parabolic_step(
    u: Array, value: Array, slope: Array, bend: Array, scale: Array | float
) -> tuple[Array, Array]:
    """`newton_step`, taken to third order with the second derivative `bend` where that helps."""
    move, settled = newton_step(u, value, slope, scale)
    # Go to the nearer root of value + slope d + bend d²/2. The parabola's slope there is
    # √discriminant times the slope here, and it is trusted up to a factor of ten.
    discriminant = 1 + 2 * move * bend / slope
    usable = (discriminant > 0.01) & (discriminant < 100)
    move = xp.where(usable, 2 * move / (1 + xp.sqrt(discriminant)), move)
    # The error after this move is about move³/scale².
    small = xp.abs(move) ** 3 < xp.eps(u) * scale * scale / _SAFETY
    return move, settled | (usable & small)


def _slope_and_change(
    residual: Callable[..., Array],
    root: Array,
    params: tuple[Array, ...],
    tangents: tuple[Any, ...],
) -> tuple[Array, Array]:
    """The residual's slope in the root, and how the `tangents` of its parameters change it."""
    slope = partial_derivative(residual, (root, *params), 0)
    change = xp.zeros_like(root)
    for i, tangent in enumerate(tangents, start=1):
        if not isinstance(tangent, SymbolicZero):
            change = change + partial_derivative(residual, (root, *params), i) * tangent
    return slope, change


def _implicit_jvp(
    residual: Callable[..., Array], primals: tuple[Array, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    """The implicit function theorem: the root moves so as to undo the change in the residual."""
    root = implicit(residual, *primals)  # so that higher derivatives use this rule too
    slope, change = _slope_and_change(residual, root, primals[1:], tangents[1:])
    return root, -change / slope


@xp.custom_jvp(_implicit_jvp, static=(0,), symbolic_zeros=True)
def implicit(residual: Callable[..., Array], root: Array, *params: Array) -> Array:
    """Give `root` the derivatives, of any order, that `residual(root, *params) = 0` implies."""
    return root


def _in_a_sum_jvp(
    term: Callable[..., Array], primals: tuple[Array, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    root = implicit_in_a_sum(term, *primals)
    slopes, changes = xp.broadcast_arrays(*_slope_and_change(term, root, primals[1:], tangents[1:]))
    return root, -changes.sum(-1, keepdims=True) / slopes.sum(-1, keepdims=True)


@xp.custom_jvp(_in_a_sum_jvp, static=(0,), symbolic_zeros=True)
def implicit_in_a_sum(term: Callable[..., Array], root: Array, *params: Array) -> Array:
    """`implicit`, where the residual is the sum of `term` along a last axis, which `root` keeps."""
    return root


def partial_derivative(f: Callable[..., Array], args: tuple[Any, ...], i: int) -> Array:
    """The derivative of an elementwise function in its i-th argument, in forward mode."""

    def of_one_argument(value: Array) -> Array:
        return f(*args[:i], value, *args[i + 1 :])

    _, derivative = jax.jvp(of_one_argument, (args[i],), (xp.ones_like(args[i]),))
    return derivative


class _Searching(NamedTuple):
    """The state of `last_true`."""

    least: Array  # the answer is known to lie between these two
    most: Array
    probe: Array  # the next number to ask about
    stride: Any  # how far the probe after it may go. It doubles, and is one number for all.


def last_true(holds: Callable[[Array], Array], guess: Array, first: Array, last: Array) -> Array:
    """The last whole number in [first, last] at which `holds`, which is taken to hold at `first`.

    Gallops away from `guess`, then bisects: two evaluations if the guess is right or one too
    high, and O(log error) otherwise. `holds` is only ever asked about (first, last], or `last`.
    No number above `last` is formed, since that may be the largest count that the type holds.
    """

    def unfinished(state: _Searching) -> Array:
        return (state.least < state.most).any() & (state.stride < _LONGEST_STRIDE)

    def iterate(state: _Searching) -> _Searching:
        searching = state.least < state.most
        passed = holds(state.probe)
        least = xp.where(searching & passed, state.probe, state.least)
        most = xp.where(searching & ~passed, state.probe - 1, state.most)
        # Go a stride on from the end that has just moved, but no farther than the middle.
        reach = xp.minimum(xp.ceil((most - least) / 2), xp.maximum(state.stride, 1))
        probe = xp.where(passed, least + reach, most - (reach - 1))
        return _Searching(least, most, xp.clip(probe, first + 1, last), state.stride * 2)

    guess, first, last = xp.stop_gradient(tuple(xp.broadcast_arrays(guess, first, last)))
    # Not `clip`, which would keep a guess of NaN.
    probe = xp.minimum(xp.where(guess > first + 1, xp.floor(guess), first + 1), last)
    # Starting from ½ makes the strides 1, 1, 2, 4, ...
    state = _Searching(first, last, probe, stride=np.full((), 0.5, guess.dtype))
    state = xp.while_loop(unfinished, iterate, state)
    return xp.where(state.least < state.most, math.nan, state.least)
