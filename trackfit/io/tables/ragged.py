"""Rows that are wider or narrower than their header."""

from trackfit.base.errors import InputError
from trackfit.io.options import option
from trackfit.io.tables.columns import KINDS, SKIP, Column
from trackfit.io.tables.table import Table

_FEWEST_INDEXED_ROWS = 3  # fewer could look numbered by chance


def square(table: Table) -> None:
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
    # The next column must show that it is the header's first, by holding kinds or 1, 2, 3...
    following = [row[1] for row in table.rows]
    holds_kinds = all(cell.lower() in KINDS for cell in following)
    return holds_kinds or all(cell == str(number) for number, cell in enumerate(following, 1))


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
        raise InputError(
            f"{table.place(index)} has {len(row)} cells, but the header has {width}. Write 0 for "
            "no runs, quote numbers that hold the separator, put # before a line that is not data, "
            f"or name every column with {option('columns', '_,length,blobs,gaps')}"
        )
    if stops_short and table.row_word == "line":
        table.settings.note(
            f"{table.place(index)} stops short; its missing cells are taken as empty.", "short rows"
        )
