"""Time grids beside plain JAX, or beside their own quickest layout, and print a table.

python benchmarks/grids.py
"""

import time

import jax
import jax.numpy as jnp
import machine
import numpy as np
from jax.scipy.stats import binom

import binomjax as bj
from binomjax import two_sample

NS = np.arange(3, 333)[:, None]
PS = jnp.linspace(0.002, 0.998, 700)
GROUP, RATES = 80, jnp.linspace(0.05, 0.95, 130)
LEVELS = 0.8, 0.9, 0.95, 0.99


def shrunk(added):
    """An interval with a parameter to learn."""

    def method(x, n, alpha):
        centre = (x + added) / (n + 3)
        margin = 2 * jnp.sqrt(centre * (1 - centre) / (n + 3))
        return centre - margin, centre + margin

    return method


def by_weights(p, transform=lambda length: length, **how):
    """The mean of a function of the length, with every binomial weight in one array."""
    outcomes = np.arange(NS.max() + 1)
    low, high = bj.interval(np.minimum(outcomes, NS), NS, **how)
    weights = binom.pmf(outcomes, NS[..., None], p[:, None])
    return (weights * transform(high - low)[:, None]).sum(-1)


def power_by_weights(p):
    outcomes = np.arange(GROUP + 1)
    limits = two_sample.interval(outcomes[:, None], GROUP, outcomes, GROUP)
    weights = binom.pmf(outcomes, GROUP, p[:, None])
    return weights @ ((limits.low > 0) | (limits.high < 0)) @ weights.T


def gradient(f):
    return jax.jit(jax.grad(lambda value: jnp.square(f(value)).mean()))


def jobs():
    """Ours, the baseline and their argument."""
    length = lambda p: bj.expected_length(NS, p), by_weights
    learned = (
        lambda added: bj.expected_length(NS, PS, method=shrunk(added)),
        lambda added: by_weights(PS, method=shrunk(added)),
    )
    assurance = (
        lambda p: bj.assurance(NS, p, width=0.15),
        lambda p: by_weights(p, lambda length: length <= 0.15),
    )
    power = lambda p: two_sample.power(GROUP, GROUP, p[:, None], p, null=0), power_by_weights

    def matrix(p, level=0.95):
        return bj.coverage(NS, p, confidence_level=level)

    return {
        "`expected_length`, `jit`": (*map(jax.jit, length), PS),
        "its gradient in p": (*map(gradient, length), PS),
        "its gradient in a parameter": (*map(gradient, learned), 1.2),
        "`assurance`, `jit`": (*map(jax.jit, assurance), PS),
        "`two_sample.power`": (*power, RATES),
        "the same, `jit`": (*map(jax.jit, power), RATES),
        "its gradient": (*map(gradient, power), RATES),
        "`coverage`, transposed": (lambda p: bj.coverage(NS.T, p[:, None]), matrix, PS),
        "from a meshgrid": (lambda p: bj.coverage(*np.meshgrid(NS, p)), matrix, PS),
        "with an axis of levels": (
            lambda p: matrix(p, np.reshape(LEVELS, (-1, 1, 1))),
            lambda p: [matrix(p, level) for level in LEVELS],
            PS,
        ),
    }


def seconds(f, argument):
    start = time.perf_counter()
    jax.block_until_ready(f(argument))
    return time.perf_counter() - start


def row(name, ours, baseline, argument):
    times = np.array([[seconds(f, argument) for f in (ours, baseline)] for _ in range(12)])
    first, later = times[0], np.median(times[1:], axis=0)
    in_ms = [f"{1e3 * each:.3g} ms" for each in later]
    return [name, *in_ms, f"{later[0] / later[1]:.2g}", "{:.2g} s, {:.2g} s".format(*first)]


if __name__ == "__main__":
    header = ["job", "binomjax", "baseline", "ratio", "first calls"]
    print(machine.markdown(header, [row(name, *job) for name, job in jobs().items()]))
