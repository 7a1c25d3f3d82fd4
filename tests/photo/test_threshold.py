import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from tests.photo.pictures import BLUR, gap_density, profile
from trackfit import Tracks, fit
from trackfit.photo import threshold

CLOSED = 1.349 * BLUR  # two Gaussian edges this far apart sum to one half between them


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
