"""The parameters of a fit: their names, and the coordinates in which they are searched.

A density or a size has the coordinate ``log(value in cells)``, so that units do not matter. A parameter that may be 0
has ``log(1 + value)``. Only free parameters have coordinates.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.data import units
from trackfit.laws.law import Law, Shape

_OFFSET = Shape("s", 0.5, (0.25,))
# Where the search stops, in cells. An interval that reaches one of these is reported as open.
_DENSITY_WALLS, _SIZE_WALLS = (1e-12, 40.0), (1e-4, 1e7)


class Parameter(NamedTuple):
    """One parameter. ``role`` is its name without the sample, and ``scale`` its value when that in cells is 1."""

    name: str
    role: str
    shape: Shape | None
    scale: float
    unit: str

    @property
    def limits(self) -> tuple[float, float]:
        """The range of the parameter itself."""
        return 0.0, self.shape.high if self.shape and not self.shape.open else math.inf

    @property
    def walls(self) -> tuple[float, float]:
        """The range of its coordinate."""
        if self.shape:
            return 0.0, math.log1p(self.shape.high)
        low, high = _DENSITY_WALLS if self.role == "g" else _SIZE_WALLS
        return math.log(low), math.log(high)

    def value(self, x: float) -> float:
        if self.shape:
            return self.shape.high if x >= self.walls[1] else math.expm1(x)
        return math.exp(x) * self.scale

    def coordinate(self, value: float) -> float:
        return math.log1p(value) if self.shape else math.log(value / self.scale)

    def checked(self, value: Any, option: str) -> float:
        place = f"{self.name} in {option}"
        return (
            checks.number(place, value, 0, self.shape.high)
            if self.shape
            else checks.positive(place, value)
        )


class Wiring(NamedTuple):
    """How a sample's theta follows from the coordinates x: ``theta[slots] = factor * exp(x[index]) - shift``."""

    base: Floats
    links: Any  # rows: slots, index
    scales: Floats  # rows: factor, shift


class Layout:
    """The parameters of one or more samples. ``steps`` maps each sample's name (None for a lone one) to its h."""

    def __init__(
        self,
        law: Law,
        steps: Mapping[Any, float],
        unit: str,
        shared: Any,
        separate: Any,
        fixed: Any,
    ) -> None:
        shapes = {"g": None, **law._shapes, "s": _OFFSET}
        self.shared, self.separate = (
            _roles("shared", shared, shapes),
            _roles("separate", separate, shapes),
        )
        for role in set(self.shared) & set(self.separate):
            raise InputError(f"{role} is listed as both shared and separate; keep one")
        split = set() if None in steps else {"g", *self.separate} - set(self.shared)
        self.parameters: dict[str, Parameter] = {}
        self.members: list[list[Parameter]] = [[] for _ in steps]
        for role, shape in shapes.items():
            for members, (sample, h) in zip(self.members, steps.items(), strict=True):
                name, h = (f"{role}[{sample}]", h) if role in split else (role, min(steps.values()))
                scale, label = (
                    (1.0, "") if shape else (1 / h, units.per(unit)) if role == "g" else (h, unit)
                )
                members.append(
                    self.parameters.setdefault(name, Parameter(name, role, shape, scale, label))
                )
        self.fixed = {
            p.name: p.checked(value, "fixed") for p, value in self.resolve("fixed", fixed)
        }
        self.free = [p for p in self.parameters.values() if p.name not in self.fixed]
        self.index = {p.name: i for i, p in enumerate(self.free)}
        self.low, self.high = np.array([p.walls for p in self.free]).reshape(-1, 2).T.copy()
        self.wirings = [
            self._wire(members, h) for members, h in zip(self.members, steps.values(), strict=True)
        ]

    def _wire(self, members: list[Parameter], h: float) -> Wiring:
        cell = [1.0 if p.shape else h if p.role == "g" else 1 / h for p in members]
        base = [
            self.fixed.get(p.name, 0.0) * factor for p, factor in zip(members, cell, strict=True)
        ]
        free = [(slot, p) for slot, p in enumerate(members) if p.name in self.index]
        links = [[slot for slot, _ in free], [self.index[p.name] for _, p in free]]
        scales = [
            [p.scale * cell[slot] for slot, p in free],
            [float(bool(p.shape)) for _, p in free],
        ]
        return Wiring(np.array(base), np.array(links, np.int64), np.array(scales))

    def resolve(self, option: str, given: Any) -> list[tuple[Parameter, Any]]:
        """Pair the entries of an option with parameters. A name without a sample stands for it in every sample."""
        if given is None:
            return []
        if not hasattr(given, "items"):
            raise InputError(f"{option} is {given!r}; give a dict from parameter names to values")
        found = {}
        for name, value in sorted(given.items(), key=lambda item: item[0] in self.parameters):
            matches = [p for p in self.parameters.values() if name in (p.name, p.role)]
            if not matches:
                raise InputError(
                    f"{option} names {name!r}, but the parameters are {', '.join(self.parameters)}"
                )
            found.update({p.name: (p, value) for p in matches})
        return list(found.values())

    def position(self, name: str) -> int:
        """Return the place of a free parameter among the coordinates."""
        if name not in self.index:
            cause = "is fixed" if name in self.fixed else "is not a parameter"
            raise InputError(
                f"{name!r} {cause}; the free parameters are {', '.join(self.index) or 'none'}"
            )
        return self.index[name]

    def values(self, x: Floats) -> dict[str, float]:
        """Return every parameter's value at the coordinates x."""
        free = {
            p.name: p.value(coordinate) for p, coordinate in zip(self.free, x.tolist(), strict=True)
        }
        return {name: free[name] if name in free else self.fixed[name] for name in self.parameters}

    def coordinates(self, values: Mapping[str, float]) -> Floats:
        """Return the coordinates of the free parameters' values."""
        return np.array([p.coordinate(values[p.name]) for p in self.free])

    def free_values(self, x: Floats) -> Floats:
        """Return the free parameters' values for rows of coordinates."""
        shift = np.array([bool(p.shape) for p in self.free])
        return np.where(shift, np.expm1(x), self.slopes(x))

    def slopes(self, x: Floats) -> Floats:
        """Return the derivative of each free parameter by its coordinate."""
        return np.exp(x) * [p.scale for p in self.free]

    def from_thetas(self, thetas: Iterable[Floats]) -> Floats:
        """Return rows of coordinates from rows of theta for each sample, averaging where samples share one."""
        total: Any = 0.0
        uses = np.zeros(len(self.free))
        for theta, (_, (slots, index), (factor, shift)) in zip(thetas, self.wirings, strict=True):
            x = np.zeros((len(theta), len(uses)))
            x[:, index] = np.log((theta[:, slots] + shift) / factor)
            total, uses[index] = total + x, uses[index] + 1
        return np.minimum(np.maximum(total / uses, self.low), self.high)


def _roles(option: str, names: Any, known: Mapping[str, Any]) -> list[str]:
    names = [names] if isinstance(names, str) else list(names or ())
    for name in names:
        if name not in known:
            raise InputError(f"{option} names {name!r}, but the parameters are {', '.join(known)}")
    return names
