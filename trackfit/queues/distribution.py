"""The methods of a frozen scipy.stats distribution, for every law that a queue returns.

A law subclasses `Discrete` or `Continuous`, and supplies ``cdf``, ``sf``, its ``pmf`` or ``pdf``,
and the underscored hooks. `Distribution` derives the other methods from those, so that every law
answers alike. The laws of periods build on this in `period`, and those of occupancies in `frozen`.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Seed
from trackfit.laws.quadrature import integrate
from trackfit.laws.tails import least_where
from trackfit.queues.arguments import Size, checked_shape, floats

RandomSource = np.random.Generator | np.random.RandomState

_MOMENT_ROUNDING = 1e-14  # of a moment about 0, from which those about the mean are differences
_SHAPE_ERROR_TO_WARN = 1e-4  # relative, in a skewness or a kurtosis


class _Unset(int):
    """The default of ``seed``. It equals 0, but can be told from a 0 that was given."""


_NO_SEED = _Unset(0)


class MomentSummary(NamedTuple):
    """The mean, the standard deviation, the skewness and the excess kurtosis."""

    mean: Any
    std: Any = math.nan
    skewness: Any = math.nan
    kurtosis: Any = math.nan


class Distribution:
    """A law with the methods of a frozen scipy.stats distribution.

    A moment that does not exist is infinite. The skewness and the kurtosis are NaN where the
    variance is 0 or infinite. The repr is the call that made the law.
    """

    _origin: str
    _highest_moment = 1000
    _is_repeatable = False  # whether an array of draws has the seed 0 by default
    _random_state: RandomSource | None = None

    cdf: Callable[..., Any]
    sf: Callable[..., Any]

    def __repr__(self) -> str:
        return self._origin

    def support(self) -> tuple[Any, Any]:
        """Return the least and the greatest value."""
        raise NotImplementedError

    # Probabilities and quantiles

    def logcdf(self, x: ArrayLike) -> Floats:
        """Return the logarithm of `cdf`."""
        return self._log_of_probability(self.cdf(x), self.sf(x), x)

    def logsf(self, x: ArrayLike) -> Floats:
        """Return the logarithm of `sf`."""
        return self._log_of_probability(self.sf(x), self.cdf(x), x)

    def ppf(self, q: ArrayLike) -> Floats:
        """Return the least x at which ``cdf(x) >= q``. It is NaN unless q is from 0 to 1."""
        return self._quantiles_with_limits(q, upper=False)

    def isf(self, q: ArrayLike) -> Floats:
        """Return the least x at which ``sf(x) <= q``. It is NaN unless q is from 0 to 1."""
        return self._quantiles_with_limits(q, upper=True)

    def median(self) -> Any:
        """Return the median."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        """Return the ends of the interval that contains this probability, with equal tails."""
        level = floats("confidence", confidence)
        if np.any((level < 0) | (level > 1)):
            raise InputError(f"confidence is {confidence!r}; give a probability, such as 0.95")
        return self.ppf((1 - level) / 2), self.isf((1 - level) / 2)

    # Moments

    def moment(self, order: int) -> Any:
        """Return ``E X**order``."""
        order = checks.whole("order", order, 0, self._highest_moment)
        return self._moment_in_units(order, 1.0)

    def mean(self) -> Any:
        """Return the mean."""
        return self.moment(1)

    def std(self) -> Any:
        """Return the standard deviation."""
        return self._summary(2).std

    def var(self) -> Any:
        """Return the variance."""
        std = self.std()
        return std * std

    def stats(self, moments: str = "mv") -> Any:
        """Return those asked for of the mean (m), variance (v), skewness (s) and kurtosis (k).

        They come in that order. The kurtosis is the excess over that of a Gaussian.
        """
        if not isinstance(moments, str) or not moments or set(moments) - set("mvsk"):
            raise InputError(f"moments is {moments!r}; give some of the letters 'mvsk'")
        mean, std, skewness, kurtosis = self._summary(1 + max(map("mvsk".index, moments)))
        by_letter = {"m": mean, "v": std * std, "s": skewness, "k": kurtosis}
        asked = tuple(np.asarray(by_letter[letter])[()] for letter in "mvsk" if letter in moments)
        return asked[0] if len(asked) == 1 else asked

    def expect(
        self,
        func: Callable[[Any], Any] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **unused: Any,
    ) -> float:
        """Return the mean of ``func(X)``, counting only X from ``lb`` to ``ub``, both included.

        Parameters
        ----------
        func : callable, optional
            The default is X itself.
        lb, ub : float, optional
        conditional : bool
            Whether to divide by the probability of that range.
        **unused
            The options of scipy's own quadrature, which are not needed.
        """
        if func is None and lb is None and ub is None:
            return self.mean()
        low = -math.inf if lb is None else float(lb)
        high = math.inf if ub is None else float(ub)
        total = self._expect(_on_arrays(func), low, high)
        if not conditional:
            return total
        probability = self._expect(np.ones_like, low, high)
        return total / probability if probability else math.nan

    # Random draws

    @property
    def random_state(self) -> RandomSource:
        """The source of the draws that are given none. Until it is set, numpy's global one."""
        return self._random_state or np.random.mtrand._rand

    @random_state.setter
    def random_state(self, source: Seed | RandomSource | None) -> None:
        self._random_state = None if source is None else self._source(source)

    def rvs(
        self,
        size: Size = None,
        random_state: Seed | RandomSource | None = None,
        *,
        seed: Seed = _NO_SEED,
    ) -> Any:
        """Draw independent values. Periods are simulated event by event, with no formula.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the array. The default is a single number.
        random_state, seed : int, numpy.random.Generator or numpy.random.RandomState
            Two names for the same. Without either, an array of periods has the seed 0, and any
            other draw comes from `random_state`.
        """
        shape = checked_shape(size)
        if random_state is not None and seed is not _NO_SEED:
            raise InputError("both seed and random_state are given; give one of them")
        given = random_state if seed is _NO_SEED else seed
        if given is None and self._random_state is None and self._is_repeatable and shape:
            given = 0
        source = self.random_state if given is None else self._source(given)
        return self._sample(shape, source)

    # The hooks of a law

    def _moment(self, order: int, unit: float) -> Any:
        """Return ``E (X / unit)**order``, for an order from 1. NaN stands for infinity."""
        raise NotImplementedError

    def _quantiles(self, q: Floats, upper: bool) -> Floats:
        """Return the quantiles of the lower or the upper tail, for q between 0 and 1."""
        low, high = self.support()
        return least_where(self._has_reached(q, upper), np.full(q.shape, low), high)

    def _expect(self, function: Callable[[Floats], Floats], low: float, high: float) -> float:
        raise NotImplementedError

    def _sample(self, shape: tuple[int, ...], source: RandomSource) -> Any:
        """Return an array of draws, or one draw for the empty shape."""
        raise NotImplementedError

    def _source(self, seed: Seed | RandomSource) -> RandomSource:
        """Return the source of random numbers that a user's seed stands for, as scipy does."""
        if isinstance(seed, RandomSource):
            return seed
        number = checks.whole("seed", seed)
        return np.random.RandomState(number) if number < 2**32 else checks.stream(number)

    def _below_support(self) -> Any:
        """Return the quantile at 0."""
        return self.support()[0]

    def _check_log(self, values: Floats, x: ArrayLike) -> None:
        """Warn of values too small to have a logarithm that means anything."""

    def _summary(self, highest: int) -> MomentSummary:
        """Return the fields up to that of the order ``highest``, from the moments about 0."""
        mean = self.mean()
        if highest == 1:
            return MomentSummary(mean)
        if mean in (0, math.inf):
            return MomentSummary(mean, std=mean)
        # In units of the mean no power overflows before its time.
        m2, m3, m4 = (
            self._moment_in_units(order, mean) if order <= highest else math.nan
            for order in (2, 3, 4)
        )
        if m2 == math.inf:
            return MomentSummary(mean, std=math.inf)
        variance = m2 - 1
        if variance < _MOMENT_ROUNDING:
            return MomentSummary(mean, std=0.0)
        third = m3 - 3 * m2 + 2
        fourth = m4 - 4 * m3 + 6 * m2 - 3 if m4 != math.inf else m4
        if (fourth if highest == 4 else variance) * _SHAPE_ERROR_TO_WARN < _MOMENT_ROUNDING:
            warnings.warn(
                f"{self!r} hardly varies, so its moments about the mean have few digits",
                RuntimeWarning,
                stacklevel=3,
            )
        cv = math.sqrt(variance)
        return MomentSummary(
            mean, mean * cv, third / variance / cv, fourth / variance / variance - 3
        )

    # Their common parts

    def _moment_in_units(self, order: int, unit: float) -> Any:
        with np.errstate(all="ignore"):
            value = self._moment(order, np.float64(unit)) if order else 1.0
        if np.ndim(value):
            return value
        # The terms are all positive, so a NaN is 0 times infinity.
        return math.inf if math.isnan(value) else float(value)

    def _has_reached(self, q: Floats, upper: bool) -> Callable[[Floats], Any]:
        """Return the test of whether x is at or past the quantile."""
        if upper:
            return lambda x: self.sf(x) <= q
        return lambda x: self.cdf(x) >= q

    def _quantiles_with_limits(self, q: ArrayLike, upper: bool) -> Floats:
        levels, lowest, highest = np.broadcast_arrays(
            floats("q", q), self._below_support(), self.support()[1]
        )
        values = np.full(levels.shape, np.nan)
        values = np.where(levels == 0, highest if upper else lowest, values)
        values = np.where(levels == 1, lowest if upper else highest, values)
        is_inside = (levels > 0) & (levels < 1)
        if is_inside.any():
            # The others borrow a level, so that the array keeps its shape.
            inside = np.where(is_inside, levels, levels[is_inside][0])
            values = np.where(is_inside, self._quantiles(inside, upper), values)
        return values[()]

    def _log_of_probability(self, probability: Floats, complement: Floats, x: ArrayLike) -> Floats:
        self._check_log(probability, x)
        with np.errstate(divide="ignore"):
            return np.where(complement < 0.5, np.log1p(-complement), np.log(probability))[()]


def _on_arrays(function: Callable[[Any], Any] | None) -> Callable[[Floats], Floats]:
    """Return a user's function of one number as a function of arrays."""
    return np.asarray if function is None else np.vectorize(function, otypes=[float])


# Laws on the whole numbers, and on the real line

_MOST_TERMS = 10**7  # of a sum
_MEAN_ERROR_TO_WARN = 1e-5  # relative, in an expectation

# An integral is first cut at these tail probabilities, and then halved to this fraction of itself.
_FIRST_TAILS = np.array([0.3, 0.1, 1e-2, 1e-3, 1e-5, 1e-8, 1e-12, 1e-16, 1e-30, 1e-60, 1e-100])
_TIGHTEST = 1e-13
_MOST_OCTAVES = 400  # at which it is cut too
_JUST_BELOW = 1 - 1e-11  # of a bound, so that an atom on it counts


def _slopes_at_nodes(order: int) -> tuple[Floats, Floats, Floats]:
    """Return Gauss nodes on (-1, 1), and two maps from a polynomial's values at them.

    The first gives its value at 1, and the second its slopes at the nodes times their weights.
    """
    nodes, weights = legendre.leggauss(order)
    to_series = np.linalg.inv(legendre.legvander(nodes, order - 1))
    slopes = legendre.legval(nodes, legendre.legder(to_series))
    return nodes, to_series.sum(axis=0), slopes * weights


_NODES, _TO_END, _TO_SLOPES = _slopes_at_nodes(8)


class Discrete(Distribution):
    """A law on the whole numbers. A subclass adds ``pmf``."""

    pmf: Callable[..., Any]
    _least_tail = 1e-250  # of a tail that an expectation still follows

    def logpmf(self, k: ArrayLike) -> Floats:
        """Return the logarithm of `pmf`."""
        with np.errstate(divide="ignore"):
            return np.log(self.pmf(k))

    def entropy(self) -> Any:
        """Return ``-Σ p log p``."""
        masses = self.pmf(self._values(-math.inf, math.inf))
        masses = masses[masses > 0]
        return float(-masses @ np.log(masses)) + 0.0

    def _below_support(self) -> Any:
        return self.support()[0] - 1

    def _values(self, low: float, high: float) -> Any:
        """Return the values from ``low`` to ``high`` that have any probability to speak of."""
        first = math.ceil(max(low, float(self.ppf(self._least_tail))))
        ends_early = high < math.inf and self.sf(high) > self._least_tail
        last = high if ends_early else min(high, float(self.isf(self._least_tail)))
        if not last - first < _MOST_TERMS:
            raise InputError(f"{self!r} takes too many values to sum over; use its moments")
        return np.arange(first, math.floor(last) + 1)

    def _expect(self, function: Callable[[Floats], Floats], low: float, high: float) -> float:
        values = self._values(low, high)
        masses = self.pmf(values)
        terms = function(values[masses > 0]) * masses[masses > 0]
        if terms.size and values[-1] + 1 <= high:
            left_out = abs(terms[-1]) * self.sf(values[-1]) / masses[masses > 0][-1]
            _check_mean(self, left_out, np.abs(terms).sum())
        return float(terms.sum())


class Continuous(Distribution):
    """A law of a time, which may have atoms. A subclass adds ``pdf``."""

    pdf: Callable[..., Any]
    _noise = 0.0  # the absolute error of its probabilities, if they lack relative precision

    def logpdf(self, x: ArrayLike) -> Floats:
        """Return the logarithm of `pdf`."""
        density = self.pdf(x)
        self._check_log(density * np.where(np.isfinite(x), x, 0), x)
        with np.errstate(divide="ignore"):
            return np.log(density)

    def entropy(self) -> Any:
        """Return ``-∫ f log f``, which is -inf if there is an atom."""
        if self._atom_times(self.median()).size:
            return -math.inf

        def surprise(x: Floats) -> Floats:
            density = self.pdf(x)
            return -np.log(np.where(density > 0, density, 1.0))

        return self._expect(surprise, -math.inf, math.inf)

    def _atom_times(self, until: float) -> Floats:
        """Return the times that may have a probability of their own: all up to ``until``."""
        return np.empty(0)

    def _quantiles(self, q: Floats, upper: bool) -> Floats:
        """Solve each quantile in its nearer tail, where the probability keeps its digits."""
        values = np.empty(q.shape)
        is_near = q <= 0.5
        for here, levels, side in ((is_near, q, upper), (~is_near, 1 - q, not upper)):
            if here.any():
                values[here] = self._tail_quantiles(levels[here], side)
        return values

    def _tail_quantiles(self, q: Floats, upper: bool) -> Floats:
        return super()._quantiles(q, upper)

    def _expect(self, function: Callable[[Floats], Floats], low: float, high: float) -> float:
        """Integrate against the cdf itself, so that every atom counts."""
        start = max(low, 0.0)
        if high < start:
            return 0.0
        total = 0.0
        at_start = float(self.cdf(start) - (self.cdf(start * _JUST_BELOW) if start else 0.0))
        if start in self._atom_times(start) or (start and at_start > _MEAN_ERROR_TO_WARN):
            total += at_start * float(function(np.array(start)))

        edges = self._first_edges(start, high)
        if edges.size < 2:
            return total
        tolerance = max(self._noise, _TIGHTEST)
        _, pieces, error = integrate(lambda a, b: self._by_parts(function, a, b), edges, tolerance)
        if edges[-1] < high and (beyond := self.sf(edges[-1]) - self.sf(high)) > 0:
            rest = float(beyond * function(edges[-1]))
            total += rest
            error += abs(rest)
        if high == math.inf and (endless := self.sf(high)) > self._noise:
            total += float(endless * function(np.array(high)))
        _check_mean(self, error, abs(total) + np.abs(pieces).sum())
        return total + float(pieces.sum())

    def _first_edges(self, start: float, high: float) -> Floats:
        """Return times from ``start`` to ``high``, or to the end of the tail, with every atom."""
        levels = _FIRST_TAILS[self._noise < _FIRST_TAILS]
        ends = self._tail_quantiles(levels, upper=True)
        ends = ends[np.isfinite(ends)]
        end = min(high, self._end_of_tail(max(ends.max(initial=0.0), start)))
        if end <= start:
            return np.array([start])
        first = min(end, ends[ends > 0].min(initial=end)) / 16
        octaves = np.geomspace(first, end, min(int(math.log2(end / first)), _MOST_OCTAVES) + 1)
        edges = np.concatenate([[start, end], ends, octaves, self._atom_times(end)])
        return np.unique(edges[(edges >= start) & (edges <= end)])

    def _end_of_tail(self, far: float) -> float:
        """Return a time past which nothing is known or left, given one that is ``far`` out."""
        return min(4 * far, self.support()[1])

    def _by_parts(self, function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
        """Return ``∫ P dF`` over each (low, high], for the polynomial P through the function.

        With ``M(x) = F(x) - F(low)``, that is ``P(high) M(high) - ∫ P' M dx``.
        """
        nodes = low[:, None] + (high - low)[:, None] * (1 + _NODES) / 2
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # of a kink, too narrow to count here
            survival = self.sf(np.column_stack([low, nodes, high]))
        masses = survival[:, :1] - survival[:, 1:]
        values = np.zeros(nodes.shape)
        has_mass = masses[:, -1] != 0
        values[has_mass] = function(nodes[has_mass])
        at_end = values @ _TO_END * masses[:, -1]
        return at_end - ((values @ _TO_SLOPES) * masses[:, :-1]).sum(axis=1)


def _check_mean(law: Distribution, error: float, size: float) -> None:
    if not error <= _MEAN_ERROR_TO_WARN * size:
        warnings.warn(
            f"an expectation over {law!r} may be off by {error:.0e} or more, because the function "
            "is rough, or weighs a tail too far out to compute. For a power, use moment",
            RuntimeWarning,
            stacklevel=4,
        )
