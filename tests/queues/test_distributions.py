"""Every distribution that a queue returns answers as those of scipy.stats do."""

import inspect
import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats

from tests.queues.events import AGREE, REJECT, pulls
from trackfit import InputError, laws, queues

LAW = laws.Gamma(0.5, 0.5)
SYSTEMS = [
    queues.MGInf(0.7, laws.Exponential(2.0)),
    queues.FerreiraInf(1.0, 1.0),
    queues.Discretized(1.0, LAW, 0.1, 0.2),
    queues.ErlangLoss(4.0, LAW, 5),
    queues.GeoGInf(0.4, stats.poisson(2)),
    queues.GeoGeoInf(0.4, 0.5),
    queues.GeoDInf(0.4, 3),
    queues.DGeoInf(0.3),
    queues.MG1(0.5, LAW),
    queues.SwitchoverPriority([0.2, 0.2], [LAW, LAW], [None, LAW], scheme="1.3"),
]
NAMES = vars(laws) | vars(queues) | {"poisson": stats.poisson}


def is_distribution(value):
    return hasattr(value, "cdf") and not isinstance(value, laws.Law)


def returned_by(system):
    """Yield each public attribute, and what each method returns when every argument is 2."""
    for name in dir(system):
        if name.startswith("_") or name in ("simulate", "loglik"):  # these two deal in tracks
            continue
        member = getattr(system, name)
        if inspect.ismethod(member):
            arguments = inspect.signature(member).parameters.values()
            member = member(*(2 for argument in arguments if argument.default is argument.empty))
        yield member


RETURNED = [value for system in SYSTEMS for value in returned_by(system)]
DISTRIBUTIONS = [
    value
    for value in RETURNED
    if is_distribution(value) and value is not SYSTEMS[4].law and value.mean() < math.inf
]


def close(value, rel=1e-12):
    return pytest.approx(value, rel=rel, abs=0)


def test_every_system_is_covered_and_pickles_and_shows_what_was_given():
    assert {type(system).__name__ for system in SYSTEMS} == {
        name for name in queues.__all__ if inspect.isclass(getattr(queues, name))
    }
    assert len(DISTRIBUTIONS) == 20
    for value in [*SYSTEMS, *RETURNED, queues.estimate_lst([1.0], 1.0)]:
        assert type(pickle.loads(pickle.dumps(value))) is type(value)
    assert list(map(repr, SYSTEMS[4:8])) == [
        "GeoGInf(p=0.4, law=poisson(2))",
        "GeoGeoInf(p=0.4, d=0.5)",
        "GeoDInf(p=0.4, r=3)",
        "DGeoInf(d=0.3)",
    ]


@pytest.mark.parametrize("law", DISTRIBUTIONS, ids=lambda law: repr(law)[:9] + repr(law)[-20:])
def test_the_interface_of_scipy_stats(law):
    is_discrete = hasattr(law, "pmf")
    model = stats.poisson(1) if is_discrete else stats.expon()
    methods = [name for name in dir(model) if inspect.ismethod(getattr(model, name))]
    assert [name for name in methods if name[0] != "_" and not hasattr(law, name)] == []

    q = np.array([[0.05, 0.5], [0.7, 0.95]])
    x = law.ppf(q)
    before = x - 1 if is_discrete else x * (1 - 1e-6)
    assert np.all((law.cdf(before) < q) & (q <= law.cdf(x) + 1e-9))
    assert (law.median(), *law.interval(0.9)) == close((x[0, 1], x[0, 0], x[1, 1]), 1e-8)
    assert np.isnan(law.isf([-0.1, 1.1])).all()
    assert (law.ppf(0) + is_discrete, law.isf(0)) == law.support()
    assert law.cdf([-1, np.inf]).tolist() == [0, 1]
    assert np.exp(law.logcdf(x)) + np.exp(law.logsf(x)) == close(np.ones((2, 2)))

    # The moments and the probabilities are found apart.
    mean, variance, skewness, _ = law.stats("mvsk")
    assert (mean, variance, variance**0.5) == close((law.mean(), law.var(), law.std()))
    assert law.expect(lambda t: t * t) == close(law.moment(2), 1e-5)
    if is_discrete:
        assert law.expect(lambda t: (t - mean) ** 3) == close(skewness * variance**1.5, 1e-8)
        assert np.exp(law.logpmf(x)) == close(law.cdf(x) - law.cdf(before), 1e-9)
    else:
        slope = (law.cdf(x * 1.0001) - law.cdf(x * 0.9999)) / (0.0002 * x)
        assert np.exp(law.logpdf(x)) == close(slope, 1e-5)

    draws = law.rvs((2, 400), seed=1)
    assert draws.dtype.kind == ("i" if is_discrete else "f")
    assert pulls(draws.ravel(), mean) < AGREE < REJECT < pulls(draws.ravel(), 1.6 * mean)
    assert np.array_equal(draws, law.rvs((2, 400), random_state=1))
    assert np.ndim(law.rvs()) == 0
    assert law.rvs(0, np.random.RandomState(1)).shape == (0,)

    for copy in (pickle.loads(pickle.dumps(law)), eval(repr(law), dict(NAMES))):
        assert repr(copy) == repr(law)
        assert copy.sf(x[0, 1]) == law.sf(x[0, 1])


def test_seeds():
    busy = queues.MGInf(1.0, LAW).busy
    assert busy.rvs(3).tolist() == busy.rvs(3, seed=0).tolist()
    assert busy.rvs() != busy.rvs()
    busy.random_state = 4
    assert busy.rvs(3).tolist() != busy.rvs(3).tolist()
    with pytest.raises(InputError, match="one of them"):
        busy.rvs(3, random_state=1, seed=0)
    poisson = queues.MGInf(6.0, LAW).occupancy()
    assert poisson.rvs(9, 5).tolist() == stats.poisson(3).rvs(9, 5).tolist()


def test_scipy_takes_occupancies_and_residuals_for_its_own():
    loss = queues.ErlangLoss(1.0, laws.Exponential(2.0), 3)
    assert isinstance(loss.occupancy(), stats.distributions.rv_frozen)
    assert loss.occupancy().dist(loc=1).pmf(2) == loss.occupancy().pmf(1)
    busy = queues.MG1(0.1, loss.residual()).busy
    assert pickle.loads(pickle.dumps(busy)).var() == close(4 * 1.2 / 0.8**3, 1e-9)
    several = queues.MGInf(6.0, LAW).occupancy([1.0, np.inf])
    same = stats.poisson(*several.args)
    assert several.ppf([[0.1], [0.9]]).tolist() == same.ppf([[0.1], [0.9]]).tolist()
    assert several.moment(3) == close(same.moment(3))
    assert several.entropy() == close(same.entropy())


def test_the_shape_of_a_huge_loss_system():
    with mpmath.workdps(40):
        weights = [mpmath.ff(10_000, j) / mpmath.mpf(10) ** (6 * j) for j in range(30)]
        idle = mpmath.fdot(weights, range(30)) / sum(weights)
        m2, m3, m4 = (
            mpmath.fdot(weights, [(idle - j) ** n for j in range(30)]) / sum(weights)
            for n in (2, 3, 4)
        )
    found = queues.ErlangLoss(1e6, laws.Fixed(1.0), 10_000).occupancy().stats("vsk")
    assert found == close((float(m2), float(m3 / m2**1.5), float(m4 / m2**2 - 3)))
    assert round(found[2], 1) == 104.0


def test_a_huge_poisson_occupancy():
    occupancy = queues.MGInf(1e9, laws.Fixed(1.0)).occupancy()
    k = 10**9 + 200_000
    with mpmath.workdps(40):
        mass = float(mpmath.exp(k * mpmath.log(10**9) - 10**9 - mpmath.loggamma(k + 1)))
    beyond = mass * np.cumprod(1e9 / np.arange(k + 1, k + 200_000)).sum()
    assert (occupancy.pmf(k), occupancy.sf(k)) == close((mass, beyond), 1e-8)
    assert occupancy.isf(beyond * (1 + 1e-6)) == k


def test_far_tails():
    residual = queues.ErlangLoss(1.0, laws.Exponential(1.0), 3).residual()
    assert residual.isf([1e-20, 1e-300]) == close(np.log([1e20, 1e300]))
    assert residual.ppf(1e-20) == close(1e-20)
    assert (residual.moment(19), residual.entropy()) == close((math.factorial(19), 1))

    poisson = queues.MGInf(1.0, laws.Fixed(1.0)).occupancy()
    assert poisson.isf(1e-20) == 20  # 1 / (e 21!) is 7e-21, and 1 / (e 20!) is 2e-19
    assert queues.GeoDInf(0.5, 1).busy.isf(1e-20) == 67  # 2**-67 is 7e-21

    closed = queues.FerreiraInf(1.0, 1.0)
    mean = math.e - 1
    assert (closed.busy.isf(1e-20), closed.busy.ppf(1e-20)) == close(
        (mean * math.log(1e20), mean * 1e-20)
    )
    assert closed.cycle.ppf(1e-30) == close(math.sqrt(2e-30 * mean))

    inverted = queues.MGInf(1.0, closed.law).busy
    assert inverted.isf(1e-7) == close(closed.busy.isf(1e-7), 1e-5)
    with pytest.raises(InputError, match="too far out"):
        inverted.isf(1e-20)
    with pytest.warns(RuntimeWarning, match="may be noise"):
        inverted.logsf(100.0)


def test_quantiles_and_expectations_meet_atoms():
    third = laws.Fixed(1 / 3)
    assert queues.MGInf(1.0, third).busy.ppf([1e-20, 0.7]).tolist() == [1 / 3, 1 / 3]
    borel = queues.MG1(1.5, third).busy  # 1, 2 and 3 services have 0.607, 0.184 and 0.084
    assert borel.ppf([0.6, 0.7, 0.8]) == close([1 / 3, 2 / 3, 1], 1e-15)
    assert borel.expect(lb=1 / 3, ub=0.9) == close((math.exp(-0.5) + math.exp(-1)) / 3, 1e-8)
    assert borel.entropy() == -math.inf
    unstable = queues.MG1(2.0, laws.Exponential(1.0)).busy  # it ends with the probability 1/2
    assert unstable.cdf(unstable.ppf(0.4)) == close(0.4, 1e-9)
    endless = queues.DGeoInf(0.3).busy
    assert unstable.ppf(0.6) == endless.median() == endless.expect(np.sqrt) == math.inf


def test_a_doubtful_expectation_or_shape_is_warned_of():
    residual = queues.ErlangLoss(1.0, laws.Pareto(1.0, 0.6), 1).residual()
    with pytest.warns(RuntimeWarning, match="may be off"):
        residual.expect(lambda x: x)
    with pytest.warns(RuntimeWarning, match="hardly varies"):
        queues.MG1(1e-12, laws.Fixed(1.0)).busy.var()


def test_the_shape_survives_a_mean_whose_powers_overflow():
    for busy in (
        queues.MGInf(400.0, laws.Fixed(1.0)).busy,
        queues.FerreiraInf(400.0, 1.0).cycle,
        queues.GeoDInf(0.5, 600).busy,
    ):
        assert (busy.std() / busy.mean(), *busy.stats("sk")) == close((1, 2, 6), 1e-9)
