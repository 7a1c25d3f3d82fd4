"""Ferreira's family: the law, the closed forms, and the hypothesis."""

import math

import mpmath
import numpy as np
import pytest

import trackfit
from tests.queues.events import AGREE, REJECT, cdf_pulls, many_servers, pulls
from trackfit import InputError, laws, queues

LOG2 = math.log(2)
MEMBERS = [
    (1.5, 1, None),
    (1.5, 1, 0.2),
    (1.5, 1, 0),
    (1.5, 1, -1),
    (1.5, 1, -1.4999),
    (1, LOG2, None),
    (1, 1e-6, None),
    (2, 10, None),
    (2, 10, -1),
]


@pytest.mark.parametrize(("rate", "mean", "beta"), MEMBERS)
def test_the_law_is_equation_2_4(rate, mean, beta):
    law = laws.Ferreira(mean, rate, beta)
    with mpmath.workdps(30):
        empty = mpmath.exp(-mpmath.mpf(rate) * mean)
        speed = rate / (1 - empty) if beta is None else mpmath.mpf(rate) + beta

        def sf(t):
            return (1 - empty) * speed / (rate * empty * mpmath.expm1(speed * t) + rate)

        for x in (0.0, 0.3 * mean, 2.0 * mean):
            excess = mpmath.quad(
                sf, [x, *(x + k / speed for k in (5, 20, 40, 90))], method="gauss-legendre"
            )
            assert [law.sf(x), law.excess(x)] == pytest.approx(
                [float(sf(x)), float(excess)], rel=1e-11, abs=0
            )
            assert law.cdf(x) == pytest.approx(float(1 - sf(x)), rel=1e-11, abs=1e-28)
    assert law.moment(1) == pytest.approx(mean, rel=1e-9)


@pytest.mark.parametrize(("rate", "mean", "beta"), MEMBERS)
def test_the_general_code_reproduces_the_closed_forms(rate, mean, beta):
    closed = queues.FerreiraInf(rate, mean, beta)
    general = queues.MGInf(rate, closed.law)
    t = math.exp(rate * mean) / (rate + closed.beta) * np.array([0, 1e-3, 0.1, 1, 3, 20])
    for exact, found in ((closed.busy, general.busy), (closed.cycle, general.cycle)):
        np.testing.assert_allclose(found.cdf(t), exact.cdf(t), rtol=0, atol=1e-10)
        np.testing.assert_allclose(found.pdf(t), exact.pdf(t), rtol=0, atol=1e-7 / exact.mean())
        np.testing.assert_allclose(found.lst(1 / t[1:]), exact.lst(1 / t[1:]), rtol=0, atol=1e-12)
        assert found.moment(3) == pytest.approx(exact.moment(3), rel=1e-9)
    for from_busy in (False, True):
        assert general.busy_periods(t, from_busy=from_busy) == pytest.approx(
            closed.busy_periods(t, from_busy=from_busy)
        )


def test_misprint_2_6_and_2_12_exponents():
    queue = queues.FerreiraInf(1.5, 1.0, -0.3)
    t = np.array([0, 0.5, 2, 6])
    periods = many_servers(1.5, queue.law, math.inf, until=12_000, every=1e9, seed=1)[0]
    weight = 1.2 / 1.5 * -math.expm1(-1.5)
    assert cdf_pulls(periods, queue.busy_cdf, t) < AGREE
    assert cdf_pulls(periods, lambda t: 1 - weight * np.exp(-1.5 * 1.2 * t), t) > REJECT
    inside = (periods > 0.5) & (periods < 0.7)
    assert pulls(inside, 0.2 * queue.busy.pdf(0.6)) < AGREE
    assert (
        pulls(inside, 0.2 * weight * math.exp(-1.5 * 1.2) * math.exp(-math.exp(-1.5) * 1.2 * 0.6))
        > AGREE
    )


def test_misprint_3_5_lacks_a_t():
    queue = queues.FerreiraInf(1.0, 1.5)
    t = 2.5
    inside = np.abs(queue.cycle.rvs(100_000, seed=1) - t) < 0.1
    corrected, printed = (
        (math.exp(-x / math.expm1(1.5)) - math.exp(-t)) / (math.exp(1.5) - 2) for x in (t, 1)
    )
    assert queue.cycle.pdf(t) == pytest.approx(corrected, rel=1e-13)
    assert pulls(inside, 0.2 * corrected) < AGREE < REJECT < pulls(inside, 0.2 * printed)


def test_misprint_3_2_has_a_removable_singularity():
    t = np.array([0.5, 1, 4])
    printed_denominator = 1 - math.exp(-LOG2) * (1 + queues.FerreiraInf(1.0, LOG2).beta)
    assert printed_denominator == pytest.approx(0)
    for mean in (LOG2, LOG2 + 1e-13):
        assert queues.FerreiraInf(1.0, mean).cycle.pdf(t) == pytest.approx(
            t * np.exp(-t), rel=1e-11
        )
    assert (
        cdf_pulls(
            queues.FerreiraInf(1.0, LOG2).cycle.rvs(50_000), lambda t: 1 - (1 + t) * np.exp(-t), t
        )
        < AGREE
    )


def test_the_renewal_function_at_beta_zero():
    assert queues.FerreiraInf(2.0, 0.5, 0.0).busy_periods(3.0, from_busy=True) == pytest.approx(
        1 + 6 / math.e
    )


def test_the_empty_end_is_the_limit():
    empty = queues.FerreiraInf(2.0, 1.0, -2.0)
    near = queues.FerreiraInf(2.0, 1.0, -2 + 1e-10)
    t = np.array([0, 1.5])
    assert (empty.busy_cdf(t).tolist(), empty.busy_lst([0, 1]).tolist()) == ([1, 1], [1, 1])
    assert (empty.busy.mean(), empty.busy.rvs(2).tolist(), empty.cycle.mean()) == (0, [0, 0], 0.5)
    for queue in (empty, near):
        assert queue.cycle.pdf(t) == pytest.approx(2 * np.exp(-2 * t))
        assert queue.busy_periods(t, from_busy=True) == pytest.approx(1 + 2 * t)
    with pytest.raises(InputError, match="empty"):
        _ = empty.law


@pytest.mark.parametrize("beta", [-2.001, 0.32, math.nan])
def test_beta_out_of_range(beta):
    with pytest.raises(InputError, match="beta"):
        queues.FerreiraInf(2.0, 1.0, beta)


def test_without_a_rate_the_law_takes_that_of_its_queue():
    assert queues.MGInf(3.0, laws.Ferreira(0.5)).busy.sf(2.0) == pytest.approx(
        math.exp(-6 / math.expm1(1.5)), abs=1e-9
    )
    with pytest.raises(InputError, match="rate"):
        laws.Ferreira(0.5).lst(1.0)


def test_the_hypothesis_is_fitted_and_told_from_another():
    for truth, alternative in (
        (laws.Ferreira(0.5), "exponential"),
        (laws.Exponential(0.5), "ferreira"),
    ):
        tracks = trackfit.TrackModel(3.0, truth, 0.1, 0.2).simulate(200, 1000, seed=1)
        fit = trackfit.fit(tracks, law=truth.name, fixed={"s": 0.2})
        assert abs(fit.values["g"] - 3.0) < AGREE * fit.errors["g"]
        assert abs(fit.values["mean"] - 0.5) < AGREE * fit.errors["mean"]
        assert (
            trackfit.compare(tracks, laws=[alternative, truth.name], fixed={"s": 0.2}).table.index[
                0
            ]
            == truth.name
        )
