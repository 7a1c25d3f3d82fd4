"""Tables of tracks, written a part at a time.

``encode`` turns a part into what ``add`` appends. It needs no open file, so a worker can do it.
"""

import gzip
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from trackfit.base.errors import InputError, optional
from trackfit.base.text import printable, spreadsheet_safe

if TYPE_CHECKING:
    import pandas as pd


class Csv:
    """Numbers at full precision. CSV has no place for a description, so the unit of g is a last column."""

    def __init__(self, file: BinaryIO) -> None:
        self.file: Any = file

    @staticmethod
    def encode(table: "pd.DataFrame", first: bool, unit: str) -> Any:
        names = [spreadsheet_safe(printable(name)) for name in table["track"].tolist()]
        table = table.assign(track=names, unit=printable(unit))
        return table.to_csv(index=False, header=first, lineterminator="\n").encode()

    def add(self, part: Any) -> None:
        self.file.write(part)

    def finish(self, description: dict[str, Any]) -> None:
        """Complete the file. After a failure ``close`` alone is called."""

    def close(self) -> None:
        """Let go of whatever writes to the file."""


class CompressedCsv(Csv):
    """The same, through gzip."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = gzip.GzipFile("", "wb", 1, file, mtime=0)

    def close(self) -> None:
        self.file.close()


class Json(Csv):
    """One strict JSON object: ``tracks``, a record each, and then the description."""

    @staticmethod
    def encode(table: "pd.DataFrame", first: bool, unit: str) -> Any:
        rows = [
            {
                key: None if isinstance(value, float) and not math.isfinite(value) else value
                for key, value in row.items()
            }
            for row in table.astype({"track": str}).to_dict("records")
        ]
        return (('{"tracks": [\n' if first else ",\n") + ",\n".join(map(json.dumps, rows))).encode()

    def finish(self, description: dict[str, Any]) -> None:
        self.add(f"\n], {json.dumps(description)[1:]}\n".encode())


class Parquet(Csv):
    """The description is kept where pandas reads it back as ``.attrs``."""

    def __init__(self, file: BinaryIO) -> None:
        self.module, self.file = optional("pyarrow.parquet", "parquet", "Parquet output"), file
        self.writer: Any = None

    @staticmethod
    def encode(table: "pd.DataFrame", first: bool, unit: str) -> Any:
        import pyarrow

        names = [str(name).encode(errors="backslashreplace") for name in table["track"].tolist()]
        texts = {"track": names, "status": table["status"].tolist()}
        return pyarrow.table(
            {
                key: pyarrow.array(texts[key], "string") if key in texts else table[key].to_numpy()
                for key in table
            }
        )

    def add(self, part: Any) -> None:
        self.writer = self.writer or self.module.ParquetWriter(
            self.file, part.schema, store_schema=False
        )
        self.writer.write_table(part)

    def finish(self, description: dict[str, Any]) -> None:
        self.writer.add_key_value_metadata({"PANDAS_ATTRS": json.dumps(description)})

    def close(self) -> None:
        if self.writer:
            self.writer.close()


_BY_ENDING = {".csv": Csv, ".csv.gz": CompressedCsv, ".json": Json, ".parquet": Parquet}


def format_of(path: str) -> type[Csv]:
    """Return the writer that a file's name asks for."""
    for ending, writer in _BY_ENDING.items():
        if Path(path).name.lower().endswith(ending):
            return writer
    raise InputError(
        f"cannot tell the format of {path} from its name; end it with one of {', '.join(_BY_ENDING)}"
    )
