"""A density that changes along the track: the warning, the segments and the regression."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import trackfit
from tests.per_track.beams import KNOWN, LAW, S, thinned
from trackfit import InputError, TrackModel, Tracks, laws, plots
from trackfit.cli.app import app
from trackfit.io import limits
from trackfit.per_track.table import figures

UNEVEN = "uneven-tracks"
REJECTED = "calibration-rejected"


def fourfold(position):
    return 0.1 + 0.3 * position / 1000


RISING = thinned(fourfold, 30, 1000)
EVEN = TrackModel(0.25, LAW, 1, S)


def codes(tracks, law=LAW, **options):
    return trackfit.ionization(tracks, law, s=S, **options).attrs["warning_codes"]


def from_either_end(tracks):
    return Tracks([row[:: (-1) ** k] for k, row in enumerate(tracks.cells)], 1)


def test_the_pulls_of_segments_have_a_width_of_one():
    table = trackfit.ionization(RISING, LAW, s=S, segment=125)
    pulls = (table.g - fourfold((table.start + table.end) / 2)) / table.error
    assert pulls.std() == pytest.approx(1, abs=0.12)
    assert ((table.g - fourfold(500)) / table.error).std() > 2
    assert table.attrs["warning_codes"] == []


def test_a_segment_is_measured_as_that_part_of_its_track():
    tracks = Tracks(RISING.cells[:2], "0.1mm", names=["a", "b"], dip=[0, 60])
    model = TrackModel(2.5, laws.Gamma(0.4, 0.4), "0.1mm", S)
    table = trackfit.ionization(tracks, model, segment="6cm")
    assert table.track.tolist() == ["a"] * 2 + ["b"] * 4
    assert table.start.tolist() == pytest.approx([0, 60, 0, 60, 120, 180])
    assert table.end.tolist() == pytest.approx([60, 100, 60, 120, 180, 200])
    assert table.g[3] == trackfit.ionization(tracks["b", 300:600], model).g[0]


@pytest.mark.parametrize("segment", [0, -5, 0.5, np.nan, "5mm"])
def test_a_bad_segment_is_refused(segment):
    with pytest.raises(InputError, match="segment"):
        codes(RISING, segment=segment)


@pytest.mark.parametrize("tracks", [RISING, from_either_end(RISING)])
def test_uneven_tracks_are_warned_of_and_only_wrong_sizes_are_blamed(tracks):
    assert codes(tracks) == [UNEVEN]
    assert codes(tracks, laws.Gamma(3, 0.4)) == [REJECTED, UNEVEN]
    assert codes(tracks, laws.Gamma(3, 0.4), segment=250) == [REJECTED]


@pytest.mark.parametrize("turn", [lambda tracks: tracks, from_either_end])
def test_short_uneven_tracks_do_not_blame_the_sizes(turn):
    tracks = turn(thinned(lambda position: 0.1 * 3 ** (position / 100), 2500, 100))
    assert codes(tracks) == [UNEVEN]
    assert codes(tracks, segment=25) == []


def test_one_uneven_track_among_even_ones_is_named():
    cells = [
        *EVEN.simulate(99, 2000, seed=1).cells,
        *thinned(lambda x: fourfold(x / 4), 1, 4000).cells,
    ]
    (warning,) = trackfit.ionization(Tracks(cells, 1), LAW, s=S).attrs["warnings"]
    assert warning.code == UNEVEN
    assert "track 100" in warning


@pytest.mark.parametrize(
    "model",
    [EVEN, TrackModel(0.25, LAW, 1, S, g_cv=0.4), TrackModel(0.15, LAW, 1, S, extra=1, spread=4)],
)
def test_even_samples_are_seldom_warned_of(model):
    tracks = model.simulate(2000, 400, seed=1)
    samples = (tracks[first : first + 20] for first in range(0, 2000, 20))
    assert sum(UNEVEN in trackfit.classical(each).attrs["warning_codes"] for each in samples) <= 2


def test_a_rise_with_large_waves_is_not_taken_for_clusters():
    tracks = thinned(lambda x: fourfold(x / 8) * (1 + 0.6 * np.cos(np.pi * x / 2000)), 1, 8000)
    assert trackfit.classical(tracks).attrs["warning_codes"] == [UNEVEN]


@pytest.mark.parametrize(
    ("density", "count", "cells"),
    [
        (lambda position: np.where(abs(position - 500) < 125, 0.4, 0.1), 30, 1000),
        (lambda position: np.where(position < 7000, 0.2, 0.8), 1, 8000),
    ],
)
def test_a_change_that_is_no_clear_trend_does_not_blame_the_sizes(density, count, cells):
    assert codes(thinned(density, count, cells)) == [UNEVEN]


def test_short_pieces_do_not_excuse_wrong_sizes():
    assert codes(EVEN.simulate(300, 20, seed=1), laws.Gamma(3, 0.4)) == [REJECTED]


def test_clusters_are_not_taken_for_a_trend():
    tracks = TrackModel(0.05, LAW, 1, S, extra=4, spread=10).simulate(600, 400, seed=1)
    assert trackfit.classical(tracks).attrs["warning_codes"] == []


def test_every_estimator_warns():
    tracks = RISING[:10]
    results = [
        trackfit.fit(tracks, fixed=KNOWN),
        trackfit.calibrate(tracks, fixed={"s": S}),
        trackfit.regress(tracks, "1"),
        trackfit.regress(tracks, "1", law=LAW, s=S),
    ]
    tables = [
        trackfit.classical(tracks),
        trackfit.identify(tracks, {"a": 0.1, "b": 0.3}, LAW, s=S),
        trackfit.ionization(tracks, "gamma", s=S),
    ]
    for warnings in [r.warnings for r in results] + [t.attrs["warnings"] for t in tables]:
        assert [warning.code for warning in warnings].count(UNEVEN) == 1


def test_a_regression_on_the_residual_range():
    tracks = thinned(lambda position: np.maximum(1000 - position, 1) ** -0.3, 40, 1000)
    result = trackfit.regress(Tracks(tracks.cells, "0.1mm"), "np.log(100 - position)")
    assert abs(result.params.iloc[1] + 0.3) < 3 * result.bse.iloc[1] < 0.1
    assert result.warnings == ()
    with pytest.raises(InputError, match=r"not finite at position 90"):
        trackfit.regress(Tracks(tracks.cells, "0.1mm"), "np.log(90 - position)")


def test_position_is_a_true_length():
    flat, steep = (
        trackfit.regress(Tracks(RISING.cells[:5], 1, dip=dip), "position") for dip in (None, 60)
    )
    assert steep.params["position"] == pytest.approx(flat.params["position"] / 2)


@pytest.mark.parametrize("count", [2, 30])
def test_segments_are_drawn_against_position(count):
    table = trackfit.ionization(RISING[:count], LAW, s=S, segment=250)
    ax = plots.densities(table, ax=Figure())
    assert (ax.get_xlabel(), ax.get_xlim()) == ("position along the track", (0, 1000))
    assert ax.lines[0].get_xdata().tolist()[:4] == [125, 375, 625, 875]
    assert ax.lines[0].get_ydata().tolist()[:4] == table.g.tolist()[:4]


def test_the_command_measures_segments_part_by_part(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 8000)
    monkeypatch.chdir(tmp_path)
    trackfit.write(RISING, "scans.txt")
    words = [
        "ionization",
        "scans.txt",
        "--fix",
        "s=0.2",
        "--segment",
        "300",
        "--dip",
        "30",
        "--report",
        "page.html",
    ]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    printed = pd.read_csv(io.StringIO(result.stdout))
    table = trackfit.ionization(trackfit.read("scans.txt", dip=30), "gamma", s=S, segment=300)
    assert UNEVEN not in table.attrs["warning_codes"]
    for column in ("track", "start", "end", "g"):
        assert printed[column].tolist() == pytest.approx(table[column].tolist(), rel=1e-5)
    assert "120 segments" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(("segment", "is_biased"), [(10, True), (200, False)])
def test_a_median_that_leaves_out_many_limits_says_so(segment, is_biased):
    table = trackfit.ionization(EVEN.simulate(10, 400, seed=1), LAW, s=S, segment=segment)
    assert ("Bias" in dict(figures(table))) == is_biased


def test_the_figure_of_many_tracks_draws_every_segment():
    model = trackfit.TrackModel(6.0, trackfit.laws.Gamma(0.4, 0.4), h=0.1, s=0.2, unit="mm")
    table = trackfit.ionization(model.simulate(20, 200, seed=1), model, segment=3)
    limits = (table["status"] == "lower-limit").sum()
    lines = {line.get_label(): line for line in plots.densities(table, ax=Figure()).lines}
    assert limits > 10
    assert len(lines[f"{limits} lower limits"].get_ydata()) == limits
    assert np.isfinite(lines["segments"].get_ydata()).sum() + limits == len(table)
