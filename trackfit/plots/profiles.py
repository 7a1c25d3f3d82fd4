"""The likelihood of a fit near its maximum: profiles of one parameter, and contours of two."""

import numpy as np
from matplotlib.axes import Axes

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.types import Floats
from trackfit.inference.fitting import Fit
from trackfit.plots import canvas, labels, selection, style
from trackfit.results.estimates import UNDETERMINED

LEVELS = (ONE_SIGMA, 0.95)  # of the intervals and regions that are drawn

# A profile is drawn out to three standard deviations: their level, and their -2 Δln L.
_THREE_SIGMA = 0.9973
_TOP = 9.0
_FAR_ABOVE = 100 * _TOP  # stands for an infinite deviance, to which no line could be drawn
_PROFILE_POINTS = 35  # enough for a smooth curve, and each costs a fit
_CONTOUR_POINTS = 48  # likewise


def profile(fit: Fit, name: str, *, ax: canvas.Panel = None) -> Axes:
    """Draw the profile likelihood of a parameter, with its 68% interval and the 95% level.

    The curve is -2 Δln L, with the other free parameters refitted at each value. The data allow
    the values at which it lies below a level.

    Parameters
    ----------
    fit : Fit
        What `fit` returned.
    name : str
        A free parameter.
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
    >>> trackfit.plots.profile(fit, "g", ax=Figure()).get_xlabel()
    'g (1/mm)'
    """
    selection.require(fit, Fit, "profile", "fit")
    table = fit.profile(name, _profile_values(fit, name))
    values = table[name].to_numpy()
    deviance = np.minimum(table["deviance"].to_numpy(), _FAR_ABOVE)
    estimate = fit.estimates[name]

    ax = canvas.panel(ax, height=3.0)
    label = labels.with_warning("profile", fit)
    ax.plot(values, deviance, label=label, **style.line(0))

    label = f"{labels.percent(ONE_SIGMA)} interval"
    if estimate.upper == np.inf:
        label += ", no upper end"
    upper = min(estimate.upper, values[-1])
    ax.axvspan(estimate.lower, upper, label=label, **style.shade(style.SKY, 0.3))

    for level, dashes in zip(LEVELS, (":", "--"), strict=True):
        ax.axhline(
            checks.sigmas(level) ** 2,
            label=f"{labels.percent(level)} level",
            color=style.GREY,
            linestyle=dashes,
            linewidth=style.zoom(),
        )

    scale = canvas.scale_for(values)
    ax.set_xscale(scale)
    starts_at_zero = estimate.lower == 0 and scale == "linear"
    ax.set_xlim(0 if starts_at_zero else values[0], values[-1])
    ax.set(xlabel=_axis_label(fit, name), ylabel=r"$-2\,\Delta \ln L$", ylim=(-0.3, _TOP))
    canvas.few_ticks(ax.xaxis)
    canvas.legend(ax)
    return ax


def _profile_values(fit: Fit, name: str) -> Floats | None:
    """Return values across three standard deviations, or None if that range has no upper end."""
    layout = fit.problem.layout
    may_be_zero = layout.free[layout.position(name)].kind.may_be_zero
    estimate = fit.estimates[name]
    low, high = fit.interval(name, _THREE_SIGMA)
    if high == np.inf:
        return None
    spaced = np.geomspace if canvas.is_wide([low, high]) else np.linspace
    if low == 0 and not may_be_zero:  # a density or a size: start just above 0
        low = min(high / 40, estimate.upper / 2)
    # A flat profile has corners at the ends of its interval, which even steps would cut off.
    corners = np.clip([estimate.lower, estimate.value, estimate.upper], low, high)
    return np.unique([*spaced(low, high, _PROFILE_POINTS), *corners])


def contour(fit: Fit, first: str, second: str, *, ax: canvas.Panel = None) -> Axes:
    """Draw the joint 68% and 95% confidence regions of two parameters.

    Parameters
    ----------
    fit : Fit
        What `fit` returned.
    first, second : str
        The free parameters along the horizontal and the vertical axis.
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
    >>> trackfit.plots.contour(fit, "g", "mean", ax=Figure()).get_ylabel()
    'mean (mm)'
    """
    selection.require(fit, Fit, "contour", "fit")
    outlines = [fit.contour(first, second, level, points=_CONTOUR_POINTS) for level in LEVELS]
    ax = canvas.panel(ax)
    for level, outline, alpha in zip(LEVELS, outlines, (0.55, 0.2), strict=True):
        ax.fill(
            outline[first].to_numpy(),
            outline[second].to_numpy(),
            label=f"{labels.percent(level)} region",
            facecolor=(style.BLUE, alpha),
            edgecolor=style.BLUE,
            linewidth=style.zoom(),
        )
    # If a parameter is undetermined, the best point is one of many, and is not marked.
    if UNDETERMINED not in (fit.status[first], fit.status[second]):
        label = "best fit" if fit.converged else labels.NOT_CONVERGED
        look = style.dots(style.ink(), size=4.5)
        ax.plot(fit.values[first], fit.values[second], label=label, **look)

    outermost = outlines[-1]
    ax.set(
        xscale=canvas.scale_for(outermost[first]),
        yscale=canvas.scale_for(outermost[second]),
        xlabel=_axis_label(fit, first),
        ylabel=_axis_label(fit, second),
    )
    canvas.few_ticks(ax.xaxis)
    canvas.few_ticks(ax.yaxis, prune="lower")  # some styles put a number of each axis in the corner
    is_open = _is_unbounded(fit, first) or _is_unbounded(fit, second)
    canvas.legend(ax, "Open: the regions go on past the edge drawn" if is_open else None, columns=3)
    return ax


def _is_unbounded(fit: Fit, name: str) -> bool:
    """Tell whether the outer region runs towards a value that the parameter cannot take."""
    lower, upper = fit.interval(name, LEVELS[-1])
    may_be_zero = fit.problem.layout.parameters[name].kind.may_be_zero
    return upper == np.inf or (lower == 0 and not may_be_zero)


def _axis_label(fit: Fit, name: str) -> str:
    estimate = fit.estimates[name]
    return labels.axis_label(name, estimate.unit, estimate.status)
