"""The ends of all intervals at once, where the log-likelihood is nearly a paraboloid.

Each end is put where the paraboloid at the maximum has it, and then corrected by the paraboloid
that is found there.
"""

from collections.abc import Callable

import numpy as np

from trackfit.base.types import Floats
from trackfit.optimize.profile import LAST_STEP_SMOOTH, End
from trackfit.optimize.steps import end_of_paraboloid
from trackfit.optimize.surface import Point, Points, Surface

_MOST_ROUNDS = 3  # if an end needs more, the surface is no paraboloid


def parabolic_ends(
    surface: Surface, points: Callable[[Floats], Points], peak: Point, drop: float
) -> dict[tuple[int, int], End]:
    """Return the ends where the profiles are down by ``drop``, by coordinate and direction.

    An end is missing if it does not settle inside the box; `interval_end` finds those. ``points``
    evaluates the surface at rows of coordinates.
    """
    box = (surface.low, surface.high)
    guesses = {}
    for i in range(len(peak.x)):
        for sign in (-1, 1):
            x, step = end_of_paraboloid(peak.x, drop, peak.score, peak.information, *box, i, sign)
            if step < np.inf:
                guesses[i, sign] = x
    ends = {}
    for _ in range(_MOST_ROUNDS):
        if not guesses:
            break
        found = points(np.array(list(guesses.values())))
        heights = (found.loglik - peak.loglik + drop).tolist()
        for k, side in enumerate(list(guesses)):
            paraboloid = (guesses.pop(side), heights[k], found.score[k], found.information[k])
            x, step = end_of_paraboloid(*paraboloid, *box, *side)
            if step < LAST_STEP_SMOOTH:
                ends[side] = End(x, False, peak)
            elif step < np.inf:
                guesses[side] = x
    return ends
