"""Sampling the posterior by Markov-chain Monte Carlo.

Use it in place of `fit` to bring in priors, or to carry the uncertainty into a later calculation.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers
from trackfit.base.types import Seed
from trackfit.base.warnings import Code, CodedWarning
from trackfit.inference import fitting
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.bayes.priors import (
    Prior,
    describe,
    judge_priors,
    prior_conflict,
    priors_for,
)
from trackfit.inference.bayes.sampler import Draws, Proposal, Sampler, StoppingRule, Target
from trackfit.inference.fitting import Fit, FitOptions
from trackfit.inference.warnings import invisible_warnings
from trackfit.io.given import DataOrPaths, read_scans
from trackfit.laws.catalogue import LawChoice
from trackfit.model.parameters import one_row
from trackfit.results.estimates import AT_BOUND, FIXED, UNDETERMINED

# Walkers start at each maximum within this log-likelihood of the best, or 5% of its height.
_LOWEST_MAXIMUM = 3

# A posterior repeats every warning of its fit but these, on which the priors have a say.
_JUDGED_ANEW = (Code.NOT_CONVERGED, UNDETERMINED, AT_BOUND, Code.INVISIBLE_STREAMERS)

# More draws than this beyond the reach of the run laws would move an end of a 95% interval.
_MOST_BEYOND_REACH = 0.025
_DRAWS_CHECKED = 1000  # they give a fraction of that size to a fifth of itself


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
    rule = StoppingRule(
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
    fit = fitting.fit(read_scans(data, "a posterior"), law, seed=seed, **options)
    problem = fit.problem
    problem.refuse_composite("a posterior")
    names = fit.likelihood.names
    if not names:
        raise InputError("every parameter is fixed, so there is nothing to sample; free one")

    target = Target(problem, priors_for(problem.layout, priors))
    sampler = Sampler(target, _proposals(fit, target), rule, seed, workers, progress)
    draws = sampler.run(nearly_gaussian=_is_nearly_gaussian(fit) and not priors)
    converged = draws.has_converged(rule.ess)

    statuses, prior_warnings = judge_priors(fit, target.priors, draws.values)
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
        settings=rule._asdict(),
    )
    conflict = prior_conflict(fit, target.priors, posterior.coordinates)
    posterior = replace(posterior, warnings=(*posterior.warnings, *conflict))
    return _with_limit_warnings(_with_warnings_of_the_fit(posterior))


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


def _with_limit_warnings(posterior: Posterior) -> Posterior:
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
        fraction = np.mean([within_limits(row) != row for row in rows])
        if fraction <= _MOST_BEYOND_REACH:
            continue
        name = sample.members[limit.parameter].name
        if statuses[name] != FIXED:
            statuses[name] = UNDETERMINED
        text = (
            f"In {fraction:.0%} of the draws {name} is larger than can be computed, and is taken "
            f"as the largest that can. {limit.effect}"
        )
        warnings.append(CodedWarning(limit.code, text))
    return replace(posterior, statuses=statuses, warnings=tuple(dict.fromkeys(warnings)))
