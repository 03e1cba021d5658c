"""From two sets of raw outcomes on the same cases to the counts of pairs."""

from typing import Any

from .._core import _inputs as inputs
from .._core._labels import align
from .._intervals._counts import kinds, read_axis, tally, with_dimensions


def _cases(shape: tuple[int, ...], position: int | None) -> Any:
    """The length of the axis at this negative position, if there is one; for None, of them all."""
    if position is None:
        return shape
    return shape[position] if len(shape) >= -position else None


def count_pairs(first: Any, second: Any, axis: Any) -> Any:
    given = {"first": with_dimensions("first", first), "second": with_dimensions("second", second)}
    larger, smaller = sorted(given, key=lambda name: -given[name][1])
    position = read_axis(larger, *given[larger], given[smaller][0], axis)
    matched = align({name: value for name, (value, _) in given.items()}, along=position, pick=True)
    values = {name: inputs.read(name, value) for name, value in matched.items()}
    shapes = " and ".join(f"{name} has shape {value.shape}" for name, value in values.items())
    if position is not None and values[smaller].ndim == 1:  # it runs along the cases
        values[smaller] = values[smaller].reshape(-1, *[1] * (-1 - position))
    if _cases(values["first"].shape, position) != _cases(values["second"].shape, position):
        raise ValueError(f"each case needs an outcome in both first and second, but {shapes}")
    inputs.broadcast_shape(**values)
    (won1, lost1, bad1), (won2, lost2, bad2) = (kinds(*pair) for pair in values.items())
    flags = won1 & lost2, lost1 & won2, (won1 | lost1) & (won2 | lost2)
    return tally(flags, bad1 | bad2, position, first, second)
