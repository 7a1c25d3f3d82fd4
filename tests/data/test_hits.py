import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trackfit.base.errors import InputError
from trackfit.data.hits import Hits

TABLE = {"track": ["b", "a", "b", "a", "c"], "x": [1, 2, 3, 4, 5], "y": [9, 8, 7, 6, 5]}


def test_rows_are_grouped_by_track_in_the_order_of_their_first_rows():
    hits = Hits(pd.DataFrame(TABLE | {"charge": 1.5}), "55um")
    assert hits.names == ("b", "a", "c")
    assert hits.offsets.tolist() == [0, 2, 4, 5]
    assert (hits.x.tolist(), hits.y.tolist()) == ([1, 3, 2, 4, 5], [9, 7, 8, 6, 5])
    assert (hits.h, hits.unit, len(hits)) == (55, "um", 3)
    assert hits == Hits(TABLE, 55, unit="um")


def test_a_track_is_sorted_by_chip():
    hits = Hits(TABLE | {"chip": [10, 2, 2, 2, 10]}, 1)
    assert hits.chips == ("2", "10")
    assert (hits.x.tolist(), hits.chip.tolist()) == ([3, 1, 2, 4, 5], [0, 1, 0, 0, 1])
    assert "2 chips" in hits.describe()


def test_selection_keeps_names_and_dips():
    hits = Hits(TABLE, 1, dip=[10, 20, 30])
    picked = hits[[2, 0]]
    assert (picked.names, picked.x.tolist()) == (("c", "b"), [5, 1, 3])
    assert picked.dip.tolist() == [30, 10]
    assert hits[-1] == hits[2:] == hits[np.array([False, False, True])]
    assert hits != Hits(TABLE, 1)
    for index, cause in (("a", "by position"), (slice(0), "no tracks")):
        with pytest.raises(InputError, match=cause):
            hits[index]


def test_hits_are_immutable_and_leave_the_input_alone():
    x = np.array(TABLE["x"], np.int32)
    hits = Hits({"track": np.zeros(5), "x": x, "y": x}, 1)
    x[0] = 99
    assert (hits.x[0], hits.names) == (1, ("0",))
    with pytest.raises(ValueError, match="read-only"):
        hits.x[0] = 3
    with pytest.raises(AttributeError):
        hits.h = 2
    assert pickle.loads(pickle.dumps(hits)) == hits


def test_the_card_shows_the_first_tracks_and_the_notes():
    text = str(Hits({"track": range(7), "x": range(7), "y": [3] * 7}, 1, notes=["a remark"]))
    assert all(part in text for part in ("7 tracks, 7 hits", "3 to 3", "2 tracks", "a remark"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"x": [1, 2.5, 3, 4, 5]}, "x is 2.5 in row 2 .* not a pixel"),
        ({"x": [1, 2, "left", 4, 5]}, "x is left in row 3"),
        ({"y": [1, 2, 3, np.inf, 5]}, "y is inf in row 4"),
        ({"y": [1, 2, 3, 4, 2**40]}, "row 5 .* not a pixel"),
        ({"y": [1, np.nan, 3, 4, 5]}, "y is missing in row 2"),
        ({"y": pd.array([1, 2, None, 4, 5], "Int64")}, "y is missing in row 3"),
        ({"y": np.ma.masked_equal([1, 2, 3, 4, 5], 4)}, "y is missing in row 4"),
        ({"track": ["a", None, "b", "b", "b"]}, "track is missing in row 2"),
        ({"chip": [0, 0, 0, 0, np.nan]}, "chip is missing in row 5"),
        ({"x": [1, 2]}, "one length"),
        ({"x": [[1], [1, 2], [3], [4], [5]]}, "a row for each hit"),
        ({"x": pd.Series([[1], [1, 2], [3], [4], [5]])}, "a row for each hit"),
        ({"track": [], "x": [], "y": []}, "no hits"),
    ],
)
def test_bad_columns_are_refused_with_their_place(change, cause):
    with pytest.raises(InputError, match=cause):
        Hits(TABLE | change, 1)


@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        (TABLE, {}, "side of a pixel"),
        (TABLE, {"pitch": -1}, "the pitch is -1"),
        ({"event": [1], "x": [1], "y": [1]}, {"pitch": 1}, "no column 'track', only event, x, y"),
        ([[1, 2, 3]], {"pitch": 1}, "give a DataFrame"),
        (TABLE, {"pitch": 1, "dip": [1, 2]}, "3 tracks"),
        (TABLE, {"pitch": 1, "dip": [0, 90, 0]}, "track a is 90"),
        (TABLE, {"pitch": 1, "dip": np.nan}, "between -90 and 90"),
    ],
)
def test_bad_arguments_are_refused(frame, options, cause):
    with pytest.raises(InputError, match=cause):
        Hits(frame, **options)


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.lists(st.tuples(*[st.integers(-3, 3)] * 4), min_size=1, max_size=30))
def test_no_hit_is_lost_or_moved_to_another_track(rows):
    names = ("track", "x", "y", "chip")
    table = Hits(dict(zip(names, np.array(rows).T, strict=True)), 1).columns()
    assert sorted(zip(*(table[name].astype(int) for name in names), strict=True)) == sorted(rows)


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_labelled_dips_go_to_the_tracks_of_those_names(form):
    table = {"track": [10, 2, 7], "x": [1, 2, 3], "y": [1, 2, 3]}
    assert Hits(table, 1, dip=form({2: 20, 7: 30, 10: 10, 11: 0})).dip.tolist() == [10, 20, 30]
    with pytest.raises(InputError, match="labels of dip"):
        Hits(table, 1, dip=form({0: 10, 1: 20, 2: 30}))


@pytest.mark.parametrize("name", ["run", "event", "chip_id", "dip"])
def test_an_ignored_column_that_would_change_g_is_noted(name):
    table = {"track": [1, 1], "x": [1, 2], "y": [1, 2], "tot": [5, 6]}
    assert not Hits(table, 1).notes
    (note,) = Hits(table | {name: [0, 1]}, 1).notes
    assert repr(name) in note
