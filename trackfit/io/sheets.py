"""The sheets of an xlsx workbook as lines of text, which are then read like a text file."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, BinaryIO

from trackfit.base.errors import InputError
from trackfit.io import limits, notation
from trackfit.io.sources import Source, library_errors

if TYPE_CHECKING:
    from openpyxl import Workbook

MAGIC = b"PK\x03\x04"  # how a zip archive begins
SEPARATOR = "\t"

# Text counts towards the limit on cells, because many cells of a small file can share a long text.
_CHARACTERS_PER_CELL = 10

# Other formats that are zip archives, by a member that each has.
_OTHER_ARCHIVES = {
    r"content\.xml": "an OpenDocument file (.ods); save it as xlsx or CSV",
    r"xl/workbook\.bin": "a binary Excel workbook (.xlsb); save it as xlsx or CSV",
    r"Index/Document\.iwa": "a Numbers file; export it as xlsx or CSV",
    r"word/document\.xml": "a Word document; copy the table into a text file",
    r".*\.npy": "a zip archive of NumPy arrays (.npz); save the one array of cells with numpy.save",
}


def workbook(source: Source) -> dict[str, list[str]]:
    """Return the lines of each visible sheet that contains anything, or of the sheet asked for."""
    import openpyxl

    file = source.seekable(limits.SHEET_BYTES)
    book = {}
    with library_errors(source.name, "xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which contain no data
        _check_archive(file, source.name)
        values = openpyxl.load_workbook(file, read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(file, read_only=True, data_only=False)
        for title in _titles_to_read(values, source):
            lines = list(_sheet_lines(values, formulas, title, source.name))
            if any(line.strip(SEPARATOR + '"') for line in lines):
                book[title] = lines
            limits.check(source.name, sum(map(len, book.values())), limits.TABLE_LINES, "rows")
    return book


def _check_archive(file: BinaryIO, name: str) -> None:
    with zipfile.ZipFile(file) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise _not_a_workbook(archive, name)
        size = sum(member.file_size for member in archive.infolist())
    limits.check(name, size, limits.SHEET_BYTES, "bytes when unpacked", "save the sheet as CSV")


def _not_a_workbook(archive: zipfile.ZipFile, name: str) -> InputError:
    """Return the error for a zip archive that is no xlsx workbook."""
    for member, description in _OTHER_ARCHIVES.items():
        if any(re.fullmatch(member, own) for own in archive.namelist()):
            return InputError(f"{name} is {description}")
    return InputError(
        f"{name} is a zip archive, not an xlsx workbook; unpack it, or save as xlsx, CSV or .npy"
    )


def _titles_to_read(book: "Workbook", source: Source) -> list[str]:
    visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if source.part is None:
        return visible
    if source.part not in book.sheetnames:
        raise InputError(
            f"{source.name} has no sheet {notation.shown(source.part)}; "
            f"choose from {notation.listed(visible)}"
        )
    return [source.part]


def _sheet_lines(values: "Workbook", formulas: "Workbook", title: str, name: str) -> Iterator[str]:
    """Yield a sheet's rows as lines, from one workbook opened for its values and its formulas."""
    value_sheet = values[title]
    formula_sheet = formulas[title]
    value_sheet.reset_dimensions()  # some programs state a size that cuts rows off
    formula_sheet.reset_dimensions()
    rows = zip(value_sheet.values, formula_sheet.values, strict=True)
    size = 0
    for number, (value_row, formula_row) in enumerate(rows, 1):
        size += len(value_row)
        limits.check(name, size, limits.TABLE_CELLS, "cells")
        limits.check(name, number, limits.TABLE_LINES, "rows")
        # A formula that was never calculated must not pass for an empty cell, which means zero.
        cells = [
            notation.as_text(formula if value is None else value)
            for value, formula in zip(value_row, formula_row, strict=True)
        ]
        line = _as_line(cells)
        size += len(line) // _CHARACTERS_PER_CELL
        yield line


def _as_line(cells: list[str]) -> str:
    """Join cells into one line, with the line breaks and tabs inside them turned into spaces."""
    line = io.StringIO()
    writer = csv.writer(line, delimiter=SEPARATOR, lineterminator="")
    writer.writerow(" ".join(cell.split()) for cell in cells)
    return line.getvalue()
