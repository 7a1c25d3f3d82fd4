"""Finding a table's header and its separator among titles, comments and rules."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from trackfit.base.errors import InputError
from trackfit.data import units
from trackfit.io import limits, numbers
from trackfit.io.settings import NOTE, WARNING
from trackfit.io.sources import layout
from trackfit.io.tables.columns import MEASURES, NUMERIC, Column, kind_in, unit_in
from trackfit.io.tables.naming import Naming

LONGEST_HEADER = 50_000  # characters: 50 for each of the most columns that a table may have
ONE_COLUMN_SEPARATOR = ";"  # unlike a comma, it keeps a decimal comma whole

# A title or a comment can hold a column's name by chance. So one of these passes for a header only
# if it has so many different roles, or if every name in it has a role.
_FEWEST_ROLES_BETWEEN_SPACES = 2
_FEWEST_ROLES_IN_COMMENT = 3

_PROSE = {
    *("and", "of", "the", "by", "vs", "per", "for", "is", "are", "with"),
    *("histogram", "histograms", "distribution"),
}
_COMMENT_SIGN = re.compile(r'^ *(?P<quote>"?) *(?:#+|//|%) *')
_UNITS_OF_COUNTS = ("", "count", "counts", "entries", "runs", "number", "n", "#")


class Header(NamedTuple):
    """The columns, the separator of the rows, and the index of the first line below the header."""

    columns: list[Column]
    separator: str
    body: int


def find_header(lines: Sequence[str], naming: Naming) -> Header | None:
    """Return the best header above the first row of numbers.

    The most roles win. Among equals, a line that is not a comment wins, and then the lowest.
    """
    best = None
    best_rank = (0, False)
    other_lines = 0
    for index, line in enumerate(lines[: layout.HEAD_LINES_WITH_COMMENTS]):
        if header := header_at(lines, index, naming):
            rank = (_count_roles(header.columns), not layout.is_comment(line))
            if rank >= best_rank:
                best = header
                best_rank = rank
        elif not layout.is_comment(line) and not layout.is_decoration(line):
            other_lines += 1
            if other_lines > layout.HEAD_LINES or (best and _is_row(line, best)):
                break
    return best


def header_at(lines: Sequence[str], index: int, naming: Naming) -> Header | None:
    """Return the header on this line, if it is one."""
    header = _as_header(lines[index], naming, body=index + 1)
    if header is None:
        return None
    row = _first_row(lines, header.body)
    separator = _separator_of_rows(header, row)
    fits_row = len(layout.split(row, separator)) == len(header.columns)
    if layout.is_comment(lines[index]) and not fits_row:
        return None
    return header._replace(separator=separator)


def _count_roles(columns: Sequence[Column]) -> int:
    return len({column.meaning for column in columns if column.role})


def _is_row(line: str, header: Header) -> bool:
    if layout.is_data(line) or numbers.is_number(line):
        return True
    cells = layout.split(line[:LONGEST_HEADER], header.separator)
    return any(
        column.role in NUMERIC and cell[:1].isdigit()
        for column, cell in zip(header.columns, cells, strict=False)
    )


def _as_header(line: str, naming: Naming, body: int) -> Header | None:
    """Split a line at the separator that makes the most of it, if it can be a header."""
    if len(line) > LONGEST_HEADER or line.startswith((NOTE, WARNING)):
        return None
    commented = layout.is_comment(line)
    line = _COMMENT_SIGN.sub(r"\g<quote>", line)
    candidates = []
    for separator in layout.SEPARATORS:
        if separator != " " and separator not in line:
            continue
        names = layout.split(line, separator)
        if len(names) > limits.TABLE_COLUMNS or any(map(numbers.is_number, names)):
            continue
        if separator == " " and _is_prose(names):
            continue
        columns = naming.header(names)
        if _has_enough_roles(columns, separator, commented) and _is_about_runs(columns, commented):
            candidates.append(Header(columns, separator, body))
    return max(candidates, key=lambda header: _count_roles(header.columns), default=None)


def _is_prose(words: list[str]) -> bool:
    return any(
        not word or word.lower() in _PROSE or word.endswith((",", ";", ":", "=")) for word in words
    )


def _has_enough_roles(columns: list[Column], separator: str, commented: bool) -> bool:
    if commented:
        fewest = _FEWEST_ROLES_IN_COMMENT
    elif separator == " ":
        fewest = _FEWEST_ROLES_BETWEEN_SPACES
    else:
        return True
    names = [column.name for column in columns if column.name]
    return _count_roles(columns) >= min(len(names), fewest)


def _is_about_runs(columns: list[Column], commented: bool) -> bool:
    if any(column.role in MEASURES for column in columns):
        return True
    is_title = commented and len(columns) == 1  # such as "# blobs"
    return not is_title and any(column.kind for column in columns)


def _first_row(lines: Sequence[str], body: int) -> str:
    """Return the first line below a header that holds anything, or nothing if none is near."""
    near = lines[body : body + layout.HEAD_LINES - 1]
    index = next(layout.content(near), None)
    return "" if index is None else near[index][:LONGEST_HEADER]


def _separator_of_rows(header: Header, row: str) -> str:
    """Return what separates the rows. ``numpy.savetxt`` writes the header as it was typed."""
    if len(header.columns) == 1:
        return ONE_COLUMN_SEPARATOR
    unsplit = len(layout.split(row, header.separator)) < 2
    has_other_separator = header.separator == " " and re.search("[;|]|, ", row)
    if unsplit or has_other_separator:
        for separator in layout.SEPARATORS:
            if len(layout.split(row, separator)) == len(header.columns):
                return separator
    return header.separator


def with_units(columns: list[Column], cells: list[str], place: str) -> list[Column] | None:
    """Return the columns with the units of a row of units, or None if the row is something else."""
    if any(re.search("[0-9]", cell) or kind_in(cell) for cell in cells):
        return None
    row_units = [unit_in(cell) or units.canonical(cell.strip("-–")) for cell in cells]
    pairs = list(zip(columns, row_units, strict=False))
    for column, unit in pairs:
        is_unit = units.is_known(unit) or unit.lower() in _UNITS_OF_COUNTS
        if column.role in NUMERIC and not is_unit:
            return None

    updated = list(columns)
    for index, (column, unit) in enumerate(pairs):
        if not units.is_known(unit):
            continue
        if column.unit not in ("", unit):
            raise InputError(
                f"{place}: the unit {unit} contradicts {numbers.shown(column.name)}; keep one"
            )
        updated[index] = column._replace(unit=unit)
    return updated
