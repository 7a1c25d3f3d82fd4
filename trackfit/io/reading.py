"""Files to data: the four clean forms."""

import gzip
import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.data import Data, Histograms, Tracks


def read(source: Any, h: Any = None, *, track_cells: int | None = None, **options: Any) -> Any:
    """Read a histogram table, a long table, raw scans or runs in order."""
    try:
        raw = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None
    text = "" if raw.startswith(b"\x93NUMPY") else (gzip.decompress(raw) if raw[:2] == b"\x1f\x8b" else raw).decode()
    unit = None
    for given in (*re.findall(r"(?m)^# h = (.*)", text), *([] if h is None else [str(h)])):
        value, name = re.findall(r"([-+.\de]+)\s*(.*)", given)[0]
        h, unit = float(value), name or unit
    if not text:
        return Tracks(np.load(source), h, unit=unit)
    track_cells = track_cells or next(map(int, re.findall(r"(?m)^# track_cells = (\d+)", text)), None)
    lines = [line for line in text.splitlines() if line and line[0] != "#"]
    if "length" not in lines[0]:
        names = [line.split()[0].rstrip(":") for line in lines] if " " in lines[0] else None
        return Tracks([line.split()[-1] for line in lines], h, unit=unit, names=names)
    samples: dict[str, list[dict[str, str]]] = {}
    for line in lines[1:]:
        row = dict(zip(lines[0].split(","), line.split(","), strict=True))
        samples.setdefault(row.get("sample", ""), []).append(row)
    found = {name: _sample(rows, h, unit, track_cells) for name, rows in samples.items()}
    return found if len(found) > 1 else found.popitem()[1]


def _sample(rows: list[dict[str, str]], h: Any, unit: str | None, track_cells: int | None) -> Data:
    if "track" in rows[0]:
        tracks: dict[str, str] = {}
        for row in rows:
            tracks[row["track"]] = tracks.get(row["track"], "") + "01"[row["kind"] == "blob"] * int(row["length"])
        return Tracks(list(tracks.values()), h, unit=unit, names=list(tracks))
    counts: dict[str, Counter[str]] = {"blob": Counter(), "gap": Counter()}
    for row in rows:
        for kind in [row["kind"]] if "kind" in row else counts:
            counts[kind][row["length"]] += int(row.get("count", 1) if "kind" in row else row.get(kind + "s") or 0)
    return Histograms(counts["blob"], counts["gap"], h=h, unit=unit, track_cells=track_cells)


def read_samples(files: Sequence[Any], *, blobs: Any = None, gaps: Any = None, **options: Any) -> Any:
    """Read several files as several samples."""
    return read(files[0], **options) if len(files) == 1 else {Path(f).stem: read(f, **options) for f in files}


def stream(source: Any, h: Any = None, **options: Any) -> Iterator[Tracks]:
    """Yield whole tracks in chunks."""
    yield read(source, h, **options)
