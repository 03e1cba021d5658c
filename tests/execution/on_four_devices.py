"""Sharded input. test_devices.py runs this in a process that has four CPU devices."""

import json
import re
from contextlib import nullcontext
from functools import partial

import clusters_oracle
import jax
import numpy as np
import oracle
import plain_calls
import pytest
from checks import assert_allclose
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from scipy import stats
from ways import as_accelerator, table, ways_taken

import binomjax as bj
from binomjax._cli._main import main
from binomjax._coverage.fast import _blocks
from binomjax._execution import _backend, _compiled, running
from binomjax._sweep import _devices

SIZE = 2**19
RNG = np.random.default_rng(0)
N = RNG.integers(1, 12, SIZE)
X, P = RNG.integers(0, N + 1), RNG.random(SIZE)


def band(x, n, alpha):
    return x / n - 0.2, x / n + 0.2


CHEAP = {
    "interval": lambda x, n, p: bj.interval(x, n).high,
    "function": lambda x, n, p: bj.interval(x, n, method=band).low,
    "pvalue": lambda x, n, p: bj.pvalue(x, n, p),
    "length": lambda x, n, p: bj.expected_length(n, p),
    "table": lambda x, n, p: bj.expected_length(9, p, method="blaker"),
}
DEAR = {
    "quantile": lambda x, n, p: bj.interval(x, n, method="clopper_pearson").high,
    "coverage": lambda x, n, p: bj.coverage(n, p),
    "special": lambda x, n, p: bj.special.binom_cdf(x, n, p),
    "matrix": lambda x, n, p: bj.coverage_matrix([3, 8], p, method=band).T,
    "vmap": lambda x, n, p: jax.vmap(lambda p: bj.expected_length(9, p))(p),
    "levels": lambda x, n, p: bj.expected_length(5, 0.3, confidence_level=p / 2 + 0.4),
    "tango": lambda x, n, p: bj.paired.interval(x, n - x, n + 3).low,
    "two rates": lambda x, n, p: bj.two_sample.coverage(3, 2, p, 0.4, method="wald"),
}
MODES = ["Auto eager", "Auto jit", "Explicit eager", "Explicit jit set_mesh", "Explicit shard_map"]
CASES = [(name, mode) for name in CHEAP for mode in MODES] + [
    ("quantile", "Auto jit"),
    ("quantile", "Explicit shard_map"),
    ("coverage", "Auto jit"),
    ("coverage", "Explicit eager set_mesh"),
    ("special", "Explicit jit"),
    ("matrix", "Auto shard_map"),
    ("vmap", "Explicit jit set_mesh"),
    ("levels", "Explicit jit"),
    ("tango", "Explicit shard_map"),
    ("two rates", "Auto jit"),
    ("two rates", "Explicit eager"),
]


def split(mode):
    mesh = jax.make_mesh((4,), ("i",), axis_types=(getattr(AxisType, mode.split()[0]),))
    return NamedSharding(mesh, PartitionSpec("i"))


@pytest.mark.parametrize(("name", "mode"), CASES)
def test_results_follow_their_input(name, mode):
    f, sharding = (CHEAP | DEAR)[name], split(mode)
    some = slice(None, None, 61)
    want, args = f(X[some], N[some], P[some]), jax.device_put((X, N, P), sharding)
    context = jax.set_mesh(sharding.mesh) if "set_mesh" in mode else nullcontext()
    with context, jax.numpy_rank_promotion("raise"):
        if "shard_map" in mode:
            f = jax.shard_map(
                f, mesh=sharding.mesh, in_specs=sharding.spec, out_specs=sharding.spec
            )
        if "eager" not in mode:
            f = jax.jit(f).lower(*args).compile()
            assert not re.search("all-gather|all-to-all|collective-permute", f.as_text())
        got = f(*args)
    assert got.sharding.is_equivalent_to(sharding, got.ndim)
    assert_allclose(np.asarray(got)[some], want, rtol=1e-12, atol=1e-14)


def matrix(ns, ps):
    return bj.coverage_matrix(ns, ps, method="wald")


MAPPED = jax.vmap(jax.vmap(partial(bj.coverage, method="wald"), (None, 0)), (0, None))


@pytest.mark.parametrize(
    ("f", "mode", "axes"),
    [(matrix, "Auto jit", "np"), (matrix, "Explicit eager", "n"), (MAPPED, "Explicit jit", "p")],
)
def test_a_sharded_matrix_is_scanned_where_it_lies(f, mode, axes, monkeypatch):
    """The gap in n, and the ends of Wald's runs that jump, leave lanes to be mended."""
    scans, real = [], _blocks._later_steps
    monkeypatch.setattr(_blocks, "_later_steps", lambda *args: scans.append(None) or real(*args))
    ns, ps = np.r_[1:150, 400:451], np.linspace(0, 1, 404)
    kinds = (getattr(AxisType, mode.split()[0]),) * len(axes)
    mesh = jax.make_mesh((4,) if len(axes) == 1 else (2, 2), tuple(axes), axis_types=kinds)
    spec = [axis if axis in axes else None for axis in "np"]
    args = jax.device_put([ns, ps], [NamedSharding(mesh, PartitionSpec(axis)) for axis in spec])
    with jax.numpy_rank_promotion("raise"):
        if "jit" in mode:
            f = jax.jit(f).lower(*args).compile()
            assert not re.search("all-gather|all-to-all|collective-permute", f.as_text())
        got = f(*args)
    assert scans
    assert got.sharding.is_equivalent_to(NamedSharding(mesh, PartitionSpec(*spec)), 2)
    want = [oracle.coverage(*table(n, method="wald"), ps) for n in ns]
    assert_allclose(got, want, rtol=1e-11, atol=0)


SHARDED = {
    "matrix": "n",
    "exact matrix": "p",
    "table matrix": "p",
    "tails": "p",
    "lengths": "p",
    "power": "n",
}


@pytest.mark.parametrize(("name", "axis"), SHARDED.items())
def test_a_plain_call_on_two_devices_gives_the_answer_on_one(name, axis, float32):
    sharding = NamedSharding(jax.sharding.Mesh(jax.devices()[:2], ("i",)), PartitionSpec("i"))
    job, n, p = plain_calls.JOBS[name], plain_calls.NS, plain_calls.PS
    if axis == "p":
        p = p.astype(np.float32)  # as a device will hold it
    got = (
        job(jax.device_put(n, sharding), p) if axis == "n" else job(n, jax.device_put(p, sharding))
    )
    for part in jax.tree.leaves(got):
        assert not part.is_fully_replicated
    plain_calls.assert_same(got, job(n, p))
    if name == "matrix":
        plain_calls.assert_is_the_plain_sum(np.asarray(got), p)


LEVELS = np.float32(np.linspace(0.8, 0.99, 16))
ROUND = np.float32(np.arange(2, 18) / 20)  # on the limits of `band`, but for their rounding
WILSON = np.array(bj.interval(np.arange(16), 15), np.float32)

# Each takes a function that puts an array somewhere.
OTHERS = {
    "levels for a function": lambda put: bj.coverage(
        10, ROUND, method=band, confidence_level=put(LEVELS)
    ),
    "counts past 2**24": lambda put: bj.accepted_counts(10**9, put(ROUND)),
    "coefficient": lambda put: bj.confidence_coefficient(9, confidence_level=put(LEVELS)),
    "range": lambda put: bj.max_coverage(9, p_range=(0.01, put(ROUND))),
    "prior": lambda put: bj.mean_coverage(9, prior=(put(ROUND), 1)),
    "target": lambda put: bj.calibrate(9, target=put(LEVELS[:4])),
    "table": lambda put: bj.coverage_shortfall(15, method=bj.from_limits(*map(put, WILSON))),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_plain_calls_on_shards_give_the_answer_on_one_device(name, float32):
    sharding = split("Explicit")
    got = OTHERS[name](lambda values: jax.device_put(values, sharding))
    want = OTHERS[name](np.asarray)
    for part, wanted in zip(*map(jax.tree.leaves, (got, want)), strict=True):
        assert part.dtype == wanted.dtype
        assert not part.ndim or part.sharding.is_equivalent_to(sharding, 1)
        assert_allclose(part, wanted, rtol=2.0**-23 if part.dtype.kind == "f" else 0)


def test_shards_without_float64_leave_the_work_to_the_host(float32):
    x = jax.device_put(X[:400].astype(np.int32), split("Auto"))
    with as_accelerator("tpu"), ways_taken() as taken:
        high = bj.interval(x, 10**9).high
        result = bj.sweep(n=np.arange(1, 401), p=P[:200], methods="wilson", variables="coverage")
    assert "dense" not in taken
    assert high.sharding == x.sharding
    plain_calls.assert_same(high, bj.interval(X[:400], 10**9).high)
    plain_calls.assert_same(result.coverage[0, 0, -1], oracle.coverage(*table(400), P[:200]))


def test_rows_along_two_axes_may_be_cut_apart(float32):
    """Consecutive as they are, a part's are not. They have too many intervals for a table."""
    ns, ps = np.arange(9001, 9121).reshape(3, 1, 40), np.float32(np.linspace(0.1, 0.9, 300))
    got = np.array(jax.jit(lambda p: bj.coverage(ns, p[:, None]))(ps))
    want = oracle.coverage(*table(9051), ps.astype(float))
    assert (np.abs(got[1, :, 10] - want) < 1e-5).mean() > 0.99  # one may be close to a limit


def test_a_sweep_on_cpu_devices_compiles_what_one_device_does(monkeypatch):
    monkeypatch.delattr(_devices, "shard")
    used, real = set(), _compiled.run
    monkeypatch.setattr(
        _compiled, "run", lambda *args: used.add(_backend.default_device()) or real(*args)
    )
    ns, ps = np.arange(1, 701), np.linspace(0, 1, 600)
    result = bj.sweep(n=ns, p=ps, methods="wilson")
    assert used == {jax.devices()[0]}
    assert_allclose(result.coverage[0, 0, -1], oracle.coverage(*table(700), ps), rtol=1e-11)


def test_a_sweep_scans_on_every_accelerator(monkeypatch):
    shapes, real = [], _blocks._later_steps
    monkeypatch.setattr(
        _blocks, "_later_steps", lambda *args: shapes.append(args[1]) or real(*args)
    )
    ns, ps = np.arange(1, 401), np.linspace(0, 1, 200)
    with as_accelerator(host_work=2**16):
        result = bj.sweep(n=ns, p=ps, methods="wilson", variables="coverage")
    assert shapes == [(128, 200)]  # a quarter of the rows, which are padded
    want = [oracle.coverage(*table(n), ps) for n in ns[::-7]]
    assert_allclose(result.coverage[0, 0, ::-7], want, rtol=1e-11)


def test_a_small_array_keeps_its_device():
    device = jax.devices()[2]
    p = jax.device_put(P[:3], device)
    for result in (bj.coverage(9, p), bj.max_coverage(9, p_range=(0, p)).value):
        assert result.devices() == {device}


def test_numpy_input_under_a_mesh():
    want = np.asarray(bj.interval(X[:99], N[:99]).low)
    with jax.set_mesh(split("Explicit").mesh):
        for size in (99, SIZE):
            assert_allclose(np.asarray(bj.interval(X[:size], N[:size]).low)[:99], want, rtol=1e-14)


def test_bad_and_large_counts(float32):
    x = jax.device_put(X.astype(np.int32), split("Explicit"))
    with pytest.raises(ValueError, match=rf"x\[{np.argmax(X > 9)}\] = 1.: x must not exceed n = 9"):
        bj.interval(x, 9)
    high = bj.interval(x, 10**9).high
    assert (high.dtype, high.sharding) == (np.float32, x.sharding)
    assert_allclose(np.asarray(high)[:99], bj.interval(X[:99], 10**9).high, rtol=2.0**-23)


def test_sharded_counts_past_float32s_integers(float32):
    outcomes = np.ones(2**24 + 4, np.int32)
    outcomes[5] = 0
    outcomes = jax.device_put(outcomes, split("Auto"))
    assert tuple(map(int, bj.counts(outcomes))) == (2**24 + 3, 2**24 + 4)
    with pytest.raises(ValueError, match="pass the outcomes as booleans"):
        jax.jit(bj.counts)(outcomes)


@pytest.fixture
def accelerator():
    """The second device stands in for one, and is the default."""
    device = jax.devices()[1]
    stand_in = running(platform_of=lambda other: "gpu" if other == device else "cpu")
    with stand_in, jax.default_device(device):
        yield device


def test_computation_follows_data_to_the_cpu(accelerator, float32):
    cpu, z = jax.devices()[0], stats.norm.isf(0.025)
    with ways_taken() as taken:
        high = bj.interval(*jax.device_put((X, N), cpu)).high
    want = (X + z * z / 2 + z * np.sqrt(X * (N - X) / N + z * z / 4)) / (N + z * z)
    assert high.devices() == {cpu}
    assert "dense" not in taken
    assert_allclose(high, want, rtol=2.0**-24)


def test_the_commands_keep_their_float64_off_an_accelerator(accelerator, float32, capsys):
    with ways_taken() as taken:
        main(["compare", "300000", "--method", "wilson", "--json"])
    assert "dense" not in taken
    # The worst p is just below the lower limit for x = 1, where only x = 0 covers.
    z = stats.norm.isf(0.025)
    want = np.exp(-(1 + z * z / 2 - z * np.sqrt(1 + z * z / 4)))
    assert_allclose(json.loads(capsys.readouterr().out)[0]["coefficient"], want, rtol=1e-5)


def test_a_long_loop_stays_on_the_default_device(accelerator):
    assert {bj.interval(3, n).low.device for n in range(10, 800)} == {accelerator}


def test_a_long_loop_of_gradients_under_a_mesh():
    with jax.set_mesh(split("Explicit").mesh):
        slopes = [jax.grad(lambda p: bj.expected_length(20_000, p))(0.3) for _ in range(30)]
    z = stats.norm.isf(0.025)
    # The slope of the length's leading term, 2z√(p(1 - p)/n).
    assert_allclose(slopes, z * 0.4 / np.sqrt(0.21 * 20_000), rtol=1e-3)


@pytest.mark.parametrize("spec", [("a", None), (None, "a")])
def test_weighted_counts_over_all_axes_of_an_explicit_mesh(spec):
    outcomes, weights = 1.0 * (P[:96] < 0.5).reshape(8, 12), P[96:192].reshape(8, 12)
    mesh = jax.make_mesh((4,), ("a",), axis_types=(AxisType.Explicit,))
    placed = jax.device_put((outcomes, weights), NamedSharding(mesh, PartitionSpec(*spec)))
    got = jax.jit(lambda o, w: bj.counts(o, weights=w, axis=None))(*placed)
    n = weights.sum() ** 2 / (weights**2).sum()
    assert_allclose(got, [n * np.average(outcomes, weights=weights), n], rtol=1e-12)


@pytest.mark.parametrize(
    ("kind", "spec", "jitted"),
    [
        ("Explicit", ("a", None), True),
        ("Explicit", (None, "a"), False),
        ("Auto", (None, "a"), True),
    ],
)
def test_clusters_and_strata_on_a_mesh(kind, spec, jitted):
    """Split by model, and split by case."""
    scores, labels = P[:192].reshape(8, 24) ** np.arange(1, 9)[:, None], np.arange(24) ** 2 % 7
    mesh = jax.make_mesh((4,), ("a",), axis_types=(getattr(AxisType, kind),))
    placed = jax.device_put(scores, NamedSharding(mesh, PartitionSpec(*spec)))

    def evaluate(scores):
        how = {"clusters": labels, "scores": True}
        pairs = bj.paired.counts(scores, scores**2, **how)
        return *bj.counts(scores, **how), *pairs, *bj.stratified_interval(9 * scores, 9)

    want = [
        *np.transpose([clusters_oracle.one_rate(row, labels, np.ones(24), True) for row in scores]),
        *np.transpose([clusters_oracle.pairs(row, row**2, labels, True) for row in scores]),
        *bj.stratified_interval(9 * scores, 9),
    ]
    assert_allclose((jax.jit(evaluate) if jitted else evaluate)(placed), want, rtol=1e-9)


@pytest.mark.parametrize("kind", ["Auto", "Explicit"])
def test_products_keep_the_sharding_of_p(kind):
    n, p = np.arange(1, 71)[:, None], P[:64]
    mesh = jax.make_mesh((4,), ("a",), axis_types=(getattr(AxisType, kind),))
    placed = jax.device_put(p, NamedSharding(mesh, PartitionSpec("a")))

    def evaluate(p):
        power = bj.two_sample.power(9, 12, P[:5, None], p, null=0.01)
        return bj.expected_length(n, p), bj.expected_length(n.T, p[:, None]).T, power

    def by_level(p):
        def total(level):
            power = bj.two_sample.power(9, 12, level, p, null=0.01)
            return bj.expected_length(n, p, confidence_level=level).sum() + power.sum()

        return jax.grad(total)(0.9)

    assert_allclose(jax.jit(by_level)(placed), by_level(p), rtol=1e-12)
    compiled = jax.jit(evaluate).lower(placed).compile()
    assert "all-gather" not in compiled.as_text()
    for got, eager, want in zip(compiled(placed), evaluate(placed), evaluate(p), strict=True):
        assert_allclose([got, eager], [want, want], rtol=1e-12)
        assert got.sharding.shard_shape(got.shape)[1] == 16
