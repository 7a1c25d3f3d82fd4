"""Units: their spellings, conversion within one dimension, and numbers that are typed with one."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from trackfit.base import checks
from trackfit.base.errors import InputError

CELL = "cell"  # the unit when no h is given

# The dimension of a quantity, as a power of length.
DENSITY = -1
NUMBER = 0
LENGTH = 1

# As in 0,4 or 12,5. In 1,500 the comma could group thousands.
_DECIMAL_COMMA = re.compile(r"^(\s*[-+]?(?:0|[0-9]+(?!,[0-9]{3}(?![0-9])))),(?=[0-9])")
_WITH_UNIT = re.compile(
    r"""
    \s* (?P<number> [-+]? (?: [0-9]+ \.? [0-9]* | \. [0-9]+ ) (?: [eE] [-+]? [0-9]+ )? )
    (?P<per> \s* / | \s+ 1/ | \s* per \s )?
    \s* (?P<unit> [^\W\d_]+ )
    (?P<inverse> \^-1 | ⁻¹ )? \s*
    """,
    re.VERBOSE,
)
_EXAMPLES = {LENGTH: "a length such as 0.4mm or 400um", DENSITY: "a density such as 2.5/mm"}

# The size of each unit. Micro is typed both as the micro sign and as the Greek letter.
_METRES = {
    "nm": 1e-9,
    "um": 1e-6,
    "µm": 1e-6,
    "μm": 1e-6,
    "micron": 1e-6,
    "mm": 1e-3,
    "cm": 1e-2,
    "m": 1.0,
    "km": 1e3,
}
_SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "µs": 1e-6,
    "μs": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
}
_BASES = {"b": 1.0, "bp": 1.0, "kb": 1e3, "Mb": 1e6}
_DIMENSIONS = (_METRES, _SECONDS, _BASES)

_OTHER_NAMES = {
    CELL: ("cell", "cells"),
    "px": ("px", "pixel", "pixels"),
    "um": ("microns", "micrometre", "micrometres", "micrometer", "micrometers", "mum"),
    "mm": ("millimetre", "millimetres", "millimeter", "millimeters"),
    "s": ("sec", "second", "seconds"),
    "min": ("minute", "minutes"),
    "h": ("hour", "hours"),
}
# From every spelling, in lower case, to the usual one.
_SPELLINGS = {unit.lower(): unit for sizes in _DIMENSIONS for unit in sizes}
_SPELLINGS |= {name: unit for unit, names in _OTHER_NAMES.items() for name in names}

# Lengths and times that are not converted, but are carried along as labels.
_UNCONVERTED = {
    *("pm", "fm", "dm", "å", "angstrom", "in", "inch", "inches", "mil", "mils", "thou", "ft"),
    *("feet", "foot", "yd", "mi", "mile", "miles", "pt", "au", "pc", "metres", "meters"),
    *("ps", "fs", "hr", "d", "day", "days", "week", "weeks", "yr", "year", "years"),
    *("nt", "kbp", "mbp", "gb", "div", "divisions", "frames", "voxels"),
}
# The units of what else a logbook calls H or h: a magnetic field, above all.
_NOT_LENGTHS = {
    *("t", "mt", "tesla", "g", "kg", "gauss", "kgauss", "kilogauss", "gs", "kgs"),
    *("oe", "koe", "oersted", "a", "ka", "v", "kv", "ev", "kev", "mev", "gev", "hz"),
}


def step(h: object, unit: object) -> tuple[float, str]:
    """Return the checked cell length and its unit.

    Without ``h`` the unit is one cell. An unnamed unit is ``""``.

    >>> step("100um", None), step("100um", "mm")
    ((100.0, 'um'), (0.1, 'mm'))
    """
    if unit is not None and not isinstance(unit, str):
        raise InputError(f"unit is {unit!r}; give text, such as 'mm'")
    h = as_typed(h)
    if isinstance(h, str):
        typed = with_unit(h)
        unit = unit or (typed.unit if typed else "")
        h = Ruler(unit).number("the cell length h", h, LENGTH)
    if h is not None:
        return checks.positive("the cell length h", h), unit or ""
    if unit not in (None, "", CELL):
        raise InputError(
            f"the unit {unit!r} is given without h; give the cell length h in that unit"
        )
    return 1.0, CELL


def canonical(name: str) -> str:
    """Return the usual spelling of a unit. An unknown unit stays as it is.

    >>> canonical("MM"), canonical("AU")
    ('mm', 'AU')
    """
    return _SPELLINGS.get(name.lower(), name)


def is_known(name: str) -> bool:
    """Tell whether a word is a unit that trackfit knows, in any spelling."""
    return name.lower() in _SPELLINGS


def is_length_or_time(name: str) -> bool:
    """Tell whether a word is a unit that a step can have, even one that is not converted."""
    return is_known(name) or name.lower() in _UNCONVERTED


def is_other_quantity(name: str) -> bool:
    """Tell whether a word is the unit of something that cannot be a step, such as a field."""
    return name.lower() in _NOT_LENGTHS


def _shared_dimension(source: str, target: str) -> dict[str, float] | None:
    """Return the table of sizes that contains both units, if there is one."""
    for sizes in _DIMENSIONS:
        if source in sizes and target in sizes:
            return sizes
    return None


def convertible(source: str, target: str) -> bool:
    """Tell whether `factor` can convert between two units."""
    return source == target or _shared_dimension(source, target) is not None


def factor(source: str, target: str) -> float:
    """Return the number of ``target`` units in one ``source`` unit.

    >>> factor("min", "s")
    60.0
    """
    if source == target:
        return 1.0
    sizes = _shared_dimension(source, target)
    if sizes is None:
        raise InputError(
            f"cannot convert the unit {source or 'unnamed'!r} to {target or 'unnamed'!r}; "
            "give every h in one unit"
        )
    return sizes[source] / sizes[target]


def per(unit: str) -> str:
    """Return the unit of a density."""
    return f"1/{unit}" if unit else ""


class Typed(NamedTuple):
    """A length or a density that was typed with its unit of length."""

    number: float
    unit: str
    dimension: int

    def text(self) -> str:
        """Write it as it may be typed."""
        return f"{self.number!r}{'/' if self.dimension == DENSITY else ' '}{self.unit}"


def as_typed(value: Any) -> Any:
    """Write one quantity, such as astropy's, as it may be typed. Anything else stays as it is."""
    number, unit = checks.split_unit(value)
    return f"{float(number)!r} {unit}" if unit and not np.ndim(number) else value


def with_decimal_point(text: str) -> str:
    """Replace the decimal comma of a typed number.

    >>> with_decimal_point("0,125mm"), with_decimal_point("1,500")
    ('0.125mm', '1,500')
    """
    return _DECIMAL_COMMA.sub(r"\1.", text)


def with_unit(value: object) -> Typed | None:
    """Parse text such as "400um" or "2.5/mm". Return None for anything else.

    >>> with_unit("2.5 per MM")
    Typed(number=2.5, unit='mm', dimension=-1)
    """
    match = _WITH_UNIT.fullmatch(with_decimal_point(value)) if isinstance(value, str) else None
    if not match or (match["per"] and match["inverse"]):
        return None
    dimension = DENSITY if match["per"] or match["inverse"] else LENGTH
    return Typed(float(match["number"]), canonical(match["unit"]), dimension)


class Ruler(NamedTuple):
    """The unit of some data, and the length of their cells in it if they all have the same."""

    unit: str
    cell: float | None = None

    def number(self, place: str, value: Any, dimension: int) -> Any:
        """Return a value that has a unit, as text or as a quantity, as a number in this one.

        Anything else is returned as it is, for the caller to check.

        >>> Ruler("mm", 0.1).number("mean", "4 cells", LENGTH)
        0.4
        """
        value = as_typed(value)
        if not isinstance(value, str):
            numbers, unit = checks.split_unit(value)
            if not unit:
                return value
            size = self.number(f"the unit of {place}", f"1 {unit}", dimension)
            return np.multiply(numbers, checks.number(f"the unit of {place}", size))
        typed = with_unit(value)
        opening = f"{place} is {value!r}"
        if typed is None:
            if dimension != NUMBER:
                raise InputError(f"{opening}; give a number, or {_EXAMPLES[dimension]}")
            return value
        if dimension == NUMBER:
            raise InputError(f"{opening}, but it is a pure number; leave the unit out")
        if typed.dimension != dimension:
            raise InputError(f"{opening}; give {_EXAMPLES[dimension]}")
        converted = typed.number * self._size_of(typed.unit, opening) ** dimension
        return float(f"{converted:.15g}")  # 15 digits drop the factor's rounding error

    def numbers(self, place: str, values: Iterable[Any], dimension: int) -> list[Any]:
        """Convert values that belong together, such as a measurement and its error.

        If only some have a unit, the others may have been meant in it too, so they are refused.
        """
        given = list(map(as_typed, values))
        has_unit = [with_unit(value) is not None for value in given if value != 0]
        if any(has_unit) and not all(has_unit):
            raise InputError(f"{place} is {tuple(given)!r}; give every number its unit, or none")
        return [self.number(place, value, dimension) for value in given]

    def _size_of(self, unit: str, opening: str) -> float:
        own = canonical(self.unit)
        if convertible(unit, own):
            return factor(unit, own)
        if unit == CELL and self.cell is not None:
            return self.cell
        if own in ("", CELL):
            raise InputError(
                f"{opening}, but the cell length has no unit to convert it to; "
                "give that one, as in read(path, h='0.1mm') or --h 0.1mm"
            )
        raise InputError(f"{opening}, which cannot be converted to {own!r}; give it in that unit")
