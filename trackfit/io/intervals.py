"""Measured start and end positions to scanned tracks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Floats, Ints
from trackfit.data import Tracks, units
from trackfit.io import limits
from trackfit.io.reading import content
from trackfit.io.settings import Settings, Step, option
from trackfit.io.sources import numbers
from trackfit.io.tables.rows import is_total
from trackfit.io.tables.table import Table
from trackfit.model.streamers import Streamers, darken

_PLACES = 9  # positions are rounded to so many decimals of a cell, or 0.3 / 0.1 would fall short of cell 3


def scan_intervals(
    source: Any,
    h: float | str,
    *,
    s: float,
    window: Any = None,
    columns: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Tracks:
    """Scan measured intervals as a scanner would, hiding their overlaps.

    Parameters
    ----------
    source
        A table with the columns ``start`` and ``end`` (or ``duration``) and perhaps ``track``, as a file, a frame or a
        dict of arrays; a BED file; or an array with a row ``(start, end)`` for each interval of one track.
    h
        The cell length. A number is in the unit of the positions. Text such as ``"1kb"`` sets the unit of the result.
    s
        The scanner offset: an interval darkens a cell if it reaches ``s·h`` into it.
    window
        The stretch that was observed, in the unit of the positions: ``(start, end)`` for every track, or a dict of such
        pairs by track, in which a track without intervals is blank. It may be left out if the table has the columns
        ``window_start`` and ``window_end``. ``"span"`` goes from each track's first interval to its last, which
        overstates the density. A part of a cell left over at the end is dropped.
    columns, encoding, decimal
        As for ``read``.

    Examples
    --------
    >>> scan_intervals([(0.1, 0.32), (0.25, 0.4), (0.7, 0.8)], "0.1mm", s=0.5, window=(0, 1)).cells.astype(int)
    array([[0, 1, 1, 1, 0, 0, 0, 1, 0, 0]])
    """
    s = checks.offset(s)
    settings = Settings(h, columns=columns, encoding=encoding, decimal=decimal)
    if settings.given_step is None:
        raise InputError(f"give the cell length to scan with, as in {option('h', '0.1mm')}")
    table = _table(source, settings)
    unit = next(
        (
            column.unit
            for column in table.columns
            if column.role in ("start", "end") and column.unit
        ),
        "",
    )
    step = settings.given_step if settings.given_step.unit else Step(settings.given_step.h, unit)
    if step.unit and not unit:
        settings.note(f"The positions have no unit, and are taken to be in that of h = {step}.")
    size = step.h * units.factor(step.unit, unit or step.unit)
    start, end = _ends(table, unit)
    owners = table.labels("track", list(range(len(table.rows))), "")
    numbered = {name: i for i, name in enumerate(dict.fromkeys(owners))}
    track = np.array([numbered[name] for name in owners])
    names, low, high = _windows(window, table, unit, list(numbered), track, start, end)
    with np.errstate(all="ignore"):  # what overflows is refused, or lies far outside its window
        cells = np.floor(np.round((high - low) / size, _PLACES))
        first, last = (
            np.round(np.clip((x - low[track]) / size, -1, 1e10), _PLACES) for x in (start, end)
        )
    if not (cells >= 1).all():
        name = names[int(np.argmin(cells >= 1))]
        raise InputError(
            f"the window of track {numbers.shown(name)} holds no cell of h = {step}; check both, and their units"
        )
    limits.check(
        "the scan",
        cells.sum(),
        limits.INTERVAL_CELLS,
        "cells",
        "use a larger h or a shorter window",
    )
    outside = np.count_nonzero((end < low[track]) | (start > high[track]))
    if outside == len(track):
        raise InputError(
            "no interval lies in its window; give the window in the unit of the positions"
        )
    if outside:
        settings.note(
            f"Wholly outside the window, and left out: {counted(outside, 'interval')} of {len(track):,}."
        )
    table.note_unknown()
    runs = darken(Streamers(track, first, last), cells.astype(np.int64), s)
    return Tracks(
        runs,
        step.h,
        unit=step.unit,
        names=None if names == [""] else names,
        notes=settings.notes(names),
    )


def _table(source: Any, settings: Settings) -> Table:
    if isinstance(source, np.ndarray | list | tuple):
        try:
            pairs = np.asarray(source, float)
        except (TypeError, ValueError):
            pairs = np.empty(0)
        # Two arrays of two values each could be rows or columns.
        if pairs.shape[1:] != (2,) or (
            isinstance(source, tuple) and isinstance(source[0], np.ndarray)
        ):
            raise InputError(
                'give a row (start, end) for each interval, or {"start": starts, "end": ends}'
            )
        source = {"start": pairs[:, 0], "end": pairs[:, 1]}
    with content(source, settings) as held:
        if not isinstance(held, list) or len(held) > 1:
            raise InputError(
                "the source is not one table of intervals; give the columns track, start and end"
            )
    table = held[0]
    if (
        len(table.rows) > 1
        and is_total(table.rows[-1][0])
        and table.rows[-1][0] != table.rows[-2][0]
    ):
        settings.note(f"{table.place(-1)} is taken as a total, and left out.")
        table.rows.pop()
    for role, advice in (
        ("sample", "give each sample its own file"),
        ("kind", "keep only the dark intervals"),
    ):
        if (column := table.find(role)) is not None and len(
            {row[column] for row in table.rows}
        ) > 1:
            name = table.columns[column].name
            raise InputError(
                f"{table.name} has rows of more than one {role}; {advice}, or use {option('columns', '_=' + name)}"
            )
    return table


def _positions(table: Table, role: str, unit: str) -> Floats | None:
    column = table.find(role, "blob")
    if column is None:
        return None
    own = table.columns[column].unit or unit
    values = table.values(
        column, range(len(table.rows)), lambda text: table.number(text.removesuffix(own))
    )
    with np.errstate(over="ignore"):  # refused by the caller
        return np.array(values) * (units.factor(own, unit) if unit else 1.0)


def _ends(table: Table, unit: str) -> tuple[Floats, Floats]:
    start, end = (_positions(table, role, unit) for role in ("start", "end"))
    if (
        start is not None
        and end is None
        and (length := _positions(table, "length", unit)) is not None
    ):
        if not unit and any(column.unit for column in table.columns if column.role == "length"):
            raise InputError(
                f"{table.name}: the durations have a unit and the starts have none; write it like 'start [mm]'"
            )
        with np.errstate(all="ignore"):
            end = start + length
    if start is None or end is None:
        raise InputError(
            f"{table.name} needs a column start, and one of end and duration. Name them, as in "
            + option("columns", "track,start,end")
        )
    for row in np.flatnonzero(~(np.isfinite(start) & np.isfinite(end) & (end >= start)))[:1]:
        raise InputError(
            f"{table.place(row)}: the interval ends at {end[row]:g}, and starts at {start[row]:g}; correct it"
        )
    return start, end


def _pair(window: Any) -> tuple[float, float]:
    if isinstance(window, str) or not hasattr(window, "__len__") or len(window) != 2:
        raise InputError(
            f"window is {window!r}; give (start, end), a dict of such pairs by track, or 'span'"
        )
    low, high = window
    return checks.number("the window's start", low), checks.number("the window's end", high)


def _windows(
    window: Any, table: Table, unit: str, names: list[str], track: Ints, start: Floats, end: Floats
) -> tuple[list[str], Floats, Floats]:
    """Return the tracks, with any that only the windows name, and where each was observed."""
    if isinstance(window, Mapping):
        given = {
            numbers.composed(numbers.as_text(name)): _pair(pair) for name, pair in window.items()
        }
        if missing := [name for name in names if name not in given]:
            raise InputError(
                f"track {numbers.shown(missing[0])} has no window; give one for every track"
            )
        names = list(dict.fromkeys([*names, *given]))
        low, high = np.array([given[name] for name in names]).T
        return names, low, high
    if window is not None and not (isinstance(window, str) and window == "span"):
        low, high = np.tile(_pair(window), (len(names), 1)).T
        return names, low, high
    if window is None:
        starts, ends = (_positions(table, role, unit) for role in ("window_start", "window_end"))
        if starts is None or ends is None:
            raise InputError(
                f"{table.name} does not say which stretch was observed; the intervals go from {start.min():.10g} to "
                f"{end.max():.10g}. Give window=(start, end) (--window START:END), or add the columns window_start and "
                f"window_end. Failing both, {option('window', 'span')} goes from the first interval to the last"
            )
    else:
        starts, ends = start, end
        table.settings.note(
            "Each track is cut to the span of its intervals, so it starts and ends dark: g comes out high."
        )
    low, high = np.full(len(names), np.inf), np.full(len(names), -np.inf)
    np.minimum.at(low, track, starts)
    np.maximum.at(high, track, ends)
    for row in (
        np.flatnonzero((starts != low[track]) | (ends != high[track]))[:1] if window is None else ()
    ):
        raise InputError(
            f"{table.place(row)}: the window differs from another row of this track; give each track one"
        )
    return names, low, high
