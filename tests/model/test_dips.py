"""Tracks that dip, in the likelihood. `test_kinds` takes them through every estimator."""

import json

import numpy as np
import pytest

import trackfit
from tests.per_track.beams import KNOWN, LAW, S, dipped
from trackfit import InputError, TrackModel, Tracks, laws
from trackfit.inference.bayes.posterior import check_leave_one_out

G = 0.2
DIPS = np.linspace(0, 65, 120)
TRACKS = dipped(G, DIPS, 300)


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.parametrize(
    "effect", [{}, {"resolution": 1.5, "close": 1}, {"g_cv": 0.2}, {"extra": 0.5, "spread": 5}]
)
@pytest.mark.parametrize("dips", [np.linspace(-65, 60, 9), [0, 40, 40, 75, 80]])
def test_the_likelihood_is_that_of_each_track_at_its_projected_values(effect, dips):
    lines = [f"{line[:50]}??{line[50:]}" for line in dipped(G, dips, 150).lines()]
    exact = 0.0
    for line, cosine in zip(lines, np.cos(np.radians(dips)), strict=True):
        own = effect | ({"spread": effect["spread"] * cosine} if "spread" in effect else {})
        exact += TrackModel(G / cosine, LAW, 1, S, **own).loglik(Tracks([line], 1))
    model = TrackModel(G, LAW, 1, S, **effect)
    assert model.loglik(Tracks(lines, 1, dip=dips)) == pytest.approx(exact, abs=1e-3)


def test_an_impossible_blob_stays_impossible():
    tracks = Tracks(["0011111000100"] * 9, 1, dip=np.linspace(0, 60, 9))
    assert TrackModel(G, laws.Fixed(4), 1, S).loglik(tracks) == -np.inf


def test_a_dip_of_zero_changes_nothing():
    flat = trackfit.fit(Tracks(TRACKS.cells, 1), fixed={"s": S})
    level = trackfit.fit(Tracks(TRACKS.cells, 1, dip=0), fixed={"s": S})
    assert (level.values, level.warnings) == (flat.values, flat.warnings)


@pytest.mark.parametrize("options", [{}, {"gap_range": (2, None), "blob_range": (3, 40)}])
def test_the_pooled_g_is_per_true_length(options):
    fit = trackfit.fit(TRACKS, fixed={"s": S}, **options)
    flat = trackfit.fit(Tracks(TRACKS.cells, 1), fixed={"s": S}, **options)
    assert abs(fit.values["g"] - G) < 3 * fit.errors["g"] < flat.values["g"] - G
    assert codes(fit) - {"complete-runs-only"} == {"round-marks-assumed"}


def test_the_goodness_of_fit_passes_with_the_right_dips_only():
    right, wrong = (
        trackfit.fit(Tracks(TRACKS.cells, 1, dip=dip), fixed={"s": S}) for dip in (DIPS, DIPS[::-1])
    )
    assert trackfit.goodness_of_fit(right, toys=39).pvalue > 0.05
    assert trackfit.goodness_of_fit(wrong, toys=39).pvalue == 1 / 40


def test_the_histograms_of_a_large_sample_allow_for_steep_tracks_being_short():
    model = TrackModel(G, LAW, 1, S)
    parts = [model.simulate(3000, 100, seed=1), model.simulate(20_000, 25, seed=2, dip=65)]
    cells = [*parts[0].cells, *parts[1].cells]
    fit = trackfit.fit(Tracks(cells, 1, dip=np.repeat([0, 65], [3000, 20_000])), fixed=KNOWN)
    goodness = trackfit.goodness_of_fit(fit, toys=1)
    assert goodness.chi2 < goodness.ndf + 4 * np.sqrt(2 * goodness.ndf)


def test_the_search_starts_from_the_true_length():
    start = trackfit.Likelihood(dipped(0.01, [88] * 10, 300), fixed=KNOWN).start
    assert start["g"] == pytest.approx(0.01, rel=0.5)


def test_measure_tries_the_models_that_it_tries_on_flat_tracks(tmp_path):
    found = trackfit.measure(TRACKS[::10, :150], ["gamma"], fixed=KNOWN, toys=19)
    assert abs(found.g - G) < 3 * found.statistical
    assert "model-failed" not in codes(found)
    assert all(word in str(found) for word in ("clustered", "mixed", "blurred", "close=2"))
    found.save(tmp_path / "found.json")
    assert json.loads((tmp_path / "found.json").read_text("utf-8"))["format"] == 3


def test_inverted_cells_are_noticed():
    tracks = dipped(0.1, [0, 75] * 60, 300)
    fit = trackfit.fit(Tracks(~tracks.cells, 1, dip=tracks.dip), fixed={"s": S})
    assert "likely-mistake" in codes(trackfit.goodness_of_fit(fit, toys=19))


def test_the_long_blobs_of_steep_tracks_are_no_outliers():
    fit = trackfit.fit(dipped(G, [0, 75] * 10, 300), fixed=KNOWN)
    assert "outlier" not in codes(fit)


def test_hypotheses_are_per_true_length():
    table = trackfit.identify(dipped(G, [60] * 20, 400), {"true": G, "twice": 2 * G}, LAW, s=S)
    assert set(table.best) == {"true"}


def test_the_simulator_projects():
    simulated = TrackModel(G, LAW, 1, S).simulate(len(DIPS), 300, seed=1, dip=DIPS)
    assert simulated.dip.tolist() == DIPS.tolist()
    assert simulated.cells.mean() == pytest.approx(TRACKS.cells.mean(), abs=0.02)


def test_single_tracks_cover():
    tracks = dipped(G, np.linspace(0, 65, 600), 200)
    table = trackfit.ionization(tracks, LAW, s=S, reference=G)
    flat = trackfit.ionization(Tracks(tracks.cells, 1), LAW, s=S)
    assert ((table.ratio_lower < 1) & (table.ratio_upper > 1)).mean() == pytest.approx(
        0.68, abs=0.05
    )
    assert ((flat.lower < G) & (flat.upper > G)).mean() < 0.55
    assert table.attrs["warning_codes"] == ["round-marks-assumed"]


def test_the_calibration_error_is_per_true_length():
    fit = trackfit.fit(TRACKS, fixed={"s": S})
    flat, steep = (
        trackfit.ionization(Tracks(TRACKS.cells[:5], 1, dip=dip), fit, reference="g")
        for dip in (None, 60)
    )
    for column in ("g", "calibration_error", "ratio_calibration_error"):
        assert steep[column].tolist() == pytest.approx((flat[column] / 2).tolist())


@pytest.mark.parametrize("options", [{}, {"law": LAW, "s": S}])
def test_a_regression_finds_no_effect_of_the_dip(options):
    result = trackfit.regress(TRACKS, "dip", {"dip": DIPS}, **options)
    flat = trackfit.regress(Tracks(TRACKS.cells, 1), "dip", {"dip": DIPS}, **options)
    assert abs(result.tvalues["dip"]) < 3 < flat.tvalues["dip"]
    assert codes(result) == {"round-marks-assumed"}


def test_sizes_that_depend_on_g_are_refused():
    with pytest.raises(InputError, match="dip"):
        trackfit.fit(TRACKS, "ferreira")
    with pytest.raises(InputError, match="dip"):
        trackfit.ionization(TRACKS, laws.Ferreira(4.0), s=S)


def test_leave_one_out_refuses_what_would_fill_the_memory():
    many = TrackModel(G, LAW, 1, S).simulate(300, 400, seed=1, dip=30)
    with pytest.raises(InputError, match="dip"):
        check_leave_one_out(trackfit.Likelihood(many).problem, "")


def test_a_forgotten_dip_is_warned_of():
    def warns(warnings):
        return [w for w in warnings if w.code == "no-dip-given"]

    bare, flat = Tracks(TRACKS.runs, 1), Tracks(TRACKS.runs, 1, dip=0)
    options = {"fixed": {"s": S}}
    (warning,) = warns(trackfit.fit({"a": TRACKS, "b": bare}, **options).warnings)
    assert warning.startswith("Sample b: These tracks have no dip")
    assert not warns(trackfit.fit({"a": TRACKS, "b": flat}, **options).warnings)
    calibration = trackfit.fit(TRACKS, **options)
    assert warns(trackfit.ionization(bare, calibration).attrs["warnings"])
    assert not warns(trackfit.ionization(flat, calibration).attrs["warnings"])


def test_dips_that_may_be_radians_are_named():
    in_radians = Tracks(TRACKS.runs, dip=np.radians(DIPS))
    assert "radians" in " ".join(trackfit.fit(in_radians, fixed={"s": S}).warnings)
    assert "radians" not in " ".join(trackfit.fit(TRACKS, fixed={"s": S}).warnings)
