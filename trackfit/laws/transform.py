"""Laplace-Stieltjes transforms of the size laws."""

import math
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Complexes, Floats
from trackfit.laws.panels import Panels
from trackfit.laws.quadrature import Piecewise

if TYPE_CHECKING:
    from trackfit.laws.law import Law


def on_half_plane(function: Any, s: Any) -> Any:
    """Apply a transform that takes a complex vector to a user's ``s``, keeping its shape and, if real, its type."""
    points = np.asarray(s)
    if points.dtype.kind not in "iufc" or not (np.isfinite(points) & (points.real >= 0)).all():
        raise InputError(
            f"s is {s!r}; give finite numbers, real or complex, whose real part is not negative"
        )
    values = function(points.astype(complex).ravel()).reshape(points.shape)
    return (values if points.dtype.kind == "c" else np.clip(values.real, 0, 1))[()]


def _over(top: Complexes, z: Complexes) -> Complexes:
    """Return ``top / z`` for a ratio that tends to 1 at z = 0."""
    return np.divide(top, z, out=np.ones_like(z), where=np.abs(z) > 1e-200)


class Transform:
    """What the queues need of a law: its transform, its atoms, and where it is not smooth."""

    def __init__(self, law: "Law") -> None:
        self.law = law
        self._parts = [(weight, transform_of(part)) for weight, part in getattr(law, "_parts", [])]
        self._unit: Any = None if self._parts else law._unit
        self._gamma_shape = self._half_width = None
        if isinstance(self._unit, Piecewise) and self._unit.masses.size == 1:
            self._half_width = 1 - self._unit.knots[0]
        elif (
            getattr(getattr(self._unit, "dist", None), "name", "") in ("expon", "gamma")
            and law.isf(1.0) == 0
        ):
            self._gamma_shape = 1 / float(law._unit.var())

    @property
    def closed(self) -> bool:
        """Whether the transform is in closed form, so that even tiny values keep their digits."""
        if self._parts:
            return all(part.closed for _, part in self._parts)
        return self._gamma_shape is not None or self._half_width is not None

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """The sizes that have a probability of their own, and those probabilities."""
        if self._parts:
            sizes = np.concatenate([part.atoms[0] for _, part in self._parts])
            return sizes, np.concatenate([weight * part.atoms[1] for weight, part in self._parts])
        if isinstance(self._unit, Piecewise):
            sizes = self.law.mean * self._unit.knots[1:]
            masses = np.where(np.diff(self._unit.knots) == 0, self._unit.masses, 0.0)
        else:
            sizes, masses = np.zeros(1), np.array([self.law.cdf(0.0)], float)
        return sizes[masses > 0], masses[masses > 0]

    @cached_property
    def edges(self) -> Floats:
        """Points from 0 to where the survival function is spent, with every known jump and kink among them."""
        if self._parts:
            return np.unique(np.concatenate([part.edges for _, part in self._parts]))
        if isinstance(self._unit, Piecewise):
            return self.law.mean * np.union1d(0.0, self._unit.knots)
        low, high = np.maximum(self._unit.support(), 0)
        points = [0.0, low, min(1.0, high)]
        with np.errstate(all="ignore"):
            while points[-1] < min(high, 1e60) and self._unit.sf(points[-1]) > 1e-60:
                points.append(min(2 * points[-1], high))
        return self.law.mean * np.unique(points)

    @cached_property
    def survival(self) -> Panels:
        return Panels(self.law.sf, self.edges, self.law.mean)

    def __call__(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """Return ``b = E exp(-s D)`` and ``(1 - b) / s``, the second without the subtraction."""
        from scipy.special import expm1, log1p

        if self._parts:
            b, tail = sum(weight * np.array(part(s)) for weight, part in self._parts)  # type: ignore[misc]
            return b, tail
        z = s * self.law.mean
        if self._gamma_shape is not None:
            log = -self._gamma_shape * log1p(z / self._gamma_shape)
            return np.exp(log), self.law.mean * _over(-expm1(log), z)
        if self._half_width == 0:
            return np.exp(-z), self.law.mean * _over(-expm1(-z), z)
        tail = np.where(s == 0, self.law.mean, self.survival.laplace(s))
        if self._half_width is not None:
            across = 2 * self._half_width * z
            return np.exp(across / 2 - z) * _over(-expm1(-across), across), tail
        return 1 - s * tail, tail

    def atomic(self, s: Complexes) -> Complexes:
        """Return the atoms' share of the transform."""
        return sum(
            (mass * np.exp(-s * size) for size, mass in zip(*self.atoms, strict=True)),
            np.zeros_like(s),
        )

    def growth(self, rate: float) -> float:
        """Return ``(E exp(rate D) - 1) / rate``, which is infinite unless the tail falls faster than that rises."""
        if self._parts:
            return sum(weight * part.growth(rate) for weight, part in self._parts)
        c, unit, edges = rate * self.law.mean, self._unit, self.edges / self.law.mean
        with np.errstate(all="ignore"):
            if (k := self._gamma_shape) is not None:
                return (
                    float(np.expm1(-k * math.log1p(-c / k))) / rate
                    if c < k * (1 - 1e-15)
                    else math.inf
                )
            log_sf = getattr(unit, "logsf", lambda y: np.log(unit.sf(y)))
            if not isinstance(unit, Piecewise) and unit.support()[1] == math.inf:
                far = 2.0 ** np.arange(0, 300, 0.25)
                density = unit.logpdf(far)
                logs = (c * far + density + np.log(far))[np.isfinite(density)]
                decay = (
                    -density[[-200, -1]] / far[[-200, -1]]
                )  # keeps falling if the tail is heavier than exponential
                if (logs.size > 1 and logs[-1] >= logs[-2]) or decay[1] < decay[0] * (1 - 1e-9):
                    return math.inf
                logs = c * far + log_sf(far)
                end = np.flatnonzero(logs > -50).max(initial=0) + 1
                if end == far.size or (logs[end] == -math.inf and c * far[end] > 650):
                    raise InputError(f"the tail of {self.law!r} underflows before E exp({rate:g} D) is settled; "
                                     "give the law as laws.Gamma, laws.Weibull or laws.Tabulated")  # fmt: skip
                edges = np.union1d(edges[edges < far[end]], far[: end + 1])
            if np.nanmax(c * edges + log_sf(edges * (1 - 1e-9))) > 690:
                return math.inf
            return self.law.mean * float(
                Panels(lambda y: np.exp(c * y + log_sf(y)), edges, 1.0).integral(math.inf)
            )

    @cached_property
    def _revival(self) -> tuple[float, float]:
        """The frequency and height of the transform's highest peak along the imaginary axis, away from 0."""
        frequencies = np.arange(1, 2000) * (math.pi / 16 / self.law.mean)
        values = self(1j * frequencies)[0]
        peaks = 1 + np.flatnonzero(
            (values.real[1:-1] > values.real[:-2]) & (values.real[1:-1] > values.real[2:])
        )
        best = peaks[np.argmax(np.abs(values[peaks]) * peaks**-0.01)] if peaks.size else 0
        return float(frequencies[best]), min(abs(values[best]), 1.0) if peaks.size else 0.0

    def ripple(self, t: float) -> float:
        """Return the frequency at which sums of nearly equal sizes still bunch together near t, or 0."""
        frequency, height = self._revival
        return frequency if height ** max(t / self.law.mean / 4, 1) > 1e-7 else 0.0


@lru_cache(maxsize=64)
def transform_of(law: "Law") -> Transform:
    return Transform(law)
