"""Where code runs: the only package that knows of tracers, devices, padding and chunks.

| input                                | runs as                   | precision             |
| ------------------------------------ | ------------------------- | --------------------- |
| concrete and small                   | NumPy                     | float64, rounded once |
| concrete and large, on the CPU       | compiled, in chunks       | float64, rounded once |
| traced, sharded or on an accelerator | dense JAX, where data are | JAX's setting         |

The mathematics is written once, over the namespace `xp`. A public function is wrapped in `entry`,
which delivers its results, and hands each kernel to `launch`, which picks the row.
"""

from . import xp
from ._backend import AnyArray, concrete, float64, is_transformed, runs_on_cpu
from ._entry import Float32Limit, call_settings, element, entry, on_device, refuse, result_dtype
from ._launch import launch, numpy_between_kernels, run_user_function
from ._sharding import shard, sharded_like

__all__ = [
    "AnyArray",
    "Float32Limit",
    "call_settings",
    "concrete",
    "element",
    "entry",
    "float64",
    "is_transformed",
    "launch",
    "numpy_between_kernels",
    "on_device",
    "refuse",
    "result_dtype",
    "run_user_function",
    "runs_on_cpu",
    "shard",
    "sharded_like",
    "xp",
]
