"""Laplace-Stieltjes transforms of the size laws, for `Law.lst` and the queues.

Fixed, uniform, exponential and gamma sizes have closed forms. For any other law the survival
function is cut into polynomial pieces, whose transforms are exact at any frequency. Get a law's
`Transform` from `transform_of`, which caches it.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trackfit.base.errors import InputError
from trackfit.base.types import Complexes, Floats
from trackfit.laws.quadrature import Panels
from trackfit.laws.stop_loss import Piecewise

_SizeLaw = Any  # a laws.Law, whose module imports this one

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

    def __init__(self, law: _SizeLaw) -> None:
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
def transform_of(law: _SizeLaw) -> Transform:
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
