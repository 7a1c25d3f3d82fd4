"""The picture by which a scan of a photograph is checked.

At the top is the frame: the part of the photograph that contains the paths, once for each slice of
a stack that has any. Under it is the curve of g against the threshold, beside any ratios. Then
comes each track, straightened and with its grey profile, in as many rows as it needs.

The page is laid out in inches, so it is drawn in matplotlib's default style, whatever the user's.
"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.files import PathLike, atomic, signature
from trackfit.base.text import printable
from trackfit.base.types import Bools, Ints
from trackfit.data import units
from trackfit.photo.gaps import stretches
from trackfit.photo.image import Pixels
from trackfit.photo.plateau import positive_interval
from trackfit.photo.ratios import Ratios
from trackfit.photo.result import PhotoScan, refuse_input
from trackfit.photo.ridge import Curve, distances_across, shifted, straighten
from trackfit.photo.tracing import GreyProfile, TracedPhoto

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "tif", "tiff")
_STYLE: list[Any] = ["default", {"svg.hashsalt": "trackfit"}]  # the same ids in every file

# Colours that colour-blind readers tell apart too.
_PATH_COLOUR = "#E69F00"
_RIDGE_COLOUR = "#009E73"
_BLOB_COLOUR = "#0072B2"
_MASK_COLOUR = "#D55E00"
_LINE_WIDTH = 0.7  # points; thin, to hide little of the photograph
_PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False, "fontsize": 9}
_LONGEST_NAME = 40  # characters
_GREY_QUANTILES = (0.002, 0.998)  # black and white, so that a few specks do not set the scale

# The page, in inches.
_PAGE_WIDTH = 15.0
_PANEL_WIDTH = 14.0
_HALF_PANEL = 0.47  # of its width, for each of two side by side
_LEFT_MARGIN = 0.7  # for the labels of the ticks
_LEGEND_HEIGHT = 0.4
_FRAME_HEIGHTS = (2.0, 9.0)  # the least and the most
_AROUND_FRAME = 1.0  # the legend above it and the ticks below it
_CURVE_HEIGHT = 2.6  # with its labels
_ROW_HEIGHT = 1.15
_CAPTION_HEIGHT = 0.22  # a part of the row
_BOTTOM_MARGIN = 0.25
_DOTS_PER_INCH = 110

# The frame.
_MAX_FRAMES = 12
_FRAME_PIXELS = 2800  # it is thinned to about this many along its longer side
_FRAME_MARGIN = 40  # pixels around the paths, for their names
_FRAME_MARGIN_FRACTION = 0.03  # and this fraction of their extent
_RAIL_WIDTHS = 1.2  # the ridge is drawn as a rail on either side, so that the track stays visible

# The ratios.
_RATIO_WIDTH = 0.7  # of the distance between two tracks
_RATIOS_NAMED = 12  # more names would overlap

# The rows.
_MAX_ROWS = 120  # which already make a page of over ten feet
_ROW_WIDTHS = 200  # a row shows up to so many track widths, so that single bubbles can be seen
_STRIP_REACH = 1.8  # track widths to either side
_STRIP_STEP = 0.1
_BAR_BOTTOM = -0.25  # the bars lie under the strip, which runs from 0 to 1
_BAR_HEIGHT = 0.22
_PROFILE_SPAN = (-2.0, -0.35)  # and the profile under the bars


class _Box(NamedTuple):
    """A part of the photograph, in pixels."""

    left: int
    right: int
    top: int
    bottom: int


class _Row(NamedTuple):
    """The part of a track that one row shows."""

    track: int
    start: int  # the first cell
    span: int  # the number of cells that the row has room for


def overlay(result: PhotoScan, path: PathLike | None = None) -> "Figure":
    """Draw the photograph with each path and ridge, and each track straightened with its blobs.

    Look at it before trusting a scan: it shows whether each path has settled on its own track,
    and whether the marked blobs are the bubbles.

    Parameters
    ----------
    result : PhotoScan
        What `scan` returned.
    path : path, optional
        A PNG, PDF, SVG, JPEG or TIFF file to save the picture in.

    Returns
    -------
    matplotlib.figure.Figure
        Its first axes show the photograph, or each slice that has paths. Each of the others shows
        a row of a straightened track.

    Examples
    --------
    >>> import pandas as pd
    >>> import trackfit
    >>> picture = np.full((60, 300), 200)
    >>> picture[27:34] = 50  # a solid track
    >>> paths = pd.DataFrame([{"x0": 10, "y0": 30, "x1": 290, "y1": 30}])
    >>> figure = overlay(trackfit.scan(picture, paths))
    >>> figure.axes[1].texts[0].get_text()
    '1, pixels 0 to 280 (solid)'
    """
    if not isinstance(result, PhotoScan):
        raise InputError(
            f"cannot draw an overlay of a {type(result).__name__}; give the result of trackfit.scan"
        )
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(_STYLE):
        figure = Figure(dpi=_DOTS_PER_INCH)
        _draw_page(result, figure)
        if path is not None:
            refuse_input(result, path)
            file_format = picture_format(path)
            with atomic(path) as scratch:
                signed = signature(file_format, "trackfit overlay")
                figure.savefig(scratch, format=file_format, **signed)
    return figure


def picture_format(path: PathLike) -> str:
    """Return the format that the name of an overlay asks for, or refuse the name."""
    file_format = Path(path).suffix.lower().lstrip(".")
    if file_format not in _FORMATS:
        raise InputError(f"cannot write {path}: end its name in .png, .pdf, .svg, .jpg or .tif")
    return file_format


def draw_overlay(result: PhotoScan, figure: "Figure") -> None:
    """Fill an empty figure, which takes the size that it needs."""
    from matplotlib import style

    with style.context(_STYLE):
        figure.set_facecolor("white")
        _draw_page(result, figure)


def _draw_page(result: PhotoScan, figure: "Figure") -> None:
    all_planes = sorted(result.traced.planes)
    planes = all_planes[:_MAX_FRAMES]
    all_rows = _rows(result.traced)
    rows = _rows_that_fit(all_rows)
    box = _box_around_paths(result.traced)
    true_height = _PANEL_WIDTH * (box.bottom - box.top) / (box.right - box.left)
    frame_height = float(np.clip(true_height, *_FRAME_HEIGHTS))
    frame_step = frame_height + _AROUND_FRAME
    rows_top = frame_step * len(planes) + _CURVE_HEIGHT
    page_height = rows_top + _ROW_HEIGHT * len(rows) + _BOTTOM_MARGIN
    figure.set_layout_engine("none")
    figure.set_size_inches(_PAGE_WIDTH, page_height)

    for i, plane in enumerate(planes):
        frame = _add_panel(figure, _LEGEND_HEIGHT + frame_step * i, frame_height)
        _draw_frame(frame, result, box, plane)
    # As an inset, the curve leaves the figure's own axes to the frame and the rows.
    left, bottom, width, height = _panel(
        figure, rows_top - _CURVE_HEIGHT, _CURVE_HEIGHT - _AROUND_FRAME
    )
    if result.ratios:
        place = (left + (1 - _HALF_PANEL) * width, bottom, _HALF_PANEL * width, height)
        axes = frame.inset_axes(place, transform=figure.transFigure)
        _draw_ratios(axes, list(result.table.index), result.ratios)
        width *= _HALF_PANEL
    place = (left, bottom, width, height)
    _draw_curve(frame.inset_axes(place, transform=figure.transFigure), result)
    _add_legend(figure)
    cells = result.tracks.cells
    for i, row in enumerate(rows):
        axes = _add_panel(figure, rows_top + _ROW_HEIGHT * i, _ROW_HEIGHT - _CAPTION_HEIGHT)
        _draw_row(axes, result, row, cells[row.track])
    if len(rows) < len(all_rows) or len(planes) < len(all_planes):
        drawn = f"{len(rows)} rows" if planes == all_planes else f"{len(planes)} slices"
        remark = f"Only {drawn} are drawn; scan fewer paths to see the rest."
        figure.text(0.05, 0.1 / page_height, remark, **_PLAIN_TEXT)  # in the bottom margin


def _add_panel(figure: "Figure", top: float, height: float) -> "Axes":
    return figure.add_axes(_panel(figure, top, height))


def _panel(figure: "Figure", top: float, height: float) -> tuple[float, float, float, float]:
    """Place axes of the full width. ``top`` is in inches from the top of the page."""
    page_height = figure.get_figheight()
    left = _LEFT_MARGIN / _PAGE_WIDTH
    bottom = 1 - (top + height) / page_height
    return (left, bottom, _PANEL_WIDTH / _PAGE_WIDTH, height / page_height)


def _draw_curve(axes: "Axes", result: PhotoScan) -> None:
    """Draw the pooled g against the threshold, with the scan and its systematic error."""
    curve = result.variations.sort_values("threshold")
    axes.errorbar(curve["threshold"], curve["g"], curve["statistical"], fmt="o-", color="black")
    axes.axvline(result.threshold, color=_MASK_COLOUR, label="threshold of the scan")
    if math.isfinite(result.systematic):
        band = positive_interval(result.g, result.systematic)
        axes.axhspan(*band, color=_BLOB_COLOUR, alpha=0.2, label="systematic error")
    axes.set_xscale("log", base=2)
    ticks = curve["threshold"][::2]
    axes.set_xticks(ticks, [f"{level:.2f}" for level in ticks])
    axes.set_xlabel("threshold, as a fraction of one bubble's contrast")
    axes.set_ylabel(f"g [{units.per(result.tracks.unit)}]")
    axes.legend(frameon=False)


def _draw_ratios(axes: "Axes", names: list[str], ratios: Ratios) -> None:
    """Draw each ratio's interval, and in it the ratio at rising thresholds."""
    for place, (name, row, curve) in enumerate(zip(names, ratios.rows, ratios.curves, strict=True)):
        colour = "grey" if name in ratios.reference else _BLOB_COLOUR
        if curve.size:
            height = row.ratio_upper - row.ratio_lower
            axes.bar(place, height, _RATIO_WIDTH, row.ratio_lower, color=colour, alpha=0.3)
            across = _RATIO_WIDTH * np.linspace(-0.5, 0.5, curve.size)
            axes.plot(place + across, curve, ".-", color="black", linewidth=_LINE_WIDTH)
        else:
            axes.plot(place, row.ratio_lower, marker="^", color=colour)
    axes.axhline(1, color="grey", linewidth=_LINE_WIDTH, linestyle=":")
    named = range(0, len(names), math.ceil(len(names) / _RATIOS_NAMED))
    axes.set_xticks(named, [_shown_name(names[place]) for place in named], **_PLAIN_TEXT)
    axes.use_sticky_edges = False
    axes.set_ylim(bottom=0)
    axes.set_xlabel(
        "band: total error (reference in grey); dots: rising thresholds; triangle: lower limit"
    )
    axes.set_ylabel("ratio")


def _rows(traced: TracedPhoto) -> list[_Row]:
    """Cut each track into equal rows. A short track is magnified to at most twice the scale."""
    rows = []
    for track, profile in enumerate(traced.profiles):
        cells = profile.ridge.size
        longest_span = int(_ROW_WIDTHS * profile.width)
        row_count = math.ceil(cells / longest_span)
        span = max(math.ceil(cells / row_count), longest_span // 2)
        rows += [_Row(track, start, span) for start in range(0, cells, span)]
    return rows


def _rows_that_fit(rows: list[_Row]) -> list[_Row]:
    """Keep as many rows as a page takes, preferring the beginning of every track."""
    beginnings_first = sorted(rows, key=lambda row: row.start // row.span)
    return sorted(beginnings_first[:_MAX_ROWS])


def _box_around_paths(traced: TracedPhoto) -> _Box:
    points = np.concatenate(traced.paths)
    x = points.real
    y = points.imag
    margin = _FRAME_MARGIN + _FRAME_MARGIN_FRACTION * max(np.ptp(x), np.ptp(y))
    rows, columns = traced.pixels_of(0).shape
    left, right = np.clip([x.min() - margin, x.max() + margin], 0, columns).astype(int)
    top, bottom = np.clip([y.min() - margin, y.max() + margin], 0, rows).astype(int)
    return _Box(left, right, top, bottom)


def _show_grey(axes: "Axes", grey: Pixels, **placement: Any) -> None:
    black, white = np.quantile(grey.astype(float), _GREY_QUANTILES)
    white = max(white, np.nextafter(black, np.inf))  # a blank picture needs a range too
    axes.imshow(grey, cmap="gray", vmin=black, vmax=white, **placement)


def _shown_name(name: str) -> str:
    return printable(name)[:_LONGEST_NAME]


def _draw_frame(axes: "Axes", result: PhotoScan, box: _Box, plane: int) -> None:
    traced = result.traced
    step = 1 + max(box.right - box.left, box.bottom - box.top) // _FRAME_PIXELS
    grey = traced.planes[plane][box.top : box.bottom : step, box.left : box.right : step]
    rows, columns = grey.shape
    left = box.left - step / 2  # coordinates are those of the centres of pixels
    top = box.top - step / 2
    extent = (left, left + step * columns, top + step * rows, top)
    _show_grey(axes, grey, extent=extent, aspect="equal")
    axes.set_autoscale_on(False)
    for track, name in enumerate(result.table.index):
        if traced.plane_of[track] == plane:
            _draw_track(axes, name, traced.paths[track], traced.profiles[track])
    if max(traced.planes) > 0:
        axes.set_ylabel(f"slice {plane + 1}")
    axes.tick_params(labelsize=8)


def _draw_track(axes: "Axes", name: str, path: Curve, profile: GreyProfile) -> None:
    """Draw the given path, the rails beside the ridge, and the name."""
    axes.plot(path.real, path.imag, color=_PATH_COLOUR, linewidth=_LINE_WIDTH, linestyle="--")
    for side in (-_RAIL_WIDTHS, _RAIL_WIDTHS):
        rail = shifted(profile.ridge, np.full(profile.ridge.size, side * profile.width))
        axes.plot(rail.real, rail.imag, color=_RIDGE_COLOUR, linewidth=_LINE_WIDTH)
    start = path[0]
    backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
    label = _shown_name(name)
    axes.text(start.real, start.imag, label, ha="right", va="center", bbox=backing, **_PLAIN_TEXT)


def _add_legend(figure: "Figure") -> None:
    from matplotlib.lines import Line2D

    entries = [
        Line2D([], [], color=_PATH_COLOUR, linestyle="--", label="given path"),
        Line2D([], [], color=_RIDGE_COLOUR, label="either side of the ridge"),
        Line2D([], [], color=_BLOB_COLOUR, linewidth=5, label="blob"),
        Line2D([], [], color=_BLOB_COLOUR, label="threshold"),
        Line2D([], [], color="grey", linestyle=":", label="baseline"),
        Line2D([], [], color=_MASK_COLOUR, linewidth=5, label="masked"),
    ]
    figure.legend(
        handles=entries, loc="upper center", ncols=len(entries), frameon=False, borderaxespad=0.2
    )


def _draw_row(axes: "Axes", result: PhotoScan, row: _Row, track_cells: Bools) -> None:
    """Draw a part of a track straightened, with bars under its blobs and its masked cells."""
    profile = result.traced.profiles[row.track]
    first = min(row.start, profile.ridge.size - 2)  # a direction needs two points
    end = row.start + row.span
    ridge = profile.ridge[first:end]
    cells = track_cells[first:end]
    last = first + ridge.size - 1

    across = profile.width * distances_across(_STRIP_REACH, _STRIP_STEP)
    strip = straighten(result.traced.pixels_of(row.track), ridge, across)
    _show_grey(axes, strip, extent=(first - 0.5, last + 0.5, 0, 1), aspect="auto")
    _draw_bars(axes, np.ma.filled(cells, False), first, _BLOB_COLOUR)
    _draw_bars(axes, np.ma.getmaskarray(cells), first, _MASK_COLOUR)
    _draw_profile(axes, result, profile, np.arange(first, last + 1))
    axes.set(xlim=(row.start - 0.5, end - 0.5), ylim=(_PROFILE_SPAN[0], 1))
    axes.set_axis_off()

    caption = f"{_shown_name(result.table.index[row.track])}, pixels {row.start:,} to {last:,}"
    if flags := result.table["flags"].iloc[row.track]:
        caption += f" ({flags})"
    axes.text(0, 1.04, caption, transform=axes.transAxes, va="bottom", **_PLAIN_TEXT)


def _draw_profile(axes: "Axes", result: PhotoScan, profile: GreyProfile, cells: Ints) -> None:
    """Draw the grey level with its baseline and threshold, turned so that bubbles point up."""
    threshold = profile.baseline + result.threshold * (profile.bubble - profile.baseline)
    lines = result.traced.sign * np.array([profile.grey, threshold, profile.baseline])[:, cells]
    grey, threshold, baseline = np.interp(
        lines, [np.nanmin(lines), np.nanmax(lines)], _PROFILE_SPAN
    )
    axes.plot(cells, grey, color="black", linewidth=_LINE_WIDTH)
    axes.plot(cells, threshold, color=_BLOB_COLOUR, linewidth=_LINE_WIDTH)
    axes.plot(cells, baseline, color="grey", linewidth=_LINE_WIDTH, linestyle=":")


def _draw_bars(axes: "Axes", marked: Bools, first_cell: int, colour: str) -> None:
    bars = [
        (first_cell + first - 0.5, last - first + 1)
        for first, last in zip(*stretches(marked), strict=True)
    ]
    axes.broken_barh(bars, (_BAR_BOTTOM, _BAR_HEIGHT), facecolor=colour, linewidth=0)
