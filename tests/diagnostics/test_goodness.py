import numpy as np
import pytest
import scipy.stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import trackfit
from tests.examples import MODEL, S, long_histograms, tracks_of
from trackfit import Histograms, TrackModel, Tracks
from trackfit.diagnostics.statistics import Histogram, autocorrelations


def goodness(data, law="gamma", toys=99, seed=0):
    return trackfit.goodness_of_fit(trackfit.fit(data, law, fixed=S), toys=toys, seed=seed)


def two_samples(model, blobs, seed):
    return {
        "a": long_histograms(model, blobs, seed),
        "b": long_histograms(model, blobs, seed + 1000),
    }


@pytest.mark.parametrize("make", [tracks_of, two_samples])
@pytest.mark.slow
def test_pvalues_are_uniform_under_a_true_law_and_small_under_a_wrong_one(make):
    ranks = [
        round(10 * goodness(make(MODEL, 300, seed), toys=9, seed=seed).pvalue)
        for seed in range(150)
    ]
    assert scipy.stats.chisquare(np.bincount(ranks, minlength=11)[1:]).pvalue > 0.005
    assert goodness(make(MODEL, 300, 1), "exponential").pvalue == 0.01


def test_missing_one_cell_gaps_are_named():
    counts = long_histograms(MODEL, 3000, 1)
    result = goodness(Histograms(counts.blobs, counts.gaps.to_dict() | {"1": 350}, h=1))
    assert result.findings[0].startswith("too few one-cell gaps (350 seen")
    assert result.bins.query("kind == 'gap'")["pull"].iloc[0] < -4
    assert "independence" not in result.tests.index


def test_a_mixed_beam_is_named():
    cells = [
        TrackModel(g, MODEL.law, 1, 0.2).simulate(30, 400, seed=1 + i).cells
        for i, g in enumerate((0.2, 0.3))
    ]
    assert "tracks differ in density" in goodness(Tracks(np.vstack(cells), h=1)).verdict


def test_runs_out_of_random_order_are_named():
    runs = MODEL.simulate(1, 8000, seed=1).runs
    lengths = runs.lengths.copy()
    lengths[2:402:2].sort()
    result = goodness(Tracks([np.repeat(runs.states, lengths)], h=1))
    assert "successive runs are not independent" in result.verdict
    assert result.tests.loc["gap bins", "pvalue"] > 0.01


def test_a_scratch_is_named_with_its_sample():
    counts = long_histograms(MODEL, 3000, 1)
    result = goodness(
        {"good": counts, "bad": Histograms(counts.blobs, counts.gaps.to_dict() | {90: 1}, h=1)}
    )
    assert "in bad, the gap of length 90 is too long for the model" in result.findings


def test_statistics_agree_with_other_packages():
    merged = Histogram(
        edges=np.arange(1, 8),
        observed=np.array([9.0, 2, 5, 12, 0, 2]),
        expected=np.array([8.0, 3, 4, 11, 3, 1]),
    ).merged()
    assert merged.edges.tolist() == [1, 2, 4, 7]
    assert merged.observed.tolist() == [9, 7, 14]
    g_test = scipy.stats.power_divergence(merged.observed, merged.expected, lambda_=0)
    assert merged.deviances().sum() == pytest.approx(g_test.statistic)

    term = MODEL.parts.term(MODEL.simulate(1, 5000, seed=1))
    series = np.log(term.runs.lengths[1:-1])
    series[::2] = scipy.stats.zscore(series[::2])
    series[1::2] = scipy.stats.zscore(series[1::2])
    correlations, count = autocorrelations(term)
    assert count * correlations @ correlations == pytest.approx(
        acorr_ljungbox(series, [6], boxpierce=True)["bp_stat"][6]
    )


def test_too_few_toys_pass_nothing():
    result = goodness(long_histograms(MODEL, 300, 1), "exponential", toys=18)
    assert "too few toys" in result.verdict


def test_only_results_can_be_tested():
    with pytest.raises(trackfit.InputError, match="result of fit"):
        trackfit.goodness_of_fit(MODEL)
