"""Curves in the picture, and the picture straightened along them.

A point is the complex number x + iy, with x the column and y the row.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from trackfit.base.types import Bools, Floats
from trackfit.photo.image import Pixels

Curve = NDArray[np.complexfloating]  # points one pixel apart

# Margins for rounding: an exact right angle must count as one, and a whole length must keep its
# last point.
_ANGLE_ROUNDING = 1e-6
_LENGTH_ROUNDING = 1e-9


class _Arc(NamedTuple):
    """An arc of a circle. ``half_turn`` is half of the angle that it turns, and 0 for a line."""

    start: complex
    end: complex
    half_turn: float


def _arc_from(start: complex, middle: complex, end: complex) -> _Arc:
    # The angle between the chords of the two legs is half of the whole turn.
    return _Arc(start, end, float(np.angle((end - middle) / (middle - start))))


def _arc(points: Sequence[complex]) -> _Arc:
    """Return the line through two points, or the arc through three."""
    if len(points) == 2:
        return _Arc(points[0], points[1], 0.0)
    first, second, third = points
    # Taken in the given order, one leg may be over half a circle. Then the points are the two
    # ends and the middle, and another order gives an arc of under half a circle in all.
    for reordered in (_arc_from(first, third, second), _arc_from(second, first, third)):
        if abs(reordered.half_turn) < np.pi / 2 - _ANGLE_ROUNDING:
            return reordered
    return _arc_from(first, second, third)


def _chord_over_arc(half_turn: float | Floats) -> Floats:
    """Return sin(θ)/θ, the ratio of a chord to its arc, for the half turn θ."""
    return np.sinc(half_turn / np.pi)


def length(points: Sequence[complex]) -> float:
    """Return the length of the line through two distinct points, or of the arc through three."""
    arc = _arc(points)
    return float(abs(arc.end - arc.start) / _chord_over_arc(arc.half_turn))


def through(points: Sequence[complex]) -> Curve:
    """Return the line through two distinct points, or the arc through three.

    Each point is reached by its chord from the start. That needs no centre, and so stays exact as
    the arc straightens.
    """
    arc = _arc(points)
    total = length(points)
    along = np.arange(int(total + _LENGTH_ROUNDING) + 1)
    half_turns = arc.half_turn * along / total
    first_direction = np.angle(arc.end - arc.start) - arc.half_turn
    chords = along * _chord_over_arc(half_turns)
    return arc.start + chords * np.exp(1j * (first_direction + half_turns))


def polyline(points: Sequence[complex] | Curve) -> Curve:
    """Return the straight legs between these corners."""
    along = np.concatenate([[0], np.cumsum(np.abs(np.diff(points)))])
    steps = max(round(along[-1]), 1)
    return np.asarray(np.interp(np.arange(steps + 1), along, points), complex)


def _normals(curve: Curve) -> Curve:
    """Return the unit vector across the curve at each point."""
    return 1j * np.exp(1j * np.angle(np.gradient(curve)))


def shifted(curve: Curve, offsets: Floats) -> Curve:
    """Move each point sideways by its offset, and space the points a pixel apart again."""
    return polyline(curve + offsets * _normals(curve))


def inside(points: Curve, shape: tuple[int, ...]) -> Bools:
    """Tell which points lie on a picture of this shape."""
    rows, columns = shape
    within_width = abs(points.real - (columns - 1) / 2) <= columns / 2
    within_height = abs(points.imag - (rows - 1) / 2) <= rows / 2
    return within_width & within_height


def straighten(pixels: Pixels, curve: Curve, across: Floats) -> Floats:
    """Return the strip of grey levels around a curve.

    It has a row for each of the distances ``across``, and a column for each point of the curve.
    """
    normals = _normals(curve)
    strip = np.empty((across.size, curve.size))
    for row, distance in zip(strip, across, strict=True):
        points = curve + distance * normals
        ndimage.map_coordinates(
            pixels, [points.imag, points.real], output=row, order=1, mode="nearest"
        )
    return strip


def distances_across(reach: float, step: float) -> Floats:
    """Return even distances that cover ``-reach`` to ``reach``, with zero in the middle."""
    steps = int(np.ceil(reach / step))
    return step * np.arange(-steps, steps + 1.0)
