"""The measured intervals in a table, and the window in which each track was observed."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Amount, Floats, Ints
from trackfit.data import units
from trackfit.io import numbers
from trackfit.io.options import option
from trackfit.io.tables.table import Table

# The option ``window``: (start, end), such pairs by the name or number of the track, or "span".
WindowOption = Sequence[Amount] | np.ndarray | Mapping[Any, Sequence[Amount]] | str


class Intervals(NamedTuple):
    """The names of the tracks, and for each row the index of its track, its start and its end."""

    names: list[str]
    track: Ints
    start: Floats
    end: Floats


class Windows(NamedTuple):
    """Each track's name, and where its observed stretch starts and ends."""

    names: list[str]
    start: Floats
    end: Floats


def unit_of(table: Table) -> str:
    """Return the unit of the starts or the ends, to which all positions are converted."""
    for column in table.columns:
        if column.role in ("start", "end") and column.unit:
            return column.unit
    return ""


def intervals(table: Table) -> Intervals:
    """Read the columns start, end or duration, and perhaps track."""
    start = _positions(table, "start")
    end = _positions(table, "end")
    if start is not None and end is None:
        end = _ends_from_durations(table, start)
    if start is None or end is None:
        raise InputError(
            f"{table.name} needs a column start, and one of end and duration. "
            f"Name them, as in {option('columns', 'track,start,end')}"
        )
    valid = np.isfinite(start) & np.isfinite(end) & (end >= start)
    if not valid.all():
        row = int(np.argmin(valid))
        raise InputError(
            f"{table.place(row)}: the interval ends at {end[row]:g}, "
            f"and starts at {start[row]:g}; correct it"
        )

    labels = table.labels("track", range(len(table.rows)), "")
    names = list(dict.fromkeys(labels))
    index_of = {name: index for index, name in enumerate(names)}
    return Intervals(names, np.array([index_of[label] for label in labels]), start, end)


def _positions(table: Table, role: str) -> Floats | None:
    """Return the column with this role in the unit of the positions, or None if there is none."""
    column = table.find(role, "blob")
    if column is None:
        return None
    unit = unit_of(table)
    own_unit = table.columns[column].unit or unit

    def position(text: str) -> float:
        return table.number(text.removesuffix(own_unit))

    values = np.array(table.values(column, range(len(table.rows)), position))
    if not unit:
        return values
    with np.errstate(over="ignore"):  # what overflows is refused later
        return values * units.factor(own_unit, unit)


def _ends_from_durations(table: Table, start: Floats) -> Floats | None:
    duration = _positions(table, "length")
    if duration is None:
        return None
    has_unit = any(column.unit for column in table.columns if column.role == "length")
    if has_unit and not unit_of(table):
        raise InputError(
            f"{table.name}: the durations have a unit and the starts have none; "
            "write it like 'start [mm]'"
        )
    with np.errstate(all="ignore"):  # what overflows is refused later
        return start + duration


def windows(window: WindowOption | None, table: Table, found: Intervals, unit: str) -> Windows:
    """Return the window of each track: first those with intervals, then any that have none.

    ``unit`` is that of the positions.
    """
    if window is None:
        return _windows_from_columns(table, found)
    if isinstance(window, Mapping):
        return _windows_by_name(window, found.names, unit)
    if isinstance(window, str) and window == "span":
        table.settings.note(
            "Each track is cut to the span of its rows. Where that makes it start and end dark, "
            "g comes out high."
        )
        return _enclosing(found, found.start, found.end)
    start, end = _checked_pair(window, unit)
    count = len(found.names)
    return Windows(found.names, np.full(count, start), np.full(count, end))


def _checked_pair(window: Sequence[Amount] | np.ndarray | str, unit: str) -> tuple[float, float]:
    if isinstance(window, str) or not hasattr(window, "__len__") or len(window) != 2:
        raise InputError(
            f"window is {window!r}; give (start, end), a dict of such pairs by track, or 'span'"
        )
    start, end = units.Ruler(unit).numbers("the window", window, units.LENGTH)
    return checks.number("the window's start", start), checks.number("the window's end", end)


def _windows_by_name(
    window: Mapping[Any, Sequence[Amount]], names: list[str], unit: str
) -> Windows:
    pairs = {
        numbers.composed(numbers.as_text(name)): _checked_pair(pair, unit)
        for name, pair in window.items()
    }
    for name in names:
        if name not in pairs:
            raise InputError(f"track {numbers.shown(name)} has no window; give one for every track")
    all_names = list(dict.fromkeys([*names, *pairs]))
    start, end = np.array([pairs[name] for name in all_names]).T
    return Windows(all_names, start, end)


def _windows_from_columns(table: Table, found: Intervals) -> Windows:
    start = _positions(table, "window_start")
    end = _positions(table, "window_end")
    if start is None or end is None:
        raise InputError(
            f"{table.name} does not say which stretch was observed; the intervals go from "
            f"{found.start.min():.10g} to {found.end.max():.10g}. Give window=(start, end) "
            "(--window START:END), or add the columns window_start and window_end. Failing both, "
            f"{option('window', 'span')} goes from the first interval to the last"
        )
    widest = _enclosing(found, start, end)
    differs = (start != widest.start[found.track]) | (end != widest.end[found.track])
    if differs.any():
        raise InputError(
            f"{table.place(int(np.argmax(differs)))}: the window differs from another row of this "
            "track; give each track one"
        )
    return widest


def _enclosing(found: Intervals, start: Floats, end: Floats) -> Windows:
    """Return for each track the least start and the greatest end among its rows."""
    least = np.full(len(found.names), np.inf)
    greatest = np.full(len(found.names), -np.inf)
    np.minimum.at(least, found.track, start)
    np.maximum.at(greatest, found.track, end)
    return Windows(found.names, least, greatest)
