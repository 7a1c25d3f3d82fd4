"""Tables of counts, and lists of single runs, to histograms."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from trackfit.base.errors import InputError
from trackfit.data import Histograms, mistakes
from trackfit.io import limits, numbers
from trackfit.io.settings import Settings
from trackfit.io.steps import Step
from trackfit.io.tables.bins import binned_rows
from trackfit.io.tables.kinds import rows_by_kind
from trackfit.io.tables.lengths import physical_unit
from trackfit.io.tables.naming import Naming
from trackfit.io.tables.table import Table
from trackfit.io.tables.tally import Tally
from trackfit.io.tables.totals import without_totals

_Tallies = dict[str, dict[str, Tally]]  # by sample, and then by kind of run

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
    step = settings.step(physical_unit(*tables))
    tallies: _Tallies = defaultdict(lambda: {"blob": Tally(), "gap": Tally()})
    for selection in selections:
        _add_table(selection, step, tallies)

    name = tables[0].name
    if len(tables) > 1 and tables[1].name != name:
        name += f" and {tables[1].name}"
    _check_given_kinds(selections, tallies)
    _check_paired_samples(selections, tallies, name)
    bins = sum(tally.bins_needed() for kinds in tallies.values() for tally in kinds.values())
    limits.check(name, bins, limits.BINS, "bins")

    track_cells = settings.track_cells()
    notes = settings.notes(tallies)
    found = {}
    for sample in list(tallies) or [""]:  # without any count, Histograms says what is wrong
        blobs = tallies[sample]["blob"].by_label()
        gaps = tallies[sample]["gap"].by_label()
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
            place = f"{name}, sample {numbers.shown(sample)}" if sample else name
            raise InputError(f"{place}: {error}") from None
        if mistakes.lacks_shortest_gaps(found[sample].gaps, settings.close):
            found[sample] = with_note(found[sample], _NO_SHORT_GAPS)
    return found


def with_note(data: Histograms, note: str) -> Histograms:
    """Return the same histograms with one more note."""
    return replace(data, notes=(*data.notes, note))


def _add_table(selection: Selection, step: Step, tallies: _Tallies) -> None:
    table = selection.table
    _take_index_as_lengths(table)
    rows = without_totals(table)
    if not rows:
        raise InputError(f"{table.name} has no row with a length; fill in the lengths")
    for kind, own_rows in rows_by_kind(table, rows, selection.kind).items():
        binned = binned_rows(table, own_rows, kind, step)
        samples = table.labels("sample", binned.rows, table.sample)
        entries = zip(samples, binned.rows, binned.spans, binned.counts, strict=True)
        for sample, row, span, count in entries:
            if count is not None:
                tallies[sample][kind].add(span, count, table, row, binned.may_repeat)
            elif row in binned.unrecorded:
                tallies[sample][kind].add_unrecorded(span)
            if (table.is_axis or binned.has_edges) and sample in tallies:
                tallies[sample][kind].add_to_axis(span, may_end_early=table.is_axis)
            limits.check(table.name, len(tallies), limits.SAMPLES, "samples")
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


def _check_given_kinds(selections: Sequence[Selection], tallies: _Tallies) -> None:
    """Refuse a source that was given as the blobs or as the gaps, and holds none."""
    for kind in ("blob", "gap"):
        given = [selection.table for selection in selections if selection.kind == kind]
        if given and not any(kinds[kind].counts.total() for kinds in tallies.values()):
            raise InputError(
                f"{given[0].name} is given as the {kind}s (--{kind}s), but holds none; "
                "are the two swapped?"
            )


def _check_paired_samples(selections: Sequence[Selection], tallies: _Tallies, name: str) -> None:
    """Refuse a sample that only the source of the blobs has, or only that of the gaps."""
    is_pair = {selection.kind for selection in selections} == {"blob", "gap"}
    if not is_pair or len(tallies) < 2:
        return
    for sample, kinds in tallies.items():
        if not all(tally.counts for tally in kinds.values()):
            raise InputError(
                f"{name}: only one of them has the sample {numbers.shown(sample)}; "
                "name the samples alike"
            )
