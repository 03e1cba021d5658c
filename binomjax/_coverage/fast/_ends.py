"""The accepted runs of a matrix of n by p, from a search, from a table, or found beforehand.

Each of the three gives the run of any cell by itself, for the start of a scan and for the cells
that it loses, and the tracker that follows the runs within a scan. Its arrays broadcast against
the matrix, except those of its `table`, which have one dimension.
"""

import math
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np

from ..._core._prob import Prob, Tolerance
from ..._execution import AnyArray, is_host, xp
from ..._intervals._method import Method
from .._runs import Index, Run, by_search, range_around
from ._scan import Tracker
from ._trackers import LEAST_BETA_TAIL, BetaTail, BySurplus, Inverse, LookUp, Null, Row, Told

T = TypeVar("T")


def as_row(at: Prob) -> Prob:
    return Prob(at.p.reshape(1, -1), at.q.reshape(1, -1))


def has_formula_tracker(method: Method, alpha: AnyArray) -> bool:
    """Whether `Searched` serves. A level on a device is taken on trust, and loses cells if not."""
    if not (method.surplus_at or method.exact_inverse or method.beta_tail):
        return False
    if not is_host(alpha):
        return True
    tail = method.tail(alpha)
    too_small = method.beta_tail is not None and (tail < LEAST_BETA_TAIL).any()
    return not (too_small or (tail >= 0.5).any())


class Searched(NamedTuple):
    """The runs of a method that `has_formula_tracker`."""

    method: Method
    tolerance: Tolerance
    alpha: AnyArray
    null: Prob
    table: None = None

    def run(self, n: AnyArray) -> Run:
        return by_search(self.method, n, self.alpha, self.null, self.tolerance)

    def per_column(self) -> Any:
        """What must not vary with n, if the runs are to be tracked."""
        return self.alpha, self.null

    def per_row(self, n: AnyArray) -> None:
        """What the tracker is given at each n."""
        return None

    def tracker(self) -> Tracker:
        method = self.method
        null = Null.of(method, self.tolerance, self.alpha, as_row(self.null))
        if method.beta_tail:
            return BetaTail.of(method, null)
        # An inverse compiles the quickest, which counts in an eager call. But it can be in doubt.
        if method.exact_inverse and (is_host(null) or not method.surplus_at):
            return Inverse.of(method, null)
        return BySurplus.of(method, null)

    def is_never_in_doubt(self) -> bool:
        """Whether as dense JAX the tracker knows every end at every n, and each moves by 0 or 1."""
        if not self.method.beta_tail:
            return self.method.surplus_at is not None
        _, shift_b, _ = self.method.beta_tail
        return xp.float_dtype() == np.float32 and shift_b % 1 == 0


class Tabled(NamedTuple):
    """The runs in some rows of a table of limits. Its tolerance is the one from `keys_for`."""

    row: AnyArray
    null: Prob
    tolerance: Tolerance | None
    table: Index

    def run(self, n: AnyArray) -> Run:
        return self.table.run(self.row, n, range_around(self.tolerance, n, self.null))

    def per_column(self) -> Any:
        return self.null

    def per_row(self, n: AnyArray) -> Row:
        row = xp.as_index(self.row)
        usable = xp.take(self.table.sizes, row) > 0
        return Row(xp.take(self.table.starts, row), xp.where(usable, n, math.nan))

    def tracker(self) -> Tracker:
        return LookUp.of(self.table.keys, self.tolerance, as_row(self.null))


class Found(NamedTuple):
    """Runs that are all known. For a single null, that is one for each n."""

    runs: Run
    table: None = None

    def run(self, n: AnyArray) -> Run:
        return self.runs

    def per_column(self) -> None:
        return None

    def per_row(self, n: AnyArray) -> tuple[Run, AnyArray]:
        return self.runs, n

    def tracker(self) -> Tracker:
        return Told()


Ends: TypeAlias = Searched | Tabled | Found


def at_cells(tree: T, rows: AnyArray, columns: AnyArray) -> T:
    """Each row, column or matrix in the tree at these cells. Other leaves stay as they are."""

    def pick(leaf: Any) -> Any:
        if getattr(leaf, "ndim", 0) != 2:
            return leaf
        height, width = leaf.shape
        row, column = rows if height > 1 else 0, columns if width > 1 else 0
        return xp.take_clipped(leaf.ravel(), row * width + column)

    return jax.tree.map(pick, tree)
