"""The likelihood of a size law and offset when every track has its own density, drawn from an unknown population.

The population is left free: it is a weight on each of many closely spaced densities, and the weights are maximized
out at every point (the nonparametric mixture of Kiefer and Wolfowitz). So a few sharp species are fitted as well as a
smooth spread. The densities are held as loads, ``-log π``, which the data fix almost whatever the size law is.
"""

import math
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Floats
from trackfit.inference.surface import Point, Surface
from trackfit.per_track.grid import IMPOSSIBLE, Grid, Solved, tabulate
from trackfit.per_track.tally import CELLS, Tally
from trackfit.per_track.weights import best_weights

_MOST_LOADS = 160
_STEP = 1e-6


def support(solved: Solved, grid: Grid) -> Floats:
    """Return the log loads that the population may take: those near any track's estimate, finer than its error."""
    measured = np.isfinite(solved.upper - solved.lower)
    best, error = solved.best[measured], np.minimum(solved.upper - solved.lower, 2.0)[measured] / 2
    near = best + error * np.linspace(-1, 1, 5)[:, None]
    spacing = 2 ** np.floor(np.log2(error / 5))
    while len(nodes := np.unique(np.rint(near / spacing) * spacing)) > _MOST_LOADS:
        spacing = np.maximum(spacing, 2 * spacing.min())
    # Empty and solid tracks may be a species of their own.
    low, high = solved.upper[solved.lower == -np.inf], solved.lower[solved.upper == np.inf]
    ends = [
        *(low.min() - np.array([0, 1, 2, 4, 8]) if low.size else ()),
        *(high.max() + np.arange(5) / 4 if high.size else ()),
    ]
    return np.unique(np.clip(np.append(nodes, ends), *grid.span))


class Mixed(NamedTuple):
    """The best population at one size law. ``shares`` (nonzero weights, tracks) splits each track among its loads."""

    loglik: float
    weights: Floats
    shares: Floats
    converged: bool


class Population(Surface):
    """The log-likelihood with the population maximized out. ``pooled`` gives the coordinates and the constraints."""

    def __init__(self, pooled: Surface, tally: Tally, log_loads: Floats) -> None:
        from scipy.sparse import csr_array, hstack

        super().__init__(pooled.law, pooled.layout, pooled.terms, pooled.constraints)
        self.loads, self.outcomes = np.exp(log_loads), tally.outcomes()
        shape = len(tally.counts), len(tally.seen)
        columns = np.searchsorted(tally.seen, tally.codes)
        blobs = csr_array(
            (np.ones(len(columns)), columns, tally.offsets), shape, copy=True
        )  # it is changed in place
        blobs.sum_duplicates()
        self.counts = hstack(
            [csr_array(tally.counts[:, :CELLS].astype(float)), blobs], format="csr"
        )
        self._start, self._climbing = (np.arange(len(log_loads)) % 8 == 0).astype(float), True

    def rest(self, x: Floats) -> bool:
        """Start every later fit of the population from that at x, so that no result depends on the calls before it.

        Return whether that population has converged.
        """
        mixed = self.mixed(x)
        self._climbing = False
        return mixed.converged

    def _table(self, x: Floats, loads: Floats) -> Floats:
        return tabulate(self.law, self.thetas(x[None])[0][0], loads, *self.outcomes)

    def mixed(self, x: Floats) -> Mixed:
        """Fit the population at the coordinates x."""
        logs = self.counts @ self._table(x, self.loads)
        tops = logs.max(axis=1)
        if tops.min() <= IMPOSSIBLE:
            return Mixed(-math.inf, self._start, np.empty(0), False)
        likelihoods = np.subtract(logs.T, tops, order="C")
        np.exp(np.maximum(likelihoods, -300, out=likelihoods), out=likelihoods)
        weights, mixed, converged = best_weights(likelihoods, self._start)
        self._start, used = weights if self._climbing else self._start, weights > 0
        loglik = float((tops + np.log(mixed)).sum()) - sum(
            pull**2 / 2 for _, pull, _ in self._pulls(x)
        )
        return Mixed(loglik, weights, likelihoods[used] * weights[used, None] / mixed, converged)

    def values(self, x: Floats) -> Floats:
        return np.array([self.mixed(row).loglik for row in x])

    def point(self, x: Floats) -> Point:
        """The score is exact at the best weights. The information takes each track's load as known."""
        size, mixed = len(x), self.mixed(x)
        if mixed.loglik == -math.inf:
            return Point(x, -math.inf, np.zeros(size), np.eye(size))
        loads, expected = self.loads[mixed.weights > 0], (self.counts.T @ mixed.shares.T).ravel()
        slopes = np.empty((size, expected.size))
        for i, move in enumerate(_STEP * np.eye(size)):
            up, down = np.minimum(x + move, self.high), np.maximum(x - move, self.low)
            change = self._table(up, loads) - self._table(down, loads)
            slopes[i] = np.clip(change.ravel(), -1, 1) / (up[i] - down[i])
        score, info = slopes @ expected, slopes * expected @ slopes.T
        for i, pull, slope in self._pulls(x):
            score[i] -= pull * slope
            info[i, i] += slope**2
        return Point(x, mixed.loglik, score, info)

    def curvature(self, x: Floats) -> Floats | None:
        moves = np.diag(np.where(x + 1e-3 <= self.high, 1e-3, -1e-3))
        here, *others = (self.point(x + move) for move in (0.0, *moves))
        if any(point.loglik == -math.inf for point in (here, *others)):
            return None
        matrix = (
            np.array([here.score - other.score for other in others]).reshape(moves.shape)
            / moves.diagonal()[:, None]
        )
        return (matrix + matrix.T) / 2
