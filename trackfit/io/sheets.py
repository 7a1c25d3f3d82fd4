"""Workbooks, pandas frames and plain containers to tables."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

from trackfit.base.errors import InputError
from trackfit.io import limits, numbers
from trackfit.io.columns import Naming, recognize
from trackfit.io.delimited import rename
from trackfit.io.settings import Settings
from trackfit.io.source import Source, library_errors
from trackfit.io.table import Table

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


def frame_table(data: Any, name: str, settings: Settings) -> Table:
    """Return a frame, a Series of counts by length, or a mapping of columns as a table."""
    import pandas as pd

    if isinstance(data, pd.Series):
        data = data.to_frame(data.name if recognize(str(data.name)).role else "count")
    elif isinstance(data, Mapping):
        try:
            data = pd.DataFrame(data)
        except (TypeError, ValueError):
            raise InputError(
                f"{name}: the columns are not lists of one length; give a value for every row"
            ) from None
    limits.check(name, len(data), limits.TABLE_LINES, "rows", "count the runs first")
    limits.check(
        name, data.size, limits.TABLE_CELLS, "cells", "keep only the columns that are needed"
    )
    if data.empty:
        raise InputError(f"{name} is empty; give at least one row")
    levels = [data.index.get_level_values(i) for i in range(data.index.nlevels)]
    series = [*levels, *(data.iloc[:, i] for i in range(data.shape[1]))]
    labels = [level.name for level in levels] + list(data.columns)
    names = [
        " ".join(map(str, label)).strip() if isinstance(label, tuple) else numbers.as_text(label)
        for label in labels
    ]
    naming = Naming(settings.columns)
    columns = naming.header(names)
    if naming.ordered and not naming.unit:
        if len(naming.ordered) not in (data.shape[1], len(names)):
            raise InputError(
                f"{name} has {data.shape[1]} columns, but columns= names {len(naming.ordered)}; name each"
            )
        start = len(names) - len(naming.ordered)
        columns[start:] = rename(naming.ordered, names[start:], name, settings)
    cells = [
        [
            "" if missing else numbers.as_text(value)
            for value, missing in zip(values.tolist(), values.isna(), strict=True)
        ]
        for values in series
    ]
    kept = [
        (i, list(row))
        for i, row in enumerate(zip(*cells, strict=True), 1)
        if any(row[len(levels) :])
    ]
    if not kept:
        raise InputError(f"{name} holds only missing values; give at least one row")
    return Table(name, columns, settings, [row for _, row in kept], [i for i, _ in kept], "row")
