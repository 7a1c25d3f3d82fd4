"""The statistics of the data beside those of simulated repeats of the experiment."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.parallel import Workers
from trackfit.base.types import Floats
from trackfit.diagnostics.large_samples import normal_statistics
from trackfit.diagnostics.statistics import TESTS, statistics
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.surface import LikelihoodSurface
from trackfit.inference.toys import Experiment, as_counts, is_large, run_toys
from trackfit.optimize.climb import LOOSE, maximize


class Statistics(NamedTuple):
    """The statistics of the data and of toys, with a column for each test."""

    observed: Floats
    simulated: Floats


def refitted_statistics(
    fit: Fit, toys: int, seed: int, workers: Workers, progress: bool
) -> Statistics:
    """Return one row for the data, and a row for each toy whose own fit converged."""
    surface = as_counts(fit.problem.surface)
    x = fit.x
    if any(map(is_large, fit.problem.surface.terms)):  # the data are fitted as their toys will be
        x = maximize(surface, x).x
    toy = partial(_refit_toy, Experiment(surface, x))
    outcomes = run_toys(toy, toys, seed, workers, "Toys", progress)
    observed = statistics(surface, x)
    simulated = np.array([outcome for outcome in outcomes if outcome is not None])
    found = Statistics(observed[np.newaxis], simulated.reshape(-1, len(observed)))
    return _with_known_laws(found, fit, checks.stream(seed, toys))


def predicted_statistics(
    posterior: Posterior, toys: int, seed: int, workers: Workers, progress: bool
) -> Statistics:
    """Return a row for the data and one for a toy, at each of many draws from the posterior."""
    toy = partial(_predict_toy, as_counts(posterior.fit.problem.surface), posterior.coordinates)
    outcomes = run_toys(toy, toys, seed, workers, "Predictions", progress)
    found = Statistics(
        observed=np.array([outcome.observed for outcome in outcomes]),
        simulated=np.array([outcome.simulated for outcome in outcomes]),
    )
    return _with_known_laws(found, posterior.fit, checks.stream(seed, toys))


def _with_known_laws(found: Statistics, fit: Fit, rng: np.random.Generator) -> Statistics:
    """Fill in the tests that the toys of large samples cannot make, by drawing from their laws."""
    for k, (term, values) in enumerate(fit.problem.surface.terms_at(fit.x[np.newaxis])):
        if not is_large(term):
            continue
        for test, statistic in normal_statistics(term, values).items():
            if not math.isnan(statistic):
                column = k * len(TESTS) + TESTS.index(test)
                found.observed[:, column] = statistic
                found.simulated[:, column] = rng.standard_normal(len(found.simulated))
    return found


def _refit_toy(experiment: Experiment, rng: np.random.Generator) -> Floats | None:
    surface = experiment.repeat(rng)
    maximum = maximize(surface, experiment.x, tolerance=LOOSE)
    return statistics(surface, maximum.x) if maximum.converged else None


def _predict_toy(surface: LikelihoodSurface, draws: Floats, rng: np.random.Generator) -> Statistics:
    x = draws[rng.integers(len(draws))]
    replica = Experiment(surface, x).repeat(rng)
    return Statistics(observed=statistics(surface, x), simulated=statistics(replica, x))
