"""Data to files that ``read`` turns back into the same data."""

import gzip
import json
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike, atomic
from trackfit.base.text import printable
from trackfit.data import Data, Histograms, Tracks
from trackfit.data.runs import SYMBOLS, UNREADABLE
from trackfit.data.units import CELL, canonical
from trackfit.io.settings import NOTE, WARNING
from trackfit.io.sources.numbers import plain

_TRACKS_AT_ONCE = 4096


def write(
    data: Data, path: PathLike, *, comments: Sequence[str] = (), warnings: Sequence[str] = ()
) -> None:
    """Write tracks as raw scans, or histograms as a table. The file appears whole or not at all.

    Parameters
    ----------
    data
        Tracks or Histograms.
    path
        The file, or ``"-"`` for standard output. A name ending in ``.gz`` is compressed. One ending in ``.npy`` holds
        the cells of equally long tracks and nothing else: neither ``h`` nor the names.
    comments
        Lines to put at the top. Reading ignores them, as it does the notes and the seed that are written there.
    warnings
        Lines that become notes of the data when they are read, so that every later result repeats them.
    """
    if not isinstance(data, Tracks | Histograms):
        raise InputError(
            f"cannot write a {type(data).__name__}; give Tracks or Histograms, one sample a file"
        )
    lines = _lines(
        data, *([text] if isinstance(text, str) else text for text in (comments, warnings))
    )
    name = os.fspath(path).lower()
    if name == "-":
        sys.stdout.flush()
        if hasattr(
            sys.stdout, "buffer"
        ):  # UTF-8 like any other file, whatever the terminal's locale
            _put(lines, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        else:
            sys.stdout.writelines(line + "\n" for line in lines)
        return
    with atomic(path) as scratch, scratch.open("wb") as file:
        if name.endswith(".npy"):
            np.save(file, _array(data, path))
        elif name.endswith(".gz"):
            # Without a name or a time in the header, the same data give the same bytes.
            with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as packed:
                _put(lines, packed)
        else:
            _put(lines, file)


def _put(lines: Iterable[str], file: BinaryIO | gzip.GzipFile) -> None:
    file.writelines((line + "\n").encode() for line in lines)


def _array(data: Data, path: PathLike) -> np.ndarray:
    if isinstance(data, Tracks) and not (data.runs.states == UNREADABLE).any():
        cells = data.cells
        if isinstance(cells, np.ndarray):
            return cells
    raise InputError(
        f"cannot write {path}: .npy holds only equally long, fully readable tracks; write a .txt file"
    )


def _lines(data: Data, comments: Sequence[str], warnings: Sequence[str]) -> Iterator[str]:
    if (data.h, data.unit) != (1, CELL):
        unit = (
            data.unit
            if re.fullmatch("[A-Za-zµ]*", data.unit) and canonical(data.unit) == data.unit
            else _quoted(data.unit)
        )
        yield f"# h = {repr(data.h).removesuffix('.0')} {unit}".rstrip()
    if isinstance(data, Histograms) and data.track_cells:
        yield f"# track_cells = {data.track_cells}"
    seed = (
        [f"simulated with seed {data.seed}"]
        if isinstance(data, Tracks) and data.seed is not None
        else []
    )
    # The label keeps a comment such as "h = 3" from being read as a setting.
    yield from (
        f"{NOTE} {printable(comment)}"
        for comment in (*comments, *seed, *data.notes)
        if comment not in warnings
    )
    yield from (f"{WARNING} {printable(warning)}" for warning in warnings)
    yield from _scans(data) if isinstance(data, Tracks) else _table(data)


def _quoted(text: str) -> str:
    """Quote text as JSON, escaping every sign that could start a comment or a setting, or split a line."""
    escaped = (
        c
        if (c.isalnum() and c == plain(c)) or c in " +-_.()*"
        else f"\\u{ord(c):04x}"
        if c.isascii()
        else json.dumps(c)[1:-1]
        for c in text
    )
    return '"' + "".join(escaped) + '"'


def _label(name: str) -> str:
    """Return a track's name as it starts a line: bare where that cannot be mistaken, else with a colon or quoted."""
    if re.fullmatch(r"[A-Za-z]+[-_.]?[0-9]+", name):
        return name
    return (name if re.fullmatch(r"[A-Za-z0-9][-A-Za-z0-9_.]*", name) else _quoted(name)) + ":"


def _scans(tracks: Tracks) -> Iterator[str]:
    symbols = np.frombuffer(SYMBOLS, np.uint8)
    for first in range(0, len(tracks), _TRACKS_AT_ONCE):
        runs = tracks.runs.take(np.arange(first, min(first + _TRACKS_AT_ONCE, len(tracks))))
        text = symbols[runs.states].repeat(runs.lengths).tobytes().decode()
        ends = np.cumsum(runs.per_track(runs.lengths)).tolist()
        for i, (start, end) in enumerate(zip([0, *ends], ends, strict=False), first):
            yield (
                text[start:end]
                if tracks.names is None
                else f"{_label(tracks.names[i])} {text[start:end]}"
            )


def _table(data: Histograms) -> Iterator[str]:
    """Yield a row a length where blobs and gaps can share rows, and else a long table."""
    kinds = {
        kind: bins.to_dict()
        for kind, bins in (("blob", data.blobs), ("gap", data.gaps))
        if bins.total
    }
    labels = {label for counts in kinds.values() for label in counts}
    # Lengths such as 5, 10 and 15 would be suspected of having a unit, unless the header says otherwise.
    length = "length" if all("1" in counts for counts in kinds.values()) else "length [cells]"
    if all(label.isdigit() for label in labels):
        yield ",".join([length, *(kind + "s" for kind in kinds)])
        for label in sorted(labels, key=int):
            yield ",".join([label, *(str(counts.get(label, 0)) for counts in kinds.values())])
    else:
        yield f"kind,{length},count"
        yield from (
            f"{kind},{label},{count}"
            for kind, counts in kinds.items()
            for label, count in counts.items()
        )
