"""A rejected fit names the mistake in its data, and none where the model is at fault."""

import numpy as np
import pytest

import trackfit
from tests.examples import MODEL, S
from trackfit import Histograms, TrackModel, Tracks, laws

TRACKS = MODEL.simulate(30, 400, seed=1)
COUNTS = TRACKS.histograms()
WIDE = TrackModel(0.2, laws.LogNormal(3, 0.7), 1, 0.2)
LIKE_GAPS = TrackModel(0.3, laws.Exponential(2.0), 1, 0.2)  # its blobs are nearly geometric


def table(blobs=COUNTS.blobs, gaps=COUNTS.gaps):
    return Histograms(blobs, gaps, h=1, track_cells=400)


def between(bins, first, last):
    return {label: count for label, count in bins.to_dict().items() if first <= int(label) <= last}


def mistakes(data, law="gamma"):
    fit = trackfit.fit(data, law, fixed=S)
    trackfit.goodness_of_fit(fit, toys=19)
    assert fit.gof.is_poor
    return [warning for warning in fit.warnings if warning.code == "likely-mistake"]


@pytest.mark.parametrize(
    ("data", "law", "words"),
    [
        (table(COUNTS.gaps, COUNTS.blobs), "gamma", "columns may be swapped"),
        (table(COUNTS.gaps, COUNTS.blobs), "exponential", "columns may be swapped"),
        (Tracks(~TRACKS.cells), "gamma", "0 and 1 may be inverted"),
        (Tracks(~WIDE.simulate(60, 400, seed=1).cells), "gamma", "0 and 1 may be inverted"),
        (
            table(blobs=between(COUNTS.blobs, 1, 12)),
            "gamma",
            "'13+', or fit with blob_range=(1, 12)",
        ),
        (table(gaps=between(COUNTS.gaps, 3, 400)), "gamma", "(--gap-range 3:)"),
        (
            {"a": COUNTS, "b": table(COUNTS.gaps, COUNTS.blobs)},
            "gamma",
            "Sample b: The blob and gap",
        ),
    ],
)
def test_a_mistake_is_named(data, law, words):
    (named,) = mistakes(data, law)
    assert words in named


@pytest.mark.parametrize(
    ("data", "law"),
    [
        (COUNTS, "exponential"),
        # No blob is short, and that is the doing of the sizes.
        (TrackModel(0.1, laws.Gamma(8, 0.1), 1, 0.2).simulate(30, 400, seed=1), "exponential"),
        (MODEL.simulate(30, 400, seed=1, spot=1.0).histograms(), "gamma"),
        (LIKE_GAPS.simulate(60, 400, seed=1, dropouts=0.05), "gamma"),
        (Tracks(np.vstack([TRACKS.cells, LIKE_GAPS.simulate(30, 400, seed=2).cells])), "gamma"),
    ],
    ids=["wrong law", "narrow sizes", "blur", "dropouts", "mixed beam"],
)
def test_a_fault_of_the_model_is_not_blamed_on_the_data(data, law):
    assert not mistakes(data, law)


def test_a_comparison_and_a_measurement_name_it_too():
    swapped = table(COUNTS.gaps, COUNTS.blobs)
    options = {"fixed": S, "toys": 19, "arrivals": "poisson"}
    compared = trackfit.compare(swapped, ["gamma"], **options)
    measured = trackfit.measure(swapped, ["gamma"], **options)
    assert measured.best.scanner == "blurred"  # which fits, with g = 0.15 for 0.25
    assert not measured.acceptable
    assert measured.verdict.startswith("Blobs and gaps seem to have been exchanged")
    for result in (compared, measured):
        assert "likely-mistake" in [warning.code for warning in result.warnings]
