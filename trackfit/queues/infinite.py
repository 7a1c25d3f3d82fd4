"""The M/G/∞ queue in continuous time: a track before it is scanned.

The busy period and the busy cycle of M/G/∞, for any service law.

With R the survival function of the sizes, ``p00(t) = exp(-λ ∫R)`` is the chance that a queue empty
at 0 is empty at t. Everything about the busy period follows from its decline,
``k = -p00' = λ R p00``. The busy period's survival function T solves the renewal equation::

    λT = k + k * λT

in which the star is a convolution.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Complexes, Floats
from trackfit.laws import Law
from trackfit.laws.panels import Panels, gauss_rule
from trackfit.laws.quadrature import transform_of
from trackfit.queues.arguments import broadcast, check_load, reals, service_law
from trackfit.queues.inversion import Atoms, Remembered, TransformFunction, invert, sizes_of
from trackfit.queues.period import BusyQueue, Cycle, Period
from trackfit.queues.simulate import infinite_server_periods

if TYPE_CHECKING:
    from trackfit.queues.frozen import PoissonOccupancy

# The busy period and the busy cycle of M/G/∞, for any service law

_MOST_KINKED_ATOMS = 30  # each pair of them makes a kink, so the cost grows as the square

# A time that falls on a jump is moved this share to the right, past any rounding.
_PAST_JUMP = 4e-15
_PAST_ATOM = 1e-14

_POWER_ROUNDING = 1e-9  # a power this near 1 is 1


class Emptiness:
    """``p00(t)``, and the two functions made from it that fall to 0: its decline and surplus."""

    def __init__(self, rate: float, law: Law) -> None:
        self.rate = rate
        self.law = law
        self.load = rate * law.mean
        self.sizes = sizes_of(law)

    def probability(self, t: Floats) -> Floats:
        """Return ``p00(t)``."""
        return np.exp(-self.rate * self.sizes.transform.survival_panels.integral(t))

    def decline(self, t: Floats) -> Floats:
        """Return ``k(t) = -p00'(t)``."""
        return self.rate * self.law.sf(t) * self.probability(t)

    def surplus(self, t: Floats) -> Floats:
        """Return ``p00(t) - p00(∞)``."""
        return -self.probability(t) * np.expm1(-self.rate * self.law.excess(t))

    @cached_property
    def time_empty(self) -> float:
        """``∫ p00`` over all time. It is finite only if the mean service is not.

        Past the panels R falls as a power, and ``p00`` as ``t**-γ`` with ``γ = λ t R(t)``.
        """
        if self.load < math.inf:
            return math.inf
        end = self.surplus_panels.edges[-1]
        last = self.sizes.transform.edges[-2]  # R is still known there
        gamma = self.rate * last * float(self.law.sf(last))
        if gamma <= 1 + _POWER_ROUNDING:
            return math.inf
        return float(self.surplus_panels.integral(end) + end * self.probability(end) / (gamma - 1))

    @cached_property
    def decline_panels(self) -> Panels:
        """The decline as polynomial pieces."""
        return self._panels(self.decline)

    @cached_property
    def surplus_panels(self) -> Panels:
        """The surplus as polynomial pieces."""
        return self._panels(self.surplus)

    def _panels(self, function: Callable[[Floats], Floats]) -> Panels:
        # At a high load both functions are spent long before a typical size.
        scale = min(self.law.typical_size, 1 / self.rate)
        early_edges = scale * 2.0 ** np.arange(math.log2(self.law.typical_size / scale))
        edges = np.union1d(self.sizes.transform.survival_panels.edges, early_edges)
        return Panels(function, edges, scale)


class _Transforms(NamedTuple):
    """The Laplace transform of k, and one less the busy period's, which is s times that of T."""

    decline: Complexes
    complement: Complexes


class _Kinks(NamedTuple):
    """The sharpest kinks of ``k * T``, which has one for each pair of jumps in T.

    Each jump is modelled as a step that then decays at the arrival rate. The convolution of two
    such steps is a multiple of ``x exp(-x)``, which is known both in time and as a transform.
    """

    rate: float
    times: Floats
    drops: Floats

    def laplace(self, s: Complexes) -> Complexes:
        steps = np.exp(-np.outer(s, self.times)) @ self.drops / (s + self.rate)
        return self.rate * steps**2

    def at(self, t: Floats) -> Floats:
        total = np.zeros(t.shape)
        for time, drop in zip(self.times, self.drops, strict=True):
            x = self.rate * np.maximum(t[:, None] - time - self.times, 0)
            total += drop * (x * np.exp(-x)) @ self.drops
        return total


class BusyPeriod(Period):
    """The busy period of M/G/∞."""

    def __init__(self, origin: str, emptiness: Emptiness) -> None:
        self._origin = origin
        self._emptiness = emptiness
        self._rate = emptiness.rate
        self._law = emptiness.law
        self._sizes = emptiness.sizes
        self._smooth_part = Remembered(self._smooth_laplace)

    def support(self) -> tuple[float, float]:
        return self._sizes.smallest, math.inf

    def _atom_times(self, until: float) -> Floats:
        return self._sizes.atoms.sizes

    def _typical_time(self) -> float:
        return self._law.typical_size

    @cached_property
    def _atoms(self) -> Atoms:
        """The busy period has an atom wherever the size has one, if no one else stays longer."""
        sizes, masses = self._sizes.atoms
        return Atoms(sizes, masses * self._emptiness.probability(sizes))

    def _transforms(self, s: Complexes) -> _Transforms:
        """Solve the renewal equation, by which the transform of λT is ``K / (1 - K)``."""
        decline = self._emptiness.decline_panels.laplace(s)
        surplus = self._emptiness.surplus_panels.laplace(s)
        # This is λ (1 - K), without the subtraction.
        denominator = self._rate * (math.exp(-self._emptiness.load) + s * surplus)
        factor = np.divide(s, denominator, out=np.zeros_like(s), where=s != 0)
        return _Transforms(decline, complement=decline * factor)

    def _lst(self, s: Complexes) -> Complexes:
        never_ends = 1 / (self._rate * self._emptiness.time_empty)
        return 1 - np.where(s == 0, never_ends, self._transforms(s).complement)

    def _mass_at_zero(self) -> float:
        return float(self._law.cdf(0.0))

    def _sf(self, t: Floats) -> Floats:
        """Return ``k / λ + k * T``. The first term holds every jump, and needs no inversion."""
        first_term = self._emptiness.decline(t) / self._rate
        smooth_part = invert(self._smooth_part, t, self._sizes.ripple)
        return first_term + smooth_part + self._sharpest_kinks().at(t)

    def _smooth_laplace(self, s: Complexes) -> Complexes:
        """Return the Laplace transform of ``k * T``, less its sharpest kinks."""
        transforms = self._transforms(s)
        return transforms.decline * transforms.complement / s - self._sharpest_kinks().laplace(s)

    def _sharpest_kinks(self) -> _Kinks:
        """T rises from 0 to 1 at the time 0, and drops at each atom."""
        heaviest = np.argsort(-self._atoms.masses, kind="stable")[:_MOST_KINKED_ATOMS]
        times = np.append(0.0, self._atoms.sizes[heaviest])
        drops = np.append(-1.0, self._atoms.masses[heaviest])
        return _Kinks(self._rate, times, drops)

    def _pdf(self, t: Floats) -> Floats:
        """Return the density b from the derivative of the renewal equation.

        With f and F the density and the cdf of the sizes, ``b = p00 f - k F + k * b``.
        """
        emptiness = self._emptiness
        right = t * (1 + _PAST_JUMP)
        with np.errstate(all="ignore"):
            gained = emptiness.probability(t) * self._law.pdf(right)
            lost = emptiness.decline(right) * self._law.cdf(right)
            direct = gained - lost
        return direct + self._convolved(emptiness.decline, emptiness.decline_panels.laplace, t)

    def _convolved(
        self, kernel: Callable[[Floats], Floats], kernel_laplace: TransformFunction, t: Floats
    ) -> Floats:
        """Return the convolution of the busy period's law with a kernel. Atoms count exactly."""

        def continuous_part(s: Complexes) -> Complexes:
            return kernel_laplace(s) * (self._lst(s) - self._atoms.lst(s))

        values = np.zeros(t.shape)
        values[t > 0] = invert(continuous_part, t[t > 0], self._sizes.ripple, density=True)
        for size, mass in zip(self._atoms.sizes, self._atoms.masses, strict=True):
            since = t * (1 + _PAST_ATOM) - size
            values[since >= 0] += mass * kernel(since[since >= 0])
        return values

    def _moment(self, order: int, unit: float) -> float:
        """Solve the renewal equation for the moments of T, which give those of the period."""
        if self._emptiness.load == math.inf:
            return math.inf
        of_decline = [moment / unit**j for j, moment in enumerate(self._decline_moments(order))]
        of_survival: list[float] = []
        for j in range(order):
            convolved = sum(math.comb(j, i) * of_decline[j - i] * of_survival[i] for i in range(j))
            direct = of_decline[j] / (self._rate * unit)
            of_survival.append(np.exp(self._emptiness.load) * (direct + convolved))
        return order * of_survival[-1]

    def _decline_moments(self, count: int) -> list[float]:
        """Return ``∫ t**j k(t) dt`` for j below ``count``.

        ``k = λ R p00(∞) + λ R surplus``. The first part falls slowest, and is left to the law,
        which knows whether its moments are finite. The second is integrated.
        """
        load = self._emptiness.load
        edges = self._emptiness.surplus_panels.edges
        t, weights = gauss_rule(edges[:-1], edges[1:])
        weights = weights * self._rate * self._law.sf(t) * self._emptiness.surplus(t)
        t = t[weights > 0]
        weights = weights[weights > 0]

        moments = [-math.expm1(-load)]
        for j in range(1, count):
            slow_part = self._rate * math.exp(-load) * self._law.moment(j + 1) / (j + 1)
            moments.append(slow_part + weights @ t**j)
        return moments

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        if self._emptiness.time_empty < math.inf:
            raise InputError(
                "under this infinite mean service a busy period may never end, so it cannot be "
                "simulated; give a lighter tail"
            )
        return infinite_server_periods(self._rate, self._law, size, rng)


class BusyCycle(Cycle):
    """A busy period of M/G/∞ and the gap after it."""

    busy: BusyPeriod

    def _sf(self, t: Floats) -> Floats:
        return invert(self._survival, t, self.busy._sizes.ripple)

    @cached_property
    def _survival(self) -> Remembered:
        return Remembered(self._survival_laplace)

    def _survival_laplace(self, s: Complexes) -> Complexes:
        return (1 - self._lst(s)) / s

    def _pdf(self, t: Floats) -> Floats:
        return self.busy._convolved(self._gap_pdf, self.gap_lst, t)

    def _gap_pdf(self, t: Floats) -> Floats:
        return self.rate * np.exp(-self.rate * t)


# The M/G/∞ queue in continuous time: a track before it is scanned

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
