"""Solving each distinct pair of whole counts once, in a large batch.

It exists only for speed, and makes a million intervals for n up to 100 about 17 times as fast.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core._prob import Prob
from .._execution import AnyArray, runs_on_cpu


def without_repeats(
    solve: Callable[[AnyArray, AnyArray], tuple[Prob, Prob]],
    x: AnyArray,
    n: AnyArray,
    *settings: Any,
    symmetric: bool,
) -> tuple[AnyArray, AnyArray] | None:
    """The intervals, from the distinct pairs alone. None if a bitmap cannot find those."""
    if not runs_on_cpu(x, n, settings, elements=x.size + n.size) or max(x.size, n.size) <= 2**12:
        return None
    least, most = float(n.min()), float(n.max())
    span = (most - least + 1) * (most + 1)
    if not span <= 16 * np.broadcast(x, n).size or math.isnan(x.max()):
        return None
    if any(v.dtype.kind == "f" and (np.floor(v) != v).any() for v in (x, n)):
        return None
    width = int(most) + 1
    keys = (n.astype(np.int64, copy=False) - int(least)) * width + x.astype(np.int64, copy=False)
    seen = np.zeros(int(span), bool)
    seen[keys] = True
    distinct = np.flatnonzero(seen)
    row, outcome = np.divmod(distinct, width)
    # A symmetric method's interval for n - x is the mirror image of that for x.
    flip = symmetric & (2 * outcome > row + least)
    own, index = np.unique(
        np.where(flip, distinct + (row + int(least) - 2 * outcome), distinct), return_inverse=True
    )
    low, high = solve(own % width, own // width + int(least))
    ends = np.empty((2, seen.size))
    ends[0, distinct] = np.where(flip, high.q[index], low.p[index])
    ends[1, distinct] = np.where(flip, low.q[index], high.p[index])
    return ends[0][keys], ends[1][keys]
