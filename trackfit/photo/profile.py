"""The contrast along a ridge: background, grain, and the places where something else is in the way."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from trackfit.base.types import Bools, Floats
from trackfit.photo import curves, threshold
from trackfit.photo.curves import Curve
from trackfit.photo.image import Pixels
from trackfit.photo.ridge import rounding

# Distances are in track widths.
_FLANK = (1.1, 3.5)  # the background is read between these distances from the ridge
_SMOOTHING = (
    (0.12, 0.0),
    (0.18, 0.08),
    (0.22, 0.14),
    (0.28, 0.22),
    (0.33, 0.3),
)  # across and along, mildest first
_LONGEST_MARGIN = 4  # masked before and after an obstruction
_CLEAN = 14.0  # smoothing stops when one bubble's contrast is this many times the grain


@dataclass(frozen=True)
class Profile:
    """One track, a value a pixel along its ridge."""

    ridge: Curve
    width: float  # in pixels
    level: Floats  # the contrast, in units of one bubble's
    readable: Bools
    contrast: float  # of one bubble, in grey levels; 0 if no track was found
    grain: float  # the noise of ``level``
    clipped: float  # the share of the background that is pure black or white


def measure(pixels: Pixels, ridge: Curve, width: float, crossed: Bools, sign: int) -> Profile:
    """Measure the track on a ridge. ``crossed`` marks the points that are known to lie on another track."""
    step = max(min(1.0, width / 4), width / 12)
    across = curves.ladder(_FLANK[1] * width, step)
    strip = sign * curves.straighten(pixels, ridge, across)
    flanks = abs(across) >= _FLANK[0] * width
    background, slope = _background(strip[flanks], across[flanks], width)
    excess = strip - background - across[:, None] * slope
    usable = curves.inside(ridge, pixels.shape) & ~crossed
    floor = 1e-3 * float(np.ptp(strip)) + rounding(strip)  # a drawing has no grain at all

    for sideways, along in _SMOOTHING:
        smooth = ndimage.gaussian_filter(
            excess, (sideways * width / step, along * width), mode="nearest"
        )
        signal, noise = smooth[across.size // 2], max(_grain(smooth[flanks], width), floor)
        contrast = threshold.bubble_contrast(signal, usable, width, noise)
        if np.median(contrast) > _CLEAN * noise:
            break
    if contrast.any():
        usable &= ~_obstructed(smooth, across / width, width, contrast, noise)
        usable &= ~_veiled(background, float(strip.max()), width, contrast)
        contrast = threshold.bubble_contrast(signal, usable, width, noise)
    typical = float(np.median(contrast))
    if not _stands_out(signal, noise) or not typical:
        return Profile(
            ridge, width, np.zeros(ridge.size), np.zeros(ridge.size, bool), 0.0, np.inf, 0.0
        )
    # In heavy grain, a somewhat higher threshold loses fewer true blobs than it saves false ones.
    contrast = np.clip(10 * noise, contrast, 1.3 * contrast)
    clipped = float(np.isin(sign * strip[flanks], (0,) if sign > 0 else (255, 65535)).mean())
    return Profile(
        ridge, width, signal / contrast, usable, typical, noise / np.median(contrast), clipped
    )


def _odd(length: float) -> int:
    return int(length) | 1


def _background(flanks: Floats, across: Floats, width: float) -> tuple[Floats, Floats]:
    """Return the level under the track and its slope across. Low quantiles ignore neighbours, even solid ones."""
    along = ndimage.uniform_filter1d(flanks, _odd(3 * width), axis=1)
    left, right = (np.quantile(along[side], 0.3, axis=0) for side in (across < 0, across > 0))
    slope = _running_median(right - left, 30 * width) / (2 * abs(across).mean())
    tilt = across[:, None] * slope
    rough = _running_median(np.quantile(along - tilt, 0.3, axis=0), 7 * width)
    # That quantile lies a little below the middle of the grain.
    return rough + np.quantile(np.median(flanks - tilt - rough, axis=1), 0.4), slope


def _running_median(values: Floats, length: float) -> Floats:
    return ndimage.median_filter(values, _odd(min(length, values.size - 1)), mode="nearest")


def _grain(flanks: Floats, width: float) -> float:
    """Return the standard deviation of the background, from the rows that are freest of other tracks."""
    lag = min(int(2 * width), flanks.shape[1] // 2)
    return float(
        np.quantile(np.quantile(abs(flanks[:, lag:] - flanks[:, :-lag]), 0.6827, axis=1), 0.25)
        / np.sqrt(2)
    )


def _stands_out(signal: Floats, noise: float) -> bool:
    """Tell a track from grain, in which a search for a ridge also finds something."""
    return bool(np.mean(signal > 4 * noise) > 0.01 and signal.max() > 5 * noise)


def _obstructed(
    smooth: Floats, across: Floats, width: float, contrast: Floats, noise: float
) -> Bools:
    """Mark where something lies just beside the track, and so probably on it.

    The mark must not depend on the track's own bubbles, or blobs would be dropped more often than gaps.
    """
    signal = smooth[across.size // 2]
    cores, limit = signal >= np.quantile(signal, 0.9), np.maximum(0.5 * contrast, 4.5 * noise)
    beside = smooth[[abs(across - side).argmin() for side in (-_FLANK[0], _FLANK[0])]]
    spill = np.median(beside[:, cores], axis=1) / max(np.median(signal[cores]), noise)
    foreign = beside - spill.clip(0, 0.3)[:, None] * signal
    wiped = foreign.max(axis=0) < -limit  # a blemish of the other polarity
    marked = np.zeros(signal.size, bool)
    for side in (*(foreign > limit), wiped):
        # The shallower a crossing, the longer it runs along the flank, and the further on it leaves the track.
        for first, last in zip(*threshold.stretches(side), strict=True):
            margin = int(np.clip(last - first, width, _LONGEST_MARGIN * width) + 1)
            marked[max(first - margin, 0) : last + margin + 1] = True
    return marked


def _veiled(background: Floats, ceiling: float, width: float, contrast: Floats) -> Bools:
    """Mark blemishes so wide that they pass for background, and would otherwise read as gaps."""
    usual = _running_median(background, 40 * width)
    veiled = (abs(background - usual) > 0.6 * contrast) | (ceiling - background < 0.6 * contrast)
    return ndimage.maximum_filter1d(veiled, _odd(4 * width))
