"""The few figures with which a report opens, written to be read aloud."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from trackfit.base.text import rounded
from trackfit.diagnostics.comparison import Comparison, standing
from trackfit.inference.nonparametric_result import Nonparametric
from trackfit.model.scanners.scanner import Scanner
from trackfit.plots.track_densities import total_tracks
from trackfit.report.provenance import Facts
from trackfit.results.estimates import (
    AT_BOUND,
    FIXED,
    OK,
    UNDETERMINED,
    Estimate,
    in_words,
    is_unlimited,
)

if TYPE_CHECKING:
    import pandas as pd

_MOST_FIGURES = 9  # more would push the verdict far down the page
_FEWEST_FOR_RANGE = 20  # tracks; of fewer, not one lies in each 5% tail

# The label of each quantity that describes the arrivals, before its name.
_OF_ARRIVALS = {
    "total_g": "Density of all streamers,",
    "extra": "Secondaries of a primary,",
    "spread": "Their spacing,",
    "g_cv": "Scatter between tracks,",
}


def of_estimates(
    estimates: Mapping[str, Estimate], densities: Sequence[str], scanner: Scanner
) -> Facts:
    """Return the densities, their ratios, the mean size, and what arrivals and scanner add."""
    figures = [(f"Density {name}", _written(estimates[name])) for name in densities]
    for name, estimate in estimates.items():
        if name.startswith("g[") and name not in densities:
            figures.append((f"Ratio {name}", _written(estimate)))
    for kind, label in _OF_ARRIVALS.items():
        for name, estimate in estimates.items():
            if name == kind or name.startswith(f"{kind}["):
                figures.append((f"{label} {name}", _written(estimate)))
    for name, estimate in estimates.items():
        if name == "mean" or name.startswith("mean["):
            figures.append((f"Mean size{name.removeprefix('mean')}", _written(estimate)))
    for name, estimate in estimates.items():
        kind, _, _ = name.partition("[")
        if kind in scanner.own_names:
            figures.append((f"Scanner's {name}", _written(estimate)))
    return _capped(figures)


def of_nonparametric(result: Nonparametric) -> Facts:
    """Return the density and the mean size of the visible streamers."""
    figures = [
        ("Density of visible streamers", _written(result.g)),
        ("Their mean size", _written(result.mean)),
    ]
    if result.resolution is not None:
        figures.append(("Scanner's resolution", _written(result.resolution)))
    return figures


def of_comparison(result: Comparison) -> Facts:
    """Return the acceptable laws, g under the best, and how far the others move it."""
    figures = [("Acceptable laws", ", ".join(result.acceptable) or "none")]
    laws = standing(result.rows)
    if not laws:
        return figures
    best = result.fits[laws[0]]
    for name, shift in result.systematic.items():
        estimate = best.estimates[name]
        figures.append((f"Density {name}", _written(estimate)))
        if len(laws) > 1 and estimate.status == OK:
            size = _with_unit(rounded(shift, max(shift, estimate.error)), estimate.unit)
            figures.append((f"Shift of {name} with the law", f"up to {size}"))
    return _capped(figures)


def of_tracks(table: "pd.DataFrame") -> Facts:
    """Return how many tracks have a density, its median and range, and its typical error."""
    figures = [("Tracks measured", f"{table.attrs['statuses'][OK]:,} of {total_tracks(table):,}")]
    measured = table[table["status"] == OK]
    if measured.empty:
        return figures
    unit = table.attrs["unit"]
    error = typical_share(measured, "error")
    quantiles = np.quantile(measured["g"], [0.05, 0.5, 0.95])
    low, median, high = (rounded(g, error * g) for g in quantiles)
    figures.append(("Median g" if len(measured) > 1 else "Density g", _with_unit(median, unit)))
    if len(measured) >= _FEWEST_FOR_RANGE:
        figures.append(("Central 90% of g", _with_unit(f"{low} to {high}", unit)))
    digits = 3 if error >= 1 else 2  # two digits would write 100% with an exponent
    figures.append(("Typical error of a track", f"{100 * error:.{digits}g}%"))
    return figures


def typical_share(measured: "pd.DataFrame", column: str) -> float:
    """Return the median over the tracks of an error, as a share of g."""
    return float((measured[column] / measured["g"]).median())


def _spoken(unit: str) -> str:
    """Write a unit so that it cannot be read as a part of the number before it."""
    return f"per {unit.removeprefix('1/')}" if unit.startswith("1/") else unit


def _with_unit(number: str, unit: str) -> str:
    return f"{number} {_spoken(unit)}".rstrip()


def _written(estimate: Estimate) -> str:
    """Write an estimate, and say so if it is not a measured value."""
    text = in_words(estimate._replace(unit=_spoken(estimate.unit)))
    if estimate.status == UNDETERMINED:
        return "not determined" if is_unlimited(estimate) else f"not determined ({text})"
    if estimate.status == FIXED:
        return f"{text} (fixed)"
    if estimate.status == AT_BOUND:
        return f"{text} (a limit, at 68%)"
    return text


def _capped(figures: Facts) -> Facts:
    excess = len(figures) - _MOST_FIGURES
    if excess <= 0:
        return figures
    return [*figures[:_MOST_FIGURES], ("Others", f"{excess} more in the table")]
