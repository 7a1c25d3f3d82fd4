"""The draws of a posterior: the corner plot of their distribution, and the traces of the run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from trackfit.base.checks import ONE_SIGMA
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.inference.bayes.posterior import Posterior
from trackfit.plots import canvas, labels, selection, style
from trackfit.plots.profiles import LEVELS
from trackfit.results.estimates import UNDETERMINED

_BINS = 36  # along a small panel
_BINNED = (0.0005, 0.9995)  # the quantiles that the bins span, so that no stray draw sets an axis
_BULK = (0.1, 0.999)  # the quantiles that decide whether an axis is logarithmic
_SMOOTHING = 0.7  # bins; under one, so that it evens out the noise and hardly widens a region
_TRACE_POINTS = 200  # steps drawn of a trace, so that a long run makes no larger figure
_LONGEST_LINE = 16  # characters of a label that fit along a small panel


class _Marginal(NamedTuple):
    """The draws of one parameter, with its bins, and the scale on which those are even."""

    name: str
    draws: Floats
    edges: Floats
    scale: canvas.Scale

    @property
    def limits(self) -> tuple[float, float]:
        return self.edges[0], self.edges[-1]


def corner(
    posterior: Posterior, names: Sequence[str] | None = None, *, axes: canvas.Panels = None
) -> canvas.AxesArray:
    """Draw the posterior of each parameter, and the 68% and 95% regions of each pair.

    A band marks the central 68% interval of each parameter.

    Parameters
    ----------
    posterior : Posterior
        What `sample` returned.
    names : sequence of str, optional
        The free parameters to draw. By default all.
    axes : array of Axes, or Figure, optional
        A square of axes, with a row and a column for each parameter. Those above the diagonal are
        hidden. By default a new pyplot figure.

    Returns
    -------
    ndarray of Axes
        The square of axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import trackfit
    >>> model = trackfit.TrackModel(2.5, trackfit.laws.Exponential(0.4), h=0.1, s=0.2)
    >>> tracks = model.simulate(10, 300, seed=1)
    >>> posterior = trackfit.sample(tracks, "exponential", fixed={"s": 0.2}, ess=100)
    >>> trackfit.plots.corner(posterior, axes=Figure()).shape
    (2, 2)
    """
    names = _chosen_names(posterior, names, "corner")
    size = len(names)
    width = max(1.45 * size + 0.6, canvas.WIDTH)
    height = width if size > 1 else canvas.HEIGHT
    axes = canvas.panels(axes, (size, size), (width, height))
    marginals = [_marginal(name, posterior.draws_by_name[name]) for name in names]

    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.set_axis_off()
            continue
        across = marginals[column]
        up = marginals[row]
        at_left = column == 0
        at_bottom = row == size - 1
        if row == column:
            _draw_marginal(ax, across, posterior.interval(across.name))
            ax.set_ylabel("draws" if at_left else "")
        else:
            _draw_regions(ax, across, up)
            ax.set_ylabel(_axis_label(posterior, up.name) if at_left else "")
        ax.set(xscale=across.scale, xlim=across.limits)
        canvas.few_ticks(ax.xaxis, 4)
        ax.set_xlabel(_axis_label(posterior, across.name) if at_bottom else "")
        ax.tick_params(labelsize="small", labelbottom=at_bottom, labelleft=at_left)
        ax.tick_params(axis="x", labelrotation=45 if size > 2 else 0)
    _write_key(axes, posterior, names)
    return axes


def _marginal(name: str, draws: Floats) -> _Marginal:
    low, high = np.quantile(draws, _BINNED)
    if canvas.is_wide(np.quantile(draws, _BULK)) and low > 0:
        return _Marginal(name, draws, np.geomspace(low, high, _BINS + 1), "log")
    high = max(high, low + 1e-9 * abs(low) + 1e-300)  # bins need a width, even if all draws agree
    return _Marginal(name, draws, np.linspace(low, high, _BINS + 1), "linear")


def _draw_marginal(ax: Axes, marginal: _Marginal, interval: tuple[float, float]) -> None:
    counts, _ = np.histogram(marginal.draws, marginal.edges)
    ax.stairs(counts, marginal.edges, **style.line(0))
    ax.axvspan(*interval, **style.shade(style.SKY, 0.3))
    ax.set_yticks([])


def _draw_regions(ax: Axes, across: _Marginal, up: _Marginal) -> None:
    """Fill, for each level, the densest bins that contain that fraction of the draws."""
    from scipy.ndimage import gaussian_filter

    counts, _, _ = np.histogram2d(up.draws, across.draws, (up.edges, across.edges))
    density = gaussian_filter(counts, _SMOOTHING)
    densest_first = np.sort(density, axis=None)[::-1]
    enclosed = densest_first.cumsum()
    floors = densest_first[np.searchsorted(enclosed, densest_first.sum() * np.array(LEVELS))]
    above_all = 2 * densest_first[0] + 1

    # The outer bins are repeated at the edges, so that a region can reach the frame.
    x = _centres_and_ends(across.edges)
    y = _centres_and_ends(up.edges)
    padded = np.pad(density, 1, "edge")
    for floor, alpha in zip(floors, (0.55, 0.25), strict=True):
        ax.contourf(x, y, padded, [floor, above_all], colors=[style.BLUE], alpha=alpha)
    ax.set(yscale=up.scale, ylim=up.limits)
    canvas.few_ticks(ax.yaxis, 4)


def _centres_and_ends(edges: Floats) -> Floats:
    centres = (edges[1:] + edges[:-1]) / 2
    return np.array([edges[0], *centres, edges[-1]])


def _write_key(axes: canvas.AxesArray, posterior: Posterior, names: Sequence[str]) -> None:
    """Say what the shading means: in the empty corner, or above a panel that stands alone."""
    inner, outer = map(labels.percent, LEVELS)
    band = f"band: central {inner}"
    ax = axes[0, -1]
    if axes.size == 1:
        ax.set_title(labels.with_warning(band, posterior), loc="left", fontsize="small")
    else:
        lines = [band, f"regions: {inner}, {outer}"]
        if others := [name for name in posterior.fit.likelihood.names if name not in names]:
            lines.append(f"not shown: {', '.join(map(labels.plain, others))}")
        key = labels.with_warning("\n".join(lines), posterior, "\n")
        ax.text(1, 1, key, transform=ax.transAxes, ha="right", va="top", size="small")


def trace(
    posterior: Posterior, names: Sequence[str] | None = None, *, axes: canvas.Panels = None
) -> canvas.AxesArray:
    """Draw, step by step, the median and the central 68% of the walkers of each ensemble.

    The ensembles are independent. If sampling has converged, they agree and do not drift.

    Parameters
    ----------
    posterior : Posterior
        What `sample` returned.
    names : sequence of str, optional
        The free parameters to draw. By default all.
    axes : array of Axes, or Figure, optional
        Axes for each parameter. By default a new pyplot figure.

    Returns
    -------
    ndarray of Axes
        The axes of each parameter.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import trackfit
    >>> model = trackfit.TrackModel(2.5, trackfit.laws.Exponential(0.4), h=0.1, s=0.2)
    >>> tracks = model.simulate(10, 300, seed=1)
    >>> posterior = trackfit.sample(tracks, "exponential", fixed={"s": 0.2}, ess=100)
    >>> trackfit.plots.trace(posterior, ["g"], axes=Figure()).shape
    (1,)
    """
    names = _chosen_names(posterior, names, "trace")
    size = (canvas.WIDTH, 1.2 * len(names) + 1.2)
    axes = canvas.panels(axes, (len(names), 1), size, sharex=True).ravel()
    for name, ax in zip(names, axes, strict=True):
        ensembles = posterior.chains[..., posterior.fit.likelihood.names.index(name)]
        _draw_ensembles(ax, ensembles)
        ax.set(
            yscale=_marginal(name, ensembles.ravel()).scale,
            ylabel=_axis_label(posterior, name),
            xlim=(1, ensembles.shape[-1]),
        )
        canvas.few_ticks(ax.yaxis, 4)
    axes[-1].set_xlabel("step after burn-in")
    canvas.few_ticks(axes[-1].xaxis, 6, integer=True)
    title = f"Ensembles: median and central {labels.percent(ONE_SIGMA)}"
    canvas.legend(axes[0], labels.with_warning(title, posterior, "\n"), columns=4)
    return axes


def _draw_ensembles(ax: Axes, ensembles: Floats) -> None:
    """Draw the values of one parameter, which are indexed by ensemble, walker and step."""
    last_step = ensembles.shape[-1] - 1
    steps = np.unique(np.linspace(0, last_step, _TRACE_POINTS).astype(int))
    for number, walkers in enumerate(ensembles):
        lower, median, upper = np.quantile(walkers[:, steps], [0.16, 0.5, 0.84], axis=0)
        look = style.line(number, linewidth=style.zoom())
        ax.plot(steps + 1, median, label=str(number + 1), **look)
        ax.fill_between(steps + 1, lower, upper, **style.shade(look["color"], 0.12))


def _chosen_names(posterior: Posterior, names: Sequence[str] | None, plot: str) -> list[str]:
    """Check the arguments of a plot, and return the parameters that it is to draw."""
    selection.require(posterior, Posterior, plot, "sample")
    free = posterior.fit.likelihood.names
    if names is None:
        names = free
    names = [names] if isinstance(names, str) else list(names)
    if not names or not set(names) <= set(free):
        raise InputError(f"names is {names!r}; choose from the free parameters {', '.join(free)}")
    return names


def _axis_label(posterior: Posterior, name: str) -> str:
    """Return a label on short lines, since the panels are small."""
    estimate = posterior.estimates[name]
    label = labels.axis_label(name, estimate.unit)
    if len(label) > _LONGEST_LINE:
        label = label.replace(" (", "\n(")
    if estimate.status == UNDETERMINED:
        label += "\nundetermined"
    return label
