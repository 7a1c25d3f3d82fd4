"""Infinite-server queues in discrete time."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.queues.events import AGREE, REJECT, pmf_pulls, pulls
from trackfit import InputError, laws, queues

N = np.arange(6)
SYSTEMS = {
    "Geo/Geo": (queues.GeoGeoInf(0.4, 0.3), lambda rng, n: rng.geometric(0.3, n)),
    "D/Geo": (queues.DGeoInf(0.4), lambda rng, n: rng.geometric(0.4, n)),
    "Geo/D": (queues.GeoDInf(0.4, 4), lambda rng, n: np.full(n, 4)),
    "Geo/G": (
        queues.GeoGInf(0.5, laws.Tabulated([0, 2, 4.5], [1, 2, 1])),
        lambda rng, n: rng.choice([0, 2, 2, 5], n),
    ),
}


def run(name, service=None, epochs=40, copies=20_000):
    """Step copies of a queue from empty. Return the number present, by epoch and copy."""
    queue, draw = SYSTEMS[name]
    rng = np.random.default_rng(1)
    present = np.zeros((epochs, copies), int)
    for epoch in range(epochs):
        stay = (service or draw)(rng, copies) * (rng.random(copies) < queue.p)
        present[epoch:] += np.arange(epochs - epoch)[:, None] < stay
    return present


def busy_lengths(present):
    """Return the busy periods that begin at epoch 1, cut at the last epoch."""
    begins = (present[0] == 0) & (present[1] > 0)
    return np.cumprod(present[1:, begins] > 0, axis=0).sum(axis=0)


@pytest.mark.parametrize("name", SYSTEMS)
def test_occupancy_against_simulation(name):
    queue = SYSTEMS[name][0]
    present = run(name)
    for epoch, seen in ((0, present[0]), (2, present[2]), (None, present[-1])):
        law = queue.occupancy(epoch)
        assert pmf_pulls(seen, N, queue.occupancy_pmf(N, epoch=epoch)) < AGREE
        expected = [law.mean(), law.var(), queue.occupancy_pgf(0.5, epoch)]
        assert pulls(np.column_stack([seen, (seen - law.mean()) ** 2, 0.5**seen]), expected) < AGREE
    assert pmf_pulls(present[2], N, queue.occupancy_pmf(N, epoch=1)) > REJECT


@pytest.mark.parametrize("name", ["Geo/Geo", "Geo/D", "Geo/G"])
def test_busy_period_against_simulation(name):
    busy = SYSTEMS[name][0].busy
    lengths = busy_lengths(run(name))
    n = np.arange(1000)
    assert (
        pmf_pulls(lengths, n[:10], busy.pmf(n[:10]))
        < AGREE
        < REJECT
        < pmf_pulls(lengths, n[:10], busy.pmf(n[1:11]))
    )
    assert busy.cdf(n) == pytest.approx(np.cumsum(busy.pmf(n)))
    assert busy.mean() == pytest.approx(busy.sf(n).sum(), rel=1e-12)


def test_geometric_busy_period_against_its_markov_chain():
    p = 0.4
    d = 0.3
    n = np.arange(30)
    stay = stats.binom.pmf(n, n[:, None], 1 - d)
    step = ((1 - p) * stay + p * np.roll(stay, 1, axis=1))[1:, 1:]
    sf = [np.linalg.matrix_power(step, k)[0].sum() for k in range(25)]
    assert queues.GeoGeoInf(p, d).busy.sf(np.arange(25)) == pytest.approx(sf, rel=1e-12)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(1e-6, 1), st.floats(1e-3, 1), st.none() | st.integers(0, 10**6))
def test_geometric_moments_are_equations_6_and_7(p, d, epoch):
    law = queues.GeoGeoInf(p, d).occupancy(epoch)
    left = 0 if epoch is None else (1 - d) ** (epoch + 1)
    mean = p * (1 - left) / d
    assert law.mean() == pytest.approx(mean, rel=1e-10)
    assert law.var() == pytest.approx(
        mean + p**2 * (1 - left**2) / (d * (d - 2)), rel=1e-10, abs=1e-12
    )


def test_a_heavy_tail_keeps_its_part_of_the_mean():
    law = laws.Scipy(stats.lomax(2.0))  # P(D > j) = 1 / (1 + j)**2
    assert queues.GeoGInf(0.5, law).occupancy().mean() == pytest.approx(math.pi**2 / 12, rel=1e-12)


def test_misprint_geometric_service_starts_at_one():
    expected = SYSTEMS["Geo/Geo"][0].occupancy_pmf(N, epoch=2)
    assert pmf_pulls(run("Geo/Geo", epochs=3)[2], N, expected) < AGREE
    assert (
        pmf_pulls(
            run("Geo/Geo", lambda rng, n: rng.geometric(0.3, n) - 1, epochs=3)[2], N, expected
        )
        > REJECT
    )


def test_misprint_occupancy_reaches_k_plus_one():
    full = run("Geo/Geo", epochs=3)[2] == 3
    assert (
        pulls(full, SYSTEMS["Geo/Geo"][0].occupancy_pmf(3, epoch=2))
        < AGREE
        < REJECT
        < pulls(full, 0.0)
    )


def test_misprint_q_of_s():
    j = np.arange(1, 60)
    empty = run("Geo/Geo", epochs=6, copies=200_000)[5] == 0
    weights = (1 - 0.7 ** (6 * j)) / (1 - 0.7**j)
    corrected = np.exp(-(0.4**j / j) @ weights)
    printed = np.exp(-((0.4 / j) ** j) @ weights)
    assert SYSTEMS["Geo/Geo"][0].occupancy_pgf(0, epoch=5) == pytest.approx(corrected, rel=1e-13)
    assert pulls(empty, corrected) < AGREE < REJECT < pulls(empty, printed)


def test_misprint_fixed_service_trials():
    present = run("Geo/D", epochs=8)
    for epoch, trials in ((1, 2), (7, 4)):
        assert SYSTEMS["Geo/D"][0].occupancy_pmf(N, epoch) == pytest.approx(
            stats.binom.pmf(N, trials, 0.4)
        )
        assert pmf_pulls(present[epoch], N, stats.binom.pmf(N, trials, 0.4)) < AGREE
        assert pmf_pulls(present[epoch], N, stats.binom.pmf(N, 3, 0.4)) > REJECT


def test_misprint_busy_period():
    lengths = busy_lengths(run("Geo/Geo", epochs=6))
    printed = 0.6 + 0.4 * 0.3  # for a length of 2 the arrival epoch can only be 1
    assert (
        pmf_pulls(lengths, [2], SYSTEMS["Geo/Geo"][0].busy.pmf(2))
        < AGREE
        < REJECT
        < pmf_pulls(lengths, [2], printed)
    )


def test_limits_and_bad_input():
    busy = queues.DGeoInf(0.4).busy
    assert run("D/Geo", epochs=5).min() == 1
    assert (busy.pmf(3), busy.sf(1000), busy.mean()) == (0, 1, math.inf)
    assert queues.GeoGeoInf(0.5, 1).busy.pmf([-1, 0, 1, 2]) == pytest.approx([0, 0, 0.5, 0.25])
    assert queues.GeoDInf(1, 49).occupancy_pmf(49) == 1
    queue = SYSTEMS["Geo/Geo"][0]
    for call in (
        lambda: queues.GeoGeoInf(1.1, 0.5),
        lambda: queues.GeoGeoInf(0.5, 0),
        lambda: queues.GeoDInf(0.5, 2.5),
        lambda: queues.GeoGeoInf(0.5, 1e-9).occupancy(),
        lambda: queue.occupancy(-1),
        lambda: queue.occupancy_pmf(0.5),
        lambda: queue.occupancy_pgf(1e300),
        lambda: queue.busy.pmf(10**9),
    ):
        with pytest.raises(InputError):
            call()
