"""The doubts about a calibration that every table made with it has to repeat."""

import math
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from trackfit.data import Data
from trackfit.diagnostics.compare import LAW_RULED_OUT
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.inference.fit_result import Fit
from trackfit.model.arrivals.clustered import Clustered
from trackfit.model.track_model import TrackModel
from trackfit.per_track.calibration import THINNED, Calibration
from trackfit.per_track.conversion import CLOSE_CONVERTED, NO_CELL_LENGTH, UNNAMED_UNIT
from trackfit.results.estimates import UNDETERMINED
from trackfit.results.judgement import POOR_FIT
from trackfit.results.warnings import DATA_NOTE, NOT_CONVERGED, CodedWarning, Warnings, prefixed

if TYPE_CHECKING:
    import pandas as pd

# The codes of the warnings.
SYSTEMATIC_ERROR = "systematic-error"
NOT_ACCEPTABLE = "not-acceptable"
CALIBRATION_REJECTED = "calibration-rejected"

# The warnings that spoil every number of a table, the gravest first, each in a few words.
_GRAVE = {
    NOT_CONVERGED: "calibration not converged",
    CALIBRATION_REJECTED: "calibration rejected",
    NOT_ACCEPTABLE: "calibration not acceptable",
    LAW_RULED_OUT: "calibration's law ruled out",
    POOR_FIT: "calibration fits poorly",
}

# These only say how the input was taken, and cast no doubt on the numbers.
_REMARKS = (DATA_NOTE, NO_CELL_LENGTH, UNNAMED_UNIT, CLOSE_CONVERTED, THINNED)

CODES_COLUMN = "warning_codes"


def gravest_doubt(codes: Collection[str]) -> str:
    """Return a few words for the gravest of these warnings, or "" if none is grave."""
    return next((words for code, words in _GRAVE.items() if code in codes), "")


def doubts_among(warnings: Iterable[CodedWarning]) -> list[CodedWarning]:
    """Leave out the warnings that are mere remarks."""
    return [warning for warning in warnings if warning.code not in _REMARKS]


def mark_rows(table: "pd.DataFrame", warnings: Iterable[CodedWarning]) -> None:
    """Add a column with the codes of any doubts, since a printed or a CSV table has no attrs."""
    import pandas as pd

    if codes := dict.fromkeys(warning.code for warning in doubts_among(warnings)):
        in_every_row = np.zeros(len(table), np.int8)
        table[CODES_COLUMN] = pd.Categorical.from_codes(in_every_row, [" ".join(codes)])


def warning_attrs(warnings: Iterable[CodedWarning]) -> dict[str, Any]:
    """Return the warnings as a table's ``attrs`` hold them. JSON keeps the codes only as a list."""
    listed = list(warnings)
    return {"warnings": listed, "warning_codes": [warning.code for warning in listed]}


def model_warnings(model: TrackModel) -> list[CodedWarning]:
    """Return the doubts about the fit that a model was taken from, if it was."""
    return prefixed("Calibration: ", doubts_among(cast(Warnings, model._doubts)))


def inherited_warnings(
    result: Fit | Calibration, tracks: Data, own: list[CodedWarning]
) -> list[CodedWarning]:
    """Return the warnings of a result, to follow the ``own`` ones of its conversion."""
    warnings = list(result.warnings)
    if isinstance(result, Calibration):
        # What is said of tracks that calibrate themselves would be said twice.
        warnings = [warning for warning in warnings if warning not in (*tracks.notes, *own)]
    return prefixed("Calibration: ", warnings)


def measurement_warnings(measurement: Measurement) -> list[CodedWarning]:
    """Return what `measure` knows beyond its best fit."""
    warnings = []
    if not measurement.acceptable:
        text = f"Its result is not acceptable, so do not quote these. {measurement.verdict}"
        warnings.append(CodedWarning(NOT_ACCEPTABLE, text))
    for name, density in measurement.densities.items():
        size = "that has no bound"
        if math.isfinite(density.systematic) and density.value > 0:
            size = f"of {100 * density.systematic / density.value:.3g}%"
        text = (
            f"Its {name} has a systematic error {size}, from the choice of the model. "
            "The errors of these tracks leave that out."
        )
        warnings.append(CodedWarning(SYSTEMATIC_ERROR, text))
    return prefixed("Calibration: ", [*warnings, *measurement.warnings])


def undetermined_of_clusters(result: Fit | Calibration) -> str:
    """Name what a clustered fit leaves open of g and extra. They share out the streamers."""
    if not isinstance(result.problem.model.arrivals, Clustered):
        return ""
    samples = result.problem.layout.samples
    names = dict.fromkeys(
        sample.members[kind].name for kind in ("g", "extra") for sample in samples
    )
    return " or ".join(name for name in names if result.status[name] == UNDETERMINED)
