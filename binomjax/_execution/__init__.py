"""Where code runs: the only package that knows of tracers, devices, padding and chunks.

| input                                | runs as                   | precision             |
| ------------------------------------ | ------------------------- | --------------------- |
| concrete and small                   | NumPy                     | float64, rounded once |
| concrete and large, on the CPU       | compiled, in chunks       | float64, rounded once |
| traced, sharded or on an accelerator | dense JAX, where data are | JAX's setting         |

The mathematics is written once, over the namespace `xp`. A public function is wrapped in `entry`,
which delivers its results, and hands each kernel to `launch`, which picks the row. A kernel that
needs a matrix as a whole goes to `launch_on_matrix`, which has only the last row.
"""

from . import xp
from ._backend import (
    AnyArray,
    concrete,
    float64,
    float64_is_ours,
    is_host,
    is_traced,
    is_transformed,
    outside_transformations,
    runs_on_cpu,
    staging,
)
from ._entry import (
    Float32Limit,
    Unrounded,
    as_constant,
    call_settings,
    element,
    entry,
    fetched,
    on_device,
    refuse,
    result_dtype,
)
from ._launch import (
    launch,
    numpy_alone,
    numpy_between_kernels,
    run_user_function,
    runs_as_dense_jax,
)
from ._matrices import launch_on_matrix, most_in_any_part
from ._shapes import split_traced, with_batches_in_view
from ._sharding import shard, sharded_like

__all__ = [
    "AnyArray",
    "Float32Limit",
    "Unrounded",
    "as_constant",
    "call_settings",
    "concrete",
    "element",
    "entry",
    "fetched",
    "float64",
    "float64_is_ours",
    "is_host",
    "is_traced",
    "is_transformed",
    "launch",
    "launch_on_matrix",
    "most_in_any_part",
    "numpy_alone",
    "numpy_between_kernels",
    "on_device",
    "outside_transformations",
    "refuse",
    "result_dtype",
    "run_user_function",
    "runs_as_dense_jax",
    "runs_on_cpu",
    "shard",
    "sharded_like",
    "split_traced",
    "staging",
    "with_batches_in_view",
    "xp",
]
