"""Profile-likelihood contours of two parameters."""

import math

import numpy as np

from trackfit.base.types import Floats
from trackfit.inference.estimates import Optimum
from trackfit.inference.optimize import LOOSE
from trackfit.inference.profile import interval_end, scan
from trackfit.inference.surface import Point, Surface


def contour(optimum: Optimum, i: int, j: int, z: float, points: int) -> Floats:
    """Return a closed line, in coordinates i and j, on which the profile lies ``z**2 / 2`` below the maximum.

    The region is cut into slices at fixed i, so that it may be curved or end at a bound.
    """
    surface, axes = optimum.surface, np.eye(len(optimum.best.x))
    widening = max(optimum.widening(axes[i]), optimum.widening(axes[j]))
    target = optimum.best.loglik - (z * widening) ** 2 / 2
    ends = optimum.ends(i, z * widening / optimum.widening(axes[i]))
    first, last = (end.x[i] for end in ends)
    grid = first + (last - first) * (1 - np.cos(np.linspace(0, math.pi, points // 2 + 1))) / 2
    grid[-1] = last
    slices = scan(surface, optimum.anchors, i, grid)
    lower, upper = (
        [(p.x[i], _edge(surface, p, i, j, sign, target)) for p in slices] for sign in (-1, 1)
    )
    return np.array([*lower, *upper[::-1], lower[0]])


def _edge(surface: Surface, start: Point, i: int, j: int, sign: int, target: float) -> float:
    if start.loglik < target + 2 * LOOSE:
        return start.x[j]
    held = _Held(surface, i, start.x[i])
    walls = np.full((2, len(start.x)), np.nan)
    return interval_end(held, [start], j, sign, start.loglik - target, walls).x[j]


class _Held:
    """A surface whose bounds hold coordinate i at x."""

    def __init__(self, surface: Surface, i: int, x: float) -> None:
        self.values, self.point, self.curvature = surface.values, surface.point, surface.curvature
        self.low, self.high, self.gentle = (
            surface.low.copy(),
            surface.high.copy(),
            surface.gentle.copy(),
        )
        self.low[i], self.high[i], self.gentle[i] = x, x, False
        self.smooth = surface.smooth
