"""Tracks and their run-length encoding."""

import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trackfit import InputError, Tracks
from trackfit.data.bins import MAX_RUN
from trackfit.data.runs import join


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.text("0011?", min_size=1, max_size=20), max_size=5))
def test_runs_agree_with_a_search_of_the_text(lines):
    lines = [*lines, "0110"]
    tracks, text = Tracks(lines), " ".join(lines)
    counted = tracks.histograms()
    assert counted.blobs.to_dict() == Counter(
        str(len(run)) for run in re.findall("(?<=0)1+(?=0)", text)
    )
    assert counted.gaps.to_dict() == Counter(
        str(len(run)) for run in re.findall("(?<=1)0+(?=1)", text)
    )
    assert tracks.runs.stretches().tolist() == [
        len(stretch) for stretch in re.findall("[01]+", text)
    ]
    assert list(tracks.lines()) == lines
    assert Tracks(tracks.cells) == tracks
    assert Tracks(join([Tracks([line]).runs for line in lines])) == tracks


def test_every_form_of_cells():
    cells = np.array([[0, 1, 1], [1, 0, 0]])
    bytes_of_255 = (cells * 255).astype(np.uint8).view(bool)
    for form in (
        cells,
        cells == 1,
        cells.tolist(),
        np.asfortranarray(cells * 1.0),
        bytes_of_255,
        iter(cells),
    ):
        assert Tracks(form) == Tracks(["011", "100"])
    assert Tracks(np.ma.masked_equal([[0, 7, 1]], 7)) == Tracks(["0?1"])


def test_selection_keeps_names_and_units():
    tracks = Tracks(["01", "110", "0"], 0.1, unit="mm", names="abc")
    assert tracks[[2, 0]] == Tracks(["0", "01"], 0.1, unit="mm", names="ca")
    assert tracks[1] == tracks[1:2] == tracks[np.array([False, True, False])]


def test_track_cells_is_set_only_for_equal_stretches():
    assert Tracks(["0110?0100", "1001"]).histograms().track_cells == 4
    assert Tracks(["0110", "10011"]).histograms().track_cells is None


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([[0, 1], [0, 2]], "track 2, cell 2: the value is 2"),
        (np.array([[0, np.nan]]), "cell 2: the value is nan"),
        (["01x"], "cell 3: the value is 'x'"),
        ([0, 1, 1], "single track in a list"),
        ("011", "single track in a list"),
        (["01", ""], "track 2 has no cells"),
        ([], "no tracks"),
        (["01", "1" * (MAX_RUN + 1)], "track 2: a run of 100,001 cells"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(cells, message):
    with pytest.raises(InputError, match=message):
        Tracks(cells)


def test_tracks_are_picked_by_name_with_their_dips():
    tracks = Tracks(["01", "110", "0"], names=["T1", "T2", "T3"], dip={"T3": 30, "T1": 10, "T2": 0})
    assert tracks["T3"] == tracks[2] == Tracks(["0"], names=["T3"], dip=30) != tracks[2].as_flat()
    assert tracks[["T3", "T1"]] == tracks[np.array(["T3", "T1"], object)] == tracks[[2, 0]]
    assert Tracks(["01", "110"])["2"] == Tracks(["110"])


ENDS = st.none() | st.integers(-12, 12)


@given(st.lists(st.text("01?", min_size=1), min_size=1), ENDS, ENDS)
def test_cells_are_cut_as_text_is(lines, first, end):
    expected = [line[first:end] for line in lines]
    if all(expected):
        assert Tracks(lines)[:, first:end] == Tracks(expected)
    else:
        with pytest.raises(InputError, match="none in this range"):
            Tracks(lines)[:, first:end]


@given(st.lists(st.text("01?", min_size=1), min_size=1), st.floats(0.1, 20))
def test_the_pieces_of_tracks_add_up_to_them(lines, cells):
    runs = Tracks(lines).runs
    owners, firsts, ends = runs.divided(np.full(len(lines), cells))
    pieces = list(Tracks(runs.cut(owners, firsts, ends)).lines())
    assert "".join(pieces) == "".join(lines)
    assert 1 <= min(map(len, pieces)) <= max(map(len, pieces)) <= cells + 1


@pytest.mark.parametrize(
    ("index", "cause"),
    [
        ("c", "no tracks are named 'c'"),
        ("a", "2 tracks are named"),
        (np.s_[:, ::2], "unbroken range"),
        (np.s_[:, 1], "unbroken range"),
        (np.s_[:, 0.5:], "whole numbers"),
    ],
)
def test_a_bad_selection_is_refused(index, cause):
    with pytest.raises(InputError, match=cause):
        Tracks(["01", "110", "0"], names="aab")[index]


@pytest.mark.parametrize(
    "dip", [[1], [1, 2, 3], np.nan, 90, "steep", {"1": 5}, np.ma.masked_all(2)]
)
def test_a_bad_dip_is_refused(dip):
    with pytest.raises(InputError, match="dip"):
        Tracks(["01", "110"], dip=dip)
