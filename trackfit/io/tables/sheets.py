"""Workbooks, pandas frames and plain containers to tables."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from trackfit.base.errors import InputError
from trackfit.io import limits
from trackfit.io.sources import numbers
from trackfit.io.sources.source import Source, library_errors

MAGIC = b"PK\x03\x04"


def _sheet_lines(values: Any, formulas: Any, name: str) -> Iterator[str]:
    """Yield a sheet's rows as tab-separated lines."""
    values.reset_dimensions()  # some programs state a size that cuts rows off
    formulas.reset_dimensions()
    size = 0
    for number, (row, sources) in enumerate(zip(values.values, formulas.values, strict=True), 1):
        size += len(row)
        limits.check(name, size, limits.TABLE_CELLS, "cells")
        limits.check(name, number, limits.TABLE_LINES, "rows")
        # A formula that was never calculated must not pass for an empty cell, which means zero.
        cells = [
            numbers.as_text(source if value is None else value)
            for value, source in zip(row, sources, strict=True)
        ]
        line = io.StringIO()
        csv.writer(line, delimiter="\t", lineterminator="").writerow(
            " ".join(cell.split()) for cell in cells
        )
        size += line.tell() // 10  # one long text may be shared by many cells
        yield line.getvalue()


def workbook(source: Source) -> dict[str, list[str]]:
    """Return the lines of each visible sheet that holds anything, or of the sheet that was asked for."""
    import openpyxl

    file = source.seekable(limits.SHEET_BYTES)
    with library_errors(source.name, "xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        with zipfile.ZipFile(file) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(
                    f"{source.name} is a zip archive, not an xlsx workbook; unpack it, or save as xlsx, CSV or .npy"
                )
            size = sum(member.file_size for member in archive.infolist())
        limits.check(
            source.name, size, limits.SHEET_BYTES, "bytes when unpacked", "save the sheet as CSV"
        )
        values, formulas = (
            openpyxl.load_workbook(file, read_only=True, data_only=only) for only in (True, False)
        )
        titles = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
        if source.part is not None and source.part not in values.sheetnames:
            known = ", ".join(map(numbers.shown, titles[:20]))
            raise InputError(
                f"{source.name} has no sheet {numbers.shown(source.part)}; choose from {known}"
            )
        found = {}
        for title in titles if source.part is None else [source.part]:
            lines = list(_sheet_lines(values[title], formulas[title], source.name))
            if any(line.strip('\t"') for line in lines):
                found[title] = lines
            limits.check(source.name, sum(map(len, found.values())), limits.TABLE_LINES, "rows")
    return found
