"""The runs in one track's cells, and the density that the slope of its long gaps gives."""

from typing import NamedTuple

import numpy as np

from trackfit.base.types import Bools, Floats, Ints

FEW_GAPS = 10  # with fewer, errors are lopsided, and neither a χ² nor a flat curve means much

TrackCells = np.ma.MaskedArray  # true where dark, and masked where unreadable


class GapCounts(NamedTuple):
    """What is left of the gaps after their first cells. It may hold arrays, of any one shape."""

    ends: Floats  # blank cells that a dark one follows
    stays: Floats  # blank cells that a blank one follows

    @property
    def g(self) -> Floats:
        """The density per cell, or NaN without a count of each kind.

        A gap goes on for another cell with the chance exp(-g), whatever the sizes of the bubbles.
        """
        return np.log1p(_positive(self.ends) / _positive(self.stays))

    @property
    def error(self) -> Floats:
        """The statistical error of ``g``, from the binomial law of ``ends``."""
        return np.sqrt(_positive(self.ends) / _positive(self.stays) / (self.ends + self.stays))


def _positive(counts: Floats) -> Floats:
    return np.where(counts > 0, counts, np.nan)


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


def count_long_gaps(cells: TrackCells, close: int) -> tuple[float, float]:
    """Return the ``ends`` and ``stays`` of the gaps, past their first ``close`` cells.

    A gap that is cut counts as far as it is seen. The track is read both ways, so that it does not
    matter from which end its path was drawn.
    """
    first, last = stretches(~cells.filled(True))
    beyond = last - first - close
    dark = np.pad(cells.filled(False), 1)
    is_long = beyond >= 0
    ends = dark[first[is_long]].sum() + dark[last[is_long] + 2].sum()
    return ends / 2, beyond[is_long].sum()
