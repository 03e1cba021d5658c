"""Labels of any kind that put outcomes into clusters, and sums within those clusters."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._core._labels import library_of
from .._execution import AnyArray, concrete, on_device, regrouped, xp

_SORTABLE = "biufmMSU"  # NumPy's kinds for booleans, numbers, times and text


def _is_missing(label: Any) -> bool:
    """None, NaN, or pandas' NA or NaT."""
    if label is None or type(label).__name__ == "NAType":
        return True
    return bool(label != label)  # NaN and NaT differ from themselves


def _number_each(name: str, labels: Any) -> np.ndarray:
    """For Python objects, which may not sort. They are numbered in the order that they appear."""
    numbers: dict[Any, int] = {}
    try:
        found = [numbers.setdefault(label, len(numbers)) for label in labels]
    except TypeError as error:
        raise TypeError(f"each label in {name} must be hashable: {error}") from None
    # Only the distinct labels are asked whether they are missing.
    number_or_nan = [math.nan if _is_missing(label) else i for label, i in numbers.items()]
    return np.array(number_or_nan, float)[np.array(found, int)]


def _is_flat_sequence(clusters: Any) -> bool:
    """Whether it is a list or tuple of labels, and not of rows. A label may be a tuple."""
    if not isinstance(clusters, list | tuple):
        return False
    return not any(isinstance(item, list) or hasattr(item, "ndim") for item in clusters)


def _numbers(name: str, clusters: Any) -> np.ndarray:
    if isinstance(clusters, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(clusters), np.nan, _numbers(name, clusters.data))
    if _is_flat_sequence(clusters):
        # NumPy would turn 1 and "1" into one label, and a tuple into several.
        return _number_each(name, clusters)
    labels = np.asarray(clusters)
    if labels.dtype.kind not in _SORTABLE:
        return _number_each(name, labels.ravel()).reshape(labels.shape)
    _, numbers = np.unique(labels, return_inverse=True)
    is_missing = labels != labels
    return np.where(is_missing, np.nan, numbers.reshape(labels.shape))


def _numbers_of_pandas(clusters: Any) -> Any:
    column = clusters if clusters.ndim == 1 else clusters.iloc[:, 0]
    numbers, _ = column.factorize()  # with -1 for a missing label
    return type(column)(np.where(numbers < 0, np.nan, numbers), column.index)


def _numbers_of_polars(name: str, clusters: Any) -> np.ndarray:
    """By way of a list, since NumPy would round large integers beside a null."""
    column = clusters if len(clusters.shape) == 1 else clusters.to_series()
    column = column.to_physical()  # or Python's times would lose their nanoseconds
    # A struct would be listed as dictionaries, which cannot be hashed. Its rows are tuples.
    rows = column.struct.unnest().rows() if hasattr(column.dtype, "fields") else None
    return _number_each(name, rows or column.to_list())


def numbered(clusters: Any, name: str = "clusters") -> Any:
    """A number for each label, or NaN for a missing one. Its own index stays, to be matched."""
    if clusters is None:
        return None
    if on_device(clusters) is not None and concrete(on_device(clusters)) is None:
        raise TypeError(f"{name} must be concrete: under jit or vmap, close over it")
    library = library_of(type(clusters))
    if library == "xarray":
        return clusters.copy(data=_numbers(name, clusters.values))
    if library and clusters.shape[1:] > (1,):  # a frame with several columns
        raise ValueError(f"{name} must be one column of labels, but has shape {clusters.shape}")
    if library == "pandas":
        return _numbers_of_pandas(clusters)
    if library == "polars":
        return _numbers_of_polars(name, clusters)
    numbers = _numbers(name, clusters)
    if not numbers.ndim:
        raise TypeError(f"{name} = {clusters!r}: {name} must have a label for each outcome")
    return numbers


class Clusters(NamedTuple):
    """Where the outcomes of each cluster lie, along a first axis.

    With no `order`, each outcome is a cluster by itself.
    """

    order: np.ndarray | None = None  # of the outcomes that have a label, cluster by cluster
    cluster: AnyArray = None  # of each of those
    starts: AnyArray = None  # where each cluster begins, in that order

    @staticmethod
    def of(numbers: np.ndarray | None) -> "Clusters":
        if numbers is None:
            return Clusters()
        labelled = np.flatnonzero(~np.isnan(numbers))
        order = labelled[np.argsort(numbers[labelled], kind="stable")]
        _, starts, cluster = np.unique(numbers[order], return_index=True, return_inverse=True)
        return Clusters(order, cluster, starts)

    def kept(self, values: AnyArray) -> AnyArray:
        """The values that have a label, in the order that `totals` needs."""
        if self.order is None:
            return values
        return regrouped(lambda values: xp.take(values, self.order), values)

    def totals(self, kept: AnyArray) -> AnyArray:
        """The sum over each cluster."""
        if self.order is None or not self.order.size:
            return kept
        return regrouped(lambda kept: xp.row_sum(kept, self.cluster, self.starts), kept)


def one_for_each(name: str, numbers: Any, cases: int) -> np.ndarray:
    """The `numbered` labels as a vector, which must have one for each case."""
    numbers = np.asarray(numbers)
    if numbers.size != cases or cases not in numbers.shape:
        raise ValueError(
            f"{name} must have a label for each of the {cases} cases, but has shape {numbers.shape}"
        )
    return numbers.ravel()


def clusters_along(numbers: Any, shape: tuple[int, ...], position: int | None) -> Clusters:
    """For outcomes of this shape, whose cases lie along this negative axis, or along all."""
    if numbers is None:
        return Clusters()
    if position is not None:
        return Clusters.of(one_for_each("clusters", numbers, shape[position]))
    numbers = np.asarray(numbers)
    problem = f"but has shape {numbers.shape} for outcomes of shape {shape}"
    if numbers.ndim == 1 and len(shape) == 2 and shape[0] == numbers.size != shape[1]:
        numbers = numbers[:, None]  # they can only be a label for each row
    try:
        return Clusters.of(np.broadcast_to(numbers, shape).ravel())
    except ValueError:
        raise ValueError(f"clusters must broadcast with the outcomes, {problem}") from None
