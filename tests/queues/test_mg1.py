"""Kendall's equation for M/G/1."""

import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import quad

from tests.queues.events import AGREE, REJECT, cdf_pulls, one_server, pulls
from trackfit import InputError, laws, queues

EXPONENTIAL = laws.Exponential(1.0)


def test_known_values():
    queue = queues.MG1(0.5, EXPONENTIAL)
    assert queue.busy_lst(1) == pytest.approx(0.43844718719117, abs=1e-14)
    assert [queue.busy.moment(n) for n in range(4)] == pytest.approx([1, 2, 16, 288], rel=1e-14)


@pytest.mark.parametrize("rate", [1e-9, 0.5, 1 - 1e-9, 1.0, 1 + 1e-9, 3.0])
def test_exponential_service_at_any_load(rate):
    queue = queues.MG1(rate, EXPONENTIAL)
    s = np.array([0, 1e-40, 1e-14, 1e-6, 1, 1e9, 1e-3 + 2j, 5j])
    gap = ((1 - rate) / (1 + math.sqrt(rate))) ** 2
    exact = 2 / (1 + rate + s + np.sqrt(s + gap) * np.sqrt(s + (1 + math.sqrt(rate)) ** 2))
    np.testing.assert_allclose(queue.busy_lst(s), exact, rtol=1e-10)

    def pdf(t):
        return special.i1e(2 * math.sqrt(rate) * t) * math.exp(-gap * t) / (t * math.sqrt(rate))

    t = [0.1, 3, 200]
    assert queue.busy_cdf(t) == pytest.approx(
        [quad(pdf, 0, end, epsabs=1e-12)[0] for end in t], abs=1e-9
    )
    assert queue.busy_cdf(np.inf) == pytest.approx(min(1, 1 / rate), abs=1e-10)
    assert queue.busy.mean() == pytest.approx(1 / (1 - rate) if rate < 1 else math.inf)


@pytest.mark.parametrize("load", [0.6, 1.0, 1.5])
def test_fixed_service_gives_borels_law_atoms_and_all(load):
    queue = queues.MG1(load / 0.3, laws.Fixed(0.3))
    n = np.arange(1, 2001)
    borel = np.cumsum(stats.poisson.pmf(n - 1, load * n) / n)
    for k in (1, 2, 7, 2000):
        assert queue.busy_cdf([0.3 * k, 0.3 * k + 0.29]) == pytest.approx(
            [borel[k - 1]] * 2, abs=1e-9
        )
    assert queue.busy_cdf([0.2999, 1e30]) == pytest.approx([0, queue.busy_lst(0)], abs=1e-9)


def test_nearly_fixed_service_keeps_its_ripples():
    rate = 0.9
    shape = 1e4
    n = np.arange(1, 80)

    def takacs(t):
        return (
            stats.nbinom.pmf(n - 1, n * shape, shape / (shape + rate))
            / n
            @ special.gammainc(n * shape + n - 1, (shape + rate) * t)
        )

    t = [1.005, 40.2, 60.7]
    assert queues.MG1(rate, laws.Gamma(1.0, 0.01)).busy_cdf(t) == pytest.approx(
        list(map(takacs, t)), abs=1e-8
    )


def test_atoms_off_a_lattice_are_never_passed_over_in_silence():
    queue = queues.MG1(0.2, laws.Tabulated([1, math.pi], [1, 1]))
    with pytest.warns(RuntimeWarning, match="may be off"):
        assert queue.busy_cdf(1.5) == pytest.approx(math.exp(-0.2) / 2, abs=1e-8)
    with pytest.raises(InputError, match="common step"):
        queue.busy_cdf(1.0)


@pytest.mark.parametrize(
    "law", [laws.Weibull(1.0, 0.5), laws.Mixture(laws.Fixed(0.5), laws.Ferreira(2, 1, -0.2), 0.6)]
)
def test_against_simpy(law):
    busy = queues.MG1(0.4, law).busy
    t = [0, 0.5, 1, 2, 5]
    periods = one_server([0.4], [law], [None], "1.1", 6000, seed=1)[0]
    assert (
        cdf_pulls(periods, busy.cdf, t)
        < AGREE
        < REJECT
        < cdf_pulls(periods, queues.MG1(0.6, law).busy_cdf, t)
    )
    assert pulls(busy.rvs(200_000)[:, None] ** [1, 2], [busy.mean(), busy.moment(2)]) < AGREE


def test_infinite_moments_and_unstable_simulation():
    heavy = queues.MG1(0.5, laws.Pareto(1.0, 0.6)).busy
    assert (heavy.mean(), heavy.var(), heavy.moment(5)) == (2, math.inf, math.inf)
    with pytest.raises(InputError, match="never end"):
        queues.MG1(1.0, EXPONENTIAL).busy.rvs(10)
