"""Running independent ensembles in ever longer rounds, until they agree and have enough draws."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from trackfit.base.parallel import Workers, run_tasks
from trackfit.base.progress import meter
from trackfit.base.types import Floats
from trackfit.inference.bayes import convergence
from trackfit.inference.bayes.ensemble import Ensemble, Proposal, advance, start_ensemble
from trackfit.inference.bayes.target import Target

_MOST_RHAT = 1.01  # the usual limit for the rank-normalized R-hat

# An ensemble's walkers are evaluated together, so many of them cost little more than a few.
_LEAST_WALKERS = 64
_WALKERS_PER_PARAMETER = 8

_SHORTEST_FIRST_ROUND = 30  # steps, so that R-hat has an early and a late half to compare

# After a round that falls short, the next aims above the ESS wanted. That ESS is a rough
# estimate, so the growth in steps is kept within limits.
_ESS_MARGIN = 1.3
_LEAST_GROWTH = 2
_MOST_GROWTH = 6
_LATER_LOCAL_SHARE = 0.4  # more local steps, since the jumps were not enough


class Settings(NamedTuple):
    """The arguments of `sample` that say how long to run."""

    ess: int
    chains: int
    max_steps: int


class _Schedule(NamedTuple):
    burn_in: tuple[int, ...]  # the steps of each round that is thrown away
    local_share: float  # of the steps
    draws_per_ess: int  # a first guess, which sets the length of the first round


# Jumps to a proposal that matches the posterior forget the last place at once. Otherwise the
# proposal has to be learnt during the burn-in, and successive draws are more alike.
_NEARLY_GAUSSIAN = _Schedule(burn_in=(12,), local_share=0.05, draws_per_ess=2)
_ANY_SHAPE = _Schedule(burn_in=(24, 48), local_share=0.3, draws_per_ess=8)


class Draws(NamedTuple):
    """The draws of one round, with the effective sample size and R-hat of each parameter."""

    values: Floats  # (chains, walkers, steps, parameters), in the data's unit
    ess: Floats
    rhat: Floats

    def has_converged(self, wanted_ess: int) -> bool:
        return bool((self.ess >= wanted_ess).all() and (self.rhat < _MOST_RHAT).all())


class Sampler:
    """Independent ensembles, started from ``proposals``: one at each maximum, the best first."""

    def __init__(
        self,
        target: Target,
        proposals: Sequence[Proposal],
        settings: Settings,
        seed: int,
        workers: Workers,
        progress: bool,
    ) -> None:
        self._target = target
        self._best_proposal = proposals[0]
        self._settings = settings
        self._seed = seed
        self._workers = workers
        self._progress = progress
        self._rounds_run = 0
        parameters = len(self._best_proposal.centre)
        self._walkers = max(_LEAST_WALKERS, _WALKERS_PER_PARAMETER * parameters)
        self._ensembles = [
            start_ensemble(target, proposals, self._walkers, seed, chain)
            for chain in range(settings.chains)
        ]

    def run(self, *, nearly_gaussian: bool) -> Draws:
        """Return the first round that has converged, or else the longest that is allowed."""
        settings = self._settings
        schedule = _NEARLY_GAUSSIAN if nearly_gaussian else _ANY_SHAPE
        for steps in schedule.burn_in:
            self._run_round(steps, schedule.local_share)
        if nearly_gaussian:  # then the fit's covariance is better than one from a few steps
            self._ensembles = [
                ensemble._replace(proposal=self._best_proposal) for ensemble in self._ensembles
            ]

        draws_per_step = self._walkers * settings.chains
        steps = max(_SHORTEST_FIRST_ROUND, schedule.draws_per_ess * settings.ess // draws_per_step)
        local_share = schedule.local_share
        while True:
            steps = min(steps, settings.max_steps)
            self._run_round(steps, local_share)
            draws = self._latest_draws()
            if draws.has_converged(settings.ess) or steps == settings.max_steps:
                return draws
            growth = _ESS_MARGIN * settings.ess / max(draws.ess.min(), 1)
            steps = int(steps * np.clip(growth, _LEAST_GROWTH, _MOST_GROWTH))
            local_share = _LATER_LOCAL_SHARE

    def _run_round(self, steps: int, local_share: float) -> None:
        self._rounds_run += 1
        task = partial(advance, self._target, self._seed, self._rounds_run, steps, local_share)
        label = f"Sampling, round {self._rounds_run} of {steps} steps"
        advanced: list[Ensemble] = []
        with meter(label, len(self._ensembles), self._progress) as count:
            for ensemble in run_tasks(task, self._ensembles, self._workers, "Ensembles"):
                advanced.append(ensemble)
                count(1)
        self._ensembles = advanced

    def _latest_draws(self) -> Draws:
        z = np.array([ensemble.z.swapaxes(0, 1) for ensemble in self._ensembles])
        values = self._target.values(z.reshape(-1, z.shape[-1])).reshape(z.shape)
        by_parameter = np.moveaxis(values, -1, 0)
        ess, rhat = np.transpose([_ess_and_rhat(draws) for draws in by_parameter])
        return Draws(values, ess, rhat)


def _ess_and_rhat(draws: Floats) -> tuple[float, float]:
    """Return the effective sample size and R-hat of an array (chains, walkers, steps).

    Walkers are not independent, so an ensemble is one chain. The ESS reads it walker by walker, to
    see the autocorrelation. R-hat reads it step by step, so that splitting a chain compares its
    early and late halves.
    """
    chains = len(draws)
    ess = convergence.ess(draws.reshape(chains, -1))
    rhat = convergence.rhat(draws.swapaxes(1, 2).reshape(chains, -1))
    if not np.isfinite(ess + rhat):
        return 0.0, np.inf
    return ess, rhat
