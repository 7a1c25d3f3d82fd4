"""The first rows of the table of `ionization`, as a reader sees them."""

import math
from typing import Any

from trackfit.base.display import Card
from trackfit.base.text import plus_minus, rounded
from trackfit.plots.side_by_side import MOST_ROWS


def _cells(value: float, error: float, lower: float, upper: float) -> list[str]:
    if math.isnan(lower):
        return ["-", "-"]
    if math.isfinite(error):
        return [plus_minus(value, error), f"{rounded(lower, error)} to {rounded(upper, error)}"]
    return ["-", f"below {upper:.3g}" if math.isfinite(upper) else f"above {lower:.3g}"]


def rows_card(table: Any) -> Card:
    """List the first rows, rounded by their errors."""
    attrs, with_ratio = table.attrs, "ratio" in table
    g = f"g ({attrs['unit']})" if attrs["unit"] else "g"
    header = [
        "track",
        g,
        f"{100 * attrs['level']:.4g}% interval",
        "status",
        "cells",
        "calibration error",
    ]
    rows = []
    for row in table.head(MOST_ROWS).itertuples():
        shared = "-" if math.isnan(row.calibration_error) else f"{row.calibration_error:.2g}"
        cells = [
            str(row.track),
            *_cells(row.g, row.error, row.lower, row.upper),
            row.status,
            f"{row.cells:,}",
            shared,
        ]
        ratio = (
            _cells(row.ratio, row.ratio_error, row.ratio_lower, row.ratio_upper)
            if with_ratio
            else ["-"]
        )
        rows.append(cells + [ratio[-1] if ratio[0] == "-" else ratio[0]] * with_ratio)
    total = sum(attrs["statuses"].values())
    title = (
        "Every track"
        if len(rows) == total
        else f"Only {len(rows)} of the {total:,} tracks are listed"
    )
    return Card(title, header + ["ratio"] * with_ratio, rows)
