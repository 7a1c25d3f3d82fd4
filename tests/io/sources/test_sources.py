"""Paths, standard input, several files, workbooks and frames."""

import io
import sys

import openpyxl
import pandas as pd
import pytest

import trackfit
from tests.io.samples import BLOBS, COUNTS, GAPS, TABLE, as_file
from trackfit import Histograms, InputError, Tracks
from trackfit.io.reading import read_samples

FRAME = pd.read_csv(io.StringIO(TABLE))
ROWS = [list(FRAME.columns), *FRAME.to_numpy().tolist()]


def test_standard_input_and_text_files(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(as_file(TABLE.encode("utf-16"))))
    assert trackfit.read("-", "0.1mm") == COUNTS
    file = io.StringIO(TABLE)
    assert trackfit.read(file, "0.1mm") == COUNTS
    assert not file.closed


def test_what_is_not_a_data_file(tmp_path):
    for source in (tmp_path, tmp_path / "absent.csv", "a\0b", TABLE, 3, [1, 2]):
        with pytest.raises(InputError, match="cannot read"):
            trackfit.read(source)


def test_several_files_are_several_samples(tmp_path):
    contents = {
        "a/run.csv": TABLE,
        "b/run.csv": "0110",
        "b/run.txt": "0110",
        "k.csv": "sample,length,gaps\nx,1,1\ny,1,2",
    }
    for name, content in contents.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)
    files = [tmp_path / name for name in contents]
    found = read_samples(files, h="0.1mm")
    assert list(found) == ["a/run", "b/run", "b/run-2", "k/x", "k/y"]
    assert found["a/run"] == read_samples(files[:1], h="0.1mm") == COUNTS
    assert read_samples([], blobs=files[0], gaps=files[0], h="0.1mm") == COUNTS
    with pytest.raises(InputError, match="twice"):
        read_samples([files[0], tmp_path / "b/../a/run.csv"])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    physical = [[None, n / 10, blobs, gaps or None] for n, blobs, gaps in ROWS[1:]]
    untidy = [
        ["Run 12"],
        ["h", 0.1, "mm"],
        [],
        [None, "Length [mm]", "Blobs", "Gaps"],
        *physical,
        [None, "Total", "=SUM(C5:C8)"],
    ]
    assert trackfit.read(workbook(path, Sheet1=untidy, Sheet2=[])) == COUNTS
    by_kind = {
        name: [["length", "count"], *counts.items()]
        for name, counts in (("Blobs", BLOBS), ("Gaps", GAPS))
    }
    data = trackfit.read(workbook(path, **by_kind, Remarks=[["h = 0.1 mm"]]))
    assert data == COUNTS
    assert "'Remarks' has no header" in data.notes[0]
    assert trackfit.read(workbook(path, pion=ROWS, kaon=ROWS), "0.1mm") == {
        "pion": COUNTS,
        "kaon": COUNTS,
    }
    assert trackfit.read(f"{path}:kaon", "0.1mm") == COUNTS
    assert trackfit.read(workbook(path, scans=[["A", 0, 1, 1, 0]])) == Tracks(["0110"], names=["A"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*ROWS, [6, "=1+1", 0]], "sheet 'data', row 6, column 2"),
        ([[11010], [101]], "leading zeros"),
    ],
)
def test_faulty_workbooks(rows, message, tmp_path):
    with pytest.raises(InputError, match=message):
        trackfit.read(workbook(tmp_path / "book.xlsx", data=rows))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_index("length"),
        FRAME.astype("Int64").replace(0, pd.NA),
        FRAME.melt("length", var_name="kind", value_name="count").set_index(["kind", "length"]),
        pd.DataFrame({"blobs": BLOBS, "gaps": GAPS}),
        FRAME.assign(length=(FRAME.length * 0.1).astype("float32")).rename(
            columns={"length": "length_mm"}
        ),
    ],
)
def test_frames(frame):
    data = trackfit.read(frame, "0.1mm")
    assert (data, data.notes) == (COUNTS, ())


def test_series_and_frames_of_cells():
    lengths = pd.Series([3, 1, 3], name="length")
    assert trackfit.read(blobs=lengths, gaps=lengths.value_counts()) == Histograms(
        [1, 0, 2], [1, 0, 2]
    )
    assert trackfit.read(blobs=pd.Series(BLOBS), gaps=pd.Series(GAPS), h="0.1mm") == COUNTS
    assert trackfit.read(pd.DataFrame([[0, 1, 1]], index=["A"])) == Tracks(["011"], names=["A"])
    with pytest.raises(InputError, match="no column named length"):
        trackfit.read(blobs=pd.Series([3, 1, 3]))
    with pytest.raises(InputError, match=r"row 1.*frequencies"):
        trackfit.read(FRAME.assign(blobs=[1.125, 2, 3, 4]))
