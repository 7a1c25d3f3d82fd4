"""Strips of pixels that never fire. In the gaps they only lower g, so they are looked for apart."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from trackfit.base.types import Bools, Floats, Ints, Values
from trackfit.gas.reconstruction import Pieces, Reconstruction
from trackfit.gas.voids import beam_variance, void_probability

_LEVEL = 1e-4  # too low to change the rate at which a true model is rejected
_POINTS = 4  # along a window, at which its axis is taken
_LEAST_SIGMA = 1.0  # pixels; the rows of a narrower track are not Gaussian


class DeadStrip(NamedTuple):
    """The pixels from ``first`` to ``last`` along an axis, in which no track has a hit.

    ``fraction`` is their part of all primaries, and ``pvalue`` the chance of so blank a strip.
    ``is_crossed`` is false if the tracks run along it.
    """

    chip: str
    axis: str
    first: int
    last: int
    fraction: float
    pvalue: float
    is_crossed: bool

    def describe(self) -> str:
        """Say where the strip lies, and what to do about it."""
        remedy = (
            "if that lies between two chips, name each hit's chip in a column 'chip'"
            if self.is_crossed
            else "leave out the tracks that run along it"
        )
        return f"no track has a hit from {self.axis} = {self.first} to {self.last} ({remedy})"


def find_dead_strips(sample: Reconstruction, values: Values) -> list[DeadStrip]:
    """Find the strips that are too blank for a fit's values, which are in pixels."""
    g, variance = values["g"], beam_variance(values)
    return [*_across_tracks(sample, g, variance), *_along_tracks(sample, g, variance)]


def _views(pieces: Pieces) -> Iterator[tuple[int, int, Bools]]:
    """Yield each chip and direction of the columns that has pieces, and which pieces those are."""
    views = 2 * pieces.chip + pieces.along_y
    for view in np.unique(views).tolist():
        chip, along_y = divmod(view, 2)
        yield chip, along_y, views == view


def _crossings(start: Ints, columns: Ints) -> Ints:
    """Count the windows that contain each column, from the first column of any."""
    begins = start - start.min()
    closing = np.bincount(begins + columns)
    return np.cumsum(np.bincount(begins, minlength=len(closing)) - closing)


def _across_tracks(sample: Reconstruction, g: Floats, variance: float) -> Iterator[DeadStrip]:
    """Each track leaves w columns blank with a probability of at most V at ``L = g w``."""
    pieces, line = sample.pieces, sample.line
    is_inside, piece_of_hit = pieces.containing(line, line)
    column_of_hit = line[is_inside] - pieces.origin[piece_of_hit]
    views = list(_views(pieces))
    crossings = [_crossings(pieces.start[own], pieces.columns[own]) for _, _, own in views]
    trials = sum(map(np.count_nonzero, crossings))
    for (chip, along_y, own), crossing in zip(views, crossings, strict=True):
        lowest = pieces.start[own].min()
        is_blank = crossing > 0
        is_blank[column_of_hit[own[piece_of_hit]] - lowest] = False
        for first, stop in np.flatnonzero(np.diff(is_blank, prepend=False)).reshape(-1, 2):
            tracks = crossing[first:stop]
            pvalue = trials * void_probability(g * len(tracks), variance)[0] ** tracks.min()
            if pvalue < _LEVEL:
                ends = int(lowest + first), int(lowest + stop - 1)
                fraction = float(tracks.sum() / pieces.columns.sum())
                name, axis = sample.hits.chips[chip], "xy"[along_y]
                yield DeadStrip(name, axis, *ends, fraction, float(pvalue), is_crossed=True)


def _along_tracks(sample: Reconstruction, g: Floats, variance: float) -> Iterator[DeadStrip]:
    """A track leaves some rows blank with a probability of at most V at the primaries in them.

    Only rows between a chip's hits are tested, since the windows keep away from its borders.
    """
    hits, pieces = sample.hits, sample.pieces
    primaries = g * pieces.columns * pieces.path
    columns = pieces.start + np.outer((np.arange(_POINTS) + 0.5) / _POINTS, pieces.columns)
    axes = pieces.intercept + pieces.slope * columns
    widths = pieces.sigma * np.hypot(1, pieces.slope)
    for chip, along_y, in_view in _views(pieces):
        own = in_view & (pieces.sigma >= _LEAST_SIGMA)
        rows = (hits.x if along_y else hits.y)[hits.chip == chip]
        rows = rows.min() + np.flatnonzero(np.bincount(rows - rows.min()))
        for i in np.flatnonzero(np.diff(rows) > 1):
            first, last = int(rows[i] + 1), int(rows[i + 1] - 1)
            below, up_to = (
                ndtr((edge - axes[:, own]) / widths[own]) for edge in (first - 0.5, last + 0.5)
            )
            lost = np.bincount(pieces.track[own], primaries[own] * (up_to - below).mean(axis=0))
            chances = void_probability(lost.astype(float), variance)
            pvalue = len(hits.chips) * np.ptp(rows) * chances.prod()
            if pvalue < _LEVEL:
                fraction = float(lost.sum() / primaries.sum())
                name, axis = hits.chips[chip], "yx"[along_y]
                yield DeadStrip(name, axis, first, last, fraction, float(pvalue), is_crossed=False)
