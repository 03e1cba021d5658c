"""From raw 0/1 outcomes to the successes and trials that the other functions take."""

from __future__ import annotations

from typing import Any

import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._labels import align, have_same_labels, is_list_of_series, library_of
from .._core._prob import FLOAT32_COUNT
from .._core._types import ArrayLike
from .._execution import AnyArray, as_constant, entry, is_traced, is_transformed, xp


def _position(name: str, axis: Any, dims: tuple, ndim: int) -> int | None:
    if axis is None:
        return None
    if isinstance(axis, str) and axis in dims:
        return dims.index(axis) - len(dims)
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
        names = f", one of {', '.join(map(repr, dims))}" if dims else ""
        raise TypeError(f"axis = {axis!r}: axis must be an integer{names} or None")
    if not -ndim <= axis < ndim:
        raise ValueError(f"axis = {axis}: there is no such axis, as {name} has {ndim} dimensions")
    return int(axis) % ndim - ndim


def _is_frame(value: Any) -> bool:
    return library_of(type(value)) in ("pandas", "polars") and len(value.shape) == 2


def _with_cases_last(weights: Any, outcomes: Any) -> Any:
    """For outcomes in one dimension: a column of weights as a row, or a frame of them turned."""
    (cases,), shape = outcomes.shape, getattr(weights, "shape", ())
    if len(shape) != 2 or hasattr(weights, "dims"):
        return weights
    if shape[1] == 1 and (_is_frame(weights) or shape[0] == cases > 1):
        return weights.iloc[:, 0] if hasattr(weights, "iloc") else weights[:, 0]
    if not _is_frame(weights):
        return weights
    labelled = hasattr(outcomes, "iloc") and hasattr(weights, "iloc")
    if shape[1] == cases != shape[0] or (
        labelled and have_same_labels(outcomes.index, weights.columns)
    ):
        return weights
    return weights.T if hasattr(weights, "iloc") else np.asarray(weights).T


def with_dimensions(name: str, outcomes: Any) -> tuple[Any, int]:
    """The outcomes, read unless they have labels, and their number of axes."""
    if not (library_of(type(outcomes)) or is_list_of_series(outcomes)):
        outcomes = inputs.read(name, outcomes)
    return outcomes, 2 if is_list_of_series(outcomes) else len(outcomes.shape)


def read_axis(name: str, outcomes: Any, ndim: int, companion: Any, axis: Any) -> int | None:
    """The axis as counted from the last, once the outcomes broadcast with their companion."""
    own, other = (tuple(getattr(value, "dims", ())) for value in (outcomes, companion))
    if own and other:  # they broadcast by name
        axis = own[axis] if isinstance(axis, int) and -ndim <= axis < ndim else axis
        own = tuple(dict.fromkeys(own + other))
    elif library_of(type(outcomes)) == "pandas":
        own, axis = ("index", "columns")[:ndim], "index" if axis == "rows" else axis
    return _position(name, axis, own, max(ndim, len(own)))


def _read(outcomes: Any, weights: Any, axis: Any) -> tuple[AnyArray, AnyArray, int | None]:
    """The arguments as arrays that broadcast, and the axis as counted from the last."""
    outcomes, ndim = with_dimensions("outcomes", outcomes)
    position = read_axis("outcomes", outcomes, ndim, weights, axis)
    if ndim == 1:
        weights = _with_cases_last(weights, outcomes)
    given = align({"outcomes": outcomes, "weights": weights}, along=position, pick=True)
    values = inputs.read("outcomes", given["outcomes"])
    if weights is None:
        return values, None, position
    weights = inputs.read_real("weights", given["weights"])
    if weights.ndim == 1 and position is not None:
        weights = weights.reshape(-1, *[1] * (-1 - position))
    elif weights.ndim == 1 and values.ndim == 2 and len(values) == weights.size != values.shape[1]:
        weights = weights[:, None]
    inputs.broadcast_shape(outcomes=values, weights=weights)
    return values, weights, position


def kinds(name: str, values: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Which outcomes are successes, which failures, and which bad, as only traced ones can be."""
    successes, failures = values == 1, values == 0
    bad = ~(successes | failures | xp.isnan(values))
    inputs.require(name, values, bad, "an outcome must be 0, 1 or missing")
    return successes, failures, bad


def _spoilt(totals: tuple, bad: AnyArray, axis: int | None) -> Any:
    """A traced value raises no error, and must not pass for missing."""
    return tuple(xp.where(bad.any(axis), np.nan, total) for total in totals)


def tally(flags: tuple, bad: AnyArray, axis: int | None, *given: Any) -> Any:
    """The sum of each set of flags: integers, unless one of the `given` outcomes could be bad."""
    totals = tuple(each.sum(axis) for each in flags)
    boolean = all(getattr(outcomes, "dtype", 0) == np.bool_ for outcomes in given)
    if xp.surely(~bad) or not is_transformed(bad) or boolean:
        return totals
    if xp.float_dtype() == np.float32 and bad.size > FLOAT32_COUNT * max(totals[0].size, 1):
        raise ValueError(
            "under a transformation the counts are floats, and float32 cannot hold one above "
            f"2**24; pass the outcomes as booleans, or {inputs.ENABLE_X64}"
        )
    return _spoilt(totals, bad, axis)


def _effective(successes: Array, failures: Array, weights: Array, axis: int | None) -> Any:
    """Kish's effective n, and the x that keeps the weighted rate."""
    weights = xp.where((successes | failures) & (weights >= 0), weights, 0)
    largest = xp.stop_gradient(weights).max(axis, keepdims=True, initial=0)
    weights = weights / xp.where(largest > 0, largest, 1)  # so that no square overflows
    won, lost = (xp.where(kind, weights, 0).sum(axis) for kind in (successes, failures))
    squares = (weights * weights).sum(axis)
    scale = (won + lost) / xp.where(squares > 0, squares, 1)
    return won * scale, (won + lost) * scale


@entry
def counts(
    outcomes: ArrayLike, *, weights: ArrayLike = None, axis: int | str | None = -1
) -> tuple[Array, Array]:
    """The successes x and trials n among outcomes that are 0 or 1, skipping missing ones.

    With `weights`, n is Kish's effective size (Σw)²/Σw² and x/n is the weighted rate. An outcome
    whose weight is missing is skipped too. Differentiable in the weights. Under `jit`, the n of
    booleans is concrete, so `interval` looks their limits up and compiles no solver.

    Args:
        outcomes: Zeros and ones, or booleans. NaN, None and masked values are missing.
        weights: One for each position along `axis`, or an array that broadcasts with `outcomes`.
        axis: The axis to count along: its number or name, or `None` for all.

    Returns:
        `(x, n)`, each with `axis` removed. They are integers unless there are weights.

    Example:
        >>> print(*counts([1, 0, None, 1, True]))
        3 4
        >>> print(*counts([1, 0, 1], weights=[2, 1, 1]))
        2.0 2.6666666666666665

    References:
        Kish (1965), Survey Sampling, for the effective size.
    """
    values, mass, position = _read(outcomes, weights, axis)
    successes, failures, bad = kinds("outcomes", values)
    if mass is None:
        x, n = tally((successes, successes | failures), bad, position, outcomes)
        if getattr(outcomes, "dtype", None) == np.bool_ and is_traced(values):
            # None is missing, so the shape tells n, and `interval` can then use a table.
            n = as_constant(n, values.size if position is None else values.shape[position])
        return x, n
    unusable = (mass < 0) | (mass == np.inf)
    inputs.require("weights", mass, unusable, "a weight must be finite and not negative")
    return _spoilt(_effective(successes, failures, mass, position), bad | unusable, position)
