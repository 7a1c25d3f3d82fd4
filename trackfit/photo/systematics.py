"""The systematic error of a density, from how it moves with the threshold and the widening."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trackfit.photo.densities import Measured


class Variation(NamedTuple):
    """Factors on the threshold, and on the length by which blobs are widened."""

    threshold: float
    widening: float


# The threshold moves either way. The widening only grows, since a smaller one would let in the
# gaps that blur has spoiled.
VARIATIONS = (
    Variation(threshold=1.0, widening=1.0),  # the scan itself
    Variation(threshold=0.7, widening=1.0),
    Variation(threshold=1.3, widening=1.0),
    Variation(threshold=1.0, widening=1.5),
)


class Density(NamedTuple):
    """A density with its errors. The total adds the other two in quadrature."""

    g: float
    statistical: float
    systematic: float
    total: float


UNKNOWN_DENSITY = Density(math.nan, math.nan, math.nan, math.nan)


def with_systematic(per_pixel: Sequence[Measured], h: float) -> Density:
    """Combine the densities per pixel at the ``VARIATIONS``, for pixels of length ``h``.

    The systematic error adds two shifts of g in quadrature: the larger one with the threshold, and
    the one with the widening. A variation that gave no density is left out, but the error is NaN
    if neither threshold gave one.
    """
    nominal, lower, higher, wider = per_pixel
    g = nominal.value / h
    statistical = nominal.error / h

    def shift(varied: Measured) -> float:
        return abs(varied.value / h - g)

    threshold_shift = np.fmax(shift(lower), shift(higher))
    widening_shift = np.nan_to_num(shift(wider))
    systematic = math.hypot(threshold_shift, widening_shift)
    return Density(float(g), float(statistical), systematic, math.hypot(statistical, systematic))
