"""The table of `ionization` or `identify`: its names, statuses, warnings and description.

`track_table` makes the DataFrame, and `describe` its ``.attrs``, which contain only JSON values.
The command and the report put those into words with `tracks_card` and `calibration_card`. The
tables of `classical` and `plan` carry their warnings in the same way.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base.display import Card
from trackfit.base.text import counted, rounded, unit_in_words
from trackfit.base.types import Ints
from trackfit.base.warnings import Code, CodedWarning, Warnings, data_notes
from trackfit.data import Tracks, units
from trackfit.data.hits import Hits
from trackfit.inference.layout import kind_of
from trackfit.model.arrivals.base import Arrivals
from trackfit.model.scanners import scanner_named
from trackfit.model.terms.single_tracks import SingleTracks
from trackfit.per_track.applied_calibration import (
    ALL_STATUSES,
    OUT_OF_RANGE,
    without_remarks,
)
from trackfit.per_track.calibration_check import in_words
from trackfit.per_track.grid import TrackMaxima
from trackfit.per_track.segments import SEGMENT, TRACK
from trackfit.results.estimates import ESTIMATE_HEADER, OK, estimate_from_json, estimate_row
from trackfit.results.gof import FAILED, NOT_TESTED, PASSED

if TYPE_CHECKING:
    import pandas as pd


# The statuses that are warned of, under the code "<status>-tracks".
_MEANING_OF_STATUS = {
    "misfit": (
        "gaps and blobs that point to very different densities. "
        "Look for scratches, or a wrong calibration"
    ),
    "impossible": (
        "a blob that cannot occur under the calibration. "
        "Choose a law whose sizes vary, or mark dust unreadable"
    ),
    "unreadable": "no readable cell",
    OUT_OF_RANGE: (
        "beyond what can be computed. It may be too dense, or have too long or too improbable a "
        "run. Mark scratches unreadable, and allow for the missing tracks in any average"
    ),
}

# The warnings that spoil every number of a table, the gravest first, each in a few words.
_GRAVE = {
    Code.NOT_CONVERGED: "calibration not converged",
    Code.CALIBRATION_REJECTED: "calibration rejected",
    Code.NOT_ACCEPTABLE: "calibration not acceptable",
    Code.LAW_RULED_OUT: "calibration's law ruled out",
    Code.POOR_FIT: "calibration fits poorly",
}

CODES_COLUMN = "warning_codes"

_FEW_LIMITS = 0.05  # of the rows; leaving out more shifts the median and the range
_FEWEST_FOR_RANGE = 20  # tracks; of fewer, not one lies in each 5% tail
_SOURCES = {
    "given": "as given",
    "fit": "from a fit",
    "population": "calibrated on a mixed beam",
    "tracks": "calibrated on these tracks",
}


class Calibrated(Protocol):
    """What a table needs of a calibration that has been applied, for any detector."""

    @property
    def statuses(self) -> Sequence[str]:
        """The statuses that a track can have, in the order of their codes."""

    @property
    def counts(self) -> str:
        """What g counts."""

    @property
    def reference(self) -> float:
        """The density to divide by, or NaN."""

    @property
    def record(self) -> dict[str, Any]: ...

    @property
    def warnings(self) -> Warnings: ...


def status_codes(solved: TrackMaxima, tracks: SingleTracks) -> Ints:
    """Return the index of each track's status in ``ALL_STATUSES``: the first that applies."""
    applies = {
        "unreadable": tracks.counts.cells == 0,
        OUT_OF_RANGE: np.isnan(solved.loglik),
        "impossible": np.isnan(solved.best),
        "misfit": solved.misfit,
        "lower-limit": solved.upper == np.inf,
        "upper-limit": solved.lower == -np.inf,
    }
    codes = [np.int8(ALL_STATUSES.index(status)) for status in applies]
    return np.select(list(applies.values()), codes, default=np.int8(ALL_STATUSES.index("ok")))


def count_statuses(codes: Ints) -> Ints:
    """Return the number of tracks with each status."""
    return np.bincount(codes, minlength=len(ALL_STATUSES))


def track_table(
    calibration: Calibrated,
    tracks: Tracks | Hits,
    columns: Mapping[str, ArrayLike],
    tracks_before: int = 0,
    owners: Ints | None = None,
) -> "pd.DataFrame":
    """Put the tracks' names, or else their numbers, before the columns, and spell out the status.

    The numbers go on from ``tracks_before``, for a table that comes in parts. If the rows are
    segments, ``owners`` gives the track of each.
    """
    import pandas as pd

    first = tracks_before + 1
    names = list(tracks.names) if tracks.names else np.arange(first, first + len(tracks))
    if owners is not None:
        names = pd.Index(names)[owners]
    status = pd.Categorical.from_codes(columns["status"], calibration.statuses)
    table = pd.DataFrame({"track": names, **columns, "status": status}, copy=False)
    if (counts := calibration.counts) != Arrivals.counts:
        # This is a column, since a CSV file has no description.
        table["counts"] = pd.Categorical.from_codes(np.zeros(len(table), np.int8), [counts])
    return table


def describe(
    calibration: Calibrated,
    tracks: Tracks | Hits,
    level: float,
    status_counts: Ints,
    more: Sequence[CodedWarning] = (),
    segment: float | None = None,
) -> dict[str, Any]:
    """Return the description that goes with a table as its ``.attrs``, in JSON values."""
    of_segments = {} if segment is None else {SEGMENT: segment, "length_unit": tracks.unit}
    row = row_noun(of_segments)
    statuses = dict(zip(calibration.statuses, status_counts.tolist(), strict=False))
    on_statuses = [
        CodedWarning(
            Code(f"{status}-tracks"),
            f"The status of {counted(statuses[status], row)} is {status}: {meaning}.",
        )
        for status, meaning in _MEANING_OF_STATUS.items()
        if statuses.get(status)
    ]
    if isinstance(tracks, Tracks):
        more = [*more, *tracks.dip_warnings()]
    reference = calibration.reference
    return {
        "unit": units.per(tracks.unit),
        **of_segments,
        "level": float(level),
        "reference": None if math.isnan(reference) else reference,
        "calibration": calibration.record,
        "statuses": statuses,
        "verdict": verdict(calibration.record),
        **warning_attrs([*calibration.warnings, *on_statuses, *more, *data_notes(tracks.notes)]),
    }


# Warnings


def gravest_warning(codes: Collection[str]) -> str:
    """Return a few words for the gravest of these warnings, or "" if none is grave."""
    return next((words for code, words in _GRAVE.items() if code in codes), "")


def mark_rows(table: "pd.DataFrame", warnings: Iterable[CodedWarning]) -> None:
    """Add a column with the warnings' codes, since a printed or a CSV table has no attrs."""
    import pandas as pd

    if codes := dict.fromkeys(warning.code for warning in without_remarks(warnings)):
        in_every_row = np.zeros(len(table), np.int8)
        table[CODES_COLUMN] = pd.Categorical.from_codes(in_every_row, [" ".join(codes)])


def warning_attrs(warnings: Iterable[CodedWarning]) -> dict[str, Any]:
    """Return the warnings as a table's ``attrs`` have them. JSON keeps the codes only as a list."""
    listed = list(warnings)
    return {"warnings": listed, "warning_codes": [warning.code for warning in listed]}


# The table in words


def verdict(calibration: Mapping[str, Any]) -> str:
    """Say how the calibration with this record has been tested, and what was found."""
    check = calibration["check"]
    if check["state"] == PASSED:
        on_tracks = f"The calibration passes its test on these tracks: {in_words(check)}."
    elif check["state"] == FAILED:
        on_tracks = f"These tracks reject the calibration: {in_words(check)}."
    else:
        on_tracks = "The calibration was not tested on these tracks."

    own = calibration["goodness_of_fit"]
    if own == PASSED:
        return f"{on_tracks} The calibration's own fit passed its test."
    if own != NOT_TESTED:
        return f"{on_tracks} The calibration's own fit is {own}."
    if calibration["source"] == "given":
        return on_tracks
    return f"{on_tracks} The calibration's own fit was not tested."


def row_noun(description: Mapping[str, Any]) -> str:
    """Return what a row of the table with these ``.attrs`` is: a track or a segment."""
    return SEGMENT if SEGMENT in description else TRACK


def total_tracks(table: "pd.DataFrame") -> int:
    """Return how many rows `ionization` measured. The table may hold only some of them."""
    return sum(table.attrs["statuses"].values())


def median_relative_error(measured: "pd.DataFrame", column: str) -> float:
    """Return the median over the tracks of an error, as a fraction of g."""
    return float((measured[column] / measured["g"]).median())


def figures(table: "pd.DataFrame") -> list[tuple[str, str]]:
    """Return how many tracks have a density, its median and range, and its typical error."""
    row = row_noun(table.attrs)
    count = f"{table.attrs['statuses'][OK]:,} of {total_tracks(table):,}"
    facts = [(f"{row.capitalize()}s measured", count)]
    measured = table[table["status"] == OK]
    if measured.empty:
        return facts
    unit = unit_in_words(table.attrs["unit"])
    error = median_relative_error(measured, "error")
    quantiles = np.quantile(measured["g"], [0.05, 0.5, 0.95])
    low, median, high = (rounded(g, error * g) for g in quantiles)
    facts.append(("Median g" if len(measured) > 1 else "Density g", f"{median} {unit}".rstrip()))
    if len(measured) >= _FEWEST_FOR_RANGE:
        facts.append(("Central 90% of g", f"{low} to {high} {unit}".rstrip()))
    limits = sum(n for status, n in table.attrs["statuses"].items() if status.endswith("-limit"))
    if limits > max(_FEW_LIMITS * total_tracks(table), 1):
        share = f"{limits / total_tracks(table):.0%}"
        facts.append(("Bias", f"these figures leave out the {share} that give only a limit"))
    digits = 3 if error >= 1 else 2  # two digits would write 100% with an exponent
    facts.append((f"Typical error of a {row}", f"{100 * error:.{digits}g}%"))
    return facts


def tracks_card(table: "pd.DataFrame") -> Card:
    """Describe the tracks, of which the table may hold a sample."""
    description = table.attrs
    unit = description["unit"]
    row = row_noun(description)
    facts = figures(table)
    if len(table) < total_tracks(table):
        facts.append(("Figures of g", f"from a sample of {len(table):,} {row}s"))
    counts = [f"{count:,} {status}" for status, count in description["statuses"].items() if count]
    percent = 100 * description["level"]
    facts += [
        ("Statuses", ", ".join(counts)),
        ("Intervals", f"{percent:.4g}%, of g in {unit or 'the inverse unit of h'}"),
    ]
    if description["reference"] is not None:
        facts.append(("Reference density", f"{description['reference']:.6g} {unit}".rstrip()))
    if arrivals := description["calibration"].get("arrivals"):
        facts.append(
            ("Arrivals", f"{arrivals}, and g counts the {description['calibration']['counts']}")
        )

    title = f"Ionization of {counted(total_tracks(table), row)}"
    if warning := gravest_warning(description.get("warning_codes", ())):
        title += f" ({warning})"
    return Card(title, facts=facts)


def calibration_card(description: Mapping[str, Any]) -> Card:
    """Describe the calibration, from a table's ``.attrs``."""
    calibration = description["calibration"]
    rows = []
    for name, entry in calibration["parameters"].items():
        is_density = kind_of(name) == "g"
        label = f"{name} of the calibration" if is_density else name
        rows.append(estimate_row(label, estimate_from_json(entry), entry.get("doubt", "")))
    facts = []
    if "scanner" in calibration:
        scanner = scanner_named(calibration["scanner"], calibration["close"])
        facts.append(("Scanner", scanner.describe()))
    if "verdict" in description:  # a table of release 1.0.0 has none
        facts.append(("Tests", description["verdict"]))
    title = f"The calibration: {calibration['law']} sizes {_SOURCES[calibration['source']]}"
    return Card(title, ESTIMATE_HEADER, rows, facts)
