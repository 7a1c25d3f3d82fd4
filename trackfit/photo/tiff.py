"""TIFF files: their raw values, which pillow garbles in several layouts, and their pixel size."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike

_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Values of the tag PhotometricInterpretation.
_MIN_IS_WHITE = 0
_MIN_IS_BLACK = 1
_RGB = 2
_PALETTE = 3
# For each value of the tag Orientation: whether to transpose, and the steps of rows and columns.
_TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
_MICROMETRES = ("µm", "μm", "um", "\\u00b5m", "micron", "microns")
_MILLIMETRES = {"nm": 1e-6, "mm": 1.0, "cm": 10.0, "m": 1e3, "inch": 25.4}
_MILLIMETRES |= dict.fromkeys(_MICROMETRES, 1e-3)
_SQUARE = 1e-3  # the sides of a pixel may differ by this share, for rounding


def is_tiff(path: PathLike) -> bool:
    """Tell a TIFF file by its first bytes."""
    with open(path, "rb") as file:
        return file.read(len(_MAGIC[0])) in _MAGIC


def orientation(page: Any) -> int:
    """Return a page's tag Orientation, which is 1 for an upright picture."""
    return int(page.tags.valueof("Orientation", 1))


def values(page: Any, path: Path) -> tuple[NDArray[Any] | None, list[str]]:
    """Return the upright values of a page, with its channels last, and remarks on them.

    The values are None for a picture of 8-bit colours, which pillow turns to grey.
    """
    is_grey = page.photometric in (_MIN_IS_WHITE, _MIN_IS_BLACK, _PALETTE)
    if not is_grey and not (page.photometric == _RGB and page.dtype.itemsize > 1):
        return None, []
    try:
        pixels = page.asarray()
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error):
            raise
        pixels = _through_pillow(page, path)
    else:
        if page.axes.startswith("S"):
            pixels = np.moveaxis(pixels, 0, -1)
        transposed, row_step, column_step = _TURNS.get(orientation(page), (False, 1, 1))
        pixels = (pixels.swapaxes(0, 1) if transposed else pixels)[::row_step, ::column_step]

    notes = []
    if is_grey and pixels.ndim > 2:
        pixels = pixels[..., 0]
        notes.append(f"{path.name} holds several channels; the first was scanned")
    if page.photometric == _MIN_IS_WHITE:
        pixels = -pixels if pixels.dtype.kind == "f" else ~pixels
    elif page.photometric == _PALETTE:
        if (page.colormap == page.colormap[0]).all():
            return _grey_table(page.colormap[0])[pixels], notes
        notes.append(
            f"{path.name} has a colour table, which was taken for false colour and ignored; "
            "if its colours are true ones, save it as RGB or grey"
        )
    return pixels, notes


def _grey_table(table: NDArray[Any]) -> NDArray[Any]:
    """Return a table of greys at the depth of its entries. TIFF stores even 8 bits as 16."""
    is_8_bit = table.size <= 256 and table.max() > 255
    return (table >> 8).astype(np.uint8) if is_8_bit else table


def _through_pillow(page: Any, path: Path) -> NDArray[Any]:
    """Decode a compression that tifffile lacks, in the layouts that pillow is known to keep."""
    from PIL import Image, ImageOps

    is_shallow = page.bitspersample <= 8 and page.dtype.kind in "bu"
    is_plain = page.parent.byteorder == "<" and page.dtype.name in ("uint16", "int32", "float32")
    if not (is_shallow or (is_plain and page.samplesperpixel == 1)):
        raise InputError(
            f"{path} has a compression that needs a further package; "
            "run 'pip install imagecodecs', or save it without compression"
        )
    with Image.open(path, formats=["TIFF"]) as picture:
        ImageOps.exif_transpose(picture, in_place=True)
        pixels = np.asarray(picture)
    was_inverted = is_shallow and page.photometric == _MIN_IS_WHITE
    return ~pixels if was_inverted else pixels


def stated_scale(path: PathLike) -> tuple[float | None, list[str]]:
    """Return the millimetres per pixel that an ImageJ or OME file states, and a note on them.

    The resolution of any other TIFF file is ignored: it is mostly that of a printer.
    """
    if not is_tiff(path):
        return None, []
    name = Path(path).name
    try:
        sides = _stated_sides(path)
    except (ValueError, SyntaxError, ZeroDivisionError):
        return None, [f"{name} states a pixel size that cannot be read; give scale (--scale)"]
    if not sides:
        return None, []
    width, height = (size * _MILLIMETRES.get(unit.lower(), math.nan) for size, unit in sides)
    if not (0 < width < math.inf and math.isclose(width, height, rel_tol=_SQUARE)):
        stated = " x ".join(f"{size:g} {unit}" for size, unit in sides)
        return None, [
            f"{name} states pixels of {stated}, which are not squares in a known unit, so g is per "
            "pixel; resample the picture, or give scale (--scale)"
        ]
    return width, [
        f"{name} states a pixel size of {width:g} mm, which was used; scale (--scale) overrides it"
    ]


def _stated_sides(path: PathLike) -> list[tuple[float, str]]:
    """Return the width and the height of a pixel, each with its unit, or nothing."""
    from xml.etree import ElementTree

    import tifffile

    with tifffile.TiffFile(path) as file:
        if file.ome_metadata:
            found = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
            stated = {} if found is None else found.attrib
            if "PhysicalSizeX" not in stated:
                return []
            return [
                (float(stated.get(key, stated["PhysicalSizeX"])), stated.get(f"{key}Unit", "µm"))
                for key in ("PhysicalSizeX", "PhysicalSizeY")
            ]
        stated = file.imagej_metadata or {}
        unit = str(stated.get("unit", "pixel"))
        if unit in ("pixel", "pixels"):
            return []
        across, down = file.pages.first.resolution
        return [(1 / across, unit), (1 / down, str(stated.get("yunit", unit)))]
