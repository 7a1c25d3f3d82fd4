"""The parameters of a fit: which samples share each, which are fixed, and their coordinates.

A value takes three forms. The user sees it in the data's unit. The model takes it in the cells of
one sample. The optimizer moves its coordinate, such as the log of the value in cells, so that units
do not matter. Only free parameters have coordinates, and an array of them is called x.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Values
from trackfit.data import units
from trackfit.data.units import DENSITY, LENGTH
from trackfit.model.parameters import LOG1P, Family, Parameter
from trackfit.optimize.profile import SearchBounds

SampleName = str | None  # a lone sample has no name


def kind_of(name: object) -> str:
    """Return a name without its sample.

    >>> kind_of("cv[pion]"), kind_of("s")
    ('cv', 's')
    """
    return str(name).partition("[")[0]


def unit_of(dimension: int, length_unit: str) -> str:
    """Return the unit of a quantity of this dimension."""
    return {LENGTH: length_unit, DENSITY: units.per(length_unit)}.get(dimension, "")


class FitParameter(NamedTuple):
    """A parameter of the model as it stands in a fit, such as ``g[pion]``.

    ``factor`` turns its value in cells into that in the data's ``unit``. Where samples share it,
    these are the cells of the finest scan.
    """

    name: str
    kind: Parameter
    factor: float
    unit: str
    ruler: units.Ruler

    @property
    def limits(self) -> tuple[float, float]:
        """The range of the value."""
        return 0.0, self.kind.high * self.factor if self.kind.bounded_above else math.inf

    @property
    def box(self) -> tuple[float, float]:
        """The range of the coordinate."""
        return _box(self.kind)

    def value(self, x: float) -> float:
        """Return the value at a coordinate. At an upper bound it is that bound exactly."""
        in_cells = float(self.kind.scale.value(x))
        if self.kind.may_be_zero and in_cells > self.kind.high * (1 - 1e-15):
            in_cells = self.kind.high
        return in_cells * self.factor

    def values(self, x: Floats) -> Floats:
        """Return the values at an array of coordinates."""
        return self.kind.scale.value(x) * self.factor

    def slope(self, x: float) -> float:
        """Return the derivative of the value by the coordinate."""
        return float(self.kind.scale.slope(x)) * self.factor

    def coordinate(self, value: Any) -> Any:
        """Return the coordinate of a value, or of an array of them."""
        return self.kind.scale.coordinate(value / self.factor)

    def checked(self, value: Any, option: str) -> float:
        """Return a value that the user gave in ``option``, if it lies in the range."""
        subject = f"{self.name} in {option}"
        value = self.ruler.number(subject, value, self.kind.dimension)
        if self.kind.may_be_zero:
            return checks.number(subject, value, 0, self.kind.high * self.factor)
        return checks.positive(subject, value)


@cache
def _box(kind: Parameter) -> tuple[float, float]:
    return float(kind.scale.coordinate(kind.low)), float(kind.scale.coordinate(kind.high))


class SampleLayout:
    """How the values of one sample's model follow from the coordinates.

    Attributes
    ----------
    name, h
        The sample's name and its cell length.
    members
        The fit's parameter that stands for each of the model's, by the model's name.
    positions
        The indices in x of those that are free.
    """

    def __init__(
        self, name: SampleName, h: float, members: dict[str, FitParameter], layout: "Layout"
    ) -> None:
        self.name = name
        self.h = h
        self.members = members
        self.fixed: dict[str, Floats] = {}
        self._free = []
        for kind, member in members.items():
            cell = h**member.kind.dimension
            if member.name in layout.fixed:
                self.fixed[kind] = np.array([layout.fixed[member.name] / cell])
            else:
                position = layout.index[member.name]
                self._free.append((kind, position, member.kind.scale, member.factor / cell))
        self.positions = np.array([position for _, position, _, _ in self._free], np.int64)

    @property
    def density_name(self) -> str:
        """The name under which the fit lists this sample's g."""
        return self.members["g"].name

    def values(self, x: Floats) -> dict[str, Floats]:
        """Return the model's values, in this sample's cells, for rows of coordinates."""
        values = {}
        for name, value in self.fixed.items():
            values[name] = value.repeat(len(x))
        for name, position, scale, factor in self._free:
            value = scale.value(x[:, position])
            values[name] = value if factor == 1 else value * factor
        return values

    def coordinates(self, values: Values) -> dict[int, Floats]:
        """Return the coordinates that give these values, by their index in x."""
        return {
            position: scale.coordinate(values[name] if factor == 1 else values[name] / factor)
            for name, position, scale, factor in self._free
        }


class Layout:
    """The parameters of one or more samples, whose cell lengths are ``steps``.

    Each sample has its own g and shares the rest, but for the names in ``shared`` and ``separate``.
    A constraint is Gaussian in the value, so the ``constrained`` get no scale that distorts it.

    Attributes
    ----------
    parameters
        Every `FitParameter` by name.
    fixed
        The values of the fixed ones.
    free, index
        The others in the order of x, and their indices in it by name.
    low, high
        The box of x.
    is_offset
        Which coordinates are a scanner offset s.
    samples
        A `SampleLayout` for each sample.
    """

    def __init__(
        self,
        model: Family,
        steps: Mapping[SampleName, float],
        unit: str,
        *,
        shared: Any = (),
        separate: Any = (),
        fixed: Any = None,
        constrained: Collection[str] = (),
    ) -> None:
        self.shared = _known_names("shared", shared, model)
        self.separate = _known_names("separate", separate, model)
        if both := [name for name in self.shared if name in self.separate]:
            raise InputError(f"{both[0]} is listed as both shared and separate; keep one")
        is_lone_sample = None in steps
        per_sample = set() if is_lone_sample else {"g", *self.separate} - set(self.shared)
        finest = min(steps.values())
        has_one_cell = math.isclose(finest, max(steps.values()))
        self.parameters: dict[str, FitParameter] = {}
        members: dict[SampleName, dict[str, FitParameter]] = {sample: {} for sample in steps}
        for kind in model.parameters.values():
            if kind.may_be_zero and kind.name in constrained:
                kind = kind._replace(scale=LOG1P)
            label = unit_of(kind.dimension, unit)
            for sample, h in steps.items():
                if kind.name in per_sample:
                    name = f"{kind.name}[{sample}]"
                    cell = h
                    ruler = units.Ruler(unit, h)
                else:
                    name = kind.name
                    cell = finest
                    ruler = units.Ruler(unit, finest if has_one_cell else None)
                member = FitParameter(name, kind, cell**kind.dimension, label, ruler)
                self.parameters[member.name] = members[sample][kind.name] = member
        self.fixed = {p.name: p.checked(v, "fixed") for p, v in self.resolve("fixed", fixed)}
        self.free = [p for p in self.parameters.values() if p.name not in self.fixed]
        self.index = {p.name: i for i, p in enumerate(self.free)}
        boxes = [p.box for p in self.free]
        self.low = np.array([low for low, _ in boxes])
        self.high = np.array([high for _, high in boxes])
        self.is_offset = np.array([p.kind.name == "s" for p in self.free], bool)
        self.samples = [SampleLayout(name, h, members[name], self) for name, h in steps.items()]

    def resolve(self, option: str, given: Any) -> list[tuple[FitParameter, Any]]:
        """Pair the entries of an option with parameters.

        A name without a sample stands for that parameter of every sample, unless the sample has an
        entry of its own.
        """
        if given is None:
            return []
        if not hasattr(given, "items"):
            raise InputError(f"{option} is {given!r}; give a dict from parameter names to values")
        found = {}
        general_first = sorted(given.items(), key=lambda item: item[0] in self.parameters)
        for name, value in general_first:  # so that g[pion] overrides g
            matches = [p for p in self.parameters.values() if name in (p.name, p.kind.name)]
            if not matches:
                raise InputError(
                    f"{option} names {name!r}, but the parameters are {', '.join(self.parameters)}"
                )
            found.update({p.name: (p, value) for p in matches})
        return list(found.values())

    def names_of(self, *kinds: str) -> list[str]:
        """Return the names that these parameters of the model have in the samples."""
        return [name for name, p in self.parameters.items() if p.kind.name in kinds]

    def position(self, name: str) -> int:
        """Return the index in x of a parameter that the user has named."""
        if name not in self.index:
            cause = "is fixed" if name in self.fixed else "is not a parameter"
            raise InputError(
                f"{name!r} {cause}; the free parameters are {', '.join(self.index) or 'none'}"
            )
        return self.index[name]

    def bounds(self) -> SearchBounds:
        """Return the sides of the box that are no true bounds of their parameters."""
        low = np.where([p.kind.may_be_zero for p in self.free], np.nan, self.low)
        high = np.where([p.kind.bounded_above for p in self.free], np.nan, self.high)
        return SearchBounds(low, high)

    def values(self, x: Floats) -> dict[str, float]:
        """Return every parameter's value at the coordinates x."""
        free = {
            p.name: p.value(coordinate) for p, coordinate in zip(self.free, x.tolist(), strict=True)
        }
        known = free | self.fixed
        return {name: known[name] for name in self.parameters}

    def coordinates(self, values: Mapping[str, float]) -> Floats:
        """Return the coordinates of the free parameters' values."""
        return np.array([p.coordinate(values[p.name]) for p in self.free])

    def free_values(self, x: Floats) -> Floats:
        """Return the free parameters' values for rows of coordinates."""
        values = np.empty(x.shape)
        for i, p in enumerate(self.free):
            values[..., i] = p.values(x[..., i])
        return values

    def slopes(self, x: Floats) -> Floats:
        """Return the derivative of each free parameter by its coordinate."""
        return np.array(
            [p.slope(coordinate) for p, coordinate in zip(self.free, x.tolist(), strict=True)]
        )

    def from_samples(self, values: Iterable[Values]) -> Floats:
        """Return rows of coordinates in the box, given rows of each sample's values in its cells.

        A shared parameter gets the mean of the samples' coordinates.
        """
        listed = list(values)
        by_position: list[list[Floats]] = [[] for _ in self.free]
        for sample, own in zip(self.samples, listed, strict=True):
            for position, column in sample.coordinates(own).items():
                by_position[position].append(column)
        x = np.empty((len(listed[0]["g"]), len(self.free)))
        for position, columns in enumerate(by_position):
            x[:, position] = columns[0] if len(columns) == 1 else np.mean(columns, axis=0)
        return np.minimum(np.maximum(x, self.low), self.high)


def _known_names(option: str, names: Any, model: Family) -> list[str]:
    listed = [names] if isinstance(names, str) else list(names or ())
    for name in listed:
        if name not in model.parameters:
            raise InputError(
                f"{option} names {name!r}, but the parameters are {', '.join(model.parameters)}"
            )
    return listed
