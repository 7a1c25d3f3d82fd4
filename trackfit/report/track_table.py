"""The first rows of the table of `ionization`, as a reader of the report sees them."""

import math
from typing import TYPE_CHECKING

from trackfit.base.display import Card
from trackfit.base.text import plus_minus, rounded
from trackfit.plots.track_densities import MOST_ROWS, total_tracks

if TYPE_CHECKING:
    import pandas as pd

_MISSING = "-"


def rows_card(table: "pd.DataFrame") -> Card:
    """List the first rows, rounded by their errors."""
    unit = table.attrs["unit"]
    header = [
        "track",
        f"g ({unit})" if unit else "g",
        f"{100 * table.attrs['level']:.4g}% interval",
        "status",
        "cells",
        "calibration error",
    ]
    has_ratio = "ratio" in table
    if has_ratio:
        header.append("ratio")

    rows = []
    for track in table.head(MOST_ROWS).itertuples():
        row = [
            str(track.track),
            _value(track.g, track.error, track.lower),
            _interval(track.error, track.lower, track.upper),
            track.status,
            f"{track.cells:,}",
            _MISSING if math.isnan(track.calibration_error) else f"{track.calibration_error:.2g}",
        ]
        if has_ratio:
            ratio = _value(track.ratio, track.ratio_error, track.ratio_lower)
            if ratio == _MISSING:  # it has one column, so a limit stands in for its value
                ratio = _interval(track.ratio_error, track.ratio_lower, track.ratio_upper)
            row.append(ratio)
        rows.append(row)

    total = total_tracks(table)
    if len(rows) == total:
        return Card("Every track", header, rows)
    return Card(f"Only {len(rows)} of the {total:,} tracks are listed", header, rows)


def _value(value: float, error: float, lower: float) -> str:
    """Write a value with its error, unless the track gives only a limit, or nothing."""
    if math.isnan(lower) or not math.isfinite(error):
        return _MISSING
    return plus_minus(value, error)


def _interval(error: float, lower: float, upper: float) -> str:
    if math.isnan(lower):
        return _MISSING
    if math.isfinite(error):
        return f"{rounded(lower, error)} to {rounded(upper, error)}"
    if math.isfinite(upper):
        return f"below {upper:.3g}"
    return f"above {lower:.3g}"
