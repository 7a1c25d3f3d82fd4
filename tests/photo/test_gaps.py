import numpy as np
import pytest

from trackfit.photo.gaps import GapCounts, Gaps, count_long_gaps, find_gaps


def test_edges_lie_between_pixels_and_cut_gaps_count_as_far_as_they_are_seen():
    level = np.array([0, 0, 1, 0, 0, 2, 0, 0, 9, 1.0])
    gaps = find_gaps(level, level < 9, threshold=0.5)
    assert gaps.lengths == pytest.approx([1.5, 1.75, 1.25])
    assert gaps.ends.tolist() == [0.5, 1, 0.5]


def test_the_long_gaps_give_g_and_its_error_although_the_short_ones_are_lost():
    samples = np.random.default_rng(0).exponential(1 / 0.15, (1000, 400))
    seen = [Gaps(row[row > 2], np.ones(row.size)[row > 2]) for row in samples]
    long, every = (
        GapCounts(*np.transpose([count_long_gaps(gaps, trusted) for gaps in seen]))
        for trusted in (3, 0.1)
    )
    assert long.g.mean() == pytest.approx(0.15, rel=0.01)
    assert long.g.std() == pytest.approx(long.error.mean(), rel=0.07)
    assert every.g.mean() < 0.13
