"""A table of text cells that knows where each came from. Every format but raw scans is turned into one."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from trackfit.base.errors import InputError
from trackfit.io.settings import Settings, ambiguous, option
from trackfit.io.sources import numbers
from trackfit.io.tables.columns import NUMERIC, Column

T = TypeVar("T")

_THREE_PLACES = re.compile(r"[0-9]+\.[0-9]{3}")
_INDEX = r"#|index|row|nr?\.?|no\.?|unnamed: 0"


class CellError(Exception):
    """What is wrong with a cell, and the remedy. The table adds the place."""


@dataclass
class Table:
    """Rows of equal width, under recognized columns.

    Attributes
    ----------
    lines, row_word
        The number of each row in its source, and what a row is called there.
    separator
        What split the cells of a text file.
    kind, sample
        What the table as a whole holds, if a sheet's name or the like says so.
    half_open
        Whether bins are known to hold their lower edge and not their upper one.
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

    def place(self, row: int, column: int | None = None) -> str:
        """Say where a row or a cell is."""
        text = f"{self.name}, {self.row_word} {self.lines[row]}"
        if column is None or self.row_word == "bin":
            return text
        name = self.columns[column].name
        return f"{text}, column {column + 1}" + (f" ({numbers.shown(name)[1:-1]})" if name else "")

    def find(self, role: str, kind: str = "") -> int | None:
        """Return the column with this role, for this kind of run or else for any."""
        for wanted in dict.fromkeys((kind, "")):
            found = [
                i
                for i, column in enumerate(self.columns)
                if (column.role, column.kind) == (role, wanted)
            ]
            if len(found) > 1:
                raise InputError(
                    f"{self.name}: columns {found[0] + 1} and {found[1] + 1} both look like the "
                    f"{f'{wanted} {role}'.strip()}. Name the columns in order, with _ for one to skip, as in "
                    + option("columns", "length,blobs,_,gaps")
                )
            if found:
                return found[0]
        return None

    def values(self, column: int, rows: Iterable[int], convert: Callable[[str], T]) -> list[T]:
        """Convert the cells of a column, each distinct text once."""
        known: dict[str, T] = {}
        found = []
        for row in rows:
            text = self.rows[row][column]
            if text not in known:
                try:
                    known[text] = convert(text)
                except CellError as error:
                    cell = numbers.shown(text) if text else "the empty cell"
                    raise InputError(f"{self.place(row, column)}: {cell} {error}") from None
                except numbers.AmbiguousError:
                    raise ambiguous(self.place(row, column), text) from None
            found.append(known[text])
        return found

    def number(self, text: str) -> float:
        """Return the finite number in a cell."""
        if text.isascii() and text.isdigit() and len(text) < 20:
            return float(text)
        value = numbers.parse(numbers.plain(text.partition(" #")[0]), self._decimal)
        if value is None or not math.isfinite(value):
            raise CellError("is not a number; correct it, or put # before a line that is not data")
        return value

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark, if it is given or the table shows it."""
        if self.settings.decimal:
            return self.settings.decimal
        numeric = [
            {row[i] for row in self.rows} - {""}
            for i, c in enumerate(self.columns)
            if c.role in NUMERIC
        ]
        if marks := numbers.decimal_marks(cell for cells in numeric for cell in cells):
            return marks.pop() if len(marks) == 1 else None
        # Grouping marks only the large numbers of a column, whereas a fixed number of places marks them all.
        pointed = [cells for cells in numeric if any("." in cell for cell in cells)]
        if pointed:
            fixed = all(
                len(cells) > 2 and all(map(_THREE_PLACES.fullmatch, cells)) for cells in pointed
            )
            return "." if fixed and self.separator != ";" else None
        grouped = all(any(map(str.isdigit, cells)) for cells in numeric if cells)
        return "." if grouped and self.separator == "," else None

    def labels(self, role: str, rows: list[int], default: str) -> list[str]:
        """Return each row's sample or track."""
        column = self.find(role)
        if column is None:
            return [default] * len(rows)
        spellings: dict[str, str] = {}

        def label(text: str) -> str:
            if not text:
                raise CellError("should hold a name; fill it in on every row")
            name = numbers.composed(text)
            first = spellings.setdefault(
                " ".join(numbers.plain(name).casefold().rstrip(".").split()), name
            )
            if first != name:
                raise CellError(
                    f"is almost {numbers.shown(first)}; spell one {role} one way, or two more differently"
                )
            return name

        return self.values(column, rows, label)

    def unknown(self) -> list[int]:
        """Return the columns that hold something and have no role, apart from an index."""
        return [
            i
            for i, column in enumerate(self.columns)
            if not column.role
            and not (i < 2 and re.fullmatch(_INDEX, column.name or "#" * (i == 0), re.IGNORECASE))
            and any(row[i] for row in self.rows)
        ]

    def note_unknown(self) -> None:
        """Say which columns were left out: one may be a misspelt ``gaps``, or tell samples apart."""
        if left_out := [
            numbers.shown(self.columns[i].name) if self.columns[i].name else str(i + 1)
            for i in self.unknown()
        ]:
            self.settings.note(
                f"{self.name}: not used: column {', '.join(left_out[:10])}. "
                "To use a column, give it a role with columns= (--columns)."
            )
