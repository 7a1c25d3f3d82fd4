import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import trackfit
from tests.base.cluster import local_cluster
from tests.per_track.beams import LAW, S, beam
from trackfit.cli.app import app
from trackfit.io import limits
from trackfit.per_track import calibration_check, densities, writers

DATA = Path(__file__).parents[2] / "data"
KNOWN = ["--fix", "mean=4", "--fix", "cv=0.4", "--fix", "s=0.2"]
TRACKS = beam([0.1, 0.4] * 150 + [1e-9, 9], 100)


def run(*arguments, **options):
    return CliRunner().invoke(app, ["ionization", *arguments], catch_exceptions=False, **options)


def table_of(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


def assert_same(written, expected):
    """Numbers that were read as text must be right to seven digits, and others to all."""
    for name, column in expected.drop(columns="track").items():
        if column.dtype.kind not in "if":
            assert written[name].tolist() == column.tolist()
        elif written[name].dtype.kind in "if":
            np.testing.assert_array_equal(written[name], column)
        else:
            rounded = [float(f"{number:.7g}") for number in column]
            np.testing.assert_array_equal(written[name].astype(float), rounded)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 8000)  # so that the file comes in several parts
    trackfit.write(TRACKS, "beam.txt")
    return tmp_path


def test_the_table_goes_to_standard_output_and_the_rest_to_standard_error():
    result = run("beam.txt", *KNOWN, "--reference", "0.1", "--level", "0.9")
    table = table_of(result.stdout)
    assert_same(table, trackfit.ionization(TRACKS, LAW, s=S, reference=0.1, level=0.9))
    assert table.track.astype(int).tolist() == list(range(1, 303))
    assert "302 tracks" in result.stderr


def test_a_pipe_calibrates_itself(folder):
    result = run(
        "-",
        "--fix",
        "s=0.2",
        "--out",
        "g.csv.gz",
        "--json",
        input=(folder / "beam.txt").read_bytes(),
    )
    expected = trackfit.ionization(TRACKS, "gamma", s=S)
    assert_same(pd.read_csv("g.csv.gz", dtype=str), expected)
    assert json.loads(result.stdout)["calibration"] == expected.attrs["calibration"]


def test_a_saved_fit_and_parquet():
    pytest.importorskip("pyarrow")
    trackfit.fit({"pion": TRACKS[:300:2], "proton": TRACKS[1:300:2]}, fixed={"s": S}).save(
        "fit.json"
    )
    result = run(
        "beam.txt", "--calibration", "fit.json", "--reference", "pion", "--out", "g.parquet"
    )
    table, expected = (
        pd.read_parquet("g.parquet"),
        trackfit.ionization(TRACKS, trackfit.load("fit.json"), reference="pion"),
    )
    assert_same(table, expected)
    assert table.attrs["calibration"] == expected.attrs["calibration"]
    assert table.ratio[1:300:2].median() == pytest.approx(4, rel=0.1)
    assert "from a fit" in result.stdout


def test_json_is_strict():
    record = json.loads(run("beam.txt", *KNOWN, "--json").stdout, parse_constant=pytest.fail)
    assert (record["format"], len(record["tracks"])) == (1, 302)
    assert (record["tracks"][-1]["upper"], record["tracks"][-1]["status"]) == (None, "lower-limit")


def test_names_stay_text():
    trackfit.write(
        trackfit.Tracks(["0110"] * 3, 0.1, unit="mm", names=["=1+1", 'a,"b', "\x1b[2J"]),
        "named.txt",
    )
    table = table_of(run("named.txt", *KNOWN).stdout)
    assert table.track.tolist() == ["'=1+1", 'a,"b', r"\x1b[2J"]
    assert set(table.unit) == {"1/mm"}


@pytest.mark.slow
def test_serial_two_processes_and_dask_are_identical(monkeypatch):
    monkeypatch.setattr(densities, "_RUNS_A_CHUNK", 1000)
    fit = trackfit.fit(TRACKS[:300:2], fixed={"s": S})
    arguments, serial = ["beam.txt", "--fix", "s=0.2"], trackfit.ionization(TRACKS, fit)
    with local_cluster() as client:
        ways = [[], ["--workers", "2"], ["--scheduler", client.scheduler.address]]
        outputs = [run(*arguments, *way).stdout for way in ways]
        assert all(
            trackfit.ionization(TRACKS, fit, workers=workers).equals(serial)
            for workers in (2, client)
        )
    assert outputs[0] == outputs[1] == outputs[2]
    assert len(table_of(outputs[0])) == 302


@pytest.mark.parametrize(
    ("name", "writer"), [("g.csv", writers.Csv), ("g.parquet", writers.Parquet)]
)
def test_an_interrupted_run_leaves_the_old_file_alone(name, writer, folder, monkeypatch):
    pytest.importorskip("pyarrow")
    add = writer.add

    def interrupted(self, part):
        add(self, part)
        raise KeyboardInterrupt

    monkeypatch.setattr(writer, "add", interrupted)
    (folder / name).write_text("old")
    assert run("beam.txt", *KNOWN, "--out", name, "--force").exit_code == 130
    assert {path.name for path in folder.iterdir()} == {"beam.txt", name}
    assert (folder / name).read_text() == "old"


def test_a_fault_late_in_the_file_gives_no_partial_table(folder):
    with open("beam.txt", "a") as file:
        file.write("0011x100\n")
    for out in ([], ["--out", "g.csv"]):
        result = run("beam.txt", *KNOWN, *out)
        assert (result.exit_code, result.stdout) == (2, "")
        assert "cell 5" in result.stderr
    assert [path.name for path in folder.iterdir()] == ["beam.txt"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "beam.txt"], "already uses"),
        (["--out", "g.xlsx"], "cannot tell the format"),
        (["--calibration", "fit.json", "--fix", "s=0"], "leave out"),
        (["--calibration", "beam.txt"], "beam.txt"),
        (["--fix", "g=1"], "each track has its own"),
        (["--fix", "size=1"], "parameters are"),
        (["--reference", "pion"], "give a number"),
        (["--law", "gama"], "unknown"),
    ],
)
def test_bad_usage_ends_with_status_2(arguments, message):
    result = run("beam.txt", *arguments)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_scanner_and_closed_gaps_make_format_2():
    scanner = ["--scanner", "blurred", "--fix", "resolution=1.5", "--close", "1"]
    record = json.loads(run("beam.txt", *KNOWN, *scanner, "--json").stdout)
    model = trackfit.TrackModel(1, LAW, 1.0, S, resolution=1.5, close=1)
    expected = trackfit.ionization(TRACKS, model)
    assert [row["lower"] for row in record["tracks"]] == expected.lower.tolist()
    assert (record["format"], record["calibration"]) == (2, expected.attrs["calibration"])


def test_a_stream_calibrates_itself_with_closed_gaps():
    result = run("beam.txt", "--fix", "s=0.2", "--close", "1")
    assert_same(table_of(result.stdout), trackfit.ionization(TRACKS, "gamma", s=S, close=1))
    assert "gaps of one cell closed" in result.stderr


def test_a_file_brings_its_close():
    recorded = trackfit.Tracks(TRACKS.runs, 1.0, close=2)
    trackfit.write(recorded, "closed.txt")
    expected = trackfit.ionization(TRACKS, LAW, s=S, close=2)
    assert_same(table_of(run("closed.txt", *KNOWN).stdout), expected)


def test_a_saved_fit_brings_its_scanner():
    fit = trackfit.fit(TRACKS[:300:2], fixed={"s": S}, scanner="blurred", close=1)
    fit.save("fit.json")
    record = json.loads(run("beam.txt", "--calibration", "fit.json", "--json").stdout)
    assert (record["calibration"]["scanner"], record["calibration"]["close"]) == ("blurred", 1)
    refused = run("beam.txt", "--calibration", "fit.json", "--scanner", "ideal")
    assert refused.exit_code == 2
    assert "its own scanner" in refused.stderr


def test_a_saved_clustered_fit_gives_the_primaries():
    tracks = trackfit.TrackModel(0.1, LAW, 1.0, S, extra=0.5, spread=4.0).simulate(60, 200, seed=1)
    trackfit.write(tracks, "chains.txt")
    fixed = {"mean": 4, "cv": 0.4, "s": S, "extra": 0.5, "spread": 4}
    fit = trackfit.fit(tracks, fixed=fixed, arrivals="clustered")
    fit.save("fit.json")
    result = run("chains.txt", "--calibration", "fit.json", "--report", "page.html")
    table = table_of(result.stdout)
    assert set(table.counts) == {"primaries"}
    assert_same(table, trackfit.ionization(tracks, fit).drop(columns="counts"))
    assert "counts the primaries" in result.stderr
    refused = run("chains.txt", *KNOWN, "--arrivals", "clustered")
    assert refused.exit_code == 2
    assert "fit one species" in refused.stderr


def test_a_saved_measurement_calibrates_with_its_best_fit_and_its_doubts():
    tracks = beam([0.2] * 30, 200)
    options = {"fixed": {"s": S}, "scanner": "ideal", "arrivals": "poisson"}
    found = trackfit.measure(tracks, ["gamma"], toys=19, **options)
    found.save("found.json")
    result = run("beam.txt", "--calibration", "found.json", "--reference", "g")
    expected = trackfit.ionization(TRACKS, found.best, reference="g")
    assert_same(table_of(result.stdout), expected.drop(columns="warning_codes"))
    assert set(table_of(result.stdout).warning_codes) == {"systematic-error few-blobs"}
    assert f"systematic error of {100 * found.systematic / found.g:.3g}%" in result.stderr
    assert "not acceptable" not in result.stderr
    rejected = replace(found, acceptable=False, verdict="No model fits.")
    first, *_ = trackfit.ionization(tracks, rejected).attrs["warnings"]
    assert first.code == "not-acceptable"
    assert first.endswith("No model fits.")


def test_a_rejected_fit_is_saved_and_every_output_repeats_it(folder):
    law = trackfit.laws.Gamma(0.4, 0.4)
    species = [trackfit.TrackModel(g, law, 0.1, S).simulate(15, 400, seed=1) for g in (1.5, 6)]
    mixed = trackfit.Tracks(np.vstack([tracks.cells for tracks in species]), 0.1, unit="mm")
    fit = trackfit.fit(mixed, fixed={"s": S})
    trackfit.goodness_of_fit(fit, toys=99)
    fit.save("fit.json")
    arguments = [str(DATA / "dense.txt"), "--calibration", "fit.json"]

    result = run(*arguments, "--report", "page.html")
    table = table_of(result.stdout)
    assert table.g.astype(float).median() < 4  # the truth is 5
    assert table.columns[-2:].tolist() == ["unit", "warning_codes"]
    assert table.warning_codes.str.startswith("calibration-rejected poor-fit").all()
    (poor_fit,) = (warning for warning in fit.warnings if warning.code == "poor-fit")
    assert result.stderr.count(f"Warning: Calibration: {poor_fit}") == 1
    assert "Ionization of 60 tracks (calibration rejected)" in result.stderr
    page = (folder / "page.html").read_text(encoding="utf-8")
    assert '<div class="trust bad"><h2>The calibration is rejected' in page
    assert "own fit is rejected" in page
    assert page.index("<img") < page.index("<table")

    record = json.loads(run(*arguments, "--json").stdout)
    assert record["warning_codes"][:2] == ["calibration-rejected", "poor-fit"]
    assert len(record["warning_codes"]) == len(record["warnings"])
    assert record["calibration"]["goodness_of_fit"] == "rejected"


def test_a_stream_tests_its_calibration_as_python_does(monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(calibration_check, "_MOST_TRACKS", 100)
    run("beam.txt", "--fix", "mean=3", *KNOWN[2:], "--out", "g.parquet")
    table = pd.read_parquet("g.parquet")
    expected = trackfit.ionization(TRACKS, trackfit.laws.Gamma(3, 0.4), s=S)
    assert_same(table, expected)
    assert set(table.warning_codes) == {"calibration-rejected"}
    assert table.attrs["calibration"] == expected.attrs["calibration"]
    assert 80 <= table.attrs["calibration"]["check"]["tracks"] <= 100


def test_the_terminal_shows_the_tracks_first_and_labels_the_calibration():
    trackfit.fit(trackfit.read(DATA / "tracks.txt"), fixed={"s": S}).save("fit.json")
    result = run(str(DATA / "dense.txt"), "--calibration", "fit.json", "--out", "g.csv")
    of_tracks, of_calibration = result.stdout.split("The calibration: gamma sizes from a fit")
    assert "Median g: 4.92 per mm" in of_tracks
    assert "g of the calibration  2.447" in of_calibration
    assert "own fit was not tested" in of_calibration
    assert "Warning" not in result.stderr
    assert pd.read_csv("g.csv").columns[-1] == "unit"


def test_shorter_numbers_keep_their_types():
    table = pd.read_csv(io.StringIO(run("beam.txt", *KNOWN).stdout))
    assert table.calibration_error[:300].eq(0).all()
    trackfit.write(TRACKS[:5], "five.txt")
    five = pd.read_csv(io.StringIO(run("five.txt", *KNOWN).stdout))
    assert (five.calibration_error.dtype, five.cells.dtype) == (float, int)
    assert table.g[-2:].tolist() == [0, np.inf]
