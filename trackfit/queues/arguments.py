"""Checks of the queues' array arguments and laws."""

from typing import Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.laws import Law
from trackfit.laws.catalogue import as_law


def reals(name: str, values: Any, low: float = -np.inf, high: float = np.inf) -> Floats:
    """Return a number or an array of them as floats from ``low`` to ``high``, inclusive."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or np.isnan(array).any():
        raise InputError(f"{name} is {values!r}; give a real number or an array of them")
    outside = array[(array < low) | (array > high)]
    if outside.size:
        raise InputError(f"{name} holds {outside[0]:g}; give numbers from {low:g} to {high:g}")
    return array.astype(float)


def counts(name: str, values: Any, low: float = -np.inf, high: float = np.inf) -> Floats:
    """Return whole numbers, as floats."""
    array = reals(name, values, low, high)
    if (array != np.floor(array)).any():
        raise InputError(f"{name} is {values!r}; give whole numbers")
    return array


def together(**arrays: Floats) -> list[Floats]:
    """Broadcast named arrays against each other."""
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = " and ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"the shapes of {shapes} do not match; give equal shapes, or single numbers"
        ) from None


def service_law(law: Any, rate: float) -> Law:
    """Return the law of a queue whose arrivals come at ``rate``."""
    if isinstance(law, str):
        raise InputError(
            f"the law {law!r} has no parameters; give a law such as laws.Gamma(mean=1.0, cv=0.4)"
        )
    return as_law(law)._at_density(rate)
