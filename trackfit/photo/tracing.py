"""The grey level along each track of a photograph, in units of one bubble's contrast.

`trace` measures every track once, and the `TracedPhoto` can then be thresholded at will.

Each track is measured on the strip around its ridge, which has a row for each distance across the
track and a column for each pixel along it. The flanks are its rows on either side of the track.
They give the background, the noise, and the places where something else is in the way.

A threshold is set on a scale from the level in the gaps to that of one bubble. Neither end has to
be exact, since g is taken where it does not depend on the threshold. Throughout, ``signal`` is the
excess over the flanks at each pixel along the track, ``noise`` is its standard deviation, and
``width`` is that of the track, in pixels.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.special import ndtri

from trackfit.base.checks import ONE_SIGMA
from trackfit.base.progress import Advance
from trackfit.base.types import Bools, Floats, Ints
from trackfit.photo.gaps import TrackCells, dark_cells, is_dark_throughout, stretches
from trackfit.photo.image import Pixels
from trackfit.photo.ridge import (
    Curve,
    Ridge,
    distances_across,
    grey_rounding,
    inside,
    polarity,
    settle,
    straighten,
)

# Of the contrast. It is under a half, so that a contrast which starts at that of two bubbles finds
# the single ones.
BLOB_LEVEL = 0.4

_TOUCHING = 0.6  # of the sum of two tracks' widths: a little more than edge to edge
_MAX_RELATIVE_WIDTH = 2  # to the median, so that a path on a blemish does not mask all around it
USUAL_SEARCH = 5.0  # pixels by which a path that is drawn with care may miss its track


@dataclass(frozen=True)
class TracedPhoto:
    """A photograph, the paths that were given on it, and the profile of the track on each."""

    planes: Mapping[int, Pixels]  # those of a stack that have paths, by their numbers
    plane_of: tuple[int, ...]  # each path
    paths: tuple[Curve, ...]
    profiles: "tuple[GreyProfile, ...]"
    sign: int  # ridge.BRIGHT or ridge.DARK

    def pixels_of(self, track: int) -> Pixels:
        return self.planes[self.plane_of[track]]

    def thresholded(self, threshold: float) -> list[TrackCells]:
        """Cut every track at this fraction of one bubble's contrast."""
        return [
            np.ma.masked_array(
                dark_cells(each.level, each.readable, threshold, self.edge_length), ~each.readable
            )
            for each in self.profiles
        ]

    @cached_property
    def edge_length(self) -> float:
        """The pixels in which a blob's edge would rise by one bubble's contrast.

        That is the reach of the blur, so it tells which gaps are too short to be trusted.
        """
        steps = []
        for each in self.profiles:
            is_edge = np.diff(each.level > BLOB_LEVEL) & each.readable[1:]
            steps += abs(np.diff(each.level))[is_edge].tolist()
        return float(1 / np.median(steps)) if steps else 1.0


def trace(
    planes: Mapping[int, Pixels],
    plane_of: Sequence[int],
    paths: Sequence[Curve],
    *,
    sign: int | None,
    search: float,
    advance: Advance,
) -> TracedPhoto:
    """Settle each path on its track, within ``search`` pixels, and measure the track.

    Without ``sign``, the polarity is detected. ``advance`` is told of each settled path.
    """
    paths_on: dict[int, list[Curve]] = {plane: [] for plane in planes}
    for plane, path in zip(plane_of, paths, strict=True):
        paths_on[plane].append(path)
    cleaned = {}
    hot = {}
    for plane, pixels in planes.items():
        cleaned[plane], hot[plane] = _without_hot_pixels(pixels, paths_on[plane], search)
    if sign is None:
        sign = polarity([cleaned[plane] for plane in plane_of], paths, search)
    profiles_on = {
        plane: _profiles(cleaned[plane], hot[plane], paths_on[plane], sign, search, advance)
        for plane in planes
    }
    profiles = _with_borrowed_contrast([next(profiles_on[plane]) for plane in plane_of])
    return TracedPhoto(cleaned, tuple(plane_of), tuple(paths), tuple(profiles), sign)


def _profiles(
    pixels: Pixels, hot: Curve, paths: Sequence[Curve], sign: int, search: float, advance: Advance
) -> "Iterator[GreyProfile]":
    """Yield the profiles of the tracks on one plane. No stretch of film is readable twice."""
    ridges = []
    for path in paths:
        ridges.append(settle(pixels, path, sign, search))
        advance(1)
    for ridge, path, taken in zip(ridges, paths, _on_other_tracks(ridges, paths), strict=True):
        is_far = _distances(ridge.curve, path) > ridge.width + USUAL_SEARCH
        repeated = _repeats(ridge)
        spoilt = _distances(ridge.curve, hot) < ridge.width
        yield replace(
            _grey_profile(pixels, ridge, taken | repeated | spoilt, sign),
            shared=float(np.mean(taken | repeated)),
            moved=float(np.mean(is_far & ~taken)),
            length=int(np.sum(~repeated[1:])),
        )


def _with_borrowed_contrast(profiles: "list[GreyProfile]") -> "list[GreyProfile]":
    """Give a track whose dashes run together at least the contrast that the other tracks show.

    One bubble's contrast is read beside the gaps. Without any, the deepest dip passes for one
    bubble, and then no threshold could part the dashes.
    """
    shown = [each.contrast for each in profiles if each.found and each.has_gaps(BLOB_LEVEL)]
    usual = float(np.median(shown)) if shown else 0.0
    return [
        _with_contrast(each, usual)
        if 0 < each.contrast < usual and each.is_dashed and not each.has_gaps(BLOB_LEVEL)
        else each
        for each in profiles
    ]


def _with_contrast(profile: "GreyProfile", contrast: float) -> "GreyProfile":
    factor = contrast / profile.contrast
    return replace(
        profile,
        level=profile.level / factor,
        bubble=profile.baseline + factor * (profile.bubble - profile.baseline),
        contrast=contrast,
        noise=profile.noise / factor,
    )


# What is masked before a track is measured: hot pixels, and what another path may have counted

_FREQUENT = 0.98  # the quantile that more than a stray pixel reaches
_LASTING = 5  # pixels; a running median over so many keeps a resolved bubble, and no single pixel
_HOT = 2  # times the range of the usual levels, which no bubble rises above its neighbours
_NEIGHBOURS = np.arange(-1, 2)
_SQUARES_IN_REACH = 20  # of half its side, around any point


def _without_hot_pixels(
    pixels: Pixels, paths: Sequence[Curve], search: float
) -> tuple[Pixels, Curve]:
    """Replace each hot or dead pixel by the median around it, and return their places too."""
    extremes = []
    for path in paths:
        strip = straighten(pixels, path, distances_across(search, 1))
        extremes += [-_usual_peak(-strip), _usual_peak(strip)]
    limit = _HOT * np.ptp(extremes) or np.inf  # a blank drawing sets no scale
    low, high = max(extremes) - limit, min(extremes) + limit

    cleaned = pixels
    places = []
    for row in np.flatnonzero((pixels.min(axis=1) < low) | (pixels.max(axis=1) > high)):
        columns = np.flatnonzero((pixels[row] < low) | (pixels[row] > high))
        around = pixels.take(row + _NEIGHBOURS, axis=0, mode="clip")
        around = around.take(columns + _NEIGHBOURS[:, None], axis=1, mode="clip")
        medians = np.median(around, axis=(0, 1))
        is_hot = abs(pixels[row, columns] - medians) > limit
        if is_hot.any():
            cleaned = pixels.copy() if cleaned is pixels else cleaned  # it may be the user's
            cleaned[row, columns[is_hot]] = medians[is_hot]
            places += (columns[is_hot] + 1j * row).tolist()
    return cleaned, np.array(places, complex)


def _usual_peak(strip: Floats) -> float:
    """Return the highest level along a strip that bubbles explain: a frequent or a lasting one."""
    peaks = strip.max(axis=0)
    # In scipy 1.15.0, median_filter with mode="mirror" corrupts memory.
    windows = sliding_window_view(np.pad(peaks, _LASTING // 2, "reflect"), _LASTING)
    return max(np.quantile(peaks, _FREQUENT), np.median(windows, axis=1).max())


def _xy(points: Curve) -> Floats:
    return np.column_stack([points.real, points.imag])


def _distances(points: Curve, targets: Curve) -> Floats:
    """Return the distance from each point to the nearest target, which is infinite without any."""
    return KDTree(_xy(targets)).query(_xy(points))[0]


def _repeats(track: Ridge) -> Bools:
    """Mark the points at which a ridge runs over its own earlier part, and those beside them."""
    reach = 2 * _TOUCHING * track.width  # within which two parts of it touch
    steps_since = np.arange(track.curve.size) - _first_visits(track.curve, reach)
    # Going straight on, it is out of reach long before it has gone twice as far.
    has_returned = steps_since > 2 * reach
    return ndimage.maximum_filter1d(has_returned, _odd(2 * reach))


def _first_visits(curve: Curve, reach: float) -> Ints:
    """Return, for each point of a curve, the index at which the curve first came within reach.

    The picture is divided into squares whose side is half the reach, and the first point in each
    stands for all. So a point has few neighbours to look up, however often the curve comes by.
    """
    _, firsts = np.unique(np.round(2 * curve / reach), return_index=True)
    tree = KDTree(_xy(curve[firsts]))
    _, neighbours = tree.query(_xy(curve), _SQUARES_IN_REACH, distance_upper_bound=reach)
    # A missing neighbour has an index past the end. It becomes a visit that is later than all.
    visits = np.append(firsts, curve.size)[neighbours]
    return visits.min(axis=1)


def _on_other_tracks(ridges: Sequence[Ridge], paths: Sequence[Curve]) -> list[Bools]:
    """Mark the points of each ridge that touch another, or have strayed to another's path.

    A point has strayed if another path is nearer than its own, by a width. The track there belongs
    to that path, and stays readable for it.
    """
    sizes = [track.curve.size for track in ridges]
    track_widths = np.array([track.width for track in ridges])
    track_widths = np.minimum(track_widths, _MAX_RELATIVE_WIDTH * np.median(track_widths))

    points = np.concatenate([track.curve for track in ridges])
    widths = np.repeat(track_widths, sizes)
    to_own = [_distances(track.curve, path) for track, path in zip(ridges, paths, strict=True)]
    strayed = np.concatenate(to_own) > _distances(points, np.concatenate(paths)) + widths
    track_numbers = np.repeat(np.arange(len(ridges)), sizes)
    taken = strayed.copy()
    # Any two tracks differ in some bit of their numbers. So splitting them by each bit in turn,
    # and searching between the two groups, tries every pair in a few searches.
    for bit in range((len(ridges) - 1).bit_length()):
        has_bit = ((track_numbers >> bit) & 1).astype(bool)
        for group in (has_bit, ~has_bit):
            taken[group] |= _touched(points, widths, group, ~group & ~strayed)
    return np.split(taken, np.cumsum(sizes)[:-1])


def _touched(points: Curve, widths: Floats, group: Bools, others: Bools) -> Bools:
    """Tell, for each point of a group, whether the nearest of the others touches it."""
    furthest = 2 * _TOUCHING * widths.max()
    tree = KDTree(_xy(points[others]))
    distances, nearest = tree.query(_xy(points[group]), distance_upper_bound=furthest)
    # A point without a neighbour gets an infinite distance, and an index past the end.
    other_widths = np.append(widths[others], 0)[nearest]
    return distances < _TOUCHING * (widths[group] + other_widths)


# One track: its background, noise and obstructions

# Lengths are in track widths, unless they say otherwise.
_FLANK_START = 1.1  # from the ridge: clear of the track's own skirt
_FLANK_END = 3.5
_ROWS_PER_WIDTH = 6

# Standard deviations of the Gaussian filter. Smoothing along the track closes gaps, so the mildest
# is taken whose signal-to-noise ratio for one bubble exceeds `_CLEAN`, or else the best.
_SMOOTHING_ACROSS = 0.2
_SMOOTHINGS_ALONG = (0, 0.1, 0.2, 0.3)
_CLEAN = 14
_LEAST_NOISE = 1e-3  # of the strip's range of levels; a drawing has no noise at all
_NOISE_LAG = 2  # pixels so far apart share neither blur nor smoothing
_QUIET_ROWS = 0.25  # the quantile of the rows' noise: low, to leave out those with other tracks

# The background.
_FLANK_AVERAGING = 3  # averages the noise before quantiles are taken
_FLANK_QUANTILE = 0.3  # low, to ignore neighbouring tracks, even solid ones
_RESIDUAL_QUANTILE = 0.4  # of the rows, for the same reason
_LEVEL_LENGTH = 7  # of the running median, which passes over a track that crosses
_SLOPE_LENGTH = 30  # longer, because a slope is a difference of two noisy levels

# Obstructions.
_FOREIGN = 0.5  # of one bubble's contrast: enough to hide or to fake a bubble
_MARGIN = 4  # the most that is masked before and after an obstruction
_USUAL_LENGTH = 40  # of the running median that gives the background without wide blemishes


@dataclass(frozen=True)
class GreyProfile:
    """One track, with a value a pixel along its ridge."""

    ridge: Curve
    width: float  # in pixels
    level: Floats  # the excess over the baseline, in units of one bubble's contrast
    grey: Floats  # the smoothed grey level
    baseline: Floats  # the grey level of a gap
    bubble: Floats  # the grey level of one bubble
    glow: Floats  # the excess of a gap over the flanks
    readable: Bools
    contrast: float  # of one bubble, in grey levels; 0 if no track was found
    noise: float  # the noise of ``level``
    clipped: float  # the fraction of the background that is at the end of the grey scale
    shared: float = 0.0  # the fraction of the ridge that lies on another path, or on itself
    moved: float = 0.0  # the fraction that lies so far from its path that it may be another track
    length: int = 0  # in pixels, without what the ridge runs over again

    @property
    def found(self) -> bool:
        """Whether a track stands out of the noise."""
        return bool(self.contrast)

    @property
    def is_dashed(self) -> bool:
        """Whether the eye sees dashes: the track falls to half of its usual level in places."""
        return self.has_gaps(_running_median(self.level, _LEVEL_LENGTH * self.width) / 2)

    def has_gaps(self, threshold: Floats | float) -> bool:
        """Tell whether a threshold leaves the track more than a stray gap."""
        return not is_dark_throughout(np.ma.masked_array(self.level > threshold, ~self.readable))


def _grey_profile(pixels: Pixels, ridge: Ridge, masked: Bools, sign: int) -> GreyProfile:
    """Measure the track on a ridge. ``masked`` marks the points known to be unreadable."""
    width = ridge.width
    step = width / _ROWS_PER_WIDTH
    across = distances_across(_FLANK_END * width, step)
    strip = sign * straighten(pixels, ridge.curve, across)
    flanks = abs(across) >= _FLANK_START * width
    background, slope = _background(strip[flanks], across[flanks], width)
    excess = strip - background - across[:, None] * slope
    readable = inside(ridge.curve, pixels.shape) & ~masked

    least_noise = _LEAST_NOISE * float(np.ptp(strip)) + grey_rounding(strip)
    smooth, noise, contrast = _smoothed(excess, flanks, readable, width, least_noise)
    signal = _on_ridge(smooth)
    grey = sign * (background + signal)
    if not contrast.all() or signal.max() < _BUBBLE_SIGMAS * noise:
        return _not_found(ridge, grey)

    limit = np.maximum(_FOREIGN * contrast, _BUBBLE_SIGMAS * noise)
    readable &= ~_obstructed(smooth, across / width, width, limit)
    readable &= ~_veiled(background, float(strip.max()), width, _FOREIGN * contrast)
    glow, contrast = glow_and_contrast(signal, readable, width, noise)
    if not contrast.all():
        return _not_found(ridge, grey)
    return GreyProfile(
        ridge=ridge.curve,
        width=width,
        level=(signal - glow) / contrast,
        grey=grey,
        baseline=sign * (background + glow),
        bubble=sign * (background + glow + contrast),
        glow=glow,
        readable=readable,
        contrast=float(np.median(contrast)),
        noise=float(noise / np.median(contrast)),
        clipped=_clipped_fraction(strip[flanks]),
    )


def _smoothed(
    excess: Floats, flanks: Bools, readable: Bools, width: float, least_noise: float
) -> tuple[Floats, float, Floats]:
    """Return the strip smoothed as far as its noise requires, that noise, and the contrast."""
    trials = []
    clearances = []
    for along in _SMOOTHINGS_ALONG:
        sigmas = (_SMOOTHING_ACROSS * _ROWS_PER_WIDTH, along * width)
        smooth = ndimage.gaussian_filter(excess, sigmas, mode="nearest")
        noise = max(_background_noise(smooth[flanks], width), least_noise)
        _, contrast = glow_and_contrast(_on_ridge(smooth), readable, width, noise)
        trials.append((smooth, noise, contrast))
        clearances.append(np.median(contrast) / noise)
        if clearances[-1] > _CLEAN:
            break
    return trials[np.argmax(clearances)]


def _not_found(ridge: Ridge, grey: Floats) -> GreyProfile:
    unknown = np.full(grey.size, np.nan)
    return GreyProfile(
        ridge=ridge.curve,
        width=ridge.width,
        level=np.zeros(grey.size),
        grey=grey,
        baseline=unknown,
        bubble=unknown,
        glow=unknown,
        readable=np.zeros(grey.size, bool),
        contrast=0.0,
        noise=np.inf,
        clipped=0.0,
    )


def _clipped_fraction(flanks: Floats) -> float:
    """Return the fraction of the background that sits at its lowest level, whatever the bit depth.

    Noise has a thin tail, so a pile at the very end of it means that the scale ended there.
    """
    return float(np.mean(flanks <= flanks.min() + grey_rounding(flanks)))


def _on_ridge(strip: Floats) -> Floats:
    return strip[len(strip) // 2]


def _background(flanks: Floats, across: Floats, width: float) -> tuple[Floats, Floats]:
    """Return the level under the track, and its slope across the track."""
    averaged = ndimage.uniform_filter1d(flanks, _odd(_FLANK_AVERAGING * width), axis=1)
    left = np.quantile(averaged[across < 0], _FLANK_QUANTILE, axis=0)
    right = np.quantile(averaged[across > 0], _FLANK_QUANTILE, axis=0)
    between_flanks = 2 * abs(across).mean()
    slope = _running_median(right - left, _SLOPE_LENGTH * width) / between_flanks
    tilt = across[:, None] * slope

    low_level = np.quantile(averaged - tilt, _FLANK_QUANTILE, axis=0)
    low_level = _running_median(low_level, _LEVEL_LENGTH * width)
    # That quantile lies a little below the middle of the noise.
    row_residuals = np.median(flanks - tilt - low_level, axis=1)
    return low_level + np.quantile(row_residuals, _RESIDUAL_QUANTILE), slope


def _running_median(values: Floats, length: float) -> Floats:
    return ndimage.median_filter(values, _odd(min(length, values.size - 1)), mode="nearest")


def _background_noise(flanks: Floats, width: float) -> float:
    """Return the standard deviation of the background, from the rows freest of other tracks."""
    lag = min(int(_NOISE_LAG * width), flanks.shape[1] // 2)
    differences = abs(flanks[:, lag:] - flanks[:, :-lag])
    row_spreads = np.quantile(differences, ONE_SIGMA, axis=1)
    return float(np.quantile(row_spreads, _QUIET_ROWS) / np.sqrt(2))  # a difference has two noises


def _obstructed(smooth: Floats, across_widths: Floats, width: float, limit: Floats) -> Bools:
    """Mark where something lies just beside the track, and so probably on it.

    The track's own bubbles must not count, or the mask would take away the dense places. However
    large they are, they lie evenly about the ridge, and end before twice the start of the flanks.
    """
    near = (abs(across_widths) >= _FLANK_START) & (abs(across_widths) <= 2 * _FLANK_START)
    left = smooth[near & (across_widths < 0)][::-1]  # the rows from the track outwards
    right = smooth[near & (across_widths > 0)]
    lopsided = abs(left[0] - right[0]) > np.maximum(limit, _FOREIGN * _on_ridge(smooth))
    far_reaching = np.maximum(left.min(axis=0), right.min(axis=0)) > limit
    wiped_out = np.maximum(left[0], right[0]) < -limit  # by a blemish of the other polarity
    marked = np.zeros(limit.size, bool)
    for first, last in zip(*stretches(lopsided | far_reaching | wiped_out), strict=True):
        # The shallower a crossing, the longer it runs along the flank, and the further on it
        # leaves the track.
        margin = int(np.clip(last - first, width, _MARGIN * width) + 1)
        marked[max(first - margin, 0) : last + margin + 1] = True
    return marked


def _veiled(background: Floats, ceiling: float, width: float, limit: Floats) -> Bools:
    """Mark blemishes so wide that they pass for background, and would otherwise read as gaps."""
    usual = _running_median(background, _USUAL_LENGTH * width)
    is_unusual = abs(background - usual) > limit
    leaves_no_room = ceiling - background < limit  # for a bubble to show
    return ndimage.maximum_filter1d(is_unusual | leaves_no_room, _odd(_MARGIN * width))


# The level in the gaps, and the contrast of one bubble


CLEAR_SIGMAS = 3  # noise alone seldom rises so far
_BUBBLE_SIGMAS = 5  # and what rises so far is surely no noise
_ROUNDS = 8  # the scale decides the blobs and the blobs the scale, so they are iterated
_START = 0.9  # the quantile of the signal that is first taken for one bubble
_FOLLOWED = 21  # running quantiles along a track take so many blobs, or widths of gap
# Both ends of the scale are lower quartiles, since further bubbles only ever raise a level.
_LOW = 0.25
_DENSE = 1.5  # the mean level over its spread, where bubbles lie about two deep
_PILE_UP_MARGIN = 2  # so that the limit binds only where the ends of the blobs fail


def glow_and_contrast(
    signal: Floats, readable: Bools, width: float, noise: float
) -> tuple[Floats, Floats]:
    """Return the level in the gaps at each point, and the contrast of one bubble above it.

    The contrast is 0 if nothing clears the noise. The search starts high, because from below it
    could take a glow for a bubble.
    """
    glow: Floats = np.zeros(signal.size)
    clear = signal[readable & (signal > CLEAR_SIGMAS * noise)]
    if clear.size < width / 2:
        return glow, np.zeros(signal.size)
    limit = _pile_up_limit(signal[readable])
    contrast: Floats = np.full(signal.size, min(np.quantile(clear, _START), limit))
    for _ in range(_ROUNDS):
        threshold = np.maximum(BLOB_LEVEL * contrast, _BUBBLE_SIGMAS * noise)
        glow = _floor(signal, readable & (signal - glow < threshold), width, noise)
        centres, peaks = _fainter_ends(np.where(readable, signal - glow, np.nan), threshold, width)
        if not centres.size:  # a track without a gap is at least one bubble deep everywhere
            return glow, np.full(signal.size, max((signal - glow)[readable].min(), threshold.min()))
        low_peaks = np.minimum(_running_low(peaks, _FOLLOWED), limit)
        contrast = np.interp(np.arange(signal.size), centres, low_peaks)
    return glow, contrast


def _pile_up_limit(signal: Floats) -> float:
    """Return the most that one bubble's contrast can be, on a dense track of bubbles that add.

    There no blob may end with one bubble alone. But by Campbell's theorem the variance over the
    mean is 0.7 to 1 times one bubble's contrast, at any density. Such a track has peaks above its
    usual level, where one of bubbles that hide each other has dips below it.
    """
    mean = signal.mean()
    highest_glow = max(signal.min(), 0)
    is_dense = mean - highest_glow > _DENSE * signal.std()
    has_peaks = np.mean((signal - mean) ** 3) > 0
    return float(_PILE_UP_MARGIN * signal.var() / mean) if is_dense and has_peaks else np.inf


def _floor(signal: Floats, blank: Bools, width: float, noise: float) -> Floats:
    """Return the level in the track's own gaps, a width away from any blob.

    A track too dense to have such places keeps the level of its flanks.
    """
    places = np.flatnonzero(ndimage.minimum_filter1d(blank, _odd(2 * width)))
    if places.size < width:
        return np.zeros(signal.size)
    low = _running_low(signal[places], _FOLLOWED * width)
    return np.interp(np.arange(signal.size), places, low - ndtri(_LOW) * noise)


def _fainter_ends(signal: Floats, threshold: Floats, width: float) -> tuple[Floats, Floats]:
    """Return the centre of each blob that touches a gap, and the peak at the fainter such end.

    Where bubbles add, the peak of a blob grows with the density. But every blob begins and ends
    with one bubble. ``signal`` is NaN where the track is unreadable.
    """
    first, last = stretches(signal > threshold)
    inwards = np.arange(round(width / 2) + 1)  # to the centre of the first bubble
    opening = signal[np.minimum(first[:, None] + inwards, last[:, None])].max(axis=1)
    closing = signal[np.maximum(last[:, None] - inwards, first[:, None])].max(axis=1)
    is_gap = np.pad(signal <= threshold, 1)
    opening[~is_gap[first]] = np.nan
    closing[~is_gap[last + 2]] = np.nan
    peaks = np.fmin(opening, closing)
    touches_gap = np.isfinite(peaks)
    return (first + last)[touches_gap] / 2, peaks[touches_gap]


def _running_low(values: Floats, window: float) -> Floats:
    size = _odd(min(window, values.size))
    return ndimage.rank_filter(values, int(_LOW * size), size, mode="reflect")


def _odd(length: float) -> int:
    """Return an odd number of points near this length, so that a filter's window is centred."""
    return 2 * (int(length) // 2) + 1
