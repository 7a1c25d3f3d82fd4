"""Tracks drawn as the scanner saw them."""

import numpy as np
from matplotlib.axes import Axes

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.files import PathLike
from trackfit.data import Tracks
from trackfit.data.runs import DARK, UNREADABLE, checked_close
from trackfit.io.given import read_if_path
from trackfit.plots import canvas, labels, style

_THICKNESS = 0.64  # of a strip, as a share of the distance between rows


def strip(
    tracks: Tracks | PathLike,
    *,
    rows: int = 10,
    cells: int = 500,
    close: int | None = None,
    ax: canvas.Panel = None,
) -> Axes:
    """Draw the blobs, gaps and unreadable cells along the first tracks, a strip each.

    Parameters
    ----------
    tracks : Tracks
        The scans. Index them to draw others than the first.
    rows : int
        The most tracks to draw.
    cells : int
        The most cells to draw of each.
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
    if not isinstance(tracks, Tracks):
        raise InputError(
            f"strip got a {type(tracks).__name__}; "
            "give Tracks, since only they keep the order of runs"
        )
    rows = min(checks.whole("rows", rows, 1), len(tracks))
    cells = checks.whole("cells", cells, 1)
    close = tracks.close if close is None else checked_close(close)
    ax = canvas.panel(ax, height=0.22 * rows + 1.2)
    longest = _draw_strips(ax, tracks, rows, cells, close)

    canvas.name_rows(ax, [labels.plain(tracks.name_of(row)) for row in range(rows)])
    ax.set(xlim=(0, min(longest, cells) * tracks.h), ylabel="track")
    ax.set_xlabel(labels.axis_label("position along the track", tracks.unit))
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
