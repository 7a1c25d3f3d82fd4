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
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.laws import Exponential, Fixed, Law
from trackfit.queues.arguments import counts
from trackfit.queues.bernoulli import bernoulli_sum
from trackfit.queues.discrete_busy import DiscreteBusyPeriod
from trackfit.queues.epochs import service_epochs
from trackfit.queues.presence import Presence, Present

if TYPE_CHECKING:
    from trackfit.queues.frozen import Occupancy

_LEAST_PROBABILITY = 1e-100  # so that products with it do not underflow

# The number of early customers is followed for 10 standard deviations, and further if it is small.
_POISSON_SIGMAS = 10
_POISSON_MARGIN = 30


@dataclass(frozen=True)
class GeoGInf:
    """Geo/G/∞: at most one arrival at each epoch, and a server for everyone.

    The queue is empty before epoch 0.

    Parameters
    ----------
    p : float
        The probability of an arrival at each epoch.
    law : Law or frozen scipy.stats distribution
        The service law, whose sizes are rounded up to whole epochs. ``laws.Tabulated`` gives any
        law on a few of them. A discrete distribution, such as ``scipy.stats.geom(0.3)``, counts
        epochs; a customer whose service takes none is never present.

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
        service = service_epochs(self.law, p)
        vars(self).update(p=p, law=service.law, _service=service)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(p={self.p!r}, law={self._presence.service!r})"

    @property
    def _presence(self) -> Presence:
        return Presence(self.p, vars(self)["_service"])

    @cached_property
    def busy(self) -> DiscreteBusyPeriod:
        """The busy period, in epochs. At p = 1 it never ends."""
        return DiscreteBusyPeriod(f"{self!r}.busy", self._presence)

    def occupancy(self, epoch: int | None = None) -> "Occupancy":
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

        from trackfit.queues.frozen import Occupancy

        chances, poisson_mean = self._occupancy(epoch)
        first, pmf = bernoulli_sum(chances)
        if poisson_mean:
            reach = int(poisson_mean + _POISSON_SIGMAS * math.sqrt(poisson_mean)) + _POISSON_MARGIN
            pmf = np.convolve(pmf, poisson.pmf(np.arange(reach), poisson_mean))
        call = "occupancy()" if epoch is None else f"occupancy({epoch})"
        return Occupancy(f"{self!r}.{call}", first, pmf / pmf.sum())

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

    def _occupancy(self, epoch: int | None) -> Present:
        return self._presence.after(math.inf if epoch is None else checks.whole("epoch", epoch) + 1)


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

    _d: float

    def __init__(self, p: float, d: float) -> None:
        d = checks.number("d", d, _LEAST_PROBABILITY, 1)
        # An exponential size, rounded up, is geometric.
        law = Exponential(-1 / math.log1p(-d)) if d < 1 else Fixed(1.0)
        super().__init__(p, law)
        vars(self)["_d"] = d

    def __repr__(self) -> str:
        return f"{type(self).__name__}(p={self.p!r}, d={self._d!r})"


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

    def __repr__(self) -> str:
        return f"{type(self).__name__}(d={self._d!r})"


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

    def __repr__(self) -> str:
        return f"{type(self).__name__}(p={self.p!r}, r={int(self.law.mean)})"
