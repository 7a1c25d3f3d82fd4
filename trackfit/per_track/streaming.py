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
from trackfit.inference.parameters import Layout
from trackfit.laws.catalogue import family
from trackfit.per_track.calibration import calibrate
from trackfit.per_track.density import (
    AHEAD,
    STATUSES,
    as_frame,
    count_statuses,
    describe,
    labels,
    measure,
)
from trackfit.per_track.export import Csv
from trackfit.per_track.gauge import Gauge, check_reference, gauge
from trackfit.results.records import FORMAT


class _Task(NamedTuple):
    calibrated: Gauge
    tracks: Tracks
    before: int
    z: float
    form: type[Csv]


def _run(task: _Task) -> tuple[Any, Ints]:
    calibrated, tracks, before, z, form = task
    columns = measure(calibrated, tracks.runs, tracks.h, z)
    table = as_frame(columns, labels(tracks, before))
    return form.encode(table, before == 0, units.per(tracks.unit)), count_statuses(
        columns["status"]
    )


def _kept(parts: Iterable[Tracks], spool: IO[bytes]) -> Iterator[Tracks]:
    for part in parts:
        pickle.dump(part, spool)
        yield part


def _again(spool: IO[bytes]) -> Iterator[Tracks]:
    """Read back what ``_kept`` wrote to a nameless file, so that a pipe too is read only once."""
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield pickle.load(spool)


def measure_stream(
    parts: Iterator[Tracks],
    writer: Csv,
    law: Any,
    *,
    fixed: Mapping[str, float],
    constraints: Mapping[str, tuple[float, float]],
    reference: float | str | None,
    level: float,
    workers: Workers,
) -> dict[str, Any]:
    """Write the table of `ionization` for tracks that come in parts, and return its description.

    ``law`` is a fit, or a law's name. With a name, what is not ``fixed`` is calibrated on the tracks.
    """
    z, s, last = checks.sigmas(level), None, next(parts)
    parts, counts = chain([last], parts), np.zeros(len(STATUSES), np.int64)
    with ExitStack() as stack:
        stack.enter_context(closing(writer))
        if isinstance(law, str):
            check_reference(reference, named=False)
            law = family(law)
            known = Layout(law, {None: last.h}, last.unit, (), (), fixed).fixed
            if known.keys() == {*law._shapes, "s"} and not constraints:
                law, s = law._with([known[name] for name in law._shapes]), known["s"]
            else:
                spool = stack.enter_context(tempfile.TemporaryFile())
                law, parts = (
                    calibrate(_kept(parts, spool), law, fixed=fixed, constraints=constraints),
                    _again(spool),
                )
        calibrated = gauge(last, law, s, reference)

        def tasks() -> Iterator[_Task]:
            nonlocal last  # its notes are those of the whole file
            before = 0
            for last in parts:
                yield _Task(calibrated, last, before, z, type(writer))
                before += len(last)

        with meter("tracks", None, True) as advance:
            for encoded, statuses in run_tasks(_run, tasks(), workers, "ionization", AHEAD):
                writer.add(encoded)
                counts += statuses
                advance(int(statuses.sum()))
        description = {
            "format": FORMAT,
            "kind": "ionization",
            **describe(calibrated, last, level, counts),
        }
        writer.finish(description)
    return description
