"""The laws' transforms, and their estimate by catastrophes."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from scipy.integrate import quad

from tests.queues.events import AGREE, REJECT
from trackfit import InputError, laws, queues
from trackfit.laws.transforms import transform_of

SMOOTH = [
    laws.Exponential(1.3),
    laws.Gamma(1.3, 0.4),
    laws.LogNormal(1.3, 0.6),
    laws.Weibull(1.3, 0.4),
    laws.Uniform(1.3, 0.3),
    laws.Pareto(1.3, 0.6),
    laws.Ferreira(1.3, 1.0),
]
S = np.array([1e-3, 1.0, 0.5 + 7j, 40j, 3 + 1e4j, 1e6])


@pytest.mark.parametrize("law", SMOOTH, ids=lambda law: law.name)
def test_transform_is_the_integral_of_the_density(law):
    s = 0.8 + 5j
    low = float(law.isf(1.0))
    high = min(float(law.isf(0.0)), 40.0)
    expected = quad(
        lambda x: np.exp(-s * x) * law.pdf(x), low, high, complex_func=True, epsabs=1e-12, limit=200
    )[0]
    assert law.lst(s) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (laws.Fixed(2.0), lambda s: np.exp(-2 * s)),
        (laws.Gamma(2.0, 0.0), lambda s: np.exp(-2 * s)),
        (laws.Weibull(2.0, 1.0), lambda s: 1 / (1 + 2 * s)),
        (laws.Scipy(stats.chi2(0.5)), lambda s: (1 + 2 * s) ** -0.25),
        (laws.Scipy(stats.expon(loc=1)), lambda s: np.exp(-s) / (1 + s)),
        (laws.Scipy(stats.invgauss(0.5)), lambda s: np.exp(2 - 2 * np.sqrt(1 + s / 2))),
        (laws.Scipy(stats.halfnorm()), lambda s: special.erfcx(s / math.sqrt(2))),
        (laws.Tabulated([0, 1, 3], [1, 1, 2]), lambda s: (1 + np.exp(-s) + 2 * np.exp(-3 * s)) / 4),
        (laws.Tabulated([0, 1, 3], [1, 2]), lambda s: -np.expm1(-3 * s) / (3 * s)),
        (
            laws.Mixture(laws.Fixed(1), laws.Exponential(2), 0.3),
            lambda s: 0.3 * np.exp(-s) + 0.7 / (1 + 2 * s),
        ),
    ],
)
def test_transform_meets_known_forms_at_any_frequency(law, exact):
    np.testing.assert_allclose(law.lst(S), exact(S), rtol=0, atol=2e-11)


def test_transform_of_the_chord_averages_over_the_distance():
    def integrand(angle):
        return math.exp(-3 * math.cos(angle)) * math.cos(angle)

    expected, _ = quad(integrand, 0, math.pi / 2)
    assert laws.Chord(math.pi / 4).lst(3) == pytest.approx(expected, abs=1e-12)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.sampled_from([laws.Gamma, laws.LogNormal, laws.Weibull]),
    st.floats(1e-6, 1e6),
    st.floats(0, 5),
)
def test_transform_starts_at_one_with_the_mean_as_its_slope(family, mean, cv):
    law = family(mean, round(cv, 2))
    assert law.lst(0) == 1
    assert transform_of(law)(np.array([1e-13 / mean], complex)).survival.real == pytest.approx(
        mean, rel=1e-10
    )
    assert math.exp(-1) - 1e-12 <= law.lst(1 / mean) < 1  # Jensen


@pytest.mark.parametrize("s", [-1.0, -1e-3 + 2j, math.nan, math.inf, "1", None])
def test_transform_refuses_points_off_the_half_plane(s):
    with pytest.raises(InputError, match="real part"):
        laws.Fixed(1.0).lst(s)


def test_catastrophes_estimate_a_transform_within_their_error():
    law = laws.Exponential(1.0)
    s = np.array([0.2, 1.0, 5.0])
    value, error = queues.estimate_lst(law.rvs(50_000), s)  # the same seed for both must do no harm
    assert np.max(np.abs(value - law.lst(s)) / error) < AGREE
    assert np.max(np.abs(value - laws.Gamma(1.0, 0.9).lst(s)) / error) > REJECT


def test_the_error_of_the_estimate_is_its_spread():
    law = laws.Gamma(1.0, 0.5)
    rng = np.random.default_rng(1)
    value, error = np.array(
        [queues.estimate_lst(law.rvs(400, seed=rng), 1.0, seed=rng) for _ in range(600)]
    ).T
    assert np.std((value - law.lst(1.0)) / error) == pytest.approx(1, abs=0.1)


def test_the_estimate_at_its_limits():
    assert queues.estimate_lst([0.0, 2.0], [0, 1e300]).value.tolist() == [1.0, 0.5]
    assert queues.estimate_lst([1.0] * 10, 1e9).error > 0
    for durations in ([], [-1.0], [[1.0]], "abc"):
        with pytest.raises(InputError, match="durations"):
            queues.estimate_lst(durations, 1.0)
