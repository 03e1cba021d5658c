"""Recognising the jobs that the CPU's own algorithms can take."""

from typing import Any

import jax

from ._values import (
    default_device,
    is_accelerator,
    is_host,
)


def on_cpu(*trees: Any) -> bool:
    """Whether work on these stays with NumPy and the CPU's scheduling, however large it is."""
    return is_host(trees) and not is_accelerator(default_device())


def is_grid(down: Any, across: Any, *others: Any) -> bool:
    """Whether a job is for the CPU's scheduling, and is one column against one row of values."""
    if not on_cpu(down, across, others):
        return False
    column = all(leaf.shape[1:] == (1,) for leaf in jax.tree_util.tree_leaves(down))
    return column and all(
        leaf.ndim and leaf.shape[:-1] in ((), (1,)) for leaf in jax.tree_util.tree_leaves(across)
    )
