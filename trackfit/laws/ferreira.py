"""Ferreira's family: the size laws whose blobs are exponential."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.laws.lattice import lattice_points, lattice_rates
from trackfit.laws.law import Law


def _overhang(y: Floats, rho: Any, kappa: Any) -> Floats:
    excess = np.logaddexp(0, rho + np.log(-np.expm1(-rho)) - kappa * y) / rho
    log_rise = kappa * y - rho + np.log(-np.expm1(-kappa * np.abs(y)))  # of exp(-ρ) (exp(κy) - 1)
    # The deficit's own formula keeps its digits at a high load, and cancels at a low one.
    deficit = np.where(
        rho > 0.1, (1 - kappa / rho) * y + np.logaddexp(0, log_rise) / rho, excess - 1 + y
    )
    return np.where(y < 1, deficit, excess)


def checked_beta(beta: Any, rate: float, mean: float) -> float:
    """Return β, which runs from ``-rate`` to its default."""
    largest = rate / -math.expm1(-rate * mean) * math.exp(-rate * mean)
    if beta is None:
        return largest
    return min(
        checks.number("beta of the ferreira law", beta, -rate, largest * (1 + 1e-12)), largest
    )


@dataclass(frozen=True)
class Ferreira(Law):
    """The law under which busy periods are exponential, apart from an atom at 0, when arrivals come at ``rate``.

    Parameters
    ----------
    mean
        The mean size.
    rate
        The arrival rate λ. Left out, it is tied to the density g of the model or queue that uses the law, which makes
        the law the hypothesis that blob lengths are exponential. Given, a fit keeps ``rate * mean`` as it is.
    beta
        Above -λ and at most ``λ / (exp(λ * mean) - 1)``. The default is that upper end, where no size is 0. At -λ
        itself every size is 0, so no mean can be given; ``queues.FerreiraInf`` covers that end.
    """

    mean: float
    rate: float | None = None
    beta: float | None = None
    name = "ferreira"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rate is not None:
            vars(self)["rate"] = checks.positive("rate of the ferreira law", self.rate)
        if self.beta is not None:
            if self.rate is None:
                raise InputError(
                    "the ferreira law has a beta but no rate; give the rate too, or neither"
                )
            vars(self)["beta"] = checked_beta(self.beta, self.rate, self.mean)
            if self.beta == -self.rate:
                raise InputError(
                    "the ferreira law with beta = -rate is empty: every size is 0. Give a larger beta"
                )

    def _constants(self) -> tuple[float, float]:
        """Return ρ = λ·mean and κ = (λ + β)·mean, which fix the member of mean 1."""
        if self.rate is None:
            raise InputError(
                "this ferreira law is tied to a density that is not known yet; give it a rate"
            )
        rho = self.rate * self.mean
        return rho, rho / -math.expm1(-rho) if self.beta is None else (
            self.rate + self.beta
        ) * self.mean

    def _standard(self, *shape: float) -> Any:
        from trackfit.laws.distributions import ferreira

        return ferreira(*self._constants())

    def _overhang(self, y: Floats, *shape: Floats) -> Floats:
        return _overhang(y, *self._constants())

    def _rates(self, theta: Floats, n: int) -> Floats:
        if self.rate is not None:
            return super()._rates(theta, n)
        rho = theta[:, :1] * theta[:, 1:2]
        with np.errstate(all="ignore"):
            return lattice_rates(
                theta, _overhang(lattice_points(theta, n), rho, rho / -np.expm1(-rho))
            )

    def _with(self, values: Any) -> Law:
        shrink = self.mean / float(values[0])
        return Ferreira(
            float(values[0]), *(None if v is None else v * shrink for v in (self.rate, self.beta))
        )

    def _at_density(self, g: float) -> Law:
        return replace(self, rate=g) if self.rate is None else self
