"""Posteriors with clustered and mixed arrivals."""

import pytest
from scipy import stats

import trackfit
from tests.inference.warning_text import warning_text
from trackfit import TrackModel, laws
from trackfit.inference.bayes import sampler

KNOWN_SIZES = {"mean": 3, "cv": 0.3, "s": 0.5}
QUICK = {"ess": 100, "chains": 2, "max_steps": 4}


@pytest.fixture(autouse=True)
def _short_burn_in(monkeypatch):
    """These tests are of statuses and warnings, for which rough draws are enough."""
    monkeypatch.setattr(sampler, "_ANY_SHAPE", sampler._ANY_SHAPE._replace(burn_in=(4,)))


def histograms(g=0.1, tracks=30, **effects):
    model = TrackModel(g, laws.Gamma(3, 0.3), h=1, s=0.5, **effects)
    return model.simulate(tracks, 100, seed=1).histograms()


def codes(result):
    return {warning.code for warning in result.warnings}


def test_the_total_of_tight_clusters_rests_on_the_prior(tmp_path):
    data = histograms(extra=0.5, spread=0.3)
    fixed = {"mean": 3, "s": 0.5, "spread": 0.3}
    priors = {"cv": stats.norm(0.3, 0.02)}  # it says nothing of the clusters
    posterior = trackfit.sample(data, fixed=fixed, priors=priors, arrivals="clustered", **QUICK)
    assert posterior.status["g"] == "ok"
    assert posterior.status["extra"] == posterior.derived["total_g"].status == "undetermined"
    total = posterior.draws["g"] * (1 + posterior.draws["extra"])
    assert posterior.derived["total_g"].value == pytest.approx(total.median())
    posterior.save(tmp_path / "posterior.json")
    assert str(trackfit.load(tmp_path / "posterior.json")) == str(posterior)


def test_draws_beyond_the_reach_of_the_run_laws_leave_the_spread_undetermined():
    data = trackfit.Tracks(["0110", "1001"], h=1)
    fixed = KNOWN_SIZES | {"g": 0.1, "extra": 1}
    priors = {"spread": stats.uniform(20, 40)}
    posterior = trackfit.sample(data, fixed=fixed, priors=priors, arrivals="clustered", **QUICK)
    assert posterior.status["spread"] == "undetermined"
    assert "draws spread" in warning_text(posterior, "clusters-too-loose")


@pytest.mark.slow
def test_the_warnings_of_the_fit_are_repeated():
    data = histograms(tracks=100, g_cv=0.6, close=3)
    posterior = trackfit.sample(data, fixed=KNOWN_SIZES, arrivals="mixed", **QUICK)
    assert {"short-streamers", "error-omits-tracks"} <= codes(posterior)
    lower, upper = posterior.interval("g_cv", 0.99)
    assert 0.1 < lower < 0.6 < upper
