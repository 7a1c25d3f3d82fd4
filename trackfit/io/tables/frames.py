"""Workbooks, pandas frames and plain containers to tables."""

from collections.abc import Mapping
from typing import Any

from trackfit.base.errors import InputError
from trackfit.io import limits
from trackfit.io.settings import Settings
from trackfit.io.sources import numbers
from trackfit.io.tables.columns import Naming, recognize
from trackfit.io.tables.delimited import rename
from trackfit.io.tables.table import Table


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
