"""The Markov chains: independent ensembles of emcee walkers, run in ever longer rounds.

`Sampler` goes on until the ensembles agree and have enough draws. Most steps are independence
proposals, drawn from a Student law that resembles the posterior. The others are local steps of
differential evolution, which can follow a posterior of another shape.

`Target` is the posterior density, in coordinates that straighten the ridge between s and the size.
Let x be the log of each value in cells, or log(1 + value) for one that may be 0. The fit may search
such a parameter on a scale of its own, but there a smooth prior would be a spike at 0. The walkers
move in z, which is x except where s is free. Then a size stands as the mean number of cells that a
streamer darkens, ``size + 1 - 2s``, and its cv as the standard deviation over that number. The data
fix both of those whatever s is.

Convergence is judged by the rank-normalized split R-hat and the bulk effective sample size of
Vehtari, Gelman, Simpson, Carpenter and Bürkner, Bayesian Analysis 16 (2021) 667. arviz has them
too, and the tests compare with it, but importing it takes longer than sampling does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers, run_tasks
from trackfit.base.progress import meter
from trackfit.base.types import Floats
from trackfit.data.units import LENGTH
from trackfit.inference.bayes.priors import Prior
from trackfit.inference.layout import Layout
from trackfit.inference.problem import Problem
from trackfit.inference.surface import LikelihoodSurface
from trackfit.optimize.surface import Point, clipped, rough_covariance

# The posterior density

_SLOPE_STEP = 1e-6  # in x, for the derivatives of z

# Where the data say nothing, a first Gaussian is kept to a part of the coordinate's range, and
# to about a factor of two in the value.
_WIDTHS_IN_RANGE = 3
_WIDEST = 0.7


class Target:
    """The log-posterior as a function of rows of z. ``priors`` has one for each free parameter."""

    def __init__(self, problem: Problem, priors: Sequence[Prior]) -> None:
        self.surface = _in_logarithms(problem)
        self.priors = priors
        self._searched = problem.layout
        self._ridges = _find_ridges(self.surface)

    def __call__(self, z: Floats) -> Floats:
        x, log_jacobian = self._to_x(z)
        inside = ((x >= self.surface.low) & (x <= self.surface.high)).all(axis=1)
        logp = np.full(len(z), -np.inf)
        if inside.any():
            x = x[inside]
            logp[inside] = self.surface.loglik(x) + self._log_prior(x) + log_jacobian[inside]
        return np.where(logp < np.inf, logp, -np.inf)  # emcee raises on NaN

    def values(self, z: Floats) -> Floats:
        """Return the values of the free parameters for rows of z."""
        x, _ = self._to_x(z)
        return self.surface.layout.free_values(x)

    def gaussian(self, maximum: Point) -> tuple[Floats, Floats]:
        """Return the centre and covariance in z of a rough Gaussian around the fit's maximum."""
        maximum = self._in_own_coordinates(maximum)
        centre = self._from_x(maximum.x[np.newaxis])[0]
        shifted = self._from_x(maximum.x - _SLOPE_STEP * np.eye(len(maximum.x)))
        slopes = (centre - shifted).T / _SLOPE_STEP
        widths = np.minimum((self.surface.high - self.surface.low) / _WIDTHS_IN_RANGE, _WIDEST)
        covariance_in_x = rough_covariance(maximum.information + np.diag(widths**-2))
        return centre, slopes @ covariance_in_x @ slopes.T

    def _in_own_coordinates(self, point: Point) -> Point:
        """Turn a point of the fit's search into one of ``surface``."""
        layout = self.surface.layout
        if layout.free == self._searched.free:
            return point
        x = layout.coordinates(self._searched.values(point.x))
        return self.surface.point(clipped(self.surface, x))

    def _log_prior(self, x: Floats) -> Floats:
        columns = self.surface.layout.free_values(x).T
        total = np.zeros(len(x))
        for prior, column in zip(self.priors, columns, strict=True):
            total += prior.logpdf(column)
        return total

    def _from_x(self, x: Floats) -> Floats:
        """Return z for rows of x."""
        z = x.copy()
        for size, s, cv in self._ridges:
            extra_cells = np.maximum(1 - 2 * np.expm1(x[:, s]), 0)
            z[:, size] = np.log(np.exp(x[:, size]) + extra_cells)
            if cv is not None:
                size_over_cells = np.exp(x[:, size] - z[:, size])
                z[:, cv] = np.log1p(np.expm1(x[:, cv]) * size_over_cells)
        return z

    def _to_x(self, z: Floats) -> tuple[Floats, Floats]:
        """Return x, which is NaN where there is none, and ``log |d values / dz|``."""
        x = z.copy()
        log_jacobian = z.sum(axis=1)  # each z is the log of a quantity, or of 1 + a quantity
        with np.errstate(all="ignore"):
            for size, s, cv in self._ridges:
                x[:, size] = np.log(np.exp(z[:, size]) - 1 + 2 * np.expm1(z[:, s]))
                if cv is not None:
                    log_cells_over_size = z[:, size] - x[:, size]
                    x[:, cv] = np.log1p(np.expm1(z[:, cv]) * np.exp(log_cells_over_size))
                    log_jacobian += log_cells_over_size
        return x, log_jacobian


class _Ridge(NamedTuple):
    """The columns of a free size, of the free s that it trades with, and of its cv if free."""

    size: int
    s: int
    cv: int | None


def _find_ridges(surface: LikelihoodSurface) -> list[_Ridge]:
    """Return a ridge for each free size whose s is free. No column is in two as a size or a cv."""
    index = surface.layout.index
    ridges: dict[int, _Ridge] = {}
    for sample in surface.layout.samples:
        columns = {name: index.get(member.name) for name, member in sample.members.items()}
        s = columns["s"]
        for size_name, cv_name in _cv_of_each_size(surface).items():
            size = columns[size_name]
            if s is None or size is None or size in ridges:
                continue
            cv = None if cv_name is None else columns[cv_name]
            if any(cv == ridge.cv for ridge in ridges.values()):
                cv = None  # samples share it, and it goes with the first one's size
            ridges[size] = _Ridge(size, s, cv)
    return list(ridges.values())


def _cv_of_each_size(surface: LikelihoodSurface) -> dict[str, str | None]:
    """Name each size of the law and its cv, which is the next parameter if it has one."""
    parameters = surface.model.sizes.parameters
    cvs: dict[str, str | None] = {p.name: None for p in parameters if p.dimension == LENGTH}
    for parameter, following in pairwise(parameters):
        if parameter.name in cvs and following.flat_at_zero:
            cvs[parameter.name] = following.name
    return cvs


def _in_logarithms(problem: Problem) -> LikelihoodSurface:
    """Return the problem's likelihood, with no parameter on a scale of its own."""
    searched = problem.layout
    layout = Layout(
        problem.model,
        problem.steps,
        problem.unit,
        shared=searched.shared,
        separate=searched.separate,
        fixed=searched.fixed,
        constrained=problem.model.parameters,  # a prior is a constraint too
    )
    surface = problem.surface
    return LikelihoodSurface(problem.model, layout, surface.terms, surface.constraints)


# One ensemble: its start, and one round

_FREEDOM = 6  # of the Student law, whose tails must outweigh the posterior's
_LOCAL_STEP_SCATTER = 0.1  # the relative scatter of a local step's length

# Added to the variances, so that a singular covariance still has a Cholesky factor.
_RELATIVE_JITTER = 1e-10
_ABSOLUTE_JITTER = 1e-24

_START_WIDTH = 1.2  # of the proposal's: R-hat needs chains that start wider than the posterior
_USUAL_ATTEMPTS = 4  # at that width, before others are tried
_ATTEMPTS = 40  # by then the widths have spanned 1/500 to 360 times the proposal's


@dataclass(frozen=True)
class Proposal:
    """A multivariate Student law, to which walkers jump regardless of where they are."""

    centre: Floats
    cholesky: Floats  # of the scale matrix

    @classmethod
    def around(cls, centre: Floats, covariance: Floats) -> "Proposal":
        """Return the Student law with the centre and the scale of a Gaussian."""
        jitter = np.diag(_RELATIVE_JITTER * covariance.diagonal() + _ABSOLUTE_JITTER)
        return cls(centre, np.linalg.cholesky(covariance + jitter))

    def draw(self, count: int, rng: np.random.RandomState) -> Floats:
        """Return ``count`` points, a row each."""
        normal = rng.standard_normal((count, len(self.centre)))
        chi_square = rng.chisquare(_FREEDOM, (count, 1))
        return self.centre + normal @ self.cholesky.T / np.sqrt(chi_square / _FREEDOM)

    def __call__(self, walkers: Floats, rng: np.random.RandomState) -> tuple[Floats, Floats]:
        """Return new points and the log of the Hastings factor, for ``emcee.moves.MHMove``."""
        new = self.draw(len(walkers), rng)
        offsets = np.vstack([walkers, new]) - self.centre
        squared_distances = (np.linalg.solve(self.cholesky, offsets.T) ** 2).sum(axis=0)
        before, after = np.split(np.log1p(squared_distances / _FREEDOM), 2)
        power = (_FREEDOM + len(self.centre)) / 2
        return new, power * (after - before)


class _Ensemble(NamedTuple):
    """An ensemble's draws in its latest round, and the proposal for its next."""

    chain: int  # its number, which selects its random streams
    z: Floats  # (steps, walkers, parameters)
    logp: Floats  # (steps, walkers)
    proposal: Proposal


def _start_ensemble(
    target: Target, proposals: Sequence[Proposal], walkers: int, seed: int, chain: int
) -> _Ensemble:
    """Scatter the walkers around the maxima, at points where the posterior is not zero."""
    rng = _random_stream(seed, chain, round_number=0)
    per_proposal = walkers // len(proposals) + 1
    z = np.empty((0, len(proposals[0].centre)))
    logp = np.empty(0)
    for attempt in range(_ATTEMPTS):
        width = _start_width(attempt)
        clouds = [
            proposal.centre + width * (proposal.draw(per_proposal, rng) - proposal.centre)
            for proposal in proposals
        ]
        points = rng.permutation(np.vstack(clouds))
        point_logp = target(points)
        possible = point_logp > -np.inf
        z = np.vstack([z, points[possible]])
        logp = np.append(logp, point_logp[possible])
        if len(z) >= walkers:
            return _Ensemble(
                chain, z[np.newaxis, :walkers], logp[np.newaxis, :walkers], proposals[0]
            )
    raise InputError(
        "the priors give no weight to any values that fit the data; "
        "widen them, or check their units"
    )


def _start_width(attempt: int) -> float:
    """Return the usual width at first, and then ever narrower and wider ones in turn."""
    if attempt < _USUAL_ATTEMPTS:
        return _START_WIDTH
    octaves = (attempt - _USUAL_ATTEMPTS + 1) // 2 / 2
    return 2.0**octaves if attempt % 2 == 0 else 2.0**-octaves


def _advance(
    target: Target, seed: int, round_number: int, steps: int, local_fraction: float, last: _Ensemble
) -> _Ensemble:
    """Run an ensemble for one more round, in which a fraction of the steps is local."""
    import emcee

    _, walkers, parameters = last.z.shape
    moves = [
        (emcee.moves.MHMove(last.proposal), 1 - local_fraction),
        (emcee.moves.DEMove(sigma=_LOCAL_STEP_SCATTER), local_fraction),
    ]
    sampler = emcee.EnsembleSampler(walkers, parameters, target, moves=moves, vectorize=True)
    # emcee ignores a seed that is given in any other way.
    rng = _random_stream(seed, last.chain, round_number)
    state = emcee.State(last.z[-1], log_prob=last.logp[-1], random_state=rng.get_state(), copy=True)
    sampler.run_mcmc(state, steps, skip_initial_state_check=True)

    z = sampler.get_chain()
    second_half = z[steps // 2 :].reshape(-1, parameters)
    covariance = np.atleast_2d(np.cov(second_half.T))
    proposal = Proposal.around(second_half.mean(axis=0), covariance)
    return _Ensemble(last.chain, z, sampler.get_log_prob(), proposal)


def _random_stream(seed: int, chain: int, round_number: int) -> np.random.RandomState:
    """Return the stream of one round of one chain, so that no draw depends on the workers."""
    sequence = np.random.SeedSequence(seed, spawn_key=(chain, round_number))
    return np.random.RandomState(np.random.MT19937(sequence))


# All ensembles, until they converge

_MOST_RHAT = 1.01  # the usual limit for the rank-normalized R-hat

# An ensemble's walkers are evaluated together, so many of them cost little more than a few.
_LEAST_WALKERS = 64
_WALKERS_PER_PARAMETER = 8

_SHORTEST_FIRST_ROUND = 30  # steps, so that R-hat has an early and a late half to compare

# After a round that falls short, the next aims above the ESS wanted. That ESS is a rough
# estimate, so the growth in steps is kept within limits.
_ESS_MARGIN = 1.3
_LEAST_GROWTH = 2
_MOST_GROWTH = 6
_LATER_LOCAL_FRACTION = 0.4  # more local steps, since the jumps were not enough


class StoppingRule(NamedTuple):
    """The arguments of `sample` that say how long to run."""

    ess: int
    chains: int
    max_steps: int


class _Schedule(NamedTuple):
    burn_in: tuple[int, ...]  # the steps of each round that is thrown away
    local_fraction: float  # of the steps
    draws_per_ess: int  # a first guess, which sets the length of the first round


# Jumps to a proposal that matches the posterior forget the last point at once. Otherwise the
# proposal has to be learnt during the burn-in, and successive draws are more alike.
_NEARLY_GAUSSIAN = _Schedule(burn_in=(12,), local_fraction=0.05, draws_per_ess=2)
_ANY_SHAPE = _Schedule(burn_in=(24, 48), local_fraction=0.3, draws_per_ess=8)


class Draws(NamedTuple):
    """The draws of one round, with the effective sample size and R-hat of each parameter."""

    values: Floats  # (chains, walkers, steps, parameters), in the data's unit
    ess: Floats
    rhat: Floats

    def has_converged(self, wanted_ess: int) -> bool:
        return bool((self.ess >= wanted_ess).all() and (self.rhat < _MOST_RHAT).all())


class Sampler:
    """Independent ensembles, started from ``proposals``: one at each maximum, the best first."""

    def __init__(
        self,
        target: Target,
        proposals: Sequence[Proposal],
        rule: StoppingRule,
        seed: int,
        workers: Workers,
        progress: bool,
    ) -> None:
        self._target = target
        self._best_proposal = proposals[0]
        self._rule = rule
        self._seed = seed
        self._workers = workers
        self._progress = progress
        self._rounds_run = 0
        parameters = len(self._best_proposal.centre)
        self._walkers = max(_LEAST_WALKERS, _WALKERS_PER_PARAMETER * parameters)
        self._ensembles = [
            _start_ensemble(target, proposals, self._walkers, seed, chain)
            for chain in range(rule.chains)
        ]

    def run(self, *, nearly_gaussian: bool) -> Draws:
        """Return the first round that has converged, or else the longest that is allowed."""
        rule = self._rule
        schedule = _NEARLY_GAUSSIAN if nearly_gaussian else _ANY_SHAPE
        for steps in schedule.burn_in:
            self._run_round(steps, schedule.local_fraction)
        if nearly_gaussian:  # then the fit's covariance is better than one from a few steps
            self._ensembles = [
                ensemble._replace(proposal=self._best_proposal) for ensemble in self._ensembles
            ]

        draws_per_step = self._walkers * rule.chains
        steps = max(_SHORTEST_FIRST_ROUND, schedule.draws_per_ess * rule.ess // draws_per_step)
        local_fraction = schedule.local_fraction
        while True:
            steps = min(steps, rule.max_steps)
            self._run_round(steps, local_fraction)
            draws = self._latest_draws()
            if draws.has_converged(rule.ess) or steps == rule.max_steps:
                return draws
            growth = _ESS_MARGIN * rule.ess / max(draws.ess.min(), 1)
            steps = int(steps * np.clip(growth, _LEAST_GROWTH, _MOST_GROWTH))
            local_fraction = _LATER_LOCAL_FRACTION

    def _run_round(self, steps: int, local_fraction: float) -> None:
        self._rounds_run += 1
        task = partial(_advance, self._target, self._seed, self._rounds_run, steps, local_fraction)
        label = f"Sampling, round {self._rounds_run} of {steps} steps"
        advanced: list[_Ensemble] = []
        with meter(label, len(self._ensembles), self._progress) as count:
            for ensemble in run_tasks(task, self._ensembles, self._workers, "Ensembles"):
                advanced.append(ensemble)
                count(1)
        self._ensembles = advanced

    def _latest_draws(self) -> Draws:
        z = np.array([ensemble.z.swapaxes(0, 1) for ensemble in self._ensembles])
        values = self._target.values(z.reshape(-1, z.shape[-1])).reshape(z.shape)
        by_parameter = np.moveaxis(values, -1, 0)
        ess, rhat = np.transpose([_ess_and_rhat(draws) for draws in by_parameter])
        return Draws(values, ess, rhat)


def _ess_and_rhat(draws: Floats) -> tuple[float, float]:
    """Return the effective sample size and R-hat of an array (chains, walkers, steps).

    Walkers are not independent, so an ensemble is one chain. The ESS reads it walker by walker, to
    see the autocorrelation. R-hat reads it step by step, so that splitting a chain compares its
    early and late halves.
    """
    chains = len(draws)
    ess = bulk_ess(draws.reshape(chains, -1))
    rhat = split_rhat(draws.swapaxes(1, 2).reshape(chains, -1))
    if not np.isfinite(ess + rhat):
        return 0.0, np.inf
    return ess, rhat


# R-hat and the effective sample size, of arrays (chains, draws)

_FEWEST_DRAWS = 4  # so that each half of a chain has a variance


@np.errstate(all="ignore")
def split_rhat(draws: Floats) -> float:
    """Return the larger R-hat: that of the chains' locations, or that of their widths."""
    if draws.shape[1] < _FEWEST_DRAWS or len(draws) < 2:
        return math.nan
    halves = _halves(draws)
    distances = np.abs(halves - np.median(halves))
    return max(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(distances)))


def bulk_ess(draws: Floats) -> float:
    """Return the number of independent draws that would be worth as much."""
    if draws.shape[1] < _FEWEST_DRAWS:
        return math.nan
    scores = _normal_scores(_halves(draws))
    if np.ptp(scores) == 0:
        return float(scores.size)
    least_time = 1 / math.log10(scores.size)  # the estimate is unstable below this
    return scores.size / max(_autocorrelation_time(_autocorrelations(scores)), least_time)


def _halves(draws: Floats) -> Floats:
    """Split each chain in two, so that a drift shows as a disagreement."""
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    """Replace each draw by the normal quantile of its rank among all, with Blom's offset."""
    from scipy.special import ndtri

    _, which, ties = np.unique(draws, return_inverse=True, return_counts=True)
    mean_ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((mean_ranks - 3 / 8) / (draws.size + 1 / 4))[which].reshape(draws.shape)


def _variances(draws: Floats) -> tuple[float, float]:
    """Return the variance within a chain, and the estimate of the posterior's from all chains."""
    within = draws.var(axis=1, ddof=1).mean()
    return within, draws.var(axis=1).mean() + draws.mean(axis=1).var(ddof=1)


def _plain_rhat(draws: Floats) -> float:
    within, pooled = _variances(draws)
    return float(np.sqrt(pooled / within))


def _autocorrelations(draws: Floats) -> Floats:
    """Return the autocorrelation at each lag. Chains that disagree raise it."""
    length = draws.shape[1]
    spectrum = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    within, pooled = _variances(draws)
    correlations = 1 - (within - covariances) / pooled
    correlations[0] = 1.0
    return correlations


def _autocorrelation_time(correlations: Floats) -> float:
    """Sum the autocorrelations by Geyer's rule, which leaves out the noise of the far lags.

    Neighbouring lags are added in pairs. The sum stops at the first pair that is not positive, and
    no pair may exceed the one before it. Of that last pair, the first lag still counts if positive.
    """
    count = max((len(correlations) - 1) // 2, 1)
    pairs = correlations[: 2 * count].reshape(count, 2).sum(axis=1)
    last = min(np.flatnonzero(pairs <= 0), default=count - 1)
    falling = np.minimum.accumulate(pairs[:last])
    return float(2 * falling.sum() - 1 + max(correlations[2 * last], 0.0))
