"""Sampling the posterior by Markov-chain Monte Carlo.

Use it in place of `fit` to bring in priors, or to carry the uncertainty into a later calculation.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers
from trackfit.base.types import Floats, Seed
from trackfit.base.warnings import Code, CodedWarning
from trackfit.inference import fitting
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.bayes.priors import (
    Prior,
    Target,
    describe,
    is_default,
    is_only_prior,
    priors_for,
)
from trackfit.inference.bayes.sampler import Draws, Proposal, Sampler, Settings
from trackfit.inference.fitting import Fit, FitOptions
from trackfit.inference.layout import FitParameter
from trackfit.inference.problem import quantities
from trackfit.inference.warnings import (
    LARGE_PULL,
    how_to_determine_s,
    invisible_warnings,
)
from trackfit.io.given import DataOrPaths
from trackfit.laws.catalogue import LawChoice
from trackfit.model.parameters import one_row
from trackfit.results.estimates import AT_BOUND, FIXED, OK, UNDETERMINED

# Sampling the posterior by Markov-chain Monte Carlo

# Walkers start at each maximum within this log-likelihood of the best, or 5% of its height.
_LOWEST_MAXIMUM = 3

# A posterior repeats every warning of its fit but these, on which the priors have a say.
_JUDGED_ANEW = (Code.NOT_CONVERGED, UNDETERMINED, AT_BOUND, Code.INVISIBLE_STREAMERS)

# More draws than this beyond the reach of the run laws would move an end of a 95% interval.
_MOST_BEYOND_REACH = 0.025
_DRAWS_CHECKED = 1000  # they give a share of that size to a fifth of itself


def sample(
    data: DataOrPaths,
    law: LawChoice = "gamma",
    *,
    priors: Mapping[str, Prior] | None = None,
    ess: int = 2000,
    chains: int = 4,
    max_steps: int = 4000,
    seed: Seed = 0,
    workers: Workers = 1,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> Posterior:
    """Sample the posterior of g, the size law and s with emcee, starting from the fit.

    Sampling goes on until independent ensembles agree (R-hat is below 1.01) and the effective
    sample is large enough. Each round that falls short becomes burn-in for a longer one.

    Parameters
    ----------
    data, law
        As for `fit`.
    priors
        Frozen scipy.stats distributions by parameter, in the data's unit, in place of the weak
        defaults.
    ess
        The effective sample size that every parameter must reach.
    chains
        The number of independent ensembles.
    max_steps
        The longest round. If that is not enough, the result says that it has not converged.
    seed, workers, progress
        As for `goodness_of_fit`.
    **options
        As for `fit`, except that a posterior cannot allow for ``rescans``.

    Returns
    -------
    Posterior
        The draws, with their medians, credible intervals and measures of convergence.

    Examples
    --------
    >>> from trackfit import TrackModel, laws
    >>> tracks = TrackModel(2.5, laws.Gamma(0.4, 0.4), h=0.1, s=0.2).simulate(20, 500, seed=1)
    >>> posterior = sample(tracks, "gamma", fixed={"s": 0.2}, ess=200)
    >>> lower, upper = posterior.interval("g", level=0.99)
    >>> posterior.converged, lower < 2.5 < upper
    (True, True)
    """
    settings = Settings(
        ess=checks.whole("ess", ess, 100),
        chains=checks.whole("chains", chains, 2),
        max_steps=checks.whole("max_steps", max_steps, 4),
    )
    if options.get("rescans"):
        raise InputError(
            "a posterior cannot allow for rescans of the same tracks; "
            "use fit with rescans, or sample one scan"
        )
    seed = checks.seed_value(seed)
    fit = fitting.fit(data, law, seed=seed, **options)
    problem = fit.problem
    problem.refuse_composite("a posterior")
    names = fit.likelihood.names
    if not names:
        raise InputError("every parameter is fixed, so there is nothing to sample; free one")

    target = Target(problem, priors_for(problem.layout, priors))
    sampler = Sampler(target, _proposals(fit, target), settings, seed, workers, progress)
    draws = sampler.run(nearly_gaussian=_is_nearly_gaussian(fit) and not priors)
    converged = draws.has_converged(settings.ess)

    statuses, prior_warnings = judge_priors(fit, target.priors, draws)
    warnings = [] if converged else [_not_converged(draws)]
    warnings += prior_warnings
    posterior = Posterior(
        fit=fit,
        ess=dict(zip(names, draws.ess.tolist(), strict=True)),
        rhat=dict(zip(names, draws.rhat.tolist(), strict=True)),
        converged=converged,
        statuses=statuses,
        priors=dict(zip(names, map(describe, target.priors), strict=True)),
        warnings=tuple(warnings),
        seed=seed,
        chains=draws.values,
        settings=settings._asdict(),
    )
    conflict = prior_conflict(fit, target.priors, posterior.coordinates)
    posterior = replace(posterior, warnings=(*posterior.warnings, *conflict))
    return _minding_reach(_with_warnings_of_the_fit(posterior))


def _proposals(fit: Fit, target: Target) -> list[Proposal]:
    """Return a proposal around each maximum of the likelihood that matters, the best first."""
    maxima = [point for point in fit.optimum.maxima if point.loglik > fit.loglik - _LOWEST_MAXIMUM]
    return [Proposal.around(*target.gaussian(point)) for point in maxima]


def _is_nearly_gaussian(fit: Fit) -> bool:
    """A regular maximum is, unless a parameter may have a flat stretch down to its bound of 0."""
    free = fit.problem.layout.free
    return fit.optimum.is_regular and not any(p.kind.regular_at_zero for p in free)


def _not_converged(draws: Draws) -> CodedWarning:
    return CodedWarning(
        Code.NOT_CONVERGED,
        f"Sampling did not converge (R-hat up to {draws.rhat.max():.3f}, "
        f"ESS down to {draws.ess.min():.0f}), so do not use its numbers. "
        "Raise max_steps (--max-steps), fix a parameter or give a tighter prior.",
    )


def _with_warnings_of_the_fit(posterior: Posterior) -> Posterior:
    """Add all that the fit warns of, but for what the posterior has judged anew."""
    fit = posterior.fit
    centre = np.median(posterior.coordinates, axis=0)
    invisible = invisible_warnings(fit.problem, centre, posterior.estimates)
    repeated = [warning for warning in fit.warnings if warning.code not in _JUDGED_ANEW]
    return replace(posterior, warnings=(*posterior.warnings, *invisible, *repeated))


def _minding_reach(posterior: Posterior) -> Posterior:
    """Mark each parameter whose draws go on where the run laws no longer follow it.

    The likelihood is flat there, so only the prior ends the posterior.
    """
    problem = posterior.fit.problem
    limit = problem.model.arrivals.limit
    if limit is None:
        return posterior
    within_limits = problem.model.arrivals.within_limits
    x = posterior.coordinates[:: max(len(posterior.coordinates) // _DRAWS_CHECKED, 1)]
    statuses = dict(posterior.statuses)
    warnings = list(posterior.warnings)
    for sample in problem.layout.samples:
        values = sample.values(x)
        rows = [one_row(values, row) for row in range(len(x))]
        share = np.mean([within_limits(row) != row for row in rows])
        if share <= _MOST_BEYOND_REACH:
            continue
        name = sample.members[limit.parameter].name
        if statuses[name] != FIXED:
            statuses[name] = UNDETERMINED
        text = (
            f"In {share:.0%} of the draws {name} is larger than can be computed, and is taken as "
            f"the largest that can. {limit.effect}"
        )
        warnings.append(CodedWarning(limit.code, text))
    return replace(posterior, statuses=statuses, warnings=tuple(dict.fromkeys(warnings)))


# What a posterior says of its priors: what rests on them, and whether the data contradict them


_DRAWS_WEIGHED = 100  # they give the mean deviance to about 0.3


def judge_priors(
    fit: Fit, priors: Sequence[Prior], draws: Draws
) -> tuple[dict[str, str], list[CodedWarning]]:
    """Return the status of each parameter, and a warning on each that rests on the priors.

    A prior of the user's own is knowledge, so what rests on it is a result and has the status
    "ok". It gets its warning all the same.
    """
    statuses = dict.fromkeys(fit.status, FIXED)
    warnings = []
    by_parameter = np.moveaxis(draws.values, -1, 0)
    model = fit.problem.model
    free = fit.problem.layout.free
    # At 0, each of these switches its effect off.
    effects = {*model.arrivals.own_names(), *model.scanner.own_names()}
    given = {p.kind.name for p, prior in zip(free, priors, strict=True) if not is_default(prior)}
    for parameter, prior, values in zip(free, priors, by_parameter, strict=True):
        only_prior = is_only_prior(prior, parameter, values.ravel())
        needs_priors = fit.status[parameter.name] == UNDETERMINED
        is_helped = _is_helped(fit, parameter.kind.name, given)
        rests_on_default = (only_prior and is_default(prior)) or (needs_priors and not is_helped)
        statuses[parameter.name] = UNDETERMINED if rests_on_default else OK
        is_effect = parameter.kind.name in effects and parameter.kind.may_be_zero
        if only_prior or needs_priors:
            needs_calibration = parameter.kind.name == "s" and is_default(prior)
            advice = how_to_determine_s(fit.problem) if needs_calibration else ""
            warnings.append(_prior_warning(parameter.name, only_prior, advice))
        elif is_effect and fit.status[parameter.name] == AT_BOUND:
            warnings.append(_may_be_zero(parameter, values))
    for name, quantity in quantities(fit.problem).items():
        if quantity.kind in model.arrivals.derived() and fit.derived[name].status == UNDETERMINED:
            statuses[name] = OK if _is_helped(fit, quantity.kind, given) else UNDETERMINED
            warnings.append(_prior_warning(name, only_prior=False))
    return statuses, warnings


def _is_helped(fit: Fit, kind: str, given: set[str]) -> bool:
    """Tell whether the user's priors on the ``given`` parameters may settle one of this kind.

    A prior on s or on the sizes says nothing about how many streamers a cluster has.
    """
    model = fit.problem.model
    of_arrivals = {parameter.name for parameter in model.arrivals.parameters}
    if model.arrivals.own_names() and kind in {*of_arrivals, *model.arrivals.derived()}:
        return bool(given & of_arrivals)
    return bool(given)


def _may_be_zero(parameter: FitParameter, draws: Floats) -> CodedWarning:
    limit = f"{np.quantile(draws, 0.95):.2g} {parameter.unit}".rstrip()
    return CodedWarning(
        Code.MAY_BE_ZERO,
        f"The data allow {parameter.name} = 0, which a central interval never reaches. "
        f"Quote its limit: below {limit} at 95%.",
    )


def _prior_warning(name: str, only_prior: bool, advice: str = "") -> CodedWarning:
    if only_prior:
        code = Code.ONLY_PRIOR
        text = (
            f"The posterior of {name} is little more than its prior: the data add almost nothing."
        )
    else:
        code = Code.DEPENDS_ON_PRIORS
        text = f"The data alone cannot determine {name}, so its interval depends on the priors."
    return CodedWarning(code, f"{text} {advice}".rstrip())


def prior_conflict(fit: Fit, priors: Sequence[Prior], coordinates: Floats) -> list[CodedWarning]:
    """Warn if the user's priors and the data contradict each other, given the posterior's draws.

    The posterior then lies far from one of them, or from both. So two squared distances are added:
    that from the priors, and the fall of the likelihood. For a Gaussian prior and likelihood the
    sum is the squared difference of their means over the sum of their variances.
    """
    from scipy.stats import chi2, norm

    free = fit.problem.layout.free
    given = [i for i, prior in enumerate(priors) if not is_default(prior)]
    if not given:
        return []
    medians = fit.problem.layout.free_values(np.median(coordinates, axis=0))
    from_priors = sum(_squared_pull(priors[i], free[i], medians[i]) for i in given)

    thinned = coordinates[:: max(len(coordinates) // _DRAWS_WEIGHED, 1)]
    deviance = 2 * (fit.loglik - fit.problem.surface.loglik(thinned).mean())
    from_data = max(deviance - len(free), 0.0)  # draws scatter by about 1 for each parameter

    squared = from_priors + from_data
    if not chi2.sf(squared, len(given)) < 2 * norm.sf(LARGE_PULL):
        return []
    named = " and ".join(f"the prior of {free[i].name}, {describe(priors[i])}," for i in given)
    text = (
        f"The data contradict {named} by about {math.sqrt(squared):.0f} standard deviations. "
        "Check the priors, their unit and the size law."
    )
    return [CodedWarning(Code.PRIOR_CONFLICT, text)]


def _squared_pull(prior: Prior, parameter: FitParameter, value: float) -> float:
    """Return the square of the standard deviations by which a value lies in a prior's tail.

    A value near the end of a wide, flat prior is in no tail. So the density must have fallen too.
    """
    from scipy.stats import norm

    lowest, rank, highest = prior.cdf(np.array([0.0, value, parameter.limits[1]]))
    by_rank = float(norm.ppf((rank - lowest) / (highest - lowest))) ** 2
    if not hasattr(prior, "ppf"):
        return by_rank
    at_median, at_value = prior.logpdf(np.array([prior.ppf((lowest + highest) / 2), value]))
    return min(by_rank, max(2 * float(at_median - at_value), 0.0))
