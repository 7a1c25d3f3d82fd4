"""The law of a duration, with the methods of a frozen scipy.stats distribution.

The public methods check their arguments and handle the limits. A queue's own period supplies the
formulas, by overriding the underscored hooks, which take plain vectors.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Complexes, Floats, Seed
from trackfit.laws.transform import on_half_plane
from trackfit.queues.arguments import reals

# An inversion needs the transform at large multiples of 1 / t, which must stay within the floats.
_SHORTEST = 1e-200
_LONGEST = 1e200

_MOST_PERIODS = 1e8  # in one simulation, which is 800 MB
_HIGHEST_MOMENT = 20  # each is built from all those before it, and inherits their rounding


class Period:
    """A busy period or a cycle, T.

    If its queue is unstable it may never end, and its cdf then stops short of 1.

    Transforms are accurate to about 1e-13 and probabilities to about 1e-8, both absolutely. Where
    a probability may be off by over 1e-6 there is a warning, and over 1e-3 an InputError.
    """

    def mean(self) -> float:
        """Return the mean, which may be infinite."""
        raise NotImplementedError

    def lst(self, s: ArrayLike) -> NDArray[Any]:
        """Return the Laplace-Stieltjes transform, ``E exp(-s T)``.

        Parameters
        ----------
        s : float, complex or array_like
            Finite, and with a real part from 0.

        Returns
        -------
        float, complex or ndarray
            It has the shape of ``s``, and is real if ``s`` is.
        """
        return on_half_plane(self._lst, s)

    def sf(self, t: ArrayLike) -> Floats:
        """Return P(T > t), for a time or an array of them."""
        values = _on_time_axis(
            self._sf,
            t,
            before_zero=1.0,
            at_zero=lambda: 1 - self._mass_at_zero(),
            at_infinity=lambda: 1 - self.lst(0),
        )
        return np.clip(values, 0, 1)[()]

    def cdf(self, t: ArrayLike) -> Floats:
        """Return P(T <= t), for a time or an array of them."""
        return 1 - self.sf(t)

    def rvs(self, size: int, *, seed: Seed = 0) -> Floats:
        """Simulate independent durations, event by event and with none of the formulas.

        Parameters
        ----------
        size : int
            How many.
        seed : int or numpy.random.Generator

        Returns
        -------
        ndarray of shape (size,)
        """
        size = checks.whole("size", size, 1, _MOST_PERIODS)
        return self._draw(size, checks.stream(checks.seed_value(seed)))

    def _lst(self, s: Complexes) -> Complexes:
        raise NotImplementedError

    def _sf(self, t: Floats) -> Floats:
        """Return the survival function at positive, finite times."""
        raise NotImplementedError

    def _mass_at_zero(self) -> float:
        """Return the probability of the duration 0."""
        return 0.0

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        raise NotImplementedError


class PeriodWithMoments(Period):
    """A period whose moments are all known."""

    def moment(self, order: int) -> float:
        """Return ``E T**order``, which may be infinite, for an order from 0 to 20."""
        order = checks.whole("order", order, 0, _HIGHEST_MOMENT)
        with np.errstate(all="ignore"):
            value = float(self._moments(max(order, 1))[order])
        # The terms are all positive, so a NaN is 0 times infinity.
        return math.inf if math.isnan(value) else value

    def mean(self) -> float:
        """Return the mean, which may be infinite."""
        return self.moment(1)

    def var(self) -> float:
        """Return the variance, which may be infinite."""
        mean = self.moment(1)
        square = self.moment(2)
        if square == math.inf:
            return math.inf
        return max(square - mean * mean, 0.0)

    def std(self) -> float:
        """Return the standard deviation, which may be infinite."""
        return math.sqrt(self.var())

    def _moments(self, order: int) -> Floats:
        """Return the moments from order 0 up to ``order``, which is at least 1."""
        raise NotImplementedError


class PeriodWithDensity(PeriodWithMoments):
    """A period whose density is known too."""

    def pdf(self, t: ArrayLike) -> Floats:
        """Return the density, without any atoms. At a jump it is the limit from the right."""
        values = _on_time_axis(
            self._pdf,
            t,
            before_zero=0.0,
            at_zero=lambda: self._pdf(np.zeros(1)),
            at_infinity=lambda: 0.0,
        )
        return np.maximum(values, 0)[()]

    def _pdf(self, t: Floats) -> Floats:
        """Return the density at finite times from 0."""
        raise NotImplementedError


class Cycle(PeriodWithDensity):
    """A ``busy`` period and the gap after it, which is exponential at the arrival ``rate``.

    A subclass adds the survival function and the density.
    """

    def __init__(self, rate: float, busy: PeriodWithDensity) -> None:
        self.rate = rate
        self.busy = busy

    def gap_lst(self, s: Complexes) -> Complexes:
        """Return the transform of the gap."""
        return self.rate / (self.rate + s)

    def _lst(self, s: Complexes) -> Complexes:
        return self.gap_lst(s) * self.busy._lst(s)

    def _moments(self, order: int) -> Floats:
        """Use ``E Z**n = E B**n + n E Z**(n - 1) / rate``, for the cycle Z of the busy period B."""
        moments = self.busy._moments(order)
        for n in range(1, order + 1):
            moments[n] += n * moments[n - 1] / self.rate
        return moments

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.busy._draw(size, rng) + rng.exponential(1 / self.rate, size)


class BusyQueue:
    """A queue with a busy period."""

    @property
    def busy(self) -> Period:
        """The time from an arrival at the empty queue until it is empty again."""
        raise NotImplementedError

    def busy_cdf(self, t: ArrayLike) -> Floats:
        """Return P(busy period <= t), which is ``busy.cdf(t)``."""
        return self.busy.cdf(t)

    def busy_lst(self, s: ArrayLike) -> NDArray[Any]:
        """Return the busy period's Laplace-Stieltjes transform, which is ``busy.lst(s)``."""
        return self.busy.lst(s)


def _on_time_axis(
    function: Callable[[Floats], Floats],
    t: ArrayLike,
    before_zero: float,
    at_zero: Callable[[], Floats | float],
    at_infinity: Callable[[], Floats | float],
) -> Floats:
    """Apply ``function`` to a user's positive, finite times, and give the others their limits.

    A limit may be costly, so it is computed only if needed. A time too short or too long to compute
    gets the limit too, provided that the function has reached it by then.
    """
    times = reals("t", t)
    values = np.full(times.shape, before_zero)
    inside = (times > 0) & (times < np.inf)
    if inside.any():
        values[inside] = function(np.clip(times[inside], _SHORTEST, _LONGEST))

    near_zero = (times >= 0) & (times < _SHORTEST)
    near_infinity = times > _LONGEST
    for extreme, compute_limit in ((near_zero, at_zero), (near_infinity, at_infinity)):
        if not extreme.any():
            continue
        limit = compute_limit()
        clipped = extreme & inside
        if not np.allclose(values[clipped], limit):
            raise InputError(
                f"t holds {times[clipped][0]:g}; give 0, infinity or times from 1e-200 to 1e200"
            )
        values[extreme] = limit
    return values
