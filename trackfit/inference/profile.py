"""Profile likelihoods and the ends of their intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trackfit.base.types import Floats
from trackfit.inference.optimize import LOOSE, maximize, rounding
from trackfit.inference.scoring import crest
from trackfit.inference.surface import Landscape, Point


class End(NamedTuple):
    """An end of an interval. It is ``open`` if a bound ended it, not the data. ``peak`` is the highest point met."""

    x: Floats
    open: bool
    peak: Point


def follow(
    surface: Landscape, point: Point, i: int, to: float, path: Floats | None = None
) -> Point:
    """Move coordinate i from ``point`` and maximize over the others."""
    if path is None:
        path = crest(point.x, point.score, point.info, surface.low, surface.high, i)[0]
    move = path * (to - point.x[i])
    free = np.arange(len(move)) != i
    for share in (min(1.0, 1.5 / max(np.abs(move).max(), 1.0)), 0.0):
        x = np.minimum(np.maximum(point.x + share * move, surface.low), surface.high)
        x[i] = to
        found = maximize(surface, x, free, LOOSE)
        if found.loglik > -np.inf:
            break
    return found


def interval_end(
    surface: Landscape, anchors: Sequence[Point], i: int, sign: int, drop: float, walls: Floats
) -> End:
    """Find how far coordinate i can go in the direction ``sign`` before the profile falls by ``drop``.

    Each step solves the local quadratic model, as Venzon and Moolgavkar do, inside a bracket that guards against flat
    stretches and kinks. ``walls`` (2, coordinates) marks the bounds that are limits of the search, not of the model.
    """
    peak = anchors[0]
    target, origin = peak.loglik - drop, peak.x[i]
    close = (0.03 if surface.smooth else 0.003) * math.sqrt(2 * drop) * min(
        drop / 0.5, 1
    ) + rounding(target)
    bound = surface.high[i] if sign > 0 else surface.low[i]
    point = inner = max((a for a in anchors if a.loglik > target), key=lambda a: sign * a.x[i])
    outer: float | None = None
    stride, doubts = 0.5, 3
    for iteration in range(200):
        here, safe = point.x[i], inner.x[i]
        if safe == bound:
            return End(inner.x, True, peak)
        path, slope, curvature = crest(
            point.x, point.score, point.info, surface.low, surface.high, i
        )
        height = point.loglik + point.gain - target
        step = sign * _crossing(height, sign * slope, curvature)
        if abs(height) < close and abs(step) < 0.1 * abs(here - origin):
            x = np.minimum(np.maximum(point.x + step * path, surface.low), surface.high)
            return End(x, x[i] == bound or _leans_on_wall(surface, point, i, slope, walls), peak)
        limit = (
            outer
            if outer is not None
            else min(safe + stride, bound)
            if sign > 0
            else max(safe - stride, bound)
        )
        if outer is not None and abs(outer - safe) < 1e-4 * abs(safe - origin) + 1e-12:
            if inner.loglik - target < 5 * close or not doubts:
                break
            # A cliff: the point that closed the bracket may have been a poor local maximum. Try it again from here.
            to, outer, doubts = outer, None, doubts - 1
        elif sign * safe < sign * (here + step) < sign * limit and not (
            iteration > 4 and iteration % 2
        ):
            to = here + step
        elif outer is None:
            to, stride = limit, 2 * stride
        else:
            to = (safe + outer) / 2
        found = follow(surface, inner, i, to, path if point is inner else None)
        if found.loglik + found.gain > target:
            point = inner = found
            peak = found if found.loglik > peak.loglik else peak
        else:
            point, outer = found if found.loglik > -np.inf else inner, to
    return End(inner.x, outer is None, peak)


def _crossing(height: float, slope: float, curvature: float) -> float:
    """Return the larger root of ``height + slope * t - curvature * t**2 / 2``, or NaN."""
    square = slope**2 + 2 * curvature * height
    if square <= 0:
        return math.nan
    return (
        2 * height / (math.sqrt(square) - slope)
        if slope < 0
        else (slope + math.sqrt(square)) / curvature
    )


def _leans_on_wall(surface: Landscape, point: Point, i: int, slope: float, walls: Floats) -> bool:
    """Tell whether the end would move on if a limit of the search were moved."""
    for upper, j in zip(*(walls == point.x).nonzero(), strict=True):
        low = surface.low.copy()
        low[i] = point.x[i]  # holds coordinate i
        pressure = crest(point.x, point.score, point.info, low, surface.high, j)[1]
        if j != i and (pressure if upper else -pressure) > 0.05 * abs(slope):
            return True
    return False


def scan(surface: Landscape, anchors: Sequence[Point], i: int, grid: Floats) -> list[Point]:
    """Return the profile at each coordinate of ``grid``, walking outwards from the maximum."""
    found: dict[int, Point] = {}
    order = np.argsort(grid)
    above = grid[order] >= anchors[0].x[i]
    for side in (order[above], order[~above][::-1]):
        last = anchors[0]
        for k in side:
            near = min(anchors, key=lambda a: abs(a.x[i] - grid[k]))
            tries = [
                follow(surface, start, i, grid[k])
                for start in ([last] if near is anchors[0] else [last, near])
            ]
            found[k] = max(tries, key=lambda point: point.loglik)
            last = found[k] if found[k].loglik > -np.inf else last
    return [found[k] for k in range(len(grid))]
