"""The least coverage of an interval for the difference, over both proportions.

Between neighbouring limits the same tables cover, so on that strip of (p1, p2) coverage is one
polynomial: Wang's (2007) idea, with two parameters. Its least value on each edge of a strip comes
from `_lines`. Across the strip its second derivative is at most 2n², for the larger n, so a strip
is halved until that leaves no room for a value below the least that has been found.
"""

import numpy as np

from ._judges import limit_tables
from ._lines import Lines, peak
from ._method import Comparison

MAX_N = 100

_ERROR, _ON_A_LINE = 5e-7, 1e-9
_SAME_ENDPOINT = 4 * np.finfo(float).eps  # relative; `coverage` allows half of it on either side
_INSIDE = 1e-10  # how far the reported point lies within its strip


def infimum(method: Comparison, n1: int, n2: int, alpha: float) -> tuple[float, float, float]:
    """The value, and the p1 and p2 at which it is approached."""
    limits = limit_tables(method, np.array([[n1, n2, alpha]], float))
    low, high = np.array(limits, float).reshape(2, n2 + 1, n1 + 1)
    if np.isnan(low).any() or np.isnan(high).any():
        return np.nan, np.nan, np.nan
    lines = Lines(method.contrast, n1, n2)
    symmetric = method.alternative == "two-sided" and not method.function
    lowest = 0 if symmetric else -1  # negative differences add nothing
    edges = np.unique(np.concatenate([low.ravel(), high.ravel(), [-1, 0, 1]]).clip(lowest, 1))
    # Limits of a formula that differ by rounding alone are one, and have no strip between them.
    rounding = 0 if method.function else _SAME_ENDPOINT
    wide = np.diff(edges) > rounding * np.abs(edges[1:])
    start, stop = edges[:-1][wide], edges[1:][wide]

    def least(inside: np.ndarray, t: np.ndarray) -> np.ndarray:
        """On each line t, of the polynomial of the strip that holds `inside`: value and angle."""
        size, found = lines.block(_ON_A_LINE), []
        for block in np.array_split(np.arange(t.size), -(-t.size // (16 * size))):
            values = []
            for part in np.array_split(block, -(-block.size // size)):
                # Between neighbouring floats, `inside` is the strip's lower edge.
                at = inside[part, None, None]
                values.append(lines.values((low <= at) & (at < high), t[part], _ON_A_LINE))
            found.append(peak(-np.vstack(values), _ON_A_LINE))
        return np.hstack(found) * [[-1], [1]]

    inside = np.minimum((start + stop) / 2, np.nextafter(stop, -1))
    best = np.inf, 0.0, 0.0

    def visit(t: np.ndarray) -> np.ndarray:
        nonlocal best
        value, angle = least(inside, t)
        i = value.argmin()
        within = t[i] + np.clip(inside[i] - t[i], -_INSIDE, _INSIDE)
        best = min(best, (value[i], within, angle[i]))
        return value

    at_start, at_stop = visit(start), visit(stop)
    while True:
        bound = np.minimum(at_start, at_stop) - (max(n1, n2) * (stop - start)) ** 2 / 4
        doubt = np.maximum(bound, 0) < best[0] - _ERROR
        if not doubt.any():
            p1, p2, *_ = lines.point(*best[1:])
            return float(np.clip(best[0], 0, 1)), float(p1), float(p2)
        inside, start, stop = inside[doubt], start[doubt], stop[doubt]
        middle = (start + stop) / 2
        at_middle = visit(middle)
        at_start, at_stop = (
            np.append(at_start[doubt], at_middle),
            np.append(at_middle, at_stop[doubt]),
        )
        inside, start, stop = np.tile(inside, 2), np.append(start, middle), np.append(middle, stop)
