"""The scanned track as a queue, with the laws of its arrivals and services in cells."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base.types import Floats
from trackfit.model.track_model import TrackModel
from trackfit.queues.arguments import counts

_MOST_CELLS = 10**7  # the rates of all shorter services are held in memory
_LARGEST_BATCH = 2.0**53  # floats hold every whole number up to here


class _ServiceRates(NamedTuple):
    """The rates per cell of the customers who darken more than k cells, and exactly k."""

    longer: Floats
    exactly: Floats


@dataclass(frozen=True)
class Discretized(TrackModel):
    """A `TrackModel` seen as a queue, whose customers arrive in batches, a batch to a cell.

    Its busy and idle periods are the blobs and gaps of the model. Equation numbers are those of
    [1]_, with the misprints corrected that the manual lists. Below, ``x = g h`` is the mean number
    of customers in a cell. Each method takes a whole number k or an array of them, and returns
    probabilities of the same shape.

    Parameters
    ----------
    g : float
        The density of the streamers, which is the arrival rate.
    law : Law
        The law of their sizes, which are the service times.
    h : float
        The cell length.
    s : float
        The scanner offset, from 0 to 1/2.
    unit : str, optional
        The name of the unit of length.

    References
    ----------
    .. [1] Dvurečenskij, Kuljukina and Ososkov, JINR E10-82-136 (1982).

    Examples
    --------
    >>> from trackfit import laws
    >>> queue = Discretized(g=1.0, law=laws.Fixed(2.5), h=1.0, s=0.0)
    >>> queue.service_pmf([2, 3, 4]).tolist()
    [0.0, 0.5, 0.5]
    """

    def first_arrival_pmf(self, k: ArrayLike) -> Floats:
        """Return the probability that the first arrival after a random instant is k cells later.

        Equation (5)::

            P(0) = (x - 1 + exp(-x)) / x
            P(k) = (1 - exp(-x))**2 exp(-(k - 1) x) / x,  k >= 1
        """
        from scipy.special import hyp1f1

        cells = counts("k", k)
        x = self.g * self.h
        same_cell = x / 2 * hyp1f1(1, 3, -x)  # P(0), without its cancellation at small x
        later_cell = -math.expm1(-x) / x * self.interarrival_pmf(cells)
        return np.where(cells == 0, same_cell, later_cell)[()]

    def interarrival_pmf(self, k: ArrayLike) -> Floats:
        """Return the probability that a batch comes k cells after the one before.

        Equation (6)::

            P(k) = (1 - exp(-x)) exp(-(k - 1) x),  k >= 1
        """
        cells = counts("k", k)
        x = self.g * self.h
        none_between = np.exp(-x * np.maximum(cells - 1, 0))
        return np.where(cells > 0, -math.expm1(-x) * none_between, 0.0)[()]

    def batch_pmf(self, k: ArrayLike) -> Floats:
        """Return the probability that a batch has k customers.

        Equation (7)::

            P(k) = exp(-x) x**k / (k! (1 - exp(-x))),  k >= 1
        """
        from scipy.stats import poisson

        customers = counts("k", k, high=_LARGEST_BATCH)
        x = self.g * self.h
        given_any = poisson.pmf(np.maximum(customers, 1), x) / -math.expm1(-x)
        return np.where(customers > 0, given_any, 0.0)[()]

    def service_pmf(self, k: ArrayLike) -> Floats:
        """Return the probability that a customer darkens k cells. It may darken none.

        Equation (8), with F the cdf of the sizes and the integral from ``-s h`` to ``(1 - s) h``::

            P(k) = ∫ (F((k + s) h - t) - F((k - 1 + s) h - t)) dt / h
        """
        cells = counts("k", k, high=_MOST_CELLS)
        return (self._service_rates(cells).exactly / (self.g * self.h))[()]

    def batch_service_pmf(self, k: ArrayLike) -> Floats:
        """Return the probability that the longest service begun in a cell takes k cells.

        In a cell where none begins, k is 0. By Theorem 4, with ``a_k`` the rate per cell of the
        customers who darken more than k cells::

            P(0) = exp(-a_0)
            P(k) = exp(-a_k) - exp(-a_{k-1}),  k >= 1
        """
        cells = counts("k", k, high=_MOST_CELLS)
        rates = self._service_rates(cells)
        none_longer = np.exp(-rates.longer)
        some_exactly = -np.expm1(-rates.exactly)
        return (none_longer * np.where(cells == 0, 1.0, some_exactly))[()]

    def _service_rates(self, cells: Floats) -> _ServiceRates:
        index = np.maximum(cells, 0).astype(int)
        shares = self.parts.sizes.cell_probabilities(self.cell_values, int(index.max(initial=1)))
        longer = self.g * self.h * shares.more_than[0]
        exactly = self.g * self.h * shares.exactly[0]
        exactly[0] = max(self.g * self.h - longer[0], 0.0)  # those too small to be seen
        return _ServiceRates(longer[index], np.where(cells < 0, 0.0, exactly[index]))
