"""Pixel hits are read from every source alike, streamed in whole tracks, and written back."""

import gzip
import io

import awkward as ak
import numpy as np
import pandas as pd
import pytest
import uproot
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import trackfit
from trackfit import InputError
from trackfit.data.hits import Hits
from trackfit.io import hits as reader
from trackfit.io import limits
from trackfit.io.reading import read_samples, stream

FLAT = {"track": [0, 0, 1], "x": [3, 1200, 4], "y": [5, 6, 80]}
LISTS = {"x": [[3, 1200], [4]], "y": [[5, 6], [80]]}
HITS = Hits(FLAT, "55um")
ROWS = "0,3,5\n0,1200,6\n1,4,80\n"
TEXT = "track,x,y\n" + ROWS


def read(content, pitch="55um", **options):
    data = content.encode() if isinstance(content, str) else content
    return trackfit.read(io.BytesIO(data), pitch=pitch, **options)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace(",", ";").encode("utf-16"),
        gzip.compress(TEXT.encode(), mtime=0),
        "Hits of run 7\n\nTrack ID,x [px],y [px]\n" + ROWS + ",,\n",
        "trackID,col,row\n-,px,px\n" + ROWS,
        "# track,x,y\n" + ROWS.replace(",", "  "),
        "row,track,y,x\n1,0,5,3\n2,0,6,1200\n3,1,80,4\n",
        "track,x_mm,y_mm,col,row\n0,.1,.2,3,5\n0,.1,.2,1200,6\n1,.1,.2,4,80\n",
        'track,x,y\n0.0,3.0,5\n0.0,"1,200",6\n1.0,4.0,80\n',
        "track,x,y\n0,3,5\n0,1200,6\n# more\ntrack,x,y\n1,4,80\n",
    ],
)
def test_forms_of_text(content):
    assert read(content) == HITS
    assert read(content).notes == ()


def test_columns_are_named():
    assert read(ROWS, columns="track,x,y") == HITS
    assert read("n,u,v\n" + ROWS, columns="track,x,y") == HITS
    assert read("# pitch = 55 um\nn,u,v\n" + ROWS, None, columns="track=n,x=u,y=v") == HITS


def test_a_comment_gives_the_pitch_of_hits_only():
    assert read("# pitch = 55 um\n" + TEXT, None) == HITS
    overridden = read("# pitch = 55 um\n" + TEXT, "0.1mm")
    assert (overridden.h, overridden.unit, len(overridden.notes)) == (100, "um", 1)
    assert read("# pitch = 3 mm\n# h = 2 mm\n0011100\n", None).h == 2


def test_names_stay_text():
    for names in (("1.1", "1.10"), ("7", "007"), *(("a" * n + "1", "a" * n) for n in (16, 64))):
        assert read("track,x,y\n" + "".join(f"{name},1,2\n" for name in names)).names == names


@pytest.mark.parametrize("zero", ["０", "0\u00ad", "\u202a0\u202c", "\u00a00", "0E+00", "0.00e+00"])
def test_a_name_is_one_however_it_is_encoded(zero):
    text = f"track,x,y,chip\n{zero},3,5,0\n0,1200,6,{zero}\n1,4,80,0\n"
    frame = pd.read_csv(io.StringIO(text), dtype=str)
    for hits in (read(text), trackfit.read(frame, pitch="55um")):
        assert hits == Hits(FLAT | {"chip": [0, 0, 0]}, "55um")
        assert hits.notes == ()


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ("about 0,1,1,0\n0,2,2,0\n", "line 2, column 'track': 'about 0' is not a whole number"),
        ("0,1,1,1\n0,2,2,l\n", "line 3, column 'chip': 'l' is not a whole number"),
        ("T1,1,1,0\nt1,2,2,0\n", "line 3, column 'track': 't1' is almost 'T1'"),
        ("-1,1,1,0\n0,2,2,0\n", "Track -1"),
    ],
)
def test_a_name_that_may_be_mistyped_is_noted(rows, note):
    text = "track,x,y,chip\n" + rows
    *_, last_part = stream(io.StringIO(text), pitch="55um")
    assert last_part.notes == read(text).notes
    (found,) = last_part.notes
    assert note in found


def test_track_numbers_may_start_again_in_each_event():
    assert read("event,track,x,y\n7,0,1,2\n8,0,3,4\n").names == ("7/0", "8/0")
    assert read("event,x,y\n" + ROWS) == HITS
    frame = pd.DataFrame(LISTS | {"track": [[0, 1], [0]]})
    assert trackfit.read(frame, pitch=1).names == ("0/0", "0/1", "1/0")


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (TEXT + "1,2.5,3\n", {}, "line 5, column 'x'.*not a pixel"),
        (TEXT + "1,1.000,3\n", {}, "line 5.*decimal"),
        (TEXT + "1,4294967297,3\n", {}, "line 5.*not a pixel"),
        (TEXT + "1,2,\n", {}, "line 5, column 'y'.*missing"),
        (TEXT + "NaN,2,3\n", {}, "line 5, column 'track'.*missing"),
        (TEXT + "inf,2,3\n", {}, "line 5, column 'track'.*missing"),
        (TEXT + "1.23457e+06,2,3\n", {}, "line 5, column 'track'.*lost its last digits"),
        (TEXT + "Total,2,3\n", {}, "line 5, column 'track'.*total"),
        (TEXT + "1,2,3,4\n", {}, "line 5 has 4 cells"),
        ("track,x,y,tot\n1,2,3,4\n1,3,4\n", {}, "line 3 has 3 cells"),
        ("track,x,tot\n" + ROWS, {}, "no column 'y'"),
        ("x,y,tot\n" + ROWS, {}, "no column 'track'"),
        ("track,x [mm],y\n" + ROWS, {}, "in mm"),
        ("track,x,y\n,um,um\n" + ROWS, {}, "in um"),
        ("track,x,y,col,row\n1,2,3,4,5\n", {}, "two pairs"),
        ("sample,track,x,y\na,1,2,3\nb,1,2,3\n", {}, "several samples"),
        ("# pitch = 50 um x 250 um\n" + TEXT, {"pitch": None}, "square"),
        (TEXT, {"pitch": None}, "--pitch"),
        (TEXT, {"pitch": None, "h": 1}, "--pitch"),
        (TEXT, {"pitch": "wide"}, "--pitch"),
        (TEXT, {"h": 1}, "--h"),
        (TEXT, {"track_cells": 9}, "track_cells"),
        ("T1 0011100\nT2 0100110\n", {}, "raw scans"),
        (b"\x89HDF\r\n", {}, "h5py"),
    ],
)
def test_bad_input(content, options, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **options)


@pytest.mark.parametrize("columns", [FLAT, LISTS])
def test_frames_parquet_and_root(columns, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_BATCH_HITS", 0)
    frame = pd.DataFrame(columns)
    frame.to_parquet(tmp_path / "a.parquet")
    arrays = {name: ak.Array(column) for name, column in columns.items()}
    with uproot.recreate(tmp_path / "a.root") as file:
        file.mktree("tree", {name: array.type.content for name, array in arrays.items()})
        file["tree"].extend(arrays)
        file.mkrntuple("tuple", arrays)
    files = [tmp_path / name for name in ("a.parquet", "a.root:tree", "a.root:tuple")]
    for source in (frame, columns, *files):
        assert trackfit.read(source, pitch="55um") == HITS
        assert list(stream(source, pitch="55um")) == [HITS[0], HITS[1]]
        with pytest.raises(InputError, match="--pitch"):
            trackfit.read(source)
    assert read_samples(files, pitch="55um") == dict.fromkeys(["a", "tree", "tuple"], HITS)
    with pytest.raises(InputError, match="several trees"):
        trackfit.read(tmp_path / "a.root", pitch=1)


def test_a_sheet_and_an_index(tmp_path):
    frame = pd.DataFrame(FLAT).set_index("track")
    frame.to_excel(tmp_path / "a.xlsx")
    assert trackfit.read(tmp_path / "a.xlsx", pitch="55um") == HITS
    assert trackfit.read(frame, pitch="55um") == HITS


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"y": [[5], [6, 80]]}, "row 1, column 'y'"),
        ({"y": [[5, 6], [None]]}, "row 2, column 'y'.*missing"),
        ({"track": [4, 4]}, "several lists"),
    ],
)
def test_bad_lists(change, cause):
    with pytest.raises(InputError, match=cause):
        trackfit.read(pd.DataFrame(LISTS | change), pitch=1)


def test_a_stream_keeps_tracks_whole(monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 200)
    text = "track,x,y\n" + "".join(f"{row // 30},{row},7\n" for row in range(150))
    parts = list(stream(io.StringIO(text + "# warning: late\n"), pitch=1))
    assert [np.diff(part.offsets).tolist() for part in parts] == [[30]] * 5
    assert np.concatenate([part.x for part in parts]).tolist() == list(range(150))
    assert parts[-1].notes == ("late",)
    with pytest.raises(InputError, match="'0' are not adjacent"):
        list(stream(io.StringIO(text + "0,1,1\n"), pitch=1))
    assert "not adjacent" in read(text + "0,1,1\n").notes[0]
    with pytest.raises(InputError, match="line 152"):
        read(text + "4,a,1\n")


def test_writing(tmp_path):
    hits = Hits(FLAT | {"track": ["=A1", "=A1", "b"], "chip": [2, 10, 2]}, "55um")
    trackfit.write(hits, tmp_path / "a.csv.gz", comments=["pitch = 3"])
    text = gzip.decompress((tmp_path / "a.csv.gz").read_bytes()).decode()
    assert text.startswith("# pitch = 55 um\n# note: pitch = 3\ntrack,x,y,chip\n'")
    assert trackfit.read(tmp_path / "a.csv.gz") == hits


NAMES = st.text(st.characters(exclude_characters="\0"), max_size=5) | st.sampled_from(
    ["nan", "1.0", "007", "-1", "Total", "track", "#1"]
)
PIXELS = st.integers(-500_000, 500_000)


@seed(1)
@settings(max_examples=60, deadline=None, database=None)
@given(
    rows=st.lists(st.tuples(NAMES, PIXELS, PIXELS, st.integers(0, 12)), min_size=1, max_size=6),
    pitch=st.floats(1e-6, 1e4),
    unit=st.sampled_from(["", "cm", "um", "pads"]),
)
def test_round_trip(tmp_path_factory, rows, pitch, unit):
    columns = dict(zip(("track", "x", "y", "chip"), zip(*rows, strict=True), strict=True))
    hits = Hits(columns, pitch, unit=unit)
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    trackfit.write(hits, path)
    assert trackfit.read(path) == hits
