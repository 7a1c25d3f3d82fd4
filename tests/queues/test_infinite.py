"""M/G/∞ in continuous time."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.queues.events import AGREE, REJECT, cdf_pulls, lst_pulls, many_servers, pmf_pulls, pulls
from trackfit import InputError, laws, queues

FIXED = queues.MGInf(1.0, laws.Fixed(1.0))
LAWS = [
    laws.Gamma(1.0, 2.0),
    laws.Uniform(1.0, 0.3),
    laws.Pareto(1.0, 0.2),
    laws.Tabulated([0, 0.5, 2], [1, 2, 3]),
    laws.Mixture(laws.Fixed(1.0), laws.LogNormal(0.4, 1.0), 0.4),
    stats.invgauss(0.5, scale=2),
]


def fixed_cdf(t):
    """The probability of a spacing over 1 by inclusion and exclusion, for λ = 1 and size 1."""
    terms = (
        (t - j) ** (j - 1) / math.factorial(j - 1) + (t - j) ** j / math.factorial(j)
        for j in range(1, int(t) + 1)
    )
    return -sum((-math.exp(-1)) ** j * term for j, term in enumerate(terms, 1))


def test_fixed_size_table():
    table = [0, 0.4046673853, 0.5518191618, 0.8351140509, 0.9777829221]
    np.testing.assert_allclose(FIXED.busy_cdf([0.5, 1.1, 1.5, 2.5, 4.5]), table, rtol=0, atol=1e-9)


def test_fixed_size_at_the_atom_and_on_and_beside_the_kinks():
    t = np.array([0.999999, 1, 1.000001, 1.999, 1.99999, 2, 2.00002, 2.001, 3, 4, 7.3])
    np.testing.assert_allclose(FIXED.busy_cdf(t), list(map(fixed_cdf, t)), rtol=0, atol=1e-8)
    assert FIXED.busy.pdf([0.5, 1, 1.5, 2]) == pytest.approx(
        [0, 1 / math.e, 1 / math.e, 1 / math.e - math.e**-2], abs=1e-8
    )


def test_no_miss_beside_a_kink_goes_unannounced():
    for t in 3 + np.array([-1e-3, -1e-4, -3e-5, -1e-5, 1e-6, 2e-5]):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            miss = abs(FIXED.busy.pdf(t) - (fixed_cdf(t + 1e-7) - fixed_cdf(t - 1e-7)) / 2e-7)
        assert miss < (1e-5 if caught else 1e-6)


def test_fixed_size_moments_and_transform():
    s = np.array([0.3, 2 + 5j])
    np.testing.assert_allclose(
        FIXED.busy_lst(s), (s + 1) / (1 + s * np.exp(s + 1)), rtol=0, atol=1e-13
    )
    assert FIXED.busy.mean() == pytest.approx(math.e - 1, rel=1e-13)
    assert FIXED.busy.var() == pytest.approx(math.e**2 - 2 * math.e - 1, rel=1e-12)
    assert FIXED.cycle.var() == pytest.approx(FIXED.busy.var() + 1, rel=1e-12)


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
def test_busy_period_and_cycle_against_simulation(law):
    queue = queues.MGInf(1.0, law)
    other = queues.MGInf(1.5, law)
    t = np.array([0, 0.3, 0.5, 1, 2, 5])
    for period, wrong in ((queue.busy, other.busy), (queue.cycle, other.cycle)):
        durations = period.rvs(60_000, seed=1)
        assert cdf_pulls(durations, period.cdf, t) < AGREE
        assert (
            lst_pulls(durations, period.lst, [0.2, 1])
            < AGREE
            < REJECT
            < lst_pulls(durations, wrong.lst, [0.2, 1])
        )
        assert pulls(durations[:, None] ** [1, 2], [period.mean(), period.moment(2)]) < AGREE
        slope = np.diff(period.cdf([[0.7499, 0.7501], [3.2499, 3.2501]]))[:, 0] / 2e-4
        assert period.pdf([0.75, 3.25]) == pytest.approx(slope, abs=1e-6)


def test_against_simpy():
    queue = queues.MGInf(1.2, laws.Gamma(1.0, 0.4))
    wrong = queues.MGInf(1.2, laws.Gamma(1.0, 0.6))
    periods, _, looks = many_servers(1.2, queue.law, math.inf, until=20_000, every=4, seed=1)
    t = [0.5, 1, 2, 5]
    n = np.arange(5)
    assert (
        cdf_pulls(periods, queue.busy_cdf, t)
        < AGREE
        < REJECT
        < cdf_pulls(periods, wrong.busy_cdf, t)
    )
    assert pmf_pulls(list(map(len, looks)), n, queue.occupancy().pmf(n)) < AGREE


def test_transient_laws_against_simulation():
    queue = queues.MGInf(2.0, laws.Gamma(1.0, 0.7))
    t = 1.5
    rng = np.random.default_rng(1)
    arrive = np.cumsum(rng.exponential(0.5, (60_000, 18)), axis=1)
    leave = np.where(arrive < t, arrive + queue.law.rvs(arrive.shape, seed=rng), -1)
    n = np.arange(5)
    last = leave.max(axis=1)
    assert pmf_pulls((leave > t).sum(axis=1), n, queue.occupancy(t).pmf(n)) < AGREE
    assert pmf_pulls((leave > t).sum(axis=1), n, queue.occupancy().pmf(n)) > REJECT
    for x in (0.4, 1.2):  # Theorem 2 and Lemma 3
        assert pmf_pulls((leave > t + x).sum(axis=1), n, queue.survivors(t, x).pmf(n)) < AGREE
        assert pulls((last > t + x) & (last <= t + x + 0.5), queue.clearing(t, x, 0.5)) < AGREE
    for from_busy in (False, True):
        first = queue.law.rvs(len(arrive), seed=rng) * from_busy
        before = np.maximum.accumulate(np.column_stack([first, leave[:, :-1]]), axis=1)
        begun = from_busy + ((arrive < t) & (arrive > before)).sum(axis=1)
        assert pulls(begun, queue.busy_periods(t, from_busy=from_busy)) < AGREE
        assert pulls(begun, queue.busy_periods(t, from_busy=not from_busy)) > REJECT


def test_limits_and_shapes():
    assert FIXED.busy_cdf([[-1, 0], [1e300, np.inf]]).tolist() == [[0, 0], [1, 1]]
    assert FIXED.busy_lst(0) == 1
    assert FIXED.busy_cdf([]).shape == (0,)
    assert FIXED.occupancy([0, 1e-20, np.inf]).mean() == pytest.approx(
        [0, 1e-20, 1], rel=1e-13, abs=0
    )
    assert FIXED.busy_periods([0, np.inf], from_busy=True).tolist() == [1, np.inf]
    assert queues.MGInf(1.0, laws.Pareto(1.0, 0.6)).cycle.var() == math.inf
    dense = queues.MGInf(1000.0, laws.Gamma(1.0, 0.4)).busy
    assert (dense.mean(), dense.lst(0)) == (math.inf, 1)
    assert dense.cdf(1e9) < 1e-9
    with pytest.raises(InputError, match="1e200"):
        dense.cdf(1e300)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(0.01, 20), st.floats(1e-6, 1e6), st.sampled_from([0.2, 1.0, 1.7]))
def test_the_cdf_rises_and_is_free_of_the_unit(load, mean, cv):
    t = np.array([0.3, 1, 3, 30]) * math.expm1(load) / load
    cdf = queues.MGInf(load / mean, laws.Gamma(mean, cv)).busy_cdf(t * mean)
    assert (np.diff(cdf) > -1e-9).all()
    np.testing.assert_allclose(
        cdf, queues.MGInf(load, laws.Gamma(1.0, cv)).busy_cdf(t), rtol=0, atol=1e-8
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: queues.MGInf(0, laws.Fixed(1)), "rate"),
        (lambda: queues.MGInf(1, "gamma"), "no parameters"),
        (lambda: queues.MGInf(1, stats.levy()).occupancy(), "no steady state"),
        (lambda: FIXED.busy_cdf(math.nan), "real number"),
        (lambda: FIXED.busy_cdf([[1], [1, 2]]), "real number"),
        (lambda: FIXED.occupancy(-1), "from 0"),
        (lambda: FIXED.busy.moment(1.5), "whole"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_simulation_that_cannot_end_is_stopped(monkeypatch):
    monkeypatch.setattr("trackfit.queues.simulate._MOST_DRAWS", 10**5)
    with pytest.raises(InputError, match="too many events"):
        queues.MGInf(50.0, laws.Fixed(1.0)).busy.rvs(3)
