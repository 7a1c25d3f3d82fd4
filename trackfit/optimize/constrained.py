"""Surfaces under a constraint: with a coordinate held, or with a function of them as a new one."""

import math
from collections.abc import Callable

import numpy as np

from trackfit.base.types import Floats
from trackfit.optimize.surface import DIFFERENCE_STEP, Point, Surface, rough_covariance

Function = Callable[[Floats], Floats]  # of rows of coordinates

_FUNCTION_RANGE = 60.0  # the functions are logarithms, so nothing lies beyond this
# The spring gives by 1/30 of the function's error, which widens its interval by under 0.1%.
_STIFFNESS = 30.0
_ERROR_RANGE = (1e-9, 0.1)


def value_and_gradient(function: Function, x: Floats) -> tuple[float, Floats]:
    """Return a function of the coordinates at x, and its gradient by forward differences."""
    y = function(np.vstack([x, x + DIFFERENCE_STEP * np.eye(len(x))]))
    return y[0], (y[1:] - y[0]) / DIFFERENCE_STEP


class HeldSurface:
    """A surface whose box holds coordinate i at ``value``."""

    def __init__(self, surface: Surface, i: int, value: float) -> None:
        is_held = np.arange(len(surface.low)) == i
        self.low = np.where(is_held, value, surface.low)
        self.high = np.where(is_held, value, surface.high)
        self.flat_at_zero = surface.flat_at_zero & ~is_held
        self.is_smooth = surface.is_smooth
        self.loglik = surface.loglik
        self.point = surface.point
        self.curvature = surface.curvature


class ConstrainedSurface:
    """A surface with one more coordinate, which a stiff spring ties to a function of the others.

    The profile of that last coordinate is then the profile of the function.
    """

    def __init__(self, surface: Surface, function: Function, best: Point) -> None:
        self.low = np.append(surface.low, -_FUNCTION_RANGE)
        self.high = np.append(surface.high, _FUNCTION_RANGE)
        self.flat_at_zero = np.append(surface.flat_at_zero, False)
        self.is_smooth = surface.is_smooth
        self._surface = surface
        self._function = function
        _, gradient = value_and_gradient(function, best.x)
        error = math.sqrt(gradient @ rough_covariance(best.information) @ gradient)
        self._slack = np.clip(error, *_ERROR_RANGE) / _STIFFNESS

    def lifted(self, point: Point) -> Point:
        """Return a point of the original surface as one of this."""
        return self.point(np.append(point.x, self._function(point.x[None])))

    def loglik(self, x: Floats) -> Floats:
        original = np.ascontiguousarray(x[:, :-1])
        stretch = (self._function(original) - x[:, -1]) / self._slack
        return self._surface.loglik(original) - stretch**2 / 2

    def point(self, x: Floats) -> Point:
        original = self._surface.point(x[:-1])
        y, gradient = value_and_gradient(self._function, x[:-1])
        stretch = (y - x[-1]) / self._slack
        slopes = np.append(gradient, -1.0) / self._slack
        score = np.append(original.score, 0.0) - stretch * slopes
        information = np.outer(slopes, slopes)
        information[:-1, :-1] += original.information
        return Point(x, original.loglik - stretch**2 / 2, score, information)

    def curvature(self, x: Floats) -> Floats | None:
        return None
