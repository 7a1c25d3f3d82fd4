"""Raw scans as a NumPy ``.npy`` file: a track a row."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.data.bins import MAX_RUN, too_long
from trackfit.data.runs import from_cells
from trackfit.io import limits
from trackfit.io.scans.text import Chunk
from trackfit.io.sources.source import Source, library_errors

MAGIC = b"\x93NUMPY"


def _header(source: Source) -> tuple[int, int, bool, Any]:
    """Read the header, and return the tracks, the cells of each, whether they are stored by column, and the type."""
    with library_errors(source.name, ".npy file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the spelling of old headers
        old = np.lib.format.read_magic(io.BytesIO(source.read(8))) == (1, 0)
        size = source.read(2 if old else 4)
        header = io.BytesIO(size + source.read(min(int.from_bytes(size, "little"), 1 << 16)))
        parse = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, by_column, dtype = parse(header)
    if dtype.kind not in "biuf" or len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(
            f"{source.name} holds an array of {dtype.name} with shape {shape}. Save a 2-D array of 0 and 1 with a "
            "track a row; write tracks of unequal length as text"
        )
    tracks, cells = (1, *shape)[-2:]
    limits.check(
        f"{source.name}: a track", cells, limits.LINE_BYTES, "cells", "cut the tracks into pieces"
    )
    return tracks, cells, by_column and len(shape) == 2, dtype


def _filled(data: bytes, size: int, name: str) -> bytes:
    if len(data) < size:
        raise InputError(f"{name} ends before its array does; copy it again")
    return data


def chunks(source: Source, whole: bool) -> Iterator[Chunk]:
    """Yield the tracks a few megabytes at a time. The limits on size hold only if the ``whole`` is to be kept."""
    tracks, cells, by_column, dtype = _header(source)
    name, item = source.name, dtype.itemsize
    if whole:
        limits.check(name, tracks * cells, limits.SCAN_BYTES, "cells", limits.STREAM)
        limits.check(name, tracks, limits.SCAN_LINES, "tracks", limits.STREAM)
    total, rows = tracks * cells * item, max(1, limits.BLOCK_BYTES // (cells * item))
    if by_column and source.size is None:
        limits.check(
            name, total, limits.SCAN_BYTES, "bytes", "save it by rows, with numpy.ascontiguousarray"
        )
        file, origin = io.BytesIO(_filled(source.read(total), total, name)), 0
    elif by_column:
        file, origin = source.file, source.position
    for first in range(0, tracks, rows):
        count = min(rows, tracks - first)
        if by_column:
            columns = []
            for column in range(cells):
                file.seek(origin + (column * tracks + first) * item)
                columns.append(_filled(file.read(count * item), count * item, name))
            data = b"".join(columns)
        else:
            data = _filled(source.read(count * cells * item), count * cells * item, name)
        try:
            runs = from_cells(
                np.frombuffer(data, dtype).reshape((count, cells), order="F" if by_column else "C"),
                first,
            )
        except InputError as error:
            raise InputError(f"{name}, {error}") from None
        if runs.lengths.max() > MAX_RUN:
            track = first + np.searchsorted(runs.offsets, runs.lengths.argmax(), "right")
            raise too_long(f"{name}, track {track}", int(runs.lengths.max()))
        yield Chunk(runs, [None] * count)
    if file.read(1) if by_column and source.size is not None else source.read(1):
        raise InputError(f"{name} goes on after its array; save all the tracks as one array")
