"""The law of a duration: a busy period or a cycle.

The public methods check their arguments and handle the limits. A queue's own period supplies the
formulas, by overriding the underscored hooks, which take plain vectors.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Complexes, Floats, Seed
from trackfit.laws.transform import on_half_plane
from trackfit.queues.arguments import reals
from trackfit.queues.distribution import Distribution, RandomSource
from trackfit.queues.kinds import Continuous
from trackfit.queues.quantiles import LONGEST, SHORTEST, end_of_tail, inverted_quantiles

_JUST_BELOW = 1 - 1e-11  # a time that is short of the least duration by rounding has reached it


class Simulated(Distribution):
    """A law whose draws are simulated event by event."""

    _highest_moment = 20  # each is built from all those before it, and inherits their rounding
    _is_repeatable = True

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        raise NotImplementedError

    def _source(self, seed: Seed | RandomSource) -> RandomSource:
        if isinstance(seed, np.random.RandomState):
            return seed
        return checks.stream(checks.seed_value(seed))

    def _sample(self, shape: tuple[int, ...], source: RandomSource) -> Any:
        if isinstance(source, np.random.RandomState):
            source = checks.stream(int(source.randint(2**53, dtype=np.int64)))
        draws = self._draw(math.prod(shape), source)
        return draws.reshape(shape)[()]


class Period(Simulated, Continuous):
    """A busy period or a cycle, T.

    If its queue is unstable it may never end, and its cdf then stops short of 1.

    Transforms are accurate to about 1e-13 and probabilities to about 1e-8, both absolutely. Where
    a probability may be off by over 1e-6 there is a warning, and over 1e-3 an InputError. So is a
    quantile with less than 1e-7 of the probability beyond it.
    """

    _noise = 1e-8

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
        values = self._on_time_axis(
            self._sf,
            t,
            before=1.0,
            at_zero=lambda: 1 - self._mass_at_zero(),
            at_infinity=lambda: 1 - self.lst(0),
        )
        return np.clip(values, 0, 1)[()]

    def cdf(self, t: ArrayLike) -> Floats:
        """Return P(T <= t), for a time or an array of them."""
        values = self._on_time_axis(
            self._cdf, t, before=0.0, at_zero=self._mass_at_zero, at_infinity=lambda: self.lst(0)
        )
        return np.clip(values, 0, 1)[()]

    def pdf(self, t: ArrayLike) -> Floats:
        """Return the density, without any atoms. At a jump it is the limit from the right."""
        values = self._on_time_axis(
            self._pdf,
            t,
            before=0.0,
            at_zero=lambda: self._pdf(np.zeros(1)),
            at_infinity=lambda: 0.0,
        )
        return np.maximum(values, 0)[()]

    def _lst(self, s: Complexes) -> Complexes:
        raise NotImplementedError

    def _sf(self, t: Floats) -> Floats:
        """Return the survival function at positive, finite times."""
        raise NotImplementedError

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self._sf(t)

    def _pdf(self, t: Floats) -> Floats:
        """Return the density at finite times from 0."""
        raise NotImplementedError

    def _mass_at_zero(self) -> float:
        """Return the probability of the duration 0."""
        return 0.0

    def _typical_time(self) -> float:
        """Return a positive, finite time at which the search for a quantile can begin."""
        raise NotImplementedError

    def _tail_quantiles(self, q: Floats, upper: bool) -> Floats:
        if not self._noise:
            return super()._tail_quantiles(q, upper)
        return inverted_quantiles(self, q, upper, self._typical_time(), self._atom_times)

    def _end_of_tail(self, far: float) -> float:
        if not self._noise:
            return super()._end_of_tail(far)
        return end_of_tail(self, max(far, self._typical_time()))

    def _check_log(self, values: Floats, x: ArrayLike) -> None:
        least, most = self.support()
        is_noise = (np.abs(values) < self._noise) & np.greater(x, least) & np.less(x, most)
        if is_noise.any():
            warnings.warn(
                f"{self!r} is known to about {self._noise:.0e}, so the logarithm of a smaller "
                "value may be noise",
                RuntimeWarning,
                stacklevel=3,
            )

    def _on_time_axis(
        self,
        function: Callable[[Floats], Floats],
        t: ArrayLike,
        before: float,
        at_zero: Callable[[], Floats | float],
        at_infinity: Callable[[], Floats | float],
    ) -> Floats:
        """Apply ``function`` to a user's times within the support; the others get their limits.

        A limit may be costly, so it is computed only if needed. A time too short or too long to
        invert gets the limit too, provided that the function has reached it by then.
        """
        times = reals("t", t)
        least, most = self.support()
        shortest, longest = (SHORTEST, LONGEST) if self._noise else (0.0, np.inf)
        values = np.full(times.shape, before)
        is_past = (times > most) | (times == np.inf)
        inside = (times > 0) & (times >= least * _JUST_BELOW) & ~is_past
        if inside.any():
            values[inside] = function(np.clip(times[inside], shortest, longest))

        near_zero = (times >= 0) & (times <= shortest) & ~is_past
        near_infinity = (times > longest) | is_past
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


class Cycle(Period):
    """A ``busy`` period and the gap after it, which is exponential at the arrival ``rate``.

    A subclass adds the survival function and the density.
    """

    def __init__(self, origin: str, rate: float, busy: Period) -> None:
        self._origin = origin
        self.rate = rate
        self.busy = busy

    def support(self) -> tuple[float, float]:
        return self.busy.support()[0], math.inf

    def gap_lst(self, s: Complexes) -> Complexes:
        """Return the transform of the gap."""
        return self.rate / (self.rate + s)

    def _lst(self, s: Complexes) -> Complexes:
        return self.gap_lst(s) * self.busy._lst(s)

    def _moment(self, order: int, unit: float) -> float:
        """Use ``E Z**n = E B**n + n E Z**(n - 1) / rate``, for the cycle Z of the busy period B."""
        moment = 1.0
        for n in range(1, order + 1):
            moment = self.busy._moment(n, unit) + n * moment / (self.rate * unit)
        return moment

    def _typical_time(self) -> float:
        return self.busy._typical_time() + 1 / self.rate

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
