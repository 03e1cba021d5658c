"""From raw outcomes to the successes and trials that the other functions take."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from .._core import _inputs as inputs
from .._core._indexes import have_same_labels
from .._core._labels import align, library_of, unnested
from .._core._prob import FLOAT32_COUNT
from .._core._types import ArrayLike
from .._execution import (
    AnyArray,
    as_constant,
    element,
    entry,
    is_host,
    is_traced,
    is_transformed,
    xp,
)
from ._axes import along_axis, read_axis, with_dimensions
from ._clusters import clusters_along, numbered
from ._effective import EffectiveRate, cases_first, scaled, weighted_counts
from ._sandwich import shrinkage


def _is_frame(value: Any) -> bool:
    return library_of(type(value)) in ("pandas", "polars") and len(value.shape) == 2


def _with_cases_last(weights: Any, outcomes: Any) -> Any:
    """For outcomes in one dimension: a column of weights as a row, or a frame of them turned."""
    (cases,) = outcomes.shape
    shape = getattr(weights, "shape", ())
    if len(shape) != 2 or hasattr(weights, "dims"):  # xarray's axes are matched by name
        return weights
    rows, columns = shape
    is_pandas = hasattr(weights, "iloc")

    if columns == 1 and (_is_frame(weights) or rows == cases > 1):
        return weights.iloc[:, 0] if is_pandas else weights[:, 0]
    if not _is_frame(weights):
        return weights

    # A frame has a row for each case, unless its shape or its labels show that it has a column.
    if columns == cases != rows:
        return weights
    both_labelled = is_pandas and hasattr(outcomes, "iloc")
    if both_labelled:
        fits_rows, fits_columns = (have_same_labels(outcomes.index, each) for each in weights.axes)
        if fits_columns and not fits_rows:
            return weights
    return weights.T if is_pandas else np.asarray(weights).T


class _Given(NamedTuple):
    values: AnyArray
    weights: AnyArray | None  # which broadcast with the values
    numbers: Any  # of the clusters
    position: int | None  # of the axis, as counted from the last


def _read(outcomes: Any, weights: Any, clusters: Any, axis: Any) -> _Given:
    outcomes, ndim = with_dimensions("outcomes", outcomes)
    weights = unnested(weights)
    position = read_axis("outcomes", outcomes, ndim, axis, weights)
    if ndim == 1:
        weights = _with_cases_last(weights, outcomes)
    labelled = {"outcomes": outcomes, "weights": weights, "clusters": numbered(clusters)}
    given = align(labelled, along=position, pick=True)
    values = inputs.read("outcomes", given["outcomes"])
    if weights is None:
        return _Given(values, None, given["clusters"], position)
    weights = along_axis(inputs.read_real("weights", given["weights"]), values.shape, position)
    inputs.broadcast_shape(outcomes=values, weights=weights)
    return _Given(values, weights, given["clusters"], position)


def bad_outcomes(name: str, values: AnyArray, scores: Any) -> AnyArray:
    """Which outcomes are invalid. Only traced ones can be, since a concrete one raises an error."""
    if not isinstance(scores, bool | np.bool_):
        raise TypeError("scores must be True or False; the scores themselves are the outcomes")
    outside = (values < 0) | (values > 1)

    def reason(index: tuple[int, ...]) -> str:
        value = element(values, index) or 0
        is_percentage = 1 < value <= 100
        if scores:
            hint = "; divide percentages by 100" if is_percentage else ""
            return f"a score must lie between 0 and 1, or be missing{hint}"
        hint = "; for pass rates or other scores in [0, 1], pass scores=True" if value > 0 else ""
        return f"an outcome must be 0, 1 or missing{hint}"

    bad = outside if scores else outside | ((values > 0) & (values < 1))
    inputs.require(name, values, bad, reason)
    return bad


def spoilt(totals: tuple, bad: AnyArray, axis: int | None) -> Any:
    """NaN for a total with a bad value, which if traced raises no error and must not be skipped."""
    return tuple(xp.where(bad.any(axis), np.nan, total) for total in totals)


def tally(flags: tuple, bad: AnyArray, axis: int | None, *given: Any) -> Any:
    """The sum of each set of flags: integers, unless one of the `given` outcomes could be bad."""
    totals = tuple(each.sum(axis) for each in flags)
    boolean = all(getattr(outcomes, "dtype", 0) == np.bool_ for outcomes in given)
    if xp.surely(~bad) or not is_transformed(bad) or boolean:
        return totals
    # To carry NaN, the totals must become floats.
    if xp.float_dtype() == np.float32 and bad.size > FLOAT32_COUNT * max(totals[0].size, 1):
        raise ValueError(
            "under a transformation the counts are floats, and float32 cannot hold one above "
            f"2**24; pass the outcomes as booleans, or {inputs.ENABLE_X64}"
        )
    return spoilt(totals, bad, axis)


def read_tail(confidence_level: Any) -> AnyArray:
    """The probability beyond each limit of the interval that effective counts are meant for."""
    return inputs.require_scalar("confidence_level", inputs.read_alpha(confidence_level)) / 2


def _effective(given: _Given, bad: AnyArray, scores: bool, tail: AnyArray) -> Any:
    values, weights, numbers, position = given
    weighted = weights is not None
    if weights is None:
        weights = np.ones(())
    unusable = (weights < 0) | (weights == np.inf)
    inputs.require("weights", weights, unusable, "a weight must be finite and not negative")

    present = ~xp.isnan(values) & (weights >= 0)  # which is false for a missing weight
    values = 1.0 * values  # integers become floats, and floats keep their precision
    values = xp.where(present, values, 0)
    if is_host(weights) and is_traced(values):  # float32 may not hold them as they are
        known = np.nan_to_num(weights).reshape((1,) * (present.ndim - weights.ndim) + weights.shape)
        weights = scaled(known, position)  # pyright: ignore[reportArgumentType]
    weights = xp.where(present, weights, 0)
    if scores or numbers is not None:
        clusters = clusters_along(numbers, present.shape, position)
        values = clusters.kept(cases_first(values, present.shape, position))
        weights = clusters.kept(cases_first(weights, present.shape, position))
        rate = EffectiveRate.of(values, weights, clusters, scores=scores, weighted=weighted)
        found = rate.counts(shrinkage(rate.freedom, tail))
        bad = bad | xp.isnan(tail)
    else:
        found = weighted_counts(values, weights, position)
    return spoilt(found, bad | unusable, position)


@entry
def counts(
    outcomes: ArrayLike,
    *,
    weights: ArrayLike = None,
    clusters: Any = None,
    scores: bool = False,
    axis: int | str | None = -1,
    confidence_level: ArrayLike = 0.95,
) -> tuple[Array, Array]:
    """The successes x and trials n among outcomes that are 0 or 1, skipping missing ones.

    With `weights`, `clusters` or `scores` these are effective counts: x/n is the rate, and n is the
    number of independent trials that would be as precise. An interval's level is then approximate.
    For weights alone, n is Kish's (Σw)²/Σw². An outcome whose weight or cluster is missing is
    skipped too. Differentiable in the weights and the scores. Under `jit`, the plain n of booleans
    is concrete, so `interval` looks their limits up and compiles no solver.

    Args:
        outcomes: Zeros and ones, or booleans. NaN, None and masked values are missing.
        weights: One for each position along `axis`, or an array that broadcasts with `outcomes`.
        clusters: A label of any kind for each position along `axis`, such as the question that a
            sample answers. Outcomes with one label may be correlated. It must not be traced.
        scores: Whether an outcome can be any number in [0, 1], such as a question's pass rate.
        axis: The axis to count along: its number or name, or `None` for all.
        confidence_level: With `clusters` or `scores`, the level of the interval or test that will
            take the counts, a single number. n allows for how well few clusters show a variance.

    Returns:
        `(x, n)`, each with `axis` removed. They are integers unless they are effective counts.

    Example:
        >>> print(*counts([1, 0, None, 1, True]))
        3 4
        >>> print(*counts([1, 0, 1], weights=[2, 1, 1]))
        2.0 2.6666666666666665
        >>> print("%.2f of %.2f" % counts([1, 1, 0, 0, 1, 0, 1, 1], clusters=list("aabbccdd")))
        2.50 of 4.00

    References:
        Kish (1965), Survey Sampling, for weights. Korn and Graubard (1998), Confidence intervals
        for proportions with small expected number of positive counts estimated from survey data.
        Bell and McCaffrey (2002), Bias reduction in standard errors for linear regression with
        multi-stage samples, Survey Methodology 28, 169-181.
    """
    tail = read_tail(confidence_level)
    given = _read(outcomes, weights, clusters, axis)
    values, position = given.values, given.position
    bad = bad_outcomes("outcomes", values, scores)
    if scores or weights is not None or clusters is not None:
        return _effective(given, bad, scores, tail)
    is_success = values == 1
    is_present = ~xp.isnan(values)
    x, n = tally((is_success, is_present), bad, position, outcomes)
    if getattr(outcomes, "dtype", None) == np.bool_ and is_traced(values):
        # No boolean is missing, so the shape tells n, and `interval` can then use a table.
        n = as_constant(n, values.size if position is None else values.shape[position])
    return x, n
