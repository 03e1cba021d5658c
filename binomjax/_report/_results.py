"""A frame with a row for each case and a column for each model, as arrays."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core import _inputs as inputs
from .._core._labels import align, library_of
from .._intervals._clusters import Clusters, numbered, one_for_each
from .._intervals._counts import bad_outcomes
from . import pd
from ._labels import frame_of, require_first_has_all

_BLOCK = 2**16  # numbers in one temporary array, which then stays in a cache


class Stratum(NamedTuple):
    """The arrays have a row for each model, and the outcomes that the clusters have `kept`."""

    values: np.ndarray  # with 0 where a result is missing
    present: np.ndarray
    clusters: Clusters


class Results(NamedTuple):
    models: Any  # a pandas index
    strata: list[Stratum]  # at least one
    scores: bool

    @property
    def is_plain(self) -> bool:
        """Whether the counts of a stratum are whole numbers, and not effective ones."""
        return not self.scores and self.strata[0].clusters.order is None


def blocks(rows: int, width: int) -> list[slice]:
    """A few rows of this width at a time. There is always one block, if only an empty one."""
    size = max(_BLOCK // max(width, 1), 1)
    return [slice(start, start + size) for start in range(0, max(rows, 1), size)]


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


def _is_a_name(labels: Any) -> bool:
    return isinstance(labels, str | int | np.integer)


def _as_frame(results: Any, groupings: dict[str, Any]) -> Any:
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
    return _frame_of_columns(dict(results), groupings)


def _frame_of_columns(given: dict[Any, Any], groupings: dict[str, Any]) -> Any:
    for name, labels in groupings.items():
        if _is_a_name(labels) and labels in given:  # pandas cannot hold every kind of label
            given[labels] = numbered(given[labels], name)
    columns = {name: _column(name, values) for name, values in given.items()}
    lengths = {name: len(column) for name, column in columns.items()}
    labelled = [name for name, column in columns.items() if isinstance(column, pd.Series)]
    by_position = {size for name, size in lengths.items() if name not in labelled[1:]}
    if len(by_position) > 1:
        raise ValueError(f"each model needs a row for each case, but the lengths are {lengths}")

    frame = frame_of("results", columns)
    for name, labels in groupings.items():
        if not (_is_a_name(labels) or _has_labels(labels)):
            require_first_has_all(name, columns, frame.index)
    return frame


def _looked_up(frame: Any, name: str, labels: Any) -> Any:
    """The argument `name`, which may name a column or an index level."""
    if not _is_a_name(labels):
        return labels
    if labels in frame.columns:
        return frame[labels]
    if labels in frame.index.names:
        return frame.index.get_level_values(labels)
    raise ValueError(f"{name} = {labels!r}: results has no such column, or level of its index")


def _outcomes(model: Hashable, column: Any, scores: bool) -> np.ndarray:
    name = f"results[{model!r}]"
    if column.dtype.kind in "biuf":  # nullable types too, which NumPy would read one by one
        column = column.to_numpy(float, na_value=np.nan)
    try:
        values = inputs.read_real(name, column)
    except TypeError as error:
        raise TypeError(
            f"{error}. If this column is not a model, drop it, make it the index, or name it as "
            "clusters or strata"
        ) from None
    bad_outcomes(name, values, scores)
    return values


def _has_row_labels(results: Any) -> bool:
    columns = results.values() if isinstance(results, Mapping) else [results]
    return any(map(_has_labels, columns))


def _require_nested(clusters: np.ndarray, strata: np.ndarray, index: Any) -> None:
    """Each cluster must lie in one stratum, or the strata would not be independent."""
    rows = np.flatnonzero(~np.isnan(clusters + strata))
    _, first_place, cluster = np.unique(clusters[rows], return_index=True, return_inverse=True)
    first_rows = rows[first_place][cluster]
    straying = np.flatnonzero(strata[rows] != strata[first_rows])
    if straying.size:
        one, other = index[[first_rows[straying[0]], rows[straying[0]]]].tolist()
        raise ValueError(
            f"the rows {one!r} and {other!r} are in one cluster but in different strata, and a "
            "cluster must lie within a stratum. If its labels start again in each stratum, pass "
            "clusters=list(zip(strata, clusters))"
        )


def _rows_by_stratum(strata: np.ndarray, clusters: np.ndarray | None) -> list[np.ndarray]:
    """A row that lacks either label is in none. With no rows there is one empty stratum."""
    if clusters is not None:
        strata = np.where(np.isnan(clusters), np.nan, strata)
    order, _, starts = Clusters.of(strata)
    assert order is not None
    return np.split(order, starts[1:])


def _stratum(outcomes: np.ndarray, rows: np.ndarray, numbers: np.ndarray | None) -> Stratum:
    clusters = Clusters.of(None if numbers is None else numbers[rows])
    # A model's outcomes lie together in memory, since pairs are made of whole models.
    kept = outcomes.take(clusters.kept(rows), axis=1)
    present = ~np.isnan(kept)
    return Stratum(np.where(present, kept, 0), present, clusters)


def read_results(results: Any, scores: bool, **groupings: Any) -> Results:
    """The `groupings` are `clusters` and `strata`, as the user gave them."""
    groupings = {name: labels for name, labels in groupings.items() if labels is not None}
    frame = _as_frame(results, groupings)
    if not frame.columns.is_unique:
        repeated = list(frame.columns[frame.columns.duplicated()].unique())
        raise ValueError(f"each model needs a name of its own, but results repeats {repeated}")
    found = {name: _looked_up(frame, name, labels) for name, labels in groupings.items()}
    named = {each for each in groupings.values() if _is_a_name(each) and each in frame.columns}
    frame = frame.drop(columns=list(named)) if named else frame
    if not frame.shape[1]:
        raise ValueError("results has no models: it needs a column for each")
    outcomes = np.array([_outcomes(model, column, scores) for model, column in frame.items()])

    # Labelled groupings are matched to labelled rows. Only the index of this Series is used.
    rows = pd.Series(0, frame.index) if _has_row_labels(results) else None
    numbers = {name: numbered(labels, name) for name, labels in found.items()}
    aligned = align({"results": rows, **numbers}, pick=True)
    numbers = {name: one_for_each(name, aligned[name], len(frame)) for name in numbers}

    clusters = numbers.get("clusters")
    strata = numbers.get("strata", np.zeros(len(frame)))
    if len(numbers) == 2:
        _require_nested(numbers["clusters"], strata, frame.index)
    by_stratum = [_stratum(outcomes, rows, clusters) for rows in _rows_by_stratum(strata, clusters)]
    return Results(frame.columns.to_flat_index(), by_stratum, scores)
