"""The level along a ridge: background, grain, and the places where something else is in the way.

All is measured on the strip around the ridge, which has a row for each distance across the track
and a column for each pixel along it. The flanks are its rows on either side of the track.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from trackfit.base.checks import ONE_SIGMA
from trackfit.base.types import Bools, Floats
from trackfit.photo import curves
from trackfit.photo.contrast import bubble_contrast, odd
from trackfit.photo.curves import Curve
from trackfit.photo.image import Pixels
from trackfit.photo.ridge import BRIGHT, Ridge, rounding
from trackfit.photo.threshold import stretches


class _Smoothing(NamedTuple):
    """The standard deviations of a Gaussian filter, in track widths."""

    across: float
    along: float


# Lengths are in track widths, unless they say otherwise.
_FLANK_START = 1.1  # from the ridge: clear of the track's own skirt
_FLANK_END = 3.5
# The rows of the strip are a pixel apart, unless a track would then get too few or too many.
_MIN_ROWS_PER_WIDTH = 4
_MAX_ROWS_PER_WIDTH = 12

# Mildest first. Smoothing along the track closes gaps, so it lags behind that across.
_SMOOTHINGS = (
    _Smoothing(across=0.12, along=0.0),
    _Smoothing(across=0.18, along=0.08),
    _Smoothing(across=0.22, along=0.14),
    _Smoothing(across=0.28, along=0.22),
    _Smoothing(across=0.33, along=0.3),
)
_CLEAN = 14.0  # smoothing stops when one bubble's contrast is this many times the grain
_LEAST_GRAIN = 1e-3  # of the strip's range of levels; a drawing has no grain at all
_GRAIN_LAG = 2  # pixels so far apart share neither blur nor smoothing
_QUIET_ROWS = 0.25  # the quantile of the rows' grain: low, to leave out those with other tracks

# In heavy grain, a somewhat higher threshold loses fewer true blobs than it saves false ones. So
# the contrast is raised towards this many times the grain, by at most this factor.
_WANTED_CONTRAST = 10
_MAX_RAISE = 1.3

# A search for a ridge finds something even in grain. A track rises further than grain would.
_TRACK_SIGMAS = 4
_TRACK_SHARE = 0.01  # of the points must rise so far
_TRACK_PEAK_SIGMAS = 5

# The background.
_FLANK_AVERAGING = 3  # averages the grain before quantiles are taken
_FLANK_QUANTILE = 0.3  # low, to ignore neighbouring tracks, even solid ones
_RESIDUAL_QUANTILE = 0.4  # of the rows, for the same reason
_LEVEL_LENGTH = 7  # of the running median, which passes over a track that crosses
_SLOPE_LENGTH = 30  # longer, because a slope is a difference of two noisy levels

# Obstructions beside the track.
_CORE_QUANTILE = 0.9  # the track's strongest points show how much of it spills onto the flanks
_MAX_SPILL = 0.3  # more than this is not taken for the track's own skirt
_FOREIGN_CONTRAST = 0.5  # of one bubble's: about what the threshold would take for a blob
_FOREIGN_SIGMAS = 4.5  # grain alone hardly ever reaches this
_LONGEST_MARGIN = 4  # masked before and after an obstruction

# Wide blemishes.
_USUAL_LENGTH = 40  # of the running median that gives the background without them
_VEIL_CONTRAST = 0.6  # of one bubble's: enough to hide or to fake most of a bubble
_VEIL_MARGIN = 4  # the mask grows by this much in all, to cover a blemish's soft edges

_BLACK = (0,)
_WHITE = (255, 65535)  # at 8 and at 16 bits


@dataclass(frozen=True)
class Profile:
    """One track, with a value a pixel along its ridge."""

    ridge: Curve
    width: float  # in pixels
    level: Floats  # the excess over the background, in units of one bubble's contrast
    readable: Bools
    contrast: float  # of one bubble, in grey levels; 0 if no track was found
    grain: float  # the noise of ``level``
    clipped: float  # the share of the background that is pure black or white

    @property
    def found(self) -> bool:
        """Whether a track stands out of the grain."""
        return bool(self.contrast)


def measure(pixels: Pixels, ridge: Ridge, crossed: Bools, sign: int) -> Profile:
    """Measure the track on a ridge. ``crossed`` marks the points known to lie on another track."""
    width = ridge.width
    step = max(min(1.0, width / _MIN_ROWS_PER_WIDTH), width / _MAX_ROWS_PER_WIDTH)
    across = curves.distances_across(_FLANK_END * width, step)
    strip = sign * curves.straighten(pixels, ridge.curve, across)
    flanks = abs(across) >= _FLANK_START * width
    background, slope = _background(strip[flanks], across[flanks], width)
    excess = strip - background - across[:, None] * slope
    readable = curves.inside(ridge.curve, pixels.shape) & ~crossed

    least_noise = _LEAST_GRAIN * float(np.ptp(strip)) + rounding(strip)
    for smoothing in _SMOOTHINGS:
        sigmas = (smoothing.across * width / step, smoothing.along * width)
        smooth = ndimage.gaussian_filter(excess, sigmas, mode="nearest")
        signal = _on_ridge(smooth)
        noise = max(_grain(smooth[flanks], width), least_noise)
        contrast = bubble_contrast(signal, readable, width, noise)
        if np.median(contrast) > _CLEAN * noise:
            break

    if contrast.any():
        readable &= ~_obstructed(smooth, across, width, contrast, noise)
        readable &= ~_veiled(background, float(strip.max()), width, contrast)
        contrast = bubble_contrast(signal, readable, width, noise)
    typical_contrast = float(np.median(contrast))
    if not _stands_out(signal, noise) or not typical_contrast:
        return _not_found(ridge)

    raised_contrast = np.clip(_WANTED_CONTRAST * noise, contrast, _MAX_RAISE * contrast)
    saturated = _BLACK if sign == BRIGHT else _WHITE
    return Profile(
        ridge=ridge.curve,
        width=width,
        level=signal / raised_contrast,
        readable=readable,
        contrast=typical_contrast,
        grain=noise / np.median(raised_contrast),
        clipped=float(np.isin(sign * strip[flanks], saturated).mean()),
    )


def _not_found(ridge: Ridge) -> Profile:
    return Profile(
        ridge=ridge.curve,
        width=ridge.width,
        level=np.zeros(ridge.curve.size),
        readable=np.zeros(ridge.curve.size, bool),
        contrast=0.0,
        grain=np.inf,
        clipped=0.0,
    )


def _on_ridge(strip: Floats) -> Floats:
    return strip[len(strip) // 2]


def _background(flanks: Floats, across: Floats, width: float) -> tuple[Floats, Floats]:
    """Return the level under the track, and its slope across the track."""
    averaged = ndimage.uniform_filter1d(flanks, odd(_FLANK_AVERAGING * width), axis=1)
    left = np.quantile(averaged[across < 0], _FLANK_QUANTILE, axis=0)
    right = np.quantile(averaged[across > 0], _FLANK_QUANTILE, axis=0)
    between_flanks = 2 * abs(across).mean()
    slope = _running_median(right - left, _SLOPE_LENGTH * width) / between_flanks
    tilt = across[:, None] * slope

    low_level = np.quantile(averaged - tilt, _FLANK_QUANTILE, axis=0)
    low_level = _running_median(low_level, _LEVEL_LENGTH * width)
    # That quantile lies a little below the middle of the grain.
    row_residuals = np.median(flanks - tilt - low_level, axis=1)
    return low_level + np.quantile(row_residuals, _RESIDUAL_QUANTILE), slope


def _running_median(values: Floats, length: float) -> Floats:
    return ndimage.median_filter(values, odd(min(length, values.size - 1)), mode="nearest")


def _grain(flanks: Floats, width: float) -> float:
    """Return the standard deviation of the background, from the rows freest of other tracks."""
    lag = min(int(_GRAIN_LAG * width), flanks.shape[1] // 2)
    differences = abs(flanks[:, lag:] - flanks[:, :-lag])
    row_spreads = np.quantile(differences, ONE_SIGMA, axis=1)
    return float(np.quantile(row_spreads, _QUIET_ROWS) / np.sqrt(2))  # a difference has two noises


def _stands_out(signal: Floats, noise: float) -> bool:
    """Tell a track from grain."""
    high_share = np.mean(signal > _TRACK_SIGMAS * noise)
    return bool(high_share > _TRACK_SHARE and signal.max() > _TRACK_PEAK_SIGMAS * noise)


def _obstructed(
    smooth: Floats, across: Floats, width: float, contrast: Floats, noise: float
) -> Bools:
    """Mark where something lies just beside the track, and so probably on it."""
    left, right = _foreign_beside(smooth, across / width, noise)
    limit = np.maximum(_FOREIGN_CONTRAST * contrast, _FOREIGN_SIGMAS * noise)
    wiped_out = np.maximum(left, right) < -limit  # by a blemish of the other polarity
    marked = np.zeros(contrast.size, bool)
    for obstruction in (left > limit, right > limit, wiped_out):
        for first, last in zip(*stretches(obstruction), strict=True):
            # The shallower a crossing, the longer it runs along the flank, and the further on it
            # leaves the track.
            margin = int(np.clip(last - first, width, _LONGEST_MARGIN * width) + 1)
            marked[max(first - margin, 0) : last + margin + 1] = True
    return marked


def _foreign_beside(smooth: Floats, across_widths: Floats, noise: float) -> Floats:
    """Return the two rows where the flanks start, less what the track itself spills onto them.

    A mask must not depend on the track's own bubbles, or it would drop more blobs than gaps.
    """
    signal = _on_ridge(smooth)
    rows = [abs(across_widths - side).argmin() for side in (-_FLANK_START, _FLANK_START)]
    beside = smooth[rows]
    cores = signal >= np.quantile(signal, _CORE_QUANTILE)
    spill = np.median(beside[:, cores], axis=1) / max(float(np.median(signal[cores])), noise)
    return beside - spill.clip(0, _MAX_SPILL)[:, None] * signal


def _veiled(background: Floats, ceiling: float, width: float, contrast: Floats) -> Bools:
    """Mark blemishes so wide that they pass for background, and would otherwise read as gaps."""
    usual = _running_median(background, _USUAL_LENGTH * width)
    is_unusual = abs(background - usual) > _VEIL_CONTRAST * contrast
    leaves_no_room = ceiling - background < _VEIL_CONTRAST * contrast  # for a bubble to show
    return ndimage.maximum_filter1d(is_unusual | leaves_no_room, odd(_VEIL_MARGIN * width))
