"""Ferreira's M/G/∞ queues, whose busy period is an atom at 0 and an exponential.

Equation numbers are those of Ferreira, "A M/G/∞ systems collection with exponential busy period".
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.types import Complexes, Floats
from trackfit.laws import Ferreira
from trackfit.laws.families import checked_beta
from trackfit.laws.tails import product
from trackfit.queues.arguments import check_load, reals
from trackfit.queues.period import BusyQueue, Cycle, Period
from trackfit.queues.simulate import infinite_server_periods

_MOST_LOAD = 600  # the mean busy period grows as exp(load), and floats end at exp(709)
_ROUNDING = 1e-15  # at the largest β there is no atom, and the formula leaves only rounding


@dataclass(frozen=True)
class FerreiraInf(BusyQueue):
    """The closed forms of ``MGInf(rate, laws.Ferreira(mean, rate, beta))``.

    With λ the rate and ``ρ = λ mean``, the busy period B has, by equation (2.12) of [1]_ with its
    exponent corrected::

        P(B > t) = (1 + β / λ) (1 - exp(-ρ)) exp(-exp(-ρ) (λ + β) t)

    Parameters
    ----------
    rate : float
        The arrival rate λ.
    mean : float
        The mean service time.
    beta : float, optional
        It runs from -λ, where every service takes no time whatever ``mean`` says, to its default
        ``λ / (exp(ρ) - 1)``, where none does.

    References
    ----------
    .. [1] Ferreira, "A M/G/∞ systems collection with exponential busy period".

    Examples
    --------
    >>> round(FerreiraInf(rate=1.0, mean=1.0).busy.mean(), 6)
    1.718282
    """

    rate: float
    mean: float
    beta: float | None = None

    def __post_init__(self) -> None:
        rate = checks.positive("rate", self.rate)
        mean = checks.positive("mean", self.mean)
        check_load(rate * mean, _MOST_LOAD)
        vars(self).update(rate=rate, mean=mean, beta=checked_beta(self.beta, rate, mean))

    @property
    def law(self) -> Ferreira:
        """The service law, equation (2.4). There is none at ``beta = -rate``."""
        return Ferreira(self.mean, self.rate, self.beta)

    @property
    def busy(self) -> Period:
        """The busy period, equations (2.5), (2.6) and (2.12)."""
        return _BusyPeriod(self)

    @property
    def cycle(self) -> Period:
        """The busy cycle, a busy period and the gap after it: equations (3.1) and (3.2)."""
        return _BusyCycle(f"{self!r}.cycle", self.rate, _BusyPeriod(self))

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
        times = reals("t", t, 0)
        if self._relaxation_rate == 0:  # no service takes any time
            return np.ones_like(times)[()]
        load = self.rate * self.mean
        empty = math.exp(-load) - math.expm1(-load) * np.exp(-self._relaxation_rate * times)
        return (empty * self.law.cdf(times) if from_busy else empty)[()]

    def busy_periods(self, t: ArrayLike, *, from_busy: bool = False) -> Floats:
        """Return the mean number of busy periods begun in [0, t].

        A queue that starts empty is empty at t with the probability::

            p00(t) = exp(-ρ) + (1 - exp(-ρ)) exp(-(λ + β) t)

        and the number is ``λ ∫ p00`` from 0 to t.

        Parameters
        ----------
        t : float or array_like
        from_busy : bool
            Whether a busy period begins at 0, and is counted. That adds ``p00(t)``, and gives the
            renewal function, equation (4.3).

        Returns
        -------
        float or ndarray
        """
        times = reals("t", t, 0)
        relaxation = self._relaxation_rate
        if relaxation == 0:  # every customer is a busy period, equation (4.2)
            begun = self.rate * times
        else:
            load = self.rate * self.mean
            steady = math.exp(-load)
            transient = -math.expm1(-load)
            time_empty = steady * times - transient * np.expm1(-relaxation * times) / relaxation
            begun = self.rate * time_empty
        if from_busy:
            begun = begun + self.empty_probability(times)
        return begun[()]

    @property
    def _relaxation_rate(self) -> float:
        """λ + β, the rate at which the queue approaches its steady state."""
        return self.rate + (self.beta or 0.0)


class _BusyPeriod(Period):
    """Exponential at the rate ``decay`` with the probability ``share``, and otherwise 0."""

    _noise = 0.0

    def __init__(self, queue: FerreiraInf) -> None:
        self._origin = f"{queue!r}.busy"
        self._queue = queue
        load = queue.rate * queue.mean
        self.share = queue._relaxation_rate / queue.rate * -math.expm1(-load)
        if self.share > 1 - _ROUNDING:
            self.share = 1.0
        # Without a share, any positive rate will do.
        self.decay = queue._relaxation_rate * math.exp(-load) if self.share else queue.rate

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf if self.share else 0.0

    def _atom_times(self, until: float) -> Floats:
        return np.zeros(1) if self.share < 1 else np.empty(0)

    def _lst(self, s: Complexes) -> Complexes:
        return 1 - self.share * s / (s + self.decay)

    def _mass_at_zero(self) -> float:
        return 1 - self.share

    def _sf(self, t: Floats) -> Floats:
        return self.share * np.exp(-self.decay * t)

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self.share - self.share * np.expm1(-self.decay * t)

    def _pdf(self, t: Floats) -> Floats:
        return self.decay * self._sf(t)

    def _moment(self, order: int, unit: float) -> float:
        return product([self.share, *(np.arange(1, order + 1) / (self.decay * unit))])

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        if not self.share:
            return np.zeros(size)
        return infinite_server_periods(self._queue.rate, self._queue.law, size, rng)


class _BusyCycle(Cycle):
    """Equation (3.2), in a form that stays regular where both parts decay at the same rate.

    The order of the parts does not matter to their sum, so the gap is put first.
    """

    busy: _BusyPeriod
    _noise = 0.0

    def _sf(self, t: Floats) -> Floats:
        in_gap = np.exp(-self.rate * t)
        return in_gap + self._in_busy_period(t)

    def _cdf(self, t: Floats) -> Floats:
        """Add up positive terms, which keep their digits at short times."""
        from scipy.special import exprel, gammainc, hyp1f1

        slow, fast = sorted([self.rate, self.busy.decay])
        lead = (fast - slow) * t
        # This is 1 - exprel(-lead), without its cancellation at a small lead.
        ahead = np.where(lead < 1, lead / 2 * hyp1f1(1, 3, -np.minimum(lead, 1)), 1 - exprel(-lead))
        both_over = gammainc(2, slow * t) + slow * t * np.exp(-slow * t) * ahead
        gap_over = -np.expm1(-self.rate * t)
        return self.busy._mass_at_zero() * gap_over + self.busy.share * both_over

    def _pdf(self, t: Floats) -> Floats:
        ends_with_gap = self.busy._mass_at_zero() * self.rate * np.exp(-self.rate * t)
        return ends_with_gap + self.busy.decay * self._in_busy_period(t)

    def _in_busy_period(self, t: Floats) -> Floats:
        """Return the chance that at t the gap is over and the busy period is not."""
        from scipy.special import exprel

        slow, fast = sorted([self.rate, self.busy.decay])
        return self.busy.share * self.rate * t * np.exp(-slow * t) * exprel((slow - fast) * t)
