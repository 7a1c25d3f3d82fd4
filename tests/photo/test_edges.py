import numpy as np
import pytest
from scipy.special import ndtr

import trackfit
from trackfit.photo.gaps import dark_cells, gaps_to_close

BLUR = 8.0  # the standard deviation, in pixels; so large that a pixel is a small error
EDGE = BLUR * np.sqrt(2 * np.pi)  # the length in which a blurred step rises


def blurred(bubbles, pixels, blur=BLUR):
    """Return the level of bubbles that add, each given by its two ends."""
    x = np.arange(pixels)
    return sum(ndtr((x - start) / blur) - ndtr((x - end) / blur) for start, end in bubbles)


def cut(level, threshold=0.5, edge=EDGE):
    return dark_cells(level, np.ones(level.size, bool), threshold, edge)


def test_a_short_gap_gets_back_the_length_that_the_skirts_took():
    others = [(start, start + 100) for start in range(400, 2000, 200)]
    level = blurred([(50, 150), (162, 262), *others], 2100)
    assert (level[100:200] <= 0.5).sum() <= 8
    assert (~cut(level)[100:200]).sum() == pytest.approx(12, abs=1)


def test_two_bubbles_in_one_place_lose_most_of_their_extra_length():
    singles = [(start, start + 100) for start in range(100, 1000, 200)]
    level = blurred([*singles, singles[0]], 1100)
    extra = (level[:250] > 0.5).sum() - 100
    assert extra > 9
    assert abs(cut(level)[:250].sum() - 100) < extra / 3
    assert cut(level)[250:450].sum() == pytest.approx(100, abs=1)


@pytest.mark.parametrize("value", [0.0, 1.0])
def test_a_track_without_an_edge_stays_as_it_is(value):
    assert cut(np.full(50, value)).tolist() == [bool(value)] * 50


def test_an_edge_at_a_mask_or_an_end_does_not_move():
    level = blurred([(100, 200), (100, 200), (400, 500), (600, 700)], 800)
    readable = abs(np.arange(800) - 300) > 20
    dark = dark_cells(level, readable, 0.5, EDGE)
    assert not dark[[0, 279, 321, 799]].any()


def test_a_fit_of_the_corrected_blobs_is_nearer_to_the_truth():
    g, size, blur, pixels = 0.125, 8, 1.5, 400_000
    rng = np.random.default_rng(0)
    starts = rng.uniform(0, pixels - 40, rng.poisson(g * pixels))
    near = starts.astype(int)[:, None] + np.arange(-8, 18)
    distance = near - starts[:, None]
    shapes = ndtr(distance / blur) - ndtr((distance - size) / blur)
    level = np.bincount(near.ravel().clip(0), shapes.ravel())
    edge = blur * np.sqrt(2 * np.pi)

    def bias(cells):
        tracks = trackfit.Tracks([cells], h=1, close=gaps_to_close(edge))
        return trackfit.fit(tracks, fixed={"s": 0.5}).values["g"] * pixels / starts.size - 1

    assert abs(bias(cut(level, 0.4, edge))) < 0.02 < bias(level > 0.4)
