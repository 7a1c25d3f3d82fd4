"""From the level along a track to its dark cells, allowing for the gaps that blur spoils.

The level is in units of one bubble's contrast, with a value a pixel. Blur closes every gap below
a certain length, called the closed length here, and shortens those a little above it.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from trackfit.base.types import Bools, Floats, Ints

SHORTEST_GAP = 1.5  # gaps are trusted from this many closed lengths

_WIDE_GAP = 2  # closed lengths; in a narrower gap the skirt of the far blob interferes
_MAX_DOUBLINGS = 1.5  # limits the correction of an edge, so that a blemish cannot move it far

# The table of the shortening is fine enough to be interpolated linearly. It ends where an edge
# moves by a negligible share of the blur's standard deviation.
_TABLE_POINTS = 200
_LEAST_SHIFT = 1e-4


def stretches(marked: Bools) -> tuple[Ints, Ints]:
    """Return the first and the last index of each run of true values.

    >>> stretches(np.array([True, True, False, True]))
    (array([0, 3]), array([1, 3]))
    """
    changes = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    rises, falls = changes.reshape(-1, 2).T
    return rises, falls - 1


def gaps(level: Floats, threshold: float) -> tuple[Floats, Floats]:
    """Return where each gap begins and ends, between pixels.

    A gap that is cut by an end of the track runs to infinity.
    """
    blank = level <= threshold
    before = np.flatnonzero(np.diff(blank))  # the pixel before each crossing of the threshold
    fractions = (threshold - level[before]) / (level[before + 1] - level[before])
    edges: Floats = fractions + before
    if blank[0]:
        edges = np.insert(edges, 0, -np.inf)
    if blank[-1]:
        edges = np.append(edges, np.inf)
    begin, end = edges.reshape(-1, 2).T
    return begin, end


def closed_lengths(level: Floats, readable: Bools, threshold: float) -> Floats:
    """Return an estimate of the closed length from each edge of each wide gap.

    The skirts of two blobs add up to the threshold where each has fallen to half of it. So the
    closed length is twice the distance in which a skirt falls from the threshold to that half.
    """
    begin, end = gaps(level, threshold)
    deep_begin, deep_end = gaps(level, threshold / 2)
    if not deep_begin.size:
        return np.empty(0)
    # Where each gap first falls under half of the threshold, and where it last rises over it.
    falls = deep_begin[np.searchsorted(deep_begin, begin).clip(max=deep_begin.size - 1)]
    rises = deep_end[(np.searchsorted(deep_end, end, "right") - 1).clip(min=0)]
    is_deep = (begin < falls) & (falls < end)
    used = np.flatnonzero(np.isfinite(end - begin) & is_deep)
    used = used[readable[begin[used].astype(int)] & readable[end[used].astype(int)]]
    if not used.size:
        return np.empty(0)
    lengths = 2 * np.stack([falls[used] - begin[used], end[used] - rises[used]])
    is_wide = end[used] - begin[used] > _WIDE_GAP * np.median(lengths)
    return lengths[:, is_wide].ravel()


def dark_cells(level: Floats, threshold: float, closed: float, widening: float) -> Bools:
    """Threshold a track, and lengthen every blob by ``widening`` pixels.

    Blur closes the gaps shorter than ``closed``, and the lack of them would lower g. Lengthening
    every blob by more than that gives exactly the track that longer bubbles would have made, at
    the same density, with no gap missing.
    """
    begin, end = gaps(level, threshold)
    lost_to_blur = closed * _shortening((end - begin) / closed)
    margin = (widening - lost_to_blur) / 2
    begin_push, end_push = _pile_up_pushes(level, threshold, closed, begin, end)
    begin = begin + margin - begin_push
    end = end - margin + end_push

    still_open = begin < end
    cells = np.arange(level.size)
    gaps_begun = np.searchsorted(np.sort(begin[still_open]), cells)
    gaps_ended = np.searchsorted(np.sort(end[still_open]), cells)
    return gaps_begun <= gaps_ended


def _pile_up_pushes(
    level: Floats, threshold: float, closed: float, begin: Floats, end: Floats
) -> Floats:
    """Return how far piled-up bubbles have pushed each gap's edges inwards, as two rows.

    Bubbles that pile up at the end of a blob push its skirt outwards, by half of the closed length
    for each doubling of the level. Left there, they would make blobs too long for their number,
    and the fit would answer with too high a g.
    """
    inside_blobs = np.interp([begin - closed, end + closed], np.arange(level.size), level)
    doublings = np.log2(inside_blobs.clip(threshold))
    if begin.size:
        doublings = doublings - np.median(doublings)
    return closed / 2 * doublings.clip(-_MAX_DOUBLINGS, _MAX_DOUBLINGS)


def _shortening(seen: Floats) -> Floats:
    """Return how much the overlap of two Gaussian skirts has taken from gaps of these lengths.

    Both are in closed lengths. With Φ the normal distribution and lengths in standard deviations
    of the blur, each edge moves inwards by d and leaves a gap r, where Φ(-d) + Φ(-d - r) = 1/2.
    The gap closes, with r = 0, where Φ(-d) = 1/4.
    """
    closed = 2 * ndtri(0.75)
    shift = np.geomspace(closed / 2, _LEAST_SHIFT, _TABLE_POINTS)
    remaining = -ndtri(0.5 - ndtr(-shift)) - shift
    return np.interp(seen, remaining / closed, 2 * shift / closed, right=0.0)
