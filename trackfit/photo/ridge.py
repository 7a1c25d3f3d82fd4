"""Settling a rough path on the ridge of its track."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from trackfit.base.types import Floats, Ints
from trackfit.photo import curves
from trackfit.photo.curves import Curve
from trackfit.photo.image import Pixels

FWHM = 2.355  # of a Gaussian, in standard deviations

_VIEW = 32.0  # pixels to each side in which a track is first sought
_ZOOMS = (1, 2, 4, 8)  # the view grows by these factors until it holds the track
_MAX_COLUMNS = 1200  # enough for a mean cross-section
_VOTERS = 8  # the longest paths decide the polarity
_BLOCK_WIDTHS = 4  # the ridge is located once in this many track widths
_MIN_BLOCK = 16  # pixels
_STIFFNESS = 3.0  # of the spline through the blocks: it bends over about ten blocks


class Section(NamedTuple):
    """The peak in a track's mean cross-section."""

    strength: float  # its height, less the further it is from the path
    width: float  # at half height, in pixels


def rounding(strip: Floats) -> float:
    """Return a difference in grey level that is surely more than the rounding of arithmetic."""
    return float(1e-11 * abs(strip).max() + np.finfo(float).tiny)


def cross_section(pixels: Pixels, curve: Curve, sign: int, search: float) -> Section:
    """Find the peak that the path most plausibly means. ``sign`` is 1 for bright tracks and -1 for dark ones."""
    from scipy.signal import find_peaks

    best = Section(0.0, 3.0)
    sparse = curve[:: 1 + curve.size // _MAX_COLUMNS]
    for zoom in _ZOOMS:
        across = zoom * curves.ladder(_VIEW + search, 0.5)
        strip = sign * curves.straighten(pixels, sparse, across)
        mean = (strip - np.quantile(strip, 0.4, axis=0)).mean(axis=1)
        peaks, found = find_peaks(mean, prominence=rounding(strip), width=0)
        widths = found["widths"] * zoom / 2
        # The valley between two tracks is prominent too, but it does not rise above the background.
        heights = np.minimum(found["prominences"], mean[peaks])
        strengths = heights * np.exp(
            -0.5 * (across[peaks] / np.maximum(search / 1.5, widths / 3)) ** 2
        )
        if peaks.size and strengths.max() > best.strength:
            best = Section(float(strengths.max()), max(float(widths[strengths.argmax()]), 1.5))
        if best.strength > 0.1 * np.ptp(mean) and best.width < zoom * _VIEW / 2:
            break
    return best


def polarity(pixels: Pixels, paths: Sequence[Curve], search: float) -> int:
    """Return 1 if the tracks are brighter than their surroundings, and -1 if they are darker."""
    longest = sorted(paths, key=len)[-_VOTERS:]
    return max(
        (-1, 1),
        key=lambda sign: sum(
            cross_section(pixels, path, sign, search).strength for path in longest
        ),
    )


def settle(pixels: Pixels, path: Curve, sign: int, search: float) -> tuple[Curve, float]:
    """Return the ridge of the track near a path, and the track's width."""
    width = cross_section(pixels, path, sign, search).width
    ridge = _follow(pixels, path, sign, width, max(search, width / 2))
    # A path that wanders across its track smears the cross-section, so the first width is too large.
    width = cross_section(pixels, ridge, sign, 1.0).width
    ridge = _follow(pixels, ridge, sign, width, width / 3)
    return ridge, cross_section(pixels, ridge, sign, 1.0).width


def _follow(pixels: Pixels, path: Curve, sign: int, width: float, search: float) -> Curve:
    from scipy.interpolate import make_smoothing_spline

    step = width / 6
    across = curves.ladder(search + 1.5 * width, step)
    strip = sign * curves.straighten(pixels, path, across)
    blocks = int(np.clip(path.size / max(_BLOCK_WIDTHS * width, _MIN_BLOCK), 5, path.size))
    starts = np.linspace(0, path.size, blocks + 1).astype(int)
    means = np.add.reduceat(strip, starts[:-1], axis=1) / np.diff(starts)
    # The second derivative across answers to a ridge of this width, and not to a slope or to a track that crosses.
    response = -ndimage.gaussian_filter1d(
        np.diff(means, 2, axis=0), 0.8 * width / FWHM / step, axis=0, mode="nearest"
    )
    near = abs(across[1:-1]) <= search + step
    response, across = response[near], across[1:-1][near]
    typical = np.quantile(response.max(axis=0), 0.75)
    if typical <= rounding(strip) or blocks < 5:
        return path
    response = response / np.maximum(response.max(axis=0), typical)  # no blemish outvotes the track
    rows = _best_route(response - 0.3 * (across[:, None] / search) ** 2, cost=0.08)

    rows = rows.clip(1, across.size - 2)
    below, peak, above = (response[rows + shift, np.arange(blocks)] for shift in (-1, 0, 1))
    vertex = (above - below) / (2 * np.maximum(2 * peak - above - below, 1e-6))
    offsets = across[rows] + step * vertex.clip(-1, 1)
    weights = trust = peak.clip(0.03, None) ** 2
    for _ in range(3):
        spline = make_smoothing_spline(np.arange(blocks), offsets, weights, lam=_STIFFNESS)
        weights = trust / (1 + ((offsets - spline(np.arange(blocks))) / step) ** 2)
    return curves.shifted(path, spline((np.arange(path.size) + 0.5) * blocks / path.size - 0.5))


def _best_route(gain: Floats, cost: float) -> Ints:
    """Return the row in each column that has the most gain in all, less ``cost`` times each squared jump (Viterbi)."""
    rows = np.arange(len(gain))
    jumps = cost * (rows[:, None] - rows) ** 2
    total, origins = gain[:, 0], []
    for column in gain.T[1:]:
        options = total - jumps
        origins.append(options.argmax(axis=1))
        total = column + options.max(axis=1)
    route = [total.argmax()]
    for origin in reversed(origins):
        route.append(origin[route[-1]])
    return np.array(route[::-1])
