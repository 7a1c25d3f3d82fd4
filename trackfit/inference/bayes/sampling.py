"""Markov-chain Monte Carlo with emcee."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.parallel import Workers, run_tasks
from trackfit.base.progress import meter
from trackfit.base.types import Floats, Seed
from trackfit.inference import fitting
from trackfit.inference.advice import data_warnings
from trackfit.inference.bayes import arviz_adapter
from trackfit.inference.bayes.ensemble import Proposal, Round, advance, scatter
from trackfit.inference.bayes.posterior import Posterior
from trackfit.inference.bayes.priors import describe, is_default, is_only_prior, priors_for
from trackfit.inference.bayes.target import Target
from trackfit.inference.fit_result import Fit
from trackfit.inference.likelihood import Samples
from trackfit.results.estimates import FIXED, OK, UNDETERMINED

_RHAT = 1.01
_WALKERS = 64
_BURN_IN, _FIRST_ROUND = 12, 30  # steps


def sample(
    data: Samples,
    law: Any = "gamma",
    *,
    priors: Mapping[str, Any] | None = None,
    ess: int = 2000,
    chains: int = 4,
    max_steps: int = 4000,
    seed: Seed = 0,
    workers: Workers = 1,
    progress: bool = False,
    **options: Any,
) -> Posterior:
    """Sample the posterior, starting from the fit, until R-hat is below 1.01 and the sample is large enough.

    Each round that falls short becomes burn-in for a longer one.

    Parameters
    ----------
    data, law, **options
        As for `fit`.
    priors
        Frozen scipy.stats distributions by parameter, in the data's unit, in place of the weak defaults.
    ess
        The effective sample size that every parameter must reach.
    chains
        The number of independent ensembles.
    max_steps
        The longest round. If that is not enough, the result says that it has not converged.
    seed, workers, progress
        As for `goodness_of_fit`.
    """
    settings = {
        "ess": checks.whole("ess", ess, 100),
        "chains": checks.whole("chains", chains, 2),
        "max_steps": checks.whole("max_steps", max_steps, 4),
    }
    if options.get("rescans"):
        raise InputError(
            "a posterior cannot allow for rescans of the same tracks; use fit with rescans, or sample one scan"
        )
    seed = checks.seed_value(seed)
    fit = fitting.fit(data, law, seed=seed, **options)
    likelihood, names = fit.likelihood, fit.likelihood.names
    if not names:
        raise InputError("every parameter is fixed, so there is nothing to sample; free one")
    target = Target(likelihood._surface, priors_for(likelihood._layout, priors))
    easy = fit._optimum.plain and not priors
    values, sizes, rhats = _run(target, fit, easy, settings, seed, workers, progress)
    converged = _good(sizes, rhats, settings["ess"])
    status = dict.fromkeys(fit.status, FIXED)
    warnings = []
    if not converged:
        warnings.append(
            f"Sampling did not converge (R-hat up to {rhats.max():.3f}, ESS down to {sizes.min():.0f}), "
            "so do not use its numbers. Raise max_steps (--max-steps), fix a parameter or give a tighter prior."
        )
    for p, prior, draws in zip(
        likelihood._layout.free, target.priors, np.moveaxis(values, -1, 0), strict=True
    ):
        only_prior = is_only_prior(prior, p, draws.ravel()[::7])
        lost = fit.status[p.name] == UNDETERMINED
        # A prior of the user's own is knowledge, so what rests on it is a result. The warning says so all the same.
        status[p.name] = (
            UNDETERMINED if (only_prior and is_default(prior)) or (lost and not priors) else OK
        )
        remedy = " To determine s, calibrate it or scan at a second step h." * (p.role == "s")
        if only_prior:
            warnings.append(
                f"The posterior of {p.name} is little more than its prior: the data add almost nothing.{remedy}"
            )
        elif lost:
            warnings.append(
                f"The data alone cannot determine {p.name}, so its interval depends on the priors.{remedy}"
            )
    warnings += [
        *(text for text in fit.warnings if "Outlier: " in text),
        *data_warnings(likelihood),
    ]
    sizes_, rhats_ = (dict(zip(names, column.tolist(), strict=True)) for column in (sizes, rhats))
    described = dict(zip(names, map(describe, target.priors), strict=True))
    return Posterior(
        fit, sizes_, rhats_, converged, status, described, tuple(warnings), seed, values, settings
    )


def _good(sizes: Floats, rhats: Floats, wanted: int) -> bool:
    return bool((sizes >= wanted).all() and (rhats < _RHAT).all())


def _run(
    target: Target,
    fit: Fit,
    easy: bool,
    settings: Mapping[str, int],
    seed: int,
    workers: Workers,
    progress: bool,
) -> tuple[Floats, Floats, Floats]:
    """Return the last round's values (chains, walkers, steps, parameters), effective sample sizes and R-hats."""
    anchors = [point for point in fit._optimum.anchors if point.loglik > fit.loglik - 3]
    proposals = [Proposal.around(*target.gaussian(point)) for point in anchors]
    walkers = max(_WALKERS, 8 * len(fit.likelihood.names))
    rounds = [
        scatter(target, proposals, walkers, seed, chain) for chain in range(settings["chains"])
    ]
    number = 0

    def run(rounds: list[Round], steps: int, local: float) -> list[Round]:
        nonlocal number
        number += 1
        done = []
        with meter(f"Sampling, round {number} of {steps} steps", len(rounds), progress) as count:
            for result in run_tasks(
                partial(advance, target, seed, number, steps, local),
                enumerate(rounds),
                workers,
                "Ensembles",
            ):
                done.append(result)
                count(1)
        return done

    local = 0.05 if easy else 0.3
    for steps in (_BURN_IN,) if easy else (2 * _BURN_IN, 4 * _BURN_IN):
        burnt = run(rounds, steps, local)
        # At a plain maximum the fit's covariance is better than one from a few steps.
        rounds = [new._replace(proposal=proposals[0]) for new in burnt] if easy else burnt
    steps = max(_FIRST_ROUND, (2 if easy else 8) * settings["ess"] // (walkers * len(rounds)))
    while True:
        steps = min(steps, settings["max_steps"])
        rounds = run(rounds, steps, local)
        z = np.array([result.z.swapaxes(0, 1) for result in rounds])
        values = target.surface.layout.free_values(
            target.to_x(z.reshape(-1, z.shape[-1]))[0]
        ).reshape(z.shape)
        sizes, rhats = np.array([_health(draws) for draws in np.moveaxis(values, -1, 0)]).T
        if _good(sizes, rhats, settings["ess"]) or steps == settings["max_steps"]:
            return values, sizes, rhats
        steps, local = int(steps * np.clip(1.3 * settings["ess"] / max(sizes.min(), 1), 2, 6)), 0.4


def _health(draws: Floats) -> tuple[float, float]:
    """Return the ESS and R-hat of (chains, walkers, steps).

    Walkers are not independent, so an ensemble is one chain. ESS reads it walker by walker, to see the autocorrelation;
    R-hat reads it step by step, so that splitting a chain compares its early and late halves.
    """
    chains = len(draws)
    size, rhat = (
        arviz_adapter.ess(draws.reshape(chains, -1)),
        arviz_adapter.rhat(draws.swapaxes(1, 2).reshape(chains, -1)),
    )
    return (size, rhat) if np.isfinite(size + rhat) else (0.0, np.inf)
