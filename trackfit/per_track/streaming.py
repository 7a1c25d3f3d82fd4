"""The density of each track of a file of any size, in bounded memory."""

import gzip
import json
import math
import pickle
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError, optional
from trackfit.base.parallel import Workers, meter, run_tasks
from trackfit.base.text import printable, spreadsheet_safe
from trackfit.base.types import Amount, Floats, Ints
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
    CODES_COLUMN,
    AppliedCalibration,
    apply_calibration,
    check_reference,
    from_values,
    mark_rows,
)
from trackfit.per_track.calibration import calibrate, require_poisson_tracks
from trackfit.per_track.calibration_check import check_sample, checked_on_sample
from trackfit.per_track.densities import CHUNKS_AHEAD, Chunk, measure_chunk
from trackfit.per_track.subsamples import EvenSample, RowSample
from trackfit.per_track.table import ALL_STATUSES, count_statuses, describe, track_table

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow

# Tables of tracks, written a part at a time as CSV, JSON or Parquet

# Significant digits. They keep a number to a part in a million, far inside the error of any track.
_CSV_DIGITS = 7


class TableWriter:
    """Writes a table to an open file: ``add`` for each encoded part, ``finish``, then ``close``."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file: IO[bytes] | gzip.GzipFile = file

    @staticmethod
    def encode(table: "pd.DataFrame", first: bool, unit: str) -> Any:
        """Turn a part into what ``add`` takes. This needs no open file, so a worker can do it."""
        raise NotImplementedError

    def add(self, part: Any) -> None:
        """Append an encoded part."""
        self.file.write(part)

    def finish(self, description: dict[str, Any]) -> None:
        """Complete the file. After a failure ``close`` alone is called."""

    def close(self) -> None:
        """Let go of whatever writes to the file. The file itself stays open."""


class Csv(TableWriter):
    """CSV has no place for a description, so the unit is a column."""

    @staticmethod
    def encode(table: "pd.DataFrame", first: bool, unit: str) -> Any:
        names = [spreadsheet_safe(printable(name)) for name in table["track"].tolist()]
        numbers = {name: _shortened(table[name].to_numpy()) for name in table.select_dtypes(float)}
        table = table.assign(track=names, **numbers, unit=printable(unit))
        if CODES_COLUMN in table:  # it goes last, so that every other column has a fixed place
            table[CODES_COLUMN] = table.pop(CODES_COLUMN)
        return table.to_csv(index=False, header=first, lineterminator="\n").encode()


class CompressedCsv(Csv):
    """CSV through gzip at its fastest. With no name or time, equal tables give equal bytes."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = gzip.GzipFile(filename="", mode="wb", compresslevel=1, fileobj=file, mtime=0)

    def close(self) -> None:
        self.file.close()


class Json(TableWriter):
    """One strict JSON object: ``tracks``, with a record for each, and then the description."""

    @staticmethod
    def encode(table: "pd.DataFrame", first: bool, unit: str) -> bytes:
        rows = table.astype({"track": str}).to_dict("records")
        lines = [json.dumps(_with_nulls(row)) for row in rows]
        opening = '{"tracks": [\n' if first else ",\n"
        return (opening + ",\n".join(lines)).encode()

    def finish(self, description: dict[str, Any]) -> None:
        other_entries = json.dumps(description).removeprefix("{")
        self.add(f"\n], {other_entries}\n".encode())


class Parquet(TableWriter):
    """Parquet, with the description kept where pandas reads it back as ``.attrs``."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self._parquet = optional("pyarrow.parquet", "parquet", "Parquet output")
        self._writer: Any = None  # made for the first part, which tells the columns

    @staticmethod
    def encode(table: "pd.DataFrame", first: bool, unit: str) -> "pyarrow.Table":
        import pyarrow

        names = [str(name).encode(errors="backslashreplace") for name in table["track"].tolist()]
        texts = {"track": names, "status": table["status"].tolist()}
        columns = {
            key: pyarrow.array(texts[key], "string") if key in texts else table[key].to_numpy()
            for key in table
        }
        return pyarrow.table(columns)

    def add(self, part: "pyarrow.Table") -> None:
        if self._writer is None:
            self._writer = self._parquet.ParquetWriter(self.file, part.schema, store_schema=False)
        self._writer.write_table(part)

    def finish(self, description: dict[str, Any]) -> None:
        self._writer.add_key_value_metadata({"PANDAS_ATTRS": json.dumps(description)})

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()


_BY_ENDING: dict[str, type[TableWriter]] = {
    ".csv": Csv,
    ".csv.gz": CompressedCsv,
    ".json": Json,
    ".parquet": Parquet,
}


def writer_for(path: str) -> type[TableWriter]:
    """Return the kind of writer that a file's name asks for."""
    for ending, writer in _BY_ENDING.items():
        if Path(path).name.lower().endswith(ending):
            return writer
    endings = ", ".join(_BY_ENDING)
    raise InputError(
        f"cannot tell the format of {path} from its name; end it with one of {endings}"
    )


def _shortened(numbers: Floats) -> Floats:
    """Round to ``_CSV_DIGITS``. A format such as %g would write 0 for 0.0, and so change a type."""
    with np.errstate(all="ignore"):
        decimals = _CSV_DIGITS - 1 - np.floor(np.log10(np.abs(numbers)))
        scale = 10.0 ** np.maximum(decimals, 0)
        rounded = np.rint(numbers * scale) / scale
    return np.where(np.isfinite(rounded), rounded, numbers)


def _with_nulls(row: dict[str, Any]) -> dict[str, Any]:
    """Put None for what is not finite. ``json_values`` would too, but is slow for many rows."""
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in row.items()
    }


# The density of each track of a file of any size, in bounded memory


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

        # Every row carries the outcome of the check, which is known only after the last track.
        tables = stack.enter_context(tempfile.TemporaryFile())
        measured = _measure_parts(parts, calibration, z, workers, tables)
        calibration = checked_on_sample(calibration, measured.to_check)
        description = describe(calibration, measured.last, level, measured.status_counts)
        _write_tables(
            _read_back(tables), writer, calibration.warnings, description["unit"], workers
        )
        needs_format_2 = calibration.record.keys() & {"scanner", "arrivals"}
        version = 2 if needs_format_2 else 1  # the oldest format that holds it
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

    last: Tracks
    status_counts: Ints
    rows: RowSample
    to_check: EvenSample


def _measure_parts(
    parts: Iterable[Tracks],
    calibration: AppliedCalibration,
    z: float,
    workers: Workers,
    spool: IO[bytes],
) -> _Measured:
    """Measure every part, and put its table into the spool."""
    waiting: deque[Tracks] = deque()

    def chunks() -> Iterator[Chunk]:
        for part in parts:
            waiting.append(part)
            yield Chunk(calibration, part.runs, z)

    status_counts = np.zeros(len(ALL_STATUSES), np.int64)
    rows = RowSample()
    to_check = check_sample()
    with meter("tracks", None, True) as advance:
        for columns in run_tasks(measure_chunk, chunks(), workers, "ionization", CHUNKS_AHEAD):
            part = waiting.popleft()
            table = track_table(calibration, part, columns, tracks_before=to_check.total)
            pickle.dump(table, spool)
            status_counts += count_statuses(columns["status"])
            rows.add(table)
            to_check.add(part.runs)
            advance(len(part))
    return _Measured(part, status_counts, rows, to_check)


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
