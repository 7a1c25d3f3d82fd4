"""Loading a photograph, from a file or an array, as one plane of grey levels.

`layout_of` tells how a file stores its pictures, `load` returns the pixels of one of them, and
`stated_scale` the size of a pixel if the file states it. Pillow decodes most files. TIFF files go
through tifffile, because pillow garbles the raw values of several of their layouts.
"""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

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
_RESOLUTION_KEYS = ("dpi", "aspect", "jfif_density")  # PNG and JPEG may also state it with no unit
# For each other orientation: whether to transpose, and then the steps of rows and columns.
_TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
_NO_TURN = (False, 1, 1)
_MAX_CHANNELS = 4  # red, green, blue and alpha
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # ITU-R BT.601, which pillow applies to files


class PictureLayout(NamedTuple):
    """How a file stores its pictures. Each is a *plane*, and they are numbered from 0."""

    shape: tuple[int, ...]  # the rows and the columns, as they are stored
    orientation: int = _UPRIGHT
    stack: tuple[int, ...] = ()  # the number of planes along each further axis, the slowest first
    axes: str = ""  # a letter for each of those, such as T, Z or C
    aspect: float = 1.0  # the width of a pixel over its height

    @property
    def is_turned(self) -> bool:
        """Whether the upright picture differs from the stored one."""
        return self.orientation in _TURNS

    @property
    def upright_shape(self) -> tuple[int, ...]:
        transposed, _, _ = _TURNS.get(self.orientation, _NO_TURN)
        return self.shape[::-1] if transposed else self.shape

    @property
    def has_square_pixels(self) -> bool:
        return math.isclose(self.aspect, 1, rel_tol=_SQUARE)


def layout_of(path: PathLike) -> PictureLayout:
    """Return the layout of a file."""
    from PIL import Image

    with _decoding(Path(path)):
        if _is_tiff(path):
            return _tiff_layout(path)
        with Image.open(path, formats=_FORMATS) as picture:
            _check_size(str(path), *picture.size)
            frames = getattr(picture, "n_frames", 1)
            stated = [picture.info[key] for key in _RESOLUTION_KEYS if key in picture.info]
            across, down = stated[0] if stated else (0, 0)
            return PictureLayout(
                shape=picture.size[::-1],
                orientation=picture.getexif().get(_ORIENTATION_TAG, _UPRIGHT),
                stack=(frames,) if frames > 1 else (),
                aspect=float(down / across) if across > 0 and down > 0 else 1.0,
            )


def load(
    image: "PathLike | ArrayLike | Picture",
    plane: int | None = None,
    layout: PictureLayout | None = None,
    *,
    upright: bool = True,
) -> tuple[Pixels, list[str]]:
    """Return the grey levels of a file or an array, and remarks on how they were read.

    A file gives the ``plane`` that is named, or else its first. It is turned as its orientation
    tag says only if it is wanted ``upright``. Give its ``layout`` if that is known: to find the
    tag, pillow may decode a whole PNG file.
    """
    if not isinstance(image, str | os.PathLike):
        return _grey_plane(_as_array(image), "the image"), []
    path = Path(image)
    layout = layout or layout_of(path)
    with _decoding(path):
        decode = _decode_tiff if _is_tiff(path) else _decode
        pixels, notes = decode(path, plane or 0)
    if layout.stack and plane is None:
        notes.append(
            f"{path.name} contains several pictures; the first was scanned where a path names "
            "none. Save the lines from the ROI Manager, or give a column slice"
        )
    if layout.is_turned and upright:
        pixels = _turned(pixels, layout.orientation)
        notes.append(
            f"{path.name} was turned as its orientation tag says; paths refer to the turned picture"
        )
    elif layout.is_turned:
        notes.append(f"the orientation tag of {path.name} was ignored, as ImageJ and napari do")
    return _grey_plane(pixels, str(image)), notes


def _turned(pixels: Pixels, orientation: int) -> Pixels:
    transposed, row_step, column_step = _TURNS.get(orientation, _NO_TURN)
    return (pixels.swapaxes(0, 1) if transposed else pixels)[::row_step, ::column_step]


def _turned_back(pixels: Pixels, orientation: int) -> Pixels:
    transposed, row_step, column_step = _TURNS.get(orientation, _NO_TURN)
    pixels = pixels[::row_step, ::column_step]
    return pixels.swapaxes(0, 1) if transposed else pixels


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


@contextmanager
def _decoding(path: Path) -> Iterator[None]:
    """Turn every failure to decode a file into a refusal with a remedy."""
    from PIL import Image, UnidentifiedImageError

    if not os.path.isfile(path):
        raise InputError(f"cannot read {path}: there is no such file; give a {_FORMAT_NAMES} file")
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise InputError(f"{path} has {size:,} bytes, and the limit is {MAX_BYTES:,}; crop it")
    pillows_limit = Image.MAX_IMAGE_PIXELS  # it lies under the one that is checked here
    try:
        Image.MAX_IMAGE_PIXELS = None
        with warnings.catch_warnings(action="ignore"):  # of metadata that is not used here
            yield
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
    finally:
        Image.MAX_IMAGE_PIXELS = pillows_limit


def _decode(path: Path, plane: int) -> tuple[Pixels, list[str]]:
    from PIL import Image

    with Image.open(path, formats=_FORMATS) as picture:
        picture.seek(plane)
        return np.asarray(_grey_picture(picture)), []


# TIFF files

_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Values of the tag PhotometricInterpretation.
_MIN_IS_WHITE = 0
_MIN_IS_BLACK = 1
_RGB = 2
_PALETTE = 3
_GREYS = (_MIN_IS_WHITE, _MIN_IS_BLACK, _PALETTE)


def _is_tiff(path: PathLike) -> bool:
    """Tell a TIFF file by its first bytes."""
    with open(path, "rb") as file:
        return file.read(len(_MAGIC[0])) in _MAGIC


def _tiff_orientation(page: Any) -> int:
    """Return a page's tag Orientation, which is 1 for an upright picture."""
    return int(page.tags.valueof("Orientation", _UPRIGHT))


def _tiff_layout(path: PathLike) -> PictureLayout:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        _check_size(str(path), page.imagewidth, page.imagelength)
        if page.nbytes > MAX_BYTES:
            raise InputError(f"{path} unpacks to over {MAX_BYTES:,} bytes; crop it")
        axes = _stack_axes(file)
        stack = file.series[0].shape[: len(axes)]
        if not stack and file.pages.is_multipage:  # as when pages were appended one by one
            stack = (len(file.pages),)
        shape = (page.imagelength, page.imagewidth)
        return PictureLayout(shape, _tiff_orientation(page), stack, axes, _tiff_aspect(page, path))


def _tiff_aspect(page: Any, path: PathLike) -> float:
    """Return the width of a pixel over its height. Sizes that cannot be read leave it at 1."""
    try:
        sides, _ = _stated_sides(path)
        if not sides:
            across, down = page.resolution
            return down / across or 1.0
        (width, unit), (height, other_unit) = sides
        if unit != other_unit:
            width, height = (_in_millimetres(*side) for side in sides)
        return width / height if width > 0 and height > 0 else 1.0
    except _UNREADABLE_SIZE:
        return 1.0


def _stack_axes(file: Any) -> str:
    """Return the axes along which pages follow each other. The last ones lie within a page."""
    series = file.series[0]
    pages = series.size // file.pages.first.size
    return series.axes[: np.sum(np.cumprod(series.shape) <= pages)] if pages > 1 else ""


def _decode_tiff(path: Path, plane: int) -> tuple[Pixels, list[str]]:
    import tifffile

    with tifffile.TiffFile(path) as file:
        first = file.pages.first
        series = file.series[0]
        if series.is_truncated and series.dataoffset:
            # ImageJ describes only the first plane of a large stack, and the others follow it.
            file.filehandle.seek(series.dataoffset + plane * first.nbytes)
            values = file.filehandle.read_array(file.byteorder + series.dtype.char, first.size)
            return _tiff_levels(values.reshape(first.shape), first, path)
        found: Any = series[plane] if _stack_axes(file) else file.pages[plane]
        page = found.aspage()
        if page.shape != first.shape:
            raise InputError(f"the pictures in {path} differ in size; save the slice on its own")
        if page.photometric not in (*_GREYS, _RGB):  # pillow knows the other colour spaces
            return _through_pillow(page, path), []
        return _tiff_levels(_tiff_values(page, path), page, path)


def _tiff_values(page: Any, path: Path) -> Pixels:
    """Return the stored values of a page, with its channels last."""
    try:
        pixels = page.asarray()
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error):
            raise
        return _through_pillow(page, path)
    return np.moveaxis(pixels, 0, -1) if page.axes.startswith("S") else pixels


def _tiff_levels(pixels: Pixels, page: Any, path: Path) -> tuple[Pixels, list[str]]:
    """Return the levels that the values of a page stand for, and remarks on them."""
    from PIL import Image

    if page.photometric == _RGB:
        if pixels.ndim == 3 and pixels.dtype == np.uint8:  # the same greys as from a PNG file
            pixels = np.asarray(Image.fromarray(pixels[..., :3]).convert("L"))
        return pixels, []
    notes = []
    if pixels.ndim > 2:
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
    """Decode what tifffile cannot, in the layouts that pillow is known to keep."""
    from PIL import Image, UnidentifiedImageError

    refusal = InputError(
        f"{path} has a compression or colours that need a further package; "
        "run 'pip install imagecodecs', or save it as grey or RGB without compression"
    )
    is_grey = page.photometric in _GREYS
    is_shallow = page.bitspersample <= 8 and page.dtype.kind in "bu"
    is_plain = page.parent.byteorder == "<" and page.dtype.name in ("uint16", "int32", "float32")
    is_kept = is_shallow or (is_plain and page.samplesperpixel == 1)
    if not is_kept and (is_grey or page.photometric == _RGB):
        raise refusal
    try:
        # Given a name, pillow would map the file, and then it scrambles a turned picture.
        with open(page.parent.filehandle.path, "rb") as file, Image.open(file) as picture:
            picture.seek(page.index)
            upright = np.asarray(picture if is_grey else _grey_picture(picture))
    except UnidentifiedImageError:
        raise refusal from None
    pixels = _turned_back(upright, _tiff_orientation(page))
    was_inverted = is_shallow and page.photometric == _MIN_IS_WHITE
    return ~pixels if was_inverted else pixels


# The size of a pixel

_MICROMETRES = ("µm", "μm", "um", "\\u00b5m", "micron", "microns")
_MILLIMETRES = {"nm": 1e-6, "mm": 1.0, "cm": 10.0, "m": 1e3}
_MILLIMETRES |= dict.fromkeys(("in", "inch", "inches"), 25.4)
_MILLIMETRES |= dict.fromkeys(_MICROMETRES, 1e-3)
_SQUARE = 1e-3  # the sides of a pixel may differ by this fraction, for rounding
_UNREADABLE_SIZE = (ValueError, SyntaxError, ZeroDivisionError)
_TAG_UNITS = {2: "inch", 3: "cm"}  # the values of the tag ResolutionUnit
_DPI_STEPS = (24, 25)  # a scanner's or a screen's dots per inch are a multiple of one of these
_DPI_ROUNDING = 0.02  # as when they are stored per centimetre


def stated_scale(path: PathLike) -> tuple[float | None, list[str]]:
    """Return the millimetres per pixel that an ImageJ or OME file states, and a note on them.

    The resolution of any other TIFF file is ignored: it is that of a printer or a scanner.
    """
    if not _is_tiff(path):
        return None, []
    name = Path(path).name
    try:
        sides, tag_unit = _stated_sides(path)
    except _UNREADABLE_SIZE:
        return None, [f"{name} states a pixel size that cannot be read; give scale (--scale)"]
    if not sides:
        return None, []
    width, height = (_in_millimetres(*side) for side in sides)
    if not (0 < width < math.inf and math.isclose(width, height, rel_tol=_SQUARE)):
        stated = " x ".join(f"{size:g} {unit}" for size, unit in sides)
        return None, [
            f"{name} states pixels of {stated}, which are not squares in a known unit, so g is per "
            "pixel; resample the picture if they are not squares, and give scale (--scale)"
        ]
    dpi = _MILLIMETRES["inch"] / width
    is_round = any(abs(math.remainder(dpi, step)) < _DPI_ROUNDING for step in _DPI_STEPS)
    if is_round and dpi > 1 and sides[0][1] == tag_unit:  # ImageJ keeps a scanner's tags so
        return None, [
            f"{name} states {dpi:.0f} dots per inch, as a scanner does. That is not the scale in "
            "the chamber, so g is per pixel; give scale (--scale)"
        ]
    return width, [
        f"{name} states a pixel size of {width:g} mm, which was used; scale (--scale) overrides it"
    ]


def _in_millimetres(size: float, unit: str) -> float:
    return size * _MILLIMETRES.get(unit.lower(), math.nan)


def _stated_sides(path: PathLike) -> tuple[list[tuple[float, str]], str | None]:
    """Return any width and height of a pixel, each with its unit, and the unit of the tags."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        if file.ome_metadata:
            return _ome_sides(file.ome_metadata), None
        stated = file.imagej_metadata or {}
        unit = str(stated.get("unit", "pixel"))
        if unit in ("pixel", "pixels"):
            return [], None
        page = file.pages.first
        tag_unit = _TAG_UNITS.get(page.tags.valueof("ResolutionUnit"))
        across, down = page.resolution
        if (unit, tag_unit) == ("um", "cm"):  # ImageJ then takes the resolution to be per cm
            return [(1 / across, "cm"), (1 / down, "cm")], None
        return [(1 / across, unit), (1 / down, str(stated.get("yunit", unit)))], tag_unit


def _ome_sides(description: str) -> list[tuple[float, str]]:
    from xml.etree import ElementTree

    found = ElementTree.fromstring(description).find(".//{*}Pixels")
    stated = {} if found is None else found.attrib
    keys = [key for key in ("PhysicalSizeX", "PhysicalSizeY") if key in stated]
    sides = [(float(stated[key]), stated.get(f"{key}Unit", "µm")) for key in keys]
    return sides * 2 if len(sides) == 1 else sides
