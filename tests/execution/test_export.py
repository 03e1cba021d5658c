"""The jittable API lowers for accelerators with no host callback. Nothing here is run on one."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose

import binomjax
from binomjax import paired, special, two_sample

N = 20


def user_method(x, n, alpha):
    return (x - 1 / alpha) / n, (x + 1 / alpha) / n


def interval(method, x, n, level):
    # The search behind this method needs a concrete n.
    n = N if method == "blyth_still_casella" else n
    return binomjax.interval(x, n, method=method, confidence_level=level)


def bayes(hpd, x, n, a):
    return binomjax.interval(x, n, method=binomjax.bayes(a[0], 2, hpd=hpd))


def at_points(function, n, p, level, **how):
    """With n traced, and with n concrete, which goes through a table."""
    return [function(trials, p, confidence_level=level[0], **how) for trials in (n, np.array([N]))]


def of_table(function, level, *_):
    return function(N, confidence_level=level[0])


def shortfall(low, high):
    return binomjax.coverage_shortfall(low.size - 1, method=binomjax.from_limits(low, high))


def limits_and_pvalue(design, *outcome, level, **how):
    limits = design.interval(*outcome, confidence_level=level, **how)
    return limits, design.pvalue(*outcome, null=level, **how)


def two_groups(x, n, level, **how):
    return limits_and_pvalue(two_sample, x, n, x[::-1], n[::-1], level=level, **how)


def pairs(only1, n, level):
    return limits_and_pvalue(paired, only1, only1[::-1], n, level=level)


# One test of each kind: normal, binomial tail, two-tailed exact, interpolated.
TESTS = "wilson", "mid_p", "blaker", "direct"

# Each takes three traced vectors.
CALLS = {
    **{f"interval-{name}": partial(interval, name) for name in binomjax.METHODS},
    "interval-bayes": partial(bayes, False),
    "interval-bayes_hpd": partial(bayes, True),
    **{f"pvalue-{name}": partial(binomjax.pvalue, method=name) for name in TESTS},
    **{name: getattr(special, name) for name in special.__all__},
    "coverage": partial(at_points, binomjax.coverage),
    "coverage-function": partial(at_points, binomjax.coverage, method=user_method),
    "coverage_matrix": lambda _, p, level: binomjax.coverage_matrix(
        [N], p, confidence_level=level[0]
    ),
    "expected_length": partial(at_points, binomjax.expected_length),
    "smooth_coverage": partial(at_points, binomjax.smooth_coverage, temperature=0.01),
    "noncoverage": partial(at_points, binomjax.noncoverage),
    "power": partial(at_points, binomjax.power, null=0.2),
    "assurance": partial(at_points, binomjax.assurance, width=0.3),
    "sequential_coverage": lambda _, p, __: binomjax.sequential_coverage([5, N], p),
    "max_noncoverage": partial(of_table, binomjax.max_noncoverage),
    "not monotone": partial(of_table, partial(binomjax.confidence_coefficient, method="logit")),
    "mean_coverage": partial(of_table, binomjax.mean_coverage),
    "mean_length": partial(of_table, binomjax.mean_length),
    "coverage_pieces": partial(of_table, binomjax.coverage_pieces),
    "confidence_coefficient": partial(of_table, binomjax.confidence_coefficient),
    "max_coverage": partial(of_table, binomjax.max_coverage),
    "coverage_shortfall": lambda low, high, _: jax.grad(shortfall)(low, high),
    "guaranteed": lambda x, *_: binomjax.interval(x, N, method=binomjax.guaranteed("wald")),
    "counts in clusters": lambda v, w, _: binomjax.counts(
        v, weights=w, clusters=np.arange(v.size) // 2, scores=True
    ),
    "pass_at_k": binomjax.pass_at_k,
    "stratified_interval": lambda x, n, w: binomjax.stratified_interval(x, n, weights=w),
    # For two rates, one method of each kind: score, closed form, conditional.
    "two_sample-score": two_groups,
    "two_sample-newcombe": partial(two_groups, method="newcombe"),
    "two_sample-mid_p": partial(two_groups, method="mid_p", contrast="odds_ratio"),
    "paired-tango": pairs,
    # Each design has a sum with traced sizes, and one with concrete sizes.
    "two_sample-coverage": lambda n, p1, p2: two_sample.coverage(n, n, p1, p2),
    "two_sample-power": lambda _, p1, p2: two_sample.power(N, N, p1, p2, null=0),
    "paired-coverage": lambda _, p1, p2: paired.coverage(N, p1, p2),
    "paired-power": lambda n, p1, p2: paired.power(n, p1, p2, null=0),
    "paired-counts": lambda first, second, _: paired.counts(first, second),
    "mcnemar": lambda only1, only2, _: paired.mcnemar(only1, only2),
    "fisher": lambda x, n, _: two_sample.fisher(x, n, x[::-1], n[::-1]),
    "calibrate": lambda target, *_: binomjax.calibrate(N, target=target[0]),
    "sample_size": lambda width, *_: binomjax.sample_size(width, max_n=N),
    "coverage_peak": binomjax.coverage_peak,
    "coverage_peak-autodiff": partial(binomjax.coverage_peak, solver="autodiff"),
}


def lowered(call, platform, dtype):
    """The module's text. `jax.export` raises on a host callback that it knows of."""
    vector = jax.ShapeDtypeStruct((8,), dtype)
    with jax.enable_x64(dtype == jnp.float64):
        flat = jax.jit(lambda *args: jax.tree.leaves(call(*args)))
        exported = jax.export.export(flat, platforms=[platform])(vector, vector, vector)
    assert exported.platforms == (platform,)
    return exported.mlir_module()


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    ("platform", "dtype"),
    [pytest.param("cuda", jnp.float64, marks=pytest.mark.slow), ("tpu", jnp.float32)],
)
@pytest.mark.slow
def test_lowers_without_leaving_the_device(platform, dtype, name):
    module = lowered(CALLS[name], platform, dtype)
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv|infeed|outfeed)", module)
    assert bool(re.search(r"[<x]f64>", module)) == (dtype == jnp.float64)


def test_a_callback_would_be_caught():
    def call(x, *_):
        return jax.pure_callback(np.sin, x, x)

    # Without a GPU, JAX already fails to find the backend that would serve the callback.
    with pytest.raises((NotImplementedError, ValueError), match=r"(?i)callback|backend"):
        lowered(call, "cuda", jnp.float64)


LARGE = {
    "wilson": (lambda x, n: binomjax.interval(x, n), 2**22, 0),
    "clopper_pearson": (partial(binomjax.interval, method="clopper_pearson"), 2**22, 1),
    "blaker": (partial(binomjax.interval, method="blaker"), 2**22, 4),
}


@pytest.mark.parametrize("name", LARGE)
@pytest.mark.slow
@pytest.mark.cpu
def test_only_solvers_loop_on_a_gpu(name):
    """The CPU's blocks and gathers would be thousands of launches there."""
    f, size, solvers = LARGE[name]
    vector = jax.ShapeDtypeStruct((size,), jnp.float32)
    with jax.enable_x64(False):
        traced = jax.jit(f).trace(vector, vector)
        gpu, cpu = (traced.lower(lowering_platforms=(p,)).as_text() for p in ("cuda", "cpu"))
    blocks = r"stablehlo\.(dynamic_slice|dynamic_update_slice|gather|scatter)"
    assert re.search(blocks, cpu)
    assert not re.search(blocks, gpu)
    assert gpu.count("stablehlo.while") <= solvers


@pytest.mark.parametrize("method", ["wilson", "clopper_pearson"])
@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.slow
def test_a_matrix_is_one_search_and_one_short_scan(method, platform):
    """For a traced n, one more loop goes round those, to mend what the scan loses."""
    matrix, vector = partial(binomjax.coverage_matrix, method=method), np.ones(4096, np.float32)
    for f, loops in ((lambda _, p: matrix(np.arange(1, 4097), p), 2), (matrix, 3)):
        with jax.enable_x64(False):
            module = jax.export.export(jax.jit(f), platforms=[platform])(
                vector, vector
            ).mlir_module()
        assert module.count("stablehlo.while") == loops
        assert not re.search(r"[<x]f64>", module)


@pytest.mark.parametrize("method", ["wilson", "clopper_pearson"])
@pytest.mark.slow
def test_a_symbolic_batch_size_survives_serialisation(method):
    def both(x, n):
        return binomjax.interval(x, n, method=method), binomjax.pvalue(x, n, 0.3, method=method)

    batch = jax.ShapeDtypeStruct(jax.export.symbolic_shape("b"), jnp.float64)
    exported = jax.export.deserialize(jax.export.export(jax.jit(both))(batch, batch).serialize())
    x, n = np.array([1.0, 7, 40]), np.array([9.0, 20, 41])
    (limits, pvalue), (want, wanted_pvalue) = exported.call(x, n), both(x, n)
    assert_allclose([limits.low, limits.high, pvalue], [*want, wanted_pvalue], rtol=1e-12)
