"""The methods of a frozen scipy.stats distribution, for every law that a queue returns.

A law supplies ``cdf``, ``sf``, its ``pdf`` or ``pmf``, and the underscored hooks. All else follows
from them here, so that every law answers alike.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Seed
from trackfit.laws.bisection import least_where
from trackfit.queues.arguments import Size, checked_shape, floats

RandomSource = np.random.Generator | np.random.RandomState

_MOMENT_ROUNDING = 1e-14  # of a moment about 0, from which those about the mean are differences
_DOUBTFUL_SHAPE = 1e-4  # a skewness or a kurtosis that may be off by this share is warned of


class _Unset(int):
    """The default of ``seed``. It equals 0, but can be told from a 0 that was given."""


_NO_SEED = _Unset(0)


class Summary(NamedTuple):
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
        """Return the ends of the interval that holds this probability, with equal tails."""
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

    def _summary(self, highest: int) -> Summary:
        """Return the fields up to that of the order ``highest``, from the moments about 0."""
        mean = self.mean()
        if highest == 1:
            return Summary(mean)
        if mean in (0, math.inf):
            return Summary(mean, std=mean)
        # In units of the mean no power overflows before its time.
        m2, m3, m4 = (
            self._moment_in_units(order, mean) if order <= highest else math.nan
            for order in (2, 3, 4)
        )
        if m2 == math.inf:
            return Summary(mean, std=math.inf)
        variance = m2 - 1
        if variance < _MOMENT_ROUNDING:
            return Summary(mean, std=0.0)
        third = m3 - 3 * m2 + 2
        fourth = m4 - 4 * m3 + 6 * m2 - 3 if m4 != math.inf else m4
        if (fourth if highest == 4 else variance) * _DOUBTFUL_SHAPE < _MOMENT_ROUNDING:
            warnings.warn(
                f"{self!r} hardly varies, so its moments about the mean have few digits",
                RuntimeWarning,
                stacklevel=3,
            )
        cv = math.sqrt(variance)
        return Summary(mean, mean * cv, third / variance / cv, fourth / variance / variance - 3)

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
        shares, lowest, highest = np.broadcast_arrays(
            floats("q", q), self._below_support(), self.support()[1]
        )
        values = np.full(shares.shape, np.nan)
        values = np.where(shares == 0, highest if upper else lowest, values)
        values = np.where(shares == 1, lowest if upper else highest, values)
        is_inside = (shares > 0) & (shares < 1)
        if is_inside.any():
            # The others borrow a share, so that the array keeps its shape.
            inside = np.where(is_inside, shares, shares[is_inside][0])
            values = np.where(is_inside, self._quantiles(inside, upper), values)
        return values[()]

    def _log_of_probability(self, probability: Floats, complement: Floats, x: ArrayLike) -> Floats:
        self._check_log(probability, x)
        with np.errstate(divide="ignore"):
            return np.where(complement < 0.5, np.log1p(-complement), np.log(probability))[()]


def _on_arrays(function: Callable[[Any], Any] | None) -> Callable[[Floats], Floats]:
    """Return a user's function of one number as a function of arrays."""
    return np.asarray if function is None else np.vectorize(function, otypes=[float])
