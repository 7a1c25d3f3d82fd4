"""Which rows of a table hold blobs, and which hold gaps."""

from trackfit.base.errors import InputError
from trackfit.io import numbers
from trackfit.io.options import option
from trackfit.io.tables.columns import KINDS
from trackfit.io.tables.table import CellError, Table

_KIND_OF_CELL = {
    **KINDS,
    "b": "blob",
    "g": "gap",
    "?": "unreadable",
    "unreadable": "unreadable",
    "masked": "unreadable",
}


def kind_of_cell(text: str) -> str:
    """Return "blob", "gap" or "unreadable" for a cell of the column ``kind``."""
    word = numbers.plain(text).lower().rstrip(".")
    if word not in _KIND_OF_CELL:
        raise CellError(
            "is not a kind of run; write blob or gap, or put # before a line that is not data"
        )
    return _KIND_OF_CELL[word]


def rows_by_kind(table: Table, rows: list[int], wanted: str) -> dict[str, list[int]]:
    """Sort rows into those that hold blobs and those that hold gaps. A row may hold both.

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
    for row, kind in zip(rows, table.values(column, rows, kind_of_cell), strict=True):
        if kind == "unreadable":
            raise InputError(
                f"{table.place(row, column)}: an unreadable stretch needs the runs in order; "
                "add a column track"
            )
        found[kind].append(row)
    return found


def _kind_of_whole_table(table: Table, wanted: str) -> str:
    if wanted:
        return table.kind or wanted
    if not table.kind:
        raise InputError(
            f"{table.name} does not say which runs are blobs and which are gaps. Name the columns, "
            f"as in {option('columns', 'length,blobs,gaps')}, "
            "or give it as blobs= (--blobs) or gaps= (--gaps)"
        )
    if table.row_word == "line":
        table.settings.note(
            f"{table.place(0)} and on: taken as {table.kind}s, as the title above says."
        )
    return table.kind
