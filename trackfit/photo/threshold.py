"""From the contrast along a track to its blobs: one bubble's contrast, the threshold and the gaps that blur spoils."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.special import ndtr, ndtri

from trackfit.base.types import Bools, Floats, Ints

SHORTEST_GAP = 1.5  # gaps are trusted from this many times the length that blur closes
RESOLVED = 4.0  # the least width, in pixels, at which single bubbles are told from clumps

_LOW = 0.3  # the quantile of the ends that follows the contrast along a track
_SINGLE_ENDS = (
    0.1  # at least this share of blob ends hold one bubble alone, up to g·size of about 2.5
)
_PULSE = 1.4  # ∫f / ∫f² of a bubble's profile of height 1: 1.41 for a Gaussian, less for a disc
_ROUGH = 0.25  # the least relative change of level within blobs that shows bubbles to add
_MIN_BLOBS = 2  # for an estimate from the ends of blobs
_WINDOWS = (81, 41, 21, 11, 5)  # numbers of blobs over which the contrast may be followed


def stretches(marked: Bools) -> tuple[Ints, Ints]:
    """Return the first and the last index of each run of true values."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return edges[::2], edges[1::2] - 1


def bubble_contrast(signal: Floats, readable: Bools, width: float, noise: float) -> Floats:
    """Return the contrast of one bubble at each point of a track, or zeros if nothing rises above the noise."""
    clear = readable & (signal > 3 * noise)
    if clear.sum() < width / 2:
        return np.zeros(signal.size)
    plateau = np.full(signal.size, np.median(signal[clear]), float)
    contrast: Floats = (
        plateau / 2
    )  # approached from below: from above, the search could settle on pairs of bubbles
    for _ in range(5):
        dark = signal > np.maximum(0.45 * contrast, 3 * noise)
        found = _from_ends(signal, dark, readable, width)
        contrast = plateau if found is None else found
        contrast = contrast / _piled_up(signal / contrast, dark, readable, width)
    # Unresolved bubbles have no one contrast: it depends on their size and on where they fall among the pixels.
    # There the stronger peaks have to stand in, although they grow with the density.
    peaks = clear & (signal == ndimage.maximum_filter1d(signal, 3))
    unresolved = np.interp(width, [RESOLVED - 1.5, RESOLVED], [1, 0])
    return contrast * (
        np.quantile((signal / contrast)[peaks], 0.75) ** unresolved if peaks.any() else 1
    )


def _from_ends(signal: Floats, dark: Bools, readable: Bools, width: float) -> Floats | None:
    """Return the contrast just inside the ends of the blobs, if there are enough of them.

    Where bubbles add, the peak of a blob grows with the density, and a threshold tied to it would hide that density.
    But every blob begins and ends with one bubble.
    """
    first, last = stretches(dark)
    whole = readable[first] & readable[last] & (first > 0) & (last < signal.size - 1)
    first, last = first[whole, None], last[whole, None]
    if first.size < _MIN_BLOBS:
        return None
    reach = np.arange(int(np.ceil(0.6 * width)) + 1)
    opening = signal[np.minimum(first + reach, last)].max(axis=1)
    closing = signal[np.maximum(last - reach, first)].max(axis=1)
    trend = np.exp(_trend(np.log(np.minimum(opening, closing))))
    shape = np.interp(np.arange(signal.size), (first + last).ravel() / 2, trend)
    ends, level = np.array([opening, closing]) / trend, signal / shape
    # If the cores of blobs outshine their ends, bubbles add. Many ends then hold two, and only the faint ones count.
    gain = np.quantile(level[dark & readable], 0.9) / np.median(ends)
    return shape * np.quantile(ends, np.interp(gain, [1.2, 1.5], [0.5, _SINGLE_ENDS]))


def _piled_up(level: Floats, dark: Bools, readable: Bools, width: float) -> float:
    """Return the factor by which the unit of ``level`` overstates one bubble, on a dense track of bubbles that add.

    Such a track may have no blob end with one bubble alone. But the variance of pulses that add, over their mean, gives
    their height at any density (Campbell's theorem).
    """
    lag = int(np.ceil(2 * width))  # no bubble reaches this far
    pairs = readable[lag:] & readable[:-lag]
    changes, within = (level[lag:] - level[:-lag])[pairs], (dark[lag:] & dark[:-lag])[pairs]
    if within.sum() < max(0.45 * within.size, 5 * width):
        return 1.0
    mean = max(float(level[readable].mean()), 1e-9)
    # Bubbles that add give a rough level with high peaks. Those that hide each other give a plateau with dips.
    if (
        np.median(abs(changes[within])) < _ROUGH * mean
        or np.mean((level[readable] - mean) ** 3) < 0
    ):
        return 1.0
    return float(np.clip(mean / (_PULSE * np.mean(changes**2) / 2), 1, 10))


def _trend(values: Floats) -> Floats:
    """Return a running low quantile, over as many values as best predicts each one from its neighbours."""

    def loss(predicted: Floats) -> float:
        return float(
            np.maximum(_LOW * (values - predicted), (1 - _LOW) * (predicted - values)).mean()
        )

    best = np.full(values.size, np.quantile(values, _LOW))
    least = loss(best)
    for window in _WINDOWS:
        if window < values.size:
            around = sliding_window_view(np.pad(values, window // 2, mode="symmetric"), window)
            miss = loss(np.quantile(np.delete(around, window // 2, axis=1), _LOW, axis=1))
            if (
                miss < (1 - 1.2 / np.sqrt(values.size)) * least
            ):  # a narrower window must do better than by chance
                best, least = (
                    ndimage.uniform_filter1d(np.quantile(around, _LOW, axis=1), window // 2 | 1),
                    miss,
                )
    return best


def gaps(level: Floats, threshold: float) -> tuple[Floats, Floats]:
    """Return where each gap begins and ends, between pixels. A gap cut by an end of the track runs to infinity."""
    first, last = stretches(level <= threshold)
    before = np.flatnonzero(np.diff(level <= threshold))
    crossings = before + (threshold - level[before]) / (level[before + 1] - level[before])
    edges = np.concatenate(
        [[-np.inf] * int(0 in first), crossings, [np.inf] * int(level.size - 1 in last)]
    )
    return edges[::2], edges[1::2]


def closed_lengths(level: Floats, readable: Bools, threshold: float) -> Floats:
    """Return, for each edge of a wide gap, the length of the longest gap that blur would close.

    The skirts of two blobs add up to the threshold where each has fallen to half of it.
    """
    begin, end = gaps(level, threshold)
    deep_begin, deep_end = gaps(level, threshold / 2)
    if not deep_begin.size:
        return np.empty(0)
    first = np.searchsorted(deep_begin, begin).clip(max=deep_begin.size - 1)
    last = (np.searchsorted(deep_end, end, "right") - 1).clip(min=0)
    keep = np.isfinite(end - begin) & (begin < deep_begin[first]) & (deep_begin[first] < end)
    begin, end, first, last = begin[keep], end[keep], first[keep], last[keep]
    seen = readable[begin.astype(int)] & readable[end.astype(int)]
    lengths = 2 * np.stack([deep_begin[first] - begin, end - deep_end[last]])[:, seen]
    if not lengths.size:
        return np.empty(0)
    wide = (end - begin)[seen] > 2 * np.median(lengths)  # in a narrow gap the far skirt interferes
    return lengths[:, wide].ravel()


def dark_cells(level: Floats, threshold: float, closed: float, widening: float) -> Bools:
    """Threshold a track, and lengthen every blob by ``widening``.

    Blur closes the gaps shorter than ``closed``, and the lack of them would lower g. Lengthening every blob by more
    than that gives exactly the track that longer bubbles would have made, at the same density, with no gap missing.
    """
    begin, end = gaps(level, threshold)
    margin = (widening - closed * _shortening((end - begin) / closed)) / 2
    cells = np.arange(level.size)
    # Bubbles that pile up at the end of a blob push its skirt outwards, by half of ``closed`` for each doubling.
    # Left there, they would make blobs too long for their number, and the fit would answer with too high a g.
    doublings = np.log2(np.interp([begin - closed, end + closed], cells, level).clip(threshold))
    pushed = (
        closed / 2 * (doublings - np.median(doublings) if begin.size else doublings).clip(-1.5, 1.5)
    )
    begin, end = begin + margin - pushed[0], end - margin + pushed[1]
    return np.searchsorted(np.sort(begin[begin < end]), cells) <= np.searchsorted(
        np.sort(end[begin < end]), cells
    )


def _shortening(seen: Floats) -> Floats:
    """Return how much the overlap of two Gaussian skirts has taken from a gap, in units of the closed length."""
    closed = 2 * ndtri(0.75)
    moved = np.geomspace(closed / 2, 1e-4, 200)  # each edge, in standard deviations of the blur
    remaining = -ndtri(0.5 - ndtr(-moved)) - moved
    return np.interp(seen, remaining / closed, 2 * moved / closed, right=0.0)
