"""What every size law provides."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.types import Floats, Seed
from trackfit.laws import quadrature
from trackfit.laws.lattice import lattice_points, lattice_rates
from trackfit.laws.transform import on_half_plane, transform_of

_UNDERFLOW = 1e-280


class Shape(NamedTuple):
    """A parameter without a unit, from 0 to ``high``. If ``open``, the law goes on but the fit stops at ``high``."""

    name: str
    high: float
    starts: tuple[float, ...]
    open: bool = False


class Law:
    """A law of the streamer size: a scale family in ``mean``, with at most one shape parameter.

    A law is a frozen dataclass whose fields are its parameters. It names itself in ``name``, describes any shape
    parameter in ``_shape``, and returns its member of mean 1 from ``_standard``. A closed form in ``_overhang`` is
    optional and makes fits faster.
    """

    name: ClassVar[str]
    _shape: ClassVar[Shape | None] = None
    _smooth: ClassVar[bool] = True  # whether the likelihood is free of kinks
    mean: float

    def __post_init__(self) -> None:
        vars(self)["mean"] = checks.positive(f"the mean of the {self.name} law", self.mean)
        if self._shape:
            name, high = self._shape.name, math.inf if self._shape.open else self._shape.high
            vars(self)[name] = checks.number(
                f"{name} of the {self.name} law", getattr(self, name), 0, high
            )

    def _standard(self, *shape: float) -> Any:
        """Return the member of mean 1 as a frozen scipy.stats distribution, or an object with the same methods."""
        raise NotImplementedError

    def _overhang(self, y: Floats, *shape: Floats) -> Floats:
        """Return ``E max(D - y, 0)`` where y >= 1 and ``E max(y - D, 0)`` below, for the member of mean 1.

        Each is the small side, so neither loses digits. ``y`` has shape (rows, points) and a shape parameter (rows, 1).
        Values at y <= 0 and at cv = 0 are not used.
        """
        members = (
            [self._standard(value) for value in shape[0][:, 0]] if shape else [self._unit] * len(y)
        )
        return np.reshape(
            [quadrature.overhang(member, row) for member, row in zip(members, y, strict=True)],
            y.shape,
        )

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters that a fit determines, by name."""
        return {name: getattr(self, name) for name in self._shapes}

    @property
    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(max(self.moment(2) - self.mean**2, 0.0))

    def cdf(self, x: Any) -> Any:
        """Return P(D <= x)."""
        return self._unit.cdf(np.divide(x, self.mean))

    def sf(self, x: Any) -> Any:
        """Return P(D > x)."""
        return self._unit.sf(np.divide(x, self.mean))

    def pdf(self, x: Any) -> Any:
        """Return the density, without any atoms."""
        return self._unit.pdf(np.divide(x, self.mean)) / self.mean

    def isf(self, q: Any) -> Any:
        """Return the size that is exceeded with probability ``q``."""
        return self.mean * self._unit.isf(q)

    def rvs(self, size: Any, *, seed: Seed = 0) -> Floats:
        """Draw sizes."""
        rng = (
            seed
            if isinstance(seed, np.random.Generator)
            else np.random.default_rng(checks.seed_value(seed))
        )
        return self._draw(size, rng)

    def moment(self, order: int) -> float:
        """Return ``E D**order``, which may be infinite."""
        value = float(self._unit.moment(checks.whole("order", order)))
        return self.mean**order * value if value >= 0 else math.inf

    def excess(self, x: Any) -> Any:
        """Return ``L(x) = E max(D - x, 0)``."""
        x = np.asarray(x, dtype=float)
        overhang = self._overhangs(
            x.reshape(1, -1) / self.mean, np.array([list(self.parameters.values())])
        )
        inside = (x > 0) & (x < np.inf)
        return (
            self.mean * np.where(inside, overhang.reshape(x.shape), 0)
            + np.maximum(self.mean - x, 0)
        )[()]

    def lst(self, s: Any) -> Any:
        """Return the Laplace-Stieltjes transform ``E exp(-s D)``, for real or complex s with a real part from 0."""
        return on_half_plane(lambda points: transform_of(self)(points)[0], s)

    @cached_property
    def _shapes(self) -> dict[str, Shape | None]:
        """The parameters in order; None marks a size."""
        return {"mean": None} | ({self._shape.name: self._shape} if self._shape else {})

    @cached_property
    def _unit(self) -> Any:
        if self.parameters.get("cv") == 0:
            return quadrature.Piecewise.atoms([1.0], [1.0])
        return self._standard(*list(self.parameters.values())[1:])

    def _draw(self, size: Any, rng: np.random.Generator) -> Floats:
        return self.mean * self._unit.rvs(size=size, random_state=rng)

    def _overhangs(self, y: Floats, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if self._shape is None:
                return self._overhang(y)
            shape = values[:, 1:]
            overhang = self._overhang(y, shape)
        return (
            overhang
            if self._shape.name != "cv" or shape.all()
            else np.where(shape > 0, overhang, 0.0)
        )

    def _rates(self, theta: Floats, n: int) -> Floats:
        """Return the lattice rates (see ``lattice_rates``) for rows of (g, parameters, s), all in cells."""
        y = lattice_points(theta, n)
        return lattice_rates(theta, self._overhangs(y, theta[:, 1:-1]))

    def _log_excess(self, x: Floats) -> Floats:
        """Return ``log L(x)``, also where L underflows."""
        excess = self.excess(x)
        with np.errstate(divide="ignore"):
            logs = np.log(excess)
        far = excess < _UNDERFLOW
        if far.any():
            logs[far] = math.log(self.mean) + quadrature.far_log_excess(
                self._unit, x[far] / self.mean
            )
        return logs

    def _means(self, values: Floats) -> Floats:
        """Return the mean size for rows of parameters."""
        return values[..., 0]

    def _starts(self, mean: float) -> list[tuple[float, ...]]:
        """Return parameters to try first, given a rough mean."""
        return [(mean, value) for value in self._shape.starts] if self._shape else [(mean,)]

    def _with(self, values: Sequence[float] | Floats) -> "Law":
        """Return the member with these parameters."""
        return replace(self, **dict(zip(self._shapes, map(float, values), strict=True)))  # type: ignore[type-var]

    def _at_density(self, g: float) -> "Law":
        """Return the law that holds at density g. Few laws depend on it."""
        return self

    def _fields(self) -> dict[str, Any]:
        """Return the arguments that rebuild the law, as JSON values."""
        return asdict(self)  # type: ignore[call-overload]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_unit"}
