"""The numbers behind the histograms: the complete runs of a sample, and what a result expects."""

from typing import NamedTuple

import numpy as np

from trackfit.data import Data
from trackfit.diagnostics import statistics
from trackfit.diagnostics.statistics import Histogram
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.nonparametric_result import Nonparametric
from trackfit.model.parameters import take_rows
from trackfit.model.terms.tracks import complete_runs
from trackfit.plots import selection


class Expectation(NamedTuple):
    """A sample, with its observed and expected runs under the keys "blob" and "gap".

    The runs are counted after the gaps of up to ``close`` cells have been closed.
    """

    sample: str | None
    data: Data
    close: int
    histograms: dict[str, Histogram]


def expectation(result: Fit | Nonparametric, sample: str | None = None) -> Expectation:
    """Return what a fit expects of one of its samples."""
    if isinstance(result, Nonparametric):
        selection.sample_index(sample, [None])
        name = None
        data = result.data
        term, values = result.fitted_term()
    else:
        problem = result.problem
        index = selection.sample_index(sample, problem.samples)
        name, data = list(problem.samples.items())[index]
        term = problem.surface.terms[index]
        values = problem.layout.samples[index].values(result.x[None])
    return Expectation(name, data, term.model.close, statistics.histograms(term, values))


def posterior_histograms(
    posterior: Posterior, sample: str | None, draws: int, rng: np.random.Generator
) -> list[dict[str, Histogram]]:
    """Return what each of some random draws from a posterior expects of a sample."""
    problem = posterior.fit.problem
    index = selection.sample_index(sample, problem.samples)
    term = complete_runs(problem.surface.terms[index])
    values = problem.layout.samples[index].values(rng.choice(posterior.coordinates, draws))
    return [statistics.histograms(term, take_rows(values, [row])) for row in range(draws)]
