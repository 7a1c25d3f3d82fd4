"""Who is present at an epoch of a queue in discrete time: the chance of each earlier arrival."""

import math
from typing import NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.queues.epochs import MOST_TERMS, ROUNDING, Counted, RoundedUp

# The chances that count singly are doubled in number until the rest is one Poisson variable to
# within rounding. At the limit of their number a larger error is accepted.
_FEWEST_TERMS = 1024
_POISSON_ERROR = 1e-18
_POISSON_ERROR_AT_LIMIT = 1e-9


class Present(NamedTuple):
    """The chances of the recent customers, and the mean number of earlier ones, who are Poisson."""

    chances: Floats
    poisson_mean: float


class Presence(NamedTuple):
    """The probability p of an arrival, and the service that it brings."""

    p: float
    service: RoundedUp | Counted

    def chances(self, n: int) -> Floats:
        """Return ``q_j`` for j < n: the chance that a customer came j epochs ago and is here."""
        chances = self.p * self.service.survival(n)
        return np.where(chances > 1 - ROUNDING, 1.0, chances)

    def after(self, epochs: float, fewest: int = _FEWEST_TERMS) -> Present:
        """Split the customers of so many epochs into recent ones, and those with small chances."""
        has_mean = self.service.has_moment(1)
        if epochs == math.inf and not has_mean:
            raise InputError(
                "the mean service is infinite, so there is no steady state; give an epoch"
            )
        n = fewest
        while n < epochs:
            if has_mean:
                rest = self.p * (self.service.tail_sum(n) - self.service.tail_sum(epochs))
                # By Le Cam's inequality, the sum of the squared chances bounds the error.
                error = rest * self.p * self.service.survival_at(n - 1)
                if error < (_POISSON_ERROR if n < MOST_TERMS else _POISSON_ERROR_AT_LIMIT):
                    return Present(self.chances(n), poisson_mean=max(rest, 0.0))
            if n >= MOST_TERMS:
                raise InputError(
                    f"too many services outlast {n:,} epochs; take longer epochs, or use MGInf"
                )
            n *= 2
        return Present(self.chances(int(epochs)), poisson_mean=0.0)
