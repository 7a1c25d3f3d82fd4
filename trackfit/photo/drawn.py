"""Paths as people draw them: ImageJ's ``.roi`` and ``RoiSet.zip``, and napari's shapes.

ImageJ counts some coordinates from the corner of a pixel and others from its centre. Half a pixel
does not matter to a path, which settles on its track.
"""

import csv
import io
import zipfile
from typing import NamedTuple

from trackfit.base.errors import InputError
from trackfit.io import limits, numbers
from trackfit.io.sources.source import Source

MAX_BYTES = 10 * limits.MB

_ROI_MAGIC = b"Iout"
_ZIP_MAGIC = b"PK"
_NAPARI_COLUMN = "shape-type"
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
    start = next((i for i, line in enumerate(lines) if _NAPARI_COLUMN in line), None)
    if start is None:
        return []
    if not lines[start].startswith("index,shape-type,vertex-index,axis-0,axis-1"):
        raise InputError(f"{name}, line {start + 1}: napari's header was changed; save it again")
    header, *rows = csv.reader(lines[start:])
    x_column = max(i for i, label in enumerate(header) if label.startswith("axis-"))
    shapes: dict[str, Drawn] = {}
    for number, row in enumerate(rows, start + 2):
        place = f"{name}, line {number}"
        if not "".join(row).strip():
            continue
        if len(row) != len(header):
            raise InputError(f"{place} has {len(row)} cells for {len(header)}; save it again")
        index, kind, vertex, *_ = row
        if kind not in _NAPARI_LINES:
            raise InputError(f"{place}: the shape is a {numbers.shown(kind)}; {_REDRAW}")
        points = shapes.setdefault(index, Drawn(place, index, [])).points
        if vertex != str(len(points)):
            raise InputError(f"{place}: the vertices are out of order; save it from napari again")
        try:
            points.append(complex(float(row[x_column]), float(row[x_column - 1])))
        except ValueError:
            raise InputError(f"{place}: a coordinate is not a number; save it again") from None
    return list(shapes.values())
