"""The CSV form of a HEPData table.

Lines that start with ``#:`` describe the table, and then give the qualifiers. A header and the rows
follow, either for each dependent variable in turn or, in the packed form, for all side by side::

    #: name: Table 1
    #: h [mm],,,0.1
    length,length LOW,length HIGH,blobs,stat +,stat -
    1,0.5,1.5,40,6.3,-6.3
"""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from trackfit.base.errors import InputError
from trackfit.io import numbers
from trackfit.io.hep.variable import Error, Point, Variable, check_one_axis
from trackfit.io.sources import layout

_SEPARATORS = (",", ";", "\t")
_METADATA = re.compile(r"""["']?#: (\w+|keyword [^:]*):""")
_COMMENT = re.compile(r"""["']?#""")
_STARTS_AS_A_BIN = re.compile(r"""["'$ ]*(?:[<>]=?|[≥≤]|\\[gl]eq?)?[$ ]*[-+.]?[0-9]""")


class _Block(NamedTuple):
    """A header with the qualifiers above it and the rows below, all split into cells."""

    qualifiers: list[list[str]]
    header: list[str]
    rows: list[list[str]]


class _Dependent(NamedTuple):
    """The column of a dependent variable, and those of its errors by their label."""

    column: int
    errors: dict[str, list[int]]


def variables(text: str, name: str) -> Iterator[Variable]:
    """Yield the dependent variables."""
    for block in _blocks(text.split("\n"), name):
        axis_columns = _axis_columns(block.header)
        dependents = _dependents(block.header, axis_columns)
        _check_no_further_axis(block, dependents, name)
        for index, dependent in enumerate(dependents):
            qualifiers = dict(_qualifier(cells, index, dependents) for cells in block.qualifiers)
            yield Variable(
                axis=block.header[0].removesuffix(" LOW"),
                name=block.header[dependent.column],
                qualifiers={key: value for key, value in qualifiers.items() if value},
                points=[_point(row, axis_columns, dependent) for row in block.rows],
            )


def _blocks(lines: list[str], name: str) -> list[_Block]:
    lines = [line.strip() for line in lines]
    first_header = _first_header(lines, name)
    separator = max(_SEPARATORS, key=lambda mark: _agreed_width(lines, first_header, mark))
    blocks: list[_Block] = []
    qualifiers = []
    for index, line in enumerate(lines):
        if layout.is_decoration(line) or _METADATA.match(line):
            continue
        cells = _cells(line, separator)
        if _COMMENT.match(line):
            qualifiers.append(cells)
        elif index < first_header:  # the description goes on
            continue
        elif _STARTS_AS_A_BIN.match(line):
            blocks[-1].rows.append(_fitted(cells, blocks[-1].header, f"{name}, line {index + 1}"))
        elif blocks and cells[0] != blocks[0].header[0]:
            raise InputError(
                f"{name}, line {index + 1}: {numbers.shown(line)} is neither a bin nor the header "
                "of another variable; remove it"
            )
        else:
            blocks.append(_Block(qualifiers, cells, []))
            qualifiers = []
    return blocks


def _first_header(lines: list[str], name: str) -> int:
    """Return the line above the first bin. A description may take any number of lines before it."""
    described = max(
        (index for index, line in enumerate(lines) if line.startswith("#: data_file:")), default=0
    )
    is_one_table = sum(line.startswith("#: data_file:") for line in lines) <= 1
    if not is_one_table:
        raise InputError(f"{name} holds several HEPData tables; give each its own file")
    above = None
    for index in layout.content(lines, described):
        if not _STARTS_AS_A_BIN.match(lines[index]):
            above = index
        elif above is not None and any(_agreed_width(lines, above, mark) for mark in _SEPARATORS):
            return above
    raise InputError(f"{name} holds no values; give one table of a HEPData record")


def _agreed_width(lines: list[str], header: int, separator: str) -> int:
    """Return how many cells a header and its first row both have, or 0 if that is under two."""
    row = next(layout.content(lines, header + 1))
    width = min(len(_cells(lines[index], separator)) for index in (header, row))
    return width if width > 1 else 0


def _cells(line: str, separator: str) -> list[str]:
    """Split a line. Older files have single quotation marks."""
    if f"{separator}'" in line or line.startswith("'"):
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, quotechar="'"))
        ]
    else:
        cells = layout.split(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _fitted(row: list[str], header: list[str], place: str) -> list[str]:
    """Return a row as wide as its header."""
    if len(row) > len(header):
        raise InputError(
            f"{place} has {len(row)} cells, but the header has {len(header)}; "
            "write numbers with a decimal point, and without grouping"
        )
    return row + [""] * (len(header) - len(row))


def _axis_columns(header: list[str]) -> dict[str, int]:
    """Return the columns of the length and of the edges, as far as the table has them."""
    columns = {}
    if not header[0].endswith(" LOW"):
        columns["length"] = 0
    low = len(columns)
    if len(header) > low + 2 and header[low].endswith(" LOW"):
        columns |= {"low": low, "high": low + 1}
    return columns


def _dependents(header: list[str], axis_columns: dict[str, int]) -> list[_Dependent]:
    found: list[_Dependent] = []
    for column in range(len(axis_columns), len(header)):
        label = header[column]
        is_error = label.endswith((" +", " -")) or label in ("+", "-")
        if found and is_error:
            found[-1].errors.setdefault(label[:-1].strip(), []).append(column)
        else:
            found.append(_Dependent(column, {}))
    return found


def _check_no_further_axis(block: _Block, dependents: list[_Dependent], name: str) -> None:
    """A second independent variable shows by its edges, or by lengths that repeat."""
    has_edges = any(block.header[one.column].endswith(" LOW") for one in dependents)
    repeats = len({row[0] for row in block.rows}) < len(block.rows)
    if has_edges or (repeats and len(dependents) > 1):
        check_one_axis(2, name)


def _qualifier(cells: list[str], index: int, dependents: list[_Dependent]) -> tuple[str, str]:
    """Return the name in a line such as ``#: KIND,,,blob,gap``, and its value for one variable."""
    key = cells[0].lstrip("#: ")
    values = [cell for cell in cells[1:] if cell]
    if len(values) == len(dependents):
        return key, values[index]
    if len(values) == 1:
        return key, values[0]
    column = dependents[index].column
    return key, cells[column] if column < len(cells) else ""


def _point(row: list[str], axis_columns: dict[str, int], dependent: _Dependent) -> Point:
    axis = {role: row[column] for role, column in axis_columns.items()}
    errors = [
        Error(label, [row[column] for column in columns])
        for label, columns in dependent.errors.items()
    ]
    return Point(
        length=axis.get("length", ""),
        low=axis.get("low", ""),
        high=axis.get("high", ""),
        content=row[dependent.column],
        errors=errors,
    )
