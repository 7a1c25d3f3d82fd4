"""Files, frames and histogram objects to data."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from trackfit.base.errors import InputError
from trackfit.data import Data, Tracks
from trackfit.data.runs import join
from trackfit.io import formats
from trackfit.io.scans.text import Chunk
from trackfit.io.settings import Settings
from trackfit.io.sources.source import is_file, opened, split_part
from trackfit.io.tables import counts, rows
from trackfit.io.tables.table import Table


def read(
    source: Any = None,
    h: float | str | None = None,
    *,
    blobs: Any = None,
    gaps: Any = None,
    track_cells: int | None = None,
    columns: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Data | dict[str, Data]:
    """Read histograms or scanned tracks. The content decides the format.

    Parameters
    ----------
    source
        A path, ``"-"`` for standard input, a file object, a pandas frame or a UHI histogram. ``file.root:name`` picks
        a histogram, and ``file.xlsx:name`` a sheet.
    h
        The cell length, in place of the file's. A number is in the file's unit; text such as ``"100um"`` is converted
        to it.
    blobs, gaps
        In place of ``source``: a source for each kind of run, or for one only. A Series holds counts by length.
    track_cells
        The length of the tracks behind histograms, in place of the file's.
    columns
        Names for all columns in order (``"length,blobs,gaps"``, with ``_`` to skip one), roles for some of them
        (``"blobs=Blasen"``, or a dict), or only the unit of the lengths (``"length[mm]"``).
    encoding
        The code page of text that is not Unicode. It matters only to names.
    decimal
        ``"."`` or ``","``, for a file whose numbers, like 1.500, can be read both ways.

    Returns
    -------
    Histograms or Tracks, or a dict of them by name if there are several samples. Their ``notes`` list every override
    and assumption.
    """
    settings = Settings(
        h, track_cells=track_cells, columns=columns, encoding=encoding, decimal=decimal
    )
    if (source is None) == (blobs is None and gaps is None):
        raise InputError(
            "give either a source (FILE), or blobs= and gaps= (--blobs, --gaps), and not both"
        )
    found: dict[str, Data] = {}
    if source is None:
        found.update(
            counts.histograms(
                _paired(blobs, "blob", settings) + _paired(gaps, "gap", settings), settings
            )
        )
    else:
        with content(source, settings) as held:
            if not isinstance(held, list):
                chunks = list(held)
                names = [name for chunk in chunks for name in chunk.names]
                return _tracks(
                    Chunk(join([chunk.runs for chunk in _some(chunks)]), names), 0, settings
                )
            found.update(_from_tables(held, settings))
    return found if len(found) > 1 else found.popitem()[1]


def read_samples(
    files: Sequence[Any], *, blobs: Any = None, gaps: Any = None, **options: Any
) -> Data | dict[str, Data]:
    """Read each file as a sample named by its stem, or ``stem/sample`` where a file has several."""
    if len(files) < 2 or blobs is not None or gaps is not None:
        return read(files[0] if files else None, blobs=blobs, gaps=gaps, **options)
    paths = [split_part(file) for file in files]
    places = [(os.path.realpath(path), part) for path, part in paths]
    if twice := [
        file for file, place in zip(files, places, strict=True) if places.count(place) > 1
    ]:
        raise InputError(
            f"{twice[0]} is given twice, which would count its runs twice; give each file once"
        )
    stems = [part or Path(re.sub(r"(?i)\.(gz|bz2|xz)$", "", path)).stem for path, part in paths]
    repeated = Counter(stems)
    samples: dict[str, Data] = {}
    for file, (path, _), stem in zip(files, paths, stems, strict=True):
        if path == "-":
            stem = "stdin"
        elif repeated[stem] > 1:
            stem = (Path(path).parent.name + "/" + stem).lstrip("/")
        found = read(file, **options)
        for name, data in found.items() if isinstance(found, dict) else [("", found)]:
            base = unique = f"{stem}/{name}" if name else stem
            number = 1
            while unique in samples:
                number += 1
                unique = f"{base}-{number}"
            samples[unique] = data
    return samples


def stream(source: Any, h: float | str | None = None, **options: Any) -> Iterator[Tracks]:
    """Yield whole tracks a few megabytes at a time, from a file of any size. The options are those of ``read``."""
    settings = Settings(h, **options)
    with content(source, settings, whole=False) as held:
        if isinstance(held, list):
            samples = list(_from_tables(held, settings).values())
            if len(samples) > 1 or not isinstance(samples[0], Tracks):
                what = (
                    "several samples"
                    if len(samples) > 1
                    else "histograms, which do not tell tracks apart"
                )
                raise InputError(
                    f"{held[0].name} holds {what}; give the raw scans or the runs in order of one sample"
                )
            yield samples[0]
            return
        done, step = 0, None
        for chunk in held:
            if step not in (None, settings.step()):
                raise InputError(
                    "a line '# h = ...' comes after many tracks; move it to the top of the file"
                )
            step = settings.step()
            yield _tracks(chunk, done, settings)
            done += len(chunk.names)
        _some(range(done))


@contextmanager
def content(
    source: Any, settings: Settings, *, kind: str = "", whole: bool = True
) -> Iterator[formats.Content]:
    """Open any source, and yield its tables or its chunks of scans."""
    if is_file(source):
        with opened(source) as file:
            yield formats.from_file(file, settings, paired=bool(kind), whole=whole)
    else:
        yield formats.from_memory(source, f"the {kind}s" if kind else "the data", settings)


def _some(found: Sequence[Any]) -> Sequence[Any]:
    if not found:
        raise InputError("the file holds no tracks; write a track a line, as 0 and 1")
    return found


def _tracks(chunk: Chunk, before: int, settings: Settings) -> Tracks:
    """Make tracks of a chunk. Among named tracks, one without a name goes by its number in the file."""
    names = None
    if chunk.names.count(None) < len(chunk.names):
        names = [
            str(number) if name is None else name
            for number, name in enumerate(chunk.names, before + 1)
        ]
    return Tracks(chunk.runs, **settings.for_tracks(names))


def _refuse_intervals(tables: list[Table]) -> None:
    for table in tables:
        roles = {column.role for column in table.columns}
        if roles >= {"start", "end", "count"} and "length" not in roles:  # bins "from" and "to"
            edges = {"start": "low", "end": "high"}
            table.columns = [
                column._replace(role=edges.get(column.role, column.role))
                for column in table.columns
            ]
        elif "start" in roles and not (roles >= {"kind", "length"} or "count" in roles):
            raise InputError(
                f"{table.name} holds measured intervals, not runs. Scan them with trackfit.scan_intervals, "
                "or: trackfit intervals FILE --h STEP --s OFFSET --window START:END --out scans.txt"
            )


def _from_tables(tables: list[Table], settings: Settings) -> dict[str, Data]:
    _refuse_intervals(tables)
    ordered = [rows.in_order(table) for table in tables]
    if all(ordered):
        return dict(rows.tracks(tables, settings))
    if any(ordered):
        raise InputError(
            f"{tables[0].name} mixes runs in order with histograms; give each its own file"
        )
    return dict(counts.histograms([(table, "") for table in tables], settings))


def _paired(source: Any, kind: str, settings: Settings) -> list[tuple[Table, str]]:
    if source is None:
        return []
    with content(source, settings, kind=kind) as held:
        if not isinstance(held, list) or any(map(rows.in_order, held)):
            raise InputError(
                f"{kind}s (--{kind}s) holds whole tracks, which have both kinds of run; give it as the source (FILE). "
                'If it is a list of lengths, say so with columns="length" (--columns length)'
            )
    _refuse_intervals(held)
    return [(table, kind) for table in held]
