"""Quantiles by bisection, which keeps its digits at any scale and is not misled by a jump."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from trackfit.base.types import Bools, Floats

_FLOATS_IN_AN_OCTAVE = 2**52


def least_where(
    is_reached: Callable[[Floats], Bools], low: ArrayLike, high: ArrayLike, tolerance: float = 0.0
) -> Floats:
    """Return the least x from ``low`` on at which a condition holds, or else ``high``.

    The condition must stay true as x grows. The ends are not negative, and may be infinite. The
    result is exact, or too high by at most the relative ``tolerance``.

    Floats from 0 up are in the same order as their bits read as integers. Halving those integers
    finds the exponent and then the digits, in at most 63 steps.
    """
    low, high = np.broadcast_arrays(np.abs(low), np.abs(high))
    below = np.array(low, float).view(np.int64) - 1
    above = np.array(high, float).view(np.int64)
    close_enough = max(tolerance * _FLOATS_IN_AN_OCTAVE, 1)
    while np.any(above - below > close_enough):
        middle = np.asarray(above - (above - below) // 2)
        with np.errstate(all="ignore"):
            reached = is_reached(middle.view(float))
        above = np.where(reached, middle, above)
        below = np.where(reached, below, np.minimum(middle, above - 1))
    return above.view(float)
