"""Profile likelihoods, with their intervals and contours.

The profile of a coordinate is the log-likelihood maximized over all the others. Its interval of z
standard deviations ends where the profile has fallen by ``z**2 / 2``.

`interval_end` finds one end on any surface. Where the log-likelihood is nearly a paraboloid,
`parabolic_ends` finds all the ends at once, and faster: it puts each where the paraboloid at the
maximum has it, and then corrects it by the paraboloid that it finds there.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Floats
from trackfit.optimize.climb import LOOSE, end_of_paraboloid, maximize, profile_direction
from trackfit.optimize.surface import HeldSurface, Point, Points, Surface, clipped, rounding

# One end of an interval

# The last step to an end is taken on the quadratic model without a check, from within this many
# errors of it. A surface with kinks bends less predictably.
_LAST_STEP_SMOOTH = 0.03
_LAST_STEP_KINKED = 0.003
_LAST_STEP_FRACTION = 0.1  # and it is at most this fraction of the way from the maximum

_MOST_STEPS = 200
_MODEL_STEPS = 4  # after these, every other step bisects, in case the model keeps misleading
_FIRST_STRIDE = 0.5  # of the walk outwards, before an end is bracketed; it doubles
_CLOSED_BRACKET = 1e-4  # as a fraction of the way from the maximum
_CLIFF_RETRIES = 3
_FARTHEST_GUESS = 1.5  # how far the other coordinates are moved by the quadratic model alone
# A bound of the search limits an end if the slope against it is this fraction of the profile's.
_BINDING_SLOPE = 0.05


class SearchBounds(NamedTuple):
    """The bounds that limit only the search, and not the model. The other entries are NaN."""

    low: Floats
    high: Floats


class End(NamedTuple):
    """An end of an interval.

    It is ``open`` if a bound ended it, and not the data. ``peak`` is the highest point on the way.
    """

    x: Floats
    open: bool
    peak: Point


def interval_end(
    surface: Surface,
    maxima: Sequence[Point],
    i: int,
    sign: int,
    drop: float,
    bounds: SearchBounds | None,
) -> End:
    """Find how far coordinate i goes in the direction ``sign`` until the profile is down ``drop``.

    The walk begins at the outermost of the ``maxima`` within the interval; the first is the best.
    Each step solves the local quadratic model, as Venzon and Moolgavkar do, inside a bracket that
    guards against flat stretches and kinks.
    """
    peak = maxima[0]
    origin = peak.x[i]
    target = peak.loglik - drop
    last_step = _LAST_STEP_SMOOTH if surface.is_smooth else _LAST_STEP_KINKED
    z = math.sqrt(2 * drop)  # the slope of the profile at the end, per error
    # An interval of less than one error is short, and its last step must shrink with it.
    near_enough = last_step * z * min(z**2, 1) + rounding(target)
    bound = surface.high[i] if sign > 0 else surface.low[i]
    within = [maximum for maximum in maxima if maximum.loglik > target] or [peak]
    point = max(within, key=lambda maximum: sign * maximum.x[i])
    bracket = _Bracket(point, i, sign, bound)
    retries = _CLIFF_RETRIES
    for count in range(_MOST_STEPS):
        if bracket.inside.x[i] == bound:
            return End(bracket.inside.x, True, peak)
        direction, slope, curvature = _direction(surface, point, i)
        height = point.loglik + point.gain - target
        step = sign * _crossing(height, sign * slope, curvature)
        if abs(height) < near_enough and abs(step) < _LAST_STEP_FRACTION * abs(point.x[i] - origin):
            x = clipped(surface, point.x + step * direction)
            is_open = x[i] == bound or _is_limited_by_bound(surface, point, i, slope, bounds)
            return End(x, is_open, peak)

        must_bisect = count > _MODEL_STEPS and count % 2 == 1
        if bracket.outside is not None and bracket.is_closed(origin):
            if bracket.inside.loglik - target < 5 * near_enough or not retries:
                break
            # A discontinuity. The point beyond it may have been a poor local maximum: try again
            # from here.
            place = bracket.outside
            bracket.outside = None
            retries -= 1
        elif bracket.contains(point.x[i] + step) and not must_bisect:
            place = point.x[i] + step
        else:
            place = bracket.safe_guess()

        known_direction = direction if point is bracket.inside else None
        found = follow(surface, bracket.inside, i, place, known_direction)
        if found.loglik + found.gain > target:
            bracket.inside = found
            if found.loglik > peak.loglik:
                peak = found
        else:
            bracket.outside = place
        point = found if found.is_possible else bracket.inside
    return End(bracket.inside.x, bracket.outside is None, peak)


class _Bracket:
    """What is known of an end: the farthest point ``inside``, and the nearest place ``outside``."""

    def __init__(self, inside: Point, i: int, sign: int, bound: float) -> None:
        self.inside = inside
        self.outside: float | None = None
        self._i = i
        self._sign = sign
        self._bound = bound
        self._stride = _FIRST_STRIDE

    def is_closed(self, origin: float) -> bool:
        inner = self.inside.x[self._i]
        if self.outside is None:
            return False
        return bool(abs(self.outside - inner) < _CLOSED_BRACKET * abs(inner - origin) + 1e-12)

    def _limit(self) -> float:
        if self.outside is not None:
            return self.outside
        inner = self.inside.x[self._i]
        if self._sign > 0:
            return min(inner + self._stride, self._bound)
        return max(inner - self._stride, self._bound)

    def contains(self, place: float) -> bool:
        inner = self.inside.x[self._i]
        return bool(self._sign * inner < self._sign * place < self._sign * self._limit())

    def safe_guess(self) -> float:
        """Return the middle of the bracket, or a longer stride outwards if it has no outer end."""
        if self.outside is not None:
            return (self.inside.x[self._i] + self.outside) / 2
        place = self._limit()
        self._stride *= 2
        return place


def _crossing(height: float, slope: float, curvature: float) -> float:
    """Return the larger root of ``height + slope * t - curvature * t**2 / 2``, or NaN."""
    discriminant = slope**2 + 2 * curvature * height
    if discriminant <= 0:
        return math.nan
    if slope < 0:  # each form is free of cancellation on its side
        return 2 * height / (math.sqrt(discriminant) - slope)
    return (slope + math.sqrt(discriminant)) / curvature


def _is_limited_by_bound(
    surface: Surface, point: Point, i: int, slope: float, bounds: SearchBounds | None
) -> bool:
    """Tell whether the end would move on if a bound of the search were moved."""
    if bounds is None:
        return False
    for outwards, sides in ((-1, bounds.low), (1, bounds.high)):
        for j in (sides == point.x).nonzero()[0]:
            holding_i = surface.low.copy()
            holding_i[i] = point.x[i]
            _, slope_at_bound, _ = profile_direction(
                point.x, point.score, point.information, holding_i, surface.high, j
            )
            if j != i and outwards * slope_at_bound > _BINDING_SLOPE * abs(slope):
                return True
    return False


# The ends of all intervals at once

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
            if step < _LAST_STEP_SMOOTH:
                ends[side] = End(x, False, peak)
            elif step < np.inf:
                guesses[side] = x
    return ends


# Points on a profile


def _direction(surface: Surface, point: Point, i: int) -> tuple[Floats, float, float]:
    return profile_direction(point.x, point.score, point.information, surface.low, surface.high, i)


def follow(
    surface: Surface, point: Point, i: int, to: float, direction: Floats | None = None
) -> Point:
    """Move coordinate i from ``point``, and maximize over the others."""
    if direction is None:
        direction, _, _ = _direction(surface, point, i)
    move = direction * (to - point.x[i])
    trusted = min(1.0, _FARTHEST_GUESS / max(1.0, *map(abs, move.tolist())))
    others = np.arange(len(move)) != i
    for fraction in (trusted, 0.0):  # if the guess is impossible, leave the others where they were
        x = clipped(surface, point.x + fraction * move)
        x[i] = to
        found = maximize(surface, x, others, LOOSE)
        if found.is_possible:
            break
    return found


def profile_points(surface: Surface, maxima: Sequence[Point], i: int, grid: Floats) -> list[Point]:
    """Return the profile at each value of ``grid``, walking outwards from the best maximum."""
    best = maxima[0]
    found: dict[int, Point] = {}
    order = np.argsort(grid)
    is_above = grid[order] >= best.x[i]
    for side in (order[is_above], order[~is_above][::-1]):
        last = best
        for k in side:
            nearest = maxima[int(np.argmin([abs(maximum.x[i] - grid[k]) for maximum in maxima]))]
            starts = [last] if nearest is best else [last, nearest]
            tries = [follow(surface, start, i, grid[k]) for start in starts]
            found[k] = max(tries, key=lambda point: point.loglik)
            if found[k].is_possible:
                last = found[k]
    return [found[k] for k in range(len(grid))]


# Contours of two coordinates


def contour(
    surface: Surface,
    maxima: Sequence[Point],
    axes: tuple[int, int],
    span: tuple[float, float],
    drop: float,
    points: int,
) -> Floats:
    """Return a closed line in two coordinates, on which the profile has fallen by ``drop``.

    ``span`` is the interval of the first coordinate at that drop. The region is cut into slices
    across it, so that it may be curved or end at a bound.
    """
    i, j = axes
    first, last = span
    # The slices crowd towards the two ends, where the outline turns.
    angles = np.linspace(0, math.pi, points // 2 + 1)
    grid = first + (last - first) * (1 - np.cos(angles)) / 2
    grid[-1] = last
    slices = profile_points(surface, maxima, i, grid)
    target = maxima[0].loglik - drop

    def edge(top: Point, sign: int) -> tuple[float, float]:
        if top.loglik < target + 2 * LOOSE:  # the slice only touches the region
            return top.x[i], top.x[j]
        held = HeldSurface(surface, i, top.x[i])
        return top.x[i], interval_end(held, [top], j, sign, top.loglik - target, None).x[j]

    lower = [edge(top, -1) for top in slices]
    upper = [edge(top, 1) for top in slices]
    return np.array([*lower, *reversed(upper), lower[0]])
