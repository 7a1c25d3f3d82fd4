"""What a law on the whole numbers, and one on the real line, each add to `Distribution`."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.laws.moments import integrate
from trackfit.queues.distribution import Distribution

_MOST_TERMS = 10**7  # of a sum
_DOUBTFUL_MEAN = 1e-5  # an expectation that may be off by this share is warned of

# An integral is first cut at these tail probabilities, and then halved to this share of itself.
_FIRST_SHARES = np.array([0.3, 0.1, 1e-2, 1e-3, 1e-5, 1e-8, 1e-12, 1e-16, 1e-30, 1e-60, 1e-100])
_TIGHTEST = 1e-13
_MOST_OCTAVES = 400  # at which it is cut too
_JUST_BELOW = 1 - 1e-11  # of a bound, so that an atom on it counts


def _slopes_at_nodes(order: int) -> tuple[Floats, Floats, Floats]:
    """Return Gauss nodes on (-1, 1), and two maps from a polynomial's values at them.

    The first gives its value at 1, and the second its slopes at the nodes times their weights.
    """
    nodes, weights = legendre.leggauss(order)
    to_series = np.linalg.inv(legendre.legvander(nodes, order - 1))
    slopes = legendre.legval(nodes, legendre.legder(to_series))
    return nodes, to_series.sum(axis=0), slopes * weights


_NODES, _TO_END, _TO_SLOPES = _slopes_at_nodes(8)


class Discrete(Distribution):
    """A law on the whole numbers. A subclass adds ``pmf``."""

    pmf: Callable[..., Any]
    _least_share = 1e-250  # of a tail that an expectation still follows

    def logpmf(self, k: ArrayLike) -> Floats:
        """Return the logarithm of `pmf`."""
        with np.errstate(divide="ignore"):
            return np.log(self.pmf(k))

    def entropy(self) -> Any:
        """Return ``-Σ p log p``."""
        masses = self.pmf(self._values(-math.inf, math.inf))
        masses = masses[masses > 0]
        return float(-masses @ np.log(masses)) + 0.0

    def _below_support(self) -> Any:
        return self.support()[0] - 1

    def _values(self, low: float, high: float) -> Any:
        """Return the values from ``low`` to ``high`` that have any probability to speak of."""
        first = math.ceil(max(low, float(self.ppf(self._least_share))))
        ends_early = high < math.inf and self.sf(high) > self._least_share
        last = high if ends_early else min(high, float(self.isf(self._least_share)))
        if not last - first < _MOST_TERMS:
            raise InputError(f"{self!r} takes too many values to sum over; use its moments")
        return np.arange(first, math.floor(last) + 1)

    def _expect(self, function: Callable[[Floats], Floats], low: float, high: float) -> float:
        values = self._values(low, high)
        masses = self.pmf(values)
        terms = function(values[masses > 0]) * masses[masses > 0]
        if terms.size and values[-1] + 1 <= high:
            left_out = abs(terms[-1]) * self.sf(values[-1]) / masses[masses > 0][-1]
            _check_mean(self, left_out, np.abs(terms).sum())
        return float(terms.sum())


class Continuous(Distribution):
    """A law of a time, which may have atoms. A subclass adds ``pdf``."""

    pdf: Callable[..., Any]
    _noise = 0.0  # the absolute error of its probabilities, if they lack relative precision

    def logpdf(self, x: ArrayLike) -> Floats:
        """Return the logarithm of `pdf`."""
        density = self.pdf(x)
        self._check_log(density * np.where(np.isfinite(x), x, 0), x)
        with np.errstate(divide="ignore"):
            return np.log(density)

    def entropy(self) -> Any:
        """Return ``-∫ f log f``, which is -inf if there is an atom."""
        if self._atom_times(self.median()).size:
            return -math.inf

        def surprise(x: Floats) -> Floats:
            density = self.pdf(x)
            return -np.log(np.where(density > 0, density, 1.0))

        return self._expect(surprise, -math.inf, math.inf)

    def _atom_times(self, until: float) -> Floats:
        """Return the times that may have a probability of their own: all up to ``until``."""
        return np.empty(0)

    def _quantiles(self, q: Floats, upper: bool) -> Floats:
        """Solve each quantile in its nearer tail, where the probability keeps its digits."""
        values = np.empty(q.shape)
        is_near = q <= 0.5
        for here, shares, side in ((is_near, q, upper), (~is_near, 1 - q, not upper)):
            if here.any():
                values[here] = self._tail_quantiles(shares[here], side)
        return values

    def _tail_quantiles(self, q: Floats, upper: bool) -> Floats:
        return super()._quantiles(q, upper)

    def _expect(self, function: Callable[[Floats], Floats], low: float, high: float) -> float:
        """Integrate against the cdf itself, so that every atom counts."""
        start = max(low, 0.0)
        if high < start:
            return 0.0
        total = 0.0
        at_start = float(self.cdf(start) - (self.cdf(start * _JUST_BELOW) if start else 0.0))
        if start in self._atom_times(start) or (start and at_start > _DOUBTFUL_MEAN):
            total += at_start * float(function(np.array(start)))

        edges = self._first_edges(start, high)
        if edges.size < 2:
            return total
        tolerance = max(self._noise, _TIGHTEST)
        _, pieces, error = integrate(lambda a, b: self._by_parts(function, a, b), edges, tolerance)
        if edges[-1] < high and (beyond := self.sf(edges[-1]) - self.sf(high)) > 0:
            rest = float(beyond * function(edges[-1]))
            total += rest
            error += abs(rest)
        if high == math.inf and (endless := self.sf(high)) > self._noise:
            total += float(endless * function(np.array(high)))
        _check_mean(self, error, abs(total) + np.abs(pieces).sum())
        return total + float(pieces.sum())

    def _first_edges(self, start: float, high: float) -> Floats:
        """Return times from ``start`` to ``high``, or to the end of the tail, with every atom."""
        shares = _FIRST_SHARES[self._noise < _FIRST_SHARES]
        ends = self._tail_quantiles(shares, upper=True)
        ends = ends[np.isfinite(ends)]
        end = min(high, self._end_of_tail(max(ends.max(initial=0.0), start)))
        if end <= start:
            return np.array([start])
        first = min(end, ends[ends > 0].min(initial=end)) / 16
        octaves = np.geomspace(first, end, min(int(math.log2(end / first)), _MOST_OCTAVES) + 1)
        edges = np.concatenate([[start, end], ends, octaves, self._atom_times(end)])
        return np.unique(edges[(edges >= start) & (edges <= end)])

    def _end_of_tail(self, far: float) -> float:
        """Return a time past which nothing is known or left, given one that is ``far`` out."""
        return min(4 * far, self.support()[1])

    def _by_parts(self, function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
        """Return ``∫ P dF`` over each (low, high], for the polynomial P through the function.

        With ``M(x) = F(x) - F(low)``, that is ``P(high) M(high) - ∫ P' M dx``.
        """
        nodes = low[:, None] + (high - low)[:, None] * (1 + _NODES) / 2
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # of a kink, too narrow to count here
            survival = self.sf(np.column_stack([low, nodes, high]))
        masses = survival[:, :1] - survival[:, 1:]
        values = np.zeros(nodes.shape)
        has_mass = masses[:, -1] != 0
        values[has_mass] = function(nodes[has_mass])
        at_end = values @ _TO_END * masses[:, -1]
        return at_end - ((values @ _TO_SLOPES) * masses[:, :-1]).sum(axis=1)


def _check_mean(law: Distribution, error: float, size: float) -> None:
    if not error <= _DOUBTFUL_MEAN * size:
        warnings.warn(
            f"an expectation over {law!r} may be off by {error:.0e} or more, because the function "
            "is rough, or weighs a tail too far out to compute. For a power, use moment",
            RuntimeWarning,
            stacklevel=4,
        )
