"""The rows at which a surface is evaluated to take its derivatives by finite differences."""

from functools import cache

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Floats, Ints
from trackfit.optimize.surface import DIFFERENCE_STEP

CURVATURE_STEP = 3e-4  # of second differences: about the fourth root of the rounding error


@compiled
def forward_probes(x: Floats, high: Floats, moved: Ints) -> tuple[Floats, Floats]:
    """Return x, followed by x with each ``moved`` coordinate changed in turn; and those changes.

    The step is upwards, except at an upper bound.
    """
    rows = np.empty((len(moved) + 1, len(x)))
    steps = np.empty(len(moved))
    for row in range(len(rows)):
        for i in range(len(x)):
            rows[row, i] = x[i]
    for j, i in enumerate(moved):
        steps[j] = DIFFERENCE_STEP if x[i] + DIFFERENCE_STEP <= high[i] else -DIFFERENCE_STEP
        rows[j + 1, i] += steps[j]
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
