"""g against the threshold: where it is flat, and how flat.

A threshold changes the lengths of the blobs, but not the slope of the long gaps. So g has a
plateau, from above the grain to below the faintest bubbles. The scan is made there, and what
remains of the curve's slope is its systematic error.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Bools, Floats
from trackfit.photo.cells import FEW_GAPS, GapCounts, count_long_gaps
from trackfit.photo.contrast import CLEAR_SIGMAS
from trackfit.photo.survey import Survey

THRESHOLD_RANGE = (0.1, 0.75)  # of one bubble's contrast: from the grain to the tops of bubbles
FLAT = 0.1  # on a plateau, g stays within this share of its value

_STEPS = 4  # thresholds for each doubling
_REACH = 2  # steps to either side, so that a plateau spans a factor of two
# Gaps are trusted from this share of the length of an edge. That is 1.75 standard deviations of a
# Gaussian blur, which closes the gaps of under 1.35.
_CLOSE = 0.7


class Density(NamedTuple):
    """A density with its errors. The total adds the other two in quadrature."""

    g: float
    statistical: float
    systematic: float
    total: float


UNKNOWN_DENSITY = Density(math.nan, math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Sweep:
    """The long gaps of every track, at every threshold."""

    thresholds: Floats
    close: int  # gaps of up to so many cells are left out
    counts: Floats  # by track, threshold, `close` or twice that, and field of `GapCounts`

    def curve(self, tracks: Bools | list[int], *, doubled_close: bool = False) -> GapCounts:
        """Return the counts of these tracks together, at each threshold."""
        return GapCounts(*self.counts[tracks, :, int(doubled_close)].sum(axis=0).T)

    def flattest(self, grain: float) -> int:
        """Return the index of the threshold, clear of the grain, at which g has the least error."""
        curve = self.curve(np.ones(len(self.counts), bool))
        lowest, highest = THRESHOLD_RANGE
        allowed = np.flatnonzero((lowest <= self.thresholds) & (self.thresholds <= highest))
        clear = allowed[self.thresholds[allowed - _REACH] > CLEAR_SIGMAS * grain]
        candidates = clear if clear.size else allowed[-1:]
        well_counted = curve.ends[candidates] >= FEW_GAPS
        if well_counted.any():
            candidates = candidates[well_counted]
        shifts = [_shift(curve.g, index, _REACH) for index in candidates]
        errors = np.hypot(curve.error[candidates], shifts) / curve.g[candidates]
        if np.isnan(errors).all():
            return int(candidates[candidates.size // 2])
        return int(candidates[np.nanargmin(errors)])

    def is_flat(self, tracks: Bools | list[int], index: int) -> bool:
        """Tell whether a threshold lies on a plateau."""
        g = self.curve(tracks).g
        return bool(_shift(g, index, _REACH) <= FLAT * g[index])

    def density(self, tracks: Bools | list[int], index: int, h: float) -> Density:
        """Return one density for these tracks, with pixels of length ``h``.

        The systematic error adds two shifts of g in quadrature. One is the largest on the plateau,
        or over twice its span if it is none. The other comes from doubling ``close``, less what
        the loss of those gaps explains by chance.
        """
        curve = self.curve(tracks)
        g = curve.g[index]
        error = curve.error[index]
        reach = _REACH if self.is_flat(tracks, index) else 2 * _REACH
        longer = self.curve(tracks, doubled_close=True)
        chance = abs(longer.error[index] ** 2 - error**2)
        from_close = np.sqrt(np.fmax((longer.g[index] - g) ** 2 - chance, 0))
        systematic = math.hypot(_shift(curve.g, index, reach), from_close)
        return Density(*(float(x / h) for x in (g, error, systematic, np.hypot(error, systematic))))


def sweep(surveyed: Survey, through: float) -> Sweep:
    """Count the long gaps at a ladder of thresholds, of which ``through`` is one."""
    lowest, highest = (_STEPS * math.log2(end / through) for end in THRESHOLD_RANGE)
    steps = np.arange(math.ceil(lowest) - _REACH, math.floor(highest) + _REACH + 1)
    thresholds = through * 2 ** (steps / _STEPS)
    close = max(round(_CLOSE * surveyed.edge_length()), 1)
    counts = [
        [[count_long_gaps(cells, k) for k in (close, 2 * close)] for cells in scan]
        for scan in map(surveyed.thresholded, thresholds)
    ]
    return Sweep(thresholds, close, np.array(counts, float).swapaxes(0, 1))


def _shift(g: Floats, index: int, reach: int) -> float:
    """Return the largest change of g within some steps. To have no g there is to lose all of it."""
    near = g[max(index - reach, 0) : index + reach + 1]
    return float(abs(np.nan_to_num(near) - g[index]).max())
