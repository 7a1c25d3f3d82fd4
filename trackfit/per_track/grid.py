"""The log-probabilities under one calibration, tabulated over the density for all tracks at once.

The nodes are evenly spaced in the log of the load, which is proportional to g: node n lies at
``n * SPACING``. An entry of the table depends on nothing but its node and its outcome, so a track's
numbers do not depend on the tracks beside it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Bools, Floats, Ints, Values
from trackfit.data.bins import MAX_RUN, too_long
from trackfit.data.runs import BLOB, CUT_LEFT, UNREADABLE, Runs
from trackfit.model.model import Model
from trackfit.per_track import interpolation
from trackfit.per_track.interpolation import MARGIN, WINDOW
from trackfit.per_track.tally import FIRST_LISTED, Tally

SPACING = 0.1  # neighbouring nodes differ by about 10% in density
IMPOSSIBLE = -1e100  # stands for -inf in a table, where a count of 0 must add 0
ONE_SIGMA_DROP = 0.5  # the fall of the log-likelihood at one standard deviation

LOWEST_NODE = -250  # a load of 1e-11, below the limit from any empty track
MOST_VISIBLE = 40.0  # visible streamers a cell at the last node, where no gap can go on
SHORTEST_RECURSION = 64  # cells; most blobs are shorter, and so share one recursion
_ENTRIES_AT_A_TIME = 1 << 20  # loads times cells in one recursion, to bound the memory
_RARELY_LOST = 1e-3  # losing so few gaps of a length biases the gaps' density by still less

# How far a track's load may lie from what its share of blank cells points to. Lost gaps lower it.
_NODES_BELOW = 14
_NODES_ABOVE = 9

# Standard deviations between the density that a track's gaps give and that of the whole track.
SIGMAS_TO_SEARCH_AGAIN = 4.0  # from here a higher maximum is looked for at every node
SIGMAS_OF_MISFIT = 6.0  # from here the track is reported; chance would not do it in a million


class Solved(NamedTuple):
    """Each track's maximum and interval in log load, NaN if it has none.

    ``loglik`` is the log-likelihood at the maximum, or NaN if that cannot be computed. ``misfit``
    says that the gaps contradict it.
    """

    best: Floats
    lower: Floats
    upper: Floats
    loglik: Floats
    misfit: Bools


class Derivatives(NamedTuple):
    """Each track's log-likelihood, with its first and second derivatives by the log load."""

    loglik: Floats
    slope: Floats
    curvature: Floats


class Curves(NamedTuple):
    """Log-likelihoods as (tracks, nodes): of all runs, and of gaps, each given the runs before."""

    whole: Floats
    gaps: Floats


@dataclass(frozen=True, eq=False)
class DensityGrid:
    """The likelihood of tracks over their density, with the model's other parameters held.

    Their ``values`` are in the unit of the cell length ``h``. Any g among them is ignored. The
    streamers are Poisson; `ClusteredGrid` is for clusters.
    """

    model: Model
    values: Mapping[str, float]
    h: float = 1.0

    def cell_values(self, densities: Floats) -> Values:
        """Return the model's values in cells, in a row for each of these densities a cell."""
        held = self.model.in_cells({**self.values, "g": 1.0}, self.h)
        rows = {name: np.full(len(densities), value) for name, value in held.items()}
        return {**rows, "g": densities}

    @cached_property
    def footprint(self) -> float:
        """The mean number of cells that a streamer darkens. The load is this times g a cell."""
        return float(self.model.cells_darkened(self.cell_values(np.ones(1)))[0])

    @cached_property
    def visible_share(self) -> float:
        """The share of streamers that darken a cell, at a load of 1."""
        values = self.cell_values(np.array([1 / self.footprint]))
        return float(self.model.visible_share(values)[0])

    @cached_property
    def distorted_cells(self) -> int:
        """The longest gap that is closed or may be lost. Past so many cells gaps are geometric."""
        lost = self.model.scanner.gap_loss(self.cell_values(np.ones(1))).lost[0]
        lengths = np.flatnonzero(lost > _RARELY_LOST) + 1
        return max(self.model.close, int(lengths.max(initial=0)))

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest log load that the grid can interpolate."""
        end_node = LOWEST_NODE + self.node_count
        return (LOWEST_NODE + MARGIN) * SPACING, (end_node - MARGIN) * SPACING

    @cached_property
    def node_count(self) -> int:
        """The number of nodes, from ``LOWEST_NODE``."""
        highest_load = MOST_VISIBLE * self.footprint / self.visible_share
        needed = math.log(highest_load) / SPACING - LOWEST_NODE + MARGIN
        return WINDOW * math.ceil(needed / WINDOW)

    def density(self, log_load: Floats) -> Floats:
        """Return the density, per unit of h, that gives this log load."""
        return np.exp(log_load) / (self.footprint * self.h)

    def log_load(self, density: Floats) -> Floats:
        """Return the log load at a density per unit of h."""
        return np.log(density * self.h * self.footprint)

    def tally(self, runs: Runs) -> Tally:
        """Close the gaps that the model closes, and count the outcomes that it needs."""
        if self.model.renews_at_blank_cells:
            return Tally.of(runs)
        runs = runs.closed(self.model.close)
        longest = int(runs.lengths.max(initial=0, where=runs.states != UNREADABLE))
        if longest > MAX_RUN:
            raise too_long(f"with close={self.model.close}", longest)
        return Tally.of(runs, list_gaps=True, skipped=self.distorted_cells)

    def tabulate(self, loads: Floats, kinds: Ints, lengths: Ints) -> Floats:
        """Return the log-probability of a tally's outcomes (rows) at each load (columns)."""
        densities = loads / self.footprint
        table = np.empty((len(kinds), len(loads)))
        # The last digits of the recursion depend on how far it runs. So each blob's own length
        # sets that, and not the longest blob beside it. A gap needs no recursion.
        blob_lengths = np.where(kinds & BLOB, lengths, 1)
        depths = np.maximum(2 ** np.ceil(np.log2(blob_lengths)).astype(int), SHORTEST_RECURSION)
        for depth in np.unique(depths).tolist():
            rows = depths == depth
            batch = max(_ENTRIES_AT_A_TIME // depth, 1)
            for first in range(0, len(loads), batch):
                columns = slice(first, first + batch)
                laws = self.model.run_laws(self.cell_values(densities[columns]), depth)
                table[rows, columns] = laws.logp(kinds[rows], lengths[rows]).T
        if not self.model.renews_at_blank_cells:
            table[:FIRST_LISTED] = 0.0  # the gaps are among the listed runs
        return np.fmax(table, IMPOSSIBLE)

    def evaluate(self, tally: Tally, log_load: Floats) -> Derivatives:
        """Return each track's log-likelihood at its own log load."""
        position = log_load / SPACING
        nodes = np.floor(position).astype(np.int64)
        first_node = int(nodes.min()) - MARGIN
        table = self._table(tally, first_node, int(nodes.max()) + WINDOW)
        loglik, slope, curvature = interpolation.evaluate(
            table, tally.outcome_of_code(), tally, nodes - first_node, position - nodes
        )
        loglik[loglik <= IMPOSSIBLE] = -np.inf
        return Derivatives(loglik, slope / SPACING, curvature / SPACING**2)

    def solve(self, tally: Tally, drop: float = ONE_SIGMA_DROP) -> Solved:
        """Maximize each track's likelihood, and find where its log has fallen by ``drop``.

        The share of blank cells points to a window of nodes, which settles nearly every track. A
        track whose interval does not fit there, or whose gaps point elsewhere, is searched again.
        """
        sides = certain_sides(tally)
        solved = self._search(tally, window_around(rough_log_load(tally)), WINDOW, sides, drop)
        settled = (
            (np.isfinite(solved.lower) | (sides < 0))
            & (np.isfinite(solved.upper) | (sides > 0))
            & (solved.loglik > IMPOSSIBLE)
            & (tally.cells > 0)
            & ~self._gaps_disagree(tally, solved.best, SIGMAS_TO_SEARCH_AGAIN)
        )
        unsettled = np.flatnonzero(~settled)
        if unsettled.size:
            again = self._search_all_nodes(tally.take(unsettled), drop)
            for column, corrected in zip(solved, again, strict=True):
                column[unsettled] = corrected
        return solved

    def maximum_near(self, tally: Tally, log_load: Floats) -> Floats:
        """Return each track's best log load near the one given, or NaN if it is impossible."""
        no_sides = np.zeros(len(log_load))
        solved = self._search(tally, window_around(log_load), WINDOW, no_sides, ONE_SIGMA_DROP)
        return np.where(solved.loglik > IMPOSSIBLE, solved.best, np.nan)

    def nodes_around(self, tally: Tally) -> tuple[int, int]:
        """Return the first node and the end of a range that holds the load of every track."""
        rough = rough_log_load(tally)[tally.cells > 0] / SPACING
        end_node = min(math.ceil(rough.max()) + _NODES_ABOVE, LOWEST_NODE + self.node_count)
        first_node = min(math.floor(rough.min()), end_node) - _NODES_BELOW
        return first_node, end_node

    def curves(self, tally: Tally, first_node: int, end_node: int) -> Curves:
        """Return each track's log-likelihood at these nodes, and that of its `_counted_gaps`."""
        table = self._table(tally, first_node, end_node)
        of_gaps = np.where(self._counted_gaps(*tally.outcomes())[:, None], table, 0.0)
        counts = tally.outcome_counts()
        return Curves(counts @ table, counts @ of_gaps)

    def _counted_gaps(self, kinds: Ints, lengths: Ints) -> Bools:
        """Mark the gaps that have a law of their own, whose chances add up to 1.

        One that opens a stretch shares its chances with the blobs that could have. So does one
        that escapes closing only because the stretch ends.
        """
        return (kinds & (BLOB | CUT_LEFT) == 0) & (lengths > self.model.close)

    def _table(self, tally: Tally, first_node: int, end_node: int) -> Floats:
        # np.exp may round differently by the place in an array, which would tie tracks together.
        loads = np.array([math.exp(node * SPACING) for node in range(first_node, end_node)])
        return self.tabulate(loads, *tally.outcomes())

    def _search(
        self, tally: Tally, first_nodes: Ints, node_count: int, sides: Floats, drop: float
    ) -> Solved:
        """Search each track over so many nodes from its own first one. None is called a misfit."""
        lowest = int(first_nodes.min())
        table = self._table(tally, lowest, int(first_nodes.max()) + node_count)
        best, lower, upper, loglik = interpolation.solve(
            table, tally.outcome_of_code(), tally, first_nodes - lowest, node_count, sides, drop
        )
        for position in (best, lower, upper):
            position += first_nodes
            position *= SPACING
        return Solved(best, lower, upper, loglik, misfit=np.zeros(len(best), bool))

    def _search_all_nodes(self, tally: Tally, drop: float) -> Solved:
        first_nodes = np.full(len(tally.cells), LOWEST_NODE)
        solved = self._search(tally, first_nodes, self.node_count, certain_sides(tally), drop)
        impossible = solved.loglik <= IMPOSSIBLE
        solved.loglik[impossible] = -np.inf
        for position in (solved.best, solved.lower, solved.upper):
            position[impossible | (tally.cells == 0)] = np.nan
        return solved._replace(misfit=self._gaps_disagree(tally, solved.best, SIGMAS_OF_MISFIT))

    def _gaps_disagree(self, tally: Tally, log_load: Floats, sigmas: float) -> Bools:
        """Tell whether each track's gaps reject this load, by a binomial likelihood ratio.

        The stays and starts are those past the ``distorted_cells`` of each gap.
        """
        stays = tally.stays
        starts = tally.starts
        with np.errstate(all="ignore"):
            rate = np.exp(log_load) * (self.visible_share / self.footprint)
            at_load = starts * np.log(-np.expm1(-rate)) - stays * rate
            share = starts / (starts + stays)
            at_best = starts * _finite_log(share) + stays * _finite_log(1 - share)
            return np.isfinite(log_load) & (at_best - at_load > sigmas**2 / 2)


def rough_log_load(tally: Tally) -> Floats:
    """Return the log load that the share of blank cells points to. It is finite for every track."""
    return np.log(np.log((tally.cells + 1) / (tally.blanks + 0.5)))


def window_around(log_load: Floats) -> Ints:
    """Return the first node of the window that is centred on each log load."""
    return np.rint(log_load / SPACING).astype(np.int64) - WINDOW // 2


def certain_sides(tally: Tally) -> Floats:
    """Return -1 for an empty track, 1 for a solid one, and 0 for any other."""
    solid = tally.blanks == 0
    empty = tally.blanks == tally.cells
    return solid.astype(float) - empty


def _finite_log(chance: Floats) -> Floats:
    """Return a log that a count of 0 turns into 0, and not into NaN."""
    return np.log(np.maximum(chance, 1e-300))
