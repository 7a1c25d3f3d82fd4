"""The statistics of the data beside those of simulated repeats of the experiment."""

from functools import partial
from typing import NamedTuple

import numpy as np

from trackfit.base.parallel import Workers
from trackfit.base.types import Floats
from trackfit.diagnostics.statistics import statistics
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.surface import LikelihoodSurface
from trackfit.inference.toys import Experiment, run_toys
from trackfit.optimize.climb import LOOSE, maximize


class Statistics(NamedTuple):
    """The statistics of the data and of toys, with a column for each test."""

    observed: Floats
    simulated: Floats


def refitted_statistics(
    fit: Fit, toys: int, seed: int, workers: Workers, progress: bool
) -> Statistics:
    """Return one row for the data, and a row for each toy whose own fit converged."""
    surface = fit.problem.surface
    toy = partial(_refit_toy, Experiment(surface, fit.x))
    outcomes = run_toys(toy, toys, seed, workers, "Toys", progress)
    observed = statistics(surface, fit.x)
    simulated = np.array([outcome for outcome in outcomes if outcome is not None])
    return Statistics(observed[np.newaxis], simulated.reshape(-1, len(observed)))


def predicted_statistics(
    posterior: Posterior, toys: int, seed: int, workers: Workers, progress: bool
) -> Statistics:
    """Return a row for the data and one for a toy, at each of many draws from the posterior."""
    toy = partial(_predict_toy, posterior.fit.problem.surface, posterior.coordinates)
    outcomes = run_toys(toy, toys, seed, workers, "Predictions", progress)
    return Statistics(
        observed=np.array([outcome.observed for outcome in outcomes]),
        simulated=np.array([outcome.simulated for outcome in outcomes]),
    )


def _refit_toy(experiment: Experiment, rng: np.random.Generator) -> Floats | None:
    surface = experiment.repeat(rng)
    maximum = maximize(surface, experiment.x, tolerance=LOOSE)
    return statistics(surface, maximum.x) if maximum.converged else None


def _predict_toy(surface: LikelihoodSurface, draws: Floats, rng: np.random.Generator) -> Statistics:
    x = draws[rng.integers(len(draws))]
    replica = Experiment(surface, x).repeat(rng)
    return Statistics(observed=statistics(surface, x), simulated=statistics(replica, x))
