"""Rows that carry the tracks' names are paired by name, and all others by position."""

import numpy as np
import pandas as pd
import pytest

import trackfit
from tests.per_track.beams import LAW, S, beam
from trackfit import InputError, Tracks, identify, regress
from trackfit.per_track.pairing import paired_table

X = np.random.default_rng(0).uniform(0, 1, 60)
G = 0.15 * 2**X
UNNAMED = beam(G, 400)
NAMES = [f"t{number}" for number in range(len(X))]
NAMED = Tracks(UNNAMED.runs, 1.0, names=NAMES)
FRAME = pd.DataFrame({"track": NAMES, "x": X})


def three(names):
    return Tracks(["0110"] * 3, 1.0, names=names)


def test_sorted_covariates_give_the_slope_of_the_unsorted():
    expected = regress(UNNAMED, "x", {"x": X})
    assert expected.params["x"] == pytest.approx(np.log(2), abs=2 * expected.bse["x"])
    found = regress(NAMED, "x", FRAME.sort_values("x"))
    assert found.params["x"] == pytest.approx(expected.params["x"], rel=1e-9)
    assert not found.warnings


def test_a_sorted_table_of_ionization_is_paired_by_its_numbers():
    table = trackfit.ionization(UNNAMED, LAW, s=S).assign(x=X).sort_values("g")
    found = regress(UNNAMED, "x", table)
    assert found.params["x"] == pytest.approx(regress(UNNAMED, "x", {"x": X}).params["x"])
    assert [warning.code for warning in found.warnings] == ["paired-by-number"]
    assert found.warnings[0] in str(found.summary())


def test_hypotheses_are_paired_by_name():
    expected = identify(NAMED, {"own": G, "other": 0.1}, LAW, s=S)
    own = pd.Series(G, NAMES).sort_values()
    for hypotheses in [
        {"own": own, "other": 0.1},
        {"own": own.to_dict(), "other": pd.Series(0.1, NAMES)},
        {"track": own.index, "own": own.to_numpy(), "other": 0.1},
        pd.DataFrame({"own": own, "other": 0.1}),
        pd.DataFrame({"own": own, "other": 0.1}).reset_index(names="track"),
    ]:
        pd.testing.assert_frame_equal(identify(NAMED, hypotheses, LAW, s=S), expected)
    with pytest.raises(InputError, match="no row for the track"):
        identify(NAMED, {"own": own[1:], "other": 0.1}, LAW, s=S)
    with pytest.raises(InputError, match="'other' has none"):
        identify(NAMED, {"own": own, "other": G}, LAW, s=S)


def frame(index=None, **columns):
    """Return three rows whose x counts them."""
    return pd.DataFrame({"x": [0.5, 1.5, 2.5], **columns}, index=index)


@pytest.mark.parametrize(
    ("names", "given"),
    [
        ("abc", frame(["c", "a", "b"])),
        ("abc", frame(track=["c", "a", "b"])),
        ("abc", frame(["a", "b", "c"], Track=pd.Categorical(["c", "a", "b"]))),
        ("abc", frame([2, 0, 1], name=["c", "a", "b"])),
        ("abc", frame(pd.MultiIndex.from_arrays([[7, 7, 8], ["c", "a", "b"]]))),
        ("abc", {"x": {"c": 0.5, "a": 1.5, "b": 2.5}, "y": pd.Series(1, ["b", "c", "a"])}),
        ("abc", {"x": [0.5, 1.5, 2.5], "track": ["c", "a", "b"]}),
        ("123", frame([3, 1, 2])),
        ("120", frame(pd.RangeIndex(3, name="id"))),
        ("012", frame(track=[2.0, 0.0, 1.0])),
        (["07", "08", "09"], frame(track=[9, 7, 8])),
        (None, frame(pd.Index([3, 1, 2], name="track"))),
    ],
)
def test_names_are_found(names, given):
    table, _ = paired_table(given, three(names), "covariates")
    assert table.x.tolist() == [1.5, 2.5, 0.5]


@pytest.mark.parametrize(
    ("names", "given", "is_shuffled"),
    [
        ("abc", frame(), False),
        ("201", frame(), False),  # a default index names nothing
        ("123", frame([0, 2, 3]), False),  # left over from a filter
        ("abc", frame(["pion", "pion", "proton"]), False),
        ("abc", frame(track=[1, 2, 3]), False),
        ("aab", frame(track=["a", "a", "b"]), False),
        ("abc", frame(pd.date_range("2020-01-01", periods=3)), False),
        (None, frame(["c", "a", "b"]), False),
        (None, frame(track=[0, 1, 2]), False),
        (None, frame(track=[2, 5, 7]), False),  # as after tracks[mask]
        ("abc", frame([2, 0, 1]), True),  # as after tracks[order] and iloc[order]
        (None, frame([2, 0, 1]), True),
        (None, frame([3, 1, 2]), True),
    ],
)
def test_other_rows_stay_in_their_order(names, given, is_shuffled):
    table, warnings = paired_table(given, three(names), "covariates")
    assert table.x.tolist() == [0.5, 1.5, 2.5]
    assert [warning.code for warning in warnings] == ["paired-by-position"] * is_shuffled


def test_tracks_that_share_a_name_share_its_row():
    table, _ = paired_table({"x": {"b": 1, "a": 2}}, three("aba"), "covariates")
    assert table.x.tolist() == [2, 1, 2]


@pytest.mark.parametrize(
    ("names", "given", "message"),
    [
        ("abc", frame(["a", "b", "d"]), "no row for the track 'c', and no track for the row 'd'"),
        ("abc", frame(["A", "B", "C"]), r"no row for the track 'a' \(and 2 more\)"),
        ("abc", frame(track=["a", "b", "b"]), "several rows for 'b'"),
        ("abc", frame(track=["a", "b", None]), "no row for the track 'c'"),
        ("aab", frame(["a", "b", "c"]), "no track for the row 'c'"),
        ("123", frame(track=[0, 1, 2]), "no row for the track '3'"),
        ("012", frame([2, 0, 1]), "may or may not be"),
        ("123", frame(rank=[3, 1, 2]), "may or may not be"),
        ("abc", {"x": pd.Series([1, 2, 3], ["c", "a", "b"]), "y": [1, 2, 3]}, "'y' has none"),
    ],
)
def test_what_does_not_match_is_refused(names, given, message):
    with pytest.raises(InputError, match=message):
        paired_table(given, three(names), "covariates")
