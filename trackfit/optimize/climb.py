"""Climbing to a local maximum: Fisher scoring in a trust region, with Nelder-Mead for kinks."""

import numpy as np

from trackfit.base.types import Bools, Floats
from trackfit.optimize.steps import best_step
from trackfit.optimize.surface import Point, Surface, clipped, rounding

# The log-likelihood that a climb may leave to gain. A shortfall of t puts the maximum off by
# √(2t) errors: 0.0004 in a fit, and 0.04 in a toy or on a profile.
TIGHT = 1e-7
LOOSE = 1e-3

# The trust region. It shrinks after a step that gained less than _POOR of what was predicted, and
# grows after one that gained more than _GOOD.
_LARGEST_RADIUS = 1.0
_POOR = 0.25
_GOOD = 0.6
_MOST_STEPS = 120
_STALLED_GAIN = 1e-3  # a climb that stalls with less than this in sight has converged
_SHORT_STEP = 1e-3  # too short to have left a ridge

# Scoring gives way to Newton's method if, after the first steps and this near the top, its
# prediction still misses by this share.
_SCORING_STEPS = 3
_NEAR_THE_TOP = 10.0
_MISPREDICTED = 0.3

# A start this close to a flat zero would not move, so it is lifted.
_ON_THE_FLAT = 1e-3
_LIFTED = 0.05

_LOOKS = 5
_LOOKING_DISTANCES = (1e-4, -1e-4, 3e-3, -3e-3, 0.05, -0.05)
_SIMPLEX_CALLS = 400  # for each coordinate


def maximize(
    surface: Surface, x: Floats, free: Bools | None = None, tolerance: float = TIGHT
) -> Point:
    """Climb from x, moving only the ``free`` coordinates. An impossible start is returned as is."""
    if free is None:
        free = np.ones(len(x), bool)
    return climb_from(surface, surface.point(lifted(surface, x, free)), free, tolerance)


def lifted(surface: Surface, x: Floats, free: Bools) -> Floats:
    """Return a start with its free coordinates moved off any flat zero."""
    x = x.copy()
    for i in surface.flat_at_zero.nonzero()[0].tolist():
        if free[i] and x[i] < _ON_THE_FLAT:
            x[i] = _LIFTED
    return x


def climb_from(surface: Surface, point: Point, free: Bools, tolerance: float) -> Point:
    """Do as `maximize`, from a `lifted` start that has been evaluated."""
    if not point.is_possible:
        return point._replace(converged=False)
    point = fisher_scoring(surface, point, free, tolerance)
    if point.converged and surface.is_smooth:
        return point
    for _ in range(_LOOKS):
        # Scoring can come to rest against a kink with higher ground behind it.
        higher = _look_around(surface, point, free, tolerance)
        if higher is None:
            break
        point = fisher_scoring(surface, surface.point(higher), free, tolerance)
    return point if point.converged else _nelder_mead(surface, point, free, tolerance)


def fisher_scoring(
    surface: Surface, point: Point, free: Bools, tolerance: float, newton: bool = True
) -> Point:
    """Take scoring steps, each within a radius that follows how well the last was predicted.

    With ``newton``, the true curvature replaces the Fisher information where the two differ. They
    do under a wrong model or with few data, and scoring then crawls.
    """
    box = (surface.low, surface.high, surface.flat_at_zero, free)
    radius = _LARGEST_RADIUS
    matrix = point.information
    for count in range(_MOST_STEPS):
        x, gain, length = best_step(point.x, point.score, matrix, *box, radius)
        if not gain > tolerance:
            if length >= 0.99 * radius:  # held back by the trust region, and not at rest
                _, gain, _ = best_step(point.x, point.score, matrix, *box, _LARGEST_RADIUS)
            converged = gain < max(10 * tolerance, _STALLED_GAIN)
            x, loglik, score, information, _, _ = point
            return Point(x, loglik, score, information, min(gain, tolerance), converged)
        noise = rounding(point.loglik)
        trial = surface.point(x)
        if -np.inf < trial.loglik < point.loglik + _POOR * gain - noise and length > _SHORT_STEP:
            # A straight step leaves a curved ridge. A short one climbs back onto it.
            back, _, _ = best_step(x, trial.score, trial.information, *box, length / 3)
            trial = max(trial, surface.point(back), key=lambda tried: tried.loglik)
        achieved = (trial.loglik - point.loglik + noise) / gain
        radius = _next_radius(radius, length, achieved)
        if achieved > 0:
            point = trial
            matrix = trial.information
            is_late = count >= _SCORING_STEPS and gain < _NEAR_THE_TOP
            if newton and surface.is_smooth and is_late and abs(achieved - 1) > _MISPREDICTED:
                matrix = _newton_matrix(surface, point, free)
    return point._replace(converged=False)


def _next_radius(radius: float, length: float, achieved: float) -> float:
    if achieved < _POOR:
        return length / 4
    if achieved > _GOOD:
        return min(max(radius, 2 * length), _LARGEST_RADIUS)
    return radius


def _newton_matrix(surface: Surface, point: Point, free: Bools) -> Floats:
    """Return the curvature in the coordinates that can move. The others keep their information."""
    curvature = surface.curvature(point.x)
    if curvature is None:
        return point.information
    inside = free & (point.x > surface.low) & (point.x < surface.high)
    return np.where(np.outer(inside, inside), curvature, np.diag(point.information.diagonal()))


def _look_around(surface: Surface, point: Point, free: Bools, tolerance: float) -> Floats | None:
    """Return a clearly higher place along one of the free axes, if there is one."""
    axes = np.eye(len(free))[free]
    if not len(axes):
        return None
    moves = np.concatenate([axes * distance for distance in _LOOKING_DISTANCES])
    rows = clipped(surface, point.x + moves)
    loglik = surface.loglik(rows)
    if loglik.max() > point.loglik + 10 * tolerance + rounding(point.loglik):
        return rows[loglik.argmax()]
    return None


def _nelder_mead(surface: Surface, point: Point, free: Bools, tolerance: float) -> Point:
    """Climb without derivatives."""
    from scipy.optimize import minimize

    low = surface.low[free]
    high = surface.high[free]
    x = point.x.copy()

    def cost(moved: Floats) -> float:
        x[free] = np.clip(moved, low, high)
        outside = np.abs(moved - x[free]).sum()  # leads the simplex back into the box
        return min(-surface.loglik(x[None])[0], 1e300) + outside

    start = point.x[free]
    errors = 1 / np.sqrt(point.information.diagonal()[free] + 1)
    sides = np.minimum(errors, 0.1) + 1e-5
    inwards = np.where(start + sides > high, -sides, sides)
    options = {
        "initial_simplex": np.vstack([start, start + np.diag(inwards)]),
        "fatol": tolerance / 10 + rounding(point.loglik),
        "xatol": np.inf,
        "maxfev": _SIMPLEX_CALLS * len(start),
    }
    result = minimize(cost, start, method="Nelder-Mead", options=options)
    x[free] = np.clip(result.x, low, high)
    return surface.point(x)._replace(converged=bool(result.success))
