"""The points of a coverage curve, piece by piece."""

from typing import Any, NamedTuple

import jax
import numpy as np

from .._coverage import _pointwise
from .._coverage._extremes import confidence_coefficient, extremum
from .._coverage._pieces import coverage_pieces
from .._coverage._table import NotMonotoneError
from .._intervals._api import interval
from ..special import binom_cdf
from ._settings import MAX_TRIALS, describe, read_n

_GRID = 2048  # points that give the arcs their shape, besides the ends and the peak of each


class _Outline(NamedTuple):
    """A coverage curve, ready to draw."""

    p: np.ndarray  # NaN between pieces, where Matplotlib lifts the pen
    coverage: np.ndarray
    peaks: tuple[np.ndarray, np.ndarray]  # p and coverage, as for `lowest`
    lowest: tuple[float, float]
    exact: bool  # whether `lowest` is the infimum by Wang's theorem


def spaced(first: float, last: float, count: int) -> np.ndarray:
    """Points that crowd towards the ends, where curves in p bend most."""
    return np.interp(np.cos(np.linspace(np.pi, 0, count)), (-1, 1), (first, last))


def _arcs(
    piece: np.ndarray, p: np.ndarray, value: np.ndarray, keep: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points to keep, piece by piece from left to right, with NaN between the pieces."""
    order = np.flatnonzero(keep)[np.lexsort((p[keep], piece[keep]))]
    jumps = np.flatnonzero(np.diff(piece[order])) + 1
    return np.insert(p[order], jumps, np.nan), np.insert(value[order], jumps, np.nan)


def _require_limits(limits: np.ndarray, n: int, how: dict[str, Any]) -> None:
    if np.isnan(limits).any():
        raise ValueError(f"method {describe(how)} gives a limit of NaN at n = {n}")


def _outline_from_pieces(n: int, first: float, last: float, how: dict[str, Any]) -> _Outline:
    every = jax.device_get(coverage_pieces(n, **how))
    _require_limits(every.left, n, how)
    shown = (every.left < every.right) & (every.left < last) & (every.right > first)
    pieces = jax.tree.map(lambda column: column[shown], every)
    grid = spaced(first, last, _GRID)
    home = np.searchsorted(pieces.left[1:], grid)
    # P(m0 <= X <= m1) does not depend on the method, so one compilation serves them all.
    up_to, below = np.asarray(binom_cdf(np.stack([pieces.m1, pieces.m0 - 1])[:, home], n, grid))
    piece = np.r_[np.tile(np.arange(pieces.left.size), 3), home]
    p = np.r_[pieces.left, pieces.peak, pieces.right, grid]
    value = np.r_[pieces.left_coverage, pieces.peak_coverage, pieces.right_coverage, up_to - below]
    inside = (pieces.left.clip(first) < pieces.peak) & (pieces.peak < pieces.right.clip(max=last))
    least, where = confidence_coefficient(n, p_range=(first, last), **how)
    return _Outline(
        *_arcs(piece, p, value.clip(0), (first <= p) & (p <= last)),
        peaks=(pieces.peak[inside], pieces.peak_coverage[inside]),
        lowest=(float(where), float(least)),
        exact=True,
    )


def _outline_from_endpoints(n: int, first: float, last: float, how: dict[str, Any]) -> _Outline:
    """For any method: coverage jumps only at an endpoint, and is smooth between them."""
    limits = np.concatenate(interval(np.arange(n + 1), n, **how))
    _require_limits(limits, n, how)
    ends = np.unique(np.r_[first, limits.astype(np.float64).clip(first, last), last])
    # Stay a few roundings inside each piece, so that no point falls on the far side of a jump.
    precision = np.finfo(limits.dtype)
    margin = 8 * float(precision.eps) * ends + float(precision.eps) ** 2
    left, right = (ends + margin)[:-1], (ends - margin)[1:]
    left, right = left[left < right], right[left < right]
    grid = spaced(first, last, _GRID)
    home = np.searchsorted(left[1:], grid)
    piece = np.r_[np.tile(np.arange(left.size), 2), home]
    p = np.r_[left, right, grid.clip(left[home], right[home])]
    value = np.asarray(_pointwise.coverage(n, p, **how), np.float64)
    # Of two mirror images, which differ only by rounding, take the one on the left.
    where = p[value <= value.min() + 100 * precision.eps].min()
    return _Outline(
        *_arcs(piece, p, value, np.isfinite(value)),
        peaks=(np.empty(0), np.empty(0)),
        lowest=(float(where), float(value.min())),
        exact=False,
    )


def outline(n: int, first: float, last: float, how: dict[str, Any]) -> _Outline:
    try:
        return _outline_from_pieces(n, first, last, how)
    except NotMonotoneError:
        return _outline_from_endpoints(n, first, last, how)


def coefficients(ns: np.ndarray, how: dict[str, Any]) -> np.ndarray:
    found = extremum("confidence_coefficient", ns, (0, 1), *how.values(), strict=False)
    values = np.array(found.value)
    for i in np.flatnonzero(np.isnan(values) & (ns > 0)):
        values[i] = _outline_from_endpoints(read_n(ns[i], MAX_TRIALS), 0, 1, how).lowest[1]
    return values
