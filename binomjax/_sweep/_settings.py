"""Reading what a sweep is to compute. Whatever would fail later is refused here."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import _inputs as inputs
from .._coverage._table import read_event_trials, read_table_trials
from .._execution import is_transformed, on_the_host, result_dtype
from .._intervals._fixed import FixedIntervals
from .._intervals._method import ALTERNATIVES, Method
from .._intervals._registry import METHODS, read_how, read_method

EVENTS = ("coverage", "too_high", "too_low")
POINTWISE = (*EVENTS, "expected_length")
# A store records its variables in this order, and must match it to resume.
_BY_DEFAULT = ("coverage", "expected_length", "coefficient", "mean_coverage", "mean_length")
_ON_REQUEST = ("too_high", "too_low", "max_coverage")
DIMS = ("method", "confidence_level", "n", "p")

MAX_AXIS = 10**8


@dataclass(frozen=True, eq=False)
class Settings:
    """Everything that decides the values in a sweep, and nothing about how it is run."""

    labels: tuple[str, ...]
    methods: tuple[Method, ...]
    levels: np.ndarray
    n: np.ndarray
    p: np.ndarray  # empty if none was given
    variables: tuple[str, ...]
    alternative: str
    prior: tuple[float, float]
    p_range: tuple[float, float]
    dtype: np.dtype

    def shape(self, variable: str) -> tuple[int, ...]:
        per_n = len(self.methods), self.levels.size, self.n.size
        return (*per_n, self.p.size) if variable in POINTWISE else per_n

    def dims(self, variable: str) -> tuple[str, ...]:
        return DIMS if variable in POINTWISE else DIMS[:-1]

    def coordinates(self) -> dict[str, np.ndarray]:
        # Integers have no NaN, so n stays a float if any is missing.
        n = self.n if np.isnan(self.n).any() else self.n.astype(np.int64)
        axes = np.array(self.labels), self.levels, n, self.p
        return {dim: axis for dim, axis in zip(DIMS, axes, strict=True) if axis.size}

    def attributes(self) -> dict[str, Any]:
        return {
            "alternative": self.alternative,
            "prior": list(self.prior),
            "p_range": list(self.p_range),
        }


def is_built_in(method: Method) -> bool:
    """Whether the method's name and parameters are enough to determine its limits."""
    return bool(method.lower) or (method.name in METHODS and not method.function)


def _read_axis(name: str, value: Any) -> np.ndarray:
    """A coordinate. Its length is checked first, since a `range` can stand for terabytes."""
    if isinstance(value, range) and value[MAX_AXIS:]:  # `len` overflows on the longest ranges
        raise ValueError(f"{name} = {value!r}: {name} must have at most {MAX_AXIS:,} values")
    axis = inputs.read(name, value)
    if axis.ndim > 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {axis.shape}")
    if not 0 < axis.size <= MAX_AXIS:
        raise ValueError(f"{name} must have from 1 to {MAX_AXIS:,} values, but has {axis.size:,}")
    return np.array(axis, np.float64).reshape(-1)


def _listed(name: str, value: Any) -> list[Any]:
    """One item or several, as a list."""
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not items:
        raise ValueError(f"{name} must not be empty")
    return items


def _label(method: Any) -> str:
    if isinstance(method, str):
        return str(method)
    method = read_method(method)
    if method.params:  # as for `bayes`, whose name alone does not tell two priors apart
        values = ", ".join(f"{float(result_dtype().type(value)):g}" for value in method.params)
        return f"{method.name}({values})"
    return method.name


def _read_methods(value: Any) -> dict[str, Any]:
    if isinstance(value, Mapping):
        for label in _listed("methods", value):
            if not isinstance(label, str) or not label:
                raise TypeError(f"methods has the key {label!r}: a label must be non-empty text")
        return dict(value)
    labelled = {}
    for method in _listed("methods", value):
        label = _label(method)
        if label in labelled:
            raise ValueError(
                f"two methods have the label {label!r}; to tell them apart, "
                "pass methods as a mapping from label to method"
            )
        labelled[label] = method
    return labelled


def _read_variables(value: Any, *, has_p: bool) -> tuple[str, ...]:
    every = _BY_DEFAULT + _ON_REQUEST
    if value is None:
        return tuple(name for name in _BY_DEFAULT if has_p or name not in POINTWISE)
    chosen = {inputs.read_choice("variables", name, every) for name in _listed("variables", value)}
    for name in POINTWISE:
        if name in chosen and not has_p:
            raise ValueError(f"the variable {name} needs p, the proportions to evaluate it at")
    # In a fixed order, so that a store resumes however they are listed.
    return tuple(name for name in every if name in chosen)


def _single_pair(name: str, first: Any, second: Any) -> tuple[float, float]:
    return (
        float(inputs.require_scalar(f"{name}[0]", first)),
        float(inputs.require_scalar(f"{name}[1]", second)),
    )


def _read_prior(prior: Any) -> tuple[float, float]:
    parts = inputs.split_pair("prior", prior)
    a, b = (inputs.read_shape(name, shape, narrow=False) for name, shape in parts.items())
    return _single_pair("prior", a, b)


def _at_any_level(method: Any) -> Any:
    """A table is swept as it is, beside the other methods, though it was made for one level."""
    return replace(method, own_alpha=None) if isinstance(method, FixedIntervals) else method


def _read_range(p_range: Any) -> tuple[float, float]:
    first, last = inputs.read_range(p_range)
    return _single_pair("p_range", first.p, last.p)


def _check_method(settings: Settings, method: Method) -> None:
    """Apply the limits on n of each function that the sweep will call."""
    n = settings.n
    alpha = 1 - settings.levels
    with on_the_host():  # since the work will be in float64
        for variable in settings.variables:
            if variable in EVENTS:
                read_event_trials(n, method, alpha, variable)
            else:
                read_table_trials(n, method, f"the variable {variable}")
    if not is_built_in(method):  # a broken one should not wait for its turn to fail
        method.interval(np.zeros(()), n, np.asarray(alpha[0]))


def read_settings(
    n: Any,
    p: Any,
    methods: Any,
    levels: Any,
    variables: Any,
    alternative: Any,
    prior: Any,
    p_range: Any,
) -> Settings:
    if is_transformed(n, p, levels, prior, p_range):
        raise TypeError("sweep cannot run under jit, vmap or grad; coverage_matrix can")
    labelled = _read_methods(methods)
    levels = _read_axis("confidence_levels", levels)
    inputs.read_level("confidence_levels", levels)
    proportions = np.empty(0) if p is None else _read_axis("p", p)
    inputs.read_probability("p", proportions)
    methods = [_at_any_level(method) for method in labelled.values()]
    methods_and_alphas = [read_how(method, levels, alternative) for method in methods]
    settings = Settings(
        labels=tuple(labelled),
        methods=tuple(method for method, _ in methods_and_alphas),
        levels=levels,
        n=_read_axis("n", n),
        p=proportions,
        variables=_read_variables(variables, has_p=p is not None),
        alternative=inputs.read_choice("alternative", alternative, ALTERNATIVES),
        prior=_read_prior(prior),
        p_range=_read_range(p_range),
        dtype=result_dtype(),
    )
    for method in settings.methods:
        _check_method(settings, method)
    return settings
