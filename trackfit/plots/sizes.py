"""The recovered distribution F of the streamer size."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.data import units
from trackfit.diagnostics.comparison import Comparison
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.nonparametric import Nonparametric
from trackfit.model.track_model import TrackModel
from trackfit.plots import canvas
from trackfit.plots.runs import best_fit, law_labels
from trackfit.results.estimates import FIXED, UNDETERMINED

_DRAWS = 300
_SHOWN = 0.995  # the sizes drawn reach this quantile


def size_law(
    result: Fit | Posterior | Nonparametric | Comparison,
    *,
    free: Nonparametric | None = None,
    level: float | None = 0.95,
    sample: str | None = None,
    ax: Any = None,
) -> Axes:
    """Draw the cumulative size distribution F, its band, and the sizes that the scanner may not see.

    Parameters
    ----------
    result
        What `fit`, `sample` or `fit_nonparametric` returned; or `compare`, for a line a law and no band.
    free
        The result of `fit_nonparametric` on the same data, to draw beside a law.
    level
        The pointwise level of a law's band, or None for no band. A nonparametric estimate has its own.
    sample
        Which sample of a joint fit, if they differ in their law, s or h.
    """
    canvas.require(
        result, Fit | Posterior | Nonparametric | Comparison, "size_law", "a fit, sample or compare"
    )
    canvas.require(free, Nonparametric | None, "free", "fit_nonparametric")
    if level is not None:
        checks.sigmas(level)
    if isinstance(result, Nonparametric):
        if free is not None:
            raise InputError("the result is nonparametric already; leave free out")
        ax, unit = canvas.panel(ax), result.data.unit
        _draw_unseen(ax, result.unseen, True)
        end = _draw_free(ax, result, unit, None)
    else:
        fit = best_fit(result)
        k = (
            0
            if sample is None and not differs_by_sample(fit)
            else canvas.chosen(sample, fit.likelihood._samples)
        )
        ax, model, unit = canvas.panel(ax), _model(fit, k, {}), fit.likelihood._unit
        s = fit.likelihood._layout.members[k][-1].name
        highest = (result if isinstance(result, Posterior) else fit).interval(
            s, level or checks.ONE_SIGMA
        )[1]
        _draw_unseen(ax, 2 * highest * model.h, fit.status[s] == FIXED)
        least = (
            0.0
            if free is None
            else _draw_free(ax, free, unit, None if isinstance(result, Comparison) else model)
        )
        end = _draw_laws(ax, result, k, level, least)
    ax.set(xlim=(0, end), ylim=(-0.02, 1.02), xlabel=canvas.titled("streamer size", unit))
    ax.set_ylabel("F, the share up to that size")
    canvas.few_ticks(ax.xaxis, 6)
    canvas.legend(ax)
    return ax


def differs_by_sample(fit: Fit) -> bool:
    """Tell whether the samples of a fit need a plot each."""
    likelihood = fit.likelihood
    pairs = enumerate(likelihood._steps.values())
    return len({(h, likelihood._layout.members[k][-1], *_law_names(fit, k)) for k, h in pairs}) > 1


def _law_names(fit: Fit, k: int) -> list[str]:
    """Return the parameters on which the size law of sample k depends."""
    law, (g, *own, _) = fit.likelihood._law, fit.likelihood._layout.members[k]
    return [p.name for p in ([g, *own] if law._at_density(1.0) is not law else own)]


def _model(fit: Fit, k: int, values: Mapping[str, float]) -> TrackModel:
    return list(fit.likelihood._models({**fit.values, **values}).values())[k]


def _draw_unseen(ax: Axes, size: float, known: bool) -> None:
    if size > 0:
        label = "partly unseen, under 2sh" if known else "may be unseen, under 2sh"
        ax.axvspan(
            0,
            size,
            facecolor="none",
            edgecolor=canvas.GREY,
            hatch="////",
            linewidth=0,
            label=label,
            zorder=1.5,
        )


def _draw_laws(
    ax: Axes, result: Fit | Posterior | Comparison, k: int, level: float | None, least: float
) -> float:
    """Draw each law with any band, and return the size at which they are all but complete, or ``least`` if more."""
    fit, tables = best_fit(result), []
    names = [name for name in _law_names(fit, k) if fit.status[name] != FIXED]
    if isinstance(result, Posterior):
        tables = [result.draws.iloc[np.linspace(0, len(result._flat) - 1, _DRAWS).astype(int)]]
    elif result is fit and names and level is not None:
        tables = _extremes(fit, names, level)
    model = _model(fit, k, {})
    laws = [
        model.law,
        *(_model(fit, k, row).law for table in tables for row in table.to_dict("records")),
    ]
    own, *others = (float(law.isf(1 - _SHOWN)) for law in laws)
    end = max(1.1 * np.clip(np.quantile([own, *others], 0.9), own, 4 * own), 2 * model.h, least)
    sizes = np.linspace(0, end, 400)
    curves = np.array([law.cdf(sizes) for law in laws])
    if isinstance(result, Comparison):
        lines = {
            label: _model(one, k, {}).law.cdf(sizes) for label, one in law_labels(result).items()
        }
    else:
        arbitrary = any(result.status[name] == UNDETERMINED for name in names)
        what = "median" if result is not fit else "one of many fits" if arbitrary else "best fit"
        what += ", NOT converged" * (not result.converged)
        lines = {
            f"{canvas.plain(fit.law)} sizes, {what}": curves[0]
            if result is fit
            else np.median(curves[1:], axis=0)
        }
    for i, (label, curve) in enumerate(lines.items()):
        ax.plot(sizes, curve, label=label, **canvas.stroke(i))
    if tables and level is not None:
        shares = [0, 1] if result is fit else [0.5 - level / 2, 0.5 + level / 2]
        band = f"{canvas.percent(level)} band" + ", at least this wide" * (
            result is fit and len(names) > 2
        )
        lower, upper = np.quantile(curves, shares, axis=0)
        ax.fill_between(sizes, lower, upper, color=canvas.SKY, alpha=0.5, linewidth=0, label=band)
    return end


def _extremes(fit: Fit, names: list[str], level: float) -> list[Any]:
    """Return parameters at the edge of the region in which any one quantity has its profile interval.

    For one or two parameters that is the whole edge, so the envelope of their curves is the profile band of F. For more
    it is only the paths of their profiles.
    """
    z = checks.sigmas(level)
    if len(names) == 2:
        return [fit.contour(names[0], names[1], -np.expm1(-z * z / 2))]
    optimum, layout = fit._optimum, fit.likelihood._layout
    tables = []
    for name in names:
        i = layout.index[name]
        first, last = (end.x[i] for end in optimum.ends(i, z))
        tables.append(
            fit.profile(name, [layout.free[i].value(x) for x in np.linspace(first, last, 9)])[names]
        )
    return tables


def _draw_free(ax: Axes, free: Nonparametric, unit: str, model: TrackModel | None) -> float:
    """Draw a nonparametric estimate, and return the size at which it is all but complete."""
    table, factor = free._table(), units.factor(free.data.unit, unit)
    shown = slice(int(np.argmax(table["cdf"] >= _SHOWN)) + 2)
    sizes, cdf, h = factor * table["edge"][shown], table["cdf"][shown], factor * free.data.h
    bars = np.maximum([cdf - table["lower"][shown], table["upper"][shown] - cdf], 0)
    label = (
        f"no law, visible only ({canvas.percent(free.level)})"
        if free.converged
        else "no law, NOT converged"
    )
    ax.errorbar(sizes, cdf, bars, label=label, capsize=0, zorder=3, **canvas.dots(canvas.ink()))
    if model is not None:
        # The points are averages over a cell, of visible streamers only, so even a true law need not pass through them.
        starts = np.append(-h + 2 * model.s * h, sizes - h / 2 + 2 * (model.s - free.s) * h)
        longer = model.law.excess(starts) - model.law.excess(starts + h)
        seen = 1 - longer[1:] / longer[0]
        if np.abs(seen - model.law.cdf(sizes)).max() > 0.02:
            look = canvas.dots(canvas.BLUE, "s", 6)
            ax.plot(sizes, seen, markerfacecolor="none", label="the fit, scanned like them", **look)
    return float(sizes[-1] + h / 2)
