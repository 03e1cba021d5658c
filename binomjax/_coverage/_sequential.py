"""Coverage at every one of several looks at a growing sample, by one forward recursion.

The state is the probability of each count on the paths that have covered p so far. It is kept for
a window of counts around np, in which x has the slot x mod width, so that nothing is ever shifted.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._prob import OddsRange, Prob
from .._core._types import Alternative, ArrayLike, MethodLike
from .._execution import AnyArray, concrete, entry, launch, xp
from .._intervals._method import Method
from .._intervals._registry import read_how
from ..special._binomial import pmf
from ._runs import Run, comparable, run_of
from ._statistics import ALL_BUT_EPS, holds
from ._table import read_concrete_trials

MAX_LOOKS = 100_000
MAX_STATE = 2**27  # for the looks, and for the window, times the number of p
_BLOCK = 2**21  # limits that are held at a time

# So many looks count as one unit of the `cost` that `launch` is told.
_LOOKS_PER_COST_BY_RUNS = 200
_LOOKS_PER_COST_BY_LIMITS = 100

_WIDTHS = sorted(3**a * 5**b for a in range(15) for b in range(5))
"""Odd, so that no frequency is π, and products of 3s and 5s, for the Fourier transform."""


class _Problem(NamedTuple):
    """The checked arguments."""

    method: Method
    alpha: AnyArray
    null: Prob  # p, in the shape of the result
    at: Prob  # the same, with a last axis for the slots of the window
    looks: np.ndarray
    gaps: np.ndarray  # the trials from each look to the next

    def has_unit_gaps(self) -> bool:
        return bool((self.gaps == 1).all())

    def first_state(self, width: int) -> Array:
        """The probability of each count at the first look."""
        n = self.looks[0]
        return launch(pmf, _counts(n, self.at.p, width), n, self.at)


class _Keys(NamedTuple):
    """The limits of consecutive counts, along a last axis."""

    origin: Array  # the first of those counts
    keys: OddsRange


class _Looks(NamedTuple):
    """Some looks along a first axis, or one of them."""

    n: AnyArray
    gap: AnyArray
    known: Run | _Keys  # what tells which counts cover p


def _likely_reach(largest: float) -> float:
    """Up to this n, a count that is farther from np has negligible probability."""
    return ALL_BUT_EPS * math.sqrt(largest)


def _width(reach: float, largest: float) -> int:
    """That of a window for the counts within `reach` of np, or for all up to the `largest`."""
    least = min(2 * reach + 3, largest + 2)
    return min(width for width in _WIDTHS if width >= least)


def _window_start(n: Array, p: Array, width: int) -> Array:
    """The first count of the window, which is centred on np unless that would take it past 0..n."""
    centre = xp.floor(n * xp.stop_gradient(p))
    return xp.clip(centre - width // 2, 0, xp.maximum(n - width + 1, 0))


def _counts(n: Array, p: Array, width: int) -> Array:
    """The count that each slot stands for after n trials."""
    start = _window_start(n, p, width)
    slots = np.arange(float(width))
    first_slot = start % width
    # The slots before that of the first count have wrapped around.
    return (start - first_slot) + xp.where(slots < first_slot, slots + width, slots)


def _advance(at: Prob, width: int, *, unit_gaps: bool) -> Callable[[Array, Array], Array]:
    """The step from one look to the next, `gap` trials later: a convolution with a binomial."""

    def by_one_trial(state: Array, gap: Array) -> Array:
        return at.q * state + at.p * xp.roll(state, 1, -1)

    if unit_gaps:
        return by_one_trial

    # One trial multiplies each frequency by q + p exp(-i angle). In polar form, the power of that
    # for a whole gap is one exponential.
    angle = 2 * math.pi / width * np.arange(width // 2 + 1)
    log_size = xp.log1p(-4 * at.p * at.q * np.sin(angle / 2) ** 2) / 2
    phase = xp.arctan2(at.p * np.sin(angle), at.q + at.p * np.cos(angle))

    def by_transform(state: Array, gap: Array) -> Array:
        spectrum = xp.rfft(state) * xp.exp(gap * (log_size - 1j * phase))
        return xp.irfft(spectrum, width)

    return by_transform


def _in_run(x: Array, run: Run, _: None) -> Array:
    return (run.before[..., None] < x) & (x <= run.last[..., None])


def _in_interval(x: Array, known: _Keys, null: OddsRange) -> Array:
    origin, keys = known
    index = xp.as_index(xp.clip(x - origin, 0, keys.low.shape[-1] - 1))
    low = xp.take_along_axis(keys.low, index, -1)
    high = xp.take_along_axis(keys.high, index, -1)
    return holds(OddsRange(low, high), null)


def _through(
    state: Array,
    at: Prob,
    looks: _Looks,
    null: OddsRange | None,
    *,
    covers: Callable[..., Array],
    unit_gaps: bool,
) -> Array:
    """At each look, drop the counts that miss p, and go on to the next."""
    width = state.shape[-1]
    advance = _advance(at, width, unit_gaps=unit_gaps)

    def step(state: Array, look: _Looks) -> tuple[Array, None]:
        x = _counts(look.n, at.p, width)
        survivors = xp.where(covers(x, look.known, null), state, 0)
        return advance(survivors, look.gap), None

    state, _ = xp.scan(step, state, looks)
    return state


def _reach_of_survivors(problem: _Problem, n: np.ndarray, run: Run) -> float:
    """How far from np a path can be, if it has been within the run at each look before."""
    looks = problem.looks
    p = problem.null.p
    likely = _likely_reach(looks[-1])
    to_farther_end = xp.maximum(run.last - n * p, n * p - run.before)
    distance = concrete(xp.stop_gradient(to_farther_end))
    if distance is None or not distance.size:
        return likely
    # It strays by at most one count a trial, between two looks or before the first.
    longest_gap = max(problem.gaps.max(), looks[0])
    return min(likely, np.nan_to_num(distance).max() + longest_gap + 1)


def _by_runs(problem: _Problem) -> Array:
    """For monotone limits, where the counts that cover p at a look are a run."""
    method, alpha, null, at, looks, gaps = problem
    n = looks.reshape(-1, *[1] * (at.p.ndim - 1))
    run = Run(*xp.broadcast_arrays(*run_of(method, n, alpha, null)))
    width = _width(_reach_of_survivors(problem, n, run), looks[-1])
    state = problem.first_state(width)
    state = launch(
        _through,
        state,
        at,
        _Looks(looks, gaps, run),
        None,
        covers=_in_run,
        unit_gaps=problem.has_unit_gaps(),
        lanes=state.size,
        cost=looks.size / _LOOKS_PER_COST_BY_RUNS,
    )
    # A run that is missing at any look has only dropped every count there.
    return xp.nan_where_nan(state.sum(-1), run.last.sum(0))


def _padded_looks(problem: _Problem, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The looks and their gaps, with a row for each block of this size."""
    looks = problem.looks
    padding = -looks.size % size
    # The last look is repeated. With no trial between, that changes nothing.
    gaps = np.where(looks < looks[-1], problem.gaps, 0)
    looks = np.pad(looks, (0, padding), "edge")
    gaps = np.pad(gaps, (0, padding))
    return looks.reshape(-1, size), gaps.reshape(-1, size)


def _by_limits(problem: _Problem) -> Array:
    """For any method, in blocks of looks, from the limits in the windows or from all of them."""
    method, alpha, null, at, looks, _ = problem
    largest = int(looks[-1])
    width = _width(_likely_reach(looks[-1]), looks[-1])
    state = problem.first_state(width)

    # Each p has a window of its own, so for many p it is less work to find the limits of all x.
    all_limits = (largest + 1) * alpha.size
    windowed = state.size < all_limits
    limits_a_look = max(1, min(state.size, all_limits))
    offsets = np.arange(float(width if windowed else largest + 1))

    size = min(looks.size, max(1, _BLOCK // limits_a_look))
    looks_by_block, gaps_by_block = _padded_looks(problem, size)
    is_padded = looks_by_block.size > looks.size
    unit_gaps = problem.has_unit_gaps() and not is_padded
    null = jax.tree.map(lambda leaf: leaf[..., None], null)

    def through_block(block: Array, state: Array) -> Array:
        ns = xp.take(looks_by_block, block)
        gaps = xp.take(gaps_by_block, block)
        n = ns.reshape(-1, *[1] * state.ndim)
        origin = _window_start(n, at.p, width) if windowed else xp.zeros_like(n)
        x = xp.minimum(origin + offsets, n)
        limits = method.limits(x, n, alpha[..., None] if alpha.ndim else alpha)
        keys, near_null = comparable(method, limits, ns[0], null)
        state = launch(
            _through,
            state,
            at,
            _Looks(ns, gaps, _Keys(origin, keys)),
            near_null,
            covers=_in_interval,
            unit_gaps=unit_gaps,
            lanes=state.size,
            cost=size / _LOOKS_PER_COST_BY_LIMITS,
        )
        has_missing_limit = xp.isnan(keys.low + keys.high).any((0, -1))
        return xp.where(has_missing_limit[..., None], math.nan, state)

    blocks = len(looks_by_block)
    if method.is_pointwise:
        return xp.fori_loop(0, blocks, through_block, state).sum(-1)
    # The other methods need a concrete n, so their loop cannot be traced.
    for block in range(blocks):
        state = through_block(np.int64(block), state)  # pyright: ignore[reportArgumentType]
    return state.sum(-1)


def _read_looks(value: Any, method: Method) -> np.ndarray:
    # A range is refused before it becomes an array. A slice of it is cheap, however long it is.
    if isinstance(value, range) and value[MAX_LOOKS:]:
        raise ValueError(f"looks = {value!r}: there must be at most {MAX_LOOKS:,} looks")
    looks = read_concrete_trials(value, method, "sequential_coverage", "looks")
    if looks.ndim > 1 or not 0 < looks.size <= MAX_LOOKS:
        raise ValueError(
            f"looks must be a sequence of 1 to {MAX_LOOKS:,} sample sizes, "
            f"but has shape {looks.shape}"
        )
    looks = looks.reshape(-1)
    reason = "looks must be sample sizes of at least 1, each larger than the one before"
    rises = np.diff(looks, prepend=0) > 0
    return inputs.require("looks", looks, ~rises, reason)


def _refuse_too_many(proportions: int, looks: np.ndarray) -> None:
    widest = _width(_likely_reach(looks[-1]), looks[-1])
    most = MAX_STATE // max(looks.size, widest)
    if proportions > most:
        raise ValueError(
            f"p has {proportions:,} values, and with these looks the limit is {most:,}; "
            "pass it in parts"
        )


@entry
def sequential_coverage(
    looks: ArrayLike,
    p: ArrayLike,
    *,
    method: MethodLike = "wilson",
    confidence_level: ArrayLike = 0.95,
    alternative: Alternative = "two-sided",
) -> Array:
    """The probability that the interval holds p at every one of the `looks` at one run of trials.

    `looks` are up to 100,000 increasing sample sizes, each at most 1e7, and must be concrete. The
    result has the shape of `p` and the level, and is differentiable in p.

    Args:
        looks: The sample sizes at which the interval is computed.
        p: The true proportion.
        method: A name in `METHODS`, a `Method`, or a function `f(x, n, alpha) -> (low, high)`.
        confidence_level: The nominal level, strictly between 0 and 1.
        alternative: "two-sided", "greater" for [low, 1], or "less" for [0, high].

    Returns:
        Probabilities, with the broadcast shape of `p` and the level.

    Example:
        >>> print(f"{sequential_coverage(range(10, 1001), 0.5):.6f}")
        0.534496
        >>> print(f"{sequential_coverage(range(1, 1001), 0.5, method='anytime'):.6f}")
        0.964288
    """
    p, confidence_level = inputs.aligned(p=p, confidence_level=confidence_level)
    method, alpha = read_how(method, confidence_level, alternative)
    sizes = _read_looks(looks, method)
    null = inputs.read_proportion("p", p)
    shape = inputs.broadcast_shape(p=null.p, confidence_level=alpha)
    _refuse_too_many(math.prod(shape), sizes)

    missing = xp.isnan(null.p + alpha)
    null = Prob(xp.where(missing, 0.5, null.p), xp.where(missing, 0.5, null.q))
    at = Prob(null.p[..., None], null.q[..., None])
    # The last look is followed by one more trial, which leaves the total as it is.
    gaps = np.diff(sizes, append=sizes[-1] + 1)
    problem = _Problem(method, alpha, method.as_compared(null), at, sizes, gaps)
    total = _by_runs(problem) if method.is_monotone_at(alpha) else _by_limits(problem)
    # Rounding can leave a sum just outside [0, 1]. The derivative is that of the sum.
    total = total + xp.stop_gradient(xp.clip(total, 0, 1) - total)
    return xp.where(missing, math.nan, total)
