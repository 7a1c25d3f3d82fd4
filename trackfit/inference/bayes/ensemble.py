"""One emcee ensemble, run in rounds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.inference.bayes.target import Target

_FREEDOM = 6  # of the Student proposal, whose tails must outweigh the posterior's


@dataclass(frozen=True)
class Proposal:
    """A multivariate Student law, from which walkers jump regardless of where they are."""

    centre: Floats
    root: Floats

    @classmethod
    def around(cls, centre: Floats, covariance: Floats) -> "Proposal":
        return cls(
            centre, np.linalg.cholesky(covariance + np.diag(1e-10 * covariance.diagonal() + 1e-24))
        )

    def draw(self, count: int, rng: np.random.RandomState) -> Floats:
        normal = rng.standard_normal((count, len(self.centre)))
        return self.centre + normal @ self.root.T / np.sqrt(
            rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM
        )

    def __call__(self, walkers: Floats, rng: np.random.RandomState) -> tuple[Floats, Floats]:
        """Return new places and the log of the Hastings factor, as ``emcee.moves.MHMove`` wants them."""
        new = self.draw(len(walkers), rng)
        squares = (
            np.linalg.solve(self.root, (np.vstack([walkers, new]) - self.centre).T) ** 2
        ).sum(axis=0)
        before, after = np.log1p(squares / _FREEDOM).reshape(2, -1)
        return new, (_FREEDOM + len(self.centre)) / 2 * (after - before)


class Round(NamedTuple):
    """An ensemble's latest draws (steps, walkers, parameters), and the proposal for its next round."""

    z: Floats
    logp: Floats
    proposal: Proposal


def _random(seed: int, key: tuple[int, int]) -> np.random.RandomState:
    return np.random.RandomState(np.random.MT19937(np.random.SeedSequence(seed, spawn_key=key)))


def scatter(
    target: Target, proposals: list[Proposal], walkers: int, seed: int, chain: int
) -> Round:
    """Start an ensemble around the maxima, wider than the posterior, at places where that is not zero."""
    rng = _random(seed, (chain, 0))
    z, logp = np.empty((0, len(proposals[0].centre))), np.empty(0)
    for attempt in range(40):
        share = walkers // len(proposals) + 1
        width = 1.2 if attempt < 4 else 2.0 ** ((attempt - 3) // 2 * (-1) ** attempt / 2)
        places = rng.permutation(
            np.vstack([p.centre + width * (p.draw(share, rng) - p.centre) for p in proposals])
        )
        values = target(places)
        z, logp = (
            np.vstack([z, places[values > -np.inf]]),
            np.append(logp, values[values > -np.inf]),
        )
        if len(z) >= walkers:
            return Round(z[None, :walkers], logp[None, :walkers], proposals[0])
    raise InputError(
        "the priors give no weight to any values that fit the data; widen them, or check their units"
    )


def advance(
    target: Target, seed: int, number: int, steps: int, local: float, task: tuple[int, Round]
) -> Round:
    """Run round ``number`` of an ensemble. A share ``local`` of its steps are differential-evolution moves."""
    import emcee

    chain, last = task
    _, walkers, size = last.z.shape
    moves = [(emcee.moves.MHMove(last.proposal), 1 - local), (emcee.moves.DEMove(sigma=0.1), local)]
    sampler = emcee.EnsembleSampler(walkers, size, target, moves=moves, vectorize=True)
    # emcee ignores a seed given in any other way.
    state = emcee.State(
        last.z[-1],
        log_prob=last.logp[-1],
        random_state=_random(seed, (chain, number)).get_state(),
        copy=True,
    )
    sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    z = sampler.get_chain()
    late = z[steps // 2 :].reshape(-1, size)
    return Round(
        z, sampler.get_log_prob(), Proposal.around(late.mean(axis=0), np.atleast_2d(np.cov(late.T)))
    )
