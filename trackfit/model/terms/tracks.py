"""The exact likelihood of whole tracks, their ends included, and toys of such tracks.

`TrackTerm` multiplies the probabilities of independent runs. `RenewalTerm` is the same likelihood
in a faster form, for geometric gaps. `DependentTerm` is the base for arrivals whose runs depend on
each other. The stretches on the two sides of unreadable cells count as separate tracks.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from trackfit.base.jit import compiled, inlined
from trackfit.base.types import Bools, Floats, Ints, Values
from trackfit.data.bins import MAX_RUN, Bins, too_long
from trackfit.data.runs import (
    BLANK,
    BLOB,
    COMPLETE_GAP,
    CUT_LEFT,
    CUT_RIGHT,
    DARK,
    KINDS,
    UNREADABLE,
    Runs,
)
from trackfit.model.run_laws import AT_LEAST, EXACTLY, LEADING, SPANNING, RunLaws, RunModel
from trackfit.model.scanners import Scanner
from trackfit.model.terms.histograms import (
    EVERY_LENGTH,
    HistogramTerm,
    Range,
    Stretches,
    within_ranges,
)
from trackfit.model.terms.term import Seen, Term

_LARGEST_FALL = -1.0  # stands for a run that a step makes impossible, to keep its score finite


class TrackModelLike(RunModel, Protocol):
    """How a term of whole tracks sees its model."""

    @property
    def scanner(self) -> Scanner: ...

    @property
    def of_one_track(self) -> "TrackModelLike":
        """The model of a track whose own density is known."""

    def track_term(self, runs: Runs) -> "TrackTerm":
        """Return the term of other tracks."""

    def simulate_like(
        self, values: Values, runs: Runs, rng: np.random.Generator, secants: Floats | float = 1.0
    ) -> Runs:
        """Simulate new streamers on the same tracks."""


class TrackTerm(Term):
    """Whole tracks under any model whose runs are independent of each other.

    The outcomes are the bins of the complete runs, and then each distinct run that an end has cut.

    Attributes
    ----------
    runs
    kinds
        The kind of each run, as in ``Runs.kinds``.
    run_counts : shape (kinds, lengths)
        The number of runs of each kind and length.
    """

    model: TrackModelLike

    def __init__(self, model: TrackModelLike, runs: Runs) -> None:
        self.model = model
        self.runs = runs
        self.track_count = runs.track_count
        self.kinds = runs.kinds()
        width = int((runs.lengths * (self.kinds < KINDS)).max(initial=1)) + 1
        if width - 1 > MAX_RUN:
            raise too_long(f"with close={model.close}", width - 1)
        overflow = KINDS * width  # the unreadable runs land here, past the counts
        self._cell_of_run = np.minimum(self.kinds * np.int32(width) + runs.lengths, overflow)
        run_counts = np.bincount(self._cell_of_run, minlength=overflow)[:overflow]
        self.run_counts = run_counts.reshape(KINDS, width)
        self.run_count = int(run_counts.sum())
        self.longest_blob = self.seen("blob").longest
        self._count_outcomes()

    def _count_outcomes(self) -> None:
        bins = within_ranges(*self._complete_bins(), EVERY_LENGTH, EVERY_LENGTH)
        self._inner = HistogramTerm(self.model, bins, stretches=None)
        kinds, lengths = self.run_counts.nonzero()
        is_cut = kinds & (CUT_LEFT | CUT_RIGHT) > 0
        self._cut_runs = (kinds[is_cut], lengths[is_cut])
        self.counts = np.append(self._inner.counts, self.run_counts[self._cut_runs])
        self.totals = np.append(self._inner.totals, np.zeros(is_cut.sum()))

    def logp(self, values: Values) -> Floats:
        laws = self.model.run_laws(values, self.longest_blob)
        return np.concatenate([self._inner.logp_under(laws), laws.logp(*self._cut_runs)], axis=1)

    def pointwise(self, values: Values) -> tuple[Floats, Floats]:
        kinds, lengths = self.pointwise_runs()
        logp = self.model.run_laws(values, self.longest_blob).logp(kinds, lengths)
        return logp, self.run_counts[kinds, lengths].astype(float)

    def pointwise_runs(self) -> tuple[Ints, Ints]:
        """Return the kind and the length of the run in each column of `pointwise`."""
        kinds, lengths = self.run_counts.nonzero()
        return kinds, lengths

    def per_track(self, of_outcomes: Floats) -> Floats:
        """Sum over each track a number that is given for each column of ``pointwise``."""
        by_entry = np.zeros(self.run_counts.size + 1)
        by_entry[np.flatnonzero(self.run_counts)] = of_outcomes
        return self.runs.per_track(by_entry.take(self._cell_of_run))

    def occurrences(self) -> tuple[Ints, Ints]:
        """Return the track and the column of `pointwise` of each thing that those columns count."""
        is_readable = self.kinds < KINDS
        column_of_entry = np.cumsum(self.run_counts.ravel() > 0) - 1
        columns = column_of_entry[self._cell_of_run[is_readable]]
        return self.runs.track_of_run()[is_readable], columns

    def track_scores(self, probes: Values, steps: Floats) -> Floats:
        logp, _ = self.pointwise(probes)
        slopes = np.maximum(logp[1:] - logp[0], _LARGEST_FALL) / steps[:, None]
        return np.array([self.per_track(row) for row in slopes]).reshape(-1, self.track_count).T

    def _find_seen(self, kind: str) -> Seen:
        counts = (self.run_counts[BLOB:] if kind == "blob" else self.run_counts[:BLOB]).sum(axis=0)
        (lengths,) = counts.nonzero()
        return Seen(lengths, counts[lengths])

    def _complete_bins(self) -> tuple[Bins, Bins]:
        lower = np.arange(1, self.run_counts.shape[1] + 1)
        blobs = Bins.trimmed(lower, np.append(self.run_counts[BLOB, 1:], 0))
        gaps = Bins.trimmed(lower, np.append(self.run_counts[COMPLETE_GAP, 1:], 0))
        return blobs, gaps

    @cached_property
    def stretches(self) -> Stretches:
        return Stretches.of(self.runs.stretches())

    @property
    def stretch_count(self) -> int:
        return int(self.stretches.counts.sum())

    def complete(
        self, blob_range: Range = EVERY_LENGTH, gap_range: Range = EVERY_LENGTH
    ) -> HistogramTerm:
        """Return the term of the complete runs alone, each weighted by its exposure."""
        bins = within_ranges(*self._complete_bins(), blob_range, gap_range)
        return HistogramTerm(self.model, bins, self.stretches)

    def replicator(self, values: Values) -> Callable[[np.random.Generator], Term]:
        draw = TrackSampler(self.model, values, self.runs).draw
        return partial(_toy, self.model, self.stretches, draw)


class DependentTerm(TrackTerm):
    """The base of the terms whose runs depend on each other. Each outcome occurs once."""

    @cached_property
    def longest_gap(self) -> int:
        return self.seen("gap").longest

    def pointwise(self, values: Values) -> tuple[Floats, Floats]:
        return self.logp(values), self.counts

    def occurrences(self) -> tuple[Ints, Ints]:
        return self.runs.track_of_run()[self.kinds < KINDS], np.arange(self.run_count)

    def replicator(self, values: Values) -> Callable[[np.random.Generator], Term]:
        draw = partial(self.model.simulate_like, values, self.runs)
        return partial(_toy, self.model, self.stretches, draw)


def _toy(
    model: TrackModelLike,
    stretches: Stretches,
    draw: Callable[[np.random.Generator], Runs],
    rng: np.random.Generator,
) -> Term:
    term = model.track_term(draw(rng))
    term.stretches = stretches  # they need not be found again
    return term


def complete_runs(term: Term) -> HistogramTerm:
    """Return the complete runs of any term, as histograms."""
    if isinstance(term, TrackTerm):
        return term.complete()
    assert isinstance(term, HistogramTerm)
    return term


# Geometric gaps


class RenewalTerm(TrackTerm):
    """The same likelihood where gaps are geometric, at a cost that does not grow with the gaps.

    A track is then a chain of choices between a blank and a dark cell, and each depends only on the
    number k of dark cells just before it. The outcomes are those choices, in pairs (blank, dark):
    for k = 0, 1, ... after a blank cell, and then for k = 0, 1, ... from the start of a stretch.
    """

    def _count_outcomes(self) -> None:
        gaps = self.seen("gap")
        blank_after_blank = gaps.counts @ (gaps.lengths - 1)
        opening_blank = self.run_counts[CUT_LEFT:BLOB].sum()
        inner = self._choices(BLOB, blank_after_blank)
        leading = self._choices(BLOB | CUT_LEFT, opening_blank)
        self._depths = (len(inner), len(leading))
        pairs = np.concatenate([inner, leading])
        self.counts = pairs.ravel()
        self.totals = pairs.sum(axis=1).repeat(2)

    def _choices(self, kind: int, blank_at_once: Ints) -> Floats:
        """Count the blank and the dark cells that follow k dark ones, in blobs of this kind."""
        size = self.longest_blob + 1
        ended = self.run_counts[kind, :size]
        all_blobs = ended + self.run_counts[kind | CUT_RIGHT, :size]
        pairs = np.zeros((size, 2))
        pairs[:, 0] = ended
        pairs[0, 0] = blank_at_once
        pairs[:-1, 1] = all_blobs[:0:-1].cumsum()[::-1]  # the blobs of more than k cells
        used, _ = pairs.nonzero()
        return pairs[: used[-1] + 1 if len(used) else 1]

    def logp(self, values: Values) -> Floats:
        blob, gap, log_blank = self.model.run_laws(values, self.longest_blob)
        return _choice_logp(blob.tables, *gap, log_blank, *self._depths)


@compiled
def _log_ratio(top: float, bottom: float) -> float:
    return top - bottom if bottom > -np.inf else -np.inf


@compiled
def _choice_logp(
    blob: Floats,
    gap: Floats,
    gap_continues: Floats,
    log_blank: Floats,
    inner_pairs: int,
    leading_pairs: int,
) -> Floats:
    out = np.empty((len(log_blank), 2 * (inner_pairs + leading_pairs)))
    for row in range(len(out)):
        out[row, 0] = gap_continues[row]
        out[row, 1] = gap[EXACTLY, row, 1]
        for k in range(1, inner_pairs):
            out[row, 2 * k] = _log_ratio(blob[EXACTLY, row, k], blob[AT_LEAST, row, k])
            out[row, 2 * k + 1] = _log_ratio(blob[AT_LEAST, row, k + 1], blob[AT_LEAST, row, k])
        first = 2 * inner_pairs
        out[row, first] = log_blank[row]
        out[row, first + 1] = blob[SPANNING, row, 1]
        for k in range(1, leading_pairs):
            out[row, first + 2 * k] = _log_ratio(blob[LEADING, row, k], blob[SPANNING, row, k])
            out[row, first + 2 * k + 1] = _log_ratio(
                blob[SPANNING, row, k + 1], blob[SPANNING, row, k]
            )
    return out


# Toys, drawn run by run from the model's own run laws

# The table of the blobs grows fourfold from the first length, until a toy is expected to contain
# fewer than _SELDOM blobs beyond it.
_FIRST_TABLE = 128
_SELDOM = 1e-3


class TrackSampler:
    """Draws tracks with the same readable stretches as ``runs``, at one row of values."""

    def __init__(self, model: RunModel, values: Values, runs: Runs) -> None:
        kinds = runs.kinds()
        self._stretches = runs.stretches()
        tracks = np.searchsorted(runs.offsets, np.flatnonzero(kinds & CUT_LEFT), "right")
        self._begins_track = np.diff(tracks, prepend=0) > 0
        longest = min(int(self._stretches.max()), MAX_RUN)
        laws = _far_enough(
            model.before_closing, values, longest, int(np.count_nonzero(kinds < KINDS))
        )
        self._close = model.close
        self._log_continue = laws.gap.log_continue[0]
        self._opening_dark = np.exp(laws.blob.spanning[0, 1:])
        self._blobs = np.exp(laws.blob.at_least[0, 2:])
        self._log_gaps = laws.gap.at_least[0, 1:]
        with np.errstate(invalid="ignore"):  # a track may be sure to open dark
            self._log_opening_gaps = laws.gap.spanning[0, 1:] - laws.gap.spanning[0, 1]

    def draw(self, rng: np.random.Generator) -> Runs:
        of_blobs = (self._opening_dark, self._blobs)
        of_gaps = (self._log_opening_gaps, self._log_gaps, self._log_continue)
        arrays = _alternate(self._stretches, self._begins_track, *of_blobs, *of_gaps, rng)
        runs = Runs(*(array.copy() for array in arrays))  # the copies free the unused room
        return runs.closed(self._close)


def _far_enough(model: RunModel, values: Values, longest: int, run_count: int) -> RunLaws:
    length = min(_FIRST_TABLE, longest)
    while True:
        laws = model.run_laws(values, length)
        beyond = math.exp(max(laws.blob.at_least[0, -1], laws.blob.spanning[0, -1]))
        if length == longest or beyond * run_count < _SELDOM:
            return laws
        length = min(4 * length, longest)


@compiled
def _count_above(falling: Floats, chance: float) -> int:
    """Return how many entries are above ``chance``, which inverts a survival function."""
    k = 0
    while k < len(falling) and falling[k] > chance:
        k += 1
    return k


@inlined
def _gap_length(log_at_least: Floats, log_continue: float, chance: float, most: int) -> int:
    """Invert a survival function that begins at one cell, and goes on geometrically."""
    log_chance = math.log(1 - chance)
    length = 1 + _count_above(log_at_least[1:], log_chance)
    if length < len(log_at_least):
        return length
    return length + int(min((log_chance - log_at_least[-1]) / log_continue, most))


@compiled
def _alternate(
    stretches: Ints,
    begins_track: Bools,
    opening_dark: Floats,
    blobs: Floats,
    log_opening_gaps: Floats,
    log_gaps: Floats,
    gap_continues: float,
    rng: np.random.Generator,
) -> tuple[Ints, Ints, Ints]:
    """Alternate gaps and blobs along each stretch, and return the fields of `Runs`.

    ``opening_dark[k]`` is the chance that a stretch opens with more than k dark cells, and
    ``blobs[k]`` that a blob has more than k + 1. The tables of the gaps are as `_gap_length` takes
    them.
    """
    room = 0
    for cells in stretches:
        room += cells + 1
    states = np.empty(room, np.uint8)
    lengths = np.empty(room, np.int32)
    offsets = np.empty(len(stretches) + 1, np.int64)
    runs = 0
    tracks = 0
    for i in range(len(stretches)):
        if begins_track[i]:
            offsets[tracks] = runs
            tracks += 1
        else:
            states[runs] = UNREADABLE
            lengths[runs] = 1
            runs += 1
        left = stretches[i]
        state = DARK
        length = _count_above(opening_dark, rng.random())
        while left > 0:
            if length:
                states[runs] = state
                lengths[runs] = min(length, left)
                runs += 1
                left -= length
            state = BLANK if state == DARK else DARK
            if state == DARK:
                length = 1 + _count_above(blobs, rng.random())
            else:
                law = log_opening_gaps if left == stretches[i] else log_gaps
                length = _gap_length(law, gap_continues, rng.random(), left)
    offsets[tracks] = runs
    return states[:runs], lengths[:runs], offsets[: tracks + 1]
