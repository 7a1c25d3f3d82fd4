import pickle
from functools import cache

import numpy as np
import pytest

from tests.gas.samples import PITCH, G, H, hits_of, sample_of, with_more
from trackfit.base.errors import InputError
from trackfit.data.hits import Hits
from trackfit.gas.fitting import fit_gaps
from trackfit.gas.reconstruction import Sensor, reconstruct
from trackfit.gas.single_tracks import (
    loglik_at,
    track_densities,
    track_likelihoods,
    train,
    truncated_mean,
)


@cache
def counter():
    """The intervals leave out the common error of the calibration, so it is given the true g."""
    return train(fit_gaps(sample_of(1000), fixed={"g": G}))


def densities(sample, *level):
    return track_densities(track_likelihoods(sample, counter()), *level)


@pytest.mark.parametrize(
    ("g", "options"),
    [
        (G, {}),
        (12.0, {}),
        (70.0, {}),
        (G, {"diffusion": (2.0, 8.0), "angle": (0.0, 180.0), "rows": 1000}),
    ],
)
def test_other_tracks_are_unbiased_and_covered(g, options):
    sample = sample_of(600, g=g, seed=2, **options)
    found, wide = densities(sample), densities(sample, 0.95)
    assert found.g.mean() == pytest.approx(g, rel=0.03)
    assert 0.62 < np.mean((found.lower < g) & (g < found.upper)) < 0.75
    assert 0.92 < np.mean((wide.lower < g) & (g < wide.upper)) < 0.98
    assert np.mean((found.lower < 1.2 * g) & (1.2 * g < found.upper)) < 0.5


def test_the_calibrations_own_tracks_have_its_density():
    fit = fit_gaps(sample_of(), fixed={"g": 32})
    found = track_densities(track_likelihoods(sample_of(), train(fit)))
    assert np.average(found.g, weights=found.length) == pytest.approx(32, rel=1e-6)


def test_noise_in_the_road_is_not_counted():
    noisy = sample_of(noise=8e-4)
    found = track_likelihoods(noisy, counter()._replace(noise=noisy.noise))
    assert np.nanmean(found.g) == pytest.approx(G, rel=0.03)
    assert np.nanmean(densities(noisy).g) != pytest.approx(G, rel=0.03)


def test_the_count_separates_better_than_the_truncated_mean():
    samples = sample_of(600, seed=2), sample_of(600, g=36.0, seed=3)

    def separation(estimator):
        low, high = map(estimator, samples)
        return (high.mean() - low.mean()) / (high.std() + low.std())

    assert separation(lambda sample: densities(sample).g) > 1.1 * separation(truncated_mean)


def test_the_likelihood_agrees_with_the_interval_and_prefers_the_truth():
    likelihoods = track_likelihoods(sample_of(), counter())
    found = track_densities(likelihoods)
    assert loglik_at(likelihoods, found.g) == pytest.approx(0, abs=1e-3)
    assert loglik_at(likelihoods, found.upper) == pytest.approx(-0.5, abs=0.02)
    assert np.mean(loglik_at(likelihoods, G) > loglik_at(likelihoods, 2 * G)) > 0.99
    assert (loglik_at(likelihoods, 1e6) < loglik_at(likelihoods, 1e3)).all()


def test_the_counter_is_small_reproducible_and_takes_chunks():
    again = pickle.dumps(counter.__wrapped__())
    assert len(again) < 10_000
    whole = sample_of()
    chunk = track_likelihoods(reconstruct(whole.hits[100:103], whole.sensor), pickle.loads(again))
    assert chunk.g == pytest.approx(densities(whole).g[100:103], rel=1e-9)


def test_the_result_is_in_the_unit_of_the_hits_and_per_true_length():
    table = hits_of().columns()
    found = densities(reconstruct(Hits(table, "0.11mm", dip=60)))
    assert found.g == pytest.approx(densities(sample_of()).g / 10 / 2 / 2, rel=3e-3)


@pytest.mark.parametrize("g", [500.0, 1500.0, 5000.0])
def test_a_saturated_track_gets_a_lower_limit_and_a_lost_one_nothing(g):
    found = densities(reconstruct(with_more(hits_of(5, g=g), 9, [1, 2], 3)))
    assert np.isinf([found.g[:5], found.upper[:5]]).all()
    assert ((found.lower[:5] > 2 * G) & (found.lower[:5] < g)).all()
    assert np.isnan([each[5] for each in found[:4]]).all()


def test_a_chunk_without_any_piece():
    sample = reconstruct(Hits({"track": [1, 1], "x": [1, 2], "y": [3, 4]}, PITCH))
    assert np.isnan([densities(sample).g, truncated_mean(sample)]).all()


def test_an_undetermined_calibration_is_refused():
    with pytest.raises(InputError, match="does not determine g"):
        train(fit_gaps(sample_of(100, g=120.0, diffusion=12.0)))


def test_the_truncated_mean_drops_the_fullest_stretches():
    x = np.append(np.arange(0, 215, 2), np.arange(41, 60, 2))  # 10 a stretch, and 10 more in two
    hits = Hits({"track": 0 * x, "x": x, "y": 0 * x}, PITCH)
    sample = reconstruct(hits, Sensor((), {}))
    assert truncated_mean(sample) == pytest.approx([10 / 20 / H])
    assert truncated_mean(sample, keep=1) == pytest.approx([11 / 20 / H])


def test_too_many_primaries_within_the_diffusion_give_a_lower_limit():
    assert (
        np.isinf(densities(sample_of(20, g=90.0, sizes=(0.9, 0.1), diffusion=25.0)).g).mean() > 0.7
    )


def test_large_clusters_count_little_even_if_the_fit_has_none():
    fit = fit_gaps(sample_of(), fixed={"g": G, "f_4_8": 0, "f_9_24": 0, "f_25_200": 0})
    found = track_densities(track_likelihoods(sample_of(), train(fit)))
    assert found.g.std() < 1.15 * densities(sample_of()).g.std()
