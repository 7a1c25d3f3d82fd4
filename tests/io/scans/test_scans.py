"""Raw scans as text and as .npy, whole and in chunks."""

import gzip
import io
import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import trackfit
from tests.io.samples import TABLE, as_file, read
from trackfit import InputError, Tracks
from trackfit.io import limits
from trackfit.io.reading import stream

LINES = ["0011101000", "1100101111", "0000011010"]
CELLS = np.array([[int(cell) for cell in line] for line in LINES])


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


UNNAMED = {
    **{
        repr(mark): "\n".join(mark.join(line) for line in LINES)
        for mark in ("", " ", ",", ", ", ";", "\t", "  ")
    },
    "windows": ("\ufeff" + "\r\n\r\n".join(LINES) + " \r\n\x1a").encode(),
    "gzip": gzip.compress("\r".join(LINES).encode("utf-16")),
    "groups": "\n".join(f"{line[:4]} {line[4:8]} {line[8:]}" for line in LINES),
    "quoted": "\n".join(f'"{line}",,' for line in LINES),
    "comments": "# length blobs gaps\n" + " # checked\n".join(LINES),
    "lists": "\n".join(map(str, CELLS.tolist())),
    "savetxt": saved(np.savetxt, CELLS),
    "frame": pd.DataFrame(CELLS == 1).to_csv(index=False),
    "npy": saved(np.save, CELLS == 1),
    "npy by column": saved(np.save, np.asfortranarray(CELLS.astype(">f4"))),
    "npy packed": gzip.compress(saved(np.save, CELLS)),
}


@pytest.mark.parametrize("name", UNNAMED)
def test_spellings_of_cells(name):
    tracks = read(UNNAMED[name], 0.1)
    assert (tracks, tracks.notes) == (Tracks(LINES, 0.1), ())


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("T1 0011?01", "T1"),
        ("101: 0011?01", "101"),
        ("101:0011?01", "101"),
        ("1: 0 0 1 1 ? 0 1", "1"),
        ("2010-01-01 0011?01", "2010-01-01"),
        ("track 1: 0011?01", "track 1"),
        ("my track,0,0,1,1,?,0,1", "my track"),
        ("T1 0, 0, 1, 1, ?, 0, 1", "T1"),
        ("chr1:10-20\t0011?01", "chr1:10-20"),
        ('"π 1";"0011?01"', "π 1"),
        ("length 0011?01", "length"),
    ],
)
def test_names(line, name):
    assert read(f"{line}\n{line}\n") == Tracks(["0011?01"] * 2, names=[name] * 2)


def test_an_index_column_names_the_tracks():
    assert read(pd.DataFrame(CELLS).to_csv()) == Tracks(LINES, names=["0", "1", "2"])


def test_titles_and_missing_names_are_noted():
    tracks = read("Film 12, neon\nh = 0.1 mm\nA 0110\n0011\n")
    assert tracks == Tracks(["0110", "0011"], 0.1, unit="mm", names=["A", "2"])
    assert ["title" in tracks.notes[0], "only some" in tracks.notes[1]] == [True, True]
    assert "not a column" in read("0\n1\n" * 10).notes[0]
    assert "If it is a title" in read("Run 10\nT1 001100\n").notes[0]


def test_no_run_is_counted_across_an_unreadable_stretch():
    counted = read("0110011??110010\n").histograms()
    assert (counted.blobs.to_dict(), counted.gaps.to_dict()) == ({"1": 1, "2": 1}, {"2": 2})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0011101\n0011201\n", "line 2: cell 5 is '2'"),
        ("T1 0O1O1\nT2 0011101\n", "line 1: cell 2 is 'O'"),
        ("0O11101 0011\n0011101\n", "line 1"),
        ("0,1,1,0\n0,1,,0\n0,1,1,0\n", "line 2: cell 3 is empty"),
        ("0,1,1,0,1\nx,1,1,0,1\n", "line 2: 'x' .*name.*mistyped"),
        ("1 0011101\n2 0011101\n", "line 1.*colon"),
        ("12 0011101\n13 0011101\n", "line 1.*colon"),
        ("0011101\n1.0 0011101\n", "line 2.*colon"),
        ("0011101\n'\n", "line 2: cell 1 is empty"),
        ("T1 0011101\nT2\n", "line 2"),
        ("# h = 1\n0011\n# h = 2\n0011\n", "different steps"),
        ("01\n0" + "1" * 100_001, "line 2: a run of 100,001 cells"),
        (saved(np.save, CELLS * 255), "track 1, cell 3: the value is 255"),
        (saved(np.save, CELLS.astype(object)), "array of object"),
        (saved(np.save, CELLS)[:-1], "ends before"),
        (saved(np.save, CELLS) * 2, "one array"),
        (saved(np.savez, CELLS), "zip archive"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


class Trickle(io.BytesIO):
    """A pipe that gives a few bytes at a time."""

    def read(self, size):
        return super().read(min(size, 37))


@pytest.fixture
def many(monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 1000)
    return np.random.default_rng(0).random((300, 41)) < 0.4


@pytest.mark.parametrize("form", ["text", "windows", "npy", "npy by column"])
def test_chunks_hold_the_whole_tracks_however_the_bytes_arrive(many, form, tmp_path, monkeypatch):
    if "npy" in form:
        content = saved(np.save, np.asfortranarray(many) if "column" in form else many)
    else:
        text = "".join("".join("01"[int(cell)] for cell in row) + "\n" for row in many)
        content = text.encode() if form == "text" else text.replace("\n", "\r\n").encode("utf-16")
    (tmp_path / "scans").write_bytes(content)
    assert trackfit.read(tmp_path / "scans") == Tracks(many)
    from_pipe = list(stream(Trickle(content)))
    monkeypatch.setattr(limits, "SCAN_BYTES", 5000)
    with pytest.raises(InputError, match="limit of 5,000"):
        trackfit.read(tmp_path / "scans")
    chunks = list(stream(tmp_path / "scans"))
    assert len(chunks) > 10
    assert chunks == from_pipe
    assert {chunk.names for chunk in chunks} == {None}
    assert np.array_equal(np.vstack([chunk.cells for chunk in chunks]), many)


def test_streams_of_other_forms(many):
    assert list(stream(as_file("track,kind,length\nA,gap,2\n"), 0.1)) == [
        Tracks(["00"], 0.1, names=["A"])
    ]
    with pytest.raises(InputError, match="histograms"):
        list(stream(as_file(TABLE)))
    with pytest.raises(InputError, match="to the top"):
        list(stream(as_file("0011\n" * 1000 + "# h = 2\n0011\n")))
    with pytest.raises(InputError, match="line 1001: cell 3"):
        list(stream(as_file("0011\r\n" * 1000 + "0021\r\n")))


class Endless:
    def __init__(self, start, unit):
        self.start = start
        self.unit = unit

    def read(self, size):
        data = self.start or self.unit * math.ceil(size / len(self.unit))
        self.start = b""
        return data


@pytest.mark.parametrize(
    ("start", "unit", "limit"),
    [
        (b"", b"01", "LINE_BYTES"),
        (b"", b"0011" * 100 + b"\n", "SCAN_BYTES"),
        (b"", b"0\n", "SCAN_LINES"),
        (b"01\n", b"\n", "SCAN_LINES"),
        (b"kind,length\n", b"blob,3\n", "TABLE_LINES"),
        (b"kind,length,note\n", b"blob,3," + b"x" * 999 + b"\n", "TABLE_BYTES"),
        (b"{\n", b'"a": 1,\n', "HEPDATA_BYTES"),
    ],
    ids=lambda value: str(value)[:15],
)
def test_endless_input_is_refused_in_bounded_memory(start, unit, limit, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(limits, limit, 200_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="above the limit of 200,000"):
            trackfit.read(Endless(start, unit))
        assert tracemalloc.get_traced_memory()[1] < 5 * limits.MB
    finally:
        tracemalloc.stop()
