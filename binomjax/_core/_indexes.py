"""Finding the labels of one pandas index in another. All matching by label comes down to this."""

from itertools import permutations
from typing import Any

import numpy as np

ABSENT = -1
"""The position of a label that an index does not have."""


def levels_of(index: Any) -> list[Any]:
    """The values of each level of a pandas index, by position, though a name may be a number."""
    unnamed = index.set_names([None] * index.nlevels)
    return [unnamed.get_level_values(level) for level in range(index.nlevels)]


def _with_levels_of(wanted: Any, given: Any) -> Any:
    """`wanted` with the levels that `given` has, in its order: by name, or else by position.

    It is returned as it is if the levels cannot be paired.
    """
    given_names, wanted_names = list(given.names), list(wanted.names)
    shared = [name for name in given_names if name is not None and wanted_names.count(name) == 1]
    has_repeats = len(set(shared)) < len(shared)
    if wanted.nlevels == 1 or has_repeats:
        return wanted
    # Levels that no name pairs go by position, which needs as many on each side.
    if len(shared) < len(given_names) and len(wanted_names) != len(given_names):
        return wanted

    unpaired = (level for level, name in enumerate(wanted_names) if name not in shared)
    order = [wanted_names.index(name) if name in shared else next(unpaired) for name in given_names]
    if order == list(range(wanted.nlevels)):
        return wanted
    all_levels = levels_of(wanted)
    levels = [all_levels[level] for level in order]
    return type(wanted).from_arrays(levels) if len(levels) > 1 else levels[0]


def _flat(index: Any) -> Any:
    """A MultiIndex as an index of tuples."""
    return index.to_flat_index() if index.nlevels > 1 else index


def _find(wanted: Any, given: Any) -> np.ndarray | None:
    """The position in `given` of each label of `wanted`, or `ABSENT`. Both are pandas indexes.

    It is None if one is there twice. Equal indexes always match, and so do two missing labels.
    """
    wanted = _with_levels_of(wanted, given)
    if wanted.nlevels != given.nlevels:
        wanted, given = _flat(wanted), _flat(given)
    if wanted.equals(given) or not len(wanted):
        return np.arange(len(wanted))

    # Number the distinct labels of the two together: within each level, and then across levels.
    joined_levels = [
        given.get_level_values(i).append(wanted.get_level_values(i)) for i in range(given.nlevels)
    ]
    try:
        codes = np.array([level.factorize()[0] for level in joined_levels])
    except TypeError:  # labels that cannot be hashed, such as lists
        return None
    _, first_seen, numbers = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    given_numbers, wanted_numbers = np.split(numbers.ravel(), [len(given)])

    times_given = np.bincount(given_numbers, minlength=first_seen.size)[wanted_numbers]
    if (times_given > 1).any():
        return None
    # `given` came first in the join, so a label that it has was first seen at its position there.
    return np.where(times_given == 1, first_seen[wanted_numbers], ABSENT)


def find_all(wanted: Any, given: Any) -> np.ndarray | None:
    """`_find`, or None unless each label is there."""
    positions = _find(wanted, given)
    if positions is None or (positions == ABSENT).any():
        return None
    return positions


def find_some(wanted: Any, given: Any) -> np.ndarray | None:
    """`_find`, or None unless the labels are unique and some are shared."""
    positions = _find(wanted, given)
    if positions is None or (positions == ABSENT).all() or _seem_swapped(wanted, given):
        return None
    return positions if wanted.is_unique and given.is_unique else None


def _seem_swapped(wanted: Any, given: Any) -> bool:
    """Whether levels that no name pairs have each other's values, as after a `swaplevel`."""
    unpaired = [i for i, name in enumerate(given.names) if name is None or name not in wanted.names]
    if len(unpaired) < 2 or wanted.nlevels != given.nlevels:
        return False
    wanted = _with_levels_of(wanted, given)
    ours, theirs = ([set(level.unique()) for level in levels_of(i)] for i in (wanted, given))
    differing = [i for i in unpaired if ours[i] != theirs[i]]
    return any(ours[i] == theirs[j] for i, j in permutations(differing, 2))


def have_same_labels(first: Any, second: Any) -> bool:
    return len(first) == len(second) and find_all(first, second) is not None


def mismatch(name: str, labels: Any, other: str, wanted: Any) -> ValueError:
    """The error for the `labels` of one argument, which do not match those `wanted` by another."""
    return ValueError(
        f"the labels of {name} do not match those of {other}: "
        f"{first_difference(name, labels, other, wanted)}. "
        f"To pair them by position, pass {name}.to_numpy()"
    )


def first_difference(name: str, labels: Any, other: str, wanted: Any) -> str:
    """Words for one label that keeps the two from matching."""
    if _seem_swapped(wanted, labels):
        return "their levels seem to be in another order, so give those the same names in both"
    lacking, extra = _one_absent(wanted, labels), _one_absent(labels, wanted)
    if lacking and extra:
        return f"{other} has {lacking} and {name} has {extra}, which the other lacks"
    if lacking:
        return f"{name} lacks {lacking}"
    for owner, index in ((name, labels), (other, wanted)):
        if repeated := _first_of(index[_flat(index).astype(str).duplicated()]):
            return f"{owner} repeats {repeated}, and the two are not in the same order"
    if extra:
        return f"{other} lacks {extra}"
    return f"{_first_of(labels)} cannot be looked up"


def _first_of(index: Any) -> str:
    """The first label as Python writes it, so that 1 and '1' differ. It is empty if none."""
    return repr(index[:1].tolist()[0]) if len(index) else ""


def _one_absent(wanted: Any, given: Any) -> str:
    positions = _find(wanted, given)
    return "" if positions is None else _first_of(wanted[positions == ABSENT])


def joined(indexes: dict[str, Any]) -> tuple[Any, dict[str, np.ndarray]]:
    """All the labels of some arguments, the first one's first, and where each has its own there.

    An argument may lack some, as for `find_some`, but must share one with the rest.
    """
    places = {name: np.zeros(0, int) for name in indexes}
    waiting = [name for name, index in indexes.items() if len(index)]
    if not waiting:
        return next(iter(indexes.values())), places
    first = waiting[0]
    labels = indexes[first]

    while waiting:
        # One that shares no label as yet may do so once the others have added theirs.
        found = ((name, _places_among(indexes[name], labels)) for name in waiting)
        name, own_places = next((pair for pair in found if pair[1] is not None), (None, None))
        if name is None or own_places is None:
            raise mismatch(waiting[0], indexes[waiting[0]], first, labels)
        is_new = own_places == ABSENT
        if is_new.any():
            own_places[is_new] = len(labels) + np.arange(is_new.sum())
            labels = _extended(labels, _with_levels_of(indexes[name], labels)[is_new])
        places[name] = own_places
        waiting.remove(name)
    return labels, places


def _places_among(own: Any, labels: Any) -> np.ndarray | None:
    """None unless each of the `own` labels can have a place to itself."""
    in_their_levels = _with_levels_of(own, labels)
    if in_their_levels.equals(labels):
        return np.arange(len(own))
    return find_some(own, labels) if in_their_levels.is_unique else None


def _extended(labels: Any, more: Any) -> Any:
    if labels.nlevels != more.nlevels:
        return _flat(labels).append(_flat(more))
    return labels.append(more).set_names(labels.names)
