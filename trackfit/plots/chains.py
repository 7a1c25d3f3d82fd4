"""The draws of a posterior."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.inference.bayes.posterior import Posterior
from trackfit.plots import canvas
from trackfit.plots.profiles import LEVELS
from trackfit.results.estimates import UNDETERMINED

_BINS = 36


def _names(posterior: Posterior, names: Sequence[str] | None, plot: str) -> list[str]:
    canvas.require(posterior, Posterior, plot, "sample")
    free = posterior.fit.likelihood.names
    names = list(free) if names is None else [names] if isinstance(names, str) else list(names)
    if not names or not set(names) <= set(free):
        raise InputError(f"names is {names!r}; choose from the free parameters {', '.join(free)}")
    return names


def _label(posterior: Posterior, name: str) -> str:
    """Return a label on short lines, since the panels are small."""
    label = canvas.titled(name, posterior._estimates[name].unit)
    label = label.replace(" (", "\n(") if len(label) > 16 else label
    return label + "\nundetermined" * (posterior.status[name] == UNDETERMINED)


def _edges(draws: Floats) -> tuple[Floats, str]:
    """Return bins that hold all but the furthest draws, and the scale on which they are even."""
    low, high = np.quantile(draws, [0.0005, 0.9995])
    if canvas.is_wide(np.quantile(draws, [0.1, 0.999])) and low > 0:
        return np.geomspace(low, high, _BINS + 1), "log"
    return np.linspace(low, max(high, low + 1e-9 * abs(low) + 1e-300), _BINS + 1), "linear"


def corner(posterior: Posterior, names: Sequence[str] | None = None, *, axes: Any = None) -> Any:
    """Draw each parameter's posterior with its central 68% interval, and each pair's 68% and 95% regions.

    ``names`` picks free parameters. ``axes`` is a square of axes, of which those above the diagonal are hidden.
    """
    names = _names(posterior, names, "corner")
    size = len(names)
    side = max(1.45 * size + 0.6, canvas.PANEL[0])
    axes = canvas.panels(axes, (size, size), (side, side if size > 1 else canvas.PANEL[1]))
    draws = [posterior._columns[name] for name in names]
    edges, scales = zip(*map(_edges, draws), strict=True)
    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.set_axis_off()
            continue
        if row == column:
            ax.stairs(np.histogram(draws[row], edges[row])[0], edges[row], **canvas.stroke(0))
            ax.axvspan(*posterior.interval(names[row]), color=canvas.SKY, alpha=0.3, linewidth=0)
            ax.set(yticks=[], ylabel="draws" if row == 0 else "")
        else:
            _regions(
                ax,
                np.histogram2d(draws[row], draws[column], (edges[row], edges[column]))[0],
                edges[column],
                edges[row],
            )
            ax.set(
                yscale=scales[row],
                ylim=edges[row][[0, -1]],
                ylabel="" if column else _label(posterior, names[row]),
            )
            canvas.few_ticks(ax.yaxis, 4)
        ax.set(xscale=scales[column], xlim=edges[column][[0, -1]])
        canvas.few_ticks(ax.xaxis, 4)
        ax.set_xlabel(_label(posterior, names[column]) if row == size - 1 else "")
        ax.tick_params(labelsize="small", labelbottom=row == size - 1, labelleft=column == 0)
        ax.tick_params(axis="x", labelrotation=45 * (size > 2))
    lines = [
        f"band: central {canvas.percent(LEVELS[0])}",
        *["NOT converged"] * (not posterior.converged),
    ]
    if size == 1:
        axes[0, 0].set_title(", ".join(lines), loc="left", fontsize="small")
    else:
        lines.insert(1, f"regions: {canvas.percent(LEVELS[0])}, {canvas.percent(LEVELS[1])}")
        axes[0, -1].text(
            1,
            1,
            "\n".join(lines),
            transform=axes[0, -1].transAxes,
            ha="right",
            va="top",
            size="small",
        )
    return axes


def _regions(ax: Axes, counts: Floats, across: Floats, up: Floats) -> None:
    """Fill the densest bins that hold each share of the draws, after smoothing by less than a bin."""
    from scipy.ndimage import gaussian_filter

    density = gaussian_filter(counts, 0.7)
    ranked = np.sort(density, axis=None)[::-1]
    heights = ranked[np.searchsorted(ranked.cumsum(), ranked.sum() * np.array(LEVELS))]
    x, y = (np.concatenate([e[:1], (e[1:] + e[:-1]) / 2, e[-1:]]) for e in (across, up))
    for height, alpha in zip(heights, (0.55, 0.25), strict=True):
        levels = [height, 2 * ranked[0] + 1]
        ax.contourf(x, y, np.pad(density, 1, "edge"), levels, colors=[canvas.BLUE], alpha=alpha)


def trace(posterior: Posterior, names: Sequence[str] | None = None, *, axes: Any = None) -> Any:
    """Draw, step by step, the median and the central 68% of the walkers of each independent ensemble.

    ``names`` picks free parameters, and ``axes`` has one for each. Converged ensembles agree and do not drift.
    """
    names = _names(posterior, names, "trace")
    axes = canvas.panels(
        axes, (len(names), 1), (canvas.PANEL[0], 1.2 * len(names) + 1.2), sharex=True
    )[:, 0]
    for name, ax in zip(names, axes, strict=True):
        chains = posterior._chains[..., posterior.fit.likelihood.names.index(name)]
        steps = np.unique(np.linspace(0, chains.shape[-1] - 1, 200).astype(int))
        for i, walkers in enumerate(chains):
            lower, median, upper = np.quantile(walkers[:, steps], [0.16, 0.5, 0.84], axis=0)
            look = canvas.stroke(i) | {"linewidth": canvas.zoom()}
            ax.plot(steps + 1, median, label=str(i + 1), **look)
            ax.fill_between(steps + 1, lower, upper, color=look["color"], alpha=0.12, linewidth=0)
        ax.set(
            yscale=_edges(chains.ravel())[1],
            ylabel=_label(posterior, name),
            xlim=(1, chains.shape[-1]),
        )
        canvas.few_ticks(ax.yaxis, 4)
    axes[-1].set_xlabel("step after burn-in")
    canvas.few_ticks(axes[-1].xaxis, 6, integer=True)
    title = f"Ensembles: median and central {canvas.percent(LEVELS[0])}" + "\nNOT converged" * (
        not posterior.converged
    )
    canvas.legend(axes[0], title, columns=4)
    return axes
