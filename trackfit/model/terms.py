"""One sample's term of the log-likelihood.

Histograms and whole tracks both reduce to counts of outcomes in multinomial groups: the bins of a histogram, or
"blank or dark next" after each number of dark cells. So the cost of a fit does not grow with the amount of data.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Ints
from trackfit.data import Data, Histograms, Tracks
from trackfit.data.bins import MAX_RUN, Bins
from trackfit.data.runs import BLOB, CUT_LEFT, CUT_RIGHT, KINDS, Runs
from trackfit.laws import Law
from trackfit.model.outcomes import OPEN, bin_logp, step_logp, weighted_sum
from trackfit.model.tables import log_tables, run_logp

Range = tuple[int, int | None]
EVERY: Range = (1, None)
LONG_TRACKS = np.empty((2, 0), np.int64)

_EXACT_WINDOW = 512  # blobs up to this length, or twice the longest seen, are weighted one by one


class Term:
    """Counts of outcomes, with the size ``totals`` of the group that each belongs to. Theta is in cells."""

    counts: Floats
    totals: Floats
    runs: int

    def logp(self, law: Law, theta: Floats) -> Floats:
        """Return the log-probability of each outcome, of shape (rows, outcomes)."""
        raise NotImplementedError

    def pointwise(self, law: Law, theta: Floats) -> tuple[Floats, Floats]:
        """Return the log-probability of one run of each kind and length seen (rows, seen), and how many there are."""
        raise NotImplementedError

    def seen(self, kind: str) -> tuple[Ints, Ints]:
        """Return the distinct lengths of the blobs or gaps, rising, and their counts. A bin is at its lower edge."""
        raise NotImplementedError

    def complete(self) -> "HistogramTerm":
        """Return the term of the complete runs alone."""
        raise NotImplementedError

    def loglik(self, law: Law, theta: Floats) -> Floats:
        """Return the log-likelihood of each row of theta."""
        return weighted_sum(self.logp(law, theta), self.counts)


class Side(NamedTuple):
    """The blobs or the gaps in a fit range. Bin i runs from ``edges[i]`` to below ``edges[i + 1]``."""

    edges: Ints
    counts: Ints

    @classmethod
    def within(cls, bins: Bins, limits: Range, kind: str) -> "Side":
        if limits == EVERY:
            return cls(np.concatenate((bins.lower, [OPEN])), bins.counts)
        low, high = limits
        lower = np.union1d(bins.lower, [low] if high is None else [low, high + 1])
        counts = np.zeros(lower.size, np.int64)
        counts[np.searchsorted(lower, bins.lower)] = bins.counts
        for edge in np.setdiff1d(lower, bins.lower):
            if bins.counts[cut := int(np.searchsorted(bins.lower, edge)) - 1]:
                raise InputError(
                    f"{kind}_range cuts through the bin {bins.label(cut)}; move it to an edge of that bin"
                )
        keep = (lower >= low) & (lower <= (high or np.inf))
        return cls(np.append(lower[keep], OPEN if high is None else high + 1), counts[keep])


def checked_range(name: str, limits: Any) -> Range:
    """Return a fit range as (first, last or None)."""
    if limits is None:
        return EVERY
    if isinstance(limits, str) or np.shape(limits) != (2,):
        raise InputError(
            f"{name} is {limits!r}; give the first and last length in cells, such as (2, 60) or (3, None)"
        )
    low = 1 if limits[0] is None else checks.whole(f"the start of {name}", limits[0], 1, MAX_RUN)
    open_ended = limits[1] is None or limits[1] == np.inf
    return low, None if open_ended else checks.whole(f"the end of {name}", limits[1], low, MAX_RUN)


class HistogramTerm(Term):
    """Complete runs, from long tracks or from tracks whose lengths and numbers are the two rows of ``spans``."""

    def __init__(self, sides: dict[str, Side], spans: Ints) -> None:
        self.spans = spans
        self.sides = {kind: side for kind, side in sides.items() if side.counts.any()}
        sizes = [side.counts.size for side in self.sides.values()]
        sums = [int(side.counts.sum()) for side in self.sides.values()]
        self.counts = np.concatenate([(), *(side.counts for side in self.sides.values())])
        self.totals, self.runs = np.repeat(np.array(sums, float), np.array(sizes, int)), sum(sums)
        self.columns = {
            kind: slice(0, sizes[0]) if i == 0 else slice(sizes[0], None)
            for i, kind in enumerate(self.sides)
        }
        self._weights = {kind: self._log_weights(kind, side) for kind, side in self.sides.items()}
        self._longest = max(len(self._weights.get("blob", ())) - 1, 1)

    def _log_weights(self, kind: str, side: Side) -> Floats:
        past = int(side.edges[-2:].max())
        if not self.spans.size:
            return np.zeros(past)
        if kind == "blob" and side.edges[-1] == OPEN:
            past = max(past, min(int(self.spans[0].max()) - 1, max(_EXACT_WINDOW, 2 * past)))
        # A run of n cells fits in C - n - 1 places of a track of C cells.
        first = np.searchsorted(self.spans[0], np.arange(past) + 1, "right")
        cells, tracks = (
            np.append(np.cumsum(v[::-1])[::-1], 0.0)
            for v in (self.spans.prod(0, float), self.spans[1])
        )
        with np.errstate(divide="ignore"):
            return np.log(cells[first] - tracks[first] * (np.arange(past) + 1))

    def logp(self, law: Law, theta: Floats) -> Floats:
        table = log_tables(law, theta, self._longest, with_dark=self.spans.size > 0)
        out = np.empty((len(theta), len(self.counts)))
        for kind, side in self.sides.items():
            bin_logp(
                table,
                kind == "blob",
                side.edges,
                self._weights[kind],
                self.spans,
                out,
                self.columns[kind].start,
            )
        return out

    def pointwise(self, law: Law, theta: Floats) -> tuple[Floats, Floats]:
        return self.logp(law, theta)[:, self.counts > 0], self.counts[self.counts > 0]

    def seen(self, kind: str) -> tuple[Ints, Ints]:
        edges, counts = self.sides.get(kind) or (np.ones(1, int), np.ones(0, int))
        occupied = counts.nonzero()
        return edges[occupied], counts[occupied]

    def complete(self) -> "HistogramTerm":
        return self


class TrackTerm(Term):
    """Whole tracks, ends included. Stretches on either side of unreadable cells count as separate tracks."""

    def __init__(self, runs: Runs) -> None:
        self.source = runs
        self.kinds = runs.kinds()
        width = int(runs.lengths.max(initial=1, where=self.kinds < KINDS)) + 1
        self._codes = np.minimum(self.kinds * np.int32(width) + runs.lengths, KINDS * width)
        self.tally = tally = np.bincount(self._codes, minlength=KINDS * width)[
            : KINDS * width
        ].reshape(KINDS, width)
        self.runs = int(tally.sum())
        gaps = tally[:BLOB]
        longest = np.flatnonzero(tally[BLOB:].any(axis=0)).max(initial=1)
        blobs = np.array(
            [BLOB, BLOB | CUT_LEFT]
        )  # begun after a blank cell, and begun before the track
        ended, going = tally[blobs, : longest + 1], tally[blobs | CUT_RIGHT, : longest + 1]
        darks = np.zeros((2, longest + 1))
        darks[:, :-1] = np.cumsum((ended + going)[:, :0:-1], axis=1)[:, ::-1]
        ended[:, 0] = gaps.sum(axis=0) @ (np.arange(width) - 1), gaps[CUT_LEFT:].sum()
        pairs = np.stack([ended, darks], axis=-1)
        self._longest = int(longest)
        self._depths = [int(np.flatnonzero(part.any(axis=1)).max(initial=0)) + 1 for part in pairs]
        pairs = np.concatenate(
            [part[:depth] for part, depth in zip(pairs, self._depths, strict=True)]
        )
        self.counts, self.totals = pairs.ravel(), pairs.sum(axis=1).repeat(2)

    def logp(self, law: Law, theta: Floats) -> Floats:
        return step_logp(log_tables(law, theta, self._longest), *self._depths)

    def pointwise(self, law: Law, theta: Floats) -> tuple[Floats, Floats]:
        kinds, lengths = self.tally.nonzero()
        return run_logp(log_tables(law, theta, self._longest), kinds, lengths), self.tally[
            kinds, lengths
        ].astype(float)

    def per_track(self, values: Floats) -> Floats:
        """Sum over each track a value given for each column of ``pointwise``."""
        by_code = np.zeros(self.tally.size + 1)
        by_code[np.flatnonzero(self.tally)] = values
        return self.source.per_track(by_code.take(self._codes))

    def seen(self, kind: str) -> tuple[Ints, Ints]:
        counts = (self.tally[BLOB:] if kind == "blob" else self.tally[:BLOB]).sum(axis=0)
        return np.flatnonzero(counts), counts[counts > 0]

    @cached_property
    def spans(self) -> Ints:
        """The distinct lengths of the readable stretches, and their numbers."""
        return np.array(np.unique(self.source.stretches(), return_counts=True))

    def complete(self, blob_range: Range = EVERY, gap_range: Range = EVERY) -> HistogramTerm:
        blobs, gaps = (
            Bins.trimmed(np.arange(1, len(row) + 1), np.append(row[1:], 0))
            for row in self.tally[[BLOB, 0]]
        )
        return _binned(blobs, gaps, self.spans, blob_range, gap_range)


def _binned(
    blobs: Bins, gaps: Bins, spans: Ints, blob_range: Range, gap_range: Range
) -> HistogramTerm:
    sides = {
        "blob": Side.within(blobs, blob_range, "blob"),
        "gap": Side.within(gaps, gap_range, "gap"),
    }
    return HistogramTerm(sides, spans)


def make_term(data: Data, blob_range: Range = EVERY, gap_range: Range = EVERY) -> Term:
    """Return the term of a sample. With a fit range, only the complete runs of whole tracks are used."""
    if isinstance(data, Histograms):
        spans = np.array([[data.track_cells], [1]]) if data.track_cells else LONG_TRACKS
        return _binned(data.blobs, data.gaps, spans, blob_range, gap_range)
    if isinstance(data, Tracks):
        term = TrackTerm(data.runs)
        return term if blob_range == gap_range == EVERY else term.complete(blob_range, gap_range)
    raise InputError(
        f"the data are a {type(data).__name__}; give Histograms or Tracks, or read a file with trackfit.read"
    )
