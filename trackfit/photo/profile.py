"""The level along a ridge: background, grain, and the places where something else is in the way.

All is measured on the strip around the ridge, which has a row for each distance across the track
and a column for each pixel along it. The flanks are its rows on either side of the track.

The two ends of the scale on which a threshold is set: the level in the gaps, and one bubble.

Neither has to be exact, since g is taken where it does not depend on the threshold. Throughout,
``signal`` is the excess over the flanks at each pixel along the track, ``noise`` is its standard
deviation, and ``width`` is that of the track, in pixels.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from trackfit.base.checks import ONE_SIGMA
from trackfit.base.types import Bools, Floats
from trackfit.photo.gaps import stretches
from trackfit.photo.image import Pixels
from trackfit.photo.ridge import Curve, Ridge, distances_across, inside, rounding, straighten

# The two ends of the scale on which a threshold is set: the level in the gaps, and one bubble

# Of the contrast. It is under a half, so that a contrast which starts at that of two bubbles finds
# the single ones.
BLOB_LEVEL = 0.4

CLEAR_SIGMAS = 3  # grain alone seldom rises so far
BUBBLE_SIGMAS = 5  # and what rises so far is surely no grain
_ROUNDS = 8  # the scale decides the blobs and the blobs the scale, so they are iterated
_START = 0.9  # the quantile of the signal that is first taken for one bubble
_FOLLOWED = 21  # running quantiles along a track take so many blobs, or widths of gap
# Both ends of the scale are lower quartiles, since further bubbles only ever raise a level.
_LOW = 0.25
_DENSE = 1.5  # the mean level over its spread, where bubbles lie about two deep
_PILE_UP_MARGIN = 2  # so that the limit binds only where the ends of the blobs fail


def glow_and_contrast(
    signal: Floats, readable: Bools, width: float, noise: float
) -> tuple[Floats, Floats]:
    """Return the level in the gaps at each point, and the contrast of one bubble above it.

    The contrast is 0 if nothing clears the noise. The search starts high, because from below it
    could take a glow for a bubble.
    """
    glow: Floats = np.zeros(signal.size)
    clear = signal[readable & (signal > CLEAR_SIGMAS * noise)]
    if clear.size < width / 2:
        return glow, np.zeros(signal.size)
    limit = _pile_up_limit(signal[readable])
    contrast: Floats = np.full(signal.size, min(np.quantile(clear, _START), limit))
    for _ in range(_ROUNDS):
        threshold = np.maximum(BLOB_LEVEL * contrast, BUBBLE_SIGMAS * noise)
        glow = _floor(signal, readable & (signal - glow < threshold), width, noise)
        centres, peaks = _fainter_ends(np.where(readable, signal - glow, np.nan), threshold, width)
        if not centres.size:  # a track without a gap is at least one bubble deep everywhere
            return glow, np.full(signal.size, max((signal - glow)[readable].min(), threshold.min()))
        low_peaks = np.minimum(_running_low(peaks, _FOLLOWED), limit)
        contrast = np.interp(np.arange(signal.size), centres, low_peaks)
    return glow, contrast


def _pile_up_limit(signal: Floats) -> float:
    """Return the most that one bubble's contrast can be, on a dense track of bubbles that add.

    There no blob may end with one bubble alone. But by Campbell's theorem the variance over the
    mean is 0.7 to 1 times one bubble's contrast, at any density. Such a track has peaks above its
    usual level, where one of bubbles that hide each other has dips below it.
    """
    mean = signal.mean()
    highest_glow = max(signal.min(), 0)
    is_dense = mean - highest_glow > _DENSE * signal.std()
    has_peaks = np.mean((signal - mean) ** 3) > 0
    return float(_PILE_UP_MARGIN * signal.var() / mean) if is_dense and has_peaks else np.inf


def _floor(signal: Floats, blank: Bools, width: float, noise: float) -> Floats:
    """Return the level in the track's own gaps, a width away from any blob.

    A track too dense to have such places keeps the level of its flanks.
    """
    places = np.flatnonzero(ndimage.minimum_filter1d(blank, odd(2 * width)))
    if places.size < width:
        return np.zeros(signal.size)
    low = _running_low(signal[places], _FOLLOWED * width)
    return np.interp(np.arange(signal.size), places, low - ndtri(_LOW) * noise)


def _fainter_ends(signal: Floats, threshold: Floats, width: float) -> tuple[Floats, Floats]:
    """Return the centre of each blob that touches a gap, and the peak at the fainter such end.

    Where bubbles add, the peak of a blob grows with the density. But every blob begins and ends
    with one bubble. ``signal`` is NaN where the track is unreadable.
    """
    first, last = stretches(signal > threshold)
    inwards = np.arange(round(width / 2) + 1)  # to the centre of the first bubble
    opening = signal[np.minimum(first[:, None] + inwards, last[:, None])].max(axis=1)
    closing = signal[np.maximum(last[:, None] - inwards, first[:, None])].max(axis=1)
    is_gap = np.pad(signal <= threshold, 1)
    opening[~is_gap[first]] = np.nan
    closing[~is_gap[last + 2]] = np.nan
    peaks = np.fmin(opening, closing)
    touches_gap = np.isfinite(peaks)
    return (first + last)[touches_gap] / 2, peaks[touches_gap]


def _running_low(values: Floats, window: float) -> Floats:
    size = odd(min(window, values.size))
    return ndimage.rank_filter(values, int(_LOW * size), size, mode="reflect")


def odd(length: float) -> int:
    """Return an odd number of points near this length, so that a filter's window is centred."""
    return 2 * (int(length) // 2) + 1


# The level along a ridge: background, grain, and the places where something else is in the way

# Lengths are in track widths, unless they say otherwise.
_FLANK_START = 1.1  # from the ridge: clear of the track's own skirt
_FLANK_END = 3.5
_ROWS_PER_WIDTH = 6

# Standard deviations of the Gaussian filter. Smoothing along the track closes gaps, so the mildest
# is taken at which one bubble's contrast is `_CLEAN` times the grain, or else the most times.
_SMOOTHING_ACROSS = 0.2
_SMOOTHINGS_ALONG = (0, 0.1, 0.2, 0.3)
_CLEAN = 14
_LEAST_GRAIN = 1e-3  # of the strip's range of levels; a drawing has no grain at all
_GRAIN_LAG = 2  # pixels so far apart share neither blur nor smoothing
_QUIET_ROWS = 0.25  # the quantile of the rows' grain: low, to leave out those with other tracks

# The background.
_FLANK_AVERAGING = 3  # averages the grain before quantiles are taken
_FLANK_QUANTILE = 0.3  # low, to ignore neighbouring tracks, even solid ones
_RESIDUAL_QUANTILE = 0.4  # of the rows, for the same reason
_LEVEL_LENGTH = 7  # of the running median, which passes over a track that crosses
_SLOPE_LENGTH = 30  # longer, because a slope is a difference of two noisy levels

# Obstructions.
_FOREIGN = 0.5  # of one bubble's contrast: enough to hide or to fake a bubble
_MARGIN = 4  # the most that is masked before and after an obstruction
_USUAL_LENGTH = 40  # of the running median that gives the background without wide blemishes


@dataclass(frozen=True)
class Profile:
    """One track, with a value a pixel along its ridge."""

    ridge: Curve
    width: float  # in pixels
    level: Floats  # the excess over the baseline, in units of one bubble's contrast
    grey: Floats  # the smoothed grey level
    baseline: Floats  # the grey level of a gap
    bubble: Floats  # the grey level of one bubble
    readable: Bools
    contrast: float  # of one bubble, in grey levels; 0 if no track was found
    grain: float  # the noise of ``level``
    clipped: float  # the share of the background that is at the end of the grey scale

    @property
    def found(self) -> bool:
        """Whether a track stands out of the grain."""
        return bool(self.contrast)


def measure(pixels: Pixels, ridge: Ridge, crossed: Bools, sign: int) -> Profile:
    """Measure the track on a ridge. ``crossed`` marks the points known to lie on another track."""
    width = ridge.width
    step = width / _ROWS_PER_WIDTH
    across = distances_across(_FLANK_END * width, step)
    strip = sign * straighten(pixels, ridge.curve, across)
    flanks = abs(across) >= _FLANK_START * width
    background, slope = _background(strip[flanks], across[flanks], width)
    excess = strip - background - across[:, None] * slope
    readable = inside(ridge.curve, pixels.shape) & ~crossed

    least_noise = _LEAST_GRAIN * float(np.ptp(strip)) + rounding(strip)
    smooth, noise, contrast = _smoothed(excess, flanks, readable, width, least_noise)
    signal = _on_ridge(smooth)
    grey = sign * (background + signal)
    if not contrast.all() or signal.max() < BUBBLE_SIGMAS * noise:
        return _not_found(ridge, grey)

    limit = np.maximum(_FOREIGN * contrast, BUBBLE_SIGMAS * noise)
    readable &= ~_obstructed(smooth, across / width, width, limit)
    readable &= ~_veiled(background, float(strip.max()), width, _FOREIGN * contrast)
    glow, contrast = glow_and_contrast(signal, readable, width, noise)
    if not contrast.all():
        return _not_found(ridge, grey)
    return Profile(
        ridge=ridge.curve,
        width=width,
        level=(signal - glow) / contrast,
        grey=grey,
        baseline=sign * (background + glow),
        bubble=sign * (background + glow + contrast),
        readable=readable,
        contrast=float(np.median(contrast)),
        grain=float(noise / np.median(contrast)),
        clipped=_clipped_share(strip[flanks]),
    )


def _smoothed(
    excess: Floats, flanks: Bools, readable: Bools, width: float, least_noise: float
) -> tuple[Floats, float, Floats]:
    """Return the strip smoothed as far as its grain requires, that grain, and the contrast."""
    trials = []
    clearances = []
    for along in _SMOOTHINGS_ALONG:
        sigmas = (_SMOOTHING_ACROSS * _ROWS_PER_WIDTH, along * width)
        smooth = ndimage.gaussian_filter(excess, sigmas, mode="nearest")
        noise = max(_grain(smooth[flanks], width), least_noise)
        _, contrast = glow_and_contrast(_on_ridge(smooth), readable, width, noise)
        trials.append((smooth, noise, contrast))
        clearances.append(np.median(contrast) / noise)
        if clearances[-1] > _CLEAN:
            break
    return trials[np.argmax(clearances)]


def _not_found(ridge: Ridge, grey: Floats) -> Profile:
    unknown = np.full(grey.size, np.nan)
    return Profile(
        ridge=ridge.curve,
        width=ridge.width,
        level=np.zeros(grey.size),
        grey=grey,
        baseline=unknown,
        bubble=unknown,
        readable=np.zeros(grey.size, bool),
        contrast=0.0,
        grain=np.inf,
        clipped=0.0,
    )


def _clipped_share(flanks: Floats) -> float:
    """Return the share of the background that sits at its lowest level, whatever the bit depth.

    Grain has a thin tail, so a pile at the very end of it means that the scale ended there.
    """
    return float(np.mean(flanks <= flanks.min() + rounding(flanks)))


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


def _obstructed(smooth: Floats, across_widths: Floats, width: float, limit: Floats) -> Bools:
    """Mark where something lies just beside the track, and so probably on it.

    The track's own bubbles must not count, or the mask would take away the dense places. However
    large they are, they lie evenly about the ridge, and end before twice the start of the flanks.
    """
    near = (abs(across_widths) >= _FLANK_START) & (abs(across_widths) <= 2 * _FLANK_START)
    left = smooth[near & (across_widths < 0)][::-1]  # the rows from the track outwards
    right = smooth[near & (across_widths > 0)]
    lopsided = abs(left[0] - right[0]) > np.maximum(limit, _FOREIGN * _on_ridge(smooth))
    far_reaching = np.maximum(left.min(axis=0), right.min(axis=0)) > limit
    wiped_out = np.maximum(left[0], right[0]) < -limit  # by a blemish of the other polarity
    marked = np.zeros(limit.size, bool)
    for first, last in zip(*stretches(lopsided | far_reaching | wiped_out), strict=True):
        # The shallower a crossing, the longer it runs along the flank, and the further on it
        # leaves the track.
        margin = int(np.clip(last - first, width, _MARGIN * width) + 1)
        marked[max(first - margin, 0) : last + margin + 1] = True
    return marked


def _veiled(background: Floats, ceiling: float, width: float, limit: Floats) -> Bools:
    """Mark blemishes so wide that they pass for background, and would otherwise read as gaps."""
    usual = _running_median(background, _USUAL_LENGTH * width)
    is_unusual = abs(background - usual) > limit
    leaves_no_room = ceiling - background < limit  # for a bubble to show
    return ndimage.maximum_filter1d(is_unusual | leaves_no_room, odd(_MARGIN * width))
