"""Densities side by side: of each track, and under each size law."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from trackfit.base.checks import ONE_SIGMA
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Floats
from trackfit.diagnostics.comparison import ACCEPTABLE, RULED_OUT, Comparison
from trackfit.diagnostics.comparison import densities as density_names
from trackfit.plots import canvas
from trackfit.plots.runs import best_fit
from trackfit.results.estimates import OK, UNDETERMINED

MOST_ROWS = 40

_FAR = 10  # errors
_COLUMNS = {"track", "g", "lower", "upper", "error", "calibration_error", "cells", "status"}


def is_track_table(table: Any) -> bool:
    """Tell whether this is what `ionization` returns, or some of its rows."""
    return (
        _COLUMNS.issubset(getattr(table, "columns", ()))
        and "calibration" in table.attrs
        and len(table) > 0
    )


def _intervals(
    ax: Axes, rows: Floats, groups: Sequence[str], looks: dict[str, dict[str, Any]]
) -> None:
    """Draw rows of value, lower and upper end. An interval that reaches 0 or infinity is an arrow."""
    values, lower, upper = rows.T
    finite = rows[np.isfinite(rows) & (rows > 0)]
    if finite.size:
        ax.set_xscale("log" if canvas.is_wide(finite) else "linear")
        ax.update_datalim(np.column_stack([finite, 0 * finite]))
    ax.margins(x=0.1)
    left, right = np.maximum(ax.get_xlim(), 0)  # where arrows end
    closed, places = (lower > 0) & (upper < np.inf), np.arange(len(rows))
    for label, look in looks.items():
        own = np.array(groups) == label
        if (shown := own & closed).any():
            bars = np.maximum([values[shown] - lower[shown], upper[shown] - values[shown]], 0)
            ax.errorbar(values[shown], places[shown], xerr=bars, label=label, capsize=0, **look)
        for i in np.flatnonzero(own & ~closed & ~np.isnan(lower)):
            ends = [max(lower[i], left), min(upper[i], right)]
            ax.plot(ends, [i, i], color=look["color"], linewidth=canvas.zoom(), linestyle="--")
            for end, marker, is_open in zip(
                ends, "<>", (lower[i] <= 0, upper[i] == np.inf), strict=True
            ):
                ax.plot(end, i, **canvas.dots(look["color"], marker if is_open else "|", 6))
    if (~closed & ~np.isnan(lower)).any():
        ax.plot([], [], label="only a limit", **canvas.dots(canvas.BLUE, ">", 6, linestyle="--"))
    canvas.few_ticks(ax.xaxis, 4)


def _looks(good: str, bad: str) -> dict[str, dict[str, Any]]:
    return {good: canvas.dots(canvas.BLUE, "o", 4.5), bad: canvas.dots(canvas.RED, "x", 5.5)}


def comparison(result: Comparison, name: str | None = None, *, ax: Any = None) -> Axes:
    """Draw g under each law, with the law's excess BIC and the p-value of its fit.

    ``name`` picks one of the densities of a joint fit, such as ``"g[pion]"``; by default it is the first.
    """
    canvas.require(result, Comparison, "comparison", "compare")
    best = next(iter(result.fits.values()))
    names = density_names(best)
    name = names[0] if name is None else name
    if name not in names:
        raise InputError(f"name is {name!r}; choose from {', '.join(names)}")
    rows, labels = np.full((len(result._rows), 3), np.nan), []
    for i, (law, row) in enumerate(result._rows.items()):
        detail = row["status"]
        if law in result.fits:
            estimate = result.fits[law]._estimates[name]
            rows[i] = estimate.value, estimate.lower, estimate.upper
            floor = row["pvalue"] * (result._toys + 1) < 1.5
            detail = f"BIC +{row['bic'] - best.bic:,.1f}, p {canvas.plain('≤') if floor else '='} {row['pvalue']:.2g}"
            detail += f"\ng {UNDETERMINED}" * (estimate.status == UNDETERMINED)
        labels.append(f"{canvas.plain(law)}\n{detail}")
    ax = canvas.panel(ax, (canvas.PANEL[0], 0.5 * len(rows) + 1.3))
    statuses = [row["status"] for row in result._rows.values()]
    centre = best_fit(result)._estimates[name]
    for i in np.flatnonzero(np.array(statuses) == RULED_OUT).tolist():
        if (
            abs(rows[i, 0] - centre.value) > _FAR * centre.error > 0
        ):  # it would squeeze the other intervals to dots
            look = {"color": canvas.RED, "size": "small", "ha": "center", "va": "center"}
            ax.text(
                0.5,
                i,
                f"{RULED_OUT}; off the scale at {rows[i, 0]:.3g}",
                transform=ax.get_yaxis_transform(),
                **look,
            )
            rows[i] = np.nan
    _intervals(ax, rows, statuses, _looks(ACCEPTABLE, RULED_OUT))
    canvas.name_rows(ax, labels)
    ax.set_xlabel(canvas.titled(name, best._estimates[name].unit))
    canvas.legend(ax, f"{canvas.percent(ONE_SIGMA)} intervals")
    return ax


def densities(table: Any, *, ax: Any = None) -> Axes:
    """Draw the table of `ionization`: up to 40 tracks one by one with their intervals, and more as a histogram."""
    if not is_track_table(table):
        raise InputError(
            "densities needs the table that ionization returns, or some of its rows; keep its columns"
        )
    status = table["status"].astype(str).to_numpy()
    if len(table) <= MOST_ROWS:
        ax = canvas.panel(ax, (canvas.PANEL[0], 0.19 * len(table) + 1.5))
        rows = table[["g", "lower", "upper"]].to_numpy(float)
        _intervals(
            ax,
            rows,
            ["misfit" if s == "misfit" else "measured" for s in status],
            _looks("measured", "misfit"),
        )
        notes = [f" ({s})" if np.isnan(g) else "" for s, g in zip(status, rows[:, 0], strict=True)]
        canvas.name_rows(
            ax,
            [canvas.plain(name) + note for name, note in zip(table["track"], notes, strict=True)],
        )
        ax.set_ylabel("track")
        title = f"{canvas.percent(table.attrs['level'])} intervals, statistical"
    else:
        ax = canvas.panel(ax)
        total = sum(table.attrs["statuses"].values())
        title = f"{len(table):,} of " * (len(table) < total) + counted(total, "track")
        _distribution(ax, table[status == OK])
        left_out = zip(*np.unique(status[status != OK], return_counts=True), strict=True)
        for name, count in left_out:
            ax.plot([], [], linestyle="none", label=f"not drawn: {count:,} {name}")
    if (reference := table.attrs["reference"]) is not None:
        ax.axvline(reference, label="reference", **canvas.stroke(2))
    ax.set_xlabel(canvas.titled("g", table.attrs["unit"]))
    if ax.get_legend_handles_labels()[1]:
        canvas.legend(ax, title)
    return ax


def _distribution(ax: Axes, table: Any) -> None:
    ax.set_ylabel("tracks per bin")
    if not len(table):
        return
    g, bins = table["g"].to_numpy(float), int(np.clip(2 * len(table) ** 0.4, 10, 80))
    wide = canvas.is_wide(g)
    edges = (
        np.exp(np.histogram_bin_edges(np.log(g), bins)) if wide else np.histogram_bin_edges(g, bins)
    )
    counts = np.histogram(np.clip(g, edges[0], edges[-1]), edges)[0]
    ax.stairs(counts, edges, fill=True, color=canvas.SKY, label="measured")
    value, lower, upper = table[["g", "lower", "upper"]].to_numpy(float)[np.argsort(g)[len(g) // 2]]
    label = f"median track, {canvas.percent(table.attrs['level'])} interval"
    bars = [[value - lower], [upper - value]]
    ax.errorbar(
        value, 1.08 * counts.max(), xerr=bars, label=label, capsize=0, **canvas.dots(canvas.ink())
    )
    ax.set(xscale="log" if wide else "linear", ylim=(0, 1.16 * counts.max()))
    canvas.few_ticks(ax.xaxis, 6)
    canvas.few_ticks(ax.yaxis, 6, integer=True)
