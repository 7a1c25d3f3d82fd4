"""All the tracks of one photograph: measured once, then thresholded at will."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trackfit.base.progress import Advance
from trackfit.base.types import Bools, Floats
from trackfit.photo import ridge, threshold
from trackfit.photo.curves import Curve
from trackfit.photo.image import Pixels
from trackfit.photo.profile import Profile, measure
from trackfit.photo.ridge import Ridge

# The closed length is that of the longest gap which blur closes.
_MIN_EDGES = 12  # a track with fewer takes its closed length from the whole photograph
_USUAL_CLOSED = 0.3  # in track widths, where the photograph too has too few edges
_LEAST_CLOSED = 0.5  # pixels; even a sharp picture loses the gaps that fall between them

_TOUCHING = 0.6  # of the sum of two tracks' widths: a little more than edge to edge
_MAX_RELATIVE_WIDTH = 2  # to the median, so that a path on a blemish does not mask all around it

TrackCells = np.ma.MaskedArray  # true where dark, and masked where unreadable


class Thresholded(NamedTuple):
    """The cells of each track, and the pixels by which its blobs were lengthened."""

    cells: list[TrackCells]
    widenings: Floats


@dataclass(frozen=True)
class Survey:
    """A photograph, the paths that were given on it, and the profile of the track on each."""

    pixels: Pixels
    paths: tuple[Curve, ...]
    profiles: tuple[Profile, ...]
    sign: int  # ridge.BRIGHT or ridge.DARK

    def thresholded(self, fraction: float, widening_factor: float = 1.0) -> Thresholded:
        """Cut every track at this fraction of one bubble's contrast, and lengthen its blobs."""
        cells = []
        widenings = []
        for profile, closed in zip(self.profiles, self._closed_lengths(fraction), strict=True):
            widening = widening_factor * threshold.SHORTEST_GAP * closed
            dark = threshold.dark_cells(profile.level, fraction, closed, widening)
            cells.append(np.ma.masked_array(dark, ~profile.readable))
            widenings.append(widening)
        return Thresholded(cells, np.array(widenings))

    def _closed_lengths(self, fraction: float) -> list[float]:
        """Return the closed length of each track, in pixels."""
        widths = [profile.width for profile in self.profiles]
        at_edges = [
            threshold.closed_lengths(profile.level, profile.readable, fraction)
            for profile in self.profiles
        ]
        in_widths = np.concatenate(
            [own / width for own, width in zip(at_edges, widths, strict=True)]
        )
        usual = np.median(in_widths) if in_widths.size >= _MIN_EDGES else _USUAL_CLOSED
        lengths = []
        for own, width in zip(at_edges, widths, strict=True):
            closed = np.median(own) if own.size >= _MIN_EDGES else usual * width
            lengths.append(max(float(closed), _LEAST_CLOSED))
        return lengths


def survey(
    pixels: Pixels, paths: Sequence[Curve], *, sign: int | None, search: float, advance: Advance
) -> Survey:
    """Settle each path on its track, within ``search`` pixels, and measure the track.

    Without ``sign``, the polarity is detected. ``advance`` is told of each settled path.
    """
    if sign is None:
        sign = ridge.polarity(pixels, paths, search)
    ridges = []
    for path in paths:
        ridges.append(ridge.settle(pixels, path, sign, search))
        advance(1)
    profiles = [
        measure(pixels, track, crossed, sign)
        for track, crossed in zip(ridges, _crossings(ridges), strict=True)
    ]
    return Survey(pixels, tuple(paths), tuple(profiles), sign)


def _crossings(ridges: Sequence[Ridge]) -> list[Bools]:
    """Mark the points of each ridge at which another of the tracks touches it."""
    sizes = [track.curve.size for track in ridges]
    track_widths = np.array([track.width for track in ridges])
    track_widths = np.minimum(track_widths, _MAX_RELATIVE_WIDTH * np.median(track_widths))

    points = np.concatenate([track.curve for track in ridges])
    xy = np.column_stack([points.real, points.imag])
    widths = np.repeat(track_widths, sizes)
    track_numbers = np.repeat(np.arange(len(ridges)), sizes)
    crossed = np.zeros(points.size, bool)
    # Any two tracks differ in some bit of their numbers. So splitting them by each bit in turn,
    # and searching between the two groups, tries every pair in a few searches.
    for bit in range((len(ridges) - 1).bit_length()):
        has_bit = ((track_numbers >> bit) & 1).astype(bool)
        for group in (has_bit, ~has_bit):
            crossed[group] |= _touched_by_others(xy, widths, group)
    return np.split(crossed, np.cumsum(sizes)[:-1])


def _touched_by_others(xy: Floats, widths: Floats, group: Bools) -> Bools:
    """Tell, for each point of a group, whether the nearest point outside the group touches it."""
    from scipy.spatial import KDTree

    furthest = 2 * _TOUCHING * widths.max()
    distances, nearest = KDTree(xy[~group]).query(xy[group], distance_upper_bound=furthest)
    # A point without a neighbour gets an infinite distance, and an index past the end.
    other_widths = widths[~group].take(nearest, mode="clip")
    return distances < _TOUCHING * (widths[group] + other_widths)
