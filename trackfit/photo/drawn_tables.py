"""Lines from the tables that drawing programs save: napari's shapes, and ImageJ's results."""

import cmath
import math
from collections.abc import Callable

from trackfit.base.errors import InputError
from trackfit.io import numbers
from trackfit.photo.drawn import REDRAW, Drawn
from trackfit.photo.path_table import Layout, PathRow

Number = Callable[[PathRow, str], float]  # reads the cell of a row that has this role

_NAPARI_LINES = ("line", "path", "polyline")
_BOX_SLACK = 5  # pixels; ImageJ rounds a line's box outwards, and adds the width of its stroke


def drawn_lines(layout: Layout, rows: list[PathRow], number: Number) -> list[Drawn]:
    """Return the lines in the rows of one picture."""
    if layout is Layout.NAPARI:
        return _napari_shapes(rows, number)
    if layout is Layout.VERTICES:
        return _polylines(rows, number)
    return [_measured_line(row, str(count), number) for count, row in enumerate(rows, 1)]


def _napari_shapes(rows: list[PathRow], number: Number) -> list[Drawn]:
    """Gather the vertices of each shape. The last two axes are the row and the column."""
    *_, y_axis, x_axis = sorted(role for role in rows[0].cells if role.startswith("axis"))
    shapes: dict[str, Drawn] = {}
    for row in rows:
        shape = row.cells["shapetype"]
        if shape.lower() not in _NAPARI_LINES:
            raise InputError(f"{row.place}: the shape is {numbers.shown(shape)}; {REDRAW}")
        track = f"{number(row, 'index'):g}"
        points = shapes.setdefault(track, Drawn(row.place, track, [])).points
        if number(row, "vertexindex") != len(points):
            raise InputError(f"{row.place}: the vertices are out of order; save the shapes again")
        points.append(complex(number(row, x_axis), number(row, y_axis)))
    return list(shapes.values())


def _polylines(rows: list[PathRow], number: Number) -> list[Drawn]:
    """Join the points of successive rows, for as long as they name the same track."""
    lines: list[Drawn] = []
    for row in rows:
        track = numbers.composed(row.cells.get("track", "1"))
        if not track:
            raise InputError(f"{row.place}: the track has no name; fill it in on every row")
        if not lines or lines[-1].track != track:
            lines.append(Drawn(row.place, track, []))
        lines[-1].points.append(complex(number(row, "x"), number(row, "y")))
    return lines


def _measured_line(row: PathRow, default_name: str, number: Number) -> Drawn:
    """Rebuild a straight line from its middle, its length, and its angle with y upwards."""
    span = cmath.rect(number(row, "length"), -math.radians(number(row, "angle")))
    if "bx" in row.cells:
        box = complex(number(row, "width"), number(row, "height"))
        middle = complex(number(row, "bx"), number(row, "by")) + box / 2
        if max(abs(box.real - abs(span.real)), abs(box.imag - abs(span.imag))) > _BOX_SLACK:
            raise InputError(
                f"{row.place}: the box does not fit a thin straight line of that length and "
                "angle; save the selections from the ROI Manager instead"
            )
    else:
        middle = complex(number(row, "x"), number(row, "y"))
    track = numbers.composed(row.cells.get("track") or default_name)
    return Drawn(row.place, track, [middle - span / 2, middle + span / 2])
