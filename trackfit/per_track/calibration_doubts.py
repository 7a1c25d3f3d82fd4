"""The doubts about a calibration that every table made with it has to repeat."""

import math

from trackfit.data import Data
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.inference.fit_result import Fit
from trackfit.model.arrivals.clustered import Clustered
from trackfit.per_track.calibration import Calibration
from trackfit.results.estimates import UNDETERMINED
from trackfit.results.warnings import CodedWarning, prefixed

# The codes of the warnings.
SYSTEMATIC_ERROR = "systematic-error"
NOT_ACCEPTABLE = "not-acceptable"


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
