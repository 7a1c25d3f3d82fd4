"""Loading a photograph as one plane of grey levels."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trackfit.base.errors import InputError

MAX_PIXELS = 160_000_000
MAX_BYTES = 2_000_000_000
MIN_SIDE = 8

Pixels = NDArray[Any]  # 2-D, in the file's own type, which takes less memory than floats

_FORMATS = ("PNG", "JPEG", "TIFF")
_ORIENTATION = 0x0112  # the EXIF tag
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # ITU-R BT.601, which pillow applies to files


def load(image: Any) -> tuple[Pixels, list[str]]:
    """Return the grey levels of a file or an array, and remarks on how they were read."""
    if isinstance(image, str | os.PathLike):
        pixels, notes = _decode(Path(image))
        return _checked(pixels, str(image)), notes
    if hasattr(
        image, "getbands"
    ):  # as an array, a pillow image with a palette would give its colour numbers
        _check_size("the image", *image.size)
        image = _grey(image)
    try:
        pixels = np.asarray(image)
    except ValueError:
        raise InputError(
            "the image has rows of unequal length; give a file name or a 2-D array"
        ) from None
    return _checked(pixels, "the image"), []


def _check_size(place: str, width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise _too_large(f"{place} has {width:,} x {height:,} pixels")
    if min(width, height) < MIN_SIDE:
        raise InputError(
            f"{place} has {width:,} x {height:,} pixels; give at least {MIN_SIDE} each way"
        )


def _too_large(fact: str) -> InputError:
    return InputError(f"{fact}, and the limit is {MAX_PIXELS:,} pixels; crop it to the tracks")


def _checked(pixels: Pixels, place: str) -> Pixels:
    coloured = pixels.ndim == 3 and pixels.shape[2] <= 4
    if pixels.dtype.kind not in "buif" or not (pixels.ndim == 2 or coloured) or not pixels.size:
        raise InputError(
            f"{place} has the shape {pixels.shape} and the type {pixels.dtype}; "
            "give a file name, or an array of numbers with the shape (rows, columns) or (rows, columns, 3)"
        )
    _check_size(place, pixels.shape[1], pixels.shape[0])
    if coloured:
        pixels = pixels[..., :3] @ _LUMA if pixels.shape[2] >= 3 else pixels[..., 0]
    if pixels.dtype.kind == "b":
        return (pixels.view(np.uint8) > 0).view(np.uint8)  # pillow's true is the byte 255
    if pixels.dtype.kind == "f":
        if not np.isfinite([pixels.min(), pixels.max()]).all():
            raise InputError(
                f"{place} has pixels that are NaN or infinite; replace them by the background level"
            )
        if pixels.itemsize not in (4, 8):
            return pixels.astype(np.float32)
    return pixels.astype(pixels.dtype.newbyteorder("="), copy=False)


def _grey(picture: Any) -> Any:
    if picture.mode == "LAB":
        return picture.getchannel("L")
    return picture if picture.mode.startswith(("I", "F")) else picture.convert("L")


def _decode(path: Path) -> tuple[Pixels, list[str]]:
    from PIL import Image, ImageOps, UnidentifiedImageError

    if not os.path.isfile(path):
        raise InputError(
            f"cannot read {path}: there is no such file; give a PNG, JPEG or TIFF file"
        )
    if path.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path} has {path.stat().st_size:,} bytes, and the limit is {MAX_BYTES:,}; crop it"
        )
    notes = []
    try:
        # pillow warns of large pictures, which have their own limit here, and of metadata that is not used.
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(path, formats=_FORMATS) as picture,
        ):
            _check_size(str(path), *picture.size)  # only the header has been read so far
            if getattr(picture, "is_animated", False):
                notes.append(f"{path.name} holds several pictures; the first was scanned")
            if picture.getexif().get(_ORIENTATION, 1) != 1:
                notes.append(
                    f"{path.name} was turned as its orientation tag says; paths refer to the turned picture"
                )
                ImageOps.exif_transpose(picture, in_place=True)
            return np.asarray(_grey(picture)), notes
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise _too_large(f"{path} is too large") from None
    except UnidentifiedImageError:
        raise InputError(
            f"{path} is not a readable PNG, JPEG or TIFF picture; save it as 8- or 16-bit PNG"
        ) from None
    except Exception as error:  # the decoders raise many types on damaged files
        raise InputError(
            f"cannot read {path}: {error}; check the file, or save the picture again"
        ) from error
