"""The likelihood of a size law and offset when every track has its own, unknown density.

The population of densities is a nonparametric mixture (Kiefer and Wolfowitz): a weight ``w_j`` on
each of many closely spaced values. `PopulationSurface` profiles the weights out at every point::

    log L(law, s) = max over w of  Σ_tracks log Σ_j w_j P(track | load_j, law, s)

So a few sharp species are fitted as well as a smooth distribution. The components are loads and not
densities, since the data fix a load almost whatever the size law is.

`best_weights` finds the weights, for `calibrate` and for the test of a calibration.
"""

import math
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Bools, Floats
from trackfit.inference.surface import LikelihoodSurface
from trackfit.model.parameters import one_row
from trackfit.model.terms.single_tracks import IMPOSSIBLE, IndependentRuns
from trackfit.model.terms.term import fisher_information
from trackfit.optimize.surface import Point, Points
from trackfit.per_track.grid import DensityGrid, TrackMaxima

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


def candidate_log_loads(solved: TrackMaxima, grid: DensityGrid) -> Floats:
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


class _Population(NamedTuple):
    """The best population at one size law and offset.

    ``loglik`` leaves out the constraints. ``posterior`` is the probability, for each track
    (columns), of each load with a nonzero weight (rows).
    """

    loglik: float
    weights: Floats
    posterior: Floats
    converged: bool


class PopulationSurface(LikelihoodSurface):
    """The log-likelihood with the population maximized out.

    It has the coordinates and the constraints of the ``pooled`` one.
    """

    def __init__(
        self, pooled: LikelihoodSurface, tracks: IndependentRuns, log_loads: Floats
    ) -> None:
        super().__init__(pooled.model, pooled.layout, pooled.terms, pooled.constraints)
        self.loads = np.exp(log_loads)
        self._tracks = tracks
        self._counts = tracks.outcome_counts
        self._start = first_weights(len(log_loads))
        self._start_is_frozen = False

    def population(self, x: Floats) -> _Population:
        """Fit the population at the coordinates x, starting from the last one until frozen."""
        likelihoods, tops = relative_likelihoods(self._counts @ self._table(x, self.loads))
        if tops.min() <= IMPOSSIBLE:
            return _Population(-math.inf, self._start, np.empty(0), False)

        weights, mixed, converged = best_weights(likelihoods, self._start)
        if not self._start_is_frozen:
            self._start = weights
        loglik = float((tops + np.log(mixed)).sum())
        used = weights > 0
        posterior = likelihoods[used] * weights[used, None] / mixed
        return _Population(loglik, weights, posterior, converged)

    def freeze_start(self, x: Floats) -> _Population:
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
        expected_counts = (self._counts.T @ population.posterior.T).ravel()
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
        grid = grid_at(self, x)
        return self._tracks.table(grid.cell_values(loads / grid.footprint))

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


# The maximum-likelihood weights of a mixture with known components

_FIRST_STRIDE = 8  # a fit starts from every eighth component, since a step costs more with many
_LOWEST_LOG_RATIO = -300  # a likelihood this far below a track's best is as good as 0
_MOST_STEPS = 200  # a guard against a fit that cycles
_NEGLIGIBLE_GAIN = 1e-9  # in log-likelihood; small, since the search differentiates the result
_HARMLESS_GAIN = 1e-4  # if rounding stops the steps with less than this left, no interval suffers

# At the maximum no track's likelihood is below 1 / tracks. One below this fraction of that is
# lifted directly, since Newton's method would only double it at each step.
_STARVED = 0.01
_LIFT = 0.5  # the weight, in tracks, that its best component is then given

_ARMIJO_FRACTION = 0.1  # a step must bring this much of what its slope promises (Armijo)
_SHORTEST_STEP = 1e-9  # as a fraction of the Newton step; below it only rounding is left
_RIDGE = 1e-11  # keeps the curvature positive when neighbouring components are nearly alike


class _MixtureWeights(NamedTuple):
    """The weights, each track's likelihood under them, and whether they are the best ones."""

    weights: Floats
    mixed: Floats
    converged: bool


def first_weights(components: int) -> Floats:
    """Return weights to start from, most of which are 0."""
    weights = np.zeros(components)
    weights[::_FIRST_STRIDE] = 1.0
    return weights


def relative_likelihoods(logliks: Floats) -> tuple[Floats, Floats]:
    """Turn log-likelihoods (tracks, components) into what `best_weights` takes, and their tops."""
    tops = logliks.max(axis=1)
    # In place, since this array is the largest of a calibration.
    likelihoods = np.subtract(logliks.T, tops, order="C")
    np.maximum(likelihoods, _LOWEST_LOG_RATIO, out=likelihoods)
    return np.exp(likelihoods, out=likelihoods), tops


def best_weights(
    likelihoods: Floats, start: Floats, negligible_gain: float = _NEGLIGIBLE_GAIN
) -> _MixtureWeights:
    """Maximize ``Σ log(weights @ likelihoods)`` over weights that sum to 1.

    ``likelihoods`` has a row for each component, in order of density, and a column for each track.
    The largest entry of each column is 1.

    The sum is concave in the weights, and is maximized by Newton steps that keep them non-negative.
    Most come out as exactly zero, so a step works only on the nonzero ones and on the few that
    would help. A Lagrange multiplier, which equals the number of tracks, keeps their sum at 1.
    """
    tracks = likelihoods.shape[1]
    weights = start / start.sum()
    for _ in range(_MOST_STEPS):
        used = weights > 0
        mixed = weights[used] @ likelihoods[used]
        starved = mixed < _STARVED / tracks
        if starved.any():
            weights[np.unique(likelihoods[:, starved].argmax(axis=0))] += _LIFT / tracks
            weights /= weights.sum()
            continue

        slopes = likelihoods @ (1 / mixed) - tracks
        used |= _positive_peaks(slopes)
        ratios = likelihoods[used] / mixed
        step = _newton_step(ratios @ ratios.T, slopes[used], weights[used])
        gain = slopes[used] @ step
        if gain < negligible_gain:
            return _MixtureWeights(weights, mixed, True)

        length = _step_length(step, ratios, gain)
        if length is None:
            return _MixtureWeights(weights, mixed, bool(gain < _HARMLESS_GAIN))
        weights[used] = np.maximum(weights[used] + length * step, 0.0)
        weights /= weights.sum()
    return _MixtureWeights(weights, weights @ likelihoods, False)


def _positive_peaks(slopes: Floats) -> Bools:
    """Tell which components would raise the likelihood, and no less than their neighbours."""
    padded = np.pad(slopes, 1, constant_values=-np.inf)
    return (slopes > 0) & (slopes >= padded[:-2]) & (slopes >= padded[2:])


def _newton_step(curvature: Floats, slopes: Floats, weights: Floats) -> Floats:
    """Return the step to the top of the quadratic model, dropping weights that reach 0 on the way.

    scipy's nnls would do, but importing it takes longer than measuring 100,000 tracks.
    """
    scale = np.sqrt(curvature.diagonal()) + 1e-100
    matrix = curvature / scale / scale[:, None] + _RIDGE * np.eye(len(scale))
    here = weights * scale
    target = matrix @ here + slopes / scale
    kept = np.ones(len(here), bool)
    while True:
        top = np.zeros(len(here))
        top[kept] = np.linalg.solve(matrix[kept][:, kept], target[kept])
        negative = np.flatnonzero(top < 0)
        if not negative.size:
            return top / scale - weights
        fraction_of_way = here[negative] / (here[negative] - top[negative])
        here = np.maximum(here + fraction_of_way.min() * (top - here), 0.0)
        kept[negative[fraction_of_way.argmin()]] = False


def _step_length(step: Floats, ratios: Floats, promised: float) -> float | None:
    """Halve a step until it gains enough. Return the fraction of it that does, or None."""
    tracks = ratios.shape[1]
    relative_change = step @ ratios
    length = 1.0
    while length >= _SHORTEST_STEP:
        change = np.maximum(length * relative_change, -1 + 1e-15)  # a likelihood stays above 0
        gain = np.log1p(change).sum() - tracks * length * step.sum()
        if not gain < _ARMIJO_FRACTION * length * promised:
            return length
        length /= 2
    return None
