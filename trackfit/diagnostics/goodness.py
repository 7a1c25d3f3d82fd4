"""`goodness_of_fit`: whether a model describes its data, tested against toys.

The errors of a fit assume its model, so test the fit before you quote them. A toy is a simulated
repeat of the experiment. The toys of a fit are refitted (a parametric bootstrap), and those of a
posterior are drawn from it (a posterior predictive check). ``statistics`` has the test statistics.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers
from trackfit.base.types import Floats, Seed
from trackfit.base.upwards import for_hits
from trackfit.base.warnings import Warnings
from trackfit.diagnostics.findings import finding, short_gap_finding
from trackfit.diagnostics.mistakes import likely_mistakes
from trackfit.diagnostics.statistics import (
    BLOB_TESTS,
    TESTS,
    Histogram,
    histograms,
    normal_statistics,
    rank_among_toys,
    statistics,
)
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fitting import Fit
from trackfit.inference.layout import SampleName
from trackfit.inference.problem import Problem
from trackfit.inference.surface import LikelihoodSurface
from trackfit.inference.toys import Experiment, as_counts, is_large, run_toys
from trackfit.io.given import are_hits
from trackfit.model.terms.histograms import OPEN
from trackfit.optimize.climb import LOOSE, maximize
from trackfit.results.gof import FAILED, IN_DOUBT, GofResult, is_at_floor, is_overwhelming, keep
from trackfit.results.tables import Tabled

if TYPE_CHECKING:
    import pandas as pd

# A single test is named up to this p-value. With 200 toys, at most two of them were as bad.
_WORTH_NAMING = 0.015
_NO_CHI_SQUARE = (math.nan, 0)


class SingleTest(NamedTuple):
    """One of the ``TESTS`` on one sample. A lone sample has no name."""

    sample: SampleName
    test: str

    @property
    def label(self) -> str:
        return self.test if self.sample is None else f"{self.test}[{self.sample}]"


@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(Tabled):
    """What `goodness_of_fit` returns.

    Attributes
    ----------
    pvalue : float
        The overall p-value: how often a toy's worst test is as bad as the data's worst. It is at
        least ``1 / (toys + 1)``, and NaN if the data hold too little to be tested.
    chi2, ndf : float and int
        The sum of the squared pulls of ``bins`` and of the constraints, and its degrees of freedom.
        They are a guide; the p-value is the test. They are NaN and 0 for a posterior, or if no
        degree of freedom is left.
    verdict : str
        The p-value and its meaning, in a sentence.
    findings : tuple of str
        What is off, if the p-value is 0.05 or less. Where the scanner or the arrivals may be the
        cause, it names the option to try.
    tests, bins : pandas.DataFrame
        The p-value of each single test, and the observed and expected runs.
    warnings : tuple of str
        For a rejected model, they name any of the usual mistakes in the data that would explain it.
    toys, failed : int
        The toys asked for, and those left out because their fit failed.
    seed : int
    """

    pvalue: float
    chi2: float
    ndf: int
    findings: tuple[str, ...]
    toys: int
    failed: int
    seed: int
    single_pvalues: Mapping[SingleTest, float]
    histograms: Mapping[SampleName, Mapping[str, Histogram]]  # by sample, then "blob" or "gap"
    tested: Fit | Posterior
    mistakes: tuple[str, ...] = ()  # they are shown among the warnings

    @property
    def is_predictive(self) -> bool:
        """Whether this is the check of a posterior."""
        return isinstance(self.tested, Posterior)

    @property
    def tests(self) -> "pd.DataFrame":
        """The p-value of each single test that applies, by its name (and sample)."""
        import pandas as pd

        table = pd.DataFrame({"pvalue": self._pvalues_by_label()}, dtype=float)
        return self._noted(table.rename_axis("test"))

    @property
    def bins(self) -> "pd.DataFrame":
        """The merged bins of complete runs.

        The columns are ``sample``, ``kind``, the ``first`` and ``last`` length, ``observed``,
        ``expected`` and ``pull``.
        """
        import pandas as pd

        rows = []
        for sample, by_kind in self.histograms.items():
            for kind, histogram in by_kind.items():
                bins = histogram.merged()
                first = bins.edges[:-1]
                stop = bins.edges[1:]
                last = np.where(stop == OPEN, np.inf, stop - 1)
                for row in zip(
                    first, last, bins.observed, bins.expected, bins.pulls(), strict=True
                ):
                    rows.append((sample, kind, *row))
        columns = ["sample", "kind", "first", "last", "observed", "expected", "pull"]
        return self._noted(pd.DataFrame(rows, columns=columns))

    @property
    def gof(self) -> GofResult:
        """What the tested result keeps of this test. It is not public."""
        return GofResult(
            pvalue=self.pvalue,
            toys=self.toys,
            failed=self.failed,
            seed=self.seed,
            findings=self.findings,
            mistakes=self.mistakes,
            tests=self._pvalues_by_label(),
            is_predictive=self.is_predictive,
            chi2=self.chi2,
            ndf=self.ndf,
        )

    @property
    def verdict(self) -> str:
        """The p-value and its meaning, in a sentence."""
        return self.gof.verdict

    @property
    def warnings(self) -> Warnings:
        """What to know before quoting the fit that was tested."""
        return self.gof.warnings

    def summary(self) -> "pd.DataFrame":
        """Return the table of the single `tests`."""
        return self.tests

    def record(self) -> dict[str, Any] | None:
        """Return what ``--json`` prints under ``gof``."""
        return self.gof.record()

    def _pvalues_by_label(self) -> dict[str, float]:
        return {single.label: pvalue for single, pvalue in self.single_pvalues.items()}

    def _card(self) -> Card:
        return self.gof.card()


def goodness_of_fit(
    fit: Fit | Posterior,
    *,
    toys: int = 200,
    seed: Seed | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> GoodnessOfFit:
    """Test whether the model of a fit, or of a posterior, describes its data.

    Toys are simulated from the fit, refitted and tested as the data are. If the worst test of k
    toys out of n is as bad as the data's worst, the p-value is ``(1 + k) / (1 + n)``.

    The tested result keeps the verdict. From then on it shows it, saves it, and has a poor one
    among its ``warnings``. If you test it twice, it keeps the test with more toys.

    Parameters
    ----------
    fit
        The result of `fit`. The result of `sample` gets a posterior predictive check, whose
        p-values are conservative. A fit of pixel hits has made its test already, without toys.
    toys
        The number of simulated experiments.
    seed
        By default the result's own, which is 0 unless one was given.
    workers
        A number of processes, a ``concurrent.futures`` executor or a Dask client. The result does
        not depend on it.
    progress
        Show progress on standard error.

    Returns
    -------
    GoodnessOfFit
        The overall p-value, the single tests, and in words what is off.

    Examples
    --------
    An exponential law is rejected for streamers of nearly equal size:

    >>> from trackfit import TrackModel, fit, laws
    >>> tracks = TrackModel(2.5, laws.Gamma(0.4, 0.2), h=0.1, s=0.2).simulate(20, 500, seed=1)
    >>> wrong = fit(tracks.histograms(), "exponential", fixed={"s": 0.2})
    >>> goodness_of_fit(wrong, toys=99).pvalue
    0.01
    """
    if not isinstance(fit, Fit | Posterior):
        raise InputError(
            f"goodness_of_fit got a {type(fit).__name__}; give it the result of fit or of sample"
        )
    if isinstance(fit, Fit) and are_hits(fit.data):
        return for_hits(goodness_of_fit, fit)
    toys = checks.whole("toys", toys, 1)
    seed = checks.seed_value(fit.seed if seed is None else seed)
    return attached(against_toys(fit, toys=toys, seed=seed, workers=workers, progress=progress))


def attached(goodness: GoodnessOfFit) -> GoodnessOfFit:
    """Add the likely mistakes to a test, and attach it to the result that was tested."""
    fit = goodness.tested
    best = fit.fit if isinstance(fit, Posterior) else fit
    goodness = with_mistakes(goodness, best)
    keep(fit, goodness.gof)
    keep(best, goodness.gof)  # a posterior's own fit has the same model
    return goodness


def with_mistakes(goodness: GoodnessOfFit, fit: Fit) -> GoodnessOfFit:
    """Add the likely mistakes in the data, if the fit is as bad as the toys can show."""
    gof = goodness.gof
    if gof.state == FAILED or (gof.is_poor and gof.is_at_floor):
        return replace(goodness, mistakes=likely_mistakes(fit.problem, fit.x))
    return goodness


def against_toys(
    fit: Fit | Posterior,
    *,
    toys: int,
    seed: int,
    workers: Workers,
    progress: bool = False,
    until_settled: bool = False,
    refit: bool = True,
) -> GoodnessOfFit:
    """Make the test alone: look for no mistakes, and leave the result as it is.

    With ``until_settled``, the toys of a fit stop once it is sure to pass (Besag and Clifford,
    1991), unless they are the quick ones of Poisson streamers. They also stop if none of the first
    is as bad as the data, and the χ² is overwhelming or the model is costly. The result counts the
    toys that were made.

    Without ``refit`` the toys cost far less and fit worse, so the test can only reject.
    """
    best = fit.fit if isinstance(fit, Posterior) else fit
    problem = best.problem
    fitted = zip(problem.samples, problem.surface.terms_at(best.x[np.newaxis]), strict=True)
    by_sample = {sample: histograms(term, values) for sample, (term, values) in fitted}
    chi2, ndf = _NO_CHI_SQUARE if isinstance(fit, Posterior) else _chi_square(fit, by_sample)

    def is_settled(found: _Statistics) -> bool:
        pvalue = rank_among_toys(*found).overall
        made = len(found.simulated)
        if is_at_floor(pvalue, made):
            return is_overwhelming(chi2, ndf) or problem.model.is_costly
        is_sure_to_pass = pvalue * (made + 1) > IN_DOUBT * (toys + 1)
        return is_sure_to_pass and not problem.model.arrivals.is_poisson

    if isinstance(fit, Posterior):
        observed, simulated = _predicted_statistics(fit, toys, seed, workers, progress)
    else:
        toy = _refit_toy if refit else _plain_toy
        (observed, simulated), toys = _toy_statistics(
            fit, toy, toys, seed, workers, progress, is_settled if until_settled else None
        )
    pvalues = rank_among_toys(observed, simulated)
    single_pvalues = {
        SingleTest(sample, test): float(pvalue)
        for (sample, test), pvalue in zip(
            product(problem.samples, TESTS), pvalues.single, strict=True
        )
        if np.isfinite(pvalue)
    }
    is_in_doubt = pvalues.overall <= IN_DOUBT
    return GoodnessOfFit(
        pvalue=pvalues.overall,
        chi2=chi2,
        ndf=ndf,
        findings=_findings(single_pvalues, problem, by_sample) if is_in_doubt else (),
        toys=toys,
        failed=toys - len(simulated),
        seed=seed,
        single_pvalues=single_pvalues,
        histograms=by_sample,
        tested=fit,
    )


def _chi_square(
    fit: Fit, by_sample: Mapping[SampleName, Mapping[str, Histogram]]
) -> tuple[float, int]:
    """Return the likelihood χ² of Baker and Cousins over the merged bins, and its ndf.

    Each histogram's total is given, which takes one degree of freedom. A constraint adds one.
    """
    merged = [each.merged() for by_kind in by_sample.values() for each in by_kind.values()]
    constraints = fit.problem.surface.constraints
    chi2 = sum(histogram.deviances().sum() for histogram in merged)
    chi2 += sum(((fit.values[name] - value) / error) ** 2 for name, value, error in constraints)
    ndf = sum(len(histogram.observed) - 1 for histogram in merged)
    ndf += len(constraints) - _measured_directions(fit)
    return (float(chi2), ndf) if ndf > 0 else _NO_CHI_SQUARE


def _measured_directions(fit: Fit) -> int:
    """Count the combinations of the free parameters that the data measure.

    The others take no degree of freedom: gaps alone measure one number, however many are free. The
    coordinates are logarithms, so an information of 1 means a value that is known to a factor of e.
    """
    if not fit.likelihood.names:
        return 0
    information = fit.problem.surface.point(fit.x).information
    if not np.isfinite(information).all():
        return len(fit.likelihood.names)
    return int((np.linalg.eigvalsh(information) > 1).sum())


def _findings(
    pvalues: Mapping[SingleTest, float],
    problem: Problem,
    by_sample: Mapping[SampleName, Mapping[str, Histogram]],
) -> tuple[str, ...]:
    """Put into words the worst test, any other that clearly fails, and last the short gaps."""
    terms = dict(zip(problem.samples, problem.surface.terms, strict=True))
    threshold = max(_WORTH_NAMING, min(pvalues.values(), default=0.0))
    failed = [single for single, pvalue in pvalues.items() if pvalue <= threshold]
    found = [
        (sample, finding(test, terms[sample], by_sample[sample], problem.model.arrivals))
        for sample, test in sorted(failed, key=lambda single: pvalues[single])
    ]
    # Missing gaps lengthen the blobs too, so they are looked for whichever test has failed.
    for sample, by_kind in by_sample.items():
        if "gap" not in by_kind:
            continue
        blobs_fit = not any(SingleTest(sample, test) in failed for test in BLOB_TESTS)
        if text := short_gap_finding(by_kind["gap"], problem, blobs_fit=blobs_fit):
            found.append((sample, text))
    findings = [text if sample is None else f"in {sample}, {text}" for sample, text in found]
    return tuple(dict.fromkeys(findings))  # two tests may find the same thing


# The statistics of the data and of the toys


class _Statistics(NamedTuple):
    """The statistics of the data and of toys, with a column for each test."""

    observed: Floats
    simulated: Floats


def _toy_statistics(
    fit: Fit,
    toy: Callable[[Experiment, np.random.Generator], Floats | None],
    toys: int,
    seed: int,
    workers: Workers,
    progress: bool,
    is_settled: Callable[[_Statistics], bool] | None,
) -> tuple[_Statistics, int]:
    """Return a row for the data and for each toy whose fit converged, and the number of toys."""
    surface = as_counts(fit.problem.surface)
    x = fit.x
    if any(map(is_large, fit.problem.surface.terms)):  # the data are fitted as their toys will be
        x = maximize(surface, x).x
    observed = statistics(surface, x)

    def gathered(outcomes: list[Floats | None]) -> _Statistics:
        simulated = np.array([outcome for outcome in outcomes if outcome is not None])
        found = _Statistics(observed[np.newaxis].copy(), simulated.reshape(-1, len(observed)))
        return _with_known_laws(found, fit, checks.stream(seed, toys))

    def are_enough(outcomes: list[Floats | None]) -> bool:
        return is_settled is not None and is_settled(gathered(outcomes))

    repeat = partial(toy, Experiment(surface, x))
    outcomes = run_toys(repeat, toys, seed, workers, "Toys", progress, are_enough)
    return gathered(outcomes), len(outcomes)


def _predicted_statistics(
    posterior: Posterior, toys: int, seed: int, workers: Workers, progress: bool
) -> _Statistics:
    """Return a row for the data and one for a toy, at each of many draws from the posterior."""
    toy = partial(_predict_toy, as_counts(posterior.fit.problem.surface), posterior.coordinates)
    outcomes = run_toys(toy, toys, seed, workers, "Predictions", progress)
    found = _Statistics(
        observed=np.array([outcome.observed for outcome in outcomes]),
        simulated=np.array([outcome.simulated for outcome in outcomes]),
    )
    return _with_known_laws(found, posterior.fit, checks.stream(seed, toys))


def _with_known_laws(found: _Statistics, fit: Fit, rng: np.random.Generator) -> _Statistics:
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


def _plain_toy(experiment: Experiment, rng: np.random.Generator) -> Floats:
    return statistics(experiment.repeat(rng), experiment.x)


def _predict_toy(
    surface: LikelihoodSurface, draws: Floats, rng: np.random.Generator
) -> _Statistics:
    x = draws[rng.integers(len(draws))]
    toy = Experiment(surface, x).repeat(rng)
    return _Statistics(observed=statistics(surface, x), simulated=statistics(toy, x))
