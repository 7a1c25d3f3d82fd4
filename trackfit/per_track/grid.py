"""The log-probabilities at one size law and offset, tabulated over the density and shared by all tracks.

The nodes are evenly spaced in the log of the load, ``-log π``, which is proportional to g. A table entry depends on
nothing but its node and its outcome, so a track's numbers do not depend on the tracks beside it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Bools, Floats, Ints
from trackfit.laws import Law
from trackfit.model.tables import log_tables, run_logp
from trackfit.per_track import curves
from trackfit.per_track.curves import BEST, LOWER, MARGIN, TOP, UPPER, WINDOW
from trackfit.per_track.tally import CELLS, STARTS, STAYS, Tally

SPACING = 0.1
IMPOSSIBLE = -1e100  # stands for -inf in a table, where a count of 0 must add 0

_LOWEST = -250  # the first node: a load of 1e-11
_MOST_VISIBLE = 40.0  # the last node has at least this many visible streamers a cell
_SHORTEST_TABLE, _TABLE_ENTRIES = 64, 1 << 20
_DOUBT, _MISFIT = (
    4.0,
    6.0,
)  # standard deviations between what a track's gaps say and what the whole track says


def reach(law: Law, theta: Floats) -> Floats:
    """Return the load at a density of one streamer a cell, for rows of theta."""
    return law._means(theta[..., 1:-1]) + 1 - 2 * theta[..., -1]


def tabulate(law: Law, theta: Floats, loads: Floats, kinds: Ints, lengths: Ints) -> Floats:
    """Return the log-probability of each outcome (rows) at each load (columns). The g in ``theta`` is not used."""
    thetas = np.repeat(theta[None], len(loads), axis=0)
    thetas[:, 0] = loads / reach(law, theta)
    table = np.empty((len(kinds), len(loads)))
    # The last digits of the recursion depend on how far it runs, so that is set by each outcome's own length.
    sizes = np.maximum(2 ** np.ceil(np.log2(lengths)).astype(int), _SHORTEST_TABLE)
    for size in np.unique(sizes).tolist():
        picked, batch = sizes == size, max(_TABLE_ENTRIES // size, 1)
        for first in range(0, len(loads), batch):
            logs = log_tables(law, thetas[first : first + batch], size)
            with np.errstate(invalid="ignore"):
                table[picked, first : first + batch] = run_logp(
                    logs, kinds[picked], lengths[picked]
                ).T
    return np.fmax(table, IMPOSSIBLE)


def _window(log_load: Floats) -> Ints:
    return np.rint(log_load / SPACING).astype(np.int64) - WINDOW // 2


class Solved(NamedTuple):
    """Each track's maximum and interval in log load, NaN if it has none, and its log-likelihood there."""

    best: Floats
    lower: Floats
    upper: Floats
    loglik: Floats
    misfit: Bools


@dataclass(frozen=True, eq=False)
class Grid:
    """A size law and an offset, as ``theta`` in cells."""

    law: Law
    theta: Floats

    @cached_property
    def reach(self) -> float:
        """The load divided by the density in cells."""
        return float(reach(self.law, self.theta))

    @cached_property
    def visible(self) -> float:
        """The share of streamers that darken a cell."""
        return (
            float(self.law._rates(np.append(1 / self.reach, self.theta[1:])[None], 1)[0, 0, 0])
            * self.reach
        )

    @cached_property
    def _nodes(self) -> int:
        needed = math.log(_MOST_VISIBLE * self.reach / self.visible) / SPACING - _LOWEST + MARGIN
        return WINDOW * math.ceil(needed / WINDOW)

    @property
    def span(self) -> tuple[float, float]:
        """The range of the log load."""
        return (_LOWEST + MARGIN) * SPACING, (_LOWEST + self._nodes - MARGIN) * SPACING

    def _arguments(
        self, tally: Tally, first: int, end: int
    ) -> tuple[Floats, Ints, Ints, Ints, Ints]:
        loads = np.array([math.exp(node * SPACING) for node in range(first, end)])
        table = tabulate(self.law, self.theta, loads, *tally.outcomes())
        return table, tally.rows(), tally.counts, tally.codes, tally.offsets

    def at(self, tally: Tally, log_load: Floats) -> Floats:
        """Return each track's log-likelihood at its own log load, with the first two derivatives, as three rows."""
        position = log_load / SPACING
        cells = np.floor(position).astype(np.int64)
        first = int(cells.min()) - MARGIN
        found = curves.evaluate(
            *self._arguments(tally, first, int(cells.max()) + WINDOW),
            cells - first,
            position - cells,
        )
        found[0, found[0] <= IMPOSSIBLE] = -np.inf
        return found / np.array([[1.0], [SPACING], [SPACING**2]])

    def solve(self, tally: Tally, drop: float) -> Solved:
        """Maximize each track's likelihood, and find where its log has fallen by ``drop``.

        The share of blank cells points to a window of nodes, which settles nearly every track. A track whose interval
        does not fit there, or whose gaps point elsewhere, is searched over all nodes.
        """
        cells, blanks = tally.counts[:, CELLS], tally.blanks
        sides = (blanks == 0).astype(float) - (blanks == cells)
        found = self._search(
            tally, _window(np.log(np.log((cells + 1) / (blanks + 0.5)))), WINDOW, sides, drop
        )
        ends = (np.isfinite(found[LOWER]) | (sides < 0)) & (np.isfinite(found[UPPER]) | (sides > 0))
        settled = (
            ends
            & (found[TOP] > IMPOSSIBLE)
            & (cells > 0)
            & ~self._gaps_disagree(tally, found[BEST], _DOUBT)
        )
        misfit, rest = np.zeros(len(cells), bool), np.flatnonzero(~settled)
        if rest.size:
            hard = tally.take(rest)
            again = self._search(hard, np.full(rest.size, _LOWEST), self._nodes, sides[rest], drop)
            again[:TOP, (again[TOP] <= IMPOSSIBLE) | (cells[rest] == 0)] = np.nan
            again[TOP, again[TOP] <= IMPOSSIBLE] = -np.inf
            found[:, rest], misfit[rest] = again, self._gaps_disagree(hard, again[BEST], _MISFIT)
        found[:TOP] *= SPACING
        return Solved(found[BEST], found[LOWER], found[UPPER], found[TOP], misfit)

    def follow(self, tally: Tally, log_load: Floats) -> Floats:
        """Return the maximum within a window around each track's log load, or NaN if the track is impossible."""
        found = self._search(tally, _window(log_load), WINDOW, np.zeros(len(log_load)), 0.5)
        return np.where(found[TOP] > IMPOSSIBLE, found[BEST] * SPACING, np.nan)

    def _search(self, tally: Tally, firsts: Ints, size: int, sides: Floats, drop: float) -> Floats:
        first = int(firsts.min())
        found = curves.solve(
            *self._arguments(tally, first, firsts.max() + size), firsts - first, size, sides, drop
        )
        found[:TOP] += firsts
        return found

    def _gaps_disagree(self, tally: Tally, nodes: Floats, sigmas: float) -> Bools:
        """Tell whether the number of blobs begun, given the blank cells, is this far from what the load implies."""
        stays, starts = tally.counts[:, STAYS], tally.counts[:, STARTS]
        with np.errstate(all="ignore"):
            rate = np.exp(nodes * SPACING) * (self.visible / self.reach)
            share = starts / (starts + stays)
            deviance = stays * rate - starts * np.log(-np.expm1(-rate))
            deviance += starts * np.log(np.maximum(share, 1e-300)) + stays * np.log(
                np.maximum(1 - share, 1e-300)
            )
        return np.isfinite(nodes) & (deviance > sigmas**2 / 2)
