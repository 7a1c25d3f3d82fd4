"""Posteriors of a blurred scanner, and of closed gaps."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

import trackfit
from trackfit import Histograms, TrackModel, laws

IDEAL = TrackModel(0.15, laws.Gamma(6.0, 0.3), 1, 0.5)
KNOWN_SIZES = {"mean": 6.0, "cv": 0.3, "s": 0.5}


def expected_histograms(model, runs):
    """Return histograms without any scatter, so that the maximum lies at the truth."""
    lengths = np.arange(1, 120)
    blobs = np.rint(runs * model.blob_pmf(lengths))
    gaps = np.ceil(runs * model.gap_pmf(lengths) - 0.4)
    return Histograms(blobs, np.abs(gaps), h=model.h)


def test_the_draws_match_a_grid_where_the_resolution_may_be_zero():
    data = expected_histograms(IDEAL, 300)
    posterior = trackfit.sample(data, fixed=KNOWN_SIZES, scanner="blurred", ess=3000)
    assert posterior.converged
    assert posterior.fit.status["resolution"] == "at-bound"
    assert "may-be-zero" in [warning.code for warning in posterior.warnings]

    g, resolution = np.meshgrid(np.linspace(0.12, 0.185, 21), np.linspace(0.02, 1.58, 40))
    grid = np.column_stack([g.ravel(), resolution.ravel()])
    loglik = -np.array([posterior.fit.likelihood(row) for row in grid])
    prior = scipy.stats.lognorm(3, scale=0.1).pdf(grid[:, 0]) / (1 + grid[:, 1])
    weights = prior * np.exp(loglik - loglik.max())
    means = np.average(grid, axis=0, weights=weights)
    spreads = np.sqrt(np.average((grid - means) ** 2, axis=0, weights=weights))
    assert np.abs((posterior.draws.mean() - means) / spreads).max() < 0.06
    assert posterior.draws.std().to_numpy() == pytest.approx(spreads, rel=0.05)

    # Without the Jacobian of the sampler's coordinate, the grid would not agree.
    biased = np.average(grid[:, 1], weights=weights / (1 + grid[:, 1]))
    assert abs(posterior.draws["resolution"].mean() - biased) / spreads[1] > 0.06


def test_the_interval_of_g_is_that_of_the_profile_and_saving_keeps_the_scanner(tmp_path):
    tracks = replace(IDEAL, resolution=2.0).simulate(60, 1000, seed=1)
    posterior = trackfit.sample(tracks, fixed={"s": 0.5}, scanner="blurred", close=1, ess=500)
    fit = posterior.fit
    assert posterior.converged
    assert posterior.interval("g") == pytest.approx(fit.interval("g"), abs=0.15 * fit.errors["g"])

    posterior.save(tmp_path / "posterior.json")
    record = json.loads((tmp_path / "posterior.json").read_text())
    assert (record["format"], record["scanner"], record["close"]) == (2, "blurred", 1)
    assert str(trackfit.load(tmp_path / "posterior.json")) == str(posterior)


def test_a_prior_on_the_resolution_is_in_the_unit_of_the_data():
    model = TrackModel(1.5, laws.Gamma(0.6, 0.3), 0.1, 0.5, resolution=0.15)
    posterior = trackfit.sample(
        expected_histograms(model, 200),
        fixed=KNOWN_SIZES | {"mean": 0.6},
        scanner="blurred",
        priors={"resolution": scipy.stats.norm(0.17, 0.002)},
        ess=500,
    )
    assert posterior.values["resolution"] == pytest.approx(0.17, abs=0.0005)
    assert posterior.errors["resolution"] == pytest.approx(0.002, rel=0.1)
