"""Profiles and contours of a fit's likelihood."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.types import Floats
from trackfit.inference.fit_result import Fit
from trackfit.plots import canvas
from trackfit.results.estimates import UNDETERMINED

LEVELS = (ONE_SIGMA, 0.95)

_TOP = 9.0  # three standard deviations


def _label(fit: Fit, name: str) -> str:
    return canvas.titled(name, fit._estimates[name].unit, fit.status[name])


def _grid(fit: Fit, name: str) -> Floats | None:
    """Return values across three standard deviations, with the corners that a flat profile has at its interval."""
    layout = fit.likelihood._layout
    shape, estimate = layout.free[layout.position(name)].shape, fit._estimates[name]
    low, high = fit.interval(name, 0.9973)
    if high == np.inf:
        return None
    spread = np.geomspace if canvas.is_wide([low, high]) else np.linspace
    low = (
        low if low or shape else min(high / 40, estimate.upper / 2)
    )  # a density or a size cannot be 0 itself
    corners = np.clip([estimate.lower, estimate.value, estimate.upper], low, high)
    return np.unique([*spread(low, high, 35), *corners])


def profile(fit: Fit, name: str, *, ax: Any = None) -> Axes:
    """Draw the profile likelihood of a free parameter, with its 68% interval and the level of the 95% one."""
    canvas.require(fit, Fit, "profile", "fit")
    table, estimate = fit.profile(name, _grid(fit, name)), fit._estimates[name]
    values, deviance = table[name].to_numpy(), np.minimum(table["deviance"].to_numpy(), 100 * _TOP)
    ax = canvas.panel(ax, (canvas.PANEL[0], 3.0))
    ax.plot(
        values,
        deviance,
        label="profile" + ", NOT converged" * (not fit.converged),
        **canvas.stroke(0),
    )
    label = f"{canvas.percent(ONE_SIGMA)} interval" + ", no upper end" * (estimate.upper == np.inf)
    ends = (estimate.lower, min(estimate.upper, values[-1]))
    ax.axvspan(*ends, color=canvas.SKY, alpha=0.3, linewidth=0, label=label)
    for level, dashes in zip(LEVELS, (":", "--"), strict=True):
        look = {"color": canvas.GREY, "linestyle": dashes, "linewidth": canvas.zoom()}
        ax.axhline(checks.sigmas(level) ** 2, label=f"{canvas.percent(level)} level", **look)
    ax.set_xscale("log" if canvas.is_wide(values) else "linear")
    ax.set_xlim(0 if estimate.lower == 0 and ax.get_xscale() == "linear" else values[0], values[-1])
    ax.set(xlabel=_label(fit, name), ylabel=r"$-2\,\Delta \ln L$", ylim=(-0.3, _TOP))
    canvas.few_ticks(ax.xaxis)
    canvas.legend(ax)
    return ax


def contour(fit: Fit, first: str, second: str, *, ax: Any = None) -> Axes:
    """Draw the joint 68% and 95% confidence regions of two free parameters."""
    canvas.require(fit, Fit, "contour", "fit")
    lines = [fit.contour(first, second, level, points=48).to_numpy() for level in LEVELS]
    ax = canvas.panel(ax)
    for level, line, alpha in zip(LEVELS, lines, (0.55, 0.2), strict=True):
        look = {
            "facecolor": (canvas.BLUE, alpha),
            "edgecolor": canvas.BLUE,
            "linewidth": canvas.zoom(),
        }
        ax.fill(*line.T, label=f"{canvas.percent(level)} region", **look)
    if UNDETERMINED not in (
        fit.status[first],
        fit.status[second],
    ):  # otherwise the best point is one of many
        label = "best fit" if fit.converged else "NOT converged"
        ax.plot(
            fit.values[first],
            fit.values[second],
            label=label,
            **canvas.dots(canvas.ink(), size=4.5),
        )
    xscale, yscale = ("log" if canvas.is_wide(values) else "linear" for values in lines[-1].T)
    ax.set(xscale=xscale, yscale=yscale, xlabel=_label(fit, first), ylabel=_label(fit, second))
    canvas.few_ticks(ax.xaxis)
    canvas.few_ticks(ax.yaxis, prune="lower")  # some styles put a number of each axis in the corner
    ends = [
        (fit.interval(name, LEVELS[-1]), fit.likelihood._layout.parameters[name])
        for name in (first, second)
    ]
    cut = any(upper == np.inf or (lower == 0 and not p.shape) for (lower, upper), p in ends)
    canvas.legend(ax, "Open: the regions go on past the edge drawn" if cut else None, columns=3)
    return ax
