"""What the names of columns say: units, remarks, and values that are not counts."""

import pytest

import trackfit
from tests.io.samples import COUNTS, REPORTED, TABLE, read
from trackfit import Histograms, InputError

ROWS = TABLE.partition("\n")[2]
ROWS_IN_UM = "100,5,141\n200,1200,106\n300,62,80\n500,1,0\n"


def test_bracketed_words_that_are_no_unit():
    data = trackfit.read(REPORTED / "label.csv", "0.1mm")
    assert (data, data.notes) == (Histograms([40, 90, 60], [100, 64, 36], h=0.1, unit="mm"), ())
    for remark in ("(measured)", "[by eye]"):
        data = read(f"length {remark},blobs,gaps\n{ROWS}", "0.1mm")
        assert data == COUNTS
        assert "a remark" in data.notes[0]


@pytest.mark.parametrize("unit", ["inch", "tenths of mm", "10 um", "1/mm", "px"])
def test_a_unit_that_does_not_convert_is_no_remark(unit):
    with pytest.raises(InputError, match="does not convert"):
        read(f"length ({unit}),blobs,gaps\n{ROWS}", "0.1mm")


@pytest.mark.parametrize(
    "text",
    [
        "len Nblob Ngap\n" + ROWS.replace(",", " "),
        "LEN,NBLOBS,NGAPS\n" + ROWS,
        "length,blobcount,gapcount\n" + ROWS,
        "length (in cells),blobs (pions),gaps (pions)\n" + ROWS,
        "length (1 cell = 0.1 mm),blobs,gaps\n" + ROWS,
        "length,blobs (number of cells),gaps\n" + ROWS,
        "length (l/h),blobs,gaps\n" + ROWS,
        "length (in um),blobs,gaps\n" + ROWS_IN_UM,
        "length (by eye) [um],blobs,gaps\n" + ROWS_IN_UM,
        "length_um (by eye),blobs,gaps\n" + ROWS_IN_UM,
        r"$\ell$ [$\mathrm{\mu m}$],$N_\mathrm{blob}$,$N_{\rm gaps}$" + "\n" + ROWS_IN_UM,
        r"length (\si{\micro\metre}),N_{blobs},N_{gaps}" + "\n" + ROWS_IN_UM,
    ],
    ids=lambda text: text.partition("\n")[0],
)
def test_headers(text):
    data = read("# h = 0.1 mm\n" + text)
    assert (data, data.notes) == (COUNTS, ())


@pytest.mark.parametrize("name", ["gaps (a.u.)", "gaps [1/mm]", "gaps (x1000)", "gaps (per 1000)"])
def test_a_name_shows_scaled_values(name):
    with pytest.raises(InputError, match="not a number of runs"):
        read(f"length,blobs,{name}\n{ROWS}")


@pytest.mark.parametrize("names", ["stat,gaps,stat", "blobs error,gaps,gaps error"])
def test_each_kind_is_checked_by_its_own_errors(names):
    text = f"length,blobs,{names}\n1,100,10,900,{{}}\n2,400,20,400,{{}}\n3,49,7,100,{{}}\n"
    assert read(text.format(30, 20, 10)).gaps.total == 1400
    with pytest.raises(InputError, match="scaled"):
        read(text.format(300, 200, 100))


def test_an_error_that_may_be_of_something_else_is_noted():
    text = "length,gaps,error\n1,401,0.1\n2,200,0.1\n3,80,0.1\n"
    assert "not the square root" in read(text, 1).notes[0]


def test_counts_with_a_unit_are_not_taken_for_single_runs():
    text = "length,blobs (cells)\n1,5\n2,9\n3,5\n"
    with pytest.raises(InputError, match=r"unit of a length.*counts.*--columns"):
        read(text)
    assert read(text, columns="length,blobs").blobs.total == 19


def test_a_common_factor_is_noted():
    text = "length,gaps\n1,9100\n2,6400\n3,3700\n4,2500\n"
    assert "multiple of 100" in read(text, 1).notes[0]
    assert read(text.replace("00\n", "\n"), 1).notes == ()
