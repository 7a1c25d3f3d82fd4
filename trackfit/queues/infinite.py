"""The M/G/∞ queue in continuous time: a track before it is scanned.

With R the survival function of the sizes, ``p00(t) = exp(-λ ∫R)`` is the chance that a queue empty at 0 is empty at t.
Everything about the busy period follows from ``k = -p00' = λ R p00``: its survival function T solves the renewal
equation ``λT = k + k * λT``.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.types import Complexes, Floats
from trackfit.laws import Law
from trackfit.laws.panels import Panels, gauss_rule
from trackfit.laws.transform import transform_of
from trackfit.queues.arguments import reals, service_law, together
from trackfit.queues.inversion import invert
from trackfit.queues.period import BusyQueue, WithDensity
from trackfit.queues.simulate import infinite_server_periods


class _Busy(WithDensity):
    def __init__(self, rate: float, law: Law) -> None:
        self._rate, self._law, self._load, self._sizes = (
            rate,
            law,
            rate * law.mean,
            transform_of(law),
        )

    def _empty(self, t: Floats) -> Floats:
        return np.exp(-self._rate * self._sizes.survival.integral(t))

    def _k(self, t: Floats) -> Floats:
        return self._rate * self._law.sf(t) * self._empty(t)

    def _surplus(self, t: Floats) -> Floats:
        """Return ``p00(t) - p00(∞)``."""
        return -self._empty(t) * np.expm1(-self._rate * self._law.excess(t))

    @cached_property
    def _panels(self) -> tuple[Panels, Panels]:
        """k and the surplus. At a high load they are spent long before a typical size."""
        scale = min(self._law.mean, 1 / self._rate)
        early = scale * 2.0 ** np.arange(math.log2(self._law.mean / scale))
        edges = np.union1d(self._sizes.survival.edges, early)
        return Panels(self._k, edges, scale), Panels(self._surplus, edges, scale)

    @cached_property
    def _atoms(self) -> list[tuple[float, float]]:
        """The busy period has an atom wherever the size has one."""
        sizes, masses = self._sizes.atoms
        return list(zip(sizes, masses * self._empty(sizes), strict=True))

    def _transforms(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """Return the transform of k, and s times that of T. The surplus gives one less the first without cancelling."""
        k, surplus = (panels.laplace(s) for panels in self._panels)
        rest = self._rate * (math.exp(-self._load) + s * surplus)
        return k, k * np.divide(s, rest, out=np.zeros_like(s), where=s != 0)

    def _lst(self, s: Complexes) -> Complexes:
        return 1 - self._transforms(s)[1]

    def _at_zero(self) -> float:
        return float(self._law.cdf(0.0))

    def _sf(self, t: Floats) -> Floats:
        # The first term of the renewal equation holds every jump, so only the second is inverted. That has a kink for
        # each pair of jumps, and the sharpest are taken out as multiples of x exp(-x).
        rate = self._rate
        where, heights = np.array(
            [(0.0, -1.0), *sorted(self._atoms, key=lambda atom: -atom[1])[:30]]
        ).T

        def smooth(s: Complexes) -> Complexes:
            kinks = rate * (np.exp(-np.outer(s, where)) @ heights / (s + rate)) ** 2
            return np.multiply(*self._transforms(s)) / s - kinks

        sf = self._k(t) / rate + invert(smooth, t, self._sizes.ripple)
        for size, height in zip(where, heights, strict=True):
            x = rate * np.maximum(t[:, None] - size - where, 0)
            sf += height * (x * np.exp(-x)) @ heights
        return sf

    def _smoothed(self, kernel: Any, transform: Any, t: Floats) -> Floats:
        """Return the convolution of the busy period's law with a kernel, taking the atoms exactly."""

        def continuous(s: Complexes) -> Complexes:
            return transform(s) * (
                self._lst(s) - sum(mass * np.exp(-s * size) for size, mass in self._atoms)
            )

        out = np.zeros(t.shape)
        out[t > 0] = invert(continuous, t[t > 0], self._sizes.ripple, density=True)
        for size, mass in self._atoms:
            since = t * (1 + 1e-14) - size
            out[since >= 0] += mass * kernel(since[since >= 0])
        return out

    def _pdf(self, t: Floats) -> Floats:
        right = t * (1 + 4e-15)
        with np.errstate(all="ignore"):
            first = self._empty(t) * self._law.pdf(right) - self._k(right) * self._law.cdf(right)
        return first + self._smoothed(self._k, self._panels[0].laplace, t)

    def _moments(self, order: int) -> Floats:
        rate, edges = self._rate, self._panels[1].edges
        t, weights = gauss_rule(edges[:-1], edges[1:])
        weights = weights * rate * self._law.sf(t) * self._surplus(t)
        t, weights = t[weights > 0], weights[weights > 0]
        # The moments of k. Its slowest part, λ R p00(∞), is left to the law, which knows whether they are finite.
        k = [-math.expm1(-self._load)]
        for j in range(1, order):
            k.append(
                rate * math.exp(-self._load) * self._law.moment(j + 1) / (j + 1) + weights @ t**j
            )
        tail: list[float] = []  # the moments of λT
        for j in range(order):
            tail.append(
                np.exp(self._load)
                * (k[j] + sum(math.comb(j, i) * k[j - i] * tail[i] for i in range(j)))
            )
        return np.append(1.0, np.arange(1, order + 1) * np.array(tail) / rate)

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        return infinite_server_periods(self._rate, self._law, size, rng)


class Cycle(WithDensity):
    """A busy period and the exponential gap that follows it."""

    def __init__(self, rate: float, busy: Any) -> None:
        self._rate, self._busy = rate, busy

    def _gap(self, s: Complexes) -> Complexes:
        return self._rate / (self._rate + s)

    def _lst(self, s: Complexes) -> Complexes:
        return self._gap(s) * self._busy._lst(s)

    def _sf(self, t: Floats) -> Floats:
        return invert(lambda s: (1 - self._lst(s)) / s, t, self._busy._sizes.ripple)

    def _pdf(self, t: Floats) -> Floats:
        return self._busy._smoothed(lambda x: self._rate * np.exp(-self._rate * x), self._gap, t)

    def _moments(self, order: int) -> Floats:
        moments = self._busy._moments(order)
        for n in range(1, order + 1):
            moments[n] += n * moments[n - 1] / self._rate
        return moments

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self._busy._draw(size, rng) + rng.exponential(1 / self._rate, size)


@dataclass(frozen=True)
class MGInf(BusyQueue):
    """Poisson arrivals at ``rate``, service times from ``law``, and a server for everyone. It is empty at time 0.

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
        checks.number("the load, rate times mean,", self.load, 1e-100, 1e12)

    @property
    def load(self) -> float:
        """ρ, the mean number of busy servers in the steady state."""
        return self.rate * self.law.mean

    @cached_property
    def busy(self) -> _Busy:
        """The busy period, with ``lst``, ``cdf``, ``sf``, ``pdf``, ``mean``, ``var``, ``moment`` and ``rvs``."""
        return _Busy(self.rate, self.law)

    @property
    def cycle(self) -> WithDensity:
        """The busy cycle: a busy period and the gap after it."""
        return Cycle(self.rate, self.busy)

    def _staying(self, t: Floats, x: Floats) -> Floats:
        """Return ``λ ∫R`` from x to t + x, as a difference on whichever side is small."""
        end, below, law = x + t, transform_of(self.law).survival.integral, self.law
        early = (x < law.mean) & (end < np.inf)
        return self.rate * np.maximum(
            np.where(early, below(end) - below(x), law.excess(x) - law.excess(end)), 0
        )

    def occupancy(self, t: Any = None) -> Any:
        """Return the law of the number of busy servers at t, a frozen ``scipy.stats.poisson``. None is steady."""
        return self.survivors(np.inf if t is None else t, 0.0)

    def survivors(self, t: Any, x: Any) -> Any:
        """Return the law of the number of servers busy at t and still busy at t + x (Theorem 2 of 1982)."""
        from scipy.stats import poisson

        return poisson(self._staying(*together(t=reals("t", t, 0), x=reals("x", x, 0)))[()])

    def clearing(self, t: Any, x1: Any, x2: Any) -> Any:
        """Return the chance that the last of those in service at t leaves in (t + x1, t + x1 + x2] (Lemma 3)."""
        t, x1, x2 = together(t=reals("t", t, 0), x1=reals("x1", x1, 0), x2=reals("x2", x2, 0))
        before, after = self._staying(t, x1), self._staying(t, x1 + x2)
        return (-np.exp(-after) * np.expm1(np.minimum(after - before, 0)))[()]

    def busy_periods(self, t: Any, *, from_busy: bool = False) -> Any:
        """Return the mean number of busy periods begun in [0, t]. If ``from_busy``, one begins at 0 and is counted."""
        t = reals("t", t, 0)
        steady = np.where(t < np.inf, math.exp(-self.load), 1.0) * t
        return (
            self.rate * (steady + self.busy._panels[1].integral(t))
            + from_busy * self.busy._empty(t)
        )[()]
