"""Checks of numeric arguments, with one style of message, and the seeds of random streams.

Each check takes the argument's ``name`` as the user knows it, and returns the value in a plain
Python type or raises `InputError`.
"""

import math
from datetime import timedelta
from typing import Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Seed

ONE_SIGMA = 0.6827  # the probability within one standard deviation of a Gaussian's mean

# A drawn seed is saved in JSON, where many parsers keep whole numbers exactly only up to here.
_SEED_LIMIT = 2**53


def split_unit(value: Any) -> tuple[Any, str]:
    """Return the numbers and the unit of a quantity of astropy, pint or unyt, or of a time span.

    Anything else is returned as it is, with no unit. NumPy would silently drop a unit.

    >>> split_unit([timedelta(minutes=1), timedelta(seconds=3)])
    ([60.0, 3.0], 's')
    """
    if isinstance(value, int | float | str):
        return value, ""
    if type(value) in (list, tuple):
        return _split_items(value)
    if isinstance(value, timedelta):
        return value.total_seconds(), "s"
    if getattr(getattr(value, "dtype", None), "kind", "") == "m":
        return value / np.timedelta64(1, "s"), "s"
    if hasattr(type(value), "iloc"):  # its labels pass for attributes
        quantity = getattr(getattr(value, "array", None), "quantity", None)  # pint-pandas
        return (value, "") if quantity is None else split_unit(quantity)
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return value.magnitude, f"{value.units:~}".replace(" ", "")
    if isinstance(value, np.ndarray):
        unit = getattr(value, "unit", None) or getattr(value, "units", None) or ""
        if name := str(unit).replace(" ", "").replace("dimensionless", ""):
            return np.asarray(value), name
    return value, ""


def _split_items(items: Any) -> tuple[Any, str]:
    if set(map(type, items)) <= {int, float, str}:
        return items, ""
    numbers, units = zip(*map(split_unit, items), strict=True)
    if not any(units):
        return items, ""
    return list(numbers), " or ".join(dict.fromkeys(unit or "none" for unit in units))


def unitless(name: str, value: Any) -> Any:
    """Return numbers that must not carry a unit, since nothing here could convert it."""
    numbers, unit = split_unit(value)
    if unit:
        raise InputError(
            f"{name} has the unit {unit!r}, which cannot be converted here; give plain numbers, "
            "with any length in the unit of h"
        )
    return numbers


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return ``value`` as a finite float between ``low`` and ``high``, inclusive."""
    result = _as_float(unitless(name, value))
    if result is None:
        raise InputError(f"{name} is {value!r}; give a number")
    if not math.isfinite(result):
        raise InputError(f"{name} is {result}; give a finite number")
    if not low <= result <= high:
        rule = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} is {result:g}; give a number {rule}")
    return result


def _as_float(value: Any) -> float | None:
    """Convert a number. Text and truth values give None, although ``float`` would take them."""
    if isinstance(value, str | bytes | bool):
        return None
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def positive(name: str, value: Any) -> float:
    """Return ``value`` as a finite float above zero."""
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} is {result:g}; give a number above 0")
    return result


def whole(name: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """Return ``value`` as an int between ``low`` and ``high``, inclusive."""
    if not number(name, value, low, high).is_integer():
        raise InputError(f"{name} is {value}; give a whole number")
    return int(value)


def offset(s: Any) -> float:
    """Return the scanner offset s.

    It runs from 0, where any touch darkens a cell, to 1/2, where the centre must be covered.
    """
    return number("the scanner offset s", s, 0.0, 0.5)


def sigmas(level: Any) -> float:
    """Return the half-width of a central Gaussian interval, in standard deviations.

    >>> round(sigmas(0.95), 2)
    1.96
    """
    from statistics import NormalDist

    if not 0 < number("level", level) < 1:
        raise InputError(
            f"level is {level}; give a probability between 0 and 1, such as 0.6827 or 0.95"
        )
    return NormalDist().inv_cdf(0.5 + level / 2)


def seed_value(seed: Seed) -> int:
    """Return an int that repeats the run. A generator is advanced once to draw it."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(_SEED_LIMIT))
    return whole("seed", seed)


def stream(seed: int, *key: int) -> np.random.Generator:
    """Return the random stream of task ``key``, which is the same on whichever worker it runs."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
