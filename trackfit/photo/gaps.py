"""The gaps and blobs of a track at one threshold, and the density that the long gaps give.

A gap goes on for another length x with the probability exp(-g x), whatever the bubbles look like.
Blur spoils the short gaps, so `count_long_gaps` uses only what lies beyond a certain length.

That slope does not depend on where the edges are, but a fit of the blobs does. Blur pushes an edge
into its gap in two ways: the skirt of the blob across the gap adds to it, and so do bubbles that
pile up behind it. Uncorrected, blobs are too long for their number, and a fit gives too high a g.
So `dark_cells` moves each edge back. Its unit is the *closed length*: that of the longest gap which
blur closes altogether.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from trackfit.base.types import Bools, Floats, Ints

FEW_GAPS = 10  # with fewer, errors are lopsided, and neither a χ² nor a flat curve means much

# A gap gains its weight gradually, from this fraction under the trusted length to as much over it.
# So g does not jump when one gap crosses that length, and the grid of the pixels leaves no trace.
_RAMP = 0.3

# A track this dark, with fewer gaps than this, has no g of its own.
_SOLID_FRACTION = 0.98
_SOLID_GAPS = 3

_OUTWARDS = np.array([[-1], [1]])  # the direction from a gap to its blob, at its start and its end

TrackCells = np.ma.MaskedArray  # true where dark, and masked where unreadable


class Gaps(NamedTuple):
    """The gaps of one track. One that is cut by an end or a mask counts as far as it is seen."""

    lengths: Floats  # in pixels, with their fractions
    ends: Floats  # the fraction of its two ends that touch a blob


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


def gap_lengths(cells: TrackCells, close: int) -> Ints:
    """Return the lengths of the gaps of over ``close`` cells, those that are cut included."""
    first, last = stretches(~cells.filled(True))
    lengths = last - first + 1
    return lengths[lengths > close]


def is_dark_throughout(cells: TrackCells) -> bool:
    """Tell whether a track is dark nearly from end to end."""
    lengths = gap_lengths(cells, close=0)
    return bool(
        lengths.sum() < (1 - _SOLID_FRACTION) * cells.count() and lengths.size < _SOLID_GAPS
    )


def _gap_edges(level: Floats, readable: Bools, threshold: float) -> tuple[Floats, Bools]:
    """Return the edges of the stretches under the threshold, and whether each touches a blob.

    Each result has a row for the starts and one for the ends. An edge at a blob lies between the
    pixels; one at a mask or at the end of the track lies on the gap's outermost pixel.
    """
    level = np.pad(np.where(readable, level, np.nan), 1, constant_values=np.nan)
    outermost = np.array(stretches(level <= threshold))
    inner = level[outermost]
    outer = level[outermost + _OUTWARDS]
    beyond = (threshold - inner) / (outer - inner)  # NaN where the gap is cut
    padding = 1
    return outermost - padding + _OUTWARDS * np.nan_to_num(beyond), np.isfinite(beyond)


def find_gaps(level: Floats, readable: Bools, threshold: float) -> Gaps:
    """Return the stretches under the threshold."""
    (starts, ends), touches_blob = _gap_edges(level, readable, threshold)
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


# Correcting the edges for blur

# Blur closes the gaps of under 1.35 standard deviations, which is about half of the length in which
# an edge rises.
_CLOSED_EDGES = 0.5
_MARGIN = 1.5  # gaps just over the closed length are corrected least well, so they are closed too
_MAX_DOUBLINGS = 1.5  # limits the move of an edge, so that a blemish cannot take it far


def closed_length(edge_length: float) -> float:
    """Return the length of the longest gap that blur closes, in pixels."""
    return _CLOSED_EDGES * edge_length


def gaps_to_close(edge_length: float) -> int:
    """Return the `close` of the scans, in pixels: the closed length, with a margin."""
    return max(round(_MARGIN * closed_length(edge_length)), 1)


def dark_cells(level: Floats, readable: Bools, threshold: float, edge_length: float) -> Bools:
    """Return the pixels that the blobs cover. ``edge_length`` is that of `TracedPhoto`."""
    edges, touches_blob = _gap_edges(level, readable, threshold)
    if not touches_blob.any():
        return level > threshold
    closed = closed_length(edge_length)
    starts, ends = edges
    by_skirts = _push_by_skirts((ends - starts) / closed) * touches_blob.all(axis=0)

    # Each doubling of the level behind an edge pushes it by about half of the closed length.
    behind = np.interp(edges + _OUTWARDS * closed, np.arange(level.size), level)
    doublings = np.log2(behind.clip(threshold))
    doublings -= np.median(doublings[touches_blob])
    by_pile_up = doublings.clip(-_MAX_DOUBLINGS, _MAX_DOUBLINGS) / 2 * touches_blob

    starts, ends = edges + _OUTWARDS * closed * (by_skirts + by_pile_up)
    # Widened gaps may overlap. A pixel is dark where every gap that has begun has also ended.
    is_open = starts <= ends
    pixels = np.arange(level.size)
    gaps_begun = np.searchsorted(np.sort(starts[is_open]), pixels, side="right")
    gaps_ended = np.searchsorted(np.sort(ends[is_open]), pixels)
    return gaps_begun == gaps_ended


def _push_by_skirts(seen: Floats) -> Floats:
    """Return how far the skirt of each blob has pushed the other's edge, in gaps of these lengths.

    Both are in closed lengths.

    In standard deviations of a Gaussian blur, each edge moves by d and leaves a gap r, where
    Φ(-d) + Φ(-d - r) = 1/2. The gap closes where Φ(-d) = 1/4.

    >>> _push_by_skirts(np.array([0.0, 1.0, 3.0])).round(2)
    array([0.5 , 0.12, 0.  ])
    """
    closed = 2 * ndtri(0.75)
    pushes = np.linspace(closed / 2, 0, endpoint=False)
    gaps = -ndtri(0.5 - ndtr(-pushes)) - pushes
    return np.interp(seen, gaps / closed, pushes / closed, right=0)
