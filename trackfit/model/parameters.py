"""How a part of the model describes its parameters, and how their values are passed.

Values go by name, in cells, and many rows at a time: the rows of a finite difference, or the
walkers of a sampler. So ``values["g"]`` is an array with one density for each row.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from trackfit.base.types import Floats, Values

# Where the search for a density and for a size stops, in cells. No scan can measure values beyond
# these, and an interval that reaches one of them is reported as open.
DENSITY_RANGE = (1e-12, 40.0)
SIZE_RANGE = (1e-4, 1e7)


class Scale(NamedTuple):
    """The coordinate in which a parameter is searched. Each function takes numbers or arrays."""

    coordinate: Callable[[Any], Any]  # of a value in cells
    value: Callable[[Any], Any]  # of a coordinate
    slope: Callable[[Any], Any]  # of the value by the coordinate, at a coordinate


LOG = Scale(np.log, np.exp, np.exp)  # for a positive parameter, so that its unit does not matter
LOG1P = Scale(np.log1p, np.expm1, np.exp)  # for one that may be 0


class Parameter(NamedTuple):
    """A parameter of the model.

    Attributes
    ----------
    name
    dimension
        DENSITY, NUMBER or LENGTH.
    low, high
        The range that is searched, in cells. A ``low`` of 0 is a true bound, which the value may
        take. Any other only ends the search.
    scale
    bounded_above
        Whether ``high`` is a true bound.
    flat_at_zero
        Whether the likelihood has no slope at 0 whatever the data, as with a cv.
    regular_at_zero
        Whether the likelihood is as smooth and simple next to 0 as anywhere, so that a maximum on
        that bound calls for no wider search.
    label
        What a report calls it, if it is one of a kind's own.
    """

    name: str
    dimension: int
    low: float
    high: float
    scale: Scale = LOG
    bounded_above: bool = False
    flat_at_zero: bool = False
    regular_at_zero: bool = False
    label: str = ""

    @property
    def may_be_zero(self) -> bool:
        return self.low == 0


class Derived(NamedTuple):
    """A function of the parameters that is reported beside them.

    It is profiled as ``log(value + shift)``, so ``shift`` must keep that sum positive. ``floor`` is
    the least value that it can have. Both are in cells. ``names`` are the parameters that it
    depends on, and ``label`` is what it is called in words.
    """

    function: Callable[[Values], Floats]
    dimension: int
    names: tuple[str, ...]
    label: str
    shift: float = 0.0
    floor: float = 0.0


def as_rows(rows: Sequence[Mapping[str, float]]) -> dict[str, Floats]:
    """Turn a list of single sets of values into an array for each name."""
    return {name: np.array([row[name] for row in rows], float) for name in rows[0]}


def one_row(values: Values, row: int = 0) -> dict[str, float]:
    """Return the values of one row as plain numbers."""
    return {name: float(column[row]) for name, column in values.items()}


def take_rows(values: Values, rows: Any) -> dict[str, Floats]:
    """Return the rows that a slice or an array of positions picks."""
    return {name: column[rows] for name, column in values.items()}


class Family(Protocol):
    """All that the layout of a fit and its surface ask of a model, whatever the detector."""

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """The parameters by name. One of them is the density g."""

    @property
    def is_smooth(self) -> bool:
        """Whether the likelihood is free of kinks."""

    @property
    def is_costly(self) -> bool:
        """Whether the likelihood of one set of values takes milliseconds."""
