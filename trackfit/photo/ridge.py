"""Moving a rough path onto the ridge, the centre line of its track.

`settle` takes the track's width from its mean cross-section. It then cuts the path into blocks,
locates the ridge in each, and joins them by a stiff spline. Throughout, ``sign`` is BRIGHT or DARK,
and ``search`` is how many pixels the path may be off its track.

The geometry of curves comes first. A point is the complex number x + iy, with x the column and y
the row.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from trackfit.base.types import Bools, Floats, Ints
from trackfit.photo.image import Pixels

# Curves, and the picture straightened along them

Curve = NDArray[np.complexfloating]  # points one pixel apart

# Margins for rounding: an exact right angle must count as one, and a whole length must keep its
# last point.
_ANGLE_ROUNDING = 1e-6
_LENGTH_ROUNDING = 1e-9
_LEAST_SAGITTA = 1.0  # pixels; the ridge of a straight track seldom bends so far


class _Arc(NamedTuple):
    """An arc of a circle. ``half_turn`` is half of the angle that it turns, and 0 for a line."""

    start: complex
    end: complex
    half_turn: float


def _arc_from(start: complex, middle: complex, end: complex) -> _Arc:
    # The angle between the chords of the two legs is half of the whole turn.
    return _Arc(start, end, float(np.angle((end - middle) / (middle - start))))


def _arc(points: Sequence[complex]) -> _Arc:
    """Return the line through two points, or the arc through three."""
    if len(points) == 2:
        return _Arc(points[0], points[1], 0.0)
    first, second, third = points
    # Taken in the given order, one leg may be over half a circle. Then the points are the two
    # ends and the middle, and another order gives an arc of under half a circle in all.
    for reordered in (_arc_from(first, third, second), _arc_from(second, first, third)):
        if abs(reordered.half_turn) < np.pi / 2 - _ANGLE_ROUNDING:
            return reordered
    return _arc_from(first, second, third)


def _chord_over_arc(half_turn: float | Floats) -> Floats:
    """Return sin(θ)/θ, the ratio of a chord to its arc, for the half turn θ."""
    return np.sinc(half_turn / np.pi)


def length(points: Sequence[complex]) -> float:
    """Return the length of the line through two distinct points, or of the arc through three."""
    arc = _arc(points)
    return float(abs(arc.end - arc.start) / _chord_over_arc(arc.half_turn))


def through(points: Sequence[complex]) -> Curve:
    """Return the line through two distinct points, or the arc through three.

    Each point is reached by its chord from the start. That needs no centre, and so stays exact as
    the arc straightens.
    """
    arc = _arc(points)
    total = length(points)
    along = np.arange(int(total + _LENGTH_ROUNDING) + 1)
    half_turns = arc.half_turn * along / total
    first_direction = np.angle(arc.end - arc.start) - arc.half_turn
    chords = along * _chord_over_arc(half_turns)
    return arc.start + chords * np.exp(1j * (first_direction + half_turns))


def polyline(points: Sequence[complex] | Curve) -> Curve:
    """Return the straight legs between these corners."""
    along = np.concatenate([[0], np.cumsum(np.abs(np.diff(points)))])
    steps = max(round(along[-1]), 1)
    return np.asarray(np.interp(np.arange(steps + 1), along, points), complex)


def spline(points: Sequence[complex]) -> Curve:
    """Return the natural cubic spline through these points that ImageJ's *Fit Spline* shows.

    It is centripetal: its parameter grows by the square root of each distance.
    """
    from scipy.interpolate import CubicSpline

    knots = np.concatenate([[0], np.cumsum(np.sqrt(np.abs(np.diff(points))))])
    knots, distinct = np.unique(knots, return_index=True)
    curve = CubicSpline(knots, np.asarray(points)[distinct], bc_type="natural")
    return polyline(curve(np.linspace(0, knots[-1], polyline(points).size)))


def radius(curve: Curve) -> float:
    """Return the radius of the circle that fits a curve best, by Taubin's method.

    It is infinite if that circle strays by less than a pixel from a straight line.

    >>> round(radius(through([100, 100j, -100]))), radius(through([0, 50 + 0.5j, 100]))
    (100, inf)
    """
    points = curve - curve.mean()
    squares = abs(points) ** 2
    spread = np.sqrt(squares.mean())
    design = np.column_stack([(squares - spread**2) / (2 * spread), points.real, points.imag])
    curvature = abs(np.linalg.svd(design, full_matrices=False).Vh[-1, 0]) / spread
    sagitta = curvature * (curve.size - 1) ** 2 / 8
    return float(1 / curvature) if sagitta >= _LEAST_SAGITTA else np.inf


def _normals(curve: Curve) -> Curve:
    """Return the unit vector across the curve at each point."""
    return 1j * np.exp(1j * np.angle(np.gradient(curve)))


def shifted(curve: Curve, offsets: Floats) -> Curve:
    """Move each point sideways by its offset, and space the points a pixel apart again."""
    return polyline(curve + offsets * _normals(curve))


def inside(points: Curve, shape: tuple[int, ...]) -> Bools:
    """Tell which points lie on a picture of this shape."""
    rows, columns = shape
    within_width = abs(points.real - (columns - 1) / 2) <= columns / 2
    within_height = abs(points.imag - (rows - 1) / 2) <= rows / 2
    return within_width & within_height


def straighten(pixels: Pixels, curve: Curve, across: Floats) -> Floats:
    """Return the strip of grey levels around a curve.

    It has a row for each of the distances ``across``, and a column for each point of the curve.
    """
    normals = _normals(curve)
    strip = np.empty((across.size, curve.size))
    for row, distance in zip(strip, across, strict=True):
        points = curve + distance * normals
        ndimage.map_coordinates(
            pixels, [points.imag, points.real], output=row, order=1, mode="nearest"
        )
    return strip


def distances_across(reach: float, step: float) -> Floats:
    """Return even distances that cover ``-reach`` to ``reach``, with zero in the middle."""
    steps = int(np.ceil(reach / step))
    return step * np.arange(-steps, steps + 1.0)


# Finding the ridge

# The factor on the grey levels that makes a track stand above its background.
BRIGHT = 1
DARK = -1

# The mean cross-section. Lengths are in pixels.
_VIEW = 32.0  # to each side, in which a track is first sought
_SECTION_STEP = 0.5  # finer than a pixel, since a track may be only two or three wide
_ZOOMS = (1, 2, 4, 8)  # the view and the step grow by these factors until they contain the track
_MAX_COLUMNS = 1200  # enough for a mean
_BACKGROUND_QUANTILE = 0.4  # under the median, because tracks only ever raise the level
_SIGMAS_IN_SEARCH = 1.5  # a peak at the limit of the search keeps a third of its strength
_SIGMAS_IN_WIDTH = 3  # a path anywhere on a wide track keeps at least as much
_CLEAR_PEAK = 0.1  # of the range of the section; a weaker peak may be noise on a wider track
_MIN_WIDTH = 1.5  # pixels cannot show a narrower track
_DEFAULT_WIDTH = 3.0  # where there is no peak; later steps need some length to work with
_SETTLED_SEARCH = 1.0  # once the path is on the ridge
_VOTERS = 8  # so many of the longest paths decide the polarity

# Following the ridge.
_STEPS_PER_WIDTH = 6  # rows of the strip across one track, enough to place its peak by a parabola
_MARGIN_WIDTHS = 1.5  # beyond the search, so that the filter sees both flanks of the track
_BLOCK_WIDTHS = 4  # the ridge is located once in so many track widths, to average some bubbles
_MIN_BLOCK = 16  # pixels, to average the noise
_MIN_BLOCKS = 5  # the fewest points that scipy's smoothing spline takes
_FWHM = 2.355  # of a Gaussian, in standard deviations
_FILTER_WIDTH = 0.8  # in track widths: nearly matched to the track
_TYPICAL_QUANTILE = 0.75  # of the blocks' responses; high, because some blocks lie in gaps
# Costs, in units of a typical block's response. They decide only where the track says little.
_STRAYING_COST = 0.3  # in each block, of lying at the limit of the search
_JUMP_COST = 0.08  # of a step of one row between blocks
_LEAST_RESPONSE = 0.03  # an empty block keeps a little weight, as the spline requires
_LEAST_CURVATURE = 1e-6  # keeps a flat response from dividing by zero
_STIFFNESS = 3.0  # of the spline through the blocks: it bends over about ten blocks
_SPLINE_ROUNDS = 3  # each gives less weight to the blocks that the last one missed

_RELATIVE_ROUNDING = 1e-11  # far above that of sums of floats, and far below any noise


class _CrossSection(NamedTuple):
    """The peak in a track's mean cross-section."""

    strength: float  # its height, less the further it is from the path
    width: float  # at half height, in pixels


class Ridge(NamedTuple):
    """The centre line of a track, and the track's width in pixels."""

    curve: Curve
    width: float


def grey_rounding(strip: Floats) -> float:
    """Return a difference in grey level that is surely more than the rounding of arithmetic."""
    return float(_RELATIVE_ROUNDING * abs(strip).max() + np.finfo(float).tiny)


def polarity(pictures: Sequence[Pixels], paths: Sequence[Curve], search: float) -> int:
    """Tell whether the tracks are BRIGHT or DARK. Each path has its own picture."""
    longest = sorted(zip(pictures, paths, strict=True), key=lambda pair: pair[1].size)[-_VOTERS:]

    def total_strength(sign: int) -> float:
        return sum(_cross_section(pixels, path, sign, search).strength for pixels, path in longest)

    return max((DARK, BRIGHT), key=total_strength)


def settle(pixels: Pixels, path: Curve, sign: int, search: float) -> Ridge:
    """Return the ridge of the track near a path."""
    width = _cross_section(pixels, path, sign, search).width
    curve = _follow(pixels, path, sign, width, search=max(search, width / 2))
    # A path that wanders across its track smears the cross-section, so the first width is too
    # large. The second pass only refines, and stays well within the track.
    width = _cross_section(pixels, curve, sign, _SETTLED_SEARCH).width
    curve = _follow(pixels, curve, sign, width, search=width / 3)
    return Ridge(curve, _cross_section(pixels, curve, sign, _SETTLED_SEARCH).width)


def _cross_section(pixels: Pixels, curve: Curve, sign: int, search: float) -> _CrossSection:
    """Find the peak that the path most plausibly means, widening the view if the track needs it."""
    from scipy.signal import find_peaks

    best = _CrossSection(strength=0.0, width=_DEFAULT_WIDTH)
    stride = 1 + curve.size // _MAX_COLUMNS
    for zoom in _ZOOMS:
        across = zoom * distances_across(_VIEW + search, _SECTION_STEP)
        strip = sign * straighten(pixels, curve[::stride], across)
        section = (strip - np.quantile(strip, _BACKGROUND_QUANTILE, axis=0)).mean(axis=1)
        peaks, properties = find_peaks(section, prominence=grey_rounding(strip), width=0)
        widths = properties["widths"] * zoom * _SECTION_STEP
        # The valley between two tracks is prominent too, but does not rise above the background.
        heights = np.minimum(properties["prominences"], section[peaks])
        tolerances = np.maximum(search / _SIGMAS_IN_SEARCH, widths / _SIGMAS_IN_WIDTH)
        strengths = heights * np.exp(-0.5 * (across[peaks] / tolerances) ** 2)
        if peaks.size and strengths.max() > best.strength:
            strongest = strengths.argmax()
            best = _CrossSection(
                float(strengths[strongest]), max(float(widths[strongest]), _MIN_WIDTH)
            )
        is_clear = best.strength > _CLEAR_PEAK * np.ptp(section)
        fits_in_view = best.width < zoom * _VIEW / 2
        if is_clear and fits_in_view:
            break
    return best


def _follow(pixels: Pixels, path: Curve, sign: int, width: float, search: float) -> Curve:
    """Move a path onto the ridge of this width. If there is none, the path stays where it is."""
    step = width / _STEPS_PER_WIDTH
    across = distances_across(search + _MARGIN_WIDTHS * width, step)
    strip = sign * straighten(pixels, path, across)
    block_length = max(_BLOCK_WIDTHS * width, _MIN_BLOCK)
    blocks = int(np.clip(path.size / block_length, _MIN_BLOCKS, path.size))

    response = _ridge_response(_block_means(strip, blocks), width, step)
    across = across[1:-1]  # a second difference loses the outer rows
    searched = abs(across) <= search + step
    response = response[searched]
    across = across[searched]

    strongest = response.max(axis=0)
    typical = np.quantile(strongest, _TYPICAL_QUANTILE)
    if typical <= grey_rounding(strip) or blocks < _MIN_BLOCKS:
        return path
    response = response / np.maximum(strongest, typical)  # no blemish outvotes the track
    route = _best_route(response - _STRAYING_COST * (across[:, None] / search) ** 2)
    offsets, heights = _peaks_between_rows(response, route, across, step)
    return shifted(path, _smooth_offsets(offsets, heights, step, path.size))


def _block_means(strip: Floats, blocks: int) -> Floats:
    """Average the columns of a strip in so many nearly equal blocks."""
    edges = np.linspace(0, strip.shape[1], blocks + 1).astype(int)
    return np.add.reduceat(strip, edges[:-1], axis=1) / np.diff(edges)


def _ridge_response(strip: Floats, width: float, step: float) -> Floats:
    """Return minus the smoothed second derivative across a strip.

    It answers to a ridge of this width, and not to a slope or to a track that crosses.
    """
    sigma_rows = _FILTER_WIDTH * width / _FWHM / step
    return -ndimage.gaussian_filter1d(np.diff(strip, 2, axis=0), sigma_rows, axis=0, mode="nearest")


def _best_route(gain: Floats) -> Ints:
    """Return a row for each column, with the most gain less the cost of the jumps (Viterbi)."""
    rows = np.arange(len(gain))
    jump_costs = _JUMP_COST * (rows[:, None] - rows) ** 2
    best_totals = gain[:, 0]  # of the routes that end in each row
    came_from = []
    for column in gain.T[1:]:
        totals = best_totals - jump_costs
        came_from.append(totals.argmax(axis=1))
        best_totals = column + totals.max(axis=1)
    backwards = [best_totals.argmax()]
    for previous_row in reversed(came_from):
        backwards.append(previous_row[backwards[-1]])
    return np.array(backwards[::-1])


def _peaks_between_rows(
    response: Floats, route: Ints, across: Floats, step: float
) -> tuple[Floats, Floats]:
    """Return the offset of the ridge in each block, by a parabola, and the response there."""
    rows = route.clip(1, across.size - 2)
    blocks = np.arange(route.size)
    below = response[rows - 1, blocks]
    peak = response[rows, blocks]
    above = response[rows + 1, blocks]
    curvature = np.maximum(2 * peak - above - below, _LEAST_CURVATURE)
    vertex = (above - below) / (2 * curvature)
    return across[rows] + step * vertex.clip(-1, 1), peak


def _smooth_offsets(offsets: Floats, heights: Floats, step: float, points: int) -> Floats:
    """Return the offset at each point of the path, from a spline that ignores stray blocks."""
    from scipy.interpolate import make_smoothing_spline

    blocks = np.arange(offsets.size)
    trust = heights.clip(_LEAST_RESPONSE, None) ** 2
    weights = trust
    for _ in range(_SPLINE_ROUNDS):
        spline = make_smoothing_spline(blocks, offsets, weights, lam=_STIFFNESS)
        residuals = (offsets - spline(blocks)) / step
        weights = trust / (1 + residuals**2)
    points_in_blocks = (np.arange(points) + 0.5) * offsets.size / points - 0.5
    return spline(points_in_blocks)
