"""A frame with a row for each case and a column for each model, as arrays."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core import _inputs as inputs
from .._core._labels import align, library_of
from .._intervals._clusters import Clusters, clusters_along, numbered
from .._intervals._counts import bad_outcomes
from .._intervals._effective import Differences, effective_counts, effective_pairs
from . import pd
from ._labels import frame_of, require_first_has_all

_BLOCK = 2**16  # outcomes in one temporary array, which then stays in a cache


class Results(NamedTuple):
    models: Any  # a pandas index
    outcomes: np.ndarray  # a row for each model, with NaN where a result is missing
    clusters: Clusters  # the outcomes are those that it has `kept`
    scores: bool

    @property
    def is_plain(self) -> bool:
        """Whether the counts are whole numbers, and not effective ones."""
        return not self.scores and self.clusters.order is None


class Counted(NamedTuple):
    """For each model, or for each pair."""

    cases: np.ndarray  # that have a result; a cluster counts once
    counts: tuple[np.ndarray, ...]  # as `interval` takes them


def _column(name: Hashable, values: Any) -> Any:
    """One column of a mapping, as pandas takes it."""
    library = library_of(type(values))
    if library == "pandas":
        return values
    if library == "xarray":
        return values.to_pandas()
    if library == "polars":
        values = values.to_numpy()
    if np.ndim(values) != 1:
        raise ValueError(f"results[{name!r}] must be a column, with a result for each case")
    return values if isinstance(values, list | tuple) else np.asanyarray(values)


def _has_labels(value: Any) -> bool:
    return library_of(type(value)) in ("pandas", "xarray")


def _is_a_name(clusters: Any) -> bool:
    return isinstance(clusters, str | int | np.integer)


def _as_frame(results: Any, clusters: Any) -> Any:
    library = library_of(type(results))
    if library == "pandas":
        return pd.DataFrame(results)
    if library == "xarray":
        return pd.DataFrame(results.to_pandas())
    if library == "polars":
        frame = results if len(results.shape) == 2 else results.to_frame()
        results = frame.to_dict()
    if not isinstance(results, Mapping):
        raise TypeError(
            f"results is a {type(results).__name__}: results must be a pandas or polars frame with "
            "a column for each model, or a mapping from each model to its column"
        )
    return _frame_of_columns(dict(results), clusters)


def _frame_of_columns(given: dict[Any, Any], clusters: Any) -> Any:
    if _is_a_name(clusters) and clusters in given:  # pandas cannot hold every kind of label
        given[clusters] = numbered(given[clusters])
    columns = {name: _column(name, values) for name, values in given.items()}
    lengths = {name: len(column) for name, column in columns.items()}
    labelled = [name for name, column in columns.items() if isinstance(column, pd.Series)]
    by_position = {size for name, size in lengths.items() if name not in labelled[1:]}
    if len(by_position) > 1:
        raise ValueError(f"each model needs a row for each case, but the lengths are {lengths}")

    frame = frame_of("results", columns)
    if not (clusters is None or _is_a_name(clusters) or _has_labels(clusters)):
        require_first_has_all("clusters", columns, frame.index)
    return frame


def _split_off(frame: Any, clusters: Any) -> tuple[Any, Any]:
    """The models' columns and the labels, where `clusters` may name a column or an index level."""
    if not _is_a_name(clusters):
        return frame, clusters
    if clusters in frame.columns:
        return frame.drop(columns=clusters), frame[clusters]
    if clusters in frame.index.names:
        return frame, frame.index.get_level_values(clusters)
    raise ValueError(f"clusters = {clusters!r}: results has no such column, or level of its index")


def _outcomes(model: Hashable, column: Any, scores: bool) -> np.ndarray:
    name = f"results[{model!r}]"
    if column.dtype.kind in "biuf":  # nullable types too, which NumPy would read one by one
        column = column.to_numpy(float, na_value=np.nan)
    try:
        values = inputs.read_real(name, column)
    except TypeError as error:
        raise TypeError(
            f"{error}. If this column is not a model, drop it, make it the index, or name it as "
            "clusters"
        ) from None
    bad_outcomes(name, values, scores)
    return values


def read_results(results: Any, clusters: Any, scores: bool) -> Results:
    frame = _as_frame(results, clusters)
    models = frame.columns
    if not models.is_unique:
        repeated = list(models[models.duplicated()].unique())
        raise ValueError(f"each model needs a name of its own, but results repeats {repeated}")
    frame, clusters = _split_off(frame, clusters)
    if not frame.shape[1]:
        raise ValueError("results has no models: it needs a column for each")

    outcomes = np.array([_outcomes(model, column, scores) for model, column in frame.items()])
    # Labelled clusters are matched to labelled rows. Only the index of this Series is used.
    rows = pd.Series(0, frame.index) if _has_row_labels(results) else None
    aligned = align({"results": rows, "clusters": numbered(clusters)}, pick=True)
    grouped = clusters_along(aligned["clusters"], outcomes.shape, -1)
    # A model's outcomes lie together in memory, since `count_pairs` picks whole models.
    kept = np.ascontiguousarray(grouped.kept(outcomes.T).T)
    return Results(frame.columns.to_flat_index(), kept, grouped, scores)


def _has_row_labels(results: Any) -> bool:
    columns = results.values() if isinstance(results, Mapping) else [results]
    return any(map(_has_labels, columns))


def _blocks(results: Results, chosen: np.ndarray) -> list[np.ndarray]:
    """The `chosen`, a few at a time. There is always one block, if only an empty one."""
    rows = max(results.outcomes.shape[1], 1)
    size = max(_BLOCK // rows, 1)
    return np.split(chosen, np.arange(size, chosen.size, size))


def count_models(results: Results) -> Counted:
    clusters = results.clusters
    outcomes = results.outcomes.T
    present = (~np.isnan(outcomes)).astype(float)  # as weights
    outcomes = np.nan_to_num(outcomes)
    cases = (clusters.totals(present) > 0).sum(0)
    if results.is_plain:
        return Counted(cases, (outcomes.sum(0), cases))
    counts = effective_counts(outcomes, present, clusters, scores=results.scores)  # pyright: ignore[reportArgumentType]
    return Counted(cases, counts)  # pyright: ignore[reportArgumentType]


def _count_plain_pairs(outcomes: np.ndarray, first: np.ndarray, second: np.ndarray) -> Counted:
    """All pairs at once, as matrix products. Sums of zeros and ones are exact in float64."""
    passed = (outcomes == 1).astype(float)
    failed = (outcomes == 0).astype(float)
    present = passed + failed
    only = passed @ failed.T  # the cases that the row's model passes and the column's fails
    in_common = present @ present.T
    cases = in_common[first, second].astype(int)
    return Counted(cases, (only[first, second], only[second, first], cases))


def count_pairs(results: Results, first: np.ndarray, second: np.ndarray) -> Counted:
    """For these places among the models, over the cases that both have."""
    outcomes = results.outcomes
    if results.is_plain:
        return _count_plain_pairs(outcomes, first, second)

    by_block = []
    for block in _blocks(results, np.arange(first.size)):
        of_first = outcomes[first[block]].T
        of_second = outcomes[second[block]].T
        differences = Differences.of(of_first, of_second, results.clusters)  # pyright: ignore[reportArgumentType]
        cases = (differences.sizes > 0).sum(0)
        by_block.append([cases, *effective_pairs(differences)])
    cases, *counts = np.concatenate(by_block, axis=1)
    return Counted(cases.astype(int), tuple(counts))
