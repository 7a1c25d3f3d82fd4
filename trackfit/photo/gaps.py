"""The gaps of a track at one threshold, and the density that the slope of the long ones gives.

A gap goes on for another length x with the chance exp(-g x), whatever the bubbles look like. Blur
spoils the short gaps, so only what lies beyond a certain length is used.
"""

from typing import NamedTuple

import numpy as np

from trackfit.base.types import Bools, Floats, Ints

FEW_GAPS = 10  # with fewer, errors are lopsided, and neither a χ² nor a flat curve means much

# A gap gains its weight gradually, from this share under the trusted length to as much over it. So
# g does not jump when one gap crosses that length, and the grid of the pixels leaves no trace.
_RAMP = 0.3

OUTWARDS = np.array([[-1], [1]])  # the direction from a gap to its blob, at its start and its end

TrackCells = np.ma.MaskedArray  # true where dark, and masked where unreadable


class Gaps(NamedTuple):
    """The gaps of one track. One that is cut by an end or a mask counts as far as it is seen."""

    lengths: Floats  # in pixels, with their fractions
    ends: Floats  # the share of its two ends that touch a blob


class GapCounts(NamedTuple):
    """Weighted sums over the long gaps. They add over tracks, and may be arrays of one shape."""

    ends: Floats
    variance: Floats  # of `ends`
    length: Floats  # in which a gap could have ended

    @property
    def g(self) -> Floats:
        """The density per pixel, or NaN if no long gap ends."""
        return _positive(self.ends) / _positive(self.length)

    @property
    def error(self) -> Floats:
        """The statistical error of ``g``."""
        return np.sqrt(_positive(self.variance)) / _positive(self.length)


def _positive(sums: Floats) -> Floats:
    return np.where(sums > 0, sums, np.nan)


def stretches(marked: Bools) -> tuple[Ints, Ints]:
    """Return the first and the last index of each run of true values.

    >>> stretches(np.array([True, True, False, True]))
    (array([0, 3]), array([1, 3]))
    """
    changes = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    rises, falls = changes.reshape(-1, 2).T
    return rises, falls - 1


def gap_edges(level: Floats, readable: Bools, threshold: float) -> tuple[Floats, Bools]:
    """Return the edges of the stretches under the threshold, and whether each touches a blob.

    Each result has a row for the starts and one for the ends. An edge at a blob lies between the
    pixels; one at a mask or at the end of the track lies on the gap's outermost pixel.
    """
    level = np.pad(np.where(readable, level, np.nan), 1, constant_values=np.nan)
    outermost = np.array(stretches(level <= threshold))
    inner = level[outermost]
    outer = level[outermost + OUTWARDS]
    beyond = (threshold - inner) / (outer - inner)  # NaN where the gap is cut
    padding = 1
    return outermost - padding + OUTWARDS * np.nan_to_num(beyond), np.isfinite(beyond)


def find_gaps(level: Floats, readable: Bools, threshold: float) -> Gaps:
    """Return the stretches under the threshold."""
    (starts, ends), touches_blob = gap_edges(level, readable, threshold)
    return Gaps(ends - starts, touches_blob.mean(axis=0))


def count_long_gaps(gaps: Gaps, trusted: float) -> GapCounts:
    """Sum over the gaps that are longer than about ``trusted`` pixels.

    Gaps end at the rate g at every length. So, for any weight w(x), the sum of w over their ends
    is expected to be g times the integral of w over their lengths.
    """
    start = (1 - _RAMP) * trusted
    full = (1 + _RAMP) * trusted
    weights = np.interp(gaps.lengths, [start, full], [0, 1])
    integrals = weights**2 * (full - start) / 2 + np.maximum(gaps.lengths - full, 0)
    return GapCounts(gaps.ends @ weights, gaps.ends @ weights**2, integrals.sum())
