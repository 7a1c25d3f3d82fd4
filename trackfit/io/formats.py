"""Recognizing the format of a source from its content, and calling the reader of that format.

`from_file` and `from_memory` return tables, chunks of raw scans, or pixel hits. A binary format is
known by its first bytes, and a text format by its first lines. Common formats that trackfit does
not read are recognized too, so that the message can say how to convert them.
"""

import re
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

from trackfit.base.errors import InputError
from trackfit.io import (
    arrays,
    bed,
    hepdata,
    hits,
    limits,
    notation,
    root,
    scans,
    sheets,
    sources,
    uhi,
)
from trackfit.io.hits import HitTable
from trackfit.io.lines import HEAD_LINES, HEAD_LINES_WITH_COMMENTS
from trackfit.io.scans import ScanChunk, looks_like_scans
from trackfit.io.settings import Settings, option
from trackfit.io.sources import Block, Source
from trackfit.io.tables import delimited
from trackfit.io.tables.columns import Naming, kind_in
from trackfit.io.tables.delimited import Header
from trackfit.io.tables.table import Table, frame_table

# What a source contains: tables, or raw scans or hits that are read as they are asked for.
Content = list[Table] | Iterator[ScanChunk] | HitTable

_PASTED_LINE = re.compile(r"^(```|//).*", re.MULTILINE)
_FEWEST_SCAN_COLUMNS = 4  # a narrower sheet is taken to contain each scan as one number


def from_file(
    source: Source, settings: Settings, *, paired: bool = False, whole: bool = True
) -> Content:
    """Return the tables of a file, or its raw scans in chunks.

    Parameters
    ----------
    source, settings
        The open file, and the options of this reading.
    paired
        Whether the file was given as the blobs or as the gaps, and so is known to be a table.
    whole
        Whether all the scans will be kept at once. If not, there is no limit on their size.
    """
    if settings.holds_hits and hits.PARQUET_MAGIC.match(source.head):
        return hits.from_parquet(source, settings)
    _refuse_binary(source)
    if settings.holds_hits and source.head.startswith(root.MAGIC):
        return hits.from_root(source, settings)
    if source.head.startswith(root.MAGIC):
        return root.tables(source, settings, paired)
    if source.head.startswith(sheets.MAGIC):
        return _from_workbook(source, settings, paired)
    if source.head.startswith(arrays.MAGIC):
        _refuse_pitch(source.name, "an array of raw scans", settings)
        return arrays.chunks(source, whole)
    return _from_text(source, settings, paired, whole)


def from_memory(data: object, name: str, settings: Settings) -> Content:
    """Return a histogram, a frame, a Series or a mapping as a table; a frame of cells as scans."""
    if found := hits.from_memory(data, name, settings):
        return found
    if uhi.is_histogram(data):
        return [uhi.histogram_table(data, name, settings)]
    if not isinstance(data, Mapping) and not hasattr(data, "iloc"):
        raise InputError(
            f"cannot read {name}, of type {type(data).__name__}. Give a path, a file object, a "
            "pandas frame or a UHI histogram; plain counts and cells go to trackfit.Histograms and "
            "trackfit.Tracks"
        )
    if settings.columns is None and _is_frame_of_cells(data):
        return iter([arrays.frame_chunk(data)])
    return [frame_table(data, name, settings)]


def _refuse_pitch(name: str, form: str, settings: Settings) -> None:
    if settings.holds_hits:
        raise InputError(
            f"{name} is read as {form}, but a pitch says that it holds pixel hits. Give h (--h) in "
            "place of the pitch, or give the hits as CSV or as a pandas frame"
        )


def _is_frame_of_cells(data: Any) -> bool:
    """Tell whether data are a frame of 0 and 1, with no column named as in a table."""
    if getattr(data, "ndim", 0) != 2 or not data.size:
        return False
    columns = Naming(None).header([str(label) for label in data.columns])
    if any(column.role for column in columns):
        return False
    return bool(data.isin([0, 1]).all(axis=None))


# Text


def _from_text(source: Source, settings: Settings, paired: bool, whole: bool) -> Content:
    """Tell a document, raw scans and a table apart by the first block, and read the text."""
    later = sources.blocks(source, settings)
    first = next(later, Block.of([]))
    blocks = chain([first], later)
    head = first.data.decode()

    _refuse_text(head, source.name)
    if hepdata.is_hepdata(_without_page(head[: limits.HEPDATA_BYTES])):
        _refuse_pitch(source.name, "a histogram in JSON or YAML", settings)
        remedy = "give one HEPData table or histogram"
        kept = sources.gathered(blocks, source, limits.HEPDATA_BYTES, limits.TABLE_LINES, remedy)
        document = _without_page(b"".join(block.data for block in kept).decode())
        reader = uhi if uhi.is_uhi(document) else hepdata
        return reader.tables(document, source.name, settings)

    *first_lines, _rest = head.split("\n", HEAD_LINES_WITH_COMMENTS)
    if found := hits.from_text(first_lines, blocks, source.name, settings):
        return found
    bed.take_browser_lines(first_lines)
    header = _table_header(first_lines, source.name, settings, paired)
    if header is not None:
        lines = _table_lines(blocks, source, header.separator)
        bed_format = bed.declared_format(source.name, bed.take_browser_lines(lines), settings)
        tables = delimited.tables(lines, header, source.name, settings)
        for table in tables:
            table.format = bed_format
        return tables

    if not whole:
        return scans.chunks(blocks, source.name, settings)
    kept = sources.gathered(blocks, source, limits.SCAN_BYTES, limits.SCAN_LINES, limits.STREAM)
    return scans.chunks(_drained(kept), source.name, settings)


def _without_page(document: str) -> str:
    """Drop what comes along when YAML or JSON is copied from a web page."""
    return _PASTED_LINE.sub("", document).replace("\u00a0", " ")


def _table_header(lines: list[str], name: str, settings: Settings, paired: bool) -> Header | None:
    """Return the header of a table, or None for raw scans."""
    header = delimited.header_of(lines, name, settings, paired)
    if header and (paired or settings.columns or _cannot_head_scans(header)):
        return header
    may_be_scans = looks_like_scans(lines)
    header_of_bed = None
    if header is None:
        sure = may_be_scans and not settings.wants_intervals
        header_of_bed = bed.header(lines, name, settings, sure=sure)
    if header_of_bed or may_be_scans:
        return header_of_bed
    if header is None:
        raise delimited.no_header(lines, name, settings)
    return header


def _cannot_head_scans(header: Header) -> bool:
    """Tell whether a header says too much to be a title above raw scans."""
    known = [column for column in header.columns if column.role]
    telling = any(
        column.kind or column.role in ("count", "kind", "start") for column in header.columns
    )
    return telling and len(known) > 1


def _table_lines(blocks: Iterator[Block], source: Source, separator: str) -> list[str]:
    """Return all the lines of a table that is within the limits."""
    kept = sources.gathered(blocks, source, limits.TABLE_BYTES, limits.TABLE_LINES, limits.SPLIT)
    if separator != " ":  # spaces also pad, so their number says nothing of the cells
        cells = sum(block.data.count(separator.encode()) + block.lines for block in kept)
        limits.check(source.name, cells, limits.TABLE_CELLS, "cells")
    return [line for block in _drained(kept) for line in block.text_lines()]


def _drained(blocks: list[Block]) -> Iterator[Block]:
    """Yield blocks and release each, so that the text is freed as its runs accumulate."""
    while blocks:
        yield blocks.pop(0)


# Workbooks


def _from_workbook(source: Source, settings: Settings, paired: bool) -> Content:
    """Read each sheet that contains a table. A workbook's only sheet may contain scans or hits."""
    book = sheets.workbook(source)
    if len(book) != 1 and settings.holds_hits:
        raise InputError(
            f"{source.name}: hits are read from one sheet; "
            f"choose from {notation.listed(book)}, as in file.xlsx:name"
        )
    tables: list[Table] = []
    for title, lines in book.items():
        name = f"{source.name}, sheet {notation.shown(title)}"
        if len(book) == 1:
            if found := hits.from_text(lines, [Block.of(lines)], name, settings, "row"):
                return found
            header = _table_header(lines, name, settings, paired)
            if header is None:
                return _sheet_scans(lines, name, settings)
            sample = ""
        else:
            header = delimited.header_of(lines, name, settings, paired)
            if header is None:
                _take_settings_only(lines, name, settings)
                continue
            sample = re.sub("(?i)blobs?|gaps?", "", title).strip("_- ")

        header = header._replace(separator=sheets.SEPARATOR)
        for table in delimited.tables(lines, header, name, settings, "row"):
            table.kind = kind_in(title) or table.kind
            table.sample = sample
            tables.append(table)
    if not tables:
        raise InputError(
            f"{source.name} has no sheet with a header such as length, blobs, gaps; add one"
        )
    return tables


def _take_settings_only(lines: list[str], name: str, settings: Settings) -> None:
    """Leave out a sheet of remarks, which may still give ``h``."""
    for number, line in enumerate(lines[:HEAD_LINES], 1):
        settings.comment(line, f"{name}, row {number}")
    settings.note(f"{name} has no header of a table, and is left out.")


def _sheet_scans(lines: list[str], name: str, settings: Settings) -> Iterator[ScanChunk]:
    columns = max(line.count(sheets.SEPARATOR) for line in lines) + 1
    if columns < _FEWEST_SCAN_COLUMNS:
        raise InputError(
            f"{name}: a spreadsheet drops the leading zeros of a scan; give each cell a column"
        )
    return scans.chunks([Block.of(lines)], name, settings)


# Formats that are not read

_AS_BED = "convert it to BED, and scan that with trackfit intervals"

_BY_FIRST_BYTES = {
    rb"\x89PNG|\xff\xd8\xff|II[*+]\x00|MM\x00[*+]": (
        "a photograph; turn it into scans with trackfit scan"
    ),
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel file; save it as xlsx or CSV",
    rb"%PDF-": "a PDF file; copy the table into a text file",
    rb"\{\\rtf": "an RTF document; save it as plain text",
    hits.PARQUET_MAGIC.pattern: (
        f"Parquet. For pixel hits give their pitch, as in {option('pitch', '0.0055cm')}; give "
        "other data as a pandas frame, or save them as CSV"
    ),
    rb"\x89HDF|ARROW1": (
        "Arrow or HDF5; load it in Python (pandas.read_feather, or h5py), and give the columns as "
        "a pandas frame, or save them as CSV"
    ),
    rb"\x80[\x02-\x05]": (
        "a pickle, which can run code and is never opened; save the data as CSV or .npy"
    ),
    rb"MATLAB [57]\.": "a MATLAB file; save the data as CSV, with writematrix",
    rb"SQLite format 3\x00": "an SQLite database; export the table as CSV",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\x00 ]": (
        "a zstd, 7z, RAR or tar archive; unpack it, and give the file that it contains"
    ),
    rb"BAM\x01|CRAM[\x01-\x04]": f"a BAM or CRAM file; {_AS_BED}",
    rb"\x26\xfc\x8f\x88|\xeb\xf2\x89\x87": f"a bigWig or bigBed file; {_AS_BED}",
}
_BY_TEXT = {
    r"^##gff-version|^(?:[^\t\n]+\t){3}[0-9]+\t[0-9]+\t[^\t\n]+\t[-+.?]\t[.012]\t[^\t\n]*$": (
        "GFF or GTF, whose rows are features of many types and count from 1. Keep the type that "
        "you want, write its columns 1, 4 and 5 as BED with 1 taken from each start, and scan that "
        "with trackfit intervals"
    ),
    r"\A##fileformat=VCF": f"a VCF file; {_AS_BED}",
    r"\A@(?:HD\tVN|SQ\tSN):": f"a SAM file; {_AS_BED}",
    r"^(?:fixed|variable)Step\s+chrom=": f"a wiggle file; {_AS_BED}",
    r"^(?:# )?BEGIN YODA_": "a YODA file; download the table as CSV or YAML",
    r"\A\s*<(?:\?xml|(?i:!doctype html|html|table))": "HTML or XML; save the table as CSV",
}
_CHARACTERS_SEARCHED = 20_000


def _refuse_binary(source: Source) -> None:
    """Refuse a file whose first bytes are those of a format that is not read."""
    for signature, description in _BY_FIRST_BYTES.items():
        if re.match(signature, source.head):
            raise InputError(f"{source.name} is {description}")


def _refuse_text(head: str, name: str) -> None:
    """Refuse text that begins like a format that is not read."""
    for signature, description in _BY_TEXT.items():
        if re.search(signature, head[:_CHARACTERS_SEARCHED], re.MULTILINE):
            raise InputError(f"{name} is {description}")
