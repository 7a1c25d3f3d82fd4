"""Fits that allow for a real scanner."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from iminuit import Minuit

import trackfit
from tests.examples import tracks_of
from trackfit import InputError, TrackModel, laws

IDEAL = TrackModel(0.15, laws.Gamma(6.0, 0.3), 1, 0.5)
BLURRED = replace(IDEAL, resolution=2.0)
S = {"s": 0.5}


def pull(fit, name, truth):
    return (fit.values[name] - truth) / fit.errors[name]


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    ("optics", "remedy"),
    [
        ({"spot": 0.7}, {"scanner": "blurred"}),
        ({"spot": 1.5}, {"scanner": "blurred"}),
        ({"spot": 1.0, "noise": 0.15}, {"close": 4}),
        ({"dropouts": 0.03}, {"close": 2}),
    ],
    ids=str,
)
def test_an_optical_scanner_biases_the_ideal_fit_and_not_the_mended_one(optics, remedy):
    """The limits are on the bias, so they hold for the mean of ten samples."""
    samples = [IDEAL.simulate(150, 2000, seed=seed, **optics) for seed in range(1, 11)]
    if "close" not in remedy:
        samples = [tracks.histograms() for tracks in samples]
    ideal = [trackfit.fit(data, fixed=S).values for data in samples]
    mended = [trackfit.fit(data, fixed=S, **remedy).values for data in samples]
    assert np.mean([values["g"] for values in ideal]) != pytest.approx(0.15, rel=0.03)
    assert np.mean([values["g"] for values in mended]) == pytest.approx(0.15, rel=0.03)
    assert np.mean([values["mean"] for values in mended]) == pytest.approx(6, rel=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"scanner": "blurred"},
        {"scanner": "blurred", "close": 1},
        {"scanner": "blurred", "blob_range": (4, 60), "gap_range": (2, 30)},
        {"scanner": "blurred", "constraints": {"resolution": (1.9, 0.1)}},
        {"close": 5, "gap_range": (7, None)},
    ],
    ids=str,
)
def test_the_maximum_and_the_intervals_are_those_of_minuit(options):
    fit = trackfit.fit(tracks_of(BLURRED, 2000, seed=2, cells=200), fixed=S, **options)
    assert abs(pull(fit, "g", 0.15)) < 3
    minuit = Minuit(fit.likelihood, **fit.likelihood.start).migrad().minos()
    assert fit.loglik == pytest.approx(-minuit.fval, abs=1e-3)
    for name, error in minuit.merrors.items():
        ends = minuit.values[name] + np.array([error.lower, error.upper])
        assert fit.interval(name) == pytest.approx(ends, abs=0.03 * fit.errors[name])
        assert fit.errors[name] == pytest.approx(minuit.errors[name], rel=0.1)


def test_the_intervals_of_g_cover_under_the_blurred_model_and_not_under_the_ideal_one():
    samples = [tracks_of(BLURRED, 1000, seed=seed) for seed in range(100)]
    pulls = [pull(trackfit.fit(data, fixed=S, scanner="blurred"), "g", 0.15) for data in samples]
    assert abs(np.mean(pulls)) < 0.3
    assert np.std(pulls) == pytest.approx(1, abs=0.21)
    assert np.mean([pull(trackfit.fit(data, fixed=S), "g", 0.15) for data in samples]) < -3


def test_ideal_data_put_the_resolution_at_its_bound():
    n = np.arange(1, 300)
    data = trackfit.Histograms(np.rint(1e6 * IDEAL.blob_pmf(n)), np.rint(1e6 * IDEAL.gap_pmf(n)))
    fit = trackfit.fit(data, fixed=S, scanner="blurred")
    assert fit.status["resolution"] == "at-bound"
    assert fit.interval("resolution")[0] == 0
    assert fit.values["g"] == pytest.approx(0.15, rel=1e-3)
    assert fit.covariance is None
    assert fit.profile("resolution").deviance.max() == pytest.approx(9, abs=0.2)


def test_the_resolution_is_a_length_that_scans_at_two_steps_share():
    fine = TrackModel(1.5, laws.Gamma(0.6, 0.3), 0.1, 0.5, unit="mm", resolution=0.2)
    data = {"fine": tracks_of(fine, 3000, 1), "coarse": tracks_of(replace(fine, h=0.2), 3000, 2)}
    fit = trackfit.fit(data, fixed=S, shared=["g"], scanner="blurred")
    assert abs(pull(fit, "resolution", 0.2)) < 3
    assert fit.summary().unit["resolution"] == "mm"
    assert sum(fit.model[name].loglik(data[name]) for name in data) == pytest.approx(fit.loglik)
    apart = trackfit.fit(data, fixed=S, separate=["resolution"], scanner="blurred")
    assert abs(pull(apart, "resolution[coarse]", 0.2)) < 3
    held = trackfit.fit(data, fixed={**S, "resolution": 0.2}, scanner="blurred")
    assert held.model["coarse"].resolution == 0.2


def test_close_is_what_the_data_record_unless_it_is_given():
    raw = tracks_of(IDEAL, 1000, seed=3)
    marked = trackfit.Tracks(raw.cells, h=1, close=2)
    expected = trackfit.fit(raw, fixed=S, close=2)
    assert trackfit.fit(marked, fixed=S).values == expected.values
    assert marked[:5].close == marked.histograms().close == 2
    assert abs(pull(trackfit.fit(marked.histograms(), fixed=S), "g", 0.15)) < 3
    assert "close-too-small" in codes(trackfit.fit(marked, fixed=S, close=0))
    assert "close-too-small" not in codes(trackfit.fit(marked, fixed=S, close=3))


def test_histograms_with_short_gaps_cannot_be_closed():
    counted = tracks_of(IDEAL, 300, seed=1).histograms()
    with pytest.raises(InputError, match=r"close is 2.*whole tracks.*--scanner blurred"):
        trackfit.fit(counted, close=2, gap_range=(3, None))
    with pytest.raises(InputError, match="close is 2"):
        trackfit.Histograms(gaps={"2-3": 5}, close=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scanner": "blurry"}, "choose ideal or blurred"),
        ({"close": -1}, "close, the longest gap"),
        ({"close": 0.2}, "whole number"),
        ({"fixed": {"resolution": 1}}, "the parameters are g, mean, cv, s"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        trackfit.fit(tracks_of(IDEAL, 100, seed=1), **options)


def test_streamers_as_short_as_the_lost_gaps_are_warned_of():
    small = replace(IDEAL, law=laws.Gamma(3.0, 0.3))
    fit = trackfit.fit(small.simulate(100, 2000, seed=1, spot=1.5), fixed=S, scanner="blurred")
    assert "short-streamers" in codes(fit)
    fit = trackfit.fit(IDEAL.simulate(100, 2000, seed=1, spot=1.5), fixed=S, scanner="blurred")
    assert codes(fit) == []


@pytest.mark.parametrize("options", [{"scanner": "blurred"}, {"close": 5}], ids=str)
def test_the_fit_without_a_law_allows_for_the_scanner(options):
    tracks = tracks_of(BLURRED, 3000, seed=4)
    free = trackfit.fit_nonparametric(tracks, s=0.5, bootstrap=10, **options)
    assert free.g.value == pytest.approx(0.15, rel=0.08)
    assert free.mean.value == pytest.approx(6, rel=0.08)
    if "scanner" in options:
        assert free.resolution.value == pytest.approx(2, rel=0.1)
    assert trackfit.fit_nonparametric(tracks, s=0.5, bootstrap=10).g.value < 0.135


@pytest.mark.parametrize("estimate", [trackfit.fit, trackfit.fit_nonparametric])
@pytest.mark.parametrize(
    ("options", "recorded", "format_number"),
    [({}, 0, 1), ({"scanner": "blurred"}, 0, 2), ({"close": 1}, 0, 2), ({"close": 0}, 1, 2)],
    ids=str,
)
def test_a_result_is_saved_in_the_oldest_format_that_holds_it(
    estimate, options, recorded, format_number, tmp_path
):
    tracks = trackfit.Tracks(tracks_of(BLURRED, 300, seed=1).cells, h=1, close=recorded)
    own = {"fixed": S} if estimate is trackfit.fit else {"s": 0.5, "bootstrap": 10}
    result = estimate(tracks, **own, **options)
    result.save(tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text())["format"] == format_number
    for again in (trackfit.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert str(again) == str(result)
        assert again.data == tracks
        assert codes(again) == codes(result)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_tracks_whose_only_gaps_are_short_ones_at_their_ends_can_be_fitted(k):
    tracks = trackfit.Tracks(["0" + "1" * 30, "1" * 25 + "0"], h=1)
    fit = trackfit.fit(tracks, "exponential", fixed={**S, "mean": 3}, close=k)
    assert fit.converged
    assert fit.loglik >= max(-fit.likelihood(g) for g in np.geomspace(0.1, 10, 50)) - 1e-6
