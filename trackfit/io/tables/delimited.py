"""Delimited text, such as CSV, to tables.

Reading takes two steps. `header_of` finds the columns and the separator in the first lines, among
titles, comments and rules. If the file has no header, the caller names the columns, or two bare
columns are recognized as lengths and counts. `tables` then reads the rows below the header, and
gives them all the same width. A further header starts a further table.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from trackfit.base.errors import InputError
from trackfit.data import units
from trackfit.io import limits, notation
from trackfit.io.lines import (
    HEAD_LINES,
    HEAD_LINES_WITH_COMMENTS,
    SEPARATORS,
    content,
    is_comment,
    is_data,
    is_decoration,
    split,
)
from trackfit.io.settings import NOTE, WARNING, Settings, option
from trackfit.io.tables.columns import (
    KINDS,
    MEASURES,
    NUMERIC,
    SKIP,
    Column,
    Naming,
    kind_in,
    override_names,
    recognize,
    unit_in,
)
from trackfit.io.tables.table import Table

LONGEST_HEADER = 50_000  # characters: 50 for each of the most columns that a table may have
_ONE_COLUMN_SEPARATOR = ";"  # unlike a comma, it keeps a decimal comma whole


class Header(NamedTuple):
    """The columns, the separator of the rows, and the index of the first line below the header."""

    columns: list[Column]
    separator: str
    body: int


def header_of(lines: Sequence[str], name: str, settings: Settings, paired: bool) -> Header | None:
    """Return the header that the caller gave, the file has, or the layout implies.

    A ``paired`` file was given as the blobs or as the gaps, so two bare columns may do.
    """
    naming = Naming(settings.columns)
    own = _find_header(lines, naming)
    only_unit_is_given = naming.unit and own
    if naming.ordered and not only_unit_is_given:
        return _given_header(lines, naming, name, settings, paired)
    if own is None and paired:
        return _pair_header(lines, name, settings)
    return own


def tables(
    lines: Sequence[str], header: Header, name: str, settings: Settings, row_word: str = "line"
) -> list[Table]:
    """Read the rows below a header. A further header starts a further table.

    Parameters
    ----------
    lines, header
        All the lines of the source, and its first header.
    name, row_word
        What messages call the source, and a line of it.
    settings
        Takes ``h`` and ``track_cells`` from the comments, and the notes.

    Examples
    --------
    >>> lines = ["Blobs", "length;count", "1;5", "2;48"]
    >>> settings = Settings()
    >>> header = header_of(lines, "counts.csv", settings, paired=False)
    >>> (table,) = tables(lines, header, "counts.csv", settings)
    >>> table.kind, table.rows, table.place(0)
    ('blob', [['1', '5'], ['2', '48']], 'counts.csv, line 3')
    """
    return _TableReader(lines, name, settings, row_word).tables(header)


def no_header(lines: Sequence[str], name: str, settings: Settings) -> InputError:
    """Return the error for text in which no header was found."""
    if len(lines) >= HEAD_LINES_WITH_COMMENTS and not any(map(is_data, lines)):
        return _header_too_low(name, f"{len(lines):,} lines")
    naming = Naming(settings.columns)
    for index in islice(content(lines), HEAD_LINES, None):
        if _header_at(lines, index, naming):
            limit = f"{HEAD_LINES} lines, comments aside, but is on line {index + 1}"
            return _header_too_low(name, limit)
    first = next(content(lines), None)
    if first is None:
        return InputError(f"{name} contains no data; check that it was saved or copied whole")
    line = f"line {first + 1} is {notation.shown(lines[first])}"
    cause = f"{name}: no header names the columns ({line})"
    if settings.wants_intervals:
        return InputError(
            f"{cause}. Add one, or name the columns in order, as in "
            f"{option('columns', 'start,end')} or track,start,end"
        )
    return InputError(
        f"{cause}, and the lines are not scans of 0 and 1. "
        "Add a header, or name the columns in order with "
        f"{option('columns', 'length,blobs,gaps')}. Other layouts are kind,length,count and "
        "track,kind,length; a single column is length (one row per run) or count"
    )


def _header_too_low(name: str, limit: str) -> InputError:
    return InputError(
        f"{name}: the header must be within the limit of {limit}; remove the lines above it"
    )


# The file's own header

# A title or a comment can contain a column's name by chance. So one of these passes for a header
# only if it has so many different roles, or if every name in it has a role.
_FEWEST_ROLES_BETWEEN_SPACES = 2
_FEWEST_ROLES_IN_COMMENT = 3

_PROSE = {
    *("and", "of", "the", "by", "vs", "per", "for", "is", "are", "with"),
    *("histogram", "histograms", "distribution"),
}
_COMMENT_SIGN = re.compile(r'^ *(?P<quote>"?) *(?:#+|//|%) *')


def _find_header(lines: Sequence[str], naming: Naming) -> Header | None:
    """Return the best header above the first row of numbers.

    The most roles win. Among equals, a line that is not a comment wins, and then the lowest.
    """
    best = None
    best_rank = (0, False)
    other_lines = 0
    for index, line in enumerate(lines[:HEAD_LINES_WITH_COMMENTS]):
        if header := _header_at(lines, index, naming):
            rank = (_count_roles(header.columns), not is_comment(line))
            if rank >= best_rank:
                best = header
                best_rank = rank
        elif not is_comment(line) and not is_decoration(line):
            other_lines += 1
            if other_lines > HEAD_LINES or (best and _is_row(line, best)):
                break
    return best


def _header_at(lines: Sequence[str], index: int, naming: Naming) -> Header | None:
    """Return the header on this line, if it is one."""
    header = _as_header(lines[index], naming, body=index + 1)
    if header is None:
        return None
    row = first_row(lines, header.body)
    separator = separator_of_rows(header, row)
    fits_row = len(split(row, separator)) == len(header.columns)
    if is_comment(lines[index]) and not fits_row:
        return None
    return header._replace(separator=separator)


def _count_roles(columns: Sequence[Column]) -> int:
    return len({column.meaning for column in columns if column.role})


def _is_row(line: str, header: Header) -> bool:
    if is_data(line) or notation.is_number(line):
        return True
    cells = split(line[:LONGEST_HEADER], header.separator)
    return any(
        column.role in NUMERIC and cell[:1].isdigit()
        for column, cell in zip(header.columns, cells, strict=False)
    )


def _as_header(line: str, naming: Naming, body: int) -> Header | None:
    """Split a line at the separator that makes the most of it, if it can be a header."""
    if len(line) > LONGEST_HEADER or line.startswith((NOTE, WARNING)):
        return None
    commented = is_comment(line)
    line = without_comment_sign(line)
    candidates = []
    for separator in SEPARATORS:
        if separator != " " and separator not in line:
            continue
        names = split(line, separator)
        if len(names) > limits.TABLE_COLUMNS or any(map(notation.is_number, names)):
            continue
        if separator == " " and _is_prose(names):
            continue
        columns = naming.header(names)
        if _has_enough_roles(columns, separator, commented) and _is_about_runs(columns, commented):
            candidates.append(Header(columns, separator, body))
    return max(candidates, key=lambda header: _count_roles(header.columns), default=None)


def without_comment_sign(line: str) -> str:
    """Return a header as it would be outside a comment."""
    return _COMMENT_SIGN.sub(r"\g<quote>", line)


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


def first_row(lines: Sequence[str], body: int) -> str:
    """Return the first line below a header that contains anything, or nothing if none is near."""
    near = lines[body : body + HEAD_LINES - 1]
    index = next(content(near), None)
    return "" if index is None else near[index][:LONGEST_HEADER]


def separator_of_rows(header: Header, row: str) -> str:
    """Return what separates the rows. ``numpy.savetxt`` writes the header as it was typed."""
    if len(header.columns) == 1:
        return _ONE_COLUMN_SEPARATOR
    unsplit = len(split(row, header.separator)) < 2
    has_other_separator = header.separator == " " and re.search("[;|]|, ", row)
    if unsplit or has_other_separator:
        for separator in SEPARATORS:
            if len(split(row, separator)) == len(header.columns):
                return separator
    return header.separator


# Columns that the caller names, or that the layout implies

# The first rows decide the layout, so that a long file takes no longer to recognize.
_PAIR_ROWS = 20


class _Placement(NamedTuple):
    """Where given columns lie in a file, and the file's own names for them, if it has any."""

    header: Header
    own_names: list[str]


def _given_header(
    lines: Sequence[str], naming: Naming, name: str, settings: Settings, paired: bool
) -> Header:
    """Return the header of a table whose columns the caller named in order."""
    if placement := _place_columns(lines, naming.ordered):
        columns = override_names(naming.ordered, placement.own_names, name, settings)
        return placement.header._replace(columns=columns)
    if naming.unit and paired and (pair := _pair_header(lines, name, settings)):
        _, count = pair.columns
        return pair._replace(columns=[*naming.ordered, count])
    raise InputError(
        f"{name}: no row of numbers has the {len(naming.ordered)} columns named by "
        "columns (--columns); name every column, with _ for one to skip"
    )


def _place_columns(lines: Sequence[str], columns: Sequence[Column]) -> _Placement | None:
    """Find the first row of numbers that has these columns."""
    separators = SEPARATORS if len(columns) > 1 else (_ONE_COLUMN_SEPARATOR,)
    above = ""
    for index in content(lines[:HEAD_LINES_WITH_COMMENTS]):
        line = lines[index][:LONGEST_HEADER]
        for separator in separators:
            if not _has_number(_cells(line, separator, len(columns)), columns):
                continue
            if not above and index > 0:  # the names may be in a comment
                above = lines[index - 1].lstrip("# ")
            header = Header(list(columns), separator, body=index)
            return _Placement(header, own_names=_cells(above, separator, len(columns)))
        above = line
    return None


def _cells(line: str, separator: str, width: int) -> list[str]:
    """Return the cells of a line if it has ``width`` of them, empty ones at the end aside."""
    cells = split(line, separator)
    if len(cells) < width or any(cells[width:]):
        return []
    return cells[:width]


def _has_number(cells: list[str], columns: Sequence[Column]) -> bool:
    return any(
        column.role in NUMERIC and notation.is_number(cell)
        for cell, column in zip(cells, columns, strict=False)
    )


def _pair_header(lines: Sequence[str], name: str, settings: Settings) -> Header | None:
    """Take two bare columns as lengths and counts, if only the first can be the lengths."""
    placement = _place_columns(lines, [recognize("length"), recognize("count")])
    if placement is None or any(placement.own_names):
        return None
    header = placement.header
    first_rows = islice(content(lines, header.body), _PAIR_ROWS)
    rows = [split(lines[index], header.separator) for index in first_rows]
    lengths = [row[0] for row in rows if len(row) > 1]
    counts = [row[1] for row in rows if len(row) > 1]
    if not _rises(lengths) or _rises(counts):
        return None
    settings.note(f"{name} has no header; its two columns are read as length and count.")
    return header


def _rises(cells: list[str]) -> bool:
    """Tell whether the numbers in these cells rise, zeros aside."""
    values = [value for cell in cells if (value := notation.parse(cell, "."))]
    return all(earlier < later for earlier, later in pairwise(values))


# The rows

_DIGIT = re.compile("[0-9]")
_LONGEST_TITLE = 200  # only so many characters are searched for a kind of run
_SEPARATORS_PER_COLUMN = 100  # spaces and tabs also pad, so a row may have far more than cells

_UNITS_OF_COUNTS = ("", "count", "counts", "entries", "runs", "number", "n", "#")


class _TableReader:
    """Goes down the lines of one source, and gathers its tables."""

    def __init__(self, lines: Sequence[str], name: str, settings: Settings, row_word: str) -> None:
        self.lines = lines
        self.name = name
        self.settings = settings
        self.row_word = row_word
        self.naming = Naming(settings.columns)
        self.title = ""  # the latest, which may say what kind of run the next table contains
        self.cells_read = 0

    def tables(self, first_header: Header) -> list[Table]:
        self._read_above(first_header)
        found = []
        header: Header | None = first_header
        while header is not None:
            table = self._start_table(header)
            found.append(table)
            limits.check(self.name, len(found), limits.SAMPLES, "tables")
            header = self._read_rows(table, header.body)
            if not table.rows:
                raise InputError(
                    f"{self.name} has a header but no rows below it; "
                    "check that it was saved or copied whole"
                )
            _equalize_widths(table)
        return found

    def _place(self, index: int) -> str:
        return f"{self.name}, {self.row_word} {index + 1}"

    def _read_above(self, header: Header) -> None:
        """Take the settings and the title from the lines down to the header."""
        for index, line in enumerate(self.lines[: header.body]):
            take_line_above(line, self._place(index), self.settings)
            is_header = index == header.body - 1
            if not is_header and not is_decoration(line):
                self.title = line

    def _start_table(self, header: Header) -> Table:
        kind = kind_in(self.title[:_LONGEST_TITLE])
        self.title = ""
        return Table(
            self.name,
            header.columns,
            self.settings,
            row_word=self.row_word,
            separator=header.separator,
            kind=kind,
        )

    def _read_rows(self, table: Table, start: int) -> Header | None:
        """Fill a table, and return the header that ends it, if one does."""
        for index, cells in records(self.lines, start, table.separator, self.name):
            if cells is not None and _DIGIT.search(self.lines[index]):
                self.cells_read += max(len(cells), len(table.columns))
                limits.check(self.name, self.cells_read, limits.TABLE_CELLS, "cells")
            elif cells and not table.rows and self._take_units(table, cells, index):
                continue
            elif table.rows and (next_header := self._further_header(index)):
                return next_header
            elif cells is None or self._is_title(cells, index):
                self.title = self.lines[index]
                take_remark(self.title, self._place(index), self.settings)
                continue
            table.rows.append(cells)
            table.lines.append(index + 1)
        return None

    def _take_units(self, table: Table, cells: list[str], index: int) -> bool:
        """Give the columns the units in a row of units, and tell whether the row is one."""
        columns = _with_units(table.columns, cells, self._place(index))
        if columns:
            table.columns = columns
        return bool(columns)

    def _further_header(self, index: int) -> Header | None:
        """Return a header further down. A lone word there is more likely a cell or a title."""
        if index >= len(self.lines) or self.naming.ordered:
            return None
        header = _header_at(self.lines, index, self.naming)
        if header and any(column.role in MEASURES for column in header.columns):
            return header
        return None

    def _is_title(self, cells: list[str], index: int) -> bool:
        filled = [cell for cell in cells if cell]
        return len(filled) == 1 and self._further_header(index + 1) is not None


def take_line_above(line: str, place: str, settings: Settings) -> None:
    """Take the settings from a line above a table's rows, and refuse one that looks like a row."""
    if not settings.comment(line, place) and not is_comment(line) and is_data(line):
        raise InputError(
            f"{place}: numbers above the header; move them below it, or put # before the line"
        )


def take_remark(line: str, place: str, settings: Settings) -> None:
    """Take the settings from a comment or a title among the rows, and note a row in a comment."""
    if not settings.comment(line, place) and is_data(line.lstrip('#" ')):
        settings.note(
            f"{place} looks like a row, but is a comment and is left out.", "comment rows"
        )


def _with_units(columns: list[Column], cells: list[str], place: str) -> list[Column] | None:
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
                f"{place}: the unit {unit} contradicts {notation.shown(column.name)}; keep one"
            )
        updated[index] = column._replace(unit=unit)
    return updated


def records(
    lines: Sequence[str], start: int, separator: str, name: str, first_line: int = 1
) -> Iterator[tuple[int, list[str] | None]]:
    """Yield each line's index and its cells, or None for the cells of a comment."""
    most_separators = _SEPARATORS_PER_COLUMN * limits.TABLE_COLUMNS
    quotes_span_lines = separator not in (" ", "|")
    index = start
    while index < len(lines):
        line = lines[index]
        lines_used = 1
        if is_comment(line):
            yield index, None
        elif not is_decoration(line):
            place = f"{name}, line {index + first_line}"
            limits.check(place, line.count(separator), most_separators, "separators")
            quote_is_open = line.count('"') % 2 == 1
            if quote_is_open and quotes_span_lines:
                cells, lines_used = _record_over_lines(lines, index, separator, place)
            else:
                cells = split(line, separator)
            yield index, cells
        index += lines_used


def _record_over_lines(
    lines: Sequence[str], index: int, separator: str, place: str
) -> tuple[list[str], int]:
    """Return the cells of a row in which a quoted cell goes on, and how many lines it takes."""
    following = (lines[later] + "\n" for later in range(index, len(lines)))
    reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        cells = [cell.strip() for cell in next(reader)]
    except csv.Error:
        raise InputError(f"{place}: a quotation mark is not closed; remove it") from None
    swallowed = lines[index + 1 : index + reader.line_num]
    if any(map(is_data, swallowed)):
        raise InputError(f"{place}: a quotation runs over the next rows; close it")
    return cells, reader.line_num


# Rows that are wider or narrower than their header

_FEWEST_INDEXED_ROWS = 3  # fewer could look numbered by chance


def _equalize_widths(table: Table) -> None:
    """Give every row the width of the header, where that can be done in one way only."""
    if _is_lined_up_with_tabs(table):
        _drop_padding(table)
    elif _has_unnamed_index(table):
        table.columns = [Column(""), *table.columns]

    width = len(table.columns)
    needed = max(
        number for number, column in enumerate(table.columns, 1) if column.role not in ("", SKIP)
    )
    for index, row in enumerate(table.rows):
        if len(row) != width:
            _check_width(table, index, needed)
            padding = [""] * (width - len(row))
            table.rows[index] = row[:width] + padding


def _is_lined_up_with_tabs(table: Table) -> bool:
    """Tell whether the columns were lined up with as many tabs as it took."""
    if table.separator != "\t" or not table.columns[0].name:
        return False
    names = [column.name for column in table.columns if column.name]
    return all(len(row) - row.count("") == len(names) for row in table.rows)


def _drop_padding(table: Table) -> None:
    """Drop the empty cells, unless a column without a name has a role."""
    if all(column.name or not column.role for column in table.columns):
        table.columns = [column for column in table.columns if column.name]
        table.rows = [[cell for cell in row if cell] for row in table.rows]


def _has_unnamed_index(table: Table) -> bool:
    """Tell whether rows start with a number that the header leaves out, as R writes them."""
    if len(table.rows) < _FEWEST_INDEXED_ROWS:
        return False
    width = len(table.columns) + 1
    if not all(len(row) == width and row[0].isdigit() and row[-1] for row in table.rows):
        return False
    # The next column must show that it is the header's first, by containing kinds or 1, 2, 3...
    following = [row[1] for row in table.rows]
    has_kinds = all(cell.lower() in KINDS for cell in following)
    return has_kinds or all(cell == str(number) for number, cell in enumerate(following, 1))


def _check_width(table: Table, index: int, needed: int) -> None:
    """Refuse a row whose cells may be in the wrong columns. The first ``needed`` are used."""
    row = table.rows[index]
    width = len(table.columns)
    stops_short = len(row) < needed
    has_extra_cells = any(row[width:])
    # Between spaces an empty cell leaves no trace, so nothing shows which one is missing.
    lost_a_cell = stops_short and table.separator == " "
    ends_in_skip = table.columns[-1].role == SKIP
    if (has_extra_cells or lost_a_cell) and not ends_in_skip:
        example = "_,start,end" if table.settings.wants_intervals else "_,length,blobs,gaps"
        raise InputError(
            f"{table.place(index)} has {len(row)} cells, but the header has {width}. Write 0 for "
            "no runs, quote numbers that contain the separator, put # before a line that is not "
            f"data, or name every column with {option('columns', example)}"
        )
    if stops_short and table.row_word == "line":
        table.settings.note(
            f"{table.place(index)} stops short; its missing cells are taken as empty.", "short rows"
        )
