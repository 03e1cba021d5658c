"""Jobs that need a process of their own: to be killed, or to set up JAX's devices."""

import json
import os
import pickle
import sys
import time
from functools import partial
from pathlib import Path

import jax
import jaxlib._jax
from sweep.cases import CHEAP, FEW_N, FULL, LARGE_N, chunk_files

import binomjax
from binomjax._sweep import _api, _devices

RACE = {"n": [5, 12], "p": [0.1, 0.5], "methods": "wilson", "variables": "expected_length"}
RACE_LEVELS = 0.9, 0.99
RACE_LAPS = 12


def stalled(store):
    """Stop in the middle of writing the fourth chunk, with the lock held, and wait to be killed."""
    replace = os.replace

    def stalling(source, target):
        if len(chunk_files(Path(store))) == 3:
            print("stalled", flush=True)
            time.sleep(900)
        replace(source, target)

    os.replace = stalling
    binomjax.sweep(**CHEAP, store=store)


def race(folder, side):
    """Sweep to each of many new paths at the same moment as the other side, at another level."""
    side, outcomes = int(side), []
    sweep = RACE | {"confidence_levels": RACE_LEVELS[side]}
    binomjax.sweep(**sweep, store=Path(folder, f"warm{side}"))
    deadline = time.monotonic() + 300
    for lap in range(RACE_LAPS):
        Path(folder, f"ready{lap}-{side}").touch()
        while not Path(folder, f"ready{lap}-{1 - side}").exists():
            assert time.monotonic() < deadline
            time.sleep(1e-4)
        try:
            result = binomjax.sweep(**sweep, store=Path(folder, f"{lap}.zarr"))
            outcomes.append(result.expected_length.values.ravel().tolist())
        except Exception as error:
            outcomes.append(str(error))
    print(json.dumps(outcomes))


def four_devices(folder):
    jax.config.update("jax_num_cpu_devices", 4)
    spread, compiled = set(), []

    def watched(f, *args):
        result = f(*args)
        if isinstance(result, jax.Array):
            spread.add(len({str(shard.index) for shard in result.addressable_shards}))
        return result

    _devices.average = partial(watched, _devices.average)
    usual, _devices._WORTH_SHARING = _devices._WORTH_SHARING, 0
    results = {
        "full": binomjax.sweep(**FULL),
        "few_n": binomjax.sweep(**FEW_N),
        "large_n": binomjax.sweep(**LARGE_N),
        "resumed": binomjax.sweep(**CHEAP, store=Path(folder, "half.zarr"), memory="130kB").load(),
    }
    _devices._WORTH_SHARING = usual
    binomjax.sweep(**FULL)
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
