"""Computing each distinct pair of whole counts once, where a large batch repeats them."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from ._values import Checked, is_host

T = TypeVar("T")


def without_repeats(f: Callable[[Checked, Checked], T], x: Checked, n: Checked) -> T:
    """The elementwise `f(x, n)`, from the distinct pairs alone if a bitmap can find them."""
    if not is_host(x, n) or (size := np.broadcast(x, n).size) <= 2**12:
        return f(x, n)
    least, most = float(n.min()), float(n.max())
    span = (most - least + 1) * (most + 1)
    if not span <= 16 * size or math.isnan(x.max()):
        return f(x, n)
    if any(v.dtype.kind == "f" and (np.floor(v) != v).any() for v in (x, n)):
        return f(x, n)
    width = int(most) + 1
    keys = (n.astype(np.int64, copy=False) - int(least)) * width + x.astype(np.int64, copy=False)
    seen = np.zeros(int(span), bool)
    seen[keys] = True
    distinct = np.flatnonzero(seen)
    if distinct.size > 0.95 * size:
        return f(x, n)
    place = np.empty(seen.size, np.intp)
    place[distinct] = np.arange(distinct.size)
    row, outcome = np.divmod(distinct, width)
    index: Any = place[keys]
    return jax.tree.map(lambda leaf: leaf[index], f(outcome, row + int(least)))
