"""Working on small and large studies apart, since a batch takes as long as its largest needs."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from .._execution import AnyArray, xp

_RATIO = 4  # of the most work in a group to the least
_NEGLIGIBLE = 2**15  # units of work that cost less than one more call


def in_groups(f: Callable[..., Array], work: AnyArray, *args: Any) -> Array:
    """`f(*args)`, for pytrees of NumPy arrays that broadcast, and the `work` of each point.

    One study of a million among 500 of ten would otherwise take 50 times as long.
    """
    shape = np.broadcast_shapes(*(np.shape(leaf) for leaf in jax.tree.leaves((work, args))))
    work = np.broadcast_to(work, shape).ravel()
    if work.size * work.max(initial=0) <= 2 * work.sum() + _NEGLIGIBLE:
        return f(*args)
    # From the greatest down, so that work which is all but equal stays together.
    group = np.floor(np.log(work.max() / work) / np.log(_RATIO))
    places = [np.flatnonzero(group == each) for each in np.unique(group)]

    def at(place: np.ndarray) -> Any:
        def pick(leaf: AnyArray) -> AnyArray:
            return np.broadcast_to(leaf, shape).flat[place] if np.ndim(leaf) else leaf

        return jax.tree.map(pick, args)

    results = xp.concatenate([f(*at(place)) for place in places])
    return xp.take(results, np.argsort(np.concatenate(places))).reshape(shape)
