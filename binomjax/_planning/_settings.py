"""The loop over broadcast arguments, for searches that take one setting of them at a time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import _inputs as inputs
from .._execution import AnyArray, on_the_host
from ._points import warn_of_points
from ._progress import progress
from ._search import Goal, Report

Index = tuple[int, ...]
"""Where a setting is in the broadcast shape. An error names the arguments' elements by it."""

Setting = dict[str, Any]
"""One float64 number for each argument, by name. None of them is NaN."""


def solve_each(
    solve: Callable[[Setting, Index], Sequence[float]],
    arguments: Mapping[str, AnyArray],
    *,
    outputs: int,
) -> np.ndarray:
    """Run `solve` in float64 on each setting of the `arguments`, which are concrete.

    The result has the `outputs` of `solve` on its first axis, and then the broadcast shape. It is
    NaN for a setting with a missing number.
    """
    arrays = np.broadcast_arrays(*(np.asarray(value, float) for value in arguments.values()))
    shape = arrays[0].shape
    results = np.full((outputs, *shape), np.nan)
    for index in np.ndindex(shape):
        numbers = [array[index] for array in arrays]
        if np.isnan(numbers).any():
            continue
        setting = dict(zip(arguments, numbers, strict=True))
        with on_the_host():
            results[:, *index] = solve(setting, index)
    return results


class Found(NamedTuple):
    """The sizes for one setting, and the goal that they meet."""

    sizes: Sequence[float]
    goal: Goal


def search_each(
    search: Callable[[Setting, Index, Report], Found],
    arguments: Mapping[str, AnyArray],
    *,
    outputs: int,
    user: str,
    method_name: str,
    advice: str,
) -> AnyArray:
    """`solve_each` for sizes, which are integers unless one is missing.

    A long search shows its progress under the name of the public function, its `user`. If any size
    rests on intervals of no length, one warning gives the first such size, and the `advice`.
    """
    doubtful: list[int] = []

    def solve(setting: Setting, index: Index) -> Sequence[float]:
        with progress(user) as report:
            sizes, goal = search(setting, index, report)
            distinct = sorted({int(n) for n in sizes})
            doubtful.extend(n for n in distinct if goal.rests_on_points(n))
        return sizes

    sizes = solve_each(solve, arguments, outputs=outputs)
    if doubtful:
        warn_of_points(method_name, doubtful[0], advice)
    return inputs.as_integers(sizes)
