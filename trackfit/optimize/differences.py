"""The rows at which a surface is evaluated to take its derivatives by finite differences."""

from functools import cache

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints
from trackfit.optimize.surface import DIFFERENCE_STEP

CURVATURE_STEP = 3e-4  # of second differences: about the fourth root of the rounding error


@compiled
def forward_probes(x: Floats, high: Floats, moved: Ints) -> tuple[Floats, Floats]:
    """Return each row of x, followed by itself with each ``moved`` coordinate changed in turn.

    Also return those changes, as (rows of x, moved). They are upwards, except at an upper bound.
    """
    places, size = x.shape
    rows = np.empty((places * (len(moved) + 1), size))
    steps = np.empty((places, len(moved)))
    for row in range(len(rows)):
        place, probe = divmod(row, len(moved) + 1)
        for i in range(size):
            rows[row, i] = x[place, i]
        if probe > 0:
            i = moved[probe - 1]
            has_room = x[place, i] + DIFFERENCE_STEP <= high[i]
            steps[place, probe - 1] = DIFFERENCE_STEP if has_room else -DIFFERENCE_STEP
            rows[row, i] += steps[place, probe - 1]
    return rows, steps


@cache
def curvature_stencil(size: int) -> tuple[Floats, Floats]:
    """Return the offsets of central second differences, the first of which is 0, and their weights.

    The weights, of shape (size, size, offsets), turn the values there into minus the Hessian.
    """
    pairs = [(i, j) for i in range(size) for j in range(i + 1)]
    offsets = np.zeros((1 + 2 * len(pairs), size))
    along = np.zeros((size, size, len(offsets)))  # second differences along axes and diagonals
    for k, (i, j) in enumerate(pairs):
        forward = 1 + 2 * k
        backward = 2 + 2 * k
        offsets[forward, [i, j]] = 1
        offsets[backward, [i, j]] = -1
        along[i, j, [0, forward, backward]] = (-2, 1, 1)
        along[j, i] = along[i, j]
    # Along a diagonal the second difference is H_ii + H_jj + 2 H_ij.
    axes = along[range(size), range(size)]
    weights = (along - axes[:, None] - axes[None]) / 2
    weights[range(size), range(size)] = axes
    return offsets * CURVATURE_STEP, -weights / CURVATURE_STEP**2
