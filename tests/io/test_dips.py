"""Dips in files of scans and of hits, and as an option."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trackfit
from trackfit import Hits, InputError, Tracks
from trackfit.data.hits import joined
from trackfit.io import limits
from trackfit.io.reading import stream
from trackfit.report.provenance import Checksum

ANGLES = st.floats(-90, 90, exclude_min=True, exclude_max=True)
HITS = "# pitch = 55 um\ntrack,x,y,{}\nb,1,2,{}\na,3,4,10\nb,5,6,{}\n"


def read(text, **options):
    return trackfit.read(io.StringIO(text), **options)


@settings(max_examples=40, deadline=None)
@given(
    st.lists(
        st.tuples(st.text("01?", min_size=1), st.sampled_from(["T1", "dip=3", "a#"]), ANGLES),
        min_size=1,
        max_size=4,
    ),
    st.booleans(),
)
def test_dips_are_written_beside_the_cells_and_read_back(tmp_path_factory, rows, are_named):
    """Release d6fefc4 refuses such a line, where it would pass over a comment."""
    cells, names, dips = zip(*rows, strict=True)
    tracks = Tracks(cells, "2mm", names=names if are_named else None, dip=dips)
    path = tmp_path_factory.getbasetemp() / "dips.txt"
    trackfit.write(tracks, path)
    assert trackfit.read(path) == tracks
    assert all(" dip=" in line for line in path.read_text().splitlines()[1:])


@pytest.mark.parametrize(
    "text",
    [
        "T1 0011 dip=12.5\nT2 0110 dip=12.5 # steep\n",
        "T1;0;0;1;1;dip=12,5\nT2;0;1;1;0;Dip = 12,5°;;\n",
        'T1,0011,"dip=12.5 deg"\nT2,0110,dip=12.5,\n',
        "dip=12.5 T1 0011\nT2 dip=12.5 0110\n",
    ],
)
def test_the_spellings_of_a_dip(text):
    tracks = read(text)
    assert (tracks.names, tracks.dip.tolist()) == (("T1", "T2"), [12.5, 12.5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0011 dip=10\n0110\n", "line 2: some tracks have a dip"),
        ("0011\n0110 dip=10\n", "line 2: some tracks have a dip"),
        ("0011 dip=10\n0110 dip=90\n", "line 2: the dip is '90'"),
        ("0011 dip=\n", "line 1: the dip is"),
        (HITS.format("dip", 20, 21), "track 'b' differ"),
        (HITS.format("dip", 20, ""), "line 5, column 'dip'"),
        (HITS.format("dip", 20, "steep"), "line 5, column 'dip'"),
        (HITS.format("dip_rad", 1, 1), "radians"),
        (HITS.format("dip\n-,px,px,rad", 1, 1), "line 3.*radians"),
    ],
)
def test_a_dip_that_cannot_be_used_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "0011 # dip=5\n",
        "# dip = 0.5 rad\n0011\n",
        "# h = 1, dip = 12.5 degrees\nT1 0011\n",
        "Second plate, dip=12.5\nT1 0011\nT2 0110\n",
        "# dip = 5\nlength,gaps\n1,30\n2,20\n",
    ],
)
def test_a_dip_in_a_comment_is_only_noted_so_that_released_files_keep_their_meaning(text):
    data = read(text)
    assert getattr(data, "dip", None) is None
    assert any("line 1: a dip in a comment is not used" in note for note in data.notes)


def test_histograms_cannot_be_given_a_dip():
    with pytest.raises(InputError, match="histograms"):
        read("length,gaps\n1,30\n2,20\n", dip=5)


@pytest.mark.parametrize("text", ["b: 0011 dip=5\na: 0110 dip=6\n", HITS.format("dip", 5, 5)])
def test_the_option_overrides_the_file_and_says_so(text):
    data = read(text, dip={"a": 30, "b": 40})
    assert data.dip.tolist() == [40, 30]
    assert any("in place of the file's" in note for note in data.notes)


@pytest.mark.parametrize("heading", ["dip", "Dip angle [deg]", "dip_deg"])
def test_a_column_gives_the_dips_of_hits(heading, tmp_path):
    text = HITS.format(heading, 20.125, 20.125)
    hits = read(text)
    assert dict(zip(hits.names, hits.dip, strict=True)) == {"b": 20.125, "a": 10}
    assert trackfit.read(pd.read_csv(io.StringIO(text), comment="#"), pitch="55um") == hits
    trackfit.write(hits, tmp_path / "hits.csv")
    assert trackfit.read(tmp_path / "hits.csv") == hits


def test_dips_stay_with_their_tracks_in_a_stream(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 256)
    dips = np.arange(80.0)
    tracks = Tracks(["0011010"] * 80, dip=dips)
    hits = Hits({"track": dips.repeat(3), "x": range(240), "y": range(240)}, 1, dip=dips)
    for data in (tracks, hits):
        trackfit.write(data, tmp_path / "data.txt")
        parts = list(stream(tmp_path / "data.txt"))
        assert len(parts) > 1
        assert np.concatenate([part.dip for part in parts]).tolist() == dips.tolist()
    assert joined(parts) == hits


def test_an_array_file_refuses_dips(tmp_path):
    with pytest.raises(InputError, match="dip"):
        trackfit.write(Tracks(["0011"], dip=5), tmp_path / "a.npy")


def test_the_checksum_covers_the_dips():
    def checksum(dip):
        found = Checksum()
        found.add(Tracks(["0011"], dip=dip))
        return str(found)

    assert len({checksum(None), checksum(5), checksum(6)}) == 3
