"""What earlier releases pickled still loads, and new pickles name no private module."""

import copy
import inspect
import io
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import oracle
import pytest
from checks import assert_allclose, assert_array_equal
from scipy import stats

import binomjax as bj

FILES = sorted(
    (Path(__file__).parent / "data" / "pickles").glob("*.pickle"),
    key=lambda path: [int(part) for part in path.stem.split(".")],
)


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


def test_results_keep_their_public_classes(stored):
    for result in stored["results"].values():
        assert type(result) is getattr(bj, type(result).__name__)


def test_optimized_intervals(stored):
    result, x = stored["results"]["optimized"], np.arange(6)
    want = stats.binom.pmf(x, 5, 0.1)[(result.low <= 0.1) & (result.high >= 0.1)].sum()
    for method in (result.method, pickle.loads(pickle.dumps(result.method))):
        assert_array_equal(bj.interval(x, 5, method=method), (result.low, result.high))
        assert_allclose(bj.coverage(5, 0.1, method=method), want, rtol=1e-13)
        with pytest.raises(ValueError, match="optimized for n = 5"):
            bj.interval(2, 6, method=method)


def test_bayes(stored):
    """The second posterior is symmetric, so its shortest interval has equal tails."""
    equal_tails, hpd = stored["methods"].values()
    assert_allclose(bj.interval(2, 5, method=equal_tails), stats.beta.interval(0.95, 4, 6), 1e-13)
    assert_allclose(bj.interval(3, 6, method=hpd), stats.beta.interval(0.95, 6, 6), 1e-12)
    ends = bj.interval(0, 6, method=hpd)
    assert_allclose(*stats.beta.pdf(ends, 3, 9), rtol=1e-9)


@pytest.mark.parametrize("path", FILES[5:], ids=lambda p: p.stem)
def test_given_and_guaranteed_tables(path):
    """Those came with 0.6."""
    given, guaranteed = pickle.loads(path.read_bytes())["tables"].values()
    assert_array_equal(bj.interval([0, 1, 2], 2, method=given), [[0, 0.1, 0.4], [0.6, 0.9, 1]])
    wilson = bj.interval(np.arange(10), 9)
    got = bj.interval(np.arange(10), 9, method=guaranteed)
    assert_allclose(got, oracle.ranked_intervals(*wilson, 0.05), rtol=1e-10)


@pytest.mark.parametrize("path", [FILES[0], FILES[3]], ids=lambda path: path.stem)
@pytest.mark.slow
def test_loading_is_the_first_use_of_the_package(path):
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['methods']['hpd'])"
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert done.stdout == "<binomjax method bayes_hpd>\n", done.stderr


def test_an_optimized_method_has_its_limits_as_attributes():
    result = bj.optimize_interval(5)
    for method in (result.method, copy.copy(result.method), jax.tree.map(abs, result.method)):
        assert_array_equal((method.low, method.high), (result.low, result.high))
        assert repr(method) == "<binomjax method optimized for n = 5>"


def through_public_modules(value):
    """A copy of `value` by way of a pickle, which may name no private file of binomjax."""

    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            is_private = module.startswith("binomjax") and "._" in module
            assert not is_private, (module, name)
            return super().find_class(module, name)

    return Unpickler(io.BytesIO(pickle.dumps(value))).load()


@pytest.mark.parametrize(
    "module", [bj, bj.compat, bj.paired, bj.plot, bj.report, bj.special, bj.two_sample]
)
def test_public_functions_pickle_by_public_names(module):
    members = [getattr(module, name) for name in module.__all__]
    for member in filter(inspect.isfunction, members):
        assert through_public_modules(member) is member


def test_an_error_pickles_by_its_public_name_and_results_can_be_copied():
    error = bj.NotMonotoneError("it falls")
    error.add_note("at n = 9")
    loaded = through_public_modules(error)
    assert (type(loaded), loaded.args, loaded.__notes__) == (type(error), error.args, ["at n = 9"])
    for copied in (copy.copy(bj.Interval(0, 1)), copy.deepcopy(bj.Interval(0, 1))):
        assert (type(copied), copied) == (bj.Interval, (0, 1))


RESULTS = {
    "interval": lambda: bj.interval(2, 5),
    "extremum": lambda: bj.confidence_coefficient(5),
    "pieces": lambda: bj.coverage_pieces(5),
    "optimized": lambda: bj.optimize_interval(3),
    "noncoverage": lambda: bj.noncoverage(5, 0.3),
    "accepted": lambda: bj.accepted_counts(5, 0.3),
    "size": lambda: bj.sample_size_for_power(0.6, null=0.2),
    "two groups": lambda: bj.two_sample.confidence_coefficient(2, 2),
    "pairs": lambda: bj.paired.confidence_coefficient(2),
    "scipy": lambda: bj.compat.binomtest(2, 5).proportion_ci(),
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_results_pickle_by_public_names(make):
    result = make()
    loaded = through_public_modules(result)
    assert jax.tree.structure(loaded) == jax.tree.structure(result)
    for got, want in zip(jax.tree.leaves(loaded), jax.tree.leaves(result), strict=True):
        assert_array_equal(got, want)


def test_a_lazy_sweep_pickles_by_public_modules(tmp_path):
    """At n = 1, Wilson's intervals are [0, 0.79] and [0.21, 1], so only x = 0 covers p = 0.1."""
    result = bj.sweep(n=[1], p=[0.1], methods=["wilson"], store=tmp_path / "store")
    assert_allclose(through_public_modules(result).coverage.item(), 0.9, rtol=1e-14)
    # Up to 0.7, the same class was named by its file.
    assert pickle.loads(b"cbinomjax._sweep._result\n_Pinned\n.") is bj._Pinned


@pytest.mark.parametrize(
    "name", ["_design._power.AcceptedCounts", "_planning._power.AcceptedCounts"]
)
def test_the_one_result_that_the_stored_files_lack(name):
    """Up to 0.7 a pickle named the private file of a result's class."""
    module, _, kind = name.rpartition(".")
    assert pickle.loads(f"cbinomjax.{module}\n{kind}\n.".encode()) is bj.AcceptedCounts
