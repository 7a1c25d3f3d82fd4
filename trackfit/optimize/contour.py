"""Profile-likelihood contours of two coordinates."""

import math
from collections.abc import Sequence

import numpy as np

from trackfit.base.types import Floats
from trackfit.optimize.climb import LOOSE
from trackfit.optimize.constrained import HeldSurface
from trackfit.optimize.profile import interval_end, profile_points
from trackfit.optimize.surface import Point, Surface


def contour(
    surface: Surface,
    maxima: Sequence[Point],
    axes: tuple[int, int],
    span: tuple[float, float],
    drop: float,
    points: int,
) -> Floats:
    """Return a closed line in two coordinates, on which the profile has fallen by ``drop``.

    ``span`` is the interval of the first coordinate at that drop. The region is cut into slices
    across it, so that it may be curved or end at a bound.
    """
    i, j = axes
    first, last = span
    # The slices crowd towards the two ends, where the outline turns.
    angles = np.linspace(0, math.pi, points // 2 + 1)
    grid = first + (last - first) * (1 - np.cos(angles)) / 2
    grid[-1] = last
    slices = profile_points(surface, maxima, i, grid)
    target = maxima[0].loglik - drop

    def edge(top: Point, sign: int) -> tuple[float, float]:
        if top.loglik < target + 2 * LOOSE:  # the slice only touches the region
            return top.x[i], top.x[j]
        held = HeldSurface(surface, i, top.x[i])
        return top.x[i], interval_end(held, [top], j, sign, top.loglik - target, None).x[j]

    lower = [edge(top, -1) for top in slices]
    upper = [edge(top, 1) for top in slices]
    return np.array([*lower, *reversed(upper), lower[0]])
