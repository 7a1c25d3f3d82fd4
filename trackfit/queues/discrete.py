"""Infinite-server queues in discrete time (Hussainy and Lokesh).

At each epoch 0, 1, 2, ... a customer arrives with the probability p. One who arrives at epoch i with the service time
r is present at the epochs i to i + r - 1. So the occupancy at epoch k is a sum of independent Bernoulli variables with
the probabilities ``p P(service > j)``, j = 0..k.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.jit import compiled
from trackfit.base.types import Floats
from trackfit.data.bins import MAX_RUN
from trackfit.laws import Exponential, Fixed, Law
from trackfit.model.recursion import NEXT, TAIL, renewal_tables
from trackfit.queues.arguments import counts, reals, service_law

_MOST_TERMS = 2**22


@compiled
def _few_bernoullis(chances: Floats) -> Floats:
    pmf = np.zeros(len(chances) + 1)
    pmf[0], top = 1.0, 0
    for q in chances:
        if pmf[top] > 1e-290:
            top += 1
        for n in range(top, 0, -1):
            pmf[n] = pmf[n] * (1 - q) + pmf[n - 1] * q
        pmf[0] *= 1 - q
    return pmf


def _bernoullis(chances: Floats) -> tuple[int, Floats]:
    """Return the least value of the sum whose probability does not underflow, and the probabilities from there."""
    if chances.size <= 256:
        first, pmf = 0, _few_bernoullis(chances)
    else:
        (low, left), (high, right) = map(_bernoullis, np.array_split(chances, 2))
        first, pmf = low + high, np.convolve(left, right)
    kept = np.flatnonzero(pmf > 1e-290)
    return first + int(kept[0]), pmf[kept[0] : kept[-1] + 1]


class _Busy:
    """The number of epochs in a row at which someone is present."""

    def __init__(self, queue: "GeoGInf") -> None:
        self._queue = queue

    def _lookup(self, row: int, n: Floats) -> Floats:
        """Return an entry of the track model's table, whose blank cells are this queue's empty epochs."""
        if self._queue._present(1)[0] == 1:
            return np.full(n.shape, float(row == TAIL))
        n = np.maximum(n, 0).astype(int)
        a = -np.log1p(-self._queue._present(int(n.max(initial=1)) + 2))
        table = renewal_tables(np.array([[a, np.maximum(-np.diff(a, prepend=a[0]), 0)]]), False)[0][
            0
        ]
        return np.exp(table[row, n + 1] - table[TAIL, 1])

    def pmf(self, n: Any) -> Any:
        """Return P(busy period = n)."""
        n = counts("n", n, high=MAX_RUN)
        return np.where(n > 0, self._lookup(NEXT, n), 0.0)[()]

    def sf(self, n: Any) -> Any:
        """Return P(busy period > n)."""
        return np.minimum(self._lookup(TAIL, np.floor(reals("n", n, high=MAX_RUN))), 1)[()]

    def cdf(self, n: Any) -> Any:
        """Return P(busy period <= n)."""
        return 1 - self.sf(n)

    def mean(self) -> float:
        """Return the mean, from the share of the epochs that are empty."""
        chances, rest = self._queue._terms(None)
        with np.errstate(divide="ignore", over="ignore"):
            return float(np.expm1(rest - np.log1p(-chances).sum()) / chances[0])


@dataclass(frozen=True)
class GeoGInf:
    """Geo/G/∞, empty before epoch 0. An ``epoch`` of None is the steady state.

    Parameters
    ----------
    p
        The probability of an arrival at each epoch.
    law
        A size law, whose sizes are rounded up to whole epochs. ``laws.Tabulated`` gives any law on a few of them.
    """

    p: float
    law: Law

    def __post_init__(self) -> None:
        p = checks.number("p", self.p, 1e-100, 1)
        vars(self).update(p=p, law=service_law(self.law, p))

    def _present(self, n: int) -> Floats:
        """Return the chances that the customers of the last n epochs came and are still here."""
        with np.errstate(all="ignore"):
            chances = self.p * self.law.sf(
                np.arange(n) * (1 + 1e-15)
            )  # 3 must not round up to 4 epochs
        return np.where(chances > 1 - 1e-15, 1.0, chances)

    def _terms(self, epoch: int | None) -> tuple[Floats, float]:
        """Return the chances that count singly, and the sum of the rest, which are small enough to be one Poisson."""
        last = math.inf if epoch is None else checks.whole("epoch", epoch) + 1
        n = 1024
        while n < last:
            rest = self.p * float(self.law.excess(n - 0.5) - self.law.excess(last - 0.5))
            # The sum of the squares of the rest bounds the error (Le Cam).
            if rest * self.p * self.law.sf(n - 1) < (1e-18 if n < _MOST_TERMS else 1e-9):
                return self._present(n), max(rest, 0.0)
            if n == _MOST_TERMS:
                raise InputError(
                    f"too many services outlast {n:,} epochs; take longer epochs, or use MGInf"
                )
            n *= 2
        return self._present(int(last)), 0.0

    def occupancy(self, epoch: int | None = None) -> Any:
        """Return the law of the number of busy servers, as a frozen scipy.stats distribution."""
        from scipy.stats import poisson

        from trackfit.queues.distributions import tabled

        chances, rest = self._terms(epoch)
        first, pmf = _bernoullis(chances)
        if rest:
            pmf = np.convolve(
                pmf, poisson.pmf(np.arange(int(rest + 10 * math.sqrt(rest)) + 30), rest)
            )
        return tabled(first, pmf / pmf.sum())

    def occupancy_pmf(self, n: Any, epoch: int | None = None) -> Any:
        """Return the probability of n busy servers."""
        return self.occupancy(epoch).pmf(counts("n", n))

    def occupancy_pgf(self, z: Any, epoch: int | None = None) -> Any:
        """Return the generating function ``E z**N``, for real or complex z."""
        points = np.asarray(z)
        if points.dtype.kind not in "iufc" or not np.isfinite(points).all():
            raise InputError(f"z is {z!r}; give finite numbers, real or complex")
        chances, rest = self._terms(epoch)
        with np.errstate(all="ignore"):
            values = [
                np.prod(1 + chances * step) * np.exp(rest * step) for step in points.ravel() - 1.0
            ]
        if not np.isfinite(values).all():
            raise InputError(
                f"the generating function overflows at z = {z!r}; give a z nearer to 1"
            )
        return np.reshape(values, points.shape)[()]

    @cached_property
    def busy(self) -> _Busy:
        """The busy period in epochs, with ``pmf``, ``cdf``, ``sf`` and ``mean``. At p = 1 it never ends."""
        return _Busy(self)


class GeoGeoInf(GeoGInf):
    """Geo/Geo/∞: a service takes 1, 2, ... epochs, and ends after each with the probability d.

    Examples
    --------
    >>> round(float(GeoGeoInf(p=0.3, d=0.2).occupancy().mean()), 12)
    1.5
    """

    def __init__(self, p: float, d: float) -> None:
        d = checks.number("d", d, 1e-100, 1)
        super().__init__(p, Exponential(-1 / math.log1p(-d)) if d < 1 else Fixed(1.0))


class DGeoInf(GeoGeoInf):
    """D/Geo/∞: a customer at every epoch."""

    def __init__(self, d: float) -> None:
        super().__init__(1.0, d)


class GeoDInf(GeoGInf):
    """Geo/D/∞: every service takes r epochs."""

    def __init__(self, p: float, r: int) -> None:
        super().__init__(p, Fixed(checks.whole("r", r, 1)))
