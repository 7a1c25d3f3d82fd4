"""Integrals of a distribution function: by quadrature, or exactly if it is piecewise linear.

The model needs the excess ``E max(D - y, 0)`` of a size D of mean 1. Below the mean that is nearly
``1 - y``, and what matters is the little that is left. So a law gives its *overhang*, which is
small on both sides: ``E max(y - D, 0)`` for y < 1, and the excess itself from there on.

Laplace-Stieltjes transforms of the size laws, which stand behind ``Law.lst``.

Fixed, uniform, exponential and gamma sizes have closed forms. For any other law the survival
function is cut into polynomial pieces, whose transforms are exact at any frequency.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trackfit.base.errors import InputError
from trackfit.base.types import Complexes, Floats
from trackfit.laws.panels import Panels
from trackfit.laws.tails import product, with_sound_tail

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

# Integrals of a distribution function: by quadrature, or exactly if it is piecewise linear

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


def overhang(distribution: "rv_frozen", y: Floats) -> Floats:
    """Return the overhang of a distribution of mean 1, by Gauss-Legendre quadrature.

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
    elif abs(missing) > _BROKEN_TAIL and with_sound_tail(distribution) is not distribution:
        return overhang(with_sound_tail(distribution), y)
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
    """Return the log of the excess (power 1), or of the survival function (0), where it underflows.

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


class _Cumulative(NamedTuple):
    """A distribution function, and its integral up to the same points."""

    cdf: Floats
    area: Floats


@dataclass(frozen=True)
class Piecewise:
    """A distribution whose mass is spread evenly between neighbouring knots.

    It holds the fixed, uniform and tabulated laws, and has the methods of a frozen scipy.stats
    distribution that a law needs.

    Parameters
    ----------
    knots : ndarray
        Sizes that never fall. Two equal knots hold an atom.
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
        share = float(self.masses[has_mass] @ quotients) / (order + 1)
        return product([share, *[float(unit * largest)] * order])

    def mean(self) -> float:
        """Return ``E D``."""
        return float(self.masses @ (self.knots[:-1] + self.knots[1:])) / 2

    def std(self) -> float:
        """Return the standard deviation, from the variances between the pieces and within them."""
        centres = (self.knots[:-1] + self.knots[1:]) / 2
        variances = (centres - self.mean()) ** 2 + np.diff(self.knots) ** 2 / 12
        return float(np.sqrt(self.masses @ variances))

    def overhang(self, y: Floats) -> Floats:
        """Return the overhang, if the mean is 1."""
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


# Laplace-Stieltjes transforms of the size laws, which stand behind ``Law.lst``

SizeLaw = Any  # a laws.Law, whose module imports this one

# A tail is followed until either limit, so that even a heavy one takes at most 200 doublings.
_LARGEST_SIZE = 1e60  # in means
_SMALLEST_SURVIVAL = 1e-60

_NEARLY_ZERO = 1e-200  # a divisor above this is safe from underflow
_CACHED_LAWS = 64  # more than the 24 laws of the largest priority queue


def on_half_plane(transform: Callable[[Complexes], Complexes], s: ArrayLike) -> NDArray[Any]:
    """Check a user's ``s``, and apply a transform that takes a complex vector.

    The result has the shape of ``s``. If ``s`` is real, so is the result, and it lies from 0 to 1.
    """
    points = np.asarray(s)
    is_numeric = points.dtype.kind in "iufc"
    if not is_numeric or not (np.isfinite(points) & (points.real >= 0)).all():
        raise InputError(
            f"s is {s!r}; give finite numbers, real or complex, whose real part is not negative"
        )
    values = transform(points.astype(complex).ravel()).reshape(points.shape)
    if points.dtype.kind == "c":
        return values[()]
    return np.clip(values.real, 0, 1)[()]


class TransformValues(NamedTuple):
    """Two transforms of a size D, at the same points s.

    Attributes
    ----------
    lst : ndarray
        ``E exp(-s D)``.
    survival : ndarray
        ``(1 - lst) / s``, the Laplace transform of ``P(D > x)``. It is found without the
        subtraction, so it keeps its digits near s = 0, where it is the mean.
    """

    lst: Complexes
    survival: Complexes


class Transform:
    """The transform of one law. Call it with a complex vector.

    Attributes
    ----------
    law : Law
    parts : list of (float, Transform)
        The weight and the transform of each part of a mixture. It is empty for any other law.
    standard : frozen scipy.stats distribution, Piecewise or None
        The law's member of mean 1. A mixture has none.
    gamma_shape : float or None
        The shape k, if the law is a gamma law that begins at 0.
    half_width : float or None
        Half the range over the mean, if the law is uniform. It is 0 for a fixed size.
    """

    def __init__(self, law: SizeLaw) -> None:
        self.law = law
        self.parts = [
            (weight, transform_of(part)) for weight, part in getattr(law, "weighted_parts", [])
        ]
        self.standard: Any = None if self.parts else law.standardized
        self.gamma_shape: float | None = None
        self.half_width: float | None = None
        if isinstance(self.standard, Piecewise) and self.standard.masses.size == 1:
            self.half_width = 1 - self.standard.knots[0]
        elif _scipy_family(self.standard) in ("expon", "gamma") and law.isf(1.0) == 0:
            self.gamma_shape = 1 / float(law.standardized.var())

    @property
    def has_closed_form(self) -> bool:
        """Whether a formula gives the transform, so that even tiny values keep their digits."""
        if self.parts:
            return all(part.has_closed_form for _, part in self.parts)
        return self.gamma_shape is not None or self.half_width is not None

    @cached_property
    def edges(self) -> Floats:
        """Sizes from 0 to the end of the tail, with every known jump and kink among them."""
        if self.parts:
            return np.unique(np.concatenate([part.edges for _, part in self.parts]))
        if isinstance(self.standard, Piecewise):
            return self.law.mean * np.union1d(0.0, self.standard.knots)
        smallest, largest = np.maximum(self.standard.support(), 0)
        end = min(largest, _LARGEST_SIZE)
        edges = [0.0, smallest, min(1.0, largest)]
        with np.errstate(all="ignore"):
            while edges[-1] < end and self.standard.sf(edges[-1]) > _SMALLEST_SURVIVAL:
                edges.append(min(2 * edges[-1], largest))
        return self.law.typical_size * np.unique(edges)

    @cached_property
    def survival_panels(self) -> Panels:
        """The survival function as polynomial pieces."""
        return Panels(self.law.sf, self.edges, self.law.typical_size)

    def __call__(self, s: Complexes) -> TransformValues:
        """Return both transforms at a vector of s with no negative real part."""
        if self.parts:
            return self._of_mixture(s)
        if self.gamma_shape is not None:
            return self._of_gamma(s, self.gamma_shape)
        if self.half_width == 0:
            return self._of_fixed(s)
        if self.half_width is not None:
            return self._of_uniform(s, self.half_width)
        survival = self._of_survival(s)
        return TransformValues(1 - s * np.where(s == 0, 0, survival), survival)

    def __reduce__(self) -> tuple[Any, ...]:
        # What is kept here is large, and is made again when it is needed.
        return transform_of, (self.law,)

    def _of_mixture(self, s: Complexes) -> TransformValues:
        lst = np.zeros_like(s)
        survival = np.zeros_like(s)
        for weight, part in self.parts:
            values = part(s)
            lst += weight * values.lst
            survival += weight * values.survival
        return TransformValues(lst, survival)

    def _of_gamma(self, s: Complexes, shape: float) -> TransformValues:
        """``(1 + s mean / shape) ** -shape``."""
        from scipy.special import expm1, log1p

        z = s * self.law.mean
        log_lst = -shape * log1p(z / shape)
        return TransformValues(np.exp(log_lst), self.law.mean * _ratio(-expm1(log_lst), z))

    def _of_fixed(self, s: Complexes) -> TransformValues:
        """``exp(-s mean)``."""
        z = s * self.law.mean
        return TransformValues(np.exp(-z), self.law.mean * _average_decay(z))

    def _of_uniform(self, s: Complexes, half_width: float) -> TransformValues:
        """``exp(-s x)`` at the smallest size, times its average decay across the range."""
        z = s * self.law.mean
        across = 2 * half_width * z
        lst = np.exp(across / 2 - z) * _average_decay(across)
        return TransformValues(lst, self._of_survival(s))

    def _of_survival(self, s: Complexes) -> Complexes:
        return np.where(s == 0, self.law.mean, self.survival_panels.laplace(s))


@lru_cache(maxsize=_CACHED_LAWS)
def transform_of(law: SizeLaw) -> Transform:
    """Return the transform of a law. It is kept, so that its panels are built only once."""
    return Transform(law)


def _scipy_family(distribution: object) -> str:
    """Return the name in scipy.stats of a frozen distribution, and "" for anything else."""
    family = getattr(distribution, "dist", None)
    return getattr(family, "name", "")


def _ratio(numerator: Complexes, z: Complexes) -> Complexes:
    """Return ``numerator / z``, for a ratio that tends to 1 at z = 0."""
    return np.divide(numerator, z, out=np.ones_like(z), where=np.abs(z) > _NEARLY_ZERO)


def _average_decay(z: Complexes) -> Complexes:
    """Return ``(1 - exp(-z)) / z``, the average of ``exp(-z u)`` over u from 0 to 1."""
    from scipy.special import expm1

    return _ratio(-expm1(-z), z)
