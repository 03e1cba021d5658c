"""The one decision: NumPy, compiled chunks, or dense JAX."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

from . import _chunks, _dense
from ._call import call_name, result_dtype
from ._job import SCALAR, SPREAD, Job
from ._values import (
    Checked,
    default_device,
    float64,
    float_dtype,
    is_accelerator,
    is_host,
    staging,
    transforming,
)

T = TypeVar("T")

# Both NumPy's time and the compiler's grow with a kernel's length, so work is counted in elements.
BUDGET = 2**18
"""NumPy does about this much work in the time of one compilation."""
_OVERHEAD = 400
"""The work of a call on a single element."""
_LARGEST_CONSTANT = 2**22
"""Under `jit`, a concrete result of more elements is not computed while tracing."""

_spent: Counter[Hashable] = Counter()
_compiled: set[Hashable] = set()
_scalar_kernels: dict[Hashable, Callable[..., Any]] = {}

_NUMBERS = frozenset({np.ndarray, np.float64, np.int64})


def _worth_compiling(executable: Hashable, work: float) -> bool:
    """Whether this work, with what the same loop of calls has done before, pays for compiling."""
    if executable not in _compiled:
        account = executable, call_name()
        _spent[account] += math.ceil(min(work, 2 * BUDGET))
        if _spent[account] > BUDGET:
            _compiled.add(executable)
    return executable in _compiled


def _belongs_to_jax(job: Job, work: float) -> bool:
    """Large NumPy input goes to an accelerator, and huge into a trace, if JAX's type holds it."""
    if not is_host(job.arrays):
        return True
    if work <= BUDGET or float_dtype() != result_dtype():
        return False
    huge = math.prod(job.shape) > _LARGEST_CONSTANT
    return is_accelerator(default_device()) or (huge and staging())


def _in_numpy(job: Job) -> Any:
    program, arrays, shape = job

    def spread(array: Checked) -> Checked:
        array = np.asarray(array, np.float64)
        return array if array.shape == shape else np.broadcast_to(array, shape)

    with np.errstate(all="ignore"):
        return program(*program.on(SCALAR, np.float64, program.on(SPREAD, spread, arrays)))


def elementwise(
    f: Callable[..., T],
    *args: Any,
    table: Any = None,
    effort: float = 1,
    compiled: bool = True,
    **shared: Any,
) -> T:
    """`f(*args, **shared)` for a kernel over `xp` whose results have the broadcast shape.

    Arguments are pytrees. Their arrays arrive as floats of that shape, except that scalars in
    `shared` stay scalars. Text, functions and flags are static, and an `int` is a loop's length.
    NumPy input gives NumPy results in float64, unless it is large and JAX has a device for it.

    Args:
        table: one-dimensional arrays that the kernel indexes. They may arrive lengthened.
        effort: how often the kernel's body runs for each element. 0 keeps it in NumPy, and
            infinity out of it.
        compiled: False for a kernel that NumPy runs as fast as compiled code would on the CPU.
    """
    job = Job.of(f, args, table, shared)
    size = math.prod(job.shape)
    work = effort * (size + _OVERHEAD)
    if _belongs_to_jax(job, work):
        return _dense.run(job)
    may_compile = size and effort and compiled
    if may_compile and _worth_compiling(_chunks.executable(job, effort), work):
        return _chunks.run(job, effort)
    return _in_numpy(job)


def finally_elementwise(f: Callable[..., T], *args: Any, effort: float = 1, **shared: Any) -> T:
    """`elementwise` as the last step of a public function, which may then skip NumPy on its way.

    In a long loop of scalar calls, the compiled kernel rounds the results itself, and nothing
    waits for them.
    """
    leaves, structure = jax.tree_util.tree_flatten((args, None, shared))
    numbers, key = [], [f, structure]
    for leaf in leaves:
        if type(leaf) in _NUMBERS and not leaf.shape:
            numbers.append(leaf)
        elif hasattr(leaf, "shape"):
            return elementwise(f, *args, effort=effort, **shared)
        else:
            key.append(leaf)
    executable = tuple(key)
    if not effort or transforming() or not _worth_compiling(executable, effort * _OVERHEAD):
        return elementwise(f, *args, effort=effort, compiled=False, **shared)
    if (kernel := _scalar_kernels.get(executable)) is None:
        kernel = _chunks.scalar_kernel(Job.of(f, args, None, shared).program)
        _scalar_kernels[executable] = kernel
    return kernel(numbers, result_dtype())


def whole(f: Callable[..., T], *args: Any, lanes: int, effort: float = 1, **shared: Any) -> T:
    """Like `elementwise`, for a kernel that takes its arrays as they are, compiled for each shape.

    `lanes` is the number of elements that its operations work on.
    """
    job = Job.of(f, args, None, shared, spread=False)
    work = effort * (lanes + _OVERHEAD)
    if _belongs_to_jax(job, work):
        return _dense.run_whole(job)
    executable = job.program, tuple(np.shape(array) for array in job.arrays)
    if _worth_compiling(executable, work):
        return jax.tree_util.tree_map(np.asarray, _chunks.start_whole(job))
    return _in_numpy(job)


def chained(
    f: Callable[..., tuple[Any, T]],
    state: Any,
    inputs: Iterable,
    *args: Any,
    lanes: int,
    **shared: Any,
) -> Iterator[T]:
    """The results of `state, result = f(state, x, *args, **shared)` for each x, on the CPU.

    It is `whole` for each call, except that the next one runs while a result is being used.
    """
    results = []
    for x in inputs:
        job = Job.of(f, (state, x, *args), None, shared, spread=False)
        executable = job.program, tuple(array.shape for array in job.arrays)
        compiled = _worth_compiling(executable, lanes + _OVERHEAD)
        state, result = _chunks.start_whole(job) if compiled else _in_numpy(job)
        results.append(result)
        if len(results) > 1:
            yield jax.tree_util.tree_map(np.asarray, results.pop(0))
    yield from jax.tree_util.tree_map(np.asarray, results)


def foreign(f: Callable[..., T], *args: Any, widen: bool = True, **shared: Any) -> T:
    """Like `elementwise`, for a kernel that calls a user's `jax.numpy` code.

    It is never compiled as a whole: a cached trace would go stale when a notebook rebinds a
    variable that the code reads. Concrete input is given to it in float64 if `widen`.
    """
    job = Job.of(f, args, None, shared)
    size = math.prod(job.shape)
    if transforming() or (widen and _belongs_to_jax(job, size)) or not size:
        return _dense.run_uncached(job)
    if widen and float_dtype() != np.float64:
        try:
            with float64():
                return _chunks.run_uncached(job)
        except TypeError:  # it insists on float32, as a `lax` operation on its own arrays does
            pass
    return _chunks.run_uncached(job)
