"""A beam whose tracks differ in density.

Each track has Poisson streamers of its own density, which follows a gamma law of the mean g and the
relative standard deviation ``g_cv``. Everything is that of Poisson streamers, integrated over the
density. The integrals run over ``u = log(density / g)``, in which the trapezoidal rule converges
very quickly.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from trackfit.base.types import Floats, Ints, Values
from trackfit.data.runs import Runs
from trackfit.data.units import NUMBER
from trackfit.laws import Law
from trackfit.model.arrivals.base import TRY_CLUSTERED, Arrivals, G
from trackfit.model.arrivals.poisson import Poisson
from trackfit.model.parameters import Parameter, Scale, take_rows
from trackfit.model.run_laws import (
    LEADING,
    SPANNING,
    Reach,
    RunLaw,
    RunLaws,
    RunModel,
    with_geometric_tail,
)
from trackfit.model.scanners import Scanner
from trackfit.model.sizes import Sizes
from trackfit.model.streamers import Streamers
from trackfit.model.terms.single_tracks import IMPOSSIBLE, IndependentRuns
from trackfit.model.terms.term import Derivatives
from trackfit.model.terms.tracks import DependentTerm, TrackModelLike, TrackTerm

_WIDEST = 1.5  # the largest g_cv that is searched
_NARROWEST = 1e-8  # stands for 0, and changes nothing beyond rounding

# The integrals reach so many standard deviations, but no lower than e^-14 times g.
_REACH = 8.5
_LOWEST = -14.0
# A step of the trapezoidal rule is at most so many standard deviations of the integrand.
_STEP_IN_SIGMAS = 0.6
# Run laws are computed at most this far apart in u, and interpolated between for whole tracks.
_WIDEST_STEP = 0.25
_SPLINE_DEGREE = 5
_SCORE_STEP = 1e-6  # in log g


def _coordinate(cv: Any) -> Any:
    return np.log1p(np.square(cv))


def _value(x: Any) -> Any:
    return np.sqrt(np.expm1(x))


def _slope(x: Any) -> Any:
    return np.exp(x) / (2 * _value(np.maximum(x, _NARROWEST)))


# Near 0 the likelihood is linear in the variance, so that is the coordinate.
_VARIANCE = Scale(_coordinate, _value, _slope)
_G_CV = Parameter(
    "g_cv", NUMBER, 0.0, _WIDEST, _VARIANCE, regular_at_zero=True, label="scatter between tracks"
)


@dataclass(frozen=True)
class Mixed(Arrivals):
    """Tracks whose densities have the mean g and the relative standard deviation ``g_cv``."""

    name = "mixed"
    parameters = (G, _G_CV)
    track_scatter = "g_cv"
    phrase = "a mixed beam"
    finding = "The tracks differ in density ({g_cv}), and g is their mean."
    assumption = (
        "The arrivals are taken as mixed: the tracks' densities follow a gamma law, of the mean g."
    )
    unequal_densities = (
        "the tracks' densities do not scatter as the fitted gamma law does (measure each with "
        "ionization, or split the sample)"
    )
    dependent_runs = (
        "successive runs depend on each other more than the tracks' densities explain "
        f"({{correlation}}): streamers may cluster, so try {TRY_CLUSTERED}"
    )

    def run_laws(self, sizes: Sizes, scanner: Scanner, values: Values, reach: Reach) -> RunLaws:
        """A dense track contains more runs than a sparse one, and weighs that much more."""
        u = _nodes(values, _coarse_count(values))
        laws = Poisson().run_laws(sizes, scanner, _at_nodes(values, u), reach)
        of_tracks = _log_weights(values, u)
        log_rates = (laws.log_blank - np.log(laws.gap_mean())).reshape(u.shape)
        of_runs = _normalized(of_tracks + log_rates)
        lengths = np.arange(max(reach.gap + 2, laws.gap.tables.shape[2]))
        gaps = np.array([laws.gap.read(table, lengths) for table in laws.gap.tables])
        return RunLaws(
            blob=RunLaw(_mixture(laws.blob.tables, of_runs, of_tracks), np.full(len(u), np.nan)),
            gap=with_geometric_tail(_mixture(gaps, of_runs, of_tracks)),
            log_blank=_log_sum(of_tracks + laws.log_blank.reshape(u.shape), axis=1),
        )

    def track_term(self, model: TrackModelLike, runs: Runs) -> TrackTerm:
        return MixedTerm(model, runs)

    def of_one_track(self) -> Arrivals:
        return Poisson()

    def starting_values(self, g: float, size: float) -> list[dict[str, float]]:
        return [{"g": g, "g_cv": cv} for cv in (0.1, 0.4)]

    def streamers(
        self, law: Law, values: Values, cells: int, rng: np.random.Generator
    ) -> Iterator[tuple[Streamers, int]]:
        variance = _cv(values) ** 2
        densities = values["g"] * rng.gamma(1 / variance, variance)
        return Poisson().streamers(law, {"g": densities}, cells, rng)


def _cv(values: Values) -> Floats:
    return np.maximum(values["g_cv"], _NARROWEST)


def _range(values: Values) -> tuple[Floats, Floats]:
    """Return about where the density of u has fallen as far as a Gaussian's at the _REACH."""
    width = _REACH * _cv(values)
    return np.maximum(-width - width**2 / 4, _LOWEST), np.log1p(width + width**2 / 2)


def _count(values: Values, step: Floats) -> int:
    low, high = _range(values)
    return math.ceil(((high - low) / step).max()) + 1


def _coarse_count(values: Values) -> int:
    return _count(values, np.minimum(_STEP_IN_SIGMAS * _cv(values), _WIDEST_STEP))


def _nodes(values: Values, count: int) -> Floats:
    """Return evenly spaced u, as (rows, count)."""
    return np.linspace(*_range(values), count, axis=1)


def _at_nodes(values: Values, u: Floats) -> Values:
    """Return a row of values for each row and node."""
    repeated = take_rows(values, np.arange(len(u)).repeat(u.shape[1]))
    return {**repeated, "g": np.minimum(repeated["g"] * np.exp(u.ravel()), G.high)}


def _log_weights(values: Values, u: Floats) -> Floats:
    """Return the log-weight of each node. The density of u is ``exp((u - e^u) / cv²)``."""
    return _normalized((u - np.expm1(u)) / _cv(values)[:, None] ** 2)


def _log_sum(logs: Floats, axis: int) -> Floats:
    largest = np.maximum(logs.max(axis=axis, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(logs - largest).sum(axis=axis)) + largest.squeeze(axis)


def _normalized(logs: Floats) -> Floats:
    return logs - _log_sum(logs, axis=1)[:, None]


def _mixture(tables: Floats, of_runs: Floats, of_tracks: Floats) -> Floats:
    """Average run laws over the nodes. Those of a track's opening are weighted by the tracks."""
    weights = np.array([of_runs] * len(tables))
    weights[[LEADING, SPANNING]] = of_tracks
    return _log_sum(tables.reshape(*weights.shape, -1) + weights[..., None], axis=2)


@lru_cache(maxsize=16)
def _interpolation(coarse: int, fine: int) -> Floats:
    """Return the matrix that takes values at evenly spaced nodes to more nodes in their range."""
    from scipy.interpolate import make_interp_spline

    spline = make_interp_spline(np.linspace(0, 1, coarse), np.eye(coarse), _SPLINE_DEGREE)
    return spline(np.linspace(0, 1, fine)).T


class MixedTerm(DependentTerm):
    """Whole tracks of a mixed beam. An outcome is a track, whose stretches share a density."""

    def _count_outcomes(self) -> None:
        self.counts = np.ones(self.runs.track_count)
        self.totals = np.zeros(self.runs.track_count)
        self._single_tracks = IndependentRuns.of(self._poisson, self.runs, in_isolation=False)
        self._cells = self._single_tracks.counts.cells
        self._most_runs = int(np.diff(self.runs.offsets).max())

    @property
    def _poisson(self) -> TrackModelLike:
        return self.model.of_one_track

    def under(self, model: RunModel) -> Self:
        other = super().under(model)
        other._single_tracks = self._single_tracks.under(other._poisson)
        return other

    def _one_density(self) -> TrackTerm:
        """Return the same tracks under Poisson streamers."""
        if "_pooled" not in vars(self):
            self._pooled = TrackTerm(self._poisson, self.runs)
        return self._pooled.under(self._poisson)

    def logp(self, values: Values) -> Floats:
        """Integrate each track's likelihood over the beam's densities."""
        # A track of n runs pins log g to no better than about 1/√n.
        sigma = 1 / np.sqrt(self._most_runs + _cv(values) ** -2)
        coarse = _coarse_count(values)
        fine = max(_count(values, _STEP_IN_SIGMAS * sigma), coarse)
        curves = self._single_tracks.curves(_at_nodes(values, _nodes(values, coarse))).whole
        curves = curves.reshape(len(curves), len(sigma), coarse)
        weights = _log_weights(values, _nodes(values, fine))
        logp = np.empty((len(sigma), len(curves)))
        for row in range(len(sigma)):
            logp[row] = _log_sum(curves[:, row] @ _interpolation(coarse, fine) + weights[row], 1)
        return np.where(curves.min(axis=2).T > IMPOSSIBLE, logp, -np.inf)

    def per_track(self, of_outcomes: Floats) -> Floats:
        return of_outcomes

    def occurrences(self) -> tuple[Ints, Ints]:
        return np.arange(self.track_count), np.arange(self.track_count)

    def derivatives(self, probes: Values, steps: Floats) -> Derivatives:
        loglik, score, information = super().derivatives(probes, steps)
        rows_by_point = np.arange(len(probes["g"])).reshape(len(steps), -1)
        for point, rows in enumerate(rows_by_point):
            information[point] = self._information(take_rows(probes, rows), steps[point])
        return loglik, score, information

    def _information(self, probes: Values, steps: Floats) -> Floats:
        """A few tracks are too few to estimate the information from, so it is approximated.

        Under one density, a track has the information I on log g. The scatter between the tracks
        shrinks that to ``I / (1 + g_cv² I)``, and half its square is the information on g_cv².
        """
        denser = take_rows(probes, np.append(np.arange(len(steps) + 1), 0))
        denser["g"][-1] *= 1 + _SCORE_STEP
        all_steps = np.append(steps, _SCORE_STEP)
        _, _, (pooled,) = self._one_density().derivatives(denser, all_steps[None])
        on_log_g = max(pooled[-1, -1], 1e-300)
        variance = probes["g_cv"] ** 2
        of_tracks = on_log_g * self._cells / self._cells.sum()
        shrunk = of_tracks / (1 + variance[0] * of_tracks)
        coupling = pooled[:-1, -1] / on_log_g
        variance_slopes = (variance[1:] - variance[0]) / steps
        return (
            pooled[:-1, :-1]
            - (on_log_g - shrunk.sum()) * np.outer(coupling, coupling)
            + shrunk @ shrunk / 2 * np.outer(variance_slopes, variance_slopes)
        )
