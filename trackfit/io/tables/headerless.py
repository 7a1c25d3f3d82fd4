"""Tables whose own header does not name the columns: the caller does, or their layout shows it."""

from collections.abc import Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from trackfit.base.errors import InputError
from trackfit.io import numbers
from trackfit.io.options import option
from trackfit.io.settings import Settings
from trackfit.io.sources import layout
from trackfit.io.tables.columns import NUMERIC, Column, recognize
from trackfit.io.tables.headers import LONGEST_HEADER, ONE_COLUMN_SEPARATOR, Header, header_at
from trackfit.io.tables.naming import Naming

# The first rows decide the layout, so that a long file takes no longer to recognize.
_PAIR_ROWS = 20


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


def no_header(lines: Sequence[str], name: str, settings: Settings) -> InputError:
    """Return the refusal of text in which no header was found."""
    if len(lines) >= layout.HEAD_LINES_WITH_COMMENTS and not any(map(layout.is_data, lines)):
        return _header_too_low(name, f"{len(lines):,} lines")
    naming = Naming(settings.columns)
    for index in islice(layout.content(lines), layout.HEAD_LINES, None):
        if header_at(lines, index, naming):
            limit = f"{layout.HEAD_LINES} lines, comments aside, but is on line {index + 1}"
            return _header_too_low(name, limit)
    first = next(layout.content(lines), None)
    if first is None:
        return InputError(f"{name} holds no data; check that it was saved or copied whole")
    return InputError(
        f"{name}: no header names the columns (line {first + 1} is {numbers.shown(lines[first])}), "
        "and the lines are not scans of 0 and 1. Add a header, or name the columns in order with "
        f"{option('columns', 'length,blobs,gaps')}. Other layouts are kind,length,count and "
        "track,kind,length; a single column is length (a row a run) or count"
    )


def _header_too_low(name: str, limit: str) -> InputError:
    return InputError(
        f"{name}: the header must be within the limit of {limit}; remove the lines above it"
    )
