"""Loading a photograph, from a file or an array, as one plane of grey levels."""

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
from trackfit.photo import tiff

if TYPE_CHECKING:
    from PIL.Image import Image as Picture

# The upper limits keep a wrong file from filling the memory.
MAX_PIXELS = 1_000_000_000
MAX_BYTES = 10_000_000_000
MIN_SIDE = 8  # a narrower picture has no room for a track and its flanks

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
    if width * height > MAX_PIXELS:
        raise InputError(f"{size}, and the limit is {MAX_PIXELS:,} pixels; crop it to the tracks")
    if min(width, height) < MIN_SIDE:
        raise InputError(f"{size}; give at least {MIN_SIDE} each way")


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
            return _decode_tiff(path) if tiff.is_tiff(path) else _decode(path)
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
        pixels, notes = tiff.values(page, path)
        if pixels is None:
            return _decode(path)
        return pixels, _remarks(path, file.pages.is_multipage, tiff.orientation(page)) + notes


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
        notes.append(f"{path.name} holds several pictures; the first was scanned")
    if orientation != _UPRIGHT:
        notes.append(
            f"{path.name} was turned as its orientation tag says; paths refer to the turned picture"
        )
    return notes
