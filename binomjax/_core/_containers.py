"""What `_inputs.read` needs for values that `np.asarray` cannot read, or would read wrongly."""

import numbers
import sys
from decimal import Decimal
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._execution import AnyArray, xp
from ._prob import FLOAT32_COUNT

_LARGEST_FLOAT = 1e308  # `float` raises for an int much above this


def element_name(name: str, index: tuple[int, ...]) -> str:
    """'x[2, 0]', or 'x' for a scalar."""
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def from_objects(name: str, array: np.ndarray) -> np.ndarray:
    """An array of Python objects as floats."""
    result = np.empty(array.shape)
    for index, item in np.ndenumerate(array):
        if item is None or type(item).__name__ == "NAType":  # pandas' NA, without importing pandas
            result[index] = np.nan
        elif type(item) is int and abs(item) > _LARGEST_FLOAT:
            result[index] = np.inf if item > 0 else -np.inf
        elif isinstance(item, numbers.Real | Decimal | np.bool_ | Array):
            result[index] = float(item)
        else:
            raise TypeError(f"{element_name(name, index)} = {item!r}: {name} must be a real number")
    return result


def from_device(name: str, value: AnyArray) -> Array:
    """A JAX array in JAX's float type, left where it is."""
    if jnp.issubdtype(value.dtype, jnp.complexfloating):
        raise TypeError(f"{name} has type {value.dtype}: {name} must be a real number")
    converted = xp.converted(value, xp.float_dtype())
    if converted.dtype == jnp.float32 and value.dtype in (jnp.int32, jnp.uint32):
        # 2**24 + 1 would round down to a count that passes for exact.
        return jnp.where(value == FLOAT32_COUNT + 1, FLOAT32_COUNT + 2, converted)
    return converted


def is_tensor(kind: type) -> bool:
    """Whether this type is torch's `Tensor`, which it can be only if torch is loaded."""
    return issubclass(kind, getattr(sys.modules.get("torch"), "Tensor", ()))


def readable_tensor(tensor: Any) -> Any:
    """NumPy has no bfloat16, and cannot read a tensor that needs a gradient or is on a GPU."""
    tensor = tensor.detach().cpu()
    return tensor.double() if tensor.is_floating_point() else tensor


def must_read_each(items: Any) -> bool:
    """Whether a nested list has a tensor, or a masked array, whose mask NumPy would drop."""
    kinds = set(map(type, items))  # a long list has few types, so each is tested once
    if any(issubclass(kind, np.ma.MaskedArray) or is_tensor(kind) for kind in kinds):
        return True
    nested = kinds & {list, tuple}
    return bool(nested) and any(must_read_each(item) for item in items if type(item) in nested)
