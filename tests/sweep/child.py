"""Jobs that need a process of their own: to be killed, or to set up JAX's devices."""

import itertools
import json
import os
import pickle
import signal
import sys
from functools import partial
from pathlib import Path

import jax
import jaxlib._jax
from sweep.cases import CHEAP, FEW_N, FULL, LARGE_N

import binomjax
from binomjax._sweep import _api, _devices, _store


def killed(store):
    """Die without any clean-up on reaching the fourth write."""
    write, count = _store.OnDisk.write, itertools.count()

    def fatal(*args):
        if next(count) == 3:
            os.kill(os.getpid(), signal.SIGKILL)
        write(*args)

    _store.OnDisk.write = fatal
    binomjax.sweep(**CHEAP, store=store)


def four_devices(folder):
    jax.config.update("jax_num_cpu_devices", 4)
    mapped, spread, compiled = _devices._mapped, set(), []

    def watched(*args):
        result = mapped(*args)
        spread.update(
            len({str(s.index) for s in a.addressable_shards}) for a in jax.tree.leaves(result)
        )
        return result

    _devices._mapped = watched
    results = {
        "full": binomjax.sweep(**FULL),
        "few_n": binomjax.sweep(**FEW_N),
        "large_n": binomjax.sweep(**LARGE_N),
        "resumed": binomjax.sweep(**CHEAP, store=Path(folder, "half.zarr"), memory="130kB").load(),
    }
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
    )
    binomjax.sweep(**FULL | {"n": range(3, 25), "confidence_levels": [0.8, 0.85, 0.97]})
    results |= {"compiled_again": len(compiled), "spread": spread}
    jax.jit(lambda v: v + 1)(1.0)
    results["compiled_control"] = len(compiled)
    Path(folder, "results.pickle").write_bytes(pickle.dumps(results))


def two_hosts(folder, port, rank):
    rank, address = int(rank), f"127.0.0.1:{port}"
    # Left alone, Gloo listens on whatever address the machine's name resolves to.
    gloo = jaxlib._jax.make_gloo_tcp_collectives
    jaxlib._jax.make_gloo_tcp_collectives = partial(gloo, hostname="127.0.0.1")
    jax.config.update("jax_num_cpu_devices", 1 + rank)
    jax.distributed.initialize(
        address, 2, rank, cluster_detection_method="deactivate", coordinator_bind_address=address
    )
    evaluate, computed = _api.evaluate, []
    _api.evaluate = lambda *args: computed.append(args[1]) or evaluate(*args)

    def error(**changes):
        try:
            binomjax.sweep(**CHEAP | changes)
        except (ValueError, RuntimeError, FileNotFoundError) as caught:
            return str(caught)

    results = {"in_memory": binomjax.sweep(**CHEAP), "share": len(computed)}
    results["resumed"] = binomjax.sweep(**CHEAP, store=Path(folder, "half.zarr")).load()
    results["resumed_share"] = len(computed) - results["share"]
    results["other_settings"] = error(prior=(1, 1 + rank))
    results["bad_input"] = error(confidence_levels=95 if rank else 0.95)
    results["other_store"] = error(n=[3], store=Path(folder, "half.zarr"))
    results["unshared"] = error(store=Path(folder, f"own{rank}.zarr"))
    if rank == 0:
        results["alone"] = binomjax.sweep(**CHEAP, devices=jax.local_devices())
    Path(folder, f"{rank}.pickle").write_bytes(pickle.dumps(results))
    jax.distributed.shutdown()


def loaded_extras():
    print(json.dumps(sorted({"xarray", "zarr", "tqdm"} & set(sys.modules))))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
