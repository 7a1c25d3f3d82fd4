"""Tables of runs in order to tracks.

Such a table has the columns track, kind and length, and one row per run. The rows of a track must
be together and in order, so two consecutive runs of one kind are refused.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.data import Tracks
from trackfit.data.bins import MAX_RUN, Span, too_long
from trackfit.data.runs import BLANK, DARK, UNREADABLE, Runs
from trackfit.io import limits, notation
from trackfit.io.settings import Settings
from trackfit.io.tables.lengths import CellConverter, physical_unit
from trackfit.io.tables.table import Table, kinds_of_rows, without_totals

_STATE_OF_KIND = {"gap": BLANK, "blob": DARK, "unreadable": UNREADABLE}


class _Entry(NamedTuple):
    """What one row says."""

    row: int
    sample: str
    track: str
    kind: str
    span: Span


class _Track(NamedTuple):
    """The runs of one track."""

    states: list[int]
    lengths: list[int]


def lists_tracks(table: Table) -> bool:
    """Tell whether a table lists the runs of whole tracks."""
    roles = table.roles()
    return roles >= {"track", "kind", "length"} and "count" not in roles


def from_tables(tables: Sequence[Table], settings: Settings) -> dict[str, Tracks]:
    """Return the tracks of each sample."""
    unit = physical_unit(*tables)
    samples: dict[str, dict[str, _Track]] = {}
    for table in tables:
        by_track = groupby(_entries(table, unit), key=attrgetter("sample", "track"))
        for (sample, name), entries in by_track:
            known = samples.setdefault(sample, {})
            if name in known:
                raise InputError(
                    f"{table.place(next(entries).row)}: track {notation.shown(name)} comes again "
                    "after other tracks. Keep the rows of a track together and in order, and give "
                    "each track its own name"
                )
            known[name] = _track(table, entries)
        limits.check(table.name, len(samples), limits.SAMPLES, "samples")
        table.note_unknown()
    settings.note_encoding(samples)
    return {
        sample: settings.make_tracks(_encoded(list(known.values())), list(known), unit)
        for sample, known in samples.items()
    }


def _entries(table: Table, unit: str) -> Iterator[_Entry]:
    rows = without_totals(table)
    converter = CellConverter(table, table.settings.step(unit))
    kind_column = table.find("kind")
    length_column = table.find("length")
    if kind_column is None or length_column is None or not rows:
        raise InputError(
            f"{table.name}: runs in order need rows under the columns track, kind and length"
        )
    spans = converter.from_labels(length_column, rows)
    converter.check_scale(spans, length_column)
    samples = table.labels("sample", rows, table.sample)
    names = table.labels("track", rows, "")
    kinds = kinds_of_rows(table, kind_column, rows)
    return map(_Entry, rows, samples, names, kinds, spans)


def _track(table: Table, entries: Iterable[_Entry]) -> _Track:
    states: list[int] = []
    lengths: list[int] = []
    for entry in entries:
        length, last = entry.span
        state = _STATE_OF_KIND[entry.kind]
        if length != last or length < 1:
            place = table.place(entry.row, table.find("length"))
            raise InputError(f"{place}: a run of a track needs one length, of 1 cell or more")
        longest = limits.LINE_BYTES if state == UNREADABLE else MAX_RUN
        if length > longest:
            raise too_long(table.place(entry.row), length)
        if states and states[-1] == state:
            raise InputError(
                f"{table.place(entry.row)}: two runs of kind {entry.kind} follow each other, so a "
                "row is lost or the rows are not in order. To count the runs without their order, "
                f"use {table.skipping('track')}"
            )
        states.append(state)
        lengths.append(length)
    return _Track(states, lengths)


def _encoded(found: list[_Track]) -> Runs:
    states = [state for track in found for state in track.states]
    lengths = [length for track in found for length in track.lengths]
    offsets = np.cumsum([0, *(len(track.states) for track in found)])
    return Runs(np.array(states, np.uint8), np.array(lengths, np.int32), offsets)
