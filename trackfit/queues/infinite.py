"""The M/G/∞ queue in continuous time: a track before it is scanned."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.laws import Law
from trackfit.laws.panels import gauss_rule
from trackfit.laws.transform import transform_of
from trackfit.queues.arguments import broadcast, check_load, reals, service_law
from trackfit.queues.infinite_periods import BusyCycle, BusyPeriod, Emptiness
from trackfit.queues.period import BusyQueue, Period

if TYPE_CHECKING:
    from trackfit.queues.frozen import PoissonOccupancy

_MOST_LOAD = 1e12  # the panels span the times from 1 / rate to the mean, one to a doubling
_FARTHEST = 1e50  # in medians; a tail is followed to 1e60
_BRIEF = 1e-3  # over a span shorter than this share of its start, a difference loses digits


@dataclass(frozen=True)
class MGInf(BusyQueue):
    """M/G/∞: Poisson arrivals, and a server for everyone. The queue is empty at time 0.

    Below, λ is the rate, ``R(x) = P(D > x)`` is the survival function of the service time, and::

        p00(t) = exp(-λ ∫_0^t R(u) du)

    is the probability that the queue is empty at t (section 1 of [2]_). Theorems and lemmas
    are those of [1]_, and the steady state is also in [3]_.

    Parameters
    ----------
    rate : float
        The arrival rate λ.
    law : Law
        The law of the service time D. A scipy.stats distribution may have an infinite mean. There
        is then no steady state, and a busy period may never end.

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
        if self.law.mean < math.inf:
            check_load(self.load, _MOST_LOAD)

    @property
    def load(self) -> float:
        """ρ, the rate times the mean: the mean number of busy servers in the steady state."""
        return self.rate * self.law.mean

    @cached_property
    def busy(self) -> Period:
        """The busy period B, whose mean is ``(exp(ρ) - 1) / λ``.

        By Ferreira's equations (1.1) and (2.1), with integrals from 0 to infinity::

            E exp(-s B) = ∫ exp(-s t) (1 - R(t)) p00(t) dt / ∫ exp(-s t) p00(t) dt
        """
        return BusyPeriod(f"{self!r}.busy", self._emptiness)

    @property
    def cycle(self) -> Period:
        """The busy cycle Z: a busy period and the gap after it.

        By Ferreira's equation (3.1), ``E exp(-s Z) = λ / (λ + s) E exp(-s B)``.
        """
        return BusyCycle(f"{self!r}.cycle", self.rate, self.busy)

    def occupancy(self, t: ArrayLike | None = None) -> "PoissonOccupancy":
        """Return the law of the number of busy servers at t.

        It is Poisson, with the mean ``λ ∫_0^t R(u) du``: equations (1) and (2) of "Infinite linear
        systems M/G/∞ and multilinear systems with M/G/n/0 losses".

        Parameters
        ----------
        t : float or array_like, optional
            The default is the steady state.

        Returns
        -------
        frozen scipy.stats distribution
        """
        call = "occupancy()" if t is None else f"occupancy({t!r})"
        return self._survivors(call, np.inf if t is None else t, 0.0)

    def survivors(self, t: ArrayLike, x: ArrayLike) -> "PoissonOccupancy":
        """Return the law of the number of servers that are busy at t, and still are at t + x.

        By Theorem 2 of Dvurečenskij, Kuljukina and Ososkov it is Poisson, with the mean::

            m(t, x) = λ ∫_x^{t + x} R(u) du

        Parameters
        ----------
        t, x : float or array_like
            From 0, and possibly infinite.

        Returns
        -------
        frozen scipy.stats distribution
        """
        return self._survivors(f"survivors({t!r}, {x!r})", t, x)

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
        t, x1, x2 = broadcast(
            t=self._times("t", t), x1=self._times("x1", x1), x2=self._times("x2", x2)
        )
        at_start = self._mean_survivors(t, x1)
        at_end = self._mean_survivors(t, x1 + x2)
        none_stays = np.exp(-at_end)
        someone_leaves = -np.expm1(np.minimum(at_end - at_start, 0))
        return (none_stays * someone_leaves)[()]

    def empty_probability(self, t: ArrayLike, *, from_busy: bool = False) -> Floats:
        """Return the chance that the queue is empty at t, which is ``p00(t)``.

        Parameters
        ----------
        t : float or array_like
        from_busy : bool
            Whether a busy period begins at 0. Its first customer must then have left too, which
            gives ``P(D <= t) p00(t)``, Ferreira's equation (1.1).

        Returns
        -------
        float or ndarray
        """
        times = self._times("t", t)
        empty = self._emptiness.probability(times)
        if self.load == math.inf:
            empty = np.where(times < np.inf, empty, 0.0)
        return (empty * self.law.cdf(times) if from_busy else empty)[()]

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
        times = self._times("t", t)
        finite = np.where(times < np.inf, times, 0.0)
        time_empty = math.exp(-self.load) * finite + self._emptiness.surplus_panels.integral(finite)
        begun = self.rate * np.where(times < np.inf, time_empty, self._emptiness.time_empty)
        if from_busy:
            begun = begun + self.empty_probability(times)
        return begun[()]

    @cached_property
    def _emptiness(self) -> Emptiness:
        return Emptiness(self.rate, self.law)

    def _times(self, name: str, values: ArrayLike) -> Floats:
        """Check a user's times. Under an infinite mean they must lie where the tail is followed."""
        times = reals(name, values, 0)
        if self.load == math.inf:
            reals(name, times[times < np.inf], 0, _FARTHEST * self.law.typical_size)
        return times

    def _survivors(self, call: str, t: ArrayLike, x: ArrayLike) -> "PoissonOccupancy":
        from trackfit.queues.frozen import PoissonOccupancy

        t, x = broadcast(t=self._times("t", t), x=self._times("x", x))
        return PoissonOccupancy(f"{self!r}.{call}", self._mean_survivors(t, x))

    def _mean_survivors(self, t: Floats, x: Floats) -> Floats:
        """Return ``λ ∫R`` from x to t + x, as a difference on whichever side is small."""
        if self.load == math.inf and np.any(t == np.inf):
            raise InputError(
                "the mean service is infinite, so there is no steady state; give a finite time t"
            )
        end = x + t
        panels = transform_of(self.law).survival_panels
        area = panels.integral(end) - panels.integral(x)
        if self.load < math.inf:
            is_early = (x < self.law.mean) & (end < np.inf)
            area = np.where(is_early, area, self.law.excess(x) - self.law.excess(end))

        first_panel, last_panel = np.searchsorted(panels.edges, [x, end], "right")
        is_brief = (t < _BRIEF * x) & (x < np.inf) & (first_panel == last_panel)
        area = np.array(area)
        offsets, weights = gauss_rule(np.zeros_like(t[is_brief]), t[is_brief])
        area[is_brief] = (weights * self.law.sf(x[is_brief][:, None] + offsets)).sum(axis=-1)
        return self.rate * np.maximum(area, 0)
