"""The search for the global maximum, and for the other places that fit about as well."""

from collections.abc import Sequence

import numpy as np

from trackfit.base.types import Floats
from trackfit.inference.optimize import LOOSE, maximize, rounding
from trackfit.inference.profile import scan
from trackfit.inference.starts import best_starts, candidates, far_starts, ranked
from trackfit.inference.surface import Point, Surface

TIE = 1e-4  # log-likelihoods closer than this are equal

_CV_LADDER = (0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.3)
_SHARP = 0.2  # a coordinate with a larger error may have distant rivals


def rough_covariance(info: Floats) -> Floats:
    """Invert the Fisher information. A flat direction gets a large error, not an infinite one."""
    return np.linalg.inv(info + np.diag(1e-4 + 1e-12 * info.diagonal()))


def is_plain(surface: Surface, point: Point) -> bool:
    """Tell whether this is a sharp, smooth maximum well inside the bounds, which needs no further search."""
    errors = np.sqrt(rough_covariance(point.info).diagonal())
    room = np.minimum(point.x - surface.low, surface.high - point.x)
    simple = surface.smooth and len(surface.law._shapes) <= 2  # a mixture has several maxima
    return point.converged and simple and bool((errors < np.minimum(_SHARP, room / 4)).all())


def search(surface: Surface, extra: Sequence[Floats] = ()) -> tuple[list[Point], bool]:
    """Return anchors, the best first, and whether the best is plain. ``extra`` are more starts to try.

    Anchors are local maxima, some with s held. Profiles start from them, so an interval covers every region found.
    """
    starts = best_starts(surface)
    offsets = np.array([p.role == "s" for p in surface.layout.free], bool)
    # With s held first, it stays in the middle of its range if the data have nothing to say about it.
    found = [maximize(surface, starts[0], ~offsets)]
    if offsets.any():
        found.append(maximize(surface, found[0].x))
    found += [maximize(surface, x) for x in extra]
    best = _best(found)
    if is_plain(surface, best):
        return [best], True
    if not surface.smooth or len(surface.law._shapes) > 2 or _is_vague(best, offsets):
        others = [*starts[1 : 2 * len(starts[0])], *far_starts(surface)]
        found += [maximize(surface, x, ~offsets, LOOSE) for x in others]
    for s in (0.0, 0.5) if offsets.any() else ():
        rows = np.vstack([_slide(surface, _best(found).x, s), candidates(surface, [(1.0, 1.0)], s)])
        found += [
            maximize(surface, x, ~offsets)
            for x in ranked(surface, rows)[: 1 if surface.smooth else 2]
        ]
    found += [
        maximize(surface, x, ~offsets)
        for x in ranked(surface, _spreads(surface, _best(found).x))[:1]
    ]
    found.append(maximize(surface, _best(found).x))
    return settle(surface, found), False


def rival(
    surface: Surface, anchors: Sequence[Point], x: Floats, i: int, level: float
) -> Point | None:
    """Return a point well above ``level`` that shares coordinate i with x, if a profile that ended at x missed one.

    A profile follows one branch. Others lie at the far end of s, behind the flat stretch near cv = 0, or by an anchor.
    """
    free = np.arange(len(x)) != i
    spreads, near = _spreads(surface, x), np.array([a.x for a in anchors if a.loglik > level - 2])
    groups = [x[None], spreads[:-2], spreads[-2:], near]
    if np.abs(x - anchors[0].x).max() > 0.3:
        groups.append(
            scan(surface, anchors[:1], i, np.linspace(anchors[0].x[i], x[i], 4)[1:])[-1].x[None]
        )
    if any(p.role == "s" for k, p in enumerate(surface.layout.free) if k != i):
        groups += [_slide(surface, x, s) for s in (0.0, 0.5)]
    tried: list[Floats] = []
    for rows in filter(len, groups):
        rows = np.where(free, rows, x)
        loglik = surface.values(rows)
        start = rows[loglik.argmax()]
        if loglik.max() > level - 4 and not any(
            np.abs(start - other).max() < 1e-3 for other in tried
        ):
            tried.append(start)
            point = maximize(surface, start, free, LOOSE / 30)
            if point.loglik > level + 0.02 + rounding(level):
                return point
    return None


def _spreads(surface: Surface, x: Floats) -> Floats:
    """Return x with each small cv raised by steps."""
    axes = np.eye(len(x), dtype=bool)[surface.gentle & (x < 0.2)]
    rows = [np.where(axis, cv, x) for axis in axes for cv in _CV_LADDER if cv > 1.3 * x[axis][0]]
    return np.minimum(np.reshape(rows, (len(rows), len(x))), surface.high)


def settle(surface: Surface, found: list[Point]) -> list[Point]:
    """Order the anchors, moving the best onto cv = 0 where that fits as well."""
    best = _best(found)
    for i in np.flatnonzero(surface.gentle):
        if 0 < best.x[i] < 0.3:
            pinned = surface.gentle & (best.x == 0) | (np.arange(len(best.x)) == i)
            held = pinned | [p.role == "s" for p in surface.layout.free]
            sharp = maximize(surface, np.where(pinned, 0.0, best.x), ~held)
            found.append(sharp)
            best = sharp if sharp.converged and sharp.loglik > best.loglik - TIE else best
    return [best, *(point for point in found if point is not best and point.loglik > -np.inf)]


def _best(found: list[Point]) -> Point:
    """Return the highest point. Among equals that is the earliest that converged."""
    top = max(point.loglik for point in found)
    equals = [point for point in found if point.loglik >= top - TIE / 10 - rounding(top)]
    return next((point for point in equals if point.converged), equals[0])


def _is_vague(point: Point, offsets: np.ndarray) -> bool:
    errors = np.sqrt(rough_covariance(point.info[~offsets][:, ~offsets]).diagonal())
    return not point.converged or bool((errors > _SHARP).any())


def _slide(surface: Surface, x: Floats, s: float) -> Floats:
    """Move to another s along the ridge, where ``size - 2s`` and the spread of the sizes stay as they are."""
    thetas = surface.thetas(x[None])
    for (theta,) in thetas:
        shift, shrink = 2 * (s - theta[-1]), 1.0
        for slot, (name, shape) in enumerate(surface.law._shapes.items(), 1):
            if shape is None:
                shrink = theta[slot] / max(theta[slot] + shift, theta[slot] / 4)
                theta[slot] /= shrink
            elif name.startswith("cv"):
                theta[slot] *= shrink
        theta[-1] = s
    return surface.layout.from_thetas(thetas)
