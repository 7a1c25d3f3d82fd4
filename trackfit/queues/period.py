"""The law of a duration: a busy period or a cycle.

The public methods of `Period` check their arguments and handle the limits at 0 and infinity. A
queue's own period supplies the formulas, by overriding the underscored hooks, which take plain
vectors.

Where the probabilities come from inverting a transform, each octave of time costs new values of
that transform. So the search for a quantile starts near the answer.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Bools, Complexes, Floats, Seed
from trackfit.laws.tails import least_where
from trackfit.laws.transforms import on_half_plane
from trackfit.queues.arguments import reals
from trackfit.queues.distribution import Continuous, Distribution, RandomSource

# An inversion needs the transform at large multiples of 1 / t, which must stay within the floats.
_SHORTEST = 1e-200
_LONGEST = 1e200

_JUST_BELOW = 1 - 1e-11  # a time that is short of the least duration by rounding has reached it
PAST_JUMP = 4e-15  # a time that falls on a jump is moved this fraction to the right, past rounding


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
        return _inverted_quantiles(self, q, upper)

    def _end_of_tail(self, far: float) -> float:
        if not self._noise:
            return super()._end_of_tail(far)
        return _inverted_tail_end(self, max(far, self._typical_time()))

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
        shortest, longest = (_SHORTEST, _LONGEST) if self._noise else (0.0, np.inf)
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
                    f"t contains {times[clipped][0]:g}; "
                    "give 0, infinity or times from 1e-200 to 1e200"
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


# Quantiles of a period whose transform is inverted

_LEAST_TAIL = 1e-7  # ten times the error that an inversion may have
_TOLERANCE = 1e-11
_ON_ATOM = 1e-9  # a quantile this near an atom is that atom
_OFF_KINKS = 1 + 1 / math.e  # no round multiple of a size, where an inversion would be slow

_NEGLIGIBLE_TAIL = 1e-10  # a tail is followed to here, which the usual error of 1e-12 still allows
_TAIL_STEP = 1.5
_MOST_TAIL_STEPS = 60


def _inverted_quantiles(period: Period, q: Floats, upper: bool) -> Floats:
    """Return the quantiles of the lower or the upper tail, for a vector of q up to 1/2."""
    typical = period._typical_time()
    least, most = period.support()
    values = np.full(q.shape, np.nan)

    def has_reached(t: Floats | float, levels: Floats) -> Bools:
        return period.sf(t) <= levels if upper else period.cdf(t) >= levels

    if most == math.inf:
        values[~has_reached(math.inf, q)] = math.inf  # the period may never end
    if least in period._atom_times(least):
        with suppress(InputError):  # atoms that share no step cannot be inverted on the spot
            values[has_reached(least, q)] = least
    sought = q[np.isnan(values)]
    if not sought.size:
        return values
    if sought.min() < _LEAST_TAIL * (1 - _ON_ATOM):
        raise InputError(
            f"a tail of {sought.min():.3g} is too far out for {period!r}, whose probabilities are "
            f"known to about 1e-8; give one of at least {_LEAST_TAIL:g}"
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # only the last step has to be accurate
        low, high = _bracket(lambda t: has_reached(t, sought), typical * _OFF_KINKS, sought.size)
        found = least_where(lambda t: has_reached(t, sought), low, high, _TOLERANCE)
    for atom in _nearest(period._atom_times(found.max() * (1 + _ON_ATOM)), found):
        found[np.isclose(found, atom, rtol=_ON_ATOM, atol=0)] = atom
    period.sf(found)  # it warns if its error is large there
    values[np.isnan(values)] = found
    return values


def _bracket(has_reached: Callable[[float], Bools], start: float, count: int) -> list[Floats]:
    """Return a time before each quantile and one after it. The steps grow as the search goes on."""
    low = np.zeros(count)
    high = np.full(count, np.inf)
    for direction in (1, -1):
        t = start
        step = 2.0
        while True:
            reached = has_reached(t)
            high[reached] = np.minimum(high[reached], t)
            low[~reached] = np.maximum(low[~reached], t)
            if np.all(reached) if direction > 0 else not np.any(reached):
                break
            if t in (_SHORTEST, _LONGEST):
                raise InputError(
                    f"a quantile lies beyond {t:g}, where it cannot be computed; "
                    "ask for one nearer the median, or change the load"
                )
            t = min(max(t * step**direction, _SHORTEST), _LONGEST)
            step *= step**0.5
    return [np.minimum(low, high), high]


def _nearest(atoms: Floats, times: Floats) -> Floats:
    """Return the atoms on either side of the times."""
    atoms = np.sort(atoms)
    after = np.searchsorted(atoms, times)
    places = np.union1d(after - 1, after)
    return atoms[places[(places >= 0) & (places < atoms.size)]]


def _inverted_tail_end(period: Period, start: float) -> float:
    """Return a time from ``start`` on, past which the probabilities are lost in their error."""
    never = period.sf(math.inf)
    end = start
    for _ in range(_MOST_TAIL_STEPS):
        if period.sf(end) - never < _NEGLIGIBLE_TAIL:
            break
        end *= _TAIL_STEP
    return min(end, period.support()[1])
