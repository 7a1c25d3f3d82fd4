"""The cell length and its unit."""

from typing import Any

from trackfit.base import checks
from trackfit.base.errors import InputError

CELL = "cell"  # the unit when no h is given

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
_SPELLINGS = {name.lower(): name for name in (*_METRES, *_SECONDS, *_BASES)} | {
    spelling: name
    for name, spellings in {
        CELL: "cell cells",
        "px": "px pixel pixels",
        "um": "microns micrometre micrometres micrometer micrometers mum",
        "mm": "millimetre millimetres millimeter millimeters",
        "s": "sec second seconds",
        "min": "minute minutes",
        "h": "hour hours",
    }.items()
    for spelling in spellings.split()
}


def step(h: Any, unit: Any) -> tuple[float, str]:
    """Return the checked cell length and unit. Without ``h`` the unit is one cell; an unnamed unit is ``""``."""
    if unit is not None and not isinstance(unit, str):
        raise InputError(f"unit is {unit!r}; give text, such as 'mm'")
    if h is None:
        if unit not in (None, "", CELL):
            raise InputError(
                f"the unit {unit!r} is given without h; give the cell length h in that unit"
            )
        return 1.0, CELL
    return checks.positive("the cell length h", h), unit or ""


def canonical(name: str) -> str:
    """Return the usual spelling of a unit as it was typed: ``MM`` is ``mm``. An unknown unit stays as it is."""
    return _SPELLINGS.get(name.lower(), name)


def is_known(name: str) -> bool:
    """Tell whether a word is a unit that trackfit knows, in any spelling."""
    return name.lower() in _SPELLINGS


def _family(source: str, target: str) -> dict[str, float] | None:
    return next(
        (sizes for sizes in (_METRES, _SECONDS, _BASES) if source in sizes and target in sizes),
        None,
    )


def convertible(source: str, target: str) -> bool:
    """Tell whether ``factor`` can convert between two units."""
    return source == target or _family(source, target) is not None


def factor(source: str, target: str) -> float:
    """Return the number of ``target`` units in one ``source`` unit."""
    if source == target:
        return 1.0
    if sizes := _family(source, target):
        return sizes[source] / sizes[target]
    raise InputError(
        f"cannot convert the unit {source or 'unnamed'!r} to {target or 'unnamed'!r}; give every h in one unit"
    )


def per(unit: str) -> str:
    """Return the unit of a density."""
    return f"1/{unit}" if unit else ""
