"""The optimizer on surfaces whose answers are known in closed form."""

import numpy as np
import pytest

from trackfit.optimize.climb import fisher_scoring, maximize
from trackfit.optimize.profile import contour, interval_end, profile_points
from trackfit.optimize.surface import ConstrainedSurface, Point

COVARIANCE = np.array([[1.0, 0.6], [0.6, 2.0]])


class Gaussian:
    """A surface that has nothing to do with tracks. Its maximum is at 0."""

    is_smooth = True
    is_costly = False

    def __init__(self, covariance=COVARIANCE, bound=50.0):
        self.precision = np.linalg.inv(covariance)
        self.low = np.full(len(covariance), -bound)
        self.high = np.full(len(covariance), bound)
        self.flat_at_zero = np.zeros(len(covariance), bool)

    def loglik(self, x):
        return -np.einsum("ri,ij,rj->r", x, self.precision, x) / 2

    def point(self, x):
        return Point(x, self.loglik(x[None])[0], -self.precision @ x, self.precision)

    def curvature(self, x):
        return self.precision


def test_intervals_contours_and_functions_of_a_gaussian():
    surface = Gaussian()
    best = maximize(surface, np.array([3.0, -4.0]))
    assert best.converged
    assert best.x == pytest.approx([0, 0], abs=1e-3)
    assert interval_end(surface, [best], 1, 1, 2.0, None).x[1] == pytest.approx(8**0.5, rel=1e-3)
    line = contour(surface, [best], (0, 1), (-1.0, 1.0), 0.5, 12)
    assert surface.loglik(line) == pytest.approx(-0.5, abs=0.01)
    summed = ConstrainedSurface(surface, lambda x: x.sum(axis=1), best)
    end = interval_end(summed, [summed.lifted(best)], 2, -1, 0.5, None)
    assert end.x[2] == pytest.approx(-np.sqrt(COVARIANCE.sum()), rel=1e-3)


def test_an_end_is_found_across_a_long_flat_stretch():
    """Strides that did not double would run out before they had crossed it."""
    surface = Gaussian(np.array([[300.0**2]]), bound=1e4)
    end = interval_end(surface, [surface.point(np.zeros(1))], 0, 1, 0.5, None)
    assert not end.open
    assert end.x[0] == pytest.approx(300, rel=1e-3)


class Cliff(Gaussian):
    """Its slope points uphill, but every step falls."""

    def point(self, x):
        return Point(x, 0.0 if x[0] == 0 else -np.inf, np.ones(2), np.eye(2))


def test_a_climb_that_its_trust_region_has_stopped_has_not_converged():
    surface = Cliff()
    assert not fisher_scoring(surface, surface.point(np.zeros(2)), np.ones(2, bool), 1e-7).converged


class Saddle(Gaussian):
    """``-(u² - 1)² / 4 - v² / 2`` in turned axes. Too large an information slows scoring."""

    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    steps = 0

    def loglik(self, x):
        u, v = self.turn @ x.T
        return -((u**2 - 1) ** 2) / 4 - v**2 / 2

    def point(self, x):
        self.steps += 1
        u, v = self.turn @ x
        return Point(x, self.loglik(x[None])[0], self.turn.T @ [u - u**3, -v], 50 * np.eye(2))

    def curvature(self, x):
        u, _ = self.turn @ x
        return self.turn.T @ np.diag([3 * u**2 - 1, 1.0]) @ self.turn


def test_newtons_method_takes_over_and_climbs_where_the_surface_curves_upwards():
    surface = Saddle()
    start = surface.point(surface.turn.T @ [0.05, 1.0])
    top = fisher_scoring(surface, start, np.ones(2, bool), 1e-7)
    assert top.converged
    assert surface.turn @ top.x == pytest.approx([1, 0], abs=0.01)
    assert surface.steps < 25


class Hole(Gaussian):
    """It is impossible where x is between 1 and 2, and has no derivatives there."""

    def point(self, x):
        if not 1 < x[0] < 2 and np.isfinite(x).all():
            return super().point(x)
        return Point(x + np.array([0, np.nan]), -np.inf, np.full(2, np.nan), self.precision)


def test_a_profile_goes_on_beyond_an_impossible_stretch():
    surface = Hole()
    points = profile_points(surface, [surface.point(np.zeros(2))], 0, np.array([0.5, 1.5, 2.5]))
    assert [point.loglik for point in points] == pytest.approx([-0.125, -np.inf, -3.125], abs=1e-3)
