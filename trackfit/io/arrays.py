"""Raw scans as an array with one track per row: a NumPy ``.npy`` file, or a pandas frame.

A file is read a few megabytes at a time, whether it stores its array by rows or by columns.
"""

import io
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.data.runs import from_cells
from trackfit.io import limits
from trackfit.io.scans import ScanChunk
from trackfit.io.sources import Source, library_errors

if TYPE_CHECKING:
    import pandas as pd

MAGIC = b"\x93NUMPY"

_LONGEST_HEADER = 1 << 16  # bytes: all that version 1.0 allows, and far more than a shape needs
_NUMERIC_KINDS = "biuf"  # NumPy's codes for bool, signed, unsigned and floating types


class _ArrayLayout(NamedTuple):
    """How a file stores its array."""

    tracks: int
    cells: int
    dtype: np.dtype
    by_column: bool

    @property
    def track_bytes(self) -> int:
        return self.cells * self.dtype.itemsize

    def batches(self) -> Iterator[range]:
        """Yield the indices of the tracks, a few megabytes at a time."""
        size = max(1, limits.BLOCK_BYTES // self.track_bytes)
        for first in range(0, self.tracks, size):
            yield range(first, min(first + size, self.tracks))


def frame_chunk(frame: "pd.DataFrame") -> ScanChunk:
    """Return a frame of 0 and 1 as tracks, named by its index unless that only counts the rows."""
    names: list[str | None]
    if list(frame.index) == list(range(len(frame))):
        names = [None] * len(frame)
    else:
        names = [str(label) for label in frame.index]
    return ScanChunk(from_cells(np.asarray(frame, bool)), names)


def chunks(source: Source, whole: bool) -> Iterator[ScanChunk]:
    """Yield the tracks of a ``.npy`` file. Its size is limited only if the ``whole`` is kept."""
    layout = _read_header(source)
    if whole:
        cells = layout.tracks * layout.cells
        limits.check(source.name, cells, limits.SCAN_BYTES, "cells", limits.STREAM)
        limits.check(source.name, layout.tracks, limits.SCAN_LINES, "tracks", limits.STREAM)
    if layout.by_column:
        yield from _chunks_by_column(source, layout)
    else:
        yield from _chunks_by_row(source, layout)


def _read_header(source: Source) -> _ArrayLayout:
    npy = np.lib.format
    with library_errors(source.name, ".npy file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the spelling of old headers
        version = npy.read_magic(io.BytesIO(source.read(npy.MAGIC_LEN)))
        if version == (1, 0):
            size_field = source.read(2)
            parse = npy.read_array_header_1_0
        else:
            size_field = source.read(4)
            parse = npy.read_array_header_2_0
        size = min(int.from_bytes(size_field, "little"), _LONGEST_HEADER)
        shape, by_column, dtype = parse(io.BytesIO(size_field + source.read(size)))

    if dtype.kind not in _NUMERIC_KINDS or len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(
            f"{source.name} contains an array of {dtype.name} with shape {shape}. Save a 2-D array "
            "of 0 and 1 with one track per row; write tracks of unequal length as text"
        )
    cells = shape[-1]
    remedy = "cut the tracks into pieces"
    limits.check(f"{source.name}: a track", cells, limits.LINE_BYTES, "cells", remedy)
    if len(shape) == 1:
        return _ArrayLayout(1, cells, dtype, by_column=False)
    return _ArrayLayout(shape[0], cells, dtype, by_column)


def _chunks_by_row(source: Source, layout: _ArrayLayout) -> Iterator[ScanChunk]:
    for batch in layout.batches():
        data = _read_exactly(source, len(batch) * layout.track_bytes, source.name)
        cells = np.frombuffer(data, layout.dtype).reshape(len(batch), layout.cells)
        yield _chunk(cells, batch.start, source.name)
    _check_ended(source, source.name)


def _chunks_by_column(source: Source, layout: _ArrayLayout) -> Iterator[ScanChunk]:
    """Gather each batch of tracks from all over the file, or from a copy if it is a stream."""
    name = source.name
    if source.size is not None:
        file = source.seekable(limits.SCAN_BYTES)
        yield from _gathered_chunks(file, source.position, layout, name)
        _check_ended(file, name)
    else:
        size = layout.tracks * layout.track_bytes
        remedy = "save it by rows, with numpy.ascontiguousarray"
        limits.check(name, size, limits.SCAN_BYTES, "bytes", remedy)
        copy = io.BytesIO(_read_exactly(source, size, name))
        yield from _gathered_chunks(copy, 0, layout, name)
        _check_ended(source, name)


def _gathered_chunks(
    file: BinaryIO, origin: int, layout: _ArrayLayout, name: str
) -> Iterator[ScanChunk]:
    cell_bytes = layout.dtype.itemsize
    for batch in layout.batches():
        columns = []
        for column in range(layout.cells):
            file.seek(origin + (column * layout.tracks + batch.start) * cell_bytes)
            columns.append(_read_exactly(file, len(batch) * cell_bytes, name))
        values = np.frombuffer(b"".join(columns), layout.dtype)
        yield _chunk(values.reshape(len(batch), layout.cells, order="F"), batch.start, name)


def _read_exactly(file: Source | BinaryIO, size: int, name: str) -> bytes:
    data = file.read(size)
    if len(data) < size:
        raise InputError(f"{name} ends before its array does; copy it again")
    return data


def _check_ended(file: Source | BinaryIO, name: str) -> None:
    if file.read(1):
        raise InputError(f"{name} goes on after its array; save all the tracks as one array")


def _chunk(cells: np.ndarray, tracks_before: int, name: str) -> ScanChunk:
    try:
        runs = from_cells(cells, tracks_before)
    except InputError as error:
        raise InputError(f"{name}, {error}") from None
    runs.check_lengths(lambda track: f"{name}, track {tracks_before + track + 1}")
    return ScanChunk(runs, [None] * len(cells))
