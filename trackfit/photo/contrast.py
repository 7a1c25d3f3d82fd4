"""The contrast of one bubble along a track, which is the unit of the threshold.

Where bubbles add, the peak of a blob grows with the density, and a threshold tied to it would
hide that density. But every blob begins and ends with one bubble, so the contrast is read there.

Throughout, ``signal`` is the excess over the background at each pixel along the track, ``noise``
is its standard deviation, and ``width`` is that of the track, in pixels.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from trackfit.base.types import Bools, Floats
from trackfit.photo.threshold import stretches

RESOLVED = 4.0  # the least width, in pixels, at which single bubbles are told from clumps

_CLEAR_SIGMAS = 3  # grain alone seldom rises so far
_ROUNDS = 5  # the contrast decides the blobs and the blobs the contrast, so they are iterated
_BLOB_LEVEL = 0.45  # of the contrast: near half height, where a bubble's edge lies

# Unresolved bubbles.
_UNRESOLVED = RESOLVED - 1.5  # pixels; between the two widths, the two estimates are blended
_STRONG_PEAKS = 0.75  # the quantile of the peaks that stands in for one bubble

# The ends of blobs.
_MIN_BLOBS = 2  # a single blob has no other to be compared with
_END_WIDTHS = 0.6  # from a blob's edge to just past the centre of its first bubble
_CORE_QUANTILE = 0.9  # of the dark pixels: the level of the cores of blobs
# The ratio of the cores to the ends. Up to the first, bubbles hide each other, and every end shows
# one. From the second they add, many ends hold two, and only the faint ones count.
_HIDING_RATIO = 1.2
_ADDING_RATIO = 1.5
_SINGLE_ENDS = 0.1  # at least this share of ends hold one bubble alone, up to g·size of about 2.5

# The trend along a track.
_TREND_QUANTILE = 0.3  # low, so that it follows the ends with one bubble
_WINDOWS = (81, 41, 21, 11, 5)  # numbers of blobs over which the contrast may be followed
_CHANCE_GAIN = 1.2  # over the root of the number of blobs: a gain in loss that may be luck

# Dense tracks of bubbles that add.
_INDEPENDENT_WIDTHS = 2  # no bubble reaches so far
_DENSE_SHARE = 0.45  # of pairs of points are both dark, on a track too dense for single ends
_DENSE_WIDTHS = 5  # the least length of such pairs that gives a variance
_ROUGH = 0.25  # the least relative change of level within blobs that shows bubbles to add
_PULSE = 1.4  # ∫f / ∫f² of a bubble's profile of height 1: 1.41 for a Gaussian, less for a disc
_LEAST_MEAN = 1e-9  # keeps the mean level positive
_MAX_PILE_UP = 10  # limits the correction in one round, where the variance is nearly zero


def bubble_contrast(signal: Floats, readable: Bools, width: float, noise: float) -> Floats:
    """Return the contrast of one bubble at each point, or zeros if nothing clears the noise."""
    clear = readable & (signal > _CLEAR_SIGMAS * noise)
    if clear.sum() < width / 2:
        return np.zeros(signal.size)
    plateau = np.full(signal.size, np.median(signal[clear]), float)
    # The start is low, because from above the search could settle on pairs of bubbles.
    contrast: Floats = plateau / 2
    for _ in range(_ROUNDS):
        dark = signal > np.maximum(_BLOB_LEVEL * contrast, _CLEAR_SIGMAS * noise)
        at_ends = _contrast_at_ends(signal, dark, readable, width)
        contrast = plateau if at_ends is None else at_ends
        contrast = contrast / _pile_up_factor(signal / contrast, dark, readable, width)
    return contrast * _unresolved_factor(signal, contrast, clear, width)


def _unresolved_factor(signal: Floats, contrast: Floats, clear: Bools, width: float) -> float:
    """Return the factor that takes the contrast to the stronger peaks, on a narrow track.

    Unresolved bubbles have no one contrast: it depends on their size, and on where they fall among
    the pixels. There the stronger peaks have to stand in, although they grow with the density.
    """
    is_peak = clear & (signal == ndimage.maximum_filter1d(signal, size=3))
    if not is_peak.any():
        return 1.0
    strong_peak = np.quantile((signal / contrast)[is_peak], _STRONG_PEAKS)
    weight = np.interp(width, [_UNRESOLVED, RESOLVED], [1, 0])
    return float(strong_peak**weight)


def _contrast_at_ends(signal: Floats, dark: Bools, readable: Bools, width: float) -> Floats | None:
    """Return the contrast just inside the ends of the complete blobs, if there are enough."""
    first, last = stretches(dark)
    complete = readable[first] & readable[last] & (first > 0) & (last < signal.size - 1)
    if complete.sum() < _MIN_BLOBS:
        return None
    first = first[complete, None]
    last = last[complete, None]
    inwards = np.arange(int(np.ceil(_END_WIDTHS * width)) + 1)
    opening = signal[np.minimum(first + inwards, last)].max(axis=1)
    closing = signal[np.maximum(last - inwards, first)].max(axis=1)

    fainter_ends = np.minimum(opening, closing)
    trend_at_blobs = np.exp(_running_quantile(np.log(fainter_ends)))
    centres = (first + last).ravel() / 2
    trend = np.interp(np.arange(signal.size), centres, trend_at_blobs)

    ends = np.array([opening, closing]) / trend_at_blobs
    cores = np.quantile((signal / trend)[dark & readable], _CORE_QUANTILE)
    ratio = cores / np.median(ends)
    single_bubble = np.interp(ratio, [_HIDING_RATIO, _ADDING_RATIO], [0.5, _SINGLE_ENDS])
    return trend * np.quantile(ends, single_bubble)


def _pile_up_factor(level: Floats, dark: Bools, readable: Bools, width: float) -> float:
    """Return the factor by which the unit of ``level`` overstates one bubble.

    It is 1 except on a dense track of bubbles that add, which may have no blob end with one bubble
    alone. But for pulses of height a and profile f that add, variance / mean = a ∫f² / ∫f at any
    density (Campbell's theorem), which gives a.
    """
    lag = int(np.ceil(_INDEPENDENT_WIDTHS * width))
    both_readable = readable[lag:] & readable[:-lag]
    changes = (level[lag:] - level[:-lag])[both_readable]
    both_dark = (dark[lag:] & dark[:-lag])[both_readable]
    if both_dark.sum() < max(_DENSE_SHARE * both_dark.size, _DENSE_WIDTHS * width):
        return 1.0
    mean = max(float(level[readable].mean()), _LEAST_MEAN)
    # Bubbles that add give a rough level with high peaks. Those that hide each other give a
    # plateau with dips.
    is_plateau = np.median(abs(changes[both_dark])) < _ROUGH * mean
    is_skewed_down = np.mean((level[readable] - mean) ** 3) < 0
    if is_plateau or is_skewed_down:
        return 1.0
    variance = np.mean(changes**2) / 2  # from differences, which a slow trend does not enter
    return float(np.clip(mean / (_PULSE * variance), 1, _MAX_PILE_UP))


def _running_quantile(values: Floats) -> Floats:
    """Return a running low quantile, over the window that best predicts each value from others."""
    best = np.full(values.size, np.quantile(values, _TREND_QUANTILE))
    least_loss = _quantile_loss(values, best)
    beyond_chance = 1 - _CHANCE_GAIN / np.sqrt(values.size)
    for window in _WINDOWS:
        if window >= values.size:
            continue
        half = window // 2
        around = sliding_window_view(np.pad(values, half, mode="symmetric"), window)
        neighbours = np.delete(around, half, axis=1)
        loss = _quantile_loss(values, np.quantile(neighbours, _TREND_QUANTILE, axis=1))
        if loss < beyond_chance * least_loss:
            stepped = np.quantile(around, _TREND_QUANTILE, axis=1)
            best = ndimage.uniform_filter1d(stepped, odd(half))
            least_loss = loss
    return best


def _quantile_loss(values: Floats, predicted: Floats) -> float:
    """Return the mean pinball loss, which the true quantile makes least."""
    too_low = _TREND_QUANTILE * (values - predicted)
    too_high = (1 - _TREND_QUANTILE) * (predicted - values)
    return float(np.maximum(too_low, too_high).mean())


def odd(length: float) -> int:
    """Return an odd number of points near this length, so that a filter's window is centred."""
    return 2 * (int(length) // 2) + 1
