"""The dark cells of a track, with each edge moved back to where blur took it from.

The slope of the long gaps does not care where the edges are, but a fit of the blobs does. Blur
pushes an edge into its gap in two ways: the skirt of the blob across the gap adds to it, and so do
bubbles that pile up behind it. Left so, blobs are too long for their number, and a fit answers with
too high a g.

The natural unit here is the closed length: that of the longest gap which blur closes altogether.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from trackfit.base.types import Bools, Floats
from trackfit.photo.gaps import OUTWARDS, gap_edges

# Blur closes the gaps of under 1.35 standard deviations, which is about half of the length in which
# an edge rises.
_CLOSED_EDGES = 0.5
_MARGIN = 1.5  # gaps just over the closed length are corrected least well, so they are closed too
_MAX_DOUBLINGS = 1.5  # limits the move of an edge, so that a blemish cannot take it far


def gaps_to_close(edge_length: float) -> int:
    """Return the `close` of the scans, in pixels: the closed length, with a margin."""
    return max(round(_MARGIN * _CLOSED_EDGES * edge_length), 1)


def dark_cells(level: Floats, readable: Bools, threshold: float, edge_length: float) -> Bools:
    """Return the pixels that the blobs cover. ``edge_length`` is that of `Survey`."""
    edges, touches_blob = gap_edges(level, readable, threshold)
    if not touches_blob.any():
        return level > threshold
    closed = _CLOSED_EDGES * edge_length
    starts, ends = edges
    by_skirts = _push_by_skirts((ends - starts) / closed) * touches_blob.all(axis=0)

    # Each doubling of the level behind an edge pushes it by about half of the closed length.
    behind = np.interp(edges + OUTWARDS * closed, np.arange(level.size), level)
    doublings = np.log2(behind.clip(threshold))
    doublings -= np.median(doublings[touches_blob])
    by_pile_up = doublings.clip(-_MAX_DOUBLINGS, _MAX_DOUBLINGS) / 2 * touches_blob

    starts, ends = edges + OUTWARDS * closed * (by_skirts + by_pile_up)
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
