"""The parametric size laws.

In the formulas m is the mean, and cv is the standard deviation over the mean. Each law has a closed
form for its reduced stop-loss transform, which `stop_loss` defines.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Values
from trackfit.laws.law import Law, Shape
from trackfit.laws.stop_loss import Piecewise, far_log_gamma_stop_loss, gamma_stop_loss

_CV = Shape("cv", high=20.0, starts=(0.15, 0.4, 0.8, 1.5), open=True)
# Just above 1/√3, so that the limit is accepted however a user has rounded it.
_UNIFORM_CV = Shape("cv", high=1 / math.sqrt(3) + 2e-16, starts=(0.1, 0.25, 0.4, 0.55))
_PARETO_TAIL = Shape("tail", high=0.99, starts=(0.05, 0.3, 0.6), open=True)

_DIAMETER = 4 / math.pi  # of the disc whose mean chord is 1


def _stats() -> Any:
    """Return scipy.stats, which takes a second to import and which a fit does not need."""
    return import_module("scipy.stats")


@dataclass(frozen=True)
class Fixed(Law):
    """Every streamer has the size ``mean``.

    Blobs shorter than one streamer are then impossible, and the likelihood has kinks.

    Examples
    --------
    >>> Fixed(mean=2.0).cdf([1.9, 2.0]).tolist()
    [0.0, 1.0]
    """

    mean: float
    name = "fixed"
    is_smooth = False

    def standard_member(self, *shape: float) -> Any:
        return Piecewise.atoms([1.0], [1.0])

    def overhang(self, y: Floats, *shape: Floats) -> Floats:
        return np.zeros(y.shape)

    def _moment_ratio(self, k: int) -> float:
        return 1.0


@dataclass(frozen=True)
class Exponential(Law):
    """Sizes with ``P(D > x) = exp(-x / m)``.

    Examples
    --------
    >>> round(float(Exponential(mean=2.0).sf(2.0)), 4)
    0.3679
    """

    mean: float
    name = "exponential"

    def standard_member(self, *shape: float) -> Any:
        return _stats().expon()

    def overhang(self, y: Floats, *shape: Floats) -> Floats:
        return np.where(y < 1, y + np.expm1(-y), np.exp(-y))

    def _moment_ratio(self, k: int) -> float:
        return k


@dataclass(frozen=True)
class Gamma(Law):
    """Sizes whose density is proportional to ``x**(k - 1) exp(-k x / m)``, where ``k = 1 / cv**2``.

    The law is a fixed size at cv = 0, and exponential at cv = 1.

    Examples
    --------
    >>> round(Gamma(mean=0.4, cv=0.5).std, 6)
    0.2
    """

    mean: float
    cv: float
    name = "gamma"
    shape_parameter = _CV

    def standard_member(self, *shape: float) -> Any:
        (cv,) = shape
        return _stats().gamma(cv**-2, scale=cv**2)

    def stop_loss_rows(self, y: Floats, values: Values) -> Floats:
        return gamma_stop_loss(y, values["cv"])  # it is right at cv = 0 as it stands

    def _far_log_stop_loss(self, y: Floats) -> Floats:
        return far_log_gamma_stop_loss(y, float(self.cv))

    def _moment_ratio(self, k: int) -> float:
        return 1 + (k - 1) * self.cv**2


@dataclass(frozen=True)
class LogNormal(Law):
    """Sizes whose logarithm is Gaussian, with ``σ² = log(1 + cv²)`` and the mean ``log m - σ²/2``.

    The law is a fixed size at cv = 0.

    Examples
    --------
    >>> round(float(LogNormal(mean=1.0, cv=1.0).isf(0.5)), 4)
    0.7071
    """

    mean: float
    cv: float
    name = "lognormal"
    shape_parameter = _CV

    def standard_member(self, *shape: float) -> Any:
        (cv,) = shape
        variance = math.log1p(cv**2)
        return _stats().lognorm(math.sqrt(variance), scale=math.exp(-variance / 2))

    def overhang(self, y: Floats, *shape: Floats) -> Floats:
        from scipy.special import ndtr

        (cv,) = shape
        sigma = np.sqrt(np.log1p(cv**2))
        z = np.abs(np.log(y)) / sigma
        return np.minimum(y, 1) * ndtr(sigma / 2 - z) - np.maximum(y, 1) * ndtr(-sigma / 2 - z)

    def _moment_ratio(self, k: int) -> float:
        return float(np.float64(1 + self.cv**2) ** (k - 1))


@lru_cache(maxsize=64)
def _weibull_power(cv: float) -> float:
    """Return u, the reciprocal of the Weibull shape, from ``Γ(1 + 2u) / Γ(1 + u)² = 1 + cv²``."""
    from scipy.optimize import brentq
    from scipy.special import zeta

    if cv < 1e-15:  # the first term of the series is then exact to rounding
        return cv * math.sqrt(6) / math.pi
    target = math.log1p(cv**2)

    def residual(u: float) -> float:
        if u > 0.05:
            return math.lgamma(1 + 2 * u) - 2 * math.lgamma(1 + u) - target
        n = np.arange(2, 20)  # the series keeps the digits that the difference loses
        return float(zeta(n) * (2.0**n - 2) / n @ (-u) ** n) - target

    return brentq(residual, 0, 2 * math.sqrt(target) + target, xtol=1e-300, rtol=1e-15)


@dataclass(frozen=True)
class Weibull(Law):
    """Sizes with ``P(D > x) = exp(-(x / λ)**k)``, where k follows from the cv and λ from the mean.

    The law is a fixed size at cv = 0, and exponential at cv = 1.

    Examples
    --------
    >>> round(float(Weibull(mean=2.0, cv=1.0).sf(2.0)), 4)
    0.3679
    """

    mean: float
    cv: float
    name = "weibull"
    shape_parameter = _CV

    def standard_member(self, *shape: float) -> Any:
        (cv,) = shape
        u = _weibull_power(cv)
        return _stats().weibull_min(1 / u, scale=1 / math.gamma(1 + u))

    def overhang(self, y: Floats, *shape: Floats) -> Floats:
        from scipy.special import gamma, gammainc, gammaincc

        (cv,) = shape
        u = np.array([_weibull_power(value) for value in cv[:, 0].tolist()])[:, None]
        hazard, u = np.broadcast_arrays((y * gamma(1 + u)) ** (1 / u), u)  # -log P(D > y)
        low = y < 1
        out = np.empty(y.shape)
        out[low] = -y[low] * np.expm1(-hazard[low]) - gammainc(1 + u[low], hazard[low])
        out[~low] = gammaincc(u[~low], hazard[~low])
        return out

    def _moment_ratio(self, k: int) -> float:
        """Use ``E D**k = Γ(1 + k u) / Γ(1 + u)**k``."""
        from scipy.special import poch

        u = _weibull_power(self.cv)
        return float(poch(1 + (k - 1) * u, u) / poch(1, u))


@dataclass(frozen=True)
class Uniform(Law):
    """Sizes spread evenly within ``m (1 ± √3 cv)``, so that cv is at most 0.577.

    Examples
    --------
    >>> round(float(Uniform(mean=2.0, cv=0.3).cdf(2.0)), 6)
    0.5
    """

    mean: float
    cv: float
    name = "uniform"
    shape_parameter = _UNIFORM_CV
    is_smooth = False

    def standard_member(self, *shape: float) -> Any:
        (cv,) = shape
        half_width = min(math.sqrt(3) * cv, 1.0)
        return Piecewise(np.array([1 - half_width, 1 + half_width]), np.ones(1))

    def overhang(self, y: Floats, *shape: Floats) -> Floats:
        (cv,) = shape
        half_width = math.sqrt(3) * cv
        return np.maximum(half_width - np.abs(y - 1), 0) ** 2 / (4 * half_width)


@dataclass(frozen=True)
class Chord(Law):
    """The chord that the scan line cuts from a disc, at a uniform distance from its centre.

    The disc has the diameter ``d = 4 m / π``, and ``P(D > x) = √(1 - (x / d)²)``.

    Examples
    --------
    >>> round(float(Chord(mean=1.0).isf(0.0)), 4)
    1.2732
    """

    mean: float
    name = "chord"

    def standard_member(self, *shape: float) -> Any:
        from trackfit.laws.distributions import chord

        return chord(scale=_DIAMETER)

    def overhang(self, y: Floats, *shape: Floats) -> Floats:
        t = np.minimum(y / _DIAMETER, 1)
        corner = t * np.sqrt(1 - t * t)
        shortfall = t - (corner + np.arcsin(t)) / 2
        excess = (np.arccos(t) - corner) / 2
        return _DIAMETER * np.where(y < 1, shortfall, excess)

    def _moment_ratio(self, k: int) -> float:
        """Use ``E D**k = d**k B(k / 2 + 1, 1 / 2) / 2``."""
        from scipy.special import beta

        return _DIAMETER * float(beta(k / 2 + 1, 0.5) / beta(k / 2 + 0.5, 0.5))


@dataclass(frozen=True)
class Pareto(Law):
    """The generalized Pareto law, ``P(D > x) = (1 + tail x / ((1 - tail) m)) ** (-1 / tail)``.

    It is exponential at tail = 0. Its variance is infinite from tail = 1/2, and its mean would be
    at tail = 1.

    Examples
    --------
    >>> Pareto(mean=1.0, tail=0.5).std
    inf
    """

    mean: float
    tail: float
    name = "pareto"
    shape_parameter = _PARETO_TAIL

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("tail of the pareto law", self.tail, 0, 0.9999)

    def standard_member(self, *shape: float) -> Any:
        (tail,) = shape
        return _stats().genpareto(tail, scale=1 - tail)

    def overhang(self, y: Floats, *shape: Floats) -> Floats:
        (tail,) = shape
        ratio = np.maximum(tail / (1 - tail), 1e-100)  # above 0, for the exponential limit
        log_excess = -np.log1p(ratio * y) / ratio
        return np.where(y < 1, y + np.expm1(log_excess), np.exp(log_excess))

    def _moment_ratio(self, k: int) -> float:
        if k * self.tail >= 1:
            return math.inf
        return k * (1 - self.tail) / (1 - k * self.tail)


# Ferreira's family: the size laws whose blobs are exponential

# The shortfall's own formula keeps its digits above this load, and cancels below it.
_LOW_LOAD = 0.1


def _ferreira_stop_loss(y: Floats, rho: Any, kappa: Any) -> Floats:
    excess = np.logaddexp(0, rho + np.log(-np.expm1(-rho)) - kappa * y) / rho
    log_rise = kappa * y - rho + np.log(-np.expm1(-kappa * np.abs(y)))  # of e^-ρ (e^κy - 1)
    direct = (1 - kappa / rho) * y + np.logaddexp(0, log_rise) / rho
    shortfall = np.where(rho > _LOW_LOAD, direct, excess - 1 + y)
    return np.where(y < 1, shortfall, excess)


def checked_beta(beta: Any, rate: float, mean: float) -> float:
    """Return β, which runs from ``-rate`` up to its default."""
    largest = rate / -math.expm1(-rate * mean) * math.exp(-rate * mean)
    if beta is None:
        return largest
    with_rounding = largest * (1 + 1e-12)
    return min(checks.number("beta of the ferreira law", beta, -rate, with_rounding), largest)


@dataclass(frozen=True)
class Ferreira(Law):
    """The law under which blobs are exponential, apart from an atom at 0.

    With the load ``ρ = λ·mean`` and ``κ = (λ + β)·mean``,

        P(D > x) = (κ / ρ) / (1 + exp(κ x / mean) / (exp(ρ) - 1)).

    Parameters
    ----------
    mean
        The mean size.
    rate
        The arrival rate λ. Left out, it is tied to the density g of the model or queue that uses
        the law, which makes the law the hypothesis that blob lengths are exponential. Given, a fit
        keeps ``rate * mean`` as it is.
    beta
        Above -λ and at most ``λ / (exp(λ * mean) - 1)``. The default is that upper end, where no
        size is 0. At -λ itself every size is 0, so no mean can be given; ``queues.FerreiraInf``
        covers that end.

    Examples
    --------
    >>> round(float(Ferreira(mean=2.0, rate=0.5).sf(2.0)), 4)
    0.4129
    """

    mean: float
    rate: float | None = None
    beta: float | None = None
    name = "ferreira"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rate is not None:
            vars(self)["rate"] = checks.positive("rate of the ferreira law", self.rate)
        if self.beta is None:
            return
        if self.rate is None:
            raise InputError(
                "the ferreira law has a beta but no rate; give the rate too, or neither"
            )
        vars(self)["beta"] = checked_beta(self.beta, self.rate, self.mean)
        if self.beta == -self.rate:
            raise InputError(
                "the ferreira law with beta = -rate is empty: every size is 0. Give a larger beta"
            )

    def _rho_and_kappa(self) -> tuple[float, float]:
        if self.rate is None:
            raise InputError(
                "this ferreira law is tied to a density that is not known yet; give it a rate"
            )
        rho = self.rate * self.mean
        if self.beta is None:
            return rho, rho / -math.expm1(-rho)
        return rho, (self.rate + self.beta) * self.mean

    def standard_member(self, *shape: float) -> Any:
        from trackfit.laws.distributions import ferreira

        return ferreira(*self._rho_and_kappa())

    def overhang(self, y: Floats, *shape: Floats) -> Floats:
        return _ferreira_stop_loss(y, *self._rho_and_kappa())

    def stop_loss_rows(self, y: Floats, values: Values) -> Floats:
        if self.rate is not None or "g" not in values:
            return super().stop_loss_rows(y, values)
        rho = (values["g"] * values["mean"])[:, None]
        with np.errstate(all="ignore"):
            return _ferreira_stop_loss(y, rho, rho / -np.expm1(-rho))

    @property
    def depends_on_density(self) -> bool:
        return self.rate is None

    def at_density(self, g: float) -> Law:
        return replace(self, rate=g) if self.rate is None else self

    def with_parameters(self, values: Mapping[str, float]) -> Law:
        mean = float(values["mean"])
        shrink = self.mean / mean
        rate = None if self.rate is None else self.rate * shrink
        beta = None if self.beta is None else self.beta * shrink
        return replace(self, mean=mean, rate=rate, beta=beta)
