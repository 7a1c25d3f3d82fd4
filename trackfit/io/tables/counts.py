"""Tables of counts, and lists of runs, to histograms."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

from trackfit.base.errors import InputError
from trackfit.data import Histograms
from trackfit.data.bins import MAX_COUNT, MAX_RUN, too_long
from trackfit.io import limits
from trackfit.io.settings import Settings, option
from trackfit.io.sources import numbers
from trackfit.io.tables import rows
from trackfit.io.tables.lengths import Ruler, Span, physical_unit
from trackfit.io.tables.table import CellError, Table

_EMPTY = ("", "-", "–", "—")


class _Tally:
    """The bins of one kind of run in one sample, and the row that each came from."""

    def __init__(self) -> None:
        self.counts: Counter[Span] = Counter()
        self.origins: dict[Span, tuple[Table, int]] = {}

    def place(self, span: Span) -> str:
        table, row = self.origins[span]
        return table.place(row)

    def add(self, span: Span, count: int, table: Table, row: int, repeats: bool) -> None:
        first, last = span
        if first < 1 and last != 0:
            span = (first := 1, last)
        if last is not None and (last < first or last < 1):
            if count:
                raise InputError(
                    f"{table.place(row)}: {count} runs in a bin that holds no length of 1 cell or more. Number the "
                    f"lengths from 1; if they are physical, give their unit, as in {option('columns', 'length[mm]')}"
                )
            return
        if count and (last or first) > MAX_RUN:
            raise too_long(table.place(row), last or first)
        if span in self.origins and not repeats:
            raise InputError(
                f"{table.place(row)} repeats the length of {self.place(span)}. Give each length one row, or tell "
                "different samples apart in a column named sample"
            )
        self.origins.setdefault(span, (table, row))
        self.counts[span] += count

    def labelled(self) -> dict[str, int]:
        """Return the counts by label. An empty bin that lies in another, as in a table of both kinds, is dropped."""
        kept: list[Span] = []
        for span in sorted(self.counts, key=lambda span: (span[0], not self.counts[span])):
            if kept and (kept[-1][1] or span[0]) >= span[0]:
                if not self.counts[span]:
                    continue
                if self.counts[kept[-1]]:
                    raise InputError(
                        f"{self.place(span)}: the bin overlaps that of {self.place(kept[-1])}. "
                        "A bin such as 3-5 holds both its ends; give each length one bin"
                    )
                kept.pop()
            kept.append(span)
        return {
            f"{first}+" if last is None else f"{first}-{last}": self.counts[first, last]
            for first, last in kept
        }


def _counts(table: Table, column: int, picked: list[int]) -> list[int | None]:
    """Return the counts in a column, None standing for an empty cell."""

    def count(text: str) -> int | None:
        if text in _EMPTY:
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

    found = table.values(column, picked, count)
    name = table.columns[column].name
    if None in found and (0 in found or not any(found)):
        # A column that writes its zeros out may mean "not known" by an empty cell.
        table.settings.note(
            f"{table.place(picked[found.index(None)], column)} is empty, and is taken as 0.", name
        )
    return found


def _check_errors(table: Table, picked: list[int], counts: Sequence[int | None]) -> None:
    """Refuse whole numbers whose stated statistical errors show that they are not plain counts."""
    column = next((i for i, column in enumerate(table.columns) if column.role == "stat"), None)
    for row, count in zip(picked, counts, strict=True) if column is not None else ():
        error = numbers.parse(table.rows[row][column or 0], ".")
        if count and count >= 25 and error and not 0.75 < abs(error) / count**0.5 < 1.33:
            raise InputError(
                f"{table.place(row)}: the statistical error {error:g} is not the square root of {count}, so the "
                "histogram is weighted or scaled. The likelihood needs the raw counts"
            )


def _check_runs(table: Table, spans: Sequence[Span]) -> None:
    """Catch a histogram that has lost its counts: unlike a list of runs, it never repeats a length."""
    if len(set(spans)) < len(spans) or len(spans) < 3:
        return
    if suspects := [i for i in table.unknown() if numbers.is_number(table.rows[0][i])]:
        raise InputError(
            f"{table.name}: no length repeats and no column is named count. If column {suspects[0] + 1} holds the "
            f"counts, say so, as in {option('columns', 'kind,length,count')}; if a row is one run, name that column _"
        )
    if all(a[0] < b[0] for a, b in pairwise(spans)):
        table.settings.note(
            f"{table.name} has no counts, so each row is taken as one run; yet no length repeats."
        )


def _brackets(table: Table, picked: list[int], low: int, high: int, length: int) -> bool:
    """Tell whether two columns enclose the lengths, as the edges of bins do their centres."""
    triples = (
        [numbers.parse(table.rows[row][i], ".") for i in (low, length, high)] for row in picked
    )
    return all(
        a <= b <= c for a, b, c in triples if a is not None and b is not None and c is not None
    )


def _add(
    table: Table, ruler: Ruler, kind: str, picked: list[int], tallies: dict[str, dict[str, _Tally]]
) -> None:
    """Add one kind of run from these rows."""
    length, low, high, count = (
        table.find(role, kind) for role in ("length", "low", "high", "count")
    )
    edges = (low, high) if low is not None and high is not None else None
    if edges and length is not None and not _brackets(table, picked, *edges, length):
        edges = None  # limits on something else, such as the count
    key = edges[0] if edges else length
    if key is not None and table.columns[key].kind:  # lists side by side end on different rows
        picked = [
            row
            for row in picked
            if table.rows[row][key] or (count is not None and table.rows[row][count])
        ]
    if key is None:
        spans: list[Span] = [(n, n) for n in rows.implied_lengths(table, picked)]
    else:
        spans = ruler.edged(*edges, picked) if edges else ruler.labelled(key, picked)
    counts: Sequence[int | None] = (
        [1] * len(picked) if count is None else _counts(table, count, picked)
    )
    if count is None:
        _check_runs(table, spans)
    _check_errors(table, picked, counts)
    if key is not None:
        ruler.check_scale((span for span, n in zip(spans, counts, strict=True) if n), key)
    repeats = count is None or table.find("track") is not None
    if repeats and count is not None:
        table.settings.note(
            f"{table.name} is taken as a histogram for each track, and their counts are added up."
        )
    for sample, span, n, row in zip(
        table.labels("sample", picked, table.sample), spans, counts, picked, strict=True
    ):
        if n is not None:
            tallies[sample][kind].add(span, n, table, row, repeats)
            limits.check(table.name, len(tallies), limits.SAMPLES, "samples")


def histograms(tables: Sequence[tuple[Table, str]], settings: Settings) -> dict[str, Histograms]:
    """Return the histograms of each sample. Each table comes with the only kind of run wanted from it, if any."""
    step = settings.step(next(filter(None, (physical_unit(table) for table, _ in tables)), ""))
    tallies: dict[str, dict[str, _Tally]] = defaultdict(lambda: {"blob": _Tally(), "gap": _Tally()})
    for table, wanted in tables:
        for kind, picked in rows.by_kind(table, wanted).items():
            _add(table, Ruler(table, step), kind, picked, tallies)
        table.note_unknown()
    name = " and ".join(dict.fromkeys(table.name for table, _ in tables[:2]))
    for kind in {wanted for _, wanted in tables} - {""}:
        if not any(kinds[kind].counts.total() for kinds in tallies.values()):
            given = next(table.name for table, wanted in tables if wanted == kind)
            raise InputError(
                f"{given} is given as the {kind}s (--{kind}s), but holds none; are the two swapped?"
            )
    if len(tallies) > 1 and len({wanted for _, wanted in tables}) > 1:
        for sample in (
            sample for sample, kinds in tallies.items() if not all(t.counts for t in kinds.values())
        ):
            raise InputError(
                f"{name}: only one of them has the sample {numbers.shown(sample)}; name the samples alike"
            )
    every = [tally for kinds in tallies.values() for tally in kinds.values()]
    bins = sum(
        min(max((first for first, _ in tally.counts), default=0), MAX_RUN) for tally in every
    )
    limits.check(name, bins, limits.BINS, "bins")
    cells, notes = settings.track_cells(), settings.notes(tallies)
    found = {}
    for sample in tallies or [""]:
        blobs, gaps = (tally.labelled() for tally in tallies[sample].values())
        try:
            found[sample] = Histograms(
                blobs, gaps, h=step.h, unit=step.unit, track_cells=cells, notes=notes
            )
        except InputError as error:
            raise InputError(
                f"{name}{f', sample {numbers.shown(sample)}' if sample else ''}: {error}"
            ) from None
    return found
