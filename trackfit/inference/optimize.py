"""Climbing to a local maximum: Fisher scoring in a trust region, with Nelder-Mead for kinks."""

import numpy as np

from trackfit.base.types import Bools, Floats
from trackfit.inference.scoring import best_step
from trackfit.inference.surface import Landscape, Point

TIGHT, LOOSE = (
    1e-7,
    1e-3,
)  # log-likelihood that may be left to gain: in a fit, and in a toy or on a profile

_RADIUS = 1.0
_ITERATIONS = 120
_FLAT_CV, _LIFTED_CV = 1e-3, 0.05


def rounding(loglik: float) -> float:
    """Return the size of the rounding errors in a log-likelihood."""
    return 2e-14 * abs(loglik)


def maximize(
    surface: Landscape, x: Floats, free: Bools | None = None, tolerance: float = TIGHT
) -> Point:
    """Climb from x, moving only the ``free`` coordinates. An impossible start is returned as it is."""
    free = np.ones(len(x), bool) if free is None else free
    flat = surface.gentle & free & (x < _FLAT_CV)
    point = surface.point(np.where(flat, _LIFTED_CV, x))
    if point.loglik == -np.inf:
        return point._replace(converged=False)
    point = score_up(surface, point, free, tolerance)
    if point.converged and surface.smooth:
        return point
    for _ in range(5):
        # Scoring can come to rest against a kink with higher ground behind it.
        better = _look_around(surface, point, free, tolerance)
        if better is None:
            break
        point = score_up(surface, surface.point(better), free, tolerance)
    return point if point.converged else _simplex(surface, point, free, tolerance)


def score_up(
    surface: Landscape, point: Point, free: Bools, tolerance: float, newton: bool = True
) -> Point:
    """Take scoring steps, each within a radius that follows how well the last one was predicted."""
    box = (surface.low, surface.high, surface.gentle, free)
    radius, info = _RADIUS, point.info
    for iteration in range(_ITERATIONS):
        x, gain, length = best_step(point.x, point.score, info, *box, radius)
        if not gain > tolerance:
            if length >= 0.99 * radius:  # held back by the trust region, not at rest
                gain = best_step(point.x, point.score, info, *box, _RADIUS)[1]
            return Point(*point[:4], min(gain, tolerance), gain < max(tolerance, 1e-4) * 10)
        noise = rounding(point.loglik)
        trial = surface.point(x)
        if -np.inf < trial.loglik < point.loglik + 0.25 * gain - noise and length > 1e-3:
            # A straight step leaves a curved ridge, such as that of s and the mean. A short one climbs back onto it.
            back = surface.point(best_step(x, trial.score, trial.info, *box, length / 3)[0])
            trial = back if back.loglik > trial.loglik else trial
        ratio = (trial.loglik - point.loglik + noise) / gain
        radius = (
            length / 4
            if ratio < 0.25
            else min(max(radius, 2 * length), _RADIUS)
            if ratio > 0.6
            else radius
        )
        if ratio > 0:
            point, info = trial, trial.info
            # Under a wrong law, or with few runs, the Fisher information is not the curvature, and scoring crawls.
            if iteration >= 3 and gain < 10 and abs(ratio - 1) > 0.3 and surface.smooth and newton:
                info = _newton_matrix(surface, point, free)
    return point._replace(converged=False)


def _newton_matrix(surface: Landscape, point: Point, free: Bools) -> Floats:
    curvature = surface.curvature(point.x)
    if curvature is None:
        return point.info
    inside = free & (point.x > surface.low) & (point.x < surface.high)
    matrix = np.where(np.outer(inside, inside), curvature, np.diag(point.info.diagonal()))
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return (vectors * np.abs(eigenvalues)) @ vectors.T


def _look_around(surface: Landscape, point: Point, free: Bools, tolerance: float) -> Floats | None:
    axes = np.eye(len(free))[free]
    if not len(axes):
        return None
    moves = np.concatenate([axes * size for size in (1e-4, -1e-4, 3e-3, -3e-3, 0.05, -0.05)])
    rows = np.clip(point.x + moves, surface.low, surface.high)
    loglik = surface.values(rows)
    return (
        rows[loglik.argmax()]
        if loglik.max() > point.loglik + 10 * tolerance + rounding(point.loglik)
        else None
    )


def _simplex(surface: Landscape, point: Point, free: Bools, tolerance: float) -> Point:
    from scipy.optimize import minimize

    low, high, x = surface.low[free], surface.high[free], point.x.copy()
    enough = tolerance / 10 + rounding(point.loglik)

    def cost(moved: Floats) -> float:
        x[free] = np.clip(moved, low, high)
        return min(-surface.values(x[None])[0], 1e300) + np.abs(moved - x[free]).sum()

    best, lowest, settled = point.x[free], -point.loglik, False
    sizes = np.minimum(1 / np.sqrt(point.info.diagonal()[free] + 1), 0.1) + 1e-5
    for _ in range(8):  # a simplex can collapse early, so start a new one until that gains nothing
        simplex = np.vstack([best, best + np.diag(np.where(best + sizes > high, -sizes, sizes))])
        options = {
            "initial_simplex": simplex,
            "fatol": enough,
            "xatol": np.inf,
            "maxfev": 400 * len(best),
        }
        result = minimize(cost, best, method="Nelder-Mead", options=options)
        settled, best, lowest = (
            lowest - result.fun < 100 * enough,
            np.clip(result.x, low, high),
            result.fun,
        )
        if settled:
            break
    x[free] = best
    return surface.point(x)._replace(converged=bool(settled))
