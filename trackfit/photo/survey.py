"""All the tracks of one photograph: measured once, then thresholded at will."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trackfit.base.parallel import Advance
from trackfit.base.types import Bools, Floats
from trackfit.photo import ridge
from trackfit.photo.gaps import TrackCells, dark_cells
from trackfit.photo.image import Pixels
from trackfit.photo.profile import BLOB_LEVEL, Profile, measure
from trackfit.photo.ridge import Curve, Ridge

_TOUCHING = 0.6  # of the sum of two tracks' widths: a little more than edge to edge
_MAX_RELATIVE_WIDTH = 2  # to the median, so that a path on a blemish does not mask all around it


@dataclass(frozen=True)
class Survey:
    """A photograph, the paths that were given on it, and the profile of the track on each."""

    pixels: Pixels
    paths: tuple[Curve, ...]
    profiles: tuple[Profile, ...]
    sign: int  # ridge.BRIGHT or ridge.DARK

    def thresholded(self, share: float) -> list[TrackCells]:
        """Cut every track at this share of one bubble's contrast."""
        return [
            np.ma.masked_array(
                dark_cells(each.level, each.readable, share, self.edge_length), ~each.readable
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
