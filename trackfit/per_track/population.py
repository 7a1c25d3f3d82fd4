"""The likelihood of a size law and offset when every track has its own, unknown density.

The population of densities is left free: it is a weight on each of many closely spaced values, and
the weights are maximized out at every point (a nonparametric mixture). So a few sharp species are
fitted as well as a smooth spread. The densities are held as loads, which the data fix almost
whatever the size law is.
"""

import math
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Floats
from trackfit.inference.surface import LikelihoodSurface
from trackfit.model.parameters import one_row
from trackfit.model.terms.term import fisher_information
from trackfit.optimize.surface import Point, Points
from trackfit.per_track.grid import IMPOSSIBLE, DensityGrid, Solved
from trackfit.per_track.tally import Tally
from trackfit.per_track.weights import best_weights, first_weights, relative_likelihoods

_MOST_LOADS = 160  # time and memory grow as the loads times the tracks
_LOADS_AN_ERROR = 5  # at least so many lie within a track's error, unless that makes too many
_LARGEST_ERROR = 1.0  # in log load; a vaguer track does not coarsen the loads around it
_NEAR_A_TRACK = np.linspace(-1, 1, 5)  # in errors from its estimate

# Empty and solid tracks may be species of their own. These are log loads beyond their limits.
_BELOW_EMPTY = np.array([0, 1, 2, 4, 8])
_ABOVE_SOLID = np.array([0, 0.25, 0.5, 0.75, 1])

_SCORE_STEP = 1e-6  # for differences of tables, which are exact but for rounding
_CURVATURE_STEP = 1e-3  # for differences of scores, which carry the error of the fitted weights


def grid_at(surface: LikelihoodSurface, x: Floats) -> DensityGrid:
    """Return the grid of a surface's one sample at the coordinates x."""
    (values,) = surface.sample_values(x[None])
    return DensityGrid(surface.model, one_row(values))


def candidate_log_loads(solved: Solved, grid: DensityGrid) -> Floats:
    """Return the log loads that the population may take: those near any track's estimate."""
    width = solved.upper - solved.lower
    measured = np.isfinite(width)
    error = np.minimum(width[measured] / 2, _LARGEST_ERROR)
    near = solved.best[measured] + error * _NEAR_A_TRACK[:, None]

    # Spacings that are powers of 2 let tracks with different errors share their loads.
    spacing = 2 ** np.floor(np.log2(error / _LOADS_AN_ERROR))
    while True:
        log_loads = np.unique(np.rint(near / spacing) * spacing)
        if len(log_loads) <= _MOST_LOADS:
            break
        spacing = np.maximum(spacing, 2 * spacing.min())

    upper_limits = solved.upper[solved.lower == -np.inf]
    if upper_limits.size:
        log_loads = np.append(log_loads, upper_limits.min() - _BELOW_EMPTY)
    lower_limits = solved.lower[solved.upper == np.inf]
    if lower_limits.size:
        log_loads = np.append(log_loads, lower_limits.max() + _ABOVE_SOLID)
    return np.unique(np.clip(log_loads, *grid.span))


class Population(NamedTuple):
    """The best population at one size law and offset.

    ``loglik`` leaves out the constraints. ``shares`` splits each track (columns) among the loads
    with a nonzero weight (rows).
    """

    loglik: float
    weights: Floats
    shares: Floats
    converged: bool


class PopulationSurface(LikelihoodSurface):
    """The log-likelihood with the population maximized out.

    It has the coordinates and the constraints of the ``pooled`` one.
    """

    def __init__(self, pooled: LikelihoodSurface, tally: Tally, log_loads: Floats) -> None:
        super().__init__(pooled.model, pooled.layout, pooled.terms, pooled.constraints)
        self.loads = np.exp(log_loads)
        self._outcomes = tally.outcomes()
        self._counts = tally.outcome_counts()
        self._start = first_weights(len(log_loads))
        self._start_is_frozen = False

    def population(self, x: Floats) -> Population:
        """Fit the population at the coordinates x, starting from the last one until frozen."""
        likelihoods, tops = relative_likelihoods(self._counts @ self._table(x, self.loads))
        if tops.min() <= IMPOSSIBLE:
            return Population(-math.inf, self._start, np.empty(0), False)

        weights, mixed, converged = best_weights(likelihoods, self._start)
        if not self._start_is_frozen:
            self._start = weights
        loglik = float((tops + np.log(mixed)).sum())
        used = weights > 0
        shares = likelihoods[used] * weights[used, None] / mixed
        return Population(loglik, weights, shares, converged)

    def freeze_start(self, x: Floats) -> Population:
        """Return the population at x, and start every later fit from it.

        From then on no result depends on the calls before it.
        """
        population = self.population(x)
        self._start_is_frozen = True
        return population

    def loglik(self, x: Floats) -> Floats:
        """Return the log-likelihood for rows of coordinates."""
        penalties = [sum(pull.size**2 / 2 for pull in self.pulls(row)) for row in x]
        return np.array([self.population(row).loglik for row in x]) - penalties

    def point(self, x: Floats) -> Point:
        """Return the log-likelihood at x, with its score and information.

        The score is exact at the best weights. The information takes each track's load as known.
        """
        population = self.population(x)
        if population.loglik == -math.inf:
            return Point(x, -math.inf, np.zeros(len(x)), np.eye(len(x)))
        expected_counts = (self._counts.T @ population.shares.T).ravel()
        slopes = self._table_slopes(x, self.loads[population.weights > 0])
        score = slopes @ expected_counts
        information = fisher_information(slopes, expected_counts)
        return self.with_constraints(x, population.loglik, score, information)

    def points(self, x: Floats) -> Points:
        _, loglik, score, information, _, _ = zip(*map(self.point, x), strict=True)
        return Points(x, np.array(loglik), np.array(score), np.array(information))

    def curvature(self, x: Floats) -> Floats | None:
        """Return minus the second derivatives, or None beside an impossible point."""
        steps = np.where(x + _CURVATURE_STEP <= self.high, _CURVATURE_STEP, -_CURVATURE_STEP)
        here = self.point(x)
        moved = [self.point(x + move) for move in np.diag(steps)]
        if any(point.loglik == -math.inf for point in (here, *moved)):
            return None
        matrix = np.empty((len(x), len(x)))
        for i, point in enumerate(moved):
            matrix[i] = (here.score - point.score) / steps[i]
        return (matrix + matrix.T) / 2

    def _table(self, x: Floats, loads: Floats) -> Floats:
        return grid_at(self, x).tabulate(loads, *self._outcomes)

    def _table_slopes(self, x: Floats, loads: Floats) -> Floats:
        """Return the derivatives of the flattened table, in a row for each coordinate."""
        slopes = np.empty((len(x), self._counts.shape[1] * len(loads)))
        for i, move in enumerate(_SCORE_STEP * np.eye(len(x))):
            up = np.minimum(x + move, self.high)
            down = np.maximum(x - move, self.low)
            change = self._table(up, loads) - self._table(down, loads)
            # An outcome that turns impossible within the step must not swamp the others.
            slopes[i] = np.clip(change.ravel(), -1, 1) / (up[i] - down[i])
        return slopes
