"""Single tracks: their cells as the scanner saw them, and their densities from `ionization`."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.base.text import counted
from trackfit.data import Tracks
from trackfit.data.hits import Hits
from trackfit.data.runs import DARK, UNREADABLE, checked_close
from trackfit.io.given import read_if_path
from trackfit.per_track.segments import SEGMENT
from trackfit.per_track.table import gravest_warning, row_noun, total_tracks
from trackfit.plots import canvas, hits, labels, style
from trackfit.plots.canvas import IntervalRow, draw_rows
from trackfit.results.estimates import OK

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 40  # tracks that are shown one by one; their rows are about as tall as a page
_MOST_CURVES = 4  # tracks whose segments are shown one by one
_MOST_POSITIONS = 25  # bins along the tracks, if there are more

_COLUMNS = {"track", "g", "lower", "upper", "error", "calibration_error", "cells", "status"}
_MEASURED = "measured"
_MISFIT = "misfit"
_LIMITS = (("lower-limit", "lower", "^"), ("upper-limit", "upper", "v"))  # status, column, arrow

_USUAL_CELLS = 500
_THICKNESS = 0.64  # of a strip, as a fraction of the distance between rows


def strip(
    tracks: Tracks | Hits | PathLike,
    *,
    rows: int = 10,
    cells: int = _USUAL_CELLS,
    close: int | None = None,
    ax: canvas.Panel = None,
) -> Axes:
    """Draw the blobs, gaps and unreadable cells along the first tracks, a strip each.

    For pixel hits each track has an inset, with its hits, axis, road and window, and its status
    if it was set aside. Hot pixels and the sensor's borders are found from all the tracks that
    are given, and are not looked for in fewer than 30.

    Parameters
    ----------
    tracks : Tracks or Hits
        The scans or hits. Index them to draw others than the first.
    rows : int
        The most tracks to draw.
    cells : int
        The most cells to draw of each scan. A track of hits is drawn whole.
    close : int, optional
        Mark the gaps that this ``close`` of a fit closes. By default it is what the tracks record.
    ax : Axes or Figure, optional
        Where to draw. By default a new pyplot figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from trackfit import Tracks, plots
    >>> ax = plots.strip(Tracks(["0110??1110", "0111000110"], h=0.5, unit="mm"), ax=Figure())
    >>> ax.get_xlabel()
    'position along the track (mm)'
    """
    tracks = read_if_path(tracks)
    if not isinstance(tracks, Tracks | Hits):
        raise InputError(
            f"strip got a {type(tracks).__name__}; "
            "give Tracks or Hits, since only they keep the order of runs"
        )
    rows = min(checks.whole("rows", rows, 1), len(tracks))
    if isinstance(tracks, Hits):
        if close is not None or cells != _USUAL_CELLS:
            raise InputError(
                "cells and close are for scans; leave them out, and use set_xlim on the axes to "
                "see a part of the hits"
            )
        return hits.events(tracks, rows, ax)
    cells = checks.whole("cells", cells, 1)
    close = tracks.close if close is None else checked_close(close)
    ax = canvas.panel(ax, height=0.22 * rows + 1.2)
    longest = _draw_strips(ax, tracks, rows, cells, close)

    canvas.name_rows(ax, [labels.plain(tracks.name_of(row)) for row in range(rows)])
    ax.set(xlim=(0, min(longest, cells) * tracks.h), ylabel="track")
    position = "position on the film" if tracks.is_dipped else "position along the track"
    ax.set_xlabel(labels.axis_label(position, tracks.unit))
    canvas.few_ticks(ax.xaxis)

    cuts = []
    if rows < len(tracks):
        cuts.append(f"{rows} of {len(tracks):,} tracks")
    if cells < longest:
        cuts.append(f"{cells:,} cells")
    canvas.legend(ax, f"First {', '.join(cuts)}" if cuts else None, columns=4 if close else 3)
    return ax


def _draw_strips(ax: Axes, tracks: Tracks, rows: int, cells: int, close: int) -> int:
    """Draw the first tracks, and return the number of cells in the longest of them."""
    colours = {"blob": style.ink(), "closed gap": style.RED, "unreadable": style.ORANGE}
    in_legend = set()
    longest = 0
    for row in range(rows):
        runs = tracks.runs.take(np.array([row]))
        ends = np.cumsum(runs.lengths, dtype=np.int64)
        starts = ends - runs.lengths
        longest = max(longest, int(ends[-1]))

        # The whole track is tinted as a gap, and the other runs are drawn over it.
        across = (row - _THICKNESS / 2, _THICKNESS)
        ax.broken_barh(
            [(0, ends[-1] * tracks.h)],
            across,
            label="gap" if row == 0 else None,
            **style.shade(style.SKY, 0.25),
        )
        bars = np.column_stack([starts, runs.lengths]) * tracks.h
        members = {
            "blob": runs.states == DARK,
            "closed gap": runs.closable(close),
            "unreadable": runs.states == UNREADABLE,
        }
        for name, colour in colours.items():
            shown = members[name] & (starts < cells)
            if shown.any():
                label = None if name in in_legend else name
                ax.broken_barh(bars[shown].tolist(), across, color=colour, linewidth=0, label=label)
                in_legend.add(name)
    return longest


def is_track_table(table: Any) -> bool:
    """Tell whether this is what `ionization` returns, or some of its rows."""
    has_columns = _COLUMNS.issubset(getattr(table, "columns", ()))
    return has_columns and "calibration" in table.attrs and len(table) > 0


def densities(table: "pd.DataFrame", *, ax: canvas.Panel = None) -> Axes:
    """Draw the density of each track: up to 40 with their intervals, and more as a histogram.

    A table of segments is drawn against position.

    Parameters
    ----------
    table : pandas.DataFrame
        What `ionization` returned, or some of its rows.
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
    >>> table = trackfit.ionization(model.simulate(10, 300, seed=1), model)
    >>> trackfit.plots.densities(table, ax=Figure()).get_xlabel()
    'g (1/mm)'
    """
    if not is_track_table(table):
        raise InputError(
            "densities needs the table that ionization returns, or some of its rows; "
            "keep its columns"
        )
    is_along = SEGMENT in table.attrs and {"start", "end"}.issubset(table.columns)
    are_few = table["track"].nunique() <= _MOST_CURVES if is_along else len(table) <= MOST_ROWS
    g_label = labels.axis_label("g", table.attrs["unit"])
    if is_along:
        ax = canvas.panel(ax)
        draw = _draw_each_segment if are_few else _draw_all_segments
        draw(ax, table)
        ax.set(xlim=(0, table["end"].max()), ylim=(0, None), ylabel=g_label)
        ax.set_xlabel(labels.axis_label("position along the track", table.attrs["length_unit"]))
    elif are_few:
        ax = canvas.panel(ax, height=0.19 * len(table) + 1.5)
        _draw_each_track(ax, table)
        ax.set_xlabel(g_label)
    else:
        ax = canvas.panel(ax)
        _draw_all_tracks(ax, table)
        ax.set_xlabel(g_label)

    title = counted(total_tracks(table), row_noun(table.attrs))
    if are_few:
        title = f"{labels.percent(table.attrs['level'])} intervals, statistical"
    elif len(table) < total_tracks(table):
        title = f"{len(table):,} of {title}"
    if warning := gravest_warning(table.attrs.get("warning_codes", ())):
        title += f"\n{warning}"

    reference = table.attrs["reference"]
    if reference is not None:
        line = ax.axhline if is_along else ax.axvline
        line(reference, label="reference", **style.line(2))
    _, entries = ax.get_legend_handles_labels()
    if entries:
        canvas.legend(ax, title)
    return ax


def _draw_each_track(ax: Axes, table: "pd.DataFrame") -> None:
    rows = []
    names = []
    for track in table.itertuples():
        group = _MISFIT if track.status == _MISFIT else _MEASURED
        rows.append(IntervalRow(group, track.g, track.lower, track.upper))
        name = labels.plain(track.track)
        names.append(f"{name} ({track.status})" if np.isnan(track.g) else name)
    draw_rows(ax, rows, good=_MEASURED, bad=_MISFIT)
    canvas.name_rows(ax, names)
    ax.set_ylabel("track")


def _draw_each_segment(ax: Axes, table: "pd.DataFrame") -> None:
    """Draw each segment with its extent and its interval, or as an arrow if it gives a limit."""
    for number, (name, own) in enumerate(table.groupby("track", sort=False)):
        colour = style.line(number)["color"]
        half = (own["end"] - own["start"]) / 2
        middle = own["start"] + half
        g = own["g"].where(np.isfinite(own["error"]))
        bars = [g - own["lower"], own["upper"] - g]
        look = style.dots(colour, "osDP"[number], label=f"track {labels.plain(name)}")
        ax.errorbar(middle, g, bars, half, capsize=0, **look)
        for status, end, arrow in _LIMITS:
            limit = own[end].where(own["status"] == status)
            ax.plot(middle, limit, **style.dots(colour, arrow, 6, markerfacecolor="none"))


def _draw_all_segments(ax: Axes, table: "pd.DataFrame") -> None:
    """Draw the segments as points or arrows, and their median by position, in which all count."""
    middle = (table["start"] + table["end"]) / 2
    g = table["g"].where(np.isfinite(table["error"]))
    ax.plot(middle, g, label="segments", rasterized=True, **style.dots(style.SKY, size=2))
    for status, end, arrow in _LIMITS:
        if (is_limit := table["status"] == status).any():
            label = counted(is_limit.sum(), status.replace("-", " "))
            look = style.dots(style.ORANGE, arrow, 4, markerfacecolor="none", label=label)
            ax.plot(middle[is_limit], table[end][is_limit], rasterized=True, **look)
    length = table.attrs[SEGMENT]
    width = length * np.ceil(table["end"].max() / length / _MOST_POSITIONS)
    bins = table.assign(middle=middle).groupby(middle // width)[["middle", "g"]].median()
    ax.plot(bins["middle"], bins["g"], label="median", marker="o", **style.line(0))


def _draw_all_tracks(ax: Axes, table: "pd.DataFrame") -> None:
    """Draw a histogram of the measured tracks, and count the others in the legend."""
    statuses = table["status"].astype(str).to_numpy()
    measured = statuses == OK
    ax.set_ylabel("tracks per bin")
    if measured.any():
        _draw_histogram(ax, table[measured])
    for status, count in zip(*np.unique(statuses[~measured], return_counts=True), strict=True):
        ax.plot([], [], linestyle="none", label=f"not drawn: {count:,} {status}")


def _draw_histogram(ax: Axes, table: "pd.DataFrame") -> None:
    g = table["g"].to_numpy(float)
    bins = int(np.clip(2 * len(g) ** 0.4, 10, 80))
    scale = canvas.scale_for(g)
    if scale == "log":
        edges = np.exp(np.histogram_bin_edges(np.log(g), bins))
    else:
        edges = np.histogram_bin_edges(g, bins)
    # Rounding in the logarithm may leave the extreme tracks just outside the bins.
    counts, _ = np.histogram(np.clip(g, edges[0], edges[-1]), edges)
    ax.stairs(counts, edges, fill=True, color=style.SKY, label=_MEASURED)

    # One track's interval shows how much of the scatter is error.
    median = table.iloc[np.argsort(g)[len(g) // 2]]
    ax.errorbar(
        median.g,
        1.08 * counts.max(),
        xerr=[[median.g - median.lower], [median.upper - median.g]],
        label=f"median track, {labels.percent(table.attrs['level'])} interval",
        capsize=0,
        **style.dots(style.ink()),
    )
    ax.set(xscale=scale, ylim=(0, 1.16 * counts.max()))
    canvas.few_ticks(ax.xaxis, 6)
    canvas.few_ticks(ax.yaxis, 6, integer=True)
