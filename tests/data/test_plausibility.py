"""Data that are given in one form and taken in another."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import trackfit
from trackfit import Histograms, InputError, Tracks

RNG = np.random.default_rng(3)
LENGTHS = RNG.geometric(0.22, 300)
FRAME = pd.DataFrame({"kind": ["blob", "gap"] * 150, "length": LENGTHS})
GAPS = FRAME[FRAME.kind == "gap"]["length"]
CELLS = np.repeat(np.arange(300) % 2, LENGTHS)[:1200].reshape(3, 400)


@pytest.mark.parametrize(
    "lengths",
    [GAPS, GAPS.rename(None), LENGTHS, LENGTHS.tolist(), sorted(LENGTHS), sorted(LENGTHS)[::-1]],
    ids=["column", "unnamed column", "array", "list", "rising", "falling"],
)
def test_lengths_given_as_counts_are_noted(lengths):
    (note,) = Histograms(gaps=lengths).notes
    assert "Histograms(gaps=collections.Counter(lengths))" in note
    assert Histograms(gaps=Counter(lengths)).gaps.total == len(lengths)


def test_lengths_that_cannot_be_counts_name_the_right_call():
    for lengths in (FRAME.length, LENGTHS * 0.1):
        with pytest.raises(InputError, match="Counter"):
            Histograms(blobs=lengths)


def test_lengths_given_to_read_as_counts_are_noted():
    assert "value_counts()" in trackfit.read(gaps=GAPS.rename("gap"), h=1).notes[0]
    assert trackfit.read(gaps=GAPS, h=1) == Histograms(gaps=Counter(GAPS), h=1)


def test_true_counts_get_no_note():
    rng = np.random.default_rng(1)
    for runs in (20, 200, 20_000):
        for lengths in (
            rng.geometric(0.2, runs),
            rng.geometric(0.02, runs),
            rng.poisson(6, runs) + 1,
        ):
            series = pd.Series(lengths, name="length")
            forms = [np.bincount(lengths)[1:], series.value_counts(), pd.Series(Counter(lengths))]
            assert [Histograms(blobs=form).notes for form in forms] == [()] * 3
    assert Histograms(blobs=[3, 2, 900, 25, 22, 24, 18, 9, 7, 4, 2, 1]).notes == ()


def test_bincount_is_noted():
    counts = np.bincount(LENGTHS)
    assert "np.bincount(lengths)[1:]" in Histograms(gaps=counts).notes[0]
    assert Histograms(gaps=counts[1:]).notes == ()
    assert Histograms(gaps=[0, 2, 1]).notes == ()  # so few may lack length 1 by chance
    after_closing = np.bincount(LENGTHS + 2)
    assert Histograms(gaps=after_closing[1:], close=2).notes == ()
    assert "bincount" in Histograms(gaps=after_closing, close=2).notes[0]


def test_a_track_in_each_column_is_noted(tmp_path):
    frame = pd.DataFrame(CELLS.T, columns=["A", "B", "C"])
    frame.to_csv(tmp_path / "cells.csv", index=False)
    with pytest.raises(InputError, match="transpose"):
        trackfit.read(tmp_path / "cells.csv")
    frame.to_csv(tmp_path / "cells.csv", index=False, header=False)
    np.save(tmp_path / "cells.npy", CELLS.T)
    sources = [frame, tmp_path / "cells.csv", tmp_path / "cells.npy"]
    read = [trackfit.read(source, h=1) for source in sources]
    for tracks in [Tracks(frame), Tracks(CELLS.T), Tracks(CELLS[:1].T), *read]:
        assert "transpose" in tracks.notes[-1]
    again = Tracks(CELLS.T, notes=Tracks(CELLS.T).notes)
    assert len(again.notes) == 1


def test_many_short_tracks_and_rescans_get_no_note():
    short = CELLS.reshape(-1, 10)
    for cells in (short, np.repeat(short, 3, axis=0), RNG.integers(0, 2, (400, 5))):
        assert Tracks(cells).notes == ()


def test_a_dict_of_tracks_is_not_read_by_its_keys():
    with pytest.raises(InputError, match="names=list"):
        Tracks({"10": "0110", "11": "0100"})
