"""Coverage for consecutive n at O(1) an element, by Pascal's rule.

For an interlaced method, one more trial moves each end of the accepted run by 0 or 1 outcome, so
one limit decides the move and one term updates the tail. Each stretch of `_STRETCH` rows starts
from directly computed tails, which bounds the rounding error and lets stretches run in parallel.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._blocks import once
from .._dispatch import SMALLEST, aligned_empty, as_float, elementwise, float_dtype, padded
from .._intervals._formula import Formula, both_sides
from .._layout import Rows
from .._prob import Prob
from ..special._binomial import at_least, pmf
from ._accepted import accepted_run, is_passed
from ._table import Table

_STRETCH = 64
_TILE_STRETCHES = 16
_TILE_COLUMNS = 1024


def worthwhile(method: Formula, ns: np.ndarray, alpha: np.ndarray, ps: np.ndarray) -> bool:
    """Whether the rule applies, the job is large and its n are dense enough."""
    if not (method.definition.interlaced and alpha <= 0.5 and np.isfinite(method.params).all()):
        return False
    if ns.size * ps.size < 2**16 or not (ns >= 1).all() or np.isnan(ps).any():
        return False
    if (ns.max() + 2 * _STRETCH) * np.finfo(float_dtype()).eps > 1:  # n + 1 must be exact
        return False
    return np.unique((ns - 1) // _STRETCH).size * _STRETCH <= 8 * ns.size


@jax.jit
def _anchor(_: None, k: Array, n: Array, at: Prob) -> tuple[Array, Array]:
    return at_least(k + 1, n, at).p, pmf(k + 1, n + 1, at)


@jax.jit
def _walk(
    source: Formula | Table,
    alpha: Array,
    first: Array,
    at: Prob,
    state: tuple[Array, Array, Array],
) -> Array:
    """Coverage of shape (_STRETCH, stretches, columns), for n from `first` on.

    The state has shape (2, stretches, columns): the last outcome k whose lower (then upper)
    limit p has passed, P(X > k) in n trials, and P(X = k + 1) in n + 1 trials.
    """
    upper, stretch = both_sides(2), jnp.arange(first.size, dtype=jnp.int32)[:, None]

    def limit(x: Array, n: Array, i: Array) -> Array:
        if isinstance(source, Formula):
            return source.limit(x, n, alpha, upper).p
        row = jnp.minimum(stretch * _STRETCH + i, source.layout.starts.size - 1)
        index = source.layout.starts[row] + x.astype(jnp.int32)
        return jnp.stack([source.low.p[index[0]], source.high.p[index[1]]])

    def step(
        state: tuple[Array, Array, Array], i: Array
    ) -> tuple[tuple[Array, Array, Array], Array]:
        (k, above, mass), n = state, first[:, None] + i.astype(first.dtype)
        coverage = jnp.where(k[0] > k[1], jnp.clip(above[1] - above[0], 0, 1), 0)
        moved = once(k + is_passed(limit(k + 1, n + 1, i + 1), at.p, upper).astype(k.dtype))
        moves = moved > k
        above += mass * jnp.where(moves, k - n, k + 1) * (1 / (n + 1))
        mass *= jnp.where(moves, at.p, at.q) * (n + 2) / jnp.where(moves, k + 2, n + 1 - k)
        return (moved, above, mass), coverage

    return lax.scan(step, state, jnp.arange(_STRETCH, dtype=jnp.int32))[1]


def matrix(method: Formula, ns: np.ndarray, alpha: np.ndarray, at: Prob) -> Array:
    """The coverage matrix, in tiles of one shape whatever its size."""
    result = aligned_empty((ns.size, at.p.size), as_float(alpha).dtype)
    stretch, offset = np.divmod(ns.astype(int) - 1, _STRETCH)
    needed, stretch = np.unique(stretch, return_inverse=True)
    width = SMALLEST if at.p.size <= 2 * SMALLEST else _TILE_COLUMNS
    for top in range(0, needed.size, _TILE_STRETCHES):
        starts = needed[top : top + _TILE_STRETCHES] * _STRETCH + 1.0
        first, source = padded(starts, _TILE_STRETCHES), method
        trials = (starts[:, None] + np.arange(_STRETCH)).ravel()
        if method.definition.iterative and trials.mean() < min(2 * at.p.size, 2e4):
            source = Table.of(method, Rows.of(trials, alpha))
        rows = np.flatnonzero((stretch >= top) & (stretch < top + _TILE_STRETCHES))
        for left in range(0, at.p.size, width):
            part = Prob(*(padded(side[left : left + width], width) for side in at))
            m0, m1, _ = map(np.asarray, accepted_run(method, first[:, None], alpha, part.p))
            k = as_float(np.stack([m1, m0 - 1]))
            state = (k, *elementwise(_anchor, None, k, first[:, None], part))
            tile = np.asarray(_walk(source, as_float(alpha), first, part, state))
            block = result[:, left : left + width]
            block[rows] = tile[offset[rows], stretch[rows] - top, : block.shape[1]]
    return jax.device_put(result)
