"""The choice of a way to run: NumPy, compiled chunks, or dense JAX.

JAX input stays with JAX. NumPy input runs in NumPy until its work would have paid for a
compilation, whether in one call or over a loop of them. From then on that kernel runs compiled.
"""

import math
from collections.abc import Callable, Hashable
from typing import Any, Literal, TypeVar

import jax
import numpy as np

from . import _compiled, _dense, _precision
from ._arithmetic import require_sound_float32
from ._backend import (
    AnyArray,
    default_device,
    float_dtype,
    is_host,
    outside_transformations,
    size_of,
    staging,
    transforming,
)
from ._call import call_name
from ._job import SCALAR, SPREAD, Job
from ._placement import can_accelerate, has_a_cpu, leaves_the_host
from ._policy import note_way, policy

T = TypeVar("T")

_OVERHEAD = 400
"""The work of a call on a single element."""

_scalar_kernels: dict[Hashable, Callable[..., Any]] = {}

_NUMBERS = frozenset({np.ndarray, np.float64, np.int64})


def _worth_compiling(executable: Hashable, work: float) -> bool:
    return policy().ledger.is_worth_compiling(executable, call_name(), work)


def _comes_back() -> bool:
    """Whether NumPy input that leaves the host gets NumPy results."""
    return policy().fetches and not staging()


def runs_as_dense_jax(*args: Any) -> bool:
    """Whether `launch` would hand a cheap kernel on these to JAX, and leave its results there."""
    if not is_host(args):
        return True
    shapes = (np.shape(leaf) for leaf in jax.tree.leaves(args))
    size = math.prod(np.broadcast_shapes(*shapes))
    return leaves_the_host(work=size, elements=size) and not _comes_back()


def _in_numpy(job: Job) -> Any:
    note_way("numpy")
    program, arrays, shape = job

    def spread(array: AnyArray) -> AnyArray:
        array = np.asarray(array, np.float64)
        return array if array.shape == shape else np.broadcast_to(array, shape)

    with np.errstate(all="ignore"):
        arrays = program.on(SPREAD, spread, arrays)
        arrays = program.on(SCALAR, np.float64, arrays)
        return program(*arrays)


def _in_numpy_chunks(job: Job) -> Any:
    """`_in_numpy`, with temporaries the size of a chunk."""
    if not job.program.elementwise or math.prod(job.shape) <= _compiled.CHUNK:
        return _in_numpy(job)

    def call(spread: list[np.ndarray]) -> _compiled.ChunkResults:
        arrays = job.program.with_spread(spread, job.arrays)
        chunk = Job(job.program, arrays, shape=(_compiled.CHUNK,))
        return jax.tree.flatten(_in_numpy(chunk))

    return _compiled.in_chunks(job, _compiled.CHUNK, call)


def _in_a_scalar_loop(f: Callable[..., T], args: tuple, cost: float, shared: Any) -> T | None:
    """The results for single numbers, or None if this call must go the usual way.

    Once many such calls have gone before, a compiled kernel rounds the results itself and nothing
    waits, which makes a loop of calls four times as fast.
    """
    leaves, structure = jax.tree_util.tree_flatten((args, None, shared))
    numbers = []
    key = [f, structure]  # it stands for a `Program`, without the cost of making one
    for leaf in leaves:
        if type(leaf) in _NUMBERS and not leaf.shape:
            numbers.append(leaf)
        elif hasattr(leaf, "shape"):
            return None
        else:
            key.append(leaf)
    executable = tuple(key)
    work = cost * _OVERHEAD
    # The kernel is for plain calls, and its results would not be on a mesh that has been set.
    if work > policy().host_work or transforming() or not jax.sharding.get_abstract_mesh().empty:
        return None
    if not (_worth_compiling(executable, work) and has_a_cpu()):
        return _in_numpy(Job.of(f, args, None, shared))
    if (kernel := _scalar_kernels.get(executable)) is None:
        kernel = _compiled.scalar_kernel(Job.of(f, args, None, shared).program)
        _scalar_kernels[executable] = kernel
    note_way("compiled")
    return kernel(numbers, _precision.result_dtype())


def _with_no_cpu_backend(job: Job, cost: float, *, needs_jax: bool) -> Any:
    """Host work that is worth compiling, where JAX has only an accelerator."""
    is_large = cost * size_of(job.shape) > policy().ledger.budget
    with outside_transformations(), _precision.in_force(_precision.of_our_own_work()):
        if (is_large or needs_jax) and can_accelerate(default_device()):
            note_way("dense")
            return _dense.run_and_fetch(job, cost)
    if not needs_jax:
        return _in_numpy_chunks(job)

    # The device has no float64, and NumPy cannot do this work.
    with outside_transformations(), _precision.in_force(None):
        require_sound_float32()
        note_way("dense")
        return _dense.run_and_fetch(job, cost)


def launch(
    f: Callable[..., T],
    *args: Any,
    table: Any = None,
    cost: float = 1,
    lanes: int | None = None,
    needs: Literal["numpy", "jax"] | None = None,
    final: bool = False,
    computes: bool = True,
    **shared: Any,
) -> T:
    """`f(*args, **shared)`, for a kernel over `xp`, on whichever backend suits its input.

    Arguments are pytrees. Their arrays arrive as floats of the broadcast shape, which the results
    must have, except that scalars in `shared` stay scalars. Text, functions and flags are static,
    and an `int` is a loop's length. NumPy input gives NumPy results in float64, unless it is large
    and JAX has a device for it.

    Args:
        table: One-dimensional arrays that the kernel indexes. They may arrive lengthened.
        cost: How often the kernel's body runs for each element.
        lanes: For a kernel that is not elementwise, the number of elements that its operations
            work on. Its arrays arrive as they are, and it is compiled for each shape.
        needs: The one library that can compute this on NumPy input.
        final: Whether the results leave a public function untouched, and so may be rounded now.
        computes: False for a kernel that only looks values up, and so suits any arithmetic.
    """
    if final and needs is None:
        result = _in_a_scalar_loop(f, args, cost, shared)
        if result is not None:
            return result

    job = Job.of(f, args, table, shared, elementwise=lanes is None)
    size = size_of(job.shape) if lanes is None else lanes
    if needs == "numpy":
        work = 0  # which never pays for compiling
    elif needs == "jax":
        work = math.inf
    else:
        work = cost * (size + _OVERHEAD)

    on_host = is_host(job.arrays)
    if not on_host or (needs != "numpy" and leaves_the_host(work, size_of(job.shape))):
        if computes:
            require_sound_float32()
        note_way("dense")
        fetch = on_host and _comes_back()
        return _dense.run_and_fetch(job, cost) if fetch else _dense.run(job, cost)

    if size == 0 or work == 0:
        return _in_numpy(job)
    if needs is None and not _worth_compiling(_compiled.executable(job, cost), work):
        return _in_numpy(job)
    if not has_a_cpu():
        return _with_no_cpu_backend(job, cost, needs_jax=needs == "jax")
    note_way("compiled")
    return _compiled.run(job, cost, _precision.result_dtype() if final else np.float64)


def run_user_function(f: Callable[..., T], *args: Any, **shared: Any) -> T:
    """Like `launch`, for a kernel that calls a user's `jax.numpy` code, in the user's precision.

    It is never compiled as a whole: a cached trace would go stale when a notebook rebinds a
    variable that the code reads. Outside a transformation, NumPy input runs on the CPU and gives
    NumPy results, so that the limits do not depend on how a device rounds.
    """
    job = Job.of(f, args, None, shared)
    job = job._replace(arrays=_precision.with_floats_as(_precision.users_dtype(), job.arrays))
    with _precision.in_force(None):
        if is_host(job.arrays) and size_of(job.shape) and not transforming():
            return _compiled.run_uncached(job)
        require_sound_float32()
        results = _dense.run_uncached(job)
    return _precision.with_floats_as(float_dtype(), results)
