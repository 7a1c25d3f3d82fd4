"""Tests of one size law against another, both fitted to the same data."""

import math
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from trackfit.base.parallel import Workers
from trackfit.base.types import Floats
from trackfit.diagnostics.pvalues import rank_pvalue
from trackfit.inference.bayes import arviz_adapter
from trackfit.inference.bayes.pointwise import independent_parts
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.starts import best_starts
from trackfit.inference.surface import LikelihoodSurface
from trackfit.inference.toys import Experiment, as_counts, run_toys
from trackfit.optimize.climb import LOOSE, maximize

# The laws of which each of these is a special case.
_CONTAINED_IN = {
    "fixed": {"gamma", "lognormal", "weibull", "uniform"},
    "exponential": {"gamma", "weibull", "pareto"},
}
_TIED = 10 * LOOSE  # toys are fitted loosely, so likelihood ratios this close count as equal
_LEAST_ERROR = 1e-6  # keeps Vuong's z finite when two fits coincide
_LOO_DRAWS = 500  # from each chain; every draw costs a probability for each length of run


class Outcome(NamedTuple):
    """The result of a test."""

    statistic: float
    pvalue: float  # NaN if every toy failed
    toys: int = 0  # those behind the p-value


class Difference(NamedTuple):
    """A difference in log-probability between two laws, summed over the runs."""

    total: float
    error: float


class LeaveOneOut(NamedTuple):
    """How well a posterior predicts each run from all the others, by PSIS-LOO."""

    logp: Floats  # of one run of each kind and length; if runs are dependent, of each track
    counts: Floats  # the numbers of such runs
    pareto_k: float  # the largest, which says whether the estimate can be trusted

    @property
    def elpd(self) -> float:
        """The expected log predictive density of all the runs."""
        return float(self.counts @ self.logp)


def is_nested(small: Fit, large: Fit) -> bool:
    """Tell whether the first fit's law is a special case of the second's."""
    if len(small.likelihood.names) >= len(large.likelihood.names):
        return False
    containers = {small.law} | _CONTAINED_IN.get(small.law, set())
    components = large.law.split("+")
    return any(component in containers for component in components)


def likelihood_ratio(
    small: Fit, large: Fit, toys: int, seed: int, workers: Workers, progress: bool
) -> Outcome:
    """Return twice the gain in log-likelihood, and its p-value from toys of the smaller law.

    Wilks's theorem does not hold here: a fixed size lies on the boundary cv = 0 of the laws that
    contain it.
    """
    without_data = large.problem.surface.with_data([], [])  # workers do not need them
    observed = _ratio(small.loglik, large.loglik)
    experiment = Experiment(as_counts(small.problem.surface), small.x)
    toy = partial(_toy_ratio, experiment, without_data, observed - _TIED)
    label = f"Toys, {small.law} against {large.law}"
    outcomes = run_toys(toy, toys, seed, workers, label, progress)
    simulated = np.array([outcome for outcome in outcomes if outcome is not None])
    if not len(simulated):
        return Outcome(observed, math.nan)
    return Outcome(observed, float(rank_pvalue(simulated >= observed - _TIED)), len(simulated))


def _ratio(small_loglik: float, large_loglik: float) -> float:
    return max(2 * (large_loglik - small_loglik), 0.0)


def _toy_ratio(
    experiment: Experiment, larger: LikelihoodSurface, to_reach: float, rng: np.random.Generator
) -> float | None:
    """Simulate the smaller law, and fit both. Return None if either fit fails.

    ``to_reach`` is the data's ratio. The toy's ratio is at most that of a perfect model against the
    truth. If even that bound is smaller, it is returned and nothing is fitted.
    """
    small = experiment.repeat(rng)
    perfect = sum(term.highest_loglik() for term in small.terms)
    if (at_most := _ratio(small.loglik(experiment.x[np.newaxis])[0], perfect)) < to_reach:
        return at_most
    terms = [term.under(larger.model) for term in small.terms]
    constraints = [
        measured for measured in small.constraints if measured.name in larger.layout.index
    ]
    large = larger.with_data(terms, constraints)
    small_maximum = maximize(small, experiment.x, tolerance=LOOSE)
    large_maximum = maximize(large, best_starts(large)[0], tolerance=LOOSE)
    if not (small_maximum.converged and large_maximum.converged):
        return None
    return _ratio(small_maximum.loglik, large_maximum.loglik)


def difference(first: Floats, second: Floats, counts: Floats) -> Difference:
    """Sum the differences of two log-probabilities of single runs, which occur ``counts`` times."""
    changes = first - second
    total = float(counts @ changes)
    mean = total / counts.sum()
    return Difference(total, error=math.sqrt(counts @ (changes - mean) ** 2))


def vuong(worse: Fit, better: Fit) -> Outcome:
    """Return Vuong's z, with Akaike's correction, and its one-sided p-value.

    z is the gain in log-likelihood over its standard error. Its normal law fails when two fits
    nearly coincide, as they do at cv = 0. So the p-value is never put below half the inverse of
    the likelihood ratio: that inverse bounds the chance that a true law is beaten by so much.

    The gain is summed over runs; for clusters each is given those before it, and in a mixed beam
    the sum is over whole tracks. Those may be few, so z is then taken to follow Student's law.
    """
    better_logp, counts = better.problem.surface.pointwise(better.x[np.newaxis])
    worse_logp, _ = worse.problem.surface.pointwise(worse.x[np.newaxis])
    gain = (worse.aic - better.aic) / 2
    error = difference(better_logp[0], worse_logp[0], counts).error
    z = gain / max(error, _LEAST_ERROR)
    floor = math.exp(-max(gain, 0.0)) / 2
    if better.problem.model.has_independent_runs:
        return Outcome(z, max(NormalDist().cdf(-z), floor))
    return Outcome(z, max(_student_tail(z, counts.sum()), floor))


def _student_tail(z: float, terms: float) -> float:
    """Return the chance of a larger z, if its error comes from the scatter of so many terms."""
    from scipy.special import stdtr

    if terms < 2:
        return 0.5
    return float(stdtr(terms - 1, -z * math.sqrt(1 - 1 / terms)))


def leave_one_out(posterior: Posterior) -> LeaveOneOut:
    """Estimate the probability of each run, or track, under the posterior of all the others."""
    chains = len(posterior.chains)
    parameters = posterior.coordinates.shape[-1]
    by_chain = posterior.coordinates.reshape(chains, -1, parameters)
    stride = max(by_chain.shape[1] // _LOO_DRAWS, 1)
    thinned = by_chain[:, ::stride].reshape(-1, parameters)
    logp, counts = independent_parts(posterior.fit.problem.surface, thinned)
    left_out, pareto_k = arviz_adapter.leave_one_out(logp.reshape(chains, -1, len(counts)))
    return LeaveOneOut(left_out, counts, float(pareto_k.max()))
