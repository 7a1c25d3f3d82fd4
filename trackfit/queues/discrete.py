"""Infinite-server queues in discrete time.

At each epoch 0, 1, 2, ... a customer arrives with the probability p. One who arrives at epoch i
with the service time r is present at the epochs i to i + r - 1. So the occupancy at epoch k is a
sum of independent Bernoulli variables, with the chances ``q_j = p P(service > j)``, j = 0..k.

Equation numbers are those of Hussainy and Lokesh, "A study on some infinite server queues in
discrete-time".
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data.bins import MAX_RUN
from trackfit.laws import Exponential, Fixed, Law
from trackfit.model.recursion import poisson_laws
from trackfit.queues.arguments import counts, reals, service_law
from trackfit.queues.bernoulli import bernoulli_sum

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

_LEAST_PROBABILITY = 1e-100  # so that products with it do not underflow
_ROUNDING = 1e-15  # of a size or a chance: a service of 3 must not be rounded up to 4 epochs

# The chances that count singly are doubled in number until the rest is one Poisson variable to
# within rounding. At the limit of their number a larger error is accepted.
_FEWEST_TERMS = 1024
_MOST_TERMS = 2**22
_POISSON_ERROR = 1e-18
_POISSON_ERROR_AT_LIMIT = 1e-9

# That variable is followed for 10 standard deviations, and further if its mean is small.
_POISSON_SIGMAS = 10
_POISSON_MARGIN = 30


class _Occupancy(NamedTuple):
    """The chances of the recent customers, and the mean number of earlier ones, who are Poisson."""

    chances: Floats
    poisson_mean: float


@dataclass(frozen=True)
class GeoGInf:
    """Geo/G/∞: at most one arrival at each epoch, and a server for everyone.

    The queue is empty before epoch 0.

    Parameters
    ----------
    p : float
        The probability of an arrival at each epoch.
    law : Law
        The service law, whose sizes are rounded up to whole epochs. ``laws.Tabulated`` gives any
        law on a few of them.

    Examples
    --------
    >>> from trackfit import laws
    >>> queue = GeoGInf(0.5, laws.Tabulated([1, 2], [0.5, 0.5]))
    >>> queue.occupancy_pmf([0, 1, 2]).tolist()
    [0.375, 0.5, 0.125]
    """

    p: float
    law: Law

    def __post_init__(self) -> None:
        p = checks.number("p", self.p, _LEAST_PROBABILITY, 1)
        vars(self).update(p=p, law=service_law(self.law, p))

    @cached_property
    def busy(self) -> "DiscreteBusyPeriod":
        """The busy period, with ``pmf``, ``cdf``, ``sf`` and ``mean``. At p = 1 it never ends."""
        return DiscreteBusyPeriod(self)

    def occupancy(self, epoch: int | None = None) -> "rv_frozen":
        """Return the law of the number of busy servers.

        Parameters
        ----------
        epoch : int, optional
            The default is the steady state.

        Returns
        -------
        frozen scipy.stats distribution
        """
        from scipy.stats import poisson

        from trackfit.queues.distributions import occupancy_law

        chances, poisson_mean = self._occupancy(epoch)
        first, pmf = bernoulli_sum(chances)
        if poisson_mean:
            reach = int(poisson_mean + _POISSON_SIGMAS * math.sqrt(poisson_mean)) + _POISSON_MARGIN
            pmf = np.convolve(pmf, poisson.pmf(np.arange(reach), poisson_mean))
        return occupancy_law(first, pmf / pmf.sum())

    def occupancy_pmf(self, n: ArrayLike, epoch: int | None = None) -> Floats:
        """Return the probability of n busy servers, which is ``occupancy(epoch).pmf(n)``."""
        return self.occupancy(epoch).pmf(counts("n", n))

    def occupancy_pgf(self, z: ArrayLike, epoch: int | None = None) -> NDArray[Any]:
        """Return the generating function of the number N of busy servers.

        This is equation (1), for any service law::

            E z**N = Π_{j=0..epoch} (1 + p P(service > j) (z - 1))

        Parameters
        ----------
        z : float, complex or array_like
        epoch : int, optional
            The default is the steady state.

        Returns
        -------
        float, complex or ndarray
        """
        points = np.asarray(z)
        if points.dtype.kind not in "iufc" or not np.isfinite(points).all():
            raise InputError(f"z is {z!r}; give finite numbers, real or complex")
        chances, poisson_mean = self._occupancy(epoch)
        with np.errstate(all="ignore"):
            steps = points.ravel() - 1.0
            values = [np.prod(1 + chances * step) * np.exp(poisson_mean * step) for step in steps]
        if not np.isfinite(values).all():
            raise InputError(
                f"the generating function overflows at z = {z!r}; give a z nearer to 1"
            )
        return np.reshape(values, points.shape)[()]

    def _chances(self, n: int) -> Floats:
        """Return ``q_j`` for j < n: the chance that a customer came j epochs ago and is here."""
        with np.errstate(all="ignore"):
            chances = self.p * self.law.sf(np.arange(n) * (1 + _ROUNDING))
        return np.where(chances > 1 - _ROUNDING, 1.0, chances)

    def _occupancy(self, epoch: int | None) -> _Occupancy:
        """Split the customers into recent ones, and those whose chances are small."""
        epochs = math.inf if epoch is None else checks.whole("epoch", epoch) + 1
        n = _FEWEST_TERMS
        while n < epochs:
            rest = self.p * float(self.law.excess(n - 0.5) - self.law.excess(epochs - 0.5))
            # By Le Cam's inequality, the sum of the squared chances bounds the error.
            error = rest * self.p * self.law.sf(n - 1)
            allowed = _POISSON_ERROR if n < _MOST_TERMS else _POISSON_ERROR_AT_LIMIT
            if error < allowed:
                return _Occupancy(self._chances(n), poisson_mean=max(rest, 0.0))
            if n == _MOST_TERMS:
                raise InputError(
                    f"too many services outlast {n:,} epochs; take longer epochs, or use MGInf"
                )
            n *= 2
        return _Occupancy(self._chances(int(epochs)), poisson_mean=0.0)


class DiscreteBusyPeriod:
    """The number of epochs in a row at which someone is present.

    It is a blob of the track model, whose blank cells are the empty epochs, with
    ``S_k = 1 - p P(service > k)``.
    """

    def __init__(self, queue: GeoGInf) -> None:
        self._queue = queue

    def pmf(self, n: ArrayLike) -> Floats:
        """Return P(busy period = n)."""
        lengths = counts("n", n, high=MAX_RUN)
        return np.where(lengths > 0, self._from_recursion(lengths, longer_than=False), 0.0)[()]

    def sf(self, n: ArrayLike) -> Floats:
        """Return P(busy period > n)."""
        lengths = np.floor(reals("n", n, high=MAX_RUN))
        return np.minimum(self._from_recursion(lengths, longer_than=True), 1)[()]

    def cdf(self, n: ArrayLike) -> Floats:
        """Return P(busy period <= n)."""
        return 1 - self.sf(n)

    def mean(self) -> float:
        """Return the mean, ``(1 / π - 1) / q_0``, where π is the share of empty epochs."""
        chances, poisson_mean = self._queue._occupancy(None)
        with np.errstate(divide="ignore", over="ignore"):
            log_empty = np.log1p(-chances).sum() - poisson_mean
            return float(np.expm1(-log_empty) / chances[0])

    def _from_recursion(self, lengths: Floats, longer_than: bool) -> Floats:
        """Return the chance of these lengths, or of longer ones, by the track model's recursion."""
        never_ends = self._queue._chances(1)[0] == 1
        if never_ends:
            return np.full(lengths.shape, float(longer_than))
        n = np.maximum(lengths, 0).astype(int)
        # The lattice rates of services that last more than k epochs, and exactly k.
        longer = -np.log1p(-self._queue._chances(int(n.max(initial=1)) + 2))
        exactly = np.maximum(-np.diff(longer, prepend=longer[0]), 0)
        laws, _ = poisson_laws(np.ones(1), longer[None], exactly[None], ends=False)
        return np.exp(laws.blob.at_least[0, n + 1] if longer_than else laws.blob.exactly[0, n])


class GeoGeoInf(GeoGInf):
    """Geo/Geo/∞: a service takes 1, 2, ... epochs, and ends after each with the probability d.

    The number N of busy servers at epoch k has, by equations (6) and (7)::

        E N = p (1 - (1 - d)**(k + 1)) / d
        var N = E N - p**2 (1 - (1 - d)**(2k + 2)) / (d (2 - d))

    Parameters
    ----------
    p : float
        The probability of an arrival at each epoch.
    d : float
        The probability that a service ends after an epoch.

    Examples
    --------
    >>> round(float(GeoGeoInf(p=0.3, d=0.2).occupancy().mean()), 12)
    1.5
    """

    def __init__(self, p: float, d: float) -> None:
        d = checks.number("d", d, _LEAST_PROBABILITY, 1)
        # An exponential size, rounded up, is geometric.
        law = Exponential(-1 / math.log1p(-d)) if d < 1 else Fixed(1.0)
        super().__init__(p, law)


class DGeoInf(GeoGeoInf):
    """D/Geo/∞: `GeoGeoInf` with a customer at every epoch (section 3 of Hussainy and Lokesh).

    Parameters
    ----------
    d : float
        The probability that a service ends after an epoch.

    Examples
    --------
    >>> round(float(DGeoInf(d=0.25).occupancy().mean()), 12)
    4.0
    """

    def __init__(self, d: float) -> None:
        super().__init__(1.0, d)


class GeoDInf(GeoGInf):
    """Geo/D/∞: every service takes r epochs (section 4 of Hussainy and Lokesh).

    The number of busy servers at epoch k is binomial, with ``min(k + 1, r)`` trials.

    Parameters
    ----------
    p : float
        The probability of an arrival at each epoch.
    r : int
        The number of epochs in a service.

    Examples
    --------
    >>> GeoDInf(p=0.5, r=2).occupancy_pmf([0, 1, 2]).tolist()
    [0.25, 0.5, 0.25]
    """

    def __init__(self, p: float, r: int) -> None:
        super().__init__(p, Fixed(checks.whole("r", r, 1)))
