import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trackfit
from tests.per_track.beams import KNOWN, LAW, S, beam
from trackfit import InputError, TrackModel, Tracks, ionization, laws
from trackfit.data import runs

NUMBERS = ["g", "error", "lower", "upper", "calibration_error"]


def loglik(track, g, law=LAW):
    return TrackModel(g, law, 1.0, S).loglik(track)


@pytest.mark.parametrize(
    "law", [LAW, laws.Fixed(3.3), laws.Exponential(0.5), laws.LogNormal(8, 1.5)]
)
@pytest.mark.parametrize(("load", "cells"), [(0.05, 300), (1, 60), (1, 50_000), (6, 4000)])
def test_the_maximum_and_the_interval_are_those_of_the_models_likelihood(law, load, cells):
    track = beam([load / (law.mean + 0.6)], cells, law=law)
    row = ionization(track, law, s=S, level=0.9).iloc[0]
    top, nudge = loglik(track, row.g, law), row.error / 200
    assert row.status == "ok"
    assert top > max(loglik(track, row.g - nudge, law), loglik(track, row.g + nudge, law))
    assert [top - loglik(track, end, law) for end in (row.lower, row.upper)] == pytest.approx(
        [1.3528] * 2, abs=1e-3
    )


def test_the_spread_meets_the_bound_and_the_intervals_cover():
    tracks = beam(np.full(12_000, 0.25), 400)

    def coverage(table):
        return ((table.lower < 0.25) & (table.upper > 0.25)).mean()

    table = ionization(tracks, LAW, s=S)
    assert table.g.std() / 0.25 == pytest.approx(0.128, rel=0.03)
    assert coverage(table) == pytest.approx(0.68, abs=0.015)
    assert coverage(ionization(tracks, laws.Gamma(4.4, 0.4), s=S)) < 0.64


def test_empty_and_solid_tracks_give_limits():
    tracks = Tracks(["0" * 50, "1" * 50, "11?111", "0", "1" * 3000], 1.0)
    table = ionization(tracks, LAW, s=S)
    assert table.status.tolist() == [
        "upper-limit",
        "lower-limit",
        "lower-limit",
        "upper-limit",
        "lower-limit",
    ]
    assert table.loc[0, ["g", "lower"]].tolist() == [0, 0]
    assert table.loc[1, ["g", "upper"]].tolist() == [np.inf, np.inf]
    assert table.error.isna().all()
    for i, limit in enumerate(np.where(table.g == 0, table.upper, table.lower)):
        assert loglik(tracks[i], limit) == pytest.approx(-0.5, abs=1e-3)


def test_a_track_without_an_answer_has_a_status_and_no_number():
    table = ionization(
        Tracks(["0010011110", "???", "0011110"], 1.0, names="abc"), laws.Fixed(4), s=S, reference=1
    )
    assert table.status.tolist() == ["impossible", "unreadable", "ok"]
    assert table.loc[:1, [*NUMBERS, "ratio"]].isna().all(axis=None)
    assert table.track.tolist() == ["a", "b", "c"]
    assert " 1 track " in table.attrs["warnings"][0]
    codes = [warning.code for warning in table.attrs["warnings"]]
    assert codes == ["impossible-tracks", "unreadable-tracks"]


@pytest.mark.parametrize("law", [LAW, laws.LogNormal(4, 0.8)])
def test_a_scratch_gets_the_highest_maximum(law):
    cells = beam([0.1], 1500, law=law).cells[0]
    track = Tracks([np.concatenate([cells[:700], np.ones(800, bool), cells[700:]])], 1.0)
    row = ionization(track, law, s=S).iloc[0]
    assert loglik(track, row.g, law) >= max(
        loglik(track, g, law) for g in np.geomspace(0.03, 3, 12)
    )
    # A heavy tail explains the scratch by one streamer.
    assert row.status == ("misfit" if law is LAW else "ok")


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.text("0001111?", min_size=1, max_size=60), min_size=1, max_size=4))
def test_a_tracks_numbers_do_not_depend_on_its_company_or_direction(lines):
    together = ionization(Tracks([*lines, "01" + "1" * 70, "0" * 999], 1.0), LAW, s=S)[: len(lines)]
    alone = pd.concat([ionization(Tracks([line], 1.0), LAW, s=S) for line in lines])
    np.testing.assert_array_equal(together[NUMBERS], alone[NUMBERS])
    backwards = ionization(Tracks([line[::-1] for line in lines], 1.0), LAW, s=S)
    np.testing.assert_allclose(backwards[NUMBERS], alone[NUMBERS], rtol=1e-6)
    assert (
        (alone.lower <= alone.g) & (alone.g <= alone.upper) | (alone.status == "unreadable")
    ).all()


def test_unreadable_cells_cut_a_track_as_they_do_in_a_fit():
    track = Tracks(["0011111000??1110000111111?000011110"], 1.0)
    row, fit = ionization(track, LAW, s=S).iloc[0], trackfit.fit(track, fixed=KNOWN)
    assert (row.g, row.lower, row.upper) == pytest.approx(
        (fit.values["g"], *fit.interval("g")), rel=2e-3
    )
    assert row.cells == 32


@pytest.mark.parametrize("shape", [(1, 1), (3, 64), (5, 63), (40, 1), (7, 200)])
def test_the_encoder_of_large_arrays_agrees_with_the_plain_one(shape, monkeypatch):
    cells = np.random.default_rng(0).random(shape[::-1]).T < 0.6
    plain = Tracks(cells)
    monkeypatch.setattr(runs, "_MANY_CELLS", 0)
    assert Tracks(cells) == plain
    assert Tracks((cells * np.uint8(255)).view(bool)) == plain


@pytest.fixture(scope="module")
def calibration():
    return TrackModel(2.5, laws.Gamma(0.4, 0.4), 0.1, S, unit="mm").simulate(40, 1000, seed=3)


def test_a_fit_is_converted_to_the_step_and_unit_of_the_tracks(calibration):
    fit = trackfit.fit(calibration, fixed={"s": S})
    tracks = TrackModel(0.002, laws.Gamma(400, 0.4), 200, S, unit="um").simulate(5, 300, seed=1)
    table = ionization(tracks, fit, reference="g")
    by_hand = ionization(tracks, laws.Gamma(1000 * fit.values["mean"], fit.values["cv"]), s=S)
    np.testing.assert_allclose(table.g, by_hand.g, rtol=1e-9)
    np.testing.assert_allclose(ionization(tracks, fit.model).g, by_hand.g, rtol=1e-9)
    np.testing.assert_allclose(table.ratio, table.g * 1000 / fit.values["g"])
    assert (by_hand.calibration_error == 0).all()
    assert json.loads(json.dumps(table.attrs, allow_nan=False))["unit"] == "1/um"


@pytest.mark.parametrize("fixed", [{"s": S}, {}])
def test_the_calibration_error_is_the_scatter_over_calibrations(fixed):
    tracks, model = beam([0.08, 0.25, 0.6], 3000), TrackModel(0.25, LAW, 1.0, S)
    fits = [trackfit.fit(model.simulate(30, 1000, seed=seed), fixed=fixed) for seed in range(60)]
    scatter = np.std([ionization(tracks, fit.model).g for fit in fits], axis=0)
    quoted = np.mean([ionization(tracks, fit).calibration_error for fit in fits[:4]], axis=0)
    np.testing.assert_allclose(quoted, scatter, rtol=0.3)


def test_the_calibration_errors_agree_with_the_covariance(calibration):
    fit = trackfit.fit(calibration, fixed={"s": S})
    table, names = ionization(calibration[:3], fit, reference="g"), list(fit.covariance)
    moves = []
    for axis in np.linalg.cholesky(fit.covariance).T:
        g, mean, cv = np.array([fit.values[name] for name in names]) + axis
        moves.append(
            ionization(calibration[:3], laws.Gamma(mean, cv), s=S, reference=g)[["g", "ratio"]]
        )
    propagated = np.sqrt(sum((move - table[["g", "ratio"]]) ** 2 for move in moves))
    np.testing.assert_allclose(
        table[["calibration_error", "ratio_calibration_error"]], propagated, rtol=0.1
    )


def test_a_calibration_that_leaves_the_size_open_has_no_finite_error():
    gaps_only = trackfit.fit(
        trackfit.Histograms(gaps=[50, 40, 30, 20, 9], h=1.0), "fixed", fixed={"s": 0}
    )
    table = ionization(Tracks(["1100000111"], 1.0), gaps_only)
    assert table.calibration_error[0] == np.inf
    assert table.attrs["warnings"][0].code == "unbounded-calibration"


def test_bad_arguments_are_refused(calibration):
    fit, tracks = trackfit.fit(calibration, fixed={"s": S}), calibration[:2]
    split = trackfit.fit(
        {"a": calibration[:20], "b": calibration[20:]}, fixed={"s": S}, separate=["mean"]
    )
    for arguments, options, message in [
        ((tracks.histograms(), LAW), {"s": S}, "whole tracks"),
        ((tracks, LAW), {}, "give s"),
        ((tracks, fit), {"s": S}, "its own s"),
        ((tracks, split), {}, "differ in their mean"),
        ((Tracks(["0110"]), fit), {}, "no cell length"),
        ((Tracks(["0110"], 1, unit="s"), fit), {}, "cannot convert"),
        ((tracks, fit), {"reference": "pion"}, "not in the fit"),
        ((tracks, LAW), {"s": S, "reference": -1}, "above 0"),
        ((tracks, fit), {"level": 68}, "between 0 and 1"),
    ]:
        with pytest.raises(InputError, match=message):
            ionization(*arguments, **options)
