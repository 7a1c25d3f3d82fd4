"""The M/G/∞ queue in continuous time: a track before it is scanned."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.types import Floats
from trackfit.laws import Law
from trackfit.laws.transform import transform_of
from trackfit.queues.arguments import broadcast, check_load, reals, service_law
from trackfit.queues.infinite_periods import BusyCycle, BusyPeriod, Emptiness
from trackfit.queues.period import BusyQueue, PeriodWithDensity

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

_MOST_LOAD = 1e12  # the panels span the times from 1 / rate to the mean, one to a doubling


@dataclass(frozen=True)
class MGInf(BusyQueue):
    """M/G/∞: Poisson arrivals, and a server for everyone. The queue is empty at time 0.

    Below, λ is the rate, ``R(x) = P(D > x)`` is the survival function of the service time, and::

        p00(t) = exp(-λ ∫_0^t R(u) du)

    is the probability that the queue is empty at t (section 1 of [2]_).

    Parameters
    ----------
    rate : float
        The arrival rate λ.
    law : Law
        The law of the service time D.

    See Also
    --------
    Discretized : The same queue after a scan.
    FerreiraInf : Service laws for which the busy period has a closed form.

    References
    ----------
    .. [1] Dvurečenskij, Kuljukina and Ososkov, JINR E10-82-136 (1982).
    .. [2] Ferreira, "A M/G/∞ systems collection with exponential busy period".
    .. [3] "Infinite linear systems M/G/∞ and multilinear systems with M/G/n/0 losses".

    Examples
    --------
    >>> from trackfit import laws
    >>> MGInf(1.0, laws.Fixed(1.0)).busy_cdf([0.5, 1.5]).round(7).tolist()
    [0.0, 0.5518192]
    """

    rate: float
    law: Law

    def __post_init__(self) -> None:
        rate = checks.positive("rate", self.rate)
        vars(self).update(rate=rate, law=service_law(self.law, rate))
        check_load(self.load, _MOST_LOAD)

    @property
    def load(self) -> float:
        """ρ, the rate times the mean: the mean number of busy servers in the steady state."""
        return self.rate * self.law.mean

    @cached_property
    def busy(self) -> PeriodWithDensity:
        """The busy period B, whose mean is ``(exp(ρ) - 1) / λ``.

        It has ``lst``, ``cdf``, ``sf``, ``pdf``, ``mean``, ``var``, ``std``, ``moment`` and
        ``rvs``. By Ferreira's equations (1.1) and (2.1), with integrals from 0 to infinity::

            E exp(-s B) = ∫ exp(-s t) (1 - R(t)) p00(t) dt / ∫ exp(-s t) p00(t) dt
        """
        return BusyPeriod(self._emptiness)

    @property
    def cycle(self) -> PeriodWithDensity:
        """The busy cycle Z: a busy period and the gap after it.

        By Ferreira's equation (3.1), ``E exp(-s Z) = λ / (λ + s) E exp(-s B)``.
        """
        return BusyCycle(self.rate, self.busy)

    def occupancy(self, t: ArrayLike | None = None) -> "rv_frozen":
        """Return the law of the number of busy servers at t.

        It is Poisson, with the mean ``λ ∫_0^t R(u) du``: equations (1) and (2) of "Infinite linear
        systems M/G/∞ and multilinear systems with M/G/n/0 losses".

        Parameters
        ----------
        t : float or array_like, optional
            The default is the steady state.

        Returns
        -------
        frozen scipy.stats.poisson
        """
        return self.survivors(np.inf if t is None else t, 0.0)

    def survivors(self, t: ArrayLike, x: ArrayLike) -> "rv_frozen":
        """Return the law of the number of servers that are busy at t, and still are at t + x.

        By Theorem 2 of Dvurečenskij, Kuljukina and Ososkov it is Poisson, with the mean::

            m(t, x) = λ ∫_x^{t + x} R(u) du

        Parameters
        ----------
        t, x : float or array_like
            From 0, and possibly infinite.

        Returns
        -------
        frozen scipy.stats.poisson
        """
        from scipy.stats import poisson

        t, x = broadcast(t=reals("t", t, 0), x=reals("x", x, 0))
        return poisson(self._mean_survivors(t, x)[()])

    def clearing(self, t: ArrayLike, x1: ArrayLike, x2: ArrayLike) -> Floats:
        """Return the chance that the last of those served at t leaves in (t + x1, t + x1 + x2].

        By Lemma 3 of Dvurečenskij, Kuljukina and Ososkov, with m the mean of `survivors`, it is::

            exp(-m(t, x1 + x2)) - exp(-m(t, x1))

        Parameters
        ----------
        t, x1, x2 : float or array_like
            From 0, and possibly infinite.

        Returns
        -------
        float or ndarray
        """
        t, x1, x2 = broadcast(t=reals("t", t, 0), x1=reals("x1", x1, 0), x2=reals("x2", x2, 0))
        at_start = self._mean_survivors(t, x1)
        at_end = self._mean_survivors(t, x1 + x2)
        none_stays = np.exp(-at_end)
        someone_leaves = -np.expm1(np.minimum(at_end - at_start, 0))
        return (none_stays * someone_leaves)[()]

    def busy_periods(self, t: ArrayLike, *, from_busy: bool = False) -> Floats:
        """Return the mean number of busy periods begun in [0, t], which is ``λ ∫_0^t p00(u) du``.

        Parameters
        ----------
        t : float or array_like
        from_busy : bool
            Whether a busy period begins at 0, and is counted. That adds ``p00(t)``, and gives the
            renewal function, Ferreira's equation (4.1).

        Returns
        -------
        float or ndarray
        """
        times = reals("t", t, 0)
        # At a high load exp(-ρ) underflows, and an infinite time must stay infinite.
        steady = np.where(times < np.inf, math.exp(-self.load), 1.0) * times
        begun = self.rate * (steady + self._emptiness.surplus_panels.integral(times))
        if from_busy:
            begun = begun + self._emptiness.probability(times)
        return begun[()]

    @cached_property
    def _emptiness(self) -> Emptiness:
        return Emptiness(self.rate, self.law)

    def _mean_survivors(self, t: Floats, x: Floats) -> Floats:
        """Return ``λ ∫R`` from x to t + x, as a difference on whichever side is small."""
        end = x + t
        integral = transform_of(self.law).survival_panels.integral
        from_below = integral(end) - integral(x)
        from_above = self.law.excess(x) - self.law.excess(end)
        is_early = (x < self.law.mean) & (end < np.inf)
        return self.rate * np.maximum(np.where(is_early, from_below, from_above), 0)
