"""Workbooks, with one sheet or several."""

import io

import openpyxl
import pandas as pd
import pytest

import trackfit
from tests.io.samples import BLOBS, COUNTS, GAPS, TABLE
from trackfit import InputError, Tracks

FRAME = pd.read_csv(io.StringIO(TABLE))
ROWS = [list(FRAME.columns), *FRAME.to_numpy().tolist()]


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
