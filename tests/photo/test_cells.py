import numpy as np
import pytest

from trackfit.photo.cells import GapCounts, count_long_gaps


def test_cut_gaps_count_as_far_as_they_are_seen():
    text = np.array(list("0001010000100?1"))
    cells = np.ma.masked_array(text == "1", text == "?")
    assert count_long_gaps(cells, 1) == (0.5 + 1 + 0.5, 1 + 2 + 0)
    assert count_long_gaps(cells[::-1], 1) == count_long_gaps(cells, 1)


def test_the_long_gaps_give_g_and_its_error_although_cells_drop_out():
    rng = np.random.default_rng(0)
    starts = rng.poisson(0.15, (300, 3000))
    dark = np.array([np.convolve(row, np.ones(6), "same") > 0 for row in starts])
    dark[:, 1:-1] &= ~(dark[:, :-2] & dark[:, 2:] & (np.arange(2998) % 20 == 0))
    closed, plain = (
        GapCounts(*np.transpose([count_long_gaps(np.ma.array(row), k) for row in dark]))
        for k in (2, 0)
    )
    assert closed.g.mean() == pytest.approx(0.15, rel=0.02)
    assert closed.g.std() == pytest.approx(closed.error.mean(), rel=0.15)
    assert plain.g.mean() > 0.18
