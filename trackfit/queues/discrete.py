"""Infinite-server queues in discrete time: Geo/G/∞ and its special cases.

At each epoch 0, 1, 2, ... a customer arrives with the probability p. One who arrives at epoch i
with the service time r is present at the epochs i to i + r - 1. So the occupancy at epoch k has a
Poisson binomial law: it is a sum of independent Bernoulli variables, with the probabilities::

    q_j = p P(service > j),  j = 0..k

The busy period comes from the track model's recursion for blobs. Equation numbers are those of
Hussainy and Lokesh, "A study on some infinite server queues in discrete-time".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.jit import compiled
from trackfit.base.types import Floats
from trackfit.data.bins import MAX_RUN
from trackfit.laws import Exponential, Fixed, Law
from trackfit.laws.given import check_support, described
from trackfit.laws.quadrature import gauss_rule
from trackfit.laws.tails import Tail, quietly
from trackfit.laws.transforms import transform_of
from trackfit.model.recursion import poisson_laws
from trackfit.queues.arguments import counts, reals, service_law
from trackfit.queues.distribution import Discrete
from trackfit.queues.period import Simulated
from trackfit.queues.simulate import discrete_periods

if TYPE_CHECKING:
    from trackfit.queues.frozen import Occupancy

_LEAST_PROBABILITY = 1e-100  # so that products with it do not underflow

# The number of early customers is followed for 10 standard deviations, and further if it is small.
_POISSON_SIGMAS = 10
_POISSON_MARGIN = 30


@dataclass(frozen=True)
class GeoGInf:
    """Geo/G/∞: at most one arrival at each epoch, and a server for everyone.

    The queue is empty before epoch 0.

    Parameters
    ----------
    p : float
        The probability of an arrival at each epoch.
    law : Law or frozen scipy.stats distribution
        The service law, whose sizes are rounded up to whole epochs. ``laws.Tabulated`` gives any
        law on a few of them. A discrete distribution, such as ``scipy.stats.geom(0.3)``, counts
        epochs; a customer whose service takes none is never present.

    Examples
    --------
    >>> from trackfit import laws
    >>> queue = GeoGInf(0.5, laws.Tabulated([1, 2], [0.5, 0.5]))
    >>> queue.occupancy_pmf([0, 1, 2]).tolist()
    [0.375, 0.5, 0.125]
    """

    p: float
    law: Law

    def __post_init__(self) -> None:
        p = checks.number("p", self.p, _LEAST_PROBABILITY, 1)
        service = _service_epochs(self.law, p)
        vars(self).update(p=p, law=service.law, _service=service)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(p={self.p!r}, law={self._arrivals.service!r})"

    @property
    def _arrivals(self) -> "_Arrivals":
        return _Arrivals(self.p, vars(self)["_service"])

    @cached_property
    def busy(self) -> "DiscreteBusyPeriod":
        """The busy period, in epochs. At p = 1 it never ends."""
        return DiscreteBusyPeriod(f"{self!r}.busy", self._arrivals)

    def occupancy(self, epoch: int | None = None) -> "Occupancy":
        """Return the law of the number of busy servers.

        Parameters
        ----------
        epoch : int, optional
            The default is the steady state.

        Returns
        -------
        frozen scipy.stats distribution
        """
        from scipy.stats import poisson

        from trackfit.queues.frozen import Occupancy

        probabilities, poisson_mean = self._occupancy(epoch)
        first, pmf = _poisson_binomial(probabilities)
        if poisson_mean:
            reach = int(poisson_mean + _POISSON_SIGMAS * math.sqrt(poisson_mean)) + _POISSON_MARGIN
            pmf = np.convolve(pmf, poisson.pmf(np.arange(reach), poisson_mean))
        call = "occupancy()" if epoch is None else f"occupancy({epoch})"
        return Occupancy(f"{self!r}.{call}", first, pmf / pmf.sum())

    def occupancy_pmf(self, n: ArrayLike, epoch: int | None = None) -> Floats:
        """Return the probability of n busy servers, which is ``occupancy(epoch).pmf(n)``."""
        return self.occupancy(epoch).pmf(counts("n", n))

    def occupancy_pgf(self, z: ArrayLike, epoch: int | None = None) -> NDArray[Any]:
        """Return the generating function of the number N of busy servers.

        This is equation (1), for any service law::

            E z**N = Π_{j=0..epoch} (1 + p P(service > j) (z - 1))

        Parameters
        ----------
        z : float, complex or array_like
        epoch : int, optional
            The default is the steady state.

        Returns
        -------
        float, complex or ndarray
        """
        points = np.asarray(z)
        if points.dtype.kind not in "iufc" or not np.isfinite(points).all():
            raise InputError(f"z is {z!r}; give finite numbers, real or complex")
        probabilities, poisson_mean = self._occupancy(epoch)
        with np.errstate(all="ignore"):
            steps = points.ravel() - 1.0
            values = [
                np.prod(1 + probabilities * step) * np.exp(poisson_mean * step) for step in steps
            ]
        if not np.isfinite(values).all():
            raise InputError(
                f"the generating function overflows at z = {z!r}; give a z nearer to 1"
            )
        return np.reshape(values, points.shape)[()]

    def _occupancy(self, epoch: int | None) -> "_Occupants":
        return self._arrivals.after(math.inf if epoch is None else checks.whole("epoch", epoch) + 1)


class GeoGeoInf(GeoGInf):
    """Geo/Geo/∞: a service takes 1, 2, ... epochs, and ends after each with the probability d.

    The number N of busy servers at epoch k has, by equations (6) and (7)::

        E N = p (1 - (1 - d)**(k + 1)) / d
        var N = E N - p**2 (1 - (1 - d)**(2k + 2)) / (d (2 - d))

    Parameters
    ----------
    p : float
        The probability of an arrival at each epoch.
    d : float
        The probability that a service ends after an epoch.

    Examples
    --------
    >>> round(float(GeoGeoInf(p=0.3, d=0.2).occupancy().mean()), 12)
    1.5
    """

    _d: float

    def __init__(self, p: float, d: float) -> None:
        d = checks.number("d", d, _LEAST_PROBABILITY, 1)
        # An exponential size, rounded up, is geometric.
        law = Exponential(-1 / math.log1p(-d)) if d < 1 else Fixed(1.0)
        super().__init__(p, law)
        vars(self)["_d"] = d

    def __repr__(self) -> str:
        return f"{type(self).__name__}(p={self.p!r}, d={self._d!r})"


class DGeoInf(GeoGeoInf):
    """D/Geo/∞: `GeoGeoInf` with a customer at every epoch (section 3 of Hussainy and Lokesh).

    Parameters
    ----------
    d : float
        The probability that a service ends after an epoch.

    Examples
    --------
    >>> round(float(DGeoInf(d=0.25).occupancy().mean()), 12)
    4.0
    """

    def __init__(self, d: float) -> None:
        super().__init__(1.0, d)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(d={self._d!r})"


class GeoDInf(GeoGInf):
    """Geo/D/∞: every service takes r epochs (section 4 of Hussainy and Lokesh).

    The number of busy servers at epoch k is binomial, with ``min(k + 1, r)`` trials.

    Parameters
    ----------
    p : float
        The probability of an arrival at each epoch.
    r : int
        The number of epochs in a service.

    Examples
    --------
    >>> GeoDInf(p=0.5, r=2).occupancy_pmf([0, 1, 2]).tolist()
    [0.25, 0.5, 0.25]
    """

    def __init__(self, p: float, r: int) -> None:
        super().__init__(p, Fixed(checks.whole("r", r, 1)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(p={self.p!r}, r={int(self.law.mean)})"


# Service times in whole epochs

_ROUNDING = 1e-15  # of a size or a probability: a service of 3 must not be rounded up to 4 epochs

# From here on a sum over the epochs is an integral, to about 1e-10 of what is left.
_FAR = 2**16
_MOST_TERMS = 2**22  # that are taken singly
_TAIL_ROUNDING = 1e-10  # of a survival function that is one less a long sum
_SUM_ROUNDING = 1e-6  # probabilities that miss a total of 1 by more lie off the whole numbers


class _RoundedUpService:
    """The sizes of a law, each rounded up to a service S of whole epochs."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def __repr__(self) -> str:
        return repr(self.law)

    def survival(self, count: int) -> Floats:
        """Return ``P(S > j)`` for j below ``count``."""
        with np.errstate(all="ignore"):
            return self.law.sf(np.arange(count) * (1 + _ROUNDING))

    def survival_at(self, j: int) -> float:
        """Return ``P(S > j)``."""
        return float(self.law.sf(j))

    def has_moment(self, order: int) -> bool:
        """Tell whether ``E S**order`` is finite."""
        return self.law.moment(order) < math.inf

    def tail_sum(self, first: float, power: int = 0) -> float:
        """Return ``Σ j**power P(S > j)`` from a large j on, as an integral."""
        start = first - 0.5
        if power == 0:
            return float(self.law.excess(start))
        if self.law.sf(start) == 0:
            return 0.0
        edges = transform_of(self.law).survival_panels.edges
        edges = np.append(edges[edges < start], start)
        sizes, weights = gauss_rule(edges[:-1], edges[1:])
        before = float((weights * sizes**power * self.law.sf(sizes)).sum())
        return max(self.law.moment(power + 1) / (power + 1) - before, 0.0)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Return services."""
        return np.ceil(self.law.rvs(size, seed=rng) / (1 + _ROUNDING))


class _DiscreteService:
    """A frozen discrete scipy.stats distribution, with the methods of `_RoundedUpService`.

    Its survival function is summed here, from the far end. That of scipy may be one less a sum.
    """

    def __init__(self, law: Any) -> None:
        check_support(law)
        self.law = law
        self._largest = float(law.support()[1])
        at_least_one = self.survival_at(0)
        if not abs(law.pmf(0) + at_least_one - 1) < _SUM_ROUNDING:
            raise InputError(
                f"{self!r} has values that are not whole numbers; "
                "give them to laws.Tabulated, whose sizes are rounded up"
            )
        if at_least_one == 0:
            raise InputError(
                f"every service of {self!r} is 0; give one that lasts an epoch or more"
            )

    def __repr__(self) -> str:
        return described(self.law)

    def survival(self, count: int) -> Floats:
        return self._near[:count] if count <= _FAR else self._summed(count)

    def survival_at(self, j: int) -> float:
        return float(self._near[j]) if j < _FAR else self._beyond(j)

    def has_moment(self, order: int) -> bool:
        return self._largest < math.inf or self._tail(_FAR).has_moment(order)

    def tail_sum(self, first: float, power: int = 0) -> float:
        if first >= self._largest:
            return 0.0
        if first < _FAR:
            epochs = np.arange(first, _FAR, dtype=float)
            return float(epochs**power @ self._near[int(first) :]) + self.tail_sum(_FAR, power)
        tail = self._tail(first)
        if first <= _MOST_TERMS and not self._is_smooth_past(first, tail):
            return math.inf  # so that more terms are taken singly
        # A service of k epochs adds the sum of j**power from `first` to k - 1.
        up_to_end = np.exp(tail.log_moment(power + 1))
        up_to_first = np.exp(tail.log_moment(0) + (power + 1) * math.log(first - 0.5))
        return float(up_to_end - up_to_first) / (power + 1)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        return self.law.rvs(size=size, random_state=rng).astype(float)

    @cached_property
    def _near(self) -> Floats:
        return self._summed(_FAR)

    def _summed(self, count: int) -> Floats:
        masses = np.zeros(count)
        possible = int(min(count, self._largest))
        masses[:possible] = quietly(self.law.pmf, np.arange(1, possible + 1))
        return np.minimum(np.cumsum(masses[::-1])[::-1] + self._beyond(count), 1.0)

    def _beyond(self, j: int) -> float:
        """Return ``P(S > j)`` for a large j."""
        if j >= self._largest:
            return 0.0
        tail = self._tail(j)
        if self._is_smooth_past(j, tail):
            return math.exp(tail.log_moment(0))
        return float(self.law.sf(j))

    def _is_smooth_past(self, j: float, tail: Tail) -> bool:
        """Tell whether the integral has found the mass that scipy has there, and missed no peak."""
        return abs(math.exp(tail.log_moment(0)) - self.law.sf(j)) < _TAIL_ROUNDING

    def _tail(self, first: float) -> Tail:
        """Return the services over ``first``, each spread evenly over its last epoch."""
        return Tail(lambda x: self._log_mass(x + 0.5), float(first))

    def _log_mass(self, x: Floats) -> Floats:
        """Interpolate the logarithm of the probabilities."""
        whole = np.floor(x)
        before = self.law.logpmf(whole)
        return before + (x - whole) * (self.law.logpmf(whole + 1) - before)


def _service_epochs(law: Any, p: float) -> _RoundedUpService | _DiscreteService:
    """Return a user's service law for a queue in discrete time."""
    if hasattr(law, "freeze") and hasattr(law, "pmf"):
        if law.shapes:
            raise InputError(
                f"scipy.stats.{law.name} has no arguments; give them, as in scipy.stats.geom(0.3)"
            )
        law = law.freeze()
    if hasattr(law, "dist") and hasattr(law, "pmf"):
        return _DiscreteService(law)
    return _RoundedUpService(service_law(law, p))


# The occupancy: which of the earlier customers are still present

# The number of customers that are taken singly is doubled until the rest is one Poisson variable to
# within rounding. At the limit of that number a larger error is accepted.
_FEWEST_TERMS = 1024
_POISSON_ERROR = 1e-18
_POISSON_ERROR_AT_LIMIT = 1e-9


class _Occupants(NamedTuple):
    """The ``q_j`` of the recent customers, and the Poisson mean of the number of earlier ones."""

    probabilities: Floats
    poisson_mean: float


class _Arrivals(NamedTuple):
    """The probability p of an arrival, and the service that it brings."""

    p: float
    service: _RoundedUpService | _DiscreteService

    def probabilities(self, n: int) -> Floats:
        """Return ``q_j`` for j < n: the probability that one came j epochs ago and is here."""
        probabilities = self.p * self.service.survival(n)
        return np.where(probabilities > 1 - _ROUNDING, 1.0, probabilities)

    def after(self, epochs: float, fewest: int = _FEWEST_TERMS) -> _Occupants:
        """Split the customers of so many epochs into recent ones, and those of small ``q_j``."""
        has_mean = self.service.has_moment(1)
        if epochs == math.inf and not has_mean:
            raise InputError(
                "the mean service is infinite, so there is no steady state; give an epoch"
            )
        n = fewest
        while n < epochs:
            if has_mean:
                rest = self.p * (self.service.tail_sum(n) - self.service.tail_sum(epochs))
                # By Le Cam's inequality, the sum of the squared probabilities bounds the error.
                error = rest * self.p * self.service.survival_at(n - 1)
                if error < (_POISSON_ERROR if n < _MOST_TERMS else _POISSON_ERROR_AT_LIMIT):
                    return _Occupants(self.probabilities(n), poisson_mean=max(rest, 0.0))
            if n >= _MOST_TERMS:
                raise InputError(
                    f"too many services outlast {n:,} epochs; take longer epochs, or use MGInf"
                )
            n *= 2
        return _Occupants(self.probabilities(int(epochs)), poisson_mean=0.0)


# The Poisson binomial law

_NEGLIGIBLE = 1e-290  # a smaller probability is dropped before it turns denormal and slow
_MOST_ONE_BY_ONE = 256  # a longer sum is halved, so that both tails can be dropped on the way


class _SumLaw(NamedTuple):
    """The probabilities of a sum, from ``first``, its least value that is not negligible."""

    first: int
    pmf: Floats


def _poisson_binomial(probabilities: Floats) -> _SumLaw:
    """Return the law of the number of independent events that happen, given their probabilities."""
    if probabilities.size <= _MOST_ONE_BY_ONE:
        first = 0
        pmf = _add_one_by_one(probabilities)
    else:
        left, right = (_poisson_binomial(half) for half in np.array_split(probabilities, 2))
        first = left.first + right.first
        pmf = np.convolve(left.pmf, right.pmf)
    kept = np.flatnonzero(pmf > _NEGLIGIBLE)
    return _SumLaw(first + int(kept[0]), pmf[kept[0] : kept[-1] + 1])


@compiled
def _add_one_by_one(probabilities: Floats) -> Floats:
    """Return the probabilities of the sums from 0."""
    pmf = np.zeros(len(probabilities) + 1)
    pmf[0] = 1.0
    largest = 0
    for probability in probabilities:
        if pmf[largest] > _NEGLIGIBLE:
            largest += 1
        for n in range(largest, 0, -1):
            pmf[n] = pmf[n] * (1 - probability) + pmf[n - 1] * probability
        pmf[0] *= 1 - probability
    return pmf


# The busy period

_FIRST_REACH = 64  # lengths in the first table of a search, which is doubled from there
_FAR_ERROR = 1e-7  # the relative error that the Poisson approximation may cause in a moment


class _Table(NamedTuple):
    """The probabilities of the lengths from 0."""

    pmf: Floats
    cdf: Floats
    sf: Floats


class DiscreteBusyPeriod(Simulated, Discrete):
    """The number of epochs in a row at which someone is present.

    It is a blob of the track model, whose blank cells are the empty epochs, with
    ``S_k = 1 - p P(service > k)``.
    """

    _least_tail = 1e-14  # a longer table costs the square of its length

    def __init__(self, origin: str, arrivals: _Arrivals) -> None:
        self._origin = origin
        self._arrivals = arrivals
        self._never_ends = arrivals.probabilities(1)[0] == 1
        self._longest_table: _Table | None = None

    def pmf(self, n: ArrayLike) -> Floats:
        """Return P(busy period = n)."""
        lengths = reals("n", n)
        return (self._look_up("pmf", lengths, 0.0) * (lengths == np.floor(lengths)))[()]

    def sf(self, n: ArrayLike) -> Floats:
        """Return P(busy period > n)."""
        return self._look_up("sf", reals("n", n), float(self._never_ends))

    def cdf(self, n: ArrayLike) -> Floats:
        """Return P(busy period <= n)."""
        return self._look_up("cdf", reals("n", n), float(not self._never_ends))

    def support(self) -> tuple[int, float]:
        return self._shortest, math.inf

    @cached_property
    def _shortest(self) -> int:
        """The shortest service that is not 0."""
        reach = _FIRST_REACH
        while reach < 2 * MAX_RUN:
            survival = self._arrivals.service.survival(reach)
            if survival[-1] < survival[0]:
                return int(np.argmax(survival < survival[0]))
            reach *= 2
        return 1

    def _look_up(self, column: str, lengths: Floats, at_infinity: float) -> Floats:
        is_infinite = lengths == np.inf
        if is_infinite.any() and not self._arrivals.service.has_moment(1):
            raise InputError(
                "under an infinite mean service a busy period may never end, "
                "and the probability of that is not computed; give a finite n"
            )
        finite = reals("n", np.where(is_infinite, 0, lengths), high=MAX_RUN)
        n = np.maximum(finite, 0).astype(int)
        table = getattr(self._table(int(n.max(initial=1))), column)
        return np.where(is_infinite, at_infinity, table[n])[()]

    def _table(self, longest: int) -> _Table:
        """Return the probabilities up to at least this length, by the track model's recursion."""
        if self._never_ends:
            return _Table(np.zeros(longest + 1), np.zeros(longest + 1), np.ones(longest + 1))
        if self._longest_table is not None and self._longest_table.pmf.size > longest:
            return self._longest_table
        # The lattice rates of services that last more than k epochs, and exactly k.
        longer = -np.log1p(-self._arrivals.probabilities(longest + 2))
        exactly = np.maximum(-np.diff(longer, prepend=longer[0]), 0)
        laws, _ = poisson_laws(np.ones(1), longer[None], exactly[None], ends=False)
        pmf = np.append(0.0, np.exp(laws.blob.exactly[0, 1 : longest + 1]))
        sf = np.minimum(np.exp(laws.blob.at_least[0, 1 : longest + 2]), 1)
        self._longest_table = _Table(pmf, np.where(sf > 0.5, np.cumsum(pmf), 1 - sf), sf)
        return self._longest_table

    def _quantiles(self, q: Floats, upper: bool) -> Floats:
        if self._never_ends:
            return np.full(q.shape, np.inf)
        longest = _FIRST_REACH
        while True:
            table = self._table(longest)
            lengths = np.searchsorted(-table.sf, -q) if upper else np.searchsorted(table.cdf, q)
            if np.all(lengths < table.sf.size):
                return np.asarray(lengths, float)
            if longest == MAX_RUN:
                raise InputError(
                    f"this quantile of {self!r} is over {MAX_RUN:,} epochs; "
                    "take longer epochs, or use MGInf"
                )
            longest = min(2 * longest, MAX_RUN)

    def _expect(self, function: Callable[[Floats], Floats], low: float, high: float) -> float:
        if self._never_ends:
            return float(function(np.array(np.inf))) if high == math.inf else 0.0
        return super()._expect(function, low, high)

    def entropy(self) -> float:
        return 0.0 if self._never_ends else super().entropy()

    def _moment(self, order: int, unit: float) -> Any:
        """Solve the renewal equation of ``T_n = P(B > n)`` for its moments ``τ_m = Σ n**m T_n``.

        With ``u_n`` the probability that the queue is empty n epochs after an empty one, ``π`` its
        limit, and ``k_n = u_n q_n`` its decline::

            T_n = k_n / q_0 + Σ_{j < n} k_j T_{n - 1 - j}
        """
        if self._never_ends or not self._arrivals.service.has_moment(order):
            return math.inf
        occupants = self._arrivals.after(math.inf) if order == 1 else self._steady_occupants
        log_empty = np.log1p(-occupants.probabilities).sum() - occupants.poisson_mean
        of_decline = [-np.expm1(log_empty)]
        of_decline += [self._decline_moment(m, unit, np.exp(log_empty)) for m in range(1, order)]
        of_later_decline = [_shifted(of_decline[: m + 1], 1 / unit) for m in range(order)]

        of_survival: list[float] = []  # over unit**(m + 1)
        for m in range(order):
            convolved = sum(
                math.comb(m, i) * of_later_decline[m - i] * of_survival[i] for i in range(m)
            )
            direct = of_decline[m] / occupants.probabilities[0] / unit
            of_survival.append(np.exp(-log_empty) * (direct + convolved))
        # B**n is the sum of (j + 1)**n - j**n over j < B.
        return sum(
            math.comb(order, m) * of_survival[m] / unit ** (order - 1 - m) for m in range(order)
        )

    @cached_property
    def _steady_occupants(self) -> _Occupants:
        """The steady state, with so many single customers that the rest is an integral."""
        return self._arrivals.after(math.inf, fewest=_FAR)

    def _decline_moment(self, power: int, unit: float, empty: float) -> float:
        """Return ``Σ (n / unit)**power k_n``. Past the recent customers, ``u_n`` is its limit."""
        probabilities, poisson_mean = self._steady_occupants
        declines = probabilities * np.exp(np.cumsum(np.log1p(-np.append(0.0, probabilities[:-1]))))
        near = (np.arange(probabilities.size) / unit) ** power @ declines
        tail = self._arrivals.service.tail_sum(probabilities.size, power)
        far = empty * self._arrivals.p * tail / unit**power
        if far * poisson_mean > _FAR_ERROR * (near + far):
            raise InputError(
                f"too many services outlast {probabilities.size:,} epochs for this moment; "
                "take longer epochs, or use MGInf"
            )
        return near + far

    def _draw(self, size: int, rng: np.random.Generator) -> Any:
        if self._never_ends:
            raise InputError("someone is present at every epoch, so no period ends; lower p")
        if not self._arrivals.service.has_moment(1):
            raise InputError(
                "under an infinite mean service a busy period may never end, so it cannot be "
                "simulated; give a lighter tail"
            )
        return discrete_periods(self._arrivals.p, self._arrivals.service.draw, size, rng)


def _shifted(moments: list[float], step: float) -> float:
    """Return the highest moment of ``x + step``, given those of x from the order 0."""
    order = len(moments) - 1
    return sum(math.comb(order, i) * moments[i] * step ** (order - i) for i in range(order + 1))
