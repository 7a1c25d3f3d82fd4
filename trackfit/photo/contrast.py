"""The two ends of the scale on which a threshold is set: the level in the gaps, and one bubble.

Neither has to be exact, since g is taken where it does not depend on the threshold. Throughout,
``signal`` is the excess over the flanks at each pixel along the track, ``noise`` is its standard
deviation, and ``width`` is that of the track, in pixels.
"""

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from trackfit.base.types import Bools, Floats
from trackfit.photo.gaps import stretches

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
