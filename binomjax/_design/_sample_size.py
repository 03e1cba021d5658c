"""The least number of trials at which a method's expected length is small enough."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from .. import _inputs as inputs
from .._coverage._expectation import from_table
from .._coverage._pointwise import LENGTH, expected_length_at
from .._coverage._table import read_table_trials, table_limit
from .._execution import Checked, elementwise, entry, is_traced, staging, xp
from .._intervals._method import Method
from .._intervals._registry import read_how
from .._layout import Layout, Row, per_row
from .._prob import Prob
from ..special._binomial import pmf

_EXHAUSTIVE = 1000  # every n up to here is tried
_TRACED_LIMIT = 2000
_BATCH = 32

Fits = Callable[[np.ndarray], np.ndarray]


def _worst_case(method: Method, rows: Layout, alpha: Checked) -> tuple[Array, Array]:
    """For each row, the greatest expected length over p, and where it is reached.

    In the angle arcsin √p, expected length is smooth on the scale 1/(2√n). A grid 2.5 times as
    fine finds every peak, and the highest few are then narrowed down.
    """
    columns = LENGTH.columns(method.table(rows, alpha))
    row = Row(np.arange(rows.trials.size)[:, None, None], rows.trials[:, None, None])

    def lengths(angle: Any) -> Any:
        return from_table(LENGTH, rows, columns, row, Prob(xp.sin(angle) ** 2, xp.cos(angle) ** 2))

    grid = np.linspace(0, math.pi / 2, 8 * math.ceil(math.sqrt(rows.trials.max())) + 9)
    values = lengths(grid[None, None])[:, 0]
    around = xp.pad(values, ((0, 0), (1, 1)), mode="reflect")
    peaks = xp.where((values >= around[:, :-2]) & (values >= around[:, 2:]), values, -1)
    angle = xp.take(grid, xp.argsort(-peaks, axis=1)[:, :8])
    for spacing in grid[1] / 4.0 ** np.arange(1, 8):
        angles = xp.clip(angle[..., None] + spacing * np.arange(-4, 5), 0, math.pi / 2)
        values = lengths(angles)
        angle = xp.take_along_axis(angles, values.argmax(-1)[..., None], -1)[..., 0]
    best = values.max(-1).argmax(-1)[:, None]
    return values.max((1, 2)), xp.sin(xp.take_along_axis(angle, best, 1)[:, 0]) ** 2


def _lengths(method: Method, alpha: Checked, p: float, ns: np.ndarray) -> np.ndarray:
    """Expected length at p for each n, from the outcomes that carry the probability."""
    reach = min(ns.max(), math.ceil(8.5 * math.sqrt(ns.max() * p * (1 - p))) + 25)
    n = ns[:, None]
    k = np.floor(n * p) + np.arange(-reach, reach + 1)
    possible = (k >= 0) & (k <= n)
    row, k, n = np.nonzero(possible)[0], k[possible], np.broadcast_to(n, k.shape)[possible]
    length = np.asarray(LENGTH.columns(method.limits(k, n, alpha)), float)
    weight = np.asarray(elementwise(pmf, k, n, Prob.of(np.asarray(p))), float)
    return np.bincount(row, weight * length) / np.bincount(row, weight)


def _first(fits: Fits, start: int, stop: int) -> int | None:
    for n in range(start, stop + 1, _BATCH):
        found = np.flatnonzero(fits(np.arange(n, min(n + _BATCH, stop + 1))))
        if found.size:
            return n + int(found[0])
    return None


def _least(fits: Fits, start: int, limit: int, smooth: bool) -> int | None:
    """The least n in start..limit that fits.

    Past `_EXHAUSTIVE`, bisection finds one crossing and the stretch below it is then scanned. The
    limits of an exact method move in steps of about 1/(2n), which can outweigh the trend of the
    length for √n/2 values of n. The scan is four times that long.
    """
    tried = min(max(_EXHAUSTIVE, start), limit)
    found = _first(fits, start, tried)
    if found is not None or tried == limit:
        return found
    bad, good, stride = tried, None, _BATCH
    while good is None or good - bad > 1:
        probe = min(bad + stride, limit) if good is None else (good + bad) // 2
        if fits(np.array([probe]))[0]:
            good = probe
        elif probe == limit:
            return None
        else:
            bad, stride = probe, stride * 4
    while True:
        stretch = _BATCH + (0 if smooth else 2 * math.isqrt(good))
        earlier = _first(fits, max(tried + 1, good - stretch), good - 1)
        if earlier is None:
            return good
        good = earlier


def _search(
    method: Method, limit: int, width: float, alpha: Checked, p: float | None
) -> int | None:
    """For the worst case, lengths at a few p rule out most n before any is examined in full."""
    probes, n = [0.5 if p is None else p], 0

    def fits(ns: np.ndarray) -> np.ndarray:
        lengths = np.max([_lengths(method, alpha, probe, ns) for probe in probes], axis=0)
        if np.isnan(lengths).any():
            where = ns[np.isnan(lengths)][0]
            raise ValueError(f"method {method.definition.name} gives NaN limits at n = {where}")
        return lengths <= width

    while n < limit:
        found = _least(fits, n + 1, limit, method.definition.interlaced)
        if found is None or p is not None:
            return found
        n = found
        worst, where = _worst_case(method, Layout.of(np.array([float(n)])), alpha)
        if worst[0] <= width:
            return n
        probes = [0.5, float(where[0])]
    return None


def _try_all(method: Method, limit: int, width: Checked, alpha: Checked, at: Prob | None) -> Array:
    """The traced form: every n up to a static limit at once."""
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves((width, alpha, at))))
    ns = np.arange(1.0, limit + 1).reshape(-1, *[1] * len(shape))
    if at is None:
        lengths, _ = per_row(partial(_worst_case, method), ns, alpha)
    else:
        lengths = expected_length_at(method, ns, alpha, at)
    fits = inputs.no_derivative("the arguments of sample_size", lengths - width) <= 0
    return xp.where(fits.any(0), fits.argmax(0) + 1.0, np.nan)


@entry
def sample_size(
    width: Any,
    *,
    p: Any = None,
    max_n: int | None = None,
    method: Any = "wilson",
    confidence_level: Any = 0.95,
    alternative: str = "two-sided",
) -> Array:
    """The least n whose expected length at p, or at the worst p if `None`, is at most `width`.

    Expected length need not fall steadily, so a larger n can be too wide again: Wald's intervals
    have no length at n = 1, which is therefore its answer. The result is an integer array, or a
    float one if it holds NaN. If no n up to `max_n` will do, this raises `ValueError`.

    Under a JAX transformation every n up to `max_n` (by default 2,000) is computed, and the
    result is a float that is NaN if none will do.

    >>> print(sample_size(0.1), sample_size(0.1, p=0.1))
    380 139
    """
    rule, alpha = read_how(method, confidence_level, alternative)
    width = inputs.read_positive("width", width)
    at = None if p is None else inputs.read_probability("p", p)
    shape = inputs.broadcast_shape(
        width=width, confidence_level=alpha, **({"p": at.p} if at else {})
    )
    if max_n is not None:
        given = inputs.require_scalar(
            "max_n", read_table_trials(max_n, rule, "sample_size", "max_n")
        )
        max_n = int(inputs.require("max_n", given, ~(given >= 1), "max_n must be at least 1"))
    one = np.ones(())  # a trial call shows whether a function closes over a traced value
    if is_traced(rule, width, alpha, at) or staging() or is_traced(rule.interval(one, one, alpha)):
        return _try_all(rule, max_n or _TRACED_LIMIT, width, alpha, at)

    limit, sizes = max_n or int(table_limit(rule)), np.full(shape, np.nan)
    settings = np.broadcast_arrays(width, alpha, at.p if at else 0.5)
    for index in np.ndindex(shape):
        w, a, q = (setting[index] for setting in settings)
        if np.isnan(w + a + q):
            continue
        n = _search(rule, limit, float(w), a, float(q) if at else None)
        if n is None:
            raise ValueError(
                f"{inputs.describe('width', width, index)}: method {rule.definition.name} is not "
                f"that short at any n up to {limit:,}"
            )
        sizes[index] = n
    return sizes if np.isnan(sizes).any() else sizes.astype(int)
