"""Ferreira's M/G/∞ queues, whose busy period is an atom at 0 and an exponential. Numbers are his equations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.types import Complexes, Floats
from trackfit.laws import Ferreira
from trackfit.laws.ferreira import checked_beta
from trackfit.queues.arguments import reals
from trackfit.queues.infinite import Cycle
from trackfit.queues.period import BusyQueue, WithDensity
from trackfit.queues.simulate import infinite_server_periods


class _Busy(WithDensity):
    """Exponential at the rate ``decay`` with the probability ``share``, and otherwise 0: (2.5), (2.6) and (2.12)."""

    def __init__(self, queue: "FerreiraInf") -> None:
        self._queue, load = queue, queue.rate * queue.mean
        self.share = min(queue._speed / queue.rate * -math.expm1(-load), 1.0)
        self.decay = queue._speed * math.exp(-load) if self.share else queue.rate

    def _lst(self, s: Complexes) -> Complexes:
        return 1 - self.share * s / (s + self.decay)

    def _at_zero(self) -> float:
        return 1 - self.share

    def _sf(self, t: Floats) -> Floats:
        return self.share * np.exp(-self.decay * t)

    def _pdf(self, t: Floats) -> Floats:
        return self.decay * self._sf(t)

    def _moments(self, order: int) -> Floats:
        return np.append(1.0, self.share * np.cumprod(np.arange(1, order + 1) / self.decay))

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        return (
            infinite_server_periods(self._queue.rate, self._queue.law, size, rng)
            if self.share
            else np.zeros(size)
        )


class _Cycle(Cycle):
    """(3.2), in a form that stays regular where the busy period and the gap decay at the same rate."""

    def _both(self, t: Floats) -> Floats:
        """Return the chance that at t the gap is over and the busy period, put after it, is not."""
        from scipy.special import exprel

        slow, fast = sorted([self._rate, self._busy.decay])
        return self._busy.share * self._rate * t * np.exp(-slow * t) * exprel((slow - fast) * t)

    def _sf(self, t: Floats) -> Floats:
        return np.exp(-self._rate * t) + self._both(t)

    def _pdf(self, t: Floats) -> Floats:
        return self._busy._at_zero() * self._rate * np.exp(
            -self._rate * t
        ) + self._busy.decay * self._both(t)


@dataclass(frozen=True)
class FerreiraInf(BusyQueue):
    """The closed forms of ``MGInf(rate, laws.Ferreira(mean, rate, beta))``.

    ``beta`` runs from ``-rate``, where every service takes no time whatever ``mean`` says, to its default
    ``rate / (exp(rate * mean) - 1)``, where none does.
    """

    rate: float
    mean: float
    beta: float | None = None

    def __post_init__(self) -> None:
        rate, mean = checks.positive("rate", self.rate), checks.positive("mean", self.mean)
        checks.number("the load, rate times mean,", rate * mean, 1e-100, 600)
        vars(self).update(rate=rate, mean=mean, beta=checked_beta(self.beta, rate, mean))

    @property
    def _speed(self) -> float:
        return self.rate + (self.beta or 0.0)

    @property
    def law(self) -> Ferreira:
        """The service law, (2.4). There is none at ``beta = -rate``."""
        return Ferreira(self.mean, self.rate, self.beta)

    @property
    def busy(self) -> WithDensity:
        """The busy period."""
        return _Busy(self)

    @property
    def cycle(self) -> WithDensity:
        """The busy cycle."""
        return _Cycle(self.rate, self.busy)

    def busy_periods(self, t: Any, *, from_busy: bool = False) -> Any:
        """Return the mean number of busy periods begun in [0, t]. With ``from_busy``, the renewal function (4.3)."""
        t, load, speed = reals("t", t, 0), self.rate * self.mean, self._speed
        if speed == 0:
            return (from_busy + self.rate * t)[()]
        floor, rest = math.exp(-load), -math.expm1(-load)  # p00(t) is floor + rest exp(-speed t)
        begun = self.rate * (floor * t - rest * np.expm1(-speed * t) / speed)
        return (begun + from_busy * (floor + rest * np.exp(-speed * t)))[()]
