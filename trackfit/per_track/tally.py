"""Tracks reduced to what their likelihood needs: a few counts, and a list of runs.

Where gaps are geometric, the probability of all those of a track is a product of powers of three
outcomes: a blank cell follows a blank one (a *stay*), a dark cell follows a blank one (a *start*),
and a readable stretch begins with a blank cell (an *opening*). Each kind and length of blob is one
more outcome. Where gaps are not geometric, they are listed as the blobs are, and the three counts
are no part of the likelihood.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.jit import compiled
from trackfit.base.types import Bools, Ints
from trackfit.data import Tracks
from trackfit.data.runs import BLANK, BLOB, CUT_LEFT, CUT_RIGHT, DARK, KINDS, UNREADABLE, Runs
from trackfit.io.given import read_if_path

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The places of the gaps' outcomes among all outcomes. Those of the listed runs follow them.
STAY = 0
START = 1
OPENING = 2
FIRST_LISTED = 3

# Each of the three has the probability of a short gap of this kind and length.
_GAP_KINDS = np.array([CUT_RIGHT, 0, CUT_LEFT | CUT_RIGHT])
_GAP_LENGTHS = np.array([2, 1, 1])


class Tally(NamedTuple):
    """The outcomes of many tracks.

    Attributes
    ----------
    stays, starts, openings
        How often each track has each outcome of the gaps. See `of` for the cells that count.
    cells, blanks
        The number of each track's readable cells, and of the blank ones among them.
    codes, offsets
        Track t lists the runs ``codes[offsets[t]:offsets[t + 1]]``. A code is the run's length
        times ``KINDS``, plus its kind.
    distinct_codes
        The codes that occur, in rising order.
    """

    stays: Ints
    starts: Ints
    openings: Ints
    cells: Ints
    blanks: Ints
    codes: Ints
    offsets: Ints
    distinct_codes: Ints

    @classmethod
    def of(cls, runs: Runs, *, list_gaps: bool = False, skipped: int = 0) -> "Tally":
        """Count the outcomes of each track.

        The first ``skipped`` cells of each gap count as neither a stay nor a start.
        """
        room = len(runs.states) if list_gaps else np.count_nonzero(runs.states)
        size = runs.track_count
        tally = cls(
            stays=np.empty(size, np.int64),
            starts=np.empty(size, np.int64),
            openings=np.empty(size, np.int64),
            cells=np.empty(size, np.int64),
            blanks=np.empty(size, np.int64),
            codes=np.empty(room, np.uint32),
            offsets=np.zeros(size + 1, np.int64),
            distinct_codes=np.empty(0, np.int64),
        )
        _fill(tally, runs.kinds(), runs.lengths, runs.offsets, list_gaps, skipped)
        codes = tally.codes[: tally.offsets[-1]]  # unreadable runs were given room too
        return tally._replace(codes=codes, distinct_codes=_distinct(codes))

    def outcomes(self) -> tuple[Ints, Ints]:
        """Return the kind and the length of the run that stands for each outcome."""
        lengths, kinds = np.divmod(self.distinct_codes, KINDS)
        return np.append(_GAP_KINDS, kinds), np.append(_GAP_LENGTHS, lengths)

    def outcome_of_code(self) -> Ints:
        """Return a look-up table from a run's code to its place among the ``outcomes``."""
        places = np.zeros(self.distinct_codes.max(initial=0) + 1, np.uint32)
        places[self.distinct_codes] = FIRST_LISTED + np.arange(len(self.distinct_codes))
        return places

    def outcome_counts(self) -> "csr_array":
        """Return how often each track (rows) has each of the ``outcomes`` (columns)."""
        from scipy.sparse import csr_array, hstack

        gaps = np.column_stack([self.stays, self.starts, self.openings]).astype(float)
        columns = self.outcome_of_code()[self.codes].astype(np.int64) - FIRST_LISTED
        shape = (len(self.cells), len(self.distinct_codes))
        # A copy, since summing the duplicates would change the offsets in place.
        listed = csr_array((np.ones(len(columns)), columns, self.offsets), shape, copy=True)
        listed.sum_duplicates()
        return hstack([csr_array(gaps), listed], format="csr")

    def runs(self) -> Runs:
        """Return tracks with these runs, if the gaps are listed and every track has a run.

        One unreadable cell follows each readable stretch.
        """
        lengths, kinds = np.divmod(self.codes.astype(np.int32), KINDS)
        states = np.where(kinds & BLOB, DARK, BLANK).astype(np.uint8)
        ends = np.flatnonzero(kinds & CUT_RIGHT) + 1
        offsets = self.offsets + np.searchsorted(ends, self.offsets, side="right")
        return Runs(np.insert(states, ends, UNREADABLE), np.insert(lengths, ends, 1), offsets)

    def take(self, tracks: Ints) -> "Tally":
        """Return the tally of the tracks with these indices."""
        # The codes are laid out as runs are, so the selection of runs serves for them.
        listed = Runs(self.codes, self.codes, self.offsets).take(tracks)
        return Tally(
            stays=self.stays[tracks],
            starts=self.starts[tracks],
            openings=self.openings[tracks],
            cells=self.cells[tracks],
            blanks=self.blanks[tracks],
            codes=listed.lengths,
            offsets=listed.offsets,
            distinct_codes=_distinct(listed.lengths),
        )


def whole_tracks(tracks: object) -> Tracks:
    """Return ``tracks``, or those of a path, refusing data that do not tell tracks apart."""
    tracks = read_if_path(tracks)
    if not isinstance(tracks, Tracks):
        raise InputError(
            f"the tracks are a {type(tracks).__name__}; "
            "give one sample's whole tracks: a path, Tracks(cells, h) or the .tracks of a scan"
        )
    return tracks


@compiled
def _fill(
    tally: Tally, kinds: Ints, lengths: Ints, run_offsets: Ints, list_gaps: bool, skipped: int
) -> None:
    """Fill an empty tally. The indices are unsigned, to spare numba's test for negative ones."""
    listed = np.uint64(0)
    for track in range(len(tally.cells)):
        blank = dark = stays = starts = openings = 0
        for run in range(np.uint64(run_offsets[track]), np.uint64(run_offsets[track + 1])):
            kind = kinds[run]
            length = lengths[run]
            if kind < BLOB:
                blank += length
                openings += bool(kind & CUT_LEFT)
                if length > skipped:
                    stays += length - skipped - 1
                    starts += not kind & CUT_RIGHT
                if not list_gaps:
                    continue
            elif kind < KINDS:
                dark += length
            else:
                continue
            tally.codes[listed] = length * KINDS + kind
            listed += np.uint64(1)
        tally.stays[track] = stays
        tally.starts[track] = starts
        tally.openings[track] = openings
        tally.cells[track] = blank + dark
        tally.blanks[track] = blank
        tally.offsets[track + 1] = listed


def _distinct(codes: Ints) -> Ints:
    """Return what ``np.unique`` would, without sorting."""
    occurs = np.zeros(codes.max(initial=0) + 1, bool)
    _mark(codes, occurs)
    return np.flatnonzero(occurs)


@compiled
def _mark(codes: Ints, occurs: Bools) -> None:
    for code in codes:
        occurs[code] = True
