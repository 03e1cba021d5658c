"""What the public arguments accept."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, Protocol, TypeAlias

from jax import Array


class _HasArray(Protocol):
    def __array__(self) -> Any: ...


ArrayLike: TypeAlias = float | Array | _HasArray | Sequence[Any] | None
"""Numbers: one, nested sequences, or NumPy, JAX, pandas, polars or xarray data. None is missing."""

Pair: TypeAlias = tuple[ArrayLike, ArrayLike] | Sequence[ArrayLike] | Array | _HasArray

MethodLike: TypeAlias = str | Callable[..., Any]
"""A name in `METHODS`, what `bayes`, `from_limits` or `guaranteed` returns, or a function
`f(x, n, alpha) -> (low, high)`."""

Alternative: TypeAlias = Literal["two-sided", "less", "greater"] | str
"""Other spellings, such as R's "two.sided", are accepted too."""
