"""What the likelihood needs of each track: four counts, and its blobs."""

from typing import Any, NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.jit import compiled
from trackfit.base.types import Ints
from trackfit.data import Tracks
from trackfit.data.runs import BLOB, CUT_LEFT, CUT_RIGHT, KINDS, Runs

# A gap's probability is a product of three outcomes: a blank cell follows a blank one, a dark cell follows a blank one,
# and a stretch opens with a blank cell. Each is the whole probability of a short gap of the kind below.
STAYS, STARTS, OPENINGS, CELLS = range(4)
GAP_KINDS, GAP_LENGTHS = np.array([CUT_RIGHT, 0, CUT_LEFT | CUT_RIGHT]), np.array([2, 1, 1])


class Tally(NamedTuple):
    """Tracks as counts of outcomes. A blob's code is ``length * BLOB`` plus the bits of its cut ends."""

    counts: Ints  # (tracks, 4): STAYS, STARTS, OPENINGS and readable CELLS
    blanks: Ints
    codes: Ints  # track t has the blobs offsets[t]:offsets[t + 1]
    offsets: Ints
    seen: Ints  # the distinct codes, rising

    @classmethod
    def of(cls, runs: Runs) -> "Tally":
        size = len(runs.offsets) - 1
        counts, blanks, offsets = (
            np.empty((size, 4), np.int64),
            np.empty(size, np.int64),
            np.zeros(size + 1, np.int64),
        )
        codes = np.empty(np.count_nonzero(runs.states), np.uint32)
        _count(runs.kinds(), runs.lengths, runs.offsets, counts, blanks, codes, offsets)
        codes = codes[: offsets[-1]]
        return cls(counts, blanks, codes, offsets, _distinct(codes))

    def outcomes(self) -> tuple[Ints, Ints]:
        """Return the kind and the length of the three outcomes of gaps, and then of each blob seen."""
        lengths, cuts = np.divmod(self.seen, BLOB)
        return np.append(GAP_KINDS, cuts | BLOB), np.append(GAP_LENGTHS, lengths)

    def rows(self) -> Ints:
        """Return, by code, the place of a blob among the ``outcomes``."""
        rows = np.zeros(self.seen.max(initial=0) + 1, np.uint32)
        rows[self.seen] = len(GAP_KINDS) + np.arange(len(self.seen))
        return rows

    def take(self, tracks: Ints) -> "Tally":
        """Return the tally of the tracks with these indices."""
        _, codes, offsets = Runs(self.codes, self.codes, self.offsets).take(tracks)
        return Tally(self.counts[tracks], self.blanks[tracks], codes, offsets, _distinct(codes))


def whole_tracks(tracks: Any) -> Tracks:
    """Return ``tracks``, refusing data that do not tell tracks apart."""
    if not isinstance(tracks, Tracks):
        raise InputError(
            f"the tracks are a {type(tracks).__name__}; give one sample's whole tracks, as Tracks(cells, h)"
        )
    return tracks


@compiled
def _count(
    kinds: Ints, lengths: Ints, runs: Ints, counts: Ints, blanks: Ints, codes: Ints, offsets: Ints
) -> None:
    blobs = np.uint64(0)
    for t in range(len(blanks)):
        gaps = blank = dark = starts = openings = 0
        for i in range(np.uint64(runs[t]), np.uint64(runs[t + 1])):
            kind, length = kinds[i], lengths[i]
            if kind < BLOB:
                gaps, blank = gaps + 1, blank + length
                starts += not kind & CUT_RIGHT
                openings += bool(kind & CUT_LEFT)
            elif kind < KINDS:
                codes[blobs] = (length - 1) * BLOB + kind
                dark, blobs = dark + length, blobs + np.uint64(1)
        counts[t, STAYS], counts[t, STARTS], counts[t, OPENINGS] = blank - gaps, starts, openings
        counts[t, CELLS], blanks[t], offsets[t + 1] = blank + dark, blank, blobs


def _distinct(codes: Ints) -> Ints:
    seen = np.zeros(codes.max(initial=0) + 1, bool)
    _mark(codes, seen)
    return np.flatnonzero(seen)


@compiled
def _mark(codes: Ints, seen: Ints) -> None:
    for code in codes:
        seen[code] = True
