"""Moments against exact arithmetic, and the far tails of scipy.stats."""

import math
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from scipy import stats

from trackfit import InputError, laws


def close(value, rel=1e-12):
    return pytest.approx(float(value), rel=rel, abs=0)


def test_closed_forms():
    assert laws.LogNormal(1, 3).moment(5) == 1e10
    assert laws.Exponential(1).moment(20) == math.factorial(20)
    assert laws.Gamma(2, 0.5).moment(30) == close(mpmath.rf(4, 30) / 2**30)
    assert laws.Weibull(2, 5**0.5).moment(9) == close(math.factorial(18))  # exponential squared
    assert laws.Pareto(0.8, 0.2).moment(4) == close(3.2**4)
    assert laws.Pareto(0.8, 0.2).moment(5) == math.inf
    assert laws.Uniform(1, 3**-0.5).moment(40) == close(2**40 / 41)
    chords = mpmath.quad(lambda y: (1 - y * y) ** 12.5, [0, 1])
    assert laws.Chord(math.pi / 4).moment(25) == close(chords)


@pytest.mark.parametrize(("rho", "beta"), [(1e-3, None), (2.0, -0.5), (300.0, None)])
def test_ferreira_moments_are_polylogarithms(rho, beta):
    kappa = rho / -math.expm1(-rho) if beta is None else rho + beta
    for n in (2, 12):
        exact = -math.factorial(n) * mpmath.polylog(n, -mpmath.expm1(rho)).real / rho
        assert laws.Ferreira(1.0, rho, beta).moment(n) == close(exact / kappa ** (n - 1), 1e-11)


def test_only_the_result_overflows():
    assert laws.Exponential(1e-3).moment(3000) == close(mpmath.factorial(3000) / 1000**3000, 1e-11)
    assert laws.Tabulated([1e-3, 1], [1, 1e-200]).moment(200) == close(1e-200)
    for law in (laws.Exponential(1e10), laws.Fixed(1e10), laws.LogNormal(1, 20)):
        assert law.moment(200) == math.inf


def test_a_narrow_law_keeps_its_width():
    narrow = laws.Gamma(3.0, 1e-9)
    assert narrow.std == close(3e-9)
    assert laws.Tabulated([1e8, 1e8 + 2], [1, 1]).std == close(1, 1e-7)
    assert laws.Mixture(narrow, laws.Fixed(3.0), 0.25).std == close(1.5e-9)


@pytest.mark.parametrize(
    ("distribution", "order", "exact"),
    [
        (stats.invgamma(5), 4, 1 / 24),
        (stats.invweibull(2.5), 2, math.gamma(0.2)),
        (stats.pareto(3), 2, 3),
        (stats.pareto(2.01), 2, 201),
        (stats.fisk(4), 3, 3 * math.pi / 4 / math.sin(3 * math.pi / 4)),
        (stats.ncf(5, 8, 0.0), 3, 1.6**3 * 5 * 7 * 9 / (6 * 4 * 2)),
    ],
)
def test_the_last_finite_moment_of_a_heavy_tail(distribution, order, exact):
    law = laws.Scipy(distribution)
    assert law.moment(order) == close(exact, 1e-9)
    assert law.moment(order + 1) == law.moment(order + 2) == math.inf


def test_high_moments_of_scipy_distributions():
    assert laws.Scipy(stats.lognorm(2)).moment(10) == close(math.exp(200))
    assert laws.Scipy(stats.expon(scale=1e-9)).moment(20) == close(math.factorial(20) * 1e-180)
    assert laws.Scipy(stats.triang(0.3)).moment(7) == close((1 - 0.3**8) / 0.7 / 36)


@pytest.mark.parametrize("distribution", [stats.invweibull(0.4), stats.invgamma(1), stats.alpha(3)])
def test_an_infinite_mean_is_seen(distribution):
    with pytest.raises(InputError, match="no finite mean"):
        laws.Scipy(distribution)


def test_a_survival_function_that_is_noise_far_out_is_repaired():
    """That of mielke(2, 3) is one less the cdf, and stays near 1e-15 for ever."""
    law = laws.Scipy(stats.mielke(2, 3))

    def survival(x):
        return -mpmath.expm1(-2 * mpmath.log1p(x**-3.0) / 3)

    assert law.excess(2.0) == close(mpmath.quad(survival, [2, 10, mpmath.inf]), 1e-9)
    assert law.sf(1e8) == close(survival(1e8), 1e-8)
    assert survival(law.isf(1e-30)) == close(1e-30, 1e-8)

    class Mielke(laws.Gamma):
        def standard_member(self, cv):
            return stats.mielke(2, 3, scale=1 / law.mean)

    assert Mielke(law.mean, 1.0).excess(2.0) == close(law.excess(2.0), 1e-9)


def test_far_quantiles():
    for law in (
        laws.Scipy(stats.betaprime(5, 6)),
        laws.Mixture(laws.Exponential(1.0), laws.Pareto(1.0, 0.9), 1 - 1e-15),
    ):
        levels = np.array([1e-8, 1e-20, 1e-100])
        assert law.sf(law.isf(levels)) == pytest.approx(levels, rel=1e-9, abs=0)
    assert laws.Mixture(laws.Fixed(1.0), laws.Fixed(2.0), 0.5).isf([0.7, 0.2]).tolist() == [1, 2]


def test_the_laws_import_no_heavy_part_of_scipy():
    check = "import sys, trackfit.laws; print({'scipy.stats', 'scipy.optimize'} & set(sys.modules))"
    run = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True, check=True)
    assert run.stdout == "set()\n"
