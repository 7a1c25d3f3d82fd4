"""Loading a photograph, from a file or an array, as one plane of grey levels.

`load` returns the pixels, and `stated_scale` the size of a pixel if the file states it. Pillow
decodes most files. TIFF files go through tifffile, because pillow garbles the raw values of several
of their layouts.
"""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike

if TYPE_CHECKING:
    from PIL.Image import Image as Picture

# The upper limits keep a wrong file from filling the memory.
_MAX_PIXELS = 1_000_000_000
MAX_BYTES = 10_000_000_000
_MIN_SIDE = 8  # a narrower picture has no room for a track and its flanks

Pixels = NDArray[Any]  # 2-D, in the file's own type, which takes less memory than floats

_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "PPM")  # to pillow, PGM is a kind of PPM
_FORMAT_NAMES = "PNG, JPEG, TIFF, BMP or PGM"
_ORIENTATION_TAG = 0x0112  # of EXIF
_UPRIGHT = 1
_MAX_CHANNELS = 4  # red, green, blue and alpha
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # ITU-R BT.601, which pillow applies to files


def load(image: "PathLike | ArrayLike | Picture") -> tuple[Pixels, list[str]]:
    """Return the grey levels of a file or an array, and remarks on how they were read."""
    if isinstance(image, str | os.PathLike):
        pixels, notes = _read_file(Path(image))
        return _grey_plane(pixels, str(image)), notes
    return _grey_plane(_as_array(image), "the image"), []


def _as_array(image: Any) -> Pixels:
    # As it stands, a pillow image with a palette would give the numbers of its colours.
    is_pillow_image = hasattr(image, "getbands")
    if is_pillow_image:
        _check_size("the image", *image.size)
        image = _grey_picture(image)
    try:
        return np.asarray(image)
    except ValueError:
        raise InputError(
            "the image has rows of unequal length; give a file name or a 2-D array"
        ) from None


def _check_size(place: str, width: int, height: int) -> None:
    size = f"{place} has {width:,} x {height:,} pixels"
    if width * height > _MAX_PIXELS:
        raise InputError(f"{size}, and the limit is {_MAX_PIXELS:,} pixels; crop it to the tracks")
    if min(width, height) < _MIN_SIDE:
        raise InputError(f"{size}; give at least {_MIN_SIDE} each way")


def _grey_plane(pixels: Pixels, place: str) -> Pixels:
    """Check an array, and reduce its channels to one."""
    has_channels = pixels.ndim == 3 and pixels.shape[2] <= _MAX_CHANNELS
    is_numeric = pixels.dtype.kind in "buif"
    if not is_numeric or not (pixels.ndim == 2 or has_channels) or not pixels.size:
        raise InputError(
            f"{place} has the shape {pixels.shape} and the type {pixels.dtype}; give a file name, "
            "or an array of numbers with the shape (rows, columns) or (rows, columns, 3)"
        )
    _check_size(place, width=pixels.shape[1], height=pixels.shape[0])
    if has_channels:
        is_coloured = pixels.shape[2] >= 3
        pixels = _luma(pixels) if is_coloured else pixels[..., 0]
    if pixels.dtype.kind == "f" and not np.isfinite([pixels.min(), pixels.max()]).all():
        raise InputError(
            f"{place} has pixels that are NaN or infinite; replace them by the background level"
        )
    return _in_native_type(pixels)


def _luma(pixels: Pixels) -> Pixels:
    """Mix the colours a row at a time, so as not to hold them all as floats."""
    grey = np.empty(pixels.shape[:2], np.result_type(pixels, _LUMA))
    for row, colours in zip(grey, pixels, strict=True):
        row[:] = colours[:, :3] @ _LUMA
    return grey


def _in_native_type(pixels: Pixels) -> Pixels:
    """Return the pixels in a type that scipy can interpolate, without a copy where possible."""
    if pixels.dtype.kind == "b":
        return (pixels.view(np.uint8) > 0).view(np.uint8)  # pillow's true is the byte 255
    if pixels.dtype.kind == "f" and pixels.itemsize not in (4, 8):
        return pixels.astype(np.float32)
    return pixels.astype(pixels.dtype.newbyteorder("="), copy=False)


def _grey_picture(picture: "Picture") -> "Picture":
    if picture.mode == "LAB":
        return picture.getchannel("L")
    is_deep_grey = picture.mode.startswith(("I", "F"))  # converting would cut it to 8 bits
    return picture if is_deep_grey or picture.mode == "L" else picture.convert("L")


def _read_file(path: Path) -> tuple[Pixels, list[str]]:
    """Decode a file, and turn every failure into a refusal with a remedy."""
    from PIL import UnidentifiedImageError

    if not os.path.isfile(path):
        raise InputError(f"cannot read {path}: there is no such file; give a {_FORMAT_NAMES} file")
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise InputError(f"{path} has {size:,} bytes, and the limit is {MAX_BYTES:,}; crop it")
    try:
        # The decoders warn of metadata that is not used here.
        with warnings.catch_warnings(action="ignore"), _without_pillows_limit():
            return _decode_tiff(path) if _is_tiff(path) else _decode(path)
    except InputError:
        raise
    except UnidentifiedImageError:
        raise InputError(
            f"{path} is not a readable {_FORMAT_NAMES} picture; save it as 8- or 16-bit PNG"
        ) from None
    except Exception as error:  # the decoders raise many types on damaged files
        raise InputError(
            f"cannot read {path}: {error}; check the file, or save the picture again"
        ) from error


@contextmanager
def _without_pillows_limit() -> Iterator[None]:
    """Lift pillow's limit on the size, which lies under the one that is checked here."""
    from PIL import Image

    limit = Image.MAX_IMAGE_PIXELS
    Image.MAX_IMAGE_PIXELS = None
    try:
        yield
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def _decode_tiff(path: Path) -> tuple[Pixels, list[str]]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        _check_size(str(path), page.imagewidth, page.imagelength)  # from the header alone
        if page.nbytes > MAX_BYTES:
            raise InputError(f"{path} unpacks to over {MAX_BYTES:,} bytes; crop it")
        pixels, notes = _tiff_values(page, path)
        if pixels is None:
            return _decode(path)
        return pixels, _remarks(path, file.pages.is_multipage, _tiff_orientation(page)) + notes


def _decode(path: Path) -> tuple[Pixels, list[str]]:
    from PIL import Image, ImageOps

    with Image.open(path, formats=_FORMATS) as picture:
        _check_size(str(path), *picture.size)  # only the header has been read so far
        has_several = getattr(picture, "is_animated", False)
        notes = _remarks(path, has_several, picture.getexif().get(_ORIENTATION_TAG, _UPRIGHT))
        ImageOps.exif_transpose(picture, in_place=True)
        return np.asarray(_grey_picture(picture)), notes


def _remarks(path: Path, has_several: bool, orientation: int) -> list[str]:
    notes = []
    if has_several:
        notes.append(f"{path.name} contains several pictures; the first was scanned")
    if orientation != _UPRIGHT:
        notes.append(
            f"{path.name} was turned as its orientation tag says; paths refer to the turned picture"
        )
    return notes


# TIFF files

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


def _is_tiff(path: PathLike) -> bool:
    """Tell a TIFF file by its first bytes."""
    with open(path, "rb") as file:
        return file.read(len(_MAGIC[0])) in _MAGIC


def _tiff_orientation(page: Any) -> int:
    """Return a page's tag Orientation, which is 1 for an upright picture."""
    return int(page.tags.valueof("Orientation", _UPRIGHT))


def _tiff_values(page: Any, path: Path) -> tuple[NDArray[Any] | None, list[str]]:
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
        transposed, row_step, column_step = _TURNS.get(_tiff_orientation(page), (False, 1, 1))
        pixels = (pixels.swapaxes(0, 1) if transposed else pixels)[::row_step, ::column_step]

    notes = []
    if is_grey and pixels.ndim > 2:
        pixels = pixels[..., 0]
        notes.append(f"{path.name} contains several channels; the first was scanned")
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


# The size of a pixel

_MICROMETRES = ("µm", "μm", "um", "\\u00b5m", "micron", "microns")
_MILLIMETRES = {"nm": 1e-6, "mm": 1.0, "cm": 10.0, "m": 1e3, "inch": 25.4}
_MILLIMETRES |= dict.fromkeys(_MICROMETRES, 1e-3)
_SQUARE = 1e-3  # the sides of a pixel may differ by this fraction, for rounding


def stated_scale(path: PathLike) -> tuple[float | None, list[str]]:
    """Return the millimetres per pixel that an ImageJ or OME file states, and a note on them.

    The resolution of any other TIFF file is ignored: it is mostly that of a printer.
    """
    if not _is_tiff(path):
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
