"""Checks of the queues' array arguments, laws and loads."""

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.laws import Law
from trackfit.laws.catalogue import as_law

_LEAST_LOAD = 1e-100  # so that products with it do not underflow


def reals(name: str, values: ArrayLike, low: float = -np.inf, high: float = np.inf) -> Floats:
    """Return a number or an array of them as floats from ``low`` to ``high``, inclusive."""
    try:
        array = np.asarray(values)
    except ValueError:  # a ragged list
        array = None
    if array is None or array.dtype.kind not in "iuf" or np.isnan(array).any():
        raise InputError(f"{name} is {values!r}; give a real number or an array of them")
    outside = array[(array < low) | (array > high)]
    if outside.size:
        raise InputError(f"{name} holds {outside[0]:g}; give numbers from {low:g} to {high:g}")
    return array.astype(float)


def counts(name: str, values: ArrayLike, low: float = -np.inf, high: float = np.inf) -> Floats:
    """Return whole numbers from ``low`` to ``high``, as floats."""
    array = reals(name, values, low, high)
    if (array != np.floor(array)).any():
        raise InputError(f"{name} is {values!r}; give whole numbers")
    return array


def broadcast(**arrays: Floats) -> list[Floats]:
    """Broadcast arrays against each other. Their names are for the error message."""
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = " and ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"the shapes of {shapes} do not match; give equal shapes, or single numbers"
        ) from None


def service_law(law: Law, rate: float) -> Law:
    """Return a user's law, or scipy.stats distribution, as the law of a queue at this rate."""
    if isinstance(law, str):
        raise InputError(
            f"the law {law!r} has no parameters; give a law such as laws.Gamma(mean=1.0, cv=0.4)"
        )
    return as_law(law).at_density(rate)


def check_load(load: float, most: float) -> None:
    """Refuse a load that the queue's formulas cannot hold."""
    checks.number("the load, rate times mean,", load, _LEAST_LOAD, most)
