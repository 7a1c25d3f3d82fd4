"""Paths as people draw them in ImageJ: a ``.roi`` file, or a ``RoiSet.zip``.

ImageJ counts some coordinates from the corner of a pixel and others from its centre. Half a pixel
does not matter to a path, which settles on its track.
"""

import io
import zipfile
from typing import NamedTuple

from trackfit.base.errors import InputError
from trackfit.io import limits, numbers
from trackfit.io.sources.source import Source

MAX_BYTES = 10 * limits.MB

_ROI_MAGIC = b"Iout"
_ZIP_MAGIC = b"PK"
_IMAGEJ_LINES = ("LINE", "POLYLINE", "FREELINE")
REDRAW = "draw each track as a straight or segmented line, and delete the other shapes"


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
        raise InputError(f"{place} is a selection of the type {roi.roitype.name}; {REDRAW}")
    return Drawn(place, roi.name or default_name, [complex(x, y) for x, y in roi.coordinates()])
