import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import trackfit
from analyses.studies.simulated_photograph import sample
from tests.photo.pictures import ROW, lines, photograph, traced
from trackfit.photo import scanning

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture(scope="module")
def result():
    return trackfit.scan(DATA / "simulated_photograph.png", DATA / "simulated_photograph_paths.csv")


@pytest.mark.parametrize(
    ("kind", "load", "tracks", "look"),
    [
        ("opaque", 2, 5, {"sagitta": 40.0}),
        ("additive", 1, 4, {"bright": True, "bits": 16}),
        ("gaussian", 0.5, 5, {"cv": 0.0, "glow": 0.15}),
    ],
)
def test_the_written_scans_give_the_true_density(tmp_path, kind, load, tracks, look):
    g = load / 7
    found = trackfit.scan(*photograph(*[g] * tracks, length=2500, kind=kind, size=7.0, **look))
    assert abs(found.g - g) < 2.5 * found.total
    assert found.total < 0.12 * g
    assert found.agreement > 0.01
    found.write(tmp_path / "scans.txt")
    for fixed in ({}, {"s": 0.25}):
        later = trackfit.fit(trackfit.read(tmp_path / "scans.txt"), fixed=fixed)
        assert abs(later.values["g"] - g) < 2.5 * found.total


def test_a_later_fit_closes_the_short_gaps_and_finds_the_size_of_the_bubbles():
    found = trackfit.scan(*photograph(0.06, 0.06, length=2000), threshold=0.5)
    assert found.threshold == 0.5
    assert found.tracks.close > 1.35 * 1.2  # the gaps that a blur of 1.2 closes
    assert trackfit.fit(found.tracks, fixed={"s": 0.5}).values["mean"] == pytest.approx(8, rel=0.07)


def test_a_threshold_off_the_plateau_is_warned_of():
    picture = photograph(0.1, 0.1, length=2000, kind="gaussian")
    for options, expected in (({}, False), ({"threshold": 0.75}, True)):
        codes = [warning.code for warning in trackfit.scan(*picture, **options).warnings]
        assert ("no-plateau" in codes) == expected


@pytest.mark.parametrize("white", [1.0, 4095])
def test_clipping_is_noticed_on_any_grey_scale(white):
    pixels, paths = photograph(0.1)
    clipped = (pixels / np.quantile(pixels, 0.6)).clip(max=1) * white
    assert "clipped" in trackfit.scan(clipped, paths).table["flags"].iloc[0]


def test_bubbles_that_add_do_not_hide_a_difference_in_density():
    table = trackfit.scan(*photograph(0.1, 0.1, 0.2, 0.2, length=4000, kind="additive")).table
    assert table["g"].iloc[2:].sum() / table["g"].iloc[:2].sum() == pytest.approx(2, rel=0.15)


def test_the_sample_is_what_its_script_makes():
    pixels, paths = sample()
    with Image.open(DATA / "simulated_photograph.png") as picture:
        assert abs(np.asarray(picture, int) - pixels).max() <= 1
    assert (DATA / "simulated_photograph_paths.csv").read_text() == paths.to_csv(
        index=False, lineterminator="\n"
    )


def test_the_sample(result):
    table = result.summary()
    assert (
        abs(table["g"].iloc[:4] - [0.07, 0.07, 0.07, 0.14]) < 2.5 * table["total"].iloc[:4]
    ).all()
    assert table["flags"].tolist() == ["", "", "", "", "solid"]
    assert np.isnan(table.loc["T5", "g"])
    assert (table["masked"] > 0).all()
    assert result.agreement < 0.01
    assert result.warnings[0].startswith("T5 (solid): ")
    assert [warning.code for warning in result.warnings] == ["solid-track", "densities-differ"]


def test_the_systematic_error_is_made_of_the_variations(result):
    curve = result.variations
    assert (curve["threshold"][0], curve["g"][0]) == (result.threshold, result.g)
    plateau = curve[abs(np.log2(curve["threshold"] / result.threshold)) < 0.51]
    assert len(plateau) == 5
    assert 0 < abs(plateau["g"] - result.g).max() <= result.systematic < 0.1 * result.g
    assert (result.table["widening"] == 0).all()
    assert result.total == pytest.approx(np.hypot(result.statistical, result.systematic))


def test_the_systematic_error_travels_with_the_scans(result, tmp_path):
    stated = f"systematic error of {result.systematic / result.g:.1%}"
    result.write(tmp_path / "scans.txt")
    assert stated in (tmp_path / "scans.txt").read_text()
    assert trackfit.read(tmp_path / "scans.txt") == result.tracks
    assert any(
        stated in warning for warning in trackfit.fit(result.tracks[:3], fixed={"s": 0.5}).warnings
    )


def test_exports(result):
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert record["pooled"]["g"] == result.g
    assert (record["tracks"][4]["g"], record["tracks"][4]["flags"]) == (None, ["solid"])
    codes = ["solid-track", "densities-differ"]
    assert record["warning_codes"] == result.summary().attrs["warning_codes"] == codes
    assert " ".join(codes) in result.to_csv()
    assert pickle.loads(pickle.dumps(result)).to_dict() == record
    assert result.to_csv().startswith("track,g,statistical,systematic,total,")


def test_the_inputs_are_not_written_over(tmp_path):
    pixels, paths = photograph(0.1)
    Image.fromarray(pixels).save(tmp_path / "film.png")
    paths.to_csv(tmp_path / "paths.csv")
    found = trackfit.scan(tmp_path / "film.png", tmp_path / "paths.csv")
    with pytest.raises(trackfit.InputError, match="made from"):
        found.write(tmp_path / "paths.csv")
    with pytest.raises(trackfit.InputError, match="made from"):
        trackfit.overlay(found, tmp_path / "film.png")


def test_a_finer_picture_gives_the_same_density():
    pixels, paths = photograph(0.15, length=1000, size=4.0, blur=0.8)
    plain = trackfit.scan(pixels, paths)
    paths[["x0", "y0", "x1", "y1"]] = 2 * paths[["x0", "y0", "x1", "y1"]] + 0.5
    finer = ndimage.zoom(pixels.astype(float), 2, mode="reflect", grid_mode=True)
    assert trackfit.scan(finer, paths, scale=0.5).g == pytest.approx(plain.g, rel=0.02)


def test_a_later_fit_is_told_when_its_law_misleads_it():
    found = trackfit.scan(*photograph(*[0.2] * 8, length=4000, size=5.0, blur=0.8, doubles=0.1))
    later = trackfit.fit(found.tracks, fixed={"s": 0.5})
    assert abs(found.g - 0.2) < 2.5 * found.total < later.values["g"] - 0.2
    assert any("gamma sizes" in warning for warning in later.warnings)


def test_only_the_default_threshold_moves():
    picture = photograph(1.0, length=1000, kind="additive", size=1.0, blur=0.7, spacing=24.0)
    moved = trackfit.scan(*picture)
    assert moved.threshold > 0.4
    assert "no-plateau" in [warning.code for warning in moved.warnings]
    assert moved.systematic >= moved.g
    assert trackfit.scan(*picture, threshold=0.4).threshold == 0.4


def test_the_scale_changes_only_the_unit():
    plain, scaled = (trackfit.scan(*photograph(0.1), scale=scale) for scale in (None, 0.02))
    assert (plain.tracks.unit, scaled.tracks.unit, scaled.tracks.h) == ("px", "mm", 0.02)
    assert (scaled.g, scaled.total) == pytest.approx((50 * plain.g, 50 * plain.total))
    assert scaled.table["g"].iloc[0] == pytest.approx(scaled.g)


def test_unresolved_bubbles_are_flagged_and_their_error_covers_the_truth():
    found = trackfit.scan(*photograph(0.4, length=3000, kind="additive", size=2.5, blur=0.8))
    assert found.table["flags"].tolist() == ["unresolved"]
    assert abs(found.g - 0.4) < 2 * found.total
    assert found.warnings[0].code == "unresolved-bubbles"


def past_the_end(pixels):
    pixels[:, 380:] = pixels[:10, 380:].mean(axis=0)
    return pixels


@pytest.mark.parametrize(
    ("flag", "change"),
    [
        ("long gap", past_the_end),
        (
            "clipped",
            lambda pixels: (
                (pixels * (255 / np.quantile(pixels, 0.6))).clip(max=255).astype(np.uint8)
            ),
        ),
        ("noisy", lambda pixels: pixels + np.random.default_rng(0).normal(0, 70, pixels.shape)),
        ("masked", lambda pixels: np.where(np.arange(pixels.shape[1]) < 380, 20, pixels)),
    ],
)
def test_flags(flag, change):
    pixels, paths = photograph(0.1)
    for picture, expected in ((pixels.copy(), False), (change(pixels), True)):
        found = traced(picture, paths)
        raised = scanning.track_flags(found.profiles[0], found.thresholded(0.4)[0], 0.4, 3)
        assert (flag in raised) == expected
    warnings = scanning.flag_warnings({"T1": raised})
    assert any(warning.startswith(f"T1 ({flag})") for warning in warnings)


def test_a_path_on_no_track_is_unreadable_and_leaves_the_others_alone():
    pixels, _ = photograph(0.1, 0)
    found = trackfit.scan(pixels, lines(a=(40, ROW, 620, ROW), b=(40, ROW + 40, 620, ROW + 40)))
    assert found.table["flags"].tolist() == ["", "not found"]
    assert found.tracks.cells[1].mask.all()
    assert found.g == trackfit.scan(pixels, lines(a=(40, ROW, 620, ROW))).g


def test_only_solid_tracks_give_no_density():
    found = trackfit.scan(*photograph(2.0))
    assert np.isnan(found.g)
    assert "solid" in str(found)


@pytest.mark.parametrize(
    "pixels", [np.zeros((60, 300)), np.random.default_rng(0).normal(100, 5, (60, 300))]
)
def test_an_empty_picture_is_refused(pixels):
    with pytest.raises(trackfit.InputError, match="no readable track"):
        trackfit.scan(pixels, lines(a=(5, 30, 290, 30)))


@pytest.mark.parametrize(
    "option", [{"scale": 0}, {"threshold": 50}, {"search": -1}, {"polarity": "grey"}]
)
def test_bad_options(option):
    with pytest.raises(trackfit.InputError, match=next(iter(option))):
        trackfit.scan(*photograph(0.1), **option)


def test_a_bad_picture_is_refused_before_the_slow_imports():
    script = """
import sys, trackfit
try:
    trackfit.scan("missing.png", "paths.csv")
except trackfit.InputError:
    print(sorted({"numba", "pandas", "matplotlib", "scipy.stats"} & set(sys.modules)))
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=DATA.parent, capture_output=True, text=True, check=True
    )
    assert run.stdout == "[]\n"
