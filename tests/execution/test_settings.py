"""The library works under the settings that JAX's users turn on, and leaves their code alone."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose, assert_array_equal

import binomjax as bj
from binomjax._execution import Ledger, running

SETTINGS = {
    "debug_nans": partial(jax.debug_nans, True),
    "debug_infs": partial(jax.debug_infs, True),
    "transfer_guard": partial(jax.transfer_guard, "disallow"),
    "disable_jit": jax.disable_jit,
    "set_mesh": lambda: jax.set_mesh(jax.make_mesh((1,), ("i",))),
}
NS = np.arange(1, 600)

# Each is a number that depends on p, through a function that has a derivative there.
SMOOTH = {
    "interval": lambda p: bj.interval(3, 20, confidence_level=p).low,
    "pvalue": lambda p: bj.pvalue(3, 20, p),
    "coverage": lambda p: bj.coverage(20, p),
    "noncoverage": lambda p: bj.noncoverage(20, p).too_low,
    "power": lambda p: bj.power(20, p, null=0.1),
    "assurance": lambda p: bj.assurance(20, p, width=0.38),
    "expected_length": lambda p: bj.expected_length(20, p),
    "smooth_coverage": lambda p: bj.smooth_coverage(20, p, temperature=0.01),
    "sequential_coverage": lambda p: bj.sequential_coverage([5, 9], p),
    "confidence_coefficient": lambda p: bj.confidence_coefficient(9, confidence_level=p).value,
    "mean_length": lambda p: bj.mean_length(9, confidence_level=p),
    "binom_cdf": lambda p: bj.special.binom_cdf(3, 20, p),
}
CONCRETE = {
    "max_coverage": lambda p: bj.max_coverage(9, p_range=(p, 0.9)),
    "max_noncoverage": lambda p: bj.max_noncoverage(9, p_range=(p, 0.9)),
    "mean_coverage": lambda p: bj.mean_coverage(9, confidence_level=p),
    "coverage_pieces": lambda p: bj.coverage_pieces(9, confidence_level=p),
    "coverage_peak": lambda p: bj.coverage_peak(1, 3, 5, solver="autodiff"),
    "accepted_counts": lambda p: bj.accepted_counts(20, p),
    "counts": lambda p: bj.counts([1, 0, 1], weights=[1, 2, 3]),
    "counts in clusters": lambda p: bj.counts([1, 0, p, 1], clusters=[0, 0, 1, 2], scores=True),
    "stratified_interval": lambda p: bj.stratified_interval([0, 3], [5, 9], weights=[p, -1]),
    "pass_at_k": lambda p: bj.pass_at_k([0, 3, 9], 9, 2),
    "calibrate": lambda p: bj.calibrate(9, target=p),
    "optimize_interval": lambda p: bj.optimize_interval(3)[:5],
    "sample_size": lambda p: bj.sample_size(p),
    "sample_size_for_power": lambda p: bj.sample_size_for_power(p, null=0.1),
    "demonstration_size": lambda p: bj.demonstration_size(p),
    "function": lambda p: bj.coverage(9, p, method=lambda x, n, a: (x / n - a, x / n + a)),
    "compat": lambda p: bj.compat.proportion_confint(np.arange(300_000), 300_000, method="wilson"),
    "sweep": lambda p: (
        bj.sweep(
            n=NS, p=np.linspace(0, 1, 600), variables="coverage", methods="wilson"
        ).coverage.values
    ),
    # These are large enough to be compiled.
    "matrix": lambda p: bj.coverage_matrix(NS, np.linspace(0, 1, 600)),
    "device counts": lambda p: bj.interval(jax.device_put(np.arange(300_000)), 300_000),
    "loop": lambda p: [bj.interval(3, n).low for n in range(9, 700)],
}


def vmapped(f):
    return lambda p: jax.vmap(f)(jax.device_put(np.array([0.3, 0.6])))


QUICK = ("expected_length",)
DEAREST = ("confidence_coefficient", "mean_length", "sequential_coverage")


def marks_of(name):
    return [pytest.mark.slow] * (name not in QUICK) + [pytest.mark.thorough] * (name in DEAREST)


CALLS = {name: (f, []) for name, f in (SMOOTH | CONCRETE).items()} | {
    f"{transform.__name__} {name}": (transform(f), marks_of(name))
    for transform in (vmapped, jax.grad)
    for name, f in SMOOTH.items()
}


@pytest.mark.parametrize("name", [pytest.param(k, marks=marks) for k, (_, marks) in CALLS.items()])
def test_every_setting_gives_the_usual_result(name):
    f, p = CALLS[name][0], jax.device_put(np.float64(0.3))
    want = jax.tree.leaves(jax.device_get(f(p)))
    for label, setting in SETTINGS.items():
        # Outside `jit`, the cotangent that `grad` starts from is itself an implicit transfer.
        call = jax.jit(f) if label == "transfer_guard" and name.startswith("grad") else f
        with setting():
            got = call(p)
        for part, wanted in zip(jax.tree.leaves(jax.device_get(got)), want, strict=True):
            assert_allclose(part, wanted, rtol=1e-12, atol=1e-15, err_msg=label)


@running(ledger=Ledger(budget=1000))  # so that our own float64 kernels meet it too
@pytest.mark.slow
@pytest.mark.cpu
def test_a_jitted_method_that_closes_over_float64_spoils_nothing(float32):
    w = np.linspace(0.1, 0.2, 21)

    @jax.jit
    def method(x, n, alpha):
        half = jnp.asarray(w)[jnp.minimum(x, 20).astype(int)]
        return x / n - half, x / n + half

    got = bj.interval(np.arange(21), 20, method=method)
    bj.coverage_matrix(np.arange(1, 90), w, method=method)
    bj.sample_size(0.5, p=0.5, method=method)
    bj.sweep(n=20, p=w, methods=[method])
    bj.plot.intervals(20, method=method).figure.clear()
    assert_array_equal(got, method(jnp.arange(21.0), 20.0, 0.05))
    assert_allclose(jnp.ones(21) * w, w, rtol=1e-7)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.cpu
def test_a_function_gives_what_a_direct_call_gives(x64):
    def method(x, n, alpha):
        assert x.dtype == (np.float64 if x64 else np.float32)
        half = 0.2 + jax.random.uniform(jax.random.key(0)) / 8
        return x / n - half, x / n + half

    with jax.enable_x64(x64):
        want = np.array(method(jnp.arange(9.0), jnp.asarray(8.0), 0.05))
        assert_array_equal(bj.interval(np.arange(9), 8, method=method), want)
        assert_allclose(bj.mean_length(8, method=method), np.diff(want, axis=0).mean(), rtol=1e-6)
        # Float32 rounds such counts, as it would in a direct call, but they are not refused.
        assert_allclose(bj.interval(5e11, 1e12, method=method), want[:, 4], rtol=1e-6)


@pytest.mark.slow
def test_power_is_flat_in_the_null_and_assurance_in_the_width():
    assert jax.grad(lambda null: bj.power(20, 0.3, null=null))(0.1) == 0
    assert jax.grad(lambda width: bj.assurance(20, 0.3, width=width))(0.38) == 0


def test_what_float32_cannot_hold_is_refused_only_beside_a_traced_value(float32):
    n = 10**9
    constant = jax.jit(lambda: bj.interval(n // 10, n).low)()
    assert_allclose(constant, 0.1 - 1.959964 * np.sqrt(0.09 / n), rtol=1e-7)  # Wald's, nearly

    def closing_over(width):
        return bj.interval(3, n, method=lambda x, n, alpha: (x / n - width, x / n + width))

    for traced in (lambda v: bj.interval(3, n, confidence_level=v), closing_over):
        with pytest.raises(ValueError, match="n = 1000000000: float32 cannot hold"):
            jax.jit(traced)(0.9)


@pytest.mark.slow
def test_a_result_too_large_for_a_constant_is_traced_if_float32_holds_its_input(float32):
    def program(n):
        x = np.arange(2100)
        return jax.make_jaxpr(lambda: bj.interval(x[:, None], n + x))()

    assert max(np.size(constant) for constant in program(10**4).consts) == 2100
    assert max(np.size(constant) for constant in program(10**9).consts) == 2100**2
