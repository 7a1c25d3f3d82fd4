"""The parametric size laws."""

import math
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.types import Floats
from trackfit.laws.incomplete_gamma import gamma_overhang
from trackfit.laws.law import Law, Shape
from trackfit.laws.quadrature import Piecewise

_CV = Shape("cv", 20.0, (0.15, 0.4, 0.8, 1.5), open=True)
_DIAMETER = 4 / math.pi  # of the disc whose mean chord is 1


def _stats() -> Any:
    return import_module("scipy.stats")


@dataclass(frozen=True)
class Fixed(Law):
    """Every streamer has the size ``mean``."""

    mean: float
    name = "fixed"
    _smooth = False

    def _standard(self, *shape: float) -> Any:
        return Piecewise.atoms([1.0], [1.0])

    def _overhang(self, y: Floats, *shape: Floats) -> Floats:
        return np.zeros(y.shape)


@dataclass(frozen=True)
class Exponential(Law):
    """The exponential law."""

    mean: float
    name = "exponential"

    def _standard(self, *shape: float) -> Any:
        return _stats().expon()

    def _overhang(self, y: Floats, *shape: Floats) -> Floats:
        return np.where(y < 1, y + np.expm1(-y), np.exp(-y))


@dataclass(frozen=True)
class Gamma(Law):
    """The gamma law. It is fixed at cv = 0 and exponential at cv = 1."""

    mean: float
    cv: float
    name = "gamma"
    _shape = _CV

    def _standard(self, *shape: float) -> Any:
        return _stats().gamma(shape[0] ** -2, scale=shape[0] ** 2)

    def _overhangs(self, y: Floats, values: Floats) -> Floats:
        return gamma_overhang(
            y, values[:, 1].copy()
        )  # it needs none of the guards around _overhang


@dataclass(frozen=True)
class LogNormal(Law):
    """The lognormal law. It is fixed at cv = 0."""

    mean: float
    cv: float
    name = "lognormal"
    _shape = _CV

    def _standard(self, *shape: float) -> Any:
        variance = math.log1p(shape[0] ** 2)
        return _stats().lognorm(math.sqrt(variance), scale=math.exp(-variance / 2))

    def _overhang(self, y: Floats, *shape: Floats) -> Floats:
        from scipy.special import ndtr

        sigma = np.sqrt(np.log1p(shape[0] ** 2))
        z = np.abs(np.log(y)) / sigma
        return np.minimum(y, 1) * ndtr(sigma / 2 - z) - np.maximum(y, 1) * ndtr(-sigma / 2 - z)


@lru_cache(maxsize=64)
def _weibull_power(cv: float) -> float:
    """Return u, the reciprocal of the Weibull shape, from ``Gamma(1 + 2u) / Gamma(1 + u)**2 = 1 + cv**2``."""
    from scipy.optimize import brentq
    from scipy.special import zeta

    if cv < 1e-15:
        return cv * math.sqrt(6) / math.pi
    target = math.log1p(cv**2)

    def miss(u: float) -> float:
        if u > 0.05:
            return math.lgamma(1 + 2 * u) - 2 * math.lgamma(1 + u) - target
        n = np.arange(2, 20)  # the series keeps the digits that the difference loses
        return float(zeta(n) * (2.0**n - 2) / n @ (-u) ** n) - target

    return brentq(miss, 0, 2 * math.sqrt(target) + target, xtol=1e-300, rtol=1e-15)


@dataclass(frozen=True)
class Weibull(Law):
    """The Weibull law. It is fixed at cv = 0 and exponential at cv = 1."""

    mean: float
    cv: float
    name = "weibull"
    _shape = _CV

    def _standard(self, *shape: float) -> Any:
        u = _weibull_power(shape[0])
        return _stats().weibull_min(1 / u, scale=1 / math.gamma(1 + u))

    def _overhang(self, y: Floats, *shape: Floats) -> Floats:
        from scipy.special import gamma, gammainc, gammaincc

        u = np.array([_weibull_power(cv) for cv in shape[0][:, 0].tolist()])[:, None]
        t, u = np.broadcast_arrays((y * gamma(1 + u)) ** (1 / u), u)
        low = y < 1
        out = np.empty(y.shape)
        out[low] = -y[low] * np.expm1(-t[low]) - gammainc(1 + u[low], t[low])
        out[~low] = gammaincc(u[~low], t[~low])
        return out


@dataclass(frozen=True)
class Uniform(Law):
    """Uniform sizes within ``mean * (1 ± √3 cv)``, so cv is at most 0.577."""

    mean: float
    cv: float
    name = "uniform"
    _shape = Shape("cv", 1 / math.sqrt(3) + 2e-16, (0.1, 0.25, 0.4, 0.55))
    _smooth = False

    def _standard(self, *shape: float) -> Any:
        half = min(math.sqrt(3) * shape[0], 1.0)
        return Piecewise(np.array([1 - half, 1 + half]), np.ones(1))

    def _overhang(self, y: Floats, *shape: Floats) -> Floats:
        half = math.sqrt(3) * shape[0]
        return np.maximum(half - np.abs(y - 1), 0) ** 2 / (4 * half)


@dataclass(frozen=True)
class Chord(Law):
    """The chord that the scan line cuts from a disc at a uniform distance. The diameter is ``4 * mean / π``."""

    mean: float
    name = "chord"

    def _standard(self, *shape: float) -> Any:
        from trackfit.laws.distributions import chord

        return chord(scale=_DIAMETER)

    def _overhang(self, y: Floats, *shape: Floats) -> Floats:
        t = np.minimum(y / _DIAMETER, 1)
        corner = t * np.sqrt(1 - t * t)
        return _DIAMETER * np.where(
            y < 1, t - (corner + np.arcsin(t)) / 2, (np.arccos(t) - corner) / 2
        )


@dataclass(frozen=True)
class Pareto(Law):
    """The generalized Pareto (Lomax) law, whose survival function falls as ``x ** (-1 / tail)``.

    It is exponential at tail = 0, its variance is infinite from tail = 1/2, and its mean would be at tail = 1.
    """

    mean: float
    tail: float
    name = "pareto"
    _shape = Shape("tail", 0.99, (0.05, 0.3, 0.6), open=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("tail of the pareto law", self.tail, 0, 0.9999)

    def _standard(self, *shape: float) -> Any:
        return _stats().genpareto(shape[0], scale=1 - shape[0])

    def _overhang(self, y: Floats, *shape: Floats) -> Floats:
        ratio = np.maximum(shape[0] / (1 - shape[0]), 1e-100)
        log_excess = -np.log1p(ratio * y) / ratio
        return np.where(y < 1, y + np.expm1(log_excess), np.exp(log_excess))

    def moment(self, order: int) -> float:
        """Return ``E D**order``, which is infinite from ``order = 1 / tail``."""
        if checks.whole("order", order) * self.tail >= 1:
            return math.inf
        return math.prod(
            k * self.mean * (1 - self.tail) / (1 - k * self.tail) for k in range(1, order + 1)
        )
