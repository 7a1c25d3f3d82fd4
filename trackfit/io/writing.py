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
from trackfit.data.hits import Hits
from trackfit.data.runs import UNREADABLE
from trackfit.data.units import CELL, canonical, is_known
from trackfit.io.hits import reads_back
from trackfit.io.notation import plain
from trackfit.io.settings import NOTE, WARNING
from trackfit.io.tables.counts import UNRECORDED

_HITS_AT_ONCE = 100_000
_GZIP_LEVEL = 6  # the default of the gzip program; Python's own, 9, is slower

_UNMISTAKABLE_NAME = re.compile(r"[A-Za-z]+[-_.]?[0-9]+")  # such as T12
_PLAIN_NAME = re.compile(r"[A-Za-z0-9][-A-Za-z0-9_.]*")
_NEGATIVE_INTEGER = re.compile("-[0-9]+")
_PLAIN_UNIT = re.compile("[A-Za-zµ]*")
_NOT_TEXT = (".npy", ".parquet", ".root", ".xlsx", ".h5", ".hdf5")
_NPY_ALIGNMENT = 64  # bytes; the cells begin at a multiple of it
_NPY_NOTE = 200  # characters; NumPy refuses a long header
_HARMLESS_SIGNS = " +-_.()*"


def write(
    data: Data | Hits, path: PathLike, *, comments: Sequence[str] = (), warnings: Sequence[str] = ()
) -> None:
    """Write tracks as raw scans, and histograms or hits as a table: whole, or not at all.

    Parameters
    ----------
    data
        Tracks, Histograms or Hits.
    path
        The file, or ``"-"`` for standard output. A name ending in ``.gz`` is compressed. One ending
        in ``.npy`` stores the cells of equally long tracks and the first comment, but neither
        ``h`` nor the names.
    comments
        Lines to put at the top. Reading ignores them, as it does the notes and the seed that are
        written there.
    warnings
        Lines that become notes of the data when they are read, so that every later result repeats
        them.

    Raises
    ------
    InputError
        If the path cannot be written, or its format cannot store the data.

    See Also
    --------
    trackfit.read : The reverse.

    Examples
    --------
    >>> write(Tracks(["0011100", "01??110"], h=0.1, unit="mm", names=["T1", "T2"]), "-")
    # h = 0.1 mm
    T1 0011100
    T2 01??110
    >>> write(Histograms(blobs={1: 5, 2: 48}, gaps={1: 141, 2: 106}), "-")
    length,blobs,gaps
    1,5,141
    2,48,106
    """
    if not isinstance(data, Tracks | Histograms | Hits):
        raise InputError(
            f"cannot write a {type(data).__name__}; "
            "give Tracks or Histograms, or Hits, one sample per file"
        )
    lines = _lines(data, _listed(comments), _listed(warnings))
    name = os.fspath(path).lower()
    if isinstance(data, Hits) and name.endswith(_NOT_TEXT):
        raise InputError(f"cannot write {path}: hits are written as text; name it .csv or .csv.gz")
    if name == "-":
        _print(lines)
        return
    with atomic(path) as scratch, scratch.open("wb") as file:
        if name.endswith(".npy") and not isinstance(data, Hits):
            _put_array(_array(data, path), _listed(comments), file)
        elif name.endswith(".gz"):
            # Without a name or a time in the header, the same data give the same bytes.
            with gzip.GzipFile("", "wb", _GZIP_LEVEL, fileobj=file, mtime=0) as compressed:
                _put(lines, compressed)
        else:
            _put(lines, file)


def _listed(lines: Sequence[str]) -> Sequence[str]:
    return [lines] if isinstance(lines, str) else lines


def _put(lines: Iterable[str], file: BinaryIO | gzip.GzipFile) -> None:
    file.writelines((line + "\n").encode() for line in lines)


def _put_array(cells: np.ndarray, comments: Sequence[str], file: BinaryIO) -> None:
    """Write a .npy file. Its header is Python, and so can keep the first comment as one."""
    header = repr({"descr": cells.dtype.str, "fortran_order": False, "shape": cells.shape})
    if comments:
        header += f" {NOTE} {printable(comments[0])[:_NPY_NOTE]}"
    text = header.encode("ascii", "replace")
    magic = np.lib.format.magic(1, 0)
    text += b" " * (-(len(magic) + 2 + len(text) + 1) % _NPY_ALIGNMENT) + b"\n"
    file.write(magic + len(text).to_bytes(2, "little") + text)
    file.write(np.ascontiguousarray(cells).data)


def _print(lines: Iterable[str]) -> None:
    """Write to standard output: in UTF-8 like any other file, whatever the terminal's locale."""
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        _put(lines, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    else:
        sys.stdout.writelines(line + "\n" for line in lines)


def _array(data: Data, path: PathLike) -> np.ndarray:
    if data.close:
        raise InputError(
            f"cannot write {path}: .npy cannot record close = {data.close}; write a .txt file"
        )
    if isinstance(data, Tracks):
        data.refuse_dip(f"cannot write {path}: .npy", "write a .txt file")
    if isinstance(data, Tracks) and not (data.runs.states == UNREADABLE).any():
        cells = data.cells
        if isinstance(cells, np.ndarray):
            return cells
    raise InputError(
        f"cannot write {path}: .npy stores only equally long, fully readable tracks; "
        "write a .txt file"
    )


def _lines(data: Data | Hits, comments: Sequence[str], warnings: Sequence[str]) -> Iterator[str]:
    yield from _setting_lines(data)
    yield from _remark_lines(data, comments, warnings)
    if isinstance(data, Tracks):
        yield from _scan_lines(data)
    elif isinstance(data, Hits):
        yield from _hit_lines(data)
    else:
        yield from _table_lines(data)


def _step_line(name: str, h: float, unit: str) -> str:
    is_plain = _PLAIN_UNIT.fullmatch(unit) and canonical(unit) == unit
    is_usual = not unit or is_known(unit)
    written = unit if is_plain and is_usual else _quoted(unit)
    return f"# {name} = {_exact(h)} {written}".rstrip()


def _setting_lines(data: Data | Hits) -> Iterator[str]:
    if isinstance(data, Hits):
        yield _step_line("pitch", data.h, data.unit)
        return
    if data.h != 1 or data.unit != CELL:
        yield _step_line("h", data.h, data.unit)
    if isinstance(data, Histograms) and data.track_cells:
        yield f"# track_cells = {data.track_cells}"
    if data.close:
        yield f"# close = {data.close}"


def _remark_lines(
    data: Data | Hits, comments: Sequence[str], warnings: Sequence[str]
) -> Iterator[str]:
    """Yield the remarks, each with a label that keeps "h = 3" from being read as a setting."""
    notes = list(comments)
    if isinstance(data, Tracks | Hits) and data.seed is not None:
        notes.append(f"simulated with seed {data.seed}")
    notes.extend(data.notes)
    for note in notes:
        if note not in warnings:
            yield f"{NOTE} {printable(note)}"
    for warning in warnings:
        yield f"{WARNING} {printable(warning)}"


def _scan_lines(tracks: Tracks) -> Iterator[str]:
    for index, scan in enumerate(tracks.lines()):
        line = scan if tracks.names is None else f"{_label(tracks.names[index])} {scan}"
        # In a comment, an older release would pass over the dip. Here it refuses the line.
        yield line if tracks.dip is None else f"{line} dip={_exact(tracks.dip[index])}"


def _exact(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def _label(name: str) -> str:
    """Return a track's name as it starts a line, so that it cannot be mistaken for cells."""
    if _UNMISTAKABLE_NAME.fullmatch(name):
        return name
    if _PLAIN_NAME.fullmatch(name):
        return f"{name}:"
    return f"{_quoted(name)}:"


def _quoted(text: str) -> str:
    """Quote text as JSON, with no sign that could start a comment or a setting, or split a line."""
    return '"' + "".join(map(_escaped, text)) + '"'


def _escaped(character: str) -> str:
    if character in _HARMLESS_SIGNS or (character.isalnum() and character == plain(character)):
        return character
    if character.isascii():  # json.dumps would leave it as it is
        return f"\\u{ord(character):04x}"
    return json.dumps(character).strip('"')


def _hit_lines(hits: Hits) -> Iterator[str]:
    has_chips = hits.chips != ("",)
    yield "track,x,y" + (",chip" if has_chips else "") + ("" if hits.dip is None else ",dip")
    dips = [""] * len(hits) if hits.dip is None else [f",{_exact(dip)}" for dip in hits.dip]
    names = [_name_cell(name) for name in hits.names]
    endings = [f",{_name_cell(chip)}" for chip in hits.chips] if has_chips else [""]
    track = np.repeat(np.arange(len(hits)), np.diff(hits.offsets))
    for first in range(0, len(track), _HITS_AT_ONCE):
        columns = (track, hits.x, hits.y, hits.chip)
        rows = zip(*(part[first : first + _HITS_AT_ONCE].tolist() for part in columns), strict=True)
        yield "\n".join(f"{names[t]},{x},{y}{endings[chip]}{dips[t]}" for t, x, y, chip in rows)


def _name_cell(name: str) -> str:
    """Return a name as a cell. Apostrophes keep a spreadsheet from running it as a formula."""
    if (_PLAIN_NAME.fullmatch(name) or _NEGATIVE_INTEGER.fullmatch(name)) and reads_back(name):
        return name
    return _quoted(name).replace('"', "'")


def _table_lines(data: Histograms) -> Iterator[str]:
    """Yield one row per length where blobs and gaps can share rows, and else a long table."""
    bins_by_kind = {"blob": data.blobs, "gap": data.gaps}
    counts_by_kind = {
        kind: bins.with_unrecorded() for kind, bins in bins_by_kind.items() if bins.total
    }
    labels = {label for counts in counts_by_kind.values() for label in counts}
    # Lengths such as 5, 10 and 15 would be suspected of having a unit, unless the header gives one.
    starts_at_one = all(counts.get("1") for counts in counts_by_kind.values())
    length = "length" if starts_at_one else "length [cells]"

    if all(label.isdigit() for label in labels):
        yield ",".join([length, *(f"{kind}s" for kind in counts_by_kind)])
        for label in sorted(labels, key=int):
            row = [_count_cell(counts.get(label, 0)) for counts in counts_by_kind.values()]
            yield ",".join([label, *row])
    else:
        yield f"kind,{length},count"
        for kind, counts in counts_by_kind.items():
            for label, count in counts.items():
                yield f"{kind},{label},{_count_cell(count)}"


def _count_cell(count: int | None) -> str:
    return UNRECORDED if count is None else str(count)
