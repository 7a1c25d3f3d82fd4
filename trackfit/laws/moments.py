"""Moments of a distribution that has no closed form here, and whether they exist at all.

scipy.stats cannot be asked. Its formulas go on past the order at which a moment turns infinite, so
that ``invweibull(0.4)`` has the mean 2.36, and its quadrature misses much of a wide tail.

The body of a distribution is integrated by its survival function, which allows for atoms and
singular densities, and the tail by its density.
"""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from trackfit.base.types import Floats
from trackfit.laws.bisection import least_where
from trackfit.laws.panels import gauss_rule
from trackfit.laws.tails import log_sum, quietly, tail_of

# The body is first cut at so many octaves, and at these quantiles, so that no peak is missed.
_SMALL_SHARES = np.array([1e-12, 1e-9, 1e-6, 1e-3, 0.05])
_BODY_SHARES = np.concatenate([_SMALL_SHARES, [0.5], 1 - _SMALL_SHARES])
_QUANTILE_TOLERANCE = 1e-9
_BODY_OCTAVES = 30
_BODY_TOLERANCE = 1e-14
_STEEP_PIECES = 40  # x**n falls by the factor e across each, so by 4e-18 across them all

_MOST_ROUNDS = 30  # of halving; a kink is settled in about 15
_MOST_HALVED = 8  # pieces in a round, so that a noisy function costs little

_LIGHT_TAIL = 10  # scipy's mean of its own distributions is sound where this moment exists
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
    return distribution.support()[1] < math.inf or tail_of(distribution).has_moment(order)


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
        log_body = log_sum(np.log(order * weights * survival) + (order - 1) * np.log(nodes))
    if distribution.support()[1] < math.inf:
        return log_body
    tail = tail_of(distribution)
    log_whole = float(np.logaddexp(log_body, tail.log_moment(order)))
    counted_twice = math.exp(order * math.log(cut) + tail.log_moment(0) - log_whole)
    return log_whole + math.log1p(-counted_twice)


@lru_cache(maxsize=64)
def mean_of(distribution: Any) -> float:
    """Return the mean, which may be infinite. That of scipy.stats is taken where it is sound."""
    if not has_moment(distribution, 1):
        return math.inf
    claimed = float(quietly(lambda _: distribution.mean(), 0))
    is_scipys_own = type(getattr(distribution, "dist", None)).__module__.startswith("scipy.")
    if is_scipys_own and has_moment(distribution, _LIGHT_TAIL) and 0 < claimed < math.inf:
        return claimed
    integrated = math.exp(log_moment(distribution, 1))
    return claimed if math.isclose(claimed, integrated, rel_tol=_SCIPY_AGREES) else integrated


def integrate(
    of_pieces: Callable[[Floats, Floats], Floats], edges: Floats, tolerance: float
) -> tuple[Floats, Floats, float]:
    """Halve the pieces between ``edges`` until that no longer changes their integrals.

    ``of_pieces`` takes their lower and upper ends, and the tolerance is relative to the whole.
    Return the new edges, the integral of each piece, and the error that is left.
    """
    integrals = np.array(of_pieces(edges[:-1], edges[1:]))
    errors = np.full(integrals.size, np.inf)
    chosen = np.arange(integrals.size)
    for _ in range(_MOST_ROUNDS):
        low = edges[chosen]
        high = edges[chosen + 1]
        middle = (low + high) / 2
        left, right = np.split(of_pieces(np.append(low, middle), np.append(middle, high)), 2)
        errors[chosen] = np.abs(left + right - integrals[chosen]) / 2
        integrals[chosen] = left
        edges = np.insert(edges, chosen + 1, middle)
        integrals = np.insert(integrals, chosen + 1, right)
        errors = np.insert(errors, chosen + 1, errors[chosen])

        worst = np.argsort(errors)[-_MOST_HALVED:]
        chosen = np.sort(worst[errors[worst] > tolerance * np.abs(integrals).sum()])
        if not chosen.size:
            break
    return edges, integrals, float(errors.sum())


@lru_cache(maxsize=64)
def _body_edges(distribution: Any) -> Floats:
    """Return sizes up to the tail, between which the survival function is nearly a polynomial."""
    smallest, cut = np.maximum(distribution.support(), 0)
    if cut == math.inf:
        cut = tail_of(distribution).edges[0]

    def survival(x: Floats) -> Floats:
        return quietly(distribution.sf, x)

    def areas(low: Floats, high: Floats) -> Floats:
        nodes, weights = gauss_rule(low, high)
        return (weights * survival(nodes)).sum(axis=-1)

    lowest = np.full(_BODY_SHARES.size, max(smallest, cut * 1e-100))
    quantiles = least_where(lambda x: survival(x) <= _BODY_SHARES, lowest, cut, _QUANTILE_TOLERANCE)
    octaves = cut * 2.0 ** -np.arange(_BODY_OCTAVES)
    edges = np.unique(np.concatenate([[0.0, smallest], quantiles, octaves]))
    edges, _, _ = integrate(areas, edges, _BODY_TOLERANCE)
    return edges
