"""Paths as people draw them: ImageJ's ``.roi`` and ``RoiSet.zip``, and napari's shapes.

ImageJ counts some coordinates from the corner of a pixel and others from its centre. Half a pixel
does not matter to a path, which settles on its track.
"""

import io
import zipfile
from typing import NamedTuple

from trackfit.base.errors import InputError
from trackfit.io import limits, numbers
from trackfit.io.sources import layout
from trackfit.io.sources.source import Source

MAX_BYTES = 10 * limits.MB

_ROI_MAGIC = b"Iout"
_ZIP_MAGIC = b"PK"
_NAPARI_COLUMNS = {"index", "shape-type", "vertex-index", "axis-0", "axis-1"}
_NAPARI_LINES = ("line", "path", "polyline")
_IMAGEJ_LINES = ("LINE", "POLYLINE", "FREELINE")
_REDRAW = "draw each track as a straight or segmented line, and delete the other shapes"


class Drawn(NamedTuple):
    """A line or polyline: where messages say that it is, its track, and its corners."""

    place: str
    track: str
    points: list[complex]


def is_imagej(file: Source) -> bool:
    """Tell a ROI, or an archive of them. A workbook is an archive too, but of other names."""
    is_set = file.head.startswith(_ZIP_MAGIC) and b".roi" in file.head
    return is_set or file.head.startswith(_ROI_MAGIC)


def imagej_lines(file: Source) -> list[Drawn]:
    """Return the lines in a ``.roi`` file or a ``RoiSet.zip``."""
    data = file.read(MAX_BYTES + 1)
    limits.check(file.name, len(data), MAX_BYTES, "bytes")
    try:
        if data.startswith(_ROI_MAGIC):
            return [_imagej_line(data, file.name, "1")]
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [
                member
                for member in archive.infolist()
                if member.filename.endswith(".roi") and not member.filename.startswith("__MACOSX")
            ]
            unpacked = sum(member.file_size for member in members)
            limits.check(file.name, unpacked, MAX_BYTES, "bytes")
            return [
                _imagej_line(
                    archive.read(member),
                    f"{file.name}, {numbers.shown(member.filename)}",
                    member.filename.removesuffix(".roi"),
                )
                for member in members
            ]
    except InputError:
        raise
    except Exception as error:  # the decoders raise many types on damaged files
        raise InputError(f"cannot read {file.name}: {error}; save it from ImageJ again") from error


def _imagej_line(data: bytes, place: str, default_name: str) -> Drawn:
    from roifile import ImagejRoi

    roi = ImagejRoi.frombytes(data)
    if roi.roitype.name not in _IMAGEJ_LINES:
        raise InputError(f"{place} is a selection of the type {roi.roitype.name}; {_REDRAW}")
    return Drawn(place, roi.name or default_name, [complex(x, y) for x, y in roi.coordinates()])


def napari_lines(lines: list[str], name: str) -> list[Drawn]:
    """Return the lines in a table of napari's shapes, or none if this is another table.

    The last two axes are the row and the column. A shape's index names its track.
    """
    for start, line in enumerate(lines[: layout.HEAD_LINES], 1):
        if "shape-type" not in line.lower():
            continue
        for separator in layout.SEPARATORS:
            header = _cells(line, separator)
            if _NAPARI_COLUMNS.issubset(header):
                rows = {
                    f"{name}, line {number}": _cells(row, separator)
                    for number, row in enumerate(lines[start:], start + 1)
                }
                return _napari_shapes(header, rows)
    return []


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip().lower() for cell in layout.split(line, separator)]


def _napari_shapes(header: list[str], rows: dict[str, list[str]]) -> list[Drawn]:
    """Gather the vertices of each shape, from the cells of the row at each place."""
    *_, y_axis, x_axis = sorted(label for label in header if label.startswith("axis-"))
    shapes: dict[str, Drawn] = {}
    for place, cells in rows.items():
        if not any(cells):
            continue
        if len(cells) != len(header):
            raise InputError(f"{place} has {len(cells)} cells for {len(header)}; save it again")
        row = dict(zip(header, cells, strict=True))
        if row["shape-type"] not in _NAPARI_LINES:
            raise InputError(f"{place}: the shape is {numbers.shown(row['shape-type'])}; {_REDRAW}")
        try:
            vertex, x, y = (float(row[label]) for label in ("vertex-index", x_axis, y_axis))
        except ValueError:
            raise InputError(f"{place}: a cell is not a plain number; save it again") from None
        points = shapes.setdefault(row["index"], Drawn(place, row["index"], [])).points
        if vertex != len(points):
            raise InputError(f"{place}: the vertices are out of order; save it from napari again")
        points.append(complex(x, y))
    return list(shapes.values())
