"""All the tracks of one photograph: measured once, then thresholded at will."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from trackfit.base.types import Bools
from trackfit.photo import ridge, threshold
from trackfit.photo.curves import Curve
from trackfit.photo.image import Pixels
from trackfit.photo.profile import Profile, measure

_MIN_EDGES = 12  # a track with fewer takes the blur of the whole photograph
_USUAL_CLOSED = 0.3  # in track widths, where the photograph has no gap to measure it on
_LEAST_CLOSED = 0.5  # pixels

Cells = tuple[list[np.ma.MaskedArray], list[float]]


@dataclass(frozen=True)
class Survey:
    """The profiles of a photograph's tracks. ``sign`` is 1 if they are bright and -1 if they are dark."""

    profiles: tuple[Profile, ...]
    sign: int

    def cells(self, fraction: float, caution: float = 1.0) -> Cells:
        """Return the dark cells of each track at a threshold, and the pixels by which its blobs were lengthened.

        ``caution`` multiplies that lengthening.
        """
        edges = [
            threshold.closed_lengths(each.level, each.readable, fraction) for each in self.profiles
        ]
        shares = np.concatenate(
            [own / each.width for own, each in zip(edges, self.profiles, strict=True)]
        )
        usual = np.median(shares) if shares.size >= _MIN_EDGES else _USUAL_CLOSED
        cells, widenings = [], []
        for own, each in zip(edges, self.profiles, strict=True):
            closed = max(
                float(np.median(own) if own.size >= _MIN_EDGES else usual * each.width),
                _LEAST_CLOSED,
            )
            widenings.append(caution * threshold.SHORTEST_GAP * closed)
            dark = threshold.dark_cells(each.level, fraction, closed, widenings[-1])
            cells.append(np.ma.masked_array(dark, ~each.readable))
        return cells, widenings


def survey(
    pixels: Pixels,
    paths: Sequence[Curve],
    *,
    sign: int | None,
    search: float,
    advance: Callable[[int], None],
) -> Survey:
    """Settle each path on its track, within ``search`` pixels, and measure it. Without ``sign``, detect it."""
    sign = sign or ridge.polarity(pixels, paths, search)
    ridges, widths = [], []
    for path in paths:
        curve, width = ridge.settle(pixels, path, sign, search)
        ridges.append(curve)
        widths.append(width)
        advance(1)
    crossings = _crossings(ridges, widths)
    return Survey(
        tuple(
            measure(pixels, *track, sign) for track in zip(ridges, widths, crossings, strict=True)
        ),
        sign,
    )


def _crossings(ridges: Sequence[Curve], widths: Sequence[float]) -> list[Bools]:
    """Mark the points of each ridge at which another of the tracks touches it."""
    from scipy.spatial import KDTree

    sizes = [curve.size for curve in ridges]
    points, owners = np.concatenate(ridges), np.repeat(np.arange(len(ridges)), sizes)
    xy = np.column_stack([points.real, points.imag])
    reach = np.repeat(np.minimum(widths, 2 * np.median(widths)), sizes)
    crossed = np.zeros(points.size, bool)
    # Any two tracks differ in some bit of their numbers, so a few searches between halves try every pair.
    for bit in range((len(ridges) - 1).bit_length()):
        half = (owners >> bit & 1).astype(bool)
        for own in (half, ~half):
            distance, other = KDTree(xy[~own]).query(
                xy[own], distance_upper_bound=1.2 * reach.max()
            )
            crossed[own] |= distance < 0.6 * (reach[own] + reach[~own].take(other, mode="clip"))
    return np.split(crossed, np.cumsum(sizes)[:-1])
