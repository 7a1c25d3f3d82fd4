"""The likelihood of tracks over the density of their primaries, when streamers come in clusters.

The runs of a track then depend on each other, so its log-likelihood is no sum of rows of a table.
Each track is taken through the model's matrices at each node, which gives its *curve*. The nodes
and the interpolation between them are those of `DensityGrid`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Bools, Floats, Ints
from trackfit.data.runs import BLOB, KINDS, Runs
from trackfit.model.arrivals.clustered import LONGEST_RUN, PhaseTerm
from trackfit.per_track import interpolation
from trackfit.per_track.grid import (
    IMPOSSIBLE,
    LOWEST_NODE,
    MOST_VISIBLE,
    ONE_SIGMA_DROP,
    SHORTEST_RECURSION,
    SIGMAS_OF_MISFIT,
    SIGMAS_TO_SEARCH_AGAIN,
    SPACING,
    Curves,
    DensityGrid,
    Derivatives,
    Solved,
    certain_sides,
    rough_log_load,
    window_around,
)
from trackfit.per_track.interpolation import MARGIN, WINDOW
from trackfit.per_track.tally import Tally

# The largest g·extra·spread that a track's interval may reach. It is three times what a fit allows,
# for tracks that are denser than the calibration's. The time grows as its cube.
MOST_CHAINS = 12.0

_SHORTEST_GAP_TABLE = 512  # cells; gaps cost little, so most tracks can share one table
_ENTRIES_AT_A_TIME = 1 << 21  # tracks times nodes, to bound the memory
_UNDERFLOW = -690.0  # the log of a probability that is about to lose its digits


class _Batch(NamedTuple):
    """The indices of tracks that share their matrices, and the lengths that those reach."""

    tracks: Ints
    longest_blob: int
    longest_gap: int


def _all_gaps(kinds: Ints, _lengths: Ints) -> Bools:
    return kinds < BLOB


@dataclass(frozen=True, eq=False)
class ClusteredGrid(DensityGrid):
    """A `DensityGrid` whose density is that of the primaries, with extra and spread held."""

    @cached_property
    def node_count(self) -> int:
        highest = MOST_VISIBLE / self.visible_share
        values = self.cell_values(np.ones(1))
        if chains := float(values["extra"][0] * values["spread"][0]):
            highest = min(highest, MOST_CHAINS / chains)
        return math.ceil(math.log(highest * self.footprint) / SPACING) - LOWEST_NODE + MARGIN

    def tally(self, runs: Runs) -> Tally:
        return Tally.of(runs.closed(self.model.close), list_gaps=True, skipped=self.distorted_cells)

    def evaluate(self, tally: Tally, log_load: Floats) -> Derivatives:
        """Return each track's log-likelihood at its own log load, or NaN if a run is too long."""
        position = log_load / SPACING
        first_nodes = np.floor(position).astype(np.int64) - MARGIN
        node_count = 2 * MARGIN + 1
        found = np.zeros((3, len(log_load)))
        found[:, tally.cells > 0] = np.nan
        for batch in _batches(tally, node_count):
            firsts = first_nodes[batch.tracks]
            curves = self._curves(tally, batch, firsts, node_count).whole
            part = np.array(interpolation.evaluate_curves(curves, position[batch.tracks] - firsts))
            part[0, (curves <= IMPOSSIBLE).any(axis=1)] = -np.inf
            found[:, batch.tracks] = part
        loglik, slope, curvature = found
        return Derivatives(loglik, slope / SPACING, curvature / SPACING**2)

    def solve(self, tally: Tally, drop: float = ONE_SIGMA_DROP) -> Solved:
        """Maximize each track's likelihood. One that is out of range has a ``loglik`` of NaN."""
        # Tight clusters darken the cells of one streamer, and loose ones those of 1 + extra.
        rough = rough_log_load(tally) - math.log1p(self.values["extra"]) / 2
        solved = self._solve_from(tally, self._window(rough), WINDOW, drop, SIGMAS_TO_SEARCH_AGAIN)
        unsettled = np.flatnonzero(~np.isfinite(solved.loglik) | solved.misfit)
        first_nodes = np.full(len(unsettled), LOWEST_NODE)
        again = self._solve_from(
            tally.take(unsettled), first_nodes, self.node_count, drop, SIGMAS_OF_MISFIT
        )
        for column, corrected in zip(solved, again, strict=True):
            column[unsettled] = corrected
        return solved

    def maximum_near(self, tally: Tally, log_load: Floats) -> Floats:
        """Return each track's best log load near the one given, or infinity if none is found."""
        best = np.full(len(log_load), np.inf)
        first_nodes = self._window(log_load)
        for batch in _batches(tally, WINDOW):
            firsts = first_nodes[batch.tracks]
            curves = self._curves(tally, batch, firsts, WINDOW).whole
            no_sides = np.zeros(len(firsts))
            position, *_ = interpolation.solve_curves(curves, no_sides, ONE_SIGMA_DROP)
            best[batch.tracks] = (position + firsts) * SPACING
        return best

    def nodes_around(self, tally: Tally) -> tuple[int, int]:
        first_node, end_node = super().nodes_around(tally)
        # Loose clusters darken 1 + extra times the cells of their primaries.
        return first_node - math.ceil(math.log1p(self.values["extra"]) / SPACING), end_node

    def curves(self, tally: Tally, first_node: int, end_node: int) -> Curves:
        """Return the curves at these nodes. A track with too long a run is impossible at all."""
        node_count = end_node - first_node
        whole = np.full((len(tally.cells), node_count), IMPOSSIBLE)
        gaps = whole.copy()
        for batch in _batches(tally, node_count):
            firsts = np.full(len(batch.tracks), first_node)
            found = self._curves(tally, batch, firsts, node_count, self._counted_gaps)
            whole[batch.tracks], gaps[batch.tracks] = found
        return Curves(whole, gaps)

    def _window(self, log_load: Floats) -> Ints:
        return np.minimum(window_around(log_load), LOWEST_NODE + self.node_count - WINDOW)

    def _solve_from(
        self, tally: Tally, first_nodes: Ints, node_count: int, drop: float, sigmas: float
    ) -> Solved:
        """Search each track over so many nodes. Its gaps are a misfit from so many ``sigmas``."""
        size = len(tally.cells)
        positions = np.full((3, size), np.nan)
        loglik = np.full(size, np.nan)
        misfit = np.zeros(size, bool)
        all_sides = certain_sides(tally)
        for batch in _batches(tally, node_count):
            firsts = first_nodes[batch.tracks]
            sides = all_sides[batch.tracks]
            curves = self._curves(tally, batch, firsts, node_count)
            best, lower, upper, top = interpolation.solve_curves(curves.whole, sides, drop)
            found = (
                (np.isfinite(lower) | (sides < 0))
                & (np.isfinite(upper) | (sides > 0))
                & ~_touches_underflow(curves.whole, top - drop)
            )
            tracks = batch.tracks[found]
            positions[:, tracks] = (np.array([best, lower, upper]) + firsts)[:, found] * SPACING
            loglik[tracks] = top[found]
            loglik[batch.tracks[top <= IMPOSSIBLE]] = -np.inf
            peaked = found & (sides == 0)
            misfit[batch.tracks[peaked]] = _gaps_reject(curves.gaps[peaked], best[peaked], sigmas)
        best, lower, upper = positions
        return Solved(best, lower, upper, loglik, misfit)

    def _curves(
        self,
        tally: Tally,
        batch: _Batch,
        first_nodes: Ints,
        node_count: int,
        counted: Callable[[Ints, Ints], Bools] = _all_gaps,
    ) -> Curves:
        """Return the curves of a batch, each over so many nodes from its own first one.

        ``counted`` picks the runs of the gaps' curve by their kinds and lengths.
        """
        runs = tally.take(batch.tracks).runs()
        whole = np.empty((len(batch.tracks), node_count))
        gaps = np.empty_like(whole)
        for node in range(first_nodes.min(), first_nodes.max() + node_count):
            rows = np.flatnonzero((first_nodes <= node) & (node < first_nodes + node_count))
            if not rows.size:
                continue
            term = PhaseTerm(self.model, runs.take(rows))
            term.longest_blob = batch.longest_blob
            term.longest_gap = batch.longest_gap
            # One density at a time, since the number of phases follows the highest in a call.
            density = math.exp(node * SPACING) / self.footprint
            (logp,) = term.logp(self.cell_values(np.array([density])))
            logp = np.where(logp > _UNDERFLOW, logp, IMPOSSIBLE)
            readable = term.kinds < KINDS
            is_gap = counted(term.kinds[readable], term.runs.lengths[readable])
            columns = node - first_nodes[rows]
            whole[rows, columns] = term.per_track(logp)
            gaps[rows, columns] = term.per_track(np.where(is_gap, logp, 0.0))
        return Curves(whole, gaps)


def _batches(tally: Tally, node_count: int) -> Iterator[_Batch]:
    """Group the tracks by their longest runs. Leave out those with none, or with too long a one.

    The last digits of the matrices depend on how far they reach. So a track's own runs set that,
    and not those of the tracks beside it.
    """
    readable = np.flatnonzero(tally.cells)
    if not readable.size:
        return
    lengths, kinds = np.divmod(tally.codes.astype(np.int64), KINDS)
    firsts = tally.offsets[readable]
    blobs = np.maximum.reduceat(np.where(kinds >= BLOB, lengths, 1), firsts)
    gaps = np.maximum.reduceat(np.where(kinds < BLOB, lengths, 1), firsts)
    in_range = np.maximum(blobs, gaps) <= LONGEST_RUN
    reaches = np.column_stack(
        [_rounded_up(blobs, SHORTEST_RECURSION), _rounded_up(gaps, _SHORTEST_GAP_TABLE)]
    )
    size = _ENTRIES_AT_A_TIME // node_count
    for reach in np.unique(reaches[in_range], axis=0):
        tracks = readable[in_range & (reaches == reach).all(axis=1)]
        for first in range(0, len(tracks), size):
            yield _Batch(tracks[first : first + size], *reach.tolist())


def _rounded_up(lengths: Ints, shortest: int) -> Ints:
    return np.clip(2 ** np.ceil(np.log2(lengths)).astype(int), shortest, LONGEST_RUN)


def _touches_underflow(curves: Floats, levels: Floats) -> Bools:
    """Tell whether each curve's part above its level, or its highest node, is near a lost one."""
    needed = curves >= np.minimum(levels, curves.max(axis=1))[:, None]
    lost = curves <= IMPOSSIBLE
    touches = (needed & lost).any(axis=1)
    for shift in range(1, MARGIN + 1):
        touches |= (needed[:, shift:] & lost[:, :-shift]).any(axis=1)
        touches |= (needed[:, :-shift] & lost[:, shift:]).any(axis=1)
    return touches


def _gaps_reject(gap_curves: Floats, best: Floats, sigmas: float) -> Bools:
    """Tell whether each track's gaps reject its best position, by their own likelihood ratio."""
    at_best, _, _ = interpolation.evaluate_curves(gap_curves, best)
    return gap_curves.max(axis=1) - at_best > sigmas**2 / 2
