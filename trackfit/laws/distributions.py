"""Distributions that scipy.stats lacks. Importing this module imports scipy.stats.

The underscored methods are the hooks of ``scipy.stats.rv_continuous``.
"""

import numpy as np
from scipy import special, stats

from trackfit.base.types import Floats

_ROUNDING = 1e-15  # at the largest β there is no atom, and the formula leaves only rounding

_JUST_BELOW_ZERO = -5e-324  # scipy sets the cdf to 0 at the lower end, which would hide an atom


class _Chord(stats.rv_continuous):
    """The chord of a disc of diameter 1, at a uniform distance from its centre.

    ``P(D > x) = sqrt(1 - x**2)``.
    """

    def _sf(self, x: Floats) -> Floats:
        return np.sqrt(1 - x * x)

    def _cdf(self, x: Floats) -> Floats:
        return x * x / (1 + self._sf(x))  # 1 - sf, without the subtraction

    def _pdf(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return x / self._sf(x)

    def _isf(self, q: Floats) -> Floats:
        return self._sf(q)  # a quarter circle is its own inverse

    def _ppf(self, q: Floats) -> Floats:
        return np.sqrt(q * (2 - q))


def _logit(x: Floats | float, rho: Floats | float, kappa: Floats | float) -> Floats:
    """Return ``log(exp(ρ) - 1) - κ x``, without overflow at a high load."""
    return rho + np.log(-np.expm1(-rho)) - kappa * x


class _Ferreira(stats.rv_continuous):
    """Ferreira's law of mean 1, with ``ρ = λ mean`` and ``κ = (λ + β) mean``.

    Equation (2.4) of Ferreira, "A M/G/∞ systems collection with exponential busy period", is a
    logistic curve: ``P(D > x) = (κ / ρ) expit(log(exp(ρ) - 1) - κ x)``. What it lacks of 1 at
    x = 0 is an atom.
    """

    def _sf(self, x: Floats | float, rho: Floats | float, kappa: Floats | float) -> Floats:
        return np.minimum(kappa / rho * special.expit(_logit(x, rho, kappa)), 1.0)

    def _logsf(self, x: Floats, rho: Floats, kappa: Floats) -> Floats:
        return np.log(kappa / rho) + special.log_expit(_logit(x, rho, kappa))

    def _cdf(self, x: Floats, rho: Floats, kappa: Floats) -> Floats:
        atom = 1 + kappa / rho * np.expm1(-rho)
        atom = np.where(atom < _ROUNDING, 0.0, atom)
        return atom - (1 - atom) * special.expit(-_logit(x, rho, kappa)) * np.expm1(-kappa * x)

    def _logpdf(self, x: Floats, rho: Floats, kappa: Floats) -> Floats:
        logit = _logit(x, rho, kappa)
        return np.log(kappa**2 / rho) + special.log_expit(logit) + special.log_expit(-logit)

    def _pdf(self, x: Floats, rho: Floats, kappa: Floats) -> Floats:
        return np.exp(self._logpdf(x, rho, kappa))

    def _isf(self, q: Floats, rho: Floats, kappa: Floats) -> Floats:
        fraction = np.minimum(q * rho / kappa, 1.0)
        return np.maximum((_logit(0, rho, kappa) - special.logit(fraction)) / kappa, 0.0)

    def _ppf(self, q: Floats, rho: Floats, kappa: Floats) -> Floats:
        return self._isf(1 - q, rho, kappa)


chord = _Chord(a=0.0, b=1.0, name="chord")
ferreira = _Ferreira(a=_JUST_BELOW_ZERO, name="ferreira")
