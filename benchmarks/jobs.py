"""The timed jobs. `performance.py` runs each group in a process of its own and reads its JSON."""

import json
import re
import resource
import sys
from functools import partial

import jax
import machine
import numpy as np
import peers
from lines import cold_lines, warm_lines
from timing import once, warm

import binomjax as bj

jax.config.update("jax_enable_x64", True)

SCALED = ("clopper_pearson, ", "wilson", "sterne", "matrix, wilson", "matrix, clopper", "coeff")


def first_and_warm(job):
    first, _, _ = once(job), once(job), once(job)
    return {"seconds": warm(job), "first": first}


def in_turn(ours, peer, rounds=3):
    """Warm times from alternating rounds, so that a slow spell of the machine hits both alike."""
    first, _, _ = once(ours), once(ours), once(ours)  # a loop of small calls is compiled by now
    seconds, other = np.median([(warm(ours, 0.7), warm(peer, 0.7)) for _ in range(rounds)], axis=0)
    return {"seconds": seconds, "peer": other, "first": first}


def ratios(pattern=""):
    def chosen(lines):
        return (line for line in lines if re.search(pattern, line.name))

    results = {}
    for name, target, ours, peer, share, same in chosen(warm_lines()):
        results[name] = {"target": target, **in_turn(ours, peer)}
        results[name]["peer"] *= share
        if same:
            error = np.abs(np.asarray(ours()) - peer()).max()
            assert error <= 1e-9, f"{name} differs from its peer by {error}"
        if name.startswith("clopper_pearson, ") and target and peers.has_vectorised_binomtest():
            sample = [column[:20_000] for column in ours.args]
            other = warm(partial(peers.binomtest_intervals, *sample)) * 50
            results[name]["peer"] = min(results[name]["peer"], other)
    for name, target, ours, peer, *_ in chosen(cold_lines()):
        seconds, other = np.median([(once(ours), once(peer)) for _ in range(3)], axis=0)
        results[name] = {"target": target, "seconds": seconds, "peer": other, "first": None}
    return results


def scaling():
    results = {}
    for small, large in zip(warm_lines(), warm_lines(10), strict=True):
        if small.name.startswith(SCALED):
            once(small.ours), once(small.ours), once(large.ours)
            results[small.name] = warm(large.ours) / warm(small.ours)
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
    for width in (0.02, 0.002):
        job = partial(bj.sample_size, width, method="blaker")
        results[f"sample_size, blaker, width {width}"] = {"seconds": None, "first": once(job)}
    job = partial(bj.sample_size_for_power, 2e-4, null=1e-4, method="sterne")
    results["sample_size_for_power, sterne, 2e-4 against 1e-4"] = {
        "seconds": None,
        "first": once(job),
    }
    job = partial(bj.confidence_coefficient, 10_000, method="logit", confidence_level=0.99)
    results["coefficient, logit at 99% (not monotone), n = 10,000"] = first_and_warm(job)
    job = partial(bj.sequential_coverage, range(1, 10_001), ps[::1000])
    results["sequential_coverage, wilson, 10,000 looks at 100 p"] = first_and_warm(job)
    for method in ("wilson", "clopper_pearson"):

        def value(level, method=method):
            return bj.mean_coverage(1000, method=method, confidence_level=level)

        for label, f in (("value", value), ("gradient", jax.grad(value))):
            name = f"mean_coverage {label}, jitted, {method}, n = 1000"
            results[name] = first_and_warm(partial(jax.jit(f), 0.95))
    return results


def padded_wald(count):
    def method(x, n, alpha):
        centre = (x + count) / (n + 2 * count)
        margin = 1.96 * jax.numpy.sqrt(centre * (1 - centre) / (n + 2 * count))
        return centre - margin, centre + margin

    return method


def learning():
    jax.config.update("jax_enable_x64", False)

    def of_table(limits):
        return bj.coverage_shortfall(limits.shape[1] - 1, method=bj.from_limits(*limits))

    def of_function(count):
        return bj.coverage_shortfall(np.arange(5, 201), method=padded_wald(count)).sum()

    results, step = {}, jax.jit(jax.value_and_grad(of_table))
    for n in (100, 1000, 10_000):
        limits = np.array(bj.interval(np.arange(n + 1), n))
        timed = first_and_warm(partial(step, limits))
        held = step.lower(limits).compile().memory_analysis().temp_size_in_bytes
        results[f"shortfall and gradient, a table at n = {n:,} ({held / 1e6:.2g} MB held)"] = timed
    job = partial(jax.jit(jax.value_and_grad(of_function)), 1.9)
    results["shortfall and gradient, a function at every n in 5..200"] = first_and_warm(job)
    for n in (1000, 10_000, 100_000):
        job = partial(bj.interval, np.arange(n + 1), n, method=bj.guaranteed("wilson"))
        results[f"all intervals of guaranteed wilson, n = {n:,}"] = first_and_warm(job)
    return results


def comparisons():
    groups, pairs, grid = bj.two_sample, bj.paired, (np.arange(100) + 0.5) / 100
    repeated = {
        "power, 15,000 pairs": partial(pairs.power, 15_000, 0.06, 0.055, null=0),
        "power, 1e6 a group": partial(groups.power, 10**6, 10**6, 0.502, 0.5, null=0),
        "power of Fisher's test, 1e6 a group": partial(
            groups.power,
            10**6,
            10**6,
            0.502,
            0.5,
            null=1,
            contrast="odds_ratio",
            method="conditional",
        ),
        "coverage at 100² proportions, 100 a group": partial(
            groups.coverage, 100, 100, grid[:, None], grid
        ),
        "gradient of power, jitted, 3,000 a group": partial(
            jax.jit(jax.grad(lambda p: groups.power(3000, 3000, p, 0.1, null=0))), 0.12
        ),
    }
    single = {
        "size for 0.6 against 0.3": partial(groups.sample_size_for_power, 0.6, 0.3, null=0),
        "size for 0.52 against 0.5": partial(groups.sample_size_for_power, 0.52, 0.5, null=0),
        "coefficient, 50 a group": partial(groups.confidence_coefficient, 50, 50),
        "coefficient, 50 pairs": partial(pairs.confidence_coefficient, 50),
    }
    exact = {
        "interval, 500 a group": partial(groups.interval, 260, 500, 230, 500),
        "interval, 500 pairs": partial(pairs.interval, 45, 25, 500),
        "power, 500 a group": partial(groups.power, 500, 500, 0.58, 0.5, null=0),
        "size for 0.6 against 0.3": partial(groups.sample_size_for_power, 0.6, 0.3, null=0),
        "coefficient, 50 a group": partial(groups.confidence_coefficient, 50, 50),
    }
    single |= {f"exact {name}": partial(job, method="exact") for name, job in exact.items()}
    results = {name: {"seconds": None, "first": once(job)} for name, job in single.items()}
    return {name: first_and_warm(job) for name, job in repeated.items()} | results


def matrix_job(size, method):
    return lambda: bj.coverage_matrix(
        np.arange(1, size + 1), np.linspace(0, 1, size), method=method
    )


def leaderboard_job(**how):
    def job():
        """With 2% of the results missing. Simulating them is a twentieth of a second."""
        rng = np.random.default_rng(0)
        chance = 1 / (1 + np.exp(rng.normal(size=15_000) - rng.normal(0, 0.5, (100, 1))))
        draws = rng.random(chance.shape)
        values = np.sqrt(chance * draws) if how.get("scores") else draws < chance
        values = np.where(rng.random(chance.shape) < 0.02, np.nan, values)
        return bj.report.leaderboard(dict(enumerate(values)), **how)

    return job


MEMORY = {
    "wilson matrix in float32, 1,000 by 1,000": matrix_job(1000, "wilson"),
    "wilson matrix in float32, 10,000 by 10,000": matrix_job(10_000, "wilson"),
    "clopper_pearson matrix in float32, 10,000 by 10,000": matrix_job(10_000, "clopper_pearson"),
    "clopper_pearson coefficient, n = 1e7": partial(
        bj.confidence_coefficient, 10**7, method="beta"
    ),
    "leaderboard, 100 models on 15,000 cases": leaderboard_job(),
    "the same with scores": leaderboard_job(scores=True),
    "the same in clusters of 8": leaderboard_job(clusters=np.arange(15_000) // 8),
    "the same in those clusters and 50 strata": leaderboard_job(
        clusters=np.arange(15_000) // 8, strata=np.arange(15_000) // 8 % 50
    ),
}


def memory(name):
    jax.config.update("jax_enable_x64", "matrix" not in name)
    seconds, unit = once(MEMORY[name]), 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return {"seconds": seconds, "peak": peak, "again": warm(MEMORY[name])}


def setup():
    return {
        "hardware": machine.hardware(),
        "software": machine.software("statsmodels"),
        "memory": list(MEMORY),
    }


if __name__ == "__main__":
    every = setup, ratios, scaling, others, learning, comparisons, memory
    groups = {group.__name__: group for group in every}
    print(json.dumps(groups[sys.argv[1]](*sys.argv[2:])))
