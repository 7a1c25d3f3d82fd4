"""The density of each track of a photograph, as a ratio to that of its reference tracks.

Much of what spoils an absolute density cancels in a ratio, so it needs no plateau.

The long gaps have a mean length of 1/g. What lies between two of them has a mean length of
(exp(g a) - 1)/g, where a is the mean size of a bubble as it is seen, whatever the law of the sizes.
The reference tracks give a. Each track's g then maximizes the likelihood of both kinds of run,
taken as exponential. That rests on the gaps of a light track, and on the blobs of a dense one.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from trackfit.base.errors import InputError
from trackfit.base.text import listed
from trackfit.base.types import Floats
from trackfit.io import notation
from trackfit.photo.gaps import closed_length, count_long_gaps, find_gaps
from trackfit.photo.plateau import REACH, positive_interval, threshold_grid
from trackfit.photo.tracing import TracedPhoto
from trackfit.results.estimates import excess_variance

_LOADS = (1e-6, 50)  # g times the size: from an empty track to far beyond a solid one
_LIMIT_GRID = np.geomspace(*_LOADS, 2000)  # 1% apart
_LIMIT_DROP = -math.log(0.05)  # of the log-likelihood: a 95% limit for a track without a gap


class TrackRatio(NamedTuple):
    """A ratio, its errors and its interval, and the four parts of its systematic error."""

    ratio: float = math.nan
    ratio_statistical: float = math.nan
    ratio_systematic: float = math.nan
    ratio_total: float = math.nan
    ratio_lower: float = math.nan
    ratio_upper: float = math.nan
    ratio_from_threshold: float = math.nan
    ratio_from_contrast: float = math.nan
    ratio_from_size: float = math.nan
    ratio_from_scatter: float = math.nan


@dataclass(frozen=True)
class Ratios:
    """The ratios of all the tracks of a photograph."""

    reference: list[str]
    threshold: float  # of all but the densest tracks
    agreement: float  # the χ² probability that the reference tracks have one density
    rows: tuple[TrackRatio, ...]
    curves: tuple[Floats, ...]  # each track's ratio at the thresholds around its own


def reference_tracks(reference: str | Iterable[str], names: Sequence[str]) -> list[int]:
    """Return the indices of the tracks that ``reference`` names."""
    if isinstance(reference, str) or not isinstance(reference, Iterable):
        reference = [reference]
    wanted = [notation.composed(str(name)) for name in reference]
    known = listed([notation.shown(name) for name in names])
    if not wanted:
        raise InputError(f"reference is empty; name some of the tracks, such as {known}")
    for name in wanted:
        if name not in names:
            raise InputError(
                f"reference has {notation.shown(name)}, but no path has that name; "
                f"name some of the tracks, such as {known}. In Python, give a list"
            )
    return sorted(set(map(names.index, wanted)))


def measure_ratios(
    traced: TracedPhoto,
    secants: Floats,
    names: Sequence[str],
    reference: list[int],
    threshold: float,
) -> Ratios:
    """Compare each track with the reference, at the lowest threshold that leaves it a gap.

    That is ``threshold``, unless the track is so dense that its bubbles run together there.
    ``secants`` are the tracks' true lengths over their lengths in the picture.
    """
    thresholds = threshold_grid(threshold)
    thresholds = thresholds[abs(thresholds - threshold).argmin() - REACH :]

    def count(levels: list[Floats]) -> list[list[_Runs]]:
        return [_count_runs(traced, secants, levels, each) for each in thresholds]

    runs = count([profile.level for profile in traced.profiles])
    _check_reference(runs[-1 - REACH], names, reference)
    own = [_compare(each, reference) for each in runs]
    rescaled = [_compare(each, reference) for each in count(_levels_towards(traced, reference))]
    widths = np.array([profile.width for profile in traced.profiles])
    widths /= widths[reference].mean()
    found = [_ratio(track, own, rescaled, width) for track, width in enumerate(widths)]
    rows, curves = zip(*found, strict=True)
    agreement = next(each.agreement for each in own[REACH:] if math.isfinite(each.size))
    return Ratios([names[track] for track in reference], threshold, agreement, rows, curves)


# One track at one threshold


class _Runs(NamedTuple):
    """The number of a track's long gaps, and its pixels within them and between them."""

    gaps: float
    blank: float
    dark: float
    secant: float


def _count_runs(
    traced: TracedPhoto, secants: Floats, levels: Sequence[Floats], threshold: float
) -> list[_Runs]:
    """Count the gaps that blur has not closed. The others are parts of the blobs."""
    runs = []
    for profile, secant, level in zip(traced.profiles, secants, levels, strict=True):
        gaps = find_gaps(level, profile.readable, threshold)
        ends, _, blank = map(float, count_long_gaps(gaps, closed_length(traced.edge_length)))
        runs.append(_Runs(ends, blank, profile.readable.sum() - blank, secant))
    return runs


def _loglik(load: Floats | float, runs: _Runs, size: float) -> Floats:
    """Return the log-likelihood of a track whose gaps and blobs each end at a constant rate."""
    g = load / size
    blob_rate = g / np.expm1(load)
    return runs.gaps * np.log(g * blob_rate) - g * runs.blank - blob_rate * runs.dark


def _log_density(runs: _Runs, size: float) -> tuple[float, float]:
    """Return log g per true length and its variance, or NaN for a track with less than one gap."""
    from scipy.optimize import minimize_scalar

    if runs.gaps < 1:
        return math.nan, math.nan
    log_load = minimize_scalar(
        lambda log_load: -_loglik(math.exp(log_load), runs, size), bounds=np.log(_LOADS)
    ).x
    load = math.exp(log_load)
    blob_slope = load / -math.expm1(-load) - 1  # of the log of the mean blob against log g
    return math.log(load / size / runs.secant), 1 / (runs.gaps * (1 + blob_slope**2))


# All the tracks at one threshold


class _Comparison(NamedTuple):
    """The log of each track's ratio, with its statistical error and that from the scatter.

    All errors are those of logarithms. ``reference_error`` has both parts.
    """

    runs: list[_Runs]
    size: float  # NaN, like all the rest, if a reference track has no gap
    log_reference: float
    reference_error: float
    agreement: float
    log_ratios: Floats
    statistical: Floats
    scatter: Floats


def _compare(runs: list[_Runs], reference: list[int]) -> _Comparison:
    gaps, blank, dark, _ = np.array(runs)[reference].T
    if gaps.min() < 1:
        unknown = np.full(len(runs), np.nan)
        return _Comparison(runs, math.nan, math.nan, math.nan, math.nan, unknown, unknown, unknown)
    # A track is blank with the probability exp(-g a), and its g is its gaps over their length.
    size = float(blank @ np.log1p(dark / blank) / gaps.sum())
    log_g, variances = np.transpose([_log_density(each, size) for each in runs])

    mean_variance = 1 / np.sum(1 / variances[reference])
    weights = np.zeros(len(runs))
    weights[reference] = mean_variance / variances[reference]
    mean = weights[reference] @ log_g[reference]
    excess, agreement = _scatter(log_g[reference] - mean, variances[reference])
    # A reference track is a part of the mean that it is divided by.
    statistical = np.sqrt((variances * (1 - 2 * weights) + mean_variance).clip(0))
    scatter = np.sqrt(excess * (1 - 2 * weights + weights @ weights))
    error = math.sqrt(mean_variance + excess * (1 + weights @ weights))
    return _Comparison(runs, size, mean, error, agreement, log_g - mean, statistical, scatter)


def _scatter(residuals: Floats, variances: Floats) -> tuple[float, float]:
    """Return the variance beyond chance, and the χ² probability of none."""
    degrees = residuals.size - 1
    if not degrees:
        return 0.0, math.nan
    weights = 1 / variances
    chi_square = float(weights @ residuals**2)
    return excess_variance(chi_square, weights), float(chdtrc(degrees, chi_square))


def _check_reference(runs: list[_Runs], names: Sequence[str], reference: list[int]) -> None:
    for track in reference:
        if runs[track].gaps < 1:
            raise InputError(
                f"the reference track {notation.shown(names[track])} has no gap to measure: it is "
                "solid, hidden or not found. Take it out of reference, or check its path"
            )


def _levels_towards(traced: TracedPhoto, reference: list[int]) -> list[Floats]:
    """Return the levels on a scale halfway between each track's own and that of the reference.

    A track shows its glow and one bubble's contrast badly if it is dense or its bubbles are small.
    The reference shows them well, but in another part of the frame.
    """
    contrast = np.median([traced.profiles[track].contrast for track in reference])
    glow = np.median([traced.profiles[track].glow.mean() for track in reference])
    levels = []
    for profile in traced.profiles:
        own = abs(profile.bubble - profile.baseline)
        levels.append((profile.level * own + (profile.glow - glow) / 2) / np.sqrt(own * contrast))
    return levels


# One track at all the thresholds


def _ratio(
    track: int, own: list[_Comparison], rescaled: list[_Comparison], width: float
) -> tuple[TrackRatio, Floats]:
    """Return a track's ratio with its errors, or its lower limit, and its ratios nearby.

    ``width`` is that of the track over that of the reference. Its bubbles may be as much longer.
    """
    curve = np.array([each.log_ratios[track] for each in own])
    # A gap counts only if both scales show it. One false gap would turn a limit into a ratio.
    shifts = np.array([each.log_ratios[track] for each in rescaled]) - curve
    steps = REACH + np.flatnonzero(np.isfinite(shifts[REACH:-REACH]))
    if not steps.size:
        return _lower_limit(track, own[-1 - REACH], width), np.array([])
    step = steps[0]
    chosen = own[step]
    ratio = math.exp(curve[step])
    nearby = curve[step - REACH : step + REACH + 1]
    from_threshold = np.nanmax(abs(nearby - curve[step]))
    from_scatter = chosen.scatter[track]
    resized, _ = _log_density(chosen.runs[track], width * chosen.size)
    from_size = abs(resized - chosen.log_reference - curve[step])
    # The scatter of the reference tracks includes what their own scales do to them.
    from_contrast = math.sqrt(max(shifts[step] ** 2 - from_scatter**2, 0))

    statistical = ratio * chosen.statistical[track]
    parts = ratio * np.array([from_threshold, from_contrast, from_size, from_scatter])
    total = math.hypot(statistical, *parts)
    lower, upper = positive_interval(ratio, total)
    row = TrackRatio(ratio, statistical, math.hypot(*parts), total, lower, upper, *parts)
    return row, np.exp(nearby)


def _lower_limit(track: int, comparison: _Comparison, width: float) -> TrackRatio:
    """Return the limit of a track without a gap, lowered by the error of the reference."""
    runs = comparison.runs[track]
    if not runs.dark:  # nothing of it is readable
        return TrackRatio()
    size = max(width, 1) * comparison.size
    logliks = _loglik(_LIMIT_GRID, runs, size)
    least_g = _LIMIT_GRID[logliks > logliks.max() - _LIMIT_DROP][0] / size / runs.secant
    most_reference = math.exp(comparison.log_reference + comparison.reference_error)
    return TrackRatio(ratio_lower=least_g / most_reference, ratio_upper=math.inf)
