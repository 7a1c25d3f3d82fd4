"""M/G/n/0."""

import math
from functools import cache

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.queues.events import AGREE, REJECT, many_servers, pmf_pulls, pulls
from trackfit import InputError, laws, queues

LAWS = [laws.Fixed(1.0), laws.Exponential(1.0), laws.LogNormal(1.0, 1.5)]


@cache
def simulated(law):
    return many_servers(2.0, law, 3, until=12_000, every=4.0, seed=1)


def test_known_values():
    expected = [0.2, 0.0183845703366481, 0.0039920286045532, 0.00364929368894241]
    assert queues.erlang_b([2, 10, 100, 1000], [1, 5, 80, 950]) == pytest.approx(
        expected, rel=1e-13
    )
    assert queues.erlang_b(servers=15, load=8.108) == pytest.approx(0.01, abs=2e-6)


@pytest.mark.parametrize("load", [95_000, 100_000, 110_000, 10**7])
def test_a_hundred_thousand_servers(load):
    n = 100_000
    with mpmath.workdps(30):  # 1 / B = load ∫ exp(-load y) (1 + y)**n dy
        peak = max(n / load - 1, 0)
        width = 1 / max(math.sqrt(n), load - n)
        points = sorted({max(peak + k * width, 0) for k in (-40, -10, -3, 0, 3, 10, 60)})
        expected = float(
            1 / (load * mpmath.quad(lambda y: mpmath.exp(n * mpmath.log1p(y) - load * y), points))
        )
    occupancy = queues.ErlangLoss(load, laws.Fixed(1.0), n).occupancy()
    assert [queues.erlang_b(n, load), occupancy.pmf(n), occupancy.sf(n - 1)] == pytest.approx(
        [expected] * 3, 1e-11, 0
    )
    assert occupancy.mean() == pytest.approx(load * (1 - expected), rel=1e-11)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(1e-3, 1e6), st.floats(1e-12, 0.999))
def test_the_servers_needed_are_the_fewest(load, loss):
    n = queues.erlang_servers(load, loss)
    assert (
        queues.erlang_b(n, load) * (1 - 1e-12) <= loss < queues.erlang_b(n - 1, load) * (1 + 1e-12)
    )


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.name)
def test_loss_and_occupancy_are_insensitive_to_the_law(law):
    _, lost, looks = simulated(law)
    queue = queues.ErlangLoss(2.0, law, 3)
    n = np.arange(4)
    busy = list(map(len, looks))
    batches = lost[: lost.size // 200 * 200].reshape(-1, 200).mean(axis=1)
    assert pulls(batches, queue.loss) < AGREE < REJECT < pulls(batches, queues.erlang_b(3, 2.4))
    assert pmf_pulls(busy, n, queue.occupancy().pmf(n)) < AGREE
    assert pmf_pulls(busy, n, queues.ErlangLoss(2.5, law, 3).occupancy().pmf(n)) > REJECT


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.name)
def test_residual_times_are_independent_with_the_density_r_over_m(law):
    residual = queues.ErlangLoss(2.0, law, 3).residual()
    x = np.array([0.3, 0.7, 0.9])
    pairs = np.array([look for look in simulated(law)[2] if len(look) == 2])
    assert pulls(pairs.max(axis=1)[:, None] <= x, residual.cdf(x) ** 2) < AGREE
    assert pulls(pairs.min(axis=1)[:, None] > x, residual.sf(x) ** 2) < AGREE
    assert residual.ppf(residual.cdf(x)) == pytest.approx(x)
    assert residual.mean() == pytest.approx(law.moment(2) / 2)
    if law.name == "fixed":
        assert pulls(pairs.min(axis=1)[:, None] > x, law.sf(x) ** 2) > REJECT


def test_misprint_balance_equation():
    queue = queues.ErlangLoss(2.0, laws.Gamma(1.0, 0.5), 3)
    x = 0.8
    p = queue.occupancy().pmf(np.arange(4))
    r = queue.residual().pdf
    # The equation at i = 1.
    drift = p[1] * (r(x - 1e-5) - r(x + 1e-5)) / 2e-5 + queue.rate * p[1] * r(x)
    arrivals = queue.rate * p[0] * queue.law.pdf(x)
    departures = 2 * r(0.0) * r(x)
    assert drift == pytest.approx(arrivals / 1 + p[2] * departures, rel=1e-8)
    assert drift != pytest.approx(arrivals / 3 + p[2] * departures, rel=0.1)  # λ / n
    assert drift != pytest.approx(arrivals / 1 + p[0] * departures, rel=0.1)  # p_{i-1}


def test_misprint_solution_lacks_p0():
    one = np.array([len(look) == 1 for look in simulated(LAWS[0])[2]])
    empty = queues.ErlangLoss(2.0, LAWS[0], 3).occupancy().pmf(0)
    assert pulls(one, 2.0 * empty) < AGREE < REJECT < pulls(one, 2.0)  # λ ∫R is 2


def test_limits_and_bad_input():
    assert queues.erlang_b([[0], [5000]], [0, 1]).tolist() == [[1, 1], [0, 0]]
    assert queues.erlang_servers([8.108, 8.2, 5], [0.01001, 0.01, 1]).tolist() == [15, 16, 0]
    assert queues.ErlangLoss(1.0, laws.Pareto(1.0, 0.6), 2).residual().stats() == (
        math.inf,
        math.inf,
    )
    assert queues.ErlangLoss(1.0, LAWS[0], 2).occupancy().ppf([0.3, 0.5, 0.9]).tolist() == [0, 1, 2]
    for servers, load in (
        (-1, 1),
        (1.5, 1),
        (1, -1),
        (1, math.inf),
        (1, math.nan),
        (1e30, 1),
        ([1, 2], [1, 2, 3]),
    ):
        with pytest.raises(InputError):
            queues.erlang_b(servers, load)
    with pytest.raises(InputError, match="loss"):
        queues.erlang_servers(5, 0)
