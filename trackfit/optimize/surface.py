"""What the optimizer asks of a log-likelihood."""

from typing import NamedTuple, Protocol

import numpy as np

from trackfit.base.types import Bools, Floats

DIFFERENCE_STEP = 1e-7  # of forward differences: about the root of the rounding error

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
    """

    low: Floats
    high: Floats
    flat_at_zero: Bools
    is_smooth: bool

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
    """Return the size of the rounding errors in a log-likelihood, a hundred in its last place."""
    return 2e-14 * abs(loglik)


def rough_covariance(information: Floats) -> Floats:
    """Invert the Fisher information. A flat direction gets a large error, not an infinite one."""
    return np.linalg.inv(information + np.diag(RIDGE + RELATIVE_RIDGE * information.diagonal()))
