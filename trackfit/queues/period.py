"""The law of a duration, with the methods of a frozen scipy.stats distribution."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Complexes, Floats, Seed
from trackfit.laws.transform import on_half_plane
from trackfit.queues.arguments import reals


def _on_axis(
    function: Callable[[Floats], Floats], t: Any, before: float, start: Any, end: Any
) -> Any:
    """Apply ``function`` to the positive finite times. The limits ``start`` and ``end`` are called only if needed."""
    t = reals("t", t)
    out = np.full(t.shape, before)
    inside = (t > 0) & (t < np.inf)
    if inside.any():
        out[inside] = function(np.clip(t[inside], 1e-200, 1e200))
    for mask, limit in (((t >= 0) & (t < 1e-200), start), (t > 1e200, end)):
        if mask.any():
            value = limit()
            if not np.allclose(out[mask & inside], value):
                raise InputError(
                    f"t holds {t[mask & inside][0]:g}; give 0, infinity or times from 1e-200 to 1e200"
                )
            out[mask] = value
    return out


class Period:
    """A busy period or a cycle. If its queue is unstable it may never end, and its cdf then stops short of 1.

    Transforms are accurate to about 1e-13 and probabilities to about 1e-8, both absolutely. Where a probability
    may be off by over 1e-6 there is a warning, and over 1e-3 an InputError.
    """

    def _lst(self, s: Complexes) -> Complexes:
        raise NotImplementedError

    def _sf(self, t: Floats) -> Floats:
        raise NotImplementedError

    def _at_zero(self) -> float:
        """Return the probability of the duration 0."""
        return 0.0

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        raise NotImplementedError

    def mean(self) -> float:
        """Return the mean, which may be infinite."""
        raise NotImplementedError

    def lst(self, s: Any) -> Any:
        """Return ``E exp(-s T)``, for real or complex s with a real part from 0."""
        return on_half_plane(self._lst, s)

    def sf(self, t: Any) -> Any:
        """Return P(T > t)."""
        return np.clip(
            _on_axis(self._sf, t, 1.0, lambda: 1 - self._at_zero(), lambda: 1 - self.lst(0)), 0, 1
        )[()]

    def cdf(self, t: Any) -> Any:
        """Return P(T <= t)."""
        return 1 - self.sf(t)

    def rvs(self, size: int, *, seed: Seed = 0) -> Floats:
        """Simulate ``size`` independent durations, event by event and with none of the formulas."""
        return self._draw(
            checks.whole("size", size, 1, 1e8), checks.stream(checks.seed_value(seed))
        )


class WithMoments(Period):
    """A period whose moments are all known."""

    def _moments(self, order: int) -> Floats:
        """Return the moments from order 0 up to ``order``, which is at least 1."""
        raise NotImplementedError

    def moment(self, order: int) -> float:
        """Return ``E T**order``, which may be infinite."""
        order = checks.whole("order", order, 0, 20)
        with np.errstate(all="ignore"):
            value = float(self._moments(max(order, 1))[order])
        return (
            math.inf if math.isnan(value) else value
        )  # the terms are all positive, so a NaN is 0 times infinity

    def mean(self) -> float:
        return self.moment(1)

    def var(self) -> float:
        """Return the variance."""
        first, second = self.moment(1), self.moment(2)
        return second if second == math.inf else max(second - first * first, 0.0)

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self.var())


class WithDensity(WithMoments):
    """A period whose density is known too."""

    def _pdf(self, t: Floats) -> Floats:
        """Return the density at times from 0."""
        raise NotImplementedError

    def pdf(self, t: Any) -> Any:
        """Return the density, without any atoms. At a jump it is the limit from the right."""
        return np.maximum(
            _on_axis(self._pdf, t, 0.0, lambda: self._pdf(np.zeros(1)), lambda: 0.0), 0
        )[()]


class BusyQueue:
    """A queue with a busy period."""

    @property
    def busy(self) -> Period:
        raise NotImplementedError

    def busy_cdf(self, t: Any) -> Any:
        """Return P(busy period <= t)."""
        return self.busy.cdf(t)

    def busy_lst(self, s: Any) -> Any:
        """Return the busy period's Laplace-Stieltjes transform."""
        return self.busy.lst(s)


def too_many_events() -> InputError:
    return InputError(
        "these periods take too many events to simulate; ask for fewer, or lower the load"
    )
