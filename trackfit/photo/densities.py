"""The density of each track of a photograph, and of all together, from fits of the gamma law.

A track in a photograph is often too short to fix the law of the bubble sizes. So it borrows the
mean size and the cv from the tracks with the most gaps, which are called the lenders here.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from trackfit.base.types import Floats, Ints
from trackfit.data import Tracks
from trackfit.photo.flags import count_gaps
from trackfit.photo.survey import TrackCells

if TYPE_CHECKING:
    from trackfit.inference.fit_result import Fit

# Widened bubbles are longer than a cell, so s only shifts their size. 0 supposes that none goes
# unseen.
_SCANNER_OFFSET = 0.0
_LENDERS = 8  # each adds a parameter to the joint fit, and the rest have fewer gaps to add
_SIZE_SPREAD = 0.1  # the relative difference in bubble size allowed between tracks of one width

# With few blobs, a cv near 0 pins the size to the shortest of them, and g gets far too small an
# error. So the cv has a floor, which falls as the root of the number of gaps.
_CV_FLOOR_AT_ONE_GAP = 0.6
_HIGHEST_CV_FLOOR = 0.12  # which holds up to 25 gaps
_MANY_GAPS = 200  # from here on, a free cv is believed even near 0


class Measured(NamedTuple):
    """A value and its statistical error. Both are NaN if the data do not measure it."""

    value: float
    error: float


UNMEASURED = Measured(math.nan, math.nan)


def pooled(variations: Sequence[Sequence[TrackCells]]) -> list[Measured]:
    """Return one g per pixel for each variation of the same tracks.

    The first variation decides for all whether the cv is fixed, so that they can be compared.
    """
    cv = _cv_to_fix(variations[0])
    return [_density(tracks, cv) for tracks in variations]


def common_cv(tracks: Sequence[TrackCells]) -> float:
    """Return the cv of the sizes in a photograph, or 0 if under two tracks have gaps."""
    lenders = _lenders(_gap_counts(tracks))
    if lenders.size < 2:
        return 0.0
    return _joint_fit(tracks, lenders).values["cv"]


def per_track(tracks: Sequence[TrackCells], apparent_sizes: Floats, cv: float) -> list[Measured]:
    """Return each track's g per pixel.

    Bubbles look larger or smaller with their depth, so each track has its own mean size. That is
    tied loosely to the size in the whole photograph, in proportion to ``apparent_sizes``, which is
    each track's width plus its widening. ``cv`` is that of the whole photograph.
    """
    gaps = _gap_counts(tracks)
    mean_sizes = _borrowed_sizes(tracks, gaps, apparent_sizes, cv)
    densities = []
    for i, track in enumerate(tracks):
        if i in mean_sizes:
            densities.append(_density([track], max(cv, _cv_floor(gaps[i])), mean_sizes[i]))
        else:
            densities.append(_density([track], _cv_to_fix([track])))
    return densities


def _borrowed_sizes(
    tracks: Sequence[TrackCells], gaps: Ints, apparent_sizes: Floats, cv: float
) -> dict[int, Measured]:
    """Return the constraint on the mean size, by the index of each track that gets one."""
    lenders = _lenders(gaps)
    if lenders.size < 2:
        return {}
    lent_gaps = int(gaps[lenders].sum())
    joint = _joint_fit(tracks, lenders, max(cv, _cv_floor(lent_gaps)))
    mean = joint.values["mean"]
    error = math.hypot(joint.errors["mean"], _SIZE_SPREAD * mean)
    if not joint.converged or not math.isfinite(error):
        return {}
    scales = apparent_sizes / np.average(apparent_sizes[lenders], weights=gaps[lenders])
    # A track that makes up most of the joint fit would be counted twice.
    borrowers = np.flatnonzero(gaps <= lent_gaps / 2).tolist()
    return {i: Measured(mean * scales[i], error * scales[i]) for i in borrowers}


def _gap_counts(tracks: Sequence[TrackCells]) -> Ints:
    return np.array([count_gaps(track) for track in tracks], int)


def _lenders(gaps: Ints) -> Ints:
    """Return the indices of the tracks with the most gaps, leaving out those that have none."""
    richest = np.argsort(-gaps, kind="stable")[:_LENDERS]
    return richest[gaps[richest] > 0]


def _cv_floor(gaps: int) -> float:
    """Return the lowest cv that is believed from so many gaps."""
    return min(_HIGHEST_CV_FLOOR, _CV_FLOOR_AT_ONE_GAP / math.sqrt(max(gaps, 1)))


def _cv_to_fix(tracks: Sequence[TrackCells]) -> float | None:
    """Return the cv to fix in a fit of these tracks, or None if it is safe to leave it free."""
    gaps = int(_gap_counts(tracks).sum())
    if not 0 < gaps < _MANY_GAPS:
        return None
    floor = _cv_floor(gaps)
    free_cv = _gamma_fit(Tracks(tracks)).values["cv"]
    return floor if free_cv < floor else None


def _density(
    tracks: Sequence[TrackCells], cv: float | None, mean_size: Measured | None = None
) -> Measured:
    """Return one g per pixel for these tracks."""
    if not _gap_counts(tracks).any():
        return UNMEASURED
    fit = _gamma_fit(Tracks(tracks), cv, mean_size)
    if not fit.converged or not math.isfinite(fit.errors["g"]):
        return UNMEASURED
    return Measured(fit.values["g"], fit.errors["g"])


def _joint_fit(tracks: Sequence[TrackCells], lenders: Ints, cv: float | None = None) -> "Fit":
    """Fit one size law to the lenders, each with a density of its own."""
    return _gamma_fit({str(i): Tracks([tracks[i]]) for i in lenders}, cv)


def _gamma_fit(
    data: Tracks | Mapping[str, Tracks], cv: float | None = None, mean_size: Measured | None = None
) -> "Fit":
    """Fit the gamma law, with the cv fixed and the mean size constrained if they are given."""
    # The fitter is slow to import, and the refusal of a bad picture should not wait for it.
    from trackfit.inference.fitting import fit

    fixed = {"s": _SCANNER_OFFSET}
    if cv is not None:
        fixed["cv"] = cv
    constraints = None if mean_size is None else {"mean": mean_size}
    return fit(data, "gamma", fixed=fixed, constraints=constraints)
