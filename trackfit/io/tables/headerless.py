"""Tables whose own header does not name the columns: the caller does, or their layout shows it."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from trackfit.base.errors import InputError
from trackfit.io import numbers
from trackfit.io.options import option
from trackfit.io.settings import Settings
from trackfit.io.sources import layout
from trackfit.io.tables.columns import KINDS, NUMERIC, SKIP, Column, recognize
from trackfit.io.tables.headers import LONGEST_HEADER, ONE_COLUMN_SEPARATOR, Header

# The first rows decide the layout, so that a long file takes no longer to recognize.
_PAIR_ROWS = 20
_BED_ROWS = 30

_BED_COLUMNS = [
    Column("chrom", "track"),
    Column("start", "start", unit="bp"),
    Column("end", "end", unit="bp"),
]
_BED_TITLE = re.compile(r"(?:track|browser) +[a-z]")
_BED_SUFFIX = re.compile(r"\.bed(\.\w+)?$", re.IGNORECASE)


class Placement(NamedTuple):
    """Where given columns lie in a file, and the file's own names for them, if it has any."""

    header: Header
    own_names: list[str]


def place_columns(lines: Sequence[str], columns: Sequence[Column]) -> Placement | None:
    """Find the first row of numbers that has these columns."""
    separators = layout.SEPARATORS if len(columns) > 1 else (ONE_COLUMN_SEPARATOR,)
    above = ""
    for index in layout.content(lines[: layout.HEAD_LINES_WITH_COMMENTS]):
        line = lines[index][:LONGEST_HEADER]
        for separator in separators:
            if not _has_number(_cells(line, separator, len(columns)), columns):
                continue
            if not above and index > 0:  # the names may be in a comment
                above = lines[index - 1].lstrip("# ")
            header = Header(list(columns), separator, body=index)
            return Placement(header, own_names=_cells(above, separator, len(columns)))
        above = line
    return None


def _cells(line: str, separator: str, width: int) -> list[str]:
    """Return the cells of a line if it has ``width`` of them, empty ones at the end aside."""
    cells = layout.split(line, separator)
    if len(cells) < width or any(cells[width:]):
        return []
    return cells[:width]


def _has_number(cells: list[str], columns: Sequence[Column]) -> bool:
    return any(
        column.role in NUMERIC and numbers.is_number(cell)
        for cell, column in zip(cells, columns, strict=False)
    )


def pair_header(lines: Sequence[str], name: str, settings: Settings) -> Header | None:
    """Take two bare columns as lengths and counts, if only the first can be the lengths."""
    placement = place_columns(lines, [recognize("length"), recognize("count")])
    if placement is None or any(placement.own_names):
        return None
    header = placement.header
    first_rows = islice(layout.content(lines, header.body), _PAIR_ROWS)
    rows = [layout.split(lines[index], header.separator) for index in first_rows]
    lengths = [row[0] for row in rows if len(row) > 1]
    counts = [row[1] for row in rows if len(row) > 1]
    if not _rises(lengths) or _rises(counts):
        return None
    settings.note(f"{name} has no header; its two columns are read as length and count.")
    return header


def _rises(cells: list[str]) -> bool:
    """Tell whether the numbers in these cells rise, zeros aside."""
    values = [value for cell in cells if (value := numbers.parse(cell, "."))]
    return all(earlier < later for earlier, later in pairwise(values))


def fallback_header(lines: Sequence[str], name: str, settings: Settings) -> Header:
    """Return the header of a BED file, or explain that the columns need names."""
    if header := _bed_header(lines, name, settings):
        return header
    first = next(layout.content(lines), None)
    if first is None:
        raise InputError(f"{name} holds no data; check that it was saved or copied whole")
    raise InputError(
        f"{name}: no header names the columns (line {first + 1} is {numbers.shown(lines[first])}), "
        "and the lines are not scans of 0 and 1. Add a header, or name the columns in order with "
        f"{option('columns', 'length,blobs,gaps')}. Other layouts are kind,length,count and "
        "track,kind,length; a single column is length (a row a run) or count"
    )


def _bed_header(lines: Sequence[str], name: str, settings: Settings) -> Header | None:
    """Recognize BED, which has no header, by its suffix or by its rows."""
    first_lines = islice(layout.content(lines), _BED_ROWS)
    candidates = [index for index in first_lines if not _BED_TITLE.match(lines[index])]
    for separator in layout.SEPARATORS:
        rows = _rows_with_positions(lines, candidates, separator)
        if len(rows) > len(candidates) / 2:
            break
    else:
        return None

    if not _BED_SUFFIX.search(name):
        if separator != "\t" or not all(map(_is_strict_bed, rows.values())):
            return None
        settings.note(
            f"{name} has no header, and is read as BED: a name, a start and an end in base pairs."
        )

    def is_row(index: int) -> bool:
        """Count a row with one mistyped position too, so that it is refused and not skipped."""
        positions = _positions(layout.split(lines[index], separator))
        return index in rows or any(map(numbers.is_number, positions))

    further_columns = max(map(len, rows.values())) - len(_BED_COLUMNS)
    columns = _BED_COLUMNS + [Column("", SKIP)] * further_columns
    return Header(columns, separator, body=next(filter(is_row, candidates)))


def _positions(bed_row: list[str]) -> list[str]:
    """Return the cells of the start and the end, as far as the row has them."""
    return bed_row[1:3]


def _rows_with_positions(
    lines: Sequence[str], candidates: list[int], separator: str
) -> dict[int, list[str]]:
    """Return the cells, by index, of the lines that have a name and then two numbers."""
    rows = {}
    for index in candidates:
        row = layout.split(lines[index][: layout.ROW_START], separator)
        if len(row) >= len(_BED_COLUMNS) and all(map(numbers.is_number, _positions(row))):
            rows[index] = row
    return rows


def _is_strict_bed(row: list[str]) -> bool:
    """Tell whether a row is a name and two rising whole numbers, and cannot be one of counts."""
    track, start, end, *_ = row
    if track.lower() in KINDS or track[:1].isdigit():
        return False
    whole = all(cell.isascii() and cell.isdigit() for cell in (start, end))
    return whole and int(start) <= int(end)
