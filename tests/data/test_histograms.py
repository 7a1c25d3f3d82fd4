"""Histograms and their bins."""

import numpy as np
import pandas as pd
import pytest

from trackfit import Histograms, InputError
from trackfit.data.bins import MAX_RUN, span


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        (7, (7, 7)),
        (np.float64(7), (7, 7)),
        ("3-5", (3, 5)),
        ("6+", (6, None)),
        (">=6", (6, None)),
        (">5", (6, None)),
    ],
)
def test_labels(label, expected):
    assert span(label, "gaps") == expected


def test_every_form_of_counts_gives_the_same_bins():
    forms = [
        [3, 0, 1],
        np.array([3.0, 0, 1, 0]),
        {3: 1, "1": 3, "9+": 0},
        pd.Series([1, 3], index=[3, 1]),
    ]
    for form in forms:
        bins = Histograms(form).blobs
        assert (bins.lower.tolist(), bins.counts.tolist()) == ([1, 2, 3, 4], [3, 0, 1, 0])


def test_wide_and_open_bins():
    bins = Histograms(gaps={"7+": 4, 1: 30, "3-5": 15}).gaps
    assert (bins.lower.tolist(), bins.counts.tolist(), bins.total) == (
        [1, 2, 3, 6, 7],
        [30, 0, 15, 0, 4],
        49,
    )
    assert bins.to_dict() == {"1": 30, "3-5": 15, "7+": 4}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blobs": [1, 0.5]}, "length 2: the count is 0.5"),
        ({"blobs": {4: -1}}, "length 4: the count is -1"),
        ({"blobs": [np.nan]}, "nan"),
        ({"blobs": ["many"]}, "not all numbers"),
        ({"blobs": [[1, 2]]}, "2 dimensions"),
        ({"blobs": np.ma.masked_equal([1, 2], 2)}, "masked"),
        ({"blobs": [0], "gaps": []}, "no runs"),
        ({"gaps": {0: 1}}, "below 1"),
        ({"gaps": {1.5: 1}}, "not a run length"),
        ({"gaps": {"5-3": 1}}, "backwards"),
        ({"gaps": {"3+": 1, 4: 1}}, "overlaps"),
        ({"gaps": {MAX_RUN + 1: 1}}, "above the limit"),
        ({"gaps": {9: 1}, "track_cells": 10}, "does not fit"),
        ({"gaps": [1], "h": 0}, "above 0"),
        ({"gaps": [1], "unit": "mm"}, "without h"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        Histograms(**options)


def test_immutable_and_independent_of_the_given_array():
    counts = np.array([3, 1])
    data = Histograms(counts, h=0.1, notes=["read somehow"])
    counts[0] = 9
    assert data == Histograms([3, 1], h=0.1)
    assert data != Histograms([3, 1], h=0.2)
    with pytest.raises(ValueError, match="read-only"):
        data.blobs.counts[0] = 9
    with pytest.raises(AttributeError):
        data.h = 2
