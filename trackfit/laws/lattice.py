"""A size law as the scanner sees it: rates of streamers by the number of cells that they darken."""

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats


@compiled
def lattice_points(theta: Floats, n: int) -> Floats:
    """Return ``x_k = k - 1 + 2s`` over the mean, k = 0..n+1, for rows of (g, mean, ..., s) in cells."""
    y = np.empty((len(theta), n + 2))
    for row in range(len(theta)):
        for k in range(n + 2):
            y[row, k] = (k - 1 + 2 * theta[row, -1]) / theta[row, 1]
    return y


@compiled
def lattice_rates(theta: Floats, overhang: Floats) -> Floats:
    """Turn a law's overhang at the lattice points into rates per cell, of shape (rows, 2, n + 2).

    ``[:, 0, k]`` is a_k, the rate of streamers that darken more than k cells, and ``[:, 0, n + 1]`` is the sum of all
    later a_k. ``[:, 1, k]`` is ``d_k = a_{k-1} - a_k`` for k = 1..n. The excess is the overhang plus the hinge
    ``max(mean - x, 0)``, whose differences are written out so that they cost no digits.
    """
    rows, size = overhang.shape
    rates = np.zeros((rows, 2, size))
    for row in range(rows):
        g, mean, shift = theta[row, 0], theta[row, 1], 2 * theta[row, -1] - 1
        reach = mean - shift
        if abs(reach - np.rint(reach)) < 1e-14 * mean:
            reach = np.rint(reach)  # 0.3 / 0.1 is 3 cells: rounding must not make a blob possible
        before = here = 0.0  # x_0 is never above 0
        for k in range(size - 1):
            after = max(mean * overhang[row, k + 1], 0.0) if k + shift > -1 else 0.0
            rates[row, 0, k] = g * max(here - after + min(max(reach - k, 0.0), 1.0), 0.0)
            if k:
                rates[row, 1, k] = g * max(
                    before - 2 * here + after + max(1 - abs(reach - k), 0.0), 0.0
                )
            before, here = here, after
        rates[row, 0, size - 1] = g * (here + max(reach - (size - 1), 0.0))
    return rates
