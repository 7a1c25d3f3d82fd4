"""The main figures of the fits, which ``plot`` and ``--plot`` draw. ``report.views`` picks one."""

from collections.abc import Callable

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure, FigureBase

from trackfit.base.files import PathLike, atomic, figure_format, signature
from trackfit.data import Tracks
from trackfit.diagnostics.comparison import Comparison
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.gas.results import HitFit
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fitting import Fit
from trackfit.plots import canvas, chains, labels, runs, selection, sizes, style, tracks
from trackfit.plots.compared_models import height_of_models, models
from trackfit.plots.selection import expectation
from trackfit.results.estimates import OK, UNDETERMINED, in_words
from trackfit.results.gof import NOT_TESTED

_DOTS_PER_INCH = 200
MOST_SAMPLES = 6  # more would not fit on a page
MOST_IN_CORNER = 5
_MOST_LINES = 2 * MOST_SAMPLES + 3  # the densities, their ratios, two of the sizes and s
_TITLE_HEIGHT = 0.3  # inches


def render(draw: Callable[[Figure], object], path: PathLike | None) -> Figure:
    """Draw into a file, or without a path on a pyplot figure."""
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(FigureClass=canvas.Sheet, layout="constrained")
        draw(figure)
        return figure
    file_format = figure_format(path)
    figure = canvas.Sheet(layout="constrained")
    draw(figure)
    with atomic(path) as scratch, mpl.rc_context({"svg.hashsalt": "trackfit"}):
        signed = signature(file_format, "trackfit plot")
        figure.savefig(scratch, format=file_format, dpi=_DOTS_PER_INCH, **signed)
    return figure


def draw_corner(result: Posterior, figure: Figure) -> None:
    """Draw the posterior of the first few parameters."""
    chains.corner(result, result.fit.likelihood.names[:MOST_IN_CORNER], axes=figure)


def draw_runs(result: Fit | Posterior | Comparison, figure: Figure) -> None:
    """Draw the histograms of each sample, under its density."""
    fit = selection.best_fit(result)
    samples = fit.problem.layout.samples[:MOST_SAMPLES]
    parts = _stacked(figure, [runs.HEIGHT + _TITLE_HEIGHT] * len(samples), len(fit.problem.samples))
    for sample, part in zip(samples, parts, strict=False):
        _draw_sample(result, sample.name, part)
        if not isinstance(result, Comparison):
            part.suptitle(_headline(result, sample.density_name))


def draw_gaps(fit: HitFit, figure: Figure) -> None:
    """Draw the gaps and the cluster sizes of each sample of hits, under its density."""
    samples = list(fit.samples)[:MOST_SAMPLES]
    parts = _stacked(figure, [runs.HEIGHT + _TITLE_HEIGHT] * len(samples), len(fit.samples))
    for sample, part in zip(samples, parts, strict=True):
        _draw_sample(fit, sample, part)
        part.suptitle(_headline(fit, fit.density_name(sample)))


def _samples(fit: Fit) -> list[str | None]:
    return list(fit.samples if isinstance(fit, HitFit) else fit.problem.samples)


def _draw_sample(
    result: Fit | Posterior | Comparison, sample: str | None, part: FigureBase
) -> None:
    """Draw one sample's histograms, or its tracks if no run lies wholly inside one."""
    if isinstance(result, HitFit):
        axes = part.subplot_mosaic("gs;ps", height_ratios=(3, 1))
        runs.histograms(result, sample=sample, axes=[axes["g"], axes["p"]])
        sizes.size_law(result, sample=sample, ax=axes["s"])
        return
    fitted = expectation(selection.best_fit(result), sample)
    if not fitted.histograms and isinstance(fitted.data, Tracks):
        tracks.strip(fitted.data, ax=part)
    elif isinstance(result, Posterior):
        runs.predictive(result, sample=sample, seed=result.seed, axes=part)
    else:
        runs.histograms(result, sample=sample, axes=part)


def _headline(result: Fit | Posterior, name: str) -> str:
    estimate = result.estimates[name]
    gof = result.gof
    test = f"model {NOT_TESTED}" if gof.state == NOT_TESTED else gof.figures
    test = test.replace("chi2", "χ²")
    if len(_samples(selection.best_fit(result))) > 1:
        test = f"all samples: {test}"
    value = in_words(estimate) + ("" if estimate.status == OK else f" ({estimate.status})")
    headline = f"{labels.plain(name)} = {labels.drawable(f'{value}; {test}')}"
    if isinstance(result, HitFit) and estimate.status == UNDETERMINED:  # it has not even a limit
        headline = f"{labels.plain(name)} is {UNDETERMINED}; {labels.drawable(test)}"
    return labels.with_warning(headline, result)


def draw_measurement(result: Measurement, figure: Figure) -> None:
    """Write the results. Then draw each density under the models that count, and the fits."""
    samples = _samples(result.best)[:MOST_SAMPLES]
    names = list(result.densities)[:MOST_SAMPLES]
    results = list(result.in_words().items())[:_MOST_LINES]
    lines = [f"{labels.plain(name)} = {labels.drawable(text)}" for name, text in results]
    if not result.acceptable:
        lines = ["Not acceptable: do not quote g"]
    heights = [_TITLE_HEIGHT * len(lines), *(height_of_models(result, name) for name in names)]
    heights += [runs.HEIGHT] * len(samples)
    parts = iter(_stacked(figure, heights, len(_samples(result.best))))
    next(parts).suptitle("\n".join(lines))
    for name in names:
        models(result, name, ax=next(parts))
    for sample in samples:
        _draw_sample(result.best, sample, next(parts))


def _stacked(figure: Figure, heights: list[float], samples: int) -> list[FigureBase]:
    """Divide a figure of two columns' width into parts of these heights, in inches."""
    figure.set_size_inches(style.zoom() * np.array([2 * canvas.WIDTH, sum(heights)]))
    if samples > MOST_SAMPLES:
        figure.supxlabel(f"Only the first {MOST_SAMPLES} of {samples} samples are drawn.")
    return list(figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat)
