"""The few figures with which a report opens, written to be read aloud."""

from collections.abc import Mapping, Sequence

from trackfit.base.text import plus_minus, rounded
from trackfit.diagnostics.comparison import Comparison, standing
from trackfit.inference.nonparametric import Nonparametric
from trackfit.model.scanners import Scanner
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

_MOST_FIGURES = 9  # more would push the verdict far down the page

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
        ("Density of visible streamers", _with_error(result.g)),
        ("Their mean size", _with_error(result.mean)),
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


def _spoken(unit: str) -> str:
    """Write a unit so that it cannot be read as a part of the number before it."""
    return f"per {unit.removeprefix('1/')}" if unit.startswith("1/") else unit


def _with_unit(number: str, unit: str) -> str:
    return f"{number} {_spoken(unit)}".rstrip()


def _with_error(estimate: Estimate) -> str:
    """Write a value with its bootstrap error, as the terminal does."""
    return _with_unit(plus_minus(estimate.value, estimate.error), estimate.unit)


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
