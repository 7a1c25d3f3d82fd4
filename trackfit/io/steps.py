"""The cell length h, which is the scanner's step, and how it is written: ``0.1 mm``."""

import json
import math
import re
from typing import NamedTuple

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.text import printable
from trackfit.data import units
from trackfit.io import numbers
from trackfit.io.options import ambiguous

UNIT_WORD = r"[^\W\d_]+"  # letters of any alphabet

# A number, perhaps with a unit.
QUANTITY = re.compile(
    rf"""
    (?P<number>
        [-+]? [0-9]* [.,]? [0-9]+ (?:[.,][0-9]{{3}})* (?:[eE][-+]?[0-9]+)?
        | [0-9]+ \.
    )
    (?:
        # A unit in JSON quotes, as an unusual one is written.
        [ ] (?P<quoted> " (?:[^"\\]|\\.)* " ) $
        # A unit beside the number, or in the next cell of a spreadsheet.
        | (?: \s* | [,;] (?={UNIT_WORD}[,;\s]*$) ) \[? (?P<unit>{UNIT_WORD}) \b \]?
          (?! \s*[=^*] | \s*[0-9] )  # not the next setting, and not part of a formula
          (?! /(?:s|min|h)\b )  # not a speed
        # No unit: the line ends, or a remark or the next setting follows.
        | (?= \s* (?: $ | [;(\#"] | ,(?![0-9]) | [^\W\d]\w*\s*= ) )
    )
    """,
    re.VERBOSE,
)
_SAME_STEP = 1e-9  # relative: above the rounding of a conversion, and below any real difference


class Step(NamedTuple):
    """A cell length, and its unit if it has one.

    Examples
    --------
    >>> print(Step(100, "um").to("mm"))
    0.1 mm
    """

    h: float
    unit: str

    def __str__(self) -> str:
        return f"{self.h:.12g} {printable(self.unit)}".rstrip()

    def to(self, unit: str) -> "Step":
        """Convert where that is possible. A bare number is taken to be in ``unit`` already."""
        if not self.unit:
            return Step(self.h, unit)
        if self.unit == unit or not units.convertible(self.unit, unit):
            return self
        converted = self.h * units.factor(self.unit, unit)
        return Step(float(f"{converted:.15g}"), unit)  # 15 digits drop the factor's rounding error

    def agrees(self, other: "Step") -> bool:
        """Tell whether two steps are the same length."""
        mine = self.to(other.unit)
        return other.unit in ("", mine.unit) and math.isclose(mine.h, other.h, rel_tol=_SAME_STEP)


def step_from_argument(h: float | str, decimal: str | None) -> Step:
    """Return the step that the caller gave, as a number or as text such as ``"0.1mm"``."""
    if not isinstance(h, str):
        return Step(checks.positive("the cell length h", h), "")
    quantity = QUANTITY.fullmatch(h.strip())
    if not quantity:
        raise InputError(
            f"h (--h) is {numbers.shown(h)}; give a number, with or without a unit, such as 0.1mm"
        )
    return step_from_text(quantity, "h (--h)", decimal)


def step_from_text(
    quantity: re.Match[str], place: str, decimal: str | None, default_unit: str = ""
) -> Step:
    """Return the step in a match of ``QUANTITY``."""
    number = quantity["number"]
    if decimal is None and "," not in number:
        decimal = "."
    try:
        value = numbers.parse(number, decimal)
        if quantity["quoted"]:
            unit = json.loads(quantity["quoted"])
        else:
            unit = units.canonical(quantity["unit"] or default_unit)
    except numbers.AmbiguousError:
        raise ambiguous(place, number) from None
    except ValueError:
        value = None
    if value is None or not 0 < value < math.inf:
        raise InputError(
            f"{place}: the cell length is {numbers.shown(quantity[0])}; give a number above 0"
        )
    return Step(value, unit)
