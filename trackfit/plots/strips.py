"""Tracks drawn as the scanner saw them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.data import Tracks
from trackfit.data.runs import DARK, UNREADABLE
from trackfit.plots import canvas


def strip(tracks: Tracks, *, rows: int = 10, cells: int = 500, ax: Any = None) -> Axes:
    """Draw the first ``cells`` cells of the first ``rows`` tracks, a strip each. Index the tracks to pick others."""
    if not isinstance(tracks, Tracks):
        raise InputError(
            f"strip got a {type(tracks).__name__}; give Tracks, since only they keep the order of runs"
        )
    rows, cells = min(checks.whole("rows", rows, 1), len(tracks)), checks.whole("cells", cells, 1)
    ax = canvas.panel(ax, (canvas.PANEL[0], 0.22 * rows + 1.2))
    states, lengths, offsets = tracks.runs
    longest, labels = 0, {DARK: "blob", UNREADABLE: "unreadable"}
    for row in range(rows):
        own = slice(offsets[row], offsets[row + 1])
        ends = np.cumsum(lengths[own], dtype=np.int64)
        bars = np.column_stack([ends - lengths[own], lengths[own]]) * tracks.h
        longest, band = max(longest, int(ends[-1])), (row - 0.32, 0.64)
        label = None if row else "gap"
        ax.broken_barh(
            [(0, ends[-1] * tracks.h)], band, color=canvas.SKY, alpha=0.25, linewidth=0, label=label
        )
        for state, colour in ((DARK, canvas.ink()), (UNREADABLE, canvas.ORANGE)):
            if (shown := (states[own] == state) & (ends - lengths[own] < cells)).any():
                ax.broken_barh(
                    bars[shown].tolist(),
                    band,
                    color=colour,
                    linewidth=0,
                    label=labels.pop(state, None),
                )
    canvas.name_rows(ax, [canvas.plain(tracks.name_of(row)) for row in range(rows)])
    ax.set(xlim=(0, min(longest, cells) * tracks.h), ylabel="track")
    ax.set_xlabel(canvas.titled("position along the track", tracks.unit))
    canvas.few_ticks(ax.xaxis)
    cuts = [f"{rows} of {len(tracks):,} tracks"] * (rows < len(tracks)) + [f"{cells:,} cells"] * (
        cells < longest
    )
    canvas.legend(ax, f"First {', '.join(cuts)}" if cuts else None, columns=3)
    return ax
