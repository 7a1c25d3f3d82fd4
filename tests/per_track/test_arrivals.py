"""Each track's density under clustered and mixed arrivals. All tracks are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import trackfit
from tests.per_track.beams import KNOWN, LAW, S
from trackfit import InputError, TrackModel, Tracks, identify, ionization
from trackfit.model.terms import single_tracks
from trackfit.per_track import densities

CHAINS = TrackModel(0.1, LAW, 1.0, S, extra=0.5, spread=4.0)
TRACKS = CHAINS.simulate(400, 600, seed=1)
FEW = TRACKS[:20]
LONG_GAP = Tracks(["0" * 3001 + "1110", "00111000111100"], h=1)
NUMBERS = ["g", "lower", "upper"]


def codes(table):
    return [warning.code for warning in table.attrs["warnings"]]


@pytest.mark.parametrize("scanner", [{}, {"resolution": 1.5, "close": 1}])
def test_the_maximum_and_the_interval_are_those_of_the_exact_likelihood(scanner):
    model = replace(CHAINS, **scanner)
    cells = model.simulate(2, 200, seed=2).cells.astype(int)
    texts = ["".join(map(str, row)) for row in cells]
    texts.append(texts[0][:70] + "???" + texts[1][:40])
    table = ionization(Tracks(texts, h=1), model)
    found = identify(Tracks(texts, h=1), {"a": 0.07, "b": 0.2}, model)
    for text, row, at_a in zip(texts, table.itertuples(), found["loglik[a]"], strict=True):
        probes = (row.g, row.lower, row.upper, row.g * 0.999, row.g * 1.001, 0.07)
        top, lower, upper, left, right, exact_a = (
            replace(model, g=g).loglik(Tracks([text], h=1)) for g in probes
        )
        assert top > max(left, right)
        assert [top - lower, top - upper] == pytest.approx([0.5, 0.5], abs=1e-4)
        assert at_a == pytest.approx(exact_a, abs=1e-4)


def test_the_primaries_are_unbiased_and_covered_where_a_poisson_calibration_fails():
    def covered(table):
        return ((table.lower < 0.1) & (table.upper > 0.1)).mean()

    table = ionization(TRACKS, CHAINS)
    assert table.g.mean() == pytest.approx(0.1, rel=0.03)
    assert covered(table) == pytest.approx(0.683, abs=0.07)
    assert set(table.status) == {"ok"}
    assert set(table.counts) == {table.attrs["calibration"]["counts"]} == {"primaries"}
    poisson = ionization(TRACKS, LAW, s=S)
    assert poisson.g.mean() > 0.12
    assert covered(poisson) < 0.4
    assert "counts" not in poisson
    assert "out-of-range" not in poisson.attrs["statuses"]


def test_a_track_does_not_depend_on_its_chunk_or_its_neighbours(monkeypatch):
    dense = replace(CHAINS, g=0.5).simulate(2, 120, seed=3)
    tracks = Tracks([*TRACKS[:3].cells, *dense.cells], h=1)
    whole = ionization(tracks, CHAINS)
    monkeypatch.setattr(densities, "_RUNS_A_CHUNK", 150)
    monkeypatch.setattr(single_tracks, "_ENTRIES_IN_A_BLOCK", 400)
    pd.testing.assert_frame_equal(ionization(tracks, CHAINS), whole, check_exact=True)


def test_the_spread_is_converted_to_the_unit_and_the_cells_of_the_tracks():
    in_mm = TrackModel(1.0, LAW.rescaled(0.1), 0.25, S, unit="mm", extra=0.5, spread=0.4)
    table = ionization(Tracks(FEW.cells, h=100, unit="um"), in_mm)
    np.testing.assert_allclose(100 * table[NUMBERS], ionization(FEW, CHAINS)[NUMBERS], rtol=1e-6)


def test_limits_misfits_and_tracks_out_of_range_say_so():
    scratched = "1" * 30 + "0"
    texts = ["0" * 50, "1" * 20, "???", "0" * 3001 + "1111", "0" * 400 + scratched * 32]
    table = ionization(Tracks(texts, h=1), CHAINS)
    statuses = ["upper-limit", "lower-limit", "unreadable", "out-of-range", "misfit"]
    assert table.status.tolist() == statuses
    for text, limit in zip(texts, [table.upper[0], table.lower[1]], strict=False):
        loglik = replace(CHAINS, g=limit).loglik(Tracks([text], h=1))
        assert loglik == pytest.approx(-0.5, abs=1e-4)

    loose = replace(CHAINS, g=0.02, extra=2.0, spread=100.0)
    too_dense = ionization(replace(loose, g=0.3).simulate(1, 60, seed=4), loose)
    assert too_dense.status.tolist() == ["out-of-range"]
    assert too_dense[NUMBERS].isna().all(axis=None)
    assert "out-of-range-tracks" in codes(too_dense)


def test_a_fit_brings_the_error_of_extra():
    fit = trackfit.fit(TRACKS[:40], fixed={**KNOWN, "spread": 4.0}, arrivals="clustered")
    table = ionization(FEW, fit, reference="g")
    ends = [ionization(FEW, replace(fit.model, extra=end)).g for end in fit.interval("extra")]
    largest = np.maximum(*(abs(g - table.g) for g in ends))
    np.testing.assert_allclose(table.calibration_error, largest, rtol=0.02)
    notes = trackfit.classical(fit).note
    assert notes.str.contains("Poisson").tolist() == [True] * 4 + [False]


def test_a_fit_that_leaves_extra_open_has_no_bound():
    fit = trackfit.fit(FEW, fixed={**KNOWN, "spread": 0.5}, arrivals="clustered")
    assert fit.status["extra"] == "undetermined"
    table = ionization(FEW, fit)
    assert np.isinf(table.calibration_error).all()
    assert "unbounded-calibration" in codes(table)


def test_regression_finds_the_common_density_of_the_primaries():
    result = trackfit.regress(FEW, "1", law=CHAINS)
    fit = trackfit.fit(FEW, fixed={**KNOWN, "extra": 0.5, "spread": 4.0}, arrivals="clustered")
    assert np.exp(result.params.iloc[0]) == pytest.approx(fit.values["g"], rel=1e-3)
    assert result.bse.iloc[0] == pytest.approx(fit.errors["g"] / fit.values["g"], rel=0.02)


def test_a_mixed_calibration_takes_each_track_as_poisson():
    mixed = TrackModel(0.2, LAW, 1.0, S, g_cv=0.3)
    tracks = mixed.simulate(30, 200, seed=5)
    expected = ionization(tracks, LAW, s=S, arrivals="mixed")
    for law in (mixed, trackfit.fit(tracks, fixed=KNOWN, arrivals="mixed")):
        np.testing.assert_allclose(ionization(tracks, law)[NUMBERS], expected[NUMBERS])


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: trackfit.calibrate(FEW, arrivals="clustered"), "fit one species"),
        (lambda: ionization(FEW, "gamma", arrivals="clustered"), "fit one species"),
        (lambda: identify(FEW, {"a": 1, "b": 2}, LAW, s=S, arrivals="clustered"), "one species"),
        (lambda: trackfit.regress(FEW, "1", arrivals="clustered"), "fit one species"),
        (lambda: trackfit.regress(FEW, "position", law=CHAINS), "position.*clustered"),
        (lambda: trackfit.regress(LONG_GAP, "1", law=CHAINS), "too long"),
        (lambda: ionization(FEW, CHAINS, arrivals="poisson"), "its own arrivals, clustered"),
        (lambda: ionization(FEW, LAW, s=S, arrivals="bunched"), "unknown"),
        (lambda: trackfit.plan(CHAINS, cells=100), "depend on each other"),
        (lambda: trackfit.plan(TrackModel(0.2, LAW, 1, S, g_cv=0.3), cells=100), "mixed"),
    ],
)
def test_what_is_not_supported_is_refused_with_the_reason(call, reason):
    with pytest.raises(InputError, match=reason):
        call()
