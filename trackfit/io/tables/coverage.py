"""What the further columns of a table of intervals say about which stretches are covered.

A bedGraph has a value for each row, and a row of BED may consist of blocks. Those are followed.
A strand, a score or a count cannot be, and gets a note.
"""

import re

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.data import units
from trackfit.io import numbers
from trackfit.io.steps import Step
from trackfit.io.tables.columns import SKIP
from trackfit.io.tables.positions import Intervals, unit_of
from trackfit.io.tables.table import CellError, Table

_GRAPH_VALUE = 3  # the column of a bedGraph that follows the chromosome, the start and the end
_NO_VALUE = ("", ".")
_BLOCK_LIST = re.compile(r"[0-9]{1,18}(?: *, *[0-9]{1,18})*,?")


def settle_base_pairs(table: Table, step: Step) -> None:
    """Give the positions of a BED file their unit, which its header does not state."""
    columns = table.with_role("start", "end")
    if unit_of(table) or not columns:
        return
    names = [table.columns[column].name.lower() for column in columns]
    if not table.format and not any(name.startswith("chrom") for name in names):
        tracks = [table.columns[column].name.lower() for column in table.with_role("track")]
        is_genome = any(name.startswith(("chr", "contig")) for name in tracks)
        are_whole = all(row[column].isdigit() for row in table.rows for column in columns)
        if not (is_genome and are_whole and units.convertible(step.unit, "bp")):
            return
        table.settings.note(
            "The positions on the chromosomes have no unit, and are taken to be in base pairs."
        )
    for column in columns:
        table.columns[column] = table.columns[column]._replace(unit="bp")


def covered(table: Table, rows: Intervals) -> Intervals:
    """Return the stretches that the rows of a table cover."""
    if _is_graph(table, rows):
        return _where_not_zero(table, rows)
    _note_unused_columns(table)
    sizes = _column_named(table, "blockSizes")
    starts = _column_named(table, "blockStarts", "chromStarts")
    if sizes is None or starts is None:
        return rows
    return _blocks(table, rows, sizes, starts)


def _column_named(table: Table, *names: str) -> int | None:
    """Return the column with one of these names, unless it is empty."""
    wanted = [name.lower() for name in names]
    for index, column in enumerate(table.columns):
        if column.name.lower() in wanted and any(row[index] for row in table.rows):
            return index
    return None


def _mark_as_used(table: Table, *columns: int) -> None:
    for column in columns:
        table.columns[column] = table.columns[column]._replace(role=SKIP)


def _is_graph(table: Table, rows: Intervals) -> bool:
    """Tell a bedGraph, which may be unmarked, from BED whose fourth column numbers the rows."""
    has_value = len(table.columns) > _GRAPH_VALUE
    if not has_value or table.columns[_GRAPH_VALUE].role not in ("", SKIP, "count"):
        return False
    if table.format == "bedGraph":
        return True
    if unit_of(table) != "bp" or any(any(row[_GRAPH_VALUE + 1 :]) for row in table.rows):
        return False
    values = {numbers.parse(row[_GRAPH_VALUE], ".") for row in table.rows}
    if None in values or 0 not in values:
        return False
    same_track = rows.track[1:] == rows.track[:-1]
    adjoin = rows.start[1:] == rows.end[:-1]
    if same_track.any() and adjoin[same_track].all():
        return True
    table.settings.note(
        f"{table.name}: rows with 0 in column 4 count as covered. If the file is a bedGraph, "
        "put the line 'track type=bedGraph' at its top."
    )
    return False


def _where_not_zero(table: Table, rows: Intervals) -> Intervals:
    def value(text: str) -> float:
        number = table.number(text)
        if number < 0:
            raise CellError("is not a coverage; keep only the covered rows, as a BED file")
        return number

    is_covered = np.array(table.values(_GRAPH_VALUE, range(len(table.rows)), value)) > 0
    _mark_as_used(table, _GRAPH_VALUE)
    table.settings.note(
        f"{table.name} is read as a bedGraph: a value above 0 is covered, and all else is blank."
    )
    track = rows.track[is_covered]
    start = rows.start[is_covered]
    end = rows.end[is_covered]
    # Adjoining rows are one stretch, which must not break where they meet at a cell's centre.
    begins = np.ones(len(track), bool)
    begins[1:] = (track[1:] != track[:-1]) | (start[1:] != end[:-1])
    ends = np.roll(begins, -1)
    return Intervals(rows.names, track[begins], start[begins], end[ends])


def _blocks(table: Table, rows: Intervals, size_column: int, start_column: int) -> Intervals:
    """Replace each row by its blocks, whose starts count from that of the row."""
    every_row = range(len(table.rows))
    all_sizes = table.values(size_column, every_row, _block_list)
    all_starts = table.values(start_column, every_row, _block_list)
    pieces = []
    for row, (sizes, offsets) in enumerate(zip(all_sizes, all_starts, strict=True)):
        extent = rows.end[row] - rows.start[row]
        if not sizes and not offsets:
            pieces.append((rows.track[row], rows.start[row], rows.end[row]))
            continue
        if len(sizes) != len(offsets) or max(np.add(offsets, sizes)) > extent:
            raise InputError(
                f"{table.place(row)}: the blocks in columns {size_column + 1} and "
                f"{start_column + 1} do not fit the interval. If these columns hold something "
                "else, keep only the first six"
            )
        for size, offset in zip(sizes, offsets, strict=True):
            start = rows.start[row] + offset
            pieces.append((rows.track[row], start, start + size))
    _mark_as_used(table, size_column, start_column)
    if len(pieces) > len(table.rows):
        table.settings.note(
            f"{table.name}: only the {counted(len(pieces), 'block')} of its rows are covered, and "
            "not what lies between them. To cover whole rows, keep only the first six columns."
        )
    track, start, end = map(np.array, zip(*pieces, strict=True))
    return Intervals(rows.names, track, start, end)


def _block_list(text: str) -> list[int]:
    if text in _NO_VALUE:
        return []
    if not _BLOCK_LIST.fullmatch(text):
        raise CellError(
            "is not a list of blocks; if the column holds something else, keep only the first six"
        )
    return [int(number) for number in text.rstrip(",").split(",")]


def _note_unused_columns(table: Table) -> None:
    """Note the columns by which the user may expect some rows to be left out, or others added."""
    strand = _column_named(table, "strand")
    if strand is not None:
        strands = {row[strand] for row in table.rows} - set(_NO_VALUE)
        if not strands <= {"+", "-"}:
            table.settings.note(
                f"{table.name}: column {strand + 1} is not a strand, so this is not plain BED. "
                "Only the first start and end of each row are used."
            )
        elif len(strands) > 1:
            table.settings.note(
                f"{table.name} has intervals on both strands, which are scanned as one track."
            )
    for column in [_column_named(table, "score"), *table.with_role("count")]:
        if column is None:
            continue
        values = {numbers.parse(row[column], ".") for row in table.rows}
        if 0 in values and len(values) > 1:  # a column of zeros only fills the place
            name = numbers.shown(table.columns[column].name)
            table.settings.note(f"{table.name}: rows whose {name} is 0 count as covered too.")
