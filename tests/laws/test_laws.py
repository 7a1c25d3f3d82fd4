import json
import pickle
from dataclasses import dataclass

import mpmath
import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import trackfit
from tests.examples import EVERY_LAW, expected_counts, law_id
from trackfit import laws
from trackfit.laws import catalogue


@pytest.mark.parametrize("law", EVERY_LAW, ids=law_id)
def test_excess_is_the_integral_of_the_survival_function(law):
    for x in (0.4, 2.2, 3.7):
        area = scipy.integrate.quad(
            law.sf, 0, x, points=[p for p in (0.3, 0.5, 2.0, 3.3) if p < x], epsabs=1e-10
        )[0]
        assert law.mean - law.excess(x) == pytest.approx(area, abs=1e-7)
    assert law.excess([-1.0, 0.0, np.inf]).tolist() == pytest.approx([law.mean + 1, law.mean, 0])


@pytest.mark.parametrize("law", EVERY_LAW, ids=law_id)
def test_draws_follow_the_cdf(law):
    draws, x = law.rvs(20_000, seed=1), np.linspace(0.05, 8, 41) + 1e-3
    seen = (draws[:, None] <= x).mean(axis=0)
    assert np.abs(seen - law.cdf(x)).max() < 0.014
    assert np.abs(seen - law.cdf(1.15 * x)).max() > 0.014


@pytest.mark.parametrize("cls", [laws.Gamma, laws.LogNormal, laws.Weibull, laws.Uniform])
@pytest.mark.parametrize("cv", [0.0, 1e-300, 0.01, 0.5])
def test_mean_and_cv_mean_what_they_say(cls, cv):
    law = cls(2.0, cv)
    assert (law.moment(1), law.std) == pytest.approx((2.0, 2 * cv), abs=1e-7)
    assert (law.cdf(0.0), law.cdf(50.0)) == pytest.approx((0, 1))


@pytest.mark.parametrize("cls", [laws.Gamma, laws.LogNormal, laws.Weibull, laws.Uniform])
def test_no_spread_is_the_fixed_law(cls):
    sharp, fixed = (
        trackfit.TrackModel(0.3, law, 1, 0.2).blob_pmf(range(1, 20))
        for law in (cls(3.0, 0), laws.Fixed(3))
    )
    assert sharp.tolist() == fixed.tolist()


@settings(derandomize=True, deadline=None, max_examples=60)
@given(cv=st.floats(0.02, 15), sigmas=st.floats(0, 25))
def test_gamma_excess_keeps_its_digits_in_the_tail(cv, sigmas):
    x = 1 + sigmas * cv
    with mpmath.workdps(60):
        k = mpmath.mpf(cv) ** -2
        exact = mpmath.gammainc(k + 1, k * x, regularized=True) - x * mpmath.gammainc(
            k, k * x, regularized=True
        )
    assert laws.Gamma(1.0, cv).excess(x) == pytest.approx(float(exact), rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("frozen", "law"),
    [
        (scipy.stats.gamma(6.25, scale=0.64), laws.Gamma(4, 0.4)),
        (scipy.stats.lomax(1.25, scale=1), laws.Pareto(4, 0.8)),
        (scipy.stats.uniform(2, 4), laws.Uniform(4, 1 / 12**0.5)),
    ],
)
def test_a_scipy_distribution_gives_the_probabilities_of_the_closed_form(frozen, law):
    given_, closed = (
        trackfit.TrackModel(0.25, v, 1, 0.2).blob_pmf(range(1, 80)) for v in (frozen, law)
    )
    assert given_ == pytest.approx(closed, rel=1e-7, abs=1e-14)


def test_a_chord_is_cut_from_a_disc():
    offsets = (np.arange(100_000) + 0.5) / 100_000
    chords = 5 * np.sqrt(1 - offsets**2)
    assert laws.Chord(chords.mean()).excess(3.0) == pytest.approx(
        np.maximum(chords - 3, 0).mean(), rel=1e-5
    )


@pytest.mark.parametrize("law", EVERY_LAW, ids=law_id)
def test_laws_survive_json_and_pickle(law):
    x = np.array([0.5, 2.5, 7.0])
    for copy in (
        catalogue.from_json(json.loads(json.dumps(catalogue.to_json(law)))),
        pickle.loads(pickle.dumps(law)),
    ):
        assert copy.excess(x).tolist() == law.excess(x).tolist()


@dataclass(frozen=True)
class Rayleigh(laws.Law):
    mean: float
    name = "rayleigh"

    def _standard(self):
        return scipy.stats.rayleigh(scale=(2 / np.pi) ** 0.5)


def test_a_new_law_is_one_small_class(tmp_path):
    same = trackfit.TrackModel(0.2, laws.Weibull(4.0, (4 / np.pi - 1) ** 0.5), 1, 0.2)
    trackfit.fit(expected_counts(same, 1e7), "rayleigh", fixed={"s": 0.2}).save(
        tmp_path / "fit.json"
    )
    assert trackfit.load(tmp_path / "fit.json").model.law.mean == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: laws.Gamma(-1, 0.4), "above 0"),
        (lambda: laws.Gamma(1, float("nan")), "finite"),
        (lambda: laws.Gamma(1, 1e300), "from 0 to 1e"),
        (lambda: laws.Uniform(1, 0.7), "0.577"),
        (lambda: laws.Pareto(1, 1.0), "tail"),
        (lambda: laws.Tabulated([2, 1], [1, 1]), "sort"),
        (lambda: laws.Tabulated([1, 2], [1, -1]), "negative"),
        (lambda: laws.Scipy(scipy.stats.norm(3)), "below 0"),
        (lambda: laws.Scipy(scipy.stats.pareto(0.9)), "finite mean"),
        (lambda: laws.Scipy(scipy.stats.poisson(3)), "Tabulated"),
        (lambda: laws.Mixture(laws.Fixed(1), laws.Fixed(2), 1.5), "from 0 to 1"),
        (lambda: catalogue.family("gama"), "gamma"),
    ],
)
def test_bad_laws_are_refused(make, message):
    with pytest.raises(trackfit.InputError, match=message):
        make()


@pytest.mark.parametrize(("cv", "x"), [(0.01, 3.0), (0.4, 900.0), (1.0, 2000.0), (3.0, 40_000.0)])
def test_the_log_excess_of_a_gamma_law_is_right_where_the_excess_underflows(cv, x):
    with mpmath.workdps(40):
        k = 1 / mpmath.mpf(cv) ** 2
        tails = [mpmath.gammainc(shape, k * x / 2, regularized=True) for shape in (k + 1, k)]
        exact = float(mpmath.log(2 * tails[0] - x * tails[1]))
    assert exact < -745
    assert laws.Gamma(2.0, cv).log_excess(np.array([x]))[0] == pytest.approx(exact, rel=1e-12)
