import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trackfit
from tests.photo.pictures import photograph, traced
from trackfit.photo import ratios, ridge
from trackfit.photo.gaps import Gaps, count_long_gaps
from trackfit.photo.tracing import _with_borrowed_contrast

BEAM = ["T1", "T2", "T3"]
G = 0.08
TRUTH = [1, 1, 1, 2, 5, 25]
LOOK = {"length": 1200, "size": 6.0}


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.fixture(scope="module")
def film():
    return photograph(*(G * ratio for ratio in TRUTH), **LOOK)


@pytest.fixture(scope="module")
def result(film):
    return trackfit.scan(*film, reference=BEAM)


def test_ratios_and_a_limit_agree_with_the_truth(result):
    table = result.table[:5]
    assert (abs(table["ratio"] - TRUTH[:5]) < 2 * table["ratio_total"]).all()
    assert (table["ratio_total"] < 0.25 * table["ratio"])[:4].all()
    solid = result.table.loc["T6"]
    assert np.isnan(solid["ratio"])
    assert 5 < solid["ratio_lower"] < 25
    assert f"over {solid['ratio_lower']:.2g}" in str(result)
    assert "weak-reference" not in codes(result)


def test_a_reference_only_adds_to_the_scan(film, result):
    plain = trackfit.scan(*film)
    pd.testing.assert_frame_equal(plain.table, result.table[plain.table.columns])
    assert plain.tracks == result.tracks
    assert plain.table.filter(like="ratio").empty


@pytest.mark.parametrize(("value", "prefix"), [("g", ""), ("ratio", "ratio_")])
def test_the_errors_are_made_of_their_parts(result, value, prefix):
    table = result.table[:4]
    parts = table.filter(regex=f"^{prefix}from_")
    assert parts.shape[1] == 4
    assert (parts[f"{prefix}from_threshold"] > 0).all()
    assert np.hypot.reduce(parts.to_numpy(), axis=1) == pytest.approx(table[f"{prefix}systematic"])
    total = np.hypot(table[f"{prefix}statistical"], table[f"{prefix}systematic"])
    assert total.tolist() == pytest.approx(table[f"{prefix}total"])
    assert (table[value] + total).tolist() == pytest.approx(table[f"{prefix}upper"])


def test_an_error_of_over_100_per_cent_has_a_positive_interval_and_cancels_in_a_ratio():
    look = {"kind": "additive", "size": 1.0, "blur": 0.7, "spacing": 24.0}
    found = trackfit.scan(*photograph(0.4, 0.4, 0.4, 0.8, **look), reference=BEAM)
    assert found.systematic >= found.g
    assert (found.table["lower"] > 0).all()
    curve = trackfit.overlay(found).axes[0].child_axes[-1]
    assert curve.get_ylim()[0] > 0
    track = found.table.loc["T4"]
    assert abs(track["ratio"] - 2) < 2 * track["ratio_total"] < track["ratio"]


def test_the_threshold_of_the_ratios_clears_the_noise_unless_it_is_given():
    noisy = photograph(0.15, 0.3, size=3.0, blur=0.8, grain=0.3)
    assert trackfit.scan(*noisy, reference="T1").ratios.threshold > 0.4
    assert trackfit.scan(*noisy, reference="T1", threshold=0.4).ratios.threshold == 0.4


def test_the_ratios_are_exported(result, tmp_path):
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (record["format"], record["reference"]) == (1, BEAM)
    assert record["tracks"][3]["ratio"] == result.table["ratio"]["T4"]
    result.write(tmp_path / "scans.txt")
    assert "Reference: T1, T2, T3" in (tmp_path / "scans.txt").read_text()
    assert trackfit.read(tmp_path / "scans.txt") == result.tracks


def test_a_weak_reference_is_warned_of_and_its_scatter_is_an_error(film):
    alone = trackfit.scan(*film, reference="T1")
    assert alone.table["ratio"]["T1"] == 1
    assert "weak-reference" in codes(alone)
    unequal = trackfit.scan(*film, reference=["T1", "T2", "T4"])
    assert "weak-reference" in codes(unequal)
    assert unequal.table["ratio_from_scatter"]["T3"] > 0.3 * unequal.table["ratio"]["T3"]


@pytest.mark.parametrize(
    ("reference", "cause"),
    [([], "empty"), (["T1", "t2"], "'t2'"), (["T1", "T6"], "'T6' has no gap")],
)
def test_a_bad_reference_is_refused(film, reference, cause):
    with pytest.raises(trackfit.InputError, match=cause):
        trackfit.scan(*film, reference=reference)


def test_a_path_on_no_track_has_no_ratio_limit_or_radius():
    table = trackfit.scan(*photograph(0.1, 0), reference="T1").table
    assert table.loc["T2"].filter(regex="ratio|radius").isna().all()


# Changes to the traced tracks, of which the errors must take notice


def ratio_of(photo, track, **changes):
    profiles = list(photo.profiles)
    profiles[track] = replace(profiles[track], **changes)
    photo = replace(photo, profiles=tuple(profiles))
    names = [str(number) for number in range(len(profiles))]
    reference = [1]  # one track has no scatter, behind which another error could hide
    return ratios.measure_ratios(photo, np.ones(len(names)), names, reference, 0.4).rows[track]


def misread(profile, factor):
    """Return the fields of a track whose contrast is taken for so many times the true one."""
    bubble = profile.baseline + factor * (profile.bubble - profile.baseline)
    return {"level": profile.level / factor, "bubble": bubble}


def test_a_contrast_or_a_width_unlike_the_reference_is_an_error(result):
    photo = result.traced
    plain = ratio_of(photo, 3)
    darker = ratio_of(photo, 3, **misread(photo.profiles[3], 2))
    halfway = (plain.ratio - darker.ratio) / 2
    assert darker.ratio_from_contrast == pytest.approx(halfway, rel=0.2)
    assert plain.ratio_from_contrast < halfway / 4
    wider = ratio_of(photo, 3, width=1.3 * photo.profiles[3].width)
    assert wider.ratio_from_size > 0.1 * plain.ratio > plain.ratio_from_size


def test_gaps_that_only_a_misread_contrast_opens_give_no_ratio(result):
    solid = result.traced.profiles[5]
    dips = np.where(np.arange(solid.level.size) % 200 < 5, 2.2, 4)
    darker = misread(replace(solid, level=dips), 4)
    assert np.isnan(ratio_of(result.traced, 5, **darker).ratio)


def test_dashes_that_run_together_are_not_solid_and_have_a_ratio():
    pixels, paths = photograph(G, G, G, 2.0, 2.0, size=6.0, uneven=0.0)
    beam = trackfit.scan(pixels, paths).table["contrast"][:3].median()
    # Dips to 0.6 of a bubble's contrast, in a track that is otherwise nearly three times as dark.
    row = round(paths["y0"][3])
    band = pixels[row - 14 : row + 14].astype(float)
    depth = np.where(np.arange(band.shape[1]) % 50 < 8, 0.6, 1.7)
    background = np.median(band)
    pixels = pixels.astype(float)
    pixels[row - 14 : row + 14] = background + depth * (band - background)
    table = trackfit.scan(pixels, paths, reference=BEAM).table
    assert table["flags"][3:].tolist() == ["dense", "solid"]
    assert table["contrast"]["T4"] == pytest.approx(beam, rel=0.02)
    assert table["ratio"]["T4"] > 2


def test_a_faint_solid_track_borrows_no_contrast(film):
    beam, *_, solid = traced(*film).profiles
    faint = replace(solid, contrast=beam.contrast / 3)
    assert _with_borrowed_contrast([beam, faint])[1] is faint


# The estimator, on bubbles that are placed here


def runs_of(g, rng, size=5.0, length=1500):
    starts = np.sort(rng.uniform(0, length, rng.poisson(g * length)))
    reach = np.maximum.accumulate(starts + size * rng.gamma(25, 1 / 25, starts.size))
    lengths = np.append(starts, length) - np.append(0, reach)
    long = count_long_gaps(Gaps(lengths.clip(0), np.ones(lengths.size)), trusted=1.0)
    return ratios._Runs(long.ends, long.length, length - long.length, 1.0)


@pytest.mark.parametrize("truth", [0.5, 2, 4])
def test_the_statistical_error_is_the_scatter_of_the_ratio(truth):
    rng = np.random.default_rng(0)
    pulls = []
    for _ in range(150):
        found = ratios._compare([runs_of(g, rng) for g in (0.1, 0.1, 0.1 * truth)], [0, 1])
        pulls.append((found.log_ratios - np.log([1, 1, truth])) / found.statistical)
    assert abs(np.mean(pulls, axis=0)).max() < 0.25
    assert np.std(pulls, axis=0) == pytest.approx(0.95, abs=0.15)


@pytest.mark.parametrize("scatter", [0, 0.2])
def test_the_scatter_beyond_chance_is_found(scatter):
    rng = np.random.default_rng(0)
    tracks = [runs_of(g, rng) for g in 0.1 * np.exp(rng.normal(0, scatter, 100))]
    found = ratios._compare(tracks, list(range(100)))
    assert found.scatter.mean() == pytest.approx(scatter, abs=0.04)
    assert (found.agreement < 0.01) == bool(scatter)


# Geometry


def test_the_length_and_the_radius_are_those_of_the_track_in_its_unit(result):
    assert np.isinf(result.table["radius"]).all()
    track = trackfit.scan(*photograph(0.1, sagitta=30.0), scale=0.5).table.iloc[0]
    assert track["length"] == pytest.approx(0.5 * 600, rel=0.005)
    assert track["radius"] == pytest.approx(0.5 * 600**2 / (8 * 30), rel=0.01)


@settings(max_examples=30, deadline=None)
@given(st.floats(30, 3000), st.floats(0.6, 6), st.floats(0, 7), st.sampled_from([-1, 1]))
def test_the_radius_of_any_arc(radius, turn, start, sense):
    angles = start + sense * np.arange(turn * radius) / radius
    assert ridge.radius(5000 + radius * np.exp(1j * angles)) == pytest.approx(radius)


def test_a_dip_gives_densities_ratios_and_scans_per_true_length(film, result, tmp_path):
    pixels, paths = film
    dipped = trackfit.scan(pixels, paths.assign(dip=[0, 0, 0, 60, 0, -60]), reference=BEAM)
    for column in ("g", "total", "ratio", "ratio_total"):
        assert dipped.table[column]["T4"] == pytest.approx(result.table[column]["T4"] / 2, rel=1e-3)
    assert dipped.table["ratio_lower"]["T6"] == pytest.approx(result.table["ratio_lower"]["T6"] / 2)
    assert "round-marks-assumed" in codes(dipped)
    assert dipped.to_dict()["format"] == 3
    dipped.write(tmp_path / "scans.txt")
    assert trackfit.read(tmp_path / "scans.txt").dip.tolist() == dipped.table["dip"].tolist()

    # T4 is twice as dense in the picture, so at 60° it is one of the beam.
    beam = trackfit.scan(pixels, paths[:4].assign(dip=[0, 0, 0, 60]), reference=[*BEAM, "T4"])
    assert abs(beam.g - G) < 2 * beam.total
    assert not {"weak-reference", "densities-differ"} & set(codes(beam))


def test_the_report_gives_the_threshold_of_the_ratios(result, tmp_path):
    raised = replace(result, threshold=0.8)
    assert "at 0.4 of one bubble's contrast for the ratios, and at 0.8 for g" in str(raised)
    trackfit.write_report(raised, tmp_path / "scan.html")
    assert "threshold=0.4" in (tmp_path / "scan.html").read_text(encoding="utf-8")
