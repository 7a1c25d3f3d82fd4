"""The bins of one histogram as they are read, with the row that each came from."""

from collections import Counter

from trackfit.base.errors import InputError
from trackfit.data.bins import MAX_RUN, Span, span_label, too_long
from trackfit.io.options import option
from trackfit.io.tables.table import Table

# Bins that go on to so many times the longest run are taken to have lost none beyond their end.
_AMPLE_REACH = 2


class Tally:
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
                    f"{table.place(row)}: {count} runs in a bin that holds no length of 1 cell or "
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
        """Return the size of the histogram, which also holds every empty bin below its last."""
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
                    "A bin such as 3-5 holds both its ends; give each length one bin"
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
        if is_closed and max(ends) < _AMPLE_REACH * max(span.first for span in occupied):
            beyond.append(Span(max(ends) + 1, None))
        return beyond

    def _shortest_and_occupied_first(self, span: Span) -> tuple[int, bool]:
        return span.first, self.counts[span] == 0

    def _place(self, span: Span) -> str:
        table, row = self._origins[span]
        return table.place(row)


def _reaches(span: Span, length: int) -> bool:
    return span.last is None or span.last >= length
