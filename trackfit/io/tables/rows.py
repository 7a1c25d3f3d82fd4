"""What the rows of a table stand for: totals, kinds of run, and runs in order along tracks."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby

import numpy as np

from trackfit.base.errors import InputError
from trackfit.data import Tracks
from trackfit.data.bins import MAX_RUN, too_long
from trackfit.data.runs import BLANK, DARK, UNREADABLE, Runs
from trackfit.io import limits
from trackfit.io.settings import Settings, option
from trackfit.io.sources import numbers
from trackfit.io.tables.columns import KINDS, Naming, words
from trackfit.io.tables.lengths import Ruler, physical_unit
from trackfit.io.tables.table import CellError, Table

_TOTALS = {
    "total",
    "totals",
    "subtotal",
    "sum",
    "all",
    "summe",
    "gesamt",
    "totale",
    "somme",
    "итого",
    "всего",
    "合計",
    "σ",
}
_STATES = {"gap": BLANK, "blob": DARK, "unreadable": UNREADABLE}


def _kind(text: str) -> str:
    word = numbers.plain(text).lower().rstrip(".")
    if word in ("?", "unreadable", "masked"):
        return "unreadable"
    if word not in KINDS and word not in ("b", "g"):
        raise CellError(
            "is not a kind of run; write blob or gap, or put # before a line that is not data"
        )
    return KINDS.get(word) or {"b": "blob", "g": "gap"}[word]


def is_total(text: str) -> bool:
    """Tell whether a cell labels a row of totals."""
    found = set(words(text)) if len(text) < 30 else set()
    return bool(found & _TOTALS) and found <= {
        *_TOTALS,
        *KINDS,
        "grand",
        "of",
        "runs",
        "count",
        "counts",
    }


def without_totals(table: Table) -> list[int]:
    """Return the rows that are not totals. A total that does not add up shows a lost or mistyped row."""
    keys = [i for i, column in enumerate(table.columns) if column.role in ("length", "low", "kind")]
    marked = (
        keys if keys and table.columns[0].role else [0, *keys]
    )  # pandas puts the label in the index
    lengths = [i for i in keys if table.columns[i].role != "kind"] or keys
    counts = [i for i, column in enumerate(table.columns) if column.role == "count"]
    labels = {text for text in {row[i] for row in table.rows for i in marked} if is_total(text)}
    kept: list[int] = []
    totals = []
    for index, row in enumerate(table.rows):
        if (labels and any(row[i] in labels for i in marked)) or (
            not all(row[i] for i in keys)
            and (any(map(is_total, row)) or (counts and not any(row[i] for i in lengths)))
        ):
            totals.append(index)
        else:
            kept.append(index)
    if (
        counts
        and len(kept) > 10
        and all(_sums_up(table, column, kept) for column in lengths + counts)
    ):
        table.settings.note(
            f"{table.place(kept[-1])} is the sum of the rows above, and is left out as their total."
        )
        kept.pop()
    for column in counts if totals else ():
        _check_totals(table, column, set(totals))
    return kept


def _sums_up(table: Table, column: int, picked: list[int]) -> bool:
    """Tell whether the last cell is the sum of the others, as when a spreadsheet adds up every column."""
    *above, last = (numbers.parse(table.rows[row][column], ".") or 0.0 for row in picked)
    return last > 0 and math.isclose(sum(above), last, rel_tol=1e-12)


def _check_totals(table: Table, column: int, totals: set[int]) -> None:
    groups = [i for i, found in enumerate(table.columns) if found.role in ("kind", "sample")]
    sums: Counter[object] = Counter()
    for index, row in enumerate(table.rows):
        value = None
        with suppress(CellError, numbers.AmbiguousError):
            value = table.number(row[column]) if row[column].strip("-–—") else 0
        if index not in totals:
            if value is None or value != int(value):
                return  # the cell itself will be refused
            sums.update(
                dict.fromkeys(["all", "latest", *((i, row[i]) for i in groups)], int(value))
            )
            continue
        if value and value not in (sums["all"], sums["latest"], *(sums[i, row[i]] for i in groups)):
            named = any(map(is_total, row))
            raise InputError(
                f"{table.place(index, column)}: {'the total is' if named else 'a row without a length holds'} "
                f"{value:.15g}, but the rows above add up to {sums['latest']}. "
                + (
                    "Look for a lost or mistyped row, or remove the total"
                    if named
                    else "Give its length"
                )
            )
        sums["latest"] = 0


def implied_lengths(table: Table, picked: list[int]) -> Sequence[int]:
    """Return the lengths of a table without such a column, where the caller has said that it holds counts."""
    if (
        Naming(table.settings.columns).ordered
        and table.find("kind") is None
        and table.find("sample") is None
    ):
        if table.lines[picked[-1]] - table.lines[picked[0]] >= len(picked):
            raise InputError(
                f"{table.name} has no lengths and skips a line; write 0 for a length without runs"
            )
        table.settings.note(
            f"{table.name} has no lengths; its rows are taken as lengths 1, 2, 3 and so on."
        )
        return range(1, len(picked) + 1)
    names = ",".join(
        column.kind + "s" if column.kind else column.role or "_" for column in table.columns
    )
    raise InputError(
        f"{table.name} has no column named length. Name one, as in {option('columns', 'length,blobs,gaps')}. If the "
        f"rows are counts for lengths 1, 2, 3 and so on, confirm it with {option('columns', names)}; if they are "
        "single runs, name the columns blob_length and gap_length"
    )


def _index_as_lengths(table: Table) -> None:
    """Take an unnamed first column for the lengths, unless it starts at 0 as a mere row number does."""
    roles = {column.role for column in table.columns}
    first = table.columns[0]
    if "count" not in roles or roles & {"length", "low", "kind"} or first.name or first.role:
        return
    if all(row[0] != "0" for row in table.rows):
        table.columns[0] = first._replace(role="length", unit=Naming(table.settings.columns).unit)
        if table.separator:  # the index of a frame or a Series needs no remark
            table.settings.note(f"{table.name}: the unnamed first column is taken as the length.")


def by_kind(table: Table, wanted: str) -> dict[str, list[int]]:
    """Return the rows that hold blobs and those that hold gaps, or only the wanted kind."""
    _index_as_lengths(table)
    picked = without_totals(table)
    if not picked:
        raise InputError(f"{table.name} has no row with a length; fill in the lengths")
    column = table.find("kind")
    named = [kind for kind in ("blob", "gap") if any(found.kind == kind for found in table.columns)]
    if named and column is not None:
        raise InputError(
            f"{table.name} has both a column kind and a column for {named[0]}s; keep one layout"
        )
    if column is not None:
        kinds = table.values(column, picked, _kind)
        if "unreadable" in kinds:
            place = table.place(picked[kinds.index("unreadable")], column)
            raise InputError(
                f"{place}: an unreadable stretch needs the runs in order; add a column track"
            )
        found = {
            kind: [row for row, k in zip(picked, kinds, strict=True) if k == kind]
            for kind in ("blob", "gap")
        }
    elif named or table.kind or wanted:
        found = dict.fromkeys(named or [table.kind or wanted], picked)
        if not named and not wanted and table.row_word == "line":
            table.settings.note(
                f"{table.place(0)} and on: taken as {table.kind}s, as the title above says."
            )
    else:
        raise InputError(
            f"{table.name} does not say which runs are blobs and which are gaps. Name the columns, as in "
            f"{option('columns', 'length,blobs,gaps')}, or give it as blobs= (--blobs) or gaps= (--gaps)"
        )
    return {kind: rows for kind, rows in found.items() if rows and wanted in ("", kind)}


def in_order(table: Table) -> bool:
    """Tell whether a table lists the runs of whole tracks."""
    roles = {column.role for column in table.columns}
    return roles >= {"track", "kind", "length"} and "count" not in roles


def tracks(tables: Sequence[Table], settings: Settings) -> dict[str, Tracks]:
    """Return the tracks of each sample from their runs in order."""
    unit = next(filter(None, map(physical_unit, tables)), "")
    samples: dict[str, dict[str, list[tuple[int, int]]]] = {}
    for table in tables:
        picked, ruler = without_totals(table), Ruler(table, settings.step(unit))
        kind, length = table.find("kind"), table.find("length")
        if kind is None or length is None or not picked:
            raise InputError(
                f"{table.name}: runs in order need rows under the columns track, kind and length"
            )
        spans = ruler.labelled(length, picked)
        ruler.check_scale(spans, length)
        owners = zip(
            table.labels("sample", picked, table.sample),
            table.labels("track", picked, ""),
            strict=True,
        )
        entries = zip(owners, picked, table.values(kind, picked, _kind), spans, strict=True)
        for (sample, name), group in groupby(entries, key=lambda entry: entry[0]):
            known = samples.setdefault(sample, {})
            runs: list[tuple[int, int]] = []
            for _, row, state, (first, last) in group:
                if name in known:
                    raise InputError(
                        f"{table.place(row)}: track {numbers.shown(name)} comes again after other tracks. "
                        "Keep the rows of a track together and in order, and give each track its own name"
                    )
                if first != last or first < 1:
                    raise InputError(
                        f"{table.place(row, length)}: a run of a track needs one length, of 1 cell or more"
                    )
                if first > (limits.LINE_BYTES if state == "unreadable" else MAX_RUN):
                    raise too_long(table.place(row), first)
                if runs and runs[-1][0] == _STATES[state]:
                    raise InputError(
                        f"{table.place(row)}: two runs of kind {state} follow each other, so a row is lost or the rows "
                        f"are not in order. To count the runs without their order, use {option('columns', '_=track')}"
                    )
                runs.append((_STATES[state], first))
            known[name] = runs
        limits.check(table.name, len(samples), limits.SAMPLES, "samples")
        table.note_unknown()
    settings.notes(samples)
    return {
        sample: Tracks(_encoded(known), **settings.for_tracks(known, unit))
        for sample, known in samples.items()
    }


def _encoded(known: dict[str, list[tuple[int, int]]]) -> Runs:
    states, lengths = np.array([run for runs in known.values() for run in runs]).T
    return Runs(
        states.astype(np.uint8), lengths.astype(np.int32), np.cumsum([0, *map(len, known.values())])
    )
