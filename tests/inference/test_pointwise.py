"""The log-likelihood that `to_arviz` exports."""

import numpy as np
import pytest
from scipy import special

import trackfit
from trackfit import InputError, laws
from trackfit.inference.bayes import posterior as pointwise
from trackfit.inference.bayes.arviz_adapter import import_arviz

MODEL = trackfit.TrackModel(0.25, laws.Exponential(4.0), h=1, s=0.2)
KNOWN = {"mean": 4.0, "s": 0.2}


def test_loo_agrees_with_leaving_each_run_out_by_quadrature():
    counts = {1: 5, 2: 4, 3: 3, 5: 2, 9: 1}
    posterior = trackfit.sample(trackfit.Histograms(gaps=counts), "exponential", fixed=KNOWN)
    loo = import_arviz().loo(posterior.to_arviz(log_likelihood=True), pointwise=True)

    log_g = np.linspace(-5, 2, 200)
    log_prior = -(((log_g - np.log(0.1)) / 3) ** 2) / 2
    models = [trackfit.TrackModel(g, MODEL.law, 1, 0.2) for g in np.exp(log_g)]
    logp = np.array([model.gap_logpmf(list(counts)) for model in models])
    log_joint = log_prior + logp @ list(counts.values())
    left_out = special.logsumexp(log_joint) - special.logsumexp(log_joint[:, None] - logp, axis=0)
    found = np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)
    assert found == pytest.approx(left_out.repeat(list(counts.values())), abs=0.03)


@pytest.mark.parametrize(
    ("options", "part"),
    [({"fixed": KNOWN}, "runs"), ({"fixed": KNOWN | {"g_cv": 0.2}, "arrivals": "mixed"}, "tracks")],
)
def test_the_columns_add_up_to_the_likelihood_of_their_draw(options, part, monkeypatch):
    monkeypatch.setattr(pointwise, "_MOST_NUMBERS", 2000)
    monkeypatch.setattr(pointwise, "_FEWEST_DRAWS", 1)
    tracks = MODEL.simulate(12, 60, seed=1)
    posterior = trackfit.sample(tracks, "exponential", ess=100, **options)
    exported = posterior.to_arviz(log_likelihood=True)
    logp = np.asarray(exported.log_likelihood[part])
    g = np.asarray(exported.posterior["g"])
    assert logp.shape[:2] == g.shape
    assert g.size < len(posterior.draws)
    assert logp[2, 3].sum() == pytest.approx(-posterior.fit.likelihood(g[2, 3]))


def test_too_many_runs_are_refused():
    data = trackfit.Histograms(gaps=[40_000, 30_000, 20_000])
    posterior = trackfit.sample(data, "exponential", fixed=KNOWN, ess=100)
    with pytest.raises(InputError, match="loo=True"):
        posterior.to_arviz(log_likelihood=True)


def test_a_run_that_is_certain_is_no_outlier():
    tracks = trackfit.Tracks([*MODEL.simulate(4, 200, seed=1).lines(), "00011101"], h=1)
    posterior = trackfit.sample(tracks, "exponential", fixed=KNOWN, ess=500)
    loo = import_arviz().loo(posterior.to_arviz(log_likelihood=True), pointwise=True)
    assert np.asarray(loo.pareto_k).max() < 0.7
