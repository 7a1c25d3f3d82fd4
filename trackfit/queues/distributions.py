"""scipy.stats distributions made from a table or a size law. Importing this module imports scipy.stats."""

from typing import Any

import numpy as np
from scipy import stats

from trackfit.base.types import Floats
from trackfit.laws import Law
from trackfit.laws.transform import transform_of


def tabled(first: int, pmf: Floats) -> Any:
    """Return the frozen distribution with these probabilities from ``first`` on, exact in both tails."""
    values = first + np.arange(pmf.size)
    cdf, sf = (
        np.minimum(np.cumsum(pmf), 1),
        np.minimum(np.append(np.cumsum(pmf[:0:-1])[::-1], 0.0), 1),
    )
    mean = float(values @ pmf)

    def row(k: Any) -> Any:
        return np.floor(k).astype(int) - first

    class Tabled(stats.rv_discrete):
        def _pmf(self, k: Any) -> Any:
            return pmf[row(k)]

        def _cdf(self, k: Any) -> Any:
            return cdf[row(k)]

        def _sf(self, k: Any) -> Any:
            return sf[row(k)]

        def _ppf(self, q: Any) -> Any:
            return values[np.searchsorted(cdf[:-1], q)]

        def _isf(self, q: Any) -> Any:
            return values[np.searchsorted(-sf, -q)]

        def _munp(self, n: Any) -> Any:
            return values.astype(float) ** n @ pmf

        def _stats(self) -> tuple[float, float, None, None]:
            return mean, float((values - mean) ** 2 @ pmf), None, None

    return Tabled(a=first, b=int(values[-1]), name="occupancy")()


def residual(law: Law) -> Any:
    """Return the frozen distribution with the density ``P(D > x) / mean``."""

    class Residual(stats.rv_continuous):
        def _pdf(self, x: Any) -> Any:
            return law.sf(x) / law.mean

        def _cdf(self, x: Any) -> Any:
            return np.minimum(transform_of(law).survival.integral(x) / law.mean, 1)

        def _sf(self, x: Any) -> Any:
            return law.excess(x) / law.mean

        def _ppf(self, q: Any) -> Any:
            low, high = (
                np.full(np.shape(q), -700.0),
                np.full(np.shape(q), 600.0),
            )  # the log of x over the mean
            for _ in range(64):
                middle = (low + high) / 2
                with np.errstate(all="ignore"):
                    short = self._sf(law.mean * np.exp(middle)) > 1 - q
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            return law.mean * np.exp(high)

        def _munp(self, n: Any) -> float:
            return law.moment(int(n) + 1) / (int(n) + 1) / law.mean

        def _stats(self) -> tuple[float, float, None, None]:
            first, second = self._munp(1), self._munp(2)
            return first, second - first**2 if second < np.inf else second, None, None

    return Residual(a=0.0, b=float(law.isf(0.0)), name="residual")()
