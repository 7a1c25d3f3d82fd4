"""Lines of text to tables: ``header_of`` settles the columns, and ``tables`` reads the rows."""

import csv
import re
from collections.abc import Iterator, Sequence

from trackfit.base.errors import InputError
from trackfit.io import limits
from trackfit.io.settings import Settings
from trackfit.io.sources import layout
from trackfit.io.tables import headerless, headers, ragged
from trackfit.io.tables.columns import MEASURES, kind_in
from trackfit.io.tables.headers import Header
from trackfit.io.tables.naming import Naming, rename
from trackfit.io.tables.table import Table

_DIGIT = re.compile("[0-9]")
_LONGEST_TITLE = 200  # only so many characters are searched for a kind of run
_SEPARATORS_PER_COLUMN = 100  # spaces and tabs also pad, so a row may have far more than cells


def header_of(lines: Sequence[str], name: str, settings: Settings, paired: bool) -> Header | None:
    """Return the header that the caller gave, the file has, or the layout implies.

    A ``paired`` file was given as the blobs or as the gaps, so two bare columns may do.
    """
    naming = Naming(settings.columns)
    own = headers.find_header(lines, naming)
    only_unit_is_given = naming.unit and own
    if naming.ordered and not only_unit_is_given:
        return _given_header(lines, naming, name, settings, paired)
    if own is None and paired:
        return headerless.pair_header(lines, name, settings)
    return own


def _given_header(
    lines: Sequence[str], naming: Naming, name: str, settings: Settings, paired: bool
) -> Header:
    """Return the header of a table whose columns the caller named in order."""
    if placement := headerless.place_columns(lines, naming.ordered):
        columns = rename(naming.ordered, placement.own_names, name, settings)
        return placement.header._replace(columns=columns)
    if naming.unit and paired and (pair := headerless.pair_header(lines, name, settings)):
        _, count = pair.columns
        return pair._replace(columns=[*naming.ordered, count])
    raise InputError(
        f"{name}: no row of numbers has the {len(naming.ordered)} columns named by "
        "columns (--columns); name every column, with _ for one to skip"
    )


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
    return _Reader(lines, name, settings, row_word).tables(header)


class _Reader:
    """Goes down the lines of one source, and gathers its tables."""

    def __init__(self, lines: Sequence[str], name: str, settings: Settings, row_word: str) -> None:
        self.lines = lines
        self.name = name
        self.settings = settings
        self.row_word = row_word
        self.naming = Naming(settings.columns)
        self.title = ""  # the latest, which may say what kind of run the next table holds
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
            ragged.square(table)
        return found

    def _place(self, index: int) -> str:
        return f"{self.name}, {self.row_word} {index + 1}"

    def _read_above(self, header: Header) -> None:
        """Take the settings and the title from the lines down to the header."""
        for index, line in enumerate(self.lines[: header.body]):
            is_setting = self.settings.comment(line, self._place(index))
            if not is_setting and not layout.is_comment(line) and layout.is_data(line):
                raise InputError(
                    f"{self._place(index)}: numbers above the header; "
                    "move them below it, or put # before the line"
                )
            is_header = index == header.body - 1
            if not is_header and not layout.is_decoration(line):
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
        for index, cells in _records(self.lines, start, table.separator, self.name):
            if cells is not None and _DIGIT.search(self.lines[index]):
                self.cells_read += max(len(cells), len(table.columns))
                limits.check(self.name, self.cells_read, limits.TABLE_CELLS, "cells")
            elif cells and not table.rows and self._take_units(table, cells, index):
                continue
            elif table.rows and (next_header := self._further_header(index)):
                return next_header
            elif cells is None or self._is_title(cells, index):
                self._take_remark(index)
                continue
            table.rows.append(cells)
            table.lines.append(index + 1)
        return None

    def _take_units(self, table: Table, cells: list[str], index: int) -> bool:
        """Give the columns the units in a row of units, and tell whether the row is one."""
        columns = headers.with_units(table.columns, cells, self._place(index))
        if columns:
            table.columns = columns
        return bool(columns)

    def _further_header(self, index: int) -> Header | None:
        """Return a header further down. A lone word there is more likely a cell or a title."""
        if index >= len(self.lines) or self.naming.ordered:
            return None
        header = headers.header_at(self.lines, index, self.naming)
        if header and any(column.role in MEASURES for column in header.columns):
            return header
        return None

    def _is_title(self, cells: list[str], index: int) -> bool:
        filled = [cell for cell in cells if cell]
        return len(filled) == 1 and self._further_header(index + 1) is not None

    def _take_remark(self, index: int) -> None:
        """Take a comment or a title that stands among the rows."""
        line = self.lines[index]
        place = self._place(index)
        self.title = line
        is_setting = self.settings.comment(line, place)
        if not is_setting and layout.is_data(line.lstrip('#" ')):
            self.settings.note(
                f"{place} looks like a row, but is a comment and is left out.", "comment rows"
            )


def _records(
    lines: Sequence[str], start: int, separator: str, name: str
) -> Iterator[tuple[int, list[str] | None]]:
    """Yield each line's index and its cells, or None for the cells of a comment."""
    most_separators = _SEPARATORS_PER_COLUMN * limits.TABLE_COLUMNS
    quotes_span_lines = separator not in (" ", "|")
    index = start
    while index < len(lines):
        line = lines[index]
        lines_used = 1
        if layout.is_comment(line):
            yield index, None
        elif not layout.is_decoration(line):
            place = f"{name}, line {index + 1}"
            limits.check(place, line.count(separator), most_separators, "separators")
            quote_is_open = line.count('"') % 2 == 1
            if quote_is_open and quotes_span_lines:
                cells, lines_used = _record_over_lines(lines, index, separator, place)
            else:
                cells = layout.split(line, separator)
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
    if any(map(layout.is_data, swallowed)):
        raise InputError(f"{place}: a quotation runs over the next rows; close it")
    return cells, reader.line_num
