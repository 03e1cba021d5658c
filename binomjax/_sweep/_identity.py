"""A description of a sweep that two runs share only if their results can be mixed."""

import hashlib
from typing import Any

import numpy as np

from .._intervals._method import Method
from .._tuning._guaranteed import Guaranteed
from ._plan import chunk_shape
from ._settings import Settings, is_built_in

_BLOCK = 2**16


def _axis(values: np.ndarray) -> str:
    digest = hashlib.sha256(np.where(np.isnan(values), -1, values + 0.0).astype("<f8").tobytes())
    ends = f" from {values[0]:g} to {values[-1]:g}" if values.size else ""
    return f"size {values.size}{ends}, sha256 {digest.hexdigest()[:16]}"


def _limits(settings: Settings, method: Method) -> str:
    """A hash of every limit that the sweep uses.

    A function's name and code say too little, since it can read variables from outside.
    """
    trials = np.unique(settings.n[settings.n > 0])
    ends = np.cumsum(trials + 1)
    total, digest = int(np.sum(trials + 1)), hashlib.sha256()
    for alpha in 1 - settings.levels:
        for start in range(0, total, _BLOCK):
            entry = np.arange(start, min(start + _BLOCK, total))
            row = np.searchsorted(ends, entry, side="right")
            n = trials[row]
            limits = np.array(method.interval(entry - (ends[row] - n - 1), n, np.asarray(alpha)))
            limits = limits.astype(settings.dtype)
            digest.update(np.where(np.isnan(limits), np.nan, limits + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()[:16]


def _method(settings: Settings, method: Method) -> str:
    if isinstance(method, Guaranteed):  # the last digits of its own limits may vary between runs
        return f"guaranteed {_method(settings, method.ranking)}"
    if not is_built_in(method):
        return f"a function whose limits have sha256 {_limits(settings, method)}"
    rounded = (repr(float(settings.dtype.type(value))) for value in method.params)
    return " ".join([method.name, *rounded])


def identity(settings: Settings) -> dict[str, Any]:
    """Plain JSON values. A difference is reported for the first key that has one."""
    return {
        "dtype": settings.dtype.name,
        "variables": list(settings.variables),
        "methods": list(settings.labels),
        "confidence_levels": _axis(settings.levels),
        "n": _axis(settings.n),
        "p": _axis(settings.p),
        **settings.attributes(),
        **{
            f"method {label}": _method(settings, method)
            for label, method in zip(settings.labels, settings.methods, strict=True)
        },
        "chunks": [list(chunk_shape(settings, variable)) for variable in settings.variables],
    }
