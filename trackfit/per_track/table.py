"""What the tables of `ionization` and `identify` share: names, statuses and a description."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base.text import counted
from trackfit.base.types import Ints
from trackfit.data import Tracks, units
from trackfit.model.arrivals.clustered import LONGEST_RUN
from trackfit.per_track.applied_calibration import AppliedCalibration
from trackfit.per_track.calibration_doubts import warning_attrs
from trackfit.per_track.clustered_grid import MOST_CHAINS
from trackfit.per_track.description import verdict
from trackfit.per_track.grid import Solved
from trackfit.per_track.tally import Tally
from trackfit.results.warnings import CodedWarning, data_notes

if TYPE_CHECKING:
    import pandas as pd

STATUSES = ("ok", "lower-limit", "upper-limit", "misfit", "impossible", "unreadable")
OUT_OF_RANGE = "out-of-range"
CLUSTERED_STATUSES = (*STATUSES, OUT_OF_RANGE)

# The statuses that are warned of, under the code "<status>-tracks".
_TROUBLES = {
    "misfit": (
        "gaps and blobs that point to very different densities. "
        "Look for scratches, or a wrong calibration"
    ),
    "impossible": (
        "a blob that cannot occur under the calibration. "
        "Choose a law with a spread, or mark dust unreadable"
    ),
    "unreadable": "no readable cell",
    OUT_OF_RANGE: (
        f"beyond what can be computed for clusters: g·extra·spread may be above {MOST_CHAINS:g}, "
        f"or a run is too improbable or over {LONGEST_RUN:,} cells long. "
        "Mark scratches unreadable, and allow for the missing tracks in any average"
    ),
}


def status_codes(solved: Solved, tally: Tally) -> Ints:
    """Return the place of each track's status in ``CLUSTERED_STATUSES``. The first counts."""
    applies = {
        "unreadable": tally.cells == 0,
        OUT_OF_RANGE: np.isnan(solved.loglik),
        "impossible": np.isnan(solved.best),
        "misfit": solved.misfit,
        "lower-limit": solved.upper == np.inf,
        "upper-limit": solved.lower == -np.inf,
    }
    codes = [np.int8(CLUSTERED_STATUSES.index(status)) for status in applies]
    return np.select(list(applies.values()), codes, default=np.int8(STATUSES.index("ok")))


def count_statuses(codes: Ints) -> Ints:
    """Return the number of tracks with each status."""
    return np.bincount(codes, minlength=len(CLUSTERED_STATUSES))


def track_table(
    calibration: AppliedCalibration,
    tracks: Tracks,
    columns: Mapping[str, ArrayLike],
    tracks_before: int = 0,
) -> "pd.DataFrame":
    """Put the tracks' names, or else their numbers, before the columns, and spell out the status.

    The numbers go on from ``tracks_before``, for a table that comes in parts.
    """
    import pandas as pd

    first = tracks_before + 1
    names = list(tracks.names) if tracks.names else np.arange(first, first + len(tracks))
    status = pd.Categorical.from_codes(columns["status"], _statuses(calibration))
    table = pd.DataFrame({"track": names, **columns, "status": status}, copy=False)
    if calibration.counts_primaries:  # a column, since a CSV file has no description
        table["counts"] = pd.Categorical.from_codes(np.zeros(len(table), np.int8), ["primaries"])
    return table


def _statuses(calibration: AppliedCalibration) -> tuple[str, ...]:
    return CLUSTERED_STATUSES if calibration.counts_primaries else STATUSES


def describe(
    calibration: AppliedCalibration, tracks: Tracks, level: float, status_counts: Ints
) -> dict[str, Any]:
    """Return the description that goes with a table as its ``.attrs``, in JSON values."""
    statuses = dict(zip(_statuses(calibration), status_counts.tolist(), strict=False))
    troubles = [
        CodedWarning(
            f"{status}-tracks",
            f"The status of {counted(statuses[status], 'track')} is {status}: {meaning}.",
        )
        for status, meaning in _TROUBLES.items()
        if statuses.get(status)
    ]
    reference = calibration.best.reference
    return {
        "unit": units.per(tracks.unit),
        "level": float(level),
        "reference": None if math.isnan(reference) else reference,
        "calibration": calibration.record,
        "statuses": statuses,
        "verdict": verdict(calibration.record),
        **warning_attrs([*calibration.warnings, *troubles, *data_notes(tracks.notes)]),
    }
