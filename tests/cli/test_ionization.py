import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import trackfit
from tests.base.cluster import local_cluster
from tests.per_track.beams import LAW, S, beam
from trackfit.cli.app import app
from trackfit.io import limits
from trackfit.per_track import density, export

KNOWN = ["--fix", "mean=4", "--fix", "cv=0.4", "--fix", "s=0.2"]
TRACKS = beam([0.1, 0.4] * 150 + [1e-9, 9], 100)


def run(*arguments, **options):
    return CliRunner().invoke(app, ["ionization", *arguments], catch_exceptions=False, **options)


def table_of(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


def assert_same(written, expected):
    assert written.status.tolist() == expected.status.tolist()
    numbers = expected.columns.drop(["track", "status"])
    np.testing.assert_array_equal(written[numbers].astype(float), expected[numbers])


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


def test_serial_two_processes_and_dask_are_identical(monkeypatch):
    monkeypatch.setattr(density, "_RUNS_A_CHUNK", 1000)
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


@pytest.mark.parametrize(("name", "writer"), [("g.csv", export.Csv), ("g.parquet", export.Parquet)])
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
    assert "g counts only the primaries" in result.stderr
    refused = run("chains.txt", *KNOWN, "--arrivals", "clustered")
    assert refused.exit_code == 2
    assert "fit one species" in refused.stderr


def test_a_saved_measurement_calibrates_with_its_best_fit_and_its_doubts():
    tracks = beam([0.2] * 30, 200)
    options = {"fixed": {"s": S}, "scanner": "ideal", "arrivals": "poisson"}
    found = trackfit.measure(tracks, ["gamma"], toys=19, **options)
    found.save("found.json")
    result = run("beam.txt", "--calibration", "found.json", "--reference", "g")
    assert_same(table_of(result.stdout), trackfit.ionization(TRACKS, found.best, reference="g"))
    assert f"systematic error of {100 * found.systematic / found.g:.3g}%" in result.stderr
    assert "not acceptable" not in result.stderr
    rejected = replace(found, acceptable=False, verdict="No model fits.")
    first, *_ = trackfit.ionization(tracks, rejected).attrs["warnings"]
    assert first.code == "not-acceptable"
    assert first.endswith("No model fits.")
