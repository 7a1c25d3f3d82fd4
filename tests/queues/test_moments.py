"""Higher moments and densities of the periods, and infinite means."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats
from scipy.special import ive

from tests.queues.events import AGREE, REJECT, cdf_pulls, pulls
from trackfit import InputError, laws, queues

EXPONENTIAL = laws.Exponential(1.0)


def close(value, rel=1e-11):
    return pytest.approx(value, rel=rel, abs=0)


def test_heavy_tails_give_infinities():
    endless = queues.MG1(0.1, stats.invweibull(0.4))
    assert endless.load == endless.busy.mean() == endless.busy.var() == math.inf
    assert repr(endless) == "MG1(rate=0.1, law=invweibull(0.4))"
    for queue in (queues.MG1(0.1, stats.invgamma(5)), queues.MGInf(0.1, stats.invgamma(5))):
        assert queue.busy.moment(4) < queue.busy.moment(5) == math.inf
    residual = queues.ErlangLoss(1.0, stats.invgamma(5), 2).residual()
    assert (residual.moment(3), residual.moment(4)) == close((1 / 24, math.inf))
    assert residual.stats("k") == math.inf
    with pytest.raises(InputError, match="no steady state"):
        queues.ErlangLoss(1.0, stats.invweibull(0.4), 2)


def test_kendalls_equation_under_an_infinite_mean():
    """The transform of Lévy's law is exp(-√(2s))."""
    s = np.array([0.0, 0.7])
    transform = queues.MG1(0.1, stats.levy()).busy_lst(s)
    assert transform == close(np.exp(-np.sqrt(2 * (s + 0.1 * (1 - transform)))))
    assert transform[0] < 0.9


def test_the_transient_queue_under_an_infinite_mean():
    """With R(x) = 1 / (1 + x), ∫R is log(1 + t), and p00 is (1 + t)**-λ."""
    queue = queues.MGInf(3.0, stats.lomax(1))
    t = np.array([0.5, 4.0, 1e9])
    assert queue.load == queue.busy.mean() == math.inf
    assert queue.occupancy(t).mean() == close(3 * np.log1p(t))
    assert queue.survivors(2.0, t).mean() == close(3 * np.log1p(2 / (1 + t)))
    assert queue.clearing(1.0, 0.0, np.inf) == close(1 - 2.0**-3)
    assert queue.empty_probability(t, from_busy=True) == close(t / (1 + t) ** 4)
    assert queue.busy_periods([1.0, np.inf]) == close([1.5 * 0.75, 1.5])
    # One period in λ ∫p00 = 1.5 never ends; at a rate of at most 1 they all do.
    assert (queue.busy.cdf(np.inf), queue.busy.cdf(1e6)) == close((1 / 3, 1 / 3), 1e-5)
    assert queues.MGInf(1.0, stats.lomax(1)).busy.cdf(np.inf) == 1
    with pytest.raises(InputError, match="may never end"):
        queue.busy.rvs(1)
    with pytest.raises(InputError, match="no steady state"):
        queue.occupancy()


def test_the_survivors_of_a_brief_span():
    assert queues.MGInf(1.0, EXPONENTIAL).survivors(1e-14, 5.0).mean() == close(
        1e-14 * math.exp(-5)
    )


def test_ferreiras_equation_1_1():
    closed = queues.FerreiraInf(1.2, 1.0, -0.3)
    t = np.array([0.0, 0.7, 3.0])
    for from_busy in (False, True):
        assert closed.empty_probability(t, from_busy=from_busy) == close(
            queues.MGInf(1.2, closed.law).empty_probability(t, from_busy=from_busy)
        )
    # A simulated queue is empty at t if the first customer, and each later one, has left.
    rng = np.random.default_rng(1)
    arrivals = np.cumsum(rng.exponential(1 / 1.2, (5000, 15)), axis=1)
    arrivals = np.column_stack([np.zeros(5000), arrivals])
    departures = arrivals + closed.law.rvs(arrivals.shape, seed=rng)
    is_empty = ~np.any((arrivals <= 0.7) & (departures > 0.7), axis=1)
    assert pulls(is_empty, closed.empty_probability(0.7, from_busy=True)) < AGREE
    assert pulls(is_empty, closed.empty_probability(0.7)) > REJECT


def exact_transforms(scheme, rates, service, orientation):
    """Return the busy period and the cycles of the second of two classes, in mpmath.

    The first has exponential tasks. The second has tasks of two sizes, which are equally likely.
    """
    sigma, a = rates

    def above(s):
        mu = 1 / mpmath.mpf(service[0])
        total = s + sigma + mu
        root = (total - mpmath.sqrt(total**2 - 4 * sigma * mu)) / (2 * sigma)
        return root / (1 + orientation[0] * (s + sigma * (1 - root)))

    def task(rule, sizes, s, pause):
        z = s + sigma
        spared = [mpmath.exp(-z * size) for size in sizes]
        beta = sum(spared) / 2
        return {
            "new": beta / (1 - sigma * pause * (1 - beta) / z),
            "lost": beta + sigma * pause * (1 - beta) / z,
            "resume": sum(mpmath.exp(-(z - sigma * pause) * size) for size in sizes) / 2,
            "same": sum(z * e / (z - sigma * pause * (1 - e)) for e in spared) / 2,
        }[rule]

    def nu(s):
        return task(["new", "resume", "same"][int(scheme[0]) - 1], orientation[1], s, above(s))

    def h(s):
        rule = ["new", "lost", "resume", "same"][int(scheme[2]) - 1]
        return task(rule, service[1], s, above(s) * nu(s))

    def busy(s):
        y = mpmath.findroot(lambda y: h(s + a * (1 - y)) - y, 1)
        v = s + a * (1 - y)
        alone = above(s + a)
        return (sigma * alone + sigma * (above(v) - alone) * nu(v) + a * nu(v) * y) / (sigma + a)

    return busy, nu, h


@pytest.mark.parametrize("scheme", ["1.2", "2.4", "3.1", "3.3"])
def test_moments_of_a_priority_queue_are_the_slopes_of_its_transforms(scheme):
    rates = [0.5, 0.125]
    service = [0.25, [0.5, 1.5]]
    orientation = [0.125, [0.25, 0.75]]
    queue = queues.SwitchoverPriority(
        rates,
        [laws.Exponential(service[0]), laws.Tabulated(service[1], [1, 1])],
        [laws.Exponential(orientation[0]), laws.Tabulated(orientation[1], [1, 1])],
        scheme=scheme,
    )
    periods = (queue.busy, queue.orientation_cycle(2), queue.service_cycle(2))
    for period, lst in zip(
        periods, exact_transforms(scheme, rates, service, orientation), strict=True
    ):
        with mpmath.workdps(20):
            assert period.moment(4) == close(float(mpmath.diff(lst, 0, 4)))


@pytest.mark.parametrize("scheme", ["1.2", "2.1", "3.4"])
def test_moments_of_three_classes_against_their_transform(scheme):
    """The series about positive points come into play from the third class on."""
    law = laws.Uniform(0.4, 0.5)
    busy = queues.SwitchoverPriority([0.3, 0.2, 0.1], [law] * 3, [law] * 3, scheme=scheme).busy
    s = 1e-3
    series = sum((-s) ** n * busy.moment(n) / math.factorial(n) for n in range(6))
    assert series == pytest.approx(busy.lst(s), abs=1e-12)


def test_a_restart_with_the_same_draw_has_only_some_moments():
    """An exponential task has E exp(nσD) = 1 / (1 - nσ), and its time is about exp(σD) / σ."""
    sigma = 0.49
    service = [laws.Fixed(1e-12), EXPONENTIAL]
    queue = queues.SwitchoverPriority([sigma, 0.01], service, [None, None], scheme="1.4")
    cycle = queue.service_cycle(2)
    # For a size D, the second moment is 2 (exp(2σD) - exp(σD) - σD exp(σD)) / σ².
    exact = 2 * (1 / (1 - 2 * sigma) - 1 / (1 - sigma) - sigma / (1 - sigma) ** 2) / sigma**2
    assert (cycle.moment(2), cycle.moment(3)) == close((exact, math.inf), 1e-9)


def test_the_busy_period_of_the_first_classes():
    service = [laws.Exponential(0.5), laws.Fixed(1.0), laws.Pareto(9.0, 0.9)]
    queue = queues.SwitchoverPriority([0.4, 0.3, 1.0], service, [None] * 3, scheme="1.3")
    assert queue.busy_period(3).mean() == queue.busy.mean() == math.inf
    # With no orientation and no lost work, the order of service does not matter.
    pooled = queues.MG1(0.7, laws.Mixture(service[0], service[1], 4 / 7)).busy
    period = queue.busy_period(2)
    assert (period.lst(0.3), period.moment(6)) == close((pooled.lst(0.3), pooled.moment(6)))
    durations = period.rvs(5000, seed=1)
    assert cdf_pulls(durations, period.cdf, [0.7]) < AGREE
    assert cdf_pulls(durations, queue.busy_period(1).cdf, [0.7]) > REJECT


def test_the_density_of_the_busy_period_of_one_server():
    t = np.array([1e-12, 1e-3, 1.0, 30.0])
    root = math.sqrt(0.5)
    exact = ive(1, 2 * root * t) * np.exp(-((1 - root) ** 2) * t) / (root * t)
    assert queues.MG1(0.5, EXPONENTIAL).busy.pdf([0.0, *t]) == close([1, *exact], 1e-7)


@pytest.mark.parametrize("scheme", ["1.1", "1.2", "2.3"])
def test_the_density_at_zero_is_the_limit(scheme):
    law = laws.Ferreira(0.3, 1.0, 0.5)  # it has an atom at 0, and a density there
    busy = queues.SwitchoverPriority([0.6, 0.3], [law, law], [None, law], scheme=scheme).busy
    assert busy.pdf(0.0) == close(busy.pdf(1e-5), 1e-4)
    assert busy.cdf(0.0) == close(busy.cdf(1e-9), 1e-7)


def test_discrete_service_laws():
    geometric = queues.GeoGInf(0.4, stats.geom(0.3))
    same = queues.GeoGeoInf(0.4, 0.3)
    assert geometric.occupancy_pmf(range(9)) == close(same.occupancy_pmf(range(9)))
    assert geometric.busy.pmf([1, 300]) == close(same.busy.pmf([1, 300]))
    assert geometric.busy.moment(3) == close(same.busy.moment(3))

    rare = stats.rv_discrete(values=([1, 100_000], [1 - 1e-5, 1e-5]))
    assert queues.GeoGInf(0.4, rare).occupancy().mean() == close(0.4 * rare.mean(), 1e-9)

    heavy = queues.GeoGInf(0.2, stats.zipf(3.5))
    assert heavy.occupancy().mean() == close(0.2 * float(mpmath.zeta(2.5) / mpmath.zeta(3.5)))
    assert heavy.busy.moment(3) == math.inf
    for endless, survival in ((stats.zipf(2), 1 - 6 / math.pi**2), (stats.lomax(1), 0.5)):
        queue = queues.GeoGInf(0.2, endless)
        assert queue.occupancy(1).mean() == close(0.2 * (1 + survival))
        assert queue.busy.mean() == math.inf
        with pytest.raises(InputError, match="may never end"):
            queue.busy.rvs(1)
        with pytest.raises(InputError, match="no steady state"):
            queue.occupancy()
    with pytest.raises(InputError, match="whole numbers"):
        queues.GeoGInf(0.2, stats.geom(0.3, loc=0.5))


def test_a_discrete_busy_period_at_a_tiny_load_is_one_heavy_service():
    zipf = queues.GeoGInf(1e-14, stats.zipf(3.2)).busy
    assert zipf.moment(2) == close(float(mpmath.zeta(1.2) / mpmath.zeta(3.2)), 1e-9)
    # Rounded up, pareto(2.2) has P(S > j) = j**-2.2 from j = 1, and E S² = Σ (2j + 1) P(S > j).
    pareto = queues.GeoGInf(1e-14, stats.pareto(2.2)).busy
    assert pareto.moment(2) == close(float(1 + 2 * mpmath.zeta(1.2) + mpmath.zeta(2.2)), 1e-9)
