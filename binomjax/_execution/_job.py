"""A kernel with its arguments, split into what a compiler fixes and what it is given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax

from ._backend import broadcast_shapes

SPREAD, SCALAR, TABLE, COUNT = range(4)
"""An array reaches a kernel with the result's shape, as a scalar, whole, or as a loop's length."""


class Program(NamedTuple):
    """All that is static. It is hashable, and names an executable."""

    f: Callable[..., Any]
    structure: Any
    fixed: tuple[tuple[int, Any], ...]  # leaves that are not numbers, with their places
    roles: tuple[int, ...]  # of the other leaves
    elementwise: bool

    def __call__(self, *arrays: Any) -> Any:
        leaves = list(arrays)
        for place, value in self.fixed:
            leaves.insert(place, value)
        args, table, shared = self.structure.unflatten(leaves)
        return self.f(*args, **shared) if table is None else self.f(*args, table=table, **shared)

    def on(self, role: int, f: Callable[[Any], Any], arrays: Sequence[Any]) -> list[Any]:
        """The arrays, with `f` applied to those of one role."""
        return [f(a) if r == role else a for a, r in zip(arrays, self.roles, strict=True)]

    def having(self, role: int, arrays: Sequence[Any]) -> list[Any]:
        return [a for a, r in zip(arrays, self.roles, strict=True) if r == role]

    def given(self, arrays: Sequence[Any]) -> Callable[..., Any]:
        """The kernel as a function of its spread arguments alone."""

        def kernel(*spread: Any) -> Any:
            parts = iter(spread)
            return self(*self.on(SPREAD, lambda _: next(parts), arrays))

        return kernel

    def with_counts_fixed(self, arrays: Sequence[Any]) -> tuple[Program, list[Any]]:
        """Reverse mode needs loops of a known length."""
        taken = {place for place, _ in self.fixed}
        places = [i for i in range(len(taken) + len(arrays)) if i not in taken]
        every = list(zip(places, self.roles, arrays, strict=True))
        fixed = sorted([*self.fixed, *((i, a) for i, role, a in every if role == COUNT)])
        roles = tuple(role for role in self.roles if role != COUNT)
        kept = [a for _, role, a in every if role != COUNT]
        return self._replace(fixed=tuple(fixed), roles=roles), kept


class Job(NamedTuple):
    program: Program
    arrays: list[Any]
    shape: tuple[int, ...]

    @staticmethod
    def of(
        f: Callable[..., Any],
        args: tuple,
        table: Any,
        shared: dict[str, Any],
        *,
        elementwise: bool = True,
    ) -> Job:
        """Unless `elementwise`, the positional arguments arrive whole, as the table does."""
        leaves, structure = jax.tree_util.tree_flatten((args, table, shared))
        positional, tabled, _ = (child.num_leaves for child in structure.children())
        arrays, roles, fixed, shapes = [], [], [], set()
        for i, leaf in enumerate(leaves):
            if type(leaf) is int:
                role = COUNT
            elif not hasattr(leaf, "shape"):
                fixed.append((i, leaf))
                continue
            elif (positional if elementwise else 0) <= i < positional + tabled:
                role = TABLE
            else:
                role = SPREAD if i < positional or leaf.shape else SCALAR
                shapes.add(leaf.shape)
            arrays.append(leaf)
            roles.append(role)
        shape = broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes), ())
        return Job(Program(f, structure, tuple(fixed), tuple(roles), elementwise), arrays, shape)
