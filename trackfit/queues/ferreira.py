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
from trackfit.laws.ferreira import checked_beta
from trackfit.queues.arguments import check_load, reals
from trackfit.queues.period import BusyQueue, Cycle, PeriodWithDensity
from trackfit.queues.simulate import infinite_server_periods

_MOST_LOAD = 600  # the mean busy period grows as exp(load), and floats end at exp(709)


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
    def busy(self) -> PeriodWithDensity:
        """The busy period, equations (2.5), (2.6) and (2.12)."""
        return _BusyPeriod(self)

    @property
    def cycle(self) -> PeriodWithDensity:
        """The busy cycle, a busy period and the gap after it: equations (3.1) and (3.2)."""
        return _BusyCycle(self.rate, _BusyPeriod(self))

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
            empty = np.ones_like(times)
        else:
            load = self.rate * self.mean
            steady = math.exp(-load)
            transient = -math.expm1(-load)
            time_empty = steady * times - transient * np.expm1(-relaxation * times) / relaxation
            begun = self.rate * time_empty
            empty = steady + transient * np.exp(-relaxation * times)
        if from_busy:
            begun = begun + empty
        return begun[()]

    @property
    def _relaxation_rate(self) -> float:
        """λ + β, the rate at which the queue approaches its steady state."""
        return self.rate + (self.beta or 0.0)


class _BusyPeriod(PeriodWithDensity):
    """Exponential at the rate ``decay`` with the probability ``share``, and otherwise 0."""

    def __init__(self, queue: FerreiraInf) -> None:
        self._queue = queue
        load = queue.rate * queue.mean
        self.share = min(queue._relaxation_rate / queue.rate * -math.expm1(-load), 1.0)
        # Without a share, any positive rate will do.
        self.decay = queue._relaxation_rate * math.exp(-load) if self.share else queue.rate

    def _lst(self, s: Complexes) -> Complexes:
        return 1 - self.share * s / (s + self.decay)

    def _mass_at_zero(self) -> float:
        return 1 - self.share

    def _sf(self, t: Floats) -> Floats:
        return self.share * np.exp(-self.decay * t)

    def _pdf(self, t: Floats) -> Floats:
        return self.decay * self._sf(t)

    def _moments(self, order: int) -> Floats:
        exponential_moments = np.cumprod(np.arange(1, order + 1) / self.decay)
        return np.append(1.0, self.share * exponential_moments)

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        if not self.share:
            return np.zeros(size)
        return infinite_server_periods(self._queue.rate, self._queue.law, size, rng)


class _BusyCycle(Cycle):
    """Equation (3.2), in a form that stays regular where both parts decay at the same rate.

    The order of the parts does not matter to their sum, so the gap is put first.
    """

    busy: _BusyPeriod

    def _sf(self, t: Floats) -> Floats:
        in_gap = np.exp(-self.rate * t)
        return in_gap + self._in_busy_period(t)

    def _pdf(self, t: Floats) -> Floats:
        ends_with_gap = self.busy._mass_at_zero() * self.rate * np.exp(-self.rate * t)
        return ends_with_gap + self.busy.decay * self._in_busy_period(t)

    def _in_busy_period(self, t: Floats) -> Floats:
        """Return the chance that at t the gap is over and the busy period is not."""
        from scipy.special import exprel

        slow, fast = sorted([self.rate, self.busy.decay])
        return self.busy.share * self.rate * t * np.exp(-slow * t) * exprel((slow - fast) * t)
