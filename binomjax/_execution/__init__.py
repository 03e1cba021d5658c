"""Where code runs. Nothing outside this package knows of devices, padding, chunks or XLA's habits.

| input                                | runs as                   | precision             |
| ------------------------------------ | ------------------------- | --------------------- |
| concrete and small                   | NumPy                     | float64, rounded once |
| concrete and large, on the CPU       | compiled, in chunks       | float64, rounded once |
| traced, sharded or on an accelerator | dense JAX, where data are | JAX's setting         |

The mathematics is written once, over the namespace `xp`. A public function is wrapped in `entry`,
which delivers its results, and hands its heavy work to `elementwise`, which picks the row.
"""

from . import xp
from ._call import Float32Limit, entry, gathered, internal_call, refuse, result_dtype
from ._choice import chained, elementwise, finally_elementwise, foreign, whole
from ._grids import is_grid, on_cpu
from ._sharding import like, shard
from ._values import (
    Checked,
    aligned_empty,
    concrete,
    float64,
    float_dtype,
    is_host,
    is_traced,
    staging,
    stays_on_device,
)

__all__ = [
    "Checked",
    "Float32Limit",
    "aligned_empty",
    "chained",
    "concrete",
    "elementwise",
    "entry",
    "finally_elementwise",
    "float64",
    "float_dtype",
    "foreign",
    "gathered",
    "internal_call",
    "is_grid",
    "is_host",
    "is_traced",
    "like",
    "on_cpu",
    "refuse",
    "result_dtype",
    "shard",
    "staging",
    "stays_on_device",
    "whole",
    "xp",
]
