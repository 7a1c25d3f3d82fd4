"""Units in the flags, and ``--plot``."""

import json
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tests.manual import ROOT
from trackfit.cli import kinds
from trackfit.cli.app import app

FIT = "fit data/histograms.csv --toys 0 --fix s=0.2"
SIMULATE = "simulate --h 0.1mm --s 0.2 --cv 0.4 --tracks 2 --cells 50 --seed 1"
SAMPLE = "sample data/histograms.csv --fix s=0.2 --ess 100 --toys 0 --prior"
INTERVALS = "intervals streamers.csv --h 0.1mm --s 0.5 --window"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (tmp_path / "streamers.csv").write_text("start_mm,end_mm\n0.1,0.32\n0.7,0.8\n")
    monkeypatch.chdir(tmp_path)


def run(command, status=0):
    done = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.output


@pytest.mark.parametrize(
    ("command", "typed", "plain"),
    [
        (FIT, "--fix mean=400um --start g=25/cm", "--fix mean=0.4 --start g=2.5"),
        (FIT, "--constrain mean=400+-20um", "--constrain mean=0.4+-0.02"),
        (FIT, "--constrain mean=0.4mm±20um", "--constrain mean=0.4+-0.02"),
        (FIT, "--constrain g=25+-1/cm", "--constrain g=2.5+-0.1"),
        (SIMULATE, "--g 25/cm --mean 400um --spot 70um", "--g 2.5 --mean 0.4 --spot 0.07"),
        (f"{SIMULATE} --g 2 --mean 0.4", "--resolution 150um", "--resolution 0.15"),
        (SAMPLE, "mean=norm(400um,20um)", "mean=norm(0.4,0.02)"),
        (INTERVALS, "0:0.1cm", "0:1"),
    ],
)
def test_a_unit_gives_what_the_converted_number_gives(command, typed, plain):
    assert run(f"{command} {typed}") == run(f"{command} {plain}")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"{FIT} --constrain mean=400um+-20", "mean=400+-20um"),
        (f"{FIT} --fix g=2.5mm", "give a density"),
        (f"{FIT} --fix cv=0.4mm", "pure number"),
        (f"{FIT} --fix g=2.5,cv=0.4", "repeat --fix"),
        (f"{SIMULATE} --g 2,500 --mean 0.4", "--g"),
        (f"{SAMPLE} mean=norm(2/mm,1/mm)", "give a length"),
        (f"{SAMPLE} mean=norm(400,20um)", "every number its unit"),
        (f"{SAMPLE} mean=truncnorm(300um,500um,400um,20um)", "are pure numbers"),
        (f"{FIT} --plot fit.eps", ".pdf, .svg or .png"),
        (f"{FIT} --plot fit", ".pdf, .svg or .png"),
    ],
)
def test_a_slip_is_refused_before_any_result(command, words):
    output = run(command, status=2)
    assert words in output
    assert "Log-likelihood" not in output


def test_the_scale_of_a_photograph_takes_a_unit():
    Path("paths.csv").write_text("x0,y0,x1,y1\n" + _first_path_shortened())
    printed = run("scan data/simulated_photograph.png --paths paths.csv --scale 20um --json")
    record, _ = json.JSONDecoder().raw_decode(printed[printed.index("{") :])
    assert (record["h"], record["unit"]) == (0.02, "mm")


def _first_path_shortened():
    _, x, y, *_ = Path("data/simulated_photograph_paths.csv").read_text().split()[1].split(",")
    return f"{x},{y},{float(x) + 100},{float(y) + 6}\n"


@pytest.mark.parametrize(
    ("suffix", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml"), ("PNG", b"\x89")]
)
def test_a_plot_has_the_format_of_its_name_and_is_known_again(suffix, start):
    path = Path(f"densities.{suffix}")
    run(f"ionization data/tracks.txt --fix mean=0.4 --fix cv=0.4 --fix s=0.2 --plot {path}")
    assert path.read_bytes().startswith(start)
    assert kinds.FIGURE.includes(path)


def test_a_plot_replaces_its_own_kind_but_no_photograph():
    run(f"{FIT} --plot fit.svg")
    assert kinds.FIGURE.includes(Path("fit.svg"))
    assert "would replace" in run(f"{FIT} --plot data/simulated_photograph.png", status=2)
