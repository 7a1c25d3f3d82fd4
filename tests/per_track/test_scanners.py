"""Blurred scanners and closed gaps in the per-track estimators."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import trackfit
from trackfit import InputError, TrackModel, Tracks, calibrate, ionization, laws, plan, regress
from trackfit.model.terms.single_tracks import RunCounts
from trackfit.per_track.regression import cut_into_segments

G = 0.15
LAW = laws.Gamma(6, 0.3)
IDEAL = TrackModel(G, LAW, 1.0, 0.5)
BLURRED = replace(IDEAL, resolution=2.0)
CLOSED = replace(IDEAL, close=2)
BOTH = replace(IDEAL, resolution=3.0, close=1)


def loglik(model, track, g):
    return replace(model, g=g).loglik(track)


def codes(table):
    return [warning.code for warning in table.attrs["warnings"]]


@pytest.mark.parametrize("model", [BLURRED, CLOSED, BOTH])
@pytest.mark.parametrize(("g", "cells"), [(0.01, 900), (G, 80), (0.5, 3000)])
def test_the_maximum_and_the_interval_are_those_of_the_models_likelihood(model, g, cells):
    scan = replace(IDEAL, g=g).simulate(1, cells, seed=1).cells[0]
    track = Tracks(["".join(map(str, scan.astype(int))) + "?0111111011111100"], 1.0)
    row = ionization(track, model).iloc[0]
    top = loglik(model, track, row.g)
    assert top > max(loglik(model, track, row.g + sign * row.error / 200) for sign in (-1, 1))
    falls = [top - loglik(model, track, end) for end in (row.lower, row.upper)]
    assert falls == pytest.approx([0.5, 0.5], abs=1e-3)
    found = trackfit.identify(track, {"a": g, "b": 2 * g}, model)
    assert found["loglik[b]"][0] == pytest.approx(loglik(model, track, 2 * g), abs=1e-5)


@pytest.mark.parametrize("model", [BLURRED, CLOSED, replace(IDEAL, close=30)])
def test_empty_and_solid_tracks_give_limits(model):
    tracks = Tracks(["0" * 90, "1" * 90, "0"], 1.0)
    table = ionization(tracks, model)
    assert table.status.tolist() == ["upper-limit", "lower-limit", "upper-limit"]
    for i, limit in enumerate(np.where(table.g == 0, table.upper, table.lower)):
        assert loglik(model, tracks[i], limit) == pytest.approx(-0.5, abs=1e-3)


def test_a_resolution_of_zero_is_the_ideal_scanner():
    tracks = IDEAL.simulate(20, 300, seed=1)
    sharp = ionization(tracks, replace(IDEAL, resolution=0.0))
    np.testing.assert_allclose(sharp.g, ionization(tracks, IDEAL).g, rtol=1e-7)


@pytest.mark.parametrize(
    ("truth", "optics", "remedy"),
    [(BLURRED, {}, BLURRED), (CLOSED, {}, CLOSED), (IDEAL, {"dropouts": 0.03}, CLOSED)],
)
def test_intervals_cover_where_those_of_the_ideal_scanner_do_not(truth, optics, remedy):
    tracks = Tracks(truth.simulate(400, 4000, seed=2, **optics).runs, 1.0)

    def coverage(table):
        return ((table.lower < G) & (table.upper > G)).mean()

    table = ionization(tracks, remedy)
    assert table.g.mean() == pytest.approx(G, rel=0.01)
    assert coverage(table) == pytest.approx(0.68, abs=0.06)
    assert set(table.status) == {"ok"}
    as_if_ideal = trackfit.fit(tracks, fixed={"s": 0.5})
    assert coverage(ionization(tracks, as_if_ideal.model)) < 0.4


def test_lost_gaps_are_no_misfit_but_a_scratch_is():
    model = replace(IDEAL, resolution=5.0)
    track = model.simulate(1, 100_000, seed=1)
    assert ionization(track, IDEAL).status[0] == "misfit"
    assert ionization(track, model).status[0] == "ok"
    scratched = Tracks(["0" * 700 + "1" * 700 + "0" * 700], 1.0)
    assert ionization(scratched, model).status[0] == "misfit"


def test_a_mixed_beam_calibrates_the_resolution_too():
    beam = [replace(BLURRED, g=g).simulate(150, 300, seed=3) for g in (0.08, 0.2)]
    result = calibrate(beam, fixed={"s": 0.5}, scanner="blurred")
    assert (result.converged, result.scanner, result.close) == (True, "blurred", 0)
    for name, truth in {"mean": 6, "resolution": 2}.items():
        assert abs(result.values[name] - truth) < 3 * result.errors[name]
    assert calibrate(beam, fixed={"s": 0.5}).interval("mean", 0.999)[0] > 6


def test_tracks_that_calibrate_themselves_keep_their_close():
    tracks = CLOSED.simulate(100, 300, seed=1)
    table = ionization(tracks, "gamma", s=0.5)
    calibration = table.attrs["calibration"]
    mean = calibration["parameters"]["mean"]
    assert (calibration["scanner"], calibration["close"]) == ("ideal", 2)
    assert abs(mean["value"] - 6) < 3 * mean["error"]
    assert codes(ionization(tracks, "gamma", s=0.5, close=1)).count("close-too-small") == 1


def test_the_calibration_error_holds_that_of_the_resolution():
    fit = trackfit.fit(BLURRED.simulate(30, 1000, seed=1), fixed={"s": 0.5}, scanner="blurred")
    tracks = Tracks([replace(BLURRED, g=g).simulate(1, 3000, seed=2).cells[0] for g in (G, 0.4)], 1)
    table = ionization(tracks, fit)
    moves = []
    for axis in np.linalg.cholesky(fit.covariance).T:
        g, mean, cv, resolution = np.array([fit.values[name] for name in fit.covariance]) + axis
        model = TrackModel(g, laws.Gamma(mean, cv), 1.0, 0.5, resolution=resolution)
        moves.append(ionization(tracks, model).g - table.g)
    np.testing.assert_allclose(table.calibration_error, np.linalg.norm(moves, axis=0), rtol=0.15)


def test_the_scanner_is_converted_to_the_cells_and_the_unit_of_the_tracks():
    in_mm = TrackModel(1.5, laws.Gamma(0.6, 0.3), 0.1, 0.5, unit="mm", resolution=0.2, close=2)
    in_um = TrackModel(0.0015, laws.Gamma(600, 0.3), 50, 0.5, unit="um", resolution=200, close=4)
    tracks = replace(in_um, close=0).simulate(3, 500, seed=1)
    table = ionization(tracks, in_mm)
    np.testing.assert_allclose(table.g, ionization(tracks, in_um).g, rtol=1e-9)
    assert codes(table) == ["close-converted"]


@pytest.mark.parametrize(
    ("h", "recorded", "asked", "used", "warned"),
    [
        (1, 0, None, 2, []),
        (2, 0, None, 2, []),
        (1, 3, None, 3, []),
        (1, 0, 4, 4, []),
        (1, 0, 0, 0, ["close-too-small"]),
        (1, 3, 2, 2, ["close-too-small"]),
    ],
)
def test_which_gaps_are_closed(h, recorded, asked, used, warned):
    tracks = Tracks(["000000111111000000011111100000"], h, close=recorded)
    table = ionization(tracks, CLOSED, close=asked)
    assert table.attrs["calibration"].get("close", 0) == used
    assert codes(table) == warned


@pytest.mark.parametrize(
    ("formula", "options"),
    [("1", {"law": BLURRED}), ("position", {"law": BLURRED}), ("1", {"close": 5})],
)
def test_the_regression_allows_for_lost_gaps(formula, options):
    tracks = BLURRED.simulate(200, 1000, seed=4)

    def pull(result):
        return (result.params["Intercept"] - np.log(G)) / result.bse["Intercept"]

    assert abs(pull(regress(tracks, formula, **options))) < 3
    assert pull(regress(tracks, formula)) < -5


def test_the_first_cells_of_each_gap_are_skipped():
    runs = Tracks(["00010000?0101000"]).runs
    found = cut_into_segments(runs, skipped=2)
    tally = RunCounts.of(runs, skipped=2)
    assert np.flatnonzero(found.starts).tolist() == [2]
    assert np.flatnonzero(found.stays).tolist() == [6]
    assert (tally.starts[0], tally.stays[0]) == (1, 1)


def errors_from_scores(model, tracks, weights):
    """Invert the variance of the scores of g and of the mean size."""

    def logliks(step, mean):
        moved = replace(model, law=model.law.with_parameters({"mean": mean, "cv": model.law.cv}))
        return trackfit.identify(tracks, {"a": model.g + step, "b": 1}, moved)["loglik[a]"]

    here = logliks(0, model.law.mean)
    moved = [logliks(1e-5, model.law.mean), logliks(0, model.law.mean + 1e-5)]
    scores = np.array([other - here for other in moved]) / 1e-5
    return np.sqrt(np.linalg.inv(scores * weights(here.to_numpy()) @ scores.T).diagonal())


def test_the_plan_of_a_blurred_scan_is_the_variance_of_the_score_over_every_track():
    model = TrackModel(0.3, laws.Gamma(2, 0.6), 1.0, 0.3, resolution=1.5)
    every_track = Tracks(np.array(list(product([0, 1], repeat=9))), 1.0)
    planned = plan(model, cells=9, fixed=["cv", "s", "resolution"]).error
    np.testing.assert_allclose(planned, errors_from_scores(model, every_track, np.exp), rtol=1e-3)


def test_the_plan_of_closed_gaps_is_the_variance_of_the_score():
    model = replace(IDEAL, close=4)
    tracks = model.simulate(5000, 200, seed=1)
    expected = errors_from_scores(model, tracks, np.ones_like)
    options = {"cells": 200, "tracks": 5000, "fixed": ["cv", "s"]}
    np.testing.assert_allclose(plan(model, **options).error, expected, rtol=0.04)
    assert plan(IDEAL, **options).error["g"] < 0.9 * expected[0]


def test_a_resolution_of_zero_has_no_planned_error():
    errors = plan(replace(IDEAL, resolution=0.0), cells=10_000, fixed="s").error
    assert np.isinf(errors).tolist() == [False, False, False, True]


def test_the_classical_estimators_say_that_they_assume_an_ideal_scanner():
    tracks = BLURRED.simulate(50, 1000, seed=1)
    table = trackfit.classical(tracks, BLURRED)
    assert table.note.str.contains("ideal scanner").tolist() == [True] * 4 + [False]
    assert abs(table.g["likelihood"] - G) < 3 * table.error["likelihood"]
    assert "ideal scanner" in trackfit.classical(CLOSED.simulate(5, 300, seed=1)).note["mean gap"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"law": LAW, "s": 0.5, "scanner": "blurred"}, "needs its resolution"),
        ({"law": IDEAL, "scanner": "blurred"}, "its own scanner"),
        ({"law": BLURRED, "scanner": "ideal"}, "its own scanner"),
        ({"law": IDEAL, "scanner": "sharp"}, "unknown"),
        ({"law": IDEAL, "close": -1}, "close"),
    ],
)
def test_a_scanner_is_never_ignored(options, message):
    tracks = Tracks(["0111111000"], 1.0)
    with pytest.raises(InputError, match=message):
        ionization(tracks, **options)
    with pytest.raises(InputError, match=message):
        regress(tracks, "1", **options)
