"""The density of each track of a file of any size, in bounded memory."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from itertools import chain
from typing import IO, Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.parallel import Workers, run_tasks
from trackfit.base.progress import meter
from trackfit.base.types import Ints
from trackfit.data import Tracks, units
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.inference.fit_result import Fit
from trackfit.inference.layout import Layout
from trackfit.laws.catalogue import family
from trackfit.model.model import Model
from trackfit.model.scanners.catalogue import scanner_named
from trackfit.model.sizes import LawSizes
from trackfit.per_track.applied_calibration import (
    AppliedCalibration,
    apply_calibration,
    check_reference,
    from_values,
)
from trackfit.per_track.calibration import calibrate, refuse_clusters
from trackfit.per_track.density import CHUNKS_AHEAD, Chunk, measure_chunk
from trackfit.per_track.export import TableWriter
from trackfit.per_track.table import CLUSTERED_STATUSES, count_statuses, describe, track_table


def measure_stream(
    parts: Iterator[Tracks],
    writer: TableWriter,
    law: Fit | Measurement | str,
    *,
    fixed: Mapping[str, float],
    constraints: Mapping[str, tuple[float, float]],
    scanner: str | None,
    close: int | None,
    arrivals: str | None,
    reference: float | str | None,
    level: float,
    workers: Workers,
) -> dict[str, Any]:
    """Write the table of `ionization` for tracks that come in parts, and return its description.

    ``law`` is a result or a law's name. With a name, what is not ``fixed`` is calibrated on the
    tracks. They are then needed twice, and a pipe can be read only once, so a copy goes to disk.
    """
    z = checks.sigmas(level)
    first = next(parts)
    parts = chain([first], parts)
    with ExitStack() as stack:
        stack.enter_context(closing(writer))
        if isinstance(law, str):
            refuse_clusters(arrivals)
            reference = check_reference(reference, may_be_named=False)
            scanner = "ideal" if scanner is None else scanner
            model = Model(LawSizes(family(law)), scanner=scanner_named(scanner, close=0))
            known = _all_values(first, model, fixed)
            if known is not None and not constraints:
                calibration = from_values(first, model, known, reference, close)
            else:
                spool = stack.enter_context(tempfile.TemporaryFile())
                fitted = calibrate(
                    _spooled(parts, spool),
                    law,
                    fixed=fixed,
                    constraints=constraints,
                    scanner=scanner,
                    close=close,
                )
                calibration = apply_calibration(first, fitted, None, reference, close=close)
                parts = _read_back(spool)
        else:
            calibration = apply_calibration(
                first, law, None, reference, scanner=scanner, close=close, arrivals=arrivals
            )

        last, status_counts = _write_parts(parts, writer, calibration, z, workers)
        # The last part has the notes of the whole file.
        description = describe(calibration, last, level, status_counts)
        needs_format_2 = calibration.record.keys() & {"scanner", "arrivals"}
        version = 2 if needs_format_2 else 1  # the oldest format that holds it
        description = {"format": version, "kind": "ionization", **description}
        writer.finish(description)
    return description


def _all_values(
    tracks: Tracks, model: Model, fixed: Mapping[str, float]
) -> dict[str, float] | None:
    """Return ``fixed``, checked and in the model's order, if it gives every parameter but g."""
    known = Layout(model, {None: tracks.h}, tracks.unit, fixed=fixed).fixed
    names = [name for name in model.parameters if name != "g"]
    if known.keys() != set(names):
        return None
    return {name: known[name] for name in names}


class _Task(NamedTuple):
    calibration: AppliedCalibration
    tracks: Tracks
    tracks_before: int
    z: float
    writer_class: type[TableWriter]


def _write_parts(
    parts: Iterable[Tracks],
    writer: TableWriter,
    calibration: AppliedCalibration,
    z: float,
    workers: Workers,
) -> tuple[Tracks, Ints]:
    """Measure and write every part. Return the last one, and the count of each status in all."""
    last: Tracks | None = None

    def tasks() -> Iterator[_Task]:
        nonlocal last
        tracks_before = 0
        for part in parts:
            last = part
            yield _Task(calibration, part, tracks_before, z, type(writer))
            tracks_before += len(part)

    totals = np.zeros(len(CLUSTERED_STATUSES), np.int64)
    with meter("tracks", None, True) as advance:
        for encoded, counts in run_tasks(_encode, tasks(), workers, "ionization", CHUNKS_AHEAD):
            writer.add(encoded)
            totals += counts
            advance(int(counts.sum()))
    assert last is not None
    return last, totals


def _encode(task: _Task) -> tuple[Any, Ints]:
    """Measure one part. Return its rows as the writer takes them, and the count of each status."""
    tracks = task.tracks
    columns = measure_chunk(Chunk(task.calibration, tracks.runs, task.z))
    table = track_table(task.calibration, tracks, columns, task.tracks_before)
    encoded = task.writer_class.encode(table, task.tracks_before == 0, units.per(tracks.unit))
    return encoded, count_statuses(columns["status"])


def _spooled(parts: Iterable[Tracks], spool: IO[bytes]) -> Iterator[Tracks]:
    """Pass the parts on, and keep a copy of each in a nameless file."""
    for part in parts:
        pickle.dump(part, spool)
        yield part


def _read_back(spool: IO[bytes]) -> Iterator[Tracks]:
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield pickle.load(spool)
