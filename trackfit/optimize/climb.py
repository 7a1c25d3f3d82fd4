"""Finding a local maximum: Fisher scoring in a trust region, with Nelder-Mead for kinks.

`maximize` is the entry point. Each step d maximizes the quadratic model of the log-likelihood,
within the bounds and the trust region. That model predicts the gain::

    score · d - d · information · d / 2

The steps along a profile use the same model. They are here, and not in `profile`, because a
compiled function can call only compiled functions of its own file.
"""

import math

import numpy as np

from trackfit.base.jit import compiled, inlined
from trackfit.base.types import Bools, Floats
from trackfit.optimize.surface import RELATIVE_RIDGE, RIDGE, Point, Surface, clipped, rounding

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
# prediction is still off by this fraction.
_SCORING_STEPS = 3
_COSTLY_SCORING_STEPS = 12  # a Hessian takes as long as five or six of them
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
    scoring_steps = _COSTLY_SCORING_STEPS if surface.is_costly else _SCORING_STEPS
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
            is_late = count >= scoring_steps and gain < _NEAR_THE_TOP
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


# One step on the quadratic model

# A coordinate that is flat at 0 loses at most this fraction of itself in a step, so that it cannot
# jump into that trap.
_LARGEST_FALL = 0.6
_NO_GAIN = 1e-12


@compiled
def best_step(
    x: Floats,
    score: Floats,
    information: Floats,
    low: Floats,
    high: Floats,
    flat_at_zero: Bools,
    free: Bools,
    radius: float,
) -> tuple[Floats, float, float]:
    """Maximize the model within the box and within ``radius`` of x in each free coordinate.

    Return the new place, the predicted gain, and the largest change of a coordinate.
    """
    size = len(x)
    down = np.empty(size)
    up = np.empty(size)
    for i in range(size):
        down[i] = max(-_LARGEST_FALL * x[i] if flat_at_zero[i] else low[i] - x[i], -radius)
        up[i] = min(high[i] - x[i], radius)
    step = _step_within(score, information, down, up, free)
    slope = _score_after(step, score, information)
    gain = 0.0
    length = 0.0
    new = np.empty(size)
    for i in range(size):
        gain += step[i] * (score[i] + slope[i]) / 2
        length = max(length, abs(step[i]))
        # A step to a bound lands on it exactly, so that it can be recognized there.
        if step[i] <= low[i] - x[i]:
            new[i] = low[i]
        elif step[i] >= high[i] - x[i]:
            new[i] = high[i]
        else:
            new[i] = x[i] + step[i]
    return new, gain, length


@compiled
def _solve(information: Floats, right: Floats, active: Bools) -> Floats:
    """Solve the active rows and columns by Cholesky's method. The other unknowns are 0."""
    size = len(right)
    root = np.zeros((size, size))
    out = np.zeros(size)
    for i in range(size):
        if not active[i]:
            continue
        for j in range(i + 1):
            if not active[j]:
                continue
            rest = information[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = rest / root[j, j]
            else:
                root[i, i] = math.sqrt(max(rest, 0.0) + RIDGE + RELATIVE_RIDGE * information[i, i])
        rest = right[i]
        for k in range(i):
            rest -= root[i, k] * out[k]
        out[i] = rest / root[i, i]
    for i in range(size - 1, -1, -1):
        if active[i]:
            for k in range(i + 1, size):
                out[i] -= root[k, i] * out[k]
            out[i] /= root[i, i]
    return out


@compiled
def _score_after(step: Floats, score: Floats, information: Floats) -> Floats:
    after = score.copy()
    for i in range(len(step)):
        for j in range(len(step)):
            after[i] -= information[i, j] * step[j]
    return after


@inlined
def _advance(step: Floats, move: Floats, down: Floats, up: Floats) -> int:
    """Add ``move`` to ``step`` as far as the first limit. Return the coordinate stopped, or -1."""
    fraction = 1.0
    stopped = -1
    for i in range(len(step)):
        room = (up[i] if move[i] > 0 else down[i]) - step[i]
        if move[i] != 0 and room / move[i] < fraction:
            fraction = room / move[i]
            stopped = i
    for i in range(len(step)):
        step[i] += fraction * move[i]
    if stopped >= 0:
        step[stopped] = up[stopped] if move[stopped] > 0 else down[stopped]
    return stopped


@inlined
def _step_within(
    score: Floats, information: Floats, down: Floats, up: Floats, free: Bools
) -> Floats:
    """Maximize the model between the limits ``down`` and ``up``, by the active-set method."""
    size = len(score)
    step = np.zeros(size)
    active = free.copy()
    for _ in range(4 * size + 4):  # ample; the limit only guards against cycling
        move = _solve(information, _score_after(step, score, information), active)
        stopped = _advance(step, move, down, up)
        if stopped >= 0:
            active[stopped] = False
            continue
        # Of the coordinates held at a limit, release the one that would gain most by leaving it.
        slope = _score_after(step, score, information)
        largest_gain = _NO_GAIN
        released = -1
        for i in range(size):
            points_inward = step[i] < up[i] if slope[i] > 0 else step[i] > down[i]
            gain = slope[i] ** 2 / (information[i, i] + RIDGE)
            if free[i] and not active[i] and points_inward and gain > largest_gain:
                largest_gain = gain
                released = i
        if released < 0:
            break
        active[released] = True
    return step


# Profiles of the quadratic model


@compiled
def profile_direction(
    x: Floats, score: Floats, information: Floats, low: Floats, high: Floats, i: int
) -> tuple[Floats, float, float]:
    """Return how x moves along the profile of coordinate i, and that profile's slope and curvature.

    Coordinates on a bound stay there.
    """
    follows = np.empty(len(x), np.bool_)
    coupling = np.empty(len(x))
    for j in range(len(x)):
        follows[j] = j != i and low[j] < x[j] < high[j]
        coupling[j] = -information[i, j]
    direction = _solve(information, coupling, follows)
    direction[i] = 1.0
    slope = 0.0
    curvature = 0.0
    for j in range(len(x)):
        slope += score[j] * direction[j]
        curvature -= coupling[j] * direction[j]
    return direction, slope, max(curvature, _NO_GAIN)


@compiled
def end_of_paraboloid(
    x: Floats,
    height: float,
    score: Floats,
    information: Floats,
    low: Floats,
    high: Floats,
    i: int,
    sign: int,
) -> tuple[Floats, float]:
    """Return where the model's profile of coordinate i meets a level that lies ``height`` below x.

    With C the inverse information, the top is at ``x + C score``. The profile is down by d from
    there at a distance of ``sign √(2 d / C_ii)`` times column i of C. Also return how many errors
    that place is from x. This is infinite if there is no such place inside the box.
    """
    size = len(x)
    unit = np.zeros(size)
    unit[i] = 1.0
    every = np.empty(size, np.bool_)
    for j in range(size):
        every[j] = True
    to_top = _solve(information, score, every)
    column = _solve(information, unit, every)
    for j in range(size):
        height += score[j] * to_top[j] / 2
    outwards = sign * math.sqrt(2 * height / column[i])
    end = np.zeros(size)
    squared_step = 0.0
    for j in range(size):
        move = to_top[j] + outwards * column[j]
        end[j] = x[j] + move
        squared_step += move * (score[j] + outwards * unit[j])  # the information times the move
        if not low[j] < end[j] < high[j]:
            return end, np.inf
    return end, math.sqrt(abs(squared_step))
