"""The compiled linear algebra of one step, on the quadratic model of a surface.

The model predicts that a step d gains ``score · d - d · information · d / 2``.
"""

import math

import numpy as np

from trackfit.base.jit import compiled, inlined
from trackfit.base.types import Bools, Floats
from trackfit.optimize.surface import RELATIVE_RIDGE, RIDGE

# A coordinate that is flat at 0 loses at most this share of itself in a step, so that it cannot
# jump into that trap.
_LARGEST_FALL = 0.6
_NO_GAIN = 1e-12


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
    share = 1.0
    stopped = -1
    for i in range(len(step)):
        room = (up[i] if move[i] > 0 else down[i]) - step[i]
        if move[i] != 0 and room / move[i] < share:
            share = room / move[i]
            stopped = i
    for i in range(len(step)):
        step[i] += share * move[i]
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
