"""`compare`: several size laws fitted to one data set, to see which it allows and how g moves.

Each law gets a goodness-of-fit test. Each pair gets a likelihood-ratio test against toys if one law
contains the other, and Vuong's test if not. PSIS-LOO is optional. The rules that turn these tests
into a verdict are in ``comparison``.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from itertools import combinations
from statistics import NormalDist
from typing import NamedTuple, TypedDict, Unpack

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers
from trackfit.base.types import Floats, Seed
from trackfit.base.warnings import Code, CodedWarning, prefixed
from trackfit.diagnostics.comparison import (
    FAILED,
    NESTED,
    VUONG,
    Comparison,
    PairTest,
    Row,
    density_names,
    law_status,
    standing,
    verdict,
    winners_over,
)
from trackfit.diagnostics.goodness import against_toys, with_mistakes
from trackfit.diagnostics.statistics import rank_pvalue
from trackfit.inference import fitting
from trackfit.inference.bayes import arviz_adapter
from trackfit.inference.bayes.posterior import Posterior, check_leave_one_out, independent_parts
from trackfit.inference.bayes.sampling import sample
from trackfit.inference.fitting import Fit, FitOptions, without_parameters
from trackfit.inference.problem import Samples
from trackfit.inference.search import best_starts
from trackfit.inference.surface import LikelihoodSurface
from trackfit.inference.toys import Experiment, as_counts, run_toys
from trackfit.io.given import DataOrPaths, read_scans
from trackfit.laws.catalogue import LawChoice, family
from trackfit.optimize.climb import LOOSE, maximize
from trackfit.results.gof import keep

USUAL_LAWS = ("fixed", "exponential", "gamma", "lognormal")

_ENOUGH_TOYS = 200  # they reach p = 0.005, which a law with four nested tests needs
_MOST_PARETO_K = 0.7  # the limit above which arviz, too, distrusts PSIS-LOO
_LARGEST_EXPONENT = 700  # exp overflows a little above this

# The laws of which each of these is a special case.
_CONTAINED_IN = {
    "fixed": {"gamma", "lognormal", "weibull", "uniform"},
    "exponential": {"gamma", "weibull", "pareto"},
}
_TIED = 10 * LOOSE  # toys are fitted loosely, so likelihood ratios this close count as equal
_LEAST_ERROR = 1e-6  # keeps Vuong's z finite when two fits coincide
_LOO_DRAWS = 500  # from each chain; every draw costs a probability for each length of run


class _Running(TypedDict):
    """How the toys and the sampler are run."""

    seed: int
    workers: Workers
    progress: bool


def compare(
    data: DataOrPaths,
    laws: Sequence[LawChoice] | Mapping[str, LawChoice] = USUAL_LAWS,
    *,
    toys: int = 200,
    loo: bool = False,
    seed: Seed = 0,
    workers: Workers = 1,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> Comparison:
    """Fit several size laws, test each and each pair, and say which the data allow.

    A law is ruled out if it fits poorly, or clearly worse than another. The probability that
    this happens to the true law is about 4% at most.

    Parameters
    ----------
    data
        As for `fit`.
    laws
        Laws as `fit` takes them, or a dict of them by label.
    toys
        For each goodness of fit and each test of nested laws. With fewer than 200, those tests
        may be unable to rule a law out. The likelihoods then decide, or it stays undecided.
    loo
        Sample each posterior too, and add to the table how well it predicts a run that is left
        out (PSIS-LOO). With clustered or mixed arrivals, whole tracks are left out.
    seed, workers, progress
        As for `goodness_of_fit`.
    **options
        As for `fit`. An option on a parameter applies to the laws that have it.

    Returns
    -------
    Comparison
        The verdict, each law's fit, the tests, and the shift of g with the choice of law.

    Examples
    --------
    >>> from trackfit import TrackModel, laws
    >>> tracks = TrackModel(2.5, laws.Gamma(0.4, 0.4), h=0.1, s=0.2).simulate(20, 500, seed=1)
    >>> found = compare(tracks.histograms(), ["exponential", "gamma"], fixed={"s": 0.2}, toys=50)
    >>> found.verdict
    'Of these laws only gamma is acceptable. Ruled out: exponential.'
    """
    toys = checks.whole("toys", toys, 1)
    seed = checks.seed_value(seed)
    running = _Running(seed=seed, workers=workers, progress=progress)
    labelled = by_label(laws)
    own_options = _options_by_law(labelled, options)

    samples = read_scans(data, "a comparison of laws")
    fits, failures = _fit_all(samples, labelled, own_options, seed)
    if loo:
        check_leave_one_out(next(iter(fits.values())).problem, "Compare without loo (--loo)")
    goodness = {law: against_toys(fit, toys=toys, **running) for law, fit in fits.items()}
    for law, fit in fits.items():
        keep(fit, goodness[law].gof)
    tests = [_test_pair(fits, *pair, toys, running) for pair in combinations(fits, 2)]
    rows = {
        law: _row(fit, fits.values(), law_status(law, fits, tests)) for law, fit in fits.items()
    }
    best = next(iter(standing(rows) or fits))
    keep(fits[best], with_mistakes(goodness[best], fits[best]).gof)
    for law, fit in fits.items():
        _note_defeats(fit, winners_over(law, fits, tests))

    warnings = _warnings(failures, toys, rescans=bool(options.get("rescans")))
    if loo:
        posteriors = {
            law: sample(samples, labelled[law], **own_options[law], **running) for law in fits
        }
        warnings += _add_loo(rows, posteriors)
    for law in failures:
        rows[law] = {"status": FAILED}
    warnings += prefixed(f"Under the {best} law: ", fits[best].warnings)
    return Comparison(
        fits=fits,
        verdict=verdict(rows, fits),
        warnings=tuple(warnings),
        seed=seed,
        rows=rows,
        pair_tests=tests,
        toys=toys,
    )


def by_label(laws: Sequence[LawChoice] | Mapping[str, LawChoice]) -> dict[str, LawChoice]:
    """Return the laws that a user lists, each under its name or its given label."""
    if isinstance(laws, Mapping):
        labelled = {str(label): law for label, law in laws.items()}
    else:
        listed = [laws] if isinstance(laws, str) else list(laws)
        labelled = {_label(law): law for law in listed}
        if len(labelled) < len(listed):
            raise InputError(
                "two of the laws have the same name; drop one, or give a dict of laws by label"
            )
    if not labelled:
        raise InputError("laws is empty; name the laws to compare")
    return labelled


def _label(law: LawChoice) -> str:
    return law.strip().lower() if isinstance(law, str) else family(law).name


def _options_by_law(laws: Mapping[str, LawChoice], options: FitOptions) -> dict[str, FitOptions]:
    """Leave out of each law's options the parameters that only other laws have.

    A name that no law has stays in, so that the fit refuses it.
    """
    parameters = {label: set(family(law).parameter_shapes) for label, law in laws.items()}
    of_any_law = set().union(*parameters.values())
    return {
        label: without_parameters(of_any_law - own, options) for label, own in parameters.items()
    }


def _fit_all(
    data: Samples, laws: Mapping[str, LawChoice], options: Mapping[str, FitOptions], seed: int
) -> tuple[dict[str, Fit], dict[str, str]]:
    """Return the fits, lowest BIC first, and the cause of failure of each other law."""
    fits = {}
    failures = {}
    for label, law in laws.items():
        try:
            fit = fitting.fit(data, law, seed=seed, **options[label])
        except (ValueError, ArithmeticError) as error:
            failures[label] = str(error)
            continue
        fit.problem.refuse_composite("a comparison of laws")
        if fit.converged:
            fits[label] = fit
        else:
            failures[label] = "its fit did not converge"
    if not fits:
        causes = dict.fromkeys(failures.values())
        raise InputError(f"no law could be fitted: {'; '.join(causes)}")
    ranked = sorted(fits, key=lambda label: fits[label].bic)
    return {label: fits[label] for label in ranked}, failures


def _note_defeats(fit: Fit, winners: Sequence[str]) -> None:
    """Warn on the fit of a law that has lost to others, since it may be used by itself."""
    if winners:
        text = f"A comparison has ruled this size law out, in favour of {' or '.join(winners)}."
        vars(fit)["warnings"] = (*fit.warnings, CodedWarning(Code.LAW_RULED_OUT, text))


def _row(fit: Fit, all_fits: Collection[Fit], status: str) -> Row:
    row: Row = {
        "loglik": fit.loglik,
        "parameters": len(fit.likelihood.names),
        "aic": fit.aic,
        "bic": fit.bic,
        "aic_weight": _weight(fit.aic, [other.aic for other in all_fits]),
        "bic_weight": _weight(fit.bic, [other.bic for other in all_fits]),
        "pvalue": fit.gof.pvalue,
    }
    for g in density_names(fit):
        row[g] = fit.values[g]
        row[f"{g}_error"] = fit.errors[g]
    row["status"] = status
    return row


def _weight(criterion: float, of_all_laws: Sequence[float]) -> float:
    """Return a law's fraction of the sum of ``exp(-criterion / 2)`` over all laws."""
    exponents = [min((criterion - other) / 2, _LARGEST_EXPONENT) for other in of_all_laws]
    return 1 / sum(math.exp(exponent) for exponent in exponents)


def _warnings(failures: Mapping[str, str], toys: int, *, rescans: bool) -> list[CodedWarning]:
    warnings = [
        CodedWarning(Code.LAW_FAILED, f"The {law} law failed: {cause}.")
        for law, cause in failures.items()
    ]
    if toys < _ENOUGH_TOYS:
        text = f"With only {toys} toys, the simulated tests may be unable to rule out a wrong law."
        warnings.append(CodedWarning(Code.FEW_TOYS, text))
    if rescans:
        text = (
            "The criteria and tests count rescans as independent, "
            "so they overstate the differences."
        )
        warnings.append(CodedWarning(Code.RESCANS_OVERSTATE, text))
    return warnings


# Tests of one law against another


class _Outcome(NamedTuple):
    """The result of a test."""

    statistic: float
    pvalue: float  # NaN if every toy failed
    toys: int = 0  # those behind the p-value


class _Difference(NamedTuple):
    """A difference in log-probability between two laws, summed over the runs."""

    total: float
    error: float


def _test_pair(
    fits: Mapping[str, Fit], first: str, second: str, toys: int, running: _Running
) -> PairTest:
    """Use the likelihood ratio if one law contains the other, and Vuong's test if not."""
    for small, large in ((first, second), (second, first)):
        if _is_nested(fits[small], fits[large]):
            outcome = likelihood_ratio(fits[small], fits[large], toys, **running)
            return PairTest(small, large, NESTED, *outcome)
    better, worse = sorted((first, second), key=lambda law: fits[law].aic)
    outcome = vuong(fits[worse], fits[better])
    return PairTest(worse, better, VUONG, *outcome)


def _is_nested(small: Fit, large: Fit) -> bool:
    """Tell whether the first fit's law is a special case of the second's."""
    if len(small.likelihood.names) >= len(large.likelihood.names):
        return False
    containers = {small.law} | _CONTAINED_IN.get(small.law, set())
    components = large.law.split("+")
    return any(component in containers for component in components)


def likelihood_ratio(
    small: Fit, large: Fit, toys: int, seed: int, workers: Workers, progress: bool
) -> _Outcome:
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
        return _Outcome(observed, math.nan)
    return _Outcome(observed, float(rank_pvalue(simulated >= observed - _TIED)), len(simulated))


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


def _difference(first: Floats, second: Floats, counts: Floats) -> _Difference:
    """Sum the differences of two log-probabilities of single runs, which occur ``counts`` times."""
    changes = first - second
    total = float(counts @ changes)
    mean = total / counts.sum()
    return _Difference(total, error=math.sqrt(counts @ (changes - mean) ** 2))


def vuong(worse: Fit, better: Fit) -> _Outcome:
    """Return Vuong's z, with Akaike's correction, and its one-sided p-value.

    z is the gain in log-likelihood over its standard error. Its normal law fails when two fits
    nearly coincide, as they do at cv = 0. So the p-value is never put below half the inverse of
    the likelihood ratio. That inverse bounds the probability that a true law loses so badly.

    The gain is summed over runs; for clusters each is given those before it, and in a mixed beam
    the sum is over whole tracks. Those may be few, so z is then taken to follow Student's law.
    """
    better_logp, counts = better.problem.surface.pointwise(better.x[np.newaxis])
    worse_logp, _ = worse.problem.surface.pointwise(worse.x[np.newaxis])
    gain = (worse.aic - better.aic) / 2
    error = _difference(better_logp[0], worse_logp[0], counts).error
    z = gain / max(error, _LEAST_ERROR)
    floor = math.exp(-max(gain, 0.0)) / 2
    if better.problem.model.has_independent_runs:
        return _Outcome(z, max(NormalDist().cdf(-z), floor))
    return _Outcome(z, max(_student_tail(z, counts.sum()), floor))


def _student_tail(z: float, terms: float) -> float:
    """Return the probability of a larger z, whose error is from the scatter of so many terms."""
    from scipy.special import stdtr

    if terms < 2:
        return 0.5
    return float(stdtr(terms - 1, -z * math.sqrt(1 - 1 / terms)))


# Leave-one-out cross-validation


class _LeaveOneOut(NamedTuple):
    """How well a posterior predicts each run from all the others, by PSIS-LOO."""

    logp: Floats  # of one run of each kind and length; if runs are dependent, of each track
    counts: Floats  # the numbers of such runs
    pareto_k: float  # the largest, which says whether the estimate can be trusted

    @property
    def elpd(self) -> float:
        """The expected log predictive density of all the runs."""
        return float(self.counts @ self.logp)


def _add_loo(rows: Mapping[str, Row], posteriors: Mapping[str, Posterior]) -> list[CodedWarning]:
    """Add the columns of PSIS-LOO to the rows, and return a warning where it is unreliable."""
    by_law = {law: _leave_one_out(posterior) for law, posterior in posteriors.items()}
    best = max(by_law.values(), key=lambda loo: loo.elpd)
    warnings = []
    for law, loo in by_law.items():
        shortfall = _difference(best.logp, loo.logp, loo.counts)
        rows[law].update(
            elpd=loo.elpd,
            elpd_diff=shortfall.total,
            elpd_diff_error=shortfall.error,
            pareto_k=loo.pareto_k,
        )
        if loo.pareto_k > _MOST_PARETO_K:
            cause = f"a Pareto k is {loo.pareto_k:.2f}"
        elif not posteriors[law].converged:
            cause = "sampling did not converge"
        else:
            continue
        text = f"PSIS-LOO is unreliable for the {law} law: {cause}."
        warnings.append(CodedWarning(Code.LOO_UNRELIABLE, text))
    return warnings


def _leave_one_out(posterior: Posterior) -> _LeaveOneOut:
    """Estimate the probability of each run, or track, under the posterior of all the others."""
    chains = len(posterior.chains)
    parameters = posterior.coordinates.shape[-1]
    by_chain = posterior.coordinates.reshape(chains, -1, parameters)
    stride = max(by_chain.shape[1] // _LOO_DRAWS, 1)
    thinned = by_chain[:, ::stride].reshape(-1, parameters)
    logp, counts = independent_parts(posterior.fit.problem.surface, thinned)
    left_out, pareto_k = arviz_adapter.leave_one_out(logp.reshape(chains, -1, len(counts)))
    return _LeaveOneOut(left_out, counts, float(pareto_k.max()))
