import numpy as np
import pytest

from tests.photo.pictures import SIZE, profile
from trackfit.photo.tracing import glow_and_contrast


def bubble_contrast(*arguments):
    return glow_and_contrast(*arguments)[1]


@pytest.mark.parametrize("glow", [0, 0.15, 0.4])
def test_the_gaps_give_the_baseline(glow):
    level, _ = profile(0.4, 4000, "gaussian")
    found, contrast = glow_and_contrast(level + glow, np.ones(level.size, bool), SIZE, 0.03)
    assert np.median(found) == pytest.approx(glow, abs=0.02)
    assert np.median(contrast) == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("kind", ["opaque", "additive", "gaussian"])
@pytest.mark.parametrize("load", [0.3, 1, 2])
def test_the_contrast_is_that_of_one_bubble_at_any_density(kind, load):
    level, _ = profile(load, 4000, kind)
    found = bubble_contrast(40 * level, np.ones(level.size, bool), SIZE, 1.2)
    assert np.median(found) == pytest.approx(40, rel=0.15)


def test_a_solid_track_of_bubbles_that_add_is_not_cut_into_blobs():
    level, _ = profile(8, 1000, "additive")
    found = bubble_contrast(level, np.ones(level.size, bool), SIZE, 0.03)
    assert (level < 0.4 * np.median(level)).any()
    assert (level > 0.4 * found).all()


@pytest.mark.parametrize("kind", ["additive", "gaussian"])
def test_a_bubble_clears_the_threshold_where_no_blob_ends_with_one_alone(kind):
    level, _ = profile(4.5, 4000, kind)
    assert bubble_contrast(level, np.ones(level.size, bool), SIZE, 0.03).max() < 2


def test_a_mask_makes_no_end_of_a_blob():
    level = np.where(np.arange(600) % 12, 3.0, 2.0)
    assert bubble_contrast(level, np.arange(600) % 120 != 5, 4, 0.03) == pytest.approx(2)


def test_a_string_of_beads_is_not_taken_for_bubbles_that_add():
    x = np.arange(600)
    level = (
        1
        - 0.7 * np.cos(np.pi * x / 9.3) ** 4 * np.sin(x / 50 + 1) ** 2
        - 0.3 * np.cos(np.pi * x / 9.3) ** 2
    )
    found = bubble_contrast(level, np.ones(x.size, bool), 7, 0.03)
    assert np.median(found) == pytest.approx(1, rel=0.15)


def test_the_contrast_is_followed_along_the_track():
    level, _ = profile(1, 4000, "opaque")
    true = np.linspace(20, 60, level.size)
    assert bubble_contrast(true * level, np.ones(level.size, bool), SIZE, 1) == pytest.approx(
        true, rel=0.2
    )
