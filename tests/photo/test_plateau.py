import numpy as np
import pytest

from trackfit.photo.plateau import Sweep

THRESHOLDS = 0.1 * 2 ** (np.arange(-2, 14) / 4)


def swept(g, ends, g_at_doubled_close=None):
    """Return the sweep of one track with this g and so many gaps at each threshold."""
    both = np.transpose([g, g if g_at_doubled_close is None else g_at_doubled_close])
    ends = np.broadcast_to(np.reshape(ends, (-1, 1)), both.shape)
    return Sweep(THRESHOLDS, 2, np.stack([ends, ends / np.expm1(both)], axis=-1)[None])


def test_the_scan_is_made_on_the_plateau_and_above_the_grain():
    g = np.array([9, 9, 9, 9, 9, 7, 5, 3.1, 3, 3, 3, 2.9, 2, 1.5, 1, 0.5]) / 30
    assert swept(g, 1000).flattest(grain=0) == 2
    assert swept(g, 1000).flattest(grain=0.03) == 9
    assert swept(g, 1000).density([0], 9, h=1).systematic == pytest.approx(0.1 / 30)


def test_a_few_gaps_make_no_plateau():
    g = np.concatenate([np.full(8, 0.1), 0.4 * 0.75 ** np.arange(8)])
    assert swept(g, [6] * 8 + [20] * 8).flattest(grain=0) >= 8


def test_without_a_plateau_the_error_spans_twice_as_far():
    sloping = swept(np.linspace(0.25, 0.1, 16), 1000)
    assert not sloping.is_flat([0], 8)
    assert sloping.density([0], 8, h=1).systematic == pytest.approx(0.04)


def test_a_shift_with_close_counts():
    density = swept(np.full(16, 0.1), 1e6, np.full(16, 0.12)).density([0], 8, h=1)
    assert density.systematic == pytest.approx(0.02, rel=0.01)
