"""From two sets of raw outcomes on the same cases to the counts of pairs."""

from typing import Any

from .._core import _inputs as inputs
from .._core._labels import align
from .._execution import AnyArray, xp
from .._intervals._clusters import clusters_along, numbered
from .._intervals._counts import (
    bad_outcomes,
    read_axis,
    spoilt,
    tally,
    with_dimensions,
)
from .._intervals._effective import Differences, cases_first, effective_pairs


def _cases(shape: tuple[int, ...], position: int | None) -> Any:
    """The length of the axis at this negative position, if there is one; for None, of them all."""
    if position is None:
        return shape
    return shape[position] if len(shape) >= -position else None


def _read(first: Any, second: Any, clusters: Any, axis: Any) -> tuple[Any, Any, Any, int | None]:
    """Outcomes that broadcast, the numbers of their clusters, and the axis from the last."""
    given = {"first": with_dimensions("first", first), "second": with_dimensions("second", second)}
    larger, smaller = sorted(given, key=lambda name: -given[name][1])
    position = read_axis(larger, *given[larger], given[smaller][0], axis)
    labelled = {name: value for name, (value, _) in given.items()}
    labelled["clusters"] = numbered(clusters)
    matched = align(labelled, along=position, pick=True, may_lack="second")
    values = {name: inputs.read(name, matched[name]) for name in given}
    shapes = " and ".join(f"{name} has shape {value.shape}" for name, value in values.items())
    if position is not None and values[smaller].ndim == 1:  # it runs along the cases
        values[smaller] = values[smaller].reshape(-1, *[1] * (-1 - position))
    if _cases(values["first"].shape, position) != _cases(values["second"].shape, position):
        raise ValueError(f"each case needs an outcome in both first and second, but {shapes}")
    inputs.broadcast_shape(**values)
    return values["first"], values["second"], matched["clusters"], position


def _effective(first: AnyArray, second: AnyArray, numbers: Any, position: int | None) -> Any:
    shape = xp.broadcast_shapes(first.shape, second.shape)
    clusters = clusters_along(numbers, shape, position)
    kept = [clusters.kept(cases_first(1.0 * each, shape, position)) for each in (first, second)]
    return effective_pairs(Differences.of(kept[0], kept[1], clusters))


def count_pairs(first: Any, second: Any, axis: Any, clusters: Any, scores: Any) -> Any:
    ones, twos, numbers, position = _read(first, second, clusters, axis)
    bad = bad_outcomes("first", ones, scores) | bad_outcomes("second", twos, scores)
    if scores or numbers is not None:
        return spoilt(_effective(ones, twos, numbers, position), bad, position)
    only1 = (ones == 1) & (twos == 0)
    only2 = (ones == 0) & (twos == 1)
    both = ~xp.isnan(ones) & ~xp.isnan(twos)
    return tally((only1, only2, both), bad, position, first, second)
