import numpy as np
import pytest

from tests.gas.samples import PITCH, G, H, hits_of
from trackfit.base.errors import InputError
from trackfit.gas.simulation import Detector, digitize, simulate

SINGLE = (1.0,)


def test_a_seed_repeats_the_hits():
    first, again, other = (simulate("3/mm", 5, pitch=PITCH, seed=seed) for seed in (1, 1, 2))
    assert first == again == simulate(30, 5, pitch=PITCH, seed=1) != other
    assert first.seed == 1


@pytest.mark.parametrize(
    ("options", "per_primary"),
    [
        ({}, 1.0),
        ({"efficiency": 0.5}, 0.5),
        ({"crosstalk": 0.3}, 1.3),
        ({"chips": (200, 50)}, 0.8),
        ({"noise": 1e-4}, 1 + 256e-4 / (G * H)),
        ({"sizes": (0.5, 0.0, 0.5)}, 2.0),
        ({"angle": 90.0}, 0.256),
    ],
)
def test_the_number_of_hits(options, per_primary):
    hits = hits_of(**{"sizes": SINGLE, "diffusion": 9.0} | options)
    assert len(hits.x) == pytest.approx(300 * 1000 * G * H * per_primary, rel=0.03)


def test_a_mixed_beam_widens_the_counts():
    counts = np.diff(hits_of(sizes=SINGLE, g_cv=0.25).offsets)
    assert counts.std() / counts.mean() == pytest.approx((0.25**2 + 1 / 165) ** 0.5, rel=0.12)


def test_given_electrons_follow_the_arc_and_fire_a_pixel_once():
    along = np.tile(np.arange(-400.0, 400), 2)
    detector = Detector(1000, 400, diffusion=0, radius=2000)
    hits = digitize(np.zeros(1600, int), along, 0 * along, detector, pitch=1, seed=1)
    assert 790 < len(hits.x) <= 800
    assert np.polyfit(hits.x, hits.y, 2)[0] == pytest.approx(1 / (2 * 2000), rel=0.02)


@pytest.mark.parametrize(
    "options", [{"efficiency": 2}, {"diffusion": (-1, 3)}, {"radius": 10}, {"chips": (0, 4)}]
)
def test_an_impossible_detector_is_refused(options):
    with pytest.raises(InputError, match="give a number"):
        Detector(**options)


def test_cluster_sizes_must_be_probabilities():
    with pytest.raises(InputError, match="cluster_sizes"):
        simulate(G, 5, pitch=PITCH, seed=1, cluster_sizes=[1, -1])
