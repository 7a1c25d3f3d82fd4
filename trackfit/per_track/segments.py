"""The outcomes of the gaps counted along each track, for a density that changes with position."""

from typing import NamedTuple

import numpy as np

from trackfit.base.types import Floats, Ints
from trackfit.data.runs import BLOB, CUT_RIGHT, Runs

_SEGMENTS_IN_ALL = 200_000  # each is a row of the regression, so this bounds its time and memory
_FEWEST_SEGMENTS = 16  # of a track, however many tracks there are, so that a trend is resolved


class Segments(NamedTuple):
    """Pieces of tracks, in order.

    Attributes
    ----------
    tracks
        The index of the track that each belongs to.
    centres
        Its position along that track, in cells.
    starts, stays
        How many of its blank cells are followed by a dark cell, and by a blank one.
    """

    tracks: Ints
    centres: Floats
    starts: Ints
    stays: Ints


def cut_into_segments(runs: Runs, skipped: int = 0) -> Segments:
    """Cut each track into equal segments, of one cell each if there are few enough.

    The first ``skipped`` cells of each gap count as neither a start nor a stay.
    """
    sizes = runs.per_track(runs.lengths)
    pieces = np.minimum(sizes, max(_SEGMENTS_IN_ALL // len(sizes), _FEWEST_SEGMENTS))
    tracks = np.repeat(np.arange(len(sizes)), pieces)
    place_in_track = np.arange(len(tracks)) - _sums_before(pieces)[tracks]
    first_cell = place_in_track * sizes[tracks] // pieces[tracks]
    end_cell = (place_in_track + 1) * sizes[tracks] // pieces[tracks]

    edges = np.append(_sums_before(sizes)[tracks] + first_cell, sizes.sum())
    starts, stays = _outcomes_before(runs, edges, skipped)
    # An outcome is decided by the streamers that start between the middle of its blank cell and
    # that of the next, which is half a cell further on.
    centres = (first_cell + end_cell + 1) / 2
    return Segments(tracks, centres, np.diff(starts), np.diff(stays))


def _sums_before(values: Ints) -> Ints:
    return np.cumsum(values) - values


def _outcomes_before(runs: Runs, edges: Ints, skipped: int) -> tuple[Ints, Ints]:
    """Count the starts and the stays before each of these cells, with the tracks laid end to end.

    An outcome is counted at its blank cell: a start at the last of a gap, a stay at each other one.
    """
    kinds = runs.kinds()
    is_counted = (kinds < BLOB) & (runs.lengths > skipped)
    last_cells = np.cumsum(runs.lengths, dtype=np.int64) - 1
    starts = np.searchsorted(last_cells[is_counted & (kinds & CUT_RIGHT == 0)], edges)

    stays_in_run = np.where(is_counted, runs.lengths - skipped - 1, 0)
    run = np.minimum(np.searchsorted(last_cells, edges), len(last_cells) - 1)
    stays_beyond_edge = np.clip(last_cells[run] - edges, 0, stays_in_run[run])
    return starts, np.cumsum(stays_in_run, dtype=np.int64)[run] - stays_beyond_edge
