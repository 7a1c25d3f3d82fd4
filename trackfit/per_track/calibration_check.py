"""The test of a calibration against the tracks that it is applied to.

A track shows its density twice: by its gaps, which hardly depend on the sizes, and by its blobs,
which do. Under a wrong calibration the two differ the same way in every track. One track cannot
show that, but all together can. `shift_of_gaps` measures the difference, and `checked` rejects the
calibration if neither the statistical error nor the calibration's own explains it.

This is a score test. Let S be the slope of a track's log-likelihood by its log density, A that of
its gaps alone, and β the gaps' fraction of the information. Then ``A - β S`` has the mean 0 at the
true density, and does not change with it to first order. Taking it at each track's own estimate
would still leave a bias in each, which many short tracks add up to a false alarm. So it is averaged
over each track's posterior density, under a nonparametric mixture that is fitted to all tracks.

A density that changes along a track also parts the gaps from the blobs. So tracks that are found to
be uneven get a warning of their own, and are tested in pieces. Tracks that reject the calibration
only when they are whole may get that warning too, whatever the shape of the change.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.text import counted, plus_minus
from trackfit.base.types import Floats, Ints
from trackfit.base.warnings import Code, CodedWarning
from trackfit.data import Tracks
from trackfit.data.evenness import uneven, uneven_warnings
from trackfit.data.runs import Runs
from trackfit.model.terms.single_tracks import IMPOSSIBLE, SingleTracks
from trackfit.per_track.applied_calibration import AppliedCalibration
from trackfit.per_track.grid import SPACING, DensityGrid
from trackfit.per_track.population import best_weights, first_weights, relative_likelihoods
from trackfit.per_track.segments import TRACK
from trackfit.per_track.subsamples import EvenSample
from trackfit.results.gof import FAILED, NOT_TESTED, PASSED, REJECTED

SIGMAS_TO_REJECT = checks.sigmas(1 - REJECTED)

# An error that every calibration is granted. Less does not matter beside the error of any track,
# and it covers the test's own approximations.
_LEAST_ERROR = 0.005

# So many runs reach about that error, and so many tracks do unless they are short. The check then
# takes some 10 to 30 ms, however large the beam.
_MOST_TRACKS = 3_000
_MOST_RUNS = 60_000

# An uneven track is tested in so many pieces, which leaves 1/64 of the effect of a steady trend.
# Its blobs still lag behind the density by half a streamer, so pieces and segments get this error.
_PIECES = 8
_LEAST_ERROR_OF_PIECES = 0.02
_RUNS_OF_A_LONG_PIECE = 12

# Tracks of like length form a population, since the short ones may well be the denser ones.
_MOST_GROUPS = 8
_FEWEST_IN_GROUP = 150  # tracks; fewer outline a population too poorly
_ENOUGH_GAIN = 0.005  # in log-likelihood; a population is then a tenth of an error from its best

# The first and second derivatives at a node, from the values at the five nearest.
_SLOPE = np.array([1, -8, 0, 8, -1]) / (12 * SPACING)
_CURVATURE = np.array([-1, 16, -30, 16, -1]) / (12 * SPACING**2)
_REACH = 2  # nodes to each side

# Below this the gaps and the blobs cannot be compared. It is about a gap's worth of information.
_LEAST_INFORMATION = 0.5
# The score of few gaps has a longer tail than a Gaussian. In simulations of one to ten tracks, so
# much more variance keeps the false alarms within their rate.
_FOR_FEW_GAPS = 2.0


class _GapShift(NamedTuple):
    """The fraction by which the density from the gaps alone exceeds that from whole tracks."""

    value: float
    error: float


def check_sample() -> EvenSample:
    """Return an empty sample of the size that the check needs, for tracks that come in parts."""
    return EvenSample(_MOST_TRACKS, _MOST_RUNS)


def checked(
    calibration: AppliedCalibration, tracks: Tracks, row: str = TRACK
) -> AppliedCalibration:
    """Test a calibration on tracks. Return it with the outcome in its record and its warnings.

    ``row`` says whether they are whole tracks or segments. Only the first are warned of if uneven.
    """
    sample = check_sample()
    sample.add(tracks)
    return checked_on_sample(calibration, sample, row)


def checked_on_sample(
    calibration: AppliedCalibration, sample: EvenSample, row: str
) -> AppliedCalibration:
    """Do as `checked`, given the `check_sample` of the tracks."""
    runs = sample.runs()
    granted = _LEAST_ERROR if row == TRACK else _LEAST_ERROR_OF_PIECES
    on_trend = uneven_warnings(runs, sample.names.__getitem__)
    outcome = _in_pieces(calibration, runs) if on_trend else _outcome(calibration, runs, granted)
    if not on_trend and outcome and _is_due_to_unevenness(outcome, calibration, runs):
        on_trend = [uneven("since they fit the calibration in pieces but not whole")]
        outcome = None

    warnings = (*on_trend, *calibration.warnings) if row == TRACK else calibration.warnings
    if outcome is None:
        return replace(calibration, warnings=warnings)
    outcome["tracks"] = len(sample.names)
    if row != TRACK:
        outcome["row"] = row
    if outcome["state"] == FAILED:
        text = (
            f"These tracks reject the calibration: {in_words(outcome)}. So their densities may be "
            "off by more than their errors. Check the sizes, s, h and the scanner, or calibrate on "
            "the tracks themselves. If the density may change along them, measure them in segments."
        )
        warnings = (CodedWarning(Code.CALIBRATION_REJECTED, text), *warnings)
    return replace(calibration, record=calibration.record | {"check": outcome}, warnings=warnings)


def _is_due_to_unevenness(
    whole: dict[str, Any], calibration: AppliedCalibration, runs: Runs
) -> bool:
    """Tell whether a rejection goes away in pieces, for a better reason than their larger error.

    One reason is a trend, however slight. The other is that most of the shift is gone, by more than
    chance (Hausman's test). Short pieces lose the shift of wrong sizes or of clusters too.
    """
    pieces = _in_pieces(calibration, runs) if whole["state"] == FAILED else None
    if pieces is None or pieces["state"] != PASSED:
        return False
    if uneven_warnings(runs, str, least_variance=0.0):
        return True
    are_long = len(runs.states) >= _RUNS_OF_A_LONG_PIECE * _PIECES * runs.track_count
    error = math.sqrt(abs(pieces["error"] ** 2 - whole["error"] ** 2))
    change = pieces["shift"] - whole["shift"]  # a density that varies lowers the gaps' g
    return are_long and change > max(abs(whole["shift"]) / 2, SIGMAS_TO_REJECT * error)


def _in_pieces(calibration: AppliedCalibration, runs: Runs) -> dict[str, Any] | None:
    pieces = runs.cut(*runs.divided(runs.per_track(runs.lengths) / _PIECES))
    return _outcome(calibration, pieces, _LEAST_ERROR_OF_PIECES)


def _outcome(calibration: AppliedCalibration, runs: Runs, granted: float) -> dict[str, Any] | None:
    """Make the test with a ``granted`` error, or return None if it could show nothing."""
    tracks = calibration.grid.single_tracks(runs)
    shift = shift_of_gaps(calibration.grid, tracks)
    if shift is None:
        return None
    state = _state(calibration, tracks, shift, granted)
    is_powerless = SIGMAS_TO_REJECT * shift.error > 1  # not even a g of 0 would be rejected
    if state == PASSED and is_powerless:
        return None
    # The shift is of first order, and so may overshoot.
    return {"state": state, "shift": max(shift.value, -1.0), "error": shift.error}


def in_words(outcome: dict[str, Any]) -> str:
    """Say what the check has measured."""
    size = plus_minus(100 * abs(outcome["shift"]), 100 * outcome["error"])
    direction = "higher" if outcome["shift"] > 0 else "lower"
    tracks = counted(outcome["tracks"], outcome.get("row", TRACK))
    against = outcome.get("against", "blobs and gaps")
    return f"the gaps of {tracks} alone put g ({size})% {direction} than {against} do"


def _state(
    calibration: AppliedCalibration, tracks: SingleTracks, shift: _GapShift, granted: float
) -> str:
    """Test a shift. The calibration's errors are costly, so they are computed only if needed."""

    def is_within(calibration_error: float) -> bool:
        error = math.hypot(shift.error, calibration_error, granted)
        return abs(shift.value) <= SIGMAS_TO_REJECT * error

    if is_within(0.0):
        return PASSED
    calibration = calibration.with_variations()
    if calibration.unbounded:
        return NOT_TESTED
    for grid, _ in calibration.variations:
        moved = shift_of_gaps(grid, tracks)
        if moved is not None and is_within(moved.value - shift.value):
            return PASSED
    return FAILED


# The score test


class _Scores(NamedTuple):
    """For each track ``A - β S``, its variance under the model, and the information of the gaps."""

    score: Floats
    variance: Floats
    information: Floats


def shift_of_gaps(grid: DensityGrid, tracks: SingleTracks) -> _GapShift | None:
    """Compare the gaps with the whole tracks. Return None if there is too little to compare."""
    if not tracks.counts.cells.any():
        return None
    whole, gaps = grid.whole_and_gap_curves(tracks)
    groups = [_scores(whole[rows], gaps[rows]) for rows in _groups_by_length(tracks.counts.cells)]
    score, variance, information = np.concatenate(groups, axis=1)
    if not variance.sum() > _LEAST_INFORMATION:
        return None
    shift = score.sum() / information.sum()
    # The scatter keeps one scratch from rejecting the calibration, but needs many tracks.
    scatter = np.square(score - shift * information).sum()
    error = math.sqrt(max(variance.sum(), scatter) + _FOR_FEW_GAPS) / information.sum()
    return _GapShift(float(shift), float(error))


def _groups_by_length(cells: Ints) -> Iterator[Ints]:
    """Yield the indices of readable tracks in groups of about equal size. Ties are not split."""
    readable = np.flatnonzero(cells)
    count = min(len(readable) // _FEWEST_IN_GROUP, _MOST_GROUPS)
    levels = np.linspace(0, 1, count + 1)[1:-1]
    group_of_track = np.searchsorted(np.quantile(cells[readable], levels), cells[readable])
    for group in np.unique(group_of_track):
        yield readable[group_of_track == group]


def _scores(whole: Floats, gaps: Floats) -> _Scores:
    """Return the scores of one population, from its curves. Impossible tracks are left out."""
    node_count = whole.shape[1]
    slope_at = _differences(_SLOPE, node_count)
    curvature_at = _differences(_CURVATURE, node_count)
    # A node is of no use if its derivatives would reach an impossible one.
    is_lost = (whole <= IMPOSSIBLE) @ np.abs(curvature_at) > 0
    logliks = np.where(is_lost, IMPOSSIBLE, whole[:, _REACH:-_REACH])
    possible = ~is_lost.all(axis=1)
    if not possible.any():
        return _Scores(*np.empty((3, 0)))
    whole = whole[possible]
    gaps = gaps[possible]

    likelihoods, _ = relative_likelihoods(logliks[possible])
    weights, mixed, _ = best_weights(likelihoods, first_weights(len(likelihoods)), _ENOUGH_GAIN)
    used = weights > 0
    posterior = (likelihoods[used] * weights[used, None] / mixed).T
    posterior[is_lost[possible][:, used]] = 0.0

    gap_information = -posterior * (gaps @ curvature_at[:, used])
    all_information = -posterior * (whole @ curvature_at[:, used])
    with np.errstate(invalid="ignore", divide="ignore"):
        beta = gap_information.sum(axis=0) / all_information.sum(axis=0)
    beta = np.clip(np.nan_to_num(beta), 0, 1)
    score = posterior * (gaps @ slope_at[:, used] - beta * (whole @ slope_at[:, used]))
    return _Scores(score.sum(axis=1), gap_information @ (1 - beta), gap_information.sum(axis=1))


def _differences(stencil: Floats, node_count: int) -> Floats:
    """Return the matrix that turns values at nodes into a derivative at each inner node."""
    inner = node_count - 2 * _REACH
    diagonals = [weight * np.eye(node_count, inner, -k) for k, weight in enumerate(stencil)]
    return np.sum(diagonals, axis=0)
