"""Measured start and end positions to scanned tracks.

Use `scan_intervals` for data that no scanner has seen, such as those of a measuring microscope or a
BED file. It reads the intervals and the window in which each track was observed, and then darkens
cells by the same rule as the simulation.

Further columns can say which stretches are covered. The value of a bedGraph's row and the blocks of
a BED row are applied. A strand, a score or a count is not applied, and gets a note.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Amount, Floats, Ints
from trackfit.data import Tracks, units
from trackfit.io import limits, notation
from trackfit.io.reading import DataSource, opened_content
from trackfit.io.settings import ColumnNames, Settings, Step, option
from trackfit.io.tables.columns import KINDS, SKIP
from trackfit.io.tables.table import CellError, Table, drop_remarks, is_total
from trackfit.model.streamers import Streamers, darken

# The option ``window``: (start, end), such pairs by the name or number of the track, or "span".
WindowOption = Sequence[Amount] | np.ndarray | Mapping[Any, Sequence[Amount]] | str

# Positions are rounded to so many decimals of a cell, or 0.3 / 0.1 would fall short of cell 3.
_DECIMALS = 9
# Positions are clipped to these cells, which lie outside every window, so that they stay finite.
_BEFORE_ANY_WINDOW = -1
_BEYOND_ANY_WINDOW = 1e10

# The columns that must contain one value throughout, and what to do if they do not.
_REMEDY_FOR_SEVERAL = {
    "sample": "give each sample its own file",
    "kind": "keep only the dark intervals",
}


class _Intervals(NamedTuple):
    """The names of the tracks, and for each row the index of its track, its start and its end."""

    names: list[str]
    track: Ints
    start: Floats
    end: Floats


class _Windows(NamedTuple):
    """Each track's name, and where its observed stretch starts and ends."""

    names: list[str]
    start: Floats
    end: Floats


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
    _assume_base_pairs(table, step)

    unit = _unit_of(table)
    if not step.unit:
        step = Step(step.h, unit)
    elif not unit:
        settings.note(f"The positions have no unit, and are taken to be in that of h = {step}.")
    cell_length = step.h * units.factor(step.unit, unit or step.unit)

    intervals = _intervals_in(table)
    windows = _windows_of(window, table, intervals, unit or step.unit)
    cells = _cells_in_windows(windows, cell_length, step)
    _check_inside(intervals, windows, settings)
    intervals = _covered(table, intervals)
    table.note_unknown()

    track = intervals.track
    first = _in_cells(intervals.start, windows.start[track], cell_length)
    last = _in_cells(intervals.end, windows.start[track], cell_length)
    runs = darken(Streamers(track, first, last), cells.astype(np.int64), s)
    names = None if windows.names == [""] else windows.names
    notes = settings.notes(windows.names)
    return Tracks(runs, step.h, unit=step.unit, names=names, notes=notes, close=settings.close)


def _in_cells(position: Floats, origin: Floats, cell_length: float) -> Floats:
    """Return positions in cells from the start of their windows."""
    with np.errstate(all="ignore"):  # what overflows lies far outside its window
        cells = np.clip((position - origin) / cell_length, _BEFORE_ANY_WINDOW, _BEYOND_ANY_WINDOW)
        return np.round(cells, _DECIMALS)


# The table and its intervals


def _interval_table(source: object, settings: Settings) -> Table:
    """Return the one table of a source, which contains the dark intervals of one sample."""
    if isinstance(source, np.ndarray | list | tuple) or checks.split_unit(source)[1]:
        source = _as_columns(source)
    with opened_content(source, settings) as content:
        if not isinstance(content, list) or len(content) > 1:
            raise InputError(
                "the source is not one table of intervals; give the columns track, start and end"
            )
    (table,) = content
    if _ends_in_total(table):
        settings.note(f"{table.place(-1)} is taken as a total, and left out.")
        table.rows.pop()
    for role, remedy in _REMEDY_FOR_SEVERAL.items():
        column = table.find(role)
        if column is not None and len({row[column] for row in table.rows}) > 1:
            raise InputError(
                f"{table.name} has rows of more than one {role}; {remedy}, "
                f"or use {table.skipping(role)}, which joins all the rows of one track name"
            )
    _check_not_gaps(table)
    return table


def _check_not_gaps(table: Table) -> None:
    """Catch a table of the blank intervals, which would be scanned as dark."""
    column = table.find("kind")
    if column is not None and KINDS.get(table.rows[0][column].lower()) == "gap":
        raise InputError(
            f"{table.name} contains gaps, but intervals are scanned as dark; give the dark ones. "
            f"To scan these all the same, use {table.skipping('kind')}"
        )
    if table.kind == "gap":
        table.settings.note(f"{table.name} is titled as gaps, but its intervals are taken as dark.")


def _as_columns(rows: Any) -> dict[str, Floats]:
    """Return rows of (start, end) as named columns."""
    refusal = InputError(
        'give a row (start, end) for each interval, or {"start": starts, "end": ends}'
    )
    numbers, unit = checks.split_unit(rows)
    try:
        pairs = np.asarray(numbers, float)
    except (TypeError, ValueError):
        raise refusal from None
    if pairs.ndim != 2 or pairs.shape[1] != 2 or np.asarray(numbers).dtype.kind == "M":
        raise refusal
    if isinstance(rows, tuple) and isinstance(rows[0], np.ndarray):
        raise refusal  # two arrays of two values each could be rows or columns
    start, end = pairs.T
    if unit and not units.is_length_or_time(unit):
        raise InputError(f"the intervals have the unit {unit!r}; give them all in one, such as mm")
    suffix = f" [{unit}]" if unit else ""
    return {f"start{suffix}": start, f"end{suffix}": end}


def _ends_in_total(table: Table) -> bool:
    """Tell a last row of totals from a track that is named like one and has several rows."""
    if len(table.rows) < 2:
        return False
    label = table.rows[-1][0]
    label_above = table.rows[-2][0]
    return is_total(label) and label != label_above


def _unit_of(table: Table) -> str:
    """Return the unit of the starts or the ends, to which all positions are converted."""
    for column in table.columns:
        if column.role in ("start", "end") and column.unit:
            return column.unit
    return ""


def _assume_base_pairs(table: Table, step: Step) -> None:
    """Give the positions of a BED file their unit, which its header does not state."""
    columns = table.with_role("start", "end")
    if _unit_of(table) or not columns:
        return
    names = [table.columns[column].name.lower() for column in columns]
    if not table.format and not any(name.startswith("chrom") for name in names):
        tracks = [table.columns[column].name.lower() for column in table.with_role("track")]
        is_genome = any(name.startswith(("chr", "contig")) for name in tracks)
        are_whole = all(row[column].isdigit() for row in table.rows for column in columns)
        if not (is_genome and are_whole and units.convertible(step.unit, "bp")):
            return
        table.settings.note(
            "The positions on the chromosomes have no unit, and are taken to be in base pairs."
        )
    for column in columns:
        table.columns[column] = table.columns[column]._replace(unit="bp")


def _intervals_in(table: Table) -> _Intervals:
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
    return _Intervals(names, np.array([index_of[label] for label in labels]), start, end)


def _positions(table: Table, role: str) -> Floats | None:
    """Return the column with this role in the unit of the positions, or None if there is none."""
    column = table.find(role, "blob")
    if column is None:
        return None
    unit = _unit_of(table)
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
    if has_unit and not _unit_of(table):
        raise InputError(
            f"{table.name}: the durations have a unit and the starts have none; "
            "write it like 'start [mm]'"
        )
    with np.errstate(all="ignore"):  # what overflows is refused later
        return start + duration


# The windows


def _windows_of(
    window: WindowOption | None, table: Table, found: _Intervals, unit: str
) -> _Windows:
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
    return _Windows(found.names, np.full(count, start), np.full(count, end))


def _checked_pair(window: Sequence[Amount] | np.ndarray | str, unit: str) -> tuple[float, float]:
    if isinstance(window, str) or not hasattr(window, "__len__") or len(window) != 2:
        raise InputError(
            f"window is {window!r}; give (start, end), a dict of such pairs by track, or 'span'"
        )
    start, end = units.Ruler(unit).numbers("the window", window, units.LENGTH)
    return checks.number("the window's start", start), checks.number("the window's end", end)


def _windows_by_name(
    window: Mapping[Any, Sequence[Amount]], names: list[str], unit: str
) -> _Windows:
    pairs = {
        notation.composed(notation.as_text(name)): _checked_pair(pair, unit)
        for name, pair in window.items()
    }
    for name in names:
        if name not in pairs:
            raise InputError(
                f"track {notation.shown(name)} has no window; give one for every track"
            )
    all_names = list(dict.fromkeys([*names, *pairs]))
    start, end = np.array([pairs[name] for name in all_names]).T
    return _Windows(all_names, start, end)


def _windows_from_columns(table: Table, found: _Intervals) -> _Windows:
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


def _enclosing(found: _Intervals, start: Floats, end: Floats) -> _Windows:
    """Return for each track the least start and the greatest end among its rows."""
    least = np.full(len(found.names), np.inf)
    greatest = np.full(len(found.names), -np.inf)
    np.minimum.at(least, found.track, start)
    np.maximum.at(greatest, found.track, end)
    return _Windows(found.names, least, greatest)


def _cells_in_windows(windows: _Windows, cell_length: float, step: Step) -> Floats:
    """Return the number of whole cells in each window."""
    with np.errstate(all="ignore"):  # what overflows is refused below
        cells = np.floor(np.round((windows.end - windows.start) / cell_length, _DECIMALS))
    has_cells = cells >= 1
    if not has_cells.all():
        name = windows.names[int(np.argmin(has_cells))]
        raise InputError(
            f"the window of track {notation.shown(name)} contains no cell of h = {step}; "
            "check both, and their units"
        )
    remedy = "use a larger h or a shorter window"
    limits.check("the scan", cells.sum(), limits.INTERVAL_CELLS, "cells", remedy)
    return cells


def _check_inside(intervals: _Intervals, windows: _Windows, settings: Settings) -> None:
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


# The further columns of BED and bedGraph

_GRAPH_VALUE = 3  # the column of a bedGraph that follows the chromosome, the start and the end
_NO_VALUE = ("", ".")
_BLOCK_LIST = re.compile(r"[0-9]{1,18}(?: *, *[0-9]{1,18})*,?")


def _covered(table: Table, rows: _Intervals) -> _Intervals:
    """Return the stretches that the rows of a table cover."""
    if _is_graph(table, rows):
        return _where_not_zero(table, rows)
    _note_unused_columns(table)
    sizes = _column_named(table, "blockSizes")
    starts = _column_named(table, "blockStarts", "chromStarts")
    if sizes is None or starts is None:
        return rows
    is_named_by_position = table.columns[sizes].role == SKIP
    if is_named_by_position and not _has_blocks(table, sizes):
        table.settings.note(
            f"{table.name}: columns {sizes} to {starts + 1} are not the blocks of BED12, so whole "
            "rows are covered."
        )
        return rows
    return _blocks(table, rows, sizes, starts)


def _column_named(table: Table, *names: str) -> int | None:
    """Return the column with one of these names, unless it is empty."""
    wanted = [name.lower() for name in names]
    for index, column in enumerate(table.columns):
        if column.name.lower() in wanted and any(row[index] for row in table.rows):
            return index
    return None


def _mark_as_used(table: Table, *columns: int) -> None:
    for column in columns:
        table.columns[column] = table.columns[column]._replace(role=SKIP)


def _is_graph(table: Table, rows: _Intervals) -> bool:
    """Tell a bedGraph, which may be unmarked, from BED whose fourth column numbers the rows."""
    has_value = len(table.columns) > _GRAPH_VALUE
    if not has_value or table.columns[_GRAPH_VALUE].role not in ("", SKIP, "count"):
        return False
    if table.format == "bedGraph":
        return True
    if _unit_of(table) != "bp" or any(any(row[_GRAPH_VALUE + 1 :]) for row in table.rows):
        return False
    values = {notation.parse(row[_GRAPH_VALUE], ".") for row in table.rows}
    if None in values or 0 not in values:
        return False
    same_track = rows.track[1:] == rows.track[:-1]
    adjoin = rows.start[1:] == rows.end[:-1]
    if same_track.any() and adjoin[same_track].all():
        return True
    table.settings.note(
        f"{table.name}: rows with 0 in column 4 count as covered. If the file is a bedGraph, "
        "put the line 'track type=bedGraph' at its top."
    )
    return False


def _where_not_zero(table: Table, rows: _Intervals) -> _Intervals:
    def value(text: str) -> float:
        number = notation.parse(text, ".")  # only its sign counts, so either mark will do
        if number is None:
            number = table.number(text)
        if number < 0:
            raise CellError("is not a coverage; keep only the covered rows, as a BED file")
        return number

    is_covered = np.array(table.values(_GRAPH_VALUE, range(len(table.rows)), value)) > 0
    _mark_as_used(table, _GRAPH_VALUE)
    table.settings.note(
        f"{table.name} is read as a bedGraph: a value above 0 is covered, and all else is blank."
    )
    track = rows.track[is_covered]
    start = rows.start[is_covered]
    end = rows.end[is_covered]
    # Adjoining rows are one stretch, which must not break where they meet at a cell's centre.
    begins = np.ones(len(track), bool)
    begins[1:] = (track[1:] != track[:-1]) | (start[1:] != end[:-1])
    ends = np.roll(begins, -1)
    return _Intervals(rows.names, track[begins], start[begins], end[ends])


def _has_blocks(table: Table, size_column: int) -> bool:
    """Tell whether any row is BED12: it has as many blocks as it says, the first at its start."""
    for row in table.rows:
        count, sizes, starts = row[size_column - 1 : size_column + 2]
        is_list = _BLOCK_LIST.fullmatch(sizes) and starts.split(",")[0] == "0"
        if is_list and count == str(len(_block_list(sizes))):
            return True
    return False


def _blocks(table: Table, rows: _Intervals, size_column: int, start_column: int) -> _Intervals:
    """Replace each row by its blocks, whose starts count from that of the row."""
    every_row = range(len(table.rows))
    all_sizes = table.values(size_column, every_row, _block_list)
    all_starts = table.values(start_column, every_row, _block_list)
    pieces = []
    for row, (sizes, offsets) in enumerate(zip(all_sizes, all_starts, strict=True)):
        extent = rows.end[row] - rows.start[row]
        if not sizes and not offsets:
            pieces.append((rows.track[row], rows.start[row], rows.end[row]))
            continue
        if len(sizes) != len(offsets) or max(np.add(offsets, sizes)) > extent:
            raise InputError(
                f"{table.place(row)}: the blocks in columns {size_column + 1} and "
                f"{start_column + 1} do not fit the interval. If these columns contain something "
                "else, keep only the first six"
            )
        for size, offset in zip(sizes, offsets, strict=True):
            start = rows.start[row] + offset
            pieces.append((rows.track[row], start, start + size))
    _mark_as_used(table, size_column, start_column)
    if len(pieces) > len(table.rows):
        table.settings.note(
            f"{table.name}: only the {counted(len(pieces), 'block')} of its rows are covered, and "
            "not what lies between them. To cover whole rows, keep only the first six columns."
        )
    track, start, end = map(np.array, zip(*pieces, strict=True))
    return _Intervals(rows.names, track, start, end)


def _block_list(text: str) -> list[int]:
    if text in _NO_VALUE:
        return []
    if not _BLOCK_LIST.fullmatch(text):
        raise CellError(
            "is not a list of blocks; if the column contains something else, "
            "keep only the first six"
        )
    return [int(number) for number in text.rstrip(",").split(",")]


def _note_unused_columns(table: Table) -> None:
    """Note the columns by which the user may expect some rows to be left out, or others added."""
    strand = _column_named(table, "strand")
    if strand is not None:
        strands = {row[strand] for row in table.rows} - set(_NO_VALUE)
        if not strands <= {"+", "-"}:
            table.settings.note(
                f"{table.name}: column {strand + 1} is not a strand, so this is not plain BED. "
                "Only the first start and end of each row are used."
            )
        elif len(strands) > 1:
            table.settings.note(
                f"{table.name} has intervals on both strands, which are scanned as one track."
            )
    for column in [_column_named(table, "score"), *table.with_role("count")]:
        if column is None:
            continue
        values = {notation.parse(row[column], ".") for row in table.rows}
        if 0 in values and len(values) > 1:  # a column of zeros only fills the place
            name = notation.shown(table.columns[column].name)
            table.settings.note(f"{table.name}: rows whose {name} is 0 count as covered too.")
