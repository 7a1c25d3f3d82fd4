"""A result does not contradict itself or another, and says what it leaves out."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import trackfit
from tests.photo.pictures import photograph
from trackfit import TrackModel, laws
from trackfit.diagnostics.measure.measurement import Ratio
from trackfit.inference.fitting import fit_at
from trackfit.inference.surface import SurfaceOfTerms
from trackfit.report.views import contents_of

MODEL = TrackModel(0.25, laws.Gamma(4, 0.4), h=1, s=0.2)
TRACKS = MODEL.simulate(30, 400, seed=1)
SAMPLES = {"a": TRACKS, "b": replace(MODEL, g=0.375).simulate(30, 400, seed=2)}


def one_track(law, seed):
    return TrackModel(0.25, law, h=1, s=0.2).simulate(1, 400, seed=seed)


@pytest.mark.parametrize(
    ("data", "law", "fixed", "cause"),
    [
        (one_track(laws.Fixed(4.3), 0), "fixed", {}, "do not determine"),
        (one_track(laws.Gamma(4, 0.15), 0), "gamma", {"s": 0.2}, "bound cuts the interval of cv"),
        (one_track(laws.Fixed(4.3), 0), "fixed", {"s": 0.2}, "far from Gaussian"),
    ],
)
def test_a_missing_covariance_is_explained(data, law, fixed, cause, tmp_path):
    fit = trackfit.fit(data, law, fixed=fixed)
    assert fit.covariance is None
    fit.save(tmp_path / "fit.json")
    for result in (fit, trackfit.load(tmp_path / "fit.json")):
        assert re.search(f"No covariance: .*{cause}.*contour or sample", str(result))
    assert np.isfinite(fit.contour(*fit.likelihood.names[:2]).to_numpy()).all()


def test_a_covariance_that_lacks_a_hessian_is_explained(monkeypatch):
    assert "covariance" not in str(trackfit.fit(TRACKS, fixed={"s": 0.2}))
    monkeypatch.setattr(SurfaceOfTerms, "curvature", lambda surface, x: None)
    fit = trackfit.fit(TRACKS, fixed={"s": 0.2})
    assert fit.covariance is None
    assert "No covariance: the likelihood is flat, or has an edge" in str(fit)


def test_a_covariance_that_lacks_a_maximum_is_explained():
    optimum = trackfit.fit(TRACKS).optimum
    optimum.maxima[0] = optimum.best._replace(converged=False)
    assert "No covariance: the fit did not converge" in str(fit_at(optimum, 0, {}))


def test_only_what_works_is_offered_in_place_of_a_covariance():
    rescans = trackfit.fit({"a": TRACKS, "b": TRACKS}, rescans=True)
    assert re.search("No covariance: .*correlations contour$", str(rescans), re.MULTILINE)
    only_s = trackfit.fit(TRACKS, fixed={"g": 0.25, "mean": 3, "cv": 0.4})
    assert re.search("No covariance: .*use the interval$", str(only_s), re.MULTILINE)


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


@pytest.mark.parametrize("close", [0, 4, 14])
def test_the_visible_density_of_a_fit_is_that_of_the_gaps_alone(close):
    tracks = TrackModel(0.15, laws.Exponential(0.3), h=1, s=0.3).simulate(400, 250, seed=1)
    fit = trackfit.fit(tracks, "exponential", fixed={"s": 0.3}, close=close)
    visible = fit.derived["visible_g"]
    of_gaps = trackfit.regress(tracks, "1", close=close)
    assert abs(np.log(visible.value) - of_gaps.params.iloc[0]) < 2 * of_gaps.bse.iloc[0]
    # A streamer shows if it touches the middle 1 - 2s of a cell.
    truth = 0.15 * (0.4 + 0.3 * (1 - np.exp(-0.6 / 0.3)))
    assert abs(visible.value - truth) < 3 * visible.error
    assert visible.upper < 0.8 * 0.15


def test_a_visible_density_is_not_said_to_follow_from_the_data_alone():
    beam = TrackModel(0.15, laws.Exponential(0.3), h=1, s=0.3, g_cv=0.6)
    tracks = beam.simulate(400, 250, seed=1)
    fit = trackfit.fit(tracks, "exponential", close=14)
    of_gaps = trackfit.regress(tracks, "1", close=14)
    assert np.log(fit.derived["visible_g"].value) > of_gaps.params.iloc[0] + 4 * of_gaps.bse.iloc[0]
    sentences = [each for text in fit.warnings for each in text.split(". ") if "visible" in each]
    assert sentences
    assert all(re.search("[Ii]f the model (is right|fits)", each) for each in sentences)


def test_the_visible_density_of_clusters_is_named_for_what_it_counts():
    model = replace(MODEL, extra=1, spread=4).parts
    visible = model.derived()["visible_g"]
    assert visible.function(MODEL.cell_values) == pytest.approx(MODEL.g, rel=1e-3)
    assert "primaries" in visible.label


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


def test_no_page_or_table_rounds_a_small_systematic_error_to_zero():
    found = trackfit.measure(TRACKS, ["gamma"], fixed={"s": 0.2}, arrivals="poisson", toys=19)
    small = found.densities["g"]._replace(statistical=0.02, systematic=0.0003)
    figures = dict(contents_of(replace(found, densities={"g": small})).answer.figures)
    assert figures["Systematic error"] == "0.0003"

    scan = trackfit.scan(*photograph(0.06, 0.2))
    pooled = scan.pooled._replace(statistical=0.02, systematic=0.0003, from_gaps=0.0002)
    table = scan.table.assign(statistical=0.02, systematic=0.0001)
    scan = replace(scan, table=table, pooled=pooled, statistical=0.02)
    assert dict(contents_of(scan).answer.figures)["Systematic error"] == "0.0003"
    assert "± 0.0003 (systematic)" in str(scan)
    assert "0.0002 (choice of gaps)" in str(scan)
    assert re.search(r"T1 +\S+ +0.020 +0.0001 ", str(scan))


def test_a_small_shift_with_the_law_is_not_printed_as_zero(monkeypatch):
    found = trackfit.compare(TRACKS, ["gamma", "weibull"], fixed={"s": 0.2}, toys=19)
    monkeypatch.setattr(type(found), "systematic", {"g": 3e-6})
    assert "± 3e-06 (choice of law)" in str(found)
    assert "up to 3e-06" in dict(contents_of(found).answer.figures).values()
