"""The dip of a track: the angle, in degrees, between it and the plane in which it is seen.

A track that dips is foreshortened. Its true length is the one seen times ``1 / cos(dip)``, the
*secant*, and its density looks higher by the same factor.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.text import counted
from trackfit.base.types import Floats
from trackfit.base.warnings import Code, CodedWarning
from trackfit.data import units

Dips = ArrayLike | Mapping[Any, float]

RIGHT_ANGLE = 90
VALID_DIPS = f"give degrees between -{RIGHT_ANGLE} and {RIGHT_ANGLE}"

_IN_DEGREES = ("deg", "degree", "degrees")


def degrees_in(text: str) -> float | None:
    """Return the angle in typed text, or None if it is not one. An angle never has thousands.

    >>> degrees_in("45"), degrees_in("45deg"), degrees_in("12,125°"), degrees_in("1 rad")
    (45.0, 45.0, 12.125, None)
    """
    text = text.replace(",", ".").replace("°", "deg")
    typed = units.with_unit(text) or units.with_unit(f"{text}deg")
    if typed and typed.dimension == units.LENGTH and typed.unit.lower() in _IN_DEGREES:
        return typed.number
    return None


def secants_of(dip: Floats) -> Floats:
    """Return the true lengths over those that are seen."""
    return 1 / np.cos(np.radians(dip))


def dip_phrase(dip: Floats | None) -> str:
    """Return the end of a description of tracks, such as ", dip 0° to 65°"."""
    if dip is None:
        return ""
    return ", dip " + " to ".join(dict.fromkeys(f"{end:.3g}°" for end in (dip.min(), dip.max())))


def radians_notes(dip: Floats | None) -> list[str]:
    """Say if the dips are all so small that they may be in radians."""
    if dip is None or not 0 < np.abs(dip).max() < np.pi / 2:
        return []
    return ["No dip is above 1.6°: if they are in radians, give them in degrees."]


def taken_as_flat(data: object, others: Iterable[object]) -> list[CodedWarning]:
    """Warn of data without a dip that are compared with ``others`` that have one."""
    dips = [getattr(other, "dip", None) for other in others]
    if getattr(data, "dip", None) is not None or not any(map(np.any, dips)):
        return []
    text = (
        "These tracks have no dip and are taken as flat, unlike those that they are compared with. "
        "If they dip too, their g is too high; then give their dips."
    )
    return [CodedWarning(Code.NO_DIP_GIVEN, text)]


def checked_dip(dip: Dips | None, count: int, name_of: Callable[[int], str]) -> Floats | None:
    """Return an angle for each of ``count`` tracks. A Series or a dict goes by their names."""
    if dip is None:
        return None
    if hasattr(dip, "keys"):
        dip = _by_name(dip, [name_of(track) for track in range(count)])
    if isinstance(dip, str) and (angle := degrees_in(dip)) is not None:
        dip = angle
    numbers, unit = checks.split_unit(dip)
    if unit not in ("", *_IN_DEGREES):
        raise InputError(f"dip has the unit {unit!r}; {VALID_DIPS}")
    try:
        degrees: Floats | None = np.ma.filled(np.ma.array(numbers, float), np.nan)
    except (TypeError, ValueError):
        degrees = None
    if degrees is None or degrees.shape not in ((), (count,)):
        raise InputError(
            f"dip does not suit {counted(count, 'track')}; "
            "give one angle in degrees, or one a track"
        )
    degrees = np.full(count, degrees)
    if not (is_valid := np.abs(degrees) < RIGHT_ANGLE).all():
        track = int(is_valid.argmin())
        raise InputError(f"the dip of track {name_of(track)} is {degrees[track]:g}; {VALID_DIPS}")
    degrees.flags.writeable = False
    return degrees


def _by_name(dips: Any, names: list[str]) -> list[float]:
    """Return the dips of a Series or a dict in the order of the tracks."""
    angles = {_as_name(label): angle for label, angle in dips.items()}
    if len(angles) != len(dips) or set(names) - set(angles):
        raise InputError(
            "the labels of dip do not name each track once; label the angles by the tracks' "
            f"names, such as {names[0]}, or give an array in the order of the tracks"
        )
    return [angles[name] for name in names]


def _as_name(label: Any) -> str:
    """Return a label as text. pandas turns whole numbers into floats at the slightest cause."""
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if is_whole else label)
