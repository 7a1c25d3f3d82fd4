"""Whether a calibration holds for the tracks that it is applied to, within its stated errors."""

import math
from dataclasses import replace
from typing import Any

from trackfit.base import checks
from trackfit.base.text import counted, plus_minus
from trackfit.data.runs import Runs
from trackfit.per_track.agreement import Shift, shift_of_gaps
from trackfit.per_track.applied_calibration import AppliedCalibration
from trackfit.per_track.calibration_doubts import CALIBRATION_REJECTED
from trackfit.per_track.tally import Tally
from trackfit.per_track.thinning import EvenSample
from trackfit.results.judgement import FAILED, NOT_TESTED, PASSED, REJECTED
from trackfit.results.warnings import CodedWarning

_SIGMAS_TO_REJECT = checks.sigmas(1 - REJECTED)

# An error that every calibration is granted. Less does not matter beside the error of any track,
# and it covers the test's own approximations.
_LEAST_ERROR = 0.005

# So many runs reach about that error, and so many tracks do unless they are short. The check then
# takes some 10 to 30 ms, however large the beam.
_MOST_TRACKS = 3_000
_MOST_RUNS = 60_000


def check_sample() -> EvenSample:
    """Return an empty sample of the size that the check needs, for tracks that come in parts."""
    return EvenSample(_MOST_TRACKS, _MOST_RUNS)


def checked(calibration: AppliedCalibration, runs: Runs) -> AppliedCalibration:
    """Test a calibration on tracks. Return it with the outcome in its record and its warnings."""
    sample = check_sample()
    sample.add(runs)
    return checked_on_sample(calibration, sample)


def checked_on_sample(calibration: AppliedCalibration, sample: EvenSample) -> AppliedCalibration:
    """Do as `checked`, given the `check_sample` of the tracks."""
    tally = calibration.grid.tally(sample.runs())
    shift = shift_of_gaps(calibration.grid, tally)
    if shift is None:
        return calibration
    state = _state(calibration, tally, shift)
    is_powerless = _SIGMAS_TO_REJECT * shift.error > 1  # not even a g of 0 would be rejected
    if state == PASSED and is_powerless:
        return calibration
    outcome = {
        "state": state,
        "shift": max(shift.value, -1.0),  # it is of first order, and so may overshoot
        "error": shift.error,
        "tracks": len(tally.cells),
    }
    warnings = calibration.warnings
    if state == FAILED:
        text = (
            f"These tracks reject the calibration: {in_words(outcome)}. So their densities may be "
            "off by more than their errors. Check the sizes, s, h and the scanner, or calibrate on "
            "the tracks themselves."
        )
        warnings = (CodedWarning(CALIBRATION_REJECTED, text), *warnings)
    return replace(calibration, record=calibration.record | {"check": outcome}, warnings=warnings)


def in_words(outcome: dict[str, Any]) -> str:
    """Say what the check has measured."""
    size = plus_minus(100 * abs(outcome["shift"]), 100 * outcome["error"])
    direction = "higher" if outcome["shift"] > 0 else "lower"
    tracks = counted(outcome["tracks"], "track")
    return f"the gaps of {tracks} alone put g ({size})% {direction} than blobs and gaps do"


def _state(calibration: AppliedCalibration, tally: Tally, shift: Shift) -> str:
    """Judge a shift. The calibration's errors are costly, so they come in only as far as needed."""

    def is_within(calibration_error: float) -> bool:
        error = math.hypot(shift.error, calibration_error, _LEAST_ERROR)
        return abs(shift.value) <= _SIGMAS_TO_REJECT * error

    if is_within(0.0):
        return PASSED
    calibration = calibration.with_variations()
    if calibration.unbounded:
        return NOT_TESTED
    for grid, _ in calibration.variations:
        moved = shift_of_gaps(grid, tally)
        if moved is not None and is_within(moved.value - shift.value):
            return PASSED
    return FAILED
