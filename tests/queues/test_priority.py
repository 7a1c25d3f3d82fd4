"""Preemptive priorities with orientation times."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq

from tests.queues.events import AGREE, REJECT, cdf_pulls, lst_pulls, one_server, pulls
from trackfit import InputError, laws, queues
from trackfit.queues.single_server import kendall

SCHEMES = [f"{i}.{j}" for i in (1, 2, 3) for j in (1, 2, 3, 4)]
S = np.array([0.05, 0.3, 1.5])


@cache
def three_classes(scheme):
    """Widely spread times and frequent interruptions make the rules differ."""
    service = [
        laws.Exponential(0.1),
        laws.Uniform(0.3, 0.5),
        laws.Tabulated([0, 0.2, 1.6, 1.8], [3, 0, 1]),
    ]
    orientation = [laws.Gamma(0.05, 0.5), laws.Gamma(0.1, 0.7), laws.Tabulated([0.1, 1.5], [3, 1])]
    return queues.SwitchoverPriority([0.6, 0.3, 0.2], service, orientation, scheme=scheme)


def periods(queue):
    last = len(queue.rates)
    return queue.busy, queue.orientation_cycle(last), queue.service_cycle(last)


@cache
def transforms(scheme):
    return [period.lst(S) for period in periods(three_classes(scheme))]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_scheme_agrees_with_simulation_and_the_other_eleven_do_not(scheme):
    queue = three_classes(scheme)
    for kind, period in enumerate(periods(queue)):
        durations = period.rvs([700_000, 50_000, 200_000][kind], seed=SCHEMES.index(scheme))
        spared = np.exp(-np.outer(S, durations)).T
        value = spared.mean(axis=0)
        error = spared.std(axis=0) / math.sqrt(durations.size)
        distance = {
            other: np.abs((transforms(other)[kind] - value) / error).max() for other in SCHEMES
        }
        assert distance.pop(scheme) < AGREE
        assert pulls(durations, period.mean()) < AGREE
        assert (
            cdf_pulls(durations, period.cdf, [0.8, 2.5] if kind == 0 else [0.1, 1.5, 3.1]) < AGREE
        )
        # An orientation cycle hardly depends on the service rule.
        assert (
            min(far for other, far in distance.items() if kind != 1 or other[0] != scheme[0])
            > REJECT
        )


@pytest.mark.parametrize(
    ("scheme", "rival"), [("1.2", "1.3"), ("2.4", "2.1"), ("3.1", "3.2"), ("3.3", "3.2")]
)
def test_against_simpy(scheme, rival):
    queue = three_classes(scheme)
    simulated = one_server(queue.rates, queue.service, queue.orientation, scheme, 14_000, seed=1)
    for durations, period in zip(simulated, periods(queue), strict=True):
        assert lst_pulls(durations, period.lst, S) < AGREE
    assert lst_pulls(simulated[2], three_classes(rival).service_cycle(3).lst, S) > REJECT


def two_classes(scheme, law):
    return queues.SwitchoverPriority(
        [0.8, 0.1], [laws.Exponential(0.5), law], [None, law], scheme=scheme
    )


def above(s):
    """The transform of the first class's busy period in ``two_classes``."""
    return queues.MG1(0.8, laws.Exponential(0.5)).busy_lst(s)


def test_misprint_lemma_2_3():
    queue = two_classes("1.3", laws.Gamma(0.6, 0.5))
    durations = queue.service_cycle(2).rvs(50_000)
    w = above(S) * queue.orientation_cycle(2).lst(S)
    assert lst_pulls(durations, lambda s: queue.service[1].lst(s + 0.8 * (1 - w)), S) < AGREE
    assert lst_pulls(durations, lambda s: queue.service[1].lst(s + 0.8) * (1 - w), S) > REJECT


def test_misprint_lemma_2_5():
    queue = two_classes("1.1", laws.Gamma(0.6, 0.5))
    durations = queue.orientation_cycle(2).rvs(50_000)
    c = queue.orientation[1].lst(S + 0.8)
    braces = 1 - 0.8 / (S + 0.8) * (1 - c) * above(S)
    assert (
        lst_pulls(durations, lambda s: c / braces, S)
        < AGREE
        < REJECT
        < lst_pulls(durations, lambda s: c * braces, S)
    )


@pytest.mark.parametrize("s", [1e-9, 0.3, 0.01 + 0.3j, 0.01 + 0.9j, 0.01 + 1.5j, 0.5 + 6j])
def test_the_same_draw_is_lemma_2_7(s):
    z = s + 0.8
    w = above(s)

    def integrand(u):
        return z * np.exp(-z * u) / (s + 0.8 * (1 - w * (1 - np.exp(-z * u)))) * np.exp(-u / 2) / 2

    expected = quad(integrand, 0, 60, complex_func=True, epsabs=1e-13, epsrel=0, limit=200)[0]
    assert two_classes("3.1", laws.Exponential(2.0)).orientation_cycle(2).lst(s) == pytest.approx(
        expected, abs=1e-12
    )


def test_resumed_service_without_orientation_is_mg1():
    first = laws.Fixed(0.5)
    second = laws.Gamma(1.5, 0.6)
    queue = queues.SwitchoverPriority([0.6, 0.4], [first, second], [None, None], scheme="2.3")
    merged = queues.MG1(1.0, laws.Mixture(first, second, 0.6))
    t = [0.5, 1, 1.7, 20]
    assert queue.load == pytest.approx(0.9)
    assert queue.busy_cdf(t) == pytest.approx(merged.busy_cdf(t), abs=1e-8)


def five_classes(scale, scheme):
    service = [laws.Gamma(mean, 0.5) for mean in (0.5, 0.6, 0.7, 0.8, 1.0)]
    return queues.SwitchoverPriority(
        [scale] * 5, service, [laws.Exponential(0.1)] * 5, scheme=scheme
    )


def at_load(load, scheme):
    return five_classes(
        brentq(lambda c: five_classes(c, scheme).load - load, 0.05, 0.4, xtol=1e-16), scheme
    )


@pytest.mark.parametrize("scheme", ["1.1", "2.2", "3.4"])
def test_five_classes_near_full_load(scheme, monkeypatch):
    monkeypatch.setattr(kendall, "_MOST_STEPS", 40)  # for all 31 roots together
    stable = at_load(1 - 1e-6, scheme)
    unstable = at_load(1 + 1e-6, scheme)
    slope = kendall.busy_complement(stable._classes, np.array([1e-22 + 0j]))[0].real / 1e-22
    assert slope == pytest.approx(stable.busy.mean(), rel=1e-7)
    assert (stable.busy_lst(0), unstable.busy.mean()) == (1, math.inf)
    assert 1e-8 < 1 - unstable.busy_lst(0) < 1e-5


def test_five_classes_against_simulation():
    busy = at_load(0.7, "1.3").busy
    durations = busy.rvs(100_000)
    t = [0.5, 2, 10]
    assert (
        cdf_pulls(durations, busy.cdf, t)
        < AGREE
        < REJECT
        < cdf_pulls(durations, at_load(0.6, "1.3").busy_cdf, t)
    )
    assert pulls(durations, busy.mean()) < AGREE


def test_the_joint_newton_step_finds_the_roots_of_the_nested_equations():
    rates = [0.3, 0.2, 0.1]
    mean = [0.8, 1.2, 2.2]
    turn = 0.25
    queue = queues.SwitchoverPriority(
        rates, map(laws.Exponential, mean), [laws.Fixed(turn)] * 3, scheme="2.3"
    )

    def busy(k, s):
        if k < 0:
            return 1.0
        a = rates[k]
        sigma = sum(rates[:k])

        def cycles(v):
            pi = busy(k - 1, v)
            nu = math.exp(-turn * (v + sigma * (1 - pi)))
            return pi, nu, 1 / (1 + mean[k] * (v + sigma * (1 - pi * nu)))

        y = brentq(lambda y: cycles(s + a * (1 - y))[2] - y, 0, 1, xtol=1e-16)
        (pi, nu, _) = cycles(s + a * (1 - y))
        alone = busy(k - 1, s + a)
        return (sigma * alone + sigma * (pi - alone) * nu + a * nu * y) / (sigma + a)

    assert 0.8 < queue.load < 1
    assert queue.busy_lst([1e-4, 0.5]) == pytest.approx([busy(2, 1e-4), busy(2, 0.5)], abs=1e-13)


@pytest.mark.parametrize(
    ("law", "held"),
    [
        (laws.Exponential(1.0), 5.0),
        (laws.Weibull(1.0, 1.0), 5.0),
        (laws.Fixed(2.0), math.expm1(1.6) / 0.8),
        (laws.Exponential(1.25), math.inf),
        (laws.LogNormal(0.01, 0.1), math.inf),
        (laws.Weibull(0.01, 1.01), math.inf),
        (laws.Pareto(0.01, 0.01), math.inf),
    ],
)
def test_the_same_draw_has_a_mean_only_under_a_light_tail(law, held):
    queue = two_classes("3.3", law)
    assert queue.orientation_cycle(2).mean() == pytest.approx(held / 0.6, rel=1e-11)
    assert math.isinf(queue.load) == math.isinf(held)
    assert queue.orientation_cycle(2).lst(0) == 1  # it ends, even when its mean is infinite
    assert queue.busy_lst(0) == pytest.approx(queue.busy_lst(1e-30), abs=1e-10)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.sampled_from(SCHEMES), st.lists(st.tuples(*[st.floats(0.01, 2)] * 3), min_size=1, max_size=4)
)
def test_any_queue_has_a_falling_transform_that_reaches_one_if_it_is_stable(scheme, classes):
    rates, service, turns = zip(*classes, strict=True)
    queue = queues.SwitchoverPriority(
        rates, [laws.Gamma(m, 0.3) for m in service], map(laws.Fixed, turns), scheme=scheme
    )
    values = queue.busy_lst([0, 1e-12, 1e-3, 1, 1e6])
    assert (np.diff(values) < 1e-13).all()
    assert (values[0] == 1) == (queue.load <= 1)


def test_an_absent_orientation_takes_no_time():
    cycle = two_classes("1.1", laws.Fixed(1.0)).orientation_cycle(1)
    assert (cycle.mean(), cycle.lst(2.0), cycle.cdf(0), cycle.rvs(2).tolist()) == (0, 1, 1, [0, 0])


ONE = laws.Fixed(1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: queues.SwitchoverPriority([1], [ONE], [ONE], scheme=1.1), "scheme"),
        (lambda: queues.SwitchoverPriority([1, 2], [ONE], [ONE]), "one of each"),
        (lambda: queues.SwitchoverPriority([], [], []), "one of each"),
        (lambda: queues.SwitchoverPriority([1], ONE, [ONE]), "a list"),
        (lambda: queues.SwitchoverPriority([1, -1], [ONE] * 2, [ONE] * 2), "class 2"),
        (lambda: queues.SwitchoverPriority([1], [None], [ONE]), "not a size law"),
        (lambda: three_classes("1.1").service_cycle(0), "from 1 to 3"),
        (lambda: two_classes("1.1", laws.LogNormal(100.0, 0.1)).load, "restarted too often"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
