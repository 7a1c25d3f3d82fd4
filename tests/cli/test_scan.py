import json
from pathlib import Path

import pytest
from PIL import Image
from typer.testing import CliRunner

import trackfit
from tests.photo.pictures import photograph
from trackfit.cli.app import app


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pixels, paths = photograph(0.1, 2.0, bright=True)
    Image.fromarray(pixels).save("film.jpg", quality=90)
    paths.to_csv("paths.csv", index=False)


def run(*arguments):
    return CliRunner().invoke(
        app, ["scan", "film.jpg", "--paths", "paths.csv", *arguments], catch_exceptions=False
    )


def test_it_gives_what_the_library_gives():
    done = run("--out", "scans.txt", "--overlay", "check.png", "--scale", "0.02", "--json")
    expected = trackfit.scan("film.jpg", "paths.csv", scale=0.02)
    assert done.exit_code == 0
    assert json.loads(done.stdout) == expected.to_dict()
    assert expected.polarity == "bright"
    assert trackfit.read("scans.txt") == expected.tracks
    repeated = " ".join(trackfit.fit(trackfit.read("scans.txt")).warnings)
    assert all(text in repeated for text in ("systematic error", "solid"))
    assert Path("check.png").read_bytes().startswith(b"\x89PNG")


def test_the_report_holds_the_warnings_and_the_overlay():
    assert run("--report", "scan.html").exit_code == 0
    page = Path("scan.html").read_text("utf-8")
    assert all(
        text in page for text in ("Pooled g", "T2 (solid)", "data:image/svg+xml", "film.jpg")
    )


def test_a_reference_gives_ratios_in_the_printout_and_the_report():
    pixels, paths = photograph(0.1, 0.1, 0.1, 0.2)
    Image.fromarray(pixels).save("film.jpg", quality=90)
    paths.assign(track=["a", "b", "c", "<i>$^"]).to_csv("paths.csv", index=False)
    done = run("--reference", "a, b", "--reference", "c", "--report", "scan.html")
    expected = trackfit.scan("film.jpg", "paths.csv", reference=["a", "b", "c"])
    assert done.stdout.strip() in str(expected)
    assert "Ratio of &lt;i&gt;$^" in Path("scan.html").read_text("utf-8")


def test_the_threshold_moves_unless_it_is_given():
    pixels, paths = photograph(1.0, length=1000, kind="additive", size=1.0, blur=0.7, spacing=24.0)
    Image.fromarray(pixels).save("film.jpg", quality=100)
    paths.to_csv("paths.csv", index=False)
    assert json.loads(run("--json").stdout)["threshold"] > 0.4
    assert json.loads(run("--json", "--threshold", "0.4").stdout)["threshold"] == 0.4


@pytest.mark.parametrize("scale", ["20um/px", "0.02 mm per pixel"])
def test_a_scale_may_be_given_per_pixel(scale):
    assert json.loads(run("--json", "--scale", scale).stdout)["h"] == 0.02


def test_warnings_go_to_standard_error():
    done = run("--threshold", "0.5")
    assert "thresholded at 0.5" in done.stdout
    assert "Warning" not in done.stdout
    assert "Warning: T2 (solid)" in done.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ("--overlay", "film.jpg"),
        ("--overlay", "check.txt"),
        ("--scale", "-1"),
        ("--scale", "1e-300"),
        ("--scale", "50px/mm"),
        ("--polarity", "grey"),
        ("--reference", "T3"),
    ],
)
def test_bad_input_writes_nothing(arguments):
    before = Path("film.jpg").read_bytes()
    assert run("--out", "scans.txt", *arguments).exit_code == 2
    assert not Path("scans.txt").exists()
    assert Path("film.jpg").read_bytes() == before
