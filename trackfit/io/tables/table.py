"""A table of text cells that knows where each came from.

Every format but raw scans is turned into one.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from trackfit.base.errors import InputError
from trackfit.io import numbers
from trackfit.io.options import ambiguous, option
from trackfit.io.settings import Settings
from trackfit.io.tables.columns import NUMERIC, Column

T = TypeVar("T")

_THREE_DECIMALS = re.compile(r"[0-9]+\.[0-9]{3}")
_FEWEST_WITH_FIXED_DECIMALS = 3  # fewer different numbers could all be in the thousands by chance
_SHORT_INTEGER_DIGITS = 20  # a shorter integer is surely a finite float, and needs no parsing

_INDEX_NAME = re.compile(r"#|index|row|nr?\.?|no\.?|unnamed: 0", re.IGNORECASE)
_INDEX_COLUMNS = 2  # a frame's own index comes first, and one that it read from a file second
_MOST_COLUMNS_LISTED = 10  # so that a note stays short


class CellError(Exception):
    """What is wrong with a cell, and the remedy. The table adds the place."""


@dataclass
class Table:
    """Rows of equal width, under recognized columns.

    Attributes
    ----------
    name
        What messages call the table.
    columns, rows
        The columns, and for each row the text of its cells.
    settings
        The options and the notes of this reading.
    lines, row_word
        The number of each row in its source, and what a row is called there: "line" in text, "row"
        in a sheet or a frame, and "bin" in a histogram.
    separator
        What split the cells of a text file.
    kind, sample
        What the table as a whole holds, if a sheet's name or the like says so.
    half_open
        Whether bins are known to hold their lower edge and not their upper one.
    is_axis
        Whether the rows are all the bins of a histogram, so that other lengths were not recorded.
    format
        "BED" or "bedGraph", if the file says that it is one.
    """

    name: str
    columns: list[Column]
    settings: Settings
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    row_word: str = "line"
    separator: str = ""
    kind: str = ""
    sample: str = ""
    half_open: bool = False
    is_axis: bool = False
    format: str = ""

    def place(self, row: int, column: int | None = None) -> str:
        """Say where a row or a cell is."""
        place = f"{self.name}, {self.row_word} {self.lines[row]}"
        if column is None or self.row_word == "bin":
            return place
        place += f", column {column + 1}"
        if name := self.columns[column].name:
            place += f" ({numbers.shortened(name)})"
        return place

    def roles(self) -> set[str]:
        """Return the roles that the columns have."""
        return {column.role for column in self.columns}

    def with_role(self, *roles: str) -> list[int]:
        """Return the columns that have any of these roles."""
        return [index for index, column in enumerate(self.columns) if column.role in roles]

    def find(self, role: str, kind: str = "") -> int | None:
        """Return the one column with this role: for this kind of run, or else for any."""
        found = [index for index in self.with_role(role) if self.columns[index].kind == kind]
        if len(found) > 1:
            meaning = f"{kind} {role}".strip()
            raise InputError(
                f"{self.name}: columns {found[0] + 1} and {found[1] + 1} both look like the "
                f"{meaning}. Name the columns in order, with _ for one to skip, as in "
                + option("columns", "length,blobs,_,gaps")
            )
        if found:
            return found[0]
        return self.find(role) if kind else None

    def values(self, column: int, rows: Iterable[int], convert: Callable[[str], T]) -> list[T]:
        """Convert a column's cells, each distinct text once. ``convert`` may raise CellError."""
        converted: dict[str, T] = {}
        values = []
        for row in rows:
            text = self.rows[row][column]
            if text not in converted:
                try:
                    converted[text] = convert(text)
                except CellError as error:
                    cell = numbers.shown(text) if text else "the empty cell"
                    raise InputError(f"{self.place(row, column)}: {cell} {error}") from None
                except numbers.AmbiguousError:
                    raise ambiguous(self.place(row, column), text) from None
            values.append(converted[text])
        return values

    def number(self, text: str) -> float:
        """Return the finite number in a cell."""
        if text.isascii() and text.isdigit() and len(text) < _SHORT_INTEGER_DIGITS:
            return float(text)
        value = numbers.parse(bare(text), self._decimal)
        if value is None or not math.isfinite(value):
            raise CellError("is not a number; correct it, or put # before a line that is not data")
        return value

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark, if it is given or the table shows it."""
        if self.settings.decimal:
            return self.settings.decimal
        columns = [{row[index] for row in self.rows} - {""} for index in self.with_role(*NUMERIC)]
        if marks := numbers.decimal_marks(cell for cells in columns for cell in cells):
            return marks.pop() if len(marks) == 1 else None
        if any(column.unit == "bp" for column in self.columns):
            return None  # base pairs are whole, so three decimals on all of them show nothing
        return "." if _suggests_decimal_point(columns, self.separator) else None

    def labels(self, role: str, rows: Sequence[int], default: str) -> list[str]:
        """Return each row's sample or track, refusing two spellings of what may be one name."""
        column = self.find(role)
        if column is None:
            return [default] * len(rows)
        first_spellings: dict[str, str] = {}

        def label(text: str) -> str:
            if not text:
                raise CellError("should hold a name; fill it in on every row")
            name = numbers.composed(text)
            first = first_spellings.setdefault(_loosely_spelt(name), name)
            if first != name:
                raise CellError(
                    f"is almost {numbers.shown(first)}; "
                    f"spell one {role} one way, or two more differently"
                )
            return name

        return self.values(column, rows, label)

    def unknown(self) -> list[int]:
        """Return the columns that hold something and have no role, apart from an index."""
        return [
            index
            for index in self.with_role("")
            if not self._is_index(index) and any(row[index] for row in self.rows)
        ]

    def _is_index(self, column: int) -> bool:
        name = self.columns[column].name
        if not name:
            return column == 0
        return column < _INDEX_COLUMNS and bool(_INDEX_NAME.fullmatch(name))

    def note_unknown(self) -> None:
        """Say which columns were left out: one may be a misspelt ``gaps``, or hold the samples."""
        left_out = []
        for index in self.unknown()[:_MOST_COLUMNS_LISTED]:
            name = self.columns[index].name
            left_out.append(numbers.shown(name) if name else str(index + 1))
        if left_out:
            self.settings.note(
                f"{self.name}: not used: column {', '.join(left_out)}. "
                "To use a column, give it a role with columns= (--columns)."
            )


def bare(cell: str) -> str:
    """Return a cell in plain characters, without a comment that follows it."""
    value, _, _comment = cell.partition(" #")
    return numbers.plain(value)


def _loosely_spelt(name: str) -> str:
    """Return a name without what a slip changes: case, width, spacing and a final full stop."""
    words = numbers.plain(name).casefold().rstrip(".").split()
    return " ".join(words)


def _suggests_decimal_point(columns: list[set[str]], separator: str) -> bool:
    """Judge numeric columns in which every number with a mark, like 1.500, reads both ways.

    Grouping marks only the large numbers of a column, whereas fixed decimals mark them all.
    """
    with_points = [cells for cells in columns if any("." in cell for cell in cells)]
    if with_points:
        # Semicolons separate the cells where the decimal mark is a comma.
        return separator != ";" and all(map(_has_fixed_decimals, with_points))
    commas_group = all(any(map(str.isdigit, cells)) for cells in columns if cells)
    return separator == "," and commas_group


def _has_fixed_decimals(cells: set[str]) -> bool:
    return len(cells) >= _FEWEST_WITH_FIXED_DECIMALS and all(map(_THREE_DECIMALS.fullmatch, cells))
