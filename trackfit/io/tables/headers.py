"""Finding the header, the separator and the rows among titles, comments and rules."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from trackfit.base.errors import InputError
from trackfit.data import units
from trackfit.io import limits
from trackfit.io.settings import NOTE, WARNING
from trackfit.io.sources import numbers
from trackfit.io.sources.layout import (
    HEAD_LINES,
    SEPARATORS,
    content,
    is_comment,
    is_data,
    is_decoration,
    split,
)
from trackfit.io.tables.columns import NUMERIC, Column, Naming, kind_in, unit_in

_PROSE = {
    "and",
    "of",
    "the",
    "by",
    "vs",
    "per",
    "for",
    "is",
    "are",
    "with",
    "histogram",
    "histograms",
    "distribution",
}
_LONGEST_HEADER = 50_000


class Header(NamedTuple):
    """The columns, the separator of the rows, and the index of the first line below the header."""

    columns: list[Column]
    separator: str
    body: int


def _roles(columns: Sequence[Column]) -> int:
    return len({column[1:3] for column in columns if column.role})


def _as_header(line: str, naming: Naming) -> tuple[list[Column], str] | None:
    """Return the columns and the separator that make the most of a line, if it can be a header."""
    if len(line) > _LONGEST_HEADER or line.startswith((NOTE, WARNING)):
        return None
    commented = is_comment(line)
    line = re.sub(r"^ *(\"?) *(?:#+|//|%) *", r"\1", line)
    found = []
    for separator in SEPARATORS:
        if separator != " " and separator not in line:
            continue
        names = split(line, separator)
        if len(names) > limits.TABLE_COLUMNS or any(map(numbers.is_number, names)):
            continue
        columns = naming.header(names)
        if separator == " " and (
            _PROSE & set(map(str.lower, names)) or any(name[-1:] in ",;:=" for name in names)
        ):
            continue
        if (commented or separator == " ") and _roles(columns) < min(
            sum(map(bool, names)), 3 if commented else 2
        ):
            continue
        if any(
            c.role in ("length", "low", "start") or (c.kind and not (commented and len(names) == 1))
            for c in columns
        ):
            found.append((columns, separator))
    return max(found, key=lambda pair: _roles(pair[0]), default=None)


def header_at(lines: Sequence[str], index: int, naming: Naming) -> Header | None:
    """Return the header on this line, if it is one."""
    found = _as_header(lines[index], naming)
    if not found:
        return None
    columns, separator = found
    below = next(content(lines[index + 1 : index + HEAD_LINES]), None)
    row = "" if below is None else lines[index + 1 + below][:_LONGEST_HEADER]
    if len(columns) == 1:
        separator = ";"  # keeps a decimal comma whole
    elif len(split(row, separator)) < 2 or (separator == " " and re.search("[;|]|, ", row)):
        # numpy.savetxt writes the header as it was typed, whatever separates the numbers.
        separator = next(
            (other for other in SEPARATORS if len(split(row, other)) == len(columns)), separator
        )
    if is_comment(lines[index]) and len(split(row, separator)) != len(columns):
        return None
    return Header(columns, separator, index + 1)


def _is_row(line: str, header: Header) -> bool:
    cells = split(line[:_LONGEST_HEADER], header.separator)
    return any(
        c.role in NUMERIC and cell[:1].isdigit()
        for c, cell in zip(header.columns, cells, strict=False)
    )


def find_header(lines: Sequence[str], naming: Naming) -> Header | None:
    """Return the best header above the first row of numbers."""
    best, best_rank, seen = None, (0, False), 0
    for index, line in enumerate(lines[: 50 * HEAD_LINES]):
        if header := header_at(lines, index, naming):
            rank = (_roles(header.columns), not is_comment(line))
            if rank >= best_rank:
                best, best_rank = header, rank
        elif not is_comment(line) and not is_decoration(line):
            seen += 1
            if seen > HEAD_LINES or (
                best and (is_data(line) or numbers.is_number(line) or _is_row(line, best))
            ):
                break
    return best


def named_header(
    lines: Sequence[str], columns: Sequence[Column]
) -> tuple[Header, list[str]] | None:
    """Place columns that the caller named, and return the file's own names for them too, if it has any."""
    above = ""
    for index in content(lines[: 50 * HEAD_LINES]):
        for separator in SEPARATORS if len(columns) > 1 else (";",):
            cells = split(lines[index][:_LONGEST_HEADER], separator)
            numeric = [
                cell for cell, column in zip(cells, columns, strict=False) if column.role in NUMERIC
            ]
            if (
                len(cells) >= len(columns)
                and not any(cells[len(columns) :])
                and any(map(numbers.is_number, numeric))
            ):
                own = split(
                    above or "".join(lines[max(index - 1, 0) : index]).lstrip("# "), separator
                )
                own = (
                    own[: len(columns)]
                    if len(own) >= len(columns) and not any(own[len(columns) :])
                    else []
                )
                return Header(list(columns), separator, index), own
        above = lines[index][:_LONGEST_HEADER]
    return None


def with_units(columns: list[Column], cells: list[str], place: str) -> list[Column] | None:
    """Return the columns with the units of a row of units, or None if the row is something else."""
    found = [unit_in(cell) or units.canonical(cell.strip("-–")) for cell in cells]
    fillers = ("", "count", "counts", "entries", "runs", "number", "n", "#")
    if any(re.search("[0-9]", cell) or kind_in(cell) for cell in cells) or not all(
        units.is_known(unit) or unit.lower() in fillers or column.role not in NUMERIC
        for unit, column in zip(found, columns, strict=False)
    ):
        return None
    updated = list(columns)
    for i, (unit, column) in enumerate(zip(found, columns, strict=False)):
        if units.is_known(unit):
            if column.unit not in ("", unit):
                raise InputError(
                    f"{place}: the unit {unit} contradicts {numbers.shown(column.name)}; keep one"
                )
            updated[i] = column._replace(unit=unit)
    return updated
