"""The goodness of fit and the comparison of laws, for scanners that are not ideal."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
import statsmodels.api as sm

import trackfit
from trackfit import Histograms, TrackModel, laws
from trackfit.diagnostics.findings import short_gap_excess
from trackfit.diagnostics.statistics import Histogram

IDEAL = TrackModel(0.15, laws.Gamma(6.0, 0.3), 1, 0.5)
S = {"s": 0.5}

SPOT = IDEAL.simulate(30, 1000, seed=1, spot=1.5)
DROPOUTS = IDEAL.simulate(30, 1000, seed=1, dropouts=0.03)


def goodness(data, law="gamma", toys=19, seed=0, fixed=S, **options):
    fit = trackfit.fit(data, law, fixed=fixed, **options)
    return trackfit.goodness_of_fit(fit, toys=toys, seed=seed)


@pytest.mark.parametrize(
    ("data", "options", "named", "not_named"),
    [
        (SPOT, {}, ["fewer short", "--scanner blurred", "--close"], "--gap-range"),
        (SPOT.histograms(), {}, ["fewer short", "--scanner blurred"], "--close"),
        ({"a": SPOT, "b": SPOT.histograms()}, {}, ["in b", "--scanner blurred"], "--close"),
        (SPOT, {"close": 1}, ["fewer short", "--close"], "--close 1"),
        (
            SPOT.histograms(),
            {"scanner": "blurred", "fixed": S | {"resolution": 0.5}},
            ["leaving resolution free"],
            "--scanner",
        ),
        (DROPOUTS, {}, ["more short", "--close 1"], "--scanner"),
        (DROPOUTS, {"scanner": "blurred"}, ["more short", "--close 1"], "--scanner"),
        (DROPOUTS.histograms(), {}, ["more short", "--gap-range 2:"], "--close"),
    ],
)
def test_short_gaps_name_the_option_to_try(data, options, named, not_named):
    advice = goodness(data, **options).findings[-1]
    assert all(text in advice for text in named), advice
    assert not_named not in advice


def test_the_option_that_is_named_fixes_the_fit():
    assert goodness(SPOT.histograms(), scanner="blurred").findings == ()
    assert goodness(DROPOUTS, close=1).findings == ()


def test_a_wrong_law_is_not_blamed_on_the_scanner():
    result = goodness(IDEAL.simulate(30, 1000, seed=1).histograms(), "fixed", fixed={"s": 0.5})
    assert result.bins.query("kind == 'gap'")["pull"].iloc[0] < -3
    assert result.findings
    assert "try" not in result.verdict


def test_the_excess_is_the_score_test_of_a_poisson_regression():
    lengths = np.arange(1, 13)
    observed = np.array([150, 170, 130, 110, 80, 66, 55, 41, 36, 25, 22, 16], float)
    with_another_slope = 400 * 0.6**lengths
    excess = short_gap_excess(Histogram(np.arange(1, 14), observed, with_another_slope))
    geometric = sm.GLM(observed, sm.add_constant(lengths), family=sm.families.Poisson()).fit()
    chi_square = geometric.score_test(exog_extra=(lengths == 1)[:, None].astype(float))[0]
    assert excess == pytest.approx(-np.sqrt(chi_square[0]), rel=1e-3)


def test_closed_gaps_have_no_bins():
    result = goodness(SPOT, close=3, toys=3)
    gaps = result.bins.query("kind == 'gap'")
    assert gaps["first"].iloc[0] == 4
    assert gaps["observed"].sum() == pytest.approx(gaps["expected"].sum())
    assert np.isfinite(result.bins["pull"]).all()
    assert {"gap bins", "gap cdf", "extreme run"} <= set(result.tests.index)


def test_a_scratch_is_named_among_closed_gaps():
    counts = replace(IDEAL, close=2).simulate(1, 30_000, seed=1).histograms()
    scratched = Histograms(counts.blobs, counts.gaps.to_dict() | {200: 1}, close=2)
    assert "the gap of length 200 is too long for the model" in goodness(scratched).findings


@pytest.mark.parametrize(
    ("model", "options"),
    [(replace(IDEAL, resolution=2.0), {"scanner": "blurred"}), (replace(IDEAL, close=2), {})],
    ids=["blurred", "closed"],
)
def test_pvalues_are_uniform_for_the_true_scanner_and_small_for_the_ideal_one(model, options):
    known = S | {"mean": 6, "cv": 0.3}

    def ranks(seeds, **options):
        samples = [model.simulate(20, 500, seed=seed).histograms() for seed in seeds]
        results = [
            goodness(data, toys=3, seed=seed, fixed=known, **options)
            for seed, data in zip(seeds, samples, strict=True)
        ]
        return np.bincount([round(4 * result.pvalue) for result in results], minlength=5)[1:]

    assert scipy.stats.chisquare(ranks(range(40), **options)).pvalue > 0.005
    assert ranks(range(8), close=0).tolist() == [8, 0, 0, 0]


def test_with_a_spot_only_the_blurred_comparison_finds_the_true_law():
    data = IDEAL.simulate(380, 1000, seed=0, spot=0.7).histograms()

    def first(scanner):
        laws = ["gamma", "lognormal"]
        return trackfit.compare(data, laws, fixed=S, scanner=scanner, toys=1).table.index[0]

    assert first("blurred") == "gamma"
    assert first("ideal") == "lognormal"


def test_a_comparison_keeps_its_scanner_through_nested_toys_and_saving(tmp_path):
    found = trackfit.compare(
        SPOT, ["gamma", "exponential"], fixed=S, scanner="blurred", close=1, toys=4
    )
    assert found.tests["pvalue"].tolist() == [1 / 5]
    found.save(tmp_path / "laws.json")
    record = json.loads((tmp_path / "laws.json").read_text())
    assert (record["format"], record["scanner"], record["close"]) == (2, "blurred", 1)
    loaded = trackfit.load(tmp_path / "laws.json")
    assert str(loaded) == str(found)
    assert loaded.fits["gamma"].likelihood.names == found.fits["gamma"].likelihood.names
