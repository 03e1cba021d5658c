"""Solving each distinct pair of whole counts once, in a large batch.

It exists only for speed, and makes a million intervals for n up to 100 about 17 times as fast.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core._prob import Prob
from .._execution import AnyArray, no_accelerator, runs_on_cpu
from ._returned import Rounding

_FEW_ELEMENTS = 2**12  # a batch of up to this size is solved as it comes
_CELLS_PER_ELEMENT = 16  # the most that the bitmap may have, so that it is cheap beside the solver


def _is_whole(counts: np.ndarray) -> bool:
    return counts.dtype.kind != "f" or not (np.floor(counts) != counts).any()


def without_repeats(
    solve: Callable[[AnyArray, AnyArray], tuple[Prob, Prob]],
    x: AnyArray,
    n: AnyArray,
    *settings: Any,
    symmetric: bool,
    rounding: Rounding,
) -> tuple[AnyArray, AnyArray] | None:
    """The intervals, from the distinct pairs alone. None if a bitmap cannot find those.

    `settings` are the other arrays that `solve` uses, which must not belong to JAX either.
    """
    if not runs_on_cpu(x, n, settings, work=max(x.size, n.size), elements=x.size + n.size):
        return None
    if max(x.size, n.size) <= _FEW_ELEMENTS:
        return None

    # The bitmap has a row for each n from the least to the most, and a column for each x.
    least, most = float(n.min()), float(n.max())
    cells = (most - least + 1) * (most + 1)
    fits = cells <= _CELLS_PER_ELEMENT * np.broadcast(x, n).size  # false if an n is missing
    if not fits or math.isnan(x.max()):
        return None
    if not (_is_whole(x) and _is_whole(n)):
        return None

    # A pair's key is its place in the bitmap.
    first_n = int(least)
    width = int(most) + 1
    keys = (n.astype(np.int64, copy=False) - first_n) * width + x.astype(np.int64, copy=False)
    seen = np.zeros(int(cells), bool)
    seen[keys] = True
    distinct = np.flatnonzero(seen)

    # A symmetric method's interval for n - x is the mirror image of that for x.
    row, outcome = np.divmod(distinct, width)
    to_mirror_image = row + first_n - 2 * outcome  # (n - x) - x
    flip = symmetric & (to_mirror_image < 0)
    folded = np.where(flip, distinct + to_mirror_image, distinct)
    solved, index = np.unique(folded, return_inverse=True)
    with no_accelerator():
        low, high = solve(solved % width, solved // width + first_n)

    low, high = low.take(index), high.take(index)
    limits = low.replaced(flip, high.mirrored()), high.replaced(flip, low.mirrored())
    low_by_key, high_by_key = np.empty((2, seen.size))
    low_by_key[distinct], high_by_key[distinct] = rounding.of(limits, outcome, row + first_n)
    return low_by_key[keys], high_by_key[keys]
