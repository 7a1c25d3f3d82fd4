"""The recovered distribution F of the streamer size, under a law and without one."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data import units
from trackfit.diagnostics.comparison import Comparison
from trackfit.gas.results import HitFit
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fitting import Fit
from trackfit.inference.nonparametric import Nonparametric
from trackfit.laws import Law
from trackfit.per_track.calibration import Calibration
from trackfit.plots import canvas, hits, labels, selection, style
from trackfit.results.estimates import FIXED, UNDETERMINED

_SHOWN = 0.995  # the sizes drawn reach this quantile, beyond which F looks like 1
_CURVE_POINTS = 400  # so that the step of a fixed size looks upright
_VISIBLE_DIFFERENCE = 0.02  # in F; a smaller one is hidden by the markers

_DRAWS = 300  # from a posterior, which leaves about seven beyond each edge of a 95% band
_PROFILE_POINTS = 9  # across the interval of a parameter; each costs a fit


class _Fitted(NamedTuple):
    """The size law of a sample, with its scanner's offset and cell length."""

    law: Law
    s: float
    h: float


def size_law(
    result: Fit | Posterior | Nonparametric | Comparison,
    *,
    free: Nonparametric | None = None,
    level: float | None = 0.95,
    sample: str | None = None,
    ax: canvas.Panel = None,
) -> Axes:
    """Draw the cumulative size distribution F, its band, and the sizes that may go unseen.

    The band of a fit is the pointwise profile-likelihood interval of F, and that of a posterior
    is the central credible interval. Both assume the law. Streamers under ``2sh``, which is
    hatched, may darken no cell.

    For a fit of pixel hits it draws the probability of each group of cluster sizes, with its
    interval.

    Parameters
    ----------
    result : Fit, Posterior, Nonparametric or Comparison
        What `fit`, `sample` or `fit_nonparametric` returned; or `compare`, for a line a law and
        no band.
    free : Nonparametric, optional
        The result of `fit_nonparametric` on the same data, to draw beside a law.
    level : float or None
        The level of a law's band, or None for no band. A nonparametric estimate has its own.
    sample : str, optional
        Which sample of a joint fit, if they differ in their law, s or h.
    ax : Axes or Figure, optional
        Where to draw. By default a new pyplot figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import trackfit
    >>> model = trackfit.TrackModel(2.5, trackfit.laws.Exponential(0.4), h=0.1, s=0.2, unit="mm")
    >>> fit = trackfit.fit(model.simulate(10, 300, seed=1), "exponential", fixed={"s": 0.2})
    >>> trackfit.plots.size_law(fit, ax=Figure()).get_xlabel()
    'streamer size (mm)'
    """
    selection.require(
        result, Fit | Posterior | Nonparametric | Comparison, "size_law", "a fit, sample or compare"
    )
    selection.require(free, Nonparametric | None, "free", "fit_nonparametric")
    if level is not None:
        checks.sigmas(level)  # refuses a bad level before anything is drawn

    if isinstance(result, HitFit):
        if free is not None:
            raise InputError("free is an estimate from scans, and the fit is of hits; leave it out")
        return hits.cluster_sizes(result, sample, level, ax)
    if isinstance(result, Nonparametric):
        if free is not None:
            raise InputError("the result is nonparametric already; leave free out")
        ax = canvas.panel(ax)
        unit = result.data.unit
        _hatch_unseen(ax, result.unseen, is_known=True)
        end = _draw_nonparametric(ax, result, unit)
    else:
        fit = selection.best_fit(result)
        index = _sample_index(fit, sample)
        ax = canvas.panel(ax)
        unit = fit.problem.unit
        end = _draw_parametric(ax, result, index, level, free)
    return _framed(ax, end, unit)


def calibrated_law(calibration: Calibration, *, ax: canvas.Panel = None) -> Axes:
    """Draw F of a calibration, in the band of the laws at the ends of its parameters' intervals."""
    problem = calibration.problem
    best = calibration.size_law
    ends = [end.x for pair in calibration.optimum.one_sigma for end in pair]
    extremes = [best.with_parameters(problem.layout.values(x)) for x in ends]
    (h,) = problem.steps.values()
    sizes = _sizes(best, extremes, 2 * h)
    ax = canvas.panel(ax)
    offset = calibration.estimates["s"]
    _hatch_unseen(ax, 2 * offset.upper * h, is_known=offset.status == FIXED)
    label = labels.with_warning(f"{labels.plain(best.name)} sizes", calibration)
    ax.plot(sizes, best.cdf(sizes), label=label, **style.line(0))
    curves = np.array([law.cdf(sizes) for law in (best, *extremes)])
    label = f"{labels.percent(checks.ONE_SIGMA)} band, at least this wide"
    _draw_band(ax, sizes, curves.min(axis=0), curves.max(axis=0), label)
    return _framed(ax, sizes[-1], problem.unit)


def _framed(ax: Axes, end: float, unit: str) -> Axes:
    ax.set(xlim=(0, end), ylim=(-0.02, 1.02), xlabel=labels.axis_label("streamer size", unit))
    ax.set_ylabel("F, the fraction up to that size")
    canvas.few_ticks(ax.xaxis, 6)
    canvas.legend(ax)
    return ax


def _sample_index(fit: Fit, sample: str | None) -> int:
    if sample is None and not differs_by_sample(fit):
        return 0
    return selection.sample_index(sample, fit.problem.samples)


def _draw_parametric(
    ax: Axes,
    result: Fit | Posterior | Comparison,
    index: int,
    level: float | None,
    free: Nonparametric | None,
) -> float:
    """Draw a result that has a size law, and return the largest size drawn."""
    fit = selection.best_fit(result)
    fitted = _Fitted(
        _sample_law(fit, index),
        fit.values[_offset_name(fit, index)],
        fit.problem.layout.samples[index].h,
    )

    s_name = _offset_name(fit, index)
    estimated = result if isinstance(result, Posterior) else fit
    _, highest_s = estimated.interval(s_name, level or checks.ONE_SIGMA)
    _hatch_unseen(ax, 2 * highest_s * fitted.h, is_known=fit.status[s_name] == FIXED)

    least_end = 2 * fitted.h
    if free is not None:
        beside = None if isinstance(result, Comparison) else fitted
        least_end = max(least_end, _draw_nonparametric(ax, free, fit.problem.unit, beside))

    if isinstance(result, Comparison):
        return _draw_comparison(ax, result, index, least_end)
    if isinstance(result, Posterior):
        return _draw_posterior(ax, result, index, level, least_end)
    return _draw_fit(ax, result, index, level, least_end)


def _draw_comparison(ax: Axes, result: Comparison, index: int, least_end: float) -> float:
    sizes = _sizes(_sample_law(selection.best_fit(result), index), [], least_end)
    for number, (label, fit) in enumerate(selection.fits_by_label(result).items()):
        ax.plot(sizes, _sample_law(fit, index).cdf(sizes), label=label, **style.line(number))
    return sizes[-1]


def _draw_fit(ax: Axes, fit: Fit, index: int, level: float | None, least_end: float) -> float:
    best = _sample_law(fit, index)
    names = _free_law_parameters(fit, index)
    extremes = [] if level is None else _extreme_laws(fit, index, level)
    sizes = _sizes(best, extremes, least_end)

    is_arbitrary = any(fit.status[name] == UNDETERMINED for name in names)
    label = f"{labels.plain(fit.law)} sizes, {'one of many fits' if is_arbitrary else 'best fit'}"
    label = labels.with_warning(label, fit)
    ax.plot(sizes, best.cdf(sizes), label=label, **style.line(0))

    if names and level is not None:
        curves = np.array([law.cdf(sizes) for law in (best, *extremes)])
        label = f"{labels.percent(level)} band"
        if len(names) > 2:
            label += ", at least this wide"
        _draw_band(ax, sizes, curves.min(axis=0), curves.max(axis=0), label)
    return sizes[-1]


def _draw_posterior(
    ax: Axes, posterior: Posterior, index: int, level: float | None, least_end: float
) -> float:
    best = _sample_law(posterior.fit, index)
    drawn = _posterior_laws(posterior, index)
    sizes = _sizes(best, drawn, least_end)
    curves = [law.cdf(sizes) for law in drawn]

    label = f"{labels.plain(posterior.fit.law)} sizes, median"
    label = labels.with_warning(label, posterior)
    ax.plot(sizes, np.median(curves, axis=0), label=label, **style.line(0))

    if level is not None:
        levels = [0.5 - level / 2, 0.5 + level / 2]
        lower, upper = np.quantile([best.cdf(sizes), *curves], levels, axis=0)
        _draw_band(ax, sizes, lower, upper, f"{labels.percent(level)} band")
    return sizes[-1]


def _sizes(best: Law, others: Sequence[Law], least_end: float) -> Floats:
    """Return sizes from 0 to where most laws are all but complete, or to ``least_end`` if more."""
    best_end = float(best.isf(1 - _SHOWN))
    ends = [best_end, *(float(law.isf(1 - _SHOWN)) for law in others)]
    # A few laws with long tails must not squeeze the best one against the axis.
    end = np.clip(np.quantile(ends, 0.9), best_end, 4 * best_end)
    return np.linspace(0, max(1.1 * end, least_end), _CURVE_POINTS)


def _draw_band(ax: Axes, sizes: Floats, lower: Floats, upper: Floats, label: str) -> None:
    ax.fill_between(sizes, lower, upper, label=label, **style.shade(style.SKY, 0.5))


def _hatch_unseen(ax: Axes, size: float, *, is_known: bool) -> None:
    """Hatch the sizes that may darken no cell. Unless s is known, ``size`` is an upper limit."""
    if size > 0:
        ax.axvspan(
            0,
            size,
            facecolor="none",
            edgecolor=style.GREY,
            hatch="////",
            linewidth=0,
            label="partly unseen, under 2sh" if is_known else "may be unseen, under 2sh",
            zorder=1.5,
        )


def _draw_nonparametric(
    ax: Axes, free: Nonparametric, unit: str, beside: _Fitted | None = None
) -> float:
    """Draw an estimate without a law, and return the size at which it is all but complete."""
    table = {name: column.to_numpy() for name, column in free.table.items()}
    first_complete = int(np.argmax(table["cdf"] >= _SHOWN))
    shown = slice(first_complete + 2)  # that point, and one more
    to_unit = units.factor(free.data.unit, unit)
    sizes = to_unit * table["edge"][shown]
    h = to_unit * free.data.h
    cdf = table["cdf"][shown]
    bars = np.maximum([cdf - table["lower"][shown], table["upper"][shown] - cdf], 0)
    if free.converged:
        label = f"no law, visible only ({labels.percent(free.level)})"
    else:
        label = f"no law, {labels.NOT_CONVERGED}"
    ax.errorbar(sizes, cdf, bars, label=label, capsize=0, zorder=3, **style.dots(style.ink()))

    if beside is not None:
        scanned = _as_scanned(beside, sizes, h, free.s)
        if np.abs(scanned - beside.law.cdf(sizes)).max() > _VISIBLE_DIFFERENCE:
            look = style.dots(style.BLUE, "s", 6, markerfacecolor="none")
            ax.plot(sizes, scanned, label="the fit, scanned like them", **look)
    return float(sizes[-1] + h / 2)


def _as_scanned(model: _Fitted, sizes: Floats, h: float, s: float) -> Floats:
    """Return what an estimate without a law, made at this h and s, finds if the model is true.

    Its points are averages over a cell, and of visible streamers only, so even a true law need
    not pass through them.
    """

    def longer_than(start: Floats) -> Floats:
        """Integrate 1 - F over one cell."""
        return model.law.excess(start) - model.law.excess(start + h)

    visible = longer_than(np.array([-h + 2 * model.s * h]))
    return 1 - longer_than(sizes - h / 2 + 2 * (model.s - s) * h) / visible


# The size laws that a result allows, whose curves make up the band around F


def _sample_law(fit: Fit, index: int, values: Mapping[str, float] | None = None) -> Law:
    """Return the fitted size law of a sample, with any ``values`` in place of the fitted ones."""
    own = fit.problem.values_by_sample({**fit.values, **(values or {})})[index]
    return fit.problem.model.law_sizes.law_at(own)


def _offset_name(fit: Fit, index: int) -> str:
    """Return the name under which a fit lists the s of a sample."""
    return fit.problem.layout.samples[index].members["s"].name


def _law_parameters(fit: Fit, index: int) -> list[str]:
    """Return the parameters on which the size law of a sample depends."""
    model = fit.problem.model
    names = [parameter.name for parameter in model.sizes.parameters]
    if model.law.depends_on_density:
        names.insert(0, "g")
    members = fit.problem.layout.samples[index].members
    return [members[name].name for name in names]


def _free_law_parameters(fit: Fit, index: int) -> list[str]:
    """Return the fitted parameters on which the size law of a sample depends."""
    return [name for name in _law_parameters(fit, index) if fit.status[name] != FIXED]


def differs_by_sample(fit: Fit) -> bool:
    """Tell whether the samples of a fit differ in their law, s or h, and so need a plot each."""
    settings = {
        (h, _offset_name(fit, index), *_law_parameters(fit, index))
        for index, h in enumerate(fit.problem.steps.values())
    }
    return len(settings) > 1


def _posterior_laws(posterior: Posterior, index: int) -> list[Law]:
    """Return the size law of a sample at evenly spaced draws."""
    draws = posterior.draws
    chosen = draws.iloc[np.linspace(0, len(draws) - 1, _DRAWS).astype(int)]
    return [_sample_law(posterior.fit, index, values) for values in chosen.to_dict("records")]


def _extreme_laws(fit: Fit, index: int, level: float) -> list[Law]:
    """Return laws from the region in which any one quantity has its profile interval.

    For one or two parameters they cover the whole edge of that region, so the envelope of their
    curves is the profile band of F. For more they follow only the paths of the profiles.
    """
    names = _free_law_parameters(fit, index)
    sigmas = checks.sigmas(level)
    if len(names) == 2:
        # A contour of two parameters lies at -2 Δln L = sigmas² if it has this level.
        joint_level = -np.expm1(-sigmas * sigmas / 2)
        tables = [fit.contour(names[0], names[1], joint_level)]
    else:
        tables = [fit.profile(name, _across_interval(fit, name, sigmas))[names] for name in names]
    points = [values for table in tables for values in table.to_dict("records")]
    return [_sample_law(fit, index, values) for values in points]


def _across_interval(fit: Fit, name: str, sigmas: float) -> list[float]:
    """Return values from end to end of an interval, evenly spaced as the search sees them."""
    layout = fit.problem.layout
    i = layout.index[name]
    first, last = (end.x[i] for end in fit.optimum.ends(i, sigmas))
    return [layout.free[i].value(x) for x in np.linspace(first, last, _PROFILE_POINTS)]
