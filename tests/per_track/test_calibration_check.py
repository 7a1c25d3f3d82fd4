"""The tracks test their calibration, and its doubts reach whatever is made with it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import trackfit
from tests.per_track.beams import LAW, S, beam
from trackfit import TrackModel, Tracks, ionization, laws
from trackfit.data.runs import join
from trackfit.per_track.applied_calibration import converted_grid
from trackfit.per_track.calibration_check import shift_of_gaps
from trackfit.report import track_table
from trackfit.results.gof import GofResult, overrule

DENSE = trackfit.read(Path(__file__).parents[2] / "data" / "dense.txt")
MODEL = TrackModel(0.25, LAW, 1.0, S)
HYPOTHESES = {"light": 0.2, "heavy": 5.0}


def check_of(tracks, calibration, **options):
    return ionization(tracks, calibration, **options).attrs["calibration"]["check"]


def shift_of(model, runs):
    grid = converted_grid(model.parts, model.named_values, 1.0, 1.0, model.close)
    return shift_of_gaps(grid, grid.single_tracks(runs))


@pytest.mark.parametrize(("mean", "codes"), [(0.4, []), (0.3, ["calibration-rejected"])])
def test_every_use_of_a_calibration_tests_it(mean, codes):
    given = {"law": laws.Gamma(mean, 0.4), "s": S}
    for table in [
        ionization(DENSE, **given),
        trackfit.identify(DENSE, HYPOTHESES, **given),
        trackfit.classical(DENSE, **given),
    ]:
        assert table.attrs["warning_codes"] == codes
        assert sorted(set(table.get("warning_codes", []))) == codes
    result = trackfit.regress(DENSE, "1", **given)
    assert [warning.code for warning in result.warnings] == codes
    assert ("reject the calibration" in str(result.summary())) == bool(codes)


def test_the_shift_is_that_between_the_mean_gap_and_the_table():
    table = ionization(DENSE, laws.Gamma(0.3, 0.4), s=S)
    assert table.g.median() == pytest.approx(6.60, abs=0.01)  # the truth is 5
    check = table.attrs["calibration"]["check"]
    by_gaps = trackfit.classical(DENSE).g["mean gap"]
    assert check["shift"] == pytest.approx(by_gaps / table.g.median() - 1, abs=0.015)


def test_the_error_is_the_scatter_of_the_shift():
    tracks = beam([0.1, 0.5] * 1000, 100)
    shifts = [shift_of(MODEL, tracks[first : first + 20].runs) for first in range(0, 2000, 20)]
    pulls = [value / error for value, error in shifts]
    assert np.mean(pulls) == pytest.approx(0, abs=0.3)
    assert np.std(pulls) == pytest.approx(0.95, abs=0.2)


def test_very_many_short_tracks_pass_a_true_calibration_and_reject_a_wrong_one():
    tracks = beam([0.1, 0.5] * 50_000, 12)
    check = check_of(tracks, MODEL)
    assert (check["state"], check["error"] < 0.02) == ("passed", True)
    assert check_of(tracks[:5000], replace(MODEL, law=laws.Gamma(3.4, 0.4)))["state"] == "rejected"


def test_the_shorter_tracks_may_be_the_denser():
    model = replace(MODEL, close=3)
    species = [(0.08, 60), (0.6, 12)]
    runs = join([replace(model, g=g).simulate(3000, cells, seed=1).runs for g, cells in species])
    value, error = shift_of(model, runs)
    assert abs(value) < 2.6 * error < 0.04  # taken as one population, they give -0.06


@pytest.mark.parametrize(
    "effect", [{"resolution": 2.0}, {"g": 0.1, "extra": 0.5, "spread": 2.0}, {"close": 2}]
)
def test_every_scanner_and_arrivals_are_allowed_for(effect):
    model = replace(MODEL, **effect)
    runs = model.simulate(60, 200, seed=1).runs
    value, error = shift_of(model, runs)
    assert abs(value) < 2.6 * error
    value, error = shift_of(replace(model, law=laws.Gamma(3, 0.4)), runs)
    assert value < -4 * error


def test_a_calibrations_own_errors_are_allowed_for():
    tracks = beam([0.25] * 200, 400)
    options = {"fixed": {"s": S, "cv": 0.4}}
    sample = beam([0.25], 30)
    for error, state in [(0.2, "passed"), (0.02, "rejected")]:
        fit = trackfit.fit(sample, constraints={"mean": (3.6, error)}, **options)
        assert check_of(tracks, fit)["state"] == state
        assert trackfit.identify(tracks, HYPOTHESES, fit).attrs["calibration"]["check"] == (
            check_of(tracks, fit)
        )
        assert check_of(tracks, fit.model)["state"] == "rejected"  # a model is exact


def test_one_scratch_does_not_reject_a_calibration():
    scratched = Tracks([*beam([0.1] * 30, 400).lines(), "0" * 100 + "1" * 200 + "0" * 100], 1.0)
    assert ionization(scratched, MODEL).attrs["warning_codes"] == ["misfit-tracks"]


@pytest.mark.parametrize("factor", [1e-3, 1e2])
def test_sizes_in_another_unit_are_rejected(factor):
    model = replace(MODEL, law=laws.Gamma(4 * factor, 0.4))
    assert check_of(beam([0.25] * 10, 200), model)["state"] == "rejected"


@pytest.mark.parametrize(
    "scans", [["0000"] * 3, ["1111"] * 3, ["???"], ["0110"], ["0" * 5000], ["0001111100000111100"]]
)
def test_what_cannot_be_tested_is_not_passed(scans):
    table = ionization(Tracks(scans, 1.0), MODEL)
    assert table.attrs["calibration"]["check"] == {"state": "not tested"}
    assert table.attrs["verdict"] == "The calibration was not tested on these tracks."
    assert track_table.answer(table).grade == "care"


def test_a_density_that_changes_along_the_tracks_is_not_held_against_the_calibration():
    result = trackfit.regress(DENSE, "position", law=laws.Gamma(0.3, 0.4), s=S)
    assert result.verdict == "The calibration was not tested on these tracks."


@pytest.mark.parametrize(
    ("pvalue", "state", "grade"),
    [(None, "not tested", "care"), (0.5, "passed", "good"), (0.005, "rejected", "bad")],
)
def test_the_verdict_on_a_fit_reaches_every_use(pvalue, state, grade):
    tracks = beam([0.25] * 20, 400)
    fit = trackfit.fit(tracks, fixed={"s": S})
    if pvalue:
        overrule(fit, GofResult(pvalue, toys=199, tests={"blobs": pvalue}))
    table = ionization(tracks, fit)
    assert table.attrs["calibration"]["goodness_of_fit"] == state
    assert track_table.answer(table).grade == grade
    legend = trackfit.plots.densities(table, ax=Figure()).get_legend().get_title().get_text()
    assert ("fits poorly" in legend) == (state == "rejected")

    codes = ["poor-fit"] if state == "rejected" else []
    for made in [
        table,
        ionization(tracks, fit.model),
        trackfit.identify(tracks, HYPOTHESES, fit),
        trackfit.classical(fit),
        trackfit.plan(replace(fit.model, g=0.5), cells=400),
    ]:
        assert made.attrs["warning_codes"] == codes
        assert ("poor-fit" in made.to_csv()) == bool(codes)
    assert [warning.code for warning in trackfit.regress(tracks, "1", law=fit).warnings] == codes
    assert "doubts" not in repr(fit.model)
