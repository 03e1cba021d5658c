"""Where code runs, and the tracers, devices, padding and chunks that come with that.

| input                                | runs as                   |
| ------------------------------------ | ------------------------- |
| concrete and small                   | NumPy                     |
| concrete and large, on the CPU       | compiled, in chunks       |
| traced, sharded or on an accelerator | dense JAX, where data are |

A plain call works in float64 in every row, and is rounded once. Traced work is in JAX's type.

The mathematics is written once, over the namespace `xp`. A public function is wrapped in `entry`,
which delivers its results, and hands each kernel to `launch`, which picks the row. A kernel that
needs a matrix as a whole goes to `launch_on_matrix`, which has only the last row. Other packages
ask `is_traced`, `is_transformed` or `concrete` where a trace changes what they can do.

| file          | job                                                                        |
| ------------- | -------------------------------------------------------------------------- |
| `_entry`      | the decorator of a public function, and the delivery of its results        |
| `_call`       | one call: its settings, and the checks that it puts off                    |
| `_precision`  | the type that a call works in, and the type of its results                 |
| `_policy`     | the thresholds between the rows, and the switch that changes them          |
| `_placement`  | which input stays on the host                                              |
| `_launch`     | the choice among the three rows, and the first row: NumPy                  |
| `_job`        | a kernel and its arguments, sorted into static parts and arrays            |
| `_compiled`   | the second row: chunks of a few sizes, compiled for the CPU                |
| `_dense`      | the third row: JAX on the data where they are                              |
| `_matrices`   | the third row, for a kernel that needs a matrix as a whole                 |
| `_arithmetic` | refusing a device whose float32 is too rough                               |
| `_sharding`   | running a kernel on each device's part of an array                         |
| `_batching`   | showing an elementwise kernel the whole of a `vmap`                        |
| `_shapes`     | showing a function the shapes that `vmap` hides, so that it picks a route  |
| `xp`          | the array namespace, with functions from the next three files              |
| `_flow`       | loops, branches, `jit` and rules of differentiation                        |
| `_segments`   | reductions and searches within rows that lie end to end                    |
| `_bits`       | operations on the bits of a float                                          |
| `_xla_cpu`    | hints and schedules for XLA's CPU compiler                                 |
| `_backend`    | telling NumPy values, device arrays and tracers apart; JAX's settings      |
| `_versions`   | the names that differ between releases of JAX                              |
"""

from . import xp
from ._backend import (
    AnyArray,
    concrete,
    gathered,
    is_host,
    is_traced,
    is_transformed,
    outside_transformations,
    staging,
)
from ._call import call_settings, element, fetched, on_the_host, refuse, refuse_in_a_trace
from ._entry import Unrounded, entry
from ._launch import launch, run_user_function, runs_as_dense_jax
from ._matrices import launch_on_matrix, most_in_any_part
from ._placement import as_constant, is_accelerator, on_device, runs_on_cpu
from ._policy import Ledger, Policy, no_accelerator, numpy_alone, numpy_between_kernels, running
from ._precision import result_dtype
from ._shapes import split_traced, with_batches_in_view
from ._sharding import regrouped, shard, sharded_like

__all__ = [
    "AnyArray",
    "Ledger",
    "Policy",
    "Unrounded",
    "as_constant",
    "call_settings",
    "concrete",
    "element",
    "entry",
    "fetched",
    "gathered",
    "is_accelerator",
    "is_host",
    "is_traced",
    "is_transformed",
    "launch",
    "launch_on_matrix",
    "most_in_any_part",
    "no_accelerator",
    "numpy_alone",
    "numpy_between_kernels",
    "on_device",
    "on_the_host",
    "outside_transformations",
    "refuse",
    "refuse_in_a_trace",
    "regrouped",
    "result_dtype",
    "run_user_function",
    "running",
    "runs_as_dense_jax",
    "runs_on_cpu",
    "shard",
    "sharded_like",
    "split_traced",
    "staging",
    "with_batches_in_view",
    "xp",
]
