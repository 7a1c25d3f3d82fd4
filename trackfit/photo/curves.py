"""Curves in the picture, and the picture straightened along them. A point is the complex number x + iy."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from trackfit.base.types import Bools, Floats
from trackfit.photo.image import Pixels

Curve = NDArray[np.complexfloating]  # points one pixel apart


def _arc(points: Sequence[complex]) -> tuple[complex, complex, float]:
    """Return the start, the end and half of the angle through which the line or arc turns."""
    if len(points) == 2:
        return points[0], points[1], 0.0
    a, b, c = points
    # Taken in the given order, one leg may be over half a circle. Then the points are the two ends and the middle.
    for start, middle, end in ((a, c, b), (b, a, c), (a, b, c)):
        turn = float(np.angle((end - middle) / (middle - start)))
        if abs(turn) < np.pi / 2 - 1e-6:
            break
    return start, end, turn


def length(points: Sequence[complex]) -> float:
    """Return the length of the line through two distinct points, or of the arc through three."""
    start, end, turn = _arc(points)
    return float(abs(end - start) / np.sinc(turn / np.pi))


def through(points: Sequence[complex]) -> Curve:
    """Return the line through two distinct points, or the arc through three."""
    start, end, turn = _arc(points)
    total = length(points)
    along = np.arange(int(total + 1e-9) + 1)
    turned = turn * along / total
    # The chord form needs no centre, so it stays exact as the arc straightens.
    return start + along * np.sinc(turned / np.pi) * np.exp(
        1j * (np.angle(end - start) - turn + turned)
    )


def _normals(curve: Curve) -> Curve:
    return 1j * np.exp(1j * np.angle(np.gradient(curve)))


def shifted(curve: Curve, offsets: Floats) -> Curve:
    """Move each point sideways, and space the points a pixel apart again."""
    moved = curve + offsets * _normals(curve)
    along = np.concatenate([[0], np.cumsum(np.abs(np.diff(moved)))])
    return np.asarray(np.interp(np.arange(max(round(along[-1]), 1) + 1), along, moved), complex)


def inside(points: Curve, shape: tuple[int, ...]) -> Bools:
    """Tell which points lie on the picture."""
    rows, columns = shape
    return (abs(points.real - (columns - 1) / 2) <= columns / 2) & (
        abs(points.imag - (rows - 1) / 2) <= rows / 2
    )


def straighten(pixels: Pixels, curve: Curve, across: Floats) -> Floats:
    """Return the grey levels at each distance ``across`` (rows) from each point of the curve (columns)."""
    normals, strip = _normals(curve), np.empty((across.size, curve.size))
    for row, distance in zip(strip, across, strict=True):
        points = curve + distance * normals
        ndimage.map_coordinates(
            pixels, [points.imag, points.real], output=row, order=1, mode="nearest"
        )
    return strip


def ladder(reach: float, step: float) -> Floats:
    """Return distances from ``-reach`` to ``reach``, with zero in the middle."""
    rungs = int(np.ceil(reach / step))
    return step * np.arange(-rungs, rungs + 1.0)
