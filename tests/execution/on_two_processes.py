"""One of two processes that share an array. Run as `python on_two_processes.py PORT RANK`."""

import sys
from functools import partial

import jax
import jaxlib._jax
import numpy as np
import pytest
from checks import assert_allclose
from jax.sharding import NamedSharding, PartitionSpec
from ways import as_accelerator

import binomjax as bj

address, rank = f"127.0.0.1:{sys.argv[1]}", int(sys.argv[2])
# Left alone, Gloo listens on whatever address the machine's name resolves to.
gloo = jaxlib._jax.make_gloo_tcp_collectives
jaxlib._jax.make_gloo_tcp_collectives = partial(gloo, hostname="127.0.0.1")
jax.distributed.initialize(
    address, 2, rank, cluster_detection_method="deactivate", coordinator_bind_address=address
)
sharding = NamedSharding(jax.make_mesh((2,), ("i",)), PartitionSpec("i"))
n = np.arange(8, 72)
x, p = n // 3, 1 / n
shared = [jax.make_array_from_callback(v.shape, sharding, v.__getitem__) for v in (x, n, p)]

for f in (
    lambda x, n, p: bj.interval(x, n).low,
    lambda x, n, p: bj.expected_length(n, p),
    lambda x, n, p: bj.expected_length(9, p),
    lambda x, n, p: bj.coverage_matrix(n, [0.1, 0.4]),
):
    got = f(*shared)
    assert got.sharding.is_equivalent_to(sharding, got.ndim)
    (own,) = got.addressable_shards
    assert_allclose(own.data, np.asarray(f(x, n, p))[own.index], rtol=1e-12)
with pytest.raises(ValueError, match=r"x\[55\] = 21: x must not exceed n = 20"):
    bj.interval(shared[0], 20)
with as_accelerator("tpu"), pytest.raises(ValueError, match="make the call under jax"):
    bj.interval(*shared[:2])
jax.distributed.shutdown()
