"""A user's script, for mypy to check. Nothing calls its functions."""

from typing import assert_type

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import trackfit
from trackfit import laws, plots, queues


def data_and_models() -> None:
    model = trackfit.TrackModel(2.5, laws.Gamma(mean=0.4, cv=0.4), h=0.1, s=0.2)
    tracks = model.simulate(tracks=10, cells=400, seed=1)
    assert_type(tracks, trackfit.Tracks)
    assert_type(tracks[:3], trackfit.Tracks)
    assert_type(tracks.histograms(), trackfit.Histograms)
    assert_type(trackfit.scan_intervals("a.csv", "0.1mm", s=0.5), trackfit.Tracks)
    assert_type(trackfit.write(tracks, "a.txt"), None)
    assert_type(queues.MGInf(1.0, model.law), queues.MGInf)
    assert_type(trackfit.__version__, str)


def estimators(tracks: trackfit.Tracks) -> None:
    fit = trackfit.fit({"a": tracks, "b": tracks.histograms()}, "gamma", fixed={"s": 0.2})
    assert_type(fit, trackfit.Fit)
    assert_type(fit.interval("g[a]", 0.95), tuple[float, float])
    assert_type(fit.ratio("a", "b"), trackfit.Estimate)
    assert_type(fit.ratio("a", "b").value, float)
    assert_type(fit.summary(), pd.DataFrame)
    assert_type(trackfit.goodness_of_fit(fit), trackfit.GoodnessOfFit)
    assert_type(trackfit.fit_nonparametric(tracks, s=0.2), trackfit.Nonparametric)
    assert_type(trackfit.sample(tracks, priors={"s": stats.norm(0.2, 0.03)}), trackfit.Posterior)
    assert_type(trackfit.compare(tracks, fixed={"s": 0.2}), trackfit.Comparison)
    assert_type(trackfit.compare(tracks).fits["gamma"], trackfit.Fit)
    assert_type(trackfit.write_report(fit, "fit.html"), None)
    assert_type(plots.profile(fit, "mean"), Axes)


def single_tracks(tracks: trackfit.Tracks, fit: trackfit.Fit, model: trackfit.TrackModel) -> None:
    assert_type(trackfit.calibrate(tracks), trackfit.Calibration)
    assert_type(trackfit.ionization(tracks, fit), pd.DataFrame)
    assert_type(trackfit.identify(tracks, {"pion": 2.5, "proton": 5.0}, fit), pd.DataFrame)
    assert_type(trackfit.classical(fit), pd.DataFrame)
    assert_type(trackfit.plan(model, cells=400), pd.DataFrame)


def photographs() -> None:
    result = trackfit.scan("film.png", "paths.csv", scale=0.02)
    assert_type(result, trackfit.PhotoScan)
    assert_type(result.tracks, trackfit.Tracks)
    assert_type(trackfit.overlay(result), Figure)


def every_way_to_name_a_law(tracks: trackfit.Tracks) -> None:
    trackfit.fit(tracks, "gamma")
    trackfit.fit(tracks, laws.Gamma)
    trackfit.fit(tracks, laws.Tabulated([1, 2], [1, 1]))
    trackfit.fit(tracks, stats.maxwell())
    trackfit.sample(tracks, laws.Gamma)
    trackfit.compare(tracks, ["fixed", "gamma"])
    trackfit.compare(tracks, {"narrow": "fixed", "wide": "exponential"})
    trackfit.calibrate(tracks, laws.Gamma(0.4, 0.4))
