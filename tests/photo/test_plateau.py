import numpy as np
import pytest

from trackfit.photo.plateau import Sweep, sharpening

THRESHOLDS = 0.4 * 2 ** (np.arange(-10, 7) / 4)
USUAL = 10  # the step of 0.4
STEPS = np.arange(THRESHOLDS.size)


def swept(g, ends=1000, stricter_g=None, noise=0.0):
    """Return the sweep of one track with this g and so many gaps at each threshold."""
    ends = np.broadcast_to(ends, g.shape)
    counts, stricter = (
        np.transpose([ends, ends, ends / each])[None]
        for each in (g, g if stricter_g is None else stricter_g)
    )
    return Sweep(THRESHOLDS, counts, stricter, noise)


def test_the_scan_moves_to_the_nearest_plateau_above_the_noise():
    assert swept(np.full(17, 0.1)).choose([0]) == USUAL
    g = np.array([9, 9, 9, 9, 9, 9, 9, 8, 7, 6, 4, 3.1, 3, 3, 3, 2.9, 2.9]) / 30
    assert swept(g).plateau([0]).tolist() == [2, 3, 4, 13, 14]
    assert swept(g, noise=0.06).plateau([0]).tolist() == [13, 14]
    assert swept(g).choose([0]) == 13
    assert swept(g).local_shifts([0], 13) == pytest.approx((0.1 / 30, 0))
    assert swept(g).error_off_plateau([0], 13) == 0
    assert swept(g).error_off_plateau([0], USUAL) == pytest.approx(0.25)


def test_one_flat_step_makes_no_plateau():
    g = 0.9**STEPS
    g[8:13] = g[USUAL]
    assert not swept(g).plateau([0]).size


def test_a_few_gaps_make_no_plateau():
    assert not swept(np.full(17, 0.1), ends=6).plateau([0]).size


def test_without_a_plateau_the_most_blobs_are_parted_and_the_whole_curve_is_the_error():
    sloping = swept(0.9**STEPS, ends=100 - abs(STEPS - 13))
    assert not sloping.plateau([0]).size
    assert sloping.choose([0]) == 13
    assert sloping.error_off_plateau([0], 13) == pytest.approx(0.9**-13 - 1)


def test_a_curve_that_is_nearly_flat_keeps_the_usual_threshold():
    nearly = swept(0.96**STEPS, ends=100 + STEPS)
    assert not nearly.plateau([0]).size
    assert nearly.choose([0]) == USUAL


def test_a_shift_with_the_choice_of_gaps_counts():
    shifted = swept(np.full(17, 0.1), 1e6, stricter_g=np.full(17, 0.12))
    assert shifted.local_shifts([0], USUAL) == pytest.approx((0, 0.02), rel=0.01)


@pytest.mark.parametrize(("fit_bias", "most_scatter"), [(0, 3.5), (30, 5.1)])
def test_a_fit_sharpens_g_and_a_wrong_one_does_no_harm(fit_bias, most_scatter):
    rng = np.random.default_rng(0)
    fitted = rng.normal(0, 3, 4000)
    of_gaps = fitted + rng.normal(0, 4, 4000)
    moves = [sharpening(g, 5, fit + fit_bias, 3)[0] for g, fit in zip(of_gaps, fitted, strict=True)]
    assert np.std(of_gaps + moves) < most_scatter
    assert abs(np.mean(moves)) < 0.2
