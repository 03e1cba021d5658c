"""The coverage curve as its pieces between neighbouring endpoints."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .. import _inputs as inputs
from .._blocks import blockwise
from .._dispatch import Checked, on_host
from .._intervals._method import Method
from .._intervals._registry import read_how
from .._layout import Rows
from .._prob import Prob
from ..special._binomial import between
from ._extremes import piece_peak
from ._table import Table, count_below, read_concrete_trials, require_monotone, surely_monotone


class Pieces(NamedTuple):
    """On each piece, left < p < right, coverage is P(m0 <= X <= m1), or 0 if m0 > m1."""

    left: Array
    right: Array
    m0: Array
    m1: Array
    left_coverage: Array  # the limit of coverage as p falls to `left`
    right_coverage: Array  # and as it rises to `right`
    peak: Array  # the p in [left, right] where the piece is highest
    peak_coverage: Array


@jax.jit
def _pieces(ordered: bool, table: Table) -> Pieces:
    bad, table = table.unusable(ordered)[0], table.clipped()
    n, padding = table.layout.trials[0], table.layout.row > 0
    low, high = table.low.replaced(padding, 1), table.high.replaced(padding, 1)
    bounds = jnp.array([0, 1], n.dtype)
    p, q = jnp.concatenate([bounds, low.p, high.p]), jnp.concatenate([1 - bounds, low.q, high.q])
    p, minus_q = lax.sort((p, -q), num_keys=2)

    def describe(left: Prob, right: Prob) -> Pieces:
        start = jnp.zeros((), jnp.int32)
        m0 = count_below(high, start, n, right, False)
        m1 = count_below(low, start, n, left, True) - 1
        top = piece_peak(m0, m1, n, left, right)
        values = between(m0, m1, n, jax.tree.map(lambda *sides: jnp.stack(sides), left, right, top))
        return Pieces(left.p, right.p, m0, m1, values[0], values[1], top.p, values[2])

    ends = Prob(p, -minus_q)
    pieces = blockwise(describe, ends.take(slice(None, -1)), ends.take(slice(1, None)))
    floats = Pieces(*(jnp.where(bad, jnp.nan, column) for column in pieces))
    return floats._replace(m0=pieces.m0.astype(int), m1=pieces.m1.astype(int))


def _one_level(method: Method, n: np.ndarray, alpha: Checked) -> Pieces:
    rows, ordered = Rows.of(n.reshape(1), alpha), surely_monotone(method, alpha)
    table = Table.of(method, rows)
    if not ordered:
        require_monotone(method, rows, table, "coverage_pieces")
    return on_host(lambda _, column: column[: 2 * int(n) + 3], _pieces(ordered, table))


def coverage_pieces(
    n: Any,
    *,
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
) -> Pieces:
    """The 2n + 3 pieces into which the endpoints of all the intervals cut [0, 1], in order.

    The count is fixed so that this works under `jit`. Where endpoints coincide, a piece has
    `left == right` and describes that single point; select `left < right` to drop those. `n` is
    a single number. An array of levels adds leading axes.

    >>> pieces = coverage_pieces(5)
    >>> print(pieces.m0[1], pieces.m1[1], f"{pieces.right[1]:.4f} {pieces.right_coverage[1]:.4f}")
    0 0 0.0362 0.8315
    """
    rule, alpha = read_how(method, confidence_level, alternative)
    n = inputs.require_scalar("n", read_concrete_trials(n, rule, "coverage_pieces"))
    if not n > 0:
        n, alpha = np.zeros(()), alpha * np.nan
    if not alpha.ndim:
        return _one_level(rule, n, alpha)
    levels = [_one_level(rule, n, value) for value in alpha.reshape(-1)]
    return on_host(lambda xp, *columns: xp.stack(columns).reshape(*alpha.shape, -1), *levels)
