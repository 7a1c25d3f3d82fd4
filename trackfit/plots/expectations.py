"""The numbers behind the histograms: the complete runs of a sample, and what a result expects."""

from typing import NamedTuple

import numpy as np

from trackfit.data import Data
from trackfit.diagnostics import statistics
from trackfit.diagnostics.statistics import Histogram
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.lattice_law import LatticeLaw
from trackfit.inference.nonparametric import Nonparametric
from trackfit.model.terms import make_term
from trackfit.plots import selection


class Expectation(NamedTuple):
    """A sample, with its observed and expected runs under the keys "blob" and "gap"."""

    sample: str | None
    data: Data
    histograms: dict[str, Histogram]


def expectation(result: Fit | Nonparametric, sample: str | None = None) -> Expectation:
    """Return what a fit expects of one of its samples."""
    if isinstance(result, Nonparametric):
        selection.sample_index(sample, [None])
        term = make_term(
            result.data, tuple(result._options["blob_range"]), tuple(result._options["gap_range"])
        )
        rates = result._rates[0]
        law = LatticeLaw(result._edges, 1.0, rates)
        theta = np.array([[1.0, *rates, result.s]])
        return Expectation(None, result.data, statistics.histograms(term, law, theta))
    samples = result.likelihood._samples
    surface = result.likelihood._surface
    k = selection.sample_index(sample, samples)
    found = statistics.histograms(surface.terms[k], surface.law, surface.thetas(result._x[None])[k])
    return Expectation(*list(samples.items())[k], found)


def posterior_histograms(
    posterior: Posterior, sample: str | None, draws: int, rng: np.random.Generator
) -> list[dict[str, Histogram]]:
    """Return what each of some random draws from a posterior expects of a sample."""
    likelihood = posterior.fit.likelihood
    surface = likelihood._surface
    k = selection.sample_index(sample, likelihood._samples)
    term = surface.terms[k].complete()
    thetas = surface.thetas(rng.choice(posterior._x, draws))[k]
    return [statistics.histograms(term, surface.law, theta[None]) for theta in thetas]
