"""Each track's log-likelihood as a function of its own density: its *curve*.

Everything that gives a track a density of its own starts here: `ionization`, `identify`, `regress`
and `calibrate`, and the likelihood of a mixed beam, which integrates the curves. A kind of arrivals
picks one of the two classes in its ``single_tracks``.

- `IndependentRuns`. A curve is a sum of rows of one table of log-probabilities, which serves all
  tracks. Where gaps are geometric, those of a track reduce to three counts: a blank cell follows a
  blank one (a *stay*), a dark cell follows a blank one (a *start*), and a readable stretch begins
  with a blank cell (an *opening*). Each kind and length of the other runs is one more row.
- `DependentRuns`. Each track goes through the term of whole tracks, at one density after another.

Neither lets a track's numbers depend on the tracks beside it, even in their last digits.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Bools, Floats, Ints, Values
from trackfit.data.bins import MAX_RUN, too_long
from trackfit.data.runs import BLANK, BLOB, CUT_LEFT, CUT_RIGHT, DARK, KINDS, UNREADABLE, Runs
from trackfit.model.parameters import take_rows
from trackfit.model.terms.tracks import TrackModelLike

if TYPE_CHECKING:
    from scipy.sparse import csr_array

IMPOSSIBLE = -1e100  # stands for -inf in a curve, since a count of 0 must add 0
WINDOW = 32  # the densities that are summed at a time

_SHORTEST_RECURSION = 64  # cells; most blobs are shorter, and so share one recursion
_SHORTEST_GAP_TABLE = 512  # cells; gaps cost little, so most tracks can share one table
_UNDERFLOW = -690.0  # the log of a probability that is about to lose its digits

# These bound the memory: densities times cells in one recursion, and tracks times densities in one
# block of curves. A block that is summed from a table is to stay in the processor's cache.
_ENTRIES_IN_A_RECURSION = 1 << 20
_ENTRIES_IN_A_BLOCK = 1 << 21
_ENTRIES_IN_THE_CACHE = 1 << 16

# The indices of the gaps' outcomes among all outcomes. Those of the listed runs follow them.
STAY = 0
START = 1
OPENING = 2
FIRST_LISTED = 3

# Each of the three has the probability of a short gap of this kind and length.
_GAP_KINDS = np.array([CUT_RIGHT, 0, CUT_LEFT | CUT_RIGHT])
_GAP_LENGTHS = np.array([2, 1, 1])


RunFilter = Callable[[Ints, Ints], Bools]  # marks runs, given their kinds and lengths


class RunCounts(NamedTuple):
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
    def of(cls, runs: Runs, *, list_gaps: bool = False, skipped: int = 0) -> "RunCounts":
        """Count the outcomes of each track.

        The first ``skipped`` cells of each gap count as neither a stay nor a start.
        """
        room = len(runs.states) if list_gaps else np.count_nonzero(runs.states)
        size = runs.track_count
        counts = cls(
            stays=np.empty(size, np.int64),
            starts=np.empty(size, np.int64),
            openings=np.empty(size, np.int64),
            cells=np.empty(size, np.int64),
            blanks=np.empty(size, np.int64),
            codes=np.empty(room, np.uint32),
            offsets=np.zeros(size + 1, np.int64),
            distinct_codes=np.empty(0, np.int64),
        )
        _fill(counts, runs.kinds(), runs.lengths, runs.offsets, list_gaps, skipped)
        codes = counts.codes[: counts.offsets[-1]]  # unreadable runs were given room too
        return counts._replace(codes=codes, distinct_codes=_distinct(codes))

    def outcomes(self) -> tuple[Ints, Ints]:
        """Return the kind and the length of the run that stands for each outcome."""
        lengths, kinds = np.divmod(self.distinct_codes, KINDS)
        return np.append(_GAP_KINDS, kinds), np.append(_GAP_LENGTHS, lengths)

    def outcome_of_code(self) -> Ints:
        """Return a look-up table from a run's code to its index among the ``outcomes``."""
        indices = np.zeros(self.distinct_codes.max(initial=0) + 1, np.uint32)
        indices[self.distinct_codes] = FIRST_LISTED + np.arange(len(self.distinct_codes))
        return indices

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

    def take(self, tracks: Ints) -> "RunCounts":
        """Return the counts of the tracks with these indices."""
        # The codes are laid out as runs are, so the selection of runs serves for them.
        listed = Runs(self.codes, self.codes, self.offsets).take(tracks)
        return RunCounts(
            stays=self.stays[tracks],
            starts=self.starts[tracks],
            openings=self.openings[tracks],
            cells=self.cells[tracks],
            blanks=self.blanks[tracks],
            codes=listed.lengths,
            offsets=listed.offsets,
            distinct_codes=_distinct(listed.lengths),
        )


@compiled
def _fill(
    counts: RunCounts, kinds: Ints, lengths: Ints, run_offsets: Ints, list_gaps: bool, skipped: int
) -> None:
    """Fill empty counts. The indices are unsigned, to spare numba's test for negative ones."""
    listed = np.uint64(0)
    for track in range(len(counts.cells)):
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
            counts.codes[listed] = length * KINDS + kind
            listed += np.uint64(1)
        counts.stays[track] = stays
        counts.starts[track] = starts
        counts.openings[track] = openings
        counts.cells[track] = blank + dark
        counts.blanks[track] = blank
        counts.offsets[track + 1] = listed


def _distinct(codes: Ints) -> Ints:
    """Return what ``np.unique`` would, without sorting."""
    occurs = np.zeros(codes.max(initial=0) + 1, bool)
    _mark(codes, occurs)
    return np.flatnonzero(occurs)


@compiled
def _mark(codes: Ints, occurs: Bools) -> None:
    for code in codes:
        occurs[code] = True


class Curves(NamedTuple):
    """Log-likelihoods as (tracks, densities): of all runs, and of some gaps if those are wanted.

    A gap's probability is given the runs before it. ``tracks`` says which tracks the rows are.
    """

    tracks: Ints | slice
    whole: Floats
    gaps: Floats | None = None


@dataclass(frozen=True, eq=False)
class SingleTracks:
    """The curves of some tracks under a model. The rows of ``values`` differ only in g.

    Attributes
    ----------
    model, counts
    is_tabulated
        Whether they are `IndependentRuns`, which can be computed at every density and have
        geometric gaps. Otherwise a run may be too long, or its probability may underflow.
    """

    model: TrackModelLike
    counts: RunCounts

    is_tabulated: ClassVar[bool]

    def __len__(self) -> int:
        return len(self.counts.cells)

    def take(self, tracks: Ints) -> Self:
        """Return the tracks with these indices."""
        return replace(self, counts=self.counts.take(tracks))

    def curves(self, values: Values, gaps: RunFilter | None = None) -> Curves:
        """Return every curve at every row. One that cannot be computed is impossible."""
        raise NotImplementedError

    def windows(self, values: Values, first_rows: Ints, width: int) -> Iterator[Curves]:
        """Yield the curves in blocks, each track's over ``width`` rows from its own first one.

        Unless they are tabulated, the blocks have the curves of all gaps too, and leave out the
        tracks that cannot be computed.
        """
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class IndependentRuns(SingleTracks):
    """The curves of Poisson streamers.

    Attributes
    ----------
    in_isolation
        The last digits of the recursion depend on how far it runs. If this is set, each blob's own
        length decides that, and not the longest blob beside it. That takes several recursions.
    """

    in_isolation: bool = True

    is_tabulated = True

    @classmethod
    def of(
        cls, model: TrackModelLike, runs: Runs, skipped: int = 0, *, in_isolation: bool = True
    ) -> Self:
        """Count the outcomes of tracks whose short gaps are closed already."""
        assert model.has_independent_runs, "the gaps of other arrivals need DependentRuns"
        if model.renews_at_blank_cells:
            return cls(model, RunCounts.of(runs), in_isolation)
        longest = int(runs.lengths.max(initial=0, where=runs.states != UNREADABLE))
        if longest > MAX_RUN:
            raise too_long(f"with close={model.close}", longest)
        return cls(model, RunCounts.of(runs, list_gaps=True, skipped=skipped), in_isolation)

    def under(self, model: TrackModelLike) -> Self:
        """Return the same tracks under a model with other sizes."""
        return replace(self, model=model)

    @cached_property
    def outcome_counts(self) -> "csr_array":
        """How often each track (rows) has each outcome (columns)."""
        return self.counts.outcome_counts()

    def table(self, values: Values) -> Floats:
        """Return the log-probability of each outcome (rows) at each row of values (columns)."""
        kinds, lengths = self.counts.outcomes()
        table = np.empty((len(kinds), len(values["g"])))
        blob_lengths = np.where(kinds & BLOB, lengths, 1)  # a gap needs no recursion
        if self.in_isolation:
            depths = _rounded_up(blob_lengths, _SHORTEST_RECURSION)
        else:
            depths = np.full(len(kinds), blob_lengths.max())
        for depth in np.unique(depths).tolist():
            rows = depths == depth
            batch = max(_ENTRIES_IN_A_RECURSION // depth, 1)
            for first in range(0, table.shape[1], batch):
                columns = slice(first, first + batch)
                laws = self.model.run_laws(take_rows(values, columns), depth)
                table[rows, columns] = laws.logp(kinds[rows], lengths[rows]).T
        if not self.model.renews_at_blank_cells:
            table[:FIRST_LISTED] = 0.0  # the gaps are among the listed runs
        return np.fmax(table, IMPOSSIBLE)

    def curves(self, values: Values, gaps: RunFilter | None = None) -> Curves:
        table = self.table(values)
        whole = self.outcome_counts @ table
        if gaps is None:
            return Curves(slice(None), whole)
        of_gaps = np.where(gaps(*self.counts.outcomes())[:, None], table, 0.0)
        return Curves(slice(None), whole, self.outcome_counts @ of_gaps)

    def windows(self, values: Values, first_rows: Ints, width: int) -> Iterator[Curves]:
        spare = -width % WINDOW
        table = np.pad(self.table(values), ((0, 0), (0, spare)))
        outcome_of_code = self.counts.outcome_of_code()
        size = max(_ENTRIES_IN_THE_CACHE // (width + spare), 1)
        for first in range(0, len(self), size):
            whole = np.empty((min(size, len(self) - first), width + spare))
            _sum_windows(whole, table, outcome_of_code, self.counts, first, first_rows)
            yield Curves(slice(first, first + size), np.ascontiguousarray(whole[:, :width]))


@compiled
def _sum_windows(
    out: Floats,
    table: Floats,
    outcome_of_code: Ints,
    counts: RunCounts,
    first_track: int,
    first_columns: Ints,
) -> None:
    """Fill each row of ``out`` with a track's sum of rows of the table, a window at a time.

    The indices in the inner loops are unsigned. That spares numba's test for negative ones, which
    would keep the loops from being vectorized.
    """
    codes = counts.codes
    for row in range(len(out)):
        track = first_track + row
        stays = float(counts.stays[track])
        starts = float(counts.starts[track])
        openings = float(counts.openings[track])
        end = counts.offsets[track + 1]
        for done in range(0, out.shape[1], WINDOW):
            window = out[row, done:]
            first = np.uint64(first_columns[track] + done)
            for j in range(np.uint64(WINDOW)):
                k = first + j
                window[j] = (
                    stays * table[STAY, k] + starts * table[START, k] + openings * table[OPENING, k]
                )
            # Four runs at a time, so that the window is read and written a quarter as often.
            run = counts.offsets[track]
            while run + 4 <= end:
                a = outcome_of_code[codes[run]]
                b = outcome_of_code[codes[run + 1]]
                c = outcome_of_code[codes[run + 2]]
                d = outcome_of_code[codes[run + 3]]
                for j in range(np.uint64(WINDOW)):
                    k = first + j
                    window[j] += table[a, k] + table[b, k] + table[c, k] + table[d, k]
                run += 4
            for left_over in range(run, end):
                a = outcome_of_code[codes[left_over]]
                for j in range(np.uint64(WINDOW)):
                    window[j] += table[a, first + j]


@dataclass(frozen=True, eq=False)
class DependentRuns(SingleTracks):
    """The curves of any arrivals whose term of whole tracks gives each run's probability."""

    longest_run: int

    is_tabulated = False

    @classmethod
    def of(cls, model: TrackModelLike, runs: Runs, skipped: int, longest_run: int) -> Self:
        """List the runs of tracks whose short gaps are closed already."""
        return cls(model, RunCounts.of(runs, list_gaps=True, skipped=skipped), longest_run)

    def curves(self, values: Values, gaps: RunFilter | None = None) -> Curves:
        width = len(values["g"])
        whole = np.full((len(self), width), IMPOSSIBLE)
        of_gaps = whole.copy()
        for block in self._blocks(values, np.zeros(len(self), int), width, gaps or _all_gaps):
            whole[block.tracks] = block.whole
            of_gaps[block.tracks] = block.gaps
        return Curves(slice(None), whole, of_gaps)

    def windows(self, values: Values, first_rows: Ints, width: int) -> Iterator[Curves]:
        return self._blocks(values, first_rows, width, _all_gaps)

    def _blocks(
        self, values: Values, first_rows: Ints, width: int, gaps: RunFilter
    ) -> Iterator[Curves]:
        for tracks, longest_blob, longest_gap in self._batches(_ENTRIES_IN_A_BLOCK // width):
            runs = self.counts.take(tracks).runs()
            firsts = first_rows[tracks]
            whole = np.empty((len(tracks), width))
            of_gaps = np.empty_like(whole)
            # One density at a time, since the cost of a call may follow the highest in it.
            for row in range(firsts.min(), firsts.max() + width):
                needed = np.flatnonzero((firsts <= row) & (row < firsts + width))
                if not needed.size:
                    continue
                term = self.model.track_term(runs.take(needed))
                vars(term).update(longest_blob=longest_blob, longest_gap=longest_gap)
                (logp,), _ = term.pointwise(take_rows(values, [row]))
                logp = np.where(logp > _UNDERFLOW, logp, IMPOSSIBLE)
                is_gap = gaps(*term.pointwise_runs())
                whole[needed, row - firsts[needed]] = term.per_track(logp)
                of_gaps[needed, row - firsts[needed]] = term.per_track(np.where(is_gap, logp, 0.0))
            yield Curves(tracks, whole, of_gaps)

    def _batches(self, size: int) -> Iterator[tuple[Ints, int, int]]:
        """Yield groups of tracks, each with the blob and the gap that its run laws must reach.

        The last digits of the run laws depend on how far they reach, so a track's own runs decide
        that. Tracks with no run, or with too long a one, are left out.
        """
        readable = np.flatnonzero(self.counts.cells)
        if not readable.size:
            return
        lengths, kinds = np.divmod(self.counts.codes.astype(np.int64), KINDS)
        firsts = self.counts.offsets[readable]
        blobs = np.maximum.reduceat(np.where(kinds >= BLOB, lengths, 1), firsts)
        gaps = np.maximum.reduceat(np.where(kinds < BLOB, lengths, 1), firsts)
        in_range = np.maximum(blobs, gaps) <= self.longest_run
        reaches = np.column_stack(
            [_rounded_up(blobs, _SHORTEST_RECURSION), _rounded_up(gaps, _SHORTEST_GAP_TABLE)]
        )
        reaches = np.minimum(reaches, self.longest_run)
        for reach in np.unique(reaches[in_range], axis=0):
            tracks = readable[in_range & (reaches == reach).all(axis=1)]
            for first in range(0, len(tracks), size):
                yield tracks[first : first + size], int(reach[0]), int(reach[1])


def _all_gaps(kinds: Ints, _lengths: Ints) -> Bools:
    return kinds < BLOB


def _rounded_up(lengths: Ints, shortest: int) -> Ints:
    """Round lengths up to a power of 2."""
    return np.maximum(2 ** np.ceil(np.log2(lengths)).astype(int), shortest)
