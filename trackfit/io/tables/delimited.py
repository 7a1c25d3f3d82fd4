"""Lines of text to tables."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

from trackfit.base.errors import InputError
from trackfit.io import limits
from trackfit.io.settings import Settings, option
from trackfit.io.sources import layout, numbers
from trackfit.io.tables import headers
from trackfit.io.tables.columns import KINDS, Column, Naming, kind_in, recognize, unit_in
from trackfit.io.tables.headers import Header
from trackfit.io.tables.table import Table

_BED = [
    Column("chrom", "track"),
    Column("start", "start", unit="bp"),
    Column("end", "end", unit="bp"),
]
_BED_TITLE = re.compile(r"(?:track|browser) +[a-z]")
_DIGIT = re.compile("[0-9]")


def rename(
    columns: Sequence[Column], own: Sequence[str], name: str, settings: Settings
) -> list[Column]:
    """Lay the caller's names over a header, keeping its units."""
    for column, label in zip(columns, own, strict=False):
        if column.role != "skip" and recognize(label).role and recognize(label)[1:3] != column[1:3]:
            settings.note(
                f"{name}: the column headed {numbers.shown(label)} is read as {column.name}, as asked."
            )
    labels = own or [""] * len(columns)
    return [
        column._replace(unit=column.unit or unit_in(label))
        for column, label in zip(columns, labels, strict=True)
    ]


def _bed_header(lines: Sequence[str], name: str, settings: Settings) -> Header | None:
    """Recognize BED, which has no header, by its suffix or by rows of a name and two rising whole numbers."""
    picked = [i for i in islice(layout.content(lines), 30) if not _BED_TITLE.match(lines[i])]
    for separator in layout.SEPARATORS:
        rows = {i: layout.split(lines[i][:1000], separator) for i in picked}
        rows = {
            i: row
            for i, row in rows.items()
            if len(row) > 2 and all(map(numbers.is_number, row[1:3]))
        }
        if 2 * len(rows) > len(picked):
            break
    else:
        return None
    if not re.search(r"\.bed(\.\w+)?$", name, re.IGNORECASE):
        for track, start, end, *_ in rows.values():
            whole = (start + end).isascii() and start.isdigit() and end.isdigit()
            if (
                separator != "\t"
                or not whole
                or int(start) > int(end)
                or track.lower() in KINDS
                or track[:1].isdigit()
            ):
                return None
        settings.note(
            f"{name} has no header, and is read as BED: a name, a start and an end in base pairs."
        )
    first = next(
        i
        for i in picked
        if i in rows or any(map(numbers.is_number, layout.split(lines[i], separator)[1:3]))
    )
    return Header(
        _BED + [Column("", "skip")] * (max(map(len, rows.values())) - 3), separator, first
    )


def _pair_header(lines: Sequence[str], name: str, settings: Settings) -> Header | None:
    """Take two bare columns of one kind of run as lengths and counts, if only the first can be the lengths."""
    found = headers.named_header(lines, [recognize("length"), recognize("count")])
    if not found:
        return None
    header, own = found
    rows = [
        layout.split(lines[i], header.separator)
        for i in islice(layout.content(lines, header.body), 20)
    ]
    values = [[numbers.parse(cell, ".") for cell in row[:2]] for row in rows if len(row) > 1]
    rising = [
        all(a < b for a, b in pairwise(filter(None, column)))
        for column in zip(*values, strict=True)
    ]
    if rising != [True, False] or any(own):
        return None
    settings.note(f"{name} has no header; its two columns are read as length and count.")
    return header


def header_of(lines: Sequence[str], name: str, settings: Settings, paired: bool) -> Header | None:
    """Return the header that the caller gave, the file has, or the layout implies."""
    naming = Naming(settings.columns)
    own = headers.find_header(lines, naming)
    if naming.ordered and not (naming.unit and own):
        if found := headers.named_header(lines, naming.ordered):
            return found[0]._replace(columns=rename(naming.ordered, found[1], name, settings))
        if not (naming.unit and paired and (own := _pair_header(lines, name, settings))):
            raise InputError(
                f"{name}: no row of numbers has the {len(naming.ordered)} columns named by columns (--columns); "
                "name every column, with _ for one to skip"
            )
        return own._replace(columns=[naming.ordered[0], own.columns[1]])
    return own or (_pair_header(lines, name, settings) if paired else None)


def fallback_header(lines: Sequence[str], name: str, settings: Settings) -> Header:
    """Return the header of a BED file, or explain that the columns need names."""
    if header := _bed_header(lines, name, settings):
        return header
    first = next(layout.content(lines), None)
    if first is None:
        raise InputError(f"{name} holds no data; check that it was saved or copied whole")
    raise InputError(
        f"{name}: no header names the columns (line {first + 1} is {numbers.shown(lines[first])}), and the lines are "
        "not scans of 0 and 1. Add a header, or name the columns in order with "
        f"{option('columns', 'length,blobs,gaps')}. Other layouts are kind,length,count and track,kind,length; "
        "a single column is length (a row a run) or count"
    )


def _records(
    lines: Sequence[str], start: int, separator: str, name: str
) -> Iterator[tuple[int, list[str] | None]]:
    """Yield each line's index and its cells, or None for a comment. A quoted cell may go on over several lines."""
    index = start
    while index < len(lines):
        line, used = lines[index], 1
        if layout.is_comment(line):
            yield index, None
        elif not layout.is_decoration(line):
            limits.check(
                f"{name}, line {index + 1}",
                line.count(separator),
                100 * limits.TABLE_COLUMNS,
                "separators",
            )
            if line.count('"') % 2 and separator not in " |":
                following = (lines[i] + "\n" for i in range(index, len(lines)))
                reader = csv.reader(
                    following, delimiter=separator, skipinitialspace=True, strict=True
                )
                try:
                    cells = [cell.strip() for cell in next(reader)]
                except csv.Error:
                    raise InputError(
                        f"{name}, line {index + 1}: a quotation mark is not closed; remove it"
                    ) from None
                used = reader.line_num
                if any(map(layout.is_data, lines[index + 1 : index + used])):
                    raise InputError(
                        f"{name}, line {index + 1}: a quotation runs over the next rows; close it"
                    )
                yield index, cells
            else:
                yield index, layout.split(line, separator)
        index += used


def _square(table: Table) -> None:
    """Give every row the width of the header, where that can be done in one way only."""
    columns, rows = table.columns, table.rows
    named = [column for column in columns if column.name]
    if (
        table.separator == "\t"
        and columns[0].name
        and all(len(row) - row.count("") == len(named) for row in rows)
    ):
        if all(
            column.name or not column.role for column in columns
        ):  # lined up with as many tabs as it took
            columns[:], rows[:] = named, [[cell for cell in row if cell] for row in rows]
    elif (
        all(len(row) == len(columns) + 1 and row[0].isdigit() and row[-1] for row in rows)
        and len(rows) > 2
    ):
        # R and a printed frame leave the index out of the header. The next column must show that it is the first.
        following = [row[1] for row in rows]
        if all(cell.lower() in KINDS for cell in following) or following == [
            str(i + 1) for i in range(len(rows))
        ]:
            columns.insert(0, Column(""))
    needed = max(i for i, column in enumerate(columns) if column.role not in ("", "skip")) + 1
    exact = len(columns) if table.separator == " " and columns[-1].role != "skip" else 0
    for i, row in enumerate(rows):
        if len(row) == len(columns):
            continue
        if (any(row[len(columns) :]) and columns[-1].role != "skip") or len(row) < min(
            exact, needed
        ):
            raise InputError(
                f"{table.place(i)} has {len(row)} cells, but the header has {len(columns)}. Write 0 for no runs, quote "
                "numbers that hold the separator, put # before a line that is not data, or name every column with "
                + option("columns", "_,length,blobs,gaps")
            )
        if len(row) < needed and table.row_word == "line":
            table.settings.note(
                f"{table.place(i)} stops short; its missing cells are taken as empty.", "short rows"
            )
        row[:] = row[: len(columns)] + [""] * (len(columns) - len(row))


def tables(
    lines: Sequence[str], header: Header, name: str, settings: Settings, row_word: str = "line"
) -> list[Table]:
    """Read the rows below a header. A further header starts a further table."""
    naming = Naming(settings.columns)
    title = ""
    for index, line in enumerate(lines[: header.body]):
        place = f"{name}, {row_word} {index + 1}"
        if (
            not settings.comment(line, place)
            and not layout.is_comment(line)
            and layout.is_data(line)
        ):
            raise InputError(
                f"{place}: numbers above the header; move them below it, or put # before the line"
            )
        if index < header.body - 1 and not layout.is_decoration(line):
            title = line
    found: list[Table] = []
    cells_read = 0
    while True:
        table = Table(name, header.columns, settings, row_word=row_word, separator=header.separator)
        table.kind = kind_in(title[:200])
        found.append(table)
        limits.check(name, len(found), limits.SAMPLES, "tables")
        following, title = None, ""
        for index, cells in _records(lines, header.body, header.separator, name):
            line = lines[index]
            if cells is not None and _DIGIT.search(line):
                cells_read += max(len(cells), len(table.columns))
                limits.check(name, cells_read, limits.TABLE_CELLS, "cells")
            else:
                place = f"{name}, {row_word} {index + 1}"
                if (
                    cells
                    and not table.rows
                    and (updated := headers.with_units(table.columns, cells, place))
                ):
                    table.columns = updated
                    continue
                if table.rows and (following := _next_header(lines, index, naming)):
                    break
                if cells is None or (
                    sum(map(bool, cells)) == 1 and _next_header(lines, index + 1, naming)
                ):
                    title = line
                    if not settings.comment(line, place) and layout.is_data(line.lstrip('#" ')):
                        settings.note(
                            f"{place} looks like a row, but is a comment and is left out.",
                            "comment rows",
                        )
                    continue
            table.rows.append(cells)
            table.lines.append(index + 1)
        if not table.rows:
            raise InputError(
                f"{name} has a header but no rows below it; check that it was saved or copied whole"
            )
        _square(table)
        if following is None:
            return found
        header = following


def _next_header(lines: Sequence[str], index: int, naming: Naming) -> Header | None:
    """Return a header further down. A lone word there is more likely a cell or a title."""
    header = (
        headers.header_at(lines, index, naming)
        if index < len(lines) and not naming.ordered
        else None
    )
    return (
        header
        if header and any(column.role in ("length", "low", "start") for column in header.columns)
        else None
    )
