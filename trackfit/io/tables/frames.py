"""A pandas frame, a Series or a mapping of columns as a table."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from trackfit.base.errors import InputError
from trackfit.data import mistakes
from trackfit.data.bins import is_series
from trackfit.io import limits, numbers
from trackfit.io.settings import Settings
from trackfit.io.tables.columns import Column, recognize
from trackfit.io.tables.naming import Naming, rename
from trackfit.io.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd


def frame_table(
    data: "pd.DataFrame | pd.Series | Mapping[str, ArrayLike]", name: str, settings: Settings
) -> Table:
    """Return data in memory as a table, whose first columns are the levels of the index.

    A Series holds counts by length, unless its name says otherwise.
    """
    frame = _as_frame(data, name)
    if is_series(data) and settings.columns is None:
        _note_uncounted(data, name, settings)
    limits.check(name, len(frame), limits.TABLE_LINES, "rows", "count the runs first")
    remedy = "keep only the columns that are needed"
    limits.check(name, frame.size, limits.TABLE_CELLS, "cells", remedy)
    if frame.empty:
        raise InputError(f"{name} is empty; give at least one row")

    table = Table(name, _columns(frame, name, settings), settings, row_word="row")
    levels = frame.index.nlevels
    index_cells = [_as_text(frame.index.get_level_values(level)) for level in range(levels)]
    data_cells = [_as_text(frame.iloc[:, column]) for column in range(len(frame.columns))]
    for number, row in enumerate(zip(*index_cells, *data_cells, strict=True), 1):
        if any(row[levels:]):
            table.rows.append(list(row))
            table.lines.append(number)
    if not table.rows:
        raise InputError(f"{name} holds only missing values; give at least one row")
    return table


def _note_uncounted(series: Any, name: str, settings: Settings) -> None:
    """Note a Series that is about to be read as counts, and looks like lengths."""
    is_read_as_lengths = recognize(str(series.name)).role == "length"
    if not is_read_as_lengths and mistakes.series_looks_like_lengths(series):
        settings.note(
            f"The values of {name} are taken as counts by length, but look like the lengths of "
            "single runs. If they are, count them first, with value_counts()."
        )


def _as_frame(data: object, name: str) -> "pd.DataFrame":
    import pandas as pd

    if isinstance(data, pd.Series):
        has_role = recognize(str(data.name)).role
        return data.to_frame(data.name if has_role else "count")
    if not isinstance(data, Mapping):
        return data
    try:
        return pd.DataFrame(data)
    except (TypeError, ValueError):
        raise InputError(
            f"{name}: the columns are not lists of one length; give a value for every row"
        ) from None


def _columns(frame: "pd.DataFrame", name: str, settings: Settings) -> list[Column]:
    """Return the columns of the index and the data. The caller may name both, or the data only."""
    own_names = [_label_as_text(label) for label in [*frame.index.names, *frame.columns]]
    naming = Naming(settings.columns)
    columns = naming.header(own_names)
    if not naming.ordered or naming.unit:
        return columns
    if len(naming.ordered) not in (len(frame.columns), len(own_names)):
        raise InputError(
            f"{name} has {len(frame.columns)} columns, "
            f"but columns= names {len(naming.ordered)}; name each"
        )
    unnamed = len(own_names) - len(naming.ordered)
    return columns[:unnamed] + rename(naming.ordered, own_names[unnamed:], name, settings)


def _label_as_text(label: Hashable) -> str:
    if isinstance(label, tuple):  # of a MultiIndex
        return " ".join(map(str, label)).strip()
    return numbers.as_text(label)


def _as_text(values: "pd.Series | pd.Index") -> list[str]:
    return [
        "" if missing else numbers.as_text(value)
        for value, missing in zip(values.tolist(), values.isna(), strict=True)
    ]
