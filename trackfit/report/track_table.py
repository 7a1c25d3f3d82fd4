"""The report on a table of `ionization`: how far to trust it, its plot and its first rows."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from trackfit import plots
from trackfit.base.display import Card
from trackfit.base.text import plus_minus, rounded
from trackfit.base.warnings import Code
from trackfit.model.scanners import scanner_named
from trackfit.per_track.table import (
    calibration_card,
    figures,
    gravest_warning,
    median_relative_error,
    row_noun,
    total_tracks,
    tracks_card,
)
from trackfit.plots.tracks import MOST_ROWS
from trackfit.report.contents import (
    BAD,
    CARE,
    GOOD,
    Answer,
    Contents,
    Plot,
    downgraded_by_warnings,
    in_one_panel,
    scanner_note,
    unconverged,
)
from trackfit.results.estimates import OK
from trackfit.results.gof import FAILED, PASSED

if TYPE_CHECKING:
    import pandas as pd

NO_SEED = ("Seed", "none: the densities need no random numbers")
_MISSING = "-"


def table_page(table: "pd.DataFrame") -> Contents:
    """Gather the report of a table of `ionization`."""
    card = tracks_card(table)
    inputs = []
    if "checksum" in table.attrs:
        inputs.append(("SHA-256 of the data as read", table.attrs["checksum"]))
    inputs.append(NO_SEED)
    return Contents(
        title=card.title,
        answer=answer(table),
        warnings=list(table.attrs["warnings"]),
        table=_rows_card(table),
        plots=_plots(table),
        diagnostics=[replace(card, title="The tracks"), calibration_card(table.attrs)],
        inputs=inputs,
        plots_first=True,
    )


def answer(table: "pd.DataFrame") -> Answer:
    """Grade the densities of single tracks, of which the table may hold a sample."""
    facts = figures(table)
    calibration = table.attrs["calibration"]
    if not calibration["converged"]:
        return unconverged(facts, "The calibration")

    row = row_noun(table.attrs)
    reasons = _reasons(table)
    statuses = table.attrs["statuses"]
    others = [f"{count:,} {status}" for status, count in statuses.items() if count and status != OK]
    if others:
        reasons.insert(0, f"The figures of g leave out the other {row}s: {', '.join(others)}.")

    codes = table.attrs.get("warning_codes", ())
    is_rejected = Code.CALIBRATION_REJECTED in codes or Code.NOT_ACCEPTABLE in codes
    if is_rejected or calibration.get("goodness_of_fit") == FAILED:
        return Answer(facts, BAD, "The calibration is rejected", reasons)
    if gravest_warning(codes):
        return Answer(facts, CARE, "The calibration is in doubt", reasons)
    if others:
        return Answer(facts, CARE, f"Not every {row} has a measured density", reasons)
    heading = f"Every {row} has a measured density"
    if not _is_tested(calibration):
        return Answer(facts, CARE, f"{heading}, but the calibration is not fully tested", reasons)
    return downgraded_by_warnings(Answer(facts, GOOD, heading, reasons), table.attrs["warnings"])


def _is_tested(calibration: dict[str, Any]) -> bool:
    """Tell whether the calibration has passed on the tracks, and in its own fit if it has one."""
    if "check" not in calibration or calibration["check"]["state"] != PASSED:
        return False
    return calibration["source"] == "given" or calibration["goodness_of_fit"] == PASSED


def _reasons(table: "pd.DataFrame") -> list[str]:
    calibration = table.attrs["calibration"]
    reasons = [table.attrs.get("verdict", "The calibration was not tested.")]
    if "scanner" in calibration:
        reasons += scanner_note(scanner_named(calibration["scanner"], calibration["close"]))
    measured = table[table["status"] == OK]
    if not measured.empty:
        reasons.append(_track_errors(measured))
    if len(table) < total_tracks(table):
        reasons.append(
            "Figures of g, the rows and the plot come from "
            f"a sample of {len(table):,} of the {total_tracks(table):,} {row_noun(table.attrs)}s."
        )
    return reasons


def _track_errors(measured: "pd.DataFrame") -> str:
    """Say what the errors of single tracks leave out."""
    if measured.attrs["calibration"]["source"] == "given":
        return "Errors are statistical: the calibration was given, and is taken as exact."
    shared = median_relative_error(measured, "calibration_error")
    size = f"typically {100 * shared:.2g}%" if math.isfinite(shared) else "without a bound"
    return f"Errors are statistical. The calibration adds one that the tracks share, {size}."


def _rows_card(table: "pd.DataFrame") -> Card:
    """List the first rows, rounded by their errors."""
    unit = table.attrs["unit"]
    noun = row_noun(table.attrs)
    header = [
        noun,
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
        place = f", {track.start:g} to {track.end:g}" if "start" in table else ""
        row = [
            f"{track.track}{place}",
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
        return Card(f"Every {noun}", header, rows)
    return Card(f"Only {len(rows)} of the {total:,} {noun}s are listed", header, rows)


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


def _plots(table: "pd.DataFrame") -> Iterator[Plot]:
    """Yield the plot of the densities of single tracks."""
    caption = f"The density of each {row_noun(table.attrs)}."
    if len(table) > MOST_ROWS:
        caption += " The scatter includes their errors."
    yield Plot(caption, in_one_panel(plots.densities, table))
