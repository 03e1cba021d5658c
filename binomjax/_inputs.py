"""Reading and checking arguments at the public edge.

A concrete bad value raises an error that names it. A traced one cannot, and becomes NaN.
Checked values are NumPy arrays, or JAX arrays when they are traced or live on an accelerator.
"""

import numbers
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._dispatch import Checked, float_dtype, is_traced, namespace, stays_on_device
from ._prob import Prob

FLOAT32_COUNT = 2**24
ENABLE_X64 = "enable float64 with jax.config.update('jax_enable_x64', True) or JAX_ENABLE_X64=1"


def _label(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def _from_objects(name: str, array: np.ndarray) -> np.ndarray:
    result = np.empty(array.shape)
    for index, item in np.ndenumerate(array):
        if item is None or type(item).__name__ == "NAType":
            result[index] = np.nan
        elif type(item) is int and abs(item) > 1e308:
            result[index] = np.inf if item > 0 else -np.inf
        elif isinstance(item, numbers.Real | Decimal | np.bool_ | Array):
            result[index] = float(item)
        else:
            raise TypeError(f"{_label(name, index)} = {item!r}: {name} must be a real number")
    return result


def _from_device(name: str, value: Array) -> Array:
    if jnp.issubdtype(value.dtype, jnp.complexfloating):
        raise TypeError(f"{name} has type {value.dtype}: {name} must be a real number")
    converted = value.astype(float_dtype())
    if converted.dtype == jnp.float32 and value.dtype in (jnp.int32, jnp.uint32):
        # 2**24 + 1 would round down to a count that passes for exact.
        return jnp.where(value == FLOAT32_COUNT + 1, FLOAT32_COUNT + 2, converted)
    return converted


def read(name: str, value: Any) -> Checked:
    """Any real input as an array. Missing values become NaN."""
    if isinstance(value, Array) and stays_on_device(value):
        return _from_device(name, value)
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, read(name, value.data))
    try:
        array = np.asarray(value)
    except jax.errors.TracerArrayConversionError:
        return _from_device(name, jnp.asarray(value))
    except ValueError as error:
        raise ValueError(f"{name} must be a number or a rectangular array of numbers") from error
    if array.dtype.kind == "i":
        return array
    if array.dtype.kind in "fub" or jnp.issubdtype(array.dtype, jnp.floating):
        return array.astype(np.float64, copy=False)
    if array.dtype.kind in "mM":
        raise TypeError(f"{name} has type {array.dtype}: {name} must be a real number")
    return _from_objects(name, np.asarray(value, dtype=object))


def require(name: str, value: Checked, bad: Any, rule: str | Callable[[Any], str]) -> Checked:
    """Refuse `value` where `bad`. A callable `rule` words the reason from the failing index."""
    if bad is np.False_:  # saves a tenth of a scalar call
        return value
    if is_traced(bad):
        return jnp.where(bad, jnp.nan, value)
    if not bad.any():
        return value
    index = tuple(map(int, np.unravel_index(int(bad.argmax()), bad.shape)))
    reason = rule if isinstance(rule, str) else rule(index)
    raise ValueError(f"{describe(name, value, index)}: {reason}")


def describe(name: str, value: Checked, index: tuple[int, ...]) -> str:
    """'x[2] = 7' for the element of `value` that broadcasts to `index`."""
    trailing = index[len(index) - value.ndim :]
    own = tuple(min(i, size - 1) for i, size in zip(trailing, value.shape, strict=True))
    if is_traced(value):
        return _label(name, own)
    return f"{_label(name, own)} = {repr(value[own].item()).removesuffix('.0')}"


def require_at_most(name: str, value: Checked, bound_name: str, bound: Checked) -> Checked:
    def rule(index: tuple[int, ...]) -> str:
        return f"{name} must not exceed {describe(bound_name, bound, index)}"

    return require(name, value, value > bound, rule)


def broadcast_shape(**arguments: Checked) -> tuple[int, ...]:
    shapes = {name: value.shape for name, value in arguments.items() if value.ndim}
    try:
        return np.broadcast_shapes(*shapes.values()) if shapes else ()
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"the arguments do not broadcast together: {listed}") from None


def require_scalar(name: str, value: Checked) -> Checked:
    if value.ndim:
        raise ValueError(f"{name} must be a single number, but has shape {value.shape}")
    return value


def no_derivative(name: str, value: Checked) -> Checked:
    """`value`, but differentiating with respect to it raises instead of giving 0."""
    if not is_traced(value):
        return value

    def refuse(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        raise TypeError(f"there is no derivative with respect to {name} here")

    guarded = jax.custom_jvp(lambda v: v)
    guarded.defjvp(refuse)
    return guarded(value)


def require_whole(name: str, value: Checked, context: str) -> Checked:
    if value.dtype.kind == "i":
        return value
    value = no_derivative(f"the count {name}", value)
    bad = namespace(value).floor(value) < value
    return require(name, value, bad, f"{name} must be a whole number for {context}")


def read_trials(
    value: Any, limit: float, context: str, *, whole: bool = True, name: str = "n"
) -> Checked:
    """A number of trials, at most `limit`. `context` names whatever sets the limit."""
    n = read(name, value)
    n = require(name, n, n < 0, f"{name} must not be negative")
    most = int(min(limit, 2**63)) if n.dtype.kind == "i" else float(limit)  # avoids a cast of n
    n = require(name, n, n > most, f"{name} must be at most {limit:,.0f} for {context}")
    if float_dtype() == np.float32:
        rule = f"float32 cannot hold counts above 2**24; {ENABLE_X64}"
        n = require(name, n, n > float(FLOAT32_COUNT), rule)
    return require_whole(name, n, context) if whole else n


def read_successes(value: Any, n: Checked, context: str, *, whole: bool = True) -> Checked:
    x = read("x", value)
    broadcast_shape(x=x, n=n)
    x = require("x", x, x < 0, "x must not be negative")
    x = require_at_most("x", x, "n", n)
    x = require("x", x, x == np.inf, "x must be finite") if x.dtype.kind == "f" else x
    return require_whole("x", x, context) if whole else x


def read_real(name: str, value: Any) -> Checked:
    array = read(name, value)
    return array.astype(np.float64) if array.dtype.kind == "i" else array


def read_probability(name: str, value: Any) -> Prob:
    """A probability and its complement, which is formed before any narrowing to float32."""
    p: Any = read_real(name, value)
    p = require(name, p, (p < 0) | (p > 1), f"{name} must lie between 0 and 1")
    return Prob.of(p)


def read_level(name: str, value: Any) -> Checked:
    level = read_real(name, value)

    def rule(index: tuple[int, ...]) -> str:
        given = float(level[index])
        hint = f"; for {given:g}% write {given / 100:.12g}" if 1 < given < 100 else ""
        return f"{name} must lie strictly between 0 and 1{hint}"

    return require(name, level, (level <= 0) | (level >= 1), rule)


def read_alpha(value: Any) -> Checked:
    """α = 1 - level, formed before any narrowing to float32."""
    return 1 - read_level("confidence_level", value)


def read_positive(name: str, value: Any) -> Checked:
    array = read_real(name, value)
    return require(
        name, array, (array <= 0) | (array == np.inf), f"{name} must be positive and finite"
    )


def read_shape(name: str, value: Any) -> Checked:
    """A shape parameter of a beta distribution."""
    shape = read_positive(name, value)
    least = 1e-100 if float_dtype() == np.float64 else 1e-15
    rule = f"{name} must lie between {least:g} and 1e+15"
    return require(name, shape, (shape < least) | (shape > 1e15), rule)


def _pair(name: str, value: Any) -> tuple[Any, Any]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise TypeError(f"{name} = {value!r}: {name} must be a pair of numbers") from None
    return first, second


def read_prior(value: Any) -> tuple[Checked, Checked]:
    a, b = _pair("prior", value)
    return read_shape("prior[0]", a), read_shape("prior[1]", b)


def read_range(value: Any) -> tuple[Prob, Prob]:
    first, second = _pair("p_range", value)
    start, stop = read_probability("p_range[0]", first), read_probability("p_range[1]", second)
    broadcast_shape(**{"p_range[0]": start.p, "p_range[1]": stop.p})
    return Prob.of(require_at_most("p_range[0]", start.p, "p_range[1]", stop.p)), stop


def read_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """One of a few words, ignoring case and the choice of '-', '_' or space."""
    for choice in choices:
        if isinstance(value, str) and canonical(value) == canonical(choice):
            return choice
    raise ValueError(f"{name} = {value!r}: {name} must be one of {', '.join(map(repr, choices))}")


def canonical(word: str) -> str:
    return word.strip().lower().replace("-", "_").replace(" ", "_")
