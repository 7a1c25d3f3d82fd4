"""Fits with clustered and mixed arrivals. Most hold some parameters, which keeps them quick."""

import math
import pickle

import pytest

import trackfit
from tests.inference.warning_text import warning_text
from trackfit import Histograms, TrackModel, Tracks, laws

SIZES = laws.Gamma(6, 0.3)
KNOWN_SIZES = {"mean": 6, "cv": 0.3, "s": 0.5}
KNOWN_SPREAD = KNOWN_SIZES | {"spread": 6}


def beam(g=0.15, **effects):
    return TrackModel(g, SIZES, h=1, s=0.5, **effects)


CHAINS = beam(extra=0.5, spread=6).simulate(60, 1000, seed=1)
MIXED = beam(g_cv=0.3).simulate(60, 1000, seed=1)
CASES = [("clustered", CHAINS, KNOWN_SPREAD), ("mixed", MIXED, KNOWN_SIZES)]


def is_near(estimate, truth):
    return estimate.status == "ok" and abs(estimate.value - truth) < 3 * estimate.error


@pytest.mark.parametrize("data", [CHAINS, CHAINS.histograms()], ids=["tracks", "histograms"])
def test_clusters_give_the_primaries_and_the_total(data):
    fit = trackfit.fit(data, fixed=KNOWN_SPREAD, arrivals="clustered")
    assert is_near(fit.estimates["g"], 0.15)
    assert is_near(fit.derived["total_g"], 0.225)
    assert not is_near(trackfit.fit(data, fixed=KNOWN_SIZES).estimates["g"], 0.15)


def test_tight_clusters_determine_g_and_not_the_total():
    data = beam(extra=0.5, spread=0.5).simulate(30, 1000, seed=1).histograms()
    fit = trackfit.fit(data, fixed=KNOWN_SIZES | {"spread": 0.5}, arrivals="clustered")
    assert is_near(fit.estimates["g"], 0.15)
    assert fit.derived["total_g"].status == fit.status["extra"] == "undetermined"
    assert "Tight clusters" in warning_text(fit, "undetermined")


def test_a_measurement_of_extra_determines_the_total_of_tight_clusters():
    data = beam(extra=0.5, spread=0.5).simulate(30, 1000, seed=1).histograms()
    known = {"fixed": KNOWN_SIZES | {"spread": 0.5}, "constraints": {"extra": (0.5, 0.05)}}
    assert is_near(trackfit.fit(data, arrivals="clustered", **known).derived["total_g"], 0.225)


@pytest.mark.slow
def test_loose_clusters_determine_the_total_and_not_g():
    model = TrackModel(0.1, laws.Gamma(2, 0.3), h=1, s=0.5, extra=3, spread=30)
    fixed = KNOWN_SIZES | {"mean": 2}
    fit = trackfit.fit(model.simulate(30, 300, seed=1), fixed=fixed, arrivals="clustered")
    assert fit.status["g"] == "undetermined"
    assert fit.interval("g")[0] == fit.derived["visible_g"].lower == 0
    assert is_near(fit.derived["total_g"], 0.4)
    assert "(total_g) is" in warning_text(fit, "undetermined")


def test_a_spread_beyond_what_can_be_computed_is_said_to_be():
    def fitted(spread):
        fixed = KNOWN_SIZES | {"extra": 0.5, "spread": spread}
        return trackfit.fit(CHAINS.histograms(), fixed=fixed, arrivals="clustered")

    loose = fitted(200)
    assert f"spread of {loose.model.spread:.3g}" in warning_text(loose, "clusters-too-loose")
    assert not warning_text(fitted(6), "clusters-too-loose")


def test_histograms_of_a_mixed_beam_say_what_the_error_of_g_should_be():
    whole = trackfit.fit(MIXED, fixed=KNOWN_SIZES, arrivals="mixed")
    assert is_near(whole.estimates["g_cv"], 0.3)
    assert not warning_text(whole, "error-omits-tracks")

    counted = MIXED.histograms()
    fit = trackfit.fit(counted, fixed=KNOWN_SIZES, arrivals="mixed")
    advised = float(warning_text(fit, "error-omits-tracks").split("should be ")[1].split(",")[0])
    assert fit.errors["g"] < 0.6 * whole.errors["g"]
    assert advised == pytest.approx(whole.errors["g"], rel=0.2)

    bare = Histograms(counted.blobs, counted.gaps, h=1)
    fit = trackfit.fit(bare, fixed=KNOWN_SIZES, arrivals="mixed")
    assert "n tracks" in warning_text(fit, "error-omits-tracks")


def test_one_track_is_not_taken_to_measure_the_beam():
    one = beam(g_cv=0.3).simulate(1, 10_000, seed=1)
    assert warning_text(trackfit.fit(one, fixed=KNOWN_SIZES, arrivals="mixed"), "few-tracks")
    assert not warning_text(trackfit.fit(MIXED, fixed=KNOWN_SIZES, arrivals="mixed"), "few-tracks")


@pytest.mark.parametrize(("arrivals", "data", "fixed"), CASES)
def test_a_fit_survives_saving_and_pickling(arrivals, data, fixed, tmp_path):
    fit = trackfit.fit(data, fixed=fixed, arrivals=arrivals)
    fit.save(tmp_path / "fit.json")
    assert '"format": 2' in (tmp_path / "fit.json").read_text()
    for copy in (trackfit.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert str(copy) == str(fit)
        assert copy.arrivals == arrivals
        assert copy.model.loglik(data) == pytest.approx(fit.loglik)


def test_samples_share_the_arrivals_unless_they_are_separate():
    samples = {"narrow": beam(0.1, g_cv=0.15).simulate(60, 1000, seed=2), "wide": MIXED}
    shared = trackfit.fit(samples, fixed=KNOWN_SIZES, arrivals="mixed")
    apart = trackfit.fit(samples, fixed=KNOWN_SIZES, arrivals="mixed", separate=["g_cv"])
    assert is_near(apart.estimates["g_cv[narrow]"], 0.15)
    assert is_near(apart.estimates["g_cv[wide]"], 0.3)
    assert apart.values["g_cv[narrow]"] < shared.values["g_cv"] < apart.values["g_cv[wide]"]


@pytest.mark.parametrize(
    ("arrivals", "effects"), [("clustered", {"extra": 0.5, "spread": 6}), ("mixed", {"g_cv": 0.3})]
)
@pytest.mark.parametrize(
    ("resolution", "options"),
    [
        (2.5, {"scanner": "blurred"}),
        (2.5, {"close": 5}),
        (None, {"gap_range": (6, None), "blob_range": (8, 60)}),
    ],
    ids=str,
)
def test_arrivals_combine_with_scanners_and_ranges(arrivals, effects, resolution, options):
    data = beam(resolution=resolution, **effects).simulate(200, 300, seed=3)
    fit = trackfit.fit(data, fixed=KNOWN_SIZES | effects, arrivals=arrivals, **options)
    assert is_near(fit.estimates["g"], 0.15)


@pytest.mark.parametrize(("arrivals", "effect"), [("clustered", "extra"), ("mixed", "g_cv")])
def test_blank_tracks_give_only_a_limit(arrivals, effect):
    fixed = (KNOWN_SPREAD if arrivals == "clustered" else KNOWN_SIZES) | {effect: 0.3}
    fit = trackfit.fit(Tracks(["0" * 100] * 3, h=1), fixed=fixed, arrivals=arrivals)
    lower, upper = fit.interval("g")
    assert lower == 0
    assert upper == pytest.approx(0.5 / (3 * 105), rel=0.1)
    assert math.isfinite(fit.loglik)
