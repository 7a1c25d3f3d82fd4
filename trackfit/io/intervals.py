"""Measured start and end positions to scanned tracks.

Use it for data that no scanner has seen, as from a measuring microscope or a BED file.
"""

from collections.abc import Sequence

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Floats
from trackfit.data import Tracks, units
from trackfit.io import limits, numbers
from trackfit.io.options import ColumnNames, option
from trackfit.io.reading import DataSource, content
from trackfit.io.settings import Settings
from trackfit.io.steps import Step
from trackfit.io.tables import coverage, positions
from trackfit.io.tables.columns import KINDS
from trackfit.io.tables.naming import drop_remarks
from trackfit.io.tables.positions import Intervals, WindowOption, Windows
from trackfit.io.tables.table import Table
from trackfit.io.tables.totals import is_total
from trackfit.model.streamers import Streamers, darken

# Positions are rounded to so many decimals of a cell, or 0.3 / 0.1 would fall short of cell 3.
_DECIMALS = 9
# Positions are clipped to these cells, which lie outside every window, so that they stay finite.
_BEFORE_ANY_WINDOW = -1
_BEYOND_ANY_WINDOW = 1e10

# The columns that must hold one value throughout, and what to do if they do not.
_REMEDY_FOR_SEVERAL = {
    "sample": "give each sample its own file",
    "kind": "keep only the dark intervals",
}


def scan_intervals(
    source: "DataSource | Sequence[Sequence[float]] | np.ndarray",
    h: float | str,
    *,
    s: float,
    window: WindowOption | None = None,
    columns: ColumnNames | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Tracks:
    """Scan measured intervals as a scanner would, hiding their overlaps.

    Parameters
    ----------
    source
        A table with the columns ``start`` and ``end`` (or ``duration``) and perhaps ``track``, as a
        file, a frame or a dict of arrays; a BED file; or an array with a row ``(start, end)`` for
        each interval of one track.
    h
        The cell length. A number is in the unit of the positions. Text such as ``"1kb"`` sets the
        unit of the result.
    s
        The scanner offset: an interval darkens a cell if it reaches ``s·h`` into it.
    window
        The stretch that was observed: ``(start, end)`` for every track, or a dict of such pairs by
        track, in which a track without intervals is blank. An end is in the unit of the positions,
        or has its own, as in ``(0, "4cm")``. The window may be left out if the table has the
        columns ``window_start`` and ``window_end``. ``"span"`` goes from each track's first
        interval to its last, which overstates the density. A part of a cell left over at the end
        is dropped.
    columns, encoding, decimal
        As for ``read``.

    Returns
    -------
    Tracks
        A track for each window. Fit them with this ``s`` fixed.

    Examples
    --------
    The first two intervals overlap, and make one blob.

    >>> intervals = [(0.1, 0.32), (0.25, 0.4), (0.7, 0.8)]
    >>> scan_intervals(intervals, "0.1mm", s=0.5, window=(0, 1)).cells.astype(int)
    array([[0, 1, 1, 1, 0, 0, 0, 1, 0, 0]])
    """
    s = checks.offset(s)
    settings = Settings(h, columns=columns, encoding=encoding, decimal=decimal)
    step = settings.given_step
    if step is None:
        raise InputError(f"give the cell length to scan with, as in {option('h', '0.1mm')}")
    settings.wants_intervals = True
    table = _interval_table(source, settings)
    drop_remarks(table)
    coverage.settle_base_pairs(table, step)

    unit = positions.unit_of(table)
    if not step.unit:
        step = Step(step.h, unit)
    elif not unit:
        settings.note(f"The positions have no unit, and are taken to be in that of h = {step}.")
    cell_length = step.h * units.factor(step.unit, unit or step.unit)

    intervals = positions.intervals(table)
    windows = positions.windows(window, table, intervals, unit or step.unit)
    cells = _cells_in_windows(windows, cell_length, step)
    _check_inside(intervals, windows, settings)
    intervals = coverage.covered(table, intervals)
    table.note_unknown()

    track = intervals.track
    first = _in_cells(intervals.start, windows.start[track], cell_length)
    last = _in_cells(intervals.end, windows.start[track], cell_length)
    runs = darken(Streamers(track, first, last), cells.astype(np.int64), s)
    names = None if windows.names == [""] else windows.names
    notes = settings.notes(windows.names)
    return Tracks(runs, step.h, unit=step.unit, names=names, notes=notes, close=settings.close)


def _interval_table(source: object, settings: Settings) -> Table:
    """Return the one table of a source, which holds the dark intervals of one sample."""
    if isinstance(source, np.ndarray | list | tuple):
        source = _as_columns(source)
    with content(source, settings) as held:
        if not isinstance(held, list) or len(held) > 1:
            raise InputError(
                "the source is not one table of intervals; give the columns track, start and end"
            )
    (table,) = held
    if _ends_in_total(table):
        settings.note(f"{table.place(-1)} is taken as a total, and left out.")
        table.rows.pop()
    for role, remedy in _REMEDY_FOR_SEVERAL.items():
        column = table.find(role)
        if column is not None and len({row[column] for row in table.rows}) > 1:
            skip_it = option("columns", f"_={table.columns[column].name}")
            raise InputError(
                f"{table.name} has rows of more than one {role}; {remedy}, or use {skip_it}"
            )
    _check_not_gaps(table)
    return table


def _check_not_gaps(table: Table) -> None:
    """Catch a table of the blank intervals, which would be scanned as dark."""
    column = table.find("kind")
    if column is not None and KINDS.get(table.rows[0][column].lower()) == "gap":
        skip_it = option("columns", f"_={table.columns[column].name}")
        raise InputError(
            f"{table.name} holds gaps, but intervals are scanned as dark; give the dark ones. "
            f"To scan these all the same, use {skip_it}"
        )
    if table.kind == "gap":
        table.settings.note(f"{table.name} is titled as gaps, but its intervals are taken as dark.")


def _as_columns(rows: Sequence[Sequence[float]] | np.ndarray) -> dict[str, Floats]:
    """Return rows of (start, end) as named columns."""
    refusal = InputError(
        'give a row (start, end) for each interval, or {"start": starts, "end": ends}'
    )
    try:
        pairs = np.asarray(rows, float)
    except (TypeError, ValueError):
        raise refusal from None
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise refusal
    if isinstance(rows, tuple) and isinstance(rows[0], np.ndarray):
        raise refusal  # two arrays of two values each could be rows or columns
    start, end = pairs.T
    return {"start": start, "end": end}


def _ends_in_total(table: Table) -> bool:
    """Tell a last row of totals from a track that is named like one and has several rows."""
    if len(table.rows) < 2:
        return False
    label = table.rows[-1][0]
    label_above = table.rows[-2][0]
    return is_total(label) and label != label_above


def _cells_in_windows(windows: Windows, cell_length: float, step: Step) -> Floats:
    """Return the number of whole cells in each window."""
    with np.errstate(all="ignore"):  # what overflows is refused below
        cells = np.floor(np.round((windows.end - windows.start) / cell_length, _DECIMALS))
    has_cells = cells >= 1
    if not has_cells.all():
        name = windows.names[int(np.argmin(has_cells))]
        raise InputError(
            f"the window of track {numbers.shown(name)} holds no cell of h = {step}; "
            "check both, and their units"
        )
    remedy = "use a larger h or a shorter window"
    limits.check("the scan", cells.sum(), limits.INTERVAL_CELLS, "cells", remedy)
    return cells


def _check_inside(intervals: Intervals, windows: Windows, settings: Settings) -> None:
    """Note the intervals that lie outside their window, and refuse if all do."""
    before = intervals.end < windows.start[intervals.track]
    after = intervals.start > windows.end[intervals.track]
    outside = int(np.count_nonzero(before | after))
    total = len(intervals.track)
    if outside == total:
        raise InputError(
            "no interval lies in its window; give the window in the unit of the positions"
        )
    if outside:
        settings.note(
            f"Wholly outside the window, and left out: {counted(outside, 'interval')} of {total:,}."
        )


def _in_cells(position: Floats, origin: Floats, cell_length: float) -> Floats:
    """Return positions in cells from the start of their windows."""
    with np.errstate(all="ignore"):  # what overflows lies far outside its window
        cells = np.clip((position - origin) / cell_length, _BEFORE_ANY_WINDOW, _BEYOND_ANY_WINDOW)
        return np.round(cells, _DECIMALS)
