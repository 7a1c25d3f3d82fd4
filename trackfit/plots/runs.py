"""Histograms of blobs and gaps beside what a fit or a posterior expects, with pulls."""

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Seed
from trackfit.diagnostics.comparison import Comparison
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.nonparametric_result import Nonparametric
from trackfit.plots import canvas, labels, selection
from trackfit.plots.expectations import Expectation, expectation, posterior_histograms
from trackfit.plots.run_column import RunColumn

HEIGHT = 4.2  # inches, for the counts and the pulls

_DRAWS = 400  # from the posterior, which leaves ten beyond each edge of the band
_BAND_LEVEL = 0.95
_BAND_EDGES = (0.025, 0.975)


def histograms(
    result: Fit | Nonparametric | Comparison,
    kind: str | None = None,
    *,
    sample: str | None = None,
    axes: canvas.Panels = None,
) -> canvas.AxesArray:
    """Draw the lengths of the complete blobs and gaps with the fit, and under them the pulls.

    Thin bins are joined, and counts are divided by the width of their bin. The pull of a bin
    with n runs, where the fit expects m, is ``sign(n - m) sqrt(2 (n ln(n/m) - n + m))``.

    Parameters
    ----------
    result : Fit, Nonparametric or Comparison
        What `fit` or `fit_nonparametric` returned; or `compare`, for a line a law.
    kind : {"blob", "gap"}, optional
        The runs to draw. By default each kind that was fitted has a column.
    sample : str, optional
        Which sample of a joint fit.
    axes : array of Axes, or Figure, optional
        Two rows of axes, for the counts and the pulls, with a column for each kind. By default a
        new pyplot figure.

    Returns
    -------
    ndarray of Axes
        The two rows of axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import trackfit
    >>> model = trackfit.TrackModel(2.5, trackfit.laws.Exponential(0.4), h=0.1, s=0.2, unit="mm")
    >>> fit = trackfit.fit(model.simulate(10, 300, seed=1), "exponential", fixed={"s": 0.2})
    >>> counts, pulls = trackfit.plots.histograms(fit, axes=Figure())
    >>> [ax.get_xlabel() for ax in pulls]
    ['blob length (cells of 0.1 mm)', 'gap length (cells of 0.1 mm)']
    """
    selection.require(
        result, Fit | Nonparametric | Comparison, "histograms", "fit, fit_nonparametric or compare"
    )
    expectations = _expectations_by_label(result, sample)
    first = next(iter(expectations.values()))
    kinds = _chosen_kinds(first, kind)
    axes = _panels(axes, len(kinds))
    for name, (top, bottom) in zip(kinds, axes.T, strict=True):
        column = RunColumn(first, name, top, bottom)
        for label, each in expectations.items():
            column.draw_model(each.histograms[name].expected, label, alone=len(expectations) == 1)
        column.draw_data(error_bars=True)
        column.draw_frame()
    return axes


def predictive(
    posterior: Posterior,
    kind: str | None = None,
    *,
    sample: str | None = None,
    seed: Seed = 0,
    axes: canvas.Panels = None,
) -> canvas.AxesArray:
    """Draw the blobs and gaps, with the band that holds 95% of the counts a posterior predicts.

    The band covers the uncertainty of the parameters and the counting error, so the data have
    no error bars. The pulls are from the mean prediction.

    Parameters
    ----------
    posterior : Posterior
        What `sample` returned.
    kind : {"blob", "gap"}, optional
        The runs to draw. By default each kind that was fitted has a column.
    sample : str, optional
        Which sample of a joint fit.
    seed : int or numpy.random.Generator
        The source of the predicted counts.
    axes : array of Axes, or Figure, optional
        Two rows of axes, for the counts and the pulls, with a column for each kind. By default a
        new pyplot figure.

    Returns
    -------
    ndarray of Axes
        The two rows of axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import trackfit
    >>> model = trackfit.TrackModel(2.5, trackfit.laws.Exponential(0.4), h=0.1, s=0.2)
    >>> tracks = model.simulate(10, 300, seed=1)
    >>> posterior = trackfit.sample(tracks, "exponential", fixed={"s": 0.2}, ess=100)
    >>> trackfit.plots.predictive(posterior, "blob", axes=Figure()).shape
    (2, 1)
    """
    selection.require(posterior, Posterior, "predictive", "sample")
    rng = checks.stream(checks.seed_value(seed))
    draws = posterior_histograms(posterior, sample, _DRAWS, rng)
    at_best_fit = expectation(posterior.fit, sample)
    kinds = _chosen_kinds(at_best_fit, kind)
    axes = _panels(axes, len(kinds))
    label = labels.with_doubt("mean prediction", posterior)
    for name, (top, bottom) in zip(kinds, axes.T, strict=True):
        column = RunColumn(at_best_fit, name, top, bottom)
        expected = np.array([draw[name].expected for draw in draws])
        shares = column.bins.join(expected) / expected.sum(axis=1, keepdims=True)
        predicted = rng.multinomial(column.bins.total, shares)
        lower, upper = np.quantile(predicted, _BAND_EDGES, axis=0)
        column.draw_model(expected.mean(axis=0), label, alone=True)
        column.draw_band(lower, upper, f"{labels.percent(_BAND_LEVEL)} of predictions")
        column.draw_data(error_bars=False)
        column.draw_frame()
    return axes


def _expectations_by_label(
    result: Fit | Nonparametric | Comparison, sample: str | None
) -> dict[str, Expectation]:
    if isinstance(result, Comparison):
        fits = selection.fits_by_label(result)
        return {label: expectation(fit, sample) for label, fit in fits.items()}
    if isinstance(result, Fit):
        label = f"fit, {labels.plain(result.law)} sizes"
        if not result.problem.model.has_independent_runs:
            label += f", {result.arrivals}"
    else:
        label = "fit without a law"
    return {labels.with_doubt(label, result): expectation(result, sample)}


def _chosen_kinds(fitted: Expectation, kind: str | None) -> list[str]:
    kinds = list(fitted.histograms)
    if not kinds:
        raise InputError(
            "no run lies wholly inside a track, so there is no histogram; "
            "draw the tracks with strip"
        )
    if kind is None:
        return kinds
    if kind not in kinds:
        raise InputError(
            f"kind is {kind!r}; this fit has complete runs of {' and '.join(map(repr, kinds))}"
        )
    return [kind]


def _panels(given: canvas.Panels, columns: int) -> canvas.AxesArray:
    size = (canvas.WIDTH * columns, HEIGHT)
    return canvas.panels(given, (2, columns), size, sharex="col", height_ratios=(3, 1))
