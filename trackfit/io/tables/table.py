"""A table of text cells that remembers where each cell came from.

Every format except raw scans is first turned into a `Table`, so that one set of checks serves them
all, and every message can name the line and the column. This module also has the steps that come
before the counts are read: dropping the rows of totals, and sorting the rows into blobs and gaps.
`frame_table` makes a table of data in memory.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.data import plausibility, units
from trackfit.data.bins import is_series
from trackfit.io import limits, notation
from trackfit.io.settings import Settings, ambiguous, option
from trackfit.io.tables.columns import (
    IN_CELLS,
    KINDS,
    NUMERIC,
    Column,
    Naming,
    override_names,
    recognize,
    words,
)

if TYPE_CHECKING:
    import pandas as pd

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
        What the table as a whole contains, if a sheet's name or the like says so.
    half_open
        Whether bins are known to include their lower edge and not their upper one.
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
            place += f" ({notation.shortened(name)})"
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
                    cell = notation.shown(text) if text else "the empty cell"
                    raise InputError(f"{self.place(row, column)}: {cell} {error}") from None
                except notation.AmbiguousError:
                    raise ambiguous(self.place(row, column), text) from None
            values.append(converted[text])
        return values

    def number(self, text: str) -> float:
        """Return the finite number in a cell."""
        if text.isascii() and text.isdigit() and len(text) < _SHORT_INTEGER_DIGITS:
            return float(text)
        value = notation.parse(bare(text), self._decimal)
        if value is None or not math.isfinite(value):
            raise CellError("is not a number; correct it, or put # before a line that is not data")
        return value

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark, if it is given or the table shows it."""
        if self.settings.decimal:
            return self.settings.decimal
        columns = [{row[index] for row in self.rows} - {""} for index in self.with_role(*NUMERIC)]
        if marks := notation.decimal_marks(cell for cells in columns for cell in cells):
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
                raise CellError("should contain a name; fill it in on every row")
            name = notation.composed(text)
            first = first_spellings.setdefault(notation.loosely_spelt(name), name)
            if first != name:
                raise CellError(
                    f"is almost {notation.shown(first)}; "
                    f"spell one {role} one way, or two more differently"
                )
            return name

        return self.values(column, rows, label)

    def skipping(self, role: str) -> str:
        """Name the option that leaves out the column with this role."""
        return option("columns", f"_={self.columns[self.with_role(role)[0]].name}")

    def unknown(self) -> list[int]:
        """Return the columns that contain something and have no role, apart from an index."""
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
        """Say which columns were left out: one may be a misspelt ``gaps``, or name the samples."""
        left_out = []
        for index in self.unknown()[:_MOST_COLUMNS_LISTED]:
            name = self.columns[index].name
            left_out.append(notation.shown(name) if name else str(index + 1))
        if left_out:
            self.settings.note(
                f"{self.name}: not used: column {', '.join(left_out)}. "
                "To use a column, give it a role with columns= (--columns)."
            )


def bare(cell: str) -> str:
    """Return a cell in plain characters, without a comment that follows it."""
    value, _, _comment = cell.partition(" #")
    return notation.plain(value)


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


def drop_remarks(table: Table) -> None:
    """Clear the "units" of lengths and positions that are only remarks, as in "length (by eye)"."""
    steps = [step for step in (table.settings.given_step, table.settings.file_step) if step]
    for index in table.with_role(*NUMERIC - {"count"}):
        column = table.columns[index]
        if column.unit and _is_remark(column.unit, {step.unit for step in steps}):
            table.columns[index] = column._replace(unit="")
            table.settings.note(
                f"{table.name}: {notation.shown(column.unit)} in {notation.shown(column.name)} is "
                "taken as a remark, and not as a unit.",
                f"remark {column.unit}",
            )


def _is_remark(text: str, units_of_h: set[str]) -> bool:
    words = text.split()
    if text in units_of_h or text in IN_CELLS or not all(map(str.isalpha, words)):
        return False
    if any(units.is_length_or_time(word) for word in words if word != "in" or len(words) == 1):
        return False
    may_be_the_unit_of_h = len(words) == 1 and units_of_h == {""}
    return not may_be_the_unit_of_h


# Rows of totals

_TOTAL_WORDS = {
    *("total", "totals", "subtotal", "sum", "all"),
    *("summe", "gesamt", "totale", "somme", "итого", "всего", "合計", "σ"),
}
_LABEL_WORDS = {*_TOTAL_WORDS, *KINDS, "grand", "of", "runs", "count", "counts"}
_LONGEST_LABEL = 29  # characters; longer text is a remark, and is not taken apart

_FEWEST_ROWS_FOR_BARE_SUM = 11  # in a shorter table, the last row could be the sum by chance
_SUM_ROUNDING = 1e-12  # relative; physical lengths add up only to the rounding of floats


def is_total(text: str) -> bool:
    """Tell whether a cell labels a row of totals."""
    if len(text) > _LONGEST_LABEL:
        return False
    found = set(words(text))
    return bool(found & _TOTAL_WORDS) and found <= _LABEL_WORDS


def without_totals(table: Table) -> list[int]:
    """Return the rows that are not totals. A wrong total shows a lost or mistyped row."""
    totals = _total_rows(table)
    kept = [index for index in range(len(table.rows)) if index not in totals]
    if _ends_in_bare_sum(table, kept):
        last = kept.pop()
        table.settings.note(
            f"{table.place(last)} is the sum of the rows above, and is left out as their total."
        )
    if totals:
        for column in table.with_role("count"):
            _check_totals(table, column, totals)
    return kept


def _length_columns(table: Table) -> list[int]:
    """Return the columns of lengths, or failing those the columns of kinds."""
    return table.with_role("length", "low") or table.with_role("kind")


def _total_rows(table: Table) -> set[int]:
    """Return the rows that are labelled as totals, or that have counts and no length."""
    keys = table.with_role("length", "low", "kind")
    label_columns = list(keys)
    if not keys or not table.columns[0].role:
        label_columns.append(0)  # pandas puts the label in the index
    texts = {row[column] for row in table.rows for column in label_columns}
    labels = set(filter(is_total, texts))
    lengths = _length_columns(table)
    has_counts = "count" in table.roles()

    totals = set()
    for index, row in enumerate(table.rows):
        if labels and any(row[column] in labels for column in label_columns):
            totals.add(index)
        elif not all(row[column] for column in keys):
            lacks_length = not any(row[column] for column in lengths)
            if any(map(is_total, row)) or (has_counts and lacks_length):
                totals.add(index)
    return totals


def _ends_in_bare_sum(table: Table, rows: list[int]) -> bool:
    """Tell whether the last row adds up every column, the lengths too, as a spreadsheet may."""
    counts = table.with_role("count")
    if not counts or len(rows) < _FEWEST_ROWS_FOR_BARE_SUM:
        return False
    for column in _length_columns(table) + counts:
        *above, last = (notation.parse(table.rows[row][column], ".") or 0.0 for row in rows)
        if not (last > 0 and math.isclose(sum(above), last, rel_tol=_SUM_ROUNDING)):
            return False
    return True


def _check_totals(table: Table, column: int, totals: set[int]) -> None:
    """Refuse a total that is not that of all rows, of the latest ones, or of its kind or sample."""
    group_columns = table.with_role("kind", "sample")
    grand_total = 0
    since_last_total = 0
    by_group: Counter[tuple[int, str]] = Counter()
    for index, row in enumerate(table.rows):
        value = _number_or_none(table, row[column])
        groups = [(group, row[group]) for group in group_columns]
        if index in totals:
            sums = [grand_total, since_last_total, *(by_group[group] for group in groups)]
            if value and value not in sums:
                raise _wrong_total(table, index, column, value, since_last_total)
            since_last_total = 0
        elif value is None or not value.is_integer():
            return  # the cell itself will be refused
        else:
            grand_total += int(value)
            since_last_total += int(value)
            for group in groups:
                by_group[group] += int(value)


def _number_or_none(table: Table, text: str) -> float | None:
    if not text.strip("-–—"):
        return 0.0
    try:
        return table.number(text)
    except (CellError, notation.AmbiguousError):
        return None


def _wrong_total(table: Table, row: int, column: int, value: float, expected: int) -> InputError:
    place = table.place(row, column)
    mismatch = f"{value:.15g}, but the rows above add up to {expected}"
    if any(map(is_total, table.rows[row])):
        return InputError(
            f"{place}: the total is {mismatch}. "
            "Look for a lost or mistyped row, or remove the total"
        )
    return InputError(f"{place}: a row without a length has {mismatch}. Give its length")


# Rows of blobs and rows of gaps

_KIND_OF_CELL = {
    **KINDS,
    "b": "blob",
    "g": "gap",
    "?": "unreadable",
    "unreadable": "unreadable",
    "masked": "unreadable",
}


def kinds_of_rows(table: Table, column: int, rows: Iterable[int]) -> list[str]:
    """Return "blob", "gap" or "unreadable" for each cell of the column ``kind``."""
    named = Naming(table.settings.columns).renamed
    known = _KIND_OF_CELL | {word: own.kind for word, own in named.items() if own.kind}

    def kind(text: str) -> str:
        word = notation.plain(text).lower().rstrip(".")
        if word not in known:
            raise CellError(
                "is not a kind of run; write blob or gap, name your own words as in "
                f"{option('columns', 'blobs=1,gaps=0')}, or put # before a line that is not data"
            )
        return known[word]

    return table.values(column, rows, kind)


def rows_by_kind(table: Table, rows: list[int], wanted: str) -> dict[str, list[int]]:
    """Sort rows into those that contain blobs and those that contain gaps. A row may contain both.

    The kind comes from a column ``kind``, from the names of the columns, from the table's title, or
    from the caller, in that order. If one kind is ``wanted``, the other is left out.
    """
    kind_column = table.find("kind")
    named = sorted({column.kind for column in table.columns if column.kind})
    if named and kind_column is not None:
        raise InputError(
            f"{table.name} has both a column kind and a column for {named[0]}s; keep one layout"
        )
    if kind_column is not None:
        found = _sort_by_column(table, kind_column, rows)
    elif named:
        found = dict.fromkeys(named, rows)
    else:
        found = {_kind_of_whole_table(table, wanted): rows}
    return {kind: own for kind, own in found.items() if own and wanted in ("", kind)}


def _sort_by_column(table: Table, column: int, rows: list[int]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {"blob": [], "gap": []}
    for row, kind in zip(rows, kinds_of_rows(table, column, rows), strict=True):
        if kind == "unreadable":
            raise InputError(
                f"{table.place(row, column)}: an unreadable stretch needs the runs in order; "
                "add a column track"
            )
        found[kind].append(row)
    return found


def _kind_of_whole_table(table: Table, wanted: str) -> str:
    counts = "".join(table.columns[column].name for column in table.with_role("count"))
    if named := Naming(table.settings.columns).renamed.get(counts.lower()):
        table.kind = named.kind or table.kind
    if wanted:
        return table.kind or wanted
    if not table.kind:
        remedy = "Give it as blobs= (--blobs) or gaps= (--gaps)"
        if table.row_word != "bin":
            remedy += f", or name the columns, as in {option('columns', 'length,blobs,gaps')}"
        elif counts:
            remedy += f", or name its kind, as in {option('columns', f'gaps={counts}')}"
        raise InputError(
            f"{table.name} does not say which runs are blobs and which are gaps. {remedy}"
        )
    if table.row_word == "line":
        table.settings.note(
            f"{table.place(0)} and on: taken as {table.kind}s, as the title above says."
        )
    return table.kind


# Frames, Series and mappings of columns


def frame_table(
    data: "pd.DataFrame | pd.Series | Mapping[str, ArrayLike]", name: str, settings: Settings
) -> Table:
    """Return data in memory as a table, whose first columns are the levels of the index.

    A Series contains counts by length, unless its name says otherwise.
    """
    import pandas as pd

    frame = as_frame(data, name)
    if is_series(data) and settings.columns is None:
        _note_uncounted(data, name, settings)
    limits.check(name, len(frame), limits.TABLE_LINES, "rows", "count the runs first")
    remedy = "keep only the columns that are needed"
    limits.check(name, frame.size, limits.TABLE_CELLS, "cells", remedy)
    if frame.empty:
        raise InputError(f"{name} is empty; give at least one row")

    table = Table(name, _columns(frame, name, settings), settings, row_word="row")
    levels = frame.index.nlevels
    for k, (_, values) in enumerate((data if isinstance(data, Mapping) else frame).items(), levels):
        if not table.columns[k].unit:
            table.columns[k] = table.columns[k]._replace(unit=_unit_of(values))
    index_cells = [_as_text(frame.index.get_level_values(level)) for level in range(levels)]
    data_cells = [_as_text(pd.Series(_keeping_unit(values))) for _, values in frame.items()]
    for number, row in enumerate(zip(*index_cells, *data_cells, strict=True), 1):
        if any(row[levels:]):
            table.rows.append(list(row))
            table.lines.append(number)
    if not table.rows:
        raise InputError(f"{name} contains only missing values; give at least one row")
    return table


def _note_uncounted(series: Any, name: str, settings: Settings) -> None:
    """Note a Series that is about to be read as counts, and looks like lengths."""
    is_read_as_lengths = recognize(str(series.name)).role == "length"
    if not is_read_as_lengths and plausibility.series_looks_like_lengths(series):
        settings.note(
            f"The values of {name} are taken as counts by length, but look like the lengths of "
            "single runs. If they are, count them first, with value_counts()."
        )


def as_frame(data: object, name: str) -> "pd.DataFrame":
    """Return a frame, a Series or a dict of columns as a frame."""
    import pandas as pd

    if isinstance(data, pd.Series):
        has_role = recognize(str(data.name)).role
        return data.to_frame(data.name if has_role else "count")
    if not isinstance(data, Mapping):
        return data
    try:
        return pd.DataFrame({label: _keeping_unit(values) for label, values in data.items()})
    except (TypeError, ValueError):
        raise InputError(
            f"{name}: the columns are not lists of one length; give a value for every row"
        ) from None


def _unit_of(values: Any) -> str:
    return units.canonical(checks.split_unit(values)[1])


def _keeping_unit(values: Any) -> Any:
    """Write a column of quantities as text with their unit, which a frame would drop."""
    numbers, unit = checks.split_unit(values)
    if not unit:
        return values
    return [f"{notation.as_text(x)} {units.canonical(unit)}" for x in np.ravel(numbers).tolist()]


def _columns(frame: "pd.DataFrame", name: str, settings: Settings) -> list[Column]:
    """Return the columns of the index and the data. The caller may name both, or the data only."""
    own_names = [_label_as_text(label) for label in [*frame.index.names, *frame.columns]]
    naming = Naming(settings.columns)
    columns = naming.header(own_names)
    if not naming.ordered or naming.unit:
        return columns
    if len(naming.ordered) not in (len(frame.columns), len(own_names)):
        raise InputError(
            f"{name} has {len(frame.columns)} columns, "
            f"but columns= names {len(naming.ordered)}; name each"
        )
    unnamed = len(own_names) - len(naming.ordered)
    return columns[:unnamed] + override_names(naming.ordered, own_names[unnamed:], name, settings)


def _label_as_text(label: Hashable) -> str:
    if isinstance(label, tuple):  # of a MultiIndex
        return " ".join(map(str, label)).strip()
    return notation.as_text(label)


def _as_text(values: "pd.Series | pd.Index") -> list[str]:
    return [
        "" if missing else notation.as_text(value)
        for value, missing in zip(values.tolist(), values.isna(), strict=True)
    ]
