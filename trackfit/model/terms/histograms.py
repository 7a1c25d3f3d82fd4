"""The likelihood of histograms of complete runs, from long tracks or from short ones.

Each kind of run is one multinomial over the bins of its fit range. In a track of C cells, a run of
n cells has ``C - n - 1`` positions at which it touches neither end. That number, summed over the
tracks, is the *exposure* of the length n, and weights its probability. In long tracks all lengths
have the same exposure. `histogram_term` is the entry point.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.jit import compiled, inlined
from trackfit.base.types import Floats, Ints, Values
from trackfit.data import Histograms
from trackfit.data.bins import MAX_RUN, Bins
from trackfit.data.histograms import refuse_closed_gaps
from trackfit.model.run_laws import AT_LEAST, EXACTLY, LEADING, SPANNING, RunLaw, RunLaws, RunModel
from trackfit.model.terms.term import Seen, Term

Range = tuple[int, int | None]  # the first and the last length that are fitted
EVERY_LENGTH: Range = (1, None)

OPEN = 0  # as the last edge of a histogram: its last bin has no upper end

# Blobs up to this length, or up to twice the longest seen, are weighted one by one. Where that
# would be costly, runs are weighted up to the second length or up to the longest seen. The rest
# count with their true number and mean length, which is exact but for those too long for any track.
_WEIGHTED_EXACTLY = 512
_WEIGHTED_IF_COSTLY = 80
# A toy may have longer runs than the data. Its bins go on for twice the longest run, but for at
# most _MOST_NEW_BINS, and then for _SPARE_BINS more.
_MOST_NEW_BINS = 2000
_SPARE_BINS = 20


def checked_range(name: str, limits: Any) -> Range:
    """Return a user's fit range as (first, last or None)."""
    if limits is None:
        return EVERY_LENGTH
    if isinstance(limits, str) or np.shape(limits) != (2,):
        raise InputError(
            f"{name} is {limits!r}; "
            "give the first and last length in cells, such as (2, 60) or (3, None)"
        )
    first, last = limits
    first = 1 if first is None else checks.whole(f"the start of {name}", first, 1, MAX_RUN)
    if last is None or last == np.inf:
        return first, None
    return first, checks.whole(f"the end of {name}", last, first, MAX_RUN)


@dataclass(frozen=True, eq=False)
class Stretches:
    """The distinct lengths of the readable stretches of track, rising, and how many have each."""

    cells: Ints
    counts: Ints
    _log_exposure: dict[int, Floats] = field(default_factory=dict)  # every toy asks for the same

    @classmethod
    def of(cls, lengths: Ints) -> "Stretches":
        return cls(*np.unique(lengths, return_counts=True))

    def log_exposure(self, past: int) -> Floats:
        """Return the log of the exposure of a complete run, by its length."""
        if past not in self._log_exposure:
            with np.errstate(divide="ignore"):
                self._log_exposure[past] = np.log(self._exposure(past))
        return self._log_exposure[past]

    def _exposure(self, past: int) -> Floats:
        with_one_end = np.arange(past) + 1
        first_long_enough = np.searchsorted(self.cells, with_one_end, "right")
        cells = _sums_from_each(self.cells * self.counts.astype(float))[first_long_enough]
        stretches = _sums_from_each(self.counts)[first_long_enough]
        return cells - stretches * with_one_end

    def exposure_by_open_ends(self, gap: RunLaw, close: int, past: int) -> Floats:
        """Return what the ends add to the blobs' exposure under ``close``, as (rows, lengths).

        A blob that stops r cells from an end is complete if those cells are blank, even where r is
        at most ``close``. That is likelier than a gap long enough to stay open, so such a position
        weighs more than 1. The weight of a position is the product of those of its two sides.
        """
        most_spare = 2 * close + 1  # with more cells beside the blob, the gain stays the same
        sides = np.ones((len(gap.trailing), most_spare))
        sides[:, 1 : close + 1] = np.exp(gap.trailing[:, 1 : close + 1])
        more = np.zeros((len(sides), past))
        for spare in range(2, most_spare + 1):
            gain = (sides[:, 1:spare] * sides[:, spare - 1 : 0 : -1] - 1).sum(axis=1)
            stretches = self._at_least(np.arange(past) + spare)
            if spare < most_spare:
                stretches -= self._at_least(np.arange(past) + spare + 1)
            more += gain[:, None] * stretches
        return np.maximum(more, 0.0)

    def _at_least(self, cells: Ints) -> Floats:
        return _sums_from_each(self.counts)[np.searchsorted(self.cells, cells)]


_LONG_TRACKS = Stretches(np.empty(0, np.int64), np.empty(0, np.int64))


def _sums_from_each(terms: Any) -> Floats:
    return np.append(np.cumsum(terms[::-1])[::-1], 0.0)


class FittedBins(NamedTuple):
    """The blobs or the gaps in a fit range. Bin i is from ``edges[i]`` to below the next edge."""

    edges: Ints
    counts: Ints

    @classmethod
    def within(cls, bins: Bins, limits: Range, kind: str) -> "FittedBins":
        if limits == EVERY_LENGTH and bins.is_complete:
            return cls(np.concatenate((bins.lower, [OPEN])), bins.counts)
        first, last = bins.recorded_within(*limits)
        if last is not None and last < first:
            return cls(np.array([first]), np.empty(0, np.int64))
        lower = np.union1d(bins.lower, [first] if last is None else [first, last + 1])
        for new_edge in np.setdiff1d(lower, bins.lower):
            cut = int(np.searchsorted(bins.lower, new_edge)) - 1
            if bins.counts[cut]:
                raise InputError(
                    f"{kind}_range cuts through the bin {bins.label(cut)}; "
                    "move it to an edge of that bin"
                )
        counts = np.zeros(lower.size, np.int64)
        counts[np.searchsorted(lower, bins.lower)] = bins.counts
        keep = (lower >= first) & (lower <= (last or np.inf))
        return cls(np.append(lower[keep], OPEN if last is None else last + 1), counts[keep])

    @property
    def is_open(self) -> bool:
        return bool(self.edges[-1] == OPEN)

    def with_room_to_grow(self) -> "FittedBins":
        """Split an empty open bin into single cells, for the longer runs of a toy."""
        if not self.is_open or self.counts[-1]:
            return self
        last = self.edges[-2]
        past = min(last + min(2 * last, _MOST_NEW_BINS) + _SPARE_BINS, MAX_RUN)
        more = np.arange(last + 1, past)
        edges = np.concatenate([self.edges[:-1], more, [OPEN]])
        return FittedBins(edges, np.append(self.counts, np.zeros_like(more)))

    def redrawn(self, probabilities: Floats, rng: np.random.Generator) -> "FittedBins":
        """Return as many runs, drawn anew. Empty bins at the end join the open one."""
        counts = rng.multinomial(self.counts.sum(), probabilities / probabilities.sum())
        if not self.is_open:
            return FittedBins(self.edges, counts)
        counts = counts[: counts.nonzero()[0][-1] + 2]
        return FittedBins(np.append(self.edges[: len(counts)], OPEN), counts)


class HistogramTerm(Term):
    """Complete runs by kind, from these ``stretches``, or from long tracks if those are None.

    Attributes
    ----------
    bins
        By "blob" and "gap", for the kinds that have any run.
    columns
        Where the bins of each kind stand among the outcomes.
    """

    def __init__(
        self, model: RunModel, bins: dict[str, FittedBins], stretches: Stretches | None
    ) -> None:
        self.model = model
        self.stretches = stretches
        self.bins = {kind: own for kind, own in bins.items() if own.counts.any()}
        self.counts = np.concatenate([(), *(own.counts for own in self.bins.values())])
        self.totals = np.empty(len(self.counts))
        self.run_count = 0
        self.columns: dict[str, slice] = {}
        self._log_exposure: dict[str, Floats] = {}
        first = 0
        for kind, own in self.bins.items():
            runs = int(own.counts.sum())
            self.columns[kind] = slice(first, first + len(own.counts))
            self.totals[self.columns[kind]] = runs
            self.run_count += runs
            self._log_exposure[kind] = self._log_exposure_of(kind)[None]
            first += len(own.counts)
        self.longest_blob = self._longest("blob")
        self.longest_gap = self._longest("gap")

    def _longest(self, kind: str) -> int:
        return max(self._log_exposure[kind].size - 1, 1) if kind in self.bins else 1

    def _log_exposure_of(self, kind: str) -> Floats:
        """Return the log of the weight of each length that is summed one by one."""
        bins = self.bins[kind]
        past = int(bins.edges[-2] if bins.is_open else bins.edges[-1])
        if self.stretches is None:
            return np.zeros(past)
        if bins.is_open:
            past_any_exposure = int(self.stretches.cells[-1]) - 1
            past = max(past, min(past_any_exposure, self._worth_weighting(kind, past)))
        return self.stretches.log_exposure(past)

    def _worth_weighting(self, kind: str, past_seen: int) -> int:
        """Return the length up to which the runs of an open bin are weighted one by one."""
        if not self.model.has_independent_runs:
            return _WEIGHTED_IF_COSTLY
        if kind == "gap":
            return past_seen  # the rest are geometric
        is_blurred = not (self.model.renews_at_blank_cells or self.model.close)
        if is_blurred and not self.bins[kind].counts[-1]:  # so the rest are rare
            return _WEIGHTED_IF_COSTLY
        return max(_WEIGHTED_EXACTLY, 2 * past_seen)

    def logp(self, values: Values) -> Floats:
        laws = self.model.run_laws(
            values, self.longest_blob, longest_gap=self.longest_gap, ends=self.stretches is not None
        )
        return self.logp_under(laws)

    def logp_under(self, laws: RunLaws) -> Floats:
        """Return the log-probability of each bin, given run laws that reach ``longest_blob``."""
        out = np.empty((len(laws.log_blank), len(self.counts)))
        stretches = self.stretches or _LONG_TRACKS
        for kind, bins in self.bins.items():
            log_exposure = self._log_exposure[kind]
            if kind == "blob" and self.stretches and self.model.close:
                more = stretches.exposure_by_open_ends(
                    laws.gap, self.model.close, log_exposure.size
                )
                with np.errstate(divide="ignore"):
                    log_exposure = np.logaddexp(log_exposure, np.log(more))
            first = self.columns[kind].start
            room = (log_exposure, stretches.cells, stretches.counts)
            _fill_bins(out, first, *laws.of(kind), bins.edges, *room)
        return out

    def pointwise(self, values: Values) -> tuple[Floats, Floats]:
        occupied = self.counts > 0
        return self.logp(values)[:, occupied], self.counts[occupied]

    def _find_seen(self, kind: str) -> Seen:
        if kind not in self.bins:
            return Seen(np.empty(0, int), np.empty(0, int))
        edges, counts = self.bins[kind]
        occupied = counts.nonzero()
        return Seen(edges[occupied], counts[occupied])

    def shortest_fitted(self, kind: str) -> int:
        return int(self.bins[kind].edges[0])

    def with_bins(self, bins: dict[str, FittedBins]) -> "HistogramTerm":
        """Return the term of other counts from the same tracks."""
        return HistogramTerm(self.model, bins, self.stretches)

    def replicator(self, values: Values) -> Callable[[np.random.Generator], Term]:
        bins = {kind: own.with_room_to_grow() for kind, own in self.bins.items()}
        wider = self.with_bins(bins)
        return partial(wider._redrawn, np.exp(wider.logp(values)[0]))

    def _redrawn(self, probabilities: Floats, rng: np.random.Generator) -> Term:
        bins = {
            kind: own.redrawn(probabilities[self.columns[kind]], rng)
            for kind, own in self.bins.items()
        }
        return self.with_bins(bins)


def within_ranges(
    blobs: Bins, gaps: Bins, blob_range: Range, gap_range: Range
) -> dict[str, FittedBins]:
    """Return the bins of both kinds that lie within their fit ranges."""
    return {
        "blob": FittedBins.within(blobs, blob_range, "blob"),
        "gap": FittedBins.within(gaps, gap_range, "gap"),
    }


def histogram_term(
    model: RunModel, data: Histograms, blob_range: Range, gap_range: Range
) -> HistogramTerm:
    """Return the term of a user's histograms."""
    refuse_closed_gaps(data.gaps, model.close)
    stretches = None
    if data.track_cells:
        stretches = Stretches(np.array([data.track_cells]), np.array([1]))
    bins = within_ranges(data.blobs, data.gaps, blob_range, gap_range)
    return HistogramTerm(model, bins, stretches)


# The compiled sums that turn a run law into the probabilities of the bins


@compiled
def _log_add(a: float, b: float) -> float:
    larger = max(a, b)
    smaller = b if a >= b else a
    if smaller > larger - 40:  # beyond that it is lost in rounding
        return larger + math.log1p(math.exp(smaller - larger))
    return larger


@compiled
def _read(table: Floats, n: int, log_continue: float) -> float:
    """Do what ``RunLaw.read`` does, for one row and one length."""
    last = len(table) - 1
    return table[n] if n <= last else table[last] + (n - last) * log_continue


@compiled
def _fill_bins(
    out: Floats,
    first_column: int,
    tables: Floats,
    log_continue: Floats,
    edges: Ints,
    log_exposure: Floats,
    stretch_cells: Ints,
    stretch_counts: Ints,
) -> None:
    """Write the log-probabilities of the bins between ``edges``, normalized over them.

    A run of n cells has the weight ``log_exposure[:, n]``, of which there is one row or one for
    each row of the run law. Long tracks have no stretches.
    """
    bins = len(edges) - 1
    is_open = edges[bins] == OPEN
    past = log_exposure.shape[1]
    for row in range(len(out)):
        sums = out[row, first_column : first_column + bins]
        exposure = log_exposure[min(row, len(log_exposure) - 1)]
        exactly = tables[EXACTLY, row]
        onwards = log_continue[row]
        for i in range(bins):
            total = -np.inf
            for n in range(edges[i], past if edges[i + 1] == OPEN else edges[i + 1]):
                total = _log_add(total, exposure[n] + _read(exactly, n, onwards))
            sums[i] = total
        if is_open and not len(stretch_cells):  # the law's own tail gives the last bin and the sum
            sums[-1] = _read(tables[AT_LEAST, row], past, onwards)
            _divide(sums, _read(tables[AT_LEAST, row], edges[0], onwards))
            continue
        if is_open:
            far = _far_runs(tables[:, row], onwards, past, stretch_cells, stretch_counts)
            sums[-1] = _log_add(sums[-1], far)
        _normalize(sums)


@inlined
def _far_runs(
    tables: Floats, log_continue: float, past: int, stretch_cells: Ints, stretch_counts: Ints
) -> float:
    """Return the log of the weight of all runs of ``past`` cells and more.

    They are taken to go on geometrically, with the true mass and mean of their tail. That is exact
    for the gaps of an ideal scanner.
    """
    log_rest = _read(tables[AT_LEAST], past, log_continue)
    if log_rest == -np.inf:
        return log_rest
    log_leading = _read(tables[LEADING], past, log_continue)
    stop = min(math.exp(log_leading - _read(tables[SPANNING], past, log_continue)), 1.0)
    return log_rest + math.log(_mean_exposure(past, stop, stretch_cells, stretch_counts))


@inlined
def _mean_exposure(first: int, stop: float, stretch_cells: Ints, stretch_counts: Ints) -> float:
    """Return the mean exposure of a run of ``first`` cells and a geometric number more."""
    exposure = 0.0
    for i in range(len(stretch_cells)):
        most = stretch_cells[i] - 1 - first
        if most <= 0:
            continue
        if most * stop < 1e-6:  # the closed form would cancel
            mean = stop * most * (most + 1) / 2
        else:
            mean = most + (1 - stop) * math.expm1(most * math.log1p(-stop)) / stop
        exposure += stretch_counts[i] * mean
    return exposure


@inlined
def _normalize(logs: Floats) -> None:
    largest = -np.inf
    for value in logs:
        largest = max(largest, value)
    total = 0.0
    for value in logs:
        total += math.exp(value - largest)
    _divide(logs, largest + math.log(total))


@compiled
def _divide(logs: Floats, log_total: float) -> None:
    for i in range(len(logs)):
        logs[i] = logs[i] - log_total if log_total > -np.inf else -np.inf
