import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.special import ndtr

from tests.photo.pictures import gap_density
from trackfit import Tracks, fit
from trackfit.photo import threshold

SIZE, BLUR = 8, 1.3
CLOSED = 1.349 * BLUR  # two Gaussian edges this far apart sum to one half between them


def profile(load, cells, kind, seed=0):
    """Return the level along a track of bubbles of contrast 1, and their density."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(load / SIZE / 5, 5 * cells).astype(float)
    if kind == "gaussian":
        level = np.convolve(counts, 0.5 ** (2 * np.arange(-80, 81) / 5 / SIZE) ** 2, "same")
    else:
        level = np.convolve(counts, np.ones(5 * SIZE), "same")
        level = ndimage.gaussian_filter1d(
            level.clip(max=1) if kind == "opaque" else level, 5 * BLUR
        )
    return level[::5] + 0.03 * rng.normal(size=cells), counts.sum() / cells


@pytest.mark.parametrize("kind", ["opaque", "additive", "gaussian"])
@pytest.mark.parametrize("load", [0.3, 1, 2])
def test_the_contrast_is_that_of_one_bubble_at_any_density(kind, load):
    level, _ = profile(load, 4000, kind)
    found = threshold.bubble_contrast(40 * level, np.ones(level.size, bool), SIZE, 1.2)
    assert np.median(found) == pytest.approx(40, rel=0.15)


def test_a_solid_track_of_bubbles_that_add_is_not_cut_into_blobs():
    level, _ = profile(8, 1000, "additive")
    found = threshold.bubble_contrast(level, np.ones(level.size, bool), SIZE, 0.03)
    assert (level < 0.4 * np.median(level)).any()
    assert (level > 0.4 * found).all()


def test_a_string_of_beads_is_not_taken_for_bubbles_that_add():
    x = np.arange(600)
    level = (
        1
        - 0.7 * np.cos(np.pi * x / 9.3) ** 4 * np.sin(x / 50 + 1) ** 2
        - 0.3 * np.cos(np.pi * x / 9.3) ** 2
    )
    found = threshold.bubble_contrast(level, np.ones(x.size, bool), 7, 0.03)
    assert np.median(found) == pytest.approx(1, rel=0.15)


def test_the_contrast_is_followed_along_the_track():
    level, _ = profile(1, 4000, "opaque")
    true = np.linspace(20, 60, level.size)
    assert threshold.bubble_contrast(
        true * level, np.ones(level.size, bool), SIZE, 1
    ) == pytest.approx(true, rel=0.2)


def test_the_closed_length_is_measured():
    level, _ = profile(1, 4000, "opaque")
    lengths = threshold.closed_lengths(level, np.ones(level.size, bool), 0.5)
    assert np.median(lengths) == pytest.approx(CLOSED, rel=0.1)


@pytest.mark.parametrize("gap", [2.2, 3, 4, 7.5])
def test_a_gap_keeps_its_true_length_less_the_widening(gap):
    x = np.arange(4000) / 100
    level = ndtr((15 - x) / BLUR) + ndtr((x - 15 - gap) / BLUR)
    dark = threshold.dark_cells(level, 0.5, 100 * CLOSED, 200)
    assert (~dark).sum() / 100 == pytest.approx(gap - 2, abs=0.03)


@pytest.mark.parametrize("kind", ["opaque", "gaussian"])
def test_widening_mends_the_bias_of_a_plain_threshold(kind):
    level, g = profile(1, 120_000, kind)
    closed = np.median(threshold.closed_lengths(level, np.ones(level.size, bool), 0.4))
    dark = np.ma.array(threshold.dark_cells(level, 0.4, closed, threshold.SHORTEST_GAP * closed))
    assert gap_density([dark]) == pytest.approx(g, rel=0.04)
    assert fit(Tracks([dark]), fixed={"s": 0.5}).values["g"] == pytest.approx(g, rel=0.04)
    assert gap_density([np.ma.array(level > 0.4)]) < 0.92 * g


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(st.floats(-1, 3), min_size=2, max_size=60), st.floats(0.5, 4))
def test_more_widening_only_darkens(values, closed):
    level = np.array(values)
    narrow, wide = (
        threshold.dark_cells(level, 0.4, closed, times * closed) for times in (1.5, 2.5)
    )
    assert (wide >= narrow).all()
    assert (threshold.closed_lengths(level, np.ones(level.size, bool), 0.4) >= 0).all()
