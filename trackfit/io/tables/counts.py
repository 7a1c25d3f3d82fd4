"""Tables of counts, and lists of single runs, to histograms.

`histograms` is the entry point. It reads a bin and a count from each row, and collects them by
sample and by kind of run.

The values must be raw counts. The likelihood takes its errors from them, so counts that were
multiplied by 100 would give errors ten times too small. Scaled or weighted values can be whole
numbers too, but three things reveal them: the column's name, stated errors that differ from the
square root of the count, and a factor that is common to all counts.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.data import Histograms, plausibility
from trackfit.data.bins import MAX_COUNT, MAX_RUN, Span, span_label, too_long
from trackfit.io import limits, notation
from trackfit.io.notation import without_latex
from trackfit.io.settings import Settings, Step, option
from trackfit.io.tables.columns import Naming, kind_in, words
from trackfit.io.tables.lengths import CellConverter, is_interval, physical_unit
from trackfit.io.tables.table import CellError, Table, bare, rows_by_kind, without_totals

UNRECORDED = "?"  # in place of a count


# The bins of one histogram, with the row that each came from

# Bins that go on to so many times the longest run are taken to have lost none beyond their end.
_AMPLE_AXIS = 2


class _BinCounts:
    """The counts of one kind of run in one sample."""

    def __init__(self) -> None:
        self.counts: Counter[Span] = Counter()
        self._origins: dict[Span, tuple[Table, int]] = {}
        self._unrecorded: set[Span] = set()
        self._on_axis: set[Span] = set()
        self._axis_may_end_early = False

    def add_unrecorded(self, span: Span) -> None:
        """Mark a bin whose runs were not counted."""
        if span.last is None or span.last >= 1:
            self._unrecorded.add(Span(max(span.first, 1), span.last))

    def add_to_axis(self, span: Span, may_end_early: bool) -> None:
        """Mark a bin of an axis, below which no run was counted, and perhaps none above."""
        self._on_axis.add(span)
        self._axis_may_end_early |= may_end_early

    def add(self, span: Span, count: int, table: Table, row: int, may_repeat: bool) -> None:
        """Add the count of a row to its bin."""
        first, last = span
        if first < 1:
            first = 1
            span = Span(first, last)
        if last is not None and last < first:
            if count:
                raise InputError(
                    f"{table.place(row)}: {count} runs in a bin that covers no length of 1 cell or "
                    "more. Number the lengths from 1; if they are physical, give their unit, as in "
                    + option("columns", "length[mm]")
                )
            return
        longest = first if last is None else last
        if count and longest > MAX_RUN:
            raise too_long(table.place(row), longest)
        if span not in self._origins:
            self._origins[span] = (table, row)
        elif not may_repeat:
            raise InputError(
                f"{table.place(row)} repeats the length of {self._place(span)}. Give each length "
                "one row, or tell different samples apart in a column named sample"
            )
        self.counts[span] += count

    def bins_needed(self) -> int:
        """Return the size of the histogram, which also contains every empty bin below its last."""
        return min(max((span.first for span in self.counts), default=0), MAX_RUN)

    def by_label(self) -> dict[str, int | None]:
        """Return the counts by label, such as "3-5" or "6+", and None for what was not recorded.

        An empty bin that overlaps another, as in a table of both kinds, is dropped.
        """
        kept: list[Span] = []
        for span in sorted(self.counts, key=self._shortest_and_occupied_first):
            if not kept or not _reaches(kept[-1], span.first):
                kept.append(span)
            elif not self.counts[span]:
                continue
            elif not self.counts[kept[-1]]:
                kept[-1] = span
            else:
                raise InputError(
                    f"{self._place(span)}: the bin overlaps that of {self._place(kept[-1])}. "
                    "A bin such as 3-5 includes both its ends; give each length one bin"
                )
        counts: dict[str, int | None] = {span_label(*span): self.counts[span] for span in kept}
        for span in [*self._unrecorded, *self._beyond_the_axis()]:
            if span in self.counts:
                raise InputError(f"{self._place(span)}: another row has ? for it; keep one")
            counts[span_label(*span)] = None
        return counts

    def _beyond_the_axis(self) -> list[Span]:
        """Return the lengths below the first bin, and those above the last if it ends too soon."""
        occupied = [span for span, count in self.counts.items() if count]
        if not self._on_axis or not occupied:
            return []
        bins = [*self._on_axis, *self.counts, *self._unrecorded]
        beyond = []
        shortest = min(span.first for span in bins)
        if shortest > 1:
            beyond.append(Span(1, shortest - 1))
        ends = [span.last for span in bins if span.last is not None]
        is_closed = self._axis_may_end_early and len(ends) == len(bins)
        if is_closed and max(ends) < _AMPLE_AXIS * max(span.first for span in occupied):
            beyond.append(Span(max(ends) + 1, None))
        return beyond

    def _shortest_and_occupied_first(self, span: Span) -> tuple[int, bool]:
        return span.first, self.counts[span] == 0

    def _place(self, span: Span) -> str:
        table, row = self._origins[span]
        return table.place(row)


def _reaches(span: Span, length: int) -> bool:
    return span.last is None or span.last >= length


# From tables to histograms

_Samples = dict[str, dict[str, _BinCounts]]  # by sample, and then by kind of run

_NO_SHORT_GAPS = (
    "The shortest gaps are taken to number 0, though they should be the commonest. If they were "
    "not recorded, write ? for their count, or use gap_range (--gap-range). If they were closed, "
    "add a line such as '# close = 2'."
)


class Selection(NamedTuple):
    """A table, and the only kind of run that is wanted from it, if it was given as one."""

    table: Table
    kind: str = ""


def histograms(selections: Sequence[Selection], settings: Settings) -> dict[str, Histograms]:
    """Return the histograms of each sample in these tables."""
    tables = [selection.table for selection in selections]
    dip: Any = settings.dip()
    if dip is not None and not np.array_equal(dip, 0):
        raise InputError(
            f"{tables[0].name} contains histograms, which cannot have a dip; give whole tracks. "
            "If all have one dip, leave it out and multiply g by its cosine"
        )
    step = settings.step(physical_unit(*tables))
    samples: _Samples = defaultdict(lambda: {"blob": _BinCounts(), "gap": _BinCounts()})
    for selection in selections:
        _add_table(selection, step, samples)

    name = tables[0].name
    if len(tables) > 1 and tables[1].name != name:
        name += f" and {tables[1].name}"
    _check_given_kinds(selections, samples)
    _check_paired_samples(selections, samples, name)
    bins = sum(
        bin_counts.bins_needed() for kinds in samples.values() for bin_counts in kinds.values()
    )
    limits.check(name, bins, limits.BINS, "bins")

    track_cells = settings.track_cells()
    notes = settings.notes(samples)
    found = {}
    for sample in list(samples) or [""]:  # without any count, Histograms says what is wrong
        blobs = samples[sample]["blob"].by_label()
        gaps = samples[sample]["gap"].by_label()
        try:
            found[sample] = Histograms(
                blobs,
                gaps,
                h=step.h,
                unit=step.unit,
                track_cells=track_cells,
                notes=notes,
                close=settings.close,
            )
        except InputError as error:
            place = f"{name}, sample {notation.shown(sample)}" if sample else name
            raise InputError(f"{place}: {error}") from None
        if plausibility.lacks_shortest_gaps(found[sample].gaps, settings.close):
            found[sample] = with_note(found[sample], _NO_SHORT_GAPS)
    return found


def with_note(data: Histograms, note: str) -> Histograms:
    """Return the same histograms with one more note."""
    return replace(data, notes=(*data.notes, note))


def _add_table(selection: Selection, step: Step, samples: _Samples) -> None:
    table = selection.table
    _take_index_as_lengths(table)
    rows = without_totals(table)
    if not rows:
        raise InputError(f"{table.name} has no row with a length; fill in the lengths")
    for kind, own_rows in rows_by_kind(table, rows, selection.kind).items():
        binned = _binned_rows(table, own_rows, kind, step)
        names = table.labels("sample", binned.rows, table.sample)
        entries = zip(names, binned.rows, binned.spans, binned.counts, strict=True)
        for sample, row, span, count in entries:
            if count is not None:
                samples[sample][kind].add(span, count, table, row, binned.may_repeat)
            elif row in binned.unrecorded:
                samples[sample][kind].add_unrecorded(span)
            if (table.is_axis or binned.has_edges) and sample in samples:
                samples[sample][kind].add_to_axis(span, may_end_early=table.is_axis)
            limits.check(table.name, len(samples), limits.SAMPLES, "samples")
    table.note_unknown()


def _take_index_as_lengths(table: Table) -> None:
    """Take an unnamed first column for the lengths of counts that have none."""
    roles = table.roles()
    first = table.columns[0]
    if "count" not in roles or roles & {"length", "low", "kind"} or first.name or first.role:
        return
    if any(row[0] == "0" for row in table.rows):  # mere row numbers
        return
    table.columns[0] = first._replace(role="length", unit=Naming(table.settings.columns).unit)
    if table.separator:  # the index of a frame or a Series needs no remark
        table.settings.note(f"{table.name}: the unnamed first column is taken as the length.")


def _check_given_kinds(selections: Sequence[Selection], samples: _Samples) -> None:
    """Refuse a source that was given as the blobs or as the gaps, and contains none."""
    for kind in ("blob", "gap"):
        given = [selection.table for selection in selections if selection.kind == kind]
        if given and not any(kinds[kind].counts.total() for kinds in samples.values()):
            raise InputError(
                f"{given[0].name} is given as the {kind}s (--{kind}s), but contains none; "
                "are the two swapped?"
            )


def _check_paired_samples(selections: Sequence[Selection], samples: _Samples, name: str) -> None:
    """Refuse a sample that only the source of the blobs has, or only that of the gaps."""
    is_pair = {selection.kind for selection in selections} == {"blob", "gap"}
    if not is_pair or len(samples) < 2:
        return
    for sample, kinds in samples.items():
        if not all(bin_counts.counts for bin_counts in kinds.values()):
            raise InputError(
                f"{name}: only one of them has the sample {notation.shown(sample)}; "
                "name the samples alike"
            )


# The bin and the count of each row

_EMPTY_CELLS = ("", "-", "–", "—")
_LARGE_BESIDE_ZERO = 50  # counts seldom jump from none to so many
_FEWEST_RUNS_TO_JUDGE = 3  # that two lengths differ says nothing


class _BinnedRows(NamedTuple):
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


def _binned_rows(table: Table, rows: list[int], kind: str, step: Step) -> _BinnedRows:
    """Read one kind of run from these rows. Without a column of counts, a row is one run."""
    length = table.find("length", kind)
    low = table.find("low", kind)
    high = table.find("high", kind)
    count = table.find("count", kind)
    converter = CellConverter(table, step)

    key: int | None  # the column that says which bin a row is
    if low is not None and high is not None and _are_edges(table, rows, low, high, length):
        key = low
        rows = _filled_rows(table, rows, key, count)
        spans = converter.from_edges(low, high, rows)
        has_edges = True
    elif length is not None:
        key = length
        rows = _filled_rows(table, rows, key, count)
        spans = converter.from_labels(length, rows)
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
        _check_name(table, count)
        counts = _counts(table, count, rows)
        unrecorded = {row for row in rows if table.rows[row][count] == UNRECORDED}
        _check_counts(table, count, rows, counts)
    converter.note_emptied_bins(spans, counts)
    if key is not None:
        occupied = (span for span, runs in zip(spans, counts, strict=True) if runs)
        converter.check_scale(occupied, key)

    per_track = count is not None and table.find("track") is not None
    if per_track:
        table.settings.note(
            f"{table.name} is taken as a histogram for each track, and their counts are added up."
        )
    may_repeat = count is None or per_track
    return _BinnedRows(rows, spans, counts, may_repeat, unrecorded, has_edges and count is not None)


def _are_edges(table: Table, rows: list[int], low: int, high: int, length: int | None) -> bool:
    """Tell the edges of bins, which enclose any lengths, from limits on the counts or the like."""
    if length is None:
        return True
    for row in rows:
        cells = table.rows[row]
        lower = notation.parse(cells[low], ".")
        centre = notation.parse(cells[length], ".")
        upper = notation.parse(cells[high], ".")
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
    """Number the rows of a table without lengths, if the caller says that they are counts."""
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
    _note_suspect_empty(table, column, rows, counts)
    return counts


def _note_suspect_empty(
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
    """Refuse a column such as "blobs [cells]" beside one of lengths, as it may contain counts."""
    if length is not None and table.find("length") not in (None, length):
        raise InputError(
            f"{table.name}: {notation.shown(table.columns[length].name)} has the unit of a length, "
            "but so has another column. If it contains counts, name the columns, as in "
            f"{option('columns', 'length,blobs,gaps')}"
        )


def _check_single_runs(table: Table, spans: Sequence[Span]) -> None:
    """Catch a histogram that has lost its counts: unlike single runs, it never repeats a length."""
    if len(spans) < _FEWEST_RUNS_TO_JUDGE or len(set(spans)) < len(spans):
        return
    for column in table.unknown():
        if notation.is_number(table.rows[0][column]):
            raise InputError(
                f"{table.name}: no length repeats and no column is named count. If column "
                f"{column + 1} contains the counts, say so, as in "
                f"{option('columns', 'kind,length,count')}; if a row is one run, name that column _"
            )
    if all(span.first < following.first for span, following in pairwise(spans)):
        table.settings.note(
            f"{table.name} has no counts, so each row is taken as one run; yet no length repeats."
        )


# Values that are not raw counts

_SCALED_NAME = re.compile(
    r"""
    % | ‰ | \b (?: percent | per[ ]?mille | ppm | thousands | millions ) \b
    | \b (?: arb | arbitrary | a\.[ ]?u | fraction | probability | relative ) \b
    | \b (?: normali[sz]ed | scaled | weighted ) \b
    | (?: × | \bx | \bper ) [ ]* 10 (?: 0+ | \^ ) | 10\^ | \b1e[0-9]
    | (?: / | \bper[ ] ) [ ]* (?: [nuµμmc]?m | track ) \b | m\^-1 | m⁻¹
    | \b d[ ]?N [ ]*/ | \b1 [ ]*/[ ]* N
    """,
    re.IGNORECASE | re.VERBOSE,
)
_STATISTICAL_WORDS = {"stat", "stats", "statistical", "statistics", "poisson"}
_SYSTEMATIC_WORDS = {"sys", "syst", "systematic", "systematics"}
_ERROR_WORDS = {"error", "errors", "err", "unc", "uncertainty", "sigma", "total", "tot"}

# The error of a plain count is its square root, within these factors. Those of small counts are
# often Poisson intervals, or rounded to one digit, and get more room.
_ERROR_RATIOS = (0.75, 1.33)
_ERROR_RATIOS_IF_SMALL = (0.4, 2.5)
_SMALL_COUNT = 25
# Scaling multiplies every error by one factor, to within this. A systematic part does not.
_SAME_RATIO = 1.1
_FEWEST_RATIOS = 3

_FACTOR_BY_CHANCE = 1e-6  # a common factor of the counts is noted if it is less likely than this


def error_kind(label: str) -> str:
    """Return "stat" for a statistical error, "total" for one that may contain more, or else "".

    Examples
    --------
    >>> error_kind("Stat. unc."), error_kind("error"), error_kind("sys,lumi")
    ('stat', 'total', '')
    """
    found = set(words(label))
    if found & _STATISTICAL_WORDS:
        return "total" if found & _SYSTEMATIC_WORDS else "stat"
    if found & _ERROR_WORDS and not found & _SYSTEMATIC_WORDS:
        return "total"
    return ""


def not_counts(place: str, evidence: str) -> InputError:
    """Return the error for values that the ``evidence`` shows to be scaled."""
    return InputError(
        f"{place}: {evidence}, so the histogram is weighted or scaled. The likelihood, and so "
        "every error, rests on how many runs were seen: give the raw counts"
    )


def _check_name(table: Table, column: int) -> None:
    """Refuse counts whose name or unit says that they are something else."""
    name = table.columns[column].name
    if _SCALED_NAME.search(without_latex(name).replace("_", " ")):
        raise not_counts(table.name, f"{notation.shown(name)} is not a number of runs")


def common_factor(counts: Sequence[int | None], chance: float) -> int:
    """Return the factor that all counts share, if that is less likely than ``chance``, or 1."""
    occupied = [count for count in counts if count]
    factor = math.gcd(*occupied)
    if factor > 1 and len(occupied) * math.log(factor) > -math.log(chance):
        return factor
    return 1


def _check_counts(table: Table, column: int, rows: list[int], counts: Sequence[int | None]) -> None:
    """Refuse counts that their stated errors contradict, and note a common factor."""
    if (error_column := _error_column(table, column)) is not None:
        _check_errors(table, error_column, rows, counts)
    factor = common_factor(list(set(counts)), _FACTOR_BY_CHANCE)
    if factor > 1:
        table.settings.note(
            f"{table.name}: every count is a multiple of {factor}. If they were scaled, the errors "
            "of the fit are wrong; give the raw counts."
        )


def _error_column(table: Table, counts: int) -> int | None:
    """Return the column of errors that names the same kind of run, or else follows the counts."""
    kind = table.columns[counts].kind
    next_counts = min((i for i in table.with_role("count") if i > counts), default=math.inf)
    candidates: dict[str, int] = {}
    for index in table.with_role("stat", ""):
        name = table.columns[index].name
        follows = counts < index < next_counts
        belongs = kind_in(name) == kind if kind_in(name) else follows
        # A column named "total" is a sum, and "length error" is not of the counts.
        if belongs and not {"total", "tot", "length"} & set(words(name)):
            candidates.setdefault(error_kind(name), index)
    return candidates.get("stat", candidates.get("total"))


def _check_errors(table: Table, column: int, rows: list[int], counts: Sequence[int | None]) -> None:
    is_statistical = error_kind(table.columns[column].name) == "stat"
    marks = notation.decimal_marks(table.rows[row][column] for row in rows)
    decimal = table.settings.decimal or (marks.pop() if marks else None)
    ratios = []
    suspect = []
    for row, count in zip(rows, counts, strict=True):
        error = error_size(table.rows[row][column], count or 0, decimal)
        if not error or not count:
            continue
        least, most = _ERROR_RATIOS_IF_SMALL if count < _SMALL_COUNT else _ERROR_RATIOS
        ratio = error / math.sqrt(count)
        evidence = ""
        if not least < ratio < most:
            evidence = f"the error {error:g} is not the square root of {count}"
        # Only a histogram's error is surely that of its counts, and so at least the statistical.
        if evidence and (is_statistical or (ratio <= least and table.row_word == "bin")):
            raise not_counts(table.place(row), evidence)
        if count >= _SMALL_COUNT:
            ratios.append(ratio)
            if evidence:
                suspect.append((row, evidence))
    if not suspect:
        return
    row, evidence = suspect[0]
    if len(ratios) >= _FEWEST_RATIOS and max(ratios) < _SAME_RATIO * min(ratios):
        raise not_counts(table.place(row), evidence)
    table.settings.note(
        f"{table.place(row)}: {evidence}. It is taken to be systematic, and is not used. If the "
        "values were scaled, the errors of the fit are wrong.",
        f"errors of {table.name}",
    )


def error_size(text: str, count: float, decimal: str | None) -> float | None:
    """Return the size of a count's error, which may be a percentage, or None if it is unclear."""
    text = bare(text).lstrip("±")
    try:
        size = notation.parse(text.removesuffix("%").strip(), decimal)
    except notation.AmbiguousError:
        return None
    if size and text.endswith("%"):
        size *= count / 100
    return size and abs(size)
