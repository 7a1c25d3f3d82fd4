"""χ²/ndf, which stands beside the p-value."""

import math

import pytest
from scipy import stats

import trackfit
from trackfit import laws

MODEL = trackfit.TrackModel(0.25, laws.Gamma(4.0, 0.4), h=1, s=0.2)
FIXED = {"s": 0.2}


def goodness_of(seed, law="gamma", **options):
    fit = trackfit.fit(MODEL.simulate(20, 400, seed=seed), law, **options)
    return fit, trackfit.goodness_of_fit(fit, toys=1)


def test_it_is_the_g_statistic_of_the_bins_with_the_pull_of_a_constraint():
    fit, goodness = goodness_of(1, constraints={"g": (0.27, 0.01)}, fixed=FIXED)
    of_bins = sum(
        stats.power_divergence(bins["observed"], bins["expected"], lambda_=0).statistic
        for _, bins in goodness.bins.groupby("kind")
    )
    pull = (fit.values["g"] - 0.27) / 0.01
    assert goodness.chi2 == pytest.approx(of_bins + pull**2)
    assert goodness.ndf == len(goodness.bins) - 2 + 1 - 3


def test_it_averages_one_for_the_true_law_and_not_for_a_wrong_one():
    tests = [goodness_of(seed, fixed=FIXED)[1] for seed in range(80)]
    ndf = sum(test.ndf for test in tests)
    assert sum(test.chi2 for test in tests) == pytest.approx(ndf, abs=3 * math.sqrt(2 * ndf))
    _, wrong = goodness_of(1, "exponential", fixed=FIXED)
    assert wrong.chi2 > 3 * wrong.ndf


def test_it_is_printed_and_saved(tmp_path):
    fit, goodness = goodness_of(1, fixed=FIXED)
    fit.save(tmp_path / "fit.json")
    assert f"chi2/ndf = {goodness.chi2:.1f}/{goodness.ndf}" in str(
        trackfit.load(tmp_path / "fit.json")
    )


def test_without_a_degree_of_freedom_there_is_none():
    fit = trackfit.fit(trackfit.Histograms(gaps=[4, 3]), "fixed", fixed={"mean": 3, "s": 0})
    goodness = trackfit.goodness_of_fit(fit, toys=1)
    assert goodness.ndf == 0
    assert "chi2" not in goodness.verdict


def test_parameters_that_the_data_do_not_measure_take_no_degree_of_freedom():
    gaps = trackfit.Histograms(gaps=MODEL.simulate(20, 400, seed=1).histograms().gaps)
    all_free, only_g = (
        trackfit.goodness_of_fit(trackfit.fit(gaps, fixed=fixed), toys=1)
        for fixed in (None, {"mean": 4, "cv": 0.4, "s": 0.2})
    )
    assert all_free.ndf == only_g.ndf == len(only_g.bins) - 2


def test_a_posterior_does_not_borrow_that_of_the_best_fit():
    posterior = trackfit.sample(MODEL.simulate(5, 400, seed=1), fixed=FIXED, ess=100)
    assert trackfit.goodness_of_fit(posterior, toys=1).ndf == 0


def test_the_printed_fit_suits_a_windows_code_page():
    fit, _ = goodness_of(1, fixed=FIXED)
    trackfit.goodness_of_fit(fit, toys=19)
    assert b"chi2/ndf" in str(fit).encode("cp1252")
