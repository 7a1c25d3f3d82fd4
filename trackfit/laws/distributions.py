"""Distributions that scipy.stats lacks. Importing this module imports scipy.stats."""

from typing import Any

import numpy as np
from scipy import special, stats


class _Chord(stats.rv_continuous):
    """The chord of a disc of diameter 1, at a uniform distance from its centre."""

    def _sf(self, x: Any) -> Any:
        return np.sqrt(1 - x * x)

    def _cdf(self, x: Any) -> Any:
        return x * x / (1 + self._sf(x))

    def _pdf(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return x / self._sf(x)

    def _isf(self, q: Any) -> Any:
        return self._sf(q)

    def _ppf(self, q: Any) -> Any:
        return np.sqrt(q * (2 - q))

    def _munp(self, n: Any) -> Any:
        return special.beta(n / 2 + 1, 0.5) / 2


class _Ferreira(stats.rv_continuous):
    """Ferreira's law of mean 1: ``P(D > x) = (kappa / rho) expit(log(e**rho - 1) - kappa x)``, with any atom at 0."""

    def _logit(self, x: Any, rho: Any, kappa: Any) -> Any:
        return rho + np.log(-np.expm1(-rho)) - kappa * x

    def _sf(self, x: Any, rho: Any, kappa: Any) -> Any:
        return np.minimum(kappa / rho * special.expit(self._logit(x, rho, kappa)), 1.0)

    def _logsf(self, x: Any, rho: Any, kappa: Any) -> Any:
        return np.log(kappa / rho) + special.log_expit(self._logit(x, rho, kappa))

    def _cdf(self, x: Any, rho: Any, kappa: Any) -> Any:
        atom = 1 + kappa / rho * np.expm1(-rho)
        atom = np.where(atom < 1e-15, 0.0, atom)  # at the largest β it is only rounding
        return atom - (1 - atom) * special.expit(-self._logit(x, rho, kappa)) * np.expm1(-kappa * x)

    def _logpdf(self, x: Any, rho: Any, kappa: Any) -> Any:
        logit = self._logit(x, rho, kappa)
        return np.log(kappa**2 / rho) + special.log_expit(logit) + special.log_expit(-logit)

    def _pdf(self, x: Any, rho: Any, kappa: Any) -> Any:
        return np.exp(self._logpdf(x, rho, kappa))

    def _isf(self, q: Any, rho: Any, kappa: Any) -> Any:
        share = np.minimum(q * rho / kappa, 1.0)
        return np.maximum((self._logit(0, rho, kappa) - special.logit(share)) / kappa, 0.0)

    def _ppf(self, q: Any, rho: Any, kappa: Any) -> Any:
        return self._isf(1 - q, rho, kappa)

    def _munp(self, n: Any, rho: Any, kappa: Any) -> Any:
        from scipy.integrate import quad

        rho, kappa = np.asarray(rho).item(), np.asarray(kappa).item()
        knee = max(float(self._logit(0, rho, kappa)), 0.0)
        pieces = ((0, knee), (knee, knee + 100 + 10 * n))
        area = sum(
            quad(lambda t: t ** (n - 1) * self._sf(t / kappa, rho, kappa), a, b, epsabs=0)[0]
            for a, b in pieces
        )
        return n * area / kappa**n


chord = _Chord(a=0.0, b=1.0, name="chord")
ferreira = _Ferreira(
    a=-5e-324, name="ferreira"
)  # just below 0, so that the cdf at 0 holds the atom
