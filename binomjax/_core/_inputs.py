"""Reading and checking arguments at the public edge.

A concrete bad value raises an error that names it. A traced one cannot, and becomes NaN.
Checked values are NumPy arrays, or JAX arrays where `_execution` leaves them on their devices.

So a `require` function returns the value, which the caller must use in place of the one it passed.
Each check states what is bad, never what is good: NaN fails every comparison, and so passes through
as a missing value.

The sections are: any array, refusals, counts, probabilities and levels, shapes and pairs, words.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from .._execution import (
    AnyArray,
    Unrounded,
    element,
    gathered,
    is_host,
    is_transformed,
    on_device,
    refuse,
    refuse_in_a_trace,
    result_dtype,
    xp,
)
from . import _containers as containers
from ._labels import align, library_of
from ._prob import FLOAT32_COUNT, Prob

ENABLE_X64 = "enable float64 with jax.config.update('jax_enable_x64', True) or JAX_ENABLE_X64=1"

LEAST_ALPHA = 1e-30

_INT64_END = 2**63  # the first whole number that int64 does not hold
_FLOAT32_EPS = 2.0**-23
_FLOAT64_EPS = 2.0**-52
_NARROW_TYPES = "float32", "float16", "bfloat16"
_LEAST_FLOAT32_PROBABILITY = 1e-37  # a little above float32's least normal number

_FARTHEST_ROUNDING = 0.2  # a count is never moved this far, however coarse its type
_ROUNDINGS_OF_A_PRODUCT = 4  # in units of eps
_ROUNDINGS_OF_A_SUM = 64

_LEAST_SHAPE = 1e-100
_LEAST_FLOAT32_SHAPE = 1e-15
_GREATEST_SHAPE = 1e15

# Hyphens, dashes, the minus sign, the full stop and spaces, as they come in pasted text.
_SEPARATORS = str.maketrans(dict.fromkeys("-‐‑‒–—−. \u00a0", "_"))


# Any array.


def aligned(**arguments: Any) -> tuple[Any, ...]:
    """Arguments that broadcast together, with labelled ones matched by their labels."""
    return tuple(align(arguments).values())


def read(name: str, value: Any) -> AnyArray:
    """Any real input as an array. Missing values become NaN.

    On the host, signed integers stay integers, which spares counts the checks for fractions.
    """
    if type(value) is float or (type(value) is int and abs(value) < _INT64_END):
        return np.array(value)
    if (array := on_device(value)) is not None:
        return containers.from_device(name, array)
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, read(name, value.data))
    if containers.is_tensor(type(value)):
        value = containers.readable_tensor(value)
    if isinstance(value, list | tuple) and containers.must_read_each(value):
        value = [read(name, item) for item in value]

    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a number or a rectangular array of numbers") from error
    if array.dtype.kind == "i":
        return array
    # Floats, unsigned integers and flags, or bfloat16, which only JAX knows to be a float.
    if array.dtype.kind in "fub" or jnp.issubdtype(array.dtype, jnp.floating):
        return array.astype(np.float64, copy=False)
    if array.dtype.kind in "mM":  # durations and dates, which can pass for integers as objects
        raise TypeError(f"{name} has type {array.dtype}: {name} must be a real number")
    return containers.from_objects(name, np.asarray(value, dtype=object))


def read_real(name: str, value: Any) -> AnyArray:
    """`read`, always as floats."""
    array = read(name, value)
    return array.astype(np.float64) if array.dtype.kind == "i" else array


# Refusals.


def require(name: str, value: AnyArray, bad: Any, reason: str | Callable[[Any], str]) -> AnyArray:
    """Refuse `value` where `bad`. A callable `reason` words the reason from the failing index."""
    if bad is np.False_:  # saves a tenth of a scalar call
        return value
    return refuse(bad, partial(_error, name, value, reason), value)


def require_in_float32(name: str, value: AnyArray, bad: Callable[[], Any], reason: str) -> AnyArray:
    """`require`, for a limit that binds only traced float32. Otherwise `bad` is not computed."""
    if xp.float_dtype() == np.float64:
        return value
    return refuse_in_a_trace(bad(), partial(_error, name, value, f"{reason}; {ENABLE_X64}"), value)


def _error(
    name: str, value: AnyArray, reason: str | Callable[[Any], str], index: tuple[int, ...]
) -> ValueError:
    words = reason if isinstance(reason, str) else reason(index)
    return ValueError(f"{describe(name, value, index)}: {words}")


def describe(name: str, value: AnyArray, index: tuple[int, ...]) -> str:
    """'x[2] = 7' for the element of `value` that broadcasts to `index`."""
    trailing = index[len(index) - value.ndim :]
    own_index = tuple(min(i, size - 1) for i, size in zip(trailing, value.shape, strict=True))
    label = containers.element_name(name, own_index)
    number = element(value, own_index)
    if number is None:  # traced
        return label
    return f"{label} = {number!r}".removesuffix(".0")


def require_at_most(name: str, value: AnyArray, bound_name: str, bound: AnyArray) -> AnyArray:
    def reason(index: tuple[int, ...]) -> str:
        return f"{name} must not exceed {describe(bound_name, bound, index)}"

    return require(name, value, value > bound, reason)


def broadcast_shape(**arguments: AnyArray) -> tuple[int, ...]:
    shapes = {name: value.shape for name, value in arguments.items() if value.ndim}
    try:
        return xp.broadcast_shapes(*shapes.values()) if shapes else ()
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"the arguments do not broadcast together: {listed}") from None


def require_scalar(name: str, value: AnyArray) -> AnyArray:
    if value.ndim:
        raise ValueError(f"{name} must be a single number, but has shape {value.shape}")
    return value


def no_derivative(name: str, value: AnyArray) -> AnyArray:
    """`value`, but differentiating with respect to it raises instead of giving 0."""
    return xp.no_derivative(value, f"there is no derivative with respect to {name} here")


def require_untransformed(function: str, *values: Any, instead: str | None = None) -> None:
    """For a function that needs the numbers themselves. The one named `instead` does not."""
    if is_transformed(*values):
        hint = f"; {instead} does" if instead else ""
        raise TypeError(f"{function} does not run under jit, vmap or grad{hint}")


# Counts, which often arrive as products or sums of floats, a rounding away from what was meant.


def _looks_narrow(value: AnyArray) -> AnyArray:
    """Whether a float64 is within rounding of a float32, and so was probably computed in that.

    A multiple of 1/64 is more likely to be meant exactly.
    """
    narrow = xp.as_float(value.astype(np.float32), value)
    close = xp.abs(narrow - value) <= 2 * _FLOAT64_EPS * xp.abs(value)
    return close & (xp.rint(64 * narrow) != 64 * narrow)


def spacing(given: Any, value: AnyArray) -> AnyArray:
    """The eps of the type that a value was computed in, as its container or its digits show.

    `given` is the argument as the user passed it, and `value` what was read from it.
    """
    if not xp.is_double(value):
        return xp.eps(value)
    dtype = getattr(given, "dtype", None)
    mixed = isinstance(given, list | tuple) and containers.must_read_each(given)
    if dtype is None and not mixed and on_device(given) is None:  # a list, a frame, Arrow data
        dtype = np.asarray(given).dtype
    # By name, since each library has types of its own.
    if str(dtype).lower().removeprefix("torch.") in _NARROW_TYPES:
        return _FLOAT32_EPS
    # Not `where`, which JAX refuses for two constants under a `vmap` along a sharded axis.
    return xp.maximum(_FLOAT32_EPS * xp.as_float(_looks_narrow(value), value), xp.eps(value))


def _snapped(value: AnyArray, target: AnyArray, close: Any) -> AnyArray:
    """`target` where `close`, with the derivative of `value`."""
    return xp.where(close, xp.standing_for(value, target), value)


def _nearly_whole(given: Any, value: AnyArray, out_of: AnyArray = None, *, whole: bool) -> AnyArray:
    """A count within rounding of a whole number, as accuracy × n is, becomes that number.

    Args:
        out_of: The n, if the count is a part of one.
        whole: Whether a fraction has no meaning here, so that a wider rounding is allowed for.
    """
    if value.dtype.kind == "i":
        return value
    nearest = xp.rint(value)
    if xp.surely(nearest == value):
        return value

    eps = spacing(given, value)
    if out_of is not None and xp.is_double(value):
        # A float32 accuracy keeps its coarseness in a float64 product.
        eps = xp.where(_looks_narrow(value / out_of), _FLOAT32_EPS, eps)
    scale = _ROUNDINGS_OF_A_PRODUCT * xp.abs(value)
    if out_of is not None and whole:
        scale = scale + out_of / 2  # the error of (1 - accuracy) × n goes with n, not the count
    error = xp.abs(value - nearest)
    return _snapped(value, nearest, (error <= eps * scale) & (error < _FARTHEST_ROUNDING))


def _nearly_all(given: Any, x: AnyArray, n: AnyArray) -> AnyArray:
    """An x within rounding of n becomes n.

    Weights that are summed in two orders can leave x a little to either side of n. More is allowed
    above n, where the only other course is an error.
    """
    over = x - n
    near = xp.abs(over) < _FARTHEST_ROUNDING
    if xp.surely(~near | (over == 0)):
        return x
    # `spacing` needs floats, which x becomes here even if only n is one.
    rounding = spacing(given, xp.nan_where_nan(x, over)) * n
    not_far_above = over <= _ROUNDINGS_OF_A_SUM * rounding
    not_far_below = over >= -_ROUNDINGS_OF_A_PRODUCT * rounding
    return _snapped(x, n, near & not_far_above & not_far_below)


def require_whole(name: str, value: AnyArray, context: str) -> AnyArray:
    if value.dtype.kind == "i":
        return value
    reason = f"{name} must be a whole number for {context}"
    return require(name, value, xp.floor(value) < value, reason)


def read_outcome(name: str, value: Any, n: AnyArray, context: str) -> AnyArray:
    """A whole number, or any number outside 0..n, which becomes a whole one on the same side."""
    k = read(name, value)
    broadcast_shape(**{name: k}, n=n)
    if k.dtype.kind == "f":
        k = no_derivative(f"the count {name}", k)
        k = _nearly_whole(value, k, whole=True)
        if not xp.surely(xp.floor(k) == k):
            k = xp.where(k < 0, xp.floor(k), xp.where(k > n, xp.ceil(k), k))
    return require_whole(name, k, context)


def read_trials(
    value: Any, limit: float, context: str, *, whole: bool = True, name: str = "n", advice: str = ""
) -> AnyArray:
    """A number of trials. `context` names whatever sets the `limit`, and `advice` follows that."""
    # A plain int that would pass every check skips them, for the sake of loops of scalar calls.
    if type(value) is int and 0 <= value <= min(limit, FLOAT32_COUNT):
        return np.array(value)

    def too_many(_: tuple[int, ...]) -> str:
        reason = f"{name} must be at most {limit:,.0f} for {context}"
        return f"{reason}; {advice}" if advice else reason

    n = read(name, value)
    n = require(name, n, n < 0, f"{name} must not be negative")
    # A bound of n's own kind avoids a cast of the whole array.
    most = int(min(limit, _INT64_END)) if n.dtype.kind == "i" else float(limit)
    n = require(name, n, n > most, too_many)
    n = require_in_float32(
        name, n, lambda: n > FLOAT32_COUNT, "float32 cannot hold counts above 2**24"
    )
    if not whole:
        return _nearly_whole(value, n, whole=False)
    n = no_derivative(f"the count {name}", n)
    n = _nearly_whole(value, n, whole=True)
    return require_whole(name, n, context)


def read_successes(
    value: Any,
    n: AnyArray,
    context: str | None,
    *,
    whole: bool = True,
    names: tuple[str, str] = ("x", "n"),
) -> AnyArray:
    """A number of successes out of `n`, which has been read.

    If `whole`, a wider rounding is allowed for, and a `context` says what refuses a fraction.
    """
    # As in `read_trials`. An x within 1 of n takes the long way, since it may be rounded to n.
    if type(value) is int and type(n) is np.ndarray and not n.ndim and 0 <= value <= n.item() - 1:
        return np.array(value)

    name, n_name = names
    x = read(name, value)
    broadcast_shape(**{name: x, n_name: n})
    if whole:
        x = no_derivative(f"the count {name}", x)
    x = _nearly_whole(value, x, out_of=n, whole=whole)
    if whole and context:
        x = require_whole(name, x, context)
    x = require(name, x, x < 0, f"{name} must not be negative")
    if x.dtype.kind == "f" or n.dtype.kind == "f":
        x = require(name, x, x == np.inf, f"{name} must be finite")
        x = _nearly_all(value, x, n)
    return require_at_most(name, x, n_name, n)


def as_integers(values: AnyArray) -> AnyArray:
    """Whole numbers for a result: integers, unless one is missing or could be."""
    values = gathered(values)  # on a device they would be rounded to JAX's float type
    if not is_host(values):
        return values
    values = np.asarray(values)
    if not np.isnan(values).any():
        return values.astype(int)
    would_change = values.astype(result_dtype()) != values
    too_large = would_change[values > 0].any()  # which leaves out NaN
    return values.view(Unrounded) if too_large else values


# Probabilities and levels.


def read_probability(name: str, value: Any) -> Prob:
    """A probability and its complement, which is formed before any narrowing to float32."""
    p: Any = read_real(name, value)
    p = require(name, p, (p < 0) | (p > 1), f"{name} must lie between 0 and 1")
    return Prob.of(p)


def read_exact_probability(name: str, value: Any) -> Prob:
    """For a function that depends on the relative size of p, however small that is."""
    p = read_probability(name, value).p
    if xp.is_double(p):
        reason = "float32 cannot hold so small a number"
        p = require_in_float32(name, p, lambda: (p > 0) & (p < _LEAST_FLOAT32_PROBABILITY), reason)
    return Prob.of(xp.where(xp.is_unreadable(p), np.nan, p))


def library_for(at: Prob) -> Literal["numpy"] | None:
    """Only NumPy can be relied on to read a subnormal p."""
    return None if xp.surely(~xp.is_subnormal(xp.minimum(*at))) else "numpy"


def read_proportion(name: str, value: Any) -> Prob:
    """A probability that is to be compared with limits. A tiny one must not be read as 0."""
    return Prob.of(xp.raise_tiny(read_probability(name, value).p))


def read_level(name: str, value: Any) -> AnyArray:
    level = read_real(name, value)

    def reason(index: tuple[int, ...]) -> str:
        given = element(level, index) or 0
        is_percentage = 1 < given < 100
        hint = f"; for {given:g}% write {given / 100:.12g}" if is_percentage else ""
        return f"{name} must lie strictly between 0 and 1{hint}"

    return require(name, level, (level <= 0) | (level >= 1), reason)


def read_alpha(value: Any) -> AnyArray:
    """α = 1 - level, formed before any narrowing to float32."""
    if type(value) is float and 0 < value < 1:
        return np.float64(1 - value)
    return 1 - read_level("confidence_level", value)


class _DefaultLevel(float):
    """A type of its own, so that the default can be told from a 0.95 that the caller has given."""


DEFAULT_LEVEL: float = _DefaultLevel(0.95)


def level_or_alpha(confidence_level: Any, alpha: Any) -> dict[str, Any]:
    """{name: value} for whichever of the two is to be used. `read_as_alpha` then reads it."""
    is_default = confidence_level is DEFAULT_LEVEL
    if alpha is None:
        return {"confidence_level": float(DEFAULT_LEVEL) if is_default else confidence_level}
    if not is_default:
        raise TypeError("pass confidence_level or alpha, which is 1 - confidence_level, not both")
    return {"alpha": alpha}


def read_as_alpha(name: str, value: Any) -> AnyArray:
    """α, from the argument that `level_or_alpha` has named."""
    if name != "alpha":
        return read_alpha(value)
    alpha = read_level(name, value)
    return require(name, alpha, alpha < LEAST_ALPHA, f"alpha must be at least {LEAST_ALPHA:g}")


# Shapes and pairs.


def read_positive(name: str, value: Any) -> AnyArray:
    array = read_real(name, value)
    bad = (array <= 0) | (array == np.inf)
    return require(name, array, bad, f"{name} must be positive and finite")


def read_shape(name: str, value: Any, *, zero: bool = False, narrow: bool = True) -> AnyArray:
    """A shape parameter of a beta distribution, or with `zero` also the limiting case.

    Without `narrow`, a concrete shape is kept for later, in whatever precision it is then used.
    """
    shape = read_real(name, value) if zero else read_positive(name, value)
    bounds = f"{name} must lie between 1e-100 and 1e+15{', or be 0' if zero else ''}"
    too_small = (shape < max(_LEAST_SHAPE, xp.tiny(shape))) & (shape != 0)
    shape = require(name, shape, too_small | (shape > _GREATEST_SHAPE), bounds)
    if not narrow and xp.is_double(shape):
        return shape
    reason = "float32 needs shapes of at least 1e-15"
    return require_in_float32(
        name, shape, lambda: (shape > 0) & (shape < _LEAST_FLOAT32_SHAPE), reason
    )


def split_pair(name: str, value: Any) -> dict[str, Any]:
    """The two parts of a pair, by the names that errors give them."""
    is_frame = library_of(type(value)) == "pandas" and value.ndim == 2
    if is_frame or isinstance(value, Mapping | set | frozenset | bytes):
        # Unpacking would give the labels of a frame or a mapping, and a set has no order.
        raise TypeError(
            f"{name} is a {type(value).__name__}: {name} must be a pair (a, b) of numbers or arrays"
        )
    try:
        first, second = value
    except (TypeError, ValueError):
        raise TypeError(f"{name} = {value!r}: {name} must be a pair of numbers") from None
    return {f"{name}[0]": first, f"{name}[1]": second}


def read_prior(value: Any) -> tuple[AnyArray, AnyArray]:
    a, b = (read_shape(name, shape) for name, shape in split_pair("prior", value).items())
    return a, b


def read_range(value: Any, name: str = "p_range") -> tuple[Prob, Prob]:
    """A pair of proportions, of which the first is not the greater."""
    ends = {key: read_proportion(key, end).p for key, end in split_pair(name, value).items()}
    broadcast_shape(**ends)
    (first_name, first), (last_name, last) = ends.items()
    first = require_at_most(first_name, first, last_name, last)
    return Prob.of(first), Prob.of(last)


# Words.


def read_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """One of a few words, ignoring case and the choice of separator."""
    if type(value) is str and value in choices:
        return value
    for choice in choices:
        if isinstance(value, str) and canonical(value) == canonical(choice):
            return choice
    raise ValueError(f"{name} = {value!r}: {name} must be one of {', '.join(map(repr, choices))}")


def canonical(word: str) -> str:
    """One spelling for 'Clopper-Pearson', 'clopper pearson' and the like."""
    return word.strip().lower().translate(_SEPARATORS)
