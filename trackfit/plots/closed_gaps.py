"""How g and the goodness of fit change as longer and longer gaps are closed.

Use it to choose ``close``. Blur, noise and dropouts spoil the short gaps, so g moves until all of
those are closed, and then only its error grows.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from matplotlib import ticker
from matplotlib.axes import Axes

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers
from trackfit.base.types import Seed
from trackfit.data import Tracks
from trackfit.data.runs import checked_close
from trackfit.diagnostics.comparison import density_names
from trackfit.diagnostics.goodness import against_toys
from trackfit.inference import fitting
from trackfit.inference.fitting import Fit
from trackfit.plots import canvas, labels, selection, style
from trackfit.results.estimates import FIXED, OK
from trackfit.results.gof import IN_DOUBT

_USUAL_LONGEST = 5  # cells; enough for a spot of 1.5 cells, which hides few gaps longer than that
_BEYOND_OWN = 2  # steps past the fit's own k, to show whether g has stopped moving there


class _Step(NamedTuple):
    """What was found at one value of ``close``. ``fit`` is None if it failed."""

    close: int
    fit: Fit | None = None
    pvalue: float = math.nan
    is_limit: bool = False  # no toy was as bad as the data


def closing(
    fit: Fit,
    *,
    longest: int | None = None,
    toys: int = 100,
    seed: Seed | None = None,
    workers: Workers = 1,
    axes: canvas.Panels = None,
) -> canvas.AxesArray:
    """Draw g and the p-value of the fit against k, the longest gap that is closed.

    The tracks are refitted with ``close=k`` for k = 0, 1, 2, ..., and with the fit's other
    options. Choose the smallest k from which g no longer moves and the fit is acceptable. The
    points come from the same tracks, so on a plateau they scatter by less than their errors.

    Parameters
    ----------
    fit : Fit
        What `fit` returned for whole tracks. Its own k is marked.
    longest : int, optional
        The last k. By default 5, or two more than the fit's own if that is larger.
    toys : int
        The toys behind each p-value, which take most of the time. With 0 only g is drawn.
    seed, workers
        As for `goodness_of_fit`.
    axes : array of Axes, or Figure, optional
        Axes for each fitted density, and then for the p-values. By default a new pyplot figure.

    Returns
    -------
    ndarray of Axes
        The axes drawn on, from the top.

    Notes
    -----
    Each k changes the data, so likelihoods, AIC and BIC cannot be compared across k. A k whose
    fit fails is labelled, and has no point. If the tracks come with their gaps closed already,
    the plot starts at that k.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import trackfit
    >>> model = trackfit.TrackModel(0.15, trackfit.laws.Gamma(6, 0.3), h=1, s=0.5)
    >>> fit = trackfit.fit(model.simulate(20, 500, seed=1, dropouts=0.03), fixed={"s": 0.5})
    >>> density, pvalue = trackfit.plots.closing(fit, longest=2, toys=20, axes=Figure())
    >>> pvalue.get_xlabel()
    'close: the longest gap that is closed (cells)'
    """
    selection.require(fit, Fit, "closing", "fit")
    if obstacle := obstacle_to_closing(fit):
        raise InputError(obstacle)
    closes = closes_to_try(fit, longest)
    toys = checks.whole("toys", toys, 0)
    seed = checks.seed_value(fit.seed if seed is None else seed)
    workers = checks.whole("workers", workers, 1) if isinstance(workers, int) else workers

    names = _free_densities(fit)
    heights = [2.0] * len(names)
    if toys:
        heights.append(1.1)
    size = (canvas.WIDTH, sum(heights) + 1.0)
    axes = canvas.panels(axes, (len(heights), 1), size, sharex=True, height_ratios=heights).ravel()

    steps = [_step(fit, close, toys, seed, workers) for close in closes]
    for name, ax in zip(names, axes, strict=False):
        _draw_density(ax, steps, name)
        ax.set_ylabel(labels.axis_label(name, fit.estimates[name].unit))
    if toys:
        _draw_pvalues(axes[-1], steps, toys)
    _draw_frame(axes, closes, fit.close)
    return axes


def obstacle_to_closing(fit: Fit) -> str | None:
    """Say why a fit cannot be repeated with other gaps closed, and what to do; or return None."""
    if not all(isinstance(sample, Tracks) for sample in fit.problem.samples.values()):
        return (
            "closing needs whole tracks, since histograms do not tell which blobs a gap parts; "
            "fit the tracks, or fit the histograms with scanner='blurred'"
        )
    if not _free_densities(fit):
        return "closing draws the fitted g, but g is fixed; fit with g free"
    return None


def closes_to_try(fit: Fit, longest: int | None = None) -> range:
    """Return the values of k. Gaps that the tracks no longer have cannot be opened again."""
    closed_already = [
        tracks.close
        for tracks in fit.problem.samples.values()
        if isinstance(tracks, Tracks) and not tracks.runs.closable(tracks.close).any()
    ]
    first = min(max(closed_already, default=0), fit.close)
    if longest is None:
        longest = max(_USUAL_LONGEST, fit.close + _BEYOND_OWN)
    return range(first, checked_close(checks.whole("longest", longest, first + 1)) + 1)


def _free_densities(fit: Fit) -> list[str]:
    return [name for name in density_names(fit) if fit.status[name] != FIXED]


def _step(original: Fit, close: int, toys: int, seed: int, workers: Workers) -> _Step:
    fit = original if close == original.close else _refit(original, close)
    if fit is None or not fit.converged:
        return _Step(close)
    if not toys:
        return _Step(close, fit)
    goodness = against_toys(fit, toys=toys, seed=seed, workers=workers)
    if not goodness.single_pvalues:
        return _Step(close, fit)
    return _Step(close, fit, goodness.pvalue, goodness.gof.is_at_floor)


def _refit(fit: Fit, close: int) -> Fit | None:
    """Repeat a fit with other gaps closed. It may fail, if no run is left in a fit range, say."""
    options = dict(fit.problem.options)
    options.update(close=close, start=fit.start, rescans=fit.rescans)
    try:
        return fitting.fit(fit.data, fit.problem.model.law, **options)
    except (ValueError, ArithmeticError):
        return None


def _draw_density(ax: Axes, steps: Iterable[_Step], name: str) -> None:
    measured = {}
    for step in steps:
        if step.fit is None:
            _write_instead(ax, step.close, "the fit failed")
        elif step.fit.status[name] != OK:
            _write_instead(ax, step.close, step.fit.status[name])
        else:
            measured[step.close] = step.fit.estimates[name]
    if not measured:
        ax.set_yticks([])
        return
    values = [g.value for g in measured.values()]
    below = [max(g.value - g.lower, 0) for g in measured.values()]
    above = [max(g.upper - g.value, 0) for g in measured.values()]
    label = f"g, with its {labels.percent(checks.ONE_SIGMA)} interval"
    look = style.dots(style.BLUE, size=4.5)
    ax.errorbar(list(measured), values, [below, above], label=label, capsize=0, **look)
    ax.grid(axis="y", color=style.GREY, alpha=0.3, linewidth=0.6 * style.zoom())
    canvas.few_ticks(ax.yaxis)


def _draw_pvalues(ax: Axes, steps: Sequence[_Step], toys: int) -> None:
    for step in steps:
        if step.fit is not None and math.isnan(step.pvalue):
            _write_instead(ax, step.close, "not tested")
    for is_limit, marker, label in ((False, "o", "p-value"), (True, "v", "at most")):
        shown = [step for step in steps if step.is_limit == is_limit and step.pvalue > 0]
        if shown:
            look = style.dots(style.ink(), marker, 4.5)
            ax.plot([s.close for s in shown], [s.pvalue for s in shown], label=label, **look)
    bottom = min(1 / (toys + 1), IN_DOUBT) / 2
    label = f"in doubt, up to {IN_DOUBT:g}"
    ax.axhspan(bottom, IN_DOUBT, label=label, zorder=0, **style.shade(style.RED, 0.15))
    ax.set(yscale="log", ylim=(bottom, 1.6), ylabel="p-value")
    canvas.few_ticks(ax.yaxis)
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    canvas.legend(ax, columns=3)


def _draw_frame(axes: canvas.AxesArray, closes: range, own: int) -> None:
    for ax in axes:
        if own in closes:
            label = f"this fit, close={own}" if ax is axes[0] else None
            ax.axvspan(own - 0.25, own + 0.25, label=label, zorder=0, **style.shade(style.SKY, 0.3))
        ax.set_xlim(closes[0] - 0.5, closes[-1] + 0.5)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes[-1].set_xlabel("close: the longest gap that is closed (cells)")
    handles, _ = axes[0].get_legend_handles_labels()
    if handles:
        canvas.legend(axes[0])


def _write_instead(ax: Axes, close: int, words: str) -> None:
    """Say why a k has no point."""
    ax.text(
        close,
        0.5,
        words,
        transform=ax.get_xaxis_transform(),
        color=style.RED,
        size="small",
        rotation=90,
        ha="center",
        va="center",
    )
