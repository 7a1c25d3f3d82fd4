"""Tails, moments and quantiles of a distribution, where those of scipy.stats are not reliable.

The far tail is computed from the log-density, the one function of scipy.stats that stays accurate
far out. Many a survival function is one less the cdf, and so is 0 or mere rounding from 1e-16 on,
and many an ``isf(q)`` is ``ppf(1 - q)``. `with_accurate_tail` repairs both.

scipy.stats cannot tell whether a moment exists either. Its formulas go on past the order at which
a moment turns infinite, so that ``invweibull(0.4)`` has the mean 2.36, and its quadrature misses
much of a wide tail. `log_moment` integrates the body of a distribution by its survival function,
which allows for atoms and singular densities, and the tail by its density.
"""

import math
import warnings
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base.types import Bools, Floats
from trackfit.laws.quadrature import gauss_rule, integrate

# The far tail

_TAIL_PROBABILITY = 1e-3  # of the probability; 1 - cdf still has 13 digits there

# The pieces of a tail end at start * (1 + step), so they resolve every scale out to 1e150 starts.
_STEPS = np.append(0.0, 2.0 ** np.arange(-30, 500, 0.25))
_FARTHEST_START = 1e50

# The power of a tail is read off two doublings. It is steady if the two before them give the same.
_WINDOW = 8  # pieces
_STEADY = 1e-6
_CUT_OFF = 1.5  # a power that has grown by this factor since it was steady is no mere noise
# A power this near an order is that order, whose moment is infinite.
_POWER_ROUNDING = 1e-9
_NOISY_POWER_ROUNDING = 1e-5

# Logarithms of the density. One that is about to underflow has lost its digits, but a value past
# underflow shows that it was computed as a logarithm.
_LOG_NEAR_UNDERFLOW = -600
_LOG_PAST_UNDERFLOW = -750
_LOG_LEAST_DIFFERENCE = -14  # a density that is a difference of cdfs has five digits left here
_LOG_ABRUPT = -25  # a density that drops to 0 with this much mass in an octave has simply ended

# A survival function is compared with the density at these probabilities, and where it fails is
# replaced below the first by a spline, with so many knots to a piece.
_PROBED_TAILS = np.array([1e-6, 1e-12, 1e-20, 1e-40])
_ACCURATE = 1e-6  # the largest error in the logarithm
_KNOTS_IN_A_PIECE = 8
_EXACT = 1e-10  # a far quantile whose survival function is this near its q needs no search


class Tail:
    """A density f from ``start`` to infinity, given by its logarithm.

    It is followed as far as it can be computed, and continued by the power that it has there.
    ``least`` is the lowest logarithm to be believed, if the density is known to be noisy.

    Attributes
    ----------
    power : float
        α, where the survival function falls as ``x**-α``. It is huge for a light tail.
    """

    def __init__(
        self, log_density: Callable[[Floats], Floats], start: float, least: float = -math.inf
    ) -> None:
        self._log_density = log_density
        edges = start * (1 + _STEPS)
        logs = self.log_density(edges)
        is_noisy = least > -math.inf
        if not np.any((logs > -np.inf) & (logs < _LOG_PAST_UNDERFLOW)):
            least = max(least, _LOG_NEAR_UNDERFLOW)
        last = int(np.flatnonzero(logs > least).max(initial=0))

        self.power = math.inf
        self._rounding = _POWER_ROUNDING
        has_mass_at_end = logs[last] + math.log(edges[last]) > _LOG_ABRUPT
        is_cut_short = last + 1 < edges.size and logs[last] > _LOG_NEAR_UNDERFLOW / 2
        if has_mass_at_end and is_cut_short and not is_noisy:
            last += 1
        elif last >= _WINDOW:
            last = self._read_power(edges[: last + 1], logs[: last + 1])
        self.edges = edges[: last + 1]
        self._log_last = float(logs[last])

    def log_density(self, x: Floats) -> Floats:
        """Return ``log f(x)``, and -inf where it cannot be computed."""
        logs = quietly(self._log_density, x)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def has_moment(self, order: int) -> bool:
        """Tell whether ``∫ x**order f(x) dx`` is finite."""
        return self.power > order * (1 + self._rounding)

    def log_moment(self, order: int) -> float:
        """Return the logarithm of that integral."""
        if not self.has_moment(order):
            return math.inf
        nodes, log_masses = self._rule
        return _log_sum(np.append(log_masses + order * np.log(nodes), self._log_beyond(order)))

    def log_survival(self, edges: Floats) -> Floats:
        """Return the logarithm of the mass past each of ``edges``, a refinement of its own."""
        _, log_masses = self._log_masses(edges)
        pieces = np.append(np.logaddexp.reduce(log_masses, axis=1), self._log_beyond(0))
        return np.logaddexp.accumulate(pieces[::-1])[::-1]

    def _read_power(self, edges: Floats, logs: Floats) -> int:
        """Set the power, and return the last edge up to which the density is to be believed."""
        with np.errstate(all="ignore"):
            falls = logs[:-_WINDOW] - logs[_WINDOW:]
            powers = falls / np.log(edges[_WINDOW:] / edges[:-_WINDOW]) - 1
            is_steady = np.abs(powers[_WINDOW:] - powers[:-_WINDOW]) < _STEADY
        is_steady &= edges[2 * _WINDOW :] > 2 * edges[0]
        chosen = powers.size - 1
        if is_steady.any() and not is_steady[-1]:
            last_steady = _WINDOW + int(np.flatnonzero(is_steady)[-1])
            if powers[-1] < _CUT_OFF * powers[last_steady]:
                chosen = last_steady
                self._rounding = _NOISY_POWER_ROUNDING
        if powers[chosen] > 0:
            self.power = float(powers[chosen])
        return chosen + _WINDOW

    def _log_beyond(self, order: int) -> float:
        """Return the log of what lies past the last edge."""
        log_end = math.log(self.edges[-1])
        return self._log_last + (order + 1) * log_end - math.log(self.power - order)

    def _log_masses(self, edges: Floats) -> tuple[Floats, Floats]:
        nodes, weights = gauss_rule(edges[:-1], edges[1:])
        return nodes, np.log(weights) + self.log_density(nodes)

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        return self._log_masses(self.edges)


@lru_cache(maxsize=64)
def _tail_of(distribution: Any) -> Tail:
    """Return the tail of an unbounded frozen distribution, whose probability is under 1e-3."""
    start = 1.0
    while start > 1 / _FARTHEST_START and quietly(distribution.sf, start) < _TAIL_PROBABILITY:
        start /= 2
    while start < _FARTHEST_START and not quietly(distribution.sf, start) < _TAIL_PROBABILITY:
        start *= 2
    if _differentiates_its_cdf(distribution):
        return Tail(distribution.logpdf, start, _LOG_LEAST_DIFFERENCE)
    return Tail(distribution.logpdf, start)


def with_accurate_tail(distribution: Any) -> Any:
    """Return a frozen distribution with an ``sf`` and an ``isf`` that are accurate far out."""
    is_of_scipy = hasattr(distribution, "dist") and not isinstance(distribution, _Repaired)
    if not is_of_scipy or distribution.support()[1] < math.inf:
        return distribution
    if _differentiates_its_cdf(distribution):  # its density is no better
        return distribution
    return _repaired(distribution)


@lru_cache(maxsize=64)
def _repaired(distribution: Any) -> "_Repaired":
    tail = _tail_of(distribution)
    logs = tail.log_survival(tail.edges)
    probes = np.searchsorted(-logs, -np.log(_PROBED_TAILS))
    probes = probes[probes < logs.size - _WINDOW]
    probes = probes[logs[probes] > _LOG_NEAR_UNDERFLOW]
    sizes = tail.edges[probes]
    levels = np.exp(logs[probes])
    is_accurate = np.allclose(quietly(distribution.sf, sizes), levels, rtol=_ACCURATE, atol=0)
    return _Repaired(distribution, None if is_accurate else _survival_spline(tail))


class _Repaired:
    """A frozen distribution whose far quantiles are checked, and whose tail may be a spline."""

    def __init__(self, distribution: Any, log_survival: Any) -> None:
        self._distribution = distribution
        self._spline = log_survival  # in the logarithm of the size

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._distribution, name)

    def sf(self, x: ArrayLike) -> Floats:
        return self._spliced(x, self._distribution.sf, np.exp)

    def logsf(self, x: ArrayLike) -> Floats:
        return self._spliced(x, self._distribution.logsf, np.asarray)

    def cdf(self, x: ArrayLike) -> Floats:
        return self._spliced(x, self._distribution.cdf, lambda logs: -np.expm1(logs))

    def isf(self, q: ArrayLike) -> Floats:
        levels = np.asarray(q, float)
        sizes = np.array(quietly(self._distribution.isf, levels))
        is_unchecked = np.array((levels > 0) & (levels < _PROBED_TAILS[0]))
        if is_unchecked.any():
            reached = quietly(self.sf, sizes[is_unchecked])
            is_exact = np.isclose(reached, levels[is_unchecked], _EXACT, atol=0)
            is_unchecked[is_unchecked.copy()] = ~is_exact
            far = levels[is_unchecked]
            sizes[is_unchecked] = least_where(lambda x: self.sf(x) <= far, 0 * far, np.inf)
        return sizes[()]

    def _spliced(self, x: ArrayLike, own: Callable[..., Any], of_log: Callable[..., Any]) -> Floats:
        """Return the distribution's ``own`` function, and far out that of the spline."""
        if self._spline is None:
            return own(x)
        sizes = np.asarray(x, float)
        first, last = self._spline.x[[0, -1]]
        is_far = sizes > math.exp(first)
        log_sizes = np.log(sizes[is_far])
        within = np.minimum(log_sizes, last)
        values = np.empty(sizes.shape)
        values[~is_far] = own(sizes[~is_far])
        values[is_far] = of_log(self._spline(within) + (log_sizes - within) * self._spline(last, 1))
        return values[()]


def _survival_spline(tail: Tail) -> Any:
    """Return ``log P(D > x)`` as a cubic spline in ``log x``."""
    from scipy.interpolate import CubicHermiteSpline

    places = np.arange(tail.edges.size)
    finer = np.arange(places[-1] * _KNOTS_IN_A_PIECE + 1) / _KNOTS_IN_A_PIECE
    edges = np.interp(finer, places, tail.edges)
    logs = tail.log_survival(edges)
    first = np.searchsorted(-logs, -math.log(_PROBED_TAILS[0]))
    past = np.searchsorted(-logs, -_LOG_PAST_UNDERFLOW)
    edges = edges[first:past]
    logs = logs[first:past]
    slopes = -edges * np.exp(tail.log_density(edges) - logs)
    return CubicHermiteSpline(np.log(edges), logs, slopes)


def quietly(function: Callable[[Any], Any], x: ArrayLike) -> Floats:
    """Call a distribution's function far out, where it may warn or fail. A failure gives NaN."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            return function(x)
        except (ArithmeticError, RuntimeError, ValueError):  # of scipy's root finders, and Boost
            if np.ndim(x) == 0:
                return np.array(np.nan)
            return np.array([quietly(function, part) for part in np.asarray(x)])


def _log_sum(logs: Floats) -> float:
    """Return ``log Σ exp(logs)``."""
    largest = float(logs.max(initial=-np.inf))
    if not math.isfinite(largest):
        return largest
    return largest + math.log(np.exp(logs - largest).sum())


def _differentiates_its_cdf(distribution: Any) -> bool:
    """Tell whether a user's distribution has left its density to scipy's finite difference."""
    from scipy.stats import rv_continuous

    family = type(getattr(distribution, "dist", None))
    return getattr(family, "_pdf", None) is rv_continuous._pdf


# Moments

# The body is first cut at so many octaves, and at these quantiles, so that no peak is missed.
_SMALL_LEVELS = np.array([1e-12, 1e-9, 1e-6, 1e-3, 0.05])
_BODY_LEVELS = np.concatenate([_SMALL_LEVELS, [0.5], 1 - _SMALL_LEVELS])
_QUANTILE_TOLERANCE = 1e-9
_BODY_OCTAVES = 30
_BODY_TOLERANCE = 1e-14
_STEEP_PIECES = 40  # x**n falls by the factor e across each, so by 4e-18 across them all


_LIGHT_TAIL = 10  # scipy's mean of its own distributions is reliable where this moment exists
_SCIPY_AGREES = 1e-7  # a mean of scipy's that is this near ours is a closed form, and the better


def product(factors: Iterable[float]) -> float:
    """Multiply with the exponent kept apart, so that only the result can overflow, to infinity."""
    mantissa = 1.0
    exponent = 0
    for factor in factors:
        mantissa, gained = math.frexp(mantissa * factor)
        exponent += gained
    with np.errstate(over="ignore", under="ignore"):
        return float(np.ldexp(mantissa, exponent))


def has_moment(distribution: Any, order: int) -> bool:
    """Tell whether a frozen distribution of positive sizes has a finite moment of this order."""
    return distribution.support()[1] < math.inf or _tail_of(distribution).has_moment(order)


def log_moment(distribution: Any, order: int) -> float:
    """Return ``log E D**n``, for an order n from 1.

    With c the start of the tail, or the largest size, and f the density::

        E D**n = n ∫_0^c x**(n - 1) P(D > x) dx + ∫_c^∞ (x**n - c**n) f(x) dx
    """
    if not has_moment(distribution, order):
        return math.inf
    edges = _body_edges(distribution)
    cut = edges[-1]
    edges = np.union1d(edges, cut * np.exp(-np.arange(_STEEP_PIECES) / order))
    nodes, weights = gauss_rule(edges[:-1], edges[1:])
    survival = np.maximum(quietly(distribution.sf, nodes), 0)
    with np.errstate(divide="ignore"):
        log_body = _log_sum(np.log(order * weights * survival) + (order - 1) * np.log(nodes))
    if distribution.support()[1] < math.inf:
        return log_body
    tail = _tail_of(distribution)
    log_whole = float(np.logaddexp(log_body, tail.log_moment(order)))
    counted_twice = math.exp(order * math.log(cut) + tail.log_moment(0) - log_whole)
    return log_whole + math.log1p(-counted_twice)


@lru_cache(maxsize=64)
def mean_of(distribution: Any) -> float:
    """Return the mean, which may be infinite. That of scipy.stats is taken where it is reliable."""
    if not has_moment(distribution, 1):
        return math.inf
    claimed = float(quietly(lambda _: distribution.mean(), 0))
    is_scipys_own = type(getattr(distribution, "dist", None)).__module__.startswith("scipy.")
    if is_scipys_own and has_moment(distribution, _LIGHT_TAIL) and 0 < claimed < math.inf:
        return claimed
    integrated = math.exp(log_moment(distribution, 1))
    return claimed if math.isclose(claimed, integrated, rel_tol=_SCIPY_AGREES) else integrated


@lru_cache(maxsize=64)
def _body_edges(distribution: Any) -> Floats:
    """Return sizes up to the tail, between which the survival function is nearly a polynomial."""
    smallest, cut = np.maximum(distribution.support(), 0)
    if cut == math.inf:
        cut = _tail_of(distribution).edges[0]

    def survival(x: Floats) -> Floats:
        return quietly(distribution.sf, x)

    def areas(low: Floats, high: Floats) -> Floats:
        nodes, weights = gauss_rule(low, high)
        return (weights * survival(nodes)).sum(axis=-1)

    lowest = np.full(_BODY_LEVELS.size, max(smallest, cut * 1e-100))
    quantiles = least_where(lambda x: survival(x) <= _BODY_LEVELS, lowest, cut, _QUANTILE_TOLERANCE)
    octaves = cut * 2.0 ** -np.arange(_BODY_OCTAVES)
    edges = np.unique(np.concatenate([[0.0, smallest], quantiles, octaves]))
    edges, _, _ = integrate(areas, edges, _BODY_TOLERANCE)
    return edges


# Quantiles by bisection, which keeps its digits at any scale and is not misled by a jump

_FLOATS_IN_AN_OCTAVE = 2**52


def least_where(
    is_reached: Callable[[Floats], Bools], low: ArrayLike, high: ArrayLike, tolerance: float = 0.0
) -> Floats:
    """Return the least x from ``low`` on at which a condition holds, or else ``high``.

    The condition must stay true as x grows. The ends are not negative, and may be infinite. The
    result is exact, or too high by at most the relative ``tolerance``.

    Floats from 0 up are in the same order as their bits read as integers. Halving those integers
    finds the exponent and then the digits, in at most 63 steps.
    """
    low, high = np.broadcast_arrays(np.abs(low), np.abs(high))
    below = np.array(low, float).view(np.int64) - 1
    above = np.array(high, float).view(np.int64)
    close_enough = max(tolerance * _FLOATS_IN_AN_OCTAVE, 1)
    while np.any(above - below > close_enough):
        middle = np.asarray(above - (above - below) // 2)
        with np.errstate(all="ignore"):
            reached = is_reached(middle.view(float))
        above = np.where(reached, middle, above)
        below = np.where(reached, below, np.minimum(middle, above - 1))
    return above.view(float)
