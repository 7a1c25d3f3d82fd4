"""The table of `ionization` for a file of any size, in bounded memory.

`measure_stream` serves the command ``trackfit ionization``. It measures the tracks part by part,
and keeps the rows in a temporary file, since each row carries the outcome of a test that needs all
the tracks. It then hands them to one of the ``writers``.
"""

import pickle
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.parallel import Workers, run_tasks
from trackfit.base.progress import meter
from trackfit.base.types import Amount, Ints
from trackfit.base.warnings import Warnings
from trackfit.data import Tracks
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.inference.fitting import Fit
from trackfit.inference.layout import Layout
from trackfit.laws.catalogue import family
from trackfit.model.model import Model
from trackfit.model.scanners import Ideal, scanner_named
from trackfit.model.sizes import LawSizes
from trackfit.per_track.applied_calibration import (
    ALL_STATUSES,
    AppliedCalibration,
    apply_calibration,
    from_values,
)
from trackfit.per_track.arguments import check_reference, require_poisson_tracks
from trackfit.per_track.calibration import calibrate, for_own_tracks
from trackfit.per_track.calibration_check import check_sample, checked_on_sample
from trackfit.per_track.densities import CHUNKS_AHEAD, Chunk, measure_chunk
from trackfit.per_track.segments import Segments
from trackfit.per_track.subsamples import EvenSample, RowSample
from trackfit.per_track.table import count_statuses, describe, mark_rows, track_table
from trackfit.per_track.writers import TableWriter

if TYPE_CHECKING:
    import pandas as pd


def measure_stream(
    parts: Iterator[Tracks],
    writer: TableWriter,
    law: Fit | Measurement | str,
    *,
    fixed: Mapping[str, Amount],
    constraints: Mapping[str, tuple[Amount, Amount]],
    scanner: str | None,
    close: int | None,
    arrivals: str | None,
    reference: float | str | None,
    segment: Amount | None,
    level: float,
    workers: Workers,
) -> "pd.DataFrame":
    """Write the table of `ionization` for tracks that come in parts.

    Return a sample of its rows, whose ``attrs`` describe the whole table.

    ``law`` is a result or a law's name. With a name, what is not ``fixed`` is calibrated on the
    tracks. They are then needed twice, and a pipe can be read only once, so a copy goes to disk.
    """
    z = checks.sigmas(level)
    first = next(parts)
    parts = chain([first], parts)
    with ExitStack() as stack:
        stack.enter_context(closing(writer))
        if isinstance(law, str):
            require_poisson_tracks(arrivals)
            reference = check_reference(reference, first)
            scanner = Ideal.name if scanner is None else scanner
            model = Model(LawSizes(family(law)), scanner=scanner_named(scanner, close=0))
            known = _all_values(first, model, fixed)
            if known is not None and not constraints:
                calibration = from_values(first, model, known, reference, close)
            else:
                spool = stack.enter_context(tempfile.TemporaryFile())
                fitted = calibrate(
                    (Segments.of(part, segment).pieces for part in _spooled(parts, spool)),
                    law,
                    fixed=fixed,
                    constraints=constraints,
                    scanner=scanner,
                    close=close,
                )
                calibration = apply_calibration(
                    first, for_own_tracks(fitted), None, reference, close=close
                )
                parts = _read_back(spool)
        else:
            calibration = apply_calibration(
                first, law, None, reference, scanner=scanner, close=close, arrivals=arrivals
            )

        # Every row carries the outcome of the check, which is known only after the last track.
        tables = stack.enter_context(tempfile.TemporaryFile())
        measured = _measure_parts(parts, segment, calibration, z, workers, tables)
        calibration = checked_on_sample(calibration, measured.to_check, measured.last.row)
        description = describe(
            calibration,
            measured.last.pieces,
            level,
            measured.status_counts,
            segment=measured.last.length,
        )
        _write_tables(
            _read_back(tables), writer, calibration.warnings, description["unit"], workers
        )
        needs_format_2 = calibration.record.keys() & {"scanner", "arrivals"}
        version = 3 if segment else 2 if needs_format_2 else 1  # the oldest format that holds it
        description = {"format": version, "kind": "ionization", **description}
        writer.finish(description)
    sample = measured.rows.table
    sample.attrs = description
    return sample


def _all_values(
    tracks: Tracks, model: Model, fixed: Mapping[str, Amount]
) -> dict[str, float] | None:
    """Return ``fixed``, checked and in the model's order, if it gives every parameter but g."""
    known = Layout(model, {None: tracks.h}, tracks.unit, fixed=fixed).fixed
    names = [name for name in model.parameters if name != "g"]
    if known.keys() != set(names):
        return None
    return {name: known[name] for name in names}


class _Measured(NamedTuple):
    """What is known once every part is measured. ``last`` has the notes of the whole file."""

    last: Segments
    status_counts: Ints
    rows: RowSample
    to_check: EvenSample


def _measure_parts(
    parts: Iterable[Tracks],
    segment: Amount | None,
    calibration: AppliedCalibration,
    z: float,
    workers: Workers,
    spool: IO[bytes],
) -> _Measured:
    """Measure every part, and put its table into the spool."""
    waiting: deque[tuple[Tracks, Segments]] = deque()

    def chunks() -> Iterator[Chunk]:
        for part in parts:
            segments = Segments.of(part, segment)
            waiting.append((part, segments))
            pieces = segments.pieces
            yield Chunk(calibration, pieces.runs, calibration.grid.secants(pieces), z)

    status_counts = np.zeros(len(ALL_STATUSES), np.int64)
    rows = RowSample()
    to_check = check_sample()
    before = 0
    with meter("tracks", None, True) as advance:
        for columns in run_tasks(measure_chunk, chunks(), workers, "ionization", CHUNKS_AHEAD):
            part, segments = waiting.popleft()
            table = track_table(
                calibration, part, segments.columns | columns, before, segments.owners
            )
            pickle.dump(table, spool)
            status_counts += count_statuses(columns["status"])
            rows.add(table)
            to_check.add(segments.pieces)
            before += len(part)
            advance(len(part))
    return _Measured(segments, status_counts, rows, to_check)


def _write_tables(
    tables: Iterable["pd.DataFrame"],
    writer: TableWriter,
    warnings: Warnings,
    unit: str,
    workers: Workers,
) -> None:
    encode = partial(_encode, type(writer), warnings, unit)
    with meter("rows written", None, True) as advance:
        for size, part in run_tasks(encode, enumerate(tables), workers, "writing", CHUNKS_AHEAD):
            writer.add(part)
            advance(size)


def _encode(
    writer_class: type[TableWriter],
    warnings: Warnings,
    unit: str,
    numbered_table: tuple[int, "pd.DataFrame"],
) -> tuple[int, Any]:
    """Return the number of a part's rows, and the rows as the writer takes them."""
    number, table = numbered_table
    table = table.copy(deep=False)
    mark_rows(table, warnings)
    return len(table), writer_class.encode(table, number == 0, unit)


def _spooled(parts: Iterable[Tracks], spool: IO[bytes]) -> Iterator[Tracks]:
    """Pass the parts on, and keep a copy of each in a nameless file."""
    for part in parts:
        pickle.dump(part, spool)
        yield part


def _read_back(spool: IO[bytes]) -> Iterator[Any]:
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield pickle.load(spool)
