"""What a plot takes from a result: the sample, the fit, and the runs that it expects."""

from collections.abc import Collection
from types import UnionType
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.data import Data
from trackfit.data.hits import Hits
from trackfit.diagnostics import statistics
from trackfit.diagnostics.comparison import ACCEPTABLE, Comparison, standing
from trackfit.diagnostics.statistics import Histogram
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fitting import Fit
from trackfit.inference.nonparametric import Nonparametric
from trackfit.model.parameters import take_rows
from trackfit.model.terms.tracks import complete_runs
from trackfit.plots import labels


def require(result: object, kinds: type | UnionType, plot: str, sources: str) -> None:
    """Refuse a result that a plot cannot draw, and name the functions whose results it can."""
    if not isinstance(result, kinds):
        raise InputError(f"{plot} got a {type(result).__name__}; give it the result of {sources}")


def sample_index(sample: str | None, samples: Collection[str | None]) -> int:
    """Return the index of a sample among those of a fit. The only one need not be named."""
    names = list(samples)
    if sample is None and len(names) == 1:
        return 0
    if sample is not None and str(sample) in names:
        return names.index(str(sample))
    if names == [None]:
        raise InputError(f"sample is {sample!r}; leave it out, as there is one sample")
    raise InputError(f"sample is {sample!r}; choose from {', '.join(map(str, names))}")


def fits_by_label(comparison: Comparison) -> dict[str, Fit]:
    """Return the fits of a comparison by their labels in a legend, those that stand first."""
    by_label = {}
    for law in dict.fromkeys([*standing(comparison.rows), *comparison.fits]):
        status = comparison.rows[law]["status"]
        note = "" if status == ACCEPTABLE else f" ({status})"
        by_label[labels.plain(law) + note] = comparison.fits[law]
    return by_label


def best_fit(result: Fit | Posterior | Comparison) -> Fit:
    """Return the fit that stands for a result."""
    if isinstance(result, Comparison):
        return next(iter(fits_by_label(result).values()))
    if isinstance(result, Posterior):
        return result.fit
    return result


# The complete runs of a sample, and what a result expects of them


class Expectation(NamedTuple):
    """A sample, with its observed and expected runs under the keys "blob" and "gap".

    The runs are counted after the gaps of up to ``close`` cells have been closed.
    """

    sample: str | None
    data: Data | Hits
    close: int
    histograms: dict[str, Histogram]


def expectation(result: Fit | Nonparametric, sample: str | None) -> Expectation:
    """Return what a fit expects of one of its samples."""
    if isinstance(result, Nonparametric):
        sample_index(sample, [None])
        name = None
        data = result.data
        term, values = result.fitted_term()
    else:
        problem = result.problem
        index = sample_index(sample, problem.samples)
        name, data = list(problem.samples.items())[index]
        term = problem.surface.terms[index]
        values = problem.layout.samples[index].values(result.x[None])
    return Expectation(name, data, term.model.close, statistics.histograms(term, values))


def posterior_histograms(
    posterior: Posterior, sample: str | None, draws: int, rng: np.random.Generator
) -> list[dict[str, Histogram]]:
    """Return what each of some random draws from a posterior expects of a sample."""
    problem = posterior.fit.problem
    index = sample_index(sample, problem.samples)
    term = complete_runs(problem.surface.terms[index])
    values = problem.layout.samples[index].values(rng.choice(posterior.coordinates, draws))
    return [statistics.histograms(term, take_rows(values, [row])) for row in range(draws)]
