"""Coverage at every one of several looks at a growing sample, by one forward recursion.

The state is the probability of each count on the paths that have covered p so far. It is kept for
a window of counts around np, in which x has the slot x mod width, so that nothing is ever shifted.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._prob import OddsRange, Prob
from .._core._types import Alternative, ArrayLike, MethodLike
from .._execution import concrete, entry, launch, xp
from .._intervals._method import Method
from .._intervals._registry import read_how
from ..special._binomial import pmf
from ._runs import Run, comparable, run_of
from ._statistics import ALL_BUT_EPS, holds
from ._table import read_concrete_trials

MAX_LOOKS = 100_000
MAX_STATE = 2**27  # for the looks, and for the window, times the number of p
_BLOCK = 2**21


def _width(reach: float, largest: float) -> int:
    """Odd, so that no frequency is π, and a product of 3s and 5s, for the Fourier transform."""
    least = min(2 * reach + 3, largest + 2)
    return min(w for a in range(15) for b in range(5) if (w := 3**a * 5**b) >= least)


def _window_start(n: Array, p: Array, width: int) -> Array:
    centre = xp.floor(n * xp.stop_gradient(p))
    return xp.clip(centre - width // 2, 0, xp.maximum(n - width + 1, 0))


def _counts(n: Array, p: Array, width: int) -> Array:
    """The count that each slot stands for after n trials."""
    start, slots = _window_start(n, p, width), np.arange(float(width))
    slot = start % width
    return (start - slot) + xp.where(slots < slot, slots + width, slots)


def _advance(at: Prob, width: int, single: bool) -> Callable[[Array, Array], Array]:
    """The step from one look to the next, `gap` trials later: a convolution with a binomial."""
    if single:
        return lambda state, gap: at.q * state + at.p * xp.roll(state, 1, -1)
    angle = 2 * math.pi / width * np.arange(width // 2 + 1)
    size = xp.log1p(-4 * at.p * at.q * np.sin(angle / 2) ** 2) / 2
    phase = xp.arctan2(at.p * np.sin(angle), at.q + at.p * np.cos(angle))
    return lambda state, gap: xp.irfft(xp.rfft(state) * xp.exp(gap * (size - 1j * phase)), width)


def _in_run(x: Array, run: Run, _: Any) -> Array:
    return (run.before[..., None] < x) & (x <= run.last[..., None])


def _in_interval(x: Array, known: tuple[Array, OddsRange], near: Any) -> Array:
    origin, keys = known
    index = xp.as_index(xp.clip(x - origin, 0, keys.low.shape[-1] - 1))
    return holds(OddsRange(*(xp.take_along_axis(column, index, -1) for column in keys)), near)


def _through(state: Array, at: Prob, steps: Any, near: Any, *, covers: Any, single: bool) -> Any:
    """At each look, drop the counts that miss p, and go on to the next."""
    width = state.shape[-1]
    advance = _advance(at, width, single)

    def step(state: Array, look: tuple[Array, Array, Any]) -> tuple[Array, None]:
        n, gap, known = look
        return advance(xp.where(covers(_counts(n, at.p, width), known, near), state, 0), gap), None

    return xp.scan(step, state, steps)[0]


def _by_runs(
    start: Callable[[int], Array], looks: np.ndarray, gaps: np.ndarray, *settings: Any
) -> Array:
    method, alpha, p, at, single = settings
    column = looks.reshape(-1, *[1] * (at.p.ndim - 1))
    run = Run(*xp.broadcast_arrays(*run_of(method, column, alpha, p)))
    reach = ALL_BUT_EPS * math.sqrt(looks[-1])
    distance = concrete(
        xp.stop_gradient(xp.maximum(run.last - column * p.p, column * p.p - run.before))
    )
    if distance is not None and distance.size:  # no path that is left strays far outside the runs
        reach = min(reach, np.nan_to_num(distance).max() + max(gaps.max(), looks[0]) + 1)
    state = start(_width(reach, looks[-1]))
    how = {"lanes": state.size, "cost": looks.size / 200}
    state = launch(
        _through, state, at, (looks, gaps, run), None, covers=_in_run, single=single, **how
    )
    return state.sum(-1) + 0 * run.last.sum(0)


def _by_limits(
    start: Callable[[int], Array], looks: np.ndarray, gaps: np.ndarray, *settings: Any
) -> Array:
    """For any method, in blocks of looks, from the limits in the windows or from all of them."""
    method, alpha, p, at, single = settings
    width = _width(ALL_BUT_EPS * math.sqrt(looks[-1]), looks[-1])
    state, largest = start(width), int(looks[-1])
    windowed = state.size < (largest + 1) * alpha.size
    size = min(looks.size, max(1, _BLOCK // max(1, min(state.size, (largest + 1) * alpha.size))))
    count, lead = -(-looks.size // size), [1] * state.ndim
    # A look that is repeated, with no trial between, changes nothing.
    padding = count * size - looks.size
    single = single and not padding
    blocks = np.pad(looks, (0, padding), "edge"), np.pad(gaps * (looks < largest), (0, padding))
    null = jax.tree.map(lambda leaf: leaf[..., None], p)

    def block(i: Array, state: Array) -> Array:
        ns, steps = (xp.take(values.reshape(count, size), i) for values in blocks)
        n = ns.reshape(-1, *lead)
        origin = _window_start(n, at.p, width) if windowed else xp.zeros_like(n)
        x = xp.minimum(origin + np.arange(float(width if windowed else largest + 1)), n)
        limits = method.limits(x, n, alpha[..., None] if alpha.ndim else alpha)
        keys, near = comparable(method, limits, ns[0], null)
        how = {"lanes": state.size, "cost": size / 100}
        known = ns, steps, (origin, keys)
        state = launch(_through, state, at, known, near, covers=_in_interval, single=single, **how)
        return xp.where(xp.isnan(keys.low + keys.high).any((0, -1))[..., None], math.nan, state)

    if method.is_pointwise:
        return xp.fori_loop(0, count, block, state).sum(-1)
    for i in range(count):
        state = block(np.int64(i), state)  # pyright: ignore[reportArgumentType]
    return state.sum(-1)


def _read_looks(value: Any, method: Method) -> np.ndarray:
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
    return inputs.require("looks", looks, ~(np.diff(looks, prepend=0) > 0), reason)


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
        method: A name in `METHODS`, `bayes(...)`, or a function `f(x, n, alpha) -> (low, high)`.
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
    sizes, null = _read_looks(looks, method), inputs.read_proportion("p", p)
    shape = inputs.broadcast_shape(p=null.p, confidence_level=alpha)
    most = MAX_STATE // max(sizes.size, _width(ALL_BUT_EPS * math.sqrt(sizes[-1]), sizes[-1]))
    if math.prod(shape) > most:
        raise ValueError(
            f"p has {math.prod(shape):,} values, and with these looks the limit is {most:,}; "
            "pass it in parts"
        )
    missing = xp.isnan(null.p + alpha)
    null = Prob(*(xp.where(missing, 0.5, part) for part in null))
    at, gaps = Prob(null.p[..., None], null.q[..., None]), np.diff(sizes, append=sizes[-1] + 1)

    def start(width: int) -> Array:
        return launch(pmf, _counts(sizes[0], at.p, width), sizes[0], at)

    recursion = _by_runs if method.is_monotone_at(alpha) else _by_limits
    total = recursion(start, sizes, gaps, method, alpha, null, at, bool((gaps == 1).all()))
    # Rounding can leave a sum just outside [0, 1]. The derivative is that of the sum.
    total = total + xp.stop_gradient(xp.clip(total, 0, 1) - total)
    return xp.where(missing, math.nan, total)
