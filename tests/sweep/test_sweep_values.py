"""Sweeps against sums over all outcomes, with limits from statsmodels and tails from SciPy."""

import numpy as np
import oracle
import pytest
from checks import assert_allclose
from optional import xr
from sweep.cases import CHEAP, CHEAP_CHUNKS, FULL, SMALL_BUDGET, TALL, N, P
from sweep.reference import assert_matches_brute_force, brute_force, limits
from ways import table

import binomjax
from binomjax._sweep import _api, _evaluate, _plan
from binomjax._sweep._settings import read_settings


def test_every_variable_matches_brute_force(full):
    pointwise = ["coverage", "expected_length"]
    assert list(full.data_vars) == [*pointwise, "coefficient", "mean_coverage", "mean_length"]
    assert_matches_brute_force(full)


def test_float32_matches_brute_force(float32, tmp_path):
    names = ["coverage", "expected_length", "coefficient", "mean_length"]
    result = binomjax.sweep(**FULL | {"methods": "wilson"}, variables=names, store=tmp_path)
    assert {result[name].dtype for name in names} == {np.dtype(np.float32)}
    assert result.p.values.tolist() == P
    assert_matches_brute_force(result, tolerance=1e-5, coefficient_tolerance=1e-4)


def test_the_variables_that_must_be_asked_for(tmp_path):
    names = ["max_coverage", "too_low", "too_high"]
    binomjax.sweep(**FULL, variables=names, store=tmp_path)
    result = binomjax.sweep(**FULL, variables=names[::-1], store=tmp_path)  # which resumes
    assert set(result.data_vars) == set(names)
    for i, method in enumerate(FULL["methods"]):
        for level in FULL["confidence_levels"]:
            for n in N:
                found = result.isel({"method": i}).sel(confidence_level=level, n=n)
                low, high = table(n, method=method, confidence_level=level)
                tails = oracle.noncoverage(low, high, np.array(P))
                assert_allclose([found.too_high, found.too_low], tails, rtol=1e-11)
                inside = oracle.coverage(low, high, np.linspace(*FULL["p_range"], 20_001)).max()
                assert inside - 1e-9 <= found.max_coverage <= inside + 1e-4
    tail = binomjax.sweep(n=10**9, p=0.3, methods="wilson", variables="too_low").too_low
    assert_allclose(tail, 0.025, rtol=1e-3)  # no table could be that long
    with pytest.raises(ValueError, match="too_high needs p"):
        binomjax.sweep(n=5, variables="too_high")


def test_labels_and_dimensions(full):
    assert full.coverage.dims == ("method", "confidence_level", "n", "p")
    assert full.coefficient.dims == ("method", "confidence_level", "n")
    assert full.method.values.tolist() == ["wilson", "kinked"]
    assert full.n.dtype == np.int64
    assert full.n.values.tolist() == N
    assert full.attrs == {"alternative": "two-sided", "prior": [2, 3.5], "p_range": [0.05, 0.8]}


def test_default_labels():
    methods = ["Exact", binomjax.bayes(0.5, 2), binomjax.bayes(1, 1, hpd=True)]
    settings = read_settings(5, None, methods, 0.95, None, "two-sided", (1, 1), (0, 1))
    assert settings.labels == ("Exact", "bayes(0.5, 2)", "bayes_hpd(1, 1)")


def test_mapping_alias_and_single_values(full):
    result = binomjax.sweep(
        n=[21, 7], p=0.3, methods={"mine": "Score"}, confidence_levels=0.9, variables="coverage"
    )
    assert list(result.data_vars) == ["coverage"]
    wanted = full.coverage.loc["wilson"].sel(confidence_level=0.9, n=[21, 7], p=0.3)
    assert_allclose(result.coverage.loc["mine"].squeeze(), wanted, rtol=0, atol=1e-15)


def test_without_p_gives_the_variables_per_n(full):
    result = binomjax.sweep(**FULL | {"p": None})
    xr.testing.assert_identical(result, full.drop_dims("p"))


def test_one_sided():
    result = binomjax.sweep(**CHEAP | {"methods": "wilson"}, alternative="greater")
    for n in N:
        low, _ = limits("wilson", n, 0.8)  # a two-sided 80% has 10% in each tail
        found = result.expected_length.sel(confidence_level=0.9, n=n).squeeze()
        assert_allclose(found, brute_force(low, np.ones_like(low), P)[1], rtol=0, atol=1e-12)


def test_missing_values_and_no_trials_give_nan_there_alone(cheap):
    changes = {"n": [0, 12, None, 5], "p": [np.nan, 0.3], "confidence_levels": [0.9, np.nan]}
    length = binomjax.sweep(**CHEAP | changes).expected_length.values
    wanted = np.full(length.shape, np.nan)
    wanted[:, 0, 1::2, 1] = cheap.expected_length.sel(confidence_level=0.9, n=[12, 5], p=0.3)
    assert_allclose(length, wanted, rtol=0, atol=1e-15, equal_nan=True)


def test_small_budget_takes_more_tiles_for_the_same_values(cheap, computed, monkeypatch):
    calls, on_devices = [], _evaluate.on_devices
    monkeypatch.setattr(_evaluate, "on_devices", lambda *job: calls.append(job) or on_devices(*job))
    result = binomjax.sweep(**CHEAP, memory=SMALL_BUDGET)
    xr.testing.assert_allclose(result, cheap, rtol=0, atol=1e-15)
    assert len(calls) > len(computed)


def test_chunks_along_n_and_p_land_in_place(tmp_path, computed):
    result = binomjax.sweep(**TALL, store=tmp_path).expected_length.squeeze().values
    # The format's 2²⁰ values a chunk, as 1,024 of the 1,025 n by 1,024 of the 1,030 p.
    assert [chunk.shape for chunk in computed] == [(1024, 1024), (1024, 6), (1, 1024), (1, 6)]
    rows = np.array([brute_force(*limits("wilson", n, 0.95), TALL["p"])[1] for n in (1, 2, 3)])
    assert_allclose(result, rows[TALL["n"] - 1], rtol=0, atol=1e-12)


@pytest.mark.parametrize("tabled", [False, True])
@pytest.mark.parametrize("room", [6e5, 3e6, 1e9])
def test_tiles_cover_a_block_once_within_the_room(tabled, room):
    n, visits = np.random.default_rng(0).integers(1, 1000, 57).astype(float), np.zeros((57, 5000))
    for rows, columns in _plan.tiles(n, 5000, tabled, room):
        visits[rows, columns] += 1
        tables = tabled * _plan._ENTRY_BYTES * (n[rows] + 1).sum()
        assert tables + _plan._POINT_BYTES * visits[rows, columns].size <= room
    assert (visits == 1).all()


@pytest.mark.parametrize(
    ("progress", "quiet_seconds", "shown"),
    [(None, 1e9, False), (None, 0, True), (True, 1e9, True), (False, 0, False)],
)
def test_progress_bar(progress, quiet_seconds, shown, capsys, monkeypatch):
    monkeypatch.setattr(_api, "_QUIET_SECONDS", quiet_seconds)
    binomjax.sweep(**CHEAP, progress=progress)
    assert (f"{CHEAP_CHUNKS}/{CHEAP_CHUNKS}" in capsys.readouterr().err) == shown
