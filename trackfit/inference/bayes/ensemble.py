"""One ensemble of emcee walkers: where it starts, and how it runs for one round.

Most steps are jumps to a place drawn afresh from a Student law that resembles the posterior. The
others are local steps of differential evolution, which can follow a posterior of another shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.inference.bayes.target import Target

_FREEDOM = 6  # of the Student law, whose tails must outweigh the posterior's
_LOCAL_STEP_SCATTER = 0.1  # the relative scatter of a local step's length

# Added to the variances, so that a singular covariance still has a Cholesky factor.
_RELATIVE_JITTER = 1e-10
_ABSOLUTE_JITTER = 1e-24

_START_WIDTH = 1.2  # of the proposal's: R-hat needs chains that start wider than the posterior
_USUAL_ATTEMPTS = 4  # at that width, before others are tried
_ATTEMPTS = 40  # by then the widths have spanned 1/500 to 360 times the proposal's


@dataclass(frozen=True)
class Proposal:
    """A multivariate Student law, to which walkers jump regardless of where they are."""

    centre: Floats
    cholesky: Floats  # of the scale matrix

    @classmethod
    def around(cls, centre: Floats, covariance: Floats) -> "Proposal":
        """Return the Student law with the centre and the scale of a Gaussian."""
        jitter = np.diag(_RELATIVE_JITTER * covariance.diagonal() + _ABSOLUTE_JITTER)
        return cls(centre, np.linalg.cholesky(covariance + jitter))

    def draw(self, count: int, rng: np.random.RandomState) -> Floats:
        """Return ``count`` places, a row each."""
        normal = rng.standard_normal((count, len(self.centre)))
        chi_square = rng.chisquare(_FREEDOM, (count, 1))
        return self.centre + normal @ self.cholesky.T / np.sqrt(chi_square / _FREEDOM)

    def __call__(self, walkers: Floats, rng: np.random.RandomState) -> tuple[Floats, Floats]:
        """Return new places and the log of the Hastings factor, for ``emcee.moves.MHMove``."""
        new = self.draw(len(walkers), rng)
        offsets = np.vstack([walkers, new]) - self.centre
        squared_distances = (np.linalg.solve(self.cholesky, offsets.T) ** 2).sum(axis=0)
        before, after = np.split(np.log1p(squared_distances / _FREEDOM), 2)
        power = (_FREEDOM + len(self.centre)) / 2
        return new, power * (after - before)


class Ensemble(NamedTuple):
    """An ensemble's draws in its latest round, and the proposal for its next."""

    chain: int  # its number, which selects its random streams
    z: Floats  # (steps, walkers, parameters)
    logp: Floats  # (steps, walkers)
    proposal: Proposal


def start_ensemble(
    target: Target, proposals: Sequence[Proposal], walkers: int, seed: int, chain: int
) -> Ensemble:
    """Scatter the walkers around the maxima, at places where the posterior is not zero."""
    rng = _random_stream(seed, chain, round_number=0)
    per_proposal = walkers // len(proposals) + 1
    z = np.empty((0, len(proposals[0].centre)))
    logp = np.empty(0)
    for attempt in range(_ATTEMPTS):
        width = _start_width(attempt)
        clouds = [
            proposal.centre + width * (proposal.draw(per_proposal, rng) - proposal.centre)
            for proposal in proposals
        ]
        places = rng.permutation(np.vstack(clouds))
        place_logp = target(places)
        possible = place_logp > -np.inf
        z = np.vstack([z, places[possible]])
        logp = np.append(logp, place_logp[possible])
        if len(z) >= walkers:
            return Ensemble(
                chain, z[np.newaxis, :walkers], logp[np.newaxis, :walkers], proposals[0]
            )
    raise InputError(
        "the priors give no weight to any values that fit the data; "
        "widen them, or check their units"
    )


def _start_width(attempt: int) -> float:
    """Return the usual width at first, and then ever narrower and wider ones in turn."""
    if attempt < _USUAL_ATTEMPTS:
        return _START_WIDTH
    octaves = (attempt - _USUAL_ATTEMPTS + 1) // 2 / 2
    return 2.0**octaves if attempt % 2 == 0 else 2.0**-octaves


def advance(
    target: Target, seed: int, round_number: int, steps: int, local_share: float, last: Ensemble
) -> Ensemble:
    """Run an ensemble for one more round, in which a share of the steps is local."""
    import emcee

    _, walkers, parameters = last.z.shape
    moves = [
        (emcee.moves.MHMove(last.proposal), 1 - local_share),
        (emcee.moves.DEMove(sigma=_LOCAL_STEP_SCATTER), local_share),
    ]
    sampler = emcee.EnsembleSampler(walkers, parameters, target, moves=moves, vectorize=True)
    # emcee ignores a seed that is given in any other way.
    rng = _random_stream(seed, last.chain, round_number)
    state = emcee.State(last.z[-1], log_prob=last.logp[-1], random_state=rng.get_state(), copy=True)
    sampler.run_mcmc(state, steps, skip_initial_state_check=True)

    z = sampler.get_chain()
    second_half = z[steps // 2 :].reshape(-1, parameters)
    covariance = np.atleast_2d(np.cov(second_half.T))
    proposal = Proposal.around(second_half.mean(axis=0), covariance)
    return Ensemble(last.chain, z, sampler.get_log_prob(), proposal)


def _random_stream(seed: int, chain: int, round_number: int) -> np.random.RandomState:
    """Return the stream of one round of one chain, so that no draw depends on the workers."""
    sequence = np.random.SeedSequence(seed, spawn_key=(chain, round_number))
    return np.random.RandomState(np.random.MT19937(sequence))
