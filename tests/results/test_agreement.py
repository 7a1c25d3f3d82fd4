"""A result does not contradict itself or another, and says what it leaves out."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import trackfit
from trackfit import TrackModel, laws
from trackfit.diagnostics.measure.measurement import Ratio

MODEL = TrackModel(0.25, laws.Gamma(4, 0.4), h=1, s=0.2)
TRACKS = MODEL.simulate(30, 400, seed=1)
SAMPLES = {"a": TRACKS, "b": replace(MODEL, g=0.375).simulate(30, 400, seed=2)}


def test_a_missing_covariance_is_explained():
    fit = trackfit.fit(TRACKS)
    assert fit.covariance is None
    assert "has no covariance; for correlations use contour" in fit.warnings[0]
    assert "covariance" not in str(trackfit.fit(TRACKS, fixed={"s": 0.2}))


def test_a_posterior_has_its_ratio_and_names_what_its_figure_leaves_out():
    posterior = trackfit.sample(SAMPLES, fixed={"s": 0.2}, ess=200)
    draws = posterior.draws["g[b]"] / posterior.draws["g[a]"]
    ratio = posterior.ratio("b", "a", level=0.95)
    expected = (draws.median(), draws.std(ddof=0), *draws.quantile([0.025, 0.975]))
    assert ratio[:4] == pytest.approx(expected)
    assert ratio.lower < 1.5 < ratio.upper
    assert posterior.ratio("a", "a").value == 1
    exported = posterior.to_arviz().posterior["g[b]|g[a]"]
    assert np.ravel(exported) == pytest.approx(draws.to_numpy())
    axes = trackfit.plots.corner(posterior, ["g[a]", "g[b]", "mean"], axes=Figure())
    assert "not shown: cv" in axes[0, -1].texts[0].get_text()


def test_the_visible_density_of_a_fit_is_that_of_the_gaps_alone():
    tracks = TrackModel(0.15, laws.Exponential(0.3), h=1, s=0.3).simulate(400, 250, seed=1)
    visible = trackfit.fit(tracks, "exponential", fixed={"s": 0.3}, close=4).derived["visible_g"]
    of_gaps = trackfit.regress(tracks, "1", close=4)
    assert abs(np.log(visible.value) - of_gaps.params.iloc[0]) < 2 * of_gaps.bse.iloc[0]
    assert visible.upper < 0.8 * 0.15


def test_an_escape_code_in_a_name_is_spelled_out_in_csv():
    text = trackfit.fit({"a\x1b[2J": TRACKS, "b": SAMPLES["b"]}, fixed={"s": 0.2}).to_csv()
    assert "\x1b" not in text
    assert "g[a\\x1b[2J]" in text


@pytest.mark.parametrize("calibration", [{}, {"law": MODEL.law, "s": 0.2}], ids=["gaps", "whole"])
def test_a_covariate_may_be_a_huge_number_plus_a_small_step(calibration):
    plain, huge = (
        trackfit.regress(TRACKS, "t", {"t": offset + np.arange(30)}, **calibration)
        for offset in (0, 1e15)
    )
    assert huge.params["t"] == pytest.approx(plain.params["t"], abs=1e-3 * plain.bse["t"])
    assert huge.bse["t"] == pytest.approx(plain.bse["t"], rel=1e-3)


def test_a_small_systematic_error_is_not_printed_as_zero():
    assert "± 0.018 (statistical) ± 0.0004 (syst" in str(Ratio(0.659, 0.018, 0.00043, 0.018))
    assert "± 0 (syst" in str(Ratio(0.659, 0.018, 0.0, 0.018))
