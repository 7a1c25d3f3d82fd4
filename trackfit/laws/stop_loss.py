"""The stop-loss transform of a size law, which is all that the track model needs of the law.

For a size D of mean 1, the stop-loss transform is ``L(y) = E max(D - y, 0)``. Below the mean it is
nearly ``1 - y``, and the model depends on the small remainder. So a law supplies its *reduced*
stop-loss transform, from which that of a fixed size is subtracted::

    L(y) - max(1 - y, 0) = E max(y - D, 0)    for y < 1
                         = E max(D - y, 0)    for y >= 1

It is small on both sides of the mean, and so keeps its digits. The hook `Law.overhang` returns it,
and `Law.excess` returns L itself.

This module computes it by quadrature for any distribution, exactly for a `Piecewise` one, and by
two expansions for the gamma law. As a difference of scipy's incomplete gamma functions, the last
loses digits in the tails and at small cv, and takes most of a fit's time. With the shape
``k = 1 / cv**2``, ``z = k y`` and ``c = z**k exp(-z) / Γ(k + 1)``::

    E max(y - D, 0) = c Σ_{n >= 1} n z**n / (k (k + 1) ... (k + n))
    E max(D - y, 0) = c (1 - (z - k) Γ(k, z) exp(z) / z**k)

The first is summed as it stands, and the second comes from a continued fraction.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base.jit import compiled, inlined
from trackfit.base.types import Floats
from trackfit.laws.tails import product, with_accurate_tail

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

# Any distribution, by quadrature

# The axis is cut in three ways at once, so that no piece is wide in any of them: by probability
# down to the rounding of 1, evenly around the mean, and geometrically over every scale.
_TAIL_PROBABILITIES = 2.0 ** -np.arange(1, 50, 0.5)
_EVEN_BREAKS = np.arange(0, 4, 1 / 32)
_GEOMETRIC_BREAKS = 2.0 ** np.arange(-60, 100, 0.5)
_FARTHEST = 2.0**100  # where the geometric breaks end
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)

_ROUNDING = 1e-9  # two integrals that differ by less than this are taken to agree
_BROKEN_TAIL = 1e-6  # two that differ by more may have met a survival function that is mere noise

_LAGUERRE_NODES = 6  # few are enough, since a far tail is nearly exponential
_SLOPE_STEP = 1e-6  # relative; the difference of log-densities keeps about ten digits


def reduced_stop_loss(distribution: "rv_frozen", y: Floats) -> Floats:
    """Return the reduced stop-loss transform at the mean 1, by Gauss-Legendre quadrature.

    It is the integral of the cdf from 0 up to each y < 1, and of the survival function from each
    y >= 1 on.
    """
    y = np.clip(y, 0, _FARTHEST)
    breaks = np.union1d(_breaks(distribution), y)
    half_widths = np.diff(breaks) / 2
    centres = breaks[:-1] + half_widths
    nodes = centres[:, None] + half_widths[:, None] * _NODES

    at_mean = np.searchsorted(breaks, 1.0)
    cdf = distribution.cdf(nodes[:at_mean])
    survival = np.nan_to_num(distribution.sf(nodes[at_mean:]))
    below = np.append(0.0, np.cumsum(half_widths[:at_mean] * (cdf @ _WEIGHTS)))
    pieces_above = half_widths[at_mean:] * (survival @ _WEIGHTS)
    above = np.append(np.cumsum(pieces_above[::-1])[::-1], 0.0)

    # The two sides are equal at the mean. Any more than rounding between them lies in a heavy
    # tail, past the last break.
    missing = below[-1] - above[0]
    if missing > _ROUNDING and distribution.sf(breaks[-1]) > 0:
        above += missing
    elif abs(missing) > _BROKEN_TAIL and with_accurate_tail(distribution) is not distribution:
        return reduced_stop_loss(with_accurate_tail(distribution), y)
    at_breaks = np.append(below[:-1], above)
    return at_breaks[np.searchsorted(breaks, y)]


@lru_cache(maxsize=16)
def _breaks(distribution: "rv_frozen") -> Floats:
    """Return points between which the distribution function is nearly a polynomial."""
    points = np.concatenate(
        [
            distribution.ppf(_TAIL_PROBABILITIES),
            distribution.isf(_TAIL_PROBABILITIES),
            distribution.support(),
            _EVEN_BREAKS,
            _GEOMETRIC_BREAKS,
        ]
    )
    return points[np.isfinite(points) & (points >= 0)]


def far_log_integral(distribution: "rv_frozen", y: Floats, power: int) -> Floats:
    """Return the log of L (power 1), or of the survival function (power 0), where it underflows.

    With f the density and c the rate at which it falls at y, that is
    ``∫ u**power f(y + u / c) du / c**(power + 1)``. The density falls nearly as ``exp(-u)``, which
    suits Gauss-Laguerre quadrature. The result is -inf where there is no density.
    """
    from scipy.special import logsumexp

    if not hasattr(distribution, "logpdf"):
        return np.full(y.shape, -np.inf)
    log_density = distribution.logpdf
    nodes, weights = np.polynomial.laguerre.laggauss(_LAGUERRE_NODES)
    with np.errstate(all="ignore"):
        decay = (log_density(y) - log_density(y * (1 + _SLOPE_STEP))) / (_SLOPE_STEP * y)
        sizes = y[:, None] + nodes / decay[:, None]
        log_terms = log_density(sizes) + nodes + np.log(weights * nodes**power)
        logs = logsumexp(log_terms, axis=1) - (power + 1) * np.log(decay)
    return np.where(np.isfinite(logs), logs, -np.inf)


# Fixed, uniform and tabulated sizes


class _Cumulative(NamedTuple):
    """A distribution function, and its integral up to the same points."""

    cdf: Floats
    area: Floats


@dataclass(frozen=True)
class Piecewise:
    """A distribution whose mass is spread evenly between neighbouring knots.

    It represents the fixed, uniform and tabulated laws, and has the methods of a frozen scipy.stats
    distribution that a law needs.

    Parameters
    ----------
    knots : ndarray
        Sizes that never fall. Two equal knots make an atom.
    masses : ndarray
        The probability between each knot and the next.
    """

    knots: Floats
    masses: Floats

    @classmethod
    def atoms(cls, sizes: ArrayLike, masses: ArrayLike) -> "Piecewise":
        """Return the distribution that takes each of the rising ``sizes`` with its mass."""
        knots = np.repeat(sizes, 2)
        between_knots = np.zeros(knots.size - 1)
        between_knots[::2] = masses
        return cls(knots, between_knots)

    def cdf(self, y: ArrayLike) -> Floats:
        """Return P(D <= y)."""
        return self._cumulative(y).cdf[()]

    def sf(self, y: ArrayLike) -> Floats:
        """Return P(D > y), as P(-D < -y), so that a small one keeps its digits."""
        return self._mirrored()._cumulative(np.negative(y), side="left").cdf[()]

    def pdf(self, y: ArrayLike) -> Floats:
        """Return the density, without the atoms."""
        widths = np.diff(self.knots)
        densities = np.divide(self.masses, widths, out=np.zeros_like(widths), where=widths > 0)
        zero_outside = np.pad(densities, 1)
        return zero_outside[np.searchsorted(self.knots, np.asarray(y), "right")]

    def isf(self, q: ArrayLike) -> Floats:
        """Return the size that is exceeded with probability q."""
        exceeded = np.cumsum(np.append(0.0, self.masses[::-1]))
        return np.interp(np.asarray(q), exceeded, self.knots[::-1])

    def rvs(self, size: int | tuple[int, ...], random_state: np.random.Generator) -> Floats:
        """Draw sizes."""
        return self.isf(random_state.random(size))

    def moment(self, order: int, unit: float = 1.0) -> float:
        """Return ``E (unit D)**order``."""
        has_mass = self.masses > 0
        largest = self.knots[1:][has_mass].max()
        if largest == 0:
            return 0.0**order
        # In units of the largest size no power overflows.
        low = self.knots[:-1][has_mass] / largest
        high = self.knots[1:][has_mass] / largest
        # (high**(n + 1) - low**(n + 1)) / (high - low), in a form that also holds for an atom
        quotients = sum(low**k * high ** (order - k) for k in range(order + 1))
        scaled_moment = float(self.masses[has_mass] @ quotients) / (order + 1)
        return product([scaled_moment, *[float(unit * largest)] * order])

    def mean(self) -> float:
        """Return ``E D``."""
        return float(self.masses @ (self.knots[:-1] + self.knots[1:])) / 2

    def std(self) -> float:
        """Return the standard deviation, from the variances between the pieces and within them."""
        centres = (self.knots[:-1] + self.knots[1:]) / 2
        variances = (centres - self.mean()) ** 2 + np.diff(self.knots) ** 2 / 12
        return float(np.sqrt(self.masses @ variances))

    def reduced_stop_loss(self, y: Floats) -> Floats:
        """Return the reduced stop-loss transform, if the mean is 1."""
        return np.where(y < 1, self._cumulative(y).area, self._mirrored()._cumulative(-y).area)

    def _mirrored(self) -> "Piecewise":
        """Return the distribution of -D."""
        return Piecewise(-self.knots[::-1], self.masses[::-1])

    def _cumulative(self, y: ArrayLike, side: Literal["left", "right"] = "right") -> _Cumulative:
        """Return the cdf and its integral. The side "left" leaves out an atom at y itself."""
        points = np.asarray(y)
        widths = np.append(np.diff(self.knots), np.inf)  # an empty piece follows the last knot
        masses = np.append(self.masses, 0.0)
        cdf_at_knots = np.cumsum(np.append(0.0, self.masses))
        piece_areas = widths[:-1] * (cdf_at_knots[:-1] + self.masses / 2)
        area_at_knots = np.cumsum(np.append(0.0, piece_areas))

        piece = np.searchsorted(self.knots, points, side) - 1
        with np.errstate(all="ignore"):
            past_knot = points - self.knots[piece]
            gained = np.where(masses[piece] > 0, masses[piece] * past_knot / widths[piece], 0.0)
            cdf = cdf_at_knots[piece] + gained
            area = area_at_knots[piece] + past_knot * (cdf_at_knots[piece] + cdf) / 2
        is_before_first = piece < 0
        return _Cumulative(
            cdf=np.where(is_before_first, 0.0, np.minimum(cdf, 1)),
            area=np.where(is_before_first, 0.0, area),
        )


# The gamma law

_SMALLEST_CV = 1e-6  # a narrower law is taken as fixed: near the mean the terms grow as 1 / cv
_STIRLING_FROM = 15  # from this shape the first term left out of Stirling's series is 2e-16

# Both expansions run until the next step is lost in rounding.
_SERIES_TOLERANCE = 1e-17
_FRACTION_TOLERANCE = 1e-16

# The two sides of a convergent grow like factorials, so both are scaled down before they overflow.
_RESCALE_ABOVE = 1e100
_RESCALE = 1e-100
_RESCALE_SQUARED = 1e-200


@compiled
def gamma_stop_loss(y: Floats, cv: Floats) -> Floats:
    """Return the reduced stop-loss transform of gamma laws of mean 1.

    Parameters
    ----------
    y : ndarray of shape (rows, points)
        Sizes over the mean.
    cv : ndarray of shape (rows,)
        The coefficient of variation of each row's law.

    Returns
    -------
    ndarray of shape (rows, points)
        It is 0 where y is not positive and finite.
    """
    out = np.zeros(y.shape)
    for row in range(len(y)):
        if cv[row] < _SMALLEST_CV:
            continue
        k = 1 / cv[row] ** 2
        log_peak = _log_peak(k)
        # The rows of a derivative by g repeat both the law and the points.
        repeats_law = row > 0 and cv[row] == cv[row - 1]
        for i in range(y.shape[1]):
            size = y[row, i]
            if repeats_law and size == y[row - 1, i]:
                out[row, i] = out[row - 1, i]
                continue
            if not 0 < size < np.inf:
                continue
            c = math.exp(log_peak - k * (size - 1 - math.log(size))) / k
            # Each expansion is used where it converges fast.
            if c > 0 and (size < 1 or k * size < 1):
                out[row, i] = c * _series(k, k * size) - max(size - 1, 0.0)
            elif c > 0:
                out[row, i] = c * _continued_fraction(k, k * size)
    return out


@compiled
def far_log_gamma_stop_loss(y: Floats, cv: float) -> Floats:
    """Return the log of the stop-loss transform of one law, at sizes far above its mean."""
    out = np.full(len(y), -np.inf)
    if cv >= _SMALLEST_CV:
        k = 1 / cv**2
        for i in range(len(y)):
            log_c = _log_peak(k) - k * (y[i] - 1 - math.log(y[i])) - math.log(k)
            out[i] = log_c + math.log(_continued_fraction(k, k * y[i]))
    return out


@compiled
def _log_peak(k: float) -> float:
    """Return ``log(k**k exp(-k) / Γ(k))``, by Stirling's series where its terms would cancel."""
    if k < _STIRLING_FROM:
        return k * math.log(k) - k - math.lgamma(k)
    r = 1 / (k * k)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / k
    return 0.5 * math.log(k / (2 * math.pi)) - series


@inlined
def _series(k: float, z: float) -> float:
    """Return the sum over n >= 1 of ``n z**n / (k (k + 1) ... (k + n))``."""
    term = 1 / k
    total = 0.0
    n = 0
    while True:
        n += 1
        term *= z / (k + n)
        total += n * term
        if not n * term > _SERIES_TOLERANCE * total:
            return total


@compiled
def _continued_fraction(k: float, z: float) -> float:
    """Return ``1 - (z - k) Γ(k, z) exp(z) / z**k``, from Legendre's continued fraction.

    That is ``Γ(k, z) exp(z) / z**k = 1 / (z - k + 1 + a_1 / (b_1 + a_2 / (b_2 + ...)))``, with
    ``a_n = n (k - n)`` and ``b_n = z - k + 2n + 1``. ``top / bottom`` is the convergent of the
    part from ``a_1`` on, which lets the subtraction from 1 be done on paper.
    """
    n = 1
    b = z - k + 3
    top = k - 1
    bottom = b
    previous_top = 0.0
    previous_bottom = 1.0
    determinant = k - 1  # of the last two convergents: their difference, times both bottoms
    while abs(determinant) > _FRACTION_TOLERANCE * abs(previous_bottom * (bottom + top)):
        n += 1
        a = n * (k - n)
        b += 2
        next_top = b * top + a * previous_top
        next_bottom = b * bottom + a * previous_bottom
        previous_top = top
        previous_bottom = bottom
        top = next_top
        bottom = next_bottom
        determinant *= a
        if abs(bottom) > _RESCALE_ABOVE:
            top *= _RESCALE
            bottom *= _RESCALE
            previous_top *= _RESCALE
            previous_bottom *= _RESCALE
            determinant *= _RESCALE_SQUARED
    rest = 1 + top / bottom
    return rest / (z - k + rest)
