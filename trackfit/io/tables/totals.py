"""Rows of totals, which are checked against the rows above them and then dropped."""

import math
from collections import Counter

from trackfit.base.errors import InputError
from trackfit.io import numbers
from trackfit.io.tables.columns import KINDS, words
from trackfit.io.tables.table import CellError, Table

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
        *above, last = (numbers.parse(table.rows[row][column], ".") or 0.0 for row in rows)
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
    except (CellError, numbers.AmbiguousError):
        return None


def _wrong_total(table: Table, row: int, column: int, value: float, expected: int) -> InputError:
    place = table.place(row, column)
    mismatch = f"{value:.15g}, but the rows above add up to {expected}"
    if any(map(is_total, table.rows[row])):
        return InputError(
            f"{place}: the total is {mismatch}. "
            "Look for a lost or mistyped row, or remove the total"
        )
    return InputError(f"{place}: a row without a length holds {mismatch}. Give its length")
