"""A few odd tracks are named and set aside, and the tails of a mixed beam are not."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import trackfit
from trackfit import InputError, TrackModel, Tracks, laws
from trackfit.cli.app import app
from trackfit.diagnostics.measure.odd_tracks import odd_tracks

MODEL = TrackModel(0.25, laws.Gamma(4.0, 0.4), 1, 0.2)
CELLS = 400
QUICK = {"laws": ["gamma"], "fixed": {"s": 0.2}, "toys": 19, "arrivals": "poisson"}
SOUND = MODEL.simulate(27, CELLS, seed=1).cells
ODD = {
    "blank": np.zeros((3, CELLS), bool),
    "solid": np.ones((3, CELLS), bool),
    "a gap": MODEL.simulate(3, CELLS, seed=2).cells & (np.arange(CELLS) < CELLS / 2),
    "dense": replace(MODEL, g=0.8).simulate(3, CELLS, seed=2).cells,
}


def with_odd(kind):
    return Tracks(np.vstack([SOUND, ODD[kind]]))


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("kind", ODD)
def test_odd_tracks_are_named_and_the_results_are_those_of_the_rest(kind):
    found = trackfit.measure(with_odd(kind), **QUICK)
    assert found.excluded == ["28", "29", "30"]
    assert codes(found) == ["odd-tracks"]
    assert f"28 ({kind}" in found.warnings[0]
    assert found.quantities.equals(trackfit.measure(Tracks(SOUND), **QUICK).quantities)


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        replace(MODEL, g_cv=0.3),
        replace(MODEL, g_cv=0.7),
        replace(MODEL, extra=0.5, spread=4.0),
        replace(MODEL, law=laws.LogNormal(4.0, 1.5)),
    ],
    ids=["ideal", "mixed", "widely mixed", "clusters", "heavy tail"],
)
def test_sound_samples_seldom_lose_a_track(model):
    losses = [bool(odd_tracks(model.simulate(40, CELLS, seed=k)).reasons) for k in range(100)]
    assert sum(losses) <= 2


def test_solid_tracks_are_odd_in_a_mixed_beam_too():
    for seed in range(10):
        beam = replace(MODEL, g_cv=0.3).simulate(57, CELLS, seed=seed).cells
        assert list(odd_tracks(Tracks(np.vstack([beam, ODD["solid"]]))).reasons) == [57, 58, 59]


def test_short_tracks_may_be_blank_or_solid_by_chance():
    tracks = MODEL.simulate(300, 12, seed=1)
    assert {"0" * 12, "1" * 12} < set(tracks.lines())
    assert not odd_tracks(tracks).reasons


def test_a_steep_track_is_not_odd_if_its_dip_is_known():
    cells = np.vstack([SOUND, ODD["dense"]])
    dip = [0] * len(SOUND) + [np.degrees(np.arccos(0.25 / 0.8))] * 3
    assert len(odd_tracks(Tracks(cells)).reasons) == 3
    assert not odd_tracks(Tracks(cells, dip=dip)).reasons


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.text("01?", min_size=1, max_size=60), min_size=1, max_size=14))
def test_any_tracks_are_screened_and_most_of_the_usable_ones_are_kept(lines):
    usable = {k for k, line in enumerate(lines) if {"0", "1"} <= set(line)}
    assert len(usable - set(odd_tracks(Tracks(lines)).reasons)) >= len(usable) / 2


def test_two_kinds_of_track_are_said_to_be_and_no_search_is_made():
    dense = replace(MODEL, g=1.0).simulate(15, CELLS, seed=2).cells
    found = trackfit.measure(Tracks(np.vstack([SOUND, dense])), ["gamma"], fixed={"s": 0.2})
    assert not found.acceptable
    assert found.verdict.startswith("The tracks are of two kinds")
    assert "ionization" in found.verdict
    assert codes(found)[0] == "two-kinds"
    assert found.excluded == []
    assert set(zip(found.table.arrivals, found.table.runs, strict=True)) == {("poisson", "all")}


def test_the_users_own_exclusions_replace_the_automatic_ones():
    for exclude in ([], ["28"]):
        found = trackfit.measure(with_odd("blank"), exclude=exclude, close=0, **QUICK)
        assert (found.excluded, len(found.best.data)) == (exclude, 30 - len(exclude))


@pytest.mark.parametrize(
    "names",
    [None, [f"T{k}" for k in range(30)], ["same"] * 30, [f"run 1, {k}" for k in range(30)]],
    ids=["unnamed", "named", "one name", "commas"],
)
def test_the_printed_command_repeats_the_fit_without_the_odd_tracks(names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trackfit.write(Tracks(SOUND), "a.txt")
    trackfit.write(Tracks(with_odd("solid").cells, names=names), "b.txt")
    found = trackfit.measure(["a.txt", "b.txt"], **QUICK)
    assert (len(found.excluded["a"]), len(found.excluded["b"])) == (0, 3)
    printed = CliRunner().invoke(app, [*shlex.split(found.command)[1:], "--toys=0", "--json"])
    values = {name: p["value"] for name, p in json.loads(printed.stdout)["parameters"].items()}
    assert values == found.best.values


# The option of the other estimators

NAMED = Tracks(SOUND[:8], names="ABCDEFGH")
S = {"fixed": {"s": 0.2}}


@pytest.mark.parametrize(
    "outcome",
    [
        lambda data, **more: trackfit.fit(data, **S, **more).loglik,
        lambda data, **more: trackfit.Likelihood(data, **S, **more)(0.25, 4, 0.4),
        lambda data, **more: trackfit.compare(data, ["gamma"], toys=1, **S, **more).fits["gamma"].x,
        lambda data, **more: trackfit.sample(data, ess=100, **S, **more).fit.loglik,
        lambda data, **more: trackfit.fit_nonparametric(data, bootstrap=10, **more).loglik,
        lambda data, **more: trackfit.calibrate(data, **S, **more).values["mean"],
    ],
    ids=["fit", "Likelihood", "compare", "sample", "fit_nonparametric", "calibrate"],
)
def test_every_estimator_leaves_out_the_same_tracks(outcome):
    assert np.array_equal(outcome(NAMED, exclude=["B", "#8"]), outcome(NAMED[[0, 2, 3, 4, 5, 6]]))


def test_a_fit_names_what_it_has_left_out():
    assert "1 track excluded: B." in trackfit.fit(NAMED, exclude="B", **S).warnings


@pytest.mark.parametrize(
    ("exclude", "kept"), [(["B"], [7, 7]), (["B[y]"], [8, 7]), ({"x": ["A", "C"]}, [6, 8])]
)
def test_a_name_stands_for_every_sample_unless_one_is_given(exclude, kept):
    fit = trackfit.fit({"x": NAMED, "y": NAMED}, exclude=exclude, **S)
    assert [len(sample) for sample in fit.data.values()] == kept


def test_unnamed_rescans_stay_paired():
    scans = {"x": Tracks(SOUND), "y": Tracks(SOUND)}
    fit = trackfit.fit(scans, exclude={"x": "1", "y": "27"}, rescans=True, **S)
    assert fit.data["x"].names[0] == fit.data["y"].names[1] == "2"


@pytest.mark.parametrize(
    ("data", "exclude", "cause"),
    [
        (NAMED, ["Z"], "'Z'.*choose from A, B"),
        (NAMED, [1], "as text"),
        (NAMED, list("ABCDEFGH"), "keep at least one"),
        (NAMED.histograms(), ["A"], "whole tracks"),
        (Tracks(SOUND[:2], names="AA"), ["A"], "#1, #2"),
        ({"x": NAMED}, {"y": ["A"]}, r"'A\[y\]'.*one of x"),
    ],
)
def test_bad_exclusions_are_refused(data, exclude, cause):
    with pytest.raises(InputError, match=cause):
        trackfit.fit(data, exclude=exclude)
