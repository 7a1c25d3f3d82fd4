"""The gaps between dark pixel columns, against their law. They test a fit, and give g_cv.

With V(x) the void probability of x columns, a window of C columns expects
``(C - k - 1) (V(k) - 2 V(k+1) + V(k+2))`` complete gaps of k columns.
"""

import math
from functools import cached_property, lru_cache, partial

import numpy as np

from trackfit.base.errors import InputError
from trackfit.base.types import Floats, Ints, Values
from trackfit.gas.reconstruction import Reconstruction
from trackfit.gas.voids import (
    REACH,
    TINY,
    PieceClasses,
    Voids,
    beam_variance,
    darkening_lengths,
    void_probability,
)

_TAIL = 2  # gaps are modelled up to this many times the longest that was seen


@lru_cache(maxsize=256)
def _of_short_stretches(sigma: float) -> Floats:
    """Return Λ of 1, 2, ... columns, until no cluster reaches past both ends."""
    return darkening_lengths(np.tri(math.ceil(REACH * sigma) + 1, dtype=bool), sigma)


def stretch_lengths(longest: int, sigma: float) -> Floats:
    """Return the `darkening_lengths` of stretches of 1 to ``longest`` columns."""
    short = _of_short_stretches(sigma)
    position = np.arange(longest)
    nearest = position.clip(max=short.shape[-1] - 1)
    return short[..., nearest] + (position - nearest)


class Gaps:
    """The complete gaps of one sample, by class of piece and length. Values are in pixels.

    Attributes
    ----------
    sample, classes
    lengths
        The gap lengths that are counted.
    counts, exposure
        The number of gaps, and of the places where one could begin, as (classes, lengths).
    """

    def __init__(self, sample: Reconstruction, shortest: int = 1) -> None:
        self.sample = sample
        self.classes = classes = PieceClasses(sample)
        spacing = np.diff(sample.line)
        is_gap = spacing > shortest
        before, length = sample.line[:-1][is_gap], spacing[is_gap] - 1
        is_complete, piece = sample.pieces.containing(before, before + length + 1)
        length = length[is_complete]
        if not len(length):
            raise InputError(
                f"the tracks have no gap of {shortest} or more columns, and g comes from "
                "the gaps; give tracks that are less dense"
            )
        self.lengths = np.arange(shortest, _TAIL * length.max() + 1)
        shape = (len(classes.sigma), len(self.lengths))
        self._track = classes.track[piece]
        self._place = length - shortest  # of each gap, among the lengths
        self.counts = np.zeros(shape, int)
        np.add.at(self.counts, (classes.of_piece[piece], self._place), 1)

        # A piece has so many places for the shortest gap, and one fewer for each further column.
        self._room = np.maximum(sample.pieces.columns - shortest - 1, 0)
        by_room = np.zeros((shape[0], max(self._room.max(), shape[1]) + 1))
        np.add.at(by_room, (classes.of_piece, self._room), 1)
        self.exposure = by_room[:, ::-1].cumsum(1).cumsum(1)[:, ::-1][:, 1 : shape[1] + 1]
        self._voids = Voids(classes, partial(stretch_lengths, self.lengths[-1] + 2))

    def rates(self, values: Values) -> Floats:
        """Return the probability that a gap begins at a place, as (rows, classes, lengths)."""
        return np.maximum(np.diff(self._voids(values)[..., self.lengths[0] - 1 :], 2), 0)

    def track_residuals(self, rates: Floats, bins: Floats) -> Floats:
        """Return each track's gaps less those expected, in bins that have a row of 0 and 1 each."""
        own, last = self.classes.of_piece, np.minimum(self._room, len(self.lengths)) - 1
        sums = np.empty((self.classes.track_count, len(bins)))
        for j, in_bin in enumerate(bins):
            plain = np.cumsum(in_bin * rates, axis=1)[own, last]
            moment = np.cumsum(in_bin * rates * np.arange(len(in_bin)), axis=1)[own, last]
            expected = np.where(self._room > 0, self._room * plain - moment, 0.0)
            seen = np.bincount(self._track, in_bin[self._place], len(sums))
            sums[:, j] = seen - np.bincount(self.classes.track, expected)
        return sums

    @cached_property
    def mean_gap(self) -> float:
        """The mean length by which a counted gap exceeds the longest that is left out."""
        return float(
            np.average(self.lengths, weights=self.counts.sum(axis=0)) - self.lengths[0] + 1
        )

    @cached_property
    def _halves(self) -> tuple[int, Ints, Ints]:
        """Return a length x, and each piece's stretches of x columns and its blank ones.

        Those are (2, pieces), for the two halves of the track. So that no cluster reaches both
        halves, 3σ between them are left out.
        """
        pieces, line = self.sample.pieces, self.sample.line
        x, track = round(self.mean_gap), self.classes.track
        before = np.cumsum(pieces.columns) - pieces.columns
        totals = np.bincount(track, pieces.columns)
        middle = (np.cumsum(totals) - totals / 2)[track] - before
        guard = np.rint(middle + 1.5 * pieces.sigma * np.array([[-1], [1]])).astype(int)
        first_stop, second_start = guard.clip(0, pieces.columns)
        start = pieces.begin + np.array([0 * second_start, second_start])
        stop = np.maximum(pieces.begin + np.array([first_stop, pieces.columns]) - x + 1, start)

        in_gap = np.append(np.maximum(np.diff(line) - x, 0), 0)
        in_earlier_gaps = np.cumsum(in_gap) - in_gap

        def blank_before(place: Ints) -> Ints:
            hit = np.searchsorted(line, place) - 1
            return in_earlier_gaps[hit] + np.minimum(place - line[hit] - 1, in_gap[hit])

        return x, stop - start, blank_before(stop) - blank_before(start)

    def halves(self, values: Values) -> tuple[Floats, Floats]:
        """Return what the two halves of each track say about g_cv², at the first row of values.

        The halves share nothing but the track's density. So the numbers of their blank stretches,
        out of n and n', have the covariance ``n n' (V(L + L') - V(L) V(L'))``. Return the product
        of their residuals less that covariance, and the slope of the covariance by g_cv² at fixed
        V(L) and V(L').
        """
        x, stretches, blank = self._halves
        variance = max(beam_variance(values), 1e-9)
        own, track = self.classes.of_piece, self.classes.track
        void = self._voids.of_primaries(values)[0, own, x - 1]
        clean = stretches * self._voids.free_of_noise[own, x - 1]
        n, expected, seen = (
            np.array([np.bincount(track, half) for half in each])
            for each in (clean, clean * void, blank)
        )
        log_void = np.log(np.maximum(expected, TINY) / np.maximum(n, TINY))

        def covariance(variance: float) -> Floats:
            means = np.expm1(-variance * log_void) / variance
            both = void_probability(means.sum(axis=0), variance)
            return n.prod(axis=0) * both - expected.prod(axis=0)

        step = 1e-4
        residual = (seen - expected).prod(axis=0) - covariance(variance)
        return residual, (covariance(variance + step) - covariance(variance)) / step
