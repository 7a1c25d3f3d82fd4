"""`measure` on scans with false streamers, or with a solid track among them."""

import numpy as np
import pytest

import trackfit
from trackfit import laws
from trackfit.diagnostics.measure.selection import Choices, one_cell_fraction

MODEL = trackfit.TrackModel(0.25, laws.Gamma(4.0, 0.4), h=1, s=0.5)


@pytest.mark.parametrize("close", [0, 2])
def test_the_share_is_that_of_the_cells_that_were_darkened(close):
    cells = trackfit.TrackModel(0.1, laws.Fixed(5), h=1, s=0.5).simulate(400, 1000, seed=1).cells
    specks = np.random.default_rng(1).random(cells.shape) < 1 - np.exp(-0.02)
    assert one_cell_fraction(trackfit.Tracks(cells), close, 0.1) == 0
    speckled = trackfit.Tracks(cells | specks, close=close)
    for data in (speckled, speckled.histograms()):
        assert one_cell_fraction(data, close, 0.12) == pytest.approx(0.02 / 0.12, rel=0.1)


def test_the_error_covers_the_streamers_that_noise_adds():
    noisy = MODEL.simulate(60, 500, seed=5, noise=0.25)
    found = trackfit.measure(noisy, ["gamma"], fixed={"s": 0.5}, arrivals="poisson", toys=19)
    assert found.acceptable
    assert 4 * found.statistical < found.g - MODEL.g < found.total
    assert "false streamers" in found.verdict


def test_a_solid_track_that_is_kept_is_refused_unless_it_is_left_out_or_the_arrivals_are_named():
    tracks = trackfit.Tracks([*MODEL.simulate(6, 300, seed=1).lines(), "1" * 500], h=1)
    with pytest.raises(trackfit.InputError, match=r"500 cells.*longer"):
        trackfit.measure(tracks, exclude=[])
    for options in ({"blob_range": (1, 400)}, {"arrivals": "poisson"}):
        Choices(tracks, {"gamma": "gamma"}, options).refuse_lone_blob()


def test_measure_makes_no_cut_that_leaves_all_of_g_as_possible_noise():
    """Nearly all streamers darken one cell, and half of the gaps of one cell are lost."""
    cells = np.random.default_rng(1).random((30, 500)) < 0.25
    cells[:, 1:-1:2] |= cells[:, :-2:2] & cells[:, 2::2]
    options = {
        "fixed": {"s": 0.5, "mean": 1},
        "scanner": "ideal",
        "arrivals": "poisson",
        "toys": 19,
    }
    asked = trackfit.measure(trackfit.Tracks(cells), ["fixed"], close=1, **options)
    assert asked.acceptable
    assert asked.total > asked.g
    assert not trackfit.measure(trackfit.Tracks(cells), ["fixed"], **options).acceptable


def test_the_error_of_the_sizes_covers_the_short_blobs_that_noise_adds():
    noisy = MODEL.simulate(180, 500, seed=1, spot=1.0, noise=0.15)
    found = trackfit.measure(noisy, ["gamma"], fixed={"s": 0.5}, arrivals="poisson", toys=19)
    cv = found.quantities.loc["cv"]
    assert 3 * cv.statistical < cv.value - MODEL.law.cv < 2 * cv.total
