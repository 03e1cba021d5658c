"""From two sets of raw outcomes on the same cases to the counts of pairs."""

from typing import Any, NamedTuple

from .._core import _inputs as inputs
from .._core._labels import align
from .._execution import AnyArray, xp
from .._intervals._axes import read_axis, with_dimensions
from .._intervals._clusters import clusters_along, numbered
from .._intervals._counts import bad_outcomes, read_tail, spoilt, tally
from .._intervals._effective import cases_first
from .._intervals._sandwich import shrinkage
from ._effective import EffectivePairs, Moments, Totals


class _Paired(NamedTuple):
    """Two sets of outcomes that broadcast, with their cases matched."""

    first: AnyArray
    second: AnyArray
    cluster_numbers: Any  # None without clusters
    position: int | None  # of the axis of the cases, counted from the last; None for all axes


def count_pairs(first: Any, second: Any, axis: Any, clusters: Any, scores: Any, level: Any) -> Any:
    """only1, only2 and n. With clusters or scores, they are effective counts."""
    tail = read_tail(level)
    pairs = _read(first, second, clusters, axis)
    bad = bad_outcomes("first", pairs.first, scores) | bad_outcomes("second", pairs.second, scores)
    if scores or pairs.cluster_numbers is not None:
        return spoilt(_effective(pairs, bool(scores), tail), bad | xp.isnan(tail), pairs.position)
    # A missing outcome equals neither 0 nor 1, so its pair is in none of the three.
    only1 = (pairs.first == 1) & (pairs.second == 0)
    only2 = (pairs.first == 0) & (pairs.second == 1)
    complete = ~xp.isnan(pairs.first) & ~xp.isnan(pairs.second)
    return tally((only1, only2, complete), bad, pairs.position, first, second)


def _read(first: Any, second: Any, clusters: Any, axis: Any) -> _Paired:
    first, first_ndim = with_dimensions("first", first)
    second, second_ndim = with_dimensions("second", second)
    # `axis` is an axis of the set that has more of them.
    if first_ndim >= second_ndim:
        position = read_axis("first", first, first_ndim, axis, second)
        smaller = "second"
    else:
        position = read_axis("second", second, second_ndim, axis, first)
        smaller = "first"

    labelled = {"first": first, "second": second, "clusters": numbered(clusters)}
    matched = align(labelled, along=position, pick=True, may_lack="second")
    values = {name: inputs.read(name, matched[name]) for name in ("first", "second")}
    given_shapes = " and ".join(f"{name} has shape {value.shape}" for name, value in values.items())

    if position is not None and values[smaller].ndim == 1:  # it runs along the cases
        later_axes = -1 - position
        values[smaller] = values[smaller].reshape(-1, *[1] * later_axes)
    # Broadcasting alone would pair a single outcome with every case.
    if _cases(values["first"].shape, position) != _cases(values["second"].shape, position):
        raise ValueError(f"each case needs an outcome in both first and second, but {given_shapes}")
    inputs.broadcast_shape(**values)
    return _Paired(values["first"], values["second"], matched["clusters"], position)


def _cases(shape: tuple[int, ...], position: int | None) -> Any:
    """The length of the axis at this negative position, if there is one; for None, of them all."""
    if position is None:
        return shape
    return shape[position] if len(shape) >= -position else None


def _effective(pairs: _Paired, scores: bool, tail: AnyArray) -> Any:
    shape = xp.broadcast_shapes(pairs.first.shape, pairs.second.shape)
    clusters = clusters_along(pairs.cluster_numbers, shape, pairs.position)

    complete = ~xp.isnan(pairs.first) & ~xp.isnan(pairs.second)

    def by_cluster(values: AnyArray) -> AnyArray:
        counted = xp.where(complete, 1.0 * values, 0)
        return clusters.totals(clusters.kept(cases_first(counted, shape, pairs.position)))

    ones = xp.ones_like(pairs.first)
    totals = Totals(by_cluster(pairs.first), by_cluster(pairs.second), sizes=by_cluster(ones))
    moments = Moments.of(totals, rounded=scores and clusters.order is not None)
    effective = EffectivePairs.of(moments, scores=scores)
    return effective.counts(shrinkage(effective.freedom, tail))
