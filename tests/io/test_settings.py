"""The cell length and the track length, from comments and from arguments."""

import pytest

import trackfit
from tests.io.samples import COUNTS, REPORTED, TABLE, read
from trackfit import InputError


@pytest.mark.parametrize(
    "line",
    [
        "# h = 0.1 mm",
        "#h=0.1mm",
        "# h = 0.1 mm/cell",
        "# H = 0.1 MM",
        "# h: 0,1 mm",
        '"# h = 0,1 mm",,',
        "# h = 0.1 mm;;",
        "# h [mm] = 1e-1",
        "h = 0.1 mm",
        "h,0.1,mm",
        "% h = 0.1 millimetres",
        "# run 12, h = 0.1 mm, s = 0.2",
        "# h = 0.1 mm (nominal)\n# H = 1.5 T\n# h: the step\n# note: h = 7",
        "# g = 2.5, h = 0.1, s = 0.2\n# h = 0.1 mm\n# h = 100 µm",
    ],
)
def test_spellings_of_h(line):
    data = read(f"{line}\n{TABLE}")
    assert (data.h, data.unit, data.notes) == (0.1, "mm", ())


@pytest.mark.parametrize(
    "value", ["abc", "", "1/3 mm", "1 500 um", "2 x 10^-3", "0", "-1 mm", "1,500 um", "1e999"]
)
def test_an_unreadable_h_is_refused(value):
    with pytest.raises(InputError, match="line 1"):
        read(f"# h = {value}\n{TABLE}")


@pytest.mark.parametrize(
    ("given", "h", "unit", "noted"),
    [
        (0.1, 0.1, "mm", False),
        ("100um", 0.1, "mm", False),
        ("0,2", 0.2, "mm", True),
        ("1px", 1, "px", True),
    ],
)
def test_an_argument_overrides_h_and_says_so(given, h, unit, noted):
    data = read("# h = 0.1 mm\n" + TABLE, given)
    assert (data.h, data.unit) == (h, unit)
    assert ["the file's h = 0.1 mm" in note for note in data.notes] == [True] * noted


def test_without_h_the_unit_is_one_cell():
    data = read(TABLE)
    assert (data.h, data.unit) == (1, "cell")
    assert "one cell" in data.notes[0]


def test_track_cells():
    assert read("# h = 1, track_cells = 1,000\n" + TABLE).track_cells == 1000
    data = read("# h = 1\n# track_cells = 400\n" + TABLE, track_cells=500)
    assert data.track_cells == 500
    assert "the file's 400" in data.notes[0]
    assert "not used" in read("0110", 1, track_cells=500).notes[0]
    for value in ("40 mm", "40.5", "many"):
        with pytest.raises(InputError, match="track_cells"):
            read(f"# track_cells = {value}\n{TABLE}")


@pytest.mark.parametrize(
    "options",
    [
        {"h": "fine"},
        {"h": 0},
        {"decimal": ";"},
        {"encoding": "rot13"},
        {"columns": "length,blobz"},
        {"columns": 3},
    ],
)
def test_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        read(TABLE, **options)


def test_a_magnetic_field_is_not_the_cell_length():
    data = trackfit.read(REPORTED / "field.csv")
    assert (data.h, data.unit) == (1, "cell")
    for line in ("# H [kG] = 15", "# h (T): 1.5", "# h = 15 kG", "# H = 3 m/s", "# H [A] = 5"):
        assert read(f"{line}\n{TABLE}").unit == "cell"
        assert read(f"{line}\n# h = 0.1 mm\n{TABLE}") == COUNTS


def test_a_doubtful_cell_length_is_noted(tmp_path):
    for line in ("# H = 15", "# h = 15 ticks"):
        data = read(f"{line}\n{TABLE}")
        assert data.h == 15
        assert "no unit of length" in data.notes[0]
    written = trackfit.Histograms([3, 1], h=15, unit="G")
    trackfit.write(written, tmp_path / "counts.csv")
    data = trackfit.read(tmp_path / "counts.csv")
    assert (data, data.notes) == (written, ())
