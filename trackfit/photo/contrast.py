"""The two ends of the scale on which a threshold is set: the level in the gaps, and one bubble.

Neither has to be exact, since g is taken where it does not depend on the threshold. Throughout,
``signal`` is the excess over the flanks at each pixel along the track, ``noise`` is its standard
deviation, and ``width`` is that of the track, in pixels.
"""

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from trackfit.base.types import Bools, Floats, Ints
from trackfit.photo.cells import stretches

# Of the contrast. It is under a half, so that a contrast which starts at that of two bubbles finds
# the single ones.
BLOB_LEVEL = 0.4

CLEAR_SIGMAS = 3  # grain alone seldom rises so far
_ROUNDS = 8  # the scale decides the blobs and the blobs the scale, so they are iterated
_START = 0.9  # the quantile of the signal that is first taken for one bubble
_FOLLOWED = 15  # running quantiles along a track take so many blobs, or widths of gap
# Both ends of the scale are lower quartiles, since further bubbles only ever raise a level.
_LOW = 0.25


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
    contrast: Floats = np.full(signal.size, np.quantile(clear, _START))
    for _ in range(_ROUNDS):
        threshold = np.maximum(BLOB_LEVEL * contrast, CLEAR_SIGMAS * noise)
        glow = _floor(signal, readable & (signal - glow < threshold), width, noise)
        first, last = stretches(readable & (signal - glow > threshold))
        if first.size > 1:
            contrast = _at_ends(signal - glow, first, last, width)
    return glow, contrast


def _floor(signal: Floats, blank: Bools, width: float, noise: float) -> Floats:
    """Return the level in the track's own gaps, a width away from any blob.

    A track too dense to have such places keeps the level of its flanks.
    """
    places = np.flatnonzero(ndimage.minimum_filter1d(blank, odd(2 * width)))
    if places.size < width:
        return np.zeros(signal.size)
    low = _running_low(signal[places], _FOLLOWED * width)
    return np.interp(np.arange(signal.size), places, low - ndtri(_LOW) * noise)


def _at_ends(signal: Floats, first: Ints, last: Ints, width: float) -> Floats:
    """Return the contrast of one bubble, from the blobs that run from ``first`` to ``last``.

    Where bubbles add, the peak of a blob grows with the density. But every blob begins and ends
    with one bubble, so the contrast is read at the fainter of its ends.
    """
    inwards = np.arange(round(width / 2) + 1)  # to the centre of the first bubble
    opening = signal[np.minimum(first[:, None] + inwards, last[:, None])].max(axis=1)
    closing = signal[np.maximum(last[:, None] - inwards, first[:, None])].max(axis=1)
    low = _running_low(np.minimum(opening, closing), _FOLLOWED)
    return np.interp(np.arange(signal.size), (first + last) / 2, low)


def _running_low(values: Floats, window: float) -> Floats:
    size = odd(min(window, values.size))
    return ndimage.rank_filter(values, int(_LOW * size), size, mode="reflect")


def odd(length: float) -> int:
    """Return an odd number of points near this length, so that a filter's window is centred."""
    return 2 * (int(length) // 2) + 1
