"""The bin and the count that each row of a table gives for one kind of run."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from trackfit.base.errors import InputError
from trackfit.data.bins import MAX_COUNT, Span
from trackfit.io import numbers
from trackfit.io.options import option
from trackfit.io.steps import Step
from trackfit.io.tables import scaling
from trackfit.io.tables.lengths import Ruler, is_interval
from trackfit.io.tables.naming import Naming
from trackfit.io.tables.table import CellError, Table

UNRECORDED = "?"  # in place of a count

_EMPTY_CELLS = ("", "-", "–", "—")
_LARGE_BESIDE_ZERO = 50  # counts seldom jump from none to so many
_FEWEST_RUNS_TO_JUDGE = 3  # that two lengths differ says nothing


class BinnedRows(NamedTuple):
    """Rows with their bins and counts. The count of an empty cell is None.

    ``may_repeat`` is true where the rows are single runs, or a histogram for each track.
    ``unrecorded`` are the rows with ``?`` for a count. ``has_edges`` is true for a histogram that
    gives its bins by their edges, and so does not leave out the empty ones at its start.
    """

    rows: list[int]
    spans: list[Span]
    counts: Sequence[int | None]
    may_repeat: bool
    unrecorded: set[int]
    has_edges: bool


def binned_rows(table: Table, rows: list[int], kind: str, step: Step) -> BinnedRows:
    """Read one kind of run from these rows. Without a column of counts, a row is one run."""
    length = table.find("length", kind)
    low = table.find("low", kind)
    high = table.find("high", kind)
    count = table.find("count", kind)
    ruler = Ruler(table, step)

    key: int | None  # the column that says which bin a row is
    if low is not None and high is not None and _are_edges(table, rows, low, high, length):
        key = low
        rows = _filled_rows(table, rows, key, count)
        spans = ruler.from_edges(low, high, rows)
        has_edges = True
    elif length is not None:
        key = length
        rows = _filled_rows(table, rows, key, count)
        spans = ruler.from_labels(length, rows)
        has_edges = any(is_interval(table.rows[row][length]) for row in rows[:1])
    else:
        key = None
        spans = _implied_spans(table, rows)
        has_edges = False

    counts: Sequence[int | None]
    if count is None:
        counts = [1] * len(rows)
        unrecorded = set()
        _check_one_length(table, length)
        _check_single_runs(table, spans)
    else:
        scaling.check_name(table, count)
        counts = _counts(table, count, rows)
        unrecorded = {row for row in rows if table.rows[row][count] == UNRECORDED}
        scaling.check_counts(table, count, rows, counts)
    if key is not None:
        occupied = (span for span, runs in zip(spans, counts, strict=True) if runs)
        ruler.check_scale(occupied, key)

    per_track = count is not None and table.find("track") is not None
    if per_track:
        table.settings.note(
            f"{table.name} is taken as a histogram for each track, and their counts are added up."
        )
    may_repeat = count is None or per_track
    return BinnedRows(rows, spans, counts, may_repeat, unrecorded, has_edges and count is not None)


def _are_edges(table: Table, rows: list[int], low: int, high: int, length: int | None) -> bool:
    """Tell the edges of bins, which enclose any lengths, from limits on the counts or the like."""
    if length is None:
        return True
    for row in rows:
        cells = table.rows[row]
        lower = numbers.parse(cells[low], ".")
        centre = numbers.parse(cells[length], ".")
        upper = numbers.parse(cells[high], ".")
        if lower is None or centre is None or upper is None:
            continue
        if not lower <= centre <= upper:
            return False
    return True


def _filled_rows(table: Table, rows: list[int], key: int, count: int | None) -> list[int]:
    """Drop the rows below the end of a list: blobs and gaps side by side end on different rows."""
    if not table.columns[key].kind:
        return rows
    if count is None:
        return [row for row in rows if table.rows[row][key]]
    return [row for row in rows if table.rows[row][key] or table.rows[row][count]]


def _implied_spans(table: Table, rows: list[int]) -> list[Span]:
    """Number the rows of a table without lengths, if the caller has said that it holds counts."""
    confirmed = Naming(table.settings.columns).ordered
    if not confirmed or table.find("kind") is not None or table.find("sample") is not None:
        raise _no_lengths(table)
    lines_spanned = table.lines[rows[-1]] - table.lines[rows[0]] + 1
    if lines_spanned > len(rows):
        raise InputError(
            f"{table.name} has no lengths and skips a line; write 0 for a length without runs"
        )
    table.settings.note(
        f"{table.name} has no lengths; its rows are taken as lengths 1, 2, 3 and so on."
    )
    return [Span(length, length) for length in range(1, len(rows) + 1)]


def _no_lengths(table: Table) -> InputError:
    names = [f"{column.kind}s" if column.kind else column.role or "_" for column in table.columns]
    return InputError(
        f"{table.name} has no column named length. Name one, as in "
        f"{option('columns', 'length,blobs,gaps')}. If the rows are counts for lengths 1, 2, 3 and "
        f"so on, confirm it with {option('columns', ','.join(names))}; if they are single runs, "
        "name the columns blob_length and gap_length"
    )


def _counts(table: Table, column: int, rows: list[int]) -> list[int | None]:
    def count(text: str) -> int | None:
        if text in _EMPTY_CELLS or text == UNRECORDED:
            return None
        value = table.number(text)
        if not 0 <= value <= MAX_COUNT:
            raise CellError(f"is not a count; give the number of runs, from 0 to {MAX_COUNT:.0e}")
        if not value.is_integer():
            raise CellError(
                "is not a whole number, so these look like frequencies or weights, not counts. "
                "The errors of a fit rest on how many runs were seen: give the raw counts"
            )
        return int(value)

    counts = table.values(column, rows, count)
    _note_doubtful_empty(table, column, rows, counts)
    return counts


def _note_doubtful_empty(
    table: Table, column: int, rows: list[int], counts: Sequence[int | None]
) -> None:
    """Note an empty cell that may mean "not known", or whose count may have been lost."""
    is_unusual = 0 in counts or not any(counts) or table.is_axis
    for row, following in zip(rows, [*counts[1:], None], strict=True):
        stands_out = (following or 0) >= _LARGE_BESIDE_ZERO
        if table.rows[row][column] in _EMPTY_CELLS and (is_unusual or stands_out):
            topic = table.columns[column].name
            table.settings.note(f"{table.place(row, column)} is empty, and is taken as 0.", topic)
            return


def _check_one_length(table: Table, length: int | None) -> None:
    """Refuse a column such as "blobs [cells]" beside one of lengths, where it may hold counts."""
    if length is not None and table.find("length") not in (None, length):
        raise InputError(
            f"{table.name}: {numbers.shown(table.columns[length].name)} has the unit of a length, "
            "but so has another column. If it holds counts, name the columns, as in "
            f"{option('columns', 'length,blobs,gaps')}"
        )


def _check_single_runs(table: Table, spans: Sequence[Span]) -> None:
    """Catch a histogram that has lost its counts: unlike single runs, it never repeats a length."""
    if len(spans) < _FEWEST_RUNS_TO_JUDGE or len(set(spans)) < len(spans):
        return
    for column in table.unknown():
        if numbers.is_number(table.rows[0][column]):
            raise InputError(
                f"{table.name}: no length repeats and no column is named count. If column "
                f"{column + 1} holds the counts, say so, as in "
                f"{option('columns', 'kind,length,count')}; if a row is one run, name that column _"
            )
    if all(span.first < following.first for span, following in pairwise(spans)):
        table.settings.note(
            f"{table.name} has no counts, so each row is taken as one run; yet no length repeats."
        )
