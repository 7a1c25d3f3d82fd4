"""The content of a source decides its format."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.data.runs import from_cells
from trackfit.io import limits
from trackfit.io.hep import hepdata
from trackfit.io.hep import uhi as hep
from trackfit.io.scans import arrays
from trackfit.io.scans import text as scans
from trackfit.io.scans.text import Chunk
from trackfit.io.settings import Settings
from trackfit.io.sources import decoding, layout, numbers
from trackfit.io.sources.decoding import Block
from trackfit.io.sources.source import Source
from trackfit.io.tables import delimited, frames, sheets
from trackfit.io.tables.columns import Naming, kind_in
from trackfit.io.tables.headers import Header
from trackfit.io.tables.table import Table

Content = list[Table] | Iterator[Chunk]

_FOREIGN = {
    rb"\x89PNG|\xff\xd8\xff|II[*+]\x00|MM\x00[*+]": "a photograph; turn it into scans with trackfit scan",
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel file; save it as xlsx or CSV",
    rb"%PDF-": "a PDF file; copy the table into a text file",
    rb"PAR1[\x00-\x1f]|\x89HDF|ARROW1": "Parquet, Arrow or HDF5; give it as a pandas frame, or save it as CSV",
    rb"\x80[\x02-\x05]": "a pickle, which can run code and is never opened; save the data as CSV or .npy",
}


def _header(lines: list[str], name: str, settings: Settings, paired: bool) -> Header | None:
    """Return the header of a table, or None for raw scans."""
    header = delimited.header_of(lines, name, settings, paired)
    if header and (
        paired
        or settings.columns
        or any(c.role in ("count", "kind", "start") or c.kind for c in header.columns)
    ):
        named = sum(bool(column.role) for column in header.columns)
        if named > 1 or paired or settings.columns or not scans.looks_like_scans(lines):
            return header
    if scans.looks_like_scans(lines):
        return None
    return header or delimited.fallback_header(lines, name, settings)


def _drained(blocks: list[Block]) -> Iterator[Block]:
    """Yield blocks and let go of each, so that the text and its runs are not both held whole."""
    while blocks:
        yield blocks.pop(0)


def _text(source: Source, settings: Settings, paired: bool, whole: bool) -> Content:
    rest = decoding.blocks(source, settings)
    first = next(rest, Block(1, 0, b""))
    blocks = chain([first], rest)
    head = first.data.decode()
    if hepdata.is_hepdata(head[: limits.HEPDATA_BYTES]):
        kept = decoding.gathered(
            blocks, source, limits.HEPDATA_BYTES, limits.TABLE_LINES, "give one HEPData table"
        )
        return hepdata.tables(
            b"".join(block.data for block in kept).decode(), source.name, settings
        )
    header = _header(head.split("\n", 50 * layout.HEAD_LINES)[:-1], source.name, settings, paired)
    if header is None:
        if whole:
            kept = decoding.gathered(
                blocks, source, limits.SCAN_BYTES, limits.SCAN_LINES, limits.STREAM
            )
            return scans.chunks(_drained(kept), source.name, settings)
        return scans.chunks(blocks, source.name, settings)
    kept = decoding.gathered(blocks, source, limits.TABLE_BYTES, limits.TABLE_LINES, limits.SPLIT)
    if header.separator != " ":
        cells = sum(block.data.count(header.separator.encode()) + block.lines for block in kept)
        limits.check(source.name, cells, limits.TABLE_CELLS, "cells")
    lines = [line for block in _drained(kept) for line in block.data.decode().split("\n")[:-1]]
    return delimited.tables(lines, header, source.name, settings)


def _workbook(source: Source, settings: Settings, paired: bool) -> Content:
    """Read each sheet that holds a table. Its name says which kind of run it holds, or else which sample."""
    found: list[Table] = []
    book = sheets.workbook(source)
    for title, lines in book.items():
        name = f"{source.name}, sheet {numbers.shown(title)}"
        if len(book) == 1:
            header = _header(lines, name, settings, paired)
        elif not (header := delimited.header_of(lines, name, settings, paired)):
            for number, line in enumerate(lines[: layout.HEAD_LINES], 1):
                settings.comment(line, f"{name}, row {number}")
            settings.note(f"{name} has no header of a table, and is left out.")
            continue
        if header is None:
            if max(line.count("\t") for line in lines) < 3:
                raise InputError(
                    f"{name}: a spreadsheet drops the leading zeros of a scan; give each cell a column"
                )
            return scans.chunks([Block(1, len(lines), "\n".join(lines).encode())], name, settings)
        for table in delimited.tables(
            lines, header._replace(separator="\t"), name, settings, "row"
        ):
            table.kind = kind_in(title) or table.kind
            table.sample = (
                re.sub("(?i)blobs?|gaps?", "", title).strip("_- ") if len(book) > 1 else ""
            )
            found.append(table)
    if not found:
        raise InputError(
            f"{source.name} has no sheet with a header such as length, blobs, gaps; add one"
        )
    return found


def from_file(
    source: Source, settings: Settings, *, paired: bool = False, whole: bool = True
) -> Content:
    """Return the tables of a file, or its raw scans in chunks.

    A ``paired`` file is known to hold one kind of run. Scans that are not kept ``whole`` have no limit on their size.
    """
    for magic, what in _FOREIGN.items():
        if re.match(magic, source.head):
            raise InputError(f"{source.name} is {what}")
    if source.head.startswith(hep.MAGIC):
        return hep.root_tables(source, settings, paired)
    if source.head.startswith(sheets.MAGIC):
        return _workbook(source, settings, paired)
    if source.head.startswith(arrays.MAGIC):
        return arrays.chunks(source, whole)
    return _text(source, settings, paired, whole)


def from_memory(data: Any, name: str, settings: Settings) -> Content:
    """Return a UHI histogram, a frame, a Series or a mapping of columns as a table; a frame of cells as scans."""
    if hep.is_histogram(data):
        return [hep.histogram_table(data, name, settings)]
    if not isinstance(data, Mapping) and not hasattr(data, "iloc"):
        raise InputError(
            f"cannot read {name}, of type {type(data).__name__}. Give a path, a file object, a pandas frame or a UHI "
            "histogram; plain counts and cells go to trackfit.Histograms and trackfit.Tracks"
        )
    if getattr(data, "ndim", 0) == 2 and data.size and settings.columns is None:
        named = any(
            column.role for column in Naming(None).header([str(label) for label in data.columns])
        )
        if not named and data.isin([0, 1]).all(axis=None):
            labels = (
                [None] * len(data)
                if list(data.index) == list(range(len(data)))
                else list(map(str, data.index))
            )
            return iter([Chunk(from_cells(np.asarray(data, bool)), list(labels))])
    return [frames.frame_table(data, name, settings)]
