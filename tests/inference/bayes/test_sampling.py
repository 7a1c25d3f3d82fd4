import numpy as np
import pytest
import scipy.stats

import trackfit
from tests.examples import MODEL, S, long_histograms, tracks_of
from tests.inference.warning_text import warning_text
from trackfit import Histograms, TrackModel, laws
from trackfit.inference.bayes.arviz_adapter import import_arviz

MANY = long_histograms(MODEL, 10_000, 1)


@pytest.fixture(scope="module")
def posterior():
    return trackfit.sample(MANY, fixed=S, seed=1)


def test_with_many_blobs_the_posterior_agrees_with_the_fit(posterior):
    assert posterior.converged
    for name in ("g", "mean", "cv"):
        error = posterior.fit.errors[name]
        assert posterior.ess[name] > 2000
        assert posterior.interval(name) == pytest.approx(
            posterior.fit.interval(name), abs=0.12 * error
        )
        assert posterior.draws[name].std() == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize("law", [MODEL.law, laws.Fixed(4.0)], ids=["gamma", "fixed"])
def test_the_ridge_of_a_free_s_converges(law):
    found = trackfit.sample(long_histograms(TrackModel(0.25, law, 1, 0.2), 10_000, 2), law.name)
    assert found.converged
    assert found.draws.corr().loc["s", "mean"] > 0.95
    s_is_unknown = law.name == "fixed"
    assert ("of s " in warning_text(found, "only-prior")) == s_is_unknown
    assert (found.status["s"] != "ok") == s_is_unknown


def test_draws_match_a_posterior_summed_on_a_grid():
    data = tracks_of(MODEL, 30, 1)
    priors = {
        "mean": scipy.stats.uniform(2, 5),
        "cv": scipy.stats.uniform(0.05, 1.15),
        "s": scipy.stats.beta(2, 1, scale=0.5),
    }
    found = trackfit.sample(data, fixed={"g": 0.25}, priors=priors, ess=4000)
    ranks = (np.arange(24) + 0.5) / 24
    axes = [prior.ppf(ranks) for prior in priors.values()]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    weights = np.exp([-found.fit.loglik - found.fit.likelihood(row) for row in grid])
    means = np.average(grid, axis=0, weights=weights)
    spreads = np.sqrt(np.average((grid - means) ** 2, axis=0, weights=weights))
    assert np.abs((found.draws.mean() - means) / spreads).max() < 0.06
    assert found.draws.std().to_numpy() == pytest.approx(spreads, rel=0.06)


def test_without_information_the_draws_are_the_default_priors():
    draws = trackfit.sample(Histograms(gaps=MANY.gaps, h=1), fixed={"s": 0}).draws
    assert np.log(draws["mean"]).agg(["mean", "std"]).tolist() == pytest.approx(
        [np.log(5), 3], abs=0.2
    )
    assert draws["cv"].mean() == pytest.approx(1, abs=0.07)


def test_the_unit_changes_nothing(posterior):
    scaled = trackfit.sample(Histograms(MANY.blobs, MANY.gaps, h=1e-4), fixed=S, seed=1)
    assert scaled.draws["mean"].to_numpy() == pytest.approx(
        1e-4 * posterior.draws["mean"].to_numpy(), rel=1e-6
    )


def test_a_run_that_is_too_short_says_so():
    short = trackfit.sample(MANY, max_steps=4)
    assert not short.converged
    assert warning_text(short, "not-converged")


def test_predictions_pass_a_true_law_and_fail_a_wrong_one(posterior):
    assert trackfit.goodness_of_fit(posterior, toys=60).pvalue > 0.05
    wrong = trackfit.sample(MANY, "exponential", fixed=S)
    assert trackfit.goodness_of_fit(wrong, toys=60).pvalue < 0.02


def test_draws_reach_arviz_and_netcdf(tmp_path):
    joint = trackfit.sample({"a/b": MANY, "c": MANY}, fixed=S, ess=200)
    exported = joint.to_arviz().posterior["mean"]
    assert exported.to_numpy().ravel().tolist() == joint.draws["mean"].tolist()
    joint.to_netcdf(tmp_path / "draws.nc")
    stored = import_arviz().from_netcdf(tmp_path / "draws.nc").posterior["g[a|b]"]
    assert stored.shape[0] == 4
    assert stored.to_numpy().ravel().tolist() == joint.draws["g[a/b]"].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"s": (0.2, 0.1)}}, "frozen"),
        ({"priors": {"s": scipy.stats.uniform(1, 2)}}, "no weight"),
        ({"priors": {"s": scipy.stats.norm()}, "fixed": S}, "is fixed"),
        ({"rescans": True}, "rescans"),
        ({"chains": 1}, "at least 2"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(trackfit.InputError, match=message):
        trackfit.sample(MANY, **options)
