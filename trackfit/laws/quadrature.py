"""Integrals on the positive axis: Gauss-Legendre rules, adaptive bisection, and Laplace transforms.

Quadrature of ``exp(-s x) f(x)`` fails when the exponential oscillates fast. So `Panels`
approximates f alone, by a Legendre series on each panel, and transforms each polynomial exactly
(a Filon-type method). Neither the error nor the cost then grows with the frequency.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from trackfit.base.errors import InputError
from trackfit.base.jit import compiled
from trackfit.base.types import Bools, Complexes, Floats

_ORDER = 16  # Legendre polynomials, and Gauss nodes, on each panel
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_VALUES_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1)).T

# A series is checked at the ends of its panel; just inside, since an edge may lie on a jump.
_ENDS = np.array([-1.0, 1.0]) * (1 - 1e-9)
_SERIES_TO_ENDS = legendre.legvander(_ENDS, _ORDER - 1).T
_END_ALLOWANCE = 10  # a series has its largest error at the ends

# The error allowed, over the function's largest value. A narrow panel adds little to an integral,
# so the tolerance is _AREA_TOLERANCE * scale / width, clipped to between the next two.
_AREA_TOLERANCE = 1e-17
_TIGHTEST = 1e-14
_LOOSEST = 1e-10
# An error under _NOISE that halving does not cut by _LEAST_GAIN is the function's own rounding.
_NOISE = 1e-11
_LEAST_GAIN = 3
# A panel is not halved once its edges could hardly be told apart, or its width nears underflow.
_NARROWEST_OVER_EDGE = 1e-14
_NARROWEST_OVER_SCALE = 1e-200
# Under noise the panels double without end. Each round with a crowd of them widens the tolerance.
_CROWD = 4096
_SLACK_STEP = 10
_MOST_SLACK = 1e5

# Where |s| * width is small the recurrence is unstable, and exp(-s x) is expanded instead. The
# first term left out, 3**30 / 30! or 0.02**8 / 8!, is under 1e-18.
_TAYLOR_REACH = 3
_TAYLOR_TERMS = 30
_SHORT_TAYLOR_REACH = 0.02
_SHORT_TAYLOR_TERMS = 8

_NEGLIGIBLE_DECAY = 45  # exp(-45) is 3e-20, so later panels add nothing
_UNDERFLOW_DECAY = 700  # exp(-700) is near the smallest float


def gauss_rule(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights for each interval, along a new last axis."""
    half_width = (high - low)[..., None] / 2
    return low[..., None] + half_width * (1 + _NODES), half_width * _WEIGHTS


class Panels:
    """A bounded function as polynomial pieces.

    Panels are halved until they meet the function to about 1e-14 of its largest value, or to
    1e-10 where they are far narrower than ``scale``.

    Parameters
    ----------
    function : callable
        It takes an array of any shape, and counts as 0 past the last edge.
    edges : ndarray
        The first edges of the panels. They rise from 0, and include every jump of the function.
    scale : float
        The length over which the function typically falls.
    """

    def __init__(self, function: Callable[[Floats], Floats], edges: Floats, scale: float) -> None:
        self.function = function
        starts, series = _fit_panels(function, edges, scale)
        order = np.argsort(starts)
        self.edges = np.append(starts[order], edges[-1])
        self._series = series[order]
        self._taylor = self._series @ _series_to_taylor()

    def laplace(self, s: Complexes) -> Complexes:
        """Return ``∫ exp(-s x) function(x) dx`` for a vector of s with no negative real part."""
        return _laplace(self.edges, self._series, self._taylor, np.ascontiguousarray(s, complex))

    def integral(self, x: Floats | float) -> Floats:
        """Return the integral from 0 to x."""
        end = np.clip(x, 0, self.edges[-1])
        panel = np.searchsorted(self.edges, end, "right") - 1
        averages = self._series[:, 0]
        up_to_edges = np.append(0.0, np.cumsum(np.diff(self.edges) * averages))
        nodes, weights = gauss_rule(self.edges[panel], end)
        with np.errstate(all="ignore"):
            return up_to_edges[panel] + (weights * self.function(nodes)).sum(axis=-1)


def _fit_panels(
    function: Callable[[Floats], Floats], edges: Floats, scale: float
) -> tuple[Floats, Floats]:
    """Halve panels until each fits. Return their lower edges and their series, in no order."""
    low = edges[:-1]
    high = edges[1:]
    parent_error = np.full(low.size, np.inf)
    largest = 0.0
    slack = 1.0
    kept_starts = []
    kept_series = []
    while low.size:
        width = high - low
        with np.errstate(all="ignore"):
            values = function(low[:, None] + width[:, None] * (1 + np.append(_NODES, _ENDS)) / 2)
        if low.size > _CROWD + 2 * edges.size:
            slack *= _SLACK_STEP
        if slack > _MOST_SLACK or not np.isfinite(values).all():
            raise InputError(
                "the size law's survival function is too noisy to integrate; use laws.Tabulated"
            )
        largest = max(largest, np.abs(values).max())
        series, error = _legendre_series(at_nodes=values[:, :_ORDER], at_ends=values[:, _ORDER:])

        tolerance = np.clip(_AREA_TOLERANCE * scale / width, _TIGHTEST, _LOOSEST)
        fits = error <= largest * slack * tolerance
        is_noise = (error < _NOISE * largest) & (error > parent_error / _LEAST_GAIN)
        done = fits | is_noise | _is_too_narrow(width, high, scale)
        kept_starts.append(low[done])
        kept_series.append(series[done])

        middle = (low + width / 2)[~done]
        low = np.append(low[~done], middle)
        high = np.append(middle, high[~done])
        parent_error = np.tile(error[~done], 2)
    return np.concatenate(kept_starts), np.concatenate(kept_series)


def _legendre_series(at_nodes: Floats, at_ends: Floats) -> tuple[Floats, Floats]:
    """Return each panel's series, and its error as judged by its last two terms and its ends."""
    series = at_nodes @ _VALUES_TO_SERIES
    last_terms = np.abs(series[:, -2:])
    end_errors = np.abs(series @ _SERIES_TO_ENDS - at_ends) / _END_ALLOWANCE
    return series, np.maximum(last_terms, end_errors).max(axis=1)


def _is_too_narrow(width: Floats, high: Floats, scale: float) -> Bools:
    return width < np.maximum(_NARROWEST_OVER_EDGE * high, _NARROWEST_OVER_SCALE * scale)


def _series_to_taylor() -> Floats:
    """Return ``∫ P_k(2y - 1) (-y)**j / j! dy`` over (0, 1), of shape (k, j)."""
    x, weights = legendre.leggauss(_TAYLOR_TERMS)
    y = (x[:, None] + 1) / 2
    factors = np.column_stack([weights / 2, -y / np.arange(1, _TAYLOR_TERMS)])
    return legendre.legvander(x, _ORDER - 1).T @ np.cumprod(factors, axis=1)


@compiled
def _laplace(edges: Floats, series: Floats, taylor: Floats, points: Complexes) -> Complexes:
    """Sum the transforms of the panels. ``left`` and ``right`` are ``exp(-s x)`` at their edges."""
    out = np.zeros(len(points), np.complex128)
    for i in range(len(points)):
        s = points[i]
        modulus = abs(s)
        left = 1.0 + 0j
        for panel in range(len(series)):
            end = edges[panel + 1]
            width = end - edges[panel]
            right = np.exp(-s * end) if s.real * end < _UNDERFLOW_DECAY else 0j
            if modulus * width < _TAYLOR_REACH:
                is_short = modulus * width < _SHORT_TAYLOR_REACH
                terms = _SHORT_TAYLOR_TERMS if is_short else _TAYLOR_TERMS
                out[i] += width * left * _taylor_sum(taylor, panel, terms, s * width)
            else:
                out[i] += width / 2 * _legendre_sum(series, panel, 2 / width / s, left, right)
            if s.real * end > _NEGLIGIBLE_DECAY:
                break
            left = right
    return out


@compiled
def _taylor_sum(taylor: Floats, panel: int, terms: int, z: complex) -> complex:
    """Sum a panel's power series in z, by Horner's rule."""
    total = 0j
    for j in range(terms - 1, -1, -1):
        total = total * z + taylor[panel, j]
    return total


@compiled
def _legendre_sum(series: Floats, panel: int, r: complex, left: complex, right: complex) -> complex:
    """Sum the transforms ``I_k`` of a panel's Legendre polynomials, for ``r = 2 / (s width)``.

    Like the spherical Bessel functions, they obey ``I_{k+1} = I_{k-1} + (2k + 1) r I_k``.
    """
    previous = (left - right) * r
    current = (previous - left - right) * r
    total = series[panel, 0] * previous + series[panel, 1] * current
    for k in range(1, _ORDER - 1):
        following = previous + (2 * k + 1) * r * current
        total += series[panel, k + 1] * following
        previous = current
        current = following
    return total


# Adaptive quadrature by bisection

_MOST_ROUNDS = 30  # of halving; a kink is settled in about 15
_MOST_HALVED = 8  # pieces in a round, so that a noisy function costs little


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
