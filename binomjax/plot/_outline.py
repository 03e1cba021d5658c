"""The points of a coverage curve, piece by piece. The caller computes them in float64."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import NotMonotoneError, confidence_coefficient, coverage, coverage_pieces, interval
from ..special import binom_cdf
from ._settings import describe

_GRID = 2048  # points that give the arcs their shape, besides the ends and the peak of each
_INSET = 1e-11  # relative; `coverage` counts a p that is much nearer to a limit as on it
_LEAST_INSET = 1e-30  # for the piece that starts at 0

_Points = tuple[np.ndarray, np.ndarray]  # p and coverage


class _Outline(NamedTuple):
    """A coverage curve, ready to draw."""

    p: np.ndarray  # NaN between pieces, where Matplotlib lifts the pen
    coverage: np.ndarray
    peaks: _Points
    infimum: tuple[float, float]  # p and coverage


def spaced(first: float, last: float, count: int) -> np.ndarray:
    """Points that crowd towards the ends, where curves in p bend most."""
    return np.interp(np.cos(np.linspace(np.pi, 0, count)), (-1, 1), (first, last))


def _arcs(piece: np.ndarray, p: np.ndarray, value: np.ndarray, keep: np.ndarray) -> _Points:
    """The points to keep, piece by piece from left to right, with NaN between the pieces."""
    order = np.flatnonzero(keep)[np.lexsort((p[keep], piece[keep]))]
    jumps = np.flatnonzero(np.diff(piece[order])) + 1
    return np.insert(p[order], jumps, np.nan), np.insert(value[..., order], jumps, np.nan, -1)


def _require_limits(limits: np.ndarray, n: int, how: dict[str, Any]) -> None:
    if np.isnan(limits).any():
        raise ValueError(f"method {describe(how)} gives a limit of NaN at n = {n}")


def _from_pieces(n: int, first: float, last: float, how: dict[str, Any]) -> tuple[_Points, _Points]:
    """The arcs and their peaks, for a method that is monotone in x."""
    columns = [np.asarray(column) for column in coverage_pieces(n, **how)]
    left, right = columns[:2]
    _require_limits(left, n, how)
    shown = (left < right) & (left < last) & (right > first)
    left, right, m0, m1, at_left, at_right, peak, at_peak = (column[shown] for column in columns)
    grid = spaced(first, last, _GRID)
    home = np.searchsorted(left[1:], grid)
    up_to, below = np.asarray(binom_cdf(np.stack([m1, m0 - 1])[:, home], n, grid))
    piece = np.r_[np.tile(np.arange(left.size), 3), home]
    p, value = np.r_[left, peak, right, grid], np.r_[at_left, at_peak, at_right, up_to - below]
    inside = (left.clip(first) < peak) & (peak < right.clip(max=last))
    arcs = _arcs(piece, p, value.clip(0), (first <= p) & (p <= last))
    return arcs, (peak[inside], at_peak[inside])


def arcs_of(
    f: Callable[..., Any], n: int, first: float, last: float, how: dict[str, Any]
) -> _Points:
    """The arcs of `coverage` or `noncoverage`, which jump only at an endpoint, for any method."""
    limits = np.concatenate([np.asarray(end) for end in interval(np.arange(n + 1), n, **how)])
    _require_limits(limits, n, how)
    ends = np.unique(np.r_[first, limits.clip(first, last), last])
    inset = _INSET * ends + _LEAST_INSET
    left, right = (ends + inset)[:-1], (ends - inset)[1:]
    wide = left < right
    left, right = (left[wide], right[wide]) if wide.any() else (ends[:1], ends[-1:])
    grid = spaced(first, last, _GRID)
    home = np.searchsorted(left[1:], grid)
    piece = np.r_[np.tile(np.arange(left.size), 2), home]
    p = np.r_[left, right, grid.clip(left[home], right[home])]
    value = np.asarray(f(n, p, **how))
    return _arcs(piece, p, value, np.isfinite(value.reshape(-1, p.size).sum(0)))


def outline(n: int, first: float, last: float, how: dict[str, Any]) -> _Outline:
    try:
        arcs, peaks = _from_pieces(n, first, last, how)
    except NotMonotoneError:
        arcs, peaks = arcs_of(coverage, n, first, last, how), (np.empty(0), np.empty(0))
    least, where = confidence_coefficient(n, p_range=(first, last), **how)
    return _Outline(*arcs, peaks, (float(where), float(least)))
