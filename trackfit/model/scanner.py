"""The scanner's rule, applied to real intervals."""

import numpy as np

from trackfit.base.types import Floats, Ints
from trackfit.data.runs import Runs, encode


def scan(track: Ints, start: Floats, end: Floats, cells: Ints, s: float) -> Runs:
    """Darken cell j of a track where one of its intervals has ``start < j + 1 - s`` and ``end > j + s``.

    Parameters
    ----------
    track, start, end : shape (intervals,)
        Each interval's track, and its ends in cells from the beginning of that track.
    cells : shape (tracks,)
        The length of each track.
    """
    limit = cells[track]
    first = np.clip(np.floor(start + s), 0, limit).astype(np.int64)
    past = np.clip(np.ceil(end - s), 0, limit).astype(np.int64)
    seen = past > first
    origins = np.concatenate([[0], np.cumsum(cells)])
    origin, size = origins[track[seen]], int(origins[-1]) + 1
    cover = np.bincount(origin + first[seen], minlength=size) - np.bincount(
        origin + past[seen], minlength=size
    )
    return encode((np.cumsum(cover[:-1]) > 0).view(np.uint8), origins[:-1])
