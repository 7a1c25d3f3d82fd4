"""The discretized queue of Dvurečenskij, Kuljukina and Ososkov (1982). Numbers in brackets are their equations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from trackfit.base.types import Floats
from trackfit.model.track_model import TrackModel
from trackfit.queues.arguments import counts

_MOST_CELLS = 10**7


@dataclass(frozen=True)
class Discretized(TrackModel):
    """A TrackModel seen as a queue, whose customers arrive in batches, a batch to a cell.

    Its busy and idle periods are the blobs and gaps of the model. Every ``k`` is a whole number or an array of them.
    """

    def first_arrival_pmf(self, k: Any) -> Any:
        """Return the chance that the first customer after a random instant comes k cells after that instant's, (5)."""
        from scipy.special import hyp1f1

        k, x = counts("k", k), self.g * self.h
        later = -math.expm1(-x) / x * self.interarrival_pmf(k)
        return np.where(k == 0, x / 2 * hyp1f1(1, 3, -x), later)[()]

    def interarrival_pmf(self, k: Any) -> Any:
        """Return the chance that a batch comes k cells after the one before, (6)."""
        k, x = counts("k", k), self.g * self.h
        return np.where(k > 0, -math.expm1(-x) * np.exp(-x * np.maximum(k - 1, 0)), 0.0)[()]

    def batch_pmf(self, k: Any) -> Any:
        """Return the chance that a batch has k customers, (7)."""
        from scipy.stats import poisson

        k, x = counts("k", k, high=2.0**53), self.g * self.h
        return np.where(k > 0, poisson.pmf(np.maximum(k, 1), x) / -math.expm1(-x), 0.0)[()]

    def _lattice(self, k: Any) -> tuple[Floats, Floats, Floats]:
        """Return k, and the rates per cell of customers who darken more than k cells and exactly k cells."""
        k = counts("k", k, high=_MOST_CELLS)
        index = np.maximum(k, 0).astype(int)
        more, exactly = self.law._rates(self._theta[None], int(index.max(initial=1)))[0]
        exactly[0] = max(self.g * self.h - more[0], 0.0)
        return k, more[index], np.where(k < 0, 0.0, exactly[index])

    def service_pmf(self, k: Any) -> Any:
        """Return the chance that a customer darkens k cells, (8). It may darken none."""
        return (self._lattice(k)[2] / (self.g * self.h))[()]

    def batch_service_pmf(self, k: Any) -> Any:
        """Return the chance that the longest service begun in a cell takes k cells, 0 if none is (Theorem 4)."""
        k, more, exactly = self._lattice(k)
        return (np.exp(-more) * np.where(k == 0, 1.0, -np.expm1(-exactly)))[()]
