"""Integrals of a distribution function: by quadrature in general, exactly for a piecewise linear one."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from trackfit.base.types import Floats

_TAILS = 2.0 ** -np.arange(1, 50, 0.5)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@lru_cache(maxsize=16)
def _breaks(distribution: Any) -> Floats:
    """Return points between which the distribution function is nearly a polynomial."""
    quantiles = [distribution.ppf(_TAILS), distribution.isf(_TAILS), distribution.support()]
    points = np.concatenate([*quantiles, np.arange(0, 4, 1 / 32), 2.0 ** np.arange(-60, 100, 0.5)])
    return points[np.isfinite(points) & (points >= 0)]


def overhang(distribution: Any, y: Floats) -> Floats:
    """Integrate the cdf from 0 up to each y < 1, and the survival function from each y >= 1 on."""
    y = np.clip(y, 0, 2.0**100)
    points = np.union1d(_breaks(distribution), y)
    half = np.diff(points) / 2
    x = (points[:-1] + half)[:, None] + half[:, None] * _NODES
    middle = np.searchsorted(points, 1.0)
    below = np.cumsum(half[:middle] * (distribution.cdf(x[:middle]) @ _WEIGHTS))
    above = half[middle:] * (np.nan_to_num(distribution.sf(x[middle:])) @ _WEIGHTS)
    integrals = np.concatenate([[0.0], below[:-1], np.cumsum(above[::-1])[::-1], [0.0]])
    # The two sides are equal at the mean. Any more than rounding between them lies in a heavy tail, past the points.
    missing = below[-1] - integrals[middle]
    integrals[middle:] += missing if missing > 1e-9 and distribution.sf(points[-1]) > 0 else 0.0
    return integrals[np.searchsorted(points, y)]


def far_log_excess(distribution: Any, y: Floats) -> Floats:
    """Return ``log E max(D - y, 0)`` far in the tail, by Gauss-Laguerre quadrature along the log-density's slope."""
    from scipy.special import logsumexp

    if not hasattr(distribution, "logpdf"):
        return np.full(y.shape, -np.inf)
    nodes, weights = np.polynomial.laguerre.laggauss(6)
    with np.errstate(all="ignore"):
        slope = (distribution.logpdf(y) - distribution.logpdf(y * (1 + 1e-6))) / (1e-6 * y)
        terms = (
            distribution.logpdf(y[:, None] + nodes / slope[:, None])
            + nodes
            + np.log(weights * nodes)
        )
        logs = logsumexp(terms, axis=1) - 2 * np.log(slope)
    return np.where(np.isfinite(logs), logs, -np.inf)


@dataclass(frozen=True)
class Piecewise:
    """Mass spread evenly between neighbouring knots. Two equal knots hold an atom."""

    knots: Floats
    masses: Floats

    @classmethod
    def atoms(cls, sizes: Any, masses: Any) -> "Piecewise":
        return cls(
            np.repeat(sizes, 2), np.column_stack([masses, np.zeros(len(masses))]).ravel()[:-1]
        )

    def _below(self, y: Any, side: Any = "right") -> tuple[Floats, Floats]:
        """Return the cdf and its integral."""
        widths = np.append(np.diff(self.knots), np.inf)
        masses = np.append(self.masses, 0.0)
        cdf = np.cumsum(np.append(0.0, self.masses))
        area = np.cumsum(np.append(0.0, widths[:-1] * (cdf[:-1] + self.masses / 2)))
        i = np.searchsorted(self.knots, y, side) - 1
        with np.errstate(all="ignore"):
            past = y - self.knots[i]
            here = cdf[i] + np.where(masses[i] > 0, masses[i] * past / widths[i], 0.0)
            return np.where(i < 0, 0.0, np.minimum(here, 1)), np.where(
                i < 0, 0.0, area[i] + past * (cdf[i] + here) / 2
            )

    def _mirrored(self) -> "Piecewise":
        return Piecewise(-self.knots[::-1], self.masses[::-1])

    def cdf(self, y: Any) -> Any:
        return self._below(y)[0][()]

    def sf(self, y: Any) -> Any:
        return self._mirrored()._below(np.negative(y), "left")[0][()]

    def pdf(self, y: Any) -> Any:
        widths = np.diff(self.knots)
        density = np.divide(self.masses, widths, out=np.zeros_like(widths), where=widths > 0)
        return np.pad(density, 1)[np.searchsorted(self.knots, y, "right")]

    def isf(self, q: Any) -> Any:
        return np.interp(q, np.cumsum(np.append(0.0, self.masses[::-1])), self.knots[::-1])

    def rvs(self, size: Any, random_state: np.random.Generator) -> Floats:
        return self.isf(random_state.random(size))

    def moment(self, order: int) -> float:
        low, high = self.knots[:-1], self.knots[1:]
        return float(self.masses @ sum(low**k * high ** (order - k) for k in range(order + 1))) / (
            order + 1
        )

    def overhang(self, y: Floats) -> Floats:
        return np.where(y < 1, self._below(y)[1], self._mirrored()._below(-y)[1])
