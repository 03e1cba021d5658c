"""The timed jobs. `performance.py` runs each group in a process of its own and reads its JSON."""

import json
import resource
import statistics
import subprocess
import sys
import time
from functools import partial

import jax
import machine
import numpy as np
import peers

import binomjax as bj

jax.config.update("jax_enable_x64", True)


def once(job):
    start = time.perf_counter()
    jax.block_until_ready(job())
    return time.perf_counter() - start


def warm(job, budget=2.0):
    """The median of up to 9 runs. A job that takes longer than the budget runs once."""
    times = [once(job)]
    while len(times) < 9 and sum(times) < budget:
        times.append(once(job))
    return statistics.median(times)


def first_and_warm(job):
    first, seconds = once(job), warm(job)
    return {"seconds": seconds, "compile": max(first - seconds, 0)}


def in_turn(ours, peer, rounds=5):
    """Warm times from alternating rounds, so that a slow spell of the machine hits both alike."""
    first = once(ours)
    seconds, other = np.median([(warm(ours, 0.7), warm(peer, 0.7)) for _ in range(rounds)], axis=0)
    return {"seconds": seconds, "peer": other, "compile": max(first - seconds, 0)}


def pairs(count, largest):
    rng = np.random.default_rng(0)
    n = np.round(10 ** rng.uniform(1, np.log10(largest), count)).astype(int)
    return rng.integers(0, n + 1), n


def lines(scale=1):
    """Each line's name, target, our job, the peer's job, and how many times ours is the larger."""
    for method, largest, target in (
        ("clopper_pearson", 10**6, 15),
        ("jeffreys", 10**6, 15),
        ("clopper_pearson", 100, 5),
        ("jeffreys", 100, 5),
        ("wilson", 10**6, 2),
    ):
        data = pairs(10**6 * scale, largest)
        ours = partial(bj.interval, *data, method=method)
        name = f"{method}, 1e6 pairs, n in 10..{largest:,}"
        yield name, target, ours, partial(peers.intervals, *data, method), 1
    x, n = pairs(10**6 * scale, 100)
    ours = partial(bj.interval, 0.999 * x, n, method="clopper_pearson")
    name = "clopper_pearson, 1e6 pairs, n in 10..100, fractional x"
    yield name, None, ours, partial(peers.intervals, *ours.args, "clopper_pearson"), 1
    x, n = pairs(10**5 * scale, 1000)
    ours = partial(bj.interval, x, n, method="sterne")
    yield (
        "sterne, 1e5 pairs, n in 10..1,000",
        10_000,
        ours,
        partial(peers.sterne, x[:20], n[:20]),
        5000,
    )

    ns, ps = np.arange(1, 1000 * scale + 1), np.linspace(0.0005, 0.9995, 1000)
    for method in ("wilson", "clopper_pearson"):
        ours = partial(bj.coverage_matrix, ns, ps, method=method)
        name = f"{method} matrix, n = 1..1000 by 1,000 p"
        yield name, 10, ours, partial(peers.coverage_matrix, ns, ps, method), 1
    ns = np.arange(1, round(1000 * scale**0.5) + 1)  # the endpoints number n²
    yield (
        "clopper_pearson coefficient, n = 1..1000",
        10,
        lambda: bj.confidence_coefficient(ns, method="clopper_pearson").value,
        partial(peers.coefficients, ns, "clopper_pearson"),
        1,
    )
    scalars = np.transpose(pairs(500 * scale, 1000)).tolist()
    yield (
        "500 scalar clopper_pearson calls",
        1,
        lambda: [bj.interval(x, n, method="clopper_pearson") for x, n in scalars],
        lambda: [peers.intervals(x, n, "clopper_pearson") for x, n in scalars],
        1,
    )


def cold(code):
    return partial(subprocess.run, [sys.executable, "-c", code], check=True)


def ratios():
    results = {}
    for name, target, ours, peer, share in lines():
        results[name] = {"target": target, **in_turn(ours, peer)}
        results[name]["peer"] *= share
        if "matrix" in name or "coefficient" in name:
            np.testing.assert_allclose(ours(), peer(), rtol=0, atol=1e-9)
        if name.startswith("clopper_pearson, ") and target and peers.has_vectorised_binomtest():
            sample = [column[:20_000] for column in ours.args]
            other = warm(partial(peers.binomtest_intervals, *sample)) * 50
            results[name]["peer"] = min(results[name]["peer"], other)
    ours = cold(
        "import jax, binomjax; jax.config.update('jax_enable_x64', True);"
        "float(binomjax.interval(3, 20, method='clopper_pearson').low)"
    )
    peer = cold(
        "from statsmodels.stats.proportion import proportion_confint as f; f(3, 20, method='beta')"
    )
    results["cold: new process, import, one interval"] = {
        "target": 0.5,
        **in_turn(ours, peer),
        "compile": None,
    }
    return results


def scaling():
    results = {}
    for (name, _, small, *_), (_, _, large, *_) in zip(lines(), lines(10), strict=True):
        once(small)
        times = in_turn(large, small, rounds=3)
        results[name] = times["seconds"] / times["peer"]
    return results


def others():
    results, ps = {}, np.linspace(0.0005, 0.9995, 10**5)
    for method in ("wilson", "clopper_pearson"):
        for label, n in (("1e3", 10**3), ("1e9", 10**9)):
            job = partial(bj.coverage, n, ps, method=method)
            results[f"coverage at 1e5 p, {method}, n = {label}"] = first_and_warm(job)
    for n in (50, 500):
        job = partial(bj.optimize_interval, n, prior=(1, 20))
        results[f"optimize_interval, n = {n}, prior (1, 20)"] = first_and_warm(job)
    for method in ("wilson", "clopper_pearson"):

        def value(level, method=method):
            return bj.mean_coverage(1000, method=method, confidence_level=level)

        for label, f in (("value", value), ("gradient", jax.grad(value))):
            name = f"mean_coverage {label}, jitted, {method}, n = 1000"
            results[name] = first_and_warm(partial(jax.jit(f), 0.95))
    return results


def matrix_job(size, method):
    return lambda: bj.coverage_matrix(
        np.arange(1, size + 1), np.linspace(0, 1, size), method=method
    )


MEMORY = {
    "wilson matrix, 1,000 by 1,000": matrix_job(1000, "wilson"),
    "wilson matrix, 10,000 by 10,000": matrix_job(10_000, "wilson"),
    "clopper_pearson matrix, 10,000 by 10,000": matrix_job(10_000, "clopper_pearson"),
    "clopper_pearson coefficient, n = 1e7": partial(
        bj.confidence_coefficient, 10**7, method="beta"
    ),
}


def memory(name):
    seconds, unit = once(MEMORY[name]), 1 if sys.platform == "darwin" else 1024
    return {"seconds": seconds, "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit}


def setup():
    return {
        "hardware": machine.hardware(),
        "software": machine.software("statsmodels"),
        "memory": list(MEMORY),
    }


if __name__ == "__main__":
    groups = {group.__name__: group for group in (setup, ratios, scaling, others, memory)}
    print(json.dumps(groups[sys.argv[1]](*sys.argv[2:])))
