"""The M/G/∞ queue in continuous time: a track before it is scanned.

`MGInf` takes any service law. `FerreiraInf` has closed forms, for the laws under which the busy
period is an atom at 0 and an exponential. Its equation numbers are those of Ferreira, "A M/G/∞
systems collection with exponential busy period".

With λ the arrival rate and R the survival function of the sizes, ``p00(t) = exp(-λ ∫R)`` is the
probability that a queue empty at 0 is empty at t. Everything about the busy period follows from the
decline of that probability, ``k = -p00' = λ R p00``. The busy period's survival function T solves
the renewal equation::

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
from trackfit.laws import Ferreira, Law
from trackfit.laws.families import checked_beta
from trackfit.laws.quadrature import Panels, gauss_rule
from trackfit.laws.tails import product
from trackfit.laws.transforms import transform_of
from trackfit.queues.arguments import broadcast, check_load, reals, service_law
from trackfit.queues.period import PAST_JUMP, BusyQueue, Cycle, Period
from trackfit.queues.simulate import infinite_server_periods
from trackfit.queues.transforms import Atoms, Memoized, TransformFunction, features_of, invert

if TYPE_CHECKING:
    from trackfit.queues.frozen import PoissonOccupancy

_MOST_LOAD = 1e12  # the panels span the times from 1 / rate to the mean, one to a doubling
_FARTHEST = 1e50  # in medians; a tail is followed to 1e60
_BRIEF = 1e-3  # over a span shorter than this fraction of its start, a difference loses digits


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
        return _BusyPeriod(f"{self!r}.busy", self._p00)

    @property
    def cycle(self) -> Period:
        """The busy cycle Z: a busy period and the gap after it.

        By Ferreira's equation (3.1), ``E exp(-s Z) = λ / (λ + s) E exp(-s B)``.
        """
        return _BusyCycle(f"{self!r}.cycle", self.rate, self.busy)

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
        """Return the probability that the last one served at t leaves in (t + x1, t + x1 + x2].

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
        """Return the probability that the queue is empty at t, which is ``p00(t)``.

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
        empty = self._p00.probability(times)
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
        time_empty = math.exp(-self.load) * finite + self._p00.surplus_panels.integral(finite)
        begun = self.rate * np.where(times < np.inf, time_empty, self._p00.time_empty)
        if from_busy:
            begun = begun + self.empty_probability(times)
        return begun[()]

    @cached_property
    def _p00(self) -> "_EmptyProbability":
        return _EmptyProbability(self.rate, self.law)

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


# The busy period and the busy cycle, for any service law

_MOST_KINKED_ATOMS = 30  # each pair of them makes a kink, so the cost grows as the square

_PAST_ATOM = 1e-14  # a time this little short of an atom includes it
_POWER_ROUNDING = 1e-9  # a power this near 1 is 1


class _EmptyProbability:
    """``p00(t)``, and the two functions made from it that fall to 0: its decline and surplus."""

    def __init__(self, rate: float, law: Law) -> None:
        self.rate = rate
        self.law = law
        self.load = rate * law.mean
        self.sizes = features_of(law)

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
        # At a high load both functions have decayed long before a typical size.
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


class _BusyPeriod(Period):
    """The busy period of M/G/∞."""

    def __init__(self, origin: str, p00: _EmptyProbability) -> None:
        self._origin = origin
        self._p00 = p00
        self._rate = p00.rate
        self._law = p00.law
        self._sizes = p00.sizes
        self._smooth_part = Memoized(self._smooth_laplace)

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
        return Atoms(sizes, masses * self._p00.probability(sizes))

    def _transforms(self, s: Complexes) -> _Transforms:
        """Solve the renewal equation, by which the transform of λT is ``K / (1 - K)``."""
        decline = self._p00.decline_panels.laplace(s)
        surplus = self._p00.surplus_panels.laplace(s)
        # This is λ (1 - K), without the subtraction.
        denominator = self._rate * (math.exp(-self._p00.load) + s * surplus)
        factor = np.divide(s, denominator, out=np.zeros_like(s), where=s != 0)
        return _Transforms(decline, complement=decline * factor)

    def _lst(self, s: Complexes) -> Complexes:
        never_ends = 1 / (self._rate * self._p00.time_empty)
        return 1 - np.where(s == 0, never_ends, self._transforms(s).complement)

    def _mass_at_zero(self) -> float:
        return float(self._law.cdf(0.0))

    def _sf(self, t: Floats) -> Floats:
        """Return ``k / λ + k * T``. The first term contains every jump, and needs no inversion."""
        first_term = self._p00.decline(t) / self._rate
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
        p00 = self._p00
        right = t * (1 + PAST_JUMP)
        with np.errstate(all="ignore"):
            gained = p00.probability(t) * self._law.pdf(right)
            lost = p00.decline(right) * self._law.cdf(right)
            direct = gained - lost
        return direct + self._convolved(p00.decline, p00.decline_panels.laplace, t)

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
        if self._p00.load == math.inf:
            return math.inf
        of_decline = [moment / unit**j for j, moment in enumerate(self._decline_moments(order))]
        of_survival: list[float] = []
        for j in range(order):
            convolved = sum(math.comb(j, i) * of_decline[j - i] * of_survival[i] for i in range(j))
            direct = of_decline[j] / (self._rate * unit)
            of_survival.append(np.exp(self._p00.load) * (direct + convolved))
        return order * of_survival[-1]

    def _decline_moments(self, count: int) -> list[float]:
        """Return ``∫ t**j k(t) dt`` for j below ``count``.

        ``k = λ R p00(∞) + λ R surplus``. The first part falls slowest, and is left to the law,
        which knows whether its moments are finite. The second is integrated.
        """
        load = self._p00.load
        edges = self._p00.surplus_panels.edges
        t, weights = gauss_rule(edges[:-1], edges[1:])
        weights = weights * self._rate * self._law.sf(t) * self._p00.surplus(t)
        t = t[weights > 0]
        weights = weights[weights > 0]

        moments = [-math.expm1(-load)]
        for j in range(1, count):
            slow_part = self._rate * math.exp(-load) * self._law.moment(j + 1) / (j + 1)
            moments.append(slow_part + weights @ t**j)
        return moments

    def _draw(self, size: int, rng: np.random.Generator) -> Floats:
        if self._p00.time_empty < math.inf:
            raise InputError(
                "under this infinite mean service a busy period may never end, so it cannot be "
                "simulated; give a lighter tail"
            )
        return infinite_server_periods(self._rate, self._law, size, rng)


class _BusyCycle(Cycle):
    """A busy period of M/G/∞ and the gap after it."""

    busy: _BusyPeriod

    def _sf(self, t: Floats) -> Floats:
        return invert(self._survival, t, self.busy._sizes.ripple)

    @cached_property
    def _survival(self) -> Memoized:
        return Memoized(self._survival_laplace)

    def _survival_laplace(self, s: Complexes) -> Complexes:
        return (1 - self._lst(s)) / s

    def _pdf(self, t: Floats) -> Floats:
        return self.busy._convolved(self._gap_pdf, self.gap_lst, t)

    def _gap_pdf(self, t: Floats) -> Floats:
        return self.rate * np.exp(-self.rate * t)


# Ferreira's closed forms

_MOST_FERREIRA_LOAD = 600  # the mean busy period grows as exp(load), and floats end at exp(709)
_ATOM_ROUNDING = 1e-15  # at the largest β there is no atom, and the formula leaves only rounding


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
        check_load(rate * mean, _MOST_FERREIRA_LOAD)
        vars(self).update(rate=rate, mean=mean, beta=checked_beta(self.beta, rate, mean))

    @property
    def law(self) -> Ferreira:
        """The service law, equation (2.4). There is none at ``beta = -rate``."""
        return Ferreira(self.mean, self.rate, self.beta)

    @property
    def busy(self) -> Period:
        """The busy period, equations (2.5), (2.6) and (2.12)."""
        return _FerreiraPeriod(self)

    @property
    def cycle(self) -> Period:
        """The busy cycle, a busy period and the gap after it: equations (3.1) and (3.2)."""
        return _FerreiraCycle(f"{self!r}.cycle", self.rate, _FerreiraPeriod(self))

    def empty_probability(self, t: ArrayLike, *, from_busy: bool = False) -> Floats:
        """Return the probability that the queue is empty at t, which is ``p00(t)``.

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


class _FerreiraPeriod(Period):
    """Exponential at the rate ``decay`` with the probability ``share``, or else 0."""

    _noise = 0.0

    def __init__(self, queue: FerreiraInf) -> None:
        self._origin = f"{queue!r}.busy"
        self._queue = queue
        load = queue.rate * queue.mean
        self.share = queue._relaxation_rate / queue.rate * -math.expm1(-load)
        if self.share > 1 - _ATOM_ROUNDING:
            self.share = 1.0
        # If every period is 0, any positive rate will do.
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


class _FerreiraCycle(Cycle):
    """Equation (3.2), in a form that stays regular where both parts decay at the same rate.

    The order of the parts does not matter to their sum, so the gap is put first.
    """

    busy: _FerreiraPeriod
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
        """Return the probability that at t the gap is over and the busy period is not."""
        from scipy.special import exprel

        slow, fast = sorted([self.rate, self.busy.decay])
        return self.busy.share * self.rate * t * np.exp(-slow * t) * exprel((slow - fast) * t)
