"""What the optimizer asks of a log-likelihood, and the means to provide it.

A `Surface` is a log-likelihood over a box of coordinates, with its score and Fisher information at
any `Point`. The finite differences here help to implement one. `HeldSurface` and
`ConstrainedSurface` wrap one, to fix a coordinate or to profile a function of the coordinates.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from trackfit.base.jit import compiled
from trackfit.base.types import Bools, Floats, Ints

Function = Callable[[Floats], Floats]  # of rows of coordinates

# Added to the information, so that a flat direction gets an error of 100, not an infinite one.
RIDGE = 1e-4
RELATIVE_RIDGE = 1e-12


class Point(NamedTuple):
    """A place x, with the log-likelihood there, its gradient and the Fisher information.

    At the end of a climb, ``gain`` is what one more step would add.
    """

    x: Floats
    loglik: float
    score: Floats
    information: Floats
    gain: float = 0.0
    converged: bool = True

    @property
    def is_possible(self) -> bool:
        return self.loglik > -np.inf


class Points(NamedTuple):
    """The first fields of `Point`, for rows of coordinates."""

    x: Floats
    loglik: Floats
    score: Floats
    information: Floats


class Surface(Protocol):
    """A log-likelihood over a box of coordinates, each of which changes it on a scale of about 1.

    Attributes
    ----------
    low, high
        The box.
    flat_at_zero
        The coordinates at whose 0 the slope always vanishes, which makes 0 a trap for a climb.
    is_smooth
        Whether the surface is free of kinks.
    is_costly
        Whether each row of coordinates takes milliseconds, so that their number sets the time.
    """

    low: Floats
    high: Floats
    flat_at_zero: Bools
    is_smooth: bool
    is_costly: bool

    def loglik(self, x: Floats) -> Floats:
        """Return the log-likelihood for rows of coordinates."""

    def point(self, x: Floats) -> Point:
        """Return it with its derivatives at one place."""

    def curvature(self, x: Floats) -> Floats | None:
        """Return minus its second derivatives, if they exist."""


def clipped(surface: Surface, x: Floats) -> Floats:
    """Return the nearest place within the box."""
    return np.minimum(np.maximum(x, surface.low), surface.high)  # quicker than np.clip


def rounding(loglik: float) -> float:
    """Return the size of the rounding errors in a log-likelihood, 100 units in its last place."""
    return 2e-14 * abs(loglik)


def rough_covariance(information: Floats) -> Floats:
    """Invert the Fisher information. A flat direction gets a large error, not an infinite one."""
    return np.linalg.inv(information + np.diag(RIDGE + RELATIVE_RIDGE * information.diagonal()))


# Finite differences

DIFFERENCE_STEP = 1e-7  # of forward differences: about the root of the rounding error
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


def value_and_gradient(function: Function, x: Floats) -> tuple[float, Floats]:
    """Return a function of the coordinates at x, and its gradient by forward differences."""
    y = function(np.vstack([x, x + DIFFERENCE_STEP * np.eye(len(x))]))
    return y[0], (y[1:] - y[0]) / DIFFERENCE_STEP


# Surfaces under a constraint

_FUNCTION_RANGE = 60.0  # the functions are logarithms, so nothing lies beyond this
# The width of the penalty is 1/30 of the function's error, which widens its interval by under 0.1%.
_STIFFNESS = 30.0
_ERROR_RANGE = (1e-9, 0.1)


class HeldSurface:
    """A surface whose bounds fix coordinate i at ``value``."""

    def __init__(self, surface: Surface, i: int, value: float) -> None:
        is_held = np.arange(len(surface.low)) == i
        self.low = np.where(is_held, value, surface.low)
        self.high = np.where(is_held, value, surface.high)
        self.flat_at_zero = surface.flat_at_zero & ~is_held
        self.is_smooth = surface.is_smooth
        self.is_costly = surface.is_costly
        self.loglik = surface.loglik
        self.point = surface.point
        self.curvature = surface.curvature


class ConstrainedSurface:
    """A surface with one more coordinate, tied to a function of the others by a quadratic penalty.

    The profile of that last coordinate is then the profile of the function.
    """

    def __init__(self, surface: Surface, function: Function, best: Point) -> None:
        self.low = np.append(surface.low, -_FUNCTION_RANGE)
        self.high = np.append(surface.high, _FUNCTION_RANGE)
        self.flat_at_zero = np.append(surface.flat_at_zero, False)
        self.is_smooth = surface.is_smooth
        self.is_costly = surface.is_costly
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
