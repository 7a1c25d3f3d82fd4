"""Occupancies and residual times, as subclasses of scipy's frozen distributions.

Importing this module imports scipy.stats, which is slow. So a queue imports it only when one of
these laws is asked for.

The Poisson probabilities are computed here, to keep their digits at any mean. At a mean of 1e9
those of scipy.stats have six digits left, and its upper tail is off by 70% five standard deviations
out.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from scipy.stats._distn_infrastructure import rv_continuous_frozen, rv_discrete_frozen

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.laws import Law
from trackfit.laws.transforms import transform_of
from trackfit.queues.distribution import (
    Continuous,
    Discrete,
    Distribution,
    MomentSummary,
    RandomSource,
)


class _Frozen(Distribution):
    """The attributes of scipy's frozen distributions. ``dist`` is made when it is asked for."""

    args: tuple[Any, ...] = ()

    @property
    def kwds(self) -> dict[str, Any]:
        return {}

    @property
    def a(self) -> Any:
        return self.support()[0]

    @property
    def b(self) -> Any:
        return self.support()[1]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "dist"}


def _as_family(law: Any, base: type, name: str) -> Any:
    """Return a law as a family of scipy.stats, which can be shifted and scaled.

    The class is defined here because scipy makes a new instance whenever it freezes one, and would
    lose any attribute of ours.
    """
    methods = ["cdf", "sf", "ppf", "isf", "pdf" if base is stats.rv_continuous else "pmf"]

    def hook(method: str) -> Any:
        return lambda self, x: getattr(law, method)(x)

    hooks = {f"_{method}": hook(method) for method in methods}
    hooks["_munp"] = hook("moment")
    hooks["_stats"] = lambda self: law.stats("mvsk")
    return type(name, (base,), hooks)(a=law.a, b=law.b, name=name)


class Occupancy(_Frozen, Discrete, rv_discrete_frozen):
    """The law with these probabilities from ``first`` on.

    Each tail is summed from its own end, so that both keep their digits.
    """

    def __init__(self, origin: str, first: int, pmf: Floats) -> None:
        self._origin = origin
        self._first = first
        self._pmf = pmf
        self._cdf = np.append(np.minimum(np.cumsum(pmf[:-1]), 1), 1.0)
        at_least = np.cumsum(pmf[::-1])[::-1]
        self._sf = np.minimum(np.append(at_least[1:], 0.0), 1)

    @cached_property
    def dist(self) -> Any:
        return _as_family(self, stats.rv_discrete, "occupancy")

    def support(self) -> tuple[int, int]:
        return self._first, self._first + self._pmf.size - 1

    def pmf(self, k: ArrayLike) -> Floats:
        """Return P(N = k)."""
        return (self._look_up(self._pmf, k, before=0.0, after=0.0) * (np.floor(k) == k))[()]

    def cdf(self, x: ArrayLike) -> Floats:
        """Return P(N <= x)."""
        return self._look_up(self._cdf, x, before=0.0, after=1.0)

    def sf(self, x: ArrayLike) -> Floats:
        """Return P(N > x)."""
        return self._look_up(self._sf, x, before=1.0, after=0.0)

    def _look_up(self, table: Floats, x: ArrayLike, before: float, after: float) -> Floats:
        place = np.floor(np.asarray(x, float)) - self._first
        inside = table[np.clip(np.nan_to_num(place), 0, table.size - 1).astype(int)]
        outside = [place < 0, place >= table.size, np.isnan(place)]
        return np.select(outside, [before, after, np.nan], inside)[()]

    def _quantiles(self, q: Floats, upper: bool) -> Floats:
        place = np.searchsorted(-self._sf, -q) if upper else np.searchsorted(self._cdf, q)
        return np.asarray(self._first + place, float)

    def _moment(self, order: int, unit: float) -> Any:
        values = (self._first + np.flatnonzero(self._pmf)) / unit
        masses = self._pmf[self._pmf > 0]
        # The root of each mass goes inside the power, which would overflow before the product.
        return ((values * masses ** (1 / order)) ** order).sum() if order > 1 else values @ masses

    def _summary(self, highest: int) -> MomentSummary:
        """Sum about the mean. The moments about 0 of a narrow law far from 0 would cancel."""
        steps = np.arange(self._pmf.size) - np.argmax(self._pmf)
        distances = steps - steps @ self._pmf
        variance, third, fourth = (float(distances**order @ self._pmf) for order in (2, 3, 4))
        if variance == 0:
            return MomentSummary(self.mean(), std=0.0)
        std = math.sqrt(variance)
        return MomentSummary(
            self.mean(), std, third / variance / std, fourth / variance / variance - 3
        )

    def _sample(self, shape: tuple[int, ...], source: RandomSource) -> Any:
        draws = self._quantiles(source.uniform(size=shape), upper=False).astype(np.int64)
        return draws if shape else int(draws)


class PoissonOccupancy(_Frozen, Discrete, rv_discrete_frozen):
    """The Poisson law, or an array of them."""

    dist = stats.poisson

    def __init__(self, origin: str, mean: Floats) -> None:
        self._origin = origin
        self._mean = mean[()]
        self.args = (self._mean,)

    def support(self) -> tuple[Any, Any]:
        shape = np.shape(self._mean)
        return np.zeros(shape, int)[()], np.full(shape, np.inf)[()]

    def pmf(self, k: ArrayLike) -> Floats:
        """Return P(N = k)."""
        return np.exp(self.logpmf(k))

    def logpmf(self, k: ArrayLike) -> Floats:
        return _poisson_log_pmf(np.asarray(k, float), self._mean)[()]

    def cdf(self, x: ArrayLike) -> Floats:
        """Return P(N <= x)."""
        return _poisson_tails(np.asarray(x, float), self._mean).cdf[()]

    def sf(self, x: ArrayLike) -> Floats:
        """Return P(N > x)."""
        return _poisson_tails(np.asarray(x, float), self._mean).sf[()]

    def entropy(self) -> Any:
        return np.vectorize(self._entropy_at, otypes=[float])(self._mean)[()]

    def _entropy_at(self, mean: float) -> float:
        if mean > _LARGE_MEAN:
            return math.log(2 * math.pi * math.e * mean) / 2 - 1 / (12 * mean) - 1 / (24 * mean**2)
        return Discrete.entropy(PoissonOccupancy(self._origin, np.array(mean)))

    def _expect(self, function: Any, low: float, high: float) -> float:
        if np.ndim(self._mean):
            raise InputError(f"{self!r} is an array of laws; take an expectation of each in turn")
        return super()._expect(function, low, high)

    def _moment(self, order: int, unit: float) -> Any:
        """Use ``E N**(n + 1) = mean Σ C(n, k) E N**k``."""
        moments = [np.ones_like(self._mean)]
        for n in range(order):
            moments.append(self._mean * np.tensordot(special.binom(n, range(n + 1)), moments, 1))
        return moments[order] / unit**order

    def _summary(self, highest: int) -> MomentSummary:
        std = np.sqrt(self._mean)
        skewness = 1 / np.where(std > 0, std, np.nan)
        return MomentSummary(self._mean, std, skewness, skewness**2)

    def var(self) -> Any:
        return self._mean

    def _sample(self, shape: tuple[int, ...], source: RandomSource) -> Any:
        return source.poisson(self._mean, shape or None)


class Residual(_Frozen, Continuous, rv_continuous_frozen):
    """The time that a service in progress has left, whose density is ``P(D > x) / mean``."""

    def __init__(self, origin: str, law: Law) -> None:
        self._origin = origin
        self._law = law

    @cached_property
    def dist(self) -> Any:
        return _as_family(self, stats.rv_continuous, "residual")

    def support(self) -> tuple[float, float]:
        return 0.0, float(self._law.isf(0.0))

    def pdf(self, x: ArrayLike) -> Floats:
        """Return the density."""
        times = np.asarray(x, float)
        with np.errstate(all="ignore"):
            density = self._law.sf(times) / self._law.mean
        return np.select([times < 0, np.isnan(times)], [0.0, np.nan], density)[()]

    def cdf(self, x: ArrayLike) -> Floats:
        """Return P(X <= x)."""
        times = np.asarray(x, float)
        worked = transform_of(self._law).survival_panels.integral(np.nan_to_num(times))
        cdf = np.array(worked / self._law.mean)
        is_late = ~(cdf < 0.5) | np.isnan(times)
        if is_late.any():
            cdf[is_late] = 1 - self.sf(times[is_late])
        return cdf[()]

    def sf(self, x: ArrayLike) -> Floats:
        """Return P(X > x)."""
        times = np.asarray(x, float)
        survival = np.clip(self._law.excess(np.nan_to_num(times, posinf=np.inf)), 0, self._law.mean)
        return np.where(np.isnan(times), np.nan, survival / self._law.mean)[()]

    def _sample(self, shape: tuple[int, ...], source: RandomSource) -> Any:
        """Solve for all the draws in the upper tail, which is the faster."""
        return self._tail_quantiles(np.asarray(1 - source.uniform(size=shape)), upper=True)[()]

    def _moment(self, order: int, unit: float) -> Any:
        law = self._law if unit == 1 else self._law.rescaled(1 / unit)
        return law.moment(order + 1) / (order + 1) / law.mean


# Poisson probabilities

# From here on the terms left out of the expansions below are under 1e-8 of the result.
_LARGE_MEAN = 1e5
_STIRLING_FROM = 1000  # two terms of Stirling's series then leave 1e-18
_FAR_SIGMAS = 3  # within these scipy has an expansion of its own


class _PoissonTails(NamedTuple):
    """P(N <= x) and P(N > x)."""

    cdf: Floats
    sf: Floats


def _half_deviance(k: Floats, mean: Floats) -> Floats:
    """Return ``k log(k / mean) - (k - mean)``."""
    return special.xlog1py(k, (k - mean) / mean) - (k - mean)


def _poisson_log_pmf(k: Floats, mean: Floats) -> Floats:
    """Return ``log P(N = k)``."""
    with np.errstate(all="ignore"):
        direct = special.xlogy(k, mean) - special.gammaln(k + 1) - mean
        stirling = np.log(2 * np.pi * k) / 2 + 1 / (12 * k) - 1 / (360 * k**3)
        is_large = (k > _STIRLING_FROM) & (mean > _STIRLING_FROM)
        logs = np.where(is_large, -_half_deviance(k, mean) - stirling, direct)
    is_impossible = (k < 0) | (k > np.floor(k)) | (k == np.inf)
    return np.where(is_impossible, -np.inf, logs)


def _poisson_tails(x: Floats, mean: Floats) -> _PoissonTails:
    """Return both tails. The far upper one at a large mean is Temme's expansion, to first order."""
    k = np.floor(x)
    with np.errstate(all="ignore"):
        a = k + 1
        z = np.sqrt(2 * _half_deviance(a, mean))
        correction = np.sqrt(a) / (a - mean) - 1 / z
        expanded = special.ndtr(-z) + correction * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        is_far = (mean > _LARGE_MEAN) & (a > mean + _FAR_SIGMAS * np.sqrt(mean))
        expanded = np.where(np.isnan(expanded), 0.0, np.maximum(expanded, 0))
        sf = np.where(is_far, expanded, special.gammainc(a, mean))
        cdf = np.where(is_far, 1 - expanded, special.gammaincc(a, mean))
    outside = [k < 0, k > 1e300]
    return _PoissonTails(np.select(outside, [0.0, 1.0], cdf), np.select(outside, [1.0, 0.0], sf))
