"""Ferreira's family: the size laws whose blobs are exponential."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Values
from trackfit.laws.law import Law

# The shortfall's own formula keeps its digits above this load, and cancels below it.
_LOW_LOAD = 0.1


def _overhang(y: Floats, rho: Any, kappa: Any) -> Floats:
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
        return _overhang(y, *self._rho_and_kappa())

    def overhang_rows(self, y: Floats, values: Values) -> Floats:
        if self.rate is not None or "g" not in values:
            return super().overhang_rows(y, values)
        rho = (values["g"] * values["mean"])[:, None]
        with np.errstate(all="ignore"):
            return _overhang(y, rho, rho / -np.expm1(-rho))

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
