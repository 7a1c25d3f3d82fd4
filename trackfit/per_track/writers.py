"""Tables of tracks, written a part at a time as CSV, JSON or Parquet."""

import gzip
import json
import math
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from trackfit.base.errors import InputError, optional
from trackfit.base.text import printable, spreadsheet_safe
from trackfit.base.types import Floats
from trackfit.per_track.table import CODES_COLUMN

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow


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
        names = [spreadsheet_safe(name) for name in table["track"].tolist()]
        numbers = {name: _shortened(table[name].to_numpy()) for name in table.select_dtypes(float)}
        table = table.assign(track=names, **numbers, unit=printable(unit))
        if CODES_COLUMN in table:  # it goes last, so that every other column has a fixed place
            table[CODES_COLUMN] = table.pop(CODES_COLUMN)
        return table.to_csv(index=False, header=first, lineterminator="\n").encode()


class _CompressedCsv(Csv):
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
    ".csv.gz": _CompressedCsv,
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
