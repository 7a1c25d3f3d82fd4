"""Goodness of fit, calibrated on simulated and refitted toys."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base import checks
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers
from trackfit.base.types import Floats, Seed
from trackfit.diagnostics.findings import finding
from trackfit.diagnostics.statistics import TESTS, Histogram, histograms, statistics
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.fit_result import Fit
from trackfit.inference.optimize import LOOSE, maximize
from trackfit.inference.surface import Surface
from trackfit.inference.toys import Experiment, run_toys
from trackfit.model.outcomes import OPEN
from trackfit.results.tables import Tabled

if TYPE_CHECKING:
    import pandas as pd

REJECTED = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(Tabled):
    """What `goodness_of_fit` returns.

    Attributes
    ----------
    pvalue : float
        The overall p-value: how often a toy's worst test is as bad as the data's. It is at least ``1 / (toys + 1)``.
    findings : tuple of str
        What is off, if the p-value is 0.05 or less.
    toys, failed : int
        The toys asked for, and those left out because their fit failed.
    seed : int
    """

    pvalue: float
    findings: tuple[str, ...]
    toys: int
    failed: int
    seed: int
    _tests: dict[tuple[Any, str], float]
    _histograms: dict[Any, dict[str, Histogram]]
    _predictive: bool

    @property
    def tests(self) -> "pd.DataFrame":
        """The p-value of each single test that applies, by its name (and sample)."""
        import pandas as pd

        return pd.DataFrame({"pvalue": self._named_tests()}, dtype=float).rename_axis("test")

    @property
    def bins(self) -> "pd.DataFrame":
        """The merged bins of complete runs: sample, kind, first and last length, observed, expected and pull."""
        import pandas as pd

        rows = []
        for sample, kinds in self._histograms.items():
            for kind, histogram in kinds.items():
                edges, observed, expected = merged = histogram.merged()
                last = np.where(edges[1:] == OPEN, np.inf, edges[1:] - 1)
                rows += [
                    (sample, kind, *row)
                    for row in zip(
                        edges[:-1], last, observed, expected, merged.pulls(), strict=True
                    )
                ]
        return pd.DataFrame(
            rows, columns=["sample", "kind", "first", "last", "observed", "expected", "pull"]
        )

    @property
    def verdict(self) -> str:
        """The p-value and its meaning, in a sentence."""
        if not self._tests:
            return "Not tested: the data hold too little, or every toy failed."
        source = (
            f"{self.toys} {'posterior draws' if self._predictive else 'toys'}, {self.failed} failed"
        )
        floor = self.pvalue * (self.toys - self.failed + 1) < 1.5
        opening = f"p {'≤' if floor else '='} {self.pvalue:.2g} ({source})"
        if self._powerless:
            return f"{opening}. That is too few toys to reject any model."
        if self.pvalue > REJECTED:
            return f"{opening}. No departure from the model is seen."
        return f"{opening}. The model is {'rejected' if self.pvalue <= 0.01 else 'in doubt'}: {'; '.join(self.findings)}."

    @property
    def _powerless(self) -> bool:
        return (self.toys - self.failed + 1) * REJECTED < 1

    def summary(self) -> "pd.DataFrame":
        """Return the single tests."""
        return self.tests

    def _named_tests(self) -> dict[str, float]:
        return {
            test if sample is None else f"{test}[{sample}]": p
            for (sample, test), p in self._tests.items()
        }

    def _warnings(self) -> list[str]:
        found = []
        if self.pvalue <= REJECTED:
            found.append(
                f"The model fits poorly (p = {self.pvalue:.2g}). The errors assume it, so they may be too small."
            )
        if self.failed > 0.05 * self.toys:
            found.append(f"{self.failed} of {self.toys} toys failed, so the p-value is rough.")
        return found

    def _card(self) -> Card:
        title = "Posterior predictive check" if self._predictive else "Goodness of fit"
        rows = [(name, f"{p:.3f}") for name, p in self._named_tests().items()]
        return Card(title, ("test", "p-value"), rows, [("Overall", self.verdict)], self._warnings())

    def _json(self) -> dict[str, Any]:
        fields = {
            name: getattr(self, name) for name in ("pvalue", "toys", "failed", "seed", "findings")
        }
        return fields | {"tests": self._named_tests()}


def _refitted(experiment: Experiment, rng: np.random.Generator) -> Floats | None:
    surface = experiment.repeat(rng)
    point = maximize(surface, experiment.x, tolerance=LOOSE)
    return statistics(surface, point.x) if point.converged else None


def _predicted(surface: Surface, draws: Floats, rng: np.random.Generator) -> Floats:
    x = draws[rng.integers(len(draws))]
    return np.array([statistics(surface, x), statistics(Experiment(surface, x).repeat(rng), x)])


def _pvalues(observed: Floats, toys: Floats) -> tuple[Floats, float]:
    """Return each test's p-value (NaN if it tests nothing) and the overall one. ``observed`` has a row, or one a toy.

    The overall statistic is the largest standardized one. The data and the toys are standardized alike and together,
    so its rank is exactly uniform, and unlike the smallest p-value it has no ties.
    """
    pooled = np.ma.masked_invalid(np.vstack([toys, observed[:1]]))
    centre, spread = pooled.mean(axis=0).filled(0.0), pooled.std(axis=0).filled(0.0)
    useful = (spread > 1e-9) & np.isfinite(observed[0])
    data, rivals = (
        np.nan_to_num((v - centre) / np.maximum(spread, 1e-9), nan=-np.inf)
        for v in (observed, toys)
    )
    single = np.where(useful, (1 + (rivals >= data - 1e-9).sum(axis=0)) / (1 + len(toys)), math.nan)
    worst_data, worst_rivals = (
        v[:, spread > 1e-9].max(axis=1, initial=-np.inf) for v in (data, rivals)
    )
    return single, float((1 + (worst_rivals >= worst_data - 1e-9).sum()) / (1 + len(toys)))


def goodness_of_fit(
    fit: Fit | Posterior,
    *,
    toys: int = 200,
    seed: Seed | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> GoodnessOfFit:
    """Test a fit against toys that are simulated from it and refitted, or a posterior against its predictions.

    Parameters
    ----------
    fit
        The result of `fit`, or of `sample` for a posterior predictive check, whose p-values are conservative.
    toys
        The number of simulated experiments.
    seed
        By default the result's own, which is 0 unless one was given.
    workers
        A number of processes, a ``concurrent.futures`` executor or a Dask client. The result does not depend on it.
    progress
        Show progress on standard error.
    """
    if not isinstance(fit, Fit | Posterior):
        raise InputError(
            f"goodness_of_fit got a {type(fit).__name__}; give it the result of fit or of sample"
        )
    toys, seed = (
        checks.whole("toys", toys, 1),
        checks.seed_value(fit.seed if seed is None else seed),
    )
    best = fit.fit if isinstance(fit, Posterior) else fit
    surface, samples = best.likelihood._surface, list(best.likelihood._samples)
    if isinstance(fit, Posterior):
        pairs = np.array(
            run_toys(
                partial(_predicted, surface, fit._x), toys, seed, workers, "Predictions", progress
            )
        )
        observed, rivals = pairs[:, 0], pairs[:, 1]
    else:
        outcomes = run_toys(
            partial(_refitted, Experiment(surface, fit._x)), toys, seed, workers, "Toys", progress
        )
        observed = statistics(surface, fit._x)[None]
        rivals = np.array([outcome for outcome in outcomes if outcome is not None]).reshape(
            -1, observed.size
        )
    single, overall = _pvalues(observed, rivals)
    tests = {
        key: float(p)
        for key, p in zip(product(samples, TESTS), single, strict=True)
        if np.isfinite(p)
    }
    terms = dict(zip(samples, surface.terms, strict=True))
    thetas = zip(samples, surface.thetas(best._x[None]), strict=True)
    tables = {sample: histograms(terms[sample], surface.law, theta) for sample, theta in thetas}
    findings = []
    for (sample, test), p in sorted(tests.items(), key=lambda item: item[1]):
        if overall <= REJECTED and p <= max(0.015, min(tests.values())):
            findings.append(
                ("" if sample is None else f"in {sample}, ")
                + finding(test, terms[sample], tables[sample])
            )
    failed = toys - len(rivals)
    return GoodnessOfFit(
        overall, tuple(dict.fromkeys(findings)), toys, failed, seed, tests, tables, best is not fit
    )
