"""Checks of what a user gives to a queue: arrays, the service law and the load.

Each check returns the argument in the form that the formulas need, or raises an InputError. Unlike
a track, a queue may have a law whose mean is infinite: it then has no steady state, but its state
at any finite time is well defined.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base import checks
from trackfit.base.errors import InputError
from trackfit.base.types import Floats
from trackfit.laws import Law, Scipy
from trackfit.laws.given import checked_distribution, described, in_units_of
from trackfit.laws.law import checked
from trackfit.laws.tails import has_moment

Size = int | tuple[int, ...] | None

_LEAST_LOAD = 1e-100  # so that products with it do not underflow
_MOST_DRAWS = 1e8  # in one call, which is 800 MB


def floats(name: str, values: ArrayLike) -> Floats:
    """Return a number or an array of them as floats. NaN passes, as it does in scipy.stats."""
    values = checks.unitless(name, values)
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {values!r}; give a number or an array of them") from None


def checked_shape(size: Size) -> tuple[int, ...]:
    """Return the shape of an array of draws, which is empty for a single one."""
    if size is None:
        return ()
    lengths: Any = size if np.iterable(size) else [size]
    shape = tuple(checks.whole("size", length) for length in lengths)
    checks.whole("size", math.prod(shape), 0, _MOST_DRAWS)
    return shape


def reals(name: str, values: ArrayLike, low: float = -np.inf, high: float = np.inf) -> Floats:
    """Return a number or an array of them as floats from ``low`` to ``high``, inclusive."""
    values = checks.unitless(name, values)
    try:
        array = np.asarray(values)
    except ValueError:  # a ragged list
        array = None
    if array is None or array.dtype.kind not in "iuf" or np.isnan(array).any():
        raise InputError(f"{name} is {values!r}; give a real number or an array of them")
    outside = array[(array < low) | (array > high)]
    if outside.size:
        raise InputError(f"{name} contains {outside[0]:g}; give numbers from {low:g} to {high:g}")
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


# The service law and the load


def service_law(law: Law, rate: float) -> Law:
    """Return a user's law, or scipy.stats distribution, as the law of a queue at this rate."""
    if isinstance(law, str):
        raise InputError(
            f"the law {law!r} has no parameters; give a law such as laws.Gamma(mean=1.0, cv=0.4)"
        )
    if isinstance(law, Law):
        return checked(law.at_density(rate))
    distribution = checked_distribution(law)
    return Scipy(distribution) if has_moment(distribution, 1) else _InfiniteMean(distribution)


def check_load(load: float, most: float) -> None:
    """Refuse a load that the queue's formulas cannot handle."""
    if load == np.inf:
        raise InputError(
            "the load, rate times mean, is infinite, so there is no steady state; "
            "give a law with a finite mean"
        )
    checks.number("the load, rate times mean,", load, _LEAST_LOAD, most)


class _InfiniteMean(Law):
    """A frozen scipy.stats distribution of positive sizes whose mean is infinite."""

    name = "scipy"
    mean = math.inf

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution

    @cached_property
    def typical_size(self) -> float:
        """The median."""
        return float(self.distribution.median())

    @property
    def std(self) -> float:
        return math.inf

    def standard_member(self, *shape: float) -> Any:
        return in_units_of(self.distribution, self.typical_size)

    def moment(self, order: int) -> float:
        return math.inf if checks.whole("order", order) else 1.0

    def excess(self, x: Any) -> Any:
        return np.where(np.less(x, np.inf), np.inf, 0.0)[()]

    def __repr__(self) -> str:
        return described(self.distribution)
