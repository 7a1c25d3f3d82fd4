"""scipy.stats distributions made from a table or a size law. Importing this imports scipy.stats.

The underscored methods are scipy's hooks. Each class is defined inside a function, because scipy
builds a new instance when it freezes a distribution, and would lose any attribute of ours.
"""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from trackfit.base.types import Floats, Ints
from trackfit.laws import Law
from trackfit.laws.transform import transform_of

# A quantile is bisected in log(x / mean), over nearly the range of floats and down to rounding.
_LOWEST_LOG = -700.0
_HIGHEST_LOG = 600.0
_BISECTIONS = 64


def occupancy_law(first: int, pmf: Floats) -> rv_frozen:
    """Return the frozen distribution with these probabilities from ``first`` on.

    Each tail is summed from its own end, so that both keep their digits.
    """
    values = first + np.arange(pmf.size)
    cdf = np.minimum(np.cumsum(pmf), 1)
    at_least = np.cumsum(pmf[::-1])[::-1]
    sf = np.minimum(np.append(at_least[1:], 0.0), 1)
    mean = float(values @ pmf)

    def index(k: Floats) -> Ints:
        return np.floor(k).astype(int) - first

    class Occupancy(stats.rv_discrete):
        def _pmf(self, k: Floats) -> Floats:
            return pmf[index(k)]

        def _cdf(self, k: Floats) -> Floats:
            return cdf[index(k)]

        def _sf(self, k: Floats) -> Floats:
            return sf[index(k)]

        def _ppf(self, q: Floats) -> Ints:
            return values[np.searchsorted(cdf[:-1], q)]

        def _isf(self, q: Floats) -> Ints:
            return values[np.searchsorted(-sf, -q)]

        def _munp(self, n: int) -> Floats:
            return values.astype(float) ** n @ pmf

        def _stats(self) -> tuple[float, float, None, None]:
            variance = float((values - mean) ** 2 @ pmf)
            return mean, variance, None, None

    return Occupancy(a=first, b=int(values[-1]), name="occupancy").freeze()


def residual_law(law: Law) -> rv_frozen:
    """Return the frozen distribution with the density ``P(D > x) / mean``."""

    class Residual(stats.rv_continuous):
        def _pdf(self, x: Floats) -> Floats:
            return law.sf(x) / law.mean

        def _cdf(self, x: Floats) -> Floats:
            return np.minimum(transform_of(law).survival_panels.integral(x) / law.mean, 1)

        def _sf(self, x: Floats) -> Floats:
            return law.excess(x) / law.mean

        def _ppf(self, q: Floats) -> Floats:
            low = np.full(np.shape(q), _LOWEST_LOG)
            high = np.full(np.shape(q), _HIGHEST_LOG)
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                with np.errstate(all="ignore"):
                    is_short = self._sf(law.mean * np.exp(middle)) > 1 - q
                low = np.where(is_short, middle, low)
                high = np.where(is_short, high, middle)
            return law.mean * np.exp(high)

        def _munp(self, n: int) -> float:
            order = int(n) + 1
            return law.moment(order) / order / law.mean

        def _stats(self) -> tuple[float, float, None, None]:
            mean = self._munp(1)
            square = self._munp(2)
            variance = square - mean**2 if square < np.inf else square
            return mean, variance, None, None

    return Residual(a=0.0, b=float(law.isf(0.0)), name="residual").freeze()
