"""Recognising the jobs that the CPU's own algorithms can take, and bounding their memory."""

from collections.abc import Callable
from typing import Any

import jax

from ._call import result_dtype
from ._values import (
    Checked,
    aligned_empty,
    default_device,
    is_accelerator,
    is_host,
    staging,
    transforming,
)

_BLOCK = 2**20
_FEWEST_ROWS = 64  # Pascal's rule needs these, so a block of long rows may be 16 times as large


def on_cpu(*trees: Any) -> bool:
    """Whether work on these stays with NumPy and the CPU's scheduling, however large it is."""
    return is_host(trees) and not staging() and not is_accelerator(default_device())


def is_grid(down: Any, across: Any, *others: Any) -> bool:
    """Whether a job is for the CPU's scheduling, and is one column against one row of values."""
    if not on_cpu(down, across, others):
        return False
    column = all(leaf.shape[1:] == (1,) for leaf in jax.tree_util.tree_leaves(down))
    return column and all(
        leaf.ndim and leaf.shape[:-1] in ((), (1,)) for leaf in jax.tree_util.tree_leaves(across)
    )


def by_rows(f: Callable[[Checked], Any], down: Checked, across: Checked, *scalars: Checked) -> Any:
    """`f(down)`. A large grid on the CPU is taken in blocks of rows, which bounds its memory."""
    if down.size * across.size <= _BLOCK or any(value.ndim for value in scalars):
        return f(down)
    if not is_grid(down, across, scalars) or transforming():
        return f(down)
    most = max(_BLOCK // across.size, min(_FEWEST_ROWS, 16 * _BLOCK // across.size), 1)
    height = 1 << (most.bit_length() - 1)
    result = aligned_empty((down.size, across.size), result_dtype())
    for top in range(0, down.size, height):
        result[top : top + height] = f(down[top : top + height])
    return result
