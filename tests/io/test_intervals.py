"""Measured intervals, scanned."""

import numpy as np
import pandas as pd
import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import trackfit
from tests.io.samples import as_file
from trackfit import InputError, Tracks
from trackfit.cli.intervals import intervals

TABLE = "track,start [mm],end [mm]\nA,0.1,0.32\nB,0.7,1.4\nA,0.25,0.4\n"
SCANNED = Tracks(["0111000000", "0000000111"], 0.1, unit="mm", names=["A", "B"])


def scan(content, h=0.1, **options):
    source = as_file(content) if isinstance(content, str) else content
    return trackfit.scan_intervals(source, h, **{"s": 0, "window": (0, 1.05), **options})


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(st.integers(-50, 250), st.integers(0, 60)), max_size=8), st.integers(0, 5)
)
def test_the_rule_holds_exactly_on_cell_borders(pieces, tenths):
    pieces = [
        (start, start + size) for start, size in [(100, 1), *pieces]
    ]  # in tenths of a cell, from the window
    dark = [
        any(a < 10 * j + 10 - tenths and b > 10 * j + tenths for a, b in pieces) for j in range(20)
    ]
    tracks = scan((np.array(pieces) + 30) / 100, s=tenths / 10, window=(0.3, 2.3))
    assert tracks.cells.tolist() == [dark]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (TABLE, {}),
        (TABLE + "Total,1.05,2.12\n", {"window": {"A": (0, 1), "B": (0, 1)}}),
        (
            "Film;Begin (mm);Length (µm)\nA;0,1;220\nB;0,7;700\nA;0,25;150\n",
            {"columns": "track=film"},
        ),
        (TABLE.partition("\n")[2], {"columns": "track,start,end", "h": "0.1mm"}),
        (pd.read_csv(as_file(TABLE)).assign(window_start=0, window_end=1), {"window": None}),
        ({"track": list("ABA"), "start_mm": [0.1, 0.7, 0.25], "stop": [0.32, 1.4, 0.4]}, {}),
    ],
)
def test_forms(content, options):
    assert scan(content, **options) == SCANNED


def test_bed(tmp_path):
    text = "track name=reads\nchr1\t1000\t3200\tr0\t60\t+\nchr1\t2500\t4000\n"
    (tmp_path / "reads.bed").write_text(text.replace("4000", "4e+03"))
    expected = Tracks(["01110"], 1, unit="kb", names=["chr1"])
    assert scan(tmp_path / "reads.bed", "1kb", window=(0, 5000)) == expected
    unmarked = scan(text, "1kb", window=(0, 5000))
    assert unmarked == expected
    assert "read as BED" in unmarked.notes[0]


def test_windows():
    spanned = scan(TABLE, window="span")
    assert list(spanned.lines()) == ["111", "1111111"]
    assert "comes out high" in spanned.notes[0]
    own = scan(TABLE, window={"B": (0, 0.3), "A": (0.3, 0.6), "C": (0, 0.2)})
    assert own == Tracks(["100", "000", "00"], 0.1, unit="mm", names=["A", "B", "C"])
    assert "1 interval of 3" in own.notes[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (TABLE, {"window": None}, "from 0.1 to 1.4.*--window"),
        (TABLE, {"window": {"A": (0, 1)}}, "'B' has no window"),
        (TABLE, {"window": (1, 0)}, "window.*no cell"),
        (TABLE, {"window": (5, 6)}, "no interval lies"),
        (TABLE, {"window": (0, 1e300)}, "above the limit"),
        (TABLE, {"s": 0.6}, "offset"),
        (TABLE, {"h": "1min"}, "cannot convert"),
        (TABLE.replace("0.32", "0.02"), {}, "line 2: the interval ends"),
        (TABLE.replace("0.32", ""), {}, "line 2, column 3"),
        ("kind,start,end\nblob,0,1\ngap,1,2\n", {}, "more than one kind"),
        ("length,blobs\n1,2\n", {}, "needs a column start"),
        ((np.zeros(2), np.ones(2)), {}, "a row"),
    ],
)
def test_refusals(content, options, message):
    with pytest.raises(InputError, match=message):
        scan(content, **options)


@pytest.mark.parametrize("window", ["--window 0:1", "--window A=0:1 --window B=0:1"])
def test_command(window, tmp_path):
    app = typer.Typer()
    app.command()(intervals)
    result = CliRunner().invoke(app, f"- --h 0.1 --s 0 {window}", input=TABLE)
    assert trackfit.read(as_file(result.stdout)) == SCANNED
    result = CliRunner().invoke(
        app, f"- --h 0.1 --s 0 {window} --out {tmp_path}/scans.txt", input=TABLE
    )
    assert (result.stdout, trackfit.read(tmp_path / "scans.txt")) == ("", SCANNED)
