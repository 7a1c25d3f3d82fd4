"""The picture by which a scan of a photograph is checked."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike, atomic
from trackfit.base.text import printable
from trackfit.photo import curves
from trackfit.photo.result import PhotoScan
from trackfit.photo.threshold import stretches

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PATH, _RIDGE, _BLOB, _MASK = (
    "#E69F00",
    "#009E73",
    "#0072B2",
    "#D55E00",
)  # told apart by colour-blind readers too
_WIDE, _ROW, _MARGIN = 14.0, 0.62, 0.25  # inches
_ROW_WIDTHS = 200  # a row shows up to this many track widths, so that single bubbles can be seen
_MAX_ROWS = 120
_FRAME_PIXELS = 2800  # the frame is thinned to about this many along its longer side
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False, "fontsize": 9}


def overlay(result: PhotoScan, path: PathLike | None = None) -> "Figure":
    """Draw the photograph with each path and ridge, and under it each track straightened with its blobs marked.

    Parameters
    ----------
    result
        What ``scan`` returned.
    path
        A PNG, PDF, SVG, JPEG or TIFF file to save the picture in.
    """
    from matplotlib.figure import Figure

    if not isinstance(result, PhotoScan):
        raise InputError(
            f"cannot draw an overlay of a {type(result).__name__}; give the result of trackfit.scan"
        )
    rows, complete = _rows(result)
    box = _box(result)
    frame = float(np.clip(_WIDE * (box[3] - box[2]) / (box[1] - box[0]), 2.0, 9.0))
    tall = frame + 1.0 + _ROW * len(rows) + _MARGIN
    figure = Figure(figsize=(_WIDE + 1.0, tall), dpi=110)

    def panel(top: float, height: float) -> Any:
        return figure.add_axes(
            (0.7 / (_WIDE + 1), 1 - (top + height) / tall, _WIDE / (_WIDE + 1), height / tall)
        )

    _draw_frame(panel(0.4, frame), result, box)
    cells = result.tracks.cells
    for i, (track, start, span) in enumerate(rows):
        _draw_row(
            panel(frame + 1.0 + _ROW * i, _ROW - 0.22), result, track, cells[track], start, span
        )
    if not complete:
        figure.text(
            0.05,
            0.1 / tall,
            f"Only {len(rows)} rows are drawn; scan fewer paths to see the rest.",
            **_PLAIN,
        )
    if path is not None:
        kind = picture_format(path)
        with atomic(path) as scratch:
            figure.savefig(scratch, format=kind)
    return figure


def picture_format(path: PathLike) -> str:
    """Return the format that the name of an overlay asks for."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in ("png", "pdf", "svg", "jpg", "jpeg", "tif", "tiff"):
        raise InputError(f"cannot write {path}: end its name in .png, .pdf, .svg, .jpg or .tif")
    return kind


def _rows(result: PhotoScan) -> tuple[list[tuple[int, int, int]], bool]:
    """Return the track, first cell and span of each row, and whether they show everything."""
    rows = []
    for track, profile in enumerate(result._survey.profiles):
        size, span = profile.ridge.size, int(_ROW_WIDTHS * profile.width)
        span = max(math.ceil(size / math.ceil(size / span)), span // 2)
        rows += [(track, start, span) for start in range(0, size, span)]
    # If there are too many, every track's beginning comes first.
    return sorted(sorted(rows, key=lambda row: row[1] // row[2])[:_MAX_ROWS]), len(
        rows
    ) <= _MAX_ROWS


def _box(result: PhotoScan) -> tuple[int, int, int, int]:
    """Return the left, right, top and bottom of the part of the photograph that holds the paths."""
    points = np.concatenate(result._paths)
    rows, columns = result._pixels.shape
    margin = 40 + 0.03 * max(np.ptp(points.real), np.ptp(points.imag))
    left, right = np.clip(
        [points.real.min() - margin, points.real.max() + margin], 0, columns
    ).astype(int)
    top, bottom = np.clip([points.imag.min() - margin, points.imag.max() + margin], 0, rows).astype(
        int
    )
    return left, right, top, bottom


def _show(axes: Any, grey: Any, extent: tuple[float, float, float, float], aspect: str) -> None:
    low, high = np.quantile(grey.astype(float), [0.002, 0.998])
    axes.imshow(
        grey,
        cmap="gray",
        vmin=low,
        vmax=max(high, np.nextafter(low, np.inf)),
        extent=extent,
        aspect=aspect,
    )


def _draw_frame(axes: Any, result: PhotoScan, box: tuple[int, int, int, int]) -> None:
    from matplotlib.lines import Line2D

    left, right, top, bottom = box
    step = 1 + max(right - left, bottom - top) // _FRAME_PIXELS
    grey = result._pixels[top:bottom:step, left:right:step]
    x, y = left - step / 2, top - step / 2
    _show(axes, grey, (x, x + step * grey.shape[1], y + step * grey.shape[0], y), "equal")
    axes.set_autoscale_on(False)
    for name, path, profile in zip(
        result.table.index, result._paths, result._survey.profiles, strict=True
    ):
        axes.plot(path.real, path.imag, color=_PATH, linewidth=0.7, linestyle="--")
        for side in (-1.2, 1.2):  # rails, so that the track itself stays visible
            rail = curves.shifted(profile.ridge, np.full(profile.ridge.size, side * profile.width))
            axes.plot(rail.real, rail.imag, color=_RIDGE, linewidth=0.7)
        label = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        axes.text(
            path[0].real,
            path[0].imag,
            printable(name)[:40],
            ha="right",
            va="center",
            bbox=label,
            **_PLAIN,
        )
    key = {
        "given path": Line2D([], [], color=_PATH, linestyle="--"),
        "either side of the ridge": Line2D([], [], color=_RIDGE),
        "blob, lengthened as written": Line2D([], [], color=_BLOB, linewidth=5),
        "masked": Line2D([], [], color=_MASK, linewidth=5),
    }
    axes.figure.legend(
        key.values(), key.keys(), loc="upper center", ncols=4, frameon=False, borderaxespad=0.2
    )
    axes.tick_params(labelsize=8)


def _draw_row(axes: Any, result: PhotoScan, track: int, cells: Any, start: int, span: int) -> None:
    profile = result._survey.profiles[track]
    first = min(start, profile.ridge.size - 2)
    ridge, cells = profile.ridge[first : start + span], cells[first : start + span]
    strip = curves.straighten(result._pixels, ridge, profile.width * curves.ladder(1.8, 0.1))
    _show(axes, strip, (first - 0.5, first + ridge.size - 0.5, 0, 1), "auto")
    for marked, colour in ((np.ma.filled(cells, False), _BLOB), (np.ma.getmaskarray(cells), _MASK)):
        bars = [(first + a - 0.5, b - a + 1) for a, b in zip(*stretches(marked), strict=True)]
        axes.broken_barh(bars, (-0.25, 0.22), facecolor=colour, linewidth=0)
    axes.set(xlim=(start - 0.5, start + span - 0.5), ylim=(-0.25, 1))
    axes.set_axis_off()
    name, flags = printable(result.table.index[track])[:40], result.table["flags"].iloc[track]
    caption = f"{name}, pixels {start:,} to {first + ridge.size - 1:,}" + (
        f" ({flags})" if flags else ""
    )
    axes.text(0, 1.04, caption, transform=axes.transAxes, va="bottom", **_PLAIN)
